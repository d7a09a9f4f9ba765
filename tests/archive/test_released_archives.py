"""The curves in archives of release 01b8a51 go on. `released/README.md` describes the files."""

import json
import lzma
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from counterd.archive.checkpoints import Checkpoint
from counterd.archive.saved_curves import saved_curves
from counterd.stability.sums import ROW
from tests.support.archive import query
from tests.support.daemon import Daemon
from tests.support.lab import Lab
from tests.support.payloads import as_summed, assert_holds
from tests.support.tolerance import close

RELEASED = Path(__file__).with_name("released")
COUNTS = ("samples", "missing", "breaks")


def unpack_archive(name, folder, config="counterd.yaml"):
    """Returns its configuration, and what the release made of it."""
    source = RELEASED / name
    (folder / "store").mkdir()
    archive = lzma.decompress((source / "archive.sqlite.xz").read_bytes())
    (folder / "store" / "archive.sqlite").write_bytes(archive)
    expected = json.loads(lzma.decompress((source / "expected.json.xz").read_bytes()))
    return yaml.safe_load((source / config).read_text()), expected


def assert_sums(state, expected):
    analyzer = state.pipeline.analyzer
    assert [getattr(analyzer, key, 0) for key in COUNTS] == [expected[key] for key in COUNTS]
    for window, theirs in expected["sums"].items():
        ours = analyzer._sums(window)
        assert ours.m.tolist() == theirs["m"]
        for statistic, table in theirs["statistics"].items():
            row, where = ROW[statistic], (state.pipeline.name, window, statistic)
            assert ours.n[row].tolist() == table["n"], where
            for tau, n in enumerate(table["n"]):
                if not n:
                    continue
                squares, total = table["squares"][tau], table["total"][tau]
                assert ours.squares[row, tau] == close(squares, rel=1e-9), where
                assert ours.span[row, tau] == table["span"][tau], where
                assert ours.bridged[row, tau] == table["bridged"][tau], where
                if total is not None:  # Terms of both signs cancel, so their size is the scale.
                    assert ours.total[row, tau] == close(total, abs=1e-9 * (n * squares) ** 0.5)


def without_stale(alarms):
    return [alarm for alarm in alarms if alarm["kind"] != "stale"]


def assert_publishes(lab, name, resumed):
    if (lab.summary(name)["span_s"] or 0) > 1.001 * (resumed["summary"]["span_s"] or 0):
        # The release let no time pass in a break of unknown length. The readings now time it.
        assert resumed["summary"]["drift"]["untimed_breaks"]
        for statistic, curve in resumed["stability"]["run"].items():
            assert_holds(lab.curve(name, statistic), as_summed(curve), name)
        return
    assert_sums(lab.engine.channels[name].analysis, resumed)
    assert_curves(lab, name, resumed["stability"])
    summary, drift = lab.summary(name), resumed["summary"]["drift"]
    if drift and drift["untimed_breaks"]:  # The release counted each as one step.
        assert summary["drift"] or "unknown" in summary["drift_note"], name
        assert (summary["drift"] or {}).get("untimed_breaks", 0) == 0, name
        drift = summary["drift"]
    assert_holds(summary, resumed["summary"] | {"drift": drift}, name)
    alarms = lab.get(f"channels/{name}/alarms")["alarms"]
    assert_holds(without_stale(alarms), without_stale(resumed["alarms"]["alarms"]), name)
    if resumed["trace"] is not None:
        assert_holds(json.loads(lab.details.read_trace(name)), resumed["trace"], name)
    if history := resumed["history"]:
        past = json.loads(lab.details.read_history(name, history["statistic"], history["window"]))
        assert_holds([each["age_s"] for each in past["curves"]], history["ages_s"], name)
        devs = [[point["dev"] for point in each["points"]] for each in past["curves"]]
        assert_holds(devs, history["devs"], name)


def assert_curves(lab, name, stability):
    for window, curves in stability.items():
        for statistic, curve in curves.items():
            assert_holds(lab.curve(name, statistic, window), curve, f"{name} {statistic} {window}")


@pytest.mark.parametrize("name", ["whole", "retained"])
def test_each_pickle_gives_the_sums_and_alarms_that_were_saved(tmp_path, name):
    _, expected = unpack_archive(name, tmp_path)
    checkpoints = [
        Checkpoint(*row) for row in query(tmp_path / "store", "SELECT * FROM checkpoints")
    ]
    assert {each.channel for each in checkpoints} == expected["channels"].keys()
    for checkpoint in checkpoints:
        state, saved = checkpoint.load(), expected["channels"][checkpoint.channel]["checkpoint"]
        assert checkpoint.is_pickle
        assert_sums(state, saved)
        assert_holds([alarm.payload() for alarm in state.alarms.all], saved["alarms"])


