"""Blocks of rows become a driver's messages: readings, with holes and breaks where they belong."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.messages import Description, Message, Notice, Readings
from counterd.conditioning.no_reading import SCPI_LIMIT, is_no_reading
from counterd.conditioning.samples import MAX_GAP_STEPS
from counterd.files.formats.header import MARKED_BREAK, Directives, TableHeader, implied_break
from counterd.files.notices import assumed, suspect
from counterd.files.table.rows import RowBlock, RowReader
from counterd.files.table.timeline import Timeline

_LISTED_LINES = 20  # Damaged lines that get a notice each. Later ones get one for each block.


class _Interruption(NamedTuple):
    """Messages, such as a break, that go before the row on this line."""

    line: int
    messages: Iterable[Message]


class RowConverter:
    """Turns one table's blocks, in their order, into messages."""

    def __init__(
        self,
        inputs: tuple[str, ...],
        description: Description,
        header: TableHeader,
        directives: Directives,
        timeline: Timeline | None,
        reader: RowReader,
    ) -> None:
        self._inputs = inputs
        self._description = description
        self._header = header
        self._directives = directives
        self._timeline = timeline
        self._reader = reader
        self._is_timed = timeline is not None and not timeline.is_coarse
        """Rows are placed by their times. Otherwise they are counted."""
        self._segment = self._last_time_s = math.nan
        self._rows = 0
        self._damaged_rows = 0
        self._zero_gaps = 0
        self._failed_readings = 0
        self._empty_rows = 0
        self._first_empty_line = 0

    def messages(self, block: RowBlock, is_last: bool) -> Iterator[Message]:
        """The messages of the next block, which is changed on the way."""
        footer = _take_footer(block) if is_last else []
        self._blank_failed_readings(block)
        if self._header.zero_is_gap:
            self._blank_zeros(block, is_last)
        time_s = self._times_s(block)
        interruptions = [
            *self._time_breaks(block, time_s),
            *self._segment_breaks(block),
            *self._heading_breaks(block),
            *self._obeyed_directives(block),
        ]
        yield from self._damage_notices(block)

        start = 0
        for interruption in sorted(interruptions, key=lambda each: each.line):
            stop = int(np.searchsorted(block.lines, interruption.line))
            yield from self._readings(block, time_s, slice(start, stop))
            yield from (self._timed(each, time_s, stop) for each in interruption.messages)
            start = stop
        yield from self._readings(block, time_s, slice(start, None))

        self._count_rows(block, is_last)
        if time_s is not None and len(time_s):
            self._last_time_s = time_s.item(-1)
        if footer:
            line, fault = footer[0]
            more = f" and {len(footer) - 1} more lines are" if len(footer) > 1 else " is"
            yield assumed(f"line {line}{more} left out at the end: {fault}")

    def closing_notices(self) -> Iterator[Notice]:
        """What can be said only after the last block."""
        if count := self._zero_gaps:
            yield assumed(f"as in Stable32, a reading of zero is a gap: there are {count}")
        if count := self._failed_readings:
            yield assumed(f"9.91E37 is a counter's failed reading: there are {count}")
        if self._empty_rows and not self._is_timed:
            yield assumed(
                f"empty rows are not samples (there are {self._empty_rows}, "
                f"from line {self._first_empty_line}); write nan for a missing sample"
            )
        if self._header.rows not in (None, self._rows):
            yield suspect(f"the header announces {self._header.rows} rows; there are {self._rows}")

    def _timed(self, message: Message, time_s: NDArray[np.float64] | None, row: int) -> Message:
        """A time column that counts on through a marked break gives its length. Dates do later."""
        if message != MARKED_BREAK or time_s is None or not self._is_timed or row == len(time_s):
            return message
        elapsed_s = time_s.item(row) - (time_s.item(row - 1) if row else self._last_time_s)
        steps = elapsed_s / float(self._description.tau0 or math.nan)
        if self._origin_utc_s() is not None or not 0.5 < steps < MAX_GAP_STEPS:
            return message
        return replace(MARKED_BREAK, steps=max(round(steps) - self._description.is_frequency, 1))

    def _blank_failed_readings(self, block: RowBlock) -> None:
        values = block.values[:, :, 0]
        # The limit is for the number as written, and the values have been scaled since.
        failed = is_no_reading(values, SCPI_LIMIT * self._reader.scales) & ~np.isnan(values)
        if failed.any():
            self._failed_readings += int(failed.sum())
            block.values[failed] = np.nan

    def _blank_zeros(self, block: RowBlock, is_last: bool) -> None:
        gaps = block.values[:, :, 0] == 0
        if not self._description.is_frequency:  # Phase may begin and end at zero.
            if self._rows == 0:
                gaps[:1] = False
            if is_last:
                gaps[-1:] = False
        self._zero_gaps += int(gaps.sum())
        block.values[gaps] = np.nan

    def _times_s(self, block: RowBlock) -> NDArray[np.float64] | None:
        """Seconds since the first row. A stray time becomes NaN, and is noted as damage."""
        if self._timeline is None or block.times is None:
            return None
        time_s = self._timeline.seconds(block.times)
        strays = self._timeline.strays(time_s)
        time_s[strays] = np.nan
        block.damaged += [(line, "its time is out of order") for line in block.lines[strays]]
        return time_s

    def _time_breaks(
        self, block: RowBlock, time_s: NDArray[np.float64] | None
    ) -> Iterator[_Interruption]:
        if self._timeline is None or time_s is None:
            return
        reason = "the time jumps" if self._timeline.is_coarse else "the time goes back"
        for line in block.lines[self._timeline.jumps(time_s)].tolist():
            yield _Interruption(line, implied_break(reason, line))

    def _segment_breaks(self, block: RowBlock) -> Iterator[_Interruption]:
        if block.segments is None or np.isnan(block.segments).all():
            return
        known = ~np.isnan(block.segments)
        segments = block.segments[known]
        changes = np.abs(np.diff(segments, prepend=self._segment)) > 0
        self._segment = segments[-1]
        for line in block.lines[known][changes].tolist():
            yield _Interruption(line, [MARKED_BREAK])

    def _heading_breaks(self, block: RowBlock) -> Iterator[_Interruption]:
        """Where two recordings were joined, and no time says how far apart they are."""
        if self._is_timed:
            return
        headings = set(block.headings)
        for line in block.headings:
            if line - 1 not in headings:
                yield _Interruption(line, implied_break("the header comes again", line))

    def _obeyed_directives(self, block: RowBlock) -> Iterator[_Interruption]:
        for line, comment in block.comments:
            if self._directives.includes(comment):
                yield _Interruption(line, self._directives.obey(comment, line))

    def _readings(
        self, block: RowBlock, block_time_s: NDArray[np.float64] | None, rows: slice
    ) -> Iterator[Readings]:
        values = block.values[rows]
        if block_time_s is None:
            time_s, origin_s = (
                self._directives.next_times_s(len(values)),
                self._directives.origin_utc_s,
            )
        else:
            time_s, origin_s = block_time_s[rows], self._origin_utc_s()
            has_time = ~np.isnan(time_s)
            if self._is_timed and not has_time.all():
                values, time_s = values[has_time], time_s[has_time]
        utc_s = None if time_s is None or origin_s is None else time_s + origin_s
        if block_time_s is not None and not self._is_timed:
            time_s = None  # Coarse times date the rows, but cannot place them.
        if not len(values):
            return
        if self._description.is_edges:
            yield Readings(self._inputs, _one_edge_per_row(values))
        else:
            yield Readings(self._inputs, values, time_s, utc_s)

    def _origin_utc_s(self) -> float | None:
        if self._reader.dates is not None:
            return self._reader.dates.origin_utc_s
        return None if self._timeline is None else self._timeline.utc_s(self._reader.time_origin[0])

    def _damage_notices(self, block: RowBlock) -> Iterator[Notice]:
        room = max(0, _LISTED_LINES - self._damaged_rows)
        damaged = sorted(block.damaged)
        self._damaged_rows += len(damaged)
        outcome = "it is left out" if self._is_timed else "it counts as a missing reading"
        for line, fault in damaged[:room]:
            yield Notice("damaged", f"line {line}: {fault}; {outcome}")
        if rest := damaged[room:]:
            text = f"further rows from line {rest[0][0]} to line {rest[-1][0]}"
            yield Notice("damaged", text, len(rest))

    def _count_rows(self, block: RowBlock, is_last: bool) -> None:
        self._rows += len(block.lines)
        empty = block.empty
        if is_last:  # Empty lines after the last row cannot have been samples.
            last_line = block.lines[-1] if len(block.lines) else 0
            empty = [line for line in empty if line < last_line]
        if empty and not self._empty_rows:
            self._first_empty_line = empty[0]
        self._empty_rows += len(empty)


def _take_footer(block: RowBlock) -> list[tuple[int, str]]:
    """Take the damaged rows after the last good one out of the block, and return them."""
    damaged = dict(block.damaged)
    rows = len(block.lines)
    while rows and block.lines[rows - 1] in damaged and np.isnan(block.values[rows - 1, 0, 0]):
        rows -= 1
    footer = [(line, damaged.pop(line)) for line in block.lines[rows:].tolist()]
    block.damaged = list(damaged.items())
    block.lines, block.values = block.lines[:rows], block.values[:rows]
    block.times = None if block.times is None else block.times[:rows]
    block.segments = None if block.segments is None else block.segments[:rows]
    return footer


def _one_edge_per_row(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each edge in a row of its own, as a time-tagger sends them."""
    inputs = values.shape[1]
    edges = np.full((len(values), inputs, inputs, 2), np.nan)
    edges[:, np.arange(inputs), np.arange(inputs)] = values
    return edges.reshape(-1, inputs, 2)
