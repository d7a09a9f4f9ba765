"""Stable32's data files: one reading a line, with zero for a gap, under an optional header."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import TextIO

from counterd.conditioning.messages import Quantity
from counterd.conditioning.phase import break_length
from counterd.errors import InputError
from counterd.files.formats.header import TableHeader, header_factor, header_keys, unless_neutral
from counterd.files.formats.phase_series import PhaseSeries, phase_texts, with_frequencies
from counterd.files.interval import stated_interval

_HEADER_END = "# Header End"
_QUANTITY_BY_TYPE: dict[str, Quantity] = {"phas": "phase", "freq": "fractional"}
_QUANTITY_BY_SUFFIX: dict[str, Quantity] = {".phd": "phase", ".frd": "fractional"}
_PERIOD_KEY = "Period with dead time"  # counterd's own. Stable32 has no key for it.
_GAP = "0"
_TRUE_ZERO = "1e-99"  # Too small to matter, and yet no gap.
_LONGEST_HOLE = 100_000_000  # Every missing sample takes a line, so this is 200 MB of zeros.


class Stable32Header(TableHeader):
    """The header of a Stable32 file."""

    program = "Stable32"
    zero_is_gap = True


def read_header(lines: Sequence[str]) -> Stable32Header | None:
    """The header, if these lines hold the end of one."""
    for length, line in enumerate(lines, 1):
        if line.strip().lower() == _HEADER_END.lower():
            keys = header_keys(lines[:length])
            points = keys.get("points", "")
            tau = stated_interval(keys["tau"], "the header's Tau") if "tau" in keys else None
            period = keys.get(_PERIOD_KEY.lower())
            return Stable32Header(
                length=length,
                rows=int(points) if re.fullmatch(r"\d{1,12}", points) else None,
                quantity=_QUANTITY_BY_TYPE.get(keys.get("type", "")[:4].lower()),
                tau0=max(stated_interval(period, "the period"), tau) if period and tau else tau,
                gate=tau if period else None,
                factor=header_factor(keys, "Multiplier"),
                addend=unless_neutral(keys.get("addend"), 0),
            )
    return None


def header_from_name(file_name: str) -> Stable32Header | None:
    """What the suffix says about a file without a header, if it is one of Stable32's."""
    name = file_name.lower().removesuffix(".gz")
    for suffix, quantity in _QUANTITY_BY_SUFFIX.items():
        if name.endswith(suffix):
            return Stable32Header(quantity=quantity)
    return None


def write(
    series: PhaseSeries, has_breaks: bool, out: TextIO, warn: Callable[[str], object]
) -> None:
    """Write the phase or, since Stable32's phase knows no break or dead time, the frequency."""
    as_frequency = has_breaks or series.description.has_dead_time
    out.write(f"Description: counterd channel {series.channel}, run {series.run}\n")
    out.write(f"Type: {'Frequency' if as_frequency else 'Phase'}\n")
    if series.description.has_dead_time:
        remark = "Rows are this far apart, not Tau, so a drift per Tau is too high"
        out.write(f"{_PERIOD_KEY}: {series.tau0!r}\nRemark: {remark}\n")
    out.write(f"Tau: {float(series.description.step_s)!r}\n{_HEADER_END}\n")
    if as_frequency:
        _write_frequency(series, out, warn)
    else:
        for stretch in series:
            _write_rows(stretch.missing, phase_texts(series, stretch), out)


def _write_frequency(series: PhaseSeries, out: TextIO, warn: Callable[[str], object]) -> None:
    for number, (stretch, frequencies) in enumerate(with_frequencies(series)):
        texts = ["" if math.isnan(y) else repr(y) for y in frequencies.tolist()]
        if number == 0:
            del texts[0]  # No step ends at the very first sample.
        gaps = stretch.missing
        if stretch.cut is not None and number > 0:
            steps, is_exact = break_length(stretch.cut)
            if steps is None or (steps > _LONGEST_HOLE and not is_exact):
                why = "unknown" if steps is None else "too great for this format"
                warn(f"a break's length is {why}, so it is one gap; a drift across it is wrong")
                steps = 1
            gaps += max(steps - 1, 0)  # The last step of the break is among the texts.
        _write_rows(gaps, texts, out)


def _write_rows(gaps: int, texts: Iterable[str], out: TextIO) -> None:
    """Write so many gaps and then the readings, of which an empty one is a gap too."""
    if gaps > _LONGEST_HOLE:
        raise InputError(f"a hole of {gaps:,} samples is too long for this format; use --since")
    out.writelines(f"{_GAP}\n" for _ in range(gaps))
    out.writelines(f"{_number(text)}\n" for text in texts)


def _number(text: str) -> str:
    if not text:
        return _GAP
    return text if float(text) else _TRUE_ZERO
