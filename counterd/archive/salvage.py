"""Checking a whole archive, and copying all that is sound into a new one."""

import os
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from counterd.archive import reader
from counterd.archive.chain import ChainEnd, checked, last_block_id
from counterd.archive.checkpoints import Checkpoint
from counterd.archive.database import (
    FILE_NAME,
    is_corruption,
    open_for_writing,
    set_aside,
    write_rows,
)
from counterd.archive.packer import Packer, write_loose
from counterd.archive.pages import Lost
from counterd.archive.records import DESCRIPTION, count_values, decode
from counterd.archive.room import free_bytes
from counterd.archive.runs import list_runs, write_run
from counterd.archive.tables import Tables, reading_file
from counterd.conditioning.messages import Break
from counterd.errors import InputError, RunError, printable

_WORK_FOLDER = "salvage"
_READY_NAME = "salvaged.sqlite"
_MOST_BYTES_UNASKED = 2 << 30  # Copying more would hold the commits up for too long.
_RECORDS_AT_A_TIME = 2000
_COPIED_TABLES = {"bookmarks": "where sources had got to", "clock": "the host clock's settings"}


@dataclass
class Findings:
    """What an archive holds, and what is wrong with it."""

    format: int
    readings: Counter[str] = field(default_factory=Counter)
    """By instrument."""
    runs: int = 0
    checkpoints: int = 0
    damage: list[str] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)
    """The readings that damage has cost, now or before an earlier salvage."""


def verify(path: Path) -> Findings:
    """Read every page and check every checksum. It changes nothing."""
    with reading_file(path) as tables:
        return _Examination(tables, None).run()


def salvage(path: Path, new_folder: Path) -> Findings:
    """Verify, and write all that is sound to a new archive of the present format."""
    if (new_folder / FILE_NAME).exists():
        raise InputError(f"{new_folder} holds an archive already; name a new folder")
    new_folder.mkdir(parents=True, exist_ok=True)
    return _salvage(path, new_folder / FILE_NAME, with_readings=True)


def _salvage(path: Path, new_path: Path, with_readings: bool) -> Findings:
    """The copy gets its name only once it is whole."""
    work = new_path.with_name(_WORK_FOLDER)
    work.mkdir(exist_ok=True)
    try:
        _empty(work)
        with reading_file(path) as tables, closing(open_for_writing(work)) as new:
            new.execute("PRAGMA journal_mode = OFF")  # A log would take as much room again.
            new.execute("BEGIN")
            findings = _Examination(tables, new, with_readings).run()
            new.execute("COMMIT")
            new.execute("PRAGMA journal_mode = WAL")
        (work / FILE_NAME).rename(new_path)
    except sqlite3.Error as error:
        raise RunError(f"cannot write the new archive in {new_path.parent}: {error}") from error
    finally:
        _empty(work)
        work.rmdir()
    return findings


