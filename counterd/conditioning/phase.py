"""The last stage: gridded values become an unbroken array of small floats, holes and breaks."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.arithmetic import Parts, linear, running_sum
from counterd.conditioning.dating import (
    NO_CLOCK,
    ClockStep,
    Dated,
    Dater,
    StampingClock,
    clock_changes,
    steps_between,
)
from counterd.conditioning.exact import ExactArray, split
from counterd.conditioning.messages import Break, Notice
from counterd.conditioning.nominal import FIRST_RATES, first_rates
from counterd.conditioning.samples import ERA, INDEX, NO_SAMPLES, SEGMENT, Samples, join
from counterd.state import State

LONGEST_FILLED_HOLE = 16
"""A longer hole is passed on as a count rather than as NaNs."""
_MAX_EARLY_SAMPLES = 64  # Held back, at most, while the frequency offset is learnt.
_SIGNIFICANT_OFFSET = 10  # Times the scatter of the first rates.


@dataclass(frozen=True)
class Phase:
    """Consecutive grid points; NaN is a missing sample."""

    x: NDArray[np.float64]
    """Seconds, less the segment's first value and the ramp of the fixed frequency offset."""
    exact: ExactArray
    """Seconds, with nothing removed."""
    utc_s: NDArray[np.float64]
    clock: StampingClock = NO_CLOCK
    unsettled: range = range(0)
    """For the first samples after a lost count, whose labels may be late: their steps since."""

    def start_s(self, tau0: float) -> float:
        """When the count began, by the last of the unsettled samples."""
        return self.utc_s.item(len(self.unsettled) - 1) - self.unsettled[-1] * tau0

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: slice) -> "Phase":
        return Phase(self.x[rows], self.exact[rows], self.utc_s[rows], self.clock)


@dataclass(frozen=True)
class Missing:
    """A hole too long to spell out."""

    count: int

    def __len__(self) -> int:
        return self.count


@dataclass(frozen=True)
class EstimatedBreak(Break):
    """A break that lost the count of steps, and whose length the readings' dates tell roughly."""

    estimated_steps: int = 1


def break_between(reason: str, before_s: float, after_s: float, period_s: float) -> Break:
    """The break between two samples, as long as their labels say."""
    steps = steps_between(before_s, after_s, period_s)
    return Break(reason) if steps is None else EstimatedBreak(reason, estimated_steps=steps)


def break_length(cut: Break) -> tuple[int | None, bool]:
    """Its steps, if anything tells them, and whether the instrument proves them."""
    return (cut.estimated_steps, False) if isinstance(cut, EstimatedBreak) else (cut.steps, True)


Output = Phase | Missing | Break | Notice | ClockStep


