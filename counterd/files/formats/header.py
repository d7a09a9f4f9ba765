"""What a table's format tells its reader: the header above the rows, and directives among them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.messages import Break, Description, Message, Quantity
from counterd.errors import printable
from counterd.files.notices import suspect
from counterd.files.units import Unit
from counterd.stability.statistics import Weighting

CELL_PADDING = ' \t",;|'
"""What a spreadsheet leaves around a comment."""
BREAK_LINE = "# break"
"""Marks a break in any table."""
MARKED_BREAK = Break("the file marks a break")

# Such as `Type: Phase`, `# gate: 1` or, from a spreadsheet, `"Tau";"10"`.
_KEY_AND_VALUE = re.compile(r'[#%;/\s"]*([A-Za-z][\w ]{0,30}?)"?\s*[:=;,\t][\s"]*(.*)')


class Factor(NamedTuple):
    """A header's scale factor other than 1. No header says if the readings already include it."""

    name: str
    value: str


class Directives:
    """Obeys the comments among a table's rows. In a table of no known format that is `# break`."""

    def includes(self, comment: str) -> bool:
        """Whether this comment is a directive."""
        return comment.strip(CELL_PADDING) == BREAK_LINE

    def obey(self, comment: str, line: int) -> Iterator[Message]:
        """The messages for a directive. They must be taken after those of the rows above it."""
        yield MARKED_BREAK

    def next_times_s(self, rows: int) -> NDArray[np.float64] | None:
        """The times of the next rows, where directives rather than a time column place them."""
        return None

    @property
    def origin_utc_s(self) -> float | None:
        """What turns those times into Unix time, where the format tells."""
        return None


@dataclass
class TableHeader:
    """What the lines above a table say about it. A field is None where they are silent.

    This class stands for a table of no known format. A format that reads differently in any way
    has a subclass, so that the reader of tables never asks which format it has.
    """

    program: ClassVar[str | None] = None
    """The other program that wrote the file, for the user to be told."""
    is_complete: ClassVar[bool] = False
    """It says all that there is to know, so no notes are looked for and nothing is assumed."""
    zero_is_gap: ClassVar[bool] = False

    length: int = 0
    """Lines in the header, where the format marks its end."""
    rows: int | None = None
    """Rows of readings that it announces."""
    quantity: Quantity | None = None
    unit: Unit | None = None
    tau0: Fraction | None = None
    gate: Fraction | None = None
    weighting: Weighting | None = None
    integrated: bool = False
    """The phase was summed from frequency readings."""
    factor: Factor | None = None
    addend: str | None = None
    """A constant other than 0 that the header would add to the readings."""
    mentioned_unit: str | None = None
    """A unit that a note mentions, without saying of what."""

    @property
    def ignores_times(self) -> bool:
        """Whether rows are to be counted, even if they have a time column."""
        return False

    def table_chunks(self, chunks: Iterable[bytes]) -> Iterable[bytes]:
        """Of all that follows the header, the part that is the table."""
        return chunks

    def directives(self, description: Description, tau0_is_given: bool) -> Directives:
        """What obeys the comments among the rows."""
        return Directives()


def implied_break(reason: str, line: int) -> tuple[Message, ...]:
    """A break that the file shows without marking it, and the warning that goes with it."""
    return suspect(f"line {line}: {reason}, which makes a break"), Break(reason)


def header_keys(lines: Sequence[str], pattern: re.Pattern[str] = _KEY_AND_VALUE) -> dict[str, str]:
    """A header's values by their keys in lower case. Of a repeated key, the first counts."""
    keys: dict[str, str] = {}
    for line in lines:
        if match := pattern.match(line):
            keys.setdefault(match[1].lower(), match[2].strip())
    return keys


def header_factor(keys: dict[str, str], name: str) -> Factor | None:
    """The scale factor under this key, unless it is absent or 1."""
    value = unless_neutral(keys.get(name.lower()), 1)
    return None if value is None else Factor(name, value)


def unless_neutral(text: str | None, neutral: int) -> str | None:
    """A header's number as printable text, unless it is absent or would change nothing."""
    if not text:
        return None
    try:
        return None if float(text) == neutral else printable(text)
    except ValueError:
        return printable(text)
