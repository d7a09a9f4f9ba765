"""The time map: a UTC label for each sample, and a length for each break that lost the count.

Labels lie on the grid of tau0, since arrival times jitter. The grid is steered after the clock that
stamped the readings, by the least delayed of each minute's readings: none can arrive early.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.samples import (
    ARRIVAL,
    CLOCK,
    INDEX,
    OWN_CLOCK,
    SETTING,
    UNDATED,
    UTC,
    Samples,
)
from counterd.jit import kernel
from counterd.state import State, fill

_SETTLING_S = 10.0  # So long, each less delayed reading moves the grid. Drivers hold back less.
_BIN_S, _BIN_ROWS = 60.0, 4
_STEADY_RATE = 0.05  # Readings that come further off their rate than this steer nothing.
_DEADBAND_S = 0.02
# A quarter of a step, on few rows, lets a reader of the labels still find tau0 and count holes.
_NUDGE_STEPS, _NUDGE_ROWS = 0.25, 8
_JUMP_S = 2.0  # Less is nudged away, as a leap second is, so that labels keep rising.
_BACKLOG_S = 1.0  # What an instrument had buffered arrives within this.
_MOST_RATE_ERROR = 2e-4  # Of a crystal, through a hole.
_LEAST_STEP_S = 0.001
_EARLIEST_S = 315_532_800.0  # 1980. An earlier date is that of a clock which was never set.
_LONGEST_BREAK_S = 3.2e8  # Ten years.

# Seconds from the grid, but for the bin's start and the two counts.
_OFFSET, _TARGET, _LEAST, _LEAST_BEFORE, _BIN_START, _ROWS_IN_BIN, _ROWS = range(7)
_SAVED_TRACK = {
    "offset_s": _OFFSET,
    "target_s": _TARGET,
    "least_delay_s": _LEAST,
    "least_delay_before_s": _LEAST_BEFORE,
    "bin_start_s": _BIN_START,
    "rows_in_bin": _ROWS_IN_BIN,
    "rows": _ROWS,
}


@dataclass(frozen=True)
class Retiming:
    """The break at the host's boot has turned out to have another length. None is unknown."""

    old_steps: int | None
    steps: int | None
    is_latest: bool
    """No other break has come since."""


@dataclass(frozen=True)
class ClockStep:
    """The host's clock was stepped, so all labels since its boot were out by this much."""

    step_s: float
    retiming: Retiming | None = None


class StampingClock(NamedTuple):
    """The clock that some samples were stamped by, as in the columns CLOCK and SETTING."""

    number: float = OWN_CLOCK
    setting_s: float = 0.0

    def step_from_s(self, earlier: "StampingClock") -> float:
        """How far it has been stepped since; 0 unless both are of one boot."""
        is_one_boot = self.number == earlier.number > OWN_CLOCK
        return self.setting_s - earlier.setting_s if is_one_boot else 0.0


NO_CLOCK = StampingClock()


class Dated(NamedTuple):
    """What the time map makes of some consecutive samples."""

    utc_s: NDArray[np.float64]
    unsettled: int
    """How many of the first labels a later, less delayed reading may show to be late."""
    count_began: int
    """The index from which the grid counts."""
    clock_step: ClockStep | None
    break_steps: int | None
    """The estimated length of the break before them, if that lost the count."""


@dataclass(frozen=True)
class _BootBreak:
    """A break whose two ends were stamped in different boots."""

    before_s: float
    after_s: float
    period_s: float
    is_latest: bool = True


@kernel
def _steer(
    index: NDArray[np.int64],
    times: NDArray[np.float64],
    first_index: int,
    first_s: float,
    tau0_s: float,
    track: NDArray[np.float64],
    labels_s: NDArray[np.float64],
) -> int:
    """Fill in the labels, and return how many of them may yet turn out to be late."""
    unsettled = 0
    for i in range(len(index)):
        grid_s = (index[i] - first_index) * tau0_s
        # Bins of arrival time pass over a backlog, however many readings it holds.
        host_s = times[i, ARRIVAL] if times[i, ARRIVAL] else times[i, UTC]
        span_s, least_s = abs(host_s - track[_BIN_START]), track[_LEAST]
        if not span_s < _BIN_S and not 0 < track[_ROWS_IN_BIN] < _BIN_ROWS:
            if abs(least_s - track[_LEAST_BEFORE]) <= _STEADY_RATE * span_s:
                if abs(least_s - track[_OFFSET]) > _JUMP_S:
                    track[_OFFSET] = track[_TARGET] = least_s
                elif abs(least_s - track[_TARGET]) > _DEADBAND_S:
                    track[_TARGET] = least_s
            track[_LEAST_BEFORE], track[_LEAST] = least_s, math.nan
            track[_BIN_START], track[_ROWS_IN_BIN] = host_s, 0
        delay_s = times[i, UTC] - first_s - grid_s
        if times[i, CLOCK] != UNDATED:
            if not delay_s >= track[_LEAST]:
                track[_LEAST] = delay_s
            is_first_bin = track[_ROWS] == track[_ROWS_IN_BIN]
            is_backlog = is_first_bin and host_s - track[_BIN_START] < _BACKLOG_S
            if is_backlog or grid_s - tau0_s < _SETTLING_S:
                unsettled = i + 1
                track[_OFFSET] = track[_TARGET] = min(delay_s, track[_OFFSET])
        track[_ROWS_IN_BIN] += 1
        track[_ROWS] += 1
        if track[_ROWS] % _NUDGE_ROWS == 0:
            most_s = _NUDGE_STEPS * tau0_s
            track[_OFFSET] += max(-most_s, min(most_s, track[_TARGET] - track[_OFFSET]))
        labels_s[i] = first_s + (grid_s + track[_OFFSET])
    return unsettled


