"""How the host's clock was set while each record was taken, and what that makes of its time."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from counterd.archive.records import Entry
from counterd.archive.tables import Tables
from counterd.conditioning.messages import Readings
from counterd.conditioning.samples import clock_number
from counterd.host_time import ClockSetting, Moment

_LATE_S = 5.0  # A run or an event is labelled a little after the record that it refers to.


class ClockPeriod(NamedTuple):
    """A row of `clock`: a setting, from this record on."""

    record: int
    setting: ClockSetting
    from_s: float
    until_s: float
    """Uptimes. It held at least this long."""

    def as_row(self) -> tuple[Any, ...]:
        return self.record, *self.setting, self.from_s, self.until_s

    @classmethod
    def from_row(cls, row: tuple[Any, ...]) -> "ClockPeriod":
        record, boot, offset_s, leap_s, is_synchronised, *uptimes_s = row
        return cls(record, ClockSetting(boot, offset_s, leap_s, bool(is_synchronised)), *uptimes_s)


class ClockHistory:
    """The periods in their order. Within a boot, the latest setting dates everything."""

    def __init__(self, periods: Iterable[ClockPeriod] = ()) -> None:
        self.periods = sorted({period.record: period for period in periods}.values())
        self._records = [period.record for period in self.periods]
        self._boots: dict[str, list[ClockPeriod]] = {}
        for period in self.periods:
            self._boots.setdefault(period.setting.boot, []).append(period)
        self.unverified_boots = {boot for boot in self._boots if not self._is_verified(boot)}
        self.latest_settings_s = {
            clock_number(boot): periods[-1].setting.offset_s
            for boot, periods in self._boots.items()
        }
        """UTC less uptime, by the number that conditioning gives a boot."""
        self._origins_s = self._find_origins()

    @classmethod
    def read(cls, tables: Tables) -> "ClockHistory":
        return cls(map(ClockPeriod.from_row, tables.intact("clock")))

    @property
    def last_moment(self) -> Moment | None:
        return Moment(self.periods[-1].until_s, self.periods[-1].setting) if self.periods else None

    def dated_s(self, record: int, label_s: float) -> float:
        """The UTC of what the host labelled so at about this record."""
        at = bisect_right(self._records, record) - 1
        if at < 0:
            return label_s
        setting = self.periods[at].setting
        boot = self._boots[setting.boot]
        for period, following in pairwise(boot[boot.index(self.periods[at]) :]):
            uptime_s = label_s - period.setting.offset_s
            if period.from_s - _LATE_S <= uptime_s <= following.from_s + _LATE_S:
                break
            setting = following.setting
        return label_s + boot[-1].setting.step_from_s(setting)

    def redated(self, entry: Entry) -> Entry:
        """The same message, with any labels by the host's clock as its latest setting has them."""
        readings = entry.message
        if not isinstance(readings, Readings) or readings.arrival_s is None:
            return entry
        periods = self._boots.get(readings.boot, [])
        if len({period.setting.offset_s for period in periods}) < 2:
            return entry
        latest, uptime_s = periods[-1].setting, readings.arrival_s
        at = np.searchsorted([period.from_s for period in periods[1:]], uptime_s, "right")
        leaps_s = np.array([period.setting.leap_s for period in periods])
        utc_s = uptime_s + (latest.offset_s - latest.leap_s + leaps_s[at])
        return entry._replace(message=replace(readings, utc_s=utc_s))

    def steps(self) -> Iterator[tuple[int, float, set[float]]]:
        """For each boot with a step: the records that it lies between, and how labels moved."""
        firsts = [periods[0].record for periods in self._boots.values()]
        for periods, end in zip(self._boots.values(), [*firsts[1:], math.inf], strict=False):
            latest = periods[-1].setting
            if steps_s := {latest.step_from_s(period.setting) for period in periods} - {0.0}:
                yield periods[0].record, end, steps_s

    def boots(self, after: int, upto: int) -> set[str]:
        """Those of the records in (after, upto]."""
        first, stop = (bisect_right(self._records, each) for each in (after + 1, upto))
        return {period.setting.boot for period in self.periods[max(first - 1, 0) : stop]}

    def elapsed_s(self, record: int, label_s: float) -> float | None:
        """A record's place on a timescale that never runs fast; None if no setting is known."""
        at = bisect_right(self._records, record) - 1
        if at < 0:
            return None
        setting = self.periods[at].setting
        return self._origins_s[setting.boot] + label_s - setting.offset_s

    def elapsed_at_s(self, uptime_s: float) -> float:
        """The same for an uptime of the latest boot."""
        return self._origins_s[self.periods[-1].setting.boot] + uptime_s

    def _is_verified(self, boot: str) -> bool:
        """Losing its server later on does not undo a setting."""
        latest = self._boots[boot][-1].setting
        settings = (period.setting for period in self._boots[boot])
        return any(each.is_synchronised and not latest.step_from_s(each) for each in settings)

    def _find_origins(self) -> dict[str, float]:
        """When each boot began. Time without power counts only between synchronised clocks."""
        lasts = [periods[-1] for periods in self._boots.values()]
        origins_s = {last.setting.boot: -self.periods[0].from_s for last in lasts[:1]}
        for earlier, later in pairwise(lasts):
            between_s = earlier.until_s
            if not {earlier.setting.boot, later.setting.boot} & self.unverified_boots:
                between_s = later.setting.offset_s - earlier.setting.offset_s
            origins_s[later.setting.boot] = origins_s[earlier.setting.boot] + between_s
        return origins_s
