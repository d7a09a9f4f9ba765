"""Puts the state of instruments and channels on the board, as the payloads of their topics."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from counterd import __version__, topics
from counterd.analysis.channel_state import CONSUMERS, PlacedPhase
from counterd.analysis.curves import Curves
from counterd.analysis.recent_frequency import RecentFrequency
from counterd.archive.writer import Archive
from counterd.conditioning.samples import OWN_CLOCK
from counterd.config.model import Config
from counterd.errors import InputError
from counterd.host_time import HostTime
from counterd.outputs.board import Board, encode
from counterd.outputs.mqtt.output import Outbox
from counterd.payloads import (
    SCHEMA,
    ChannelAlarms,
    ChannelReport,
    DaemonReport,
    Estimates,
    SamplesPayload,
    StorageState,
    is_silent,
)
from counterd.service.channel import Channel
from counterd.service.events import Events
from counterd.service.hat import Hat
from counterd.service.instrument import Instrument
from counterd.service.recovery import finished_text
from counterd.times import HOST_CLOCK, Clock, iso_utc

_SAMPLES_PER_MESSAGE = 20_000  # Under 1 MB of JSON.
_FINISHED_RUNS_SHOWN = 8  # Of each channel, the newest. `counterd runs` lists them all.
_NOTABLE_STEP_S = 0.1
_NO_ESTIMATES = Estimates(
    frequency=None, drift=None, drift_note=None, noise=None, prediction=None, span_s=None
)
_READING_UNITS = {"cycles": "cycles", "frequency": "Hz", "fractional": "1"}


def result_topics(config: Config) -> dict[str, set[str]]:
    """By channel or hat's clock: the topics of the results that it can have."""
    results = {
        name: {topic for kind in CONSUMERS for topic in kind.topics(name, settings)}
        for name, settings in config.channels.items()
    }
    for hat in config.hats.values():
        first_pair = config.channels[hat.channels[0]]
        results |= {clock: Curves.topics(clock, first_pair) for clock in hat.clocks}
    return results


def expected_topics(config: Config) -> set[str]:
    """Every retained topic that this configuration can have."""
    return {topics.STATUS}.union(
        map(topics.instrument, config.instruments),
        map(topics.summary, config.channels),
        map(topics.alarms, config.channels),
        *result_topics(config).values(),
    )


