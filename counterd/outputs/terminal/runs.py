"""The archive's runs as a table or as JSON, for `counterd runs`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

from counterd.archive.clock_history import ClockHistory
from counterd.archive.run_times import RunTimes, run_times
from counterd.archive.runs import Run, list_runs
from counterd.archive.tables import reading
from counterd.conditioning.options import Conditioning
from counterd.errors import printable
from counterd.outputs.plain_table import table_lines
from counterd.times import iso_utc


def write_runs(
    folder: Path, channel: str | None, as_json: bool, out: TextIO, warn: Callable[[str], object]
) -> None:
    """Write the runs of one channel, or of all."""
    with reading(folder) as tables:
        history = ClockHistory.read(tables)
        rows = [_row(run, run_times(tables, history, run)) for run in list_runs(tables, channel)]
    if as_json:
        print(json.dumps(rows, indent=2), file=out)
    elif not rows:
        print("The archive has no such runs.", file=out)
    else:
        columns = [name for name in rows[0] if name != "unverified"]
        cells = [[_cell(row[name]) for name in columns] for row in rows]
        out.writelines(f"{line}\n" for line in table_lines(columns, cells))
        if any(row["unverified"] for row in rows):
            warn("some of these times are unverified: the host's clock was not synchronised")


def _row(run: Run, times: RunTimes) -> dict[str, Any]:
    """A run's fields in JSON. All but the last are the table's columns."""
    settings = Conditioning.model_validate_json(run.conditioning)
    description = run.descriptions.get(settings.instruments[0])
    tau0 = None if description is None else description.tau0
    return {
        "channel": run.channel,
        "run": run.number,
        "started": iso_utc(times.started_s, "seconds"),
        "ended": None if times.ended_s is None else iso_utc(times.ended_s, "seconds"),
        "input": settings.input,
        "minus": settings.minus,
        "source": "; ".join(run.sources.values()),
        "tau0": None if tau0 is None else float(tau0),
        "samples": run.samples,
        "reason": run.reason,
        "unverified": times.is_unverified,
    }


def _cell(value: object) -> str:
    return "-" if value is None else printable(str(value))
