"""Cutting the phase of several channels down to the time that all of them have."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from counterd.conditioning.dating import ClockStep
from counterd.conditioning.messages import Break
from counterd.conditioning.phase import (
    EstimatedBreak,
    Missing,
    Output,
    Phase,
    break_between,
    break_length,
)
from counterd.state import State

MAX_WAITING = 1 << 20  # Samples of one channel: twelve days at 1 Hz, or 17 minutes at 1 kHz.
_SAME_TIME_STEPS = 0.75  # Of three grids, some three samples always lie within two thirds.
_UNSHARED = "the pairs share no phase here"

_Item = Phase | Missing | Break


class SharedTime:
    """Gives each channel a sample only where all have one, and a break where any has.

    After a break it finds the first samples of the same time, and from there it counts. It looks
    only at the oldest of each channel, so the result does not depend on how they were interleaved.
    """

    def __init__(self, channels: int, goes_on: bool = False) -> None:
        """`goes_on` says that the channels are in the midst of a segment."""
        self._waiting: list[deque[_Item]] = [deque() for _ in range(channels)]
        self._counts = [0] * channels
        self._is_aligned, self._goes_on = False, goes_on
        self._cut: Break | None = None
        """The break to give before the next samples."""
        self._last_s: float | None = math.nan if goes_on else None
        """The time of the last samples given; None before the first."""

    def state(self) -> State:
        return {
            "waiting": [[_saved(item) for item in _compact(each)] for each in self._waiting],
            "is_aligned": self._is_aligned,
            "goes_on": self._goes_on,
            "cut": None if self._cut is None else _saved(self._cut),
            "last_s": self._last_s,
        }

    def restore(self, state: State) -> None:
        for channel, items in enumerate(state["waiting"]):
            for item in items:
                self._queue(channel, _restored(item))
        self._is_aligned, self._goes_on = state["is_aligned"], state["goes_on"]
        self._cut = None if state["cut"] is None else _restored_break(state["cut"])
        self._last_s = state["last_s"]

    def is_drained(self, channel: int) -> bool:
        return not self._waiting[channel]

    def add(
        self, channel: int, outputs: Iterable[Output], tau0: float, is_dated: bool
    ) -> list[list[Output]]:
        """Take what one channel's conditioner has made. Returns what each channel may now use.

        Unless all the channels are dated, they are taken to begin at the same time.
        """
        for output in outputs:
            if isinstance(output, ClockStep):
                self._redate(channel, output.step_s)
            elif isinstance(output, Phase | Missing | Break):
                self._queue(channel, output)
        shared: list[list[Output]] = [[] for _ in self._waiting]
        while all(self._waiting):
            heads = [waiting[0] for waiting in self._waiting]
            if any(isinstance(head, Break) for head in heads):
                self._take_breaks(heads, is_dated)
            elif self._is_aligned:
                self._pass_on(heads, shared)
            else:
                self._align(heads, tau0, is_dated, shared)
        while self._counts[channel] > MAX_WAITING:
            self._is_aligned = self._goes_on = False
            self._cut = Break(_UNSHARED)
            self._take(channel, self._counts[channel] - MAX_WAITING)
        return shared

    def _queue(self, channel: int, item: _Item) -> None:
        self._waiting[channel].append(item)
        self._counts[channel] += len(item) if isinstance(item, Phase) else 0

    def _take(self, channel: int, count: int) -> _Item:
        """At most this many samples of the oldest item."""
        item = self._waiting[channel].popleft()
        if isinstance(item, Phase):
            if count < len(item):
                self._waiting[channel].appendleft(item[count:])
                item = item[:count]
            self._counts[channel] -= len(item)
        elif isinstance(item, Missing) and count < item.count:
            self._waiting[channel].appendleft(Missing(item.count - count))
            item = Missing(count)
        return item

    def _redate(self, channel: int, step_s: float) -> None:
        self._waiting[channel] = deque(
            replace(item, utc_s=item.utc_s + step_s) if isinstance(item, Phase) else item
            for item in self._waiting[channel]
        )
        if channel == 0 and self._last_s is not None:
            self._last_s += step_s

    def _take_breaks(self, heads: list[_Item], is_dated: bool) -> None:
        """A break that all have alike keeps its length."""
        is_alike = self._cut is None and all(
            isinstance(head, Break) and head == heads[0] for head in heads
        )
        for channel, head in enumerate(heads):
            if isinstance(head, Break):
                self._take(channel, 0)
                self._cut = head if is_alike else Break(_UNSHARED)
                if not (is_dated or is_alike) and (head.steps or 0) > 1:
                    self._waiting[channel].appendleft(Missing((head.steps or 0) - 1))
        self._is_aligned = self._goes_on = False

    def _align(
        self, heads: list[_Item], tau0: float, is_dated: bool, shared: list[list[Output]]
    ) -> None:
        """Drop some samples that are too early, or else begin to count."""
        phases = [head for head in heads if isinstance(head, Phase)]
        latest_s = max((phase.utc_s.item(0) for phase in phases), default=math.nan)
        for channel, head in enumerate(heads if is_dated else ()):
            if isinstance(head, Phase):
                is_early = head.utc_s <= latest_s - _SAME_TIME_STEPS * tau0
                count = len(head) if is_early.all() else int(is_early.argmin())
            else:
                count = len(head) if isinstance(head, Missing) else 0
            if count:
                self._take(channel, count)
                if self._goes_on:
                    shared[channel].append(Missing(count))
                elif self._cut is not None:
                    self._cut = Break(_UNSHARED)
                return
        cut, self._cut, self._is_aligned, self._goes_on = self._cut, None, True, False
        if cut is not None and self._last_s is not None:
            if cut.reason == _UNSHARED and is_dated:
                cut = break_between(_UNSHARED, self._last_s, phases[0].utc_s.item(0), tau0)
            for outputs in shared:
                outputs.append(cut)

    def _pass_on(self, heads: list[_Item], shared: list[list[Output]]) -> None:
        count = min(len(head) for head in heads if not isinstance(head, Break))
        taken = [self._take(channel, count) for channel in range(len(heads))]
        phases = [item for item in taken if isinstance(item, Phase)]
        if len(phases) < len(taken):
            for outputs in shared:
                outputs.append(Missing(count))
            return
        is_missing = np.isnan(sum(phase.x for phase in phases))
        for outputs, phase in zip(shared, phases, strict=True):
            outputs.append(replace(phase, x=np.where(is_missing, np.nan, phase.x)))
        self._last_s = phases[0].utc_s.item(-1)


def _compact(items: Iterable[_Item]) -> list[_Item]:
    """With neighbouring phase joined, since each array costs a saved state much."""
    groups: list[list[Phase] | Missing | Break] = []
    for item in items:
        if not isinstance(item, Phase):
            groups.append(item)
        elif groups and isinstance(groups[-1], list):
            groups[-1].append(item)
        else:
            groups.append([item])
    return [_joined(group) if isinstance(group, list) else group for group in groups]


def _joined(phases: list[Phase]) -> Phase:
    x, utc_s = (np.concatenate([getattr(each, name) for each in phases]) for name in ("x", "utc_s"))
    return Phase(x, np.empty((len(x), 0)), utc_s)


def _saved(item: _Item) -> State:
    if isinstance(item, Phase):
        return {"phase_s": item.x, "utc_s": item.utc_s}
    if isinstance(item, Missing):
        return {"missing": item.count}
    steps, is_exact = break_length(item)
    return {"break": item.reason, "steps": steps, "is_exact": is_exact}


def _restored(saved: State) -> _Item:
    if "phase_s" in saved:  # Nothing behind this stage uses the exact phase.
        return Phase(saved["phase_s"], np.empty((len(saved["phase_s"]), 0)), saved["utc_s"])
    return Missing(saved["missing"]) if "missing" in saved else _restored_break(saved)


def _restored_break(saved: State) -> Break:
    if saved["is_exact"]:
        return Break(saved["break"], saved["steps"])
    return EstimatedBreak(saved["break"], estimated_steps=saved["steps"])
