"""What a time column says: the interval between rows, and where rows were lost.

A file's own times are taken at their word. Times that a host gave on arrival need other evidence:
see `conditioning/rows/arrival.py`, and `stamps.py` in the K+K log's parser.
"""

import math
import re
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from counterd.errors import Advice, InputError, Option
from counterd.files.interval import roundest_interval
from counterd.files.options import NO_TIME_COLUMN
from counterd.files.table.layout import Column
from counterd.times import DAY_S, UNIX_EPOCH_MJD

Times = NDArray[np.float64]


class Timescale(NamedTuple):
    """How the numbers in a time column count."""

    name: str
    unit_s: float
    unix_epoch: float | None = None
    """The column's value at the start of 1970. None where the times are not dates."""


_MJD = Timescale("MJD", DAY_S, UNIX_EPOCH_MJD)
_MJD_ZERO_IN_JULIAN_DAYS = 2_400_000.5
_SECONDS = Timescale("seconds", 1.0)
_MILLISECONDS = Timescale("ms", 1e-3)
_DAYS = Timescale("days", DAY_S)
# The values that each timescale has in our era. Every range covers at least 1990 to 2075.
_BY_SIZE = (
    (4e4, 8e4, _MJD),
    (2.43e6, 2.48e6, Timescale("Julian days", DAY_S, _MJD_ZERO_IN_JULIAN_DAYS + UNIX_EPOCH_MJD)),
    (6e8, 4e9, Timescale("Unix time", 1.0, 0.0)),
    (6e11, 4e12, Timescale("Unix time in ms", 1e-3, 0.0)),
    (6e14, 4e15, Timescale("Unix time in µs", 1e-6, 0.0)),
    (6e17, 4e18, Timescale("Unix time in ns", 1e-9, 0.0)),
)
_BY_NAME = {
    "mjd": _MJD,
    "days?": _DAYS,
    "h|hours?": Timescale("hours", 3600.0),
    "min|minutes?": Timescale("minutes", 60.0),
}
_UNIT_MISMATCH = 0.2  # The units to choose from lie far further apart than this.
_TAU0_MISMATCH = 0.05  # No clock is this wrong, so tau0 or the column's unit is.
_HOST_CLOCK_ERROR = 2e-4  # Allowed in the rate of a computer's clock that nothing steers.
_ROUNDING_ERROR = 1e-9  # Steps that agree so well were calculated, and not read from a clock.
_STRAY_STEPS = 1.5  # Clearly more than jitter, and than one step.
# Rows are uneven if more than a tenth of the steps end nearer to mid-way than to the grid.
_OFF_GRID_STEPS, _OFF_GRID_SHARE = 0.3, 0.1
_LABEL_RESOLUTION_S, _LEAST_SHARE_ON_GRID = 2e-6, 0.8
_REPEATED_SHARE = 0.1  # More repeated times than this are no accident: the column is coarse.
_MOST_DAY_DECIMALS = 12  # A float holds no more of an MJD.
_FEWEST_DAY_DECIMALS = 3  # Fewer are whole steps, such as half a day, and no rounding.
_COARSEST_ROUNDING_S = 10  # Admits an MJD with four decimals, which are 8.64 s.


def timescale_by_size(value: float) -> Timescale | None:
    """The timescale on which this number is a date of our era."""
    return next((scale for low, high, scale in _BY_SIZE if low <= value <= high), None)


class _Spacing(NamedTuple):
    """What the first steps of a time column show."""

    is_coarse: bool
    is_regular: NDArray[np.bool_]
    """For each step, whether it lost no row."""
    longest_regular_s: float


