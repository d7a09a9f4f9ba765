"""One thread for each instrument: open, read, and after any fault wait and try again."""

import logging
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from counterd.archive.records import Stored
from counterd.backoff import Backoff
from counterd.conditioning.messages import (
    Bookmark,
    Break,
    Description,
    Finished,
    Garbage,
    Identity,
    Message,
    Notice,
    Opened,
    Readings,
)
from counterd.errors import InputError, printable
from counterd.payloads import (
    InstrumentCounts,
    InstrumentReport,
    InstrumentSource,
    InstrumentStateWord,
)
from counterd.plugins import (
    Driver,
    EndOfData,
    InstrumentSettings,
    LinkError,
    Simulator,
    load_driver,
    source_name,
)
from counterd.service.events import Events
from counterd.service.journal import Journal
from counterd.service.receipts import Receipts
from counterd.service.simulation import start_simulator
from counterd.times import HOST_CLOCK, Clock, iso_utc

# Python cannot end a thread, so hung ones are left behind. Their number is bounded.
_MAX_HUNG_THREADS = 4
_INTERRUPT_GRACE_S = 2.0  # For an interrupted call to fail, before its thread is replaced.
# An instrument is silent after this long and this many missed readings.
_SILENT_AFTER_S = 5.0
_SILENT_AFTER_READINGS = 3
_FIRST_READING_S = 20.0  # A TICC takes 14 s to boot.
_PAUSE_S = 0.005  # Short beside the time that the analysis takes to empty a full queue.
# Whatever an instrument sends, its payload stays small.
_TEXT_LIMIT = 400
_MAX_DETAILS = 40

log = logging.getLogger(__name__)


class _Worker:
    """What one reading thread shares with its supervisor.

    Once it is retired the thread ends, and once it is replaced nothing that it reads is used.
    """

    def __init__(self) -> None:
        self.retired = threading.Event()
        self.driver: Driver[Any] | None = None
        self.deadline_s: float | None = None
        """When the driver's present call counts as hung."""
        self.interrupted = False

    def interrupt(self) -> None:
        self.interrupted = True
        if self.driver is not None:
            with suppress(Exception):
                self.driver.interrupt()

    def close_driver(self) -> None:
        if self.driver is not None:
            with suppress(Exception):
                self.driver.close()
        self.deadline_s, self.interrupted = None, False


