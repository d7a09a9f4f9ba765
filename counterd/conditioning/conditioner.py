"""Messages from one or two instruments in, the phase of one channel out."""

import math
from dataclasses import replace
from fractions import Fraction

from counterd.conditioning.dating import Dater
from counterd.conditioning.edges.source import EdgeSource
from counterd.conditioning.messages import (
    Break,
    Description,
    Finished,
    Message,
    Notice,
    Opened,
    Readings,
)
from counterd.conditioning.options import Conditioning
from counterd.conditioning.pairing import Pairer, keep_newest
from counterd.conditioning.phase import Output, PhaseMaker
from counterd.conditioning.rows.source import RowSource
from counterd.conditioning.samples import NO_SAMPLES, Samples, join
from counterd.conditioning.source import Source
from counterd.errors import InputError
from counterd.stability.statistics import Weighting
from counterd.state import State, Upgrades, upgraded


def _with_time_map(state: State) -> State:
    """Version 1 dated nothing. Its channel adds `last_utc_s`, which times the next break."""
    if (phase := state["phase"]) is not None:
        phase = phase | {"dating": {"last_stamp_s": state.get("last_utc_s") or math.nan}}
        if state["pairing"] is not None and phase["last_place"] is not None:
            phase["last_place"] = phase["last_place"] | {"era": -1}  # It counted alignments.
    return state | {"phase": phase, "unpaired": NO_SAMPLES.state()}


_STATE_VERSION = 2
_UPGRADES: Upgrades = {1: _with_time_map}


