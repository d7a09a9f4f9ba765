"""The rows of a damaged SQLite file, read from its pages where SQLite itself gives up.

It follows the SQLite file format: a table is a tree of pages in the order of its row ids, and the
pointer map names the parent of every page, so the children of a lost page can still be found.
"""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

END = 1 << 63
"""Beyond every row id."""
_INTERIOR, _LEAF = 5, 13
_CHILD_OF_TREE_PAGE = 5  # In the pointer map.
_ROOT_ENTRY = bytes((1, 0, 0, 0, 0))
_USUAL_PAGE_BYTES = 4096
_INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)
_MAX_DEPTH = 20
_UNREADABLE = (IndexError, ValueError, struct.error)
# Closing any descriptor of a file drops the locks that SQLite holds on it for this process.
_descriptors: dict[tuple[int, int], int] = {}


class Row(NamedTuple):
    """A row as it is stored: the column that is the row id holds None, a whole REAL an int."""

    id: int
    values: list[Any]


class Lost(NamedTuple):
    """Rows with ids in (after, upto], if there were any, cannot be read."""

    after: int
    upto: int


class PageFile:
    """A database file with the commits in its write-ahead log."""

    def __init__(self, path: Path) -> None:
        status = path.stat()
        key = status.st_dev, status.st_ino
        if key not in _descriptors:
            _descriptors[key] = os.open(path, os.O_RDONLY)
        self._descriptor = _descriptors[key]
        size = int.from_bytes(os.pread(self._descriptor, 2, 16), "big")
        self._page_bytes = size if size >= 512 and size.bit_count() == 1 else _USUAL_PAGE_BYTES
        self._page_count = status.st_size // self._page_bytes
        self._logged: dict[int, bytes] = {}
        with suppress(FileNotFoundError):
            self._read_log(Path(f"{path}-wal").read_bytes())

    def rows(
        self, root: int, after: int = -END, upto: int = END, backwards: bool = False
    ) -> Iterator[Row | Lost]:
        """What the table with this root page holds in (after, upto]."""
        for each in self._walk(root, Lost(-END, END), Lost(after, upto), backwards, 0):
            if isinstance(each, Lost) or after < each.id <= upto:
                yield each

    def is_root(self, number: int) -> bool:
        """Whether the pointer map says that a table or an index begins on this early page."""
        return self._page(2)[5 * (number - 3) :][:5] == _ROOT_ENTRY

    def _read_log(self, log: bytes) -> None:
        uncommitted, frame_bytes = {}, 24 + self._page_bytes
        for at in range(32, len(log) - frame_bytes + 1, frame_bytes):
            if log[at + 8 : at + 16] != log[16:24]:  # Left from before the log was restarted.
                break
            number, page_count = struct.unpack_from(">II", log, at)
            uncommitted[number] = log[at + 24 : at + frame_bytes]
            if page_count:
                self._logged |= uncommitted
                self._page_count, uncommitted = page_count, {}

    def _page(self, number: int) -> bytes:
        if not 0 < number <= self._page_count:
            return b""
        try:
            at = (number - 1) * self._page_bytes
            return self._logged.get(number) or os.pread(self._descriptor, self._page_bytes, at)
        except OSError:  # A bad sector.
            return b""

    def _walk(
        self, number: int, span: Lost, wanted: Lost, backwards: bool, depth: int
    ) -> Iterator[Row | Lost]:
        if span.upto <= wanted.after or span.after >= wanted.upto or depth > _MAX_DEPTH:
            return
        try:
            content = self._content(number, span)
        except _UNREADABLE:
            content = self._orphans(number, span)
        for each in reversed(content) if backwards else content:
            if isinstance(each, Row | Lost):
                yield each
            else:
                yield from self._walk(each[0], each[1], wanted, backwards, depth + 1)

    def _content(self, number: int, span: Lost) -> list[Row | Lost | tuple[int, Lost]]:
        """The rows of a leaf, or the children of an interior page with their spans."""
        page, start = self._page(number), 100 if number == 1 else 0
        kind, _, count = struct.unpack_from(">BHH", page, start)
        if kind not in (_INTERIOR, _LEAF):
            raise ValueError
        places = struct.unpack_from(f">{count}H", page, start + (8 if kind == _LEAF else 12))
        content: list[Row | Lost | tuple[int, Lost]] = []
        last = span.after
        for at in places:
            if kind == _LEAF:
                size, at = _varint(page, at)
                key, at = _varint(page, at)
            else:
                key, _ = _varint(page, at + 4)
            if not last < key <= span.upto:
                raise ValueError
            if kind == _INTERIOR:
                content.append((_pointer(page, at), Lost(last, key)))
            else:
                try:
                    content.append(Row(key, _values(self._payload(page, at, size))))
                except _UNREADABLE:
                    content.append(Lost(key - 1, key))
            last = key
        if kind == _INTERIOR:
            content.append((_pointer(page, start + 8), Lost(last, span.upto)))
        return content

    def _payload(self, page: bytes, at: int, size: int) -> bytes:
        usable = self._page_bytes
        if size <= usable - 35:
            return page[at : at + size]
        least = (usable - 12) * 32 // 255 - 23
        local = least + (size - least) % (usable - 4)
        local = local if local <= usable - 35 else least
        parts, following = [page[at : at + local]], _pointer(page, at + local)
        for _ in range(min(-((local - size) // (usable - 4)), self._page_count)):
            page = self._page(following)
            following = _pointer(page, 0)
            parts.append(page[4:])
        return b"".join(parts)[:size]

    def _orphans(self, parent: int, span: Lost) -> list[Row | Lost | tuple[int, Lost]]:
        """In place of a damaged page: its children, and the spans that may have been lost."""
        children, is_complete = self._children(parent)
        found = []
        for child in children:
            try:
                first, last = (self._edge(child, span, side) for side in (0, -1))
                found.append((first, last, child))
            except _UNREADABLE:
                is_complete = False
        content: list[Row | Lost | tuple[int, Lost]] = []
        after = span.after
        for first, last, child in sorted(found):
            if not is_complete and first > after + 1:
                content.append(Lost(after, first - 1))
            content.append((child, Lost(first - 1, last)))
            after = last
        if after < span.upto and not (is_complete and found):
            content.append(Lost(after, span.upto))
        return content

    def _edge(self, number: int, span: Lost, side: int) -> int:
        """The first (0) or the last (-1) row id under a page."""
        for _ in range(_MAX_DEPTH):
            each = self._content(number, span)[side]
            if isinstance(each, Row | Lost):
                return each.id if isinstance(each, Row) else each.upto
            number, span = each
        raise ValueError

    def _children(self, parent: int) -> tuple[list[int], bool]:
        """The pages that the pointer map gives this parent, and whether all of the map is there."""
        entries = self._page_bytes // 5
        children, is_complete = [], True
        for number in range(2, self._page_count, entries + 1):
            count = min(entries, self._page_count - number)
            data = self._page(number).ljust(self._page_bytes, b"\0")
            kinds, parents = (np.frombuffer(data, "u1,>u4", count)[name] for name in ("f0", "f1"))
            is_complete &= bool(kinds[0])
            found = np.flatnonzero((kinds == _CHILD_OF_TREE_PAGE) & (parents == parent))
            children += (found + number + 1).tolist()
        return children, is_complete


def _pointer(data: bytes, at: int) -> int:
    return int(struct.unpack_from(">I", data, at)[0])


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where the next thing begins."""
    value = 0
    for place in range(at, at + 8):
        value = value << 7 | data[place] & 0x7F
        if data[place] < 0x80:
            return value, place + 1
    return value << 8 | data[at + 8], at + 9


def _values(payload: bytes) -> list[Any]:
    header_bytes, at = _varint(payload, 0)
    values: list[Any] = []
    start = header_bytes
    while at < header_bytes:
        kind, at = _varint(payload, at)
        size = (kind - 12) // 2 if kind >= 12 else (*_INTEGER_BYTES, 8, 0, 0)[kind]
        data, start = payload[start : start + size], start + size
        if kind >= 12:
            values.append(data.decode() if kind % 2 else data)
        elif kind == 7:
            values.append(struct.unpack(">d", data)[0])
        elif kind > 7:
            values.append(kind - 8)
        else:
            values.append(int.from_bytes(data, "big", signed=True) if kind else None)
    if start != len(payload):
        raise ValueError
    return values
