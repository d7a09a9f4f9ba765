"""A file's analysis as a table for people, or as JSON or CSV for programs."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, TextIO

from counterd.analysis.recorded_file import FileAnalysis
from counterd.errors import PATH_LIMIT, printable, spell
from counterd.files.notices import ASSUMED
from counterd.outputs.plain_table import table_lines
from counterd.outputs.report.words import NOISE_NAMES, overview
from counterd.payloads import Estimates, FrequencyEstimate
from counterd.stability.curves import Curve, Point, curves_json
from counterd.times import HOST_CLOCK, iso_utc

Style = Literal["table", "json", "csv"]

_CSV_POINT_FIELDS = (
    *("tau", "m", "dev", "n", "lo", "hi", "edf", "alpha", "alpha_source"),
    *("raw", "bias", "ambiguous", "bridged"),
)
_CSV_CURVE_FIELDS = ("confidence", "weighting", "dead_time_ratio", "drift_removed")
_MEANS = {"pi": "Π", "lambda": "Λ", "omega": "Ω", "mixed": "Λ-then-Π"}
_LONGEST_NOTICE = 400  # Five lines of a terminal.
_FLOAT_DECIMALS = 15


def write_analysis(analysis: FileAnalysis, style: Style, out: TextIO, warnings: TextIO) -> None:
    """Write what `counterd analyze` prints. Only the table shares `out` with the assumptions."""
    kinds = dict.fromkeys(notice.kind for notice in analysis.notices)
    assumptions = [f"assumed: {text}" for text in _notice_texts(analysis, ASSUMED)]
    remarks = [
        f"warning: {text}"
        for kind in kinds
        if kind != ASSUMED
        for text in _notice_texts(analysis, kind)
    ]
    curves = list(analysis.curves.values())
    if style == "table":
        title = printable(analysis.title, PATH_LIMIT)
        _write_lines([title, *assumptions, *_report_lines(analysis)], out)
    else:
        remarks = [*assumptions, *remarks, *_shortfall(curves)]
        if style == "json":
            write_json(curves, out)
        else:
            write_csv(curves, out)
    out.flush()
    warnings.writelines(f"{line}\n" for line in remarks)


def write_json(curves: Sequence[Curve], out: TextIO) -> None:
    """Write an array of stability messages."""
    print(curves_json(curves, iso_utc(HOST_CLOCK.utc_s(), "seconds")), file=out)


def write_csv(curves: Sequence[Curve], out: TextIO) -> None:
    """Write one row for each statistic and tau."""
    writer = csv.writer(out, lineterminator="\n")
    writer.writerow(("statistic", *_CSV_POINT_FIELDS, *_CSV_CURVE_FIELDS))
    for curve in curves:
        of_curve = [getattr(curve, name) for name in _CSV_CURVE_FIELDS]
        for point in curve.points:
            of_point = [getattr(point, name) for name in _CSV_POINT_FIELDS]
            cells = (curve.statistic, *of_point, *of_curve)
            writer.writerow(str(cell).lower() if isinstance(cell, bool) else cell for cell in cells)


def _write_lines(lines: Sequence[str], out: TextIO) -> None:
    """A terminal without Greek gets question marks rather than an error."""
    encoding = out.encoding or "utf-8"
    print("\n".join(lines).encode(encoding, "replace").decode(encoding), file=out)


def _notice_texts(analysis: FileAnalysis, kind: str) -> Iterator[str]:
    for notice in analysis.notices:
        if notice.kind == kind:
            text = printable(spell(notice.text, "flag"), _LONGEST_NOTICE)
            yield f"{text} ({notice.count:,})" if notice.count > 1 else text
    if rest := analysis.unlisted.get(kind):
        yield f"and {rest:,} more of the kind '{printable(kind)}'"


def _report_lines(analysis: FileAnalysis) -> Iterator[str]:
    curves = list(analysis.curves.values())
    if curves:
        yield overview(curves[0])
    for curve in curves:
        if any(point.dev for point in curve.points):
            yield ""
            yield f"{curve.label} (s)" if curve.unit == "s" else curve.label
            yield from _curve_lines(curve)
    if notes := [*_zero_note(curves), *_legend(curves), *_shortfall(curves)]:
        yield ""
        yield from notes
    if analysis.summary is not None and (
        estimates := list(_summary_lines(analysis.summary, analysis.reference_hz))
    ):
        yield ""
        yield from estimates


def _noise(point: Point) -> str:
    if point.alpha is None:
        return ""
    name = NOISE_NAMES.get(point.alpha, f"α = {point.alpha}")
    if point.ambiguous:
        return f"{name}?"
    return f"{name}*" if point.alpha_source == "assumed" else name


def _number(value: float | None, form: str = ".4e") -> str:
    return "" if value is None else format(value, form)


_COLUMNS: dict[str, Callable[[Point], str]] = {
    "tau (s)": lambda point: f"{point.tau:.10g}",
    "terms": lambda point: str(point.n),
    "deviation": lambda point: _number(point.dev),
    "low": lambda point: _number(point.lo),
    "high": lambda point: _number(point.hi),
    "edf": lambda point: _number(point.edf, ".1f" if (point.edf or 0) < 100 else ".0f"),
    "uncorrected": lambda point: _number(point.raw),
    "bridged": lambda point: str(point.bridged or ""),
    "noise": _noise,
}


def _curve_lines(curve: Curve) -> list[str]:
    """A curve's table, without the columns that would be empty."""
    columns = {name: cell for name, cell in _COLUMNS.items() if any(map(cell, curve.points))}
    rows = [[cell(point) for cell in columns.values()] for point in curve.points]
    lines = table_lines(list(columns), rows, right_aligned=set(columns) - {"noise"})
    return [f"  {line}" for line in lines]


