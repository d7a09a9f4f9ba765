"""Comparing payloads, whose numbers may differ by rounding."""

from tests.support.tolerance import close

OF_THE_MOMENT = {"time", "age_s"}


def assert_holds(ours, theirs, where="", rel=1e-9):
    """Every field of `theirs` is in `ours` with its value, except those that tell the time."""
    if isinstance(theirs, dict):
        for key in theirs.keys() - OF_THE_MOMENT:
            assert_holds(ours[key], theirs[key], f"{where}.{key}", rel)
    elif isinstance(theirs, list):
        assert len(ours) == len(theirs), where
        for index, (one, other) in enumerate(zip(ours, theirs, strict=True)):
            assert_holds(one, other, f"{where}[{index}]", rel)
    elif isinstance(theirs, float):
        assert ours == close(theirs, rel=rel), where
    else:
        assert ours == theirs, where


def as_summed(curve):
    """The fields of a run's curve that the length of a break has no say in."""
    points = [{key: point[key] for key in ("m", "n")} for point in curve["points"]]
    if curve["dead_time_ratio"] == 1:
        points = [
            ours | {"dev": each["dev"]} for ours, each in zip(points, curve["points"], strict=True)
        ]
    return {key: curve[key] for key in ("samples", "missing", "breaks")} | {"points": points}
