"""Phase samples in, running sums out, in bounded memory and in units of samples."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

import numpy as np

from counterd.errors import InputError
from counterd.stability.statistics import DEFAULT_STATISTICS
from counterd.stability.streaming.allan_terms import AllanTerms
from counterd.stability.streaming.bridge import Bridge, build_bridge
from counterd.stability.streaming.factors import (
    BRIDGE,
    FACTOR,
    MAX_FACTOR,
    START,
    TAUS_PER_BRIDGE,
    Factors,
)
from counterd.stability.streaming.parabolic_terms import ParabolicTerms
from counterd.stability.streaming.ring import Ring
from counterd.stability.streaming.term_sums import BRIDGED, SPAN, SQUARES, TOTAL, N, TermSums
from counterd.stability.streaming.thinned_terms import ThinnedTerms
from counterd.stability.streaming.time_error_terms import MtieTerms, TieTerms
from counterd.stability.streaming.total_terms import TotalTerms
from counterd.stability.streaming.windows import ABSENT, BREAKS, MISSING, Window
from counterd.stability.sums import (
    MDEV,
    MTIE,
    OADEV,
    OHDEV,
    PDEV,
    ROW,
    TIERMS,
    TOTDEV,
    Floats,
    Sums,
)
from counterd.state import State

FULL_OVERLAP_LIMIT = 65_536  # gives a ring of 2 MB
MAX_STEPS = 2**52  # positions stay exact as floats
_BATCH = 8192  # samples that may wait in the ring until their terms are made
_HOLE_ALLOWANCE = 2**24  # missing samples that full overlap stores, besides four per sample


class _Terms(Protocol):
    """A maker of terms. It sums those whose newest sample is in [begin, end)."""

    def advance(self, ring: Ring, begin: int, end: int) -> None: ...


class Accumulator:
    """Keeps the sums of `counterd.stability.sums` for a stream of phase in seconds.

    Its arguments and samples have been checked by `Analyzer`.

    factors: "octave", "decade" or averaging factors m. To a list, 1 and the octaves are added
        for noise identification; `Sums.requested` tells them apart.
    statistics: kept besides oadev, mdev and ohdev.
    windows: name -> length in samples.
    bridge_steps: a break of at most this many steps is bridged at long taus.
    ramp: seconds per sample that the caller removed (frequency offset × tau0). MTIE and
        TIE rms give it back.
    integrated: the phase is summed frequency, so a segment's first sample is an origin: it is
        not counted in `samples`, and the steps of a break are counted in `missing`.
    full_overlap: never thin, whatever memory it takes.
    overlap_limit: the longest factor that overlaps fully otherwise; at least 256.

    A position counts grid steps from the start. These hold whenever no method is running:

    1. `steps` is the position of the next sample. Samples, holes and the known length of a break
       all advance it, and nothing moves it back.
    2. The ring holds every position from its `base` up to `steps`, with NaN where there is no
       sample. It reaches `depth` positions behind `_summed_to`, or else to the oldest START.
    3. Every term whose newest sample lies before `_summed_to` has been summed exactly once, and
       no later one has. START and BRIDGE change only when `_summed_to` equals `steps`, so all
       terms that wait see the bounds under which their samples came.
    4. `steps` < `_stop`, and the ring has room up to `_stop`. No window state and no TOTDEV end
       falls due before it, so `_catch_up` runs at exactly the position where one does.
    5. No term of a tau begins before that tau's START. START never rises with the tau: a break
       that short taus cannot cross may be bridged by longer ones, but not the reverse.
    6. `_bridge` is set only while `_in_break`. Closing it sets `_offset`, which every sample of
       the new segment gets added, so that the ring is continuous across the bridge.
    7. The thinned blocks restart only when the longest tau's segment does, together with the ring.
    8. Results depend on the samples, holes and breaks alone, up to rounding: not on the portions
       in which they came, on queries in between, or on a save and restore.
    """

    def __init__(
        self,
        factors: str | Sequence[int] = "octave",
        statistics: Iterable[str] = DEFAULT_STATISTICS,
        *,
        windows: Mapping[str, int] | None = None,
        bridge_steps: int = 0,
        ramp: float = 0.0,
        integrated: bool = False,
        full_overlap: bool = False,
        overlap_limit: int = FULL_OVERLAP_LIMIT,
    ) -> None:
        self.samples = self.missing = self.breaks = self.steps = 0
        self.bridge_steps, self._integrated = int(bridge_steps), integrated
        self._full_overlap = full_overlap
        limit = MAX_FACTOR if full_overlap else overlap_limit
        self._factors = Factors(factors, limit)
        self._ring = Ring(limit)
        self._windows = {
            name: self._window(number, steps)
            for number, (name, steps) in enumerate((windows or {}).items(), start=1)
        }
        shapes = [(window.steps, window.taus) for window in self._windows.values()]
        self._term_sums = TermSums(len(self._factors.m), shapes)
        self.rows = {OADEV, MDEV, OHDEV, *(ROW[name] for name in statistics)}
        """The estimators whose terms are summed."""
        self._choose_terms(self.rows, float(ramp))

        self._summed_to = 0  # terms that end before this position have been summed
        self._stop = 0  # position at which `_catch_up` is next needed
        self._in_break = True  # no sample yet since the last break, or at all
        self._bridge: Bridge | None = None
        self._offset = 0.0  # added to samples, to join them to those before a bridged break
        self._plan_stop(0)

    def _window(self, number: int, steps: int) -> Window:
        assert 1 <= steps <= MAX_STEPS
        return Window(number, int(steps), self._taus_within(steps))

    def _choose_terms(self, rows: set[int], ramp: float) -> None:
        factors, term_sums = self._factors, self._term_sums
        self._thinned = ThinnedTerms(factors, term_sums, rows, ramp)
        self._terms: list[_Terms] = [AllanTerms(factors, term_sums, rows), self._thinned]
        if PDEV in rows:
            self._terms.append(ParabolicTerms(factors, term_sums))
        if TIERMS in rows:
            self._terms.append(TieTerms(factors, term_sums, ramp))
        if MTIE in rows:
            self._terms.append(MtieTerms(factors, term_sums, ramp))
        self._total = (
            TotalTerms(factors, term_sums, self._ring, self._thinned) if TOTDEV in rows else None
        )

    def add_phase(self, phase: Floats) -> None:
        """Add a one-dimensional array of finite samples, with NaN for a missing one."""
        if not len(phase):
            return
        holes = math.isnan(phase.max())
        if self._in_break:
            leading = int(np.argmax(phase == phase)) if holes else 0
            if np.isnan(phase[leading]):
                self.add_missing(len(phase))
                return
            self.add_missing(leading)
            phase = phase[leading:]
            self._resume(float(phase[0]))
        target = self.steps + len(phase)
        while self.steps < target:
            piece, phase = phase[: self._stop - self.steps], phase[self._stop - self.steps :]
            np.add(piece, self._offset, out=self._ring.between(self.steps, self.steps + len(piece)))
            self.samples += len(piece)
            if holes:
                self._count_holes(piece)
            self.steps += len(piece)
            if self.steps == self._stop:
                self._catch_up(target)

    def add_one(self, phase: float) -> None:
        """Add one sample, at less cost than an array of one."""
        if self._in_break or math.isnan(phase):
            self.add_phase(np.array([phase], float))
            return
        self._ring.buffer[self.steps - self._ring.base] = phase + self._offset
        self.samples += 1
        self.steps += 1
        if self.steps == self._stop:
            self._catch_up(self.steps)

    def add_missing(self, count: int) -> None:
        """Skip `count` samples whose loss kept the phase continuous."""
        count = self._checked_steps(count)
        self.missing += count
        self._pass(count, (ABSENT, MISSING))

    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        """Lose the phase origin. `steps` leads from the last sample before to the first after.

        Breaks with no sample between them are one break, and their steps add up. Steps that are
        not `exact` only let time pass: they are never bridged, and count as no lost readings.
        """
        steps = self._checked_steps(steps or 0)
        is_counted = self._integrated and exact
        self._flush_terms()
        opening = not self._in_break
        resume = self.steps + steps
        if opening:
            resume = max(resume - 1, self.steps)  # The last sample lies one step back already.
            self._in_break = True
            self.breaks += 1
            self._count(BREAKS, self.steps - 1, self.steps)
            if self.bridge_steps:
                self._bridge = build_bridge(self._ring, self.steps, resume, self.bridge_steps)
        if is_counted and steps:
            self.missing += steps
            if opening:
                self._count(MISSING, self.steps - 1, self.steps)
        if not (steps and exact):
            self._bridge = None
        self._start_segment(resume)
        self._pass(resume - self.steps, (ABSENT, MISSING) if is_counted else (ABSENT,))

    def end(self) -> None:
        """End the run: keep its sums, and forget the samples and the sliding windows."""
        self._flush_terms()
        self._in_break, self._bridge = True, None
        self._start_segment(self.steps)
        self._windows.clear()

    def keeps(self, factors: Iterable[int]) -> bool:
        """Whether terms are summed at all of these factors."""
        return set(factors) <= set(self._factors.m)

    def state(self) -> State:
        """All that has come of the samples. The arguments are not part of it."""
        factors, bridge = self._factors, self._bridge
        first = max(self._ring.base, self._summed_to - self._ring.depth)
        return {
            "steps": self.steps,
            "samples": self.samples,
            "missing": self.missing,
            "breaks": self.breaks,
            "summed_to": self._summed_to,
            "recent_phase_s": self._ring.between(first, self.steps).copy(),
            "in_break": self._in_break,
            "bridge": None if bridge is None else bridge._asdict(),
            "bridge_offset_s": self._offset,
            "taus": {
                "m": factors.bounds[FACTOR].copy(),
                "segment_start": factors.bounds[START].copy(),
                "bridge_end": factors.bounds[BRIDGE].copy(),
            },
            "sums": self._term_sums.state(0, factors.m),
            "windows": {
                name: window.state() | {"sums": self._term_sums.state(window.number, factors.m)}
                for name, window in self._windows.items()
            },
            "thinned": self._thinned.state(),
            "totdev_old_end_summed": None if self._total is None else self._total.state(),
        }

    def restore(self, state: State) -> None:
        """Take up a state, in a new accumulator with the arguments of the one that gave it."""
        factors, taus, recent = self._factors, state["taus"], state["recent_phase_s"]
        if taus["m"].tolist() != factors.m:
            raise ValueError("the sums are for other taus")
        self.steps, self.samples = state["steps"], state["samples"]
        self.missing, self.breaks = state["missing"], state["breaks"]
        self._summed_to, self._in_break = state["summed_to"], state["in_break"]
        self._bridge = None if state["bridge"] is None else Bridge(**state["bridge"])
        self._offset = state["bridge_offset_s"]
        factors.bounds[START], factors.bounds[BRIDGE] = taus["segment_start"], taus["bridge_end"]
        self._ring.fill(self.steps - len(recent), recent)
        # Kernels check no index, so a state that breaks invariant 2 must never reach them.
        needed = max(int(factors.bounds[START].min()), self._summed_to - self._ring.depth)
        if not (0 <= self._ring.base <= needed and self._summed_to <= self.steps <= MAX_STEPS):
            raise ValueError("the recent samples do not reach back far enough")
        self._term_sums.restore(0, factors.m, state["sums"])
        for name, window in self._windows.items():
            window.restore(state["windows"][name], factors)
            self._term_sums.restore(window.number, factors.m, state["windows"][name]["sums"])
        self._thinned.restore(state["thinned"], self._ring)
        if self._total:
            self._total.restore(state["totdev_old_end_summed"])
        self._plan_stop(self.steps)
        if self._stop <= self.steps:
            raise ValueError("a TOTDEV end was due before the latest sample")

    def sums(self, window: str | None = None) -> Sums:
        """A snapshot of the whole run, or of the named sliding window."""
        self._flush_terms()
        if window is None:
            return self._snapshot(0, 0, self.steps, self.samples, self.missing, self.breaks)
        return self._window_snapshot(self._windows[window])

    def history(self, window: str) -> list[tuple[int, Sums]]:
        """Past states of a window, oldest first, each with the steps from its end to now."""
        return [(self.steps - end, sums) for end, sums in self._windows[window].history]

    def _window_snapshot(self, window: Window) -> Sums:
        since = window.since(self.steps)
        absent, missing, breaks = window.counts(self.steps)
        samples = self.steps - since - absent
        return self._snapshot(window.number, since, window.steps, samples, missing, breaks)

    def _snapshot(
        self, number: int, since: int, length: int, samples: int, missing: int, breaks: int
    ) -> Sums:
        factors, taus = self._factors, self._taus_within(min(length, self.steps))
        tables = self._term_sums.collect(number, since, factors.stride, taus)
        if self._total:
            self._total.complete(tables, since, self.steps)
        return Sums(
            factors.bounds[FACTOR, :taus], factors.requested[:taus],
            tables[N], tables[TOTAL], tables[SQUARES], factors.stride[:, :taus], tables[SPAN],
            tables[BRIDGED], samples, missing, breaks, self.steps - since,
        )  # fmt: skip

    def _taus_within(self, steps: int) -> int:
        return bisect_left(self._factors.m, steps) or 1

    def _checked_steps(self, steps: int) -> int:
        assert steps >= 0 and steps == int(steps)
        if steps > MAX_STEPS - self.steps:
            raise InputError(f"a hole of {steps} samples would make the run longer than 2^52")
        return int(steps)

    def _count(self, kind: int, begin: int, end: int) -> None:
        for window in self._windows.values():
            window.count_range(kind, begin, end)

    def _count_holes(self, piece: Floats) -> None:
        holes = np.flatnonzero(np.isnan(piece))
        self.samples -= len(holes)
        self.missing += len(holes)
        for window in self._windows.values():
            window.count_each(ABSENT, self.steps + holes)
            window.count_each(MISSING, self.steps + holes)

    def _flush_terms(self) -> None:
        """Sum the terms of the samples that wait in the ring."""
        if self._summed_to < self.steps:
            for terms in self._terms:
                terms.advance(self._ring, self._summed_to, self.steps)
            self._summed_to = self.steps

    def _catch_up(self, target: int) -> None:
        """Do what is due at this position, on the way to `target`."""
        self._flush_terms()
        if self._total:
            self._total.sum_old_ends(self.steps)
        for window in self._windows.values():
            if window.keeps_state(self.steps):
                window.history.append((self.steps, self._window_snapshot(window)))
        self._plan_stop(target)

    def _plan_stop(self, target: int) -> None:
        room = self._ring.make_room(self.steps)
        self._stop = min(room, self.steps + _BATCH, self._next_due_position(target))

    def _next_due_position(self, target: int) -> int:
        """The next position at which a window's state or a total variance's end is kept."""
        due = self._total.due if self._total else 2 * MAX_STEPS
        for window in self._windows.values():
            due = min(due, window.next_state(self.steps, target))
        return due

    def _pass(self, count: int, kinds: tuple[int, ...]) -> None:
        """Go past positions without samples. Once they fill the ring, the rest cost nothing."""
        target = self.steps + count
        allowance = _HOLE_ALLOWANCE + 4 * self.samples
        if self._full_overlap and count and target - self._ring.base > allowance:
            self._bridge = None
            self._flush_terms()
            self._start_segment(target)
        cut_off = self._factors.bounds[START, -1] >= target
        stored = self.steps if cut_off else min(target, self.steps + self._ring.depth)
        while self.steps < target:
            begin = self.steps
            if begin < stored:
                self.steps = min(stored, self._stop)
                self._ring.between(begin, self.steps)[:] = np.nan
            else:
                self._flush_terms()
                self.steps = self._summed_to = min(target, self._next_due_position(target))
                self._ring.base += self.steps - begin
                self._thinned.skip(self.steps)
            for kind in kinds:
                self._count(kind, begin, self.steps)
            if self.steps == self._stop or begin >= stored:
                self._catch_up(target)

    def _start_segment(self, resume: int) -> None:
        """Begin a new segment at `resume` for the taus that cannot cross the open break."""
        factors = self._factors
        gap = resume - self._bridge.position if self._bridge else MAX_STEPS
        if gap > self.bridge_steps:
            self._bridge = None
        count = bisect_left(factors.m, TAUS_PER_BRIDGE * gap) if self._bridge else len(factors.m)
        if self._total:
            self._total.end_segment(range(count), self.steps, resume)
        factors.bounds[START, :count] = resume
        if count == len(factors.m):
            self._ring.restart(self.steps)
            self._thinned.restart(resume)
        self._plan_stop(self.steps)

    def _resume(self, phase: float) -> None:
        """Close the open break, given the first sample after it."""
        self._flush_terms()
        offset = self._bridge.offset(self.steps, phase) if self._bridge else 0.0
        if offset is None:
            self._bridge = None
            self._start_segment(self.steps)
        elif self._bridge and self.steps > self._factors.bounds[START, 0]:
            self._start_segment(self.steps)  # Missing samples have widened the gap.
        self._offset = 0.0
        if self._bridge and offset is not None:
            self._offset = offset
            self._factors.bounds[BRIDGE] = self._bridge.position + 1
        self._in_break, self._bridge = False, None
        if self._integrated:
            self.samples -= 1
            self._count(ABSENT, self.steps, self.steps + 1)
