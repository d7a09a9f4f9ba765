"""Choosing a channel's runs and times in the archive, and reading back what lies in them."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from counterd.archive.export.series import ArchivedStretch, ReplayedRun
from counterd.archive.reader import DELETED, read_records, written_record
from counterd.archive.records import EVENT, Entry, decode
from counterd.archive.runs import Run, in_sequence, list_runs
from counterd.archive.saved_curves import saved_curves
from counterd.archive.tables import reading
from counterd.conditioning.conditioner import Conditioner
from counterd.conditioning.messages import Break, Description, Readings
from counterd.conditioning.options import Conditioning
from counterd.conditioning.phase import Missing, Output, Phase
from counterd.config.problems import suggest
from counterd.errors import InputError, printable
from counterd.settings import duration_s
from counterd.stability.curves import Curve
from counterd.times import HOST_CLOCK

_AGE_UNITS = ("s", "m", "min", "h", "d", "w")


def parse_time(text: str | None) -> float | None:
    """Unix time from an ISO time, which is UTC unless it says otherwise, or an age such as 6h."""
    if text is None:
        return None
    try:
        if text.endswith(_AGE_UNITS):
            return HOST_CLOCK.utc_s() - duration_s(text)
        moment = datetime.fromisoformat(text)
    except ValueError:
        remedy = "write 2026-03-01T12:00:00Z, 2026-03-01, or an age such as 6h"
        raise InputError(f"cannot read the time '{printable(text)}'; {remedy}") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=UTC)
    return moment.timestamp()


class Selection:
    """A part of one channel's past. Each method reads it from the archive afresh.

    It is the run with that number; or else all runs, if a time is given; or else the latest.
    The time range includes its start and not its end. `warn` is told where the result is less
    than was asked for, as when retention deletes records while they are being read.
    """

    def __init__(
        self,
        folder: Path,
        channel: str,
        warn: Callable[[str], object],
        run: int | None = None,
        since_s: float | None = None,
        until_s: float | None = None,
    ) -> None:
        self.folder = folder
        self.channel = channel
        self._warn = warn
        self._since_s = -math.inf if since_s is None else since_s
        self._until_s = math.inf if until_s is None else until_s
        with reading(folder) as tables:
            runs = _runs_of(channel, list_runs(tables))
            written = written_record(tables)
        if run is not None:
            runs = [_numbered_run(runs, run)]
        elif since_s is None and until_s is None:
            runs = in_sequence(runs)[-1:]
        else:
            runs = in_sequence(runs)
        self.runs = [
            replace(each, last_record=written) if each.ended_s is None else each for each in runs
        ]
        """Oldest first. One that is still open ends at the last record written."""

    def curves(self) -> list[Curve]:
        """The curves that the archive has saved of the last of the runs."""
        run = self.runs[-1]
        curves = saved_curves(self.folder, self.channel, run.number)
        if run.ended_s is None:
            self._warn(f"run {run.number} goes on; these are its curves at its last checkpoint")
        return curves

    def stretches(self) -> Iterator[ArchivedStretch]:
        """The phase, as the conditioning of each run makes it from the readings."""
        for run in self.runs:
            settings = Conditioning.model_validate_json(run.conditioning)
            yield from self._stretches_of(ReplayedRun(run, settings, Conditioner(settings)))

    def readings(self) -> Iterator[tuple[str, Readings | Break]]:
        """The readings and breaks as the instruments gave them, each with its instrument's name."""
        for run in self.runs:
            for record, message in self._entries(run):
                if isinstance(message, Readings) and message.utc_s is not None:
                    if rows := self._rows_within(message.utc_s):
                        yield record.instrument, message.rows(rows.start, rows.stop)
                elif isinstance(message, Break):
                    is_the_instruments = message != DELETED
                    if is_the_instruments and self._rows_within([record.utc_s]):
                        yield record.instrument, message

    def events(self) -> Iterator[str]:
        """As JSON: the channel's events, those of its instruments, and the daemon's own."""
        first, last = self.runs[0], self.runs[-1]
        for record in read_records(self.folder, [""], first.after_record, last.last_record or 0):
            if record.kind == EVENT and self._rows_within([record.utc_s]):
                event = json.loads(record.detail)
                channel_fits = event.get("channel", self.channel) == self.channel
                if channel_fits and event.get("instrument") in (None, *last.sources):
                    yield record.detail

    def _rows_within(self, utc_s: ArrayLike) -> range:
        """From the first of these times that lies in the time range to the last; may be empty."""
        utc_s = np.asarray(utc_s, np.float64)
        rows = np.flatnonzero((utc_s >= self._since_s) & (utc_s < self._until_s))
        return range(int(rows[0]), int(rows[-1]) + 1) if len(rows) else range(0)

    def _entries(self, run: Run) -> Iterator[Entry]:
        records = read_records(self.folder, run.sources, run.after_record, run.last_record or 0)
        has_read = False  # Deleted records are no news before the first readings.
        for entry in decode(records):
            message = entry.message
            first = run.descriptions.get(entry.record.instrument)
            if isinstance(message, Description) and first and not message.continues(first):
                return  # The daemon has yet to start the next run here.
            if isinstance(message, Readings):
                has_read = True
            elif has_read and message == DELETED:
                self._warn("retention overtook the export; a break marks the place")
                has_read = False
            yield entry

    def _conditioned(self, replayed: ReplayedRun) -> Iterator[Output]:
        run, conditioner = replayed.run, replayed.conditioner
        for instrument, description in run.descriptions.items():
            conditioner.feed(instrument, description)
        for entry in self._entries(run):
            yield from conditioner.feed(entry.record.instrument, entry.message)
        if run.ended_s is not None:  # An open run stops where its live curves do.
            yield from conditioner.finish()

    def _stretches_of(self, replayed: ReplayedRun) -> Iterator[ArchivedStretch]:
        # What has come since the last stretch. A break makes the missing samples beside it moot.
        cut: Break | None = Break("a new run")
        missing = 0
        for output in self._conditioned(replayed):
            if isinstance(output, Break):
                cut = output if cut is None else Break("several")
            elif isinstance(output, Missing):
                missing += output.count
            elif isinstance(output, Phase):
                rows = self._rows_within(output.utc_s)
                if not rows:
                    missing += len(output.x)
                    if cut is not None:
                        cut = Break("left out")  # Its length no longer holds.
                    continue
                yield ArchivedStretch(
                    cut=cut,
                    missing=missing + rows.start if cut is None else 0,
                    exact=output.exact[rows.start : rows.stop],
                    utc_s=output.utc_s[rows.start : rows.stop],
                    origin=replayed,
                )
                cut, missing = None, len(output.x) - rows.stop


def _runs_of(channel: str, every_run: list[Run]) -> list[Run]:
    runs = [run for run in every_run if run.channel == channel]
    if not runs:
        known = suggest(channel, dict.fromkeys(run.channel for run in every_run))
        raise InputError(f"the archive has no channel '{printable(channel)}'; {known}")
    return runs


def _numbered_run(runs: list[Run], number: int) -> Run:
    for run in runs:
        if run.number == number:
            return run
    span = f"{runs[0].number} to {runs[-1].number}"
    raise InputError(f"{runs[0].channel} has runs {span}; see `counterd runs`")
