"""Indexing every run by time, from the archive, while the analysis has nothing else to replay."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from counterd.archive.landmarks import Landmark, replay_start
from counterd.archive.records import Entry
from counterd.archive.runs import Run
from counterd.archive.tables import Tables, reading
from counterd.archive.writer import Archive
from counterd.conditioning.messages import Readings
from counterd.conditioning.phase import Output, Phase
from counterd.errors import InputError, RunError
from counterd.service.replay import Replay, advance

# Between two landmarks. One takes about a kilobyte, and an export replays up to two stretches more.
_LEAST_ROWS, _LEAST_S = 8192, 60.0


class _Walk:
    """One run's way from its last landmark to a record."""

    def __init__(self, run: Run, tables: Tables, upto: int) -> None:
        self.run, self.upto = run, upto
        self.instruments = tuple(run.sources)
        self._after, self._conditioner = replay_start(tables, run, upto)
        self.replay = Replay(self, self._after, lambda: None, self._fail, pause_at=upto)
        self._has_failed = False
        self._rows, self._earliest_s, self._latest_s = 0, math.inf, -math.inf

    @property
    def is_over(self) -> bool:
        return self._has_failed or self.replay.position >= self.upto

    def feed(self, entry: Entry) -> None:
        record, message = entry
        if isinstance(message, Readings) and message.utc_s is not None:
            self._rows += len(message)
            self._note_times(message.utc_s)
        try:
            self._note(self._conditioner.feed(record.instrument, message))
        except Exception as error:  # Its channel reports it.
            self._fail(error)

    def take_landmark(self) -> Landmark | None:
        """The one that is due where the replay stands, if one is."""
        position = self.replay.position
        is_last = position == self.run.last_record and position > self._after
        if self._has_failed or not (is_last or self._rows >= _spacing(self.run)):
            return None
        landmark = Landmark.of(self.run, self._after, position, (0.0, 0.0), self._conditioner)
        if is_last:
            with suppress(InputError):
                self._note(self._conditioner.finish())
        landmark = landmark._replace(earliest_s=self._earliest_s, latest_s=self._latest_s)
        self._after, self._rows = position, 0
        self._earliest_s, self._latest_s = math.inf, -math.inf
        return landmark

    def _note(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Phase):
                self._note_times(output.utc_s)
                if output.unsettled:  # An export moves the labels before it back to here.
                    self._note_times(np.array([output.start_s(self._conditioner.tau0 or 0.0)]))

    def _note_times(self, utc_s: NDArray[np.float64]) -> None:
        self._earliest_s = float(np.fmin.reduce(utc_s, initial=self._earliest_s))
        self._latest_s = float(np.fmax.reduce(utc_s, initial=self._latest_s))

    def _fail(self, _error: Exception) -> None:
        self._has_failed = True


class Indexer:
    """Adds landmarks to each run that has grown or ended, and to all of an older archive.

    It keeps no conditioning between its walks, so it is right whatever has become of the archive.
    """

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._walks: list[_Walk] = []
        self._walked: dict[tuple[str, int], Run] = {}

    def look_for_work(self) -> None:
        archive = self._archive
        if self._walks or archive.error or archive.has_pending_landmarks:
            return
        committed = archive.committed_record
        due = [
            run
            for run in archive.runs()
            if (run.last_record or 0) <= committed and self._is_due(run)
        ]
        if not due:
            return
        with suppress(RunError), reading(archive.settings.path) as tables:
            for run in due:
                self._walked[run.channel, run.number] = run
                upto = committed if run.last_record is None else run.last_record
                with suppress(ValueError):  # Its settings do not suit its readings.
                    self._walks.append(_Walk(run, tables, upto))

    def advance(self, heartbeat: Callable[[], None]) -> bool:
        """Index one batch of records. Returns whether there was any."""
        self._walks = [walk for walk in self._walks if not walk.is_over]
        if not self._walks or self._archive.error:
            return False
        upto = max(walk.upto for walk in self._walks)
        advance([walk.replay for walk in self._walks], self._archive, upto, heartbeat)
        for walk in self._walks:
            if (landmark := walk.take_landmark()) is not None:
                self._archive.save_landmark(landmark)
        return True

    def _is_due(self, run: Run) -> bool:
        walked = self._walked.get((run.channel, run.number))
        return (
            walked is None
            or (walked.last_record, walked.conditioning) != (run.last_record, run.conditioning)
            or run.samples - walked.samples > 1.05 * _spacing(run)
        )


def _spacing(run: Run) -> float:
    """The rows from one landmark to the next."""
    steps_s = [float(each.tau0 or each.step_s) for each in run.descriptions.values()]
    return max(_LEAST_ROWS, _LEAST_S / min(steps_s, default=1.0))
