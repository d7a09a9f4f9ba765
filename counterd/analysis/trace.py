"""The consumer behind the page's plots of phase and frequency, thinned so that spikes survive."""

import math
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from counterd.analysis.consumer import Consumer, PhaseGrid
from counterd.conditioning.dating import Retiming
from counterd.config.channel import ChannelSettings
from counterd.payloads import TracePayload, TraceView
from counterd.state import State, fill, table
from counterd.times import DAY_S

BINS = 512  # About one to two pixels of a plot.
RECENT_S = 60.0
_BUFFER = 2048  # Samples that wait to be binned together.

_ViewName = Literal["recent", "day", "run"]
Floats = NDArray[np.float64]
Indexes = NDArray[np.int64]

# An array of bins has one column for each, and these rows. X is phase and Y frequency.
_X_MIN, _Y_MIN, _X_MAX, _Y_MAX, _X_SUM, _Y_SUM, _X_COUNT, _Y_COUNT, _AT_SUM, _BREAKS = range(10)
_LOWEST, _HIGHEST, _TOTALS = slice(0, 2), slice(2, 4), slice(4, None)
_SAVED_BIN = {
    "phase_min": _X_MIN,
    "phase_max": _X_MAX,
    "phase_sum": _X_SUM,
    "phase_count": _X_COUNT,
    "frequency_min": _Y_MIN,
    "frequency_max": _Y_MAX,
    "frequency_sum": _Y_SUM,
    "frequency_count": _Y_COUNT,
    "position_sum": _AT_SUM,
    "breaks": _BREAKS,
}


def _merge(keys: Indexes, bins: Floats) -> tuple[Indexes, Floats]:
    """Join the neighbouring columns that have the same key."""
    starts = np.flatnonzero(np.concatenate(([True], keys[1:] != keys[:-1])))
    return keys[starts], np.concatenate(
        (
            np.fmin.reduceat(bins[_LOWEST], starts, axis=1),
            np.fmax.reduceat(bins[_HIGHEST], starts, axis=1),
            np.add.reduceat(bins[_TOTALS], starts, axis=1),
        )
    )


def _shift_for(steps: float) -> int:
    """The exponent of the narrowest power-of-two bin with which BINS bins hold `steps`."""
    return (math.ceil(steps / BINS) - 1).bit_length()


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


class _View:
    """The newest BINS bins of 2**shift grid steps each. Empty bins are not stored."""

    def __init__(self, shift: int) -> None:
        self.shift = shift
        self.keys: Indexes = np.empty(0, np.int64)
        self.bins: Floats = np.empty((_BREAKS + 1, 0))

    def state(self) -> State:
        bins = {"key": self.keys.copy()} | table(self.bins.T, _SAVED_BIN)
        return {"shift": self.shift, "bins": bins}

    def restore(self, state: State) -> None:
        self.shift, self.keys = state["shift"], np.array(state["bins"]["key"], np.int64)
        self.bins = np.empty((_BREAKS + 1, len(self.keys)))
        fill(self.bins.T, _SAVED_BIN, state["bins"])

    def widen(self, shift: int) -> None:
        self.keys = self.keys >> (shift - self.shift)
        self.shift = shift

    def add(self, keys: Indexes, bins: Floats) -> None:
        keys, bins = _merge(
            np.concatenate((self.keys, keys)), np.concatenate((self.bins, bins), axis=1)
        )
        first = np.searchsorted(keys, keys[-1] - BINS, side="right")
        self.keys, self.bins = keys[first:].copy(), bins[:, first:].copy()