class Instrument:
    """One configured instrument: it runs the driver, and puts what it reads in the journal.

    The driver is only ever called on the instrument's own thread, apart from `interrupt`. The
    daemon calls `supervise` now and then, and the publisher reads `payload`.
    """

    def __init__(
        self,
        name: str,
        settings: InstrumentSettings,
        journal: Journal,
        events: Events,
        bookmarks: Mapping[tuple[str, str], Mapping[str, Any]],
        clock: Clock = HOST_CLOCK,
    ) -> None:
        self.name = name
        self.settings = settings
        self.source = source_name(settings)
        self.bookmark = bookmarks.get((name, self.source))
        self._journal = journal
        self._events = events
        self._clock = clock
        self._boot_utc_s = journal.host_time.now().setting.offset_s
        self._driver_class = load_driver(settings.driver)
        self._link_settings = settings
        self._simulator: Simulator | None = None
        self._worker = _Worker()
        self._threads: list[threading.Thread] = []
        self._is_stopping = False
        self._was_opened = False
        self._owes_break = False
        """Something was dropped, so a break must come before the next readings."""
        self._heard_s = 0.0
        """When silence began, on the monotonic clock."""

        self._state: InstrumentStateWord = "connecting"
        self._since_utc_s = clock.utc_s()
        self._last_error: str | None = None
        self._is_reported_up = False
        self._reported_error: str | None = None
        """The fault that the last event told of, until readings come again."""
        self._identity = Identity("")
        self._description: Description | None = None
        self._counts = InstrumentCounts(readings=0, garbage=0, dropped=0, reconnects=0, breaks=0)
        self._notices: Counter[str] = Counter()

    def start(self) -> None:
        """Start a thread that reads, in the place of any that hangs."""
        if self._is_stopping:
            return
        self._worker = _Worker()
        thread = threading.Thread(
            target=self._run, args=(self._worker,), name=f"instrument-{self.name}", daemon=True
        )
        thread.start()
        self._threads.append(thread)

    def ask_to_stop(self) -> None:
        self._is_stopping = True
        self._worker.retired.set()

    def wait_until_stopped(self, deadline_s: float) -> None:
        """Wait for the thread, and interrupt it halfway to a deadline on the monotonic clock.

        A thread that is still hung at the deadline is left behind.
        """
        if self._threads:
            thread = self._threads[-1]
            thread.join(max(0, deadline_s - self._clock.monotonic_s()) / 2)
            if thread.is_alive():
                self._worker.interrupt()
                thread.join(max(0, deadline_s - self._clock.monotonic_s()))
        if self._simulator is not None:
            self._simulator.stop()

    def supervise(self) -> None:
        """Notice silence, and interrupt or replace a thread that hangs."""
        worker, now_s = self._worker, self._clock.monotonic_s()
        if self._state == "up" and now_s - self._heard_s > self._longest_silence_s():
            self._enter("silent")
            self._event("silent", "connected, but no readings come; check the signal")
        if (deadline_s := worker.deadline_s) is None or now_s < deadline_s:
            return
        self._threads = [thread for thread in self._threads if thread.is_alive()]
        if not worker.interrupted:
            self._fail("the driver hangs")
            worker.interrupt()
        elif now_s > deadline_s + _INTERRUPT_GRACE_S and len(self._threads) < _MAX_HUNG_THREADS:
            worker.retired.set()
            self.start()

    def payload(self) -> InstrumentReport:
        """The instrument's topic, without the envelope."""
        description, identity = self._description, self._identity
        details = list(identity.details.items())[:_MAX_DETAILS]
        return {
            "instrument": self.name,
            "driver": self.settings.driver,
            "simulated": self.settings.simulate is not None,
            "state": self._state,
            "since": iso_utc(self._since_utc_s),
            "identity": printable(identity.text, _TEXT_LIMIT) or None,
            "details": {printable(key): printable(value, _TEXT_LIMIT) for key, value in details},
            "last_error": self._last_error,
            "source": None if description is None else _source_payload(description),
            "counters": self._counts.copy(),
            "notices": dict(self._notices),
        }

    def _longest_silence_s(self) -> float:
        if (description := self._description) is None:
            return _SILENT_AFTER_S
        period_s = float(description.tau0 or description.step_s)
        return _SILENT_AFTER_S + _SILENT_AFTER_READINGS * period_s

    def _run(self, worker: _Worker) -> None:
        backoff = Backoff()
        while not worker.retired.is_set():
            try:
                self._connect_and_read(worker, backoff)
            except EndOfData:
                self._enter("finished")
                self._journal.append(self.name, [Finished()])
                self._event("finished", "the recording has ended")
                return
            except Exception as error:
                if not worker.retired.is_set():
                    self._fail_with(error)
            finally:
                worker.close_driver()
            worker.retired.wait(backoff.next_s())

    def _connect_and_read(self, worker: _Worker, backoff: Backoff) -> None:
        worker.driver = None
        if self.settings.simulate is not None and self._simulator is None:
            started = start_simulator(self._driver_class, self.settings)
            self._simulator, self._link_settings = started
        driver = worker.driver = self._driver_class(self._link_settings)
        worker.deadline_s = self._clock.monotonic_s() + driver.patience_s()
        driver.open(self.bookmark)
        if worker.retired.is_set():
            return
        self._note_opened()
        receipts = Receipts(driver, self._journal) if driver.acknowledges else None
        while not worker.retired.is_set():
            worker.deadline_s = self._clock.monotonic_s() + driver.patience_s()
            if driver.can_wait and self._journal.should_pause(self.name):
                self._heard_s = self._clock.monotonic_s()  # Our own pause is no silence.
                worker.retired.wait(_PAUSE_S)
                continue
            messages = driver.read()
            if messages and worker is self._worker and self._receive(messages):
                self._note_readings()
                backoff.reset()
            if receipts is not None and worker is self._worker:
                receipts.note_read(has_messages=bool(messages))

    def _receive(self, messages: Sequence[Message]) -> bool:
        """Journal, count or report each message, and return whether there were readings."""
        stored: list[Stored] = []
        bookmark, has_readings = None, False
        has_room = self._driver_class.can_wait or self._journal.has_room(self.name)
        for message in messages:
            if isinstance(message, Readings):
                if len(message):
                    has_readings = True
                    stored += self._admit_readings(message, has_room)
            elif isinstance(message, Break):
                stored += self._admit_break(message, has_room)
            elif isinstance(message, Description):
                self._description = message
                stored.append(message)
            elif isinstance(message, Bookmark):
                self.bookmark = message.place
                bookmark = self.name, self.source, message.place
            elif isinstance(message, Identity):
                self._identity = message
            elif isinstance(message, Notice):
                self._notices[message.kind] += message.count
                self._event(message.kind, message.text, message.count)
            elif isinstance(message, Garbage):
                self._counts["garbage"] += message.count
                sample = f": {printable(message.sample)}" if message.sample else ""
                self._event("garbage", message.reason + sample, message.count)
        if stored or bookmark:
            self._journal.append(self.name, stored, bookmark)
        return has_readings

    def _admit_readings(self, readings: Readings, has_room: bool) -> list[Stored]:
        """What to journal for these readings."""
        count = int(np.count_nonzero(~np.isnan(readings.values[:, :, 0])))
        if not has_room:
            self._owes_break = True
            self._counts["dropped"] += count
            self._event("dropped", "readings come faster than they can be analysed", count)
            return []
        self._counts["readings"] += count
        if self._owes_break:
            self._owes_break = False
            return [Break("readings were dropped"), self._stamped(readings)]
        return [self._stamped(readings)]

    def _admit_break(self, message: Break, has_room: bool) -> list[Stored]:
        """What to journal for this break."""
        if self._counts["readings"]:  # A banner at the start breaks nothing yet.
            self._counts["breaks"] += 1
            self._event("break", message.reason)
        if not has_room:
            self._owes_break = True
            return []
        return [message]

    def _stamped(self, readings: Readings) -> Readings:
        """The readings with their time of arrival, and the host's UTC if they have none."""
        if readings.boot:  # Another counterd has stamped them.
            return readings
        now, utc_s, boot = self._journal.host_time.now(), readings.utc_s, ""
        if utc_s is None:
            utc_s, boot = np.full(len(readings), now.utc_s), now.setting.boot
        arrival_s = np.full(len(readings), now.uptime_s)
        if self._description is not None and self._description.resumes:
            # When a log is read says nothing about when it was made.
            arrival_s[:], boot = 0.0 if boot else utc_s - self._boot_utc_s, ""
        return replace(readings, arrival_s=arrival_s, utc_s=utc_s, boot=boot)

    def _note_opened(self) -> None:
        self._journal.append(self.name, [Opened(restarted=not self._was_opened)])
        if self._was_opened:
            self._counts["reconnects"] += 1
        self._was_opened = True
        self._heard_s = self._clock.monotonic_s() + _FIRST_READING_S
        self._enter("up")

    def _note_readings(self) -> None:
        # A link counts as recovered at its first reading, so one that flaps is reported once.
        if not self._is_reported_up or self._state == "silent":
            self._is_reported_up, self._reported_error = True, None
            self._event("instrument-up", "readings are coming")
        self._heard_s = self._clock.monotonic_s()
        self._enter("up")

    def _fail_with(self, error: Exception) -> None:
        if isinstance(error, LinkError | InputError | OSError):
            self._fail(str(error))
        elif self._fail(f"{type(error).__name__}: {error}"):
            log.error("%s: unexpected fault in the driver", self.name, exc_info=error)

    def _fail(self, text: str) -> bool:
        """Go down, and return whether this fault is another than the one last reported."""
        error = self._last_error = printable(text, _TEXT_LIMIT)
        self._enter("down")
        if error == self._reported_error:
            return False
        self._is_reported_up, self._reported_error = False, error
        self._event("instrument-down", f"{error}; retrying")
        return True

    def _enter(self, state: InstrumentStateWord) -> None:
        if state != self._state:
            self._state, self._since_utc_s = state, self._clock.utc_s()

    def _event(self, kind: str, message: str, count: int = 1) -> None:
        self._events.add(kind, message, count, instrument=self.name)


def _source_payload(description: Description) -> InstrumentSource:
    return {
        "quantity": description.quantity,
        "tau0": None if description.tau0 is None else float(description.tau0),
        "gate": None if description.gate is None else float(description.gate),
        "weighting": description.weighting,
    }
