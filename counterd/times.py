"""The host's clocks, and times written as text."""

import ctypes
import os
import time
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

DAY_S = 86_400
UNIX_EPOCH_MJD = 40_587
_LONG_UNITS = (("d", DAY_S), ("h", 3600), ("min", 60))
_UPTIME = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
_TIME_ERROR = 5  # What adjtimex(2) returns for a clock that is not synchronised.


class Clock:
    """The host's clocks. Tests hand in one that they set themselves."""

    def monotonic_s(self) -> float:
        """Seconds on a scale that never steps, for intervals."""
        return time.monotonic()

    def utc_s(self) -> float:
        """Unix time, for labels."""
        return time.time()

    def uptime_s(self) -> float:
        """Seconds since the host booted. They never step, and go on while it is suspended."""
        return time.clock_gettime(_UPTIME)

    def boot(self) -> str:
        """A name for this boot, within which uptimes can be compared."""
        return _boot()

    def is_synchronised(self) -> bool:
        """Whether the kernel says that NTP or PTP keeps its clock on UTC."""
        adjtimex = getattr(_libc(), "adjtimex", None)
        # A request of all zeros only asks.
        return (
            adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR
        )


HOST_CLOCK = Clock()


@cache
def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text()[:8]
    except OSError:  # Each start then counts as a boot.
        return os.urandom(4).hex()


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def iso_utc(unix_s: float, timespec: str = "milliseconds") -> str:
    """A Unix time as ISO 8601, such as `2026-03-01T12:00:00.000Z`."""
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec=timespec).replace("+00:00", "Z")


def iso_utc_texts(unix_s: NDArray[np.float64]) -> list[str]:
    """The same for a column of times, to the microsecond; empty for NaN."""
    known = ~np.isnan(unix_s)
    microseconds = np.rint(np.where(known, unix_s, 0) * 1e6).astype(np.int64)
    moments = microseconds.astype("datetime64[us]")
    texts: list[str] = np.where(known, np.datetime_as_string(moments, timezone="UTC"), "").tolist()
    return texts


def duration_text(seconds: float) -> str:
    """A length of time for people, to three digits: `90 s`, `2.5 min`, `36 h` or `14 d`."""
    for unit, unit_s in _LONG_UNITS:
        if seconds >= 2 * unit_s:
            # Through float, so that 1,234 days are "1230 d" and not "1.23e+03 d".
            return f"{float(f'{seconds / unit_s:.3g}'):g} {unit}"
    return f"{seconds:.3g} s"
