"""The consumer that keeps a channel's stability curves and its summary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from counterd import topics
from counterd.analysis.consumer import Consumer, PhaseGrid
from counterd.conditioning.dating import Retiming
from counterd.config.channel import ChannelSettings
from counterd.settings import duration_s
from counterd.stability.analyzer import Analyzer
from counterd.stability.curves import RUN, Curve, Payload
from counterd.stability.statistics import STATISTICS
from counterd.state import State

CurveName = tuple[str, str]
"""A statistic and a window."""

_LATE_LABEL = ", since it was added"


@dataclass
class _Part:
    """An analyzer, and the curves that are read from it."""

    analyzer: Analyzer
    skipped_samples: int
    """The run's samples that came before it did."""
    curves: list[CurveName] = field(default_factory=list)


class Curves(Consumer):
    """All the curves of one run.

    They come from one `Analyzer`, until a statistic or a window is added whose sums that one does
    not keep. A further analyzer then starts for the additions. So the sums already there stay as
    they are, and a late curve has its own true counts, noise types and error bars.
    """

    name = "curves"
    is_essential = True

    def __init__(self, grid: PhaseGrid, settings: ChannelSettings) -> None:
        self._grid = grid
        self._bridge_s = settings.bridge_s
        self._parts: list[_Part] = []
        self._has_ended = False
        self.configure(settings)

    @classmethod
    def start(cls, grid: PhaseGrid, settings: ChannelSettings) -> Self:
        return cls(grid, settings)

    @classmethod
    def topics(cls, channel: str, settings: ChannelSettings) -> set[str]:
        return {topics.stability(channel, *name) for name in _wanted(settings)}

    @property
    def analyzer(self) -> Analyzer:
        """The one that has had the whole run."""
        return self._parts[0].analyzer

    @property
    def names(self) -> list[CurveName]:
        """The curves that it gives."""
        return [name for part in self._parts for name in part.curves]

    @property
    def late(self) -> set[CurveName]:
        """The curves that lack some of the samples that they would have had from the start."""
        return {
            name
            for part in self._parts[1:]
            for name in part.curves
            if self._skipped_samples(part, name[1])
        }

    def add_phase(self, x: NDArray[np.float64]) -> None:
        for part in self._parts:
            part.analyzer.add_phase(x)

    def add_missing(self, count: int) -> None:
        for part in self._parts:
            part.analyzer.add_missing(count)

    def add_break(self, steps: int | None = None, exact: bool = True) -> None:
        for part in self._parts:
            part.analyzer.add_break(steps, exact)

    def retime(self, retiming: Retiming) -> None:
        self.analyzer.retime_break(retiming.old_steps, retiming.steps, retiming.is_latest)

    def set_period(self, seconds: float) -> None:
        for part in self._parts:
            part.analyzer.set_period(seconds)

    def keeps_taus(self, settings: ChannelSettings) -> bool:
        """Whether the sums are there at every tau that these settings ask for."""
        return all(part.analyzer.keeps_taus(settings.taus) for part in self._parts)

    def configure(self, settings: ChannelSettings) -> None:
        lacking = [name for name in _wanted(settings) if name[1] == RUN or not self._has_ended]
        parts: list[_Part] = []
        for part in self._parts:
            curves = [name for name in lacking if part.analyzer.keeps(*name)]
            lacking = [name for name in lacking if name not in curves]
            # A statistic's sums for the run stay even unasked for: it may be asked for again.
            if curves or _keeps_more(part, parts):
                parts.append(replace(part, curves=curves))
        if lacking:
            parts.append(self._start_part(lacking, settings))
        for part in parts:
            part.analyzer.adjust(
                statistics=[name for name in STATISTICS if part.analyzer.keeps(name)],
                taus=settings.taus,
                noise=settings.noise,
                confidence=settings.confidence,
                remove_drift=settings.remove_drift,
                bandwidth_hz=settings.bandwidth_hz,
            )
            if settings.bridge_s != self._bridge_s:
                part.analyzer.adjust(bridge_s=settings.bridge_s)
        self._parts, self._bridge_s = parts, settings.bridge_s

    def curve(self, statistic: str, window: str = RUN) -> Curve:
        """One of the curves that the settings ask for."""
        part = self._part_of((statistic, window))
        return Curve.from_payload(next(self._read(part, [(statistic, window)], ""))[1])

    def history(self, statistic: str, window: str) -> list[tuple[float, Curve]]:
        """A window's past curves, oldest first, each with the seconds since its end."""
        return self._part_of((statistic, window)).analyzer.history(statistic, window)

    def payloads(self, time: str) -> Iterator[tuple[str, Mapping[str, Any]]]:
        for part in self._parts:
            yield from self._read(part, part.curves, time)

    def end(self) -> None:
        self._has_ended = True
        for part in self._parts:
            part.analyzer.end()
            part.curves = [name for name in part.curves if name[1] == RUN]

    def state(self) -> State:
        parts = [
            {"skipped_samples": part.skipped_samples, "analyzer": part.analyzer.state()}
            for part in self._parts
        ]
        return {"parts": parts, "bridge_s": self._bridge_s, "has_ended": self._has_ended}

    def restore(self, state: State) -> None:
        self._parts = [
            _Part(Analyzer.from_state(part["analyzer"]), part["skipped_samples"])
            for part in state["parts"]
        ]
        self._bridge_s, self._has_ended = state["bridge_s"], state["has_ended"]

    def _start_part(self, curves: list[CurveName], settings: ChannelSettings) -> _Part:
        grid = self._grid
        analyzer = Analyzer(
            grid.tau0,
            [statistic for statistic, _ in curves],
            settings.taus,
            gate=grid.gate,
            weighting=grid.weighting,
            bridge_s=settings.bridge_s,
            windows={window: duration_s(window) for _, window in curves if window != RUN},
            frequency_offset=grid.frequency_offset,
            integrated=grid.integrated,
            full_overlap=grid.full_overlap,
            channel=grid.channel,
        )
        if not self._parts:
            return _Part(analyzer, 0, curves)
        if grid.gate is not None:
            analyzer.set_period(self.analyzer.tau0)
        return _Part(analyzer, self.analyzer.samples, curves)

    def _part_of(self, name: CurveName) -> _Part:
        return next(part for part in self._parts if name in part.curves)

    def _read(
        self, part: _Part, curves: list[CurveName], time: str
    ) -> Iterator[tuple[str, Payload]]:
        for statistic, window, payload in part.analyzer.payloads(time, curves):
            if skipped := self._skipped_samples(part, window):
                payload["skipped_samples"] = skipped
                payload["label"] += _LATE_LABEL
            yield topics.stability(self._grid.channel, statistic, window), payload

    def _skipped_samples(self, part: _Part, window: str) -> int:
        """A window that has filled since it was added lacks nothing."""
        if part.skipped_samples and window != RUN:
            covered_s = (part.analyzer.samples + part.analyzer.missing) * self._grid.tau0
            if covered_s >= duration_s(window):
                return 0
        return part.skipped_samples


def _wanted(settings: ChannelSettings) -> list[CurveName]:
    windows = (RUN, *settings.windows)
    return [(statistic, window) for window in windows for statistic in settings.statistics]


def _keeps_more(part: _Part, earlier: list[_Part]) -> bool:
    """Whether it has the run's sums of a statistic that no earlier part has."""
    return any(
        part.analyzer.keeps(name) and not any(other.analyzer.keeps(name) for other in earlier)
        for name in STATISTICS
    )
