"""Readings that have a place on the grid: what the stages of conditioning hand to each other."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.exact import ExactArray
from counterd.conditioning.messages import Readings
from counterd.state import State, fill, table

# Columns of Samples.places. The counters only ever rise, so dropping a row loses no break.
INDEX = 0  # Steps of tau0; rises within an era.
SEGMENT = 1  # Rises at every break.
ERA = 2  # Rises at a break of unknown length.

# Columns of Samples.times.
TIME = 0  # Seconds by the instrument's clock or count; the arrival until a row has its place.
ARRIVAL = 1  # Seconds by the host's monotonic clock; zero for the rows of a file.
UTC = 2  # As stamped, less the time that a reading waited for the rest of its batch.
ORDER = 3  # Of edges: the row in the instrument's stream, which a burst's arrival would hide.
SETTING = 4  # The stamp less the arrival, which changes when the clock is stepped.
CLOCK = 5  # What stamped it: a number for the host's boot, or one of these.

OWN_CLOCK = 0.0  # The source's dates, or those of a host whose boot is unknown.
UNDATED = -1.0  # A recording without dates. Any stamp only says when it was read.

MAX_GAP_STEPS = 1e12
"""A jump of the instrument's time by more steps than this is a new timescale, not a hole."""

_SAVED_PLACES = {"index": INDEX, "segment": SEGMENT, "era": ERA}
_SAVED_TIMES = {"time_s": TIME, "arrival_s": ARRIVAL, "utc_s": UTC, "order": ORDER}
_SAVED_CLOCK = {"setting_s": SETTING, "clock": CLOCK}
_TIME_COLUMNS = len(_SAVED_TIMES) + len(_SAVED_CLOCK)


@dataclass(frozen=True)
class Samples:
    """Rows of exact values, each with its place on the grid and its times."""

    places: NDArray[np.int64]
    times: NDArray[np.float64]
    values: ExactArray

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, rows: slice | NDArray[np.bool_] | NDArray[np.intp]) -> "Samples":
        return Samples(self.places[rows], self.times[rows], self.values[rows])

    def state(self) -> State:
        columns = table(self.places, _SAVED_PLACES) | table(self.times, _SAVED_TIMES | _SAVED_CLOCK)
        return columns | {"values": self.values.copy()}

    @classmethod
    def from_state(cls, state: State) -> "Samples":
        values = np.array(state["values"], np.float64)
        times = np.empty((len(values), _TIME_COLUMNS))
        samples = cls(np.empty((len(values), 3), np.int64), times, values)
        fill(samples.places, _SAVED_PLACES, state)
        fill(times, _SAVED_TIMES, state)
        if "clock" in state:
            fill(times, _SAVED_CLOCK, state)
        else:  # Version 1 of conditioning.
            _name_own_clock(times)
        return samples

    def with_values(self, values: ExactArray) -> "Samples":
        return Samples(self.places, self.times, values)

    def with_breaks(self, added: NDArray[np.int64] | int) -> "Samples":
        """With a running count of further breaks, of known length."""
        places = self.places.copy()
        places[:, SEGMENT] += added
        return Samples(places, self.times, self.values)


NO_SAMPLES = Samples(np.empty((0, 3), np.int64), np.empty((0, _TIME_COLUMNS)), np.empty((0, 2)))


def join(parts: Sequence[Samples]) -> Samples:
    """The rows of all the parts, in order."""
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else NO_SAMPLES
    return Samples(
        np.concatenate([part.places for part in parts]),
        np.concatenate([part.times for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


def times_of(readings: Readings) -> NDArray[np.float64]:
    """The columns of `Samples.times` for these readings."""
    times = np.zeros((len(readings), _TIME_COLUMNS))
    times[:, ARRIVAL] = 0.0 if readings.arrival_s is None else readings.arrival_s
    times[:, TIME] = times[:, ARRIVAL] if readings.time_s is None else readings.time_s
    times[:, UTC] = np.nan if readings.utc_s is None else readings.utc_s
    if readings.boot:
        times[:, SETTING] = times[:, UTC] - times[:, ARRIVAL]
        times[:, CLOCK] = clock_number(readings.boot)
    elif readings.arrival_s is not None:
        _name_own_clock(times)
    elif readings.utc_s is None:
        times[:, CLOCK] = UNDATED
    return times


def clock_number(boot: str) -> float:
    """What stands for a host's boot in the column CLOCK."""
    return zlib.crc32(boot.encode()) + 1.0


def _name_own_clock(times: NDArray[np.float64]) -> None:
    is_dated = times[:, ARRIVAL].any() & ~np.isnan(times[:, UTC])
    times[:, SETTING] = np.where(is_dated, times[:, UTC] - times[:, ARRIVAL], 0.0)
    times[:, CLOCK] = np.where(is_dated, OWN_CLOCK, UNDATED)


def backdate(times: NDArray[np.float64], step_s: float, is_timed: bool) -> None:
    """Readings that arrived together bear the stamp of the last, so put the others before it."""
    if len(times) < 2 or not times.item(-1, ARRIVAL):
        return
    is_last = np.append(times[1:, UTC] != times[:-1, UTC], True)
    if is_last.all():
        return
    last = np.flatnonzero(is_last)[is_last.cumsum() - is_last]
    waited_s = (last - np.arange(len(times))) * step_s
    if is_timed:  # Neither false edges nor a jump of the timescale may make it too long.
        waited_s = np.clip(times[last, TIME] - times[:, TIME], 0, waited_s)
    times[:, UTC] -= np.where(times[:, CLOCK] == UNDATED, 0.0, waited_s)


def steps_from(previous: float, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each value minus the one before it. Much cheaper than numpy.diff on short arrays."""
    steps = values.copy()
    steps[1:] -= values[:-1]
    steps[:1] -= previous
    return steps


def least_delay_s(host_s: NDArray[np.float64], instrument_s: NDArray[np.float64]) -> float:
    """Host time less instrument time, by the least delayed reading: none can arrive early."""
    return float(np.nanmin(host_s - instrument_s))
