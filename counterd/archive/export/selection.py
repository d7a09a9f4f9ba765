"""Choosing a channel's runs and times in the archive, and reading back what lies in them."""

import json
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from counterd.archive.clock_history import ClockHistory
from counterd.archive.export.series import ArchivedStretch, ReplayedRun
from counterd.archive.export.settling import settled
from counterd.archive.landmarks import find_records, replay_start
from counterd.archive.reader import DELETED, is_damage, read_records, written_record
from counterd.archive.records import EVENT, Entry, decode
from counterd.archive.runs import Run, in_sequence, list_runs
from counterd.archive.saved_curves import saved_curves
from counterd.archive.tables import reading
from counterd.conditioning.dating import ClockStep
from counterd.conditioning.messages import Break, Description, Readings
from counterd.conditioning.options import Conditioning
from counterd.conditioning.phase import Missing, Output, Phase, break_between
from counterd.config.problems import suggest
from counterd.errors import InputError, printable
from counterd.settings import duration_s
from counterd.stability.curves import Curve
from counterd.times import HOST_CLOCK, iso_utc

_AGE_UNITS = ("s", "m", "min", "h", "d", "w")
_LEFT_OUT = Break("another run, or samples outside the time range")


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
        self.is_unverified = False
        """Once reading has begun: whether a clock that was never synchronised dated any of it."""
        self._warnings: set[str] = set()
        self._since_s = -math.inf if since_s is None else since_s
        self._until_s = math.inf if until_s is None else until_s
        with reading(folder) as tables:
            runs = _runs_of(channel, list_runs(tables))
            written = written_record(tables)
            self._history = ClockHistory.read(tables)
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
        last_s = math.nan
        for run, after, upto in self._ranges:
            with reading(self.folder) as tables:
                after, conditioner = replay_start(tables, run, after)
            settings = Conditioning.model_validate_json(run.conditioning)
            replayed = ReplayedRun(run, settings, conditioner)
            outputs = settled(self._conditioned(replayed, after, upto), conditioner)
            for stretch in self._stretches_of(replayed, outputs, last_s):
                last_s = stretch.utc_s.item(-1) if conditioner.is_dated else math.nan
                yield stretch

    def readings(self) -> Iterator[tuple[str, Readings | Break]]:
        """The readings and breaks as the instruments gave them, each with its instrument's name."""
        for run, after, upto in self._ranges:
            for record, message in self._entries(run, after, upto):
                if isinstance(message, Readings) and message.utc_s is not None:
                    if rows := self._rows_within(message.utc_s):
                        yield record.instrument, message.rows(rows.start, rows.stop)
                elif isinstance(message, Break) and message != DELETED:
                    dated_s = self._history.dated_s(record.id, record.utc_s)
                    if is_damage(message) or self._rows_within([dated_s]):
                        yield record.instrument, message

    def events(self) -> Iterator[str]:
        """As JSON: the channel's events, those of its instruments, and the daemon's own."""
        first, last = self.runs[0], self.runs[-1]
        for record in read_records(self.folder, [""], first.after_record, last.last_record or 0):
            if record.kind != EVENT:
                self._warn_of_damage(next(decode([record])))
                continue
            dated_s = self._history.dated_s(record.id, record.utc_s)
            if self._rows_within([dated_s]):
                event = json.loads(record.detail)
                channel_fits = event.get("channel", self.channel) == self.channel
                if channel_fits and event.get("instrument") in (None, *last.sources):
                    step_s = dated_s - record.utc_s
                    yield _redated_event(event, step_s) if step_s else record.detail

    def warn(self, text: str) -> None:
        """Tell the user, once."""
        if text not in self._warnings:
            self._warnings.add(text)
            self._warn(text)

    def _rows_within(self, utc_s: ArrayLike, is_present: NDArray[np.bool_] | bool = True) -> range:
        """From the first of these times that lies in the time range to the last; may be empty."""
        utc_s = np.asarray(utc_s, np.float64)
        rows = np.flatnonzero((utc_s >= self._since_s) & (utc_s < self._until_s) & is_present)
        return range(int(rows[0]), int(rows[-1]) + 1) if len(rows) else range(0)

    @cached_property
    def _ranges(self) -> list[tuple[Run, int, int]]:
        """The runs with the records (after, upto] that may hold something of the time range."""
        with reading(self.folder) as tables:
            return [
                (run, *records)
                for run in self.runs
                for records in find_records(
                    tables, run, self._history, self._since_s, self._until_s
                )
            ]

    @cached_property
    def _boots(self) -> set[str]:
        return {boot for _, *records in self._ranges for boot in self._history.boots(*records)}

    def _entries(self, run: Run, after: int, upto: int) -> Iterator[Entry]:
        has_read = False  # Deleted records are no news before the first readings.
        for entry in decode(read_records(self.folder, run.sources, after, upto)):
            message = (entry := self._history.redated(entry)).message
            first = run.descriptions.get(entry.record.instrument)
            if isinstance(message, Description) and first and not message.continues(first):
                return  # The daemon has yet to start the next run here.
            if isinstance(message, Readings):
                has_read = True
                self._warn_if_unverified(message)
            elif has_read and message == DELETED:
                self._warn("retention overtook the export; a break marks the place")
                has_read = False
            else:
                self._warn_of_damage(entry)
            yield entry

    def _warn_if_unverified(self, readings: Readings) -> None:
        """A header comes first, so the first readings that the host dated settle it for all."""
        if readings.boot in self._boots and self._boots & self._history.unverified_boots:
            self.is_unverified = True
            self.warn("the times are unverified: the host's clock was not synchronised")

    def _warn_of_damage(self, entry: Entry) -> None:
        record, message = entry
        if isinstance(message, Break) and is_damage(message):
            name = printable(record.instrument) or "events"
            self.warn(f"{name}: {message.reason}, up to record {record.id}")

    def _conditioned(self, replayed: ReplayedRun, after: int, upto: int) -> Iterator[Output]:
        run, conditioner = replayed.run, replayed.conditioner
        for entry in self._entries(run, after, upto):
            yield from conditioner.feed(entry.record.instrument, entry.message)
        # An open run stops where its live curves do.
        if run.ended_s is not None and upto == run.last_record:
            yield from conditioner.finish()

    def _stretches_of(
        self, replayed: ReplayedRun, outputs: Iterator[Output], last_s: float
    ) -> Iterator[ArchivedStretch]:
        """`last_s` is the time of the sample that was exported before these."""
        # What has come since the last stretch. A break makes the missing samples beside it moot.
        cut: Break | None = _LEFT_OUT
        missing = 0
        for output in outputs:
            if isinstance(output, Break):
                cut = output if cut is None and not missing else _LEFT_OUT
            elif isinstance(output, ClockStep) and replayed.description.resumes:  # From `mqtt`.
                self.warn(
                    f"the sender's clock was stepped by {output.step_s:+.3f} s. Its earlier times "
                    "since its boot are out by that much, and so is a drift across the boot"
                )
            elif isinstance(output, Missing):
                missing += output.count
            elif isinstance(output, Phase):
                rows = self._rows_within(output.utc_s, ~np.isnan(output.x))
                if cut is not None and (not rows or rows.start):
                    cut = _LEFT_OUT  # Its length no longer holds.
                if not rows:
                    missing += len(output)
                    continue
                phase = output[rows.start : rows.stop]
                if cut is _LEFT_OUT and replayed.conditioner.is_dated:
                    first_s = phase.utc_s.item(0)
                    if replayed.description.is_frequency and abs(first_s - last_s) < replayed.tau0:
                        first_s = last_s + replayed.tau0  # Its origin is the last sample's time.
                    cut = break_between(cut.reason, last_s, first_s, replayed.tau0)
                missing = missing + rows.start if cut is None else 0
                yield ArchivedStretch(cut, missing, phase.exact, phase.utc_s, replayed)
                cut, missing, last_s = None, len(output) - rows.stop, phase.utc_s.item(-1)


def _redated_event(event: dict[str, Any], step_s: float) -> str:
    """The event as it would have been, had the host's clock been right."""
    times = {key: parse_time(event[key]) for key in ("time", "sample_time") if key in event}
    dated = {key: iso_utc(time_s + step_s) for key, time_s in times.items() if time_s is not None}
    return json.dumps(event | dated, separators=(",", ":"), ensure_ascii=False)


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
