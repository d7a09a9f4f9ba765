"""Archives that are written here, record by record, as the daemon or a release would write them."""

import sqlite3
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import numpy as np

from counterd.archive.backlog import Commit
from counterd.archive.database import FILE_NAME
from counterd.archive.records import Record, encode
from counterd.archive.runs import Run
from counterd.archive.store import Store
from counterd.conditioning.exact import exact_array
from counterd.conditioning.messages import Break, Description, Readings
from counterd.conditioning.options import Conditioning

START_S = 1_800_000_000.0  # 2027-01-15T08:00:00Z
PAGE = 4096
TIMESTAMPS = Description("timestamp", Fraction(1))
RUN = Run(
    channel="c",
    number=1,
    after_record=0,
    last_record=None,
    started_s=START_S,
    ended_s=None,
    reason="",
    sources={"ticc": "ticc"},
    conditioning=Conditioning(input="ticc.A").model_dump_json(),
    descriptions={"ticc": TIMESTAMPS},
)


def pulses(count, seed=1):
    """A TICC's timestamps of a 1PPS: 12 decimals, 60 ps of noise, and a host's jitter."""
    rng = np.random.default_rng(seed)
    stamps_ps = 10**12 * np.arange(count) + 17_700_023_026 + rng.normal(0, 60, count).astype(int)
    values = exact_array(Fraction(each, 10**12) for each in stamps_ps.tolist())[:, np.newaxis]
    arrival_s = 1000 + np.arange(count) + np.round(rng.exponential(1e-3, count) * 2**20) / 2**20
    return Readings(("A",), values, None, arrival_s + (START_S - 1000), arrival_s)


def pulse_records(count, seed=1):
    """A record for each pulse, after their description, with a break and an event now and then."""
    readings, parts = pulses(count, seed), [("ticc", START_S, *encode(TIMESTAMPS))]
    for row, utc_s in enumerate(readings.utc_s.tolist()):
        parts.append(("ticc", utc_s, *encode(readings.rows(row, row + 1))))
        if row % 1500 == 700:
            parts.append(("ticc", utc_s, *encode(Break("a test"))))
            parts.append(("", utc_s, "event", f'{{"kind":"break","row":{row}}}', None))
    return [Record(number, *each) for number, each in enumerate(parts, 1)]


def write_format_2(folder, records, each_commit=100, runs=(RUN,)):
    folder.mkdir(exist_ok=True)
    with closing(Store(folder)) as store:
        store.commit(Commit(runs={(run.channel, run.number): run for run in runs}))
        for start in range(0, len(records), each_commit):
            store.commit(Commit(records[start : start + each_commit]))
            store.pack_some()


def write_format_1(folder, records, runs=(RUN,)):
    """With the tables of the release's own sample, in the order in which it made them."""
    folder.mkdir(exist_ok=True)
    with closing(sqlite3.connect(":memory:")) as sample:
        sample.executescript((Path(__file__).parents[1] / "archive/format-1.sql").read_text())
        tables = dict(sample.execute("SELECT name, sql FROM sqlite_master"))
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
        connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.executescript("PRAGMA application_id = 1668183140; PRAGMA user_version = 1")
        for name in ("records", "runs", "checkpoints", "bookmarks", "marks"):
            connection.execute(tables[name])
        connection.executemany("INSERT INTO records VALUES (?,?,?,?,?,?)", records)
        rows = [run.as_row() for run in runs]
        connection.executemany("INSERT INTO runs VALUES (?,?,?,?,?,?,?,?,?,?,?)", rows)
        marks = [("deleted", 0), ("written", records[-1].id)]
        connection.executemany("INSERT INTO marks VALUES (?,?)", marks)
        connection.commit()


def contents(records):
    """All that the archive keeps exactly, with the pieces of a cut record joined."""
    joined = {}
    for record in records:
        key = record.id, record.instrument, record.kind, record.detail
        if record.rows is None:
            assert key not in joined
            joined[key] = record.utc_s
        else:
            joined[key] = joined.get(key, b"") + record.rows
    return list(joined.items())


def zero_page(folder, number):
    """Pages count from 1, as in SQLite."""
    with (folder / FILE_NAME).open("r+b") as file:
        file.seek((number - 1) * PAGE)
        file.write(bytes(PAGE))


def page_count(folder):
    return (folder / FILE_NAME).stat().st_size // PAGE
