"""Find spikes, phase steps and frequency steps in a stream of phase."""

import math
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

import numpy as np

from counterd.stability import options as check
from counterd.stability.outliers.track import (
    FREQUENCY,
    LONGEST_GAP,
    MISS,
    SETTLING,
    Track,
)
from counterd.stability.sums import Floats
from counterd.state import State

DEFAULT_THRESHOLD = 7.0
"""Gaussian noise passes it about once in 4e11 samples."""
MOST_FINDINGS = 16
"""Returned by one call. The rest are only counted."""

_LOOK_AHEAD = 8  # Samples after a suspect that show what it was.
_LONGEST_SPIKE = 4
_SEED = 33  # Samples from which frequency and noise are first learnt.
_LEAST_SEED = 9
_HOLE_ALLOWANCE = 8  # With holes, wait up to this many times as long for the samples wanted.
_THINNING, _MOST_THINNED = 16, 4096
_RMS_PER_MAD = 1.4826  # For Gaussian noise: one over its third quartile.
_RECURRING = 7  # One spike and one step make at most six changes of slope.
_STEADY_SHARE = 0.7  # Of the slopes after a step. One more outlier among them spoils two of eight.

Kind = Literal["spike", "phase-step", "frequency-step"]


class Finding(NamedTuple):
    """One outlier: what it was, where, and how large."""

    kind: Kind
    sample: int  # Counted from the start of the stream, missing samples included.
    size: float  # Seconds; fractional frequency for a frequency step.
    rejected: bool


class Cut(NamedTuple):
    """A rejected step: put a break, which must not be bridged, before the next sample."""

    sample: int


Item = Floats | Cut | Finding
_NOTHING = np.empty(0)


