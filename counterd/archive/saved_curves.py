"""The curves that a run's checkpoint holds, which may be all that is left of the run."""

from pathlib import Path

from counterd.archive.checkpoints import UnusableCheckpoint, list_checkpoints, read_checkpoint
from counterd.archive.tables import reading
from counterd.errors import InputError, RunError, printable
from counterd.stability.curves import Curve


def saved_curves(folder: Path, channel: str, run: int) -> list[Curve]:
    """A finished run's curves as they ended, or an open run's as of its latest checkpoint."""
    name = f"run {run} of {printable(channel)}"
    with reading(folder) as tables:
        records = {
            key: place.record
            for (owner, key), place in list_checkpoints(tables).items()
            if (owner, place.run) == (channel, run)
        }
        try:
            latest = max(reversed(records), key=records.__getitem__, default=None)
            state = None if latest is None else read_checkpoint(tables, channel, latest).load()
        except UnusableCheckpoint as why:
            raise RunError(f"cannot read the curves of {name}: {why}") from None
    if state is None or state.curves is None:
        raise InputError(
            f"the archive holds no curves of {name}; export its phase and analyse that"
        )
    return [state.curves.curve(*name) for name in state.curves.names]
