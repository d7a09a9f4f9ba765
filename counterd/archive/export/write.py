"""`export_channel`: hands a selection of the archive to the writer of the format asked for."""

from itertools import islice
from pathlib import Path
from typing import Literal, TextIO

from counterd.archive.export.selection import Selection
from counterd.archive.export.series import ArchivedSeries
from counterd.errors import InputError
from counterd.files.formats import export, raw_readings, rocit, stable32
from counterd.stability.curves import curves_json
from counterd.times import HOST_CLOCK, iso_utc

ExportFormat = Literal["plain", "csv", "stable32", "rocit", "readings", "events", "curves"]


def export_channel(
    selection: Selection,
    file_format: ExportFormat,
    out: TextIO,
    *,
    analysis_flags: str = "",
    comparator: str | None = None,
    rocit_folder: Path | None = None,
) -> None:
    """Write a selection to `out`.

    analysis_flags: for the plain header; what `analyze` needs to repeat the channel's settings.
    comparator: the name for ROCIT's metadata.
    rocit_folder: ROCIT's files go there, and only the data file's path goes to `out`.
    """
    if file_format == "events":
        out.writelines(f"{line}\n" for line in selection.events())
    elif file_format == "curves":
        print(curves_json(selection.curves(), iso_utc(HOST_CLOCK.utc_s(), "seconds")), file=out)
    elif file_format == "readings":
        descriptions = selection.runs[-1].descriptions
        time_taggers = {name for name, each in descriptions.items() if each.is_edges}
        raw_readings.write(selection.readings(), time_taggers, out)
    elif file_format == "plain":
        export.write_plain(_phase(selection), out, analysis_flags)
    elif file_format == "csv":
        export.write_csv(_phase(selection), out)
    elif file_format == "stable32":
        stable32.write(_phase(selection), _has_breaks(selection), out, selection.warn)
    elif rocit_folder is None:
        rocit.write(_phase(selection), comparator, out)
    else:
        print(rocit.write_folder(_phase(selection), comparator, rocit_folder), file=out)


def _phase(selection: Selection) -> ArchivedSeries:
    series = ArchivedSeries.of(selection.stretches())
    if series is None:
        raise InputError(f"the archive holds no phase of {selection.channel} in that run or time")
    series.is_unverified = selection.is_unverified
    return series


def _has_breaks(selection: Selection) -> bool:
    """This takes a pass of its own, since a header must say it before the first sample."""
    after_first = islice(selection.stretches(), 1, None)
    return any(stretch.cut is not None for stretch in after_first)