@pytest.mark.parametrize("name", ["whole", "retained", "edited"])
def test_the_curves_go_on_from_the_pickles_and_then_from_plain_data(tmp_path, name):
    config, expected = unpack_archive(name, tmp_path)
    with Lab(tmp_path, config) as lab:
        for _ in ("from pickles", "from plain data"):
            assert not {"rebuild", "partial-rebuild", "run", "channel-failed"} & set(lab.kinds())
            for channel, results in expected["channels"].items():
                assert_publishes(lab, channel, results["resumed"])
            for clock, results in expected["clocks"].items():
                assert_curves(lab, clock, results["stability"])
            lab.restart()
    states = query(tmp_path / "store", "SELECT state FROM checkpoints")
    assert {state[:2] for (state,) in states} == {b"PK"}


def test_the_readings_rebuild_the_same_curves(tmp_path):
    config, expected = unpack_archive("whole", tmp_path)
    query(tmp_path / "store", "DELETE FROM checkpoints")
    with Lab(tmp_path, config) as lab:
        assert lab.kinds().count("rebuild") == len(expected["channels"])
        # Live, the release dropped what the first instrument sent before the second was described.
        del expected["channels"]["two-instruments"]
        for channel, results in expected["channels"].items():
            assert_sums(lab.engine.channels[channel].analysis, results["resumed"])


def test_a_long_curve_that_an_edit_had_hidden_becomes_a_finished_run(tmp_path):
    config, expected = unpack_archive("edited", tmp_path)
    with Lab(tmp_path, config) as lab:
        finished = lab.get("status")["finished_runs"]
    assert [(each["channel"], each["run"]) for each in finished] == [
        ("confidence", 2),
        ("outliers", 2),
    ]
    for name, results in expected["channels"].items():
        curves = {
            each.statistic: each
            for each in saved_curves(tmp_path / "store", name, 2)
            if each.window == "run"
        }
        for statistic, curve in results["earlier_checkpoint"]["stability"]["run"].items():
            assert_holds(curves[statistic].payload(""), curve, name)


@pytest.mark.parametrize("was_started", [False, True])
def test_undoing_that_edit_brings_the_long_curve_back(tmp_path, was_started):
    config, _ = unpack_archive("edited", tmp_path)
    if was_started:
        with Lab(tmp_path, config) as lab:
            lab.stop()
    with Lab(tmp_path, yaml.safe_load((RELEASED / "edited" / "earlier.yaml").read_text())) as lab:
        for name in config["channels"]:
            # These are the release's own counts after the same undoing.
            assert [lab.summary(name)[key] for key in COUNTS] == [1247, 2, 2]
        assert "goes on after a break" in lab.said("partial-rebuild")
        assert len(lab.get("status")["finished_runs"]) == 2  # The short curves stay as well.


def test_the_real_daemon_goes_on_with_what_only_the_checkpoints_hold(tmp_path, broker, subscriber):
    config, expected = unpack_archive("retained", tmp_path)
    del config["mqtt"]
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        for instrument in config["instruments"].values():
            if instrument["driver"] == "kk-tcp":
                instrument["port"] = unanswered.getsockname()[1]
        with Daemon(tmp_path, broker.port, **config) as daemon:
            for name, results in expected["channels"].items():
                resumed = results["resumed"]
                subscriber.summary(
                    name, state=resumed["summary"]["state"], samples=resumed["samples"]
                )
                if curve := resumed["stability"].get("run", {}).get("oadev"):
                    assert_holds(subscriber.wait(f"channels/{name}/stability/oadev"), curve, name)
            assert daemon.stop() == 0
    assert "rebuilding" not in daemon.log


MIGRATE_ALONE = """
import sqlite3, sys
from counterd.archive.migrations.checkpoint_layout_1 import migrate
rows = sqlite3.connect(sys.argv[1]).execute("SELECT key, state FROM checkpoints").fetchall()
before = set(sys.modules)
states = [migrate(key, state) for key, state in rows]
assert set(sys.modules) == before, set(sys.modules) - before
print(len(states), *sorted(name for name in before if name.startswith("counterd.")))
"""


def test_the_migration_imports_no_live_class_and_nothing_that_a_pickle_names(tmp_path):
    _, expected = unpack_archive("retained", tmp_path)
    command = [sys.executable, "-c", MIGRATE_ALONE, tmp_path / "store" / "archive.sqlite"]
    count, *modules = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True
    ).stdout.split()
    assert int(count) == len(expected["channels"])
    assert all(name == "counterd.archive" or ".migrations" in name for name in modules)
