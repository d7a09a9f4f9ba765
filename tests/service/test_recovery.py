import json

import pytest

from tests.support.archive import (
    analyze,
    assert_export_gives_live_curves,
    assert_same_curve,
    query,
    replay,
    stored_values,
    write_phase,
)
from tests.support.daemon import Daemon, counterd, simulator
from tests.support.faults import FAST_TICC
from tests.support.system import wait_for


@pytest.fixture
def daemon(tmp_path, broker):
    write_phase(tmp_path / "phase.txt", 30_000)
    return Daemon(
        tmp_path,
        broker.port,
        instruments={"file": replay(tmp_path / "phase.txt")},
        channels={"a": {"input": "file", "windows": ["1h"]}},
        storage={"path": "store"},
    )


def run_to_the_end(daemon, subscriber, **expected):
    subscriber.latest.clear()
    seen = len(daemon.log) if daemon.process else 0
    with daemon:
        subscriber.wait("instruments/file", lambda state: state["state"] == "finished")
        subscriber.summary("a", state="live", **expected)
        assert daemon.stop() == 0
        subscriber.wait("status", lambda status: not status["online"])
    return daemon.log[seen:]


def test_curves_survive_a_restart_new_settings_and_a_damaged_checkpoint(
    tmp_path, daemon, subscriber
):
    expected = analyze(tmp_path / "phase.txt", "--stats", "mdev,pdev")
    run_to_the_end(daemon, subscriber)
    window = subscriber.latest["channels/a/stability/oadev/1h"]

    assert "rebuilding" not in run_to_the_end(daemon, subscriber, run=1)
    assert_same_curve(subscriber.latest["channels/a/stability/mdev"], expected["mdev"])

    query(tmp_path / "store", "UPDATE checkpoints SET state = substr(state, 1, 999) || zeroblob(9)")
    assert "checkpoint is damaged" in run_to_the_end(daemon, subscriber, run=1)
    assert_same_curve(subscriber.latest["channels/a/stability/mdev"], expected["mdev"])
    assert_same_curve(subscriber.latest["channels/a/stability/oadev/1h"], window)

    daemon.config["channels"]["a"]["statistics"] = ["pdev"]
    daemon.save()
    assert "rebuilding" not in run_to_the_end(daemon, subscriber, run=1, backfill=None)
    assert_same_curve(subscriber.latest["channels/a/stability/pdev"], expected["pdev"])


def test_a_change_of_input_or_tau0_or_a_request_starts_a_run_and_keeps_the_old(
    tmp_path, broker, subscriber
):
    config = {"instruments": {"t": dict(FAST_TICC)}, "channels": {"a": {"input": "t.A"}}}
    with Daemon(tmp_path, broker.port, storage={"path": "store"}, **config) as daemon:
        first = subscriber.more_samples("a")
        daemon.config["channels"]["a"]["input"] = "t.B"
        daemon.reload()
        subscriber.summary("a", run=2, state="live")
        daemon.config["instruments"]["t"]["tau0"] = 0.02
        daemon.reload()
        subscriber.summary("a", run=3, state="live", tau0=0.02)
        daemon.command("new-run", "a")
        subscriber.summary("a", run=4, samples=lambda count: count > 20)
        assert "did you mean" in counterd("new-run", "-c", daemon.path, "aa", expect=2).stderr
        exported = daemon.command("export", "a", "--run", 1)
        assert_export_gives_live_curves(daemon, subscriber, "a")
    runs = json.loads(daemon.command("runs", "--json"))
    assert [(run["input"], run["tau0"], bool(run["ended"])) for run in runs] == [
        ("t.A", 0.01, True), ("t.B", 0.01, True), ("t.B", 0.02, True), ("t.B", 0.02, False),
    ]  # fmt: skip
    values = [line for line in exported.splitlines() if not line.startswith("#")]
    assert len(values) == runs[0]["samples"] >= first["samples"]
    assert "asked for on the command line" in daemon.command("runs")


