"""Faults against the real process. Tests run them briefly, scripts/fault_campaign.py at length.

Each story asserts what must hold, and returns its figures.
"""

import random
import resource
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from counterd.archive.export.selection import parse_time
from tests.support.archive import (
    analyze,
    assert_export_gives_live_curves,
    assert_same_curve,
    query,
    replay,
    stored_values,
    write_phase,
)
from tests.support.broker import Subscriber
from tests.support.daemon import Daemon, simulator
from tests.support.system import require, wait_for

FAST_TICC = {"driver": "ticc", "tau0": 0.01, "simulate": {"seed": 1}}
FLUSH_S = 1.0  # The default, and the most that a kill may lose.


def kills(folder, broker, count, seed):
    rng, store = random.Random(seed), folder / "store"
    phase = write_phase(folder / "phase.txt", 5000 * count + 60_000, seed)
    figures = {"kills": count, "during recovery": 0, "most lost, s": 0.0}
    with (
        simulator("ticc", "tau0=0.02", "simulate.banner=false") as (ticc, _),
        simulator("kk-log", "simulate.tau0=0.01", "simulate.mode=frequency") as (log, _),
        Subscriber(broker.port) as subscriber,
    ):
        instruments = {
            "file": replay(folder / "phase.txt", speed=500),
            "ticc": {"driver": "ticc", "tau0": 0.02, "banner_wait_s": 0.1} | ticc,
            "log": {"driver": "kk-log"} | log,
        }
        channels = {
            "file": {"input": "file"},
            "pair": {"input": "ticc.A", "minus": "ticc.B"},
            "log": {"input": "log.1"},
        }
        storage = {"path": str(store), "checkpoint_s": 0.2, "flush_s": FLUSH_S}
        daemon = Daemon(
            folder, broker.port, instruments=instruments, channels=channels, storage=storage
        )
        with daemon:
            for name in channels:
                subscriber.more_samples(name)
        kept = dict.fromkeys(instruments, np.empty(0))
        for round_ in range(count):
            if round_ % 4 == 1:  # Another setting, so that the whole run must be rebuilt.
                daemon.config["channels"]["file"]["bridge_s"] = round_
                daemon.save()
            moment = ("start", "recovery", "running", "running")[round_ % 4]
            lost_s, recovering = _kill_once(daemon, subscriber, moment, rng, store)
            assert lost_s <= FLUSH_S
            figures["during recovery"] += recovering
            figures["most lost, s"] = max(figures["most lost, s"], lost_s)
            assert query(store, "PRAGMA integrity_check") == [("ok",)]
            for name, before in kept.items():
                kept[name] = stored_values(store, name)
                np.testing.assert_array_equal(kept[name][: len(before)], before)
            np.testing.assert_array_equal(kept["file"], phase[: len(kept["file"])])
        subscriber.latest.clear()
        with daemon:
            for name in channels:
                subscriber.more_samples(name)
            errors = [
                assert_export_gives_live_curves(daemon, subscriber, name) for name in channels
            ]
        _assert_log_is_archived_once(Path(log["path"]), stored_values(store, "log"))
        stamps = stored_values(store, "ticc")
        assert (np.diff(stamps[~np.isnan(stamps)]) > 0).all()
        pair = subscriber.latest["channels/pair/summary"]
    return figures | {
        "readings kept": sum(len(stored_values(store, name)) for name in instruments),
        "TICC breaks": pair["breaks"],
        "TICC missing": pair["missing"],
        "curves against replay": max(errors),
    }


def _kill_once(daemon, subscriber, moment, rng, store):
    """Returns the seconds of the replay that were lost, and whether it was still recovering."""
    seen = len(daemon.log)
    subscriber.latest.clear()
    with daemon:
        if moment == "recovery":
            wait_for(lambda: "rebuilding" in daemon.log[seen:], what="a rebuild")
        elif moment == "running":
            subscriber.summary("file", state="live")
        time.sleep(rng.uniform(0, 0.2 if moment == "recovery" else 1.5))
    log = daemon.log[seen:]
    summary = subscriber.latest.get("channels/file/summary") or {"samples": 0}
    lost = summary["samples"] - np.isfinite(stored_values(store, "file")).sum()
    return max(int(lost), 0) / 1000, bool(log) and log.count("goes on") < 3


def _assert_log_is_archived_once(folder, stored):
    lines = [line for path in sorted(folder.iterdir()) for line in path.read_text().splitlines()]
    logged = [float(line[17:].split()[0]) for line in lines if len(line) > 40]
    assert len(stored) > 100
    np.testing.assert_array_equal(stored, logged[: len(stored)])


