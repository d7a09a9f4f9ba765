"""The one writing connection: its commits, and the packing and deleting between them."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from counterd.archive import reader
from counterd.archive.backlog import Commit
from counterd.archive.chain import PART_BITS, last_block_id
from counterd.archive.database import FILE_NAME, is_corruption, open_for_writing, write_rows
from counterd.archive.landmarks import write_landmarks
from counterd.archive.packer import Packer, write_loose
from counterd.archive.pages import Lost
from counterd.archive.records import DESCRIPTION
from counterd.archive.room import check_room, free_bytes
from counterd.archive.runs import write_run
from counterd.archive.tables import Tables

_STEP_BYTES = 2 << 20  # Of loose records at a time, so that no commit waits long.
_SPARE_PAGES = 256  # Free pages that loose records would soon take again.
_VACUUM_PAGES = 2048
_DROP_CHECKPOINT = "DELETE FROM checkpoints WHERE channel = ? AND key = ?"
# Unlike REPLACE, this leaves the index alone, which saves writing a page.
_SET_BOOKMARK = """INSERT INTO bookmarks VALUES (?,?,?)
    ON CONFLICT DO UPDATE SET source = excluded.source, place = excluded.place"""
# Descriptions stay, since they say what the remaining readings are.
_IS_OBSOLETE = f"""kind != '{DESCRIPTION}' AND (
    id <= (SELECT record FROM marks WHERE name = 'deleted') OR
    id < (SELECT block >> {PART_BITS} FROM chains WHERE instrument = records.instrument))"""


class Store:
    """An archive open for writing. After any error it must be closed and opened anew."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._connection = open_for_writing(folder)
        try:
            self.tables = Tables(folder / FILE_NAME, self._connection)
            self.written = reader.written_record(self.tables)
            self._deleted = reader.deleted_record(self.tables)
            self._packer = Packer(reader.chain_ends(self.tables))
            self._take_loose()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with suppress(sqlite3.Error):
            self._connection.close()

    @property
    def used_bytes(self) -> int:
        """The size of the database without its free pages."""
        pages = self._pragma("page_count") - self._pragma("freelist_count")
        return pages * self._pragma("page_size")

    @property
    def checkpoint_bytes(self) -> int:
        try:
            query = "SELECT total(length(state)) FROM checkpoints"
            return int(self._connection.execute(query).fetchone()[0])
        except sqlite3.DatabaseError:
            return sum(len(state) for (state,) in self.tables.intact("checkpoints", ["state"]))

    @property
    def packing_progress(self) -> float | None:
        """From 0 to 1 while loose records from before wait to be packed; otherwise None."""
        position = self._packer.position
        if position >= self.written:
            return None
        return max(position - self._deleted, 0) / max(self.written - self._deleted, 1)

    def commit(self, commit: Commit, lost_record: int = 0, hurry: bool = False) -> None:
        """Write all of it or nothing. In a hurry the records stay loose, to be packed later.

        A new archive begins as if retention had deleted the records up to `lost_record`.
        """
        # A commit that reported an error may have landed all the same.
        records = [record for record in commit.records if record.id > self.written]
        written = max(self.written, commit.last_record)
        packs = self.packing_progress is None and not hurry
        with self._transaction() as connection:
            if packs:
                self._packer.write(connection, records)
            else:
                write_loose(connection, records)
            for run in commit.runs.values():
                write_run(connection, run)
            write_rows(connection, "clock", [each.as_row() for each in commit.clock.values()])
            connection.executemany(_SET_BOOKMARK, commit.bookmarks.values())
            for checkpoint, replaces, _ in commit.checkpoints.values():
                replaced = [(checkpoint.channel, key) for key in replaces]
                connection.executemany(_DROP_CHECKPOINT, replaced)
                write_rows(connection, "checkpoints", [checkpoint])
            write_landmarks(connection, commit.landmarks)
            if lost_record > self._deleted:
                write_rows(connection, "marks", [("deleted", lost_record)])
            if written > (records[-1].id if records else self.written):
                write_rows(connection, "marks", [("written", written)])
        self.written, self._deleted = written, max(self._deleted, lost_record)
        if packs:
            self._packer.position = written

    def pack_some(self) -> None:
        """Pack the next of the loose records from before, and delete those that are packed."""
        if self._packer.has_full_block:
            with self._transaction() as connection:
                self._packer.write_blocks(connection)
        if self._packer.wants_sweep:
            self._delete("records", self._packer.position, _IS_OBSOLETE)
            self._packer.note_sweep()
        if self.packing_progress is not None:
            self._take_loose()
        elif self._pragma("freelist_count") > _SPARE_PAGES:
            self._vacuum()

    def delete_up_to(self, last: int) -> None:
        """Delete the records up to this one, and give their room back to the disk."""
        if last <= self._deleted:
            return
        with self._transaction() as connection:
            write_rows(connection, "marks", [("deleted", last)])
        self._deleted = last
        self._delete("blocks", last_block_id(last))
        self._delete("landmarks", last_block_id(last - 1))
        self._delete("records", last, _IS_OBSOLETE)
        while self._vacuum():
            pass

    def _take_loose(self) -> None:
        records, size, reached = [], 0, self.written
        for record in reader.loose_records(self.tables, None, self._packer.position, self.written):
            if size > _STEP_BYTES and record.id > reached:
                break
            records.append(record)
            size, reached = size + record.size, record.id
        else:
            reached = self.written
        self._packer.take_loose(records, reached)

    def _delete(self, table: str, upto: int, condition: str = "1") -> None:
        """Damage stops SQLite, so the rows that it keeps from going stay, hidden from readers."""
        query = f"DELETE FROM {table} WHERE id >= ? AND id <= ? AND {condition}"
        if not self._despite_damage(query, 1, upto):
            for row in list(self.tables.rows(table, ["id"], after=0, upto=upto)):
                if not isinstance(row, Lost):
                    self._despite_damage(query, row[0], row[0])

    def _despite_damage(self, query: str, *arguments: int) -> bool:
        """Run a statement as its own transaction, and say whether damage let it."""
        try:
            if arguments:
                self._connection.execute(query, arguments)
            else:  # Only a script is run to its end.
                self._connection.executescript(query)
        except sqlite3.DatabaseError as error:
            if not is_corruption(error):
                raise
            self.tables.is_damaged = True
            return False
        return True

    def _vacuum(self) -> bool:
        """Give some free pages back to the disk, as many as the log has room to move."""
        pages = min(_VACUUM_PAGES, max(free_bytes(self._folder) // (32 << 10), 8))
        if not self._pragma("freelist_count"):
            return False
        worked = self._despite_damage(f"PRAGMA incremental_vacuum({pages})")
        self._empty_the_log()
        return worked

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        self._connection.execute("BEGIN IMMEDIATE")
        yield self._connection
        size = self._pragma("page_count") * self._pragma("page_size")
        growth = size - (self._folder / FILE_NAME).stat().st_size
        check_room(self._folder, growth)
        self._connection.execute("COMMIT")
        if growth > 0:  # Claim the room now, before another program fills the disk.
            self._empty_the_log()

    def _empty_the_log(self) -> None:
        self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()

    def _pragma(self, name: str) -> int:
        return int(self._connection.execute(f"PRAGMA {name}").fetchone()[0])
