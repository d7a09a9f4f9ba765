"""A channel in the daemon: its analysis, its run, and its place in the records."""

import logging
import zlib
from collections.abc import Callable, Collection, Mapping

from counterd.analysis.channel_state import ChannelState, PlacedPhase
from counterd.analysis.curves import CurveName
from counterd.archive.records import Entry
from counterd.archive.runs import Run
from counterd.archive.writer import Archive
from counterd.conditioning.dating import ClockStep
from counterd.conditioning.messages import Description, Message, Notice, SamplePlace
from counterd.config.channel import ADDING_KEYS, ChannelSettings
from counterd.errors import InputError, RunError
from counterd.payloads import ChannelStateWord, FinishedRun
from counterd.service.backfill import Backfill
from counterd.service.checkpoint_timer import CheckpointTimer
from counterd.service.events import Events
from counterd.service.recovery import Recovery
from counterd.service.replay import Replay
from counterd.service.run_keeper import RunKeeper
from counterd.times import HOST_CLOCK, Clock

_OTHER_INPUT = "the input or its settings changed"

log = logging.getLogger(__name__)


class Channel:
    """One entry of `channels` at work. It feeds its analysis, and reports what comes of that.

    It is live while it takes the journal's records as they come. After a start it first replays
    the archive from its checkpoint. Only the analysis thread may use it.

    sources: by instrument, what tells one source of data from another.
    earlier: the channel that this one takes over from, at a reload.
    """

    def __init__(
        self,
        name: str,
        settings: ChannelSettings,
        sources: Mapping[str, str],
        archive: Archive | None,
        events: Events,
        send_samples: Callable[["Channel", PlacedPhase], None],
        clock: Clock = HOST_CLOCK,
        earlier: "Channel | None" = None,
    ) -> None:
        self.name = name
        self.settings = settings
        self.sources = dict(sources)
        self.analysis = ChannelState(name, settings)
        self.error: str | None = None
        self.rebuild: Replay | None = None
        """While it catches up from the archive."""
        self.backfill: Replay | None = None
        """While added curves are computed from the run's start."""
        self.changed = True
        """There is something new to publish."""
        self.newly_finished: list[int] = [] if earlier is None else earlier.newly_finished
        """The runs that a setting has ended since the daemon started, beyond rebuilding."""
        self._archive = archive
        self._events = events
        self._send_samples = send_samples
        self._clock = clock
        self._keeper = RunKeeper(name, archive, clock, None if earlier is None else earlier.run)
        self._descriptions: dict[str, Description] = {}
        self._report_after_record = 0  # Earlier ones were reported when they first came.
        self._restored_record = 0
        self._heard_s: float | None = None
        self._created_s = clock.monotonic_s()
        self._timer = CheckpointTimer(name, archive, clock)
        self._save_soon = False

    @property
    def run(self) -> Run:
        return self._keeper.run

    @property
    def instruments(self) -> Collection[str]:
        return self.sources

    @property
    def descriptions(self) -> Mapping[str, Description]:
        """By instrument: those in force."""
        return self._descriptions

    @property
    def state(self) -> ChannelStateWord:
        if self.error is not None:
            return "failed"
        if self.rebuild is not None:
            return "rebuilding"
        return "waiting" if self.analysis.curves is None else "live"

    @property
    def is_working(self) -> bool:
        return self.error is None

    @property
    def withheld_curves(self) -> set[CurveName]:
        """Those that a backfill is about to replace with curves of the whole run."""
        return set() if self.backfill is None else self.analysis.late_curves

    @property
    def age_s(self) -> float | None:
        """Seconds since the last reading that was used."""
        if self._heard_s is not None:
            return self._clock.monotonic_s() - self._heard_s
        last_s = self.analysis.reading_utc_s
        return None if last_s is None else max(0.0, self._clock.utc_s() - last_s)

    @property
    def silence_s(self) -> float:
        """`age_s`; or with no reading yet, how long the channel has waited for one."""
        age_s = self.age_s
        return self._clock.monotonic_s() - self._created_s if age_s is None else age_s

    @property
    def stream(self) -> str:
        """A name for the published phase. It changes when that does not continue what was sent."""
        return f"{self.run.started_s:.3f}-{zlib.crc32(self.run.conditioning.encode()):08x}"

    @property
    def replay(self) -> Replay | None:
        """What it needs the archive read for next."""
        return self.rebuild or self.backfill

    @property
    def needs_records_after(self) -> int:
        """The record after which retention must keep all, so that a restart loses nothing."""
        if self.backfill is not None:
            return self.backfill.start
        if self.rebuild is not None:
            return self.rebuild.start
        return self._checkpointed_record

    @property
    def _checkpointed_record(self) -> int:
        return max(self._keeper.checkpointed_record, self._restored_record, self.run.after_record)

    def spans_unverified_boot(self, live_record: int) -> bool:
        """Whether a clock that was never synchronised has timed a break between two boots."""
        if self._archive is None:
            return False
        history = self._archive.clock_history
        boots = history.boots(self.run.after_record, live_record)
        return len(boots) > 1 and bool(boots & history.unverified_boots)

    @property
    def has_unsaved_state(self) -> bool:
        return self._timer.has_unsaved_samples or self._save_soon

    def finished_runs(self) -> list[FinishedRun]:
        """The runs that have ended, and whose curves only their checkpoints hold."""
        return self._keeper.finished_runs()

    def resume(self, record: int, known: Mapping[str, Description]) -> None:
        """Go on with the present run if it is of the same input, or else start one.

        record: the newest that the live channels have seen. known: the descriptions in force,
        which the caller keeps up to date.
        """
        self._learn(known)
        keeper, now_s = self._keeper, self._clock.utc_s()
        if self.run.last_record is not None:
            self._start_run(record, "the channel was added", now_s)
            return
        if self._archive is None:
            keeper.end(record, self.run.samples, now_s)
            self._start_run(record, _OTHER_INPUT, now_s)
            return
        try:
            recovery = Recovery(keeper, self._archive, record, now_s, self._event)
            with keeper.one_commit():
                if keeper.measures(self.settings, self.sources):
                    self._go_on(recovery, record, known)
                else:
                    recovery.end_run()
                    self._start_run(record, _OTHER_INPUT, now_s)
            self.newly_finished += recovery.finished
        except Exception as error:
            self.fail(error)

    def adopt(self, settings: ChannelSettings, sources: Mapping[str, str]) -> bool:
        """Follow new settings with the sums that are there. Returns False where it cannot."""
        if self.error is not None or sources != self.sources:
            return False
        try:
            if self.analysis.conflicts_with(settings):
                return False
            self.analysis.configure(settings)
        except InputError as error:
            if self._archive is not None:
                return False
            # Nothing else holds the curves, so a mistake must not end them.
            self._event("reload-partial", f"the channel keeps its settings: {error}")
            return True
        changed_keys = settings.changed_keys(self.settings)
        self.settings, self.changed = settings, True
        if changed_keys & ADDING_KEYS or (changed_keys and self.backfill is not None):
            self._complete_late_curves()
        return True

    def new_run(self, after_record: int, reason: str, known: Mapping[str, Description]) -> None:
        """End the present run at the user's wish, and start another with the live records."""
        position, self.rebuild = self._position(after_record), None
        self._learn(known)
        self._next_run(after_record, position, reason, self._clock.utc_s())

    def feed(self, entry: Entry) -> None:
        """Take one message of one of its instruments, live or replayed."""
        record, message = entry
        if isinstance(message, Description):
            first = self.run.descriptions.get(record.instrument)
            self._descriptions[record.instrument] = message
            if first is None:
                described = self.run.descriptions | {record.instrument: message}
                self._keeper.update(descriptions=described)
            elif not message.continues(first):
                reason = "tau0 or the kind of reading changed"
                self._next_run(record.id - 1, record.id - 1, reason, record.utc_s)
        self._analyse(record.instrument, message, is_news=record.id > self._report_after_record)

    def follow_clock(self) -> None:
        """Notice a step of the host's clock even while the instrument is silent."""
        if self._archive is not None and self.error is None:
            self._take(
                self.analysis.follow_clock(self._archive.clock_history.latest_settings_s), False
            )

    def checkpoint_is_due(self, holds_back_retention: bool) -> bool:
        if self.error is not None:
            return False
        is_pressing = (self._save_soon and self.rebuild is None) or (
            holds_back_retention and self.replay is None
        )
        return self._timer.is_due(is_pressing, self._checkpointed_record)

    def save_checkpoint(self, live_record: int, is_last: bool = False) -> None:
        """Save the analysis. `is_last` says that this channel is about to be dropped."""
        if self.error is None:
            self.count_samples()
            self._keeper.save_checkpoint(self.analysis, self._position(live_record), is_last)
            self._timer.note_checkpoint()
            self._save_soon = self._save_soon and self.rebuild is not None

    def count_samples(self) -> None:
        """Bring the run's entry in the archive up to date."""
        if self.state == "live" and self.analysis.samples != self.run.samples:
            self._keeper.update(samples=self.analysis.samples)

    def fail(self, error: Exception) -> None:
        """Stop analysing. The readings still go to the archive."""
        expected = isinstance(error, InputError | RunError)
        if not expected:
            log.error("%s: unexpected fault in the analysis", self.name, exc_info=error)
        self.error = str(error) if expected else f"{type(error).__name__}: {error}"
        self.backfill, self.changed = None, True
        self._event("channel-failed", self.error)

    def _position(self, live_record: int) -> int:
        """The last record that the analysis has seen."""
        return live_record if self.rebuild is None else self.rebuild.position

    def _learn(self, known: Mapping[str, Description]) -> None:
        self._descriptions |= {name: known[name] for name in self.sources if name in known}

    def _go_on(self, recovery: Recovery, record: int, known: Mapping[str, Description]) -> None:
        start = recovery.go_on(self.settings)
        self._descriptions = dict(self.run.descriptions)
        self._report_after_record = record

        def finish() -> None:
            self._learn(known)
            self.rebuild, self.changed = None, True
            if self.error is None:
                self._event("resumed", f"run {self.run.number} goes on")

        def give_up(error: Exception) -> None:
            self.fail(RunError(f"{error}; `counterd new-run` starts its curves afresh"))
            finish()

        self.rebuild = Replay(self, start.record, finish, give_up, pause_at=record)
        self._save_soon = not start.is_saved
        if start.state is None:
            self._begin()
        else:
            self.analysis, self._restored_record = start.state, start.record
            self._complete_late_curves()
            self.follow_clock()

    def _next_run(self, last_record: int, position: int, reason: str, at_s: float) -> None:
        """End the run with a last checkpoint, which keeps its curves in little room; start anew."""
        samples = self.run.samples
        with self._keeper.one_commit():
            if self.error is None:
                self._save_ended(position)
                samples = max(samples, self.analysis.samples)
            self._keeper.end(last_record, samples, self.analysis.last_reading_s(at_s))
            self._start_run(last_record, reason, at_s)

    def _save_ended(self, position: int) -> None:
        try:
            self.analysis.end()
        except InputError:  # Its very first phase was held back, and does not suit the settings.
            return
        if self.analysis.samples:
            self._keeper.save_checkpoint(self.analysis, position, is_last=True)

    def _start_run(self, after_record: int, reason: str, at_s: float) -> None:
        described = self._descriptions
        self._keeper.start(self.settings, self.sources, described, after_record, reason, at_s)
        self._event("run", f"run {self.run.number} starts: {reason}")
        self._begin()

    def _begin(self) -> None:
        """Analyse the present run from its start. Raised alarms stay until they are judged."""
        alarms = self.analysis.alarms.state()
        self.analysis = ChannelState(self.name, self.settings)
        self.analysis.alarms.restore(alarms)
        self.error, self.backfill, self.changed = None, None, True
        for instrument, description in self.run.descriptions.items():
            self._analyse(instrument, description)

    def _complete_late_curves(self) -> None:
        """Compute added curves and untimed breaks anew, if the archive holds the run's start."""
        self.backfill = None
        is_late = bool(self.analysis.late_curves)
        if not (is_late or self.analysis.needs_retiming):
            return

        def finish() -> None:
            if objection := backfill.objection(self.analysis):
                give_up(RunError(objection))
                return
            backfill.analysis.alarms = self.analysis.alarms
            self.analysis, self.backfill = backfill.analysis, None
            self.changed = self._save_soon = True
            done = "the added curves cover the whole run" if is_late else "the breaks are timed"
            self._event("backfill", done)

        def give_up(error: Exception) -> None:
            self.backfill, self.changed = None, True
            self.analysis.has_old_timing = False
            if is_late:
                self._report_late(str(error))

        if not self._keeper.is_whole:
            give_up(RunError("the archive does not hold the run's start"))
            return
        backfill = Backfill(self.run, self.settings)
        self.backfill = Replay(backfill, self.run.after_record, finish, give_up)
        work = "computing the added curves" if is_late else "timing the breaks"
        self._event("backfill", f"{work} from the archive")

    def _report_late(self, why: str) -> None:
        self._event("late-curves", f"the added curves lack the run's earlier samples: {why}")

    def _analyse(self, instrument: str, message: Message, is_news: bool = False) -> None:
        if self.error is not None:
            return
        try:
            results = self.analysis.feed(instrument, message)
        except Exception as error:
            self.fail(error)
            return
        self._take(results, is_news)

    def _take(self, results: list[PlacedPhase | Notice | ClockStep], is_news: bool) -> None:
        for result in results:
            self.changed = True
            if isinstance(result, PlacedPhase):
                self._timer.unsaved_samples += len(result.phase)
            if isinstance(result, ClockStep):
                if result.retiming is not None and self.backfill is None:
                    self._complete_late_curves()
            elif is_news:
                self._report(result)

    def _report(self, result: PlacedPhase | Notice) -> None:
        if isinstance(result, Notice):
            self._event(result.kind, result.text, result.count, result.place)
        else:
            self._heard_s = self._clock.monotonic_s()
            if self.settings.samples:
                self._send_samples(self, result)

    def _event(
        self, kind: str, message: str, count: int = 1, place: SamplePlace | None = None
    ) -> None:
        self._events.add(kind, message, count, channel=self.name, place=place)
