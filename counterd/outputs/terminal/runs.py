"""The archive's runs as a table or as JSON, for `counterd runs`."""

import json
from pathlib import Path
from typing import Any, TextIO

from counterd.archive.runs import Run, list_runs
from counterd.archive.tables import reading
from counterd.conditioning.options import Conditioning
from counterd.errors import printable
from counterd.outputs.plain_table import table_lines
from counterd.times import iso_utc


def write_runs(folder: Path, channel: str | None, as_json: bool, out: TextIO) -> None:
    """Write the runs of one channel, or of all."""
    with reading(folder) as tables:
        rows = [_row(run) for run in list_runs(tables, channel)]
    if as_json:
        print(json.dumps(rows, indent=2), file=out)
    elif not rows:
        print("The archive has no such runs.", file=out)
    else:
        cells = [[_cell(value) for value in row.values()] for row in rows]
        out.writelines(f"{line}\n" for line in table_lines(list(rows[0]), cells))


def _row(run: Run) -> dict[str, Any]:
    """A run's fields in JSON, which are also the table's columns."""
    settings = Conditioning.model_validate_json(run.conditioning)
    description = run.descriptions.get(settings.instruments[0])
    tau0 = None if description is None else description.tau0
    return {
        "channel": run.channel,
        "run": run.number,
        "started": iso_utc(run.started_s, "seconds"),
        "ended": None if run.ended_s is None else iso_utc(run.ended_s, "seconds"),
        "input": settings.input,
        "minus": settings.minus,
        "source": "; ".join(run.sources.values()),
        "tau0": None if tau0 is None else float(tau0),
        "samples": run.samples,
        "reason": run.reason,
    }


def _cell(value: object) -> str:
    return "-" if value is None else printable(str(value))
