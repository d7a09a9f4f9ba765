"""Hindsight for the first labels after a lost count, which live rest on too few readings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from counterd.conditioning.conditioner import Conditioner
from counterd.conditioning.messages import Break
from counterd.conditioning.phase import Output, Phase


def settled(outputs: Iterator[Output], conditioner: Conditioner) -> Iterator[Output]:
    """The conditioner's outputs, with those labels on the grid that the later ones settled on."""
    held: list[Output] = []
    for output in outputs:
        if isinstance(output, Break) and output.steps is None:
            yield from _relabelled(held, conditioner)
        if not (held or (isinstance(output, Phase) and output.unsettled)):
            yield output
            continue
        held.append(output)
        if isinstance(output, Phase) and len(output.unsettled) < len(output):
            yield from _relabelled(held, conditioner)
    yield from _relabelled(held, conditioner)


def _relabelled(held: list[Output], conditioner: Conditioner) -> Iterator[Output]:
    """It empties the list."""
    tau0 = conditioner.tau0 or 0.0
    unsettled = [each for each in held if isinstance(each, Phase) and each.unsettled]
    for output in held:
        if isinstance(output, Phase) and output.unsettled:
            early_s = unsettled[-1].start_s(tau0) + np.array(output.unsettled) * tau0
            yield replace(output, utc_s=np.concatenate([early_s, output.utc_s[len(early_s) :]]))
        else:
            yield output
    held.clear()
