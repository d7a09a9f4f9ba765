"""All that a live channel has made of its run so far. A checkpoint holds one of these."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from counterd.analysis.alarms import Alarms
from counterd.analysis.consumer import Consumer
from counterd.analysis.curves import CurveName, Curves
from counterd.analysis.pipeline import Pipeline, place_text
from counterd.analysis.recent_frequency import RecentFrequency
from counterd.analysis.trace import Trace
from counterd.conditioning.dating import ClockStep
from counterd.conditioning.messages import Break, Message, Notice, SamplePlace
from counterd.conditioning.phase import Missing, Output, Phase, break_length
from counterd.config.channel import ChannelSettings
from counterd.state import State, Upgrades, upgraded
from counterd.times import duration_text

CONSUMERS: tuple[type[Consumer], ...] = (Curves, Trace, RecentFrequency)
"""What takes the phase of every live channel."""

SUMS_VERSION = 1
"""Raise it when the same readings would give other sums. Runs are then rebuilt where they can be.

Nothing else about an upgrade causes a rebuild. A run that cannot be rebuilt goes on regardless.
"""


def _with_time_map(state: State) -> State:
    """Version 1 timed only the breaks whose length the instrument proved."""
    latest, pipeline = state["latest"], state["pipeline"]
    conditioning = pipeline["conditioning"] | {"last_utc_s": latest["utc_s"]}
    position = 0
    if curves := pipeline["consumers"].get(Curves.name):
        terms = curves["parts"][0]["analyzer"]["intake"]
        position = terms["terms"]["samples"] + terms["terms"]["missing"] + len(terms["waiting"])
    return state | {
        "pipeline": pipeline | {"conditioning": conditioning, "position": position},
        "latest": latest | {"era": latest["segment"], "segment_step": 0},
        "has_old_timing": True,
    }


_STATE_VERSION = 2
_UPGRADES: Upgrades = {1: _with_time_map}


@dataclass(frozen=True)
class PlacedPhase:
    """Consecutive samples of phase, with their place in the run."""

    phase: Phase
    segment_utc_s: float
    segment: int
    index: int
    """Of the first sample, counted from the start of the segment."""
    era: int
    """Rises at every break whose exact length is unknown."""
    segment_step: int
    """From the start of the era to that of the segment."""


class ChannelState:
    """A live channel's pipeline, its alarms, and where its latest sample lies."""

    def __init__(self, name: str, settings: ChannelSettings) -> None:
        self.pipeline = Pipeline(name, settings, CONSUMERS)
        self.alarms = Alarms(settings.limits)
        self.sums_version = SUMS_VERSION
        self.phase_s: float | None = None
        self.reading_utc_s: float | None = None
        self._segment_utc_s = math.nan
        self._segment = self._index = self._era = self._segment_step = 0
        self.has_old_timing = False
        """Its breaks were timed before their dates were known, so a replay might time more."""

    def state(self) -> State:
        return {
            "version": _STATE_VERSION,
            "sums_version": self.sums_version,
            "settings": self.settings.model_dump(mode="json"),
            "pipeline": self.pipeline.state(),
            "alarms": self.alarms.state(),
            "latest": {
                "phase_s": self.phase_s,
                "utc_s": self.reading_utc_s,
                "segment": self._segment,
                "segment_utc_s": self._segment_utc_s,
                "next_index": self._index,
                "era": self._era,
                "segment_step": self._segment_step,
            },
            "has_old_timing": self.has_old_timing,
        }

    @classmethod
    def from_state(cls, name: str, state: State, settings: ChannelSettings | None = None) -> Self:
        """The channel that `state` described, under its own settings or those given."""
        state = upgraded(state, _STATE_VERSION, _UPGRADES, "channel")
        channel = cls(name, settings or ChannelSettings.model_validate(state["settings"]))
        channel.sums_version = state["sums_version"]
        channel.pipeline.restore(state["pipeline"])
        channel.alarms.restore(state["alarms"])
        latest = state["latest"]
        channel.phase_s, channel.reading_utc_s = latest["phase_s"], latest["utc_s"]
        channel._segment, channel._index = latest["segment"], latest["next_index"]
        channel._segment_utc_s = latest["segment_utc_s"]
        channel._era, channel._segment_step = latest["era"], latest["segment_step"]
        channel.has_old_timing = state["has_old_timing"]
        return channel

    @property
    def settings(self) -> ChannelSettings:
        return self.pipeline.settings

    @property
    def curves(self) -> Curves | None:
        """None before the first phase."""
        return self.pipeline.consumer(Curves)

    @property
    def late_curves(self) -> set[CurveName]:
        """The curves that were added after the run began, and lack its earlier samples."""
        return set() if self.curves is None else self.curves.late

    @property
    def needs_retiming(self) -> bool:
        """Whether its drift is withheld, and a replay might give it."""
        analyzer = self.pipeline.analyzer
        return self.has_old_timing and analyzer is not None and analyzer.untimed_breaks > 0

    @property
    def samples(self) -> int:
        return 0 if self.curves is None else self.curves.analyzer.samples

    def last_reading_s(self, now_s: float) -> float:
        """When a run that ends now had its last reading."""
        return min(self.reading_utc_s or now_s, now_s)

    def conflicts_with(self, settings: ChannelSettings) -> set[str]:
        """The keys under whose new values the sums would not be those that are here."""
        return self.pipeline.conflicts_with(settings)

    def configure(self, settings: ChannelSettings) -> None:
        """Follow settings that the sums have no conflict with."""
        self.pipeline.configure(settings)
        self.alarms = self.alarms.with_limits(settings.limits)

    def feed(self, instrument: str, message: Message) -> list[PlacedPhase | Notice | ClockStep]:
        """Take one message. Returns what is to be reported of it."""
        return self._place(self.pipeline.position, self.pipeline.feed(instrument, message))

    def follow_clock(
        self, settings_s: Mapping[float, float]
    ) -> list[PlacedPhase | Notice | ClockStep]:
        """Take up the latest setting of the boot that the last readings are from."""
        dater = self.pipeline.conditioner.dater
        if dater is None or (setting_s := settings_s.get(dater.clock.number)) is None:
            return []
        if (step := dater.follow(dater.clock._replace(setting_s=setting_s))) is None:
            return []
        return self._place(self.pipeline.position, self.pipeline.analyse([step]))

    def end(self) -> None:
        """End the run: use what was held back, and keep only what its curves are read from."""
        self._place(self.pipeline.position, self.pipeline.finish())
        for consumer in self.pipeline.consumers:
            consumer.end()

    def _place(self, sample: int, outputs: list[Output]) -> list[PlacedPhase | Notice | ClockStep]:
        results: list[PlacedPhase | Notice | ClockStep] = []
        for at, output in enumerate(outputs):
            if isinstance(output, Phase):
                results.append(self._place_phase(output))
                sample += len(output)
            elif isinstance(output, Missing):
                self._index, sample = self._index + output.count, sample + output.count
            elif isinstance(output, Break):
                after = next(each for each in outputs[at : at + 3] if isinstance(each, Phase))
                place = self.pipeline.place(sample, after.utc_s.item(0))
                results.append(self._cut(output, place))
            else:
                results.append(output)
                if isinstance(output, ClockStep):
                    self.has_old_timing |= output.retiming is not None
                    self.reading_utc_s = self.reading_utc_s and self.reading_utc_s + output.step_s
        return results

    def _cut(self, cut: Break, place: SamplePlace) -> Notice:
        if cut.steps is None:
            self._era, self._segment_step = self._era + 1, 0
        else:
            self._segment_step += self._index - 1 + cut.steps
        self._segment, self._index = self._segment + 1, 0
        steps, is_exact = break_length(cut)
        length = "of unknown length"
        if steps is not None:
            lasted = duration_text(steps * (self.pipeline.conditioner.tau0 or 0.0))
            length = f"of {lasted}" if is_exact else f"of about {lasted}"
        text = f"a break in the phase: {cut.reason}; it is {length}, before {place_text(place)}"
        return Notice("break", text, place=place)

    def _place_phase(self, phase: Phase) -> PlacedPhase:
        if self._index == 0:
            self._segment_utc_s = float(phase.utc_s[0])
        self.phase_s, self.reading_utc_s = float(phase.exact[-1, 0]), float(phase.utc_s[-1])
        placed = PlacedPhase(
            phase, self._segment_utc_s, self._segment, self._index, self._era, self._segment_step
        )
        self._index += len(phase.x)
        return placed