class Trace(Consumer):
    """Phase and frequency over the last minutes, the last day and the whole run.

    Each view has at most BINS bins. The page asks for them, so they are not published.
    `frequency_offset` is the fixed offset that the caller removed from the phase. With `gate`,
    the phase was summed from gated readings, which come `tau0` apart.
    """

    name = "trace"
    sees_outliers = True

    def __init__(
        self, tau0: float, frequency_offset: float = 0.0, gate: float | None = None
    ) -> None:
        self.tau0 = float(tau0)
        self.frequency_offset = float(frequency_offset)
        self.gate = None if gate is None else float(gate)
        self._buffer = np.zeros(_BUFFER)
        self._held = 0
        self._next = 0  # The grid index of the first buffered sample.
        self._newest = -1
        self._previous = math.nan
        self._new_breaks = 0
        self._views: dict[_ViewName, _View] = {
            "recent": _View(_shift_for(RECENT_S / self.tau0)),
            "day": _View(_shift_for(DAY_S / self.tau0)),
            "run": _View(0),
        }

    @classmethod
    def start(cls, grid: PhaseGrid, settings: ChannelSettings) -> Self:
        return cls(grid.tau0, grid.frequency_offset, grid.gate)

    def state(self) -> State:
        return {
            "tau0": self.tau0,
            "waiting_phase_s": self._buffer[: self._held].copy(),
            "first_waiting": self._next,
            "newest": self._newest,
            "previous_phase_s": self._previous,
            "new_breaks": self._new_breaks,
            "views": {name: view.state() for name, view in self._views.items()},
        }

    def restore(self, state: State) -> None:
        self.tau0, self._held = state["tau0"], len(state["waiting_phase_s"])
        self._buffer[: self._held] = state["waiting_phase_s"]
        self._next, self._newest = state["first_waiting"], state["newest"]
        self._previous, self._new_breaks = state["previous_phase_s"], state["new_breaks"]
        for name, view in self._views.items():
            view.restore(state["views"][name])

    def set_period(self, seconds: float) -> None:
        self.tau0 = seconds

    def add_phase(self, x: ArrayLike) -> None:
        x = np.asarray(x, np.float64).ravel()
        while len(x) > (room := _BUFFER - self._held):
            self._buffer[self._held :] = x[:room]
            self._held = _BUFFER
            self._flush()
            x = x[room:]
        self._buffer[self._held : self._held + len(x)] = x
        self._held += len(x)

    def add_missing(self, count: int) -> None:
        if count > _BUFFER:
            self._flush()
            self._next += int(count) - 1
            self._previous = math.nan
            count = 1
        self.add_phase(np.full(count, np.nan))

    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        self._flush()
        if self._new_breaks:  # No sample has come since the last break, so this lengthens it.
            self._next += steps or 0
        elif steps:
            self._next += steps - 1
        self._previous, self._new_breaks = math.nan, 1

    def retime(self, retiming: Retiming) -> None:
        """Bins cannot be moved, so the time that was lacking shows here, as a hole."""
        self.add_missing(max((retiming.steps or 0) - (retiming.old_steps or 0), 0))

    def payload(self) -> TracePayload:
        """The views, shortest first, without those that would show the whole run again.

        `age_s` is the middle of each bin, in seconds before the newest sample, and `phase_age_s`
        the mean age of the samples in it. Bins without samples are null or left out.
        Frequency includes the fixed offset; phase does not.
        """
        self._flush()
        run = self._views["run"]
        views = [
            self._describe(name, view)
            for name, view in self._views.items()
            if len(view.keys) and (view is run or view.shift < run.shift)
        ]
        return {
            "tau0": self.tau0,
            "gate": self.gate,
            "frequency_offset": self.frequency_offset,
            "views": views,
        }

    def _flush(self) -> None:
        if not self._held:
            return
        keys = np.arange(self._next, self._next + self._held)
        bins = self._tabulate(keys, self._buffer[: self._held])
        self._next += self._held
        self._held = 0
        self._newest = self._next - 1
        self._views["run"].widen(_shift_for(self._next))
        # Each view is thinned from the next finer one, so the samples are passed over once.
        shift = 0
        for view in sorted(self._views.values(), key=lambda view: view.shift):
            if view.shift > shift:
                keys, bins = _merge(keys >> (view.shift - shift), bins)
                shift = view.shift
            view.add(keys, bins)

    def _tabulate(self, indexes: Indexes, x: Floats) -> Floats:
        """One bin for each sample."""
        y = np.diff(x, prepend=self._previous) / (self.gate or self.tau0)
        bins = np.zeros((_BREAKS + 1, len(x)))
        bins[_LOWEST] = bins[_HIGHEST] = both = np.stack((x, y))
        present = ~np.isnan(both)
        np.copyto(bins[_X_SUM : _Y_SUM + 1], both, where=present)
        bins[_X_COUNT : _Y_COUNT + 1] = present
        bins[_AT_SUM] = indexes * present[0]
        bins[_BREAKS, 0] = self._new_breaks
        self._previous, self._new_breaks = float(x[-1]), 0
        return bins

    def _describe(self, name: _ViewName, view: _View) -> TraceView:
        bins = view.bins
        first = view.keys << view.shift
        last = np.minimum(first + (1 << view.shift) - 1, self._newest)
        counts = bins[_X_COUNT : _Y_COUNT + 1]
        divisors = np.where(counts > 0, counts, np.nan)
        x_mean, y_mean = bins[_X_SUM : _Y_SUM + 1] / divisors
        return {
            "name": name,
            "step_s": self.tau0 * (1 << view.shift),
            "age_s": ((self._newest - (first + last) / 2) * self.tau0).tolist(),
            "phase_age_s": _listed((self._newest - bins[_AT_SUM] / divisors[0]) * self.tau0),
            "phase_min": _listed(bins[_X_MIN]),
            "phase_mean": _listed(x_mean),
            "phase_max": _listed(bins[_X_MAX]),
            "frequency_min": _listed(bins[_Y_MIN] + self.frequency_offset),
            "frequency_mean": _listed(y_mean + self.frequency_offset),
            "frequency_max": _listed(bins[_Y_MAX] + self.frequency_offset),
            "missing": (last - first + 1 - counts[0].astype(np.int64)).tolist(),
            "breaks": bins[_BREAKS].astype(np.int64).tolist(),
        }