class Publisher:
    """Reads the channels once in each interval, judges their alarms, and fills the board."""

    def __init__(
        self,
        board: Board,
        outbox: Outbox,
        events: Events,
        archive: Archive | None,
        clock: Clock = HOST_CLOCK,
    ) -> None:
        self._board = board
        self._outbox = outbox
        self._events = events
        self._archive = archive
        self._clock = clock
        self._host_time = HostTime(clock)
        self._setting = self._host_time.now().setting
        self._started = self._now = iso_utc(clock.utc_s())
        self._topics: set[str] = set()
        self._result_topics: dict[str, set[str]] = {}
        self._last_sent: dict[str, Mapping[str, Any]] = {}
        self._estimates: dict[str, Mapping[str, Any]] = {}
        self._rebuilding: set[str] = set()
        self._was_rebuilding: set[str] = set()
        self._hat_errors: dict[str, str] = {}
        self._storage_error: str | None = None
        self._storage_warnings: list[str] = []
        self._packed_tenths: int | None = None

    def configure(self, config: Config) -> None:
        """Clear the topics that are no longer wanted, and publish all the others anew."""
        wanted = expected_topics(config)
        for topic in self._topics - wanted:
            self._board.remove(topic)
            self._board.clear_leftover(topic)
        self._topics, self._result_topics = wanted, result_topics(config)
        self._last_sent.clear()
        self._estimates.clear()

    def is_expected(self, topic: str) -> bool:
        """Whether a topic that is not on the board will be: a curve that is being rebuilt."""
        return topic in self._topics and topics.parse(topic).name in self._rebuilding

    def publish(
        self,
        config: Config,
        instruments: Iterable[Instrument],
        channels: Mapping[str, Channel],
        hats: Iterable[Hat],
        record: int,
    ) -> None:
        """Publish one round. `record` is the newest that the live channels have seen."""
        self._now = iso_utc(self._clock.utc_s())
        self._report_clock()
        self._was_rebuilding = self._rebuilding
        self._rebuilding = {name for name, each in channels.items() if each.state == "rebuilding"}
        changed = {name for name, each in channels.items() if each.changed}
        changed |= channels.keys() - self._estimates.keys()
        for name, channel in channels.items():
            channel.changed = False
            try:
                self._publish_channel(channel, name in changed, record)
            except Exception as error:
                channel.fail(error)
        for hat in hats:
            if hat.changed or changed.intersection(hat.settings.channels):
                hat.changed = False
                self._publish_hat(hat)
        for instrument in instruments:
            self._put_if_new(topics.instrument(instrument.name), instrument.payload())
        self._put(topics.STATUS, self._status(config, channels))
        self._board.announce()

    def send_samples(self, channel: Channel, placed: PlacedPhase) -> None:
        """Queue a channel's new phase for its `samples` topic."""
        pipeline = channel.analysis.pipeline
        grid, tau0 = pipeline.grid, pipeline.conditioner.tau0
        assert grid is not None and tau0 is not None  # Both are known from the first phase on.
        for start in range(0, len(placed.phase.x), _SAMPLES_PER_MESSAGE):
            exact = placed.phase.exact[start : start + _SAMPLES_PER_MESSAGE]
            high, low = np.ascontiguousarray(exact.T)
            payload = SamplesPayload(
                schema=SCHEMA,
                time=iso_utc(self._clock.utc_s()),
                channel=channel.name,
                stream=channel.stream,
                tau0=tau0,
                gate=grid.gate,
                weighting=grid.weighting,
                integrated=grid.integrated,
                segment=placed.segment,
                segment_utc_s=placed.segment_utc_s,
                index=placed.index + start,
                phase_s=high,
                phase_low_s=low,
                utc_s=placed.phase.utc_s.item(start),
                era=placed.era,
                segment_step=placed.segment_step,
            )
            if (clock := placed.phase.clock).number > OWN_CLOCK:
                payload["boot"], payload["boot_utc_s"] = int(clock.number), clock.setting_s
            self._outbox.put(topics.samples(channel.name), encode(payload))

    def _put(self, topic: str, payload: Mapping[str, Any]) -> None:
        self._board.put(topic, encode({"schema": SCHEMA, "time": self._now, **payload}))

    def _put_if_new(self, topic: str, payload: Mapping[str, Any]) -> None:
        if self._last_sent.get(topic) != payload:
            self._last_sent[topic] = payload
            self._put(topic, payload)

    def _put_results(self, name: str, results: Mapping[str, Mapping[str, Any]]) -> None:
        """Publish these results of a channel or clock, and take its others away."""
        for topic, payload in results.items():
            self._board.put(topic, encode(payload))
        for topic in self._result_topics[name] - results.keys():
            self._board.remove(topic)
            if name in self._was_rebuilding:
                self._board.clear_leftover(topic)

    def _publish_channel(self, channel: Channel, has_changed: bool, record: int) -> None:
        name, analysis = channel.name, channel.analysis
        curves = analysis.curves if channel.state == "live" and has_changed else None
        if curves is not None:
            self._put_results(name, self._results(channel))
            self._estimates[name] = curves.analyzer.summary(channel.settings.horizons)
        elif has_changed:
            self._estimates[name] = _NO_ESTIMATES
            if channel.state != "rebuilding":  # No curve of another run may pass for this one's.
                self._put_results(name, {})
        self._judge_alarms(channel, curves)
        summary = {**_report(channel, record), **self._estimates[name]}
        if summary["drift"] and summary["drift_note"] and channel.spans_unverified_boot(record):
            summary["drift_note"] += ", and the host's clock is unverified"
        self._put(topics.summary(name), summary)
        states = [alarm.payload() for alarm in analysis.alarms.all]
        is_raised = any(state["active"] for state in states)
        alarms = ChannelAlarms(channel=name, active=is_raised, alarms=states)
        self._put_if_new(topics.alarms(name), alarms)

    def _results(self, channel: Channel) -> dict[str, Mapping[str, Any]]:
        withheld = {topics.stability(channel.name, *name) for name in channel.withheld_curves}
        return {
            topic: payload
            for consumer in channel.analysis.pipeline.consumers
            for topic, payload in consumer.payloads(self._now)
            if topic not in withheld
        }

    def _judge_alarms(self, channel: Channel, new_curves: Curves | None) -> None:
        analysis = channel.analysis
        recent = None if new_curves is None else analysis.pipeline.consumer(RecentFrequency)
        silence_s = None if channel.state == "rebuilding" else channel.silence_s
        for alarm in analysis.alarms.judge(new_curves, recent, silence_s, self._now):
            if alarm.active:
                self._events.add(
                    "alarm", f"alarm {alarm.name}: {alarm.detail}", channel=channel.name
                )
            else:
                self._events.add(
                    "alarm-cleared", f"alarm {alarm.name}: cleared", channel=channel.name
                )

    def _report_clock(self) -> None:
        earlier, self._setting = self._setting, self._host_time.now().setting
        if abs(step_s := self._setting.step_from_s(earlier)) >= _NOTABLE_STEP_S:
            text = f"the host's clock was stepped by {step_s:+.3f} s; earlier readings are re-dated"
            self._events.add("clock-step", text)

    def _publish_hat(self, hat: Hat) -> None:
        name = hat.name
        try:
            curves = hat.curves()
            self._hat_errors.pop(name, None)
        except InputError as error:
            curves = []
            if self._hat_errors.get(name) != str(error):
                self._hat_errors[name] = str(error)
                self._events.add("hat-failed", f"hat {name}: {error}")
        for clock in hat.settings.clocks:
            results = {
                topics.stability(clock, curve.statistic, curve.window): curve.payload(self._now)
                for curve in curves
                if curve.channel == clock
            }
            self._put_results(clock, results)

    def _status(self, config: Config, channels: Mapping[str, Channel]) -> DaemonReport:
        storage = self._storage_state()
        alarms = self._storage_alarms(storage["error"])
        self._report_packing(storage.get("packing"))
        finished_runs = []
        for name, channel in channels.items():
            if channel.error:
                alarms.append(f"{name}: {channel.error}")
            for finished in channel.finished_runs()[-_FINISHED_RUNS_SHOWN:]:
                finished_runs.append(finished)
                if finished["run"] in channel.newly_finished:
                    alarms.append(f"{name}: {finished_text(name, finished['run'])}")
        clocks = [name for hat in config.hats.values() for name in hat.clocks]
        return DaemonReport(
            online=True,
            name=config.name,
            version=__version__,
            started=self._started,
            interval_s=config.mqtt.interval_s,
            channels=[*channels, *clocks],
            instruments=list(config.instruments),
            storage=storage,
            dropped_messages=self._outbox.dropped,
            alarms=alarms,
            hats=clocks,
            finished_runs=finished_runs,
            clock="synchronised" if self._setting.is_synchronised else "unverified",
        )

    def _storage_state(self) -> StorageState:
        if (archive := self._archive) is None:
            return StorageState(state="off", error=None, bytes=0, backlog_bytes=0, lost_readings=0)
        error = archive.error
        return StorageState(
            state="ok" if error is None else "failing",
            error=error,
            bytes=archive.size,
            backlog_bytes=archive.backlog_bytes,
            lost_readings=archive.lost_readings,
            packing=archive.packing_progress,
        )

    def _report_packing(self, progress: float | None) -> None:
        tenths = None if progress is None else int(10 * progress)
        if tenths is not None and tenths != self._packed_tenths:
            self._events.add("packing", f"packing the archive's earlier records: {progress:.0%}")
        elif tenths is None and self._packed_tenths is not None:
            self._events.add("packing", "the archive's earlier records are packed")
        self._packed_tenths = tenths

    def _storage_alarms(self, error: str | None) -> list[str]:
        """What is amiss with the archive. Each change is also sent as an event."""
        if error is None and self._storage_error is not None:
            self._events.add("storage-up", "the archive is being written again")
        elif error is not None and self._storage_error is None:
            self._events.add("storage-down", f"cannot write the archive ({error}); retrying")
        warnings = [] if self._archive is None else self._archive.warnings
        for text in set(warnings) - set(self._storage_warnings):
            self._events.add("storage-warning", text)
        self._storage_error, self._storage_warnings = error, warnings
        faults = [] if error is None else [f"cannot write the archive: {error}"]
        return faults + warnings


