"""The archive: its size, the time to export a range, and the bytes that it has the disk write."""

import io
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from functools import partial
from itertools import repeat
from operator import add, mul
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.row import Row
from counterd.archive.backlog import Commit
from counterd.archive.clock_history import ClockPeriod
from counterd.archive.database import FILE_NAME
from counterd.archive.export.selection import Selection
from counterd.archive.export.write import export_channel
from counterd.archive.records import Record, encode
from counterd.archive.store import Store
from counterd.archive.writer import Archive
from counterd.conditioning.exact import exact_array
from counterd.conditioning.messages import Readings
from counterd.config.model import StorageSettings
from counterd.host_time import ClockSetting
from counterd.service.indexer import Indexer
from counterd.times import DAY_S
from tests.support.archive import query
from tests.support.broker import Subscriber, scratch_lab
from tests.support.daemon import Daemon
from tests.support.load import recorders
from tests.support.stores import RUN, START_S, TIMESTAMPS

_WEAR_SPAN_S = 600
_FORMAT_1_GB_A_DAY = 2.0  # Release 01b8a51 at `flush_s` 1, by the same method.


def rows() -> Iterator[Row]:
    for work in (year, phase_recorder, wear):
        yield from work()


def _pulses(first: int, count: int, rng: np.random.Generator) -> list[Record]:
    """A record each: a TICC's stamps of a GPS pulse with 5 ns of jitter, and a busy host's."""
    seconds = np.arange(first, first + count)
    within_ps = 17_700_023_026 + 20 * seconds + rng.normal(0, 5000, count).astype(np.int64)
    stamps_ps = map(add, map(mul, seconds.tolist(), repeat(10**12)), within_ps.tolist())
    values = exact_array(Decimal(each).scaleb(-12) for each in stamps_ps)
    arrival_s = 1000 + seconds + np.round(rng.exponential(1e-3, count) * 2**20) / 2**20
    utc_s = arrival_s + (START_S - 1000)
    kind, detail, table = encode(Readings(("A",), values[:, None], None, utc_s, arrival_s, "boot"))
    assert table is not None
    each_row = (table[at : at + 32] for at in range(0, len(table), 32))
    fields = (seconds + 3).tolist(), repeat("ticc"), utc_s.tolist(), repeat(kind), repeat(detail)
    return list(map(Record._make, zip(*fields, each_row, strict=False)))


def _write_days(folder: Path, days: int) -> None:
    """Through the daemon's own store and indexer, but with a commit for each hour."""
    rng, run = np.random.default_rng(1), {(RUN.channel, RUN.number): RUN}
    period = ClockPeriod(1, ClockSetting("boot", START_S - 1000, 0.0, True), 1000.0, 1000.0)
    folder.mkdir()
    with closing(Store(folder)) as store:
        described = Record(2, "ticc", START_S, *encode(TIMESTAMPS))
        store.commit(Commit([described], clock={1: period}, runs=run))
        for first in range(0, days * DAY_S, 3600):
            store.commit(Commit(_pulses(first, 3600, rng)))
            store.pack_some()
    archive = Archive(StorageSettings(path=folder))
    archive.start()
    indexer = Indexer(archive)
    indexer.look_for_work()
    while indexer.advance(lambda: None):
        pass
    assert archive.close(60)


def _export_s(folder: Path, since_s: float) -> float:
    began_s, out = time.process_time(), io.StringIO()
    selection = Selection(folder, RUN.channel, print, since_s=since_s, until_s=since_s + 3600)
    export_channel(selection, "csv", out)
    assert out.getvalue().count("\n") == 3601
    return time.process_time() - began_s


def year() -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        folders = {days: Path(scratch, str(days)) for days in (1, 365)}
        for days, folder in folders.items():
            _write_days(folder, days)
        size = (folders[365] / FILE_NAME).stat().st_size
        times_s: dict[int, list[float]] = {days: [] for days in folders}
        for share in np.random.default_rng(1).random(100):
            for days, folder in folders.items():
                since_s = START_S + round(share * (days * DAY_S - 3601)) + 0.5
                times_s[days].append(_export_s(folder, since_s))
    each = size / (365 * DAY_S)
    measured = f"{each:.1f} bytes, {size / 1e6:.0f} MB in all"
    yield Row("A year of a 1PPS, with its index", "12 bytes a reading", measured, each <= 12)
    day_s, year_s = map(mean, times_s.values())
    measured = f"{year_s / day_s:.2f} times: {1e3 * year_s:.0f} ms against {1e3 * day_s:.0f} ms"
    yield Row(
        "An hour exported from that year", "1.3 × from a day", measured, year_s <= 1.3 * day_s
    )


def phase_recorder() -> Iterator[Row]:
    """The real daemon, at the pace of a real recorder. Only the checkpoints are left out."""
    inputs, count = 24, 60_000
    with scratch_lab() as (folder, broker):
        with recorders(folder, broker, inputs, 0.001, 1, count) as load:
            time.sleep(count / 1000)
            assert load.settle(count) == 0
        with closing(Store(folder / "store")) as store:
            each = (store.used_bytes - store.checkpoint_bytes) / (inputs * count)
    yield Row("K+K phase, 24 channels × 1 kHz", "5 bytes a value", f"{each:.1f} bytes", each <= 5)


def written_gb_a_day(flush_s: float, checkpoint_s: float) -> float:
    """By the daemon, for a 1PPS channel whose checkpoint has reached its full size."""
    with scratch_lab() as (folder, broker), Subscriber(broker.port) as subscriber:
        ticc = {"driver": "ticc", "simulate": {"speed": 10_000}}
        storage = {"path": "store", "flush_s": flush_s}
        config = {"instruments": {"t": ticc}, "channels": {"a": {"input": "t.A"}}}
        with Daemon(folder, broker.port, storage=storage, **config) as daemon:
            subscriber.more_samples("a", 300_000)
            ticc["simulate"] = {}
            daemon.reload()
            time.sleep(150)  # Until those readings are packed and indexed.
            process = psutil.Process(daemon.process.pid)
            before = process.io_counters().write_bytes
            time.sleep(_WEAR_SPAN_S)
            each_s = (process.io_counters().write_bytes - before) / _WEAR_SPAN_S
            assert daemon.stop() == 0
        ((checkpoint,),) = query(folder / "store", "SELECT length(state) FROM checkpoints")
    # A checkpoint is written to SQLite's log, and then to the file.
    return float(each_s + 2 * checkpoint / checkpoint_s) * DAY_S / 1e9


def wear() -> Iterator[Row]:
    measure = partial(written_gb_a_day, checkpoint_s=StorageSettings(path=Path()).checkpoint_s)
    with ThreadPoolExecutor() as pool:
        each_second, each_minute = pool.map(measure, (1, 60))
    yield Row(
        "Written for one 1PPS channel, at `flush_s` 1 and 60",
        f"{_FORMAT_1_GB_A_DAY / 2} GB a day at 1",
        f"{each_second:.2f} and {each_minute:.2f} GB a day",
        each_second <= _FORMAT_1_GB_A_DAY / 2,
    )
