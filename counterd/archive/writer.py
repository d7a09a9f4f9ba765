"""The thread that commits to the archive, and holds on to what the disk will not take."""

import json
import os
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from counterd.archive import reader
from counterd.archive.backlog import Backlog, PendingCheckpoint, apply_checkpoints
from counterd.archive.checkpoints import (
    Checkpoint,
    CheckpointPlace,
    UnusableCheckpoint,
    list_checkpoints,
    read_checkpoint,
)
from counterd.archive.clock_history import ClockHistory, ClockPeriod
from counterd.archive.database import FILE_NAME, is_corruption, lock_folder
from counterd.archive.landmarks import Landmark
from counterd.archive.records import DESCRIPTION, Record, count_values, encode
from counterd.archive.retention import Retention
from counterd.archive.room import hold_reserve, is_full, release_reserve
from counterd.archive.runs import Run, list_runs
from counterd.archive.salvage import finish_replacing, replace_damaged
from counterd.archive.store import Store
from counterd.archive.tables import Tables, reading
from counterd.conditioning.messages import Break
from counterd.config.model import StorageSettings
from counterd.errors import RunError
from counterd.times import HOST_CLOCK, Clock

MAX_BACKLOG_BYTES = 64 << 20  # Two days of a 1PPS channel.
_CHECKPOINT_BYTES = 4 << 20  # About one full checkpoint.
_CLOSING_BYTES = 4 << 20  # Packing more would hold up the daemon's stop.
_HUNG_S = 30.0  # No working disk takes this long over a commit.
_PACKING_PAUSE_S = 0.05  # Between two steps of a migration, which leaves the others their turn.
_LOST = Break("the archive could not be written")