class Timeline:
    """A table's time column: its timescale and tau0, and the rows that do not follow on.

    It is judged from the first rows. Their `times` count from the first, in the column's own unit.
    """

    def __init__(
        self, column: Column, times: Times, tau0: Fraction | None, is_nudged: bool = False
    ) -> None:
        """`is_nudged`: the times are counterd's own labels, a few of which leave the grid."""
        self._column = column
        steps = np.diff(times[~np.isnan(times)])
        if int(np.sum(steps < 0)) > max(int(np.sum(steps > 0)), 1):
            raise InputError(f"the time in column {column} runs backwards; sort the rows by it")
        self._scale = _find_timescale(column, steps, tau0)
        steps_s = self.seconds(steps)
        resolution_s = _day_resolution_s(steps) if self._scale.unit_s == DAY_S else 0.0
        spacing = _spacing(steps_s, resolution_s)

        self.tau0 = tau0
        self.is_coarse = spacing.is_coarse
        """The times cannot tell one row from the next, so rows are counted."""
        self.is_uneven = False
        """Many steps are far from a whole number of tau0."""
        self._longest_step_s = spacing.longest_regular_s
        self._last_s = math.nan
        if steps_s[regular := spacing.is_regular].any():
            usual_s = np.sort(steps_s[regular])[regular.sum() // 2]
            is_on_grid = np.abs(steps_s - usual_s) <= _LABEL_RESOLUTION_S
            is_grid = is_nudged and is_on_grid.sum() >= _LEAST_SHARE_ON_GRID * regular.sum()
            self._settle_tau0(steps_s, is_on_grid if is_grid else regular, resolution_s, is_grid)
        elif tau0 is None and len(steps):
            fault = f"the time in column {column} stands still; give "
            raise InputError(Advice(fault, Option("tau0")))

    @property
    def unit(self) -> str:
        """What the column counts, in words."""
        return self._scale.name

    def seconds(self, times: Times) -> Times:
        """Times in the column's unit, as seconds."""
        return times * self._scale.unit_s

    def utc_s(self, value: float) -> float | None:
        """Unix time of a value in the column, where that is a date."""
        epoch = self._scale.unix_epoch
        return None if epoch is None else (value - epoch) * self._scale.unit_s

    def strays(self, time_s: Times) -> NDArray[np.intp]:
        """Rows whose time is far off while their neighbours agree with each other."""
        if self.is_coarse:
            return np.empty(0, np.intp)
        known = np.flatnonzero(~np.isnan(time_s))
        steps = np.append(self._last_s, time_s[known]) / float(self.tau0 or 1)
        before, at, after = steps[:-2], steps[1:-1], steps[2:]
        is_far_off = (at < before - _STRAY_STEPS) | (at > after + _STRAY_STEPS)
        neighbours_agree = np.abs(after - before - 2) < _STRAY_STEPS
        return known[np.flatnonzero(is_far_off & neighbours_agree)]

    def jumps(self, time_s: Times) -> NDArray[np.intp]:
        """Rows that cannot be placed after the one before. Call it once for each block."""
        known = np.flatnonzero(~np.isnan(time_s))
        if not len(known):
            return known
        steps_s = np.diff(time_s[known], prepend=self._last_s)
        self._last_s = time_s[known[-1]]
        if self.is_coarse:
            return known[(steps_s < 0) | (steps_s > self._longest_step_s)]
        return known[steps_s < -0.5 * float(self.tau0 or 1)]

    def _settle_tau0(
        self, steps_s: Times, regular: NDArray[np.bool_], resolution_s: float, is_grid: bool
    ) -> None:
        """Measure tau0, or check the one that was given."""
        mean_s = float(steps_s[regular].mean())
        spread_s = float(np.ptp(steps_s[regular]))
        if resolution_s < _COARSEST_ROUNDING_S:
            spread_s = max(spread_s, resolution_s)
        # Within a run of regular steps, the errors of all times but the two at its ends cancel.
        # The runs' errors add at random, and half as much again is the margin.
        runs = 1 + np.sum(~regular)
        uncertainty_s = 1.5 * spread_s * math.sqrt(runs) / int(regular.sum())
        if self.tau0 is None:
            is_calculated = is_grid or spread_s <= _ROUNDING_ERROR * mean_s
            rate_error = _ROUNDING_ERROR if is_calculated else _HOST_CLOCK_ERROR
            self.tau0 = roundest_interval(mean_s, max(uncertainty_s, rate_error * mean_s))
        elif abs(mean_s - self.tau0) > max(uncertainty_s, _TAU0_MISMATCH * self.tau0):
            fault = (
                f"tau0 is {float(self.tau0):g} s, but column {self._column}, read as {self.unit}, "
                f"steps by {mean_s:.4g} s; to count rows instead, add "
            )
            raise InputError(Advice(fault, Option("time_column", NO_TIME_COLUMN)))
        from_grid = np.abs((steps_s / float(self.tau0) + 0.5) % 1 - 0.5)
        off_grid_share = float(np.mean(from_grid > _OFF_GRID_STEPS))
        self.is_uneven = not self.is_coarse and off_grid_share > _OFF_GRID_SHARE


def _find_timescale(column: Column, steps: Times, tau0: Fraction | None) -> Timescale:
    """By the column's kind, unit or name; else by its size, unless only another unit fits tau0."""
    if column.kind != "number":
        return Timescale("times of day" if column.kind == "clock" else "dates", 1.0, 0.0)
    by_size = timescale_by_size(column.numbers[0]) if len(column.numbers) else None
    if column.unit is not None and column.unit.quantity == "phase":
        unit_s = float(column.unit.scale)
        if by_size is not None and by_size.unit_s == unit_s:
            return by_size
        return Timescale(column.unit.name, unit_s)
    for words, scale in _BY_NAME.items():
        if re.search(rf"\b(?:{words})\b", column.name):
            return scale
    guess = by_size or _SECONDS
    if tau0 is None or not np.any(steps > 0):
        return guess
    step = float(np.median(steps[steps > 0]))
    candidates = [guess, _SECONDS, _MILLISECONDS, _DAYS]
    if step == 1:
        candidates.append(Timescale("row numbers", float(tau0)))
    for scale in candidates:
        if abs(step * scale.unit_s / tau0 - 1) < _UNIT_MISMATCH:
            return scale
    return guess


def _day_resolution_s(steps: Times) -> float:
    """The last decimal place of a count of days, where rounding to it moves the rows; else 0."""
    for decimals in range(_MOST_DAY_DECIMALS + 1):
        places = steps * 10**decimals
        are_whole = np.all(np.abs(places - np.rint(places)) < 1e-4)  # But for float rounding.
        if are_whole and np.rint(places).any():
            return float(DAY_S / 10**decimals) if decimals >= _FEWEST_DAY_DECIMALS else 0.0
    return 0.0


def _spacing(steps_s: Times, resolution_s: float) -> _Spacing:
    forward = np.sort(steps_s[steps_s > 0])
    if not len(forward):
        return _Spacing(len(steps_s) > 0, steps_s == 0, 0.0)
    typical_s = float(forward[(len(forward) - 1) // 2])
    repeats = np.mean(steps_s == 0) > _REPEATED_SHARE
    # Rounded to a place that is nearly as large as the step, times advance by one or two places.
    varies = np.mean(np.abs(steps_s / typical_s - 1) > 0.01) > 0.02
    is_coarse = bool(repeats or (varies and typical_s < 2.5 * resolution_s))
    # A step is regular if it rounds to one typical step, or if coarse times could make it so.
    shortest_s, longest_s = 0.5 * typical_s, 1.5 * typical_s
    if is_coarse:
        shortest_s, longest_s = 0.0, max(longest_s, typical_s + 1.01 * resolution_s)
    return _Spacing(is_coarse, (steps_s >= shortest_s) & (steps_s <= longest_s), longest_s)