class OutlierFilter:
    """Finds outliers in a stream of phase, and takes them out on request.

    It tests each sample against the one before, carried forward at the recent frequency.
    A sample is suspect if it misses by `threshold` times the recent rms miss. The next eight then
    decide: phase that returns to its line had a spike, phase that goes on parallel to it had a
    phase step, and phase that goes on at a new slope had a frequency step.

    Without `reject`, samples are passed on at once and unchanged, and findings follow a few samples
    later. With it, the first 33 samples and the eight after a suspect are held back; spikes become
    NaN and a `Cut` precedes the first sample after a step.

    Smaller frequency steps show only over longer times, so the same test runs on every 16th, 256th
    and 4096th sample. What it finds there is reported late, placed coarsely and never rejected.

    Frequency readings arrive here summed into phase. One bad reading is therefore a phase step, of
    its error times `tau0`; rejecting it cuts the record there, just as a lost reading does. With
    dead time, pass the gate as `tau0`.

    `counts` holds the totals by kind, including findings too many to be returned.
    """

    def __init__(
        self,
        tau0: float,
        threshold: float = DEFAULT_THRESHOLD,
        reject: bool = False,
        *,
        thinned_by: int = 1,
    ) -> None:
        self.counts: dict[Kind, int] = {"spike": 0, "phase-step": 0, "frequency-step": 0}
        self._tau0 = check.positive("tau0", tau0)
        self._reject = reject
        self._track = Track(check.positive("the outlier threshold", threshold), thinned_by)
        self._held = _NOTHING  # Not judged yet.
        self._first = 0  # The number of the first sample held.
        self._passed = 0  # Samples passed on so far, judged or not.
        self._returned = 0  # Findings, in this call.
        self._coarse: OutlierFilter | None = None
        if thinned_by < _MOST_THINNED:
            self._coarse = OutlierFilter(
                tau0 * _THINNING, threshold, thinned_by=thinned_by * _THINNING
            )

    @property
    def position(self) -> int:
        """The number that the next sample has in a finding."""
        return self._first + len(self._held)

    def state(self) -> State:
        """All that has come of the samples. The arguments are not part of it."""
        return {
            "counts": dict(self.counts),
            "track": self._track.state(),
            "held_phase_s": self._held.copy(),
            "first_held": self._first,
            "passed": self._passed,
            "coarse": None if self._coarse is None else self._coarse.state(),
        }

    def restore(self, state: State) -> None:
        self.counts |= state["counts"]
        self._track.restore(state["track"])
        self._held = np.array(state["held_phase_s"], np.float64)
        self._first, self._passed = state["first_held"], state["passed"]
        if self._coarse is not None:
            self._coarse.restore(state["coarse"])

    def add(self, phase: float | Floats) -> list[Item]:
        """Take samples; return, in order, phase to pass on, cuts and findings."""
        samples = np.ascontiguousarray(phase, dtype=np.float64)
        items = self._judge(samples, final=False)
        return items if self._reject else [samples, *items]

    def add_missing(self, count: int) -> list[Item]:
        """Return what must be passed on before the hole, which the caller passes on itself."""
        items: list[Item] = []
        # Samples that are passed on anyway may as well wait for more evidence.
        if count <= LONGEST_GAP and not (self._reject and self._track.locked):
            if count:
                self._pass_on(self._held, len(self._held), items)
                self._passed += count
                items += self._judge(np.full(count, np.nan), final=False)
        elif count:
            items = self._judge(_NOTHING, final=True)
            if self._coarse:
                skipped = range(-self._first % _THINNING, count, _THINNING)
                self._report_coarse(self._coarse.add_missing(len(skipped)), items)
            self._first += count
            self._passed += count
        return items

    def add_break(self) -> list[Item]:
        """Return what must be passed on before the break, which the caller passes on itself."""
        items = self._judge(_NOTHING, final=True)
        self._track.forget_phase()
        if self._coarse:
            self._report_coarse(self._coarse.add_break(), items)
        return items

    def finish(self) -> list[Item]:
        """Judge whatever was held back on the evidence there is, and return it."""
        return self.add_break()

    def _judge(self, samples: Floats, final: bool) -> list[Item]:
        if len(self._held) or self._reject:
            samples = np.concatenate((self._held, samples))
        items: list[Item] = []
        index = thinned = self._returned = 0
        while (index := self._track.follow(samples, index, self._first)) < len(samples):
            wanted = _LOOK_AHEAD + 1 if self._track.locked else _SEED
            window = samples[index : index + wanted * _HOLE_ALLOWANCE]
            places = np.flatnonzero(window == window)[:wanted]
            if len(places) < wanted and len(window) < wanted * _HOLE_ALLOWANCE and not final:
                break
            numbers = (places + (self._first + index)).tolist()
            ahead = list(zip(numbers, window[places].tolist(), strict=True))
            if not self._track.locked:
                if not self._lock_on(ahead):  # Too few to learn from: pass them by.
                    index += int(places[-1]) + 1
                continue
            if found := self._classify(ahead):
                if found[0] != "spike" and self._coarse:  # Or it would be reported again.
                    self._thin(samples, thinned, index, items)
                    self._report_coarse(self._coarse.add_break(), items)
                    thinned = index
                self._act(*found, samples, index, items)
            index += 1
        self._thin(samples, thinned, index, items)
        self._pass_on(samples, index, items)
        self._held = samples[index:].copy() if index < len(samples) else _NOTHING
        self._first += index
        return items

    def _thin(self, samples: Floats, start: int, end: int, items: list[Item]) -> None:
        start += -(self._first + start) % _THINNING
        if self._coarse and start < end:
            self._report_coarse(self._coarse.add(samples[start:end:_THINNING]), items)

    def _report_coarse(self, found: list[Item], items: list[Item]) -> None:
        for item in found:
            if isinstance(item, Finding) and item.kind == "frequency-step":
                self._report(item._replace(sample=item.sample * _THINNING), items)

    def _report(self, finding: Finding, items: list[Item]) -> None:
        self.counts[finding.kind] += 1
        self._returned += 1
        if self._returned <= MOST_FINDINGS:
            items.append(finding)

    def _pass_on(self, samples: Floats, end: int, items: list[Item]) -> None:
        start = self._passed - self._first
        if self._reject and end > start:
            items.append(samples[start:end])
            self._passed += end - start

    def _act(self, kind: Kind, size: float, samples: Floats, index: int, items: list[Item]) -> None:
        number = self._first + index
        rejected = self._reject and number >= self._passed
        if rejected and kind == "spike":
            samples[index] = np.nan
        elif rejected:
            self._pass_on(samples, index, items)
            items.append(Cut(number))
        self._report(Finding(kind, number, size, rejected), items)

    def _lock_on(self, ahead: list[tuple[int, float]]) -> bool:
        """Learn frequency and noise from medians, which outliers among these do not move."""
        if len(ahead) < _LEAST_SEED:
            return False
        slopes = _slopes(ahead)
        frequency = median(slopes)
        spread = _RMS_PER_MAD * median(abs(slope - frequency) for slope in slopes)
        # Coarse readings have no median spread. Take a change that recurs for their resolution.
        changes = sorted(abs(after - before) for before, after in pairwise(slopes))
        margin = 1 + 16 / len(slopes)  # So few samples may well understate the noise.
        self._track.lock(frequency, spread * margin, changes[-_RECURRING])
        return True

    def _classify(self, ahead: list[tuple[int, float]]) -> tuple[Kind, float] | None:
        """Say what the first of these samples is, and bring the track past it."""
        track = self._track
        number, phase = ahead[0]
        miss, limit = track.miss(number, phase), track.limit(1)
        track.learn_resolution(miss)
        track.count_suspect()
        if abs(miss + track.estimates[MISS]) < abs(miss) / 2:
            # The sample before was off, though too little to report, and this one is back in line.
            track.move_to(number, phase)
            return None
        returns = (
            abs(track.miss(*later)) < min(abs(miss) / 2, track.limit(track.gap(later[0])))
            for later in ahead[1 : _LONGEST_SPIKE + 1]
        )
        slopes = _slopes(ahead)
        frequency = median(slopes) if len(slopes) > 1 else math.nan
        agreeing = sum(abs(slope - frequency) <= limit for slope in slopes)
        steady = len(slopes) > 1 and agreeing >= _STEADY_SHARE * len(slopes)
        if any(returns) or not steady:
            return "spike", miss
        change = frequency - track.estimates.item(FREQUENCY)
        if abs(change) <= limit / 2:
            track.move_to(number, phase)
            return "phase-step", miss
        # After an interruption the old frequency is only a guess.
        expected = track.estimates[SETTLING] > 0 or track.gap(number) > LONGEST_GAP
        track.move_to(number, phase, frequency)
        return None if expected else ("frequency-step", change / self._tau0)


def _slopes(samples: list[tuple[int, float]]) -> list[float]:
    return [(x1 - x0) / (t1 - t0) for (t0, x0), (t1, x1) in pairwise(samples)]
