"""A channel's entries in the archive: its runs, and the checkpoints of the present one."""

from collections.abc import Collection, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any
from uuid import uuid4

from counterd.analysis.channel_state import ChannelState
from counterd.archive.checkpoints import Checkpoint
from counterd.archive.runs import Run, in_sequence
from counterd.archive.writer import Archive
from counterd.conditioning.messages import Description
from counterd.conditioning.options import Conditioning
from counterd.config.channel import ChannelSettings
from counterd.payloads import FinishedRun
from counterd.times import Clock

_SUPERSEDED = "a setting changed that its sums depend on"


def new_key() -> str:
    """The name of a checkpoint's row. It says nothing, so no change of settings can outdate it."""
    return uuid4().hex


class RunKeeper:
    """Starts and ends one channel's runs, and saves their checkpoints.

    Without an archive it only counts the runs.
    """

    def __init__(
        self, channel: str, archive: Archive | None, clock: Clock, last: Run | None = None
    ) -> None:
        self._archive = archive
        self._clock = clock
        earlier = [last] if last is not None else []
        if archive is not None:
            earlier = archive.runs(channel)
        self._runs = {run.number: run for run in earlier}
        self.run = Run(channel, 0, 0, 0, 0.0, 0.0, "", {}, "", {})
        """The present run. It has the number 0, and has ended, where there has been none."""
        if earlier:
            self.run = in_sequence(earlier)[-1]
        self._key = new_key()
        self._replaces: Collection[str] = ()
        self._finished: list[Run] | None = None
        """The ended runs that have curves. None until it is next asked for."""

    @property
    def is_whole(self) -> bool:
        """Whether the archive holds every reading of the present run, so that it can be rebuilt."""
        return self._archive is not None and self._archive.deleted_record <= self.run.after_record

    @property
    def checkpointed_record(self) -> int:
        """How far the present run's checkpoint has got on the disk; 0 if there is none yet."""
        if self._archive is None:
            return 0
        return self._archive.checkpointed_record(self.run.channel, self._key)

    @property
    def analyses(self) -> dict[int, Run]:
        """By number: the present run, and those that analysed its readings under other settings."""
        runs = self._runs.items()
        return {number: run for number, run in runs if run.shares_readings_with(self.run)}

    def one_commit(self) -> AbstractContextManager[object]:
        """What is changed within this reaches the disk together, so no crash leaves half of it."""
        return nullcontext() if self._archive is None else self._archive.one_commit()

    def measures(self, settings: ChannelSettings, sources: Mapping[str, str]) -> bool:
        """Whether the present run is of these inputs, from these sources of data."""
        sides = Conditioning.model_validate_json(self.run.conditioning).sides
        return (sides, self.run.sources) == (settings.sides, sources)

    def start(
        self,
        settings: ChannelSettings,
        sources: Mapping[str, str],
        descriptions: Mapping[str, Description],
        after_record: int,
        reason: str,
        at_s: float,
    ) -> None:
        """Make a new run the present one. The one before it must have ended."""
        self.run = Run(
            channel=self.run.channel,
            number=self._next_number,
            after_record=after_record,
            last_record=None,
            started_s=at_s,
            ended_s=None,
            reason=reason,
            sources=dict(sources),
            conditioning=settings.conditioning_json(),
            descriptions=dict(descriptions),
        )
        self._store(self.run)
        self.save_as(new_key())

    def end(self, last_record: int, samples: int, at_s: float) -> None:
        """End the present run, unless it has ended."""
        if self.run.last_record is None:
            self.update(last_record=last_record, ended_s=at_s, samples=samples)
            self._finished = None

    def reopen(self, number: int) -> None:
        """Make an earlier analysis of the same readings the present run again."""
        self.run = self._runs[number]
        self.update(last_record=None, ended_s=None)
        self._finished = None

    def update(self, **changes: Any) -> None:
        """Change fields of the present run."""
        self.run = replace(self.run, **changes)
        self._store(self.run)

    def record_conditioning(self, settings: ChannelSettings) -> None:
        """Note the settings that make the run's phase. Equal ones keep their stored spelling."""
        stored = Conditioning.model_validate_json(self.run.conditioning)
        if any(value != getattr(settings, key) for key, value in stored):
            self.update(conditioning=settings.conditioning_json())

    def save_as(self, key: str, replaces: Collection[str] = ()) -> None:
        """Name the row that checkpoints go to, and the rows that go once it is on the disk."""
        self._key, self._replaces = key, replaces

    def save_checkpoint(self, state: ChannelState, record: int, is_last: bool = False) -> None:
        """Save the present run's state. `is_last` says that no later checkpoint will hold it."""
        if self._archive is not None:
            checkpoint = Checkpoint.of(state, self.run.number, record, self._key)
            self._archive.save_checkpoint(checkpoint, self._replaces, is_last)

    def set_apart(self, checkpoint: Checkpoint, state: ChannelState) -> int:
        """Give the curves in a run's second checkpoint a finished run. Returns its number."""
        assert self._archive is not None
        run = replace(
            self._runs[checkpoint.run],
            number=self._next_number,
            last_record=checkpoint.record,
            ended_s=state.last_reading_s(self._clock.utc_s()),
            reason=f"it holds the curves of run {checkpoint.run} under other settings",
            conditioning=state.settings.conditioning_json(),
            samples=state.samples,
        )
        self._store(run)
        moved = Checkpoint.of(state, run.number, checkpoint.record, new_key())
        self._archive.save_checkpoint(moved, replaces=[checkpoint.key], is_last=True)
        self._finished = None
        return run.number

    def finished_runs(self) -> list[FinishedRun]:
        """The runs that have ended, and whose curves only their checkpoints hold."""
        if self._archive is None or not self._archive.deleted_record:
            return []
        if self._finished is None:
            saved = {place.run for place in self._archive.checkpoints(self.run.channel).values()}
            self._finished = [
                run
                for run in self._runs.values()
                if run.last_record is not None and run.samples and run.number in saved
            ]
        return [
            FinishedRun(
                channel=run.channel, run=run.number, samples=run.samples, reason=self._ending(run)
            )
            for run in self._finished
            if run.after_record < self._archive.deleted_record
        ]

    @property
    def _next_number(self) -> int:
        return max(self._runs, default=0) + 1

    def _ending(self, ended: Run) -> str:
        """What ended a run: the reason why the next one in the readings started."""
        following = (run for run in self._runs.values() if run.after_record == ended.last_record)
        return next((run.reason for run in following), _SUPERSEDED)

    def _store(self, run: Run) -> None:
        self._runs[run.number] = run
        if self._archive is not None:
            self._archive.save_run(run)