def broker_faults(folder, broker, outage_s):
    """Absent at the start, restarted, frozen, and refusing the password."""
    passwords, secret = folder / "passwords", folder / "secret"
    subprocess.run(
        [require("mosquitto_passwd", "mosquitto"), "-c", "-b", passwords, "lab", "right"],
        check=True,
    )
    secret.write_text("wrong\n")
    guarded = f"allow_anonymous true\npassword_file {passwords}"
    broker.stop()
    mqtt = {"username": "lab", "password_file": str(secret)}
    config = {"instruments": {"ticc": FAST_TICC}, "channels": {"a": {"input": "ticc.A"}}}
    with Daemon(folder, broker.port, mqtt=mqtt, **config) as daemon:
        wait_for(lambda: "no broker" in daemon.log)
        time.sleep(outage_s)
        assert daemon.log.count("no broker") == 1
        broker.start(guarded)
        wait_for(lambda: "authorized" in daemon.log, what=lambda: daemon.log)
        secret.write_text("right\n")
        with Subscriber(broker.port) as subscriber:
            subscriber.more_samples("a")
            broker.process.send_signal(signal.SIGSTOP)
            time.sleep(outage_s)
            broker.process.send_signal(signal.SIGCONT)
            subscriber.more_samples("a", 100 * outage_s)
        broker.stop()
        time.sleep(outage_s)
        broker.start(guarded)
        with Subscriber(broker.port) as subscriber:
            assert subscriber.wait("status", lambda status: status["online"])
            assert subscriber.wait("channels/a/alarms")["active"] is False  # Sent once, long ago.
            summary = subscriber.more_samples("a")
    assert (summary["missing"], summary["breaks"]) == (0, 0)
    return {"outages": 4, "each, s": outage_s, "samples": summary["samples"], "missing": 0}


def instrument_faults(folder, broker, outage_s):
    """One TICC is unplugged, silent and babbling in turn, beside a sound one."""
    kinds, spacing_s = ("unplug", "silence", "babble"), 2 * outage_s + 2
    outages = [
        {"kind": kind, "at_s": 2 + n * spacing_s, "for_s": outage_s} for n, kind in enumerate(kinds)
    ]
    troubled = FAST_TICC | {"banner_wait_s": 0.1, "simulate": {"banner": False, "outages": outages}}
    channels = {
        "bad": {"input": "bad.A", "limits": {"stale_s": outage_s / 2}},
        "good": {"input": "good.A"},
    }
    instruments = {"bad": troubled, "good": FAST_TICC}
    with (
        Subscriber(broker.port) as subscriber,
        Daemon(folder, broker.port, instruments=instruments, channels=channels) as daemon,
    ):
        end = 100 * (2 * spacing_s + outage_s + 3)
        subscriber.wait("instruments/bad", lambda state: state["counters"]["garbage"], 9 * end)
        good = subscriber.summary("good", samples=lambda count: count > end)
        bad = subscriber.more_samples("bad")
        subscriber.wait("channels/bad/alarms", lambda alarms: not alarms["active"])
        counters = subscriber.latest["instruments/bad"]["counters"]
    assert (good["missing"], good["breaks"]) == (0, 0)
    assert bad["missing"] >= 300 * outage_s and bad["breaks"] == 0
    assert counters["reconnects"] == 1
    assert len(daemon.log.splitlines()) < 40 + 2 * outage_s < counters["garbage"]
    return {"each, s": outage_s, "missing": bad["missing"], "garbage": counters["garbage"]} | {
        "log lines": len(daemon.log.splitlines()),
        "missing on the sound TICC": good["missing"],
    }


def full_disk(folder, broker, outage_s):
    """The kernel refuses to let any file grow, as it does on a full disk."""
    store = folder / "store"
    phase = write_phase(folder / "phase.txt", 200_000)
    config = {
        "instruments": {"file": replay(folder / "phase.txt", speed=500)},
        "channels": {"a": {"input": "file"}},
        "storage": {"path": str(store), "flush_s": 0.2},
    }
    with Subscriber(broker.port) as subscriber, Daemon(folder, broker.port, **config) as daemon:
        subscriber.more_samples("a", 500)
        unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (20_000, unlimited[1]))
        status = subscriber.wait("status", lambda status: status["storage"]["state"] == "failing")
        assert "cannot write the archive" in status["alarms"][0]
        subscriber.more_samples("a", 1000 * outage_s)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
        status = subscriber.wait("status", lambda status: not status["alarms"])
        error = assert_export_gives_live_curves(daemon, subscriber, "a")
    stored = stored_values(store, "file")
    np.testing.assert_array_equal(stored, phase[: len(stored)])
    return {
        "full for, s": outage_s,
        "lost": status["storage"]["lost_readings"],
        "curves against replay": error,
    }


def _wrong_clock(folder):
    """The environment of a process whose wall clock is off, and a function to set that."""
    library, offset = folder / "clock.so", folder / "offset"
    source = Path(__file__).with_name("stepped_clock.c")
    subprocess.run([require("gcc", "gcc"), "-shared", "-fPIC", source, "-o", library], check=True)
    offset.write_bytes(bytes(8))

    def set_offset(seconds):
        with offset.open("r+b") as file:
            file.write(np.int64(seconds).tobytes())

    return {"LD_PRELOAD": str(library), "CLOCK_OFFSET": str(offset)}, set_offset


