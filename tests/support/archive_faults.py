"""Faults of the archive and its disk, against the real process. See `faults` for the others."""

import random
import re
import shutil
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from tests.support.archive import (
    analyze,
    assert_same_curve,
    query,
    replay,
    stored_records,
    stored_values,
    write_phase,
)
from tests.support.broker import Subscriber
from tests.support.daemon import Daemon, counterd
from tests.support.stores import contents, page_count, pulse_records, write_format_1, zero_page
from tests.support.system import require, wait_for


def _replaying(folder, broker, **options):
    """A daemon that reads phase.txt, with a checkpoint that is small beside the readings."""
    return Daemon(
        folder,
        broker.port,
        instruments={"file": replay(folder / "phase.txt")},
        channels={"a": {"input": "file", "statistics": ["oadev"], "taus": [1, 10]}},
        storage={"path": "store", "flush_s": 0.1},
        **options,
    )


def zeroed_pages(folder, broker, count, seed):
    """One page at a random place, each time in a fresh copy of the archive."""
    rng, store, sound = random.Random(seed), folder / "store", folder / "sound"
    phase = write_phase(folder / "phase.txt", 100_000, seed, holes=False)
    daemon, figures = _replaying(folder, broker), {"pages": count, "rebuilds": 0, "most lost": 0}
    with Subscriber(broker.port) as subscriber:
        with daemon:
            whole = subscriber.wait(
                "channels/a/stability/oadev", lambda c: c["samples"] == len(phase)
            )
            assert daemon.stop() == 0
        store.rename(sound)
        in_a_page = query(sound, "SELECT max(readings) FROM blocks")[0][0]
        for page in rng.sample(range(1, page_count(sound) + 1), count):
            shutil.rmtree(store, ignore_errors=True)
            shutil.copytree(sound, store)
            zero_page(store, page)
            exported = counterd("export", "-c", daemon.path, "a")
            values = np.loadtxt(exported.stdout.splitlines())
            lost = len(phase) - len(values)
            assert np.isin(values, phase).all() and 0 <= lost <= in_a_page, page
            assert not lost or re.search(rf"cost ({lost} readings|up to)", exported.stderr), page
            subscriber.latest.clear()
            seen = len(daemon.log)
            with daemon:
                subscriber.summary("a", state="live", samples=lambda found: found >= len(phase))
                curve = subscriber.wait("channels/a/stability/oadev")
                assert daemon.stop() == 0
            if curve["samples"] == len(phase):  # Without its bookmark the file is read again.
                assert_same_curve(curve, whole)
            figures["rebuilds"] += "rebuilding" in daemon.log[seen:]
            figures["most lost"] = max(figures["most lost"], lost)
    return figures | {"of": len(phase)}


