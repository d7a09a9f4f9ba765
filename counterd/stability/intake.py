"""Takes samples in any portions and hands them to the accumulator and the tracker in blocks."""

from dataclasses import asdict, replace
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from counterd.errors import InputError
from counterd.stability.options import LARGEST, Summing
from counterd.stability.streaming.accumulator import Accumulator
from counterd.stability.summary.means import FrequencyTracker
from counterd.stability.sums import Floats
from counterd.state import State

BLOCK = 1024
"""Samples gathered before the kernels are called."""
_SMALL = 64  # An array this long is worth a call of its own.


def checked_samples(name: str, values: ArrayLike) -> Floats:
    """A contiguous one-dimensional float64 array. Masked entries become NaN."""
    try:
        if np.iscomplexobj(values) or values is None:
            raise TypeError("they are not real numbers")
        if isinstance(values, np.ma.MaskedArray):
            values = np.where(np.ma.getmaskarray(values), np.nan, values.data)
        samples = np.ascontiguousarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be a number or an array of numbers") from error
    if samples.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {samples.shape}")
    # One pass settles nearly every block; NaN and overflow leave it to the exact test.
    if len(samples) and not np.maximum.reduce(np.abs(samples)) < LARGEST:
        too_large = np.abs(samples) >= LARGEST
        if too_large.any():
            index = int(too_large.argmax())
            raise InputError(
                f"{name} must be finite and below {LARGEST:g}, but sample {index} is "
                f"{samples[index]:g}; mark a missing sample with NaN"
            )
    return samples


class Intake:
    """Gathers phase into blocks, and gives each to the accumulator and the frequency tracker.

    `waiting` may be appended to; it is flushed before anything else happens.
    """

    def __init__(self, summing: Summing, frequency_offset: float) -> None:
        self.summing = summing
        self.waiting: list[float] = []
        self._start(frequency_offset, missing=0)

    def _start(self, frequency_offset: float, missing: int) -> None:
        summing = self.summing
        self.frequency_offset = frequency_offset
        self.accumulator = Accumulator(
            summing.factors,
            summing.statistics,
            windows=summing.windows,
            bridge_steps=summing.bridge_steps,
            ramp=frequency_offset * summing.step_s,
            integrated=summing.integrated,
            full_overlap=summing.full_overlap,
        )
        self.tracker = FrequencyTracker()
        self._skip(missing)

    def for_frequency(self) -> "FrequencyIntake":
        """An intake with the same settings, to replace one that has no samples yet."""
        intake = FrequencyIntake(replace(self.summing, integrated=True), self.frequency_offset)
        intake.add_missing(self.accumulator.missing)
        return intake

    def state(self) -> State:
        return {
            "summing": asdict(self.summing),
            "frequency_offset": self.frequency_offset,
            "waiting": np.array(self.waiting, np.float64),
            "terms": self.accumulator.state(),
            "means": self.tracker.state(),
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        intake = cls(Summing(**state["summing"]), state["frequency_offset"])
        intake.waiting = state["waiting"].tolist()
        intake.accumulator.restore(state["terms"])
        intake.tracker.restore(state["means"])
        return intake

    def set_bridge(self, steps: int) -> None:
        """Bridge later breaks up to this length."""
        self.flush()
        self.summing = replace(self.summing, bridge_steps=steps)
        self.accumulator.bridge_steps = steps

    def end(self) -> None:
        """End the run: keep its sums, and forget the samples and the sliding windows."""
        self.flush()
        self.summing = replace(self.summing, windows={})
        self.accumulator.end()
        self.tracker.add_break()

    def add(self, samples: Floats) -> None:
        if len(samples) < _SMALL:
            self.waiting += samples.tolist()
            if len(self.waiting) >= BLOCK:
                self.flush()
        else:
            self.flush()
            self._take(samples)

    def add_missing(self, count: int) -> None:
        self.flush()
        self._skip(count)

    def add_break(self, steps: int | None, exact: bool) -> None:
        self.flush()
        self._break(steps, exact)

    def flush(self) -> None:
        if self.waiting:
            samples = np.array(self.waiting)
            self.waiting.clear()
            self._take(samples)

    def _take(self, samples: Floats) -> None:
        if len(samples) == 1:
            self.accumulator.add_one(samples.item())
        else:
            self.accumulator.add_phase(samples)
        self.tracker.add_phase(samples)

    def _skip(self, count: int) -> None:
        if count:
            self.accumulator.add_missing(count)
            self.tracker.add_missing(count)

    def _break(self, steps: int | None, exact: bool = True) -> None:
        self.accumulator.add_break(steps, exact)
        self.tracker.add_break(steps, exact)


class FrequencyIntake(Intake):
    """An intake that sums frequency readings into phase. Any run of lost readings is one break.

    The first reading is taken off all of them, or a large offset would eat the sum's digits.
    """

    _first: float | None = None
    _phase: float | None = None

    def state(self) -> State:
        return super().state() | {"first_reading": self._first, "phase_s": self._phase}

    @classmethod
    def from_state(cls, state: State) -> Self:
        intake = super().from_state(state)
        intake._first, intake._phase = state["first_reading"], state["phase_s"]
        return intake

    def _take(self, samples: Floats) -> None:
        lost = np.isnan(samples)
        changes = np.flatnonzero(lost[1:] != lost[:-1]) + 1
        for start, stop in pairwise([0, *changes.tolist(), len(samples)]):
            if lost[start]:
                self._skip(stop - start)
            else:
                self._integrate(samples[start:stop])

    def _skip(self, count: int) -> None:
        if self._first is None:
            super()._skip(count)
        elif count:
            self._break(count)

    def _break(self, steps: int | None, exact: bool = True) -> None:
        super()._break(steps, exact)
        self._phase = None

    def _integrate(self, readings: Floats) -> None:
        if self._first is None:
            self._start(self.frequency_offset + float(readings[0]), self.accumulator.missing)
            self._first = float(readings[0])
        gains_s = (readings - self._first) * self.summing.step_s
        phase = np.cumsum(np.append(self._phase or 0.0, gains_s))
        super()._take(phase if self._phase is None else phase[1:])
        self._phase = float(phase[-1])