def clock_steps(folder, broker, step_s):
    """The wall clock jumps ahead, then far back, under a counter that is timed by arrival."""
    env, set_offset = _wrong_clock(folder)
    with (
        simulator("ticc", "tau0=0.25", "mode=interval") as (intervals, _),
        simulator("ticc", "tau0=0.02", "simulate.wrap_digits=2") as (stamps, _),
        Subscriber(broker.port) as subscriber,
    ):
        config = {
            "instruments": {
                "intervals": {"driver": "ticc", "tau0": 0.25} | intervals,
                "stamps": {"driver": "ticc", "tau0": 0.02} | stamps,
            },
            "channels": {"a": {"input": "intervals"}, "b": {"input": "stamps.A"}},
            "storage": {"path": str(folder / "store"), "max_age": step_s / 2},
        }
        with Daemon(folder, broker.port, env=env, **config) as daemon:
            for seconds in (step_s, -step_s):
                subscriber.more_samples("a", 4)
                set_offset(seconds)
                month = time.strftime("%Y-%m", time.gmtime(time.time() + seconds))
                subscriber.wait(
                    "status", lambda status, month=month: status["time"].startswith(month)
                )
            summaries = [subscriber.more_samples(name, 6) for name in "ab"]
            error = max(assert_export_gives_live_curves(daemon, subscriber, name) for name in "ab")
    assert [(each["missing"], each["breaks"]) for each in summaries] == [(0, 0)] * 2
    assert all(0 <= each["age_s"] < 60 for each in summaries)
    return {
        "steps, days": [step_s / 86400, -2 * step_s / 86400],
        "missing": 0,
        "curves against replay": error,
    }


def late_clock(folder, broker, stop_s):
    """The host starts in 1970, and its clock is set during the daemon's second start."""
    env, set_offset = _wrong_clock(folder)
    set_offset(1000 - int(time.time()))
    settings = "simulate.tau0=0.01", "simulate.mode=frequency"
    with simulator("kk-tcp", *settings) as (link, _), Subscriber(broker.port) as subscriber:
        daemon = Daemon(
            folder,
            broker.port,
            env=env,
            instruments={"k": {"driver": "kk-tcp"} | link},
            channels={"a": {"input": "k.1"}},
            storage={"path": "store", "max_age": "1d"},
        )
        began_s = time.time()
        with daemon:
            subscriber.more_samples("a", 200)
            assert daemon.stop() == 0
        time.sleep(stop_s)
        subscriber.latest.clear()
        with daemon:
            subscriber.more_samples("a", 100)
            set_offset(0)
            summary = subscriber.more_samples("a", 100)
            stopping_s = time.time()
            assert_export_gives_live_curves(daemon, subscriber, "a")
    rows = [
        line.split(",") for line in daemon.command("export", "a", "--format", "csv").split()[1:]
    ]
    times_s = np.array([parse_time(row[0]) for row in rows])
    assert began_s < times_s[0] and stopping_s - 1 < times_s[-1] < time.time()
    assert len(rows) >= summary["samples"] and np.diff(times_s).max() > stop_s
    live = subscriber.latest["channels/a/summary"]
    error_s = abs(live["span_s"] - (times_s[-1] - times_s[0]))
    assert live["drift"]["estimated_breaks"] == 1 and error_s < 1
    return {"readings": len(rows), "span against the labels, s": round(float(error_s), 3)}


def mqtt_kills(folder, broker, count, seed):
    """A server is killed while a bench goes on publishing frequency that has lost readings."""
    rng = np.random.default_rng(seed)
    frequency = rng.normal(0, 1e-11, 1500 * count + 1000)
    frequency[rng.integers(50, len(frequency) - 9, 3 * count)] = np.nan
    np.savetxt(path := folder / "frequency.txt", frequency)
    source = replay(path, speed=600) | {"kind": "fractional", "tau0": 1}
    bench = Daemon(
        folder,
        broker.port,
        name="bench",
        instruments={"file": source},
        channels={"a": {"input": "file", "samples": True}},
    )
    feed = {"driver": "mqtt", "host": "127.0.0.1", "port": broker.port, "client_id": "server"}
    server = Daemon(
        folder,
        broker.port,
        instruments={"far": feed | {"topic": "counterd/bench/channels/a/samples"}},
        channels={"a": {"input": "far"}},
        storage={"path": "store"},
    )
    expected = analyze(path, "--kind", "fractional", "--tau0", 1)["oadev"]
    with Subscriber(broker.port) as subscriber, ExitStack() as stack:
        with server:
            subscriber.wait("instruments/far", lambda state: state["state"] == "up")
            stack.enter_context(bench)
            subscriber.more_samples("a")
        for _ in range(count - 1):
            subscriber.latest.clear()
            with server:
                subscriber.summary("a", state="live")
                time.sleep(rng.uniform(0, 0.7))
        with server:
            curve = subscriber.wait(
                "channels/a/stability/oadev", lambda c: c["samples"] == expected["samples"]
            )
            assert subscriber.summary("a", samples=curve["samples"])["drift_note"] is None
    return {"kills": count, "curve against the bench": assert_same_curve(curve, expected)}
