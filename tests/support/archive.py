"""Looking into an archive, and comparing curves."""

import json
import sqlite3
from contextlib import closing

import numpy as np

from counterd.archive.reader import deleted_record, read_records, written_record
from counterd.archive.records import decode
from counterd.archive.tables import reading
from counterd.conditioning.messages import Readings
from tests.support.daemon import counterd
from tests.support.tolerance import close


def query(folder, statement, *values):
    with closing(sqlite3.connect(folder / "archive.sqlite", isolation_level=None)) as connection:
        return connection.execute(statement, values).fetchall()


def stored_values(folder, instrument):
    """The first input's readings."""
    readings = [each for each in stored_messages(folder, instrument) if isinstance(each, Readings)]
    return np.concatenate([np.empty(0), *(each.values[:, 0, 0] for each in readings)])


def stored_records(folder, *instruments):
    with reading(folder) as tables:
        after, upto = deleted_record(tables), written_record(tables)
    return list(read_records(folder, instruments, after, upto))


def stored_messages(folder, instrument):
    return [entry.message for entry in decode(stored_records(folder, instrument))]


def write_phase(path, count, seed=1, tau0=0.5, holes=True):
    """A recording with missing samples and breaks. Returns its numbers."""
    rng = np.random.default_rng(seed)
    phase = np.cumsum(rng.normal(0, 1e-11, count)) + rng.normal(2e-7, 1e-10, count)
    if holes:
        phase[1:-1][rng.random(count - 2) < 0.002] = np.nan
    lines = [f"{value!r}\n" for value in phase.tolist()]
    for at in range(count // 3, count - 9, count // 3) if holes else ():
        lines[at] += "# break\n"
    path.write_text(f"# counterd export 1\n# tau0: {tau0}\n" + "".join(lines))
    return phase


def replay(path, speed="max"):
    return {"driver": "replay", "path": str(path), "speed": speed}


def analyze(path, *options):
    curves = json.loads(counterd("analyze", path, "--json", *options).stdout)
    return {curve["statistic"]: curve for curve in curves}


def assert_same_curve(found, expected):
    """Returns the largest relative difference."""
    for key in ("samples", "missing", "breaks", "weighting"):
        assert found[key] == expected[key], key
    for key in ("tau0", "dead_time_ratio"):
        assert found[key] == close(expected[key], rel=1e-9), key
    assert expected["points"]
    terms = [[(point["m"], point["n"]) for point in each["points"]] for each in (found, expected)]
    assert terms[0] == terms[1]
    pairs = zip(found["points"], expected["points"], strict=True)
    worst = max(abs(ours["dev"] / theirs["dev"] - 1) for ours, theirs in pairs)
    assert worst <= 1e-9
    return worst


def assert_export_gives_live_curves(daemon, subscriber, channel, *options):
    """Stops the daemon, so that the curves and the archive stand still."""
    assert daemon.process.poll() is not None or daemon.stop() == 0
    subscriber.wait("status", lambda status: not status["online"])
    path = daemon.path.with_name(f"{channel}.txt")
    path.write_text(daemon.command("export", channel))
    return max(
        assert_same_curve(subscriber.latest[f"channels/{channel}/stability/{name}"], curve)
        for name, curve in analyze(path, *options).items()
    )