def clock_changes(times: NDArray[np.float64]) -> NDArray[np.bool_]:
    """For each row but the first, whether another clock stamped it, or the same after a step."""
    settings_s, clocks = times[:, SETTING], times[:, CLOCK]
    least_s = np.where(clocks[1:] > OWN_CLOCK, _LEAST_STEP_S, _JUMP_S)
    changes: NDArray[np.bool_] = clocks[1:] != clocks[:-1]
    changes |= np.abs(settings_s[1:] - settings_s[:-1]) > least_s
    return changes


def steps_between(before_s: float, after_s: float, period_s: float) -> int | None:
    """The steps from one date to a later one; None unless both can be believed."""
    if before_s >= _EARLIEST_S and _NUDGE_STEPS * period_s < after_s - before_s < _LONGEST_BREAK_S:
        return max(round((after_s - before_s) / period_s), 1)
    return None


class Dater:
    """Dates one channel's samples. The result does not depend on how they are portioned."""

    def __init__(self, is_frequency: bool) -> None:
        self._is_frequency = is_frequency
        self.period_s = math.nan
        """The present tau0, or the first figure for a period that is measured."""
        self.is_measured = False
        """A measured period gives no grid, so the stamps themselves are the labels."""
        self._clock, self._setting_s = OWN_CLOCK, math.nan
        self._grid_s = math.nan  # The tau0 of the labels so far.
        self._first_index = self._last_index = 0
        self._first_s = self._last_stamp_s = self._last_label_s = math.nan
        self._earlier_steps, self._earlier_s = 0, 0.0
        self._track = np.zeros(len(_SAVED_TRACK))
        self._boot_break: _BootBreak | None = None

    def state(self) -> State:
        return {
            "clock": self._clock,
            "setting_s": self._setting_s,
            "grid_s": self._grid_s,
            "first": {"index": self._first_index, "utc_s": self._first_s},
            "last": {"index": self._last_index, "label_s": self._last_label_s},
            "last_stamp_s": self._last_stamp_s,
            "earlier": {"steps": self._earlier_steps, "span_s": self._earlier_s},
            "track": {name: self._track.item(index) for name, index in _SAVED_TRACK.items()},
            "boot_break": None if self._boot_break is None else asdict(self._boot_break),
        }

    def restore(self, state: State) -> None:
        """A state from before there was a time map has only `last_stamp_s`."""
        self._last_stamp_s = self._last_label_s = state["last_stamp_s"]
        if "track" not in state:
            return
        self._clock, self._setting_s = state["clock"], state["setting_s"]
        self._grid_s = state["grid_s"]
        self._first_index, self._first_s = state["first"]["index"], state["first"]["utc_s"]
        self._last_index, self._last_label_s = state["last"]["index"], state["last"]["label_s"]
        self._earlier_steps, self._earlier_s = state["earlier"]["steps"], state["earlier"]["span_s"]
        fill(self._track, _SAVED_TRACK, state["track"])
        if state["boot_break"] is not None:
            self._boot_break = _BootBreak(**state["boot_break"])

    @property
    def is_dated(self) -> bool:
        """False where labels only count on from when a recording without dates was read."""
        return self._clock != UNDATED

    @property
    def clock(self) -> StampingClock:
        """That of the latest samples."""
        return StampingClock(self._clock, self._setting_s)

    def follow(self, clock: StampingClock) -> ClockStep | None:
        """Take up a step of the clock that stamped the latest samples, without waiting for more."""
        if not abs(step_s := clock.step_from_s(self.clock)) > _LEAST_STEP_S:
            return None
        self._setting_s = clock.setting_s
        self._first_s += step_s
        self._last_stamp_s += step_s
        if abs(abs(step_s) - 1) < _LEAST_STEP_S:  # A leap second.
            self._track[_OFFSET] -= step_s
        else:
            self._last_label_s += step_s
        if (old := self._boot_break) is None:
            return ClockStep(step_s)
        new = self._boot_break = replace(old, after_s=old.after_s + step_s)
        was, now = (self._steps(each.before_s, each.after_s, each.period_s) for each in (old, new))
        return ClockStep(step_s, None if was == now else Retiming(was, now, old.is_latest))

    def date(self, run: Samples, after_break: bool, has_lost_count: bool) -> Dated:
        """Take samples of one segment, with no clock change among them."""
        stamp_s, setting_s, clock = (run.times.item(0, each) for each in (UTC, SETTING, CLOCK))
        index = run.places.item(0, INDEX)
        is_same_boot = clock == self._clock > OWN_CLOCK
        moved_s, steps = setting_s - self._setting_s, None
        is_other_clock = clock != self._clock or (not is_same_boot and abs(moved_s) > _JUMP_S)
        clock_step = self.follow(StampingClock(clock, setting_s))
        if clock != self._clock:
            self._boot_break = None
        if after_break and self._boot_break is not None:
            self._boot_break = replace(self._boot_break, is_latest=False)
        if has_lost_count:
            steps = self._estimate(stamp_s, clock, is_same_boot)
        if has_lost_count or math.isnan(self._first_s):
            # A label that stands still tells whoever reads it that the length is unknown.
            stands_still = clock == UNDATED and not math.isnan(self._last_label_s)
            self._anchor(index, self._last_label_s if stands_still else stamp_s)
        elif self.is_measured:
            pass
        elif is_other_clock and abs(stamp_s - self._on_grid_s(index)) > _JUMP_S:
            self._anchor(index, stamp_s)
        elif self.period_s != self._grid_s:
            self._first_s += (index - self._first_index) * (self._grid_s - self.period_s)
            self._grid_s = self.period_s
        elif index > self._last_index + 1 and clock != UNDATED:
            self._cross_hole(index, stamp_s)
        utc_s, unsettled = self._labels_s(run)
        self._clock, self._setting_s = clock, run.times.item(-1, SETTING)
        self._last_index, self._last_label_s = run.places.item(-1, INDEX), utc_s.item(-1)
        self._last_stamp_s = run.times.item(-1, UTC)
        return Dated(utc_s, unsettled, self._first_index, clock_step, steps)

    def _labels_s(self, run: Samples) -> tuple[NDArray[np.float64], int]:
        if self.is_measured or math.isnan(self._first_s):
            return run.times[:, UTC], 0
        labels_s, grid = np.empty(len(run)), (self._first_index, self._first_s, self._grid_s)
        index, times = np.ascontiguousarray(run.places[:, INDEX]), np.ascontiguousarray(run.times)
        return labels_s, _steer(index, times, *grid, self._track, labels_s)

    def _on_grid_s(self, index: int) -> float:
        return self._last_label_s + (index - self._last_index) * self._grid_s

    def _anchor(self, index: int, utc_s: float) -> None:
        self._first_index, self._first_s, self._grid_s = index, utc_s, self.period_s
        self._track[:] = 0.0
        self._track[[_LEAST, _LEAST_BEFORE, _BIN_START]] = math.nan

    def _cross_hole(self, index: int, stamp_s: float) -> None:
        """Nothing steered the grid meanwhile, so take up at once what a timescale can drift."""
        hole_s = (index - self._last_index) * self._grid_s
        if _JUMP_S < abs(apart_s := stamp_s - self._on_grid_s(index)) < _MOST_RATE_ERROR * hole_s:
            self._first_s += apart_s

    def _estimate(self, stamp_s: float, clock: float, is_same_boot: bool) -> int | None:
        """The length of the break that ends at this stamp."""
        before_s, period_s = self._last_stamp_s, self.period_s
        if self.is_measured and not math.isnan(before_s - self._first_s):
            self._earlier_steps += self._last_index - self._first_index
            self._earlier_s += before_s - self._first_s
            if self._earlier_steps >= _BIN_ROWS and self._earlier_s > 0:
                period_s = self._earlier_s / self._earlier_steps
        if clock == UNDATED:
            return None
        if is_same_boot:
            return self._phase_steps((stamp_s - before_s) / period_s)
        if clock > OWN_CLOCK:
            self._boot_break = _BootBreak(before_s, stamp_s, period_s)
        return self._steps(before_s, stamp_s, period_s)

    def _steps(self, before_s: float, after_s: float, period_s: float) -> int | None:
        steps = steps_between(before_s, after_s, period_s)
        return None if steps is None else self._phase_steps(steps)

    def _phase_steps(self, periods: float) -> int:
        """A frequency reading is stamped a step after the phase origin that it begins with."""
        return max(round(periods) - self._is_frequency, 1)
