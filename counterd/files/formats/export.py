"""counterd's own export of phase, as plain lines or as CSV. The plain one looks like this:

    # counterd export 1
    # unit: s
    # tau0: 10.0
    2.76845904000198e-7
    nan
    # missing: 2000000
    1e-9
    # break: 3
    5e-9
    # break
    # estimated: 8640
    # utc: 2026-03-02T00:00:00.000Z
    7e-9

`nan` is one missing sample, and `# missing:` stands for many. The count after `# break:` is the
steps of tau0 from the last sample before it to the first after it; without one, that is unknown,
or `# estimated:` gives it roughly. `# utc:` dates the next sample, as `# start:` does the first.
A later `# tau0:` gives a better figure for the measured period of readings with dead time.
"""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TextIO, cast, get_args

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.messages import Break, Description, Message
from counterd.conditioning.phase import break_length
from counterd.errors import InputError, printable
from counterd.files.formats.header import (
    BREAK_LINE,
    CELL_PADDING,
    MARKED_BREAK,
    Directives,
    TableHeader,
    header_keys,
    implied_break,
)
from counterd.files.formats.phase_series import PhaseSeries, Stretch, phase_texts
from counterd.files.interval import stated_interval
from counterd.files.notices import suspect
from counterd.files.units import UNITS
from counterd.stability.statistics import Weighting
from counterd.times import iso_utc, iso_utc_texts

VERSION = 1
MARK = "# counterd export"
SEGMENT_COLUMN = "segment"
"""Of the CSV export. Its value changes at each break."""

_LONGEST_SPELLED_HOLE = 1_000_000  # Other programs skip `# missing:`, so it is the last resort.
_MARK_LINE = re.compile(rf"{MARK} (\d{{1,9}})")
_DIRECTIVE = re.compile(r"# ?(break|estimated|missing|tau0|counterd export)\s*(?:[:\s]\s*(.*))?")
_COUNT = re.compile(r"\d{1,12}", re.A)


def write_plain(series: PhaseSeries, out: TextIO, analysis_flags: str = "") -> None:
    """Write one sample a line. `analysis_flags` tell the reader how to repeat the live curves."""
    first_tau0 = series.tau0
    _write_header(series, out, analysis_flags)
    for number, stretch in enumerate(series):
        if stretch.cut is not None and number > 0:
            _write_break(stretch.cut, stretch.utc_s.item(0), out)
        if stretch.missing > _LONGEST_SPELLED_HOLE:
            out.write(f"# missing: {stretch.missing}\n")
        else:
            out.write("nan\n" * stretch.missing)
        out.writelines(f"{text or 'nan'}\n" for text in phase_texts(series, stretch))
    _write_better_tau0(series, first_tau0, out)


def write_csv(series: PhaseSeries, out: TextIO) -> None:
    """Write one row a sample, with its time and the number of its segment."""
    first_tau0 = series.tau0
    # Without its header, such phase would pass for plain phase and give a wrong curve.
    if has_header := series.description.has_dead_time or series.weighting != "pi":
        _write_header(series, out)
    out.write(f"utc,phase_s,{SEGMENT_COLUMN}\n")
    segment, last_s = 0, math.nan
    for stretch in series:
        if has_header and stretch.cut is not None and segment:
            _write_break(stretch.cut, stretch.utc_s.item(0), out)
        starts = _jumps(series, stretch, last_s)
        starts[0] |= stretch.cut is not None
        segments = (segment + starts.cumsum()).tolist()
        rows = zip(
            iso_utc_texts(stretch.utc_s), phase_texts(series, stretch), segments, strict=True
        )
        out.writelines(f"{utc},{text},{number}\n" for utc, text, number in rows)
        segment, last_s = segments[-1], stretch.utc_s.item(-1)
    _write_better_tau0(series, first_tau0, out)


def _jumps(series: PhaseSeries, stretch: Stretch, last_s: float) -> NDArray[np.bool_]:
    """The samples whose label follows a step of the clock, which would pass for a hole."""
    if series.description.has_dead_time:
        return np.zeros(len(stretch.utc_s), np.bool_)
    steps = np.diff(stretch.utc_s, prepend=last_s + stretch.missing * series.tau0) / series.tau0
    return np.abs(steps - 1) > 0.5


def _write_break(cut: Break, utc_s: float, out: TextIO) -> None:
    """An exact length dates what follows. With none, the date is not to be believed."""
    steps, is_exact = break_length(cut)
    out.write(f"{BREAK_LINE}: {steps}\n" if steps is not None and is_exact else f"{BREAK_LINE}\n")
    if not is_exact:
        out.write(f"# estimated: {steps}\n# utc: {iso_utc(utc_s)}\n")


def _write_header(series: PhaseSeries, out: TextIO, analysis_flags: str = "") -> None:
    description = series.description
    keys = {
        "channel": series.channel,
        "run": series.run,
        "start": iso_utc(series.start_utc_s),
        "clock": "unverified" if series.is_unverified else None,
        "unit": "s",
        "tau0": series.tau0,
        "gate": float(description.step_s) if description.has_dead_time else None,
        "weighting": series.weighting,
        "integrated": "true" if description.is_frequency or description.integrated else None,
        "analyze": analysis_flags or None,
    }
    out.write(f"{MARK} {VERSION}\n")
    out.writelines(f"# {key}: {value}\n" for key, value in keys.items() if value is not None)


