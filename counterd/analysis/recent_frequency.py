"""The consumer behind the frequency alarm: a channel's mean frequency over the last while."""

import math
from collections import deque
from itertools import pairwise
from statistics import median
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from counterd.analysis.consumer import Consumer, PhaseGrid
from counterd.config.channel import ChannelSettings
from counterd.state import State

_PARTS_PER_SPAN = 16
_MEDIAN_CHANGE = 0.954  # Between two independent normal values, in σ: √2 times the third quartile.
_ROUNDING = 1e-9


class _Part(NamedTuple):
    """A stretch of measuring, and the phase gained in it."""

    duration_s: float
    gain_s: float


class RecentFrequency(Consumer):
    """The mean frequency over the last `limits.frequency.over` seconds of measuring.

    Breaks in that span are left out of it. Without a frequency limit it does nothing.
    """

    name = "recent-frequency"
    sees_outliers = True

    def __init__(self, grid: PhaseGrid) -> None:
        self._grid = grid
        self._span_s: float | None = None
        self._parts: deque[_Part] = deque()
        self._open = _Part(0.0, 0.0)
        self._last_phase_s: float | None = None  # None at the start of a segment.
        self._steps_since_last = 0

    @classmethod
    def start(cls, grid: PhaseGrid, settings: ChannelSettings) -> Self:
        recent = cls(grid)
        recent.configure(settings)
        return recent

    @property
    def value(self) -> float | None:
        """The fractional frequency, once a whole span has been measured."""
        total_s = sum(part.duration_s for part in self._parts)
        if self._span_s is None or total_s < self._span_s * (1 - _ROUNDING):
            return None
        return sum(part.gain_s for part in self._parts) / total_s

    def uncertainty(self) -> float:
        """Of `value`, as for white FM. It comes from a median, so a step does not hide itself."""
        frequencies = [part.gain_s / part.duration_s for part in self._parts]
        changes = [abs(after - before) for before, after in pairwise(frequencies)]
        return median(changes or [0.0]) / _MEDIAN_CHANGE / math.sqrt(len(frequencies))

    def configure(self, settings: ChannelSettings) -> None:
        limit = settings.limits.frequency
        span_s = None if limit is None else limit.over
        if span_s != self._span_s:
            self._span_s, self._open, self._last_phase_s = span_s, _Part(0.0, 0.0), None
            self._parts.clear()

    def add_phase(self, x: NDArray[np.float64]) -> None:
        if self._span_s is None:
            return
        part_s = self._span_s / _PARTS_PER_SPAN
        present = np.flatnonzero(~np.isnan(x))
        # Only the ends of parts matter, and in a long block only those of its last few spans.
        stride = max(1, int(part_s / self._grid.step_s))
        newest_first = present[::-stride][: 4 * _PARTS_PER_SPAN]
        done = 0
        for row in [*present[:1].tolist(), *newest_first[::-1].tolist()]:
            self._advance(self._steps_since_last + row - done, x.item(row))
            self._steps_since_last, done = 0, row
            if self._open.duration_s >= part_s:
                self._close_part(self._span_s)
        self._steps_since_last += len(x) - done

    def add_missing(self, count: int) -> None:
        self._steps_since_last += count

    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        self._last_phase_s = None

    def state(self) -> State:
        return {
            "span_s": self._span_s,
            "parts": [part._asdict() for part in self._parts],
            "open": self._open._asdict(),
            "last_phase_s": self._last_phase_s,
            "steps_since_last": self._steps_since_last,
        }

    def restore(self, state: State) -> None:
        self._span_s, self._open = state["span_s"], _Part(**state["open"])
        self._parts = deque(_Part(**part) for part in state["parts"])
        self._last_phase_s = state["last_phase_s"]
        self._steps_since_last = state["steps_since_last"]

    def _advance(self, steps: int, phase_s: float) -> None:
        if self._last_phase_s is not None:
            duration_s = steps * self._grid.step_s
            gain_s = phase_s - self._last_phase_s + self._grid.frequency_offset * duration_s
            self._open = _Part(self._open.duration_s + duration_s, self._open.gain_s + gain_s)
        self._last_phase_s = phase_s

    def _close_part(self, span_s: float) -> None:
        self._parts.append(self._open)
        self._open = _Part(0.0, 0.0)
        total_s = sum(part.duration_s for part in self._parts)
        while total_s - self._parts[0].duration_s >= span_s * (1 - _ROUNDING):
            total_s -= self._parts.popleft().duration_s
