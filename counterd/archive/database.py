"""The SQLite file: its tables, its format version and who may open it."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from counterd.errors import InputError

FORMAT_VERSION = 2
FILE_NAME = "archive.sqlite"
_APPLICATION_ID = 0x636E7464  # "cntd"
_BUSY_S = 5.0

_RUN_COLUMNS = """(
    channel TEXT NOT NULL,
    number INTEGER NOT NULL,
    after_record INTEGER NOT NULL,
    last_record INTEGER,
    started_s REAL NOT NULL,
    ended_s REAL,
    reason TEXT NOT NULL,
    sources TEXT NOT NULL,
    conditioning TEXT NOT NULL,
    descriptions TEXT NOT NULL,
    samples INTEGER NOT NULL,
    PRIMARY KEY (channel, number)
)"""
_FORMAT_1 = f"""
CREATE TABLE records (
    id INTEGER PRIMARY KEY,
    instrument TEXT NOT NULL,
    utc_s REAL NOT NULL,
    kind TEXT NOT NULL,
    detail TEXT NOT NULL,
    rows BLOB
);
CREATE TABLE runs {_RUN_COLUMNS};
CREATE TABLE checkpoints (
    channel TEXT NOT NULL,
    run INTEGER NOT NULL,
    record INTEGER NOT NULL,
    key TEXT NOT NULL,
    code TEXT NOT NULL,
    crc INTEGER NOT NULL,
    state BLOB NOT NULL,
    PRIMARY KEY (channel, key)
);
CREATE TABLE bookmarks (instrument TEXT PRIMARY KEY, source TEXT NOT NULL, place TEXT NOT NULL);
CREATE TABLE marks (name TEXT PRIMARY KEY, record INTEGER NOT NULL);
PRAGMA application_id = {_APPLICATION_ID};
"""
_FORMAT_2 = f"""
ALTER TABLE records ADD COLUMN crc INTEGER;
CREATE TABLE blocks (
    id INTEGER PRIMARY KEY,
    instrument TEXT NOT NULL,
    first_record INTEGER NOT NULL,
    utc_s REAL NOT NULL,
    previous INTEGER NOT NULL,
    readings_before INTEGER NOT NULL,
    readings INTEGER NOT NULL,
    data BLOB NOT NULL,
    crc INTEGER NOT NULL
);
CREATE TABLE chains (
    instrument TEXT PRIMARY KEY,
    block INTEGER NOT NULL,
    readings INTEGER NOT NULL
);
CREATE TABLE runs_copy {_RUN_COLUMNS};
INSERT INTO runs_copy SELECT * FROM runs;
CREATE TABLE clock (
    id INTEGER PRIMARY KEY,
    boot TEXT NOT NULL,
    offset_s REAL NOT NULL,
    leap_s REAL NOT NULL,
    synchronised INTEGER NOT NULL,
    from_s REAL NOT NULL,
    until_s REAL NOT NULL
);
CREATE TABLE landmarks (
    id INTEGER PRIMARY KEY,
    channel TEXT NOT NULL,
    run INTEGER NOT NULL,
    key INTEGER NOT NULL,
    after_record INTEGER NOT NULL,
    record INTEGER NOT NULL,
    earliest_s REAL NOT NULL,
    latest_s REAL NOT NULL,
    state BLOB NOT NULL
);
CREATE INDEX blocks_of_instrument ON blocks (instrument);
CREATE INDEX landmarks_of_run
    ON landmarks (channel, run, key, record, after_record, earliest_s, latest_s);
