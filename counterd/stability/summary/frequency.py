"""Mean frequency, drift, noise levels and predicted time error of a run.

The Π, Λ, Ω and mixed means and their uncertainties are those of Benkler, Lisdat and Sterr (2015),
worked out for the record's actual holes and breaks from the sums of `means`.

Inside, time is counted in steps of the phase record; results are converted to seconds last.
"""

import math
from collections.abc import Sequence
from operator import mul
from typing import Literal

import numpy as np

from counterd.errors import counted
from counterd.payloads import (
    DriftEstimate,
    Estimates,
    FrequencyEstimate,
    NoiseLevels,
    TimeErrorPrediction,
    WeightedMean,
)
from counterd.stability.noise.fit import (
    NoiseFit,
    Readout,
    Variances,
    fit_noise,
    flicker_log,
    unit_avar,
)
from counterd.stability.noise.level_fit import DRIFT_SQUARED, H0, H1, H2, HM1, HM2
from counterd.stability.noise.model import NYQUIST
from counterd.stability.statistics import Noise, Weighting
from counterd.stability.summary import means
from counterd.stability.summary.means import LAMBDA, OMEGA, PI, FrequencyTracker, Pooled

__all__ = ["FrequencyTracker", "Variances", "summarise"]

_MeanName = Literal["pi", "lambda", "omega", "mixed"]

_TWO_PI_2 = 2 * math.pi**2
_WORTHWHILE = 0.98  # The variance ratio at which a less familiar mean is recommended.
_POOR_FIT = 3.0  # Deviance per point. Power laws give less than 1.
# With octave taus the longest is a quarter of the run or more. This much shorter is worth a note.
_FAR_SHORT_OF_RUN = 16
# The variance of a least-squares slope through frequency over a time T is the first of these times
# h₋₁/T², and the second times 2π²h₋₂/T: see scripts/noise_constants.py.
FLICKER_SLOPE_VARIANCE, WALK_SLOPE_VARIANCE = 9.0, 1.2
_DAY_S = 86_400
_STAMP_JITTER_S = 0.1  # Of the two stamps that an estimated break lies between.
# Samples averaged at each end of a segment, by row; as good as unlimited for Ω and Λ.
_WIDTHS = np.array([math.inf] * PI + [2.0**level for level in range(means.MIXED_LEVELS)])


def summarise(
    tracker: FrequencyTracker,
    tau0: float,
    *,
    avar: Variances | None = None,
    mvar: Variances | None = None,
    hvar: Variances | None = None,
    drift_free_avar: Variances | None = None,
    gate: float | None = None,
    weighting: Weighting = "pi",
    noise: Noise | None = None,
    bandwidth_hz: float | None = None,
    frequency_offset: float = 0.0,
    horizons_s: Sequence[float] = (),
) -> Estimates:
    """The run's summary, ready for JSON. Give every curve there is; MVAR tells the most.

    With `drift_free_avar`, predictions are for a clock whose drift is allowed for.
    """
    pooled = tracker.pooled()
    step_s = gate or tau0
    bandwidth_hz = bandwidth_hz or NYQUIST / step_s
    readout = Readout(
        float(step_s), float(bandwidth_hz * step_s), max(1.0, tau0 / step_s), weighting != "pi"
    )
    curves = (avar, mvar, hvar)
    fit = fit_noise(curves, readout) or _noiseless(curves)
    levels = _clock_levels(fit, readout, noise) if fit else None
    if drift_free_avar is not None:
        avar = drift_free_avar
        if levels:
            levels[DRIFT_SQUARED] = 0.0
    return {
        "frequency": _frequency(pooled, fit, readout, tau0, frequency_offset),
        "drift": None if pooled.untimed_breaks else _drift(pooled, fit, readout, tau0),
        "drift_note": _drift_note(pooled),
        "noise": _noise(levels, step_s, bandwidth_hz) if levels else None,
        "prediction": [_prediction(h, fit, levels, avar, readout) for h in horizons_s],
        "span_s": float(pooled.span * tau0),
    }


def _noiseless(curves: tuple[Variances | None, ...]) -> NoiseFit | None:
    """All levels zero, if there are measured variances and all of them are zero."""
    measured = [(c.m[c.terms > 0], c.variance[c.terms > 0]) for c in curves if c is not None]
    longest = max((float(m[-1]) for m, _ in measured if m.size), default=0.0)
    if not longest or any(variance.any() for _, variance in measured):
        return None
    return NoiseFit(np.zeros(DRIFT_SQUARED + 1), longest, 0.0)


