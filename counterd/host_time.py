"""The host's time as an uptime, which never steps, and a setting that turns it into UTC."""

import threading
from datetime import UTC, datetime
from typing import NamedTuple

from counterd.times import Clock

_TICKS_PER_S = 2.0**20  # About 1 µs. Sums of such ticks are exact, and pack well.
_LEAST_STEP_S = 0.002  # NTP slews both clocks alike, so their offset changes only by steps.
_LEAP_REACH_S = 2.0


class ClockSetting(NamedTuple):
    """How the host's clock stood for a while of one boot."""

    boot: str
    offset_s: float
    """UTC minus uptime."""
    leap_s: float
    """The share of that which came from leap seconds during this boot."""
    is_synchronised: bool
    """Whether the kernel said so."""

    def step_from_s(self, earlier: "ClockSetting") -> float:
        """How far the clock has been stepped since, leap seconds apart."""
        return (self.offset_s - self.leap_s) - (earlier.offset_s - earlier.leap_s)


class Moment(NamedTuple):
    """One reading of the host's clocks."""

    uptime_s: float
    setting: ClockSetting

    @property
    def utc_s(self) -> float:
        return self.uptime_s + self.setting.offset_s


class HostTime:
    """Reads the host's clocks, and notices steps and leap seconds. Any thread may ask."""

    def __init__(self, clock: Clock, last: Moment | None = None) -> None:
        """`last` is the latest moment that an earlier start knew."""
        self._clock = clock
        self._lock = threading.Lock()
        boot = clock.boot()
        if last is None or last.setting.boot != boot:
            uptime_s = _in_ticks(clock.uptime_s())
            last = Moment(uptime_s, ClockSetting(boot, self._offset_s(), 0.0, False))
        self._last = last
        self._asked_s = -float("inf")

    def now(self) -> Moment:
        with self._lock:
            uptime_s, setting = _in_ticks(self._clock.uptime_s()), self._last.setting
            if abs(self._clock.utc_s() - uptime_s - setting.offset_s) > _LEAST_STEP_S:
                setting = self._after_step(uptime_s)
            if setting is not self._last.setting or uptime_s - self._asked_s >= 1:
                self._asked_s = uptime_s
                setting = setting._replace(is_synchronised=self._clock.is_synchronised())
            self._last = Moment(uptime_s, setting)
            return self._last

    def _after_step(self, uptime_s: float) -> ClockSetting:
        setting = self._last.setting
        step_s = self._offset_s() - setting.offset_s
        if abs(step_s) <= _LEAST_STEP_S:  # The thread had been held up between the two clocks.
            return setting
        times_s = self._last.utc_s - _LEAP_REACH_S, uptime_s + setting.offset_s + _LEAP_REACH_S
        if abs(abs(step_s) - 1) < _LEAST_STEP_S and len(set(map(_half_year, times_s))) > 1:
            step_s = float(round(step_s))
            setting = setting._replace(leap_s=setting.leap_s + step_s)
        return setting._replace(offset_s=setting.offset_s + step_s)

    def _offset_s(self) -> float:
        """From the quickest of a few tries."""
        clock = self._clock
        tries = [(clock.uptime_s(), clock.utc_s(), clock.uptime_s()) for _ in range(5)]
        before_s, utc_s, after_s = min(tries, key=lambda each: each[2] - each[0])
        return _in_ticks(utc_s - (before_s + after_s) / 2)


def _in_ticks(seconds: float) -> float:
    return round(seconds * _TICKS_PER_S) / _TICKS_PER_S


def _half_year(unix_s: float) -> tuple[int, bool]:
    """Leap seconds come at the end of June and of December."""
    moment = datetime.fromtimestamp(unix_s, UTC)
    return moment.year, moment.month > 6
