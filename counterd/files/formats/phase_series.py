"""What the writers of formats are given: a channel's phase, stretch by stretch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from counterd.conditioning.arithmetic import difference
from counterd.conditioning.exact import ExactArray, to_decimal
from counterd.conditioning.messages import Break, Description
from counterd.stability.statistics import Weighting

# Phase from edges is a difference of large timestamps. Beyond this place it is rounding dust.
_LAST_PLACE_OF_EDGES = Decimal("1e-20")
_LARGEST_ROUNDED = 1e7  # With 20 decimals, a larger number could outgrow Decimal's 28 digits.
_SMALLEST_WITHOUT_EXPONENT = 1e-3


@dataclass(frozen=True)
class Stretch:
    """Consecutive samples of phase, with what lies between them and the stretch before."""

    cut: Break | None
    """The break before it, if there is one. The first stretch has one."""
    missing: int
    """Samples that are missing before it."""
    exact: ExactArray
    """The phase in seconds; NaN for a missing sample."""
    utc_s: NDArray[np.float64]


class PhaseSeries(Protocol):
    """One channel's phase, and what a header can say about it. There is at least one stretch."""

    channel: str
    run: int
    """The first run, if there are several."""
    start_utc_s: float
    is_unverified: bool
    """The host's clock was not synchronised."""
    description: Description
    """Of the readings from which the phase was made."""
    weighting: Weighting
    nominal_hz: Fraction | Decimal | None
    """What the fractional frequency is a fraction of, where that is known."""

    @property
    def tau0(self) -> float:
        """Seconds between samples. If that is measured, it improves as stretches are read."""

    def __iter__(self) -> Iterator[Stretch]:
        """The stretches, once only."""


def with_frequencies(series: PhaseSeries) -> Iterator[tuple[Stretch, NDArray[np.float64]]]:
    """Each stretch with the fractional frequency over the step that ends at each sample, or NaN."""
    step_s = float(series.description.step_s)
    previous = no_phase = np.full((1, 2), np.nan)
    for stretch in series:
        if stretch.cut is not None or stretch.missing:
            previous = no_phase
        before = np.concatenate([previous, stretch.exact[:-1]])
        yield stretch, difference(stretch.exact, before)[:, 0] / step_s
        previous = stretch.exact[-1:]


def phase_texts(series: PhaseSeries, stretch: Stretch) -> Iterator[str]:
    """A stretch's samples with every true digit; empty for a missing one."""
    last_place = _LAST_PLACE_OF_EDGES if series.description.is_edges else None
    return exact_texts(stretch.exact, last_place)


def exact_texts(values: ExactArray, last_place: Decimal | None = None) -> Iterator[str]:
    """Numbers with every digit, down to `last_place` if it is given; empty for NaN."""
    for high, low in values.tolist():
        if math.isnan(high):
            yield ""
            continue
        number = to_decimal(high, low)
        if last_place is not None and abs(high) < _LARGEST_ROUNDED:
            number = number.quantize(last_place).normalize()
        needs_exponent = 0 < abs(high) < _SMALLEST_WITHOUT_EXPONENT
        yield format(number, "e" if needs_exponent else "f")
