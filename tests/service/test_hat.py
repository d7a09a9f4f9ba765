"""A hat uses only the time that its pairs share, in whatever order they are listed."""

from itertools import permutations

import pytest

from counterd.conditioning.messages import Opened
from counterd.config.channel import ChannelSettings
from counterd.config.hat_order import pair_order
from counterd.config.model import HatSettings
from tests.support.archive import query
from tests.support.payloads import assert_holds
from tests.support.system import wait_for
from tests.support.timed_lab import NOISES, TimedLab

HATS = {"trio": {"channels": ["ab", "ac", "bc"], "clocks": ["A", "B", "C"]}}


def pairs(ab="k", ac="k", bc="k"):
    sides = {"ab": (ab, 1, 2), "ac": (ac, 1, 3), "bc": (bc, 2, 3)}
    return {
        name: {"input": f"{instrument}.{one}", "minus": f"{instrument}.{other}"}
        for name, (instrument, one, other) in sides.items()
    }


def assert_true_clocks(lab, samples):
    """Each variance is within three times the scatter that the noisier clocks leave in it."""
    a, b, c = (noise**2 for noise in NOISES)
    for clock, variance in zip("ABC", (a, b, c), strict=True):
        curve = lab.curve(clock)
        scatter = ((2 * variance**2 + a * b + a * c + b * c) / (samples / 1.5)) ** 0.5
        assert curve["samples"] == samples
        assert abs(curve["points"][0]["variance"] - variance) < 3 * scatter, clock


def assert_survives_a_restart_and_a_rebuild(lab):
    live = {clock: lab.curve(clock) for clock in "ABC"}
    lab.restart()
    assert "hat" not in lab.kinds()
    assert_holds({clock: lab.curve(clock) for clock in "ABC"}, live)
    lab.kill()
    query(lab.folder / "store", "DELETE FROM checkpoints")
    lab.start()
    assert_holds({clock: lab.curve(clock) for clock in "ABC"}, live)


@pytest.mark.parametrize("has_archive", [True, False])
def test_a_new_run_of_one_pair_leaves_out_what_only_the_others_have(tmp_path, has_archive):
    lab = TimedLab(tmp_path, pairs(), hats=HATS)
    if not has_archive:
        del lab.config["storage"]
    with lab:
        lab.measure(500, spike_s=1e-7)
        lab.engine.new_run("ab", "a test")
        lab.settle()
        lab.measure(900)
        assert_true_clocks(lab, 900)
        if has_archive:
            assert_survives_a_restart_and_a_rebuild(lab)


def test_an_outage_of_one_instrument_is_left_out_of_all_three_pairs(tmp_path):
    with TimedLab(tmp_path, pairs("i", "j", "k"), "ijk", hats=HATS) as lab:
        lab.measure(40, only="jk")
        lab.measure(400)
        lab.measure(200, only="jk", spike_s=1e-7)
        assert_true_clocks(lab, 400)
        lab.send("i", Opened())
        lab.measure(500)
        assert_true_clocks(lab, 900)
        assert lab.curve("C")["breaks"] == 1
        lab.measure(30, only="ik")
        assert_survives_a_restart_and_a_rebuild(lab)


def test_a_reload_that_adds_the_last_pair_or_a_statistic(tmp_path):
    channels = pairs()
    with TimedLab(tmp_path, {name: channels[name] for name in ("ab", "bc")}) as lab:
        lab.measure(300, spike_s=1e-7)
        lab.config |= {"channels": channels, "hats": HATS}
        lab.reload()
        lab.measure(600)
        assert_true_clocks(lab, 600)
        for channel in channels.values():
            channel["statistics"] = ["oadev", "pdev"]
        lab.reload()
        assert_true_clocks(lab, 600)
        assert lab.curve("C", "pdev")["samples"] == 600


def test_its_curves_outlast_retention_and_an_edit(tmp_path):
    with TimedLab(
        tmp_path, pairs("i", "j", "k"), "ijk", storage={"max_age": 100}, hats=HATS
    ) as lab:
        lab.measure(20, only="i")
        lab.measure(600)
        last = lab.archive.last_record

        def is_deleted():
            lab.clock.advance(50)
            lab.step()
            return lab.archive.deleted_record >= last

        wait_for(is_deleted)
        lab.kill()
        for channel in lab.config["channels"].values():
            channel["confidence"] = 0.95
        lab.start()
        assert_true_clocks(lab, 600)
        assert lab.curve("A")["confidence"] == 0.95


def test_pairs_that_go_round_in_a_circle_give_each_clock_its_own_curve(tmp_path):
    channels = pairs() | {"ac": {"input": "k.3", "minus": "k.1"}}
    hats = {"trio": HATS["trio"] | {"channels": ["ab", "bc", "ac"]}}
    with TimedLab(tmp_path, channels, hats=hats) as lab:
        lab.measure(600)
        assert_true_clocks(lab, 600)
        assert "A is k.1, B is k.2, C is k.3" in lab.said("hat")


def order(listed, sides):
    channels = {
        name: ChannelSettings(
            **dict(zip(("input", "minus"), (f"k.{n}" for n in each), strict=False))
        )
        for name, each in sides.items()
    }
    return "".join(pair_order(HatSettings(channels=listed, clocks=("A", "B", "C")), channels))


@pytest.mark.parametrize("listed", list(permutations("xyz")))
def test_the_inputs_decide_in_any_order(listed):
    assert order(listed, {"x": "12", "y": "13", "z": "23"}) == "xyz"
    assert order(listed, {"x": "12", "y": "31", "z": "23"}) == "xyz"
    assert order(listed, {"x": "1", "y": "2", "z": "12"}) == "".join(listed)  # They do not show it.


def test_the_released_order_holds_whatever_the_signs_and_the_numbering():
    assert order(tuple("xyz"), {"x": "21", "y": "31", "z": "32"}) == "xyz"
    assert order(tuple("xyz"), {"x": "31", "y": "32", "z": "12"}) == "xyz"
    named = {"a-b": "13", "a-c": "23", "b-c": "12"}
    assert order(tuple(named), named) == "a-ba-cb-c"


@pytest.mark.parametrize("step_s", [-1000, 15, 1000])
def test_a_step_of_the_clock_during_an_outage_does_not_part_the_pairs(tmp_path, step_s):
    with TimedLab(tmp_path, pairs("i", "j", "k"), "ijk", behind_s=step_s, hats=HATS) as lab:
        lab.measure(100)
        lab.send("i", Opened())
        lab.measure(200, only="jk")
        lab.set_clock()
        lab.measure(300, spike_s=1e-8)
        a, b = (lab.curve(clock)["points"][0]["variance"] for clock in "AB")
        assert lab.curve("A")["samples"] == 400 and abs(b) < 0.01 * a  # The spike is A's alone.
        assert_survives_a_restart_and_a_rebuild(lab)


def test_samples_left_over_from_before_a_boot_do_not_hold_it_up(tmp_path):
    with TimedLab(tmp_path, pairs("i", "j", "k"), "ijk", hats=HATS) as lab:
        lab.measure(100)
        lab.measure(1, only="jk")
        lab.reboot(600, behind_s=86_400)
        lab.measure(500)
        assert_true_clocks(lab, 600)


def test_what_one_pair_rejects_is_left_out_of_all(tmp_path):
    channels = pairs()
    channels["ab"]["outliers"] = "reject"
    with TimedLab(tmp_path, channels, hats=HATS) as lab:
        lab.measure(900, spike_s=1e-8)
        assert_true_clocks(lab, 899)
        assert_survives_a_restart_and_a_rebuild(lab)