def test_a_setting_that_fails_the_channel_costs_no_data(tmp_path, daemon, subscriber):
    daemon.config["channels"]["a"]["taus"] = [0.7]  # Only the file knows that tau0 is 0.5 s.
    daemon.save()
    with daemon:
        assert "multiple" in subscriber.summary("a", state="failed")["error"]
        subscriber.wait("instruments/file", lambda state: state["state"] == "finished")
        del daemon.config["channels"]["a"]["taus"]
        daemon.reload()
        subscriber.summary("a", state="live", run=1)
    expected = analyze(tmp_path / "phase.txt")["oadev"]
    assert_same_curve(subscriber.latest["channels/a/stability/oadev"], expected)


def test_a_second_daemon_and_a_newer_format_are_refused(tmp_path, daemon, subscriber):
    store = tmp_path / "store"
    with daemon:
        subscriber.summary("a", state="live")
        assert "another counterd" in counterd("run", "-c", daemon.path, expect=2).stderr
        assert daemon.stop() == 0
    query(store, "PRAGMA user_version = 3")
    before = {path: path.read_bytes() for path in store.iterdir()}
    for command in (["run"], ["runs"], ["export", "a"]):
        assert "format 3, newer" in counterd(*command, "-c", daemon.path, expect=2).stderr
    assert {path: path.read_bytes() for path in store.iterdir()} == before


def test_retention_bounds_the_archive_and_spares_the_curve(tmp_path, daemon, subscriber):
    phase, store = write_phase(tmp_path / "phase.txt", 600_000), tmp_path / "store"
    daemon.config["channels"]["a"] = {"input": "file", "statistics": ["oadev"], "taus": [1, 10]}
    daemon.config["storage"] |= {"max_size": "6MB", "flush_s": 0.1}
    daemon.save()
    with daemon:
        subscriber.wait("instruments/file", lambda state: state["state"] == "finished")
        subscriber.more_samples("a", 0)
        whole = subscriber.wait(
            "channels/a/stability/oadev", lambda c: c["samples"] + c["missing"] > 599_990
        )
        # A status from before the readings reached the disk would also be under the limit.
        wait_for(lambda: phase[-1] in stored_values(store, "file"), what="the last reading")
        size = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        wait_for(lambda: query(store, size)[0][0] <= 6e6, what="retention")
        subscriber.wait("status", lambda status: 0 < status["storage"]["bytes"] <= 6e6)
        assert daemon.stop() == 0
    assert (store / "archive.sqlite").stat().st_size < 7e6
    run_to_the_end(daemon, subscriber)
    assert_same_curve(subscriber.latest["channels/a/stability/oadev"], whole)
    for outliers, news in (("reject", "no longer holds the run's start"), ("report", "goes on")):
        daemon.config["channels"]["a"]["outliers"] = outliers
        daemon.save()
        assert news in run_to_the_end(daemon, subscriber)
    assert_same_curve(subscriber.latest["channels/a/stability/oadev"], whole)
    kept = daemon.command("export", "a").splitlines()
    assert 1000 < len(kept) < 560_000
    assert float(kept[-1]) == phase[-1]


def test_simulated_readings_never_join_real_ones(tmp_path, broker, subscriber):
    config = {"instruments": {"t": FAST_TICC}, "channels": {"a": {"input": "t.A"}}}
    with (
        simulator("ticc", "tau0=0.01") as (port, _),
        Daemon(tmp_path, broker.port, storage={"path": "store"}, **config) as daemon,
    ):
        subscriber.more_samples("a")
        daemon.config["instruments"]["t"] = {"driver": "ticc", "tau0": 0.01} | port
        daemon.reload()
        subscriber.summary("a", run=2, state="live")
        assert daemon.stop() == 0
    runs = json.loads(daemon.command("runs", "--json"))
    assert [run["source"] for run in runs] == ["ticc (simulated)", "ticc"]


def test_an_export_names_the_flags_that_repeat_the_channel_s_analysis(tmp_path, daemon, subscriber):
    with (tmp_path / "phase.txt").open("a") as file:
        file.write("1e-3\n" + (tmp_path / "phase.txt").read_text().split()[-1] + "\n")
    daemon.config["channels"]["a"] |= {"outliers": "reject", "bridge_s": 5, "taus": [0.5, 50]}
    daemon.save()
    run_to_the_end(daemon, subscriber)
    flags = daemon.command("export", "a").partition("# analyze: ")[2].splitlines()[0].split()
    assert_export_gives_live_curves(daemon, subscriber, "a", *flags)