def _clock_levels(fit: NoiseFit, readout: Readout, declared: Noise | None) -> list[float]:
    """The clock's own levels, from those fitted to the readings.

    With dead time, phase noise is fitted as white FM. It is given back where it was declared.
    """
    levels: list[float] = fit.levels.tolist()
    if readout.dead_time_ratio > 1 and declared in ("white-pm", "flicker-pm"):
        level = H2 if declared == "white-pm" else H1
        unit = unit_avar(1.0, readout.bandwidth)
        # Phase noise reads 2/3 as high at m = 1 with dead time as without: Barnes's B2.
        levels[level] += 1.5 * levels[H0] * unit[H0] / unit[level]
        levels[H0] = 0.0
    levels[DRIFT_SQUARED] /= readout.dead_time_ratio**2
    return levels


def _noise(levels: list[float], step_s: float, bandwidth_hz: float) -> NoiseLevels:
    """The levels in SI units: h_α scales as the step to the power α − 1."""
    return {
        "h2": levels[H2] * step_s,
        "h1": levels[H1],
        "h0": levels[H0] / step_s,
        "hm1": levels[HM1] / step_s**2,
        "hm2": levels[HM2] / step_s**3,
        "bandwidth_hz": float(bandwidth_hz),
    }


def _phase_noises(fit: NoiseFit, readout: Readout) -> tuple[float, float, float]:
    """The multipliers of the white PM, flicker PM and white FM sums of `means`."""
    h2, h1, h0 = fit.levels[: H0 + 1].tolist()
    aliased = max(readout.bandwidth, NYQUIST)
    flicker = h1 / _TWO_PI_2
    return (h2 * aliased / _TWO_PI_2 + flicker * flicker_log(1.0, aliased)) / 2, flicker, h0 / 2


def _mean_variances(pooled: Pooled, fit: NoiseFit, readout: Readout) -> list[float]:
    """Each row's variance under the three noises for which a mean frequency has one."""
    white_pm, flicker_pm, white_fm = _phase_noises(fit, readout)
    sums = pooled.means
    variances = sums[:, means.WHITE_PM_GAIN :] @ np.array((white_pm, flicker_pm, white_fm))
    if readout.bandwidth < NYQUIST:  # A filter narrower than an average has done part of its work.
        filtered = 1 - np.minimum(1.0, 2 * readout.bandwidth * _WIDTHS)
        variances -= filtered * sums[:, means.WHITE_PM_GAIN] * fit.levels[H2] / (4 * _TWO_PI_2)
    result: list[float] = (np.maximum(variances, 0.0) / sums[:, means.BASELINE] ** 2).tolist()
    return result


