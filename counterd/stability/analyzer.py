"""The library's front door: phase or frequency in, curves with error bars out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import zip_longest
from typing import Any, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from counterd.errors import InputError
from counterd.stability import options as check
from counterd.stability.curves import RUN, Curve, Payload
from counterd.stability.drift import read_drift, squares_without_drift
from counterd.stability.intake import BLOCK, FrequencyIntake, Intake, checked_samples
from counterd.stability.options import LARGEST, Options, Summing
from counterd.stability.points import Snapshot
from counterd.stability.statistics import (
    BATCH_STATISTICS,
    DEFAULT_CONFIDENCE,
    DEFAULT_STATISTICS,
    BatchStatistic,
    Noise,
    Weighting,
)
from counterd.stability.streaming.factors import wanted_factors
from counterd.stability.summary.frequency import Variances, summarise
from counterd.stability.sums import OADEV, ROW, Sums
from counterd.stability.whole_record.points import batch_payload
from counterd.state import MALFORMED, State, StateError, Upgrades, pack, unpack, upgraded


def _with_estimated_breaks(state: State) -> State:
    means = state["intake"]["means"]
    closed = means["closed"] | {"estimated_breaks": 0}
    means = means | {"closed": closed, "after_inexact_break": False}
    return state | {"intake": state["intake"] | {"means": means}}


_STATE_VERSION = 2
_UPGRADES: Upgrades = {1: _with_estimated_breaks}


class Adjustments(TypedDict, total=False):
    """The arguments of an `Analyzer` that can change while its sums stay."""

    statistics: Iterable[str]
    taus: str | Iterable[float]
    noise: Noise | None
    confidence: float
    bridge_s: float
    remove_drift: bool
    bandwidth_hz: float | None
    channel: str


class Analyzer:
    """Stability curves of one stream, in bounded memory. It is not thread-safe.

    `to_bytes` saves it for any later version of counterd. A pickle lasts only within one version.

    tau0: seconds from one sample to the next.
    taus: "octave", "decade" or seconds, each a multiple of tau0 (of the gate, if there is one).
    gate: for frequency readings with dead time. tau0 is then the period, phase is the sum of
        readings times the gate, and points sit at m·gate.
    weighting: how the instrument averaged within a reading.
    noise: declares the noise type at every tau, instead of identifying it.
    bridge_s: long taus may cross breaks up to this long.
    remove_drift: take one linear frequency drift out of the curves that can say `drift_removed`.
    bandwidth_hz: the measurement bandwidth, if it is not half the sampling rate.
    windows: sliding windows, as name -> seconds.
    frequency_offset: an offset already taken off the input. MTIE, TIE rms and means give it back.
    integrated: the phase is summed frequency, so a segment's first sample is no reading.
    full_overlap: never thin long taus, whatever memory it takes.
    channel: the name in payloads.
    """

    def __init__(
        self,
        tau0: float,
        statistics: Iterable[str] = DEFAULT_STATISTICS,
        taus: str | Iterable[float] = "octave",
        *,
        gate: float | None = None,
        weighting: Weighting = "pi",
        noise: Noise | None = None,
        confidence: float = DEFAULT_CONFIDENCE,
        bridge_s: float = 0.0,
        remove_drift: bool = False,
        bandwidth_hz: float | None = None,
        windows: Mapping[str, float] | None = None,
        frequency_offset: float = 0.0,
        integrated: bool = False,
        full_overlap: bool = False,
        channel: str = "",
    ) -> None:
        tau0 = check.positive("tau0", tau0)
        gate = None if gate is None else check.positive("gate", gate)
        self._options = options = Options(
            tau0=tau0,
            gate=gate,
            statistics=check.check_statistics(statistics),
            factors=_factors(taus, tau0, gate),
            weighting=weighting,
            noise=noise,
            confidence=confidence,
            remove_drift=bool(remove_drift),
            bandwidth_hz=bandwidth_hz,
            channel=channel,
        )
        summing = Summing(
            step_s=options.step_s,
            factors=options.factors,
            statistics=list(options.statistics),
            windows=check.check_windows(windows or {}, tau0),
            bridge_steps=check.check_bridge(bridge_s, tau0),
            integrated=bool(integrated),
            full_overlap=bool(full_overlap),
        )
        self._intake = Intake(summing, check.finite("frequency_offset", frequency_offset))
        self._quantity: str | None = None

    def to_bytes(self) -> bytes:
        """Everything that it knows, as plain data which every later version can load."""
        return pack({"analyzer": self.state()})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The analyzer that `to_bytes` saved. It goes on where that one stood."""
        try:
            return cls.from_state(unpack(data)["analyzer"])
        except StateError as error:
            raise InputError(f"the saved analyzer does not load: {error}") from error
        except MALFORMED as error:
            raise InputError(f"these bytes are no saved analyzer ({error!r})") from error

    def state(self) -> State:
        """The same as a tree of values and arrays, for a larger saved state to hold."""
        return {
            "version": _STATE_VERSION,
            "options": asdict(self._options),
            "quantity": self._quantity,
            "intake": self._intake.state(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        """The analyzer that `state` described."""
        state = upgraded(state, _STATE_VERSION, _UPGRADES, "analyzer")
        analyzer = cls.__new__(cls)
        options = state["options"]
        analyzer._options = Options(**options | {"statistics": tuple(options["statistics"])})
        analyzer._quantity = state["quantity"]
        intake = FrequencyIntake if analyzer._quantity == "frequency" else Intake
        analyzer._intake = intake.from_state(state["intake"])
        return analyzer

    def keeps(self, statistic: str, window: str = RUN) -> bool:
        """Whether the sums of this curve are kept. OADEV, MDEV, TDEV and OHDEV always are."""
        return ROW.get(statistic) in self._intake.accumulator.rows and window in self._windows

    def adjust(self, **changes: Unpack[Adjustments]) -> None:
        """Change arguments without touching the sums. If one is refused, none changes.

        `statistics` and `taus` choose among those whose sums are kept. `bridge_s` applies to
        later breaks. The others apply to the whole run, as if given from the start.
        """
        options, intake = self._options, self._intake
        if unknown := changes.keys() - Adjustments.__annotations__.keys():
            raise InputError(f"{min(unknown)} cannot be adjusted; make a new Analyzer")
        statistics = check.check_statistics(changes.get("statistics", options.statistics))
        if lacking := [name for name in statistics if not self.keeps(name)]:
            raise InputError(f"the sums of {lacking[0]} were not kept; make a new Analyzer")
        factors = options.factors
        if "taus" in changes:
            factors = _factors(changes["taus"], options.tau0, options.gate)
            if not intake.accumulator.keeps(wanted_factors(factors)):
                raise InputError(
                    "the sums at some of these taus were not kept; make a new Analyzer"
                )
        bridge_steps = intake.summing.bridge_steps
        if "bridge_s" in changes:
            bridge_steps = check.check_bridge(changes["bridge_s"], options.tau0)
        self._options = replace(
            options,
            statistics=statistics,
            factors=factors,
            noise=changes.get("noise", options.noise),
            confidence=changes.get("confidence", options.confidence),
            remove_drift=bool(changes.get("remove_drift", options.remove_drift)),
            bandwidth_hz=changes.get("bandwidth_hz", options.bandwidth_hz),
            channel=changes.get("channel", options.channel),
        )
        intake.set_bridge(bridge_steps)

    def keeps_taus(self, taus: str | Iterable[float]) -> bool:
        """Whether the sums are kept at all of these taus. A list keeps the octaves as well."""
        factors = _factors(taus, self._options.tau0, self._options.gate)
        return self._intake.accumulator.keeps(wanted_factors(factors))

    def end(self) -> None:
        """End the run. Its curves and summary stay; its samples and sliding windows go.

        The saved form then takes kilobytes rather than megabytes.
        """
        self._intake.end()

    @property
    def tau0(self) -> float:
        """Seconds from one sample to the next."""
        return self._options.tau0

    @property
    def statistics(self) -> tuple[str, ...]:
        return self._options.statistics

    @property
    def samples(self) -> int:
        """Readings used."""
        self._intake.flush()
        return self._intake.accumulator.samples

    @property
    def missing(self) -> int:
        """Samples that were due and did not come."""
        self._intake.flush()
        return self._intake.accumulator.missing

    @property
    def breaks(self) -> int:
        self._intake.flush()
        return self._intake.accumulator.breaks

    @property
    def untimed_breaks(self) -> int:
        """Those of unknown length, for which the drift is withheld."""
        self._intake.flush()
        return self._intake.tracker.pooled().untimed_breaks

    def add_phase(self, x: ArrayLike) -> None:
        """Add phase in seconds, one value or an array. NaN is a missing sample."""
        self._add("phase", x)

    def add_frequency(self, y: ArrayLike) -> None:
        """Add fractional frequency, one value or an array. NaN is a lost reading, so a break."""
        self._add("frequency", y)

    def _add(self, quantity: str, values: ArrayLike) -> None:
        if isinstance(values, float) and quantity == self._quantity and not abs(values) >= LARGEST:
            waiting = self._intake.waiting
            waiting.append(values)
            if len(waiting) >= BLOCK:
                self._intake.flush()
            return
        samples = checked_samples(quantity, values)
        if not len(samples):
            return
        if self._quantity is None:
            self._quantity = quantity
            if quantity == "frequency":
                self._intake = self._intake.for_frequency()
        elif quantity != self._quantity:
            raise InputError(f"this Analyzer was given {self._quantity}; it cannot take {quantity}")
        self._intake.add(samples)

    def add_missing(self, count: int) -> None:
        """The same as `count` NaNs, at a cost that does not grow with it."""
        self._intake.add_missing(check.whole("count", count, 0))

    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        """Lose the phase origin: no term crosses this point, unless `bridge_s` lets it.

        steps: the break's length where known, in steps of tau0 from the last phase sample before
        it to the first after. Each frequency reading that is lost makes it one step longer.
        Breaks with no sample between them are one, and their lengths add up. With 0 no time
        is lost, and nothing is bridged. Left out, the summary can give no drift.
        exact: false for an estimate, which serves the drift and the windows but is never bridged.
        """
        self._intake.add_break(None if steps is None else check.whole("steps", steps, 0), exact)

    def retime_break(self, old_steps: int | None, steps: int | None, is_latest: bool) -> None:
        """Correct a length that was estimated or unknown. It changes no curve, only the drift.

        Unless the break is the latest, the drift is withheld from then on.
        """
        self._intake.flush()
        self._intake.tracker.retime_break(old_steps, steps, is_latest)

    def set_period(self, seconds: float) -> None:
        """Refine a measured period. One below the gate counts as no dead time."""
        if self._options.gate is None:
            raise InputError("only an Analyzer with a gate has a period that can be refined")
        self._options.tau0 = max(check.positive("the period", seconds), self._options.gate)

    def curve(self, statistic: str, window: str = RUN) -> Curve:
        """One of this analyzer's statistics, over the run or a window."""
        self._check_request(statistic, window)
        return Curve.from_payload(self._snapshot(window).payload(statistic, ""))

    def payloads(
        self, time: str, curves: Iterable[tuple[str, str]] | None = None
    ) -> Iterator[tuple[str, str, Payload]]:
        """Statistic, window and message for each curve, without building `Curve` objects.

        curves: pairs of statistic and window. Left out, all of them.
        """
        if curves is None:
            curves = [(name, window) for window in self._windows for name in self.statistics]
        else:
            curves = list(curves)
            for statistic, window in curves:
                self._check_request(statistic, window)
        snapshots = {window: self._snapshot(window) for window in {each for _, each in curves}}
        for statistic, window in curves:
            yield statistic, window, snapshots[window].payload(statistic, time)

    def history(self, statistic: str, window: str) -> list[tuple[float, Curve]]:
        """A window's past curves, oldest first, each with the seconds since its end."""
        self._check_request(statistic, window)
        if window == RUN:
            raise InputError("only a sliding window has a history, not the whole run")
        self._intake.flush()
        past = []
        for steps, sums in self._intake.accumulator.history(window):
            payload = self._read(sums, window).payload(statistic, "")
            past.append((steps * self.tau0, Curve.from_payload(payload)))
        return past

    def summary(self, horizons_s: Sequence[float] = ()) -> dict[str, Any]:
        """Mean frequency, drift, noise levels and predicted time error, ready for JSON."""
        options, sums = self._options, self._sums(RUN)
        horizons_s = [check.positive("a horizon", horizon) for horizon in horizons_s]
        drift_free = None
        if horizons_s and options.remove_drift:
            squares = sums.squares.copy()
            squares[OADEV] = squares_without_drift(sums, OADEV, read_drift(sums)[0])
            drift_free = _variances(replace(sums, squares=squares), "oadev", options.step_s)
        estimates = summarise(
            self._intake.tracker,
            options.tau0,
            avar=_variances(sums, "oadev", options.step_s),
            mvar=_variances(sums, "mdev", options.step_s),
            hvar=_variances(sums, "ohdev", options.step_s),
            drift_free_avar=drift_free,
            gate=options.gate,
            weighting=options.weighting,
            noise=options.noise,
            bandwidth_hz=options.bandwidth_hz,
            frequency_offset=self._intake.frequency_offset,
            horizons_s=horizons_s,
        )
        return dict(estimates)

    def batch_curve(
        self,
        statistic: BatchStatistic,
        phase: ArrayLike,
        breaks: Sequence[int] = (),
        break_steps: Sequence[int | None] = (),
    ) -> Curve:
        """A statistic that needs the whole record, with this analyzer's settings and noise types.

        phase: the record that was added. breaks: the indexes at which new segments start.
        break_steps: the length of each, as for `add_break`. Only `nsample` with `remove_drift`
        needs them, and it has no points if one is unknown.
        """
        check.choice("batch statistic", statistic, BATCH_STATISTICS)
        record = checked_samples("phase", phase)
        lengths = dict(zip_longest(breaks, break_steps[: len(breaks)]))
        snapshot, pooled = self._snapshot(RUN), self._intake.tracker.pooled()
        return Curve.from_payload(batch_payload(snapshot, statistic, record, lengths, pooled))

    @property
    def _windows(self) -> tuple[str, ...]:
        return (RUN, *self._intake.summing.windows)

    def _check_request(self, statistic: str, window: str) -> None:
        if statistic in BATCH_STATISTICS:
            raise InputError(f"{statistic} needs the whole record: use batch_curve")
        if statistic not in self._options.statistics:
            kept = ", ".join(self._options.statistics) or "none"
            raise InputError(f"statistic {check.shown(statistic)} is not among those kept: {kept}")
        check.choice("window", window, self._windows)

    def _sums(self, window: str) -> Sums:
        self._intake.flush()
        return self._intake.accumulator.sums(None if window == RUN else window)

    def _snapshot(self, window: str) -> Snapshot:
        return self._read(self._sums(window), window)

    def _read(self, sums: Sums, window: str) -> Snapshot:
        factors = self._options.factors
        if factors != self._intake.summing.factors:
            sums = replace(sums, requested=np.isin(sums.m, list(wanted_factors(factors))))
        return Snapshot(sums, self._options, window)


def _factors(taus: str | Iterable[float], tau0: float, gate: float | None) -> str | list[int]:
    return check.check_taus(taus, gate or tau0, "the gate" if gate else "tau0")


def _variances(sums: Sums, statistic: str, step_s: float) -> Variances:
    """A curve as summed, for the fit of noise levels."""
    row = ROW[statistic]
    return Variances(sums.m, sums.variance(statistic, step_s), sums.n[row], sums.stride[row])
