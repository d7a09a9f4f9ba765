"""Reading the archive's tables, of any format and past any damage. It never changes the file."""

import os
import sqlite3
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from counterd.archive.database import (
    FILE_NAME,
    FORMAT_VERSION,
    format_of,
    is_corruption,
    layout,
    open_for_reading,
)
from counterd.archive.pages import END, Lost, PageFile, Row
from counterd.errors import RunError

Values = tuple[Any, ...]


class Tables:
    """The rows of one archive: through SQLite, and from the file's pages where that fails."""

    def __init__(self, path: Path, connection: sqlite3.Connection | None) -> None:
        self.path = path
        self.connection = connection
        self.is_damaged = False
        """Whether anything read so far has met damage."""
        try:
            self.format = 0 if connection is None else format_of(connection, path)
            """0 if nothing has been written yet."""
        except sqlite3.DatabaseError as error:
            if not is_corruption(error) or "records" not in self._roots:
                raise
            self.connection, self.is_damaged = None, True
            self.format = FORMAT_VERSION if "blocks" in self._roots else 1

    def rows(
        self,
        table: str,
        columns: Sequence[str] = (),
        where: Mapping[str, Collection[str]] | None = None,
        after: int = -END,
        upto: int = END - 1,
        backwards: bool = False,
    ) -> Iterator[Values | Lost]:
        """The rows with ids in (after, upto], in order. What an older format lacks is None."""
        stored = layout(self.format).get(table)
        if stored is None:
            return
        columns, where = columns or layout(FORMAT_VERSION)[table].columns, where or {}
        if self.connection is not None:
            chosen = ", ".join(name if name in stored.columns else "NULL" for name in columns)
            query = f"SELECT rowid, {chosen} FROM {table} WHERE rowid > ? AND rowid <= ?"
            for name, values in where.items():
                query += f" AND {name} IN ({','.join('?' * len(values))})"
            query += f" ORDER BY rowid {'DESC' if backwards else ''}"
            arguments = [after, upto, *(value for values in where.values() for value in values)]
            try:
                for row in self.connection.execute(query, arguments):
                    after, upto = (after, row[0] - 1) if backwards else (row[0], upto)
                    yield row[1:]
                return
            except sqlite3.DatabaseError as error:
                if not is_corruption(error):
                    raise
        self.is_damaged = True
        for each in self._pages.rows(self._roots.get(table, 0), after, upto, backwards):
            if isinstance(each, Lost):
                yield each
                continue
            fields = layout(FORMAT_VERSION)[table].fields(each.id, each.values)
            if all(fields[name] in values for name, values in where.items()):
                yield tuple(fields[name] for name in columns)

    def intact(
        self,
        table: str,
        columns: Sequence[str] = (),
        where: Mapping[str, Collection[str]] | None = None,
    ) -> Iterator[Values]:
        """All the rows that can be read."""
        return (row for row in self.rows(table, columns, where) if not isinstance(row, Lost))

    @cached_property
    def _pages(self) -> PageFile:
        return PageFile(self.path)

    @cached_property
    def _roots(self) -> dict[str, int]:
        """The first page of each table: as the file lists it, or else where counterd puts it."""
        listed = [each for each in self._pages.rows(1) if isinstance(each, Row)]
        if roots := {row.values[1]: row.values[3] for row in listed if len(row.values) == 5}:
            return roots
        usual = layout(FORMAT_VERSION).items()
        return {name: table.root for name, table in usual if self._pages.is_root(table.root)}


def reading(folder: Path) -> AbstractContextManager[Tables]:
    """The archive at one moment; an empty one if none has been written yet."""
    return reading_file(folder / FILE_NAME)


@contextmanager
def reading_file(path: Path) -> Iterator[Tables]:
    try:
        if not path.exists():
            yield Tables(path, None)
            return
        with closing(open_for_reading(path)) as connection:
            connection.execute("BEGIN")
            yield Tables(path, connection)
    except (sqlite3.Error, PermissionError) as error:
        remedy = "" if os.access(path, os.R_OK) else "; run this as the daemon's user"
        raise RunError(f"cannot read the archive {path}: {error}{remedy}") from error
