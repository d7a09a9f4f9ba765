"""The sums behind the mean frequencies and the drift, pooled over the segments of a run.

Each mean is a weighted sum of phase samples over a normalising sum. Beside those two we keep how
strongly the weights pass each kind of noise, so uncertainties follow the actual holes and breaks.
Time is in samples throughout.
"""

import math
from typing import NamedTuple

import numpy as np

from counterd.jit import kernel
from counterd.stability.summary.segment_moments import (
    COUNT,
    START,
    TIME,
    append,
    compact,
    moments,
    new_cells,
)
from counterd.stability.summary.segment_moments import SAVED_COLUMNS as SAVED_CELL
from counterd.stability.sums import Floats
from counterd.state import State, fill, table

# Rows of the means. Row PI + j averages 2**j samples at each end of a segment: the mixed means.
OMEGA, LAMBDA, PI = range(3)
MIXED_LEVELS = 36
# Their columns. A mean is RISE / BASELINE. The gains are the variance of RISE under unit noise:
# phase variance 1; mean square phase difference ln(lag); phase variance growing by 1 a sample.
RISE, BASELINE, WHITE_PM_GAIN, FLICKER_PM_GAIN, WHITE_FM_GAIN = range(5)
# The drift's sums: a weighted straight line through frequency against time, with centred moments.
# Then come two quadratics in the mean time, the variance of TIME_FREQUENCY under phase noise.
WEIGHT, MEAN_TIME, MEAN_FREQUENCY, TIME_TIME, TIME_FREQUENCY = range(5)
DRIFT_WHITE_PM, DRIFT_FLICKER_PM = 5, 8

# Averaging phase in this many groups before differencing suppresses phase noise, yet costs little
# under frequency noise: one drift estimator then serves for all.
_DRIFT_GROUPS = 16
_LOG_2PI = math.log(2 * math.pi)
# What a group's mean adds to the drift's variance under unit flicker PM. The double sum of
# -ln|s - t| / 2 over 16 equal groups gives 1.60; a little more allows for unequal ones.
_GROUP_FLICKER_GAIN = 1.7

_SAVED_MEAN = {
    "rise": RISE,
    "baseline": BASELINE,
    "white_pm_gain": WHITE_PM_GAIN,
    "flicker_pm_gain": FLICKER_PM_GAIN,
    "white_fm_gain": WHITE_FM_GAIN,
}
_SAVED_DRIFT = {
    "weight": WEIGHT,
    "mean_time": MEAN_TIME,
    "mean_frequency": MEAN_FREQUENCY,
    "time_time": TIME_TIME,
    "time_frequency": TIME_FREQUENCY,
}
_NEGLIGIBLE_SHARE = 1e-5  # Of the run. Times that are out by this much leave a drift as it is.


class Pooled(NamedTuple):
    """The sums of the means and of the drift, over some segments."""

    means: Floats
    drift: Floats
    span: int  # Steps from the run's first sample to its last.
    longest: int  # Samples in the longest segment.
    untimed_breaks: int
    estimated_breaks: int

    @property
    def curvature(self) -> float:
        """The slope of frequency against time, in seconds per step squared."""
        time_time = self.drift.item(TIME_TIME)
        return self.drift.item(TIME_FREQUENCY) / time_time if time_time > 0 else 0.0