class PhaseMaker:
    """Turns gridded phase or frequency into `Phase`, `Missing` and `Break`.

    It sums frequency into phase. It also takes off each segment's first value and one fixed
    frequency offset, so that what is left fits a float without losing a digit that matters.
    """

    def __init__(self, is_frequency: bool, step_s: Fraction) -> None:
        self._is_frequency = is_frequency
        self._step_s = step_s
        self._step = split(step_s)
        self._ramp: Parts = (0.0, 0.0)
        self._early = NO_SAMPLES
        self._last: list[int] | None = None
        self._origin_index = 0
        self._origin: Parts = (0.0, 0.0)
        self._sum: Parts = (0.0, 0.0)
        self.frequency_offset: float | None = None
        self.dater = Dater(is_frequency)

    def state(self) -> State:
        last = self._last and dict(zip(("index", "segment", "era"), self._last, strict=True))
        return {
            "frequency_offset": self.frequency_offset,
            "early": self._early.state(),
            "last_place": last,
            "origin_index": self._origin_index,
            "origin_s": list(self._origin),
            "summed_phase_s": list(self._sum),
            "dating": self.dater.state(),
        }

    def restore(self, state: State) -> None:
        if state["frequency_offset"] is not None:
            self._set_offset(state["frequency_offset"])
        self._early = Samples.from_state(state["early"])
        if (last := state["last_place"]) is not None:
            self._last = [last["index"], last["segment"], last["era"]]
        self._origin_index = state["origin_index"]
        self._origin, self._sum = tuple(state["origin_s"]), tuple(state["summed_phase_s"])
        self.dater.restore(state["dating"])

    def add(self, samples: Samples, final: bool = False) -> list[Output]:
        samples = samples[~np.isnan(samples.values[:, 0])]
        if self.frequency_offset is None:
            samples = self._learn_offset(samples, final)
        outputs: list[Output] = []
        if not len(samples):
            return outputs
        starts = self._starts(samples)
        for start, stop in zip(starts, [*starts[1:], len(samples)], strict=True):
            outputs += self._continue(samples[start:stop])
        return outputs

    def flush(self) -> list[Output]:
        """Make do with fewer first readings than usual."""
        return self.add(NO_SAMPLES, final=True) if len(self._early) else []

    def restart(self) -> list[Output]:
        """The stages before this one begin to count anew."""
        outputs = self.flush()
        if self._last is not None:
            self._last = [0, -1, -1]
        return outputs

    def _learn_offset(self, samples: Samples, final: bool) -> Samples:
        early = join([self._early, samples])
        rates = first_rates(early, self._is_frequency, self._step_s)
        if len(rates) < FIRST_RATES and len(early) < _MAX_EARLY_SAMPLES and not final:
            self._early = early
            return NO_SAMPLES
        self._early, offset = NO_SAMPLES, 0.0
        if rates:
            # A slope that is only noise would add a ramp instead of removing one.
            median = rates[len(rates) // 2]
            scatter = min((abs(rate - median) for rate in rates if rate is not median), default=0)
            if abs(median) > _SIGNIFICANT_OFFSET * scatter:
                offset = float(median)
        self._set_offset(offset)
        return early

    def _set_offset(self, offset: float) -> None:
        self.frequency_offset = offset
        self._ramp = split(-Fraction(offset) * self._step_s)

    def _starts(self, samples: Samples) -> list[int]:
        """The rows that follow a break, a long hole or a change of the clock."""
        if len(samples) == 1:
            return [0]
        steps = samples.places[1:] - samples.places[:-1]
        longest = 0 if self._is_frequency else LONGEST_FILLED_HOLE
        apart = (steps[:, SEGMENT] != 0) | (steps[:, INDEX] > longest + 1)
        return [0, *(np.flatnonzero(apart | clock_changes(samples.times)) + 1).tolist()]

    def _continue(self, run: Samples) -> list[Output]:
        first, last, self._last = run.places[0].tolist(), self._last, run.places[-1].tolist()
        if last is None:
            return self._begin(run, self.dater.date(run, False, False))
        absent = first[INDEX] - last[INDEX] - 1
        is_break = first[SEGMENT] != last[SEGMENT] or bool(absent and self._is_frequency)
        has_lost_count = is_break and first[ERA] != last[ERA]
        dated = self.dater.date(run, is_break, has_lost_count)
        outputs: list[Output] = [] if dated.clock_step is None else [dated.clock_step]
        if is_break:
            steps = max(absent, 1) if self._is_frequency else absent + 1
            reason = "readings were lost" if first[SEGMENT] == last[SEGMENT] else "new phase origin"
            cut = Break(reason, None if has_lost_count else steps)
            if dated.break_steps is not None:
                cut = EstimatedBreak(reason, estimated_steps=dated.break_steps)
            return [*outputs, cut, *self._begin(run, dated)]
        if self._is_frequency:
            return [*outputs, self._integrate(run, dated, with_origin=False)]
        if absent > LONGEST_FILLED_HOLE:
            return [*outputs, _gap(absent), Missing(absent), *self._fill(run, dated, first[INDEX])]
        return outputs + self._fill(run, dated, last[INDEX] + 1)

    def _begin(self, run: Samples, dated: Dated) -> list[Output]:
        self._origin_index = int(run.places[0, INDEX])
        if self._is_frequency:
            self._sum = (0.0, 0.0)
            return [self._integrate(run, dated, with_origin=True)]
        self._origin = -float(run.values[0, 0]), -float(run.values[0, 1])
        return self._fill(run, dated, self._origin_index)

    def _fill(self, run: Samples, dated: Dated, start: int) -> list[Output]:
        index, marks = run.places[:, INDEX], (self.dater.clock, _unsettled(run, dated, start))
        count = int(index[-1]) + 1 - start
        x = self._small(run.values, index - self._origin_index)
        if count == len(run):
            return [Phase(x, run.values, dated.utc_s, *marks)]
        slots, every_slot = index - start, np.arange(count)
        following = slots.searchsorted(every_slot)
        utc_s = dated.utc_s[following] - (slots[following] - every_slot) * self.dater.period_s
        phase = Phase(np.full(count, np.nan), np.full((count, 2), np.nan), utc_s, *marks)
        phase.x[slots], phase.exact[slots] = x, run.values
        return [_gap(count - len(run)), phase]

    def _integrate(self, run: Samples, dated: Dated, with_origin: bool) -> Phase:
        """A reading ends at the phase sample that bears its time."""
        exact = running_sum(linear(run.values, self._step), self._sum)
        self._sum = float(exact[-1, 0]), float(exact[-1, 1])
        steps, utc_s = run.places[:, INDEX] - (self._origin_index - 1), dated.utc_s
        if with_origin:
            exact, steps = np.concatenate([np.zeros((1, 2)), exact]), np.concatenate([[0], steps])
            utc_s = np.concatenate([utc_s[:1] - self._step[0], utc_s])
        unsettled = _unsettled(run, dated, run.places.item(0, INDEX) - with_origin)
        return Phase(self._small(exact, steps), exact, utc_s, self.dater.clock, unsettled)

    def _small(self, exact: ExactArray, steps: NDArray[np.int64]) -> NDArray[np.float64]:
        return linear(exact, counts=steps, step=self._ramp, origin=self._origin)[:, 0].copy()


def _unsettled(run: Samples, dated: Dated, start: int) -> range:
    """For phase that begins at the index `start`."""
    stop = run.places.item(dated.unsettled - 1, INDEX) + 1 if dated.unsettled else start
    return range(start - dated.count_began, stop - dated.count_began)


def _gap(count: int) -> Notice:
    return Notice("gap", "phase samples are missing; if they always are, check tau0", count)
