"""A difference of two instruments is the same live, rebuilt and exported, and counts its drops."""

from fractions import Fraction

import numpy as np
import pytest

from counterd.analysis import analyze_file
from counterd.conditioning.messages import Description, Readings
from counterd.conditioning.pairing import MAX_UNPAIRED
from tests.support.archive import query
from tests.support.payloads import assert_holds
from tests.support.stores import START_S
from tests.support.timed_lab import TAU0, TimedLab

LOG = Description("phase", Fraction(TAU0), resumes=True)


@pytest.mark.parametrize(("backlog", "dropped"), [(500, 0), (MAX_UNPAIRED + 9000, 9000)])
def test_one_log_is_read_before_the_other_is_described(tmp_path, backlog, dropped):
    lab = TimedLab(tmp_path, {"d": {"input": "i.1", "minus": "j.1"}}, "ij")
    lab.start = super(TimedLab, lab).start  # Nothing is described yet.
    phase = np.random.default_rng(1).normal(0, 1e-11, (2, backlog + 300, 1, 2)) * [1, 0]

    def read(side, first, stop):
        for start in range(first, stop, 3000):
            rows = np.arange(start, min(start + 3000, stop))
            readings = Readings(("1",), phase[side, rows], utc_s=START_S - 2e6 + TAU0 * rows)
            lab._instruments["ij"[side]]._receive([LOG] * (not start) + [readings])
            lab.settle()

    with lab:
        read(0, 0, backlog)
        read(1, 0, backlog + 300)
        read(0, backlog, backlog + 290)
        live, summary = lab.curve("d"), lab.summary("d")
        assert summary["samples"] == backlog + 290 - dropped
        assert summary["counters"].get("unpaired", 0) == 2 * dropped  # And their partners.
        (path := tmp_path / "d.txt").write_text(lab.export("d"))
        np.testing.assert_allclose(np.loadtxt(path), (phase[0] - phase[1])[dropped:-10, 0, 0], 1e-9)
        assert analyze_file(path).curves["oadev"].samples == live["samples"]
        lab.kill()
        query(tmp_path / "store", "DELETE FROM checkpoints")
        lab.start()
        assert_holds(lab.curve("d"), live)
        assert lab.summary("d")["counters"] == summary["counters"]
