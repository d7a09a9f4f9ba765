"""Giving records to channels: live, and again from the archive to those that are behind."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

from counterd.archive.records import Entry, decode
from counterd.archive.writer import Archive
from counterd.errors import RunError

_NEAR_RECORDS = 2000  # Replays this close to each other cost about the same, and go together.


class Listener(Protocol):
    """What takes the messages of some instruments."""

    @property
    def instruments(self) -> Collection[str]: ...

    def feed(self, entry: Entry) -> None: ...


@dataclass(eq=False)
class Replay:
    """A listener's way through the archive, up to the live records."""

    listener: Listener
    start: int
    """The last record that it had seen when it began."""
    on_finish: Callable[[], None]
    """Called once it has seen every record that the live channels have."""
    on_error: Callable[[Exception], None]
    """Called instead, if the archive cannot be read."""
    pause_at: int = 0
    """A record at which a batch must end, so that no message spans it."""

    def __post_init__(self) -> None:
        self.position = self.start
        """The last record that it has seen."""

    def progress(self, live_record: int) -> float:
        """From 0 to 1."""
        return (self.position - self.start) / max(live_record - self.start, 1)


def dispatch(entries: Iterable[Entry], listeners: Iterable[Listener]) -> Iterator[Entry]:
    """Give each message to those that listen to its instrument, and then yield it."""
    by_instrument = defaultdict(list)
    for listener in listeners:
        for instrument in listener.instruments:
            by_instrument[instrument].append(listener)
    for entry in entries:
        for listener in by_instrument[entry.record.instrument]:
            listener.feed(entry)
        yield entry


def advance(
    replays: Sequence[Replay], archive: Archive, live_record: int, heartbeat: Callable[[], None]
) -> None:
    """Replay one batch of the archive, calling `heartbeat` after each message."""
    group, upto = _next_batch(replays, live_record)
    instruments = {name for replay in group for name in replay.listener.instruments}
    try:
        records, reached = archive.read(instruments, group[0].position, upto)
        entries = map(archive.clock_history.redated, decode(records))
        for _ in dispatch(entries, [replay.listener for replay in group]):
            heartbeat()
    except (RunError, ValueError) as error:
        for replay in group:
            replay.on_error(error)
        return
    for replay in group:
        replay.position = reached
        if reached >= live_record:
            replay.on_finish()


def _next_batch(replays: Sequence[Replay], live_record: int) -> tuple[list[Replay], int]:
    """The replays that go next, which all stand at one record, and how far they may go.

    Those nearly done go first, so that a long rebuild delays no other. A batch ends where another
    replay stands, so that from there on they share their reading.
    """
    positions = [replay.position for replay in replays]
    reach = 2 * (live_record - max(positions)) + _NEAR_RECORDS
    after = min(position for position in positions if live_record - position <= reach)
    group = [replay for replay in replays if replay.position == after]
    stops = [live_record, *positions, *(replay.pause_at for replay in group)]
    return group, min((stop for stop in stops if stop > after), default=live_record)
