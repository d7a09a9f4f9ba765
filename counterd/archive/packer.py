"""Turning loose records into blocks: those that arrive, and those of an older format alike."""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from counterd.archive.chain import Block, ChainEnd, checked
from counterd.archive.database import write_rows
from counterd.archive.packing.blocks import pack
from counterd.archive.records import DESCRIPTION, Record, row_bytes

_PAGE_ROOM = 3990  # Of a page of 4096 bytes, after SQLite's and the other columns' share.
_AIM, _FULL_ENOUGH = 0.985, 0.94
_MOST_RAW_BYTES = 128 << 10  # Bounds what one page holds, however well it packs.
_LEAST_RAW_BYTES = 4 << 10


class _Tail:
    """The records of an instrument that are in no block yet."""

    def __init__(self) -> None:
        self.end = ChainEnd()
        self.records: list[Record] = []
        self.raw_bytes = 0
        self._packed_bytes = 0  # Of the first record's rows.
        self._page_raw_bytes = _LEAST_RAW_BYTES  # What is expected to fill a page.

    def add(self, record: Record) -> None:
        self.records.append(record)
        self.raw_bytes += _raw_bytes(record)

    @property
    def may_fill_a_page(self) -> bool:
        return self.raw_bytes >= self._page_raw_bytes

    def blocks(self, to_the_end: bool) -> Iterator[Block]:
        """Take out every block that is full, and with `to_the_end` the rest as well."""
        while self.may_fill_a_page or (to_the_end and self.records):
            records, data, is_full = self._fill_a_page()
            if not (is_full or to_the_end):
                break
            block = Block.after(self.end, records, data)
            self.end = block.end
            self._drop(records)
            yield block
        if self._packed_bytes:
            first = self.records[0]
            self.records[0] = first._replace(rows=(first.rows or b"")[self._packed_bytes :])
            self._packed_bytes = 0

    def _fill_a_page(self) -> tuple[list[Record], bytes, bool]:
        """The first records, their packed bytes, and whether those fill a page."""
        room = _PAGE_ROOM - len(self.records[0].instrument.encode())
        has_overshot, tried = False, 0
        while True:
            wanted = self._page_raw_bytes
            records = self._first(wanted)
            data, raw_bytes = pack(records), sum(map(_raw_bytes, records))
            fitting = int(raw_bytes * _AIM * room / len(data))
            self._page_raw_bytes = max(min(fitting, _MOST_RAW_BYTES), 1)
            if raw_bytes == tried:  # Nothing smaller or larger can be cut.
                return records, data, True
            tried = raw_bytes
            if len(data) > room:
                has_overshot = True
            elif has_overshot or len(data) > _FULL_ENOUGH * room or wanted == _MOST_RAW_BYTES:
                return records, data, True
            elif not self.may_fill_a_page:
                return records, data, False

    def _first(self, raw_bytes: int) -> list[Record]:
        """No more than this from the front, but at least one row or message."""
        records: list[Record] = []
        start = self._packed_bytes
        for record in self.records:
            size = _raw_bytes(record) - start
            if record.rows is not None and (start or size > raw_bytes):
                row = row_bytes(record)
                size = min(size, max(raw_bytes // row, 0 if records else 1) * row)
                if size:
                    records.append(record._replace(rows=record.rows[start : start + size]))
                if start + size < len(record.rows):
                    break
            elif records and size > raw_bytes:
                break
            else:
                records.append(record)
            raw_bytes, start = max(raw_bytes - size, 0), 0
        return records

    def _drop(self, records: Sequence[Record]) -> None:
        self.raw_bytes -= sum(map(_raw_bytes, records))
        last = len(records) - 1
        taken = _raw_bytes(records[last]) + (0 if last else self._packed_bytes)
        is_cut = taken < _raw_bytes(self.records[last])
        del self.records[: last if is_cut else last + 1]
        self._packed_bytes = taken if is_cut else 0


class Packer:
    """Writes records so that each is either in a block or loose, never in between.

    It mirrors the loose records in memory, so after a failed transaction a new one is needed.
    """

    def __init__(self, ends: dict[str, ChainEnd]) -> None:
        self._tails: defaultdict[str, _Tail] = defaultdict(_Tail)
        for instrument, end in ends.items():
            self._tails[instrument].end = end
        self.position = 0
        """The last record that it has been given. Later ones are loose on the disk."""
        self._dead_bytes = math.inf  # Unknown until the first sweep.

    @property
    def has_full_block(self) -> bool:
        return any(tail.may_fill_a_page for tail in self._tails.values())

    @property
    def wants_sweep(self) -> bool:
        """Whether enough loose rows are packed by now that deleting them is worth its writes."""
        return 2 * self._dead_bytes > sum(tail.raw_bytes for tail in self._tails.values())

    def note_sweep(self) -> None:
        self._dead_bytes = 0

    def take_loose(self, records: Iterable[Record], position: int) -> None:
        """Take over the records up to `position` that the disk holds loose."""
        for record in records:
            tail = self._tails[record.instrument]
            if record.kind != DESCRIPTION or record.id > tail.end.record:  # These stay loose too.
                tail.add(record)
        self.position = position

    def write(self, connection: sqlite3.Connection, records: Sequence[Record]) -> None:
        """Store new records. Those that go straight into a block are never written loose."""
        for record in records:
            self._tails[record.instrument].add(record)
        self.write_blocks(connection)
        write_loose(connection, filter(self._stays_loose, records))

    def write_blocks(self, connection: sqlite3.Connection, seal: bool = False) -> None:
        """Store every block that is full. `seal` packs the rest too."""
        blocks = []
        for instrument, tail in self._tails.items():
            raw_bytes = tail.raw_bytes
            new = list(tail.blocks(seal))
            if not new:
                continue
            blocks += new
            if new[0].first_record <= self.position:
                self._dead_bytes += raw_bytes - tail.raw_bytes
            write_rows(connection, "chains", [(instrument, *tail.end)])
            query = "DELETE FROM records WHERE id = ? AND instrument = ? AND kind != ?"
            connection.execute(query, (tail.end.record, instrument, DESCRIPTION))
            write_loose(
                connection, (rest for rest in tail.records[:1] if rest.id == tail.end.record)
            )
        write_rows(connection, "blocks", map(checked, sorted(blocks)))

    def _stays_loose(self, record: Record) -> bool:
        return record.kind == DESCRIPTION or record.id > self._tails[record.instrument].end.record


def write_loose(connection: sqlite3.Connection, records: Iterable[Record]) -> None:
    write_rows(connection, "records", map(checked, records))


def _raw_bytes(record: Record) -> int:
    return len(record.detail) + 1 if record.rows is None else len(record.rows)
