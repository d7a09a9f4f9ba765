"""What a driver says. The archive stores these messages, and a channel is a function of them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.exact import ExactArray, Number, exact_array
from counterd.stability.statistics import Weighting

Quantity = Literal[
    "timestamp",  # seconds on the instrument's timescale, one per edge
    "period",  # seconds since the same input's previous edge
    "phase",  # seconds, positive when the signal is ahead; a time interval as read
    "cycles",  # accumulated phase in cycles, carrier included
    "frequency",  # hertz
    "fractional",  # fractional frequency
]

_FRACTIONS = ("tau0", "gate", "wrap", "nominal_hz")


@dataclass(frozen=True)
class Description:
    """What the readings that follow are. Sent before the first of them, and again on a change."""

    quantity: Quantity
    tau0: Fraction | None
    """Seconds from one reading to the next. None has it measured, and needs `gate`."""
    gate: Fraction | None = None
    """Seconds that a frequency reading averages over. None means no dead time."""
    weighting: Weighting = "pi"
    wrap: Fraction | None = None
    """Readings repeat modulo this, in their own unit."""
    relative: bool = False
    """Cycles or hertz are already differences from the carrier."""
    nominal_hz: Fraction | None = None
    """The carrier, where the source knows it. A channel's own `nominal_hz` wins."""
    may_skip: bool = False
    """Readings carry no time and can be skipped unannounced, so arrival times are watched."""
    resumes: bool = False
    """The driver reports every loss itself, so opening it again is no break."""
    integrated: bool = False
    """The phase was summed from frequency readings, each times its gate."""

    @property
    def is_edges(self) -> bool:
        return self.quantity in ("timestamp", "period")

    @property
    def is_frequency(self) -> bool:
        return self.quantity in ("frequency", "fractional")

    @property
    def is_interval(self) -> bool:
        """A time interval, counted by its arrival. Unlike other phase, it has no origin to lose."""
        return self.quantity == "phase" and self.wrap is not None and self.may_skip

    @property
    def has_dead_time(self) -> bool:
        return self.gate is not None and self.gate != self.tau0

    @property
    def step_s(self) -> Fraction:
        """The time that one step of phase stands for: the gate, or else tau0."""
        step = self.gate or self.tau0
        if step is None:
            raise ValueError("a description needs tau0 or a gate")
        return step

    def to_json(self) -> dict[str, Any]:
        """The fields as plain values, with each fraction as text such as `1/10`."""
        return {
            name: str(value) if name in _FRACTIONS and value is not None else value
            for name, value in asdict(self).items()
        }

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Description":
        """The reverse of `to_json`."""
        exact = {name: Fraction(fields[name]) for name in _FRACTIONS if fields[name] is not None}
        return cls(**{**fields, **exact})

    def continues(self, earlier: "Description") -> bool:
        """Whether these readings and the earlier ones are one series, and so one curve."""
        return self == replace(
            earlier, may_skip=self.may_skip, resumes=self.resumes, wrap=self.wrap
        )


@dataclass(frozen=True)
class Readings:
    """Rows of readings in the order received, one column per input.

    NaN is a reading that was due and is unusable. Among timestamps and periods it only means
    that the row holds no edge of that input.
    """

    inputs: tuple[str, ...]
    values: ExactArray
    """Shape (rows, inputs, 2)."""
    time_s: NDArray[np.float64] | None = None
    """Each row's time on the instrument's scale, where it tells. Sets the grid position."""
    utc_s: NDArray[np.float64] | None = None
    """Unix time of each row; a label only. Left out, it is the time of arrival."""
    arrival_s: NDArray[np.float64] | None = None
    """Monotonic host time of each row. The service fills it in."""
    boot: str = ""
    """The host's boot, if `utc_s` is by the host's clock. The service fills it in."""

    def __len__(self) -> int:
        return len(self.values)

    @classmethod
    def of(
        cls,
        name: str,
        values: Iterable[Number | None],
        time_s: Sequence[float] | NDArray[np.float64] | None = None,
    ) -> "Readings":
        """Readings of a single input."""
        times = None if time_s is None else np.asarray(time_s, dtype=np.float64)
        return cls((name,), exact_array(values)[:, np.newaxis], times)

    def rows(self, start: int, stop: int | None = None) -> "Readings":
        """A slice of the rows."""
        time_s, utc_s, arrival_s = (
            None if column is None else column[start:stop]
            for column in (self.time_s, self.utc_s, self.arrival_s)
        )
        return Readings(self.inputs, self.values[start:stop], time_s, utc_s, arrival_s, self.boot)


@dataclass(frozen=True)
class Break:
    """The phase origin of every input is lost: a reset, or a loss of readings."""

    reason: str
    steps: int | None = None
    """Its length, where known: steps of tau0 from the last phase before it to the first after.

    Each frequency reading that is lost makes it one step longer.
    """


@dataclass(frozen=True)
class Opened:
    """The link was opened, so readings may have been lost. The service sends this."""

    restarted: bool = False
    """The daemon itself restarted: earlier arrival times are on another scale."""


@dataclass(frozen=True)
class Finished:
    """A recording has ended, so nothing need wait for a later reading. The service sends this."""


@dataclass(frozen=True)
class Identity:
    """What the instrument says it is."""

    text: str
    details: Mapping[str, str] = field(default_factory=dict)


class SamplePlace(NamedTuple):
    """A sample of a channel, and its time."""

    sample: int
    """Counted from the start of the run, missing samples included."""
    utc_s: float | None
    """None where the readings have no dates."""
    elapsed_s: float
    """From the run's first sample, without the breaks."""


@dataclass(frozen=True)
class Notice:
    """Something the user should hear about; it becomes an event and is counted by kind."""

    kind: str
    """A short fixed word such as `reference-lost`; never text from the instrument."""
    text: str
    count: int = 1
    place: SamplePlace | None = field(default=None, compare=False, kw_only=True)
    """Where in a channel's phase it happened. Drivers leave it out."""


@dataclass(frozen=True)
class Garbage:
    """Input that could not be read. It is counted, and logged at a limited rate."""

    reason: str
    sample: bytes = b""
    count: int = 1


@dataclass(frozen=True)
class Bookmark:
    """Where to go on after the messages before it, as JSON. Stored in one commit with them."""

    place: Mapping[str, Any]


Message = (
    Description | Readings | Break | Opened | Finished | Identity | Notice | Garbage | Bookmark
)
