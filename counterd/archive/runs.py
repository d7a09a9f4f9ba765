"""Runs: each is one channel's stretch of the records, with one input and one tau0."""

import json
import math
import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from counterd.archive.database import write_rows
from counterd.archive.tables import Tables
from counterd.conditioning.messages import Description


@dataclass(frozen=True)
class Run:
    """One row of the `runs` table.

    Runs of a channel follow each other, with one exception. When a setting ends a run that cannot
    be rebuilt, the next is another analysis of the same stretch, and has the same `after_record`.
    """

    channel: str
    number: int
    after_record: int
    last_record: int | None
    """None while it goes on."""
    started_s: float
    ended_s: float | None
    reason: str
    """Why it started."""
    sources: dict[str, str]
    """By instrument: its driver, and whatever else tells one source of data from another."""
    conditioning: str
    """The channel's conditioning settings, as JSON."""
    descriptions: dict[str, Description]
    """By instrument: those in force when the run began, or else the first that came."""
    samples: int = 0
    """Up to a minute behind, while the run goes on."""

    def as_row(self) -> tuple[object, ...]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        described = {name: each.to_json() for name, each in self.descriptions.items()}
        values |= {"sources": json.dumps(self.sources), "descriptions": json.dumps(described)}
        return tuple(values.values())

    @classmethod
    def from_row(cls, row: tuple[object, ...]) -> "Run":
        values: dict[str, Any] = dict(zip((field.name for field in fields(cls)), row, strict=True))
        described = json.loads(values["descriptions"])
        values["descriptions"] = {
            name: Description.from_json(described[name]) for name in described
        }
        values["sources"] = json.loads(values["sources"])
        return cls(**values)

    def shares_readings_with(self, other: "Run") -> bool:
        """Whether both are analyses of one stretch of readings."""
        return (self.after_record, self.sources) == (other.after_record, other.sources)


def write_run(connection: sqlite3.Connection, run: Run) -> None:
    """Most writes only count its samples. They change one page, and leave the copy as it is."""
    names, (*others, samples) = [field.name for field in fields(run)], run.as_row()
    unchanged = " AND ".join(f"{name} IS ?" for name in names[:-1])
    query = f"UPDATE runs SET samples = ? WHERE {unchanged}"
    if not connection.execute(query, (samples, *others)).rowcount:
        for table in ("runs", "runs_copy"):
            write_rows(connection, table, [run.as_row()])


def list_runs(tables: Tables, channel: str | None = None) -> list[Run]:
    """By channel and number. They are stored twice, since without them no reading has a channel."""
    rows = {row[:2]: row for table in ("runs_copy", "runs") for row in tables.intact(table)}
    return [Run.from_row(rows[key]) for key in sorted(rows) if channel in (None, key[0])]


def in_sequence(runs: Iterable[Run]) -> list[Run]:
    """One channel's runs in the order of their readings, each reading in one run only.

    Of several analyses of one stretch, it takes the one that went on longest. The last in the list
    is the channel's present run.
    """

    def reach(run: Run) -> tuple[float, int]:
        return math.inf if run.last_record is None else run.last_record, run.number

    latest = {run.after_record: run for run in sorted(runs, key=reach)}
    return sorted(latest.values(), key=reach)
