"""The consumer that keeps the whole phase record, for the statistics that need it."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from counterd.analysis.consumer import Consumer, PhaseGrid
from counterd.config.channel import ChannelSettings
from counterd.errors import InputError
from counterd.state import State

MAX_SAMPLES = 200_000_000  # 1.6 GB for each copy of the phase.


def check_length(samples: int, subject: str) -> None:
    """Refuse a record that is too long: full overlap keeps the whole record in memory."""
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{subject} more than the limit of {MAX_SAMPLES:,} samples; analyse it in parts, "
            "or run it through the replay driver"
        )


class PhaseRecord(Consumer):
    """The whole phase in memory, exactly as the curves are given it."""

    name = "record"

    def __init__(self) -> None:
        self._parts: list[NDArray[np.float64]] = [np.empty(0)]
        self._breaks: dict[int, int | None] = {}
        self._length = 0

    @classmethod
    def start(cls, grid: PhaseGrid, settings: ChannelSettings) -> Self:
        return cls()

    def state(self) -> State:
        phase, breaks, steps = self.whole()
        return {"phase_s": phase, "breaks": breaks, "break_steps": steps}

    def restore(self, state: State) -> None:
        self.add_phase(state["phase_s"])
        self._breaks = dict(zip(state["breaks"], state["break_steps"], strict=True))

    def add_phase(self, x: NDArray[np.float64]) -> None:
        self._parts.append(x)
        self._length += len(x)

    def add_missing(self, count: int) -> None:
        check_length(self._length + count, "with its holes, the whole record has")
        self.add_phase(np.full(count, np.nan))

    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        earlier = self._breaks.get(self._length, 0)
        self._breaks[self._length] = None if steps is None or earlier is None else earlier + steps

    def whole(self) -> tuple[NDArray[np.float64], list[int], list[int | None]]:
        """The phase, the indexes at which new segments start, and the steps that lead to each."""
        return np.concatenate(self._parts), list(self._breaks), list(self._breaks.values())
