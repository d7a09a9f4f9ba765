"""Telling a driver which of its reads are on the disk, so that it may confirm them."""

from collections import deque
from typing import Any

from counterd.plugins import Driver
from counterd.service.journal import Journal

_MOST_UNCONFIRMED = 8  # A broker stops sending at about 20, so more than this asks for a commit.


class Receipts:
    """The reads of one driver, from its `open` on, that wait for a commit."""

    def __init__(self, driver: Driver[Any], journal: Journal) -> None:
        self._driver = driver
        self._journal = journal
        self._reads = 0
        self._waiting: deque[tuple[int, int]] = deque()
        """The number of a read, and the journal's last record after it."""

    def note_read(self, has_messages: bool) -> None:
        """Call it once a read's messages are in the journal."""
        self._reads += 1
        if has_messages:
            self._waiting.append((self._reads, self._journal.last_record))
        is_urgent = len(self._waiting) > _MOST_UNCONFIRMED
        while self._waiting and self._journal.is_stored(self._waiting[0][1], is_urgent):
            self._waiting.popleft()
        self._driver.stored(self._waiting[0][0] - 1 if self._waiting else self._reads)
