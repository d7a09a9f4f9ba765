"""What a released counterd stored opens, whole, in this one."""

import json
import sqlite3
from contextlib import closing
from decimal import Decimal
from pathlib import Path

import numpy as np

from counterd.archive.records import Record, encode
from counterd.conditioning.exact import exact_array
from counterd.conditioning.messages import Break, Readings
from tests.support.archive import query, stored_records
from tests.support.daemon import Daemon, counterd
from tests.support.stores import START_S, TIMESTAMPS, contents


def load(name, folder):
    folder.mkdir()
    with closing(sqlite3.connect(folder / "archive.sqlite")) as connection:
        connection.executescript(Path(__file__).with_name(name).read_text())


def format_2_records():
    """What format-2.sql holds: timestamps, cycles of 21 digits, and floats that are no decimals."""
    rows = np.arange(150)
    scatter = (rows * 7919 % 1009).tolist()
    columns = {
        "ticc": [Decimal(k * 10**12 + each).scaleb(-12) for k, each in enumerate(scatter)],
        "kk": [Decimal(10**20 + k * 10**16 + each).scaleb(-9) for k, each in enumerate(scatter)],
        "file": [None if k % 50 == 7 else 1e-9 / (each + 1) for k, each in enumerate(scatter)],
    }
    arrival_s = 1000 + rows + np.array(scatter) / 2**20
    messages = [("ticc", TIMESTAMPS)]
    for name, column in columns.items():
        values, time_s = exact_array(column)[:, None], rows / 10 if name == "kk" else None
        readings = Readings(("A",), values, time_s, arrival_s + START_S - 1000, arrival_s, "boot")
        messages += [(name, readings.rows(0, 100)), (name, Break("a reset", 3))]
        messages += [(name, readings.rows(row, row + 1)) for row in range(100, 150)]
    return [
        Record(number, name, START_S, *encode(message))
        for number, (name, message) in enumerate(messages, 2)
    ]


def test_format_2_gives_back_every_bit(tmp_path):
    load("format-2.sql", store := tmp_path / "store")
    assert query(store, "SELECT count(*) FROM records WHERE rows NOT NULL") == [(0,)]
    assert contents(stored_records(store, "ticc", "kk", "file")) == contents(format_2_records())
    assert "It is sound" in counterd("verify", store).stdout


def test_format_1_exports_and_resumes(tmp_path, broker, subscriber):
    load("format-1.sql", tmp_path / "store")
    daemon = Daemon(
        tmp_path,
        broker.port,
        instruments={"ticc": {"driver": "ticc", "port": str(tmp_path / "absent")}},
        channels={"rb": {"input": "ticc.A"}},
        storage={"path": "store"},
    )
    assert [run["samples"] for run in json.loads(daemon.command("runs", "--json"))] == [4, 6]
    assert daemon.command("export", "rb").splitlines()[-9:] == [
        "-0.017700023026", "-0.017700023028", "-0.017700023032", "nan", "nan", "-0.017700022978",
        "# break", "-0.25", "-0.250000000001",
    ]  # fmt: skip
    gated = daemon.command("export", "osc")
    assert "# gate: 1.0\n# weighting: lambda" in gated and float(gated.split()[-1]) == 4e-10
    assert json.loads(daemon.command("export", "rb", "--format", "events"))["kind"] == "gap"
    with daemon:
        summary = subscriber.summary("rb", state="live")
    assert [summary[key] for key in ("run", "samples", "missing", "breaks")] == [1, 6, 2, 1]
