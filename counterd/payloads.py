"""The shape and meaning of every JSON payload that counterd publishes.

The files in `schemas/` are made from these types and their docstrings by
`python -m scripts.write_schemas`. A release may add a field; it renames and removes none.
"""

from collections.abc import Callable
from typing import Annotated, Any, Final, Literal, NotRequired

# Before Python 3.12, pydantic cannot read the standard library's TypedDict.
from typing_extensions import TypedDict

SCHEMA: Final = 1

# A channel is silent after this long and this many missed samples. The seconds cover
# instruments that send their readings in batches, and links that are slow to deliver them.
_SILENT_AFTER_S = 10.0
_SILENT_AFTER_SAMPLES = 3


def is_silent(state: str, age_s: float | None, tau0: float | None) -> bool:
    """The summary's `silent`, from the summary's fields of these names."""
    if state != "live" or age_s is None:
        return False
    return age_s > _SILENT_AFTER_S + _SILENT_AFTER_SAMPLES * (tau0 or 0)


class _Rule:
    """JSON Schema keywords for a type, given without the cost of importing pydantic."""

    def __init__(self, **keywords: object) -> None:
        self._keywords = keywords

    def __get_pydantic_json_schema__(
        self, core_schema: object, handler: Callable[[object], dict[str, Any]]
    ) -> dict[str, Any]:
        return handler(core_schema) | self._keywords


