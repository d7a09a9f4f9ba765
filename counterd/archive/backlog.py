"""What waits in memory for the archive's next commits."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from counterd.archive.checkpoints import Checkpoint, CheckpointPlace
from counterd.archive.clock_history import ClockPeriod
from counterd.archive.landmarks import Landmark
from counterd.archive.records import Record
from counterd.archive.runs import Run

_COMMIT_BYTES = 512 << 10  # After an outage, a disk with little room takes this much at a time.


class PendingCheckpoint(NamedTuple):
    """A checkpoint on its way to the disk."""

    checkpoint: Checkpoint
    replaces: Collection[str]
    """The keys of the channel's checkpoints that go in the same commit."""
    is_last: bool
    """No later one will hold its curves, so it is kept however short room is."""


@dataclass
class Commit:
    """What one transaction holds. All of it lands, or none."""

    records: list[Record] = field(default_factory=list)
    bookmarks: dict[str, tuple[str, str, str]] = field(default_factory=dict)
    clock: dict[int, ClockPeriod] = field(default_factory=dict)
    runs: dict[tuple[str, int], Run] = field(default_factory=dict)
    checkpoints: dict[tuple[str, str], PendingCheckpoint] = field(default_factory=dict)
    landmarks: list[Landmark] = field(default_factory=list)
    size: int = 0

    def __bool__(self) -> bool:
        return any(
            (self.records, self.bookmarks, self.clock, self.runs, self.checkpoints, self.landmarks)
        )

    @property
    def last_record(self) -> int:
        """The highest record number that it uses or speaks of."""
        return max(
            [
                *(record.id for record in self.records[-1:]),
                *self.clock,
                *(each.checkpoint.record for each in self.checkpoints.values()),
                *(run.last_record or run.after_record for run in self.runs.values()),
            ],
            default=0,
        )


class Backlog:
    """Commits in their order. Runs and checkpoints are in the last, behind all their records."""

    def __init__(self) -> None:
        self.commits = [Commit()]

    @property
    def last(self) -> Commit:
        return self.commits[-1]

    @property
    def size(self) -> int:
        return sum(commit.size for commit in self.commits)

    @property
    def records(self) -> list[Record]:
        return [record for commit in self.commits for record in commit.records]

    def cut(self) -> None:
        """Begin another commit here, if the last is large enough."""
        full = self.last
        if full.size > _COMMIT_BYTES:
            self.commits.append(Commit(runs=full.runs, checkpoints=full.checkpoints))
            full.runs, full.checkpoints = {}, {}

    def drop_first(self) -> None:
        self.commits = self.commits[1:] or [Commit()]


def apply_checkpoints(
    pending: Iterable[PendingCheckpoint], places: dict[tuple[str, str], CheckpointPlace]
) -> None:
    """Change a list of checkpoints as committing these would."""
    for checkpoint, replaces, _ in pending:
        for key in (*replaces, checkpoint.key):
            places.pop((checkpoint.channel, key), None)
        places[checkpoint.channel, checkpoint.key] = CheckpointPlace(
            checkpoint.run, checkpoint.record
        )