"""
# A new archive goes the same way as an old one, so that each table begins on the same page.
_UPGRADES = (_FORMAT_1, _FORMAT_2)


class TableLayout(NamedTuple):
    """Where a table begins in the file, and what a row of it holds."""

    root: int
    types: dict[str, str]
    """By column."""

    @property
    def columns(self) -> list[str]:
        return list(self.types)

    def fields(self, row_id: int, stored: Sequence[Any]) -> dict[str, Any]:
        """A row as it lies in a page, read as SQLite would read it."""
        fields = dict.fromkeys(self.types) | dict(zip(self.types, stored, strict=False))
        for name, value in fields.items():
            if self.types[name] == "REAL" and isinstance(value, int):
                fields[name] = float(value)
        return fields | {"id": row_id}


@cache
def layout(version: int) -> dict[str, TableLayout]:
    """The tables of a format, by name."""
    with closing(sqlite3.connect(":memory:")) as empty:
        empty.executescript("PRAGMA auto_vacuum = INCREMENTAL;" + "".join(_UPGRADES[:version]))
        tables = empty.execute("SELECT name, rootpage FROM sqlite_master WHERE type = 'table'")
        query = "SELECT name, type FROM pragma_table_info(?)"
        return {
            name: TableLayout(root, dict(empty.execute(query, (name,))))
            for name, root in tables.fetchall()
        }


def write_rows(connection: sqlite3.Connection, table: str, rows: Iterable[Sequence[Any]]) -> None:
    """Add whole rows, in place of any with the same keys."""
    places = ",".join("?" * len(layout(FORMAT_VERSION)[table].types))
    connection.executemany(f"REPLACE INTO {table} VALUES ({places})", rows)


def lock_folder(folder: Path) -> int:
    """Claim the folder until the returned descriptor is closed or the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        text = f"cannot use {folder} as storage.path: {error.strerror}"
        raise InputError(f"{text}; name a folder that this user may write to") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        text = f"another counterd is using {folder}; stop it, or choose another storage.path"
        raise InputError(text) from None
    return descriptor


def error_code(error: BaseException | None) -> int:
    """SQLite's primary result code; 0 for any other error."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def is_corruption(error: BaseException | None) -> bool:
    is_garbled = isinstance(error, sqlite3.OperationalError) and "decode to UTF-8" in str(error)
    return is_garbled or error_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(folder: Path) -> str:
    """Move a damaged archive out of the way, whole. Returns its new name."""
    name = f"damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}.sqlite"
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            (folder / f"{FILE_NAME}{suffix}").rename(folder / f"{name}{suffix}")
    return name


def open_for_writing(folder: Path) -> sqlite3.Connection:
    """The one writing connection. It adds the tables that the present format has more."""
    connection = sqlite3.connect(folder / FILE_NAME, _BUSY_S, isolation_level=None)
    try:
        version = format_of(connection, folder / FILE_NAME)
        if not version:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA secure_delete = OFF")  # It would write every freed page.
        connection.execute(f"PRAGMA journal_size_limit = {16 << 20}")
        if version < FORMAT_VERSION:
            steps = "".join(_UPGRADES[version:])
            connection.executescript(
                f"BEGIN; {steps} PRAGMA user_version = {FORMAT_VERSION}; COMMIT;"
            )
    except BaseException:
        connection.close()
        raise
    return connection


def open_for_reading(path: Path) -> sqlite3.Connection:
    uri = path.absolute().as_uri()
    if Path(f"{path}-journal").exists():  # Creation was cut short, and SQLite must undo it.
        return sqlite3.connect(f"{uri}?mode=rw", _BUSY_S, uri=True)
    # Without a log there is no writer. Reading it as immutable leaves no side files behind, which
    # a read-only disk would refuse and which, owned by another user, would lock the daemon out.
    mode = "mode=ro" if _size(Path(f"{path}-wal")) else "immutable=1"
    return sqlite3.connect(f"{uri}?{mode}", _BUSY_S, uri=True)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def format_of(connection: sqlite3.Connection, path: Path) -> int:
    """The archive's format; 0 if it has no tables yet."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    (owner,) = connection.execute("PRAGMA application_id").fetchone()
    (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has archive format {version}, newer than the format "
            f"{FORMAT_VERSION} that this counterd knows; upgrade counterd. Nothing was changed"
        )
    if tables and owner != _APPLICATION_ID:
        raise InputError(f"{path} is no counterd archive; choose another folder")
    return int(version) if tables else 0
