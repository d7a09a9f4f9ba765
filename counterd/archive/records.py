"""Messages as numbered records, and back."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from counterd.conditioning.messages import Break, Description, Finished, Opened, Readings

EVENT = "event"
DESCRIPTION = "description"
READING_KINDS = ("readings", "timed-readings")
_MERGED_BYTES = 2 << 20  # At most 65,536 rows: fewer than a pairer may hold.
_BACKLOG_ROWS = 512  # More than any instrument sends at a time while it keeps up.

Stored = Description | Readings | Break | Opened | Finished
_PLAIN_KINDS: dict[str, type[Break | Opened | Finished]] = {
    "break": Break,
    "opened": Opened,
    "finished": Finished,
}


class Record(NamedTuple):
    """A message of an instrument, or an event. While it is loose it is a row of `records`."""

    id: int
    instrument: str
    utc_s: float
    kind: str
    detail: str
    """JSON: the inputs of readings, with their boot if they have one, or a message's fields."""
    rows: bytes | None
    """Little-endian float64. A row holds arrival, UTC, [time,] then each input's two parts."""

    @property
    def size(self) -> int:
        """Roughly the bytes that it takes in memory."""
        return len(self.rows or b"") + 300


class Entry(NamedTuple):
    """A decoded message, with the record that it came from."""

    record: Record
    """The first of the records that the message came from."""
    message: Stored


def encode(message: Stored) -> tuple[str, str, bytes | None]:
    """Kind, detail and rows."""
    if isinstance(message, Readings):
        times = [message.arrival_s, message.utc_s]
        if message.time_s is not None:
            times.append(message.time_s)
        table = np.empty((len(message), len(times) + 2 * len(message.inputs)), "<f8")
        for column, values in enumerate(times):
            table[:, column] = values
        table[:, len(times) :] = message.values.reshape(len(message), -1)
        detail = _readings_detail(message.inputs, message.boot)
        return READING_KINDS[len(times) - 2], detail, table.tobytes()
    if isinstance(message, Description):
        return DESCRIPTION, json.dumps(message.to_json()), None
    return type(message).__name__.lower(), json.dumps(asdict(message)), None


def decode(records: Iterable[Record]) -> Iterator[Entry]:
    """The messages, with neighbouring readings of an instrument merged so that they are cheap.

    Readings of different instruments may pass each other, but nothing passes another message or a
    backlog: which readings find a partner depends on how far one instrument is ahead.
    """
    gathered: dict[str, list[Record]] = {}  # The latest instrument is the last.
    sizes: dict[str, int] = {}
    latest, in_a_row, row = None, 0, 1
    for record in records:
        if record.kind == EVENT:
            continue
        name, held = record.instrument, gathered.get(record.instrument)
        if (
            record.rows is None
            or (name != latest and in_a_row >= _BACKLOG_ROWS)
            or (held and (held[0][3:5] != record[3:5] or sizes[name] > _MERGED_BYTES))
        ):
            yield from map(_merge, gathered.values())
            gathered.clear()
            held = None
        if record.rows is None:
            yield Entry(record, _control(record))
            continue
        if held is None:
            held, sizes[name] = [], 0
        if name != latest or not held:
            gathered.pop(name, None)
            gathered[name], latest, in_a_row, row = held, name, 0, row_bytes(record)
        held.append(record)
        sizes[name] += len(record.rows)
        in_a_row += len(record.rows) // row
    yield from map(_merge, gathered.values())


def count_values(record: Record) -> int:
    """Rows times inputs."""
    if record.rows is None:
        return 0
    return len(record.rows) // row_bytes(record) * table_shape(record.kind, record.detail)[1]


def table_shape(kind: str, detail: str) -> tuple[int, int]:
    """How many times and how many inputs a row of such readings holds."""
    return 2 + READING_KINDS.index(kind), len(_inputs_and_boot(detail)[0])


def row_bytes(record: Record) -> int:
    times, inputs = table_shape(record.kind, record.detail)
    return 8 * (times + 2 * inputs)


def _control(record: Record) -> Stored:
    fields = json.loads(record.detail)
    if record.kind == DESCRIPTION:
        return Description.from_json(fields)
    return _PLAIN_KINDS[record.kind](**fields)


def _merge(records: list[Record]) -> Entry:
    first = records[0]
    (inputs, boot), times = _inputs_and_boot(first.detail), table_shape(*first[3:5])[0]
    rows = b"".join(record.rows or b"" for record in records)
    table = np.frombuffer(rows, "<f8").reshape(-1, times + 2 * len(inputs))
    values = table[:, times:].reshape(len(table), len(inputs), 2)
    time_s = table[:, 2] if times == 3 else None
    return Entry(first, Readings(inputs, values, time_s, table[:, 1], table[:, 0], boot))


@lru_cache(maxsize=256)
def _readings_detail(inputs: tuple[str, ...], boot: str) -> str:
    return json.dumps({"inputs": inputs, "boot": boot} if boot else inputs, separators=(",", ":"))


@lru_cache(maxsize=256)
def _inputs_and_boot(detail: str) -> tuple[tuple[str, ...], str]:
    fields = json.loads(detail)
    if isinstance(fields, list):
        return tuple(fields), ""
    return tuple(fields["inputs"]), fields["boot"]
