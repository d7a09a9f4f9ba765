"""When a run began and ended, by its readings and the latest setting of the host's clock."""

from typing import NamedTuple

import numpy as np

from counterd.archive.clock_history import ClockHistory
from counterd.archive.reader import newest_records, written_record
from counterd.archive.records import decode
from counterd.archive.runs import Run
from counterd.archive.tables import Tables
from counterd.conditioning.messages import Readings
from counterd.conditioning.options import Conditioning, InputName


class RunTimes(NamedTuple):
    """A run's times in UTC."""

    started_s: float
    ended_s: float | None
    """At its last reading. None while it goes on."""
    is_unverified: bool


def run_times(tables: Tables, history: ClockHistory, run: Run) -> RunTimes:
    """The times stored with the run serve where the archive has none of its readings."""
    last = written_record(tables) if run.last_record is None else run.last_record
    # A run that begins with the daemon is stored before the clock's setting is.
    started_s, ended_s = history.dated_s(run.after_record + 1, run.started_s), run.ended_s
    if ended_s is not None:
        sides = Conditioning.model_validate_json(run.conditioning).sides
        lasts_s = [_last_reading_s(tables, history, side, run.after_record, last) for side in sides]
        known_s = [each for each in lasts_s if each is not None]
        ended_s = max(min(known_s, default=history.dated_s(last, ended_s)), started_s)
    unverified = history.boots(run.after_record, last) & history.unverified_boots
    return RunTimes(started_s, ended_s, bool(unverified))


def _last_reading_s(
    tables: Tables, history: ClockHistory, side: InputName, after: int, upto: int
) -> float | None:
    """When the host took the last reading of one input."""
    for record in newest_records(tables, side.instrument, after, upto):
        for _, readings in decode([record]):
            if isinstance(readings, Readings) and side.input in (None, *readings.inputs):
                column = readings.inputs.index(side.input) if side.input else 0
                if not np.isnan(readings.values[:, column, 0]).all():
                    return history.dated_s(record.id, record.utc_s)
    return None
