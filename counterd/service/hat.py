"""A three-cornered hat in the daemon: it follows its pairs' runs and settings."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from counterd.analysis.hat_state import HatState, rejects_outliers
from counterd.archive.checkpoints import Checkpoint, UnusableCheckpoint
from counterd.archive.records import Entry
from counterd.archive.writer import Archive
from counterd.conditioning.messages import Description, Readings
from counterd.config.channel import ONWARD_KEYS
from counterd.config.hat_order import clock_inputs, pair_order
from counterd.config.model import HatSettings
from counterd.errors import InputError
from counterd.service.channel import Channel
from counterd.service.checkpoint_timer import CheckpointTimer
from counterd.service.events import Events
from counterd.service.replay import Replay
from counterd.stability.curves import Curve
from counterd.state import MALFORMED, StateError
from counterd.times import Clock

_KEY = "shared time"
_UNSHARED_SHARE = 1e-3  # Of the samples, at most, in sums that cannot be made again.


class Hat:
    """One entry of `hats` at work. It analyses its pairs anew, over the time that they share.

    That time begins with the latest of their runs. While a pair is rebuilt or has failed, the hat
    waits, and afterwards it catches up from the archive. Only the analysis thread may use it.
    """

    def __init__(
        self,
        name: str,
        settings: HatSettings,
        archive: Archive | None,
        events: Events,
        clock: Clock,
    ) -> None:
        self.name = name
        self.settings = settings
        self.instruments: Collection[str] = ()
        self.replay: Replay | None = None
        self.is_live = False
        self.is_working = True
        self.changed = True
        self._archive = archive
        self._events = events
        self._row = f"hat:{name}"  # No channel can have this name.
        self._timer = CheckpointTimer(self._row, archive, clock)
        self._state: HatState | None = None
        self._error: str | None = None
        self._runs: list[list[object]] = []
        """The pairs' channels and runs that the state is of."""
        self._followed: list[object] = []
        self._position = self._begun_at = 0
        """The last record that the state has seen, unless it is live; and that when it was made."""
        self._load()

    @property
    def needs_records_after(self) -> int:
        saved = 0 if self._archive is None else self._archive.checkpointed_record(self._row, _KEY)
        return max(saved, self._begun_at) if self.is_live else self._begun_at

    @property
    def has_unsaved_state(self) -> bool:
        return self._timer.has_unsaved_samples

    def curves(self) -> list[Curve]:
        """The three clocks' curves. Raises InputError if the pairs cannot be combined."""
        if self._error is not None:
            raise InputError(self._error)
        return self._state.curves(self.settings.clocks) if self._state and self.is_live else []

    def follow(self, channels: Mapping[str, Channel], record: int) -> None:
        """Go along with the pairs. `record` is the newest that the live channels have seen."""
        pairs = [channels[name] for name in self.settings.channels]
        self._position = self._reached(record)
        self.is_working = self._error is None and all(pair.is_working for pair in pairs)
        followed: list[object] = [(each.run.number, each.settings) for each in pairs]
        if any(pair.state in ("rebuilding", "failed") for pair in pairs):
            self.is_live, self.replay, self._followed = False, None, []
        elif followed != self._followed:
            self._followed, self._error, self.changed = followed, None, True
            settings = {pair.name: pair.settings for pair in pairs}
            try:
                self._take_up(
                    [channels[name] for name in pair_order(self.settings, settings)], record
                )
            except Exception as error:
                self._fail(error)

    def feed(self, entry: Entry) -> None:
        if self._state is not None:
            try:
                self._state.feed(entry.record.instrument, entry.message)
            except Exception as error:
                self._fail(error)
            if isinstance(entry.message, Readings):
                self._timer.unsaved_samples += len(entry.message)

    def checkpoint_is_due(self, holds_back_retention: bool) -> bool:
        return self.is_live and self._timer.is_due(holds_back_retention, self.needs_records_after)

    def save_checkpoint(self, live_record: int, is_last: bool = False) -> None:
        if self._archive is not None and self._state is not None:
            tree = {"runs": self._runs, "hat": self._state.state()}
            checkpoint = Checkpoint.of_tree(self._row, 0, self._reached(live_record), _KEY, tree)
            self._archive.save_checkpoint(checkpoint, is_last=is_last)
        self._timer.note_checkpoint()

    def _reached(self, live_record: int) -> int:
        if self.is_live:
            return live_record
        return self._position if self.replay is None else self.replay.position

    def _load(self) -> None:
        if self._archive is not None and _KEY in self._archive.checkpoints(self._row):
            with suppress(UnusableCheckpoint, StateError, *MALFORMED):
                checkpoint = self._archive.read_checkpoint(self._row, _KEY)
                tree = checkpoint.tree()
                self._state, self._runs = HatState.from_state(tree["hat"]), tree["runs"]
                self._position = self._begun_at = checkpoint.record

    def _take_up(self, pairs: Sequence[Channel], record: int) -> None:
        runs: list[list[object]] = [[pair.name, pair.run.number] for pair in pairs]
        start = max(pair.run.after_record for pair in pairs)
        is_whole = self._archive is not None and self._archive.deleted_record <= start
        self.instruments = {name for pair in pairs for name in pair.instruments}
        if runs != self._runs or not self._adopt(pairs, is_whole):
            self._runs = runs
            if _cover_the_same_time(pairs, is_whole):
                self._state = HatState.of_pairs([pair.analysis.pipeline for pair in pairs])
                self._position = record
            else:
                self._begin(pairs, record if self._archive is None else start, record)
            self._begun_at = self._position
            self._timer.unsaved_samples += 1
            self._report_start(pairs)
        self.is_live, self.replay = self._position >= record or self._archive is None, None
        if not self.is_live:
            self.replay = Replay(self, self._position, self._go_live, self._fail)

    def _adopt(self, pairs: Sequence[Channel], is_whole: bool) -> bool:
        """Follow the pairs' settings with the sums that are there, unless new ones are better."""
        if self._state is None:
            return False
        settings = [pair.settings for pair in pairs]
        pipelines = list(zip(self._state.pipelines, settings, strict=True))
        if all(pipeline.settings == each for pipeline, each in pipelines):
            return True
        conflicts = {key for pipeline, each in pipelines for key in pipeline.conflicts_with(each)}
        if conflicts - (set() if is_whole else ONWARD_KEYS):
            return False
        self._state = HatState.from_state(self._state.state(), settings)
        return not (is_whole and self._state.has_late_curves)

    def _begin(self, pairs: Sequence[Channel], start: int, record: int) -> None:
        self._state, self._position = HatState([pair.settings for pair in pairs]), start
        described: dict[str, Description] = {}
        for pair in sorted(pairs, key=lambda each: each.run.after_record):
            described.update(pair.descriptions if start == record else pair.run.descriptions)
        for instrument, description in described.items():
            self._state.feed(instrument, description)

    def _report_start(self, pairs: Sequence[Channel]) -> None:
        inputs = clock_inputs(self.settings, {pair.name: pair.settings for pair in pairs})
        a, b, c = clocks = self.settings.clocks
        names = [".".join(filter(None, each)) for each in inputs or ()]
        roles = zip(clocks, names, strict=False)
        if inputs is None:
            pairings = [f"{a} against {b}", f"{a} against {c}", f"{b} against {c}"]
            roles = zip([pair.name for pair in pairs], pairings, strict=True)
        text = ", ".join(f"{name} is {role}" for name, role in roles)
        self._events.add("hat", f"hat {self.name} starts: {text}")

    def _go_live(self) -> None:
        self.is_live, self.replay, self.changed = self._state is not None, None, True

    def _fail(self, error: Exception) -> None:
        self._state, self._error = None, str(error) or type(error).__name__
        self.is_live, self.replay, self.changed = False, None, True


def _cover_the_same_time(pairs: Sequence[Channel], is_whole: bool) -> bool:
    """Whether the pairs' own sums will do. Unless they are all there is, they must be equal."""
    analyzers = [each for pair in pairs if (each := pair.analysis.pipeline.analyzer) is not None]
    if len(analyzers) < len(pairs) or len({pair.run.after_record for pair in pairs}) > 1:
        return False
    samples = [each.samples for each in analyzers]
    if not is_whole:
        return max(samples) - min(samples) <= 2 + _UNSHARED_SHARE * max(samples)
    counts = {(each.samples, each.missing, each.breaks) for each in analyzers}
    instruments = {frozenset(pair.instruments) for pair in pairs}
    rejects = rejects_outliers(pair.analysis.pipeline for pair in pairs)
    is_late = any(pair.analysis.late_curves for pair in pairs)
    return len(counts) == len(instruments) == 1 and not (is_late or rejects)
