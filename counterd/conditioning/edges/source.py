"""Phase from the times of edges."""

from dataclasses import replace

import numpy as np

from counterd.conditioning.arithmetic import Parts, linear, running_sum
from counterd.conditioning.edges.grid import EdgeGrid
from counterd.conditioning.exact import split
from counterd.conditioning.messages import Description, Notice, Opened, Readings
from counterd.conditioning.options import Conditioning, InputName
from counterd.conditioning.samples import (
    ARRIVAL,
    INDEX,
    NO_SAMPLES,
    ORDER,
    TIME,
    Samples,
    backdate,
    join,
    times_of,
)
from counterd.conditioning.source import Source
from counterd.conditioning.unwrap import TimescaleUnwrapper
from counterd.errors import InputError
from counterd.state import State

_MAX_EDGE_INDEX = 2.0**53  # A float counts no further.


class EdgeSource(Source):
    """The source for timestamps, and for periods summed into timestamps: x = k·tau0 − t."""

    def __init__(
        self,
        description: Description,
        inputs: list[InputName],
        settings: Conditioning,
        notices: list[Notice],
    ) -> None:
        super().__init__(description, inputs, notices)
        tau0, wrap = description.step_s, description.wrap
        if wrap is not None and wrap < 2 * tau0:
            raise InputError(f"timestamps that wrap at {float(wrap):g} s need a shorter tau0")
        self._tau0 = split(tau0)
        self._grids = [EdgeGrid(float(tau0), settings.grid_tolerance, notices) for _ in inputs]
        self._unwrapper = None if wrap is None else TimescaleUnwrapper(wrap, float(tau0))
        self._sums: list[Parts] = [(0.0, 0.0)] * len(inputs)
        self._rows = 0
        self._last_edge = NO_SAMPLES

    def state(self) -> State:
        return super().state() | {
            "grids": [grid.state() for grid in self._grids],
            "unwrapper": None if self._unwrapper is None else self._unwrapper.state(),
            "summed_periods_s": [list(parts) for parts in self._sums],
            "rows": self._rows,
            "last_edge": self._last_edge.state(),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        for grid, saved in zip(self._grids, state["grids"], strict=True):
            grid.restore(saved)
        if self._unwrapper is not None:
            self._unwrapper.restore(state["unwrapper"])
        self._sums = [(high, low) for high, low in state["summed_periods_s"]]
        self._rows, self._last_edge = state["rows"], Samples.from_state(state["last_edge"])

    def start_wrapping(self, description: Description) -> bool:
        """Carry on, if the only news is that the timestamps have turned out to wrap."""
        wrap, last = description.wrap, self._last_edge
        if wrap is None or wrap < 2 * description.step_s or not len(last):
            return False
        if replace(description, wrap=None) != self.description:
            return False
        self.description = description
        self._unwrapper = TimescaleUnwrapper(wrap, self._tau0[0])
        self._unwrapper.unwrap(last.values, last.times[:, ARRIVAL])
        return True

    def add(self, readings: Readings) -> list[Samples]:
        values, times = self._select(readings), times_of(readings)
        rows, sides = np.nonzero(np.abs(values[:, :, 0]) < _MAX_EDGE_INDEX * self._tau0[0])
        edges = Samples(np.empty((len(rows), 3), np.int64), times[rows], values[rows, sides])
        if len(edges):
            self._last_edge = edges[np.array([-1])]  # A copy, not a view.
        unproven = np.zeros(len(edges), np.bool_)
        if self._unwrapper is not None and len(edges):
            unwrapped, unproven = self._unwrapper.unwrap(edges.values, edges.times[:, ARRIVAL])
            edges = edges.with_values(unwrapped)
        edges.times[:, ORDER] = self._rows + rows
        self._rows += len(readings)
        placed: list[list[Samples]] = [[] for _ in self._grids]
        starts = [0, *np.flatnonzero(unproven).tolist()]
        for part, (start, stop) in enumerate(zip(starts, [*starts[1:], len(edges)], strict=True)):
            for side, grid in enumerate(self._grids):
                if part > 0:  # Only the host's clock counted the wraps before this part.
                    grid.needs_proof = True
                placed[side].append(self._place(side, edges[start:stop][sides[start:stop] == side]))
        return [self._phase(join(parts)) for parts in placed]

    def flush(self) -> list[Samples]:
        return [self._phase(grid.flush()) for grid in self._grids]

    def cut(self, steps: int | None) -> None:
        for grid in self._grids:
            grid.cut()

    def reopen(self, opened: Opened) -> None:
        self._last_edge = NO_SAMPLES
        wraps_unseen = self._unwrapper is not None and opened.restarted
        if self.description.quantity == "period" or wraps_unseen:
            self.cut(None)
        for grid in self._grids:
            grid.needs_proof = True

    def _place(self, side: int, edges: Samples) -> Samples:
        if not len(edges):
            return NO_SAMPLES
        if self.description.quantity == "period":
            edges = edges.with_values(running_sum(edges.values, self._sums[side]))
            self._sums[side] = float(edges.values[-1, 0]), float(edges.values[-1, 1])
        edges.times[:, TIME] = edges.values[:, 0]
        backdate(edges.times, self._tau0[0], is_timed=True)
        return self._grids[side].place(edges)

    def _phase(self, edges: Samples) -> Samples:
        if not len(edges):
            return edges
        return edges.with_values(
            linear(edges.values, (-1.0, 0.0), edges.places[:, INDEX], self._tau0)
        )