class FrequencyTracker:
    """What the means and the drift need to know of a phase record, in bounded memory."""

    def __init__(self) -> None:
        self._closed = Pooled(np.zeros((PI + MIXED_LEVELS, 5)), np.zeros(11), 0, 0, 0, 0)
        self._cells = new_cells()
        self._used = 0
        self._next = 0  # Samples are numbered from the first one present.
        self._start = 0  # Of the open segment.
        self._length = 0
        self._origin = 0.0
        self._untimed_break = False
        self._follows_guess = False  # The latest break has no exact length.

    def state(self) -> State:
        closed = self._closed
        drift = {name: closed.drift.item(column) for name, column in _SAVED_DRIFT.items()}
        return {
            "closed": {
                "means": table(closed.means, _SAVED_MEAN),
                "drift": drift,
                "drift_white_pm_gain": closed.drift[DRIFT_WHITE_PM:DRIFT_FLICKER_PM].tolist(),
                "drift_flicker_pm_gain": closed.drift[DRIFT_FLICKER_PM:].tolist(),
                "span": closed.span,
                "longest": closed.longest,
                "untimed_breaks": closed.untimed_breaks,
                "estimated_breaks": closed.estimated_breaks,
            },
            "open": {
                "cells": table(self._cells[: self._used], SAVED_CELL),
                "start": self._start,
                "length": self._length,
                "origin_s": self._origin,
            },
            "next": self._next,
            "after_untimed_break": self._untimed_break,
            "after_inexact_break": self._follows_guess,
        }

    def restore(self, state: State) -> None:
        closed, segment = state["closed"], state["open"]
        means, drift = self._closed.means, self._closed.drift
        fill(means, _SAVED_MEAN, closed["means"])
        fill(drift, _SAVED_DRIFT, closed["drift"])
        drift[DRIFT_WHITE_PM:DRIFT_FLICKER_PM] = closed["drift_white_pm_gain"]
        drift[DRIFT_FLICKER_PM:] = closed["drift_flicker_pm_gain"]
        counts = (closed[key] for key in ("span", "longest", "untimed_breaks", "estimated_breaks"))
        self._closed = Pooled(means, drift, *counts)
        self._follows_guess = state["after_inexact_break"]
        self._used = len(segment["cells"]["count"])
        fill(self._cells[: self._used], SAVED_CELL, segment["cells"])
        self._start, self._length = segment["start"], segment["length"]
        self._origin = segment["origin_s"]
        self._next, self._untimed_break = state["next"], state["after_untimed_break"]

    def add_phase(self, phase: Floats) -> None:
        """Take the next samples, a 1-D float64 array in seconds. NaN is missing."""
        if not self._used:
            phase = self._open_segment(phase)
        self._used, length = append(
            self._cells, self._used, phase, self._next - self._start, self._origin
        )
        self._length = length or self._length
        self._next += phase.size

    def add_missing(self, count: int) -> None:
        """Skip `count` samples."""
        if self._used or self._closed.longest:
            self._next += count

    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        """Start a new segment, `steps` after the last sample where that is known."""
        was_open = not self._used  # Then this only lengthens the break.
        self._closed = self.pooled()
        self._used = self._length = 0
        if not self._closed.longest:
            return
        self._follows_guess = steps is None or not exact or (was_open and self._follows_guess)
        if steps is None:
            self._untimed_break = True
            return
        self.add_missing(steps if was_open else max(steps - 1, 0))
        self._count(estimated=not exact)

    def retime_break(self, old_steps: int | None, steps: int | None, is_latest: bool) -> None:
        """Correct the length of a break. Only the segment that is still open can be moved."""
        later = (steps or 1) - (old_steps or 1)
        if not (is_latest and self._follows_guess):
            is_negligible = steps and old_steps and abs(later) <= _NEGLIGIBLE_SHARE * self._next
            self._count(untimed=not is_negligible)
            return
        self._start, self._next = self._start + later, self._next + later
        newly_unknown = (steps is None) - (old_steps is None)
        self._count(estimated=-newly_unknown)
        if self._used:
            self._count(untimed=newly_unknown)
        else:
            self._untimed_break = steps is None

    def _count(self, untimed: int = 0, estimated: int = 0) -> None:
        closed = self._closed
        self._closed = closed._replace(
            untimed_breaks=closed.untimed_breaks + untimed,
            estimated_breaks=closed.estimated_breaks + estimated,
        )

    def pooled(self) -> Pooled:
        """The sums over all segments, the open one included."""
        closed = self._closed
        if not self._used:
            return closed
        means, drift = closed.means.copy(), closed.drift.copy()
        self._used = compact(self._cells, self._used, self._length)
        if self._used > 1:
            cells = self._cells[: self._used]
            _pool_means(cells, self._length, means)
            _pool_drift(cells, self._length, self._start, drift)
        span = self._start + self._length - 1
        longest = max(closed.longest, self._length)
        return closed._replace(means=means, drift=drift, span=span, longest=longest)

    def _open_segment(self, phase: Floats) -> Floats:
        """Skip leading holes, and start the segment at the first sample present."""
        present = ~np.isnan(phase)
        first = int(present.argmax()) if present.any() else phase.size
        self.add_missing(first)
        if first < phase.size:
            self._start, self._origin = self._next, float(phase[first])
            self._count(untimed=self._untimed_break)
            self._untimed_break = False
        return phase[first:]


@kernel
def _boundary(cells: Floats, sample: int) -> int:
    """The row whose start is nearest to `sample`, leaving at least one row on either side."""
    low, high = 1, len(cells) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if cells[middle, START] <= sample:
            low = middle
        else:
            high = middle
    return low if sample - cells[low, START] <= cells[high, START] - sample else high


