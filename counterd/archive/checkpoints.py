"""Checkpoints: a channel's state at one record, as rows of the `checkpoints` table.

While the archive holds a run's every reading, a checkpoint only saves time. Once retention has
deleted some, it is all that holds the run's curves.
"""

import zlib
from typing import NamedTuple, Self

from counterd.analysis.channel_state import ChannelState
from counterd.archive.migrations import checkpoint_layout_1
from counterd.archive.tables import Tables
from counterd.config.channel import ChannelSettings
from counterd.errors import InputError
from counterd.state import MALFORMED, State, StateError, pack, unpack

LAYOUT = 2
"""How the `state` column is written: 1 was a pickle, and 2 is `counterd.state`'s plain data.

The parts of a state carry versions of their own, so a change to one of them leaves this as it is.
"""


class UnusableCheckpoint(Exception):
    """A checkpoint cannot be read. The text says why."""


class Checkpoint(NamedTuple):
    """One row of the table."""

    channel: str
    run: int
    record: int
    """The last record that the state has seen."""
    key: str
    """Tells a channel's checkpoints apart. One replaces the earlier one of the same key."""
    code: str
    """Begins with the layout's number."""
    crc: int
    state: bytes

    @classmethod
    def of(cls, state: ChannelState, run: int, record: int, key: str) -> Self:
        """The checkpoint of a channel that has seen the records up to `record`."""
        return cls.of_tree(state.pipeline.name, run, record, key, state.state())

    @classmethod
    def of_tree(cls, channel: str, run: int, record: int, key: str, tree: State) -> Self:
        """The same for any saved state."""
        data = pack(tree)
        return cls(channel, run, record, key, f"{LAYOUT} npz", _crc(run, record, data), data)

    @property
    def is_intact(self) -> bool:
        return isinstance(self.state, bytes) and self.crc == _crc(self.run, self.record, self.state)

    @property
    def is_pickle(self) -> bool:
        return self._layout == "1"

    def load(self, settings: ChannelSettings | None = None) -> ChannelState:
        """The channel, under its own settings or under others that its sums do not conflict with.

        Others that do not suit its tau0 raise InputError.
        """
        try:
            return ChannelState.from_state(self.channel, self.tree(), settings)
        except (StateError, *MALFORMED) as error:
            if settings is not None and isinstance(error, InputError):
                raise
            why = str(error) if isinstance(error, StateError) else repr(error)
            raise UnusableCheckpoint(f"the checkpoint does not load: {why}") from error

    @property
    def _layout(self) -> str:
        return str(self.code).partition(" ")[0]

    def tree(self) -> State:
        """The state as plain data."""
        if not self.is_intact:
            raise UnusableCheckpoint("the checkpoint is damaged")
        if self.is_pickle:
            return unpack(pack(checkpoint_layout_1.migrate(self.key, self.state)))
        if self._layout != str(LAYOUT):
            raise UnusableCheckpoint("the checkpoint is from a newer counterd")
        return unpack(self.state)


class CheckpointPlace(NamedTuple):
    """Which run a checkpoint belongs to, and how far it has got."""

    run: int
    record: int


def list_checkpoints(tables: Tables) -> dict[tuple[str, str], CheckpointPlace]:
    """By channel and key, oldest first. It reads no state."""
    rows = tables.intact("checkpoints", ["channel", "key", "run", "record"])
    return {(channel, key): CheckpointPlace(run, record) for channel, key, run, record in rows}


def read_checkpoint(tables: Tables, channel: str, key: str) -> Checkpoint:
    row = next(tables.intact("checkpoints", where={"channel": [channel], "key": [key]}), None)
    if row is None:
        raise UnusableCheckpoint(
            f"the checkpoint {'is damaged' if tables.is_damaged else 'has gone'}"
        )
    return Checkpoint(*row)


def _crc(run: int, record: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(f"{run} {record}".encode()))