class Conditioner:
    """Turns the messages of a channel's instruments into its phase.

    A `Source` for each instrument puts its readings on the grid, a `Pairer` subtracts two streams
    that arrive separately, and the `PhaseMaker` gives phase, holes and breaks. The result depends
    on the messages alone, so replaying the archive repeats it.
    """

    def __init__(self, settings: Conditioning) -> None:
        self._settings = settings
        self._instruments = settings.instruments
        self._notices: list[Notice] = []
        self._sources: dict[str, Source] = {}
        self._pairer: Pairer | None = None
        self._maker: PhaseMaker | None = None
        self._unpaired = NO_SAMPLES
        """From the first of two instruments, until the other is described."""

    def state(self) -> State:
        """All that has come of the messages. The settings are not part of it."""
        return {
            "version": _STATE_VERSION,
            "sources": {
                name: {"description": source.description.to_json()} | source.state()
                for name, source in self._sources.items()
            },
            "pairing": None if self._pairer is None else self._pairer.state(),
            "phase": None if self._maker is None else self._maker.state(),
            "unpaired": self._unpaired.state(),
        }

    def restore(self, state: State) -> None:
        """Take up a state, in a conditioner that has had no message."""
        state = upgraded(state, _STATE_VERSION, _UPGRADES, "conditioning")
        for name, saved in state["sources"].items():
            self._describe(name, Description.from_json(saved["description"]))
            self._sources[name].restore(saved)
        if self._pairer is not None:
            self._pairer.restore(state["pairing"])
        if self._maker is not None:
            self._maker.restore(state["phase"])
        self._unpaired = Samples.from_state(state["unpaired"])

    @property
    def description(self) -> Description | None:
        """What the readings of the main input are."""
        source = self._sources.get(self._instruments[0])
        return None if source is None else source.description

    @property
    def weighting(self) -> Weighting:
        """How the readings were averaged. A difference of two kinds is neither of them."""
        found = {source.description.weighting for source in self._sources.values()}
        return "enhanced" if len(found) > 1 else next(iter(found), "pi")

    @property
    def nominal_hz(self) -> Fraction | None:
        source = self._sources.get(self._instruments[0])
        return source.nominal_hz if isinstance(source, RowSource) else None

    @property
    def frequency_offset(self) -> float:
        """The fractional frequency that is left out of Phase.x."""
        if self._maker is None or self._maker.frequency_offset is None:
            return 0.0
        return self._maker.frequency_offset

    @property
    def dater(self) -> Dater | None:
        return None if self._maker is None else self._maker.dater

    @property
    def is_dated(self) -> bool:
        """Whether the labels of the latest phase say when it was measured."""
        return self._maker is not None and self._maker.dater.is_dated

    @property
    def tau0(self) -> float | None:
        """Seconds between readings: as declared, or as measured so far."""
        return self._period_s(first=False)

    @property
    def first_tau0(self) -> float | None:
        """Seconds between readings, as known when the first phase came out."""
        return self._period_s(first=True)

    def feed(self, instrument: str, message: Message) -> list[Output]:
        """Take one message, and return the phase, holes, breaks and notices that it settles."""
        if isinstance(message, Description):
            return self._describe(instrument, message)
        source = self._sources.get(instrument)
        if source is None:
            return []
        if isinstance(message, Readings):
            return self._emit(instrument, source.add(message)) if len(message) else []
        if isinstance(message, Finished):
            return self._finish(instrument)
        if isinstance(message, Break):
            outputs = self._emit(instrument, source.flush())
            source.cut(message.steps)
            if self._pairer is not None and len(self._instruments) == 1:
                self._pairer.forget_waiting()
            return outputs
        if isinstance(message, Opened) and not source.description.resumes:
            outputs = self._emit(instrument, source.flush())
            source.reopen(message)
            if message.restarted and self._pairer is not None:
                self._pairer.forget_waiting()
            elif message.restarted:
                self._unpaired = keep_newest(self._unpaired, self._notices, 0)
            return outputs + self._take_notices()
        return []

    def finish(self) -> list[Output]:
        """What was held back for a later reading that will not come."""
        return [output for instrument in self._sources for output in self._finish(instrument)]

    def _finish(self, instrument: str) -> list[Output]:
        source = self._sources[instrument]
        outputs = self._emit(instrument, source.flush())
        if isinstance(source, RowSource):
            outputs += self._emit(instrument, [join([source.finish(), *source.flush()])])
        if self._maker is None:
            return outputs
        self._tell_period(self._maker)
        return outputs + self._maker.flush()

    def _tell_period(self, maker: PhaseMaker) -> None:
        description = self._sources[self._instruments[0]].description
        maker.dater.is_measured = description.tau0 is None
        maker.dater.period_s = self.first_tau0 or float(description.step_s)

    def _take_notices(self) -> list[Output]:
        notices: list[Output] = list(self._notices)
        self._notices.clear()
        return notices

    def _period_s(self, first: bool) -> float | None:
        source = self._sources.get(self._instruments[0])
        if isinstance(source, RowSource) and (meter := source.grid.meter) is not None:
            return meter.first_s if first and meter.first_s else meter.mean_s
        return None if source is None else float(source.description.tau0 or 0)

    def _describe(self, instrument: str, description: Description) -> list[Output]:
        old = self._sources.get(instrument)
        outputs: list[Output] = []
        if old is not None:
            if old.description == description:
                return outputs
            if description.gate and replace(old.description, tau0=description.tau0) == description:
                old.description = description  # A better figure for the dead time.
                return outputs
            if isinstance(old, EdgeSource) and old.start_wrapping(description):
                return outputs
            if not description.continues(old.description):
                raise InputError("the kind of reading or tau0 changes partway through")
            outputs = self._emit(instrument, old.flush())
            if self._pairer is not None:
                self._pairer.restart()
            if self._maker is None:
                self._unpaired = keep_newest(self._unpaired, self._notices, 0)
            else:
                self._tell_period(self._maker)
                outputs += self._maker.restart()
        self._sources[instrument] = self._make_source(instrument, description)
        if self._maker is None and len(self._sources) == len(self._instruments):
            self._start()
            if self._pairer is not None and len(self._unpaired):
                self._pairer.add(1 - self._instruments.index(instrument), self._unpaired)
                self._unpaired = NO_SAMPLES
        return outputs + self._take_notices()

    def _make_source(self, instrument: str, description: Description) -> Source:
        settings = self._settings
        if description.has_dead_time:
            if not (description.is_frequency or description.integrated):
                raise InputError("a gate applies to frequency readings; phase has no dead time")
            if description.tau0 is not None and description.step_s > description.tau0:
                raise InputError("the gate is longer than tau0, the time between readings")
        in_hertz = description.quantity in ("cycles", "frequency")
        if settings.redundant is not None and not in_hertz:
            raise InputError("redundant needs readings in hertz or cycles")
        is_edge = description.is_edges
        if settings.carrier_hz and not in_hertz and (is_edge or not settings.nominal_hz):
            raise InputError(
                "carrier_hz needs readings in hertz or cycles, or phase and nominal_hz"
            )
        inputs = [side for side in settings.sides if side.instrument == instrument]
        kind = EdgeSource if is_edge else RowSource
        return kind(description, inputs, settings, self._notices)

    def _start(self) -> None:
        sources = [self._sources[name] for name in self._instruments]
        first, last = sources[0].description, sources[-1].description
        if len(sources) > 1:
            if (first.is_frequency, first.step_s) != (last.is_frequency, last.step_s):
                raise InputError("minus needs two phases, or two frequencies, at the same tau0")
            if first.has_dead_time or last.has_dead_time:
                raise InputError("minus cannot pair two instruments' readings with dead time")
            in_hertz = {first.quantity, last.quantity} & {"cycles", "frequency"}
            if in_hertz and self._settings.nominal_hz is None:
                raise InputError(
                    "minus between two instruments in hertz or cycles needs nominal_hz"
                )
        edges = all(isinstance(source, EdgeSource) for source in sources)
        if len(sources) > 1 or (edges and self._settings.minus):
            self._pairer = Pairer(first.step_s, len(sources) == 1, edges, self._notices)
        self._maker = PhaseMaker(first.is_frequency, first.step_s)

    def _emit(self, instrument: str, streams: list[Samples]) -> list[Output]:
        samples = streams[0]
        if self._pairer is not None:
            numbered = enumerate(streams, self._instruments.index(instrument))
            samples = join([self._pairer.add(side, stream) for side, stream in numbered])
        elif self._maker is None:
            self._unpaired = keep_newest(join([self._unpaired, samples]), self._notices)
        outputs = self._take_notices()
        if self._maker is not None and len(samples):
            self._tell_period(self._maker)
            flip = self._settings.invert
            outputs += self._maker.add(samples.with_values(-samples.values) if flip else samples)
        return outputs
