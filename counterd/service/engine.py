"""The analysis thread. It alone touches channels; other threads send it calls."""

import queue
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, TypeVar

from counterd.archive.records import decode
from counterd.archive.requests import take_requests
from counterd.archive.writer import Archive
from counterd.conditioning.messages import Description
from counterd.config.model import Config
from counterd.errors import RunError, printable
from counterd.service.channel import Channel
from counterd.service.events import Events
from counterd.service.hat import Hat
from counterd.service.indexer import Indexer
from counterd.service.instrument import Instrument
from counterd.service.journal import Journal
from counterd.service.publisher import Publisher
from counterd.service.replay import Listener, advance, dispatch
from counterd.times import HOST_CLOCK, Clock

Result = TypeVar("Result")

_COUNT_S = 60.0  # How old a count that `counterd runs` shows may be. Each one writes a page.
_FIRST_COUNT_S = 10.0
_MAX_CALLS = 256  # Far more than the page's viewers ask for in one round.
_DISK_POLL_S = 0.005  # Shorter than one commit.


class Engine:
    """Takes the journal's records to the channels, has them published, and saves checkpoints.

    `thread` repeats `step`. A test may call `configure` and `step` itself instead.
    """

    def __init__(
        self,
        config: Config,
        instruments: Mapping[str, Instrument],
        journal: Journal,
        archive: Archive | None,
        events: Events,
        publisher: Publisher,
        clock: Clock = HOST_CLOCK,
    ) -> None:
        self.channels: dict[str, Channel] = {}
        self.hats: dict[str, Hat] = {}
        self.last_loop_s = clock.monotonic_s()
        """When the thread last got on with its work."""
        self.longest_sleep_s = 1.0
        self._config = config
        self._instruments = dict(instruments)
        self._journal = journal
        self._archive = archive
        self._events = events
        self._publisher = publisher
        self._clock = clock
        self._record = 0 if archive is None else archive.last_record
        """The newest that the live channels have seen."""
        self._indexer = None if archive is None else Indexer(archive)
        self._descriptions: dict[str, Description] = {}
        self._calls: queue.Queue[tuple[Callable[[], Any], Future[Any]]] = queue.Queue(_MAX_CALLS)
        self._publish_at_s = clock.monotonic_s()
        self._count_at_s = self._publish_at_s + _FIRST_COUNT_S
        self._stop_by_s: float | None = None
        self.thread = threading.Thread(target=self._run, name="analysis", daemon=True)

    def call(self, work: Callable[[], Result]) -> "Future[Result]":
        """Have the analysis thread do this, after all the records that have come so far."""
        future: Future[Result] = Future()
        try:
            self._calls.put_nowait((work, future))
        except queue.Full:
            future.set_exception(RunError("the analysis is too busy"))
        self._journal.urgent.set()
        return future

    def stop(self, timeout_s: float) -> None:
        """Ask the thread to `finish`, and wait for it this long."""
        self._stop_by_s = self._clock.monotonic_s() + timeout_s
        self._journal.urgent.set()
        self.thread.join(timeout_s)

    def configure(self, config: Config, instruments: Mapping[str, Instrument]) -> None:
        """Follow a configuration. Each channel keeps its sums, unless they depend on a change."""
        if self._archive is not None:
            self._archive.keep_after(0)  # What can be rebuilt must not change while it is decided.
        for name, instrument in self._instruments.items():
            if instruments.get(name) is not instrument:
                self._descriptions.pop(name, None)
        self._config, self._instruments = config, dict(instruments)
        self._publisher.configure(config)
        for name in self.channels.keys() - config.channels.keys():
            self.channels[name].save_checkpoint(self._record, is_last=True)
        self.channels = {name: self._channel_for(name) for name in config.channels}
        for name, hat in list(self.hats.items()):
            if hat.settings != config.hats.get(name):
                self.hats.pop(name).save_checkpoint(self._record, is_last=True)
        for name, settings in config.hats.items():
            if name not in self.hats:
                self.hats[name] = Hat(name, settings, self._archive, self._events, self._clock)
        self._follow_pairs()

    def new_run(self, name: str, reason: str) -> None:
        if (channel := self.channels.get(name)) is None:
            self._events.add("command", f"no channel is named {printable(name)}")
        else:
            channel.new_run(self._record, reason, self._descriptions)

    def step(self) -> float:
        """Do one round of work. Returns the seconds until the next is due."""
        self._note_progress()
        calls = self._calls.qsize()  # Each sees all the records that came before it.
        self._take_live()
        self._take_calls(calls)
        is_behind = self._catch_up()
        is_behind |= self._follow_pairs()
        self._publish_if_due()
        self._tend_archive()
        if is_behind or not self._calls.empty():
            return 0.0
        return min(self._publish_at_s - self._clock.monotonic_s(), self.longest_sleep_s)

    def finish(self, deadline_s: float) -> None:
        """Analyse and publish what has come, then save as many checkpoints as time allows."""
        self._take_live()
        self._publish()
        archive = self._archive
        unsaved = [each for each in self._analyses if each.has_unsaved_state]
        while unsaved and archive and not archive.error and self._clock.monotonic_s() < deadline_s:
            if archive.wants_checkpoint:
                unsaved.pop().save_checkpoint(self._record)
            else:
                time.sleep(_DISK_POLL_S)

    def _run(self) -> None:
        self.configure(self._config, self._instruments)
        while self._stop_by_s is None:
            pause_s = self.step()
            if pause_s > 0 and self._stop_by_s is None:
                self._journal.urgent.wait(pause_s)
        self.finish(self._stop_by_s)

    @property
    def _analyses(self) -> list[Channel | Hat]:
        return [*self.hats.values(), *self.channels.values()]

    def _follow_pairs(self) -> bool:
        """Returns whether a hat has records to catch up on."""
        for hat in self.hats.values():
            hat.follow(self.channels, self._record)
        return any(hat.replay is not None for hat in self.hats.values())

    def _note_progress(self) -> None:
        self.last_loop_s = self._clock.monotonic_s()

    def _channel_for(self, name: str) -> Channel:
        settings, old = self._config.channels[name], self.channels.get(name)
        sources = {each: self._instruments[each].source for each in settings.instruments}
        if old is not None:
            if old.adopt(settings, sources):
                return old
            old.save_checkpoint(self._record, is_last=True)
        send_samples = self._publisher.send_samples
        channel = Channel(
            name, settings, sources, self._archive, self._events, send_samples, self._clock, old
        )
        channel.resume(self._record, self._descriptions)
        if old is not None and old.run.number == channel.run.number:
            channel.analysis.alarms.restore(old.analysis.alarms.state())
        self._note_progress()
        return channel

    def _take_live(self) -> None:
        records, self._record = self._journal.take()
        live: list[Listener] = [each for each in self.channels.values() if each.rebuild is None]
        live += [hat for hat in self.hats.values() if hat.is_live]
        for record, message in dispatch(decode(records), live):
            if isinstance(message, Description):
                self._descriptions[record.instrument] = message
            self._note_progress()

    def _take_calls(self, count: int) -> None:
        for _ in range(count):
            work, future = self._calls.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(work())
                except Exception as error:
                    future.set_exception(error)
        if self._archive is not None:
            for name in take_requests(self._archive.settings.path):
                self.new_run(name, "asked for on the command line")

    def _catch_up(self) -> bool:
        """Replay one batch of the archive. Returns whether there was anything to replay."""
        replays = [each.replay for each in self._analyses if each.replay is not None]
        if self._archive is None or self._indexer is None:
            return False
        if not replays:  # The index can wait for as long as readings press.
            return self._journal.urgent.is_set() or self._indexer.advance(self._note_progress)
        advance(replays, self._archive, self._record, self._note_progress)
        return True

    def _publish_if_due(self) -> None:
        interval_s = self._config.mqtt.interval_s
        # A reload may have shortened the interval.
        self._publish_at_s = min(self._publish_at_s, self._clock.monotonic_s() + interval_s)
        if self._clock.monotonic_s() >= self._publish_at_s:
            self._publish()
            skipped = (self._clock.monotonic_s() - self._publish_at_s) // interval_s
            self._publish_at_s += (1 + skipped) * interval_s

    def _publish(self) -> None:
        for channel in self.channels.values():
            if channel.rebuild is None:
                channel.follow_clock()
        self._events.flush()
        instruments = self._instruments.values()
        self._publisher.publish(
            self._config, instruments, self.channels, self.hats.values(), self._record
        )

    def _tend_archive(self) -> None:
        """Tell retention what it may delete, and save the most pressing checkpoint."""
        archive = self._archive
        if archive is None:
            return
        working = [each for each in self._analyses if each.is_working]
        needs = {channel: channel.needs_records_after for channel in working}
        floor = min(needs.values(), default=self._record)
        archive.keep_after(floor)
        held_back = archive.retention.held_back
        due = [
            each for each in working if each.checkpoint_is_due(held_back and needs[each] == floor)
        ]
        if due and archive.wants_checkpoint:
            min(due, key=needs.__getitem__).save_checkpoint(self._record)
        if self._clock.monotonic_s() >= self._count_at_s:
            self._count_at_s = self._clock.monotonic_s() + _COUNT_S
            for channel in self.channels.values():
                channel.count_samples()
            if self._indexer is not None:
                self._indexer.look_for_work()
