"""One channel from messages to its consumers of phase. The daemon and `analyze` both run this."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from counterd.analysis.consumer import Consumer, PhaseGrid, deliver
from counterd.analysis.curves import Curves
from counterd.conditioning.conditioner import Conditioner
from counterd.conditioning.dating import ClockStep
from counterd.conditioning.messages import Break, Finished, Message, Notice, SamplePlace
from counterd.conditioning.phase import Missing, Output, Phase
from counterd.config.channel import ChannelSettings
from counterd.stability.analyzer import Analyzer
from counterd.stability.outliers.filter import Cut, Finding, Item, OutlierFilter
from counterd.state import MALFORMED, State, StateError, upgraded
from counterd.times import iso_utc

Kind = TypeVar("Kind", bound=Consumer)

_REJECTED_STEP = Break("a step was rejected", steps=0)
_LATEST_S = 2e11  # A later date has no four-digit year.


class Pipeline:
    """Conditions a channel's messages into phase, finds its outliers, and feeds its consumers.

    The consumers start with the first phase, since only then is its grid known.
    `full_overlap` says that the record ends, so that long taus need not be thinned.
    """

    def __init__(
        self,
        name: str,
        settings: ChannelSettings,
        consumers: Sequence[type[Consumer]] = (Curves,),
        full_overlap: bool = False,
    ) -> None:
        self.name = name
        self.settings = settings
        self.conditioner = Conditioner(settings)
        self.grid: PhaseGrid | None = None
        self.consumers: list[Consumer] = []
        self.diverted: list[NDArray[np.float64] | Missing | Break] | None = None
        """If it is a list, what leaves the outlier filter goes there and not to the consumers."""
        self._kinds = consumers
        self._full_overlap = full_overlap
        self._filter: OutlierFilter | None = None
        self._notices: Counter[str] = Counter()
        self.position = 0
        """The samples so far, missing ones included."""
        self._dated_from, self._dates_s = 0, np.empty(0)  # Of the latest phase.

    def consumer(self, kind: type[Kind]) -> Kind | None:
        """The consumer of this kind; None before the first phase."""
        return next((each for each in self.consumers if isinstance(each, kind)), None)

    @property
    def analyzer(self) -> Analyzer | None:
        """The analyzer that has had the whole run; None before the first phase."""
        curves = self.consumer(Curves)
        return None if curves is None else curves.analyzer

    @property
    def notice_counts(self) -> dict[str, int]:
        """What conditioning and outlier detection have found, by kind."""
        found = {} if self._filter is None else self._filter.counts
        return {**self._notices, **{kind: count for kind, count in found.items() if count}}

    def feed(self, instrument: str, message: Message) -> list[Output]:
        """Take one message. Returns the phase as it was before any rejection, and the notices."""
        outputs = self.analyse(self.conditioner.feed(instrument, message))
        if isinstance(message, Finished):
            outputs += self.flush_filter()
        return outputs

    def finish(self) -> list[Output]:
        """Pass on what was held back for readings that will not come. Returns as `feed` does."""
        return self.analyse(self.conditioner.finish()) + self.flush_filter()

    def conflicts_with(self, settings: ChannelSettings) -> set[str]:
        """The keys under whose new values the sums would not be those that are here."""
        keys, curves = settings.keys_that_change_sums(self.settings), self.consumer(Curves)
        if curves is None or curves.keeps_taus(settings):
            keys.discard("taus")
        return keys

    def configure(self, settings: ChannelSettings) -> None:
        """Follow settings under which the consumers would have had the same phase."""
        for consumer in self.consumers:
            consumer.configure(settings)
        earlier, self.settings = self.settings, settings
        if self.grid is not None and settings.outliers != earlier.outliers:
            self._start_filter(self.grid, None if self._filter is None else self._filter.state())

    def state(self) -> State:
        return {
            "conditioning": self.conditioner.state(),
            "notices": dict(self._notices),
            "position": self.position,
            "outliers": None if self._filter is None else self._filter.state(),
            "consumers": {
                consumer.name: {"version": consumer.version} | consumer.state()
                for consumer in self.consumers
            },
        }

    def restore(self, state: State) -> None:
        """Take up a state, in a pipeline that has had no message."""
        self.conditioner.restore(state["conditioning"])
        self._notices.update(state["notices"])
        if state["consumers"]:
            self.grid = grid = self._find_grid()
            self.consumers = [
                self._restored(kind, grid, state["consumers"]) for kind in self._kinds
            ]
            for consumer in self.consumers:
                consumer.configure(self.settings)
            self.position = state["position"]
            self._start_filter(grid, state["outliers"])

    def _restored(self, kind: type[Consumer], grid: PhaseGrid, states: State) -> Consumer:
        consumer = kind.start(grid, self.settings)
        try:
            consumer.restore(upgraded(states[kind.name], kind.version, kind.upgrades, kind.name))
        except (StateError, *MALFORMED):
            if kind.is_essential:
                raise
            return kind.start(grid, self.settings)
        return consumer

    def _find_grid(self) -> PhaseGrid:
        conditioner = self.conditioner
        source, tau0 = conditioner.description, conditioner.first_tau0
        if source is None or tau0 is None:
            raise StateError("it has phase, but no description of the readings")
        return PhaseGrid(
            channel=self.name,
            tau0=tau0,
            gate=float(source.step_s) if source.has_dead_time else None,
            weighting=conditioner.weighting,
            frequency_offset=conditioner.frequency_offset,
            integrated=source.is_frequency or source.integrated,
            full_overlap=self._full_overlap,
        )

    def _start(self) -> None:
        grid = self._find_grid()
        self.consumers = [kind.start(grid, self.settings) for kind in self._kinds]
        self.grid = grid
        self._start_filter(grid, None)

    def _start_filter(self, grid: PhaseGrid, state: State | None) -> None:
        outliers = self.settings.outliers
        if outliers.action == "off":
            self._filter = None
            return
        self._filter = OutlierFilter(grid.step_s, outliers.threshold, outliers.action == "reject")
        if state is None:
            self._filter.add_missing(self.position)  # Findings count samples from the start.
        else:
            self._filter.restore(state)
            self.position = self._filter.position

    def analyse(self, outputs: list[Output]) -> list[Output]:
        """Take what the conditioner has made. Returns as `feed` does."""
        findings: list[Notice] = []
        for at, output in enumerate(outputs):
            if isinstance(output, Notice):
                self._notices[output.kind] += output.count
                if output.kind == "gap":
                    outputs[at] = replace(output, place=self._first_missing(outputs[at + 1]))
            elif isinstance(output, ClockStep):
                self._follow(output)
            else:
                if self.grid is None:
                    self._start()
                findings += self._distribute(output)
        if self.grid is not None and self.grid.gate is not None and self.conditioner.tau0:
            for consumer in self.consumers:
                consumer.set_period(self.conditioner.tau0)
        return [*outputs, *findings]

    def flush_filter(self) -> list[Output]:
        """Judge the samples that wait for later ones. Returns the findings."""
        return [] if self._filter is None else list(self._pass_on(self._filter.finish()))

    def place(self, sample: int, utc_s: float | None = None) -> SamplePlace:
        """Unless its time is given, the sample must be of the latest phase's segment."""
        tau0 = self.conditioner.tau0 or 0.0
        if utc_s is None and len(self._dates_s):
            row = min(max(sample - self._dated_from, 0), len(self._dates_s) - 1)
            utc_s = self._dates_s.item(row) + (sample - self._dated_from - row) * tau0
        is_dated = self.conditioner.is_dated and utc_s is not None and 0 <= utc_s < _LATEST_S
        return SamplePlace(sample, utc_s if is_dated else None, sample * tau0)

    def _first_missing(self, hole: Output) -> SamplePlace:
        if not isinstance(hole, Phase):
            return self.place(self.position)
        row = int(np.isnan(hole.x).argmax())
        return self.place(self.position + row, hole.utc_s.item(row))

    def _follow(self, step: ClockStep) -> None:
        self._dates_s = self._dates_s + step.step_s
        if step.retiming is not None:
            for consumer in self.consumers:
                consumer.retime(step.retiming)

    def _distribute(self, output: Phase | Missing | Break) -> list[Notice]:
        """Give one output to the consumers, through the outlier filter where they want that."""
        if isinstance(output, Phase):
            self._dated_from, self._dates_s = self.position, output.utc_s
        if not isinstance(output, Break):
            self.position += len(output)
        item = output.x if isinstance(output, Phase) else output
        if self._filter is None:
            self._deliver(item, self.consumers)
            return []
        deliver(item, (each for each in self.consumers if each.sees_outliers))
        if isinstance(item, Missing):
            return self._pass_on([*self._filter.add_missing(item.count), item])
        if isinstance(item, Break):
            return self._pass_on([*self._filter.add_break(), item])
        return self._pass_on(self._filter.add(item))

    def _pass_on(self, items: Iterable[Item | Missing | Break]) -> list[Notice]:
        """Give what left the filter to the consumers behind it. Returns its findings."""
        behind_filter = [each for each in self.consumers if not each.sees_outliers]
        notices = []
        for item in items:
            if isinstance(item, Finding):
                notices.append(_notice(item, self.place(item.sample)))
            elif isinstance(item, Cut):
                self._deliver(_REJECTED_STEP, behind_filter)
            else:
                self._deliver(item, behind_filter)
        return notices

    def _deliver(self, item: NDArray[np.float64] | Missing | Break, to: list[Consumer]) -> None:
        if self.diverted is None:
            deliver(item, to)
        else:
            self.diverted.append(item)


def place_text(place: SamplePlace) -> str:
    """Such as `sample 12 (2026-03-01T00:02:00.000Z)`, or without dates `sample 12 (120 s)`."""
    time = f"{place.elapsed_s:.10g} s" if place.utc_s is None else iso_utc(place.utc_s)
    return f"sample {place.sample} ({time})"


def _notice(finding: Finding, place: SamplePlace) -> Notice:
    unit = "" if finding.kind == "frequency-step" else " s"
    fate = "rejected" if finding.rejected else "kept"
    text = f"{finding.kind} of {finding.size:.3g}{unit} at {place_text(place)}, {fate}"
    return Notice(finding.kind, text, place=place)
