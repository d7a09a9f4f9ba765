"""The index of a run by time: saved states of its conditioning, from which a replay can begin.

Landmarks are worked out from the records, so losing them costs only time.
"""

import math
import sqlite3
import zlib
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from counterd.archive.chain import PART_BITS
from counterd.archive.clock_history import ClockHistory
from counterd.archive.database import is_corruption
from counterd.archive.reader import deleted_record
from counterd.archive.runs import Run
from counterd.archive.tables import Tables
from counterd.conditioning.conditioner import Conditioner
from counterd.conditioning.options import Conditioning
from counterd.state import MALFORMED, StateError, pack, unpack

_PHASE_VERSION = 1  # Raise it when the same readings would give other phase or labels.
_MARGIN_S = 10.0  # For steps of the clock that are too small to look up one by one.
_OF_RUN = "FROM landmarks WHERE channel = ? AND run = ? AND key = ?"
# The id begins with the record, so that retention finds the oldest without an index.
_ADD = f"""INSERT INTO landmarks
    SELECT coalesce(max(id) + 1, ?5 << {PART_BITS}), ?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8
    FROM landmarks WHERE id >= ?5 << {PART_BITS} AND id < (?5 + 1) << {PART_BITS}"""
_DROP_OUTDATED = "DELETE FROM landmarks WHERE channel = ? AND run = ? AND key {} ?"


class Landmark(NamedTuple):
    """A stretch of a run's records, the times in it, and the conditioning at its end."""

    channel: str
    run: int
    key: int
    """Changes with whatever makes the run's phase."""
    after_record: int
    record: int
    earliest_s: float
    latest_s: float
    """Of the readings' stamps and the samples' labels. The clock may have been stepped since."""
    state: bytes

    @classmethod
    def of(
        cls, run: Run, after: int, record: int, times_s: tuple[float, float], state: Conditioner
    ) -> "Landmark":
        return cls(*_owner(run), after, record, *times_s, zlib.compress(pack(state.state())))


def write_landmarks(connection: sqlite3.Connection, landmarks: Iterable[Landmark]) -> None:
    for landmark in landmarks:
        for side in "<>":  # Unlike !=, these use the index.
            connection.execute(_DROP_OUTDATED.format(side), landmark[:3])
        connection.execute(_ADD, landmark)


def replay_start(tables: Tables, run: Run, upto: int) -> tuple[int, Conditioner]:
    """The latest record up to this one after which a replay can begin, and its conditioner."""
    settings = Conditioning.model_validate_json(run.conditioning)
    deleted = deleted_record(tables)
    query = f"""SELECT record, state {_OF_RUN}
        AND record BETWEEN ? AND ? ORDER BY record DESC LIMIT 1"""
    for record, state in _select(tables, query, *_owner(run), deleted, upto) or ():
        with suppress(zlib.error, StateError, *MALFORMED):
            conditioner = Conditioner(settings)
            conditioner.restore(unpack(zlib.decompress(state)))
            return record, conditioner
    conditioner = Conditioner(settings)
    for instrument, description in run.descriptions.items():
        conditioner.feed(instrument, description)
    return max(run.after_record, deleted), conditioner


def find_records(
    tables: Tables, run: Run, history: ClockHistory, since_s: float, until_s: float
) -> list[tuple[int, int]]:
    """The ranges of records, each as (after, upto], that hold all of an ended run in this time."""
    owner, first = _owner(run), max(run.after_record, deleted_record(tables))
    last = run.last_record or 0
    ends = [
        _select(tables, f"SELECT {column} {_OF_RUN} ORDER BY record {order} LIMIT 1", *owner)
        for column, order in (("after_record", "ASC"), ("record", "DESC"))
    ]
    if not (ends[0] and ends[1]):
        return _joined([(first, last)], first, last)
    ranges = [(first, ends[0][0][0]), (ends[1][0][0], last)]  # These are not indexed.
    query = f"""SELECT after_record, record {_OF_RUN}
        AND record > ? AND after_record < ? AND latest_s >= ? AND earliest_s < ?"""
    for after, upto, steps_s in [(first, math.inf, {0.0}), *history.steps()]:
        for step_s in {_MARGIN_S * round(each / _MARGIN_S) for each in steps_s}:
            times_s = since_s - step_s - _MARGIN_S, until_s - step_s + _MARGIN_S
            found = _select(tables, query, *owner, after, upto, *times_s)
            ranges += [(first, last)] if found is None else found
    return _joined(ranges, first, last)


def _joined(ranges: list[tuple[int, int]], first: int, last: int) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    for after, upto in sorted((max(after, first), min(upto, last)) for after, upto in ranges):
        if joined and after <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(upto, joined[-1][1])
        elif after < upto:
            joined.append((after, upto))
    return joined


def _owner(run: Run) -> tuple[str, int, int]:
    return run.channel, run.number, zlib.crc32(f"{_PHASE_VERSION} {run.conditioning}".encode())


def _select(tables: Tables, query: str, *arguments: object) -> list[Any] | None:
    """None where there is no index, or it is damaged."""
    if tables.connection is None or tables.format < 2:
        return None
    try:
        return tables.connection.execute(query, arguments).fetchall()
    except sqlite3.DatabaseError as error:
        if not is_corruption(error):
            raise
        return None
