"""All that a three-cornered hat has made of the time that its pairs share."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from counterd.analysis.consumer import deliver
from counterd.analysis.curves import Curves
from counterd.analysis.pipeline import Pipeline
from counterd.analysis.shared_time import SharedTime, bare_phase
from counterd.conditioning.messages import Finished, Message
from counterd.conditioning.phase import Phase
from counterd.config.channel import ChannelSettings
from counterd.stability.curves import Curve
from counterd.stability.hat import three_cornered_hat
from counterd.stability.statistics import DEFINITIONS
from counterd.state import State, Upgrades, upgraded

_STATE_VERSION = 1
_UPGRADES: Upgrades = {}


def rejects_outliers(pairs: Iterable[Pipeline]) -> bool:
    return any(pair.settings.outliers.action == "reject" for pair in pairs)


class HatState:
    """A pipeline for each of the pairs AB, AC and BC, which analyses only what all three have."""

    def __init__(self, settings: Sequence[ChannelSettings]) -> None:
        self.pipelines = [Pipeline("", each) for each in settings]
        self._shared = SharedTime(len(settings))
        self._kept = SharedTime(len(settings))
        """Behind the outlier filters: what one pair rejects, all must lack."""

    @classmethod
    def of_pairs(cls, pairs: Sequence[Pipeline]) -> Self:
        """One that goes on from the pairs' own sums, which must cover the same time."""
        hat = cls([pair.settings for pair in pairs])
        for pipeline, pair in zip(hat.pipelines, pairs, strict=True):
            pipeline.restore(pair.state())
            if rejects_outliers(pairs):
                pipeline.flush_filter()
        hat._shared.go_on(is_aligned=len({pair.position for pair in pairs}) == 1)
        hat._kept.go_on(is_aligned=True)
        return hat

    def state(self) -> State:
        return {
            "version": _STATE_VERSION,
            "settings": [each.settings.model_dump(mode="json") for each in self.pipelines],
            "pipelines": [each.state() for each in self.pipelines],
            "shared": self._shared.state(),
            "kept": self._kept.state(),
        }

    @classmethod
    def from_state(cls, state: State, settings: Sequence[ChannelSettings] = ()) -> Self:
        """The hat that `state` described, under its own settings or those given."""
        state = upgraded(state, _STATE_VERSION, _UPGRADES, "hat")
        hat = cls(settings or [ChannelSettings.model_validate(each) for each in state["settings"]])
        for pipeline, saved in zip(hat.pipelines, state["pipelines"], strict=True):
            pipeline.restore(saved)
        hat._shared.restore(state["shared"])
        hat._kept.restore(state["kept"])
        return hat

    @property
    def has_late_curves(self) -> bool:
        return any(curves.late for curves in self._curves)

    def feed(self, instrument: str, message: Message) -> None:
        if rejects := rejects_outliers(self.pipelines):
            for pipeline in self.pipelines:
                pipeline.diverted = []
        for number, pipeline in enumerate(self.pipelines):
            if instrument not in pipeline.settings.instruments:
                continue
            if outputs := pipeline.conditioner.feed(instrument, message):
                is_dated = all(each.conditioner.is_dated for each in self.pipelines)
                tau0 = pipeline.conditioner.tau0 or 0.0
                shared = self._shared.add(number, outputs, tau0, is_dated)
                for each, usable in zip(self.pipelines, shared, strict=True):
                    each.analyse(list(usable))
        if isinstance(message, Finished) and self._has_nothing_left(instrument):
            for pipeline in self.pipelines:
                pipeline.flush_filter()
        if rejects:
            self._share_what_is_kept()

    def _share_what_is_kept(self) -> None:
        for number, pipeline in enumerate(self.pipelines):
            items = (
                bare_phase(item) if isinstance(item, np.ndarray) else item
                for item in pipeline.diverted or ()
                if not isinstance(item, np.ndarray) or len(item)
            )
            shared = self._kept.add(number, items, tau0=0.0, is_dated=False)
            for each, outputs in zip(self.pipelines, shared, strict=True):
                for output in outputs:
                    deliver(output.x if isinstance(output, Phase) else output, each.consumers)

    def curves(self, clocks: Sequence[str]) -> list[Curve]:
        """The three clocks' curves, for each statistic and window that all the pairs have."""
        pairs = self._curves
        found: list[Curve] = []
        if len(pairs) < len(self.pipelines):
            return found
        for statistic, window in set.intersection(*(set(pair.names) for pair in pairs)):
            if DEFINITIONS[statistic].is_peak:
                continue
            ab, ac, bc = (pair.curve(statistic, window) for pair in pairs)
            # A curve that was added late to only some pairs covers another time than the others.
            if len({curve.skipped_samples for curve in (ab, ac, bc)}) == 1:
                found += three_cornered_hat(ab, ac, bc, clocks)
        return found

    @property
    def _curves(self) -> list[Curves]:
        return [curves for each in self.pipelines if (curves := each.consumer(Curves)) is not None]

    def _has_nothing_left(self, instrument: str) -> bool:
        return all(
            self._shared.is_drained(number)
            for number, pipeline in enumerate(self.pipelines)
            if instrument in pipeline.settings.instruments
        )
