"""The one interface of everything that takes a channel's phase."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.dating import Retiming
from counterd.conditioning.messages import Break
from counterd.conditioning.phase import Missing, break_length
from counterd.config.channel import ChannelSettings
from counterd.stability.statistics import Weighting
from counterd.state import State, Upgrades


@dataclass(frozen=True)
class PhaseGrid:
    """What a channel's phase is. It is known once the first sample has come out."""

    channel: str
    tau0: float
    """Seconds from one sample to the next. With dead time, the period as it was first known."""
    gate: float | None = None
    """Seconds that a reading averages over, where there is dead time."""
    weighting: Weighting = "pi"
    frequency_offset: float = 0.0
    """The fractional frequency that conditioning took off the phase."""
    integrated: bool = False
    """The phase is summed frequency, so a segment's first sample is no reading."""
    full_overlap: bool = False
    """The record is known to end, so memory may grow with it."""

    @property
    def step_s(self) -> float:
        """The time that one step of phase stands for."""
        return self.gate or self.tau0


class Consumer(ABC):
    """Takes phase, holes and breaks, gives payloads, and saves and restores its own state.

    To add one to every live channel, list it in `channel_state.CONSUMERS`. A checkpoint keeps each
    consumer's state apart, so a new one starts afresh and the others go on.
    """

    name: ClassVar[str]
    """Its key in a checkpoint, which must never change."""
    version: ClassVar[int] = 1
    """Of its state. Raise it when that changes, and add a step to `upgrades`."""
    upgrades: ClassVar[Upgrades] = {}
    sees_outliers: ClassVar[bool] = False
    """It takes the phase as it was before any rejection."""
    is_essential: ClassVar[bool] = False
    """Without its state a checkpoint is of no use. Any other consumer would just start afresh."""

    @classmethod
    @abstractmethod
    def start(cls, grid: PhaseGrid, settings: ChannelSettings) -> Self:
        """One that has had no phase yet."""

    @abstractmethod
    def add_phase(self, x: NDArray[np.float64]) -> None:
        """Take consecutive samples in seconds. NaN is a missing one."""

    @abstractmethod
    def add_missing(self, count: int) -> None:
        """The same as `count` NaNs, at a cost that does not grow with it."""

    @abstractmethod
    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        """Lose the phase origin.

        steps: the break's length where known, in steps of tau0 from the last sample before it to
        the first after. Breaks with no sample between them are one, and their lengths add up.
        exact: false where the steps are an estimate.
        """

    @abstractmethod
    def state(self) -> State:
        """All that has come of the phase, as plain data."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Take up a state, just after `start`. `configure` follows."""

    def configure(self, settings: ChannelSettings) -> None:  # noqa: B027
        """Follow settings under which the phase so far would have been the same."""

    def set_period(self, seconds: float) -> None:  # noqa: B027
        """Take a better figure for the time between readings with dead time."""

    def retime(self, retiming: Retiming) -> None:  # noqa: B027
        """Take a better figure for the length of an earlier break."""

    def end(self) -> None:  # noqa: B027
        """The run is over: let go of whatever only more phase would need."""

    def payloads(self, time: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
        """The topics that it publishes, each with its present message."""
        return iter(())

    @classmethod
    def topics(cls, channel: str, settings: ChannelSettings) -> set[str]:
        """Every topic that `payloads` can give under these settings."""
        return set()


def deliver(item: NDArray[np.float64] | Missing | Break, consumers: Iterable[Consumer]) -> None:
    """Give phase, a hole or a break to each consumer."""
    for consumer in consumers:
        if isinstance(item, Missing):
            consumer.add_missing(item.count)
        elif isinstance(item, Break):
            consumer.add_break(*break_length(item))
        else:
            consumer.add_phase(item)
