"""The ROCIT/TOCK exchange format for clock comparisons: MJD, comparator output and a flag.

Its metadata are written but not read, so a file that is read must hold fractional frequency.
"""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import yaml

from counterd.errors import InputError, RunError
from counterd.files.formats.phase_series import PhaseSeries, with_frequencies
from counterd.times import DAY_S, UNIX_EPOCH_MJD, iso_utc

READING_COLUMN = "comparator output"
INVALID_FLAG = 0
_VALID_FLAG = 2
_COLUMNS = ("MJD", READING_COLUMN, "flag")
_COMPARATOR = re.compile(r"\w+_[\w.]+-\w+_[\w.]+")
# Decimals of the MJD: six resolve 86 ms, and ten resolve 9 µs.
_DECIMALS_FROM_ONE_SECOND, _DECIMALS_BELOW_ONE_SECOND = 6, 10


def flag_index(column_names: Sequence[str]) -> int | None:
    """The index of the flag column, if a table's columns are this format's."""
    if tuple(column_names[1:3]) == _COLUMNS[1:]:
        return _COLUMNS.index("flag")
    return None


def write(series: PhaseSeries, comparator: str | None, out: TextIO) -> None:
    """Write the data, with their YAML metadata as comments above them."""
    metadata = _metadata(series, _comparator_name(series, comparator))
    out.writelines(f"# {line}\n" for line in metadata.splitlines())
    _write_rows(series, out)


def write_folder(series: PhaseSeries, comparator: str | None, folder: Path) -> Path:
    """Write a comparator's folder, with a data file and its YAML. Returns the data file."""
    name = _comparator_name(series, comparator)
    start = re.sub("[-:]", "", iso_utc(series.start_utc_s, "seconds"))
    path = folder / name / f"{start}_{name}.dat"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_name(f"{name}.yml").write_text(_metadata(series, name), "utf-8")
        with path.open("w", encoding="utf-8") as file:
            _write_rows(series, file)
    except OSError as error:
        raise RunError(f"cannot write {error.filename or path}: {error.strerror}") from None
    return path


def _comparator_name(series: PhaseSeries, comparator: str | None) -> str:
    name = comparator or f"LAB_{series.channel.replace('-', '')}-LAB_REF"
    if not _COMPARATOR.fullmatch(name):
        raise InputError("write --comparator like INRIM_ITYb1-INRIM_HM3")
    return name


def _metadata(series: PhaseSeries, name: str) -> str:
    """The YAML. With a ratio of 1 and sB the nominal frequency, the output is fractional."""
    step_s = series.description.step_s
    nominal_hz = float(series.nominal_hz or 1 / step_s)
    keys: dict[str, Any] = {
        "name": name,
        "numrhoBA": "1",
        "denrhoBA": "1",
        "sB": nominal_hz,
        "nu0A": repr(nominal_hz),
        "nu0B": repr(nominal_hz),
        "interval": float(step_s),
        "lag": 1.0,  # Each time is that of the end of its interval.
    }
    if series.weighting in ("pi", "lambda"):
        keys["weighting"] = series.weighting
    return yaml.safe_dump([keys], sort_keys=False)


def _write_rows(series: PhaseSeries, out: TextIO) -> None:
    decimals = _DECIMALS_FROM_ONE_SECOND if series.tau0 >= 1 else _DECIMALS_BELOW_ONE_SECOND
    if series.is_unverified:
        out.write("# clock: unverified\n")
    out.write("# " + "\t".join(_COLUMNS) + "\n")
    for stretch, frequencies in with_frequencies(series):
        rows = list(zip(stretch.utc_s.tolist(), frequencies.tolist(), strict=True))
        if stretch.cut is not None:
            del rows[0]  # No step ends at the first sample of a segment.
        for utc_s, y in rows:
            if not math.isnan(utc_s):
                mjd = utc_s / DAY_S + UNIX_EPOCH_MJD
                value, flag = (0.0, INVALID_FLAG) if math.isnan(y) else (y, _VALID_FLAG)
                out.write(f"{mjd:.{decimals}f}\t{value!r}\t{flag}\n")
