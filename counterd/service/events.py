"""Sends events to the log, the archive and the outputs, at a limited rate."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from counterd.conditioning.messages import SamplePlace
from counterd.errors import printable
from counterd.outputs.board import encode
from counterd.payloads import SCHEMA, EventPayload
from counterd.service.event_kinds import log_level
from counterd.times import HOST_CLOCK, Clock, iso_utc

# Enough to show how a fault began, while one that never ends costs six lines a minute.
BURST = 3
REFILL_S = 10.0
ECHO_S = 1.0
"""A message that repeats the last one within this time is held, and spends none of the burst."""
_MESSAGE_LIMIT = 400  # Characters: a few lines of the log.

log = logging.getLogger("counterd")


class _Subject(NamedTuple):
    """A kind of event from one source. Each has a rate limit of its own."""

    kind: str
    instrument: str | None
    channel: str | None


@dataclass
class _TokenBucket:
    """One subject's rate limit, with the events that it is holding back."""

    refilled_s: float
    tokens: float = BURST
    held_count: int = 0
    held_message: str = ""
    held_place: SamplePlace | None = None
    sent_message: str = ""
    sent_s: float = 0.0

    def refill(self, now_s: float) -> None:
        self.tokens = min(BURST, self.tokens + (now_s - self.refilled_s) / REFILL_S)
        self.refilled_s = now_s

    def may_send(self, now_s: float) -> bool:
        is_echo = self.held_message == self.sent_message and now_s < self.sent_s + ECHO_S
        return self.tokens >= 1 and not is_echo

    def take(self, now_s: float) -> tuple[str, int]:
        """Spend a token on what is held: the latest message, and how many there were."""
        count, self.held_count = self.held_count, 0
        self.sent_message, self.sent_s = self.held_message, now_s
        self.tokens -= 1
        return self.held_message, count


class Events:
    """Where any thread reports what happened. `deliver` is given each event's JSON.

    Each kind from each source gets a burst, and then one event in a while that sums up the rest.
    """

    def __init__(self, deliver: Callable[[bytes], None], clock: Clock = HOST_CLOCK) -> None:
        self._deliver = deliver
        self._clock = clock
        self._lock = threading.Lock()
        self._buckets: dict[_Subject, _TokenBucket] = {}

    def add(
        self,
        kind: str,
        message: str,
        count: int = 1,
        instrument: str | None = None,
        channel: str | None = None,
        place: SamplePlace | None = None,
    ) -> None:
        """Report `count` occurrences. The kinds are listed in `event_kinds`."""
        subject = _Subject(kind, instrument, channel)
        with self._lock:
            bucket = self._buckets.setdefault(subject, _TokenBucket(self._clock.monotonic_s()))
            bucket.held_count += max(count, 1)
            bucket.held_message, bucket.held_place = message, place
            self._send_if_allowed(subject, bucket)

    def flush(self, everything: bool = False) -> None:
        """Send the sums that have waited long enough, or else all of them."""
        with self._lock:
            for subject, bucket in self._buckets.items():
                if bucket.held_count:
                    self._send_if_allowed(subject, bucket, forced=everything)

    def _send_if_allowed(
        self, subject: _Subject, bucket: _TokenBucket, forced: bool = False
    ) -> None:
        now_s = self._clock.monotonic_s()
        bucket.refill(now_s)
        if forced or bucket.may_send(now_s):
            message, count = bucket.take(now_s)
            self._send(subject, printable(message, _MESSAGE_LIMIT), count, bucket.held_place)

    def _send(self, subject: _Subject, message: str, count: int, place: SamplePlace | None) -> None:
        line = message
        if source := subject.instrument or subject.channel:
            line = f"{source}: {line}"
        if count > 1:
            line += f" ({count} in all)"
        log.log(log_level(subject.kind), "%s", line)
        event: EventPayload = {
            "schema": SCHEMA,
            "time": iso_utc(self._clock.utc_s()),
            "kind": subject.kind,
            "message": message,
            "count": count,
        }
        if subject.instrument:
            event["instrument"] = subject.instrument
        if subject.channel:
            event["channel"] = subject.channel
        if place is not None:
            event["sample"] = place.sample
            if place.utc_s is not None:
                event["sample_time"] = iso_utc(place.utc_s)
        self._deliver(encode(event))