@contextmanager
def small_disk(folder, size):
    """A tmpfs on the folder: the words that run a command with it, and its path from out here."""
    folder.mkdir()
    script = f'mount -t tmpfs -o size={size} none "$0" && echo mounted && exec cat'
    command = [require("unshare", "util-linux"), "-rm", "sh", "-c", script, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this kernel lets no user mount a tmpfs")
        prefix = ["nsenter", "-t", str(holder.pid), "-U", "-m", "--preserve-credentials"]
        yield prefix, Path(f"/proc/{holder.pid}/root{folder}")


def _fill(disk):
    with suppress(OSError), (disk / "ballast").open("ab", buffering=0) as file:
        while True:
            file.write(bytes(4096))


def full_tmpfs(folder, broker):
    """12 MB fill up and are freed by a reload; then, before a start, the disk is filled again."""
    phase = write_phase(folder / "phase.txt", 1_600_000, holes=False)
    with (
        small_disk(folder / "store", "12m") as (prefix, disk),
        Subscriber(broker.port) as subscriber,
    ):
        with _replaying(folder, broker, prefix=prefix) as daemon:
            subscriber.summary("a", samples=len(phase))
            full = subscriber.wait("status", lambda status: status["storage"]["state"] == "failing")
            assert "full" in full["storage"]["error"] and full["storage"]["backlog_bytes"]
            daemon.config["storage"]["max_size"] = "8MB"
            daemon.reload()
            _wait_until_freed(subscriber, 8e6)
            whole = subscriber.latest["channels/a/stability/oadev"]
            assert daemon.stop() == 0
        _fill(disk)
        daemon.config["storage"]["max_size"] = "5MB"
        daemon.save()
        subscriber.latest.clear()
        with daemon:
            freed = _wait_until_freed(subscriber, 5e6)
            assert_same_curve(subscriber.wait("channels/a/stability/oadev"), whole)
            assert daemon.stop() == 0
        shutil.copytree(disk, folder / "copy")
    kept = stored_values(folder / "copy", "file")
    np.testing.assert_array_equal(kept, phase[-len(kept) :])
    assert whole["samples"] == len(phase) and len(kept) > 200_000
    return {"backlog, bytes": full["storage"]["backlog_bytes"], "lost": freed["lost_readings"]}


def _wait_until_freed(subscriber, limit):
    def is_freed(status):
        storage = status.get("storage", {"state": None})
        return (
            storage["state"] == "ok"
            and not storage["backlog_bytes"]
            and 0 < storage["bytes"] <= limit
        )

    return subscriber.wait("status", is_freed)["storage"]


def migration(folder, broker, count, seed, readings):
    """Kills while format 1 is packed, on a disk that is full, or has 3 MB to spare."""
    rng, records = random.Random(seed), pulse_records(readings)
    write_format_1(folder / "old", records)
    size, expected = (folder / "old" / "archive.sqlite").stat().st_size, contents(records)
    config = {
        "instruments": {"ticc": {"driver": "ticc", "port": str(folder / "absent")}},
        "channels": {"c": {"input": "ticc.A", "statistics": ["oadev"], "taus": [1]}},
        "storage": {"path": "store"},
        "mqtt": {"interval_s": 0.05},
    }
    midway = 0
    with (
        small_disk(folder / "store", size + (3 << 20)) as (prefix, disk),
        Subscriber(broker.port) as subscriber,
    ):

        def assert_whole():
            shutil.rmtree(copy := folder / "copy", ignore_errors=True)
            shutil.copytree(disk, copy)
            assert contents(stored_records(copy, "ticc", ""))[: len(expected)] == expected
            assert query(copy, "PRAGMA integrity_check") == [("ok",)]
            return query(copy, "SELECT count(*) FROM records")[0][0]

        shutil.copy(folder / "old" / "archive.sqlite", path := disk / "archive.sqlite")
        daemon = Daemon(folder, broker.port, prefix=prefix, **config)
        for round_ in range(count):
            if round_ % 3 == 0:
                _fill(disk)
            subscriber.latest.clear()
            with daemon:
                subscriber.wait("status", lambda status: status["online"])
                time.sleep(rng.uniform(0, 0.4))
            subscriber.wait("status", lambda status: not status["online"])
            (disk / "ballast").unlink(missing_ok=True)
            midway += 0.01 * readings < assert_whole() < readings
        with daemon:
            subscriber.summary("c", state="live", samples=readings)
            wait_for(lambda: path.stat().st_size < size / 2, what="a smaller file")
            assert daemon.stop() == 0
        assert assert_whole() < 1000
        packed = path.stat().st_size
    return {"kills": count, "midway": midway, "bytes": [size, packed]}


def compaction(folder, broker, count, seed):
    """Kills while readings are packed into blocks and the oldest are deleted."""
    rng, store = random.Random(seed), folder / "store"
    phase = write_phase(folder / "phase.txt", 400_000 + 60_000 * count, seed, holes=False)
    daemon, ends = _replaying(folder, broker), [0]
    daemon.config["instruments"]["file"]["speed"] = 50_000
    daemon.config["storage"] |= {"max_size": "4MB", "flush_s": 0.02}
    daemon.save()
    with Subscriber(broker.port) as subscriber:
        for _ in range(count):
            subscriber.latest.clear()
            with daemon:
                subscriber.summary("a", state="live")
                time.sleep(rng.uniform(0, 0.6))
            assert "It is sound" in daemon.command("verify")
            kept = stored_values(store, "file")
            ends.append(int(np.flatnonzero(phase == kept[-1])[0]) + 1 if len(kept) else 0)
            np.testing.assert_array_equal(kept, phase[ends[-1] - len(kept) : ends[-1]])
            assert ends[-1] >= ends[-2]
        with daemon:
            curve = subscriber.wait(
                "channels/a/stability/oadev", lambda c: c["samples"] == len(phase)
            )
    expected = analyze(folder / "phase.txt", "--stats", "oadev", "--taus", "1,10")["oadev"]
    return {"kills": count, "curve against the file": assert_same_curve(curve, expected)}