@kernel
def _two_means(cells: Floats, head_end: int, tail_start: int) -> tuple[float, ...]:
    """The columns for the mean phase of the last rows minus that of the first."""
    head, tail = moments(cells, 0, head_end), moments(cells, tail_start, len(cells))
    run = tail[1] - head[1]
    white_pm = flicker_pm = widths = 0.0
    white_fm = run
    for count, _, _, time_time, _ in (head, tail):
        width = math.sqrt(12 * time_time / count + 1)  # Of an unbroken stretch as spread out.
        widths += width
        white_pm += 1 / count
        # Half the mean distance, and half the mean log distance, between two of its samples.
        # The second is Stirling's series for many samples, with a last term that is exact for one.
        white_fm -= (width - 1 / width) / 6
        flicker_pm -= (math.log(width) - 1.5 + _LOG_2PI / count + (1.5 - _LOG_2PI) / count**2) / 2
    crowding = min(1.0, widths / (2 * run)) ** 2
    # The mean log distance between the two stretches, as a series in their width over `run`.
    # Its last term stands for all later ones, and gives 2 ln 2 - 3/2 where the two touch.
    flicker_pm += math.log(run) - crowding / 12 - 0.03 * crowding**2
    return tail[2] - head[2], run, white_pm, flicker_pm, white_fm


@kernel
def _add_row(means: Floats, row: int, columns: tuple[float, ...], weight: float) -> None:
    for column in range(5):
        means[row, column] += columns[column] * (weight if column <= BASELINE else weight * weight)


@kernel
def _pool_means(cells: Floats, length: int, means: Floats) -> None:
    """Add one segment: Ω and Λ weighted as suits white PM, Π and mixed by the time covered."""
    count, time, _, time_time, time_phase = moments(cells, 0, len(cells))
    lever = white_fm = 0.0
    for row in range(len(cells) - 1):
        lever += cells[row, COUNT] * (cells[row, TIME] - time)
        white_fm += lever * lever * (cells[row + 1, TIME] - cells[row, TIME])
    # -ln|s - t| / 2, summed over pairs of samples with the weights of a least-squares slope.
    flicker_pm = (3 * count / 8 - _LOG_2PI / 2) * time_time
    _add_row(means, OMEGA, (time_phase, time_time, time_time, flicker_pm, white_fm), 1.0)

    middle = _boundary(cells, length // 2)
    columns = _two_means(cells, middle, middle)
    _add_row(means, LAMBDA, columns, columns[BASELINE] / columns[WHITE_PM_GAIN])

    width = 0
    for level in range(MIXED_LEVELS):
        wider = min(1 << level, max(1, length // 3))  # Beyond a third, even white PM gains nothing.
        if wider > width:
            width = wider
            columns = _two_means(cells, _boundary(cells, width), _boundary(cells, length - width))
        _add_row(means, PI + level, columns, 1.0)


@kernel
def _add_group_noise(drift: Floats, count: float, lever: float, slope: float) -> None:
    """Count a group whose mean phase enters with the weight `lever` - `slope` * mean time."""
    for first, variance in ((DRIFT_WHITE_PM, 1 / count), (DRIFT_FLICKER_PM, _GROUP_FLICKER_GAIN)):
        drift[first] += variance * lever * lever
        drift[first + 1] -= variance * 2 * lever * slope
        drift[first + 2] += variance * slope * slope


@kernel
def _pool_drift(cells: Floats, length: int, start: int, drift: Floats) -> None:
    """Add one segment's frequencies, taken between successive groups of samples."""
    first = 0
    before = (0.0, 0.0, 0.0, 0.0, 0.0)
    last_epoch, at_start = 0.0, 1.0
    for group in range(1, _DRIFT_GROUPS + 1):
        last = group == _DRIFT_GROUPS
        end = len(cells) if last else _boundary(cells, length * group // _DRIFT_GROUPS)
        if end == first:
            continue
        after = moments(cells, first, end)
        if first:
            run = after[1] - before[1]
            # When a steadily drifting frequency has the value measured between the two groups.
            spreads = after[3] / after[0] - before[3] / before[0]
            epoch = start + (after[1] + before[1] + spreads / run) / 2
            _add_frequency(drift, epoch, (after[2] - before[2]) / run, run)
            _add_group_noise(drift, before[0], epoch - last_epoch, at_start)
            last_epoch, at_start = epoch, 0.0
        first, before = end, after
    _add_group_noise(drift, before[0], last_epoch, 1.0)


@kernel
def _add_frequency(drift: Floats, epoch: float, frequency: float, weight: float) -> None:
    time, excess = epoch - drift[MEAN_TIME], frequency - drift[MEAN_FREQUENCY]
    share = weight / (drift[WEIGHT] + weight)
    drift[TIME_TIME] += drift[WEIGHT] * share * time * time
    drift[TIME_FREQUENCY] += drift[WEIGHT] * share * time * excess
    drift[WEIGHT] += weight
    drift[MEAN_TIME] += share * time
    drift[MEAN_FREQUENCY] += share * excess
