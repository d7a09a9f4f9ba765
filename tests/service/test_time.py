"""One time map, from the daemon through every export to the readers of those exports."""

import json
import re

import numpy as np
import pytest

from counterd.analysis import analyze_file
from counterd.analysis.trace import Trace
from counterd.archive import reader
from counterd.archive.export.selection import parse_time
from counterd.conditioning.messages import Break, Readings
from counterd.times import DAY_S, UNIX_EPOCH_MJD, iso_utc
from counterd_drivers.mqtt.parser import SamplesParser
from tests.support.archive import query
from tests.support.payloads import assert_holds
from tests.support.stores import START_S
from tests.support.timed_lab import DRIFT_PER_DAY, TAU0, TimedLab
from tests.support.tolerance import close

CHANNELS = {"c": {"input": "k.1", "windows": ["1d"]}}
MONTH_S = 30 * DAY_S


def assert_true_drift(summary):
    drift = summary["drift"]
    assert drift["per_day"] == close(DRIFT_PER_DAY, abs=3 * drift["uncertainty_per_day"])
    assert drift["uncertainty_per_day"] < 0.02 * DRIFT_PER_DAY


def csv_times_s(text):
    return [parse_time(line.partition(",")[0]) for line in text.splitlines()[1:] if line[0] != "#"]


def assert_dated_rightly(lab):
    assert csv_times_s(lab.export("c", "csv")) == close(lab.times_s, abs=1e-3, rel=0)
    assert csv_times_s(lab.export("c", "readings"))[::3] == close(lab.times_s, abs=1e-3, rel=0)
    assert f"# start: {iso_utc(lab.times_s[0])}" in lab.export("c")
    mjd = float(lab.export("c", "rocit").splitlines()[-1].split()[0])
    assert (mjd - UNIX_EPOCH_MJD) * DAY_S == close(lab.times_s[-1], abs=0.1, rel=0)


def test_an_oscillator_measured_twice_a_month_apart_has_its_true_drift_everywhere(tmp_path):
    with TimedLab(tmp_path, CHANNELS) as lab:
        lab.measure(360)
        lab.reboot(MONTH_S)
        lab.measure(360)
        live = lab.summary("c")
        assert_true_drift(live)
        assert live["drift"]["estimated_breaks"] == 1 and "dates" in live["drift_note"]
        assert (live["missing"], live["span_s"]) == (0, lab.times_s[-1] - lab.times_s[0])
        assert lab.curve("c", window="1d")["samples"] == 360
        trace = lab.engine.channels["c"].analysis.pipeline.consumer(Trace).payload()
        assert trace["views"][-1]["phase_age_s"][0] > MONTH_S
        assert "it is of about 30 d" in lab.said("break")
        for layout, rel in (("plain", 1e-9), ("csv", 1e-9), ("stable32", 1e-6), ("rocit", 1e-5)):
            (path := tmp_path / layout).write_text(lab.export("c", layout))
            found = analyze_file(path).summary["drift"]["per_day"]
            assert found == close(live["drift"]["per_day"], rel=rel), layout
        assert not lab.warnings
        lab.kill()
        query(tmp_path / "store", "DELETE FROM checkpoints")
        assert_holds(lab.start().summary("c")["drift"], live["drift"])


