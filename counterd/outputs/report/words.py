"""Wording that the table and the plot share."""

from counterd.errors import counted
from counterd.stability.curves import Curve
from counterd.times import duration_text

NOISE_NAMES = {
    2: "white PM",
    1: "flicker PM",
    0: "white FM",
    -1: "flicker FM",
    -2: "random-walk FM",
}


def overview(curve: Curve) -> str:
    """How much went into a curve."""
    span = duration_text((curve.samples + curve.missing) * curve.period)
    parts = [
        f"{counted(curve.samples, 'sample')} at {curve.period:.10g} s ({span})",
        f"{curve.missing:,} missing",
        counted(curve.breaks, "break"),
    ]
    if curve.gate is not None:
        parts.append(f"gate {curve.gate:.10g} s")
    return ", ".join(parts)
