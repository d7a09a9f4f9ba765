"""Cutting the phase of several channels down to the time that all of them have."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.dating import NO_CLOCK, StampingClock
from counterd.conditioning.messages import Break
from counterd.conditioning.phase import (
    EstimatedBreak,
    Missing,
    Output,
    Phase,
    break_between,
    break_length,
)
from counterd.conditioning.samples import OWN_CLOCK
from counterd.state import State

MAX_WAITING = 1 << 20  # Samples of one channel: twelve days at 1 Hz, or 17 minutes at 1 kHz.
_SAME_TIME_STEPS = 0.75  # Of three grids, some three samples always lie within two thirds.
_REMEMBERED_BOOTS = 32
_UNSHARED = "the pairs share no phase here"

_Item = Phase | Missing | Break


class SharedTime:
    """Gives each channel a sample only where all have one, and a break where any has.

    After a break it finds the first samples of the same time, and from there it counts. It looks
    only at the oldest of each channel, so the result does not depend on how they were interleaved.
    """

    def __init__(self, channels: int) -> None:
        self._waiting: list[deque[_Item]] = [deque() for _ in range(channels)]
        self._counts = [0] * channels
        self._is_aligned = False
        self._cut: Break | None = None
        """The break to give before the next samples."""
        self._last: Phase | None = None
        """The last sample given."""
        self._boots = [OWN_CLOCK] * channels
        """Of each channel's newest samples."""
        self._past_boots: deque[float] = deque(maxlen=_REMEMBERED_BOOTS)

    def go_on(self, is_aligned: bool) -> None:
        """Begin in the midst of a segment; unless all stand at the same sample, with a break."""
        self._is_aligned, self._cut = is_aligned, None if is_aligned else Break(_UNSHARED)
        self._last = bare_phase(np.zeros(1))

    def state(self) -> State:
        return {
            "waiting": [[_saved(item) for item in _compact(each)] for each in self._waiting],
            "is_aligned": self._is_aligned,
            "cut": None if self._cut is None else _saved(self._cut),
            "last": None if self._last is None else _saved(self._last),
            "boots": list(self._boots),
            "past_boots": list(self._past_boots),
        }

    def restore(self, state: State) -> None:
        for channel, items in enumerate(state["waiting"]):
            for item in items:
                self._queue(channel, _restored(item))
        self._is_aligned, self._boots = state["is_aligned"], state["boots"]
        self._cut = None if state["cut"] is None else _restored_break(state["cut"])
        self._last = None if state["last"] is None else _restored_phase(state["last"])
        self._past_boots.extend(state["past_boots"])

    def is_drained(self, channel: int) -> bool:
        return not self._waiting[channel]

    def add(
        self, channel: int, outputs: Iterable[Output], tau0: float, is_dated: bool
    ) -> list[list[_Item]]:
        """Take what one channel's conditioner has made. Returns what each channel may now use.

        Unless all the channels are dated, they are taken to begin at the same time.
        """
        for output in outputs:
            if isinstance(output, Phase) and output.clock.number != self._boots[channel]:
                self._past_boots.append(self._boots[channel])
                self._boots[channel] = output.clock.number
            if isinstance(output, Phase | Missing | Break):
                self._queue(channel, output)
        shared: list[list[_Item]] = [[] for _ in self._waiting]
        while all(self._waiting):
            heads = [waiting[0] for waiting in self._waiting]
            if any(isinstance(head, Break) for head in heads):
                self._take_breaks(heads, is_dated)
            elif self._is_aligned:
                self._pass_on(heads, shared)
            else:
                self._align(heads, tau0, is_dated, shared)
        while self._counts[channel] > MAX_WAITING:
            self._is_aligned = False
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
        self._is_aligned = False

    def _align(
        self, heads: list[_Item], tau0: float, is_dated: bool, shared: list[list[_Item]]
    ) -> None:
        """Drop some samples that are too early, or else begin to count."""
        phases = [head for head in heads if isinstance(head, Phase)]
        for channel, head in enumerate(heads if is_dated else ()):
            count = len(head) if isinstance(head, Missing) else 0
            if isinstance(head, Phase):
                count = self._too_early(head, phases, tau0)
            if count:
                self._take(channel, count)
                self._cut = self._cut and Break(_UNSHARED)
                return
        cut, self._cut, self._is_aligned = self._cut, None, True
        if cut is not None and self._last is not None:
            if cut.reason == _UNSHARED and is_dated:
                first_s = phases[0].utc_s.item(0)
                cut = break_between(_UNSHARED, _first_s(self._last, phases[0]), first_s, tau0)
            for outputs in shared:
                outputs.append(cut)

    def _too_early(self, head: Phase, heads: list[Phase], tau0: float) -> int:
        """How many of these samples lie before the oldest of another channel."""
        is_past = [
            each.clock.number > OWN_CLOCK and each.clock.number in self._past_boots
            for each in (head, *heads)
        ]
        if any(is_past) and not all(is_past):  # A new boot's clock may be far behind.
            return len(head) if is_past[0] else 0
        latest_s = max(_first_s(each, head) for each in heads)
        return int(np.append(head.utc_s <= latest_s - _SAME_TIME_STEPS * tau0, False).argmin())

    def _pass_on(self, heads: list[_Item], shared: list[list[_Item]]) -> None:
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
        self._last = phases[0][-1:]


def bare_phase(
    x: NDArray[np.float64],
    utc_s: NDArray[np.float64] | None = None,
    clock: StampingClock = NO_CLOCK,
) -> Phase:
    """Without the exact phase, which nothing behind this stage uses."""
    return Phase(
        x, np.empty((len(x), 0)), np.full(len(x), np.nan) if utc_s is None else utc_s, clock
    )


def _first_s(phase: Phase, other: Phase) -> float:
    """The label of its first sample, had the clock been set as it was for the other."""
    return phase.utc_s.item(0) + other.clock.step_from_s(phase.clock)


def _compact(items: Iterable[_Item]) -> list[_Item]:
    """With neighbouring phase joined, since each array costs a saved state much."""
    groups: list[list[Phase] | Missing | Break] = []
    for item in items:
        if not isinstance(item, Phase):
            groups.append(item)
        elif groups and isinstance(groups[-1], list) and groups[-1][0].clock == item.clock:
            groups[-1].append(item)
        else:
            groups.append([item])
    return [_joined(group) if isinstance(group, list) else group for group in groups]


def _joined(phases: list[Phase]) -> Phase:
    x, utc_s = (np.concatenate([getattr(each, name) for each in phases]) for name in ("x", "utc_s"))
    return bare_phase(x, utc_s, phases[0].clock)


def _saved(item: _Item) -> State:
    if isinstance(item, Phase):
        return {"phase_s": item.x, "utc_s": item.utc_s, "clock": list(item.clock)}
    if isinstance(item, Missing):
        return {"missing": item.count}
    steps, is_exact = break_length(item)
    return {"break": item.reason, "steps": steps, "is_exact": is_exact}


def _restored(saved: State) -> _Item:
    if "phase_s" in saved:
        return _restored_phase(saved)
    return Missing(saved["missing"]) if "missing" in saved else _restored_break(saved)


def _restored_phase(saved: State) -> Phase:
    return bare_phase(saved["phase_s"], saved["utc_s"], StampingClock(*saved["clock"]))


def _restored_break(saved: State) -> Break:
    if saved["is_exact"]:
        return Break(saved["break"], saved["steps"])
    return EstimatedBreak(saved["break"], estimated_steps=saved["steps"])
