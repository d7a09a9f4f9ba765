"""The whole daemon, with the archive and a real broker. Simulators run outside its process."""

import subprocess
import time
from collections.abc import Callable, Iterator
from statistics import median

import numpy as np
import psutil

from benchmarks.row import Row
from tests.support.broker import Subscriber, scratch_lab
from tests.support.daemon import COUNTERD, Daemon, simulator
from tests.support.load import Load, cpu_percent, peak_mb, recorders
from tests.support.system import wait_for

_SPANS = 3
_SPAN_S = 10
_SETTLE_S = 5


def rows() -> Iterator[Row]:
    with scratch_lab() as lab, recorders(*lab, 2, 0.001, 20, 150_000) as load:  # Compiles.
        load.subscriber.summary("k0-1", samples=150_000)
    for work in (full_load, overload, many_channels, one_pps, commands):
        yield from work()


def _cpu(process: psutil.Process) -> float:
    time.sleep(_SETTLE_S)
    return median(cpu_percent(process, _SPAN_S) for _ in range(_SPANS))


def full_load() -> Iterator[Row]:
    """24 channels at 1 kHz: what they cost, and how long a reading takes to be published."""
    count = 110_000  # Long enough for the thinned rings to start.
    with scratch_lab() as lab, recorders(*lab, 24, 0.001, 1, count) as load:
        seen = _watch(load, "channels/k0-24/stability/ohdev")  # The last curve of a round.
        load.subscriber.summary("k0-1", samples=lambda samples: samples > 68_000)
        cpu = _cpu(load.process)
        time.sleep(load.began_s + count / 1000 - time.monotonic())
        lost, memory_mb = load.settle(count), peak_mb(load.process)
    yield Row(
        "Daemon: K+K, 24 channels × 1 kHz",
        "25% of a core, 400 MB, nothing lost",
        f"{cpu:.1f}%, {memory_mb:.0f} MB, {lost} lost",
        cpu <= 25 and memory_mb <= 400 and lost == 0,
    )
    firsts = [0, *(samples for _, samples in seen)]
    waits_s = np.concatenate(
        [
            at_s - load.began_s - np.arange(first, samples) / 1000
            for first, (at_s, samples) in zip(firsts, seen, strict=False)
        ]
    )
    middle, p99 = np.percentile(waits_s, [50, 99])
    yield Row(
        "Reading on the wire to subscriber, at that load, published every second",
        "p99 within 1.1 s",
        f"p99 {p99:.3f} s, median {middle:.3f} s",
        p99 <= 1.1,
    )


def _watch(load: Load, watched: str) -> list[tuple[float, int]]:
    """When each message on a topic arrives, and how many readings it holds."""
    seen: list[tuple[float, int]] = []

    def note(topic: str, curve: dict[str, int] | None) -> None:
        if curve and topic == watched:
            seen.append((time.monotonic(), curve["samples"]))

    load.subscriber.on_message = note
    return seen


def overload() -> Iterator[Row]:
    """Double the rate until readings are lost, and check that the loss is counted."""
    lossless_speed = 0
    for speed in (10, 20, 40, 80, 160, 320):
        count = speed * 1000 * 30
        with scratch_lab() as lab, recorders(*lab, 24, 0.001, speed, count) as load:
            time.sleep(_SETTLE_S)
            cpu = cpu_percent(load.process, 20)
            time.sleep(_SETTLE_S)
            lost, memory_mb = load.settle(count), peak_mb(load.process)
            counters = load.subscriber.latest["instruments/k0"]["counters"]
            took_s = time.monotonic() - load.began_s
        if speed == 10:
            measured = f"{cpu:.0f}% of a core, {memory_mb:.0f} MB, {lost} lost"
            yield Row("Ten times that load", "nothing lost", measured, lost == 0)
        if lost or took_s > 45:
            break
        lossless_speed = speed
    upstream = lost - counters["dropped"]
    yield Row(
        "The rate at which loss begins, in 30 s runs",
        "loss is counted",
        f"none at 24 × {lossless_speed} kHz; at 24 × {speed} kHz {lost:,} readings lost: "
        f"{counters['dropped']:,} counted as dropped, {upstream:,} lost by the recorder, "
        f"which reported {counters['breaks']} breaks",
        lost > 0 and upstream >= 0 and (upstream == 0 or counters["breaks"] > 0),
    )


def many_channels() -> Iterator[Row]:
    """100 channels at 1 Hz. A day's readings come first, to give the curves their usual length."""
    with scratch_lab() as lab:
        with recorders(*lab, 20, 1, 4000, 86_400, count=5) as load:
            time.sleep(22)
            load.settle(86_400)
            time.sleep(_SPAN_S)
            wait_for(lambda: cpu_percent(load.process, 3) < 25, 300, "the index of that day")
        with recorders(*lab, 20, 1, 1, 1000, count=5) as load:
            load.subscriber.more_samples("k4-20", 3)
            seen, began_s = _watch(load, "channels/k4-20/summary"), time.monotonic()
            cpu, memory_mb = _cpu(load.process), peak_mb(load.process)
            rate = len(seen) / (time.monotonic() - began_s)
            taus = len(load.subscriber.latest["channels/k4-20/stability/oadev"]["points"])
    yield Row(
        "100 channels at 1 Hz, published every second",
        "15% of a core",
        f"{cpu:.1f}%, {memory_mb:.0f} MB, with {taus} taus; {rate:.2f} rounds a second",
        cpu <= 15 and rate > 0.95,
    )


def one_pps() -> Iterator[Row]:
    """The smallest daemon: what it costs, and how soon after a restart it has a curve."""
    with (
        scratch_lab() as (folder, broker),
        simulator("ticc") as (port, _),
        Subscriber(broker.port) as subscriber,
    ):
        daemon = Daemon(
            folder,
            broker.port,
            mqtt={"interval_s": 1},
            storage={"path": "store"},
            instruments={"ticc": {"driver": "ticc"} | port},
            channels={"a": {"input": "ticc.A"}},
        )
        with daemon:
            subscriber.more_samples("a", 3)
            process = psutil.Process(daemon.process.pid)
            cpu, memory_mb = _cpu(process), peak_mb(process)
            daemon.stop()

        def start() -> None:
            subscriber.latest.clear()
            with daemon:
                wait_for(lambda: subscriber.latest.get("channels/a/stability/oadev"), pause_s=0.005)

        ready_s = _median_s(start)
    yield Row(
        "One 1PPS channel",
        "1% of a core, 220 MB, ready in 3 s",
        f"{cpu:.2f}%, {memory_mb:.0f} MB, its curve published {ready_s:.2f} s after starting",
        cpu <= 1 and memory_mb <= 220 and ready_s <= 3,
    )


def commands() -> Iterator[Row]:
    help_s, check_s = (
        _median_s(lambda words=words: subprocess.check_output([*COUNTERD, *words]))
        for words in (["--help"], ["check", "-c", "config/demo.yaml"])
    )
    measured = f"{help_s:.2f} s and {check_s:.2f} s"
    yield Row("`--help`, and `check` of the demo", "0.5 s", measured, max(help_s, check_s) < 0.5)


def _median_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(5):
        began_s = time.monotonic()
        work()
        times_s.append(time.monotonic() - began_s)
    return median(times_s)
