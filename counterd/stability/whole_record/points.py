"""The payload of a whole-record statistic, with the streaming curves' settings and noise types."""

from bisect import bisect_right
from collections.abc import Mapping
from itertools import compress

import numpy as np

from counterd.payloads import PointPayload, StabilityPayload
from counterd.stability.noise.intervals import add_interval, interval_table
from counterd.stability.noise.whole_record_edf import point_edf
from counterd.stability.points import Snapshot
from counterd.stability.statistics import DEFINITIONS, BatchStatistic
from counterd.stability.streaming.factors import MAX_FACTOR, Factors
from counterd.stability.summary.means import Pooled
from counterd.stability.sums import Floats
from counterd.stability.whole_record.estimators import batch_estimate


def batch_payload(
    snapshot: Snapshot,
    statistic: BatchStatistic,
    phase: Floats,
    breaks: Mapping[int, int | None],
    pooled: Pooled,
) -> StabilityPayload:
    """The message for `statistic` of a record whose streaming sums are in `snapshot`.

    breaks: by the index at which a segment starts, the steps that lead to it.
    """
    options = snapshot.options
    inner = {at: steps for at, steps in breaks.items() if 0 < at < len(phase)}
    if options.remove_drift and statistic == "nsample" and inner:
        # It compares frequencies across breaks, so the drift must hold across them too.
        if None in inner.values():
            return snapshot.wrap(statistic, "", [])
        phase = _without_drift(phase, pooled.curvature, inner)
    elif options.remove_drift:
        phase = _without_drift(phase, snapshot.curvature, {})
    series = Factors(options.factors, MAX_FACTOR)
    factors = compress(series.m, series.requested)
    estimate = batch_estimate(statistic, phase, options.step_s, factors, breaks)
    columns = (column.tolist() for column in (estimate.tau, estimate.m, estimate.dev, estimate.n))
    points: list[PointPayload] = [
        {"tau": tau, "m": m, "dev": dev, "n": n} for tau, m, dev, n in zip(*columns, strict=True)
    ]
    if DEFINITIONS[statistic].edf:
        _add_intervals(snapshot, statistic, points)
    return snapshot.wrap(statistic, "", points)


def _without_drift(phase: Floats, curvature: float, breaks: Mapping[int, int | None]) -> Floats:
    steps = np.ones(len(phase))
    steps[:1] = 0
    steps[list(breaks)] = [each or 1 for each in breaks.values()]
    from_middle: Floats = steps.cumsum() - (steps.sum() + 1) / 2
    return phase - curvature / 2 * from_middle**2


def _add_intervals(snapshot: Snapshot, statistic: str, points: list[PointPayload]) -> None:
    """Add error bars, with the noise type of the streaming tau at or below each point's.

    As in Stable32, a bar is for the statistic itself, not the Allan variance that it resembles.
    """
    taus, options, family = snapshot.taus, snapshot.options, DEFINITIONS[statistic].family
    table = interval_table(options.confidence)
    for point in points:
        # Thêo's taus are 0.75 m, so go by tau.
        steps = max(1, round(point["tau"] / options.step_s))
        k = bisect_right(taus.m, steps) - 1
        [correction] = snapshot.corrections(family, options.remove_drift, [steps])
        as_read = correction.alpha_as_read if correction else taus.alpha[k]
        is_oadev = statistic == "theoh" and steps == point["m"]
        freedom = point_edf("oadev" if is_oadev else statistic, as_read, point["m"], point["n"])
        add_interval(point, table, freedom, taus.alpha[k], taus.source[k], correction)
