"""Which of a hat's three channels compares which two of its clocks."""

import re
from collections.abc import Mapping
from itertools import combinations, permutations

from counterd.conditioning.options import InputName
from counterd.config.channel import ChannelSettings
from counterd.config.model import HatSettings

_Inputs = tuple[InputName, ...]


def clock_inputs(hat: HatSettings, channels: Mapping[str, ChannelSettings]) -> _Inputs | None:
    """The inputs of the clocks A, B and C; None unless the pairs compare three inputs."""
    pairs = {name: tuple(channels[name].sides) for name in hat.channels}
    inputs = sorted({side for pair in pairs.values() for side in pair}, key=_numbering)
    if len(inputs) != 3 or {*map(frozenset, pairs.values())} != {*map(frozenset, _pairs(inputs))}:
        return None
    orders = list(permutations(inputs))
    named = [order for order in orders if _fits_names(order, hat, pairs)]
    if len(named) == 1:
        return named[0]
    if [*map(set, _pairs(inputs))] == [*map(set, pairs.values())]:
        return tuple(inputs)
    # A against B, A against C and B against C. Pairs that go round in a circle fit no order.
    return next((order for order in orders if {*_pairs(order)} == {*pairs.values()}), tuple(inputs))


def pair_order(hat: HatSettings, channels: Mapping[str, ChannelSettings]) -> list[str]:
    """The channels as AB, AC and BC. Where their inputs do not show it, that is as listed."""
    if (inputs := clock_inputs(hat, channels)) is None:
        return list(hat.channels)
    by_inputs = {frozenset(channels[name].sides): name for name in hat.channels}
    return [by_inputs[frozenset(pair)] for pair in _pairs(inputs)]


def _pairs(inputs: _Inputs | list[InputName]) -> list[_Inputs]:
    return list(combinations(inputs, 2))


def _numbering(name: InputName) -> tuple[str, int, str]:
    return name.instrument, len(name.input or ""), name.input or ""


def _fits_names(order: _Inputs, hat: HatSettings, pairs: Mapping[str, _Inputs]) -> bool:
    """Whether each channel is named after its two clocks, such as `ab` or `rb-maser`."""
    clocks = dict(zip(order, map(_letters, hat.clocks), strict=True))
    return all(
        _letters(name) in (clocks[one] + clocks[other], clocks[other] + clocks[one])
        for name, (one, other) in pairs.items()
    )


def _letters(name: str) -> str:
    return re.sub(r"[-_](vs[-_])?", "", name.lower())
