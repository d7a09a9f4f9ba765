"""The difference of two inputs whose readings arrive separately."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.arithmetic import difference, linear
from counterd.conditioning.exact import split
from counterd.conditioning.messages import Notice
from counterd.conditioning.samples import (
    ARRIVAL,
    CLOCK,
    ERA,
    INDEX,
    NO_SAMPLES,
    ORDER,
    OWN_CLOCK,
    SEGMENT,
    SETTING,
    TIME,
    UNDATED,
    Samples,
    join,
    least_delay_s,
)
from counterd.state import State

MAX_UNPAIRED = 1 << 17  # Two minutes at 1 kHz.
_DISORDER_S = 5.0  # How far out of order one instrument may report the edges of two inputs.
_TIMING_S = 6.0  # Longer than a driver holds its first readings back.
_LATENCY_S = 0.02  # The links of two instruments may differ by this much.


class Pairer:
    """Subtracts one stream of samples from another.

    It pairs the nearest in time at the start of a segment, and by index from there on.
    Each decision looks only at the oldest samples of each side, so the pairs do not depend on how
    the two streams were interleaved.
    """

    def __init__(
        self, tau0: Fraction, one_instrument: bool, edges: bool, notices: list[Notice]
    ) -> None:
        self._notices = notices
        self._tau0 = tau0
        self._tau0_s = float(tau0)
        self._one_instrument = one_instrument
        self._edges = edges
        self._sides = [NO_SAMPLES, NO_SAMPLES]
        self._aligned: tuple[int, int] | None = None
        self._shift = 0
        self._origin = (0.0, 0.0)
        self._alignments = 0

    def state(self) -> State:
        return {
            "waiting": [side.state() for side in self._sides],
            "aligned_segments": None if self._aligned is None else list(self._aligned),
            "shift": self._shift,
            "origin_s": list(self._origin),
            "alignments": self._alignments,
        }

    def restore(self, state: State) -> None:
        self._sides = [Samples.from_state(side) for side in state["waiting"]]
        if state["aligned_segments"] is not None:
            self._aligned = tuple(state["aligned_segments"])
        self._shift, self._alignments = state["shift"], state["alignments"]
        self._origin = tuple(state["origin_s"])

    def add(self, side: int, samples: Samples) -> Samples:
        """Take samples of side 0 or 1, and return the differences that they complete."""
        self._sides[side] = join([self._sides[side], samples])
        pairs = []
        while all(len(waiting) for waiting in self._sides):
            first, second = (int(waiting.places[0, SEGMENT]) for waiting in self._sides)
            if self._aligned == (first, second):
                pairs.append(self._match(first, second))
            elif not self._align():
                break
        notices = [] if self._one_instrument else self._notices
        self._sides[side] = keep_newest(self._sides[side], notices)
        return join(pairs)

    def forget_waiting(self) -> None:
        self._count_unpaired(sum(map(len, self._sides)))
        self._sides = [NO_SAMPLES, NO_SAMPLES]

    def restart(self) -> None:
        """A side begins to count anew."""
        self.forget_waiting()
        self._aligned = None

    def _align(self) -> bool:
        """Fix the shift between the indexes, or else drop samples that can have no partner.

        Returns False if neither can be done before more samples come.
        """
        if self._one_instrument and (stale := self._stale_side()) is not None:
            self._drop(stale, np.zeros(1, np.bool_))
            return True
        skew_s = 0.0 if self._one_instrument else self._skew_s()
        if skew_s is None:
            return False
        first, second = self._sides
        apart_s = first.times[0, TIME] + skew_s - second.times[0, TIME]
        if abs(apart_s) > self._tau0_s / 2:
            early = int(apart_s > 0)
            since_s = self._sides[early].times[:, TIME] - self._sides[early].times[0, TIME]
            self._drop(early, since_s < abs(apart_s) - self._tau0_s / 2)
            return True
        self._shift = int(first.places[0, INDEX] - second.places[0, INDEX])
        # With the shift taken out, a difference of timestamps is the interval between them.
        self._origin = split(-self._shift * self._tau0 if self._edges and not skew_s else 0)
        self._aligned = int(first.places[0, SEGMENT]), int(second.places[0, SEGMENT])
        self._alignments += 1
        return True

    def _drop(self, side: int, unwanted: NDArray[np.bool_]) -> None:
        """The oldest sample, and those unwanted right after it in its segment."""
        waiting = self._sides[side]
        segments = waiting.places[: len(unwanted), SEGMENT]
        unwanted = unwanted & (segments == segments[0])
        count = len(unwanted) if unwanted.all() else int(unwanted.argmin())
        self._sides[side] = waiting[max(count, 1) :]
        self._count_unpaired(max(count, 1))

    def _count_unpaired(self, count: int) -> None:
        if count and not self._one_instrument:
            self._notices.append(_unpaired(count))

    def _stale_side(self) -> int | None:
        """One whose oldest edge is too old to have a partner, or is from before a reset."""
        apart = self._sides[0].times[0] - self._sides[1].times[0]
        earlier = int(apart[ORDER] > 0)
        slack_s = _DISORDER_S + 2 * self._tau0_s
        later_by_the_instrument = abs(apart[TIME]) > slack_s and apart[TIME] * apart[ORDER] < 0
        if later_by_the_instrument or abs(apart[ARRIVAL]) > slack_s:
            return earlier
        ours, order = self._sides[earlier], self._sides[1 - earlier].times[0, ORDER]
        newest = int(ours.times[:, ORDER].searchsorted(order)) - 1
        return earlier if ours.places[max(newest, 0), ERA] != ours.places[0, ERA] else None

    def _skew_s(self) -> float | None:
        """What turns the first instrument's time into the second's; zero if they share it."""
        ours, theirs = map(self._host_offset_s, self._sides)
        if ours is None or theirs is None:
            return None
        first, second = (side.times[0] for side in self._sides)
        is_one_boot = first[CLOCK] == second[CLOCK] > OWN_CLOCK
        if not is_one_boot and UNDATED not in (first[CLOCK], second[CLOCK]):  # Then dates count.
            ours += first[SETTING] - second[SETTING]
        return 0.0 if abs(ours - theirs) <= max(self._tau0_s / 2, _LATENCY_S) else ours - theirs

    def _host_offset_s(self, side: Samples) -> float | None:
        """Host time less instrument time, by the least delayed of the next few readings."""
        times = side.times
        if times[0, ARRIVAL] == 0:
            return 0.0
        near = side.places[:, SEGMENT] == side.places[0, SEGMENT]
        near &= times[:, TIME] <= times[0, TIME] + max(_TIMING_S, 2 * self._tau0_s)
        return None if near.all() else least_delay_s(times[near, ARRIVAL], times[near, TIME])

    def _match(self, first_segment: int, second_segment: int) -> Samples:
        first, second = self._sides
        ours = first.places[first.places[:, SEGMENT] == first_segment, INDEX]
        theirs = second.places[second.places[:, SEGMENT] == second_segment, INDEX] + self._shift
        last = min(ours[-1], theirs[-1])
        ours, theirs = ours[ours <= last], theirs[theirs <= last]
        self._sides = [first[len(ours) :], second[len(theirs) :]]
        if not (len(ours) and len(theirs)):
            self._count_unpaired(len(ours) + len(theirs))
            return NO_SAMPLES
        partner = np.minimum(theirs.searchsorted(ours), len(theirs) - 1)
        found = theirs[partner] == ours
        paired = first[: len(ours)][found]
        paired.places[:, SEGMENT] = self._alignments  # The index and its era stay the first side's.
        self._count_unpaired(len(ours) + len(theirs) - 2 * len(paired))
        values = difference(paired.values, second.values[partner[found]])
        return paired.with_values(linear(values, origin=self._origin))


def keep_newest(waiting: Samples, notices: list[Notice], most: int = MAX_UNPAIRED) -> Samples:
    """As many samples as may wait for a partner. The others are counted."""
    if (excess := len(waiting) - most) <= 0:
        return waiting
    notices.append(_unpaired(excess))
    return waiting[excess:]


def _unpaired(count: int) -> Notice:
    return Notice("unpaired", "left out readings for which the other instrument has none", count)
