"""The records of one instrument as the bytes of one block, and back."""

import json
from collections.abc import Sequence
from itertools import repeat

import numpy as np

from counterd.archive.packing import numbers
from counterd.archive.packing.integers import IntegerReader, IntegerWriter
from counterd.archive.records import Record, table_shape

_NOT_READINGS = -1


def pack(records: Sequence[Record]) -> bytes:
    """Everything stays exact, but for the `utc_s` of a record of readings, which is rounded up.

    Records of one kind and detail share a layout, and their rows are packed as one table.
    """
    ids, _, utc_s, kinds, details, rows = zip(*records, strict=True)
    places: dict[tuple[str, str], int] = {}
    layout_of = np.array(
        [
            _NOT_READINGS if data is None else places.setdefault(layout, len(places))
            for layout, data in zip(zip(kinds, details, strict=True), rows, strict=True)
        ]
    )
    others = [records[at][2:5] for at in np.flatnonzero(layout_of == _NOT_READINGS).tolist()]
    out = IntegerWriter()
    out.add_text(json.dumps([len(records), list(places), others], separators=(",", ":")))
    out.add(np.array(ids))
    out.add(layout_of)
    out.add(np.ceil(utc_s).astype(np.int64))
    for layout, place in places.items():
        times, inputs = table_shape(*layout)
        parts = [rows[at] for at in np.flatnonzero(layout_of == place).tolist()]
        width = times + 2 * inputs
        out.add(np.fromiter(map(len, parts), np.int64) // (8 * width))
        _add_table(out, np.frombuffer(b"".join(parts), "<f8").reshape(-1, width), times)
    return out.finish()


def unpack(instrument: str, data: bytes) -> list[Record]:
    packed = IntegerReader(data)
    count, layouts, others = json.loads(packed.text())
    ids, layout_of, utc_s = (packed.series(count) for _ in range(3))
    numbers_of_others = ids[layout_of == _NOT_READINGS].tolist()
    records = [
        Record(number, instrument, *fields, None)  # type: ignore[call-arg]
        for number, fields in zip(numbers_of_others, others, strict=True)
    ]
    for place, (kind, detail) in enumerate(layouts):
        chosen = layout_of == place
        row_counts = packed.series(int(chosen.sum()))
        table = _read_table(packed, int(row_counts.sum()), *table_shape(kind, detail))
        ends = (row_counts.cumsum() * 8 * table.shape[1]).tolist()
        rows = map(table.tobytes().__getitem__, map(slice, [0, *ends], ends))
        fields = ids[chosen].tolist(), repeat(instrument), utc_s[chosen].astype(float).tolist()
        records += map(Record._make, zip(*fields, repeat(kind), repeat(detail), rows, strict=False))
    records.sort()
    return records


def _add_table(out: IntegerWriter, table: numbers.Floats, times: int) -> None:
    numbers.add_floats(out, table[:, 0])
    numbers.add_floats_near(out, table[:, 1], table[:, 0])
    for column in table.T[2:times]:
        numbers.add_floats(out, column)
    inputs = (table.shape[1] - times) // 2
    numbers.add_readings(out, table[:, times:].reshape(len(table), inputs, 2))


def _read_table(packed: IntegerReader, rows: int, times: int, inputs: int) -> numbers.Floats:
    table = np.empty((rows, times + 2 * inputs), "<f8")
    table[:, 0] = numbers.read_floats(packed, rows)
    table[:, 1] = numbers.read_floats_near(packed, table[:, 0])
    for column in table.T[2:times]:
        column[:] = numbers.read_floats(packed, rows)
    table[:, times:] = numbers.read_readings(packed, rows, inputs).reshape(rows, 2 * inputs)
    return table