@pytest.mark.parametrize("behind_s", [5 * 3600, START_S - 60, -400 * DAY_S])
def test_a_clock_that_is_set_late_re_dates_everything_and_changes_no_curve(tmp_path, behind_s):
    (tmp_path / "right").mkdir()
    with TimedLab(tmp_path / "right", CHANNELS) as right:
        right.measure(300, spike_s=1e-6)
        right.measure(300)
    with TimedLab(tmp_path, CHANNELS, behind_s=behind_s) as lab:
        lab.measure(300, spike_s=1e-6)
        for event in lab.events:
            lab.journal.add_event(json.dumps(event).encode())
        assert lab.get("status")["clock"] == "unverified" and lab.runs()[0]["unverified"]
        assert "# clock: unverified" in lab.export("c") and "unverified" in lab.warnings.pop()
        lab.set_clock()
        lab.measure(300)
        assert f"{behind_s:+.3f} s" in lab.said("clock-step")
        assert lab.get("status")["clock"] == "synchronised"
        for window in ("run", "1d"):
            assert_holds(lab.curve("c", window=window), right.curve("c", window=window), rel=0)
        assert_dated_rightly(lab)
        assert not lab.warnings
        assert_holds(lab.runs(), [{"started": iso_utc(START_S, "seconds"), "unverified": False}])
        events = map(json.loads, lab.export("c", "events", since_s=START_S).splitlines())
        (spike,) = (each for each in events if each["kind"] == "spike")
        assert (spike["sample"], spike["sample_time"]) == (150, iso_utc(lab.times_s[150]))


@pytest.mark.parametrize("behind_s", [MONTH_S - 60, START_S + MONTH_S])
@pytest.mark.parametrize("has_another_break", [False, True])
def test_a_stale_clock_at_a_boot_spoils_no_drift_once_it_is_set(
    tmp_path, behind_s, has_another_break
):
    with TimedLab(tmp_path, CHANNELS) as lab:
        lab.measure(360)
        lab.reboot(MONTH_S, behind_s)
        lab.measure(100)
        if behind_s > START_S:
            assert lab.summary("c")["drift"] is None and "unknown" in lab.summary("c")["drift_note"]
        if has_another_break:
            lab.send("k", Break("a reset"))
        lab.measure(20)
        lab.set_clock()
        lab.measure(240)
        assert_true_drift(lab.summary("c"))
        assert ("backfill" in lab.kinds()) == has_another_break
        assert lab.summary("c")["span_s"] == lab.times_s[-1] - lab.times_s[0]
        assert_dated_rightly(lab)


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_clock_that_is_set_after_the_last_reading_mends_the_drift_too(tmp_path, is_killed):
    with TimedLab(tmp_path, CHANNELS) as lab:
        lab.measure(360)
        lab.reboot(MONTH_S, MONTH_S - 60)
        lab.measure(360)
        assert "unverified" in lab.summary("c")["drift_note"]
        (path := tmp_path / "plain").write_text(lab.export("c"))
        assert any("unverified" in each.text for each in analyze_file(path).notices)
        lab.restart()
        lab.set_clock()
        if is_killed:
            lab.journal.take()
            lab.kill()
            lab.clock.reboot(100)
            lab.start().measure(9)
        lab.settle()
        assert_true_drift(lab.summary("c"))
        assert "unverified" not in lab.summary("c")["drift_note"]


def test_a_server_mends_its_drift_when_the_bench_s_clock_is_set(tmp_path):
    (tmp_path / "bench").mkdir()
    parser = SamplesParser(None)

    def measure(count):
        bench.measure(count)
        while batch := bench.outbox.take():
            for payload in (payload for topic, payload in batch if topic.endswith("samples")):
                server._instruments["k"]._receive(parser.parse(payload))
        server.settle()

    server = TimedLab(tmp_path, {"c": {"input": "k.phase"}})
    server.config["instruments"]["k"] = {"driver": "mqtt", "host": "127.0.0.1", "topic": "t"}
    server.start = super(TimedLab, server).start
    with TimedLab(tmp_path / "bench", {"c": {"input": "k.1", "samples": True}}) as bench, server:
        measure(360)
        bench.reboot(MONTH_S, MONTH_S - 60)
        measure(4)
        bench.set_clock()
        measure(356)
        assert_true_drift(server.summary("c"))
        assert csv_times_s(server.export("c", "csv"))[-1] == bench.times_s[-1]
        assert "sender's clock was stepped" in server.warnings.pop()