def replace_damaged(folder: Path) -> str:
    """Go on in a salvaged copy of the folder's archive. Returns what became of the archive."""
    size = (folder / FILE_NAME).stat().st_size
    with_readings = size < min(_MOST_BYTES_UNASKED, free_bytes(folder) // 2)
    _salvage(folder / FILE_NAME, folder / _READY_NAME, with_readings)
    name = finish_replacing(folder)
    if with_readings:
        return f"was damaged, and is kept as {name}; all that was sound is in the new one"
    return (
        f"was damaged, and is kept as {name}; the new one has its runs and checkpoints, but "
        "its readings were too many to copy: see `counterd verify`"
    )


def finish_replacing(folder: Path) -> str | None:
    """Put a finished salvage in its place, also after a kill. Returns the old file's new name."""
    if not (folder / _READY_NAME).exists():
        return None
    name = set_aside(folder)
    (folder / _READY_NAME).rename(folder / FILE_NAME)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
    return name


class _Examination:
    """One pass through an archive, which copies what is sound if there is somewhere to."""

    def __init__(
        self, tables: Tables, new: sqlite3.Connection | None, with_readings: bool = True
    ) -> None:
        self._tables = tables
        self._new = new
        self._with_readings = with_readings
        self._findings = Findings(tables.format)

    def run(self) -> Findings:
        tables, findings = self._tables, self._findings
        self._runs()
        self._checkpoints()
        for table, what in _COPIED_TABLES.items():
            self._copy(table, self._sound_rows(table, what))
        written, deleted = reader.written_record(tables), reader.deleted_record(tables)
        if self._with_readings:
            self._loose_records(self._blocks(deleted), written)
            self._structure()
        marks = {"written": written, "deleted": deleted if self._with_readings else written}
        self._copy("marks", marks.items())
        if tables.is_damaged and not findings.damage:
            findings.damage.append("a checksum does not fit its readings")
        return findings

    def _copy(self, table: str, rows: Iterable[Any]) -> None:
        for row in rows:
            if self._new is not None:
                write_rows(self._new, table, [row])

    def _sound_rows(self, table: str, what: str) -> Iterator[tuple[Any, ...]]:
        for row in self._tables.rows(table):
            if isinstance(row, Lost):
                self._findings.damage.append(f"some or all of {what} cannot be read")
            else:
                yield row

    def _runs(self) -> None:
        runs = list_runs(self._tables)
        self._findings.runs = len(runs)
        if self._new is not None:
            for run in runs:
                write_run(self._new, run)

    def _checkpoints(self) -> None:
        for row in self._sound_rows("checkpoints", "the checkpoints"):
            checkpoint = Checkpoint(*row)
            if checkpoint.is_intact:
                self._findings.checkpoints += 1
                self._copy("checkpoints", [row])
            else:
                name = f"run {checkpoint.run} of {printable(str(checkpoint.channel))}"
                self._findings.damage.append(f"the checkpoint of {name} is damaged")

    def _blocks(self, deleted: int) -> dict[str, ChainEnd]:
        """Blocks are copied as they are, so the gaps in a chain go on showing."""
        reached: dict[str, ChainEnd] = {}
        for block in reader.intact_blocks(self._tables, after=last_block_id(deleted)):
            self._note_gap(block.instrument, reached.get(block.instrument), block.start, deleted)
            reached[block.instrument] = block.end
            self._findings.readings[block.instrument] += block.readings
            self._copy("blocks", [checked(block)])
        ends = reached | reader.chain_ends(self._tables)
        for name, end in ends.items():
            self._note_gap(name, reached.get(name), end, deleted)
        self._copy("chains", [(name, *end) for name, end in ends.items()])
        return ends

    def _note_gap(
        self, instrument: str, reached: ChainEnd | None, expected: ChainEnd, deleted: int
    ) -> None:
        if reached != expected and expected.record > deleted:
            self._add_gap(instrument, reader.lost_blocks(instrument, reached, expected, deleted))

    def _add_gap(self, instrument: str, gap: Break) -> None:
        self._findings.gaps.append(f"{printable(instrument) or 'events'}: {gap.reason}")

    def _loose_records(self, ends: dict[str, ChainEnd], written: int) -> None:
        """They are all packed, since the breaks for lost ones may share a record number."""
        packer = Packer(ends)
        records = reader.loose_records(self._tables, None, 0, written)
        while some := list(islice(records, _RECORDS_AT_A_TIME)):
            for record in some:
                self._findings.readings[record.instrument] += count_values(record)
            for record, message in decode(each for each in some if each.kind == "break"):
                if isinstance(message, Break) and reader.is_damage(message):
                    self._add_gap(record.instrument, message)
            if self._new is not None:
                write_loose(self._new, (each for each in some if each.kind == DESCRIPTION))
                packer.take_loose(some, some[-1].id)
                packer.write_blocks(self._new)
        if self._new is not None:
            packer.write_blocks(self._new, seal=True)

    def _structure(self) -> None:
        """SQLite's own check, which also covers the indexes and the lists of pages."""
        connection, damage = self._tables.connection, self._findings.damage
        if connection is None:
            if self._tables.format:
                damage.append("the file's first page cannot be read")
            return
        try:
            (result,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
        except sqlite3.DatabaseError as error:
            if not is_corruption(error):
                raise
            result = str(error)
        if result != "ok":
            damage.append(f"SQLite finds: {printable(result.splitlines()[-1])}")


def _empty(folder: Path) -> None:
    for suffix in ("", "-wal", "-shm", "-journal"):
        with suppress(FileNotFoundError):
            (folder / f"{FILE_NAME}{suffix}").unlink()
