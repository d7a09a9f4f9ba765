"""Hindsight for the first labels after a lost count, which live rest on too few readings."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from counterd.conditioning.conditioner import Conditioner
from counterd.conditioning.dating import SETTLING_S
from counterd.conditioning.messages import Break
from counterd.conditioning.phase import Missing, Output, Phase
from counterd.conditioning.samples import least_delay_s


def settled(outputs: Iterator[Output], conditioner: Conditioner) -> Iterator[Output]:
    """The conditioner's outputs, with those labels on the grid that the later ones settled on."""
    held: list[tuple[int, Output]] = []
    position: int | None = None if conditioner.has_phase else 0
    tau0, rows = 0.0, 0
    for output in outputs:
        if isinstance(output, Break) and output.steps is None:
            yield from _relabelled(held, tau0, rows)
            held, position = [], 0
        description = conditioner.description
        if position is None or description is None or description.tau0 is None:
            yield output
            continue
        tau0 = float(description.tau0)
        # Summed frequency begins with an origin, which is no reading.
        rows = math.ceil(SETTLING_S / tau0) + 1 + description.is_frequency
        held.append((position, output))
        if isinstance(output, Phase | Missing):
            position += len(output)
        elif isinstance(output, Break) and output.steps:
            position += output.steps - 1
        if position >= rows:
            yield from _relabelled(held, tau0, rows)
            held, position = [], None
    yield from _relabelled(held, tau0, rows)


def _relabelled(held: list[tuple[int, Output]], tau0: float, rows: int) -> Iterator[Output]:
    """Each output is held with its steps since the count began."""
    phases = {at: output for at, output in held if isinstance(output, Phase)}
    grids_s = {
        at: np.arange(at, min(at + len(each), rows), dtype=np.float64) * tau0
        for at, each in phases.items()
    }
    starts_s = [least_delay_s(phases[at].utc_s[: len(each)], each) for at, each in grids_s.items()]
    for at, output in held:
        if isinstance(output, Phase):
            early_s = min(starts_s) + grids_s[at]
            yield replace(output, utc_s=np.concatenate([early_s, output.utc_s[len(early_s) :]]))
        else:
            yield output