def _report(channel: Channel, record: int) -> ChannelReport:
    settings, pipeline = channel.settings, channel.analysis.pipeline
    analyzer, conditioner, age_s = pipeline.analyzer, pipeline.conditioner, channel.age_s
    source = conditioner.description
    return ChannelReport(
        channel=channel.name,
        run=channel.run.number,
        state=channel.state,
        progress=None if channel.rebuild is None else channel.rebuild.progress(record),
        error=channel.error,
        input=settings.input,
        minus=settings.minus,
        quantity=None if source is None else source.quantity,
        unit=None if source is None else _READING_UNITS.get(source.quantity, "s"),
        nominal_hz=None if conditioner.nominal_hz is None else float(conditioner.nominal_hz),
        carrier_hz=None if settings.carrier_hz is None else float(settings.carrier_hz),
        tau0=conditioner.tau0,
        age_s=None if age_s is None else round(age_s, 3),
        phase_s=channel.analysis.phase_s,
        samples=analyzer.samples if analyzer else 0,
        missing=analyzer.missing if analyzer else 0,
        breaks=analyzer.breaks if analyzer else 0,
        counters=pipeline.notice_counts,
        silent=is_silent(channel.state, age_s, conditioner.tau0),
        backfill=None if channel.backfill is None else channel.backfill.progress(record),
    )