class Archive:
    """The daemon's side of the archive. Only its own thread writes to the disk."""

    def __init__(self, settings: StorageSettings, clock: Clock = HOST_CLOCK) -> None:
        self.settings = settings
        self._folder_lock = lock_folder(settings.path)
        self._replacement: str | None = None
        try:
            self._load()
        except BaseException:
            os.close(self._folder_lock)
            raise
        self._error: str | None = None
        self._flushing_s: float | None = None
        self._inode: int | None = None
        self.size = 0
        self.lost_readings = 0
        self.refused_checkpoints: dict[str, int] = {}
        """The channels whose latest checkpoint was given up, with its size."""
        self.retention = Retention(clock)
        self._keep_after = 0
        self._lost_record = self.deleted_record  # The same, without what is only about to go.
        self.packing_progress: float | None = None
        """From 0 to 1 while records of format 1, or of a flood, wait to be packed."""
        self._lock = threading.Lock()
        self._commit_gate = threading.RLock()
        self._waiting, self._writing = Backlog(), Backlog()
        self._gapped: set[str] = set()
        self._store: Store | None = None
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="archive", daemon=True)

    def _load(self) -> None:
        folder = self.settings.path
        finish_replacing(folder)
        with reading(folder) as tables:
            self.last_record = self.committed_record = reader.written_record(tables)
            self.deleted_record = reader.deleted_record(tables)
            self.bookmarks = reader.bookmarks(tables)
            self.clock_history = ClockHistory.read(tables)
            self._runs: dict[str, dict[int, Run]] = {}
            for run in list_runs(tables):
                self._runs.setdefault(run.channel, {})[run.number] = run
            self._stored_checkpoints = list_checkpoints(tables)
            self._has_met_damage = self._needs_salvage = tables.is_damaged

    @property
    def error(self) -> str | None:
        """Why it cannot be written at present."""
        since_s = self._flushing_s
        hangs = since_s is not None and time.monotonic() - since_s > _HUNG_S
        return "the disk does not answer" if hangs else self._error

    @property
    def warnings(self) -> list[str]:
        """What is amiss although the archive can be written."""
        warnings = []
        if self._replacement is not None:
            warnings.append(f"the archive {self._replacement}")
        if self._has_met_damage:
            warnings.append("the archive is damaged in places; see `counterd verify`")
        if self.retention.is_crowded:
            warnings.append(
                "checkpoints take over half of storage.max_size, which is exceeded; raise it"
            )
        return warnings

    @property
    def backlog_bytes(self) -> int:
        return self._waiting.size + self._writing.size

    @property
    def wants_checkpoint(self) -> bool:
        """Whether there is room for one more. A few at a time never pile up in memory."""
        with self._lock:
            held = self._pending_checkpoints()
        size = sum(len(each.checkpoint.state) for each in held)
        return self.error is None and size < _CHECKPOINT_BYTES

    def start(self) -> None:
        self._thread.start()

    def add_records(
        self, records: Sequence[Record], bookmark: tuple[str, str, Mapping[str, Any]] | None = None
    ) -> None:
        """Queue records for the next commit, in the order of their numbers."""
        with self._lock:
            full = self.backlog_bytes > MAX_BACKLOG_BYTES
            for record in records:
                self._add(record, full)
                self.last_record = record.id
            if bookmark is not None and not full:
                instrument, source, place = bookmark
                self._waiting.last.bookmarks[instrument] = (
                    instrument,
                    source,
                    json.dumps(dict(place)),
                )
            self._waiting.cut()

    def save_clock(self, period: ClockPeriod) -> None:
        """Store a setting of the host's clock, or that one has held for longer."""
        with self._lock:
            self._waiting.last.clock[period.record] = period
            self.last_record = max(self.last_record, period.record)
            self.clock_history = ClockHistory([*self.clock_history.periods, period])

    def save_landmark(self, landmark: Landmark) -> None:
        with self._lock:
            self._waiting.last.landmarks.append(landmark)

    @property
    def has_pending_landmarks(self) -> bool:
        with self._lock:
            return any(each.landmarks for each in self._writing.commits + self._waiting.commits)

    def keep_after(self, record: int) -> None:
        """Let retention delete no later record. Once this returns, `deleted_record` is reliable."""
        with self._lock:
            self._keep_after = record

    def one_commit(self) -> AbstractContextManager[object]:
        """Whatever is saved within this goes into one commit. Commits wait for it, so be brief."""
        return self._commit_gate

    def oldest_utc_s(self) -> float | None:
        """The time of the oldest record that retention has left; None if that is unknown."""
        with suppress(RunError), reading(self.settings.path) as tables:
            return reader.oldest_utc_s(tables)
        return None

    def runs(self, channel: str | None = None) -> list[Run]:
        """A channel's runs, or all, with the changes that are not committed yet."""
        with self._lock:
            channels = self._runs.values() if channel is None else [self._runs.get(channel, {})]
            return [run for runs in channels for run in runs.values()]

    def save_run(self, run: Run) -> None:
        with self._lock:
            self._waiting.last.runs[run.channel, run.number] = run
            self._runs.setdefault(run.channel, {})[run.number] = run

    def checkpoints(self, channel: str) -> dict[str, CheckpointPlace]:
        """A channel's checkpoints by key, oldest first, as they will be after the next commit."""
        with self._lock:
            places = dict(self._stored_checkpoints)
            apply_checkpoints(self._pending_checkpoints(), places)
        return {key: place for (owner, key), place in places.items() if owner == channel}

    def checkpointed_record(self, channel: str, key: str) -> int:
        """How far the checkpoint of this key has got on the disk; 0 if it is not there."""
        place = self._stored_checkpoints.get((channel, key))
        return 0 if place is None else place.record

    def read_checkpoint(self, channel: str, key: str) -> Checkpoint:
        """One of those that `checkpoints` lists."""
        with self._lock:
            held = self._writing.last.checkpoints | self._waiting.last.checkpoints
        pending = held.get((channel, key))
        if pending is not None:
            return pending.checkpoint
        try:
            with reading(self.settings.path) as tables:
                return read_checkpoint(tables, channel, key)
        except RunError as error:
            raise UnusableCheckpoint(str(error)) from error

    def save_checkpoint(
        self, checkpoint: Checkpoint, replaces: Collection[str] = (), is_last: bool = False
    ) -> None:
        """Store it, and drop the channel's checkpoints of the keys in `replaces`.

        If the disk refuses it, it is given up, unless it is the last of its curves.
        """
        pending = PendingCheckpoint(checkpoint, replaces, is_last)
        with self._lock:
            self.refused_checkpoints.pop(checkpoint.channel, None)
            self._waiting.last.checkpoints.pop((checkpoint.channel, checkpoint.key), None)
            self._waiting.last.checkpoints[checkpoint.channel, checkpoint.key] = pending
        self.flush_soon()

    def flush_soon(self) -> None:
        self._wake.set()

    def read(self, instruments: Collection[str], after: int, upto: int) -> tuple[list[Record], int]:
        """Like `read_batch`, and going on into what has not been committed yet."""
        with self._lock:
            committed = self.committed_record
            pending = self._writing.records + self._waiting.records if after >= committed else []
        if after < committed:
            return reader.read_batch(self.settings.path, instruments, after, min(upto, committed))
        wanted = (each for each in pending if each.instrument in instruments)
        return [record for record in wanted if after < record.id <= upto], upto

    def close(self, timeout_s: float) -> bool:
        """Commit what is left, and say whether that worked."""
        self._closing = True
        self.flush_soon()
        self._thread.join(timeout_s)
        if not self._thread.is_alive():
            os.close(self._folder_lock)
        return not (self._writing.records or self._waiting.records)

    def _add(self, record: Record, full: bool) -> None:
        if full and record.kind != DESCRIPTION:
            self.lost_readings += count_values(record)
            if not record.instrument or record.instrument in self._gapped:
                return
            self._gapped.add(record.instrument)
            record = Record(record.id, record.instrument, record.utc_s, *encode(_LOST))
        elif not full:
            self._gapped.discard(record.instrument)
        self._waiting.last.records.append(record)
        self._waiting.last.size += record.size

    def _pending_checkpoints(self) -> list[PendingCheckpoint]:
        backlogs = self._writing, self._waiting
        return [each for backlog in backlogs for each in backlog.last.checkpoints.values()]

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing
            self._flush()
            self._flushing_s = None
            wait_s = self.settings.flush_s / 2  # Half, so that the commit also ends within it.
            if self.packing_progress is not None and self._error is None:
                wait_s = min(wait_s, _PACKING_PAUSE_S)
            self._wake.wait(0 if self._closing else wait_s)
            self._wake.clear()
        self._disconnect()

    def _flush(self) -> None:
        """Commit the backlog, and then tidy up: on a full disk that may be what makes room."""
        error = self._attempt(self._commit_backlog)
        if self._needs_salvage:
            error = self._attempt(self._salvage) or self._attempt(self._commit_backlog)
        if is_full(error):
            self._attempt_tidying(is_disk_full=True)
            error = self._attempt(self._commit_backlog)
        elif not self._closing:
            failure = self._attempt_tidying(is_disk_full=False)
            error = error or failure
        if error is not None and self._give_up_checkpoints() and self._closing:
            error = self._attempt(self._commit_backlog)
        self._error = None if error is None else str(error)

    def _attempt_tidying(self, is_disk_full: bool) -> Exception | None:
        tidy = partial(self._tidy, is_disk_full)
        if not is_full(failure := self._attempt(tidy)):
            return failure
        release_reserve(self.settings.path)
        return self._attempt(tidy)

    def _give_up_checkpoints(self) -> bool:
        """Readings come first when room is short. Returns whether any went."""
        with self._lock:
            refused = [each.checkpoint for each in self._pending_checkpoints() if not each.is_last]
            self.refused_checkpoints |= {each.channel: len(each.state) for each in refused}
            for backlog in (self._writing, self._waiting):
                held = backlog.last.checkpoints.items()
                backlog.last.checkpoints = {key: each for key, each in held if each.is_last}
        return bool(refused)

    def _wanted_bytes(self) -> int:
        """The room for the first checkpoints of channels, where those wait or were given up."""
        with self._lock:
            held = (each.checkpoint for each in self._pending_checkpoints())
            sizes = self.refused_checkpoints | {each.channel: len(each.state) for each in held}
            stored = {channel for channel, _ in self._stored_checkpoints}
        return sum(size for channel, size in sizes.items() if channel not in stored)

    def _attempt(self, work: Callable[[], None]) -> Exception | None:
        self._flushing_s = time.monotonic()
        try:
            work()
        except Exception as error:
            self._disconnect()
            self._needs_salvage |= is_corruption(error)
            return error
        return None

    def _commit_backlog(self) -> None:
        if self._needs_salvage:
            return
        self._commit_writing()  # What the disk refused before.
        with self._commit_gate, self._lock:
            self._writing, self._waiting = self._waiting, Backlog()
        self._commit_writing()

    def _commit_writing(self) -> None:
        store = self._connect()
        while commit := self._writing.commits[0]:
            self._flushing_s = time.monotonic()
            hold_reserve(self.settings.path)
            most_bytes = _CLOSING_BYTES if self._closing else MAX_BACKLOG_BYTES * 3 // 4
            hurry = self._error is None and self.backlog_bytes > most_bytes
            store.commit(commit, self._lost_record, hurry)
            with self._lock:
                apply_checkpoints(commit.checkpoints.values(), self._stored_checkpoints)
                self.committed_record = max(self.committed_record, store.written)
                self._writing.drop_first()
        self.size = store.used_bytes

    def _tidy(self, is_disk_full: bool) -> None:
        if self._needs_salvage:
            return
        store = self._connect()
        # A full disk takes no checkpoint, so waiting for one would be waiting for ever.
        floor = self.committed_record if is_disk_full else self._keep_after
        last = self.retention.last_due(
            store, self.clock_history, self.settings, floor, self._wanted_bytes()
        )
        with self._lock:  # Said before it is done, so that no rebuild counts on these records.
            last = last if is_disk_full else min(last, self._keep_after)
            self.deleted_record = max(self.deleted_record, last)
        store.delete_up_to(last)
        store.pack_some()
        self.size, self.packing_progress = store.used_bytes, store.packing_progress
        self._has_met_damage |= store.tables.is_damaged

    def _connect(self) -> Store:
        folder = self.settings.path
        if self._inode is not None and _inode(folder / FILE_NAME) != self._inode:
            self._disconnect()
            if _inode(folder / FILE_NAME) is not None:
                raise RunError("another file has taken its place; restart counterd to use that")
            if _inode(folder) != os.fstat(self._folder_lock).st_ino:
                old, self._folder_lock = self._folder_lock, lock_folder(folder)
                os.close(old)
            self._go_on_in_another_file("was deleted or moved; a new one was begun", None)
        if self._store is None:
            self._store = Store(folder)
            self._inode = _inode(folder / FILE_NAME)
        return self._store

    def _salvage(self) -> None:
        folder = self.settings.path
        self._disconnect()
        fate = replace_damaged(folder)
        with reading(folder) as tables:
            self._go_on_in_another_file(fate, tables)
        self._needs_salvage = self._has_met_damage = False

    def _go_on_in_another_file(self, fate: str, tables: Tables | None) -> None:
        """The runs go on. If the file lacks their past, it is as if retention had deleted that."""
        self._replacement, self._inode = fate, None
        lost = self.committed_record if tables is None else reader.deleted_record(tables)
        checkpoints = {} if tables is None else list_checkpoints(tables)
        with self._lock:
            self.deleted_record = self._lost_record = lost
            self._stored_checkpoints = checkpoints
            commit = self._waiting.last
            commit.clock = {period.record: period for period in self.clock_history.periods}
            for runs in self._runs.values():
                for run in runs.values():
                    commit.runs.setdefault((run.channel, run.number), run)

    def _disconnect(self) -> None:
        if self._store is not None:
            self._store.close()
            self._store = None


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except FileNotFoundError:
        return None
