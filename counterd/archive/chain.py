"""An instrument's blocks as a chain of checked rows, in which a missing one shows."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from counterd.archive.records import Record, count_values

PART_BITS = 20
"""A block's id is its last record, and then in these bits a count of the blocks that end in it."""


class ChainEnd(NamedTuple):
    """A row of `chains`: where an instrument's blocks end, and its loose records take over."""

    block: int = 0
    readings: int = 0
    """Values in all its blocks so far."""

    @property
    def record(self) -> int:
        """Loose records before this one are packed. A loose one of this number is its rest."""
        return self.block >> PART_BITS


class Block(NamedTuple):
    """A row of `blocks`. It fits into one page, so that a damaged page costs no other."""

    id: int
    instrument: str
    first_record: int
    utc_s: float
    """That of its last record."""
    previous: int
    """The id of the instrument's block before it; 0 for its first."""
    readings_before: int
    readings: int
    data: bytes

    @classmethod
    def after(cls, end: ChainEnd, records: Sequence[Record], data: bytes) -> "Block":
        """The block that adds these records, packed as `data`, to a chain."""
        first, last = records[0], records[-1]
        number = max(last.id << PART_BITS, end.block + 1)
        readings = sum(map(count_values, records))
        return cls(number, last.instrument, first.id, float(last.utc_s), *end, readings, data)

    @property
    def start(self) -> ChainEnd:
        return ChainEnd(self.previous, self.readings_before)

    @property
    def end(self) -> ChainEnd:
        return ChainEnd(self.id, self.readings_before + self.readings)


def last_block_id(record: int) -> int:
    """The highest id that a block can have which ends in this record or before."""
    return ((record + 1) << PART_BITS) - 1


def checked(row: Record | Block) -> tuple[Any, ...]:
    """The row with its checksum as a last column."""
    return *row, _crc(row)


def intact_block(row: Sequence[Any]) -> Block | None:
    return Block._make(row[:-1]) if _is_intact(row) else None


def intact_record(row: Sequence[Any]) -> Record | None:
    """Format 1 stored no checksum, so its records are taken as they are."""
    return Record._make(row[:-1]) if row[-1] is None or _is_intact(row) else None


def _is_intact(row: Sequence[Any]) -> bool:
    try:
        return bool(row[-1] == _crc(row[:-1]))
    except TypeError:
        return False


def _crc(row: Sequence[Any]) -> int:
    return zlib.crc32(row[-1] or b"", zlib.crc32(" ".join(map(str, row[:-1])).encode()))
