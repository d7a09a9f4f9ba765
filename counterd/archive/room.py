"""Room on the archive's disk: enough is held back that deleting is always possible."""

import errno
import os
import sqlite3
from contextlib import suppress
from pathlib import Path

from counterd.archive.database import FILE_NAME, error_code

RESERVE_NAME = "reserve"
_RESERVE_BYTES = 1 << 20
_SLACK_BYTES = 64 << 10  # For the pages that a commit changes without adding any.
_FULL_CODES = sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN


class DiskFull(OSError):
    """Said in SQLite's words, so that one cause has one message."""

    def __init__(self) -> None:
        super().__init__("database or disk is full")


def is_full(error: BaseException | None) -> bool:
    """Whether this error may come from a full disk, which SQLite reports in several ways."""
    return isinstance(error, DiskFull) or error_code(error) in _FULL_CODES


def free_bytes(folder: Path) -> int:
    disk = os.statvfs(folder)
    return (disk.f_bavail if os.geteuid() else disk.f_bfree) * disk.f_frsize


def check_room(folder: Path, growth_bytes: int) -> None:
    """New pages go to the log and then to the file. A log that cannot be emptied blocks all."""
    if growth_bytes <= 0:
        return
    log_bytes = (folder / f"{FILE_NAME}-wal").stat().st_size  # It is written over from its start.
    if free_bytes(folder) < growth_bytes + max(growth_bytes - log_bytes, 0) + _SLACK_BYTES:
        raise DiskFull


def hold_reserve(folder: Path) -> None:
    """Make the file whose room `release_reserve` gives back."""
    path = folder / RESERVE_NAME
    with suppress(FileNotFoundError):
        if path.stat().st_size >= _RESERVE_BYTES:
            return
    try:
        with path.open("wb") as file:
            os.posix_fallocate(file.fileno(), 0, _RESERVE_BYTES)
    except OSError as error:
        release_reserve(folder)
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise DiskFull from None


def release_reserve(folder: Path) -> None:
    with suppress(OSError):
        (folder / RESERVE_NAME).unlink()
