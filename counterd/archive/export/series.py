"""The archive's phase as the `PhaseSeries` that writers take."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Self

from counterd.archive.runs import Run
from counterd.conditioning.conditioner import Conditioner
from counterd.conditioning.messages import Description
from counterd.conditioning.options import Conditioning
from counterd.errors import InputError
from counterd.files.formats.phase_series import Stretch


@dataclass(frozen=True)
class ReplayedRun:
    """A run whose readings are going through conditioning again."""

    run: Run
    settings: Conditioning
    conditioner: Conditioner

    @property
    def description(self) -> Description:
        description = self.conditioner.description
        assert description is not None  # No phase is made before the readings are described.
        return description

    @property
    def tau0(self) -> float:
        """As declared, or as measured so far."""
        return self.conditioner.tau0 or 0.0


@dataclass(frozen=True)
class ArchivedStretch(Stretch):
    """A stretch of phase, with the run that it is from."""

    origin: ReplayedRun


class ArchivedSeries:
    """A `PhaseSeries` from the archive. It ends with an error at a run that does not fit it."""

    def __init__(self, first: ArchivedStretch, rest: Iterator[ArchivedStretch]) -> None:
        origin = first.origin
        self.channel = origin.run.channel
        self.run = origin.run.number
        self.start_utc_s = float(first.utc_s[0])
        self.is_unverified = False
        self.description = origin.description
        self.weighting = origin.conditioner.weighting
        self.nominal_hz = origin.settings.carrier_hz or origin.conditioner.nominal_hz
        self._stretches = chain([first], rest)
        self._first_run = self._current_run = origin

    @classmethod
    def of(cls, stretches: Iterator[ArchivedStretch]) -> Self | None:
        """The series of these stretches, or None if there are none."""
        first = next(stretches, None)
        return None if first is None else cls(first, stretches)

    @property
    def tau0(self) -> float:
        return self._current_run.tau0

    def __iter__(self) -> Iterator[Stretch]:
        first = self._first_run
        for stretch in self._stretches:
            this = self._current_run = stretch.origin
            if this.run is not first.run and (
                this.settings.sides != first.settings.sides or this.description != first.description
            ):
                raise InputError(
                    f"runs {first.run.number} and {this.run.number} differ in input or tau0, "
                    "so the export ends here; choose one with --run"
                )
            yield stretch
