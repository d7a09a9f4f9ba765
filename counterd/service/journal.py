"""The one ordered stream of records, from the instruments to both the archive and the analysis."""

import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from counterd.archive.clock_history import ClockHistory, ClockPeriod
from counterd.archive.records import EVENT, Record, Stored, encode
from counterd.archive.writer import MAX_BACKLOG_BYTES, Archive
from counterd.host_time import HostTime
from counterd.times import HOST_CLOCK, Clock

MAX_QUEUED_BYTES = 48 << 20
"""For each instrument, so that a flood from one costs the others nothing."""
_PAUSE_BYTES = 4 << 20  # Enough to keep the analysis busy while a recording is read on.
_URGENT_BYTES = 1 << 20  # A block this large is analysed at full speed.
_CLOCK_SAVED_EVERY_S = 600.0  # Retention does not count the rest of a boot.


class Journal:
    """Numbers each message, and queues it for the archive and the analysis. Any thread may add.

    Both get the same records in the same order, so replaying the archive repeats the live result.
    """

    def __init__(self, archive: Archive | None, clock: Clock = HOST_CLOCK) -> None:
        self._archive = archive
        history = ClockHistory() if archive is None else archive.clock_history
        self.host_time = HostTime(clock, history.last_moment)
        self._period: ClockPeriod | None = None
        self._lock = threading.Lock()
        self._records: list[Record] = []
        self._queued: Counter[str] = Counter()
        self._last = 0 if archive is None else archive.last_record
        self.urgent = threading.Event()
        """Set when so much waits that the analysis should not sleep on."""
        self._now_s()

    def has_room(self, instrument: str) -> bool:
        """Whether more of its readings may be queued. If not, they are dropped and counted."""
        return self._queued[instrument] < MAX_QUEUED_BYTES

    def should_pause(self, instrument: str) -> bool:
        """For a source that keeps its data: it waits well before anything would be dropped."""
        backlog = 0 if self._archive is None else self._archive.backlog_bytes
        return self._queued[instrument] > _PAUSE_BYTES or backlog > MAX_BACKLOG_BYTES // 2

    def append(
        self,
        instrument: str,
        messages: Sequence[Stored],
        bookmark: tuple[str, str, Mapping[str, Any]] | None = None,
    ) -> None:
        """Add an instrument's messages. A bookmark is committed together with them."""
        encoded = [encode(message) for message in messages]
        with self._lock:
            now_s = self._now_s()
            numbered = enumerate(encoded, self._last + 1)
            records = [Record(number, instrument, now_s, *parts) for number, parts in numbered]
            self._last += len(records)
            self._records += records
            self._queued[instrument] += sum(record.size for record in records)
            if self._archive is not None:
                self._archive.add_records(records, bookmark)
        if self._queued[instrument] > _URGENT_BYTES:
            self.urgent.set()

    @property
    def last_record(self) -> int:
        return self._last

    def is_stored(self, record: int, is_urgent: bool) -> bool:
        """Whether this record is on the disk, or there is no working disk to wait for."""
        archive = self._archive
        if archive is None or archive.error is not None or archive.committed_record >= record:
            return True
        if is_urgent:
            archive.flush_soon()
        return False

    def add_event(self, payload: bytes) -> None:
        """Archive an event, in its place among the readings."""
        if self._archive is not None:
            with self._lock:
                now_s = self._now_s()
                self._last += 1
                record = Record(self._last, "", now_s, EVENT, payload.decode(), None)
                self._archive.add_records([record])

    def take(self) -> tuple[list[Record], int]:
        """What has come since the last call, and the newest record number."""
        with self._lock:
            self._now_s()
            self.urgent.clear()
            records, self._records = self._records, []
            self._queued.clear()
            return records, self._last

    def _now_s(self) -> float:
        """UTC for the next record. A new setting of the clock takes a number before it."""
        now, period = self.host_time.now(), self._period
        if self._archive is not None:
            if period is None or period.setting != now.setting:
                self._last += 1
                self._period = ClockPeriod(self._last, now.setting, now.uptime_s, now.uptime_s)
            elif now.uptime_s > period.until_s + _CLOCK_SAVED_EVERY_S:
                self._period = period._replace(until_s=now.uptime_s)
            if self._period is not None and self._period is not period:
                self._archive.save_clock(self._period)
        return now.utc_s
