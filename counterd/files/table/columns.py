"""The `columns` format: any table of readings, with or without a header and a time column."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from counterd.conditioning.messages import Message, Notice
from counterd.errors import Advice, InputError, Option
from counterd.files.formats.header import TableHeader
from counterd.files.formats.notes import add_notes
from counterd.files.formats.sniffing import find_header
from counterd.files.notices import assumed, suspect
from counterd.files.options import ColumnOptions
from counterd.files.table.conversion import RowConverter
from counterd.files.table.layout import Column, Table, find_table
from counterd.files.table.quantity import QuantityGuess
from counterd.files.table.roles import Roles, assign_roles
from counterd.files.table.rows import RowReader
from counterd.files.table.timeline import Timeline
from counterd.files.text.source import first_lines
from counterd.plugins import FileFormat, FileOptions

HEAD_BYTES = 1 << 18
"""The table must begin within this much of the file."""
_LONGEST_INPUT_NAME = 64  # As in a channel's `input`.


class ColumnsFile(FileFormat):
    """The reader of tables. It judges a file by its first chunk, and reads the rest alike."""

    def __init__(self, options: ColumnOptions | None = None) -> None:
        self._options = options or ColumnOptions()

    @staticmethod
    def recognises(head: bytes) -> bool:
        """Any file that no instrument's format claims is tried as a table."""
        return True

    def read(self, chunks: Iterable[bytes], options: FileOptions) -> Iterator[Message]:
        chunks = iter(chunks)
        head = _take_head(chunks)
        lines = first_lines(head, HEAD_BYTES).decode(errors="replace").split("\n")
        header, table, roles = self._find_layout(lines, options)
        notices = list(_layout_notices(header, table, roles))

        guess = QuantityGuess(options, self._options, header, roles)
        scale = self._options.scale or _scale_if_not_given(header)
        reader = RowReader(table, roles, guess.units(), lines[: table.start], scale)
        rest_of_head = head.split(b"\n", table.start)[-1]
        blocks = map(reader.read, header.table_chunks(itertools.chain([rest_of_head], chunks)))
        block = next(blocks)

        tau0 = options.tau0 or header.tau0
        if tau0 is not None and options.tau0 is None and not header.is_complete:
            notices.append(assumed(f"tau0 is {float(tau0):.10g} s, from the header"))
        timeline = None
        if block.times is not None:
            timeline = Timeline(roles.time[0], block.times, tau0, block.segments is not None)
            notices += _time_notices(timeline, roles.time[0], is_measured=tau0 is None)
            tau0 = timeline.tau0
        values = block.values[:, 0, 0]
        description = guess.describe(values[np.isfinite(values)], tau0)
        yield from notices
        yield from guess.notices
        yield description

        directives = header.directives(description, tau0_is_given=options.tau0 is not None)
        inputs = _input_names(roles.readings)
        converter = RowConverter(inputs, description, header, directives, timeline, reader)
        for following in blocks:
            yield from converter.messages(block, is_last=False)
            block = following
        yield from converter.messages(block, is_last=True)
        yield from converter.closing_notices()

    def _find_layout(
        self, lines: list[str], options: FileOptions
    ) -> tuple[TableHeader, Table, Roles]:
        header = find_header(lines, options.name)
        table = find_table(lines, header.length, self._options.decimal)
        if not header.is_complete:
            add_notes(header, lines[header.length : table.start])
        roles = assign_roles(table, self._options, options.quantity or header.quantity)
        if header.ignores_times:
            roles = replace(roles, time=())
        return header, table, roles


def _take_head(chunks: Iterator[bytes]) -> bytes:
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= HEAD_BYTES:
            break
    return head


def _scale_if_not_given(header: TableHeader) -> Fraction:
    """That is 1, unless the header has a factor: then only the user can say."""
    if header.factor is None:
        return Fraction(1)
    name, value = header.factor
    raise InputError(
        Advice(
            f"the header's {name} is {value}, ",
            "and nothing says if the readings already include it; add ",
            Option("scale", "1"),
            " if they do, or ",
            Option("scale", value),
            " to apply it",
        )
    )


def _input_names(columns: tuple[Column, ...]) -> tuple[str, ...]:
    """The header's names where each can name an input, and otherwise the columns' numbers."""
    labels = tuple(column.label for column in columns)
    are_usable = all(
        0 < len(label) <= _LONGEST_INPUT_NAME and label.isprintable() for label in labels
    )
    if are_usable and len(set(labels)) == len(labels):
        return labels
    return tuple(str(column.index + 1) for column in columns)


def _layout_notices(header: TableHeader, table: Table, roles: Roles) -> Iterator[Notice]:
    if header.program is not None:
        yield assumed(f"this is a {header.program} file")
    if header.addend is not None:
        yield suspect(
            f"the header's Addend, {header.addend}, is not added; "
            "it would move the mean, and change no deviation"
        )
    if len(table.titles) == 1:
        yield assumed(f"line {table.titles[0]} is a title, not readings")
    elif table.titles:
        yield assumed(f"lines {table.titles[0]} to {table.titles[-1]} are a title, not readings")
    if table.dialect.point == ",":
        yield assumed("commas are decimal marks", changed_by="decimal")
    if roles.was_chosen:
        yield assumed(f"the readings are in column {roles.readings[0]}", changed_by="column")
    for column in filter(_alternates, table.columns):
        yield suspect(
            f"the label in column {column} changes from row to row; if rows of several signals "
            "are mixed, keep only those of one"
        )
    if roles.flag is not None:
        yield assumed(f"as in the ROCIT format, 0 in column {roles.flag} marks a missing reading")
    if roles.segment is not None:
        yield assumed(f"a change in column {roles.segment} is a break")


def _alternates(column: Column) -> bool:
    """Whether a few labels take turns, as channel names would, and remarks or states would not."""
    cells = column.cells
    changes = sum(before != after for before, after in itertools.pairwise(cells))
    are_few = len(set(cells)) <= len(cells) / 4
    change_often = changes > len(cells) / 4
    return column.kind == "text" and are_few and change_often


def _time_notices(timeline: Timeline, column: Column, is_measured: bool) -> Iterator[Notice]:
    yield assumed(f"column {column} is the time, as {timeline.unit}", changed_by="time_column")
    if is_measured and timeline.tau0 is not None:
        yield assumed(f"tau0 is {float(timeline.tau0):.10g} s, from the time column")
    if timeline.is_coarse:
        yield suspect(
            "the times are too coarse to place each row, so rows are counted; "
            "a single lost row cannot be seen"
        )
    if timeline.is_uneven:
        yield suspect("the rows are unevenly spaced; each step is rounded to a multiple of tau0")