def _write_better_tau0(series: PhaseSeries, first_tau0: float, out: TextIO) -> None:
    if series.tau0 != first_tau0:
        out.write(f"# tau0: {series.tau0}\n")


@dataclass
class ExportHeader(TableHeader):
    """The header of counterd's export."""

    is_complete = True

    start_utc_s: float | None = None
    is_unverified: bool = False

    @property
    def ignores_times(self) -> bool:
        # With dead time every gate has a row, and its time is the host's, which jitters.
        return self.gate is not None

    def directives(self, description: Description, tau0_is_given: bool) -> Directives:
        return _ExportDirectives(description, tau0_is_given, self)


def read_header(lines: Sequence[str]) -> ExportHeader | None:
    """The header of an export that begins on the first of these lines, if one does."""
    mark = _MARK_LINE.fullmatch(lines[0].strip(CELL_PADDING))
    if mark is None:
        return None
    if (version := int(mark[1])) != VERSION:
        raise InputError(f"it is an export of format {version}; a newer counterd reads that")
    bare = (line.strip(CELL_PADDING) for line in lines)
    keys = header_keys(list(itertools.takewhile(lambda line: line[:1] in ("", "#"), bare)))
    weighting = keys.get("weighting")
    if weighting is not None and weighting not in get_args(Weighting):
        raise InputError(f"the header names an unknown weighting, '{printable(weighting)}'")
    tau0 = stated_interval(keys["tau0"], "the header's tau0") if "tau0" in keys else None
    gate = stated_interval(keys["gate"], "the header's gate") if "gate" in keys else None
    if tau0 is not None and gate is not None:
        tau0 = max(tau0, gate)  # A measured period can come out a little short of the gate.
    return ExportHeader(
        quantity="phase",
        unit=UNITS["s"],
        tau0=tau0,
        gate=gate,
        weighting=cast(Weighting | None, weighting),
        integrated=keys.get("integrated", "").lower() == "true",
        start_utc_s=_date_s(keys.get("start", "")),
        is_unverified=keys.get("clock", "").startswith("unverified"),
    )


def _date_s(text: str) -> float | None:
    """None for a date that a spreadsheet has rewritten, or one without its zone."""
    try:
        moment = datetime.fromisoformat(text.strip(CELL_PADDING))
    except ValueError:
        return None
    return None if moment.tzinfo is None else moment.timestamp()


class _ExportDirectives(Directives):
    """Obeys an export's directives. It gives rows times, so a hole of any length costs nothing."""

    def __init__(self, description: Description, tau0_is_given: bool, header: ExportHeader) -> None:
        self._description = description
        self._tau0_is_given = tau0_is_given
        self._time_s = 0.0
        start_s, self._is_unverified = header.start_utc_s, header.is_unverified
        self._origin_s = None if start_s is None else start_s - self._tau0

    def includes(self, comment: str) -> bool:
        return _DIRECTIVE.fullmatch(comment.strip(CELL_PADDING)) is not None

    def obey(self, comment: str, line: int) -> Iterator[Message]:
        directive = _DIRECTIVE.fullmatch(comment.strip(CELL_PADDING))
        assert directive is not None  # Only what `includes` accepts is passed.
        key, value = directive.groups()
        if key == "tau0":
            yield from self._change_tau0(value or "", line)
        elif key == "missing":
            self._time_s += self._tau0 * _count(key, value or "", line)
        elif key == "break" and value is not None:
            steps = max(_count(key, value, line), 1)
            self._time_s += self._tau0 * (steps - 1)
            yield replace(MARKED_BREAK, steps=steps)
        elif key == "estimated":
            self._move_dates(_count(key, value or "", line))
            if self._is_unverified:
                yield suspect("an unverified clock timed a break; a drift across it may be wrong")
        elif key == "break":
            self._move_dates(-1)  # Dates that stand still give the break no length.
            yield MARKED_BREAK
        else:
            self._origin_s = None
            yield from implied_break("a new export", line)

    def next_times_s(self, rows: int) -> NDArray[np.float64]:
        times_s = self._time_s + np.arange(1, rows + 1, dtype=np.float64) * self._tau0
        if rows:
            self._time_s = times_s[-1]
        return times_s

    @property
    def origin_utc_s(self) -> float | None:
        return self._origin_s

    def _move_dates(self, steps: int) -> None:
        if self._origin_s is not None:
            self._origin_s += steps * self._tau0

    @property
    def _tau0(self) -> float:
        return float(self._description.tau0 or 0)

    def _change_tau0(self, text: str, line: int) -> Iterator[Description]:
        description = self._description
        tau0 = stated_interval(text, f"tau0 in line {line}")
        if tau0 == description.tau0 or self._tau0_is_given:
            return
        if description.gate is None:
            raise InputError(f"line {line}: tau0 changes, so analyse each part alone")
        self._description = replace(description, tau0=max(tau0, description.gate))
        yield self._description


def _count(key: str, text: str, line: int) -> int:
    if not _COUNT.fullmatch(text):
        raise InputError(f"line {line}: '# {key}:' needs a count, not '{printable(text)}'")
    return int(text)
