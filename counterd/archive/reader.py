"""Reading records. Each call is a short transaction, so no reader makes the log grow."""

import heapq
import json
from collections.abc import Collection, Iterable, Iterator
from operator import attrgetter
from pathlib import Path
from typing import Any

from counterd.archive.chain import Block, ChainEnd, intact_block, intact_record, last_block_id
from counterd.archive.packing.blocks import unpack
from counterd.archive.pages import Lost
from counterd.archive.records import DESCRIPTION, Record, encode
from counterd.archive.runs import list_runs
from counterd.archive.tables import Tables, reading
from counterd.conditioning.messages import Break

DELETED = Break("retention deleted readings")
_DAMAGE = "damage to the archive cost"
_BATCH_RECORDS = 20_000
_BATCH_BYTES = 4 << 20
_BATCH_BYTES_EACH = 400 << 10  # A block of each instrument is unpacked in any case.
_RECORDS_PER_PAGE = 128  # More than fit.


def deleted_record(tables: Tables) -> int:
    """The newest record that retention took."""
    return _mark(tables, "deleted")


def written_record(tables: Tables) -> int:
    """The newest record number ever used. Most commits leave it to their last record to say."""
    known = [_mark(tables, "written"), deleted_record(tables)]
    known += [end.record for end in chain_ends(tables).values()]
    last = next(tables.rows("records", ["id"], backwards=True), (0,))
    if isinstance(last, Lost):
        return max(*known, last.after) + _RECORDS_PER_PAGE
    return int(max(*known, last[0]))


def bookmarks(tables: Tables) -> dict[tuple[str, str], dict[str, Any]]:
    """By instrument and source."""
    rows = tables.intact("bookmarks")
    return {(instrument, source): json.loads(place) for instrument, source, place in rows}


def chain_ends(tables: Tables) -> dict[str, ChainEnd]:
    """By instrument, of those that have blocks."""
    rows = list(tables.rows("chains"))
    ends = {row[0]: ChainEnd(*row[1:]) for row in rows if not isinstance(row, Lost)}
    if len(ends) < len(rows):
        for name in _instruments(tables) - ends.keys():
            if block := next(intact_blocks(tables, [name], backwards=True), None):
                ends[name] = block.end
    return ends


def intact_blocks(
    tables: Tables, instruments: Collection[str] | None = None, **bounds: Any
) -> Iterator[Block]:
    """The blocks of these instruments, or of all, within the bounds that `Tables.rows` takes."""
    where = None if instruments is None else {"instrument": instruments}
    for row in tables.rows("blocks", where=where, **bounds):
        if isinstance(row, Lost) or (block := intact_block(row)) is None:
            tables.is_damaged = True
        else:
            yield block


def loose_records(
    tables: Tables, instruments: Collection[str] | None, after: int, upto: int
) -> Iterator[Record]:
    """The records in (after, upto] that are in no block, and all descriptions.

    Where some are unreadable, each instrument that they may have been from gets a break.
    """
    deleted, ends = deleted_record(tables), chain_ends(tables)
    first_loose = {name: max(end.record, deleted + 1) for name, end in ends.items()}
    where = None if instruments is None else {"instrument": instruments}
    utc_s = 0.0
    for row in tables.rows("records", where=where, after=after, upto=upto):
        record = None if isinstance(row, Lost) else intact_record(row)
        if record is not None:
            utc_s = record.utc_s
            is_live = record.id >= first_loose.get(record.instrument, deleted + 1)
            if is_live or record.kind == DESCRIPTION:
                yield record
            continue
        tables.is_damaged = True
        lost = row if isinstance(row, Lost) else Lost(row[0] - 1, row[0])
        last = min(lost.upto, upto)
        for name in sorted(_instruments(tables) if instruments is None else instruments):
            count = last - max(lost.after, first_loose.get(name, deleted + 1) - 1)
            if count > 0:
                gap = Break(f"{_DAMAGE} up to {count} records")
                yield Record(last, name, utc_s, *encode(gap))