def _frequency(
    pooled: Pooled, fit: NoiseFit | None, readout: Readout, tau0: float, offset: float
) -> FrequencyEstimate | None:
    """The four means, and which of them has the least variance under the fitted noise."""
    if pooled.longest < 2:
        return None
    # From the most familiar to the least.
    rows: dict[_MeanName, int] = {"pi": PI, "omega": OMEGA, "lambda": LAMBDA, "mixed": PI}
    best: _MeanName = "pi"
    variances, floor = None, None
    if fit:
        variances = _mean_variances(pooled, fit, readout)
        rows["mixed"] = variances.index(min(variances[PI:]), PI)
        for name, row in rows.items():
            if variances[row] < _WORTHWHILE * variances[rows[best]]:
                best = name
        floor = _floor(fit, readout, pooled.span, variances[rows[best]])

    def mean(name: _MeanName) -> WeightedMean:
        row = rows[name]
        slope = pooled.means.item(row, means.RISE) / pooled.means.item(row, means.BASELINE)
        uncertainty = None
        if variances and not floor:
            uncertainty = math.sqrt(variances[row]) / readout.step_s
        return {"value": offset + slope / readout.step_s, "uncertainty": uncertainty}

    width = min(2 ** (rows["mixed"] - PI), max(1, pooled.longest // 3))
    return {
        "best": best,
        **mean(best),
        "floor": floor,
        "note": _note(fit, floor, pooled.longest),
        "pi": mean("pi"),
        "omega": mean("omega"),
        "lambda": mean("lambda"),
        "mixed": {**mean("mixed"), "crossover_s": float(width * tau0)},
    }


def _floor(fit: NoiseFit, readout: Readout, span: int, variance: float) -> float | None:
    """The lowest fitted ADEV within the run, if flicker or random-walk FM outweighs `variance`."""
    levels = fit.levels[:DRIFT_SQUARED].tolist()
    unit = unit_avar(float(span), readout.bandwidth)
    if levels[HM1] * unit[HM1] + levels[HM2] * unit[HM2] <= variance:
        return None

    def avar(m: float) -> float:
        return float(sum(map(mul, levels, unit_avar(m, readout.bandwidth))))

    low, high = 1.0, float(span)
    # Bisect on the slope: a sum of power laws has one minimum, so flat that 20% in tau will do.
    while levels[HM2] and high > 1.2 * low:
        middle = math.sqrt(low * high)
        if avar(middle * 1.001) < avar(middle):
            low = middle
        else:
            high = middle
    return math.sqrt(min(avar(low), avar(high))) / readout.step_s


def _note(fit: NoiseFit | None, floor: float | None, longest: int) -> str | None:
    """What a reader should know about the mean frequency's uncertainty."""
    if not fit:
        return "too few samples or taus to estimate an uncertainty"
    if not fit.levels.any():
        return "the readings show no noise; their resolution is not counted in the uncertainty"
    notes = []
    if floor:
        red = "random-walk FM" if fit.levels[HM2] else "flicker FM"
        notes.append(f"the uncertainty is undefined because {red} dominates")
    elif fit.hinted:
        notes.append("the longest taus hint at another noise, so the uncertainty may be too small")
    elif fit.longest_factor * _FAR_SHORT_OF_RUN < longest:
        notes.append("the uncertainty is extrapolated from taus far short of the run")
    if fit.levels[DRIFT_SQUARED]:
        notes.append("the frequency drifts, so the mean holds for the middle of the run")
    if fit.misfit > _POOR_FIT:
        notes.append("power laws fit the curves poorly")
    return "; ".join(notes) or None


def _drift(
    pooled: Pooled, fit: NoiseFit | None, readout: Readout, tau0: float
) -> DriftEstimate | None:
    """The slope of frequency against time, and its uncertainty under all five noises."""
    sums = pooled.drift.tolist()
    time_time = sums[means.TIME_TIME]
    if not time_time > 0:
        return None
    per_s = pooled.curvature / (readout.step_s * tau0)
    spread = None
    if fit:
        white_pm, flicker_pm, white_fm = _phase_noises(fit, readout)
        powers = (1.0, sums[means.MEAN_TIME], sums[means.MEAN_TIME] ** 2)
        variance = white_fm / time_time
        for noise, first in (
            (white_pm, means.DRIFT_WHITE_PM),
            (flicker_pm, means.DRIFT_FLICKER_PM),
        ):
            variance += noise * max(0.0, sum(map(mul, powers, sums[first:]))) / time_time**2
        # The length of an evenly sampled run whose times have the same spread.
        span = math.sqrt(12 * time_time / sums[means.WEIGHT])
        walk = _TWO_PI_2 * fit.levels[HM2] * readout.dead_time_ratio
        flicker = FLICKER_SLOPE_VARIANCE * fit.levels[HM1] / span**2
        variance += flicker + WALK_SLOPE_VARIANCE * walk / span
        # Moving all that follows a break changes the slope by at most 1/2σ of itself, per step.
        timing = math.hypot(0.5, _STAMP_JITTER_S / tau0) * math.sqrt(3) / span
        variance += pooled.estimated_breaks * (timing * pooled.curvature) ** 2
        spread = math.sqrt(variance) / (readout.step_s * tau0)
    return {
        "per_s": per_s,
        "per_day": per_s * _DAY_S,
        "uncertainty_per_s": spread,
        "uncertainty_per_day": None if spread is None else spread * _DAY_S,
        "untimed_breaks": pooled.untimed_breaks,
        "estimated_breaks": pooled.estimated_breaks,
    }


def _drift_note(pooled: Pooled) -> str | None:
    """What a reader should know about the times that the drift rests on."""
    if count := pooled.untimed_breaks:
        return f"withheld, since the length of {counted(count, 'break')} is unknown"
    if count := pooled.estimated_breaks:
        return f"the length of {counted(count, 'break')} is taken from the readings' dates"
    return None


def _prediction(
    horizon_s: float,
    fit: NoiseFit | None,
    levels: list[float] | None,
    avar: Variances | None,
    readout: Readout,
) -> TimeErrorPrediction:
    """τ·ADEV(τ): from the measured curve where it reaches, otherwise from the fitted levels."""
    m = horizon_s / readout.step_s
    error_s = None
    if avar is not None and readout.dead_time_ratio == 1:
        variance = _interpolated(avar, m)
        error_s = None if variance is None else horizon_s * math.sqrt(variance)
    extrapolated = error_s is None and not (fit and 1 <= m <= fit.longest_factor)
    if error_s is None and levels:
        error_s = m * math.sqrt(sum(map(mul, levels, unit_avar(m, readout.bandwidth))))
    return {"horizon_s": float(horizon_s), "time_error_s": error_s, "extrapolated": extrapolated}


def _interpolated(curve: Variances, m: float) -> float | None:
    """The variance at `m` on log-log axes, or None unless measured points enclose it."""
    above = int(curve.m.searchsorted(m * (1 - 1e-9)))
    if above == curve.m.size:
        return None
    below = above if curve.m[above] <= m * (1 + 1e-9) else above - 1
    if below < 0 or not (curve.terms[below] and curve.terms[above]):
        return None
    low, high = curve.m.item(below), curve.m.item(above)
    share = math.log(m / low) / math.log(high / low) if high > low else 0.0
    return float(curve.variance.item(below) ** (1 - share) * curve.variance.item(above) ** share)
