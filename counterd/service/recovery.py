"""Chooses the checkpoint that a run goes on from, at a start or after a change of settings.

While the archive holds the run's every reading, a checkpoint that does not fit costs only the time
of a rebuild. Once retention has deleted some, no curve is given up: it goes on, or its run ends
and keeps it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from counterd.analysis import channel_state
from counterd.analysis.channel_state import ChannelState
from counterd.archive.checkpoints import Checkpoint, UnusableCheckpoint
from counterd.archive.writer import Archive
from counterd.config.channel import JUDGING_KEYS, ONWARD_KEYS, ChannelSettings
from counterd.service.run_keeper import RunKeeper, new_key


class Start(NamedTuple):
    """Where a channel takes up its run."""

    state: ChannelState | None
    """None where it begins afresh."""
    record: int
    """The last record that the state has seen."""
    is_saved: bool = False
    """The disk holds the state in the present layout."""


@dataclass(eq=False)
class _Saved:
    """A checkpoint, and the state in it under the settings that it was saved with."""

    checkpoint: Checkpoint
    state: ChannelState

    @property
    def run(self) -> int:
        return self.checkpoint.run

    @property
    def record(self) -> int:
        return self.checkpoint.record


class Recovery:
    """The checkpoints of a channel's present readings, and what becomes of each.

    `record` is the newest in the journal, and `report` takes an event's kind and text. Retention
    must stand still while this is used.
    """

    def __init__(
        self,
        keeper: RunKeeper,
        archive: Archive,
        record: int,
        now_s: float,
        report: Callable[[str, str], None],
    ) -> None:
        self._keeper = keeper
        self._archive = archive
        self._record = record
        self._now_s = now_s
        self._report = report
        self._saved: list[_Saved] = []
        self._unusable: dict[str, str] = {}
        """By key: why a checkpoint of the present run cannot be read."""
        self.finished: list[int] = []
        """The numbers of the runs that were ended here, with curves that cannot be rebuilt."""
        self._load()

    def go_on(self, settings: ChannelSettings) -> Start:
        """Take up the same readings under these settings.

        Settings that do not suit the readings raise InputError, and nothing is changed.
        """
        if self._keeper.is_whole:
            start = self._go_on_or_rebuild(settings)
        else:
            start = self._go_on_or_finish(settings)
        self._keeper.record_conditioning(settings)
        return start

    def end_run(self) -> None:
        """End the present run, since the channel has another input now. Its curves stay."""
        keeper = self._keeper
        if not keeper.is_whole:
            self._set_apart_others(None)
        samples = keeper.run.samples
        if (latest := self._latest_of(keeper.run.number)) is not None:
            latest.state.end()
            samples = max(samples, latest.state.samples)
            keeper.save_as(new_key(), replaces=[latest.checkpoint.key])
            keeper.save_checkpoint(latest.state, latest.record, is_last=True)
        self._finish(samples)

    def _load(self) -> None:
        present, analyses = self._keeper.run, self._keeper.analyses
        for key, place in self._archive.checkpoints(present.channel).items():
            if place.run not in analyses:
                continue
            try:
                checkpoint = self._archive.read_checkpoint(present.channel, key)
                self._saved.append(_Saved(checkpoint, checkpoint.load()))
            except UnusableCheckpoint as why:
                if place.run == present.number:
                    self._unusable[key] = str(why)
        self._saved.reverse()  # Of equals, `max` then takes the newest.

    def _go_on_or_rebuild(self, settings: ChannelSettings) -> Start:
        present = [each for each in self._saved if each.run == self._keeper.run.number]
        fitting = [each for each in present if not each.state.conflicts_with(settings)]
        current = [
            each for each in fitting if each.state.sums_version == channel_state.SUMS_VERSION
        ]
        chosen = max(current, key=_length, default=None)
        others = [each for each in present if each is not chosen]
        # One stays, so that undoing a change brings its curves back whatever has happened since.
        spare = max(others, key=_length, default=None)
        dropped = [*self._unusable, *(each.checkpoint.key for each in others if each is not spare)]
        if chosen is not None:
            chosen.state.configure(settings)
            return self._start_from(chosen, chosen.state, dropped)
        why = "counterd was upgraded" if fitting else self._why_none_fits(settings)
        self._report("rebuild", f"rebuilding from the archive: {why}")
        self._keeper.save_as(new_key(), dropped)
        return Start(None, self._keeper.run.after_record)

    def _go_on_or_finish(self, settings: ChannelSettings) -> Start:
        keeper, deleted = self._keeper, self._archive.deleted_record

        def merit(each: _Saved) -> tuple[bool, int]:
            # One that retention has passed would go on with a gap. Against a curve without that
            # gap, it is chosen only if its very settings have come back.
            is_undone = settings.changed_keys(each.state.settings) <= JUDGING_KEYS
            return each.record >= deleted or is_undone, _length(each)

        fitting = [
            each for each in self._saved if each.state.conflicts_with(settings) <= ONWARD_KEYS
        ]
        chosen = max(fitting, key=merit, default=None)
        if chosen is None:
            return self._rebuild_in_part(settings)
        onward = chosen.state.conflicts_with(settings)
        state = chosen.checkpoint.load(settings)
        self._set_apart_others(chosen)
        if chosen.run != keeper.run.number:
            self._finish(self._samples_of(keeper.run.number))
            keeper.reopen(chosen.run)
        if onward:
            text = f"the new {_listed(onward)} applies from now on: the run's start is deleted"
            self._report("applied-onward", text)
        if chosen.record < deleted:
            text = (
                f"run {chosen.run} goes on after a break: retention deleted readings that it lacks"
            )
            self._report("partial-rebuild", text)
        return self._start_from(chosen, state, [])

    def _rebuild_in_part(self, settings: ChannelSettings) -> Start:
        """Analyse what is left of the readings: as a new run, if the present one has curves."""
        keeper, why = self._keeper, self._why_none_fits(settings)
        run = keeper.run
        self._set_apart_others(None)
        text = f"rebuilding from the archive, which no longer holds the run's start: {why}"
        self._report("partial-rebuild", text)
        present = [each for each in self._saved if each.run == run.number]
        if self._unusable or any(each.state.samples for each in present):
            self._finish(self._samples_of(run.number))
            first_s = self._archive.oldest_utc_s() or self._now_s
            keeper.start(settings, run.sources, run.descriptions, run.after_record, why, first_s)
            self._report("run", f"run {keeper.run.number} starts: {why}")
        else:
            keeper.save_as(new_key(), [each.checkpoint.key for each in present])
        return Start(None, run.after_record)

    def _start_from(self, chosen: _Saved, state: ChannelState, dropped: list[str]) -> Start:
        checkpoint = chosen.checkpoint
        if checkpoint.is_pickle:
            self._keeper.save_as(new_key(), [*dropped, checkpoint.key])
        else:
            self._keeper.save_as(checkpoint.key, dropped)
        return Start(state, chosen.record, is_saved=not checkpoint.is_pickle)

    def _set_apart_others(self, chosen: _Saved | None) -> None:
        """Make a finished run of each curve that another checkpoint of its run would hide.

        The spare that a rebuild left is no such curve: the rebuilt one has all of its readings.
        In layout 1 it may be, since that rebuilt from whatever was left.
        """
        for each in list(self._saved):
            main = chosen if chosen and chosen.run == each.run else self._latest_of(each.run)
            if main is None or each is main or not each.state.samples:
                continue
            if each.checkpoint.is_pickle or each.record > main.record:
                self._saved.remove(each)
                self._note_finished(self._keeper.set_apart(each.checkpoint, each.state))

    def _finish(self, samples: int) -> None:
        keeper = self._keeper
        latest = self._latest_of(keeper.run.number)
        ended_s = self._now_s if latest is None else latest.state.last_reading_s(self._now_s)
        keeper.end(self._record, samples, ended_s)
        if latest is not None and latest.state.samples and not keeper.is_whole:
            self._note_finished(keeper.run.number)

    def _note_finished(self, number: int) -> None:
        self.finished.append(number)
        self._report("run-finished", finished_text(self._keeper.run.channel, number))

    def _latest_of(self, run: int) -> _Saved | None:
        of_run = (each for each in self._saved if each.run == run)
        return max(of_run, key=lambda each: each.record, default=None)

    def _samples_of(self, run: int) -> int:
        latest = self._latest_of(run)
        return self._keeper.run.samples if latest is None else latest.state.samples

    def _why_none_fits(self, settings: ChannelSettings) -> str:
        if self._unusable:
            return next(iter(self._unusable.values()))
        if (latest := self._latest_of(self._keeper.run.number)) is None:
            return "there is no checkpoint yet"
        return f"the settings changed ({_listed(latest.state.conflicts_with(settings))})"


def finished_text(channel: str, run: int) -> str:
    """What the user is told of a run whose curves only its checkpoint holds."""
    command = f"counterd export {channel} --run {run} --format curves"
    return f"run {run} is finished, and cannot be rebuilt; `{command}` gives its curves"


def _length(saved: _Saved) -> int:
    return saved.state.samples


def _listed(keys: set[str]) -> str:
    return " and ".join(sorted(keys))