def read_batch(
    folder: Path, instruments: Collection[str], after: int, upto: int
) -> tuple[list[Record], int]:
    """Some of the next records of these instruments, and the number that the reading reached.

    Where retention has been there first, they begin with a break. A record that was cut between
    two blocks comes as several of one number.
    """
    with reading(folder) as tables:
        deleted, ends = deleted_record(tables), chain_ends(tables)
        overtaken = instruments if deleted > after else ()
        records = [Record(after, name, 0.0, *encode(DELETED)) for name in overtaken if name]
        streams = [
            _packed_records(tables, name, ends[name], max(after, deleted), upto)
            for name in instruments
            if name in ends
        ]
        # The search for loose records is bounded too, since format 1 has nothing else.
        first = next(tables.rows("records", ["id"], after=after), (upto,))
        upto = min(upto, first[-1] + _BATCH_RECORDS)
        streams.append(loose_records(tables, instruments, after, upto))
        room = max(_BATCH_BYTES, _BATCH_BYTES_EACH * len(streams))
        for record in heapq.merge(*streams, key=attrgetter("id")):
            if record.id > upto:
                break
            if room < 0 and record.id > records[-1].id:
                return records, records[-1].id
            if record.kind != DESCRIPTION or [record] != records[-1:]:
                records.append(record)
                room -= record.size
    return records, upto


def read_records(
    folder: Path, instruments: Collection[str], after: int, upto: int
) -> Iterator[Record]:
    """All the records of these instruments in (after, upto], a batch at a time."""
    while after < upto:
        records, after = read_batch(folder, instruments, after, upto)
        yield from records


def newest_records(tables: Tables, instrument: str, after: int, upto: int) -> Iterator[Record]:
    """An instrument's readable records in (after, upto], newest first."""
    after, end = max(after, deleted_record(tables)), chain_ends(tables).get(instrument, ChainEnd())
    where, packed = {"instrument": [instrument]}, max(after, end.record - 1)
    for row in tables.rows("records", where=where, after=packed, upto=upto, backwards=True):
        if not isinstance(row, Lost) and (record := intact_record(row)) is not None:
            yield record
    reaching = next(intact_blocks(tables, [instrument], after=last_block_id(upto)), None)
    bounds = {"after": last_block_id(after), "upto": (reaching.id if reaching else end.block)}
    for block in intact_blocks(tables, [instrument], backwards=True, **bounds):
        records = reversed(unpack(instrument, block.data))
        yield from (each for each in records if after < each.id <= upto)


def oldest_utc_s(tables: Tables) -> float | None:
    """The time of the oldest record that retention has left."""
    deleted = deleted_record(tables)
    loose = loose_records(tables, None, deleted, written_record(tables))
    firsts: list[Iterable[Record]] = [loose]
    for name, end in chain_ends(tables).items():
        firsts.append(_packed_records(tables, name, end, deleted, end.record))
    oldest = next(iter(heapq.merge(*firsts, key=attrgetter("id"))), None)
    return None if oldest is None else oldest.utc_s


def lost_blocks(
    instrument: str, reached: ChainEnd | None, expected: ChainEnd, deleted: int
) -> Break:
    """The break for the blocks that a chain lacks between these two ends."""
    if not instrument or (reached is None and deleted):
        return Break(f"{_DAMAGE} {'the oldest readings' if instrument else 'some events'}")
    return Break(f"{_DAMAGE} {expected.readings - (reached or ChainEnd()).readings} readings")


def is_damage(cut: Break) -> bool:
    """Whether this break stands for records that cannot be read."""
    return cut.reason.startswith(_DAMAGE)


def _packed_records(
    tables: Tables, instrument: str, end: ChainEnd, after: int, upto: int
) -> Iterator[Record]:
    """The records in an instrument's blocks, with a break wherever the chain lacks some."""
    blocks = intact_blocks(tables, [instrument], after=last_block_id(after))
    last: Block | None = None
    while True:
        block = next(blocks, None)
        expected = end if block is None else block.start
        if expected.record > after and (last is None or last.end != expected):
            before = intact_blocks(tables, [instrument], upto=expected.block, backwards=True)
            yield from _gap(tables, instrument, last or next(before, None), expected, upto)
        if block is None or block.first_record > upto:
            return
        records = unpack(instrument, block.data)
        yield from (each for each in records if after < each.id <= upto)
        last = block


def _gap(
    tables: Tables, instrument: str, last: Block | None, expected: ChainEnd, upto: int
) -> Iterator[Record]:
    """The break for the blocks after `last` and up to `expected`, if they begin before `upto`."""
    if last is None or last.end.record < upto or expected.record <= upto:
        reached, utc_s = (None, 0.0) if last is None else (last.end, last.utc_s)
        gap = lost_blocks(instrument, reached, expected, deleted_record(tables))
        yield Record(min(expected.record, upto), instrument, utc_s, *encode(gap))


def _mark(tables: Tables, name: str) -> int:
    return next((int(record) for key, record in tables.intact("marks") if key == name), 0)


def _instruments(tables: Tables) -> set[str]:
    """Every instrument that a channel has listened to, and the nameless one of the events."""
    return {"", *(name for run in list_runs(tables) for name in run.sources)}