def test_a_backlog_at_the_start_is_dated_back_even_if_it_takes_several_reads(tmp_path):
    with TimedLab(tmp_path, CHANNELS) as lab:
        lab.times_s = list(lab.true_s - TAU0 * np.arange(59, -1, -1))
        for _ in range(6):
            lab._instruments["k"]._receive([Readings(("1", "2", "3"), np.zeros((10, 3, 2)))])
            lab.clock.advance(2**-7)
        lab.clock.advance(-6 * 2**-7)
        lab.measure(50)
        lab.engine.new_run("c", "so that it is indexed")
        lab.index()
        assert csv_times_s(lab.export("c", "csv", run=1)) == close(lab.times_s, abs=0.05, rel=0)
        assert len(csv_times_s(lab.export("c", "csv", until_s=lab.times_s[3] - 1))) == 3


def test_a_break_that_cannot_be_timed_is_said_to_be_so_by_every_reader(tmp_path):
    with TimedLab(tmp_path, CHANNELS) as lab:
        lab.measure(100)
        lab.reboot(MONTH_S, behind_s=START_S + MONTH_S)
        lab.measure(100)
        for layout in ("plain", "csv"):
            (path := tmp_path / layout).write_text(lab.export("c", layout))
            analysis = analyze_file(path, stats=["oadev", "nsample"], remove_drift=True)
            assert analysis.summary["drift"] is None and not analysis.curves["nsample"].points
            assert any("nsample is withheld" in each.text for each in analysis.notices)
        lab.export("c", "stable32")
        assert "length is unknown" in lab.warnings[-1]


def test_a_run_ends_at_its_last_reading(tmp_path):
    with TimedLab(tmp_path, CHANNELS, storage={"max_age": "30d"}) as lab:
        lab.measure(50)
        lab.clock.advance(21 * DAY_S)
        lab.engine.new_run("c", "a test")
        lab.measure(5)
        ended = iso_utc(lab.times_s[49], "seconds")
        assert [run["ended"] for run in lab.runs()] == [ended, None]
        for table in ("runs", "runs_copy"):  # As the release stored it.
            query(
                tmp_path / "store", f"UPDATE {table} SET ended_s = ? WHERE number = 1", lab.true_s
            )
        assert lab.runs()[0]["ended"] == ended
        both = lab.export("c", since_s=0)
        assert re.search(r"# estimated: (\d+)", both)[1] == str(21 * DAY_S // TAU0 + 1)


def test_any_range_gives_the_rows_of_a_full_replay_and_reads_few_records(tmp_path, monkeypatch):
    monkeypatch.setattr("counterd.service.indexer._LEAST_ROWS", 200)
    with TimedLab(tmp_path, CHANNELS, behind_s=MONTH_S) as lab:
        for part in range(16):
            lab.measure(250)
            lab.index()
            if part == 3:
                lab.set_clock()
            if part in (6, 11):
                lab.reboot(5000, behind_s=5000 * (part == 11))
            if part == 13:
                lab.set_clock()
        lab.measure(30)
        whole = lab.export("c", "csv").splitlines()
        assert csv_times_s("\n".join(whole)) == close(lab.times_s, abs=1e-3, rel=0)
        read, read_batch = [], reader.read_batch

        def counting(*arguments):
            read.extend((found := read_batch(*arguments))[0])
            return found

        monkeypatch.setattr(reader, "read_batch", counting)
        for first in [
            0,
            990,
            1740,
            2990,
            3490,
            4000,
            *np.random.default_rng(1).integers(0, 4000, 9),
        ]:
            read.clear()
            since_s, until_s = lab.times_s[first] - 1, lab.times_s[first + 20] - 1
            rows = lab.export("c", "csv", since_s=since_s, until_s=until_s).splitlines()[1:]
            expected = whole[first + 1 : first + 21]
            assert [row.split(",")[:2] for row in rows] == [row.split(",")[:2] for row in expected]
            assert 20 <= len(read) < 1100