def _shortfall(curves: Sequence[Curve]) -> Iterator[str]:
    if not curves:
        yield "No sample is usable, so there are no curves."
    elif empty := [curve for curve in curves if not curve.points]:
        yield f"Too few unbroken samples for {_names(empty)} at these taus."


def _zero_note(curves: Sequence[Curve]) -> Iterator[str]:
    flat = [curve for curve in curves if curve.points and not any(p.dev for p in curve.points)]
    if flat:
        yield f"Every deviation is zero in {_names(flat)}: the readings show no noise."


def _names(curves: Sequence[Curve]) -> str:
    return ", ".join(curve.statistic for curve in curves)


def _legend(curves: Sequence[Curve]) -> Iterator[str]:
    points = [point for curve in curves for point in curve.points if point.dev]
    if any(point.lo is not None for point in points):
        declared = any(point.alpha_source == "declared" for point in points)
        noise = "the declared noise type" if declared else "the noise type at each tau"
        yield f"Low and high bound the {100 * curves[0].confidence:.6g}% interval, for {noise}."
    if any(_noise(point).endswith("*") for point in points):
        yield "* The noise type is assumed: too few terms identify it."
    if any(point.ambiguous for point in points):
        yield "? With dead time, phase noise looks like white FM; if it is that, add --noise."


def _summary_lines(summary: Estimates, reference_hz: float | None) -> Iterator[str]:
    if frequency := summary["frequency"]:
        yield from _frequency_lines(frequency, reference_hz)
    note = summary.get("drift_note")
    if drift := summary["drift"]:
        per_day = _with_uncertainty(drift["per_day"], drift["uncertainty_per_day"])
        remark = f"  ({note})" if note else ""
        yield f"Drift           {per_day} per day{remark}"
    elif note:
        yield f"Drift           {note}"
    for prediction in summary["prediction"] or ():
        if prediction["time_error_s"] is not None:
            error = f"{prediction['time_error_s']:.2e} s after {prediction['horizon_s']:g} s"
            remark = "  (extrapolated)" if prediction["extrapolated"] else ""
            yield f"Time error      {error}{remark}"


def _frequency_lines(frequency: FrequencyEstimate, reference_hz: float | None) -> Iterator[str]:
    value, uncertainty = frequency["value"], frequency["uncertainty"]
    mean = f"{_MEANS[frequency['best']]} mean" + (", 1σ" if uncertainty else "")
    yield f"Mean frequency  {_with_uncertainty(value, uncertainty)}  (fractional; {mean})"
    if reference_hz is not None:
        offset = _with_uncertainty(value * reference_hz, (uncertainty or 0) * reference_hz)
        yield f"                {offset} Hz from {reference_hz:.12g} Hz"
    if frequency["note"]:
        floor = f"; the floor is {frequency['floor']:.1e}" if frequency["floor"] else ""
        yield f"                {frequency['note']}{floor}"


def _with_uncertainty(value: float, uncertainty: float | None) -> str:
    """A value with its digits down to the second one of its uncertainty."""
    if not uncertainty:
        return f"{value:+.6e}"
    exponent = math.floor(math.log10(abs(value) or uncertainty))
    decimals = exponent - math.floor(math.log10(uncertainty)) + 1
    decimals = min(max(decimals, 1), _FLOAT_DECIMALS)
    return f"{value:+.{decimals}e} ± {uncertainty:.1e}"
