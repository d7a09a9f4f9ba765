"""Phase or fractional frequency from readings in seconds, cycles or hertz."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from counterd.conditioning.arithmetic import Parts, difference, linear
from counterd.conditioning.exact import split
from counterd.conditioning.messages import Description, Notice, Opened, Readings
from counterd.conditioning.nominal import FIRST_RATES, first_rates, round_nominal
from counterd.conditioning.options import Conditioning, InputName
from counterd.conditioning.rows.grid import RowGrid
from counterd.conditioning.rows.slips import SlipDetector
from counterd.conditioning.samples import (
    INDEX,
    NO_SAMPLES,
    TIME,
    Samples,
    backdate,
    join,
    times_of,
)
from counterd.conditioning.source import Source
from counterd.conditioning.unwrap import PhaseUnwrapper
from counterd.errors import InputError, printable
from counterd.state import State

_SAME_NOMINAL = Fraction(1, 100)  # No oscillator is further off than this.
_MAX_EARLY_ROWS = 1000


class _Scaling(NamedTuple):
    """Turns a reading into seconds or fractional frequency: scale·reading + step·index + origin."""

    scale: Parts
    step: Parts
    origin: Parts


class RowSource(Source):
    """The source for phase, cycles or frequency, with all inputs read at the same instant."""

    def __init__(
        self,
        description: Description,
        inputs: list[InputName],
        settings: Conditioning,
        notices: list[Notice],
    ) -> None:
        self._sides = len(inputs)
        self._redundancy = settings.redundant if inputs[0] == settings.sides[0] else None
        if self._redundancy is not None:
            inputs = [*inputs, InputName.parse(self._redundancy.input)]
        super().__init__(description, inputs, notices)
        self._settings = settings
        self.grid = RowGrid(description, notices)
        wrap = description.wrap
        self._unwrappers = [] if wrap is None else [PhaseUnwrapper(wrap, notices) for _ in inputs]
        self._slips: SlipDetector | None = None
        self._timed = False
        self._step_s = float(description.step_s)
        self._early = NO_SAMPLES
        self._scalings: list[_Scaling] | None = None
        self.nominal_hz = Fraction(settings.nominal_hz or description.nominal_hz or 0) or None
        if description.quantity not in ("cycles", "frequency"):
            self._scalings = [self._plain_scaling()] * self._sides
        elif description.relative and not (self.nominal_hz or settings.carrier_hz):
            raise InputError("these readings are differences from a carrier: give nominal_hz")

    def state(self) -> State:
        scalings = None
        if self._scalings is not None:
            scalings = [scaling._asdict() for scaling in self._scalings]
        return super().state() | {
            "grid": self.grid.state(),
            "unwrappers": [unwrapper.state() for unwrapper in self._unwrappers],
            "slips": None if self._slips is None else self._slips.state(),
            "timed": self._timed,
            "early": self._early.state(),
            "scalings": scalings,
            "nominal_hz": None if self.nominal_hz is None else str(self.nominal_hz),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.grid.restore(state["grid"])
        for unwrapper, saved in zip(self._unwrappers, state["unwrappers"], strict=True):
            unwrapper.restore(saved)
        if self._redundancy is not None and state["slips"] is not None:
            self._slips = SlipDetector(self._redundancy, self.description, self._notices)
            self._slips.restore(state["slips"])
        self._timed, self._early = state["timed"], Samples.from_state(state["early"])
        if state["scalings"] is not None:
            self._scalings = [
                _Scaling(tuple(each["scale"]), tuple(each["step"]), tuple(each["origin"]))
                for each in state["scalings"]
            ]
        if state["nominal_hz"] is not None:
            self.nominal_hz = Fraction(state["nominal_hz"])

    def add(self, readings: Readings) -> list[Samples]:
        self._timed = readings.time_s is not None
        times = times_of(readings)
        backdate(times, float(self.description.tau0 or self._step_s), self._timed)
        return [self._convert(self.grid.place(self._select(readings), times, self._timed))]

    def flush(self) -> list[Samples]:
        rows = self._convert(self.grid.flush())
        return [rows if self._slips is None else join([rows, self._scale(self._slips.flush())])]

    def finish(self) -> Samples:
        """Make do with fewer first readings than usual."""
        return self._convert(NO_SAMPLES, needed=1)

    def cut(self, steps: int | None) -> None:
        self.grid.cut(steps)

    def reopen(self, opened: Opened) -> None:
        if opened.restarted or not self.description.is_interval:
            self.cut(None)

    def _convert(self, rows: Samples, needed: int = FIRST_RATES) -> Samples:
        if not self._timed:
            rows.times[:, TIME] = rows.places[:, INDEX] * self._step_s
        if self._unwrappers and len(rows):
            for column, unwrapper in enumerate(self._unwrappers):
                one = unwrapper.unwrap(rows.with_values(rows.values[:, column]))
                rows.values[:, column] = one.values
                rows = one.with_values(rows.values)
        if self._scalings is None:
            rows = self._learn_frequencies(rows, needed)
        if self._slips is not None and len(rows):
            rows = self._slips.check(rows)
        return self._scale(rows)

    def _scale(self, rows: Samples) -> Samples:
        if not len(rows) or self._scalings is None:
            return NO_SAMPLES
        sides = [
            linear(rows.values[:, column], scale, rows.places[:, INDEX], step, origin)
            for column, (scale, step, origin) in enumerate(self._scalings)
        ]
        return rows.with_values(sides[0] if len(sides) == 1 else difference(*sides))

    def _learn_frequencies(self, rows: Samples, needed: int) -> Samples:
        """Hold rows back until the first ones have told the frequency of every input."""
        rows, source = join([self._early, rows]), self.description
        dead = [False]
        if len(rows):
            usable = ~np.isnan(rows.values[:, :, 0])
            if source.is_frequency and not source.relative:  # An input with no signal reads zero.
                usable &= rows.values[:, :, 0] != 0
            self._early = rows[np.flatnonzero(usable.all(axis=1))]
            dead = (~usable[-1]).tolist()
        while len(self._early):
            rates = [
                first_rates(self._early.with_values(column), source.is_frequency, source.step_s)
                for column in self._early.values.swapaxes(0, 1)
            ]
            if len(rates[0]) < needed:
                self._early = self._early[-_MAX_EARLY_ROWS:]
                break
            measured_hz = [found[len(found) // 2] for found in rates]
            dead = [hz == 0 or (hz < 0 and self.nominal_hz is None) for hz in measured_hz]
            if source.relative or not any(dead):
                start = self._early.places[0]
                self._early = NO_SAMPLES
                self._use_frequencies(measured_hz)
                return rows[int((rows.places == start).all(axis=1).argmax()) :]
            self._early = self._early[FIRST_RATES:]
        if any(dead) and needed == FIRST_RATES:
            name = printable(".".join(filter(None, self._inputs[dead.index(True)])))
            self._notices.append(Notice("no-signal", f"waiting for a frequency on {name}"))
        return NO_SAMPLES

    def _use_frequencies(self, measured_hz: list[Fraction]) -> None:
        source = self.description
        if self._redundancy is not None:
            first_hz = measured_hz[0], measured_hz[-1]
            self._slips = SlipDetector(self._redundancy, source, self._notices, first_hz)
        if self.nominal_hz is None and not source.relative:
            self.nominal_hz = round_nominal(measured_hz[0])
        self._scalings = []
        for column, found_hz in enumerate(measured_hz[: self._sides]):
            nominal_hz = self.nominal_hz or Fraction(0)
            if not source.relative and found_hz > 0 and _differ(found_hz, nominal_hz):
                if self._inputs[column] == self._settings.sides[0]:
                    text = f"nominal_hz is {float(nominal_hz):g}, but {float(found_hz):g} is read"
                    self._notices.append(Notice("nominal", text))
                else:
                    nominal_hz = round_nominal(found_hz)
            self._scalings.append(self._carrier_scaling(nominal_hz))

    def _carrier_scaling(self, nominal_hz: Fraction) -> _Scaling:
        per_hz = 1 / Fraction(self._settings.carrier_hz or nominal_hz)
        removed = Fraction(0) if self.description.relative else -nominal_hz * per_hz
        if self.description.is_frequency:
            return _Scaling(split(per_hz), split(0), split(removed))
        return _Scaling(split(per_hz), split(removed * self.description.step_s), split(0))

    def _plain_scaling(self) -> _Scaling:
        carrier_hz = self._settings.carrier_hz
        scale = self.nominal_hz / Fraction(carrier_hz) if carrier_hz and self.nominal_hz else 1
        return _Scaling(split(scale), split(0), split(0))


def _differ(found_hz: Fraction, nominal_hz: Fraction) -> bool:
    return abs(found_hz - nominal_hz) > _SAME_NOMINAL * nominal_hz