Count = Annotated[int, _Rule(minimum=0)]
Magnitude = Annotated[float, _Rule(minimum=0)]
Share = Annotated[float, _Rule(minimum=0, maximum=1)]
Time = Annotated[
    str, _Rule(format="date-time", pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$")
]

# Higher layers own these lists of words. The script that writes the schemas fills them in.
StatisticWord = Annotated[str, _Rule(words="statistic")]
StreamingStatisticWord = Annotated[str, _Rule(words="streaming statistic")]
WeightingWord = Annotated[str, _Rule(words="weighting")]
QuantityWord = Annotated[str, _Rule(words="quantity")]

ChannelStateWord = Literal["waiting", "live", "rebuilding", "failed"]
InstrumentStateWord = Literal["connecting", "up", "silent", "down", "finished"]


class Envelope(TypedDict):
    """The fields with which a published message begins."""

    schema: Literal[1]
    """Rises only if a field changes its meaning or goes."""
    time: Time
    """When this was published."""


class PointPayload(TypedDict):
    """One tau of a curve. A field that does not apply is left out."""

    tau: Magnitude
    """Averaging time in seconds."""
    m: Count
    """Averaging factor."""
    dev: Magnitude | None
    """The deviation, in the curve's unit. Null for a negative variance."""
    n: Count
    """Terms used."""
    lo: NotRequired[Magnitude]
    """Lower confidence bound."""
    hi: NotRequired[Magnitude]
    """Upper confidence bound."""
    edf: NotRequired[Magnitude]
    """Equivalent degrees of freedom."""
    alpha: NotRequired[int]
    """The noise type: S_y(f) goes as f to this power."""
    alpha_source: NotRequired[Literal["identified", "assumed", "declared"]]
    """Whether alpha was found in the data, assumed for want of data, or set by the user."""
    raw: NotRequired[Magnitude]
    """The deviation before the dead-time correction."""
    bias: NotRequired[Magnitude]
    """The variance ratio that the correction divided out."""
    ambiguous: NotRequired[bool]
    """With dead time: phase noise would look the same as white FM."""
    stride: NotRequired[Count]
    """Samples from one term to the next, where terms were thinned."""
    bridged: NotRequired[Count]
    """Terms that cross a bridged break."""
    variance: NotRequired[float]
    """A three-cornered hat's result, with its sign."""
    negative: NotRequired[bool]
    """The hat's variance is negative."""


class StabilityPayload(Envelope):
    """One statistic against tau, over a whole run or a sliding window."""

    channel: str
    """The name of the channel, or of a hat's clock."""
    statistic: StatisticWord
    """Which deviation this is."""
    window: str
    """run, or the name of a sliding window."""
    label: str
    """What the curve is, for people."""
    tau0: Magnitude
    """Seconds from one sample to the next."""
    gate: Magnitude | None
    """Seconds that a reading averages over, where there is dead time."""
    period: Magnitude
    """Seconds from one reading to the next."""
    samples: Count
    """Readings used."""
    missing: Count
    """Readings that were lost or rejected."""
    breaks: Count
    """Times that the phase lost its origin."""
    weighting: WeightingWord
    """How the counter averages within one reading."""
    dead_time_ratio: Magnitude
    """Period divided by gate."""
    confidence: Annotated[float, _Rule(exclusiveMinimum=0, exclusiveMaximum=1)]
    """The probability that lo and hi enclose the true deviation."""
    drift_removed: bool
    """Linear frequency drift was taken out."""
    points: list[PointPayload]
    """By rising tau. A tau without terms is left out."""
    unit: NotRequired[Literal["s", "1"]]
    """Of dev, lo, hi and raw: seconds, or 1 for fractional frequency."""
    skipped_samples: NotRequired[Count]
    """Only on a curve that was added after its run began: the run's samples that it lacks."""


class WeightedMean(TypedDict):
    """A mean frequency under one weighting."""

    value: float
    """Fractional frequency."""
    uncertainty: Magnitude | None
    """Statistical, one sigma. Null where it is undefined."""


class MixedMean(WeightedMean):
    """The plain mean of overlapping Λ-weighted means."""

    crossover_s: Magnitude
    """The averaging time of each Λ-weighted mean."""


# `lambda` is a keyword, so it cannot be a field in a class statement.
_LambdaMean = TypedDict(
    "_LambdaMean",
    {"lambda": Annotated[WeightedMean, _Rule(description="With triangular weighting.")]},
)


class FrequencyEstimate(WeightedMean, _LambdaMean):
    """The run's mean frequency: the best estimate, and that of each weighting."""

    best: Literal["pi", "lambda", "omega", "mixed"]
    """The weighting that gave value and uncertainty."""
    floor: Magnitude | None
    """The lowest fitted ADEV, where the uncertainty is undefined."""
    note: str | None
    """What a reader should know about the uncertainty."""
    pi: WeightedMean
    """With uniform weighting."""
    omega: WeightedMean
    """With parabolic weighting: the least-squares slope of the phase."""
    mixed: MixedMean
    """The plain mean of overlapping Λ-weighted means."""


class DriftEstimate(TypedDict):
    """The run's linear frequency drift."""

    per_s: float
    """Fractional frequency per second."""
    per_day: float
    """Fractional frequency per day."""
    uncertainty_per_s: Magnitude | None
    """Statistical, one sigma."""
    uncertainty_per_day: Magnitude | None
    """Statistical, one sigma."""
    untimed_breaks: Count
    """Breaks of unknown length. It is 0, since with one the drift is withheld."""
    estimated_breaks: NotRequired[Count]
    """Breaks whose length is taken from the readings' dates."""


class NoiseLevels(TypedDict):
    """The fitted coefficients h of S_y(f) = Σ h f^alpha."""

    h2: Magnitude
    """White PM."""
    h1: Magnitude
    """Flicker PM."""
    h0: Magnitude
    """White FM."""
    hm1: Magnitude
    """Flicker FM."""
    hm2: Magnitude
    """Random-walk FM."""
    bandwidth_hz: Magnitude
    """The measurement bandwidth that h2 and h1 assume."""


class TimeErrorPrediction(TypedDict):
    """The time error to expect after one horizon."""

    horizon_s: Magnitude
    """How far ahead."""
    time_error_s: Magnitude | None
    """τ·ADEV(τ) at the horizon: the rms error of a clock left to run."""
    extrapolated: bool
    """The horizon lies beyond the taus that were measured."""


class Estimates(TypedDict):
    """The part of a summary that is worked out from the phase. Each is null until known."""

    frequency: FrequencyEstimate | None
    """The run's mean frequency."""
    drift: DriftEstimate | None
    """The run's linear frequency drift. Null too if a break's length is unknown."""
    drift_note: NotRequired[str | None]
    """Why the drift is withheld, or which of its times are estimates."""
    noise: NoiseLevels | None
    """The fitted coefficients h of S_y(f) = Σ h f^alpha."""
    prediction: list[TimeErrorPrediction] | None
    """The time error to expect after each of the channel's horizons."""
    span_s: Magnitude | None
    """From the first sample to the last."""


class ChannelReport(TypedDict):
    """The part of a summary that says what a channel measures and how it fares."""

    channel: str
    """The channel's name."""
    run: Count
    """The number of the present run."""
    state: ChannelStateWord
    """Before the first sample, measuring, replaying the archive, or stopped by a fault."""
    progress: Magnitude | None
    """Of a rebuild, from 0 to 1."""
    error: str | None
    """Why the channel failed."""
    input: str
    """The input that is measured."""
    minus: str | None
    """The input that is subtracted from it."""
    quantity: QuantityWord | None
    """What the instrument reads."""
    unit: str | None
    """Of the readings."""
    nominal_hz: Magnitude | None
    """The nominal frequency, as set or as found from the readings."""
    carrier_hz: Magnitude | None
    """The carrier that a beat measures."""
    tau0: Magnitude | None
    """Seconds from one sample to the next."""
    age_s: Magnitude | None
    """Of the last reading."""
    phase_s: float | None
    """The latest phase."""
    samples: Count
    """Readings used in this run."""
    missing: Count
    """Readings that were lost or rejected in this run."""
    breaks: Count
    """Times that the phase lost its origin in this run."""
    counters: dict[str, Count]
    """Counts of notices, by kind."""
    silent: NotRequired[bool]
    """The channel is live, but its readings have stopped."""
    backfill: NotRequired[Share | None]
    """From 0 to 1 while added statistics or windows are being computed from the archive."""


class SummaryPayload(Envelope, ChannelReport, Estimates):
    """A channel's state, mean frequency, drift and noise."""


class AlarmState(TypedDict):
    """One limit, and whether it is exceeded."""

    name: str
    """Unique within the channel."""
    kind: Literal["mask", "frequency", "stale"]
    """What is limited: a curve, the mean frequency or the age of the last reading."""
    active: bool
    """The alarm is raised."""
    since: Time | None
    """The last change."""
    detail: str | None
    """What raised it."""
    statistic: NotRequired[StreamingStatisticWord]
    """Of the curve that a mask limits."""
    window: NotRequired[str]
    """Of the curve that a mask limits."""
    mask: NotRequired[list[Annotated[list[Magnitude], _Rule(minItems=2, maxItems=2)]]]
    """[tau, limit] pairs."""


class ChannelAlarms(TypedDict):
    """A channel's limits."""

    channel: str
    """The channel's name."""
    active: bool
    """Any alarm is raised."""
    alarms: list[AlarmState]
    """One for each limit, raised or not."""


class AlarmsPayload(Envelope, ChannelAlarms):
    """A channel's limits, and which of them are exceeded."""


class SamplesPayload(Envelope):
    """A block of a channel's phase."""

    channel: str
    """The channel's name."""
    stream: str
    """Changes whenever the phase does not continue what was sent before."""
    tau0: Magnitude
    """Seconds from one sample to the next."""
    gate: Magnitude | None
    """Seconds that a reading averages over, where there is dead time."""
    weighting: WeightingWord
    """How the counter averages within one reading."""
    integrated: bool
    """The phase is a sum of frequency readings."""
    segment: Count
    """Rises at every break."""
    segment_utc_s: float | None
    """Unix time of the segment's start."""
    index: int
    """The grid position of the first sample."""
    phase_s: list[float | None]
    """Null is a missing sample."""
    phase_low_s: list[float | None]
    """Add to phase_s for the digits it cannot hold."""
    utc_s: NotRequired[float | None]
    """Unix time of the first sample."""
    era: NotRequired[Count]
    """Rises at every break whose exact length is unknown."""
    segment_step: NotRequired[Count]
    """The steps of tau0 from the era's start to the segment's."""
    boot: NotRequired[Count]
    """A number for the boot of the host whose clock dated it."""
    boot_utc_s: NotRequired[float]
    """Unix time of that boot. It changes when the clock is stepped."""


class InstrumentSource(TypedDict):
    """What an instrument reads, and how often."""

    quantity: QuantityWord
    """What each reading is."""
    tau0: Magnitude | None
    """Seconds from one reading to the next. Null where the period is measured."""
    gate: Magnitude | None
    """Seconds that a reading averages over, where there is dead time."""
    weighting: WeightingWord
    """How the counter averages within one reading."""


class InstrumentCounts(TypedDict):
    """Tallies since the instrument was started."""

    readings: Count
    """Readings received."""
    garbage: Count
    """Pieces of input that could not be read."""
    dropped: Count
    """Readings dropped because the analysis fell behind."""
    reconnects: Count
    """Times that the link was opened again."""
    breaks: Count
    """Losses of the phase origin that the driver reported."""


class InstrumentReport(TypedDict):
    """What an instrument is and how it fares."""

    instrument: str
    """The instrument's name."""
    driver: str
    """The driver's name."""
    simulated: bool
    """The readings come from a simulator."""
    state: InstrumentStateWord
    """Silent is connected but without readings; finished is the end of a recording."""
    since: Time
    """When this state began."""
    identity: str | None
    """As the instrument gives it: show it as plain text."""
    details: dict[str, str]
    """What else the driver knows of the instrument, as plain text."""
    last_error: str | None
    """The latest fault. It stays after the instrument has recovered."""
    source: InstrumentSource | None
    """What the instrument reads. Null until the driver has said."""
    counters: InstrumentCounts
    """Tallies since the instrument was started."""
    notices: dict[str, Count]
    """Counts of the driver's notices, by kind."""


class InstrumentPayload(Envelope, InstrumentReport):
    """An instrument's state, identity and tallies."""


class StorageState(TypedDict):
    """How the archive fares."""

    state: Literal["off", "ok", "failing"]
    """Off where no archive is configured."""
    error: str | None
    """Why the archive cannot be written."""
    bytes: Count
    """The size of the archive."""
    backlog_bytes: Count
    """Waiting to be written."""
    lost_readings: Count
    """Readings that could not be archived."""
    packing: NotRequired[Magnitude | None]
    """From 0 to 1 while earlier records are being packed, as after an upgrade from format 1."""


class FinishedRun(TypedDict):
    """A run that has ended, and whose curves only its checkpoint holds."""

    channel: str
    """The channel's name."""
    run: Count
    """The run's number."""
    samples: Count
    """Readings in its curves."""
    reason: str
    """What ended it."""


class DaemonReport(TypedDict):
    """What a running daemon says of itself."""

    online: bool
    """False once the daemon has stopped, or the broker has lost it."""
    name: str
    """The daemon's name."""
    version: str
    """Of counterd."""
    started: Time
    """When the daemon started."""
    interval_s: Magnitude
    """Seconds between publications."""
    channels: list[str]
    """The names of the channels, and of the clocks of hats."""
    instruments: list[str]
    """The names of the instruments."""
    storage: StorageState
    """How the archive fares."""
    dropped_messages: Count
    """Events and sample blocks that never reached the broker."""
    alarms: list[str]
    """Faults of the daemon. A channel's limits are in its own topic."""
    hats: NotRequired[list[str]]
    """The names among channels that are clocks of a hat: they have curves and no summary."""
    finished_runs: NotRequired[list[FinishedRun]]
    """Runs that have ended, and whose curves only their checkpoints hold."""
    clock: NotRequired[Literal["synchronised", "unverified"]]
    """Whether the kernel says that the host's clock, which dates the readings, is on UTC."""


class StatusPayload(Envelope, DaemonReport):
    """The daemon's name, channels, archive and faults."""


class OfflineStatusPayload(TypedDict):
    """The status of a daemon that has gone. It is also the last will, so it has no time."""

    schema: Literal[1]
    online: Literal[False]
    name: str


class EventPayload(Envelope):
    """Something that happened, or the sum of its repeats."""

    kind: str
    """A word to filter on. The manual lists counterd's; a lab's own driver may add others."""
    message: str
    """What happened, as plain text."""
    count: Count
    """Occurrences that this sums up."""
    instrument: NotRequired[str]
    """The instrument that it concerns."""
    channel: NotRequired[str]
    """The channel that it concerns."""
    sample: NotRequired[Count]
    """The sample that it concerns, counted from the run's start with the missing ones."""
    sample_time: NotRequired[Time]
    """When that sample was taken."""


class TraceView(TypedDict):
    """Phase and frequency over one span, in bins. Each list has one entry a bin."""

    name: Literal["recent", "day", "run"]
    """The span."""
    step_s: Magnitude
    """The width of a bin."""
    age_s: list[Magnitude]
    """The middle of each bin, before the newest sample."""
    phase_age_s: list[Magnitude | None]
    """The mean age of the samples in each bin."""
    phase_min: list[float | None]
    """The least phase in each bin, in seconds."""
    phase_mean: list[float | None]
    """The mean phase in each bin, in seconds."""
    phase_max: list[float | None]
    """The greatest phase in each bin, in seconds."""
    frequency_min: list[float | None]
    """The least fractional frequency in each bin."""
    frequency_mean: list[float | None]
    """The mean fractional frequency in each bin."""
    frequency_max: list[float | None]
    """The greatest fractional frequency in each bin."""
    missing: list[Count]
    """Missing samples in each bin."""
    breaks: list[Count]
    """Breaks in each bin."""


class TracePayload(TypedDict):
    """A channel's phase and frequency against time, for plotting."""

    tau0: Magnitude
    """Seconds from one sample to the next."""
    gate: Magnitude | None
    """Seconds that a reading averages over, where there is dead time."""
    frequency_offset: float
    """Taken out of the phase, and included in the frequency."""
    views: list[TraceView]
    """Shortest first."""


class PastCurve(TypedDict):
    """A sliding window's curve as it once was."""

    age_s: Magnitude
    """Since the window's end."""
    points: list[PointPayload]
    """By rising tau."""


class HistoryPayload(TypedDict):
    """How a sliding window's curve has changed."""

    curves: list[PastCurve]
    """Oldest first."""
