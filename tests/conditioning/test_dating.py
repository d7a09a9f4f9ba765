"""Labels follow UTC whatever the instrument's timescale and the host's clock do."""

from dataclasses import replace
from fractions import Fraction as F

import numpy as np
import pytest

from counterd.conditioning.conditioner import Conditioner
from counterd.conditioning.dating import ClockStep, Retiming
from counterd.conditioning.messages import Break, Description, Opened, Readings
from counterd.conditioning.options import Conditioning
from counterd.conditioning.phase import Phase, break_length
from counterd.times import DAY_S

START_S = 1_800_000_000.0
UPTIME_S = 1000.0


def stamped(true_s, setting_s=START_S, boot="one", delay_s=0.0):
    """Readings taken at these seconds of a boot, by a host whose clock says `setting_s` at 0."""
    arrival_s = UPTIME_S + np.asarray(true_s, float) + delay_s
    values = np.zeros((len(arrival_s), 1, 2))
    return Readings(("A",), values, None, arrival_s - UPTIME_S + setting_s, arrival_s, boot)


def outputs_of(messages, block=10**9):
    conditioner, outputs = Conditioner(Conditioning(input="i")), []
    for message in messages:
        parts = [message]
        if isinstance(message, Readings):
            parts = [message.rows(at, at + block) for at in range(0, len(message), block)]
        outputs += [output for part in parts for output in conditioner.feed("i", part)]
    return outputs + conditioner.finish()


def labels_s(outputs):
    return np.concatenate([each.utc_s for each in outputs if isinstance(each, Phase)]) - START_S


def lengths(outputs):
    return [break_length(each) for each in outputs if isinstance(each, Break)]


@pytest.mark.parametrize(("tau0", "rate"), [(F(10), 1e-4), (F(1), -5e-5), (F(1, 100), 1e-4)])
def test_a_drifting_timescale_does_not_pull_the_labels_away(tau0, rate):
    true_s = np.arange(800_000) * float(tau0) * (1 + rate)  # At 10 s, three months and 800 s.
    delay_s = np.random.default_rng(1).exponential(0.005, len(true_s))
    found_s = labels_s(outputs_of([Description("phase", tau0), stamped(true_s, delay_s=delay_s)]))
    assert np.abs(found_s - true_s).max() < 0.06
    steps = np.diff(found_s[2000:]) / float(tau0)
    assert np.abs(steps - 1).max() < 0.26 and np.mean(np.abs(steps - 1) < 1e-4) > 0.85


def test_labels_do_not_depend_on_how_the_readings_are_portioned():
    true_s = np.arange(3000) * 1.0003
    delay_s = np.random.default_rng(1).exponential(0.05, 3000)
    later = stamped(true_s[1000:], START_S + 7200, delay_s=delay_s[1000:])
    messages = [Description("phase", F(1)), stamped(true_s[:1000], delay_s=delay_s[:1000]), later]
    whole = labels_s(outputs_of(messages))
    for block in (1, 7):
        np.testing.assert_array_equal(labels_s(outputs_of(messages, block)), whole)


def test_a_backlog_after_a_stall_moves_no_label():
    true_s = np.arange(2000.0)
    arrival_s = np.where((true_s > 500) & (true_s < 1400), 1400 + true_s * 1e-4, true_s)
    arrival_s[1400:] += 0.15
    found_s = labels_s(outputs_of([Description("phase", F(1)), stamped(arrival_s)]))
    assert np.abs(found_s - true_s).max() < 0.16


def test_what_the_timescale_drifted_during_a_long_hole_is_taken_up_at_once():
    steps = np.r_[:300, 400_000:400_300].astype(float)
    readings = replace(stamped(steps * (1 - 5e-5)), time_s=steps)
    found_s = labels_s(outputs_of([Description("phase", F(1)), readings]))
    assert np.abs(found_s - steps * (1 - 5e-5)).max() < 0.05


def test_a_leap_second_is_followed_within_a_minute_and_labels_keep_rising():
    messages = [stamped(np.arange(300)), stamped(np.arange(300, 600), START_S - 1)]
    found_s = labels_s(outputs_of([Description("phase", F(1)), *messages]))
    assert np.diff(found_s).min() > 0.7
    np.testing.assert_allclose(found_s[340:], np.arange(340, 600) - 1, atol=1e-6)


@pytest.mark.parametrize("step_s", [-START_S, -5 * 3600, 400 * DAY_S])
def test_a_step_of_the_clock_during_a_break_leaves_its_length(step_s):
    before, after = stamped(np.arange(9) * 10, START_S + step_s), stamped(580 + np.arange(9) * 10)
    outputs = outputs_of([Description("phase", F(10)), before, Opened(restarted=True), after])
    assert lengths(outputs) == [(50, False)]
    assert [each.step_s for each in outputs if isinstance(each, ClockStep)] == [-step_s]


def test_readings_that_came_together_do_not_lengthen_the_break_before_them():
    after = replace(stamped([105] * 6 + [106, 107]))
    outputs = outputs_of([Description("phase", F(1)), stamped(np.arange(11)), Break(""), after])
    assert lengths(outputs) == [(90, False)]


def test_a_frequency_s_break_is_as_long_as_the_readings_that_it_lost():
    messages = [stamped(np.arange(10) * 2), Break(""), stamped(np.arange(30, 40) * 2)]
    assert lengths(outputs_of([Description("fractional", F(2)), *messages])) == [(20, False)]
    # With dead time, the period is the one that was measured.
    assert lengths(outputs_of([Description("fractional", None, F(1)), *messages])) == [(20, False)]


@pytest.mark.parametrize(("stale_s", "first"), [(START_S + 40, 31), (0.0, None)])
def test_a_break_across_a_boot_is_retimed_when_the_clock_is_set(stale_s, first):
    outputs = outputs_of(
        [
            Description("phase", F(1)),
            stamped(np.arange(10)),
            Opened(restarted=True),
            stamped(np.arange(5), stale_s, "two"),
            stamped(np.arange(5, 9), START_S + 5009, "two"),
        ]
    )
    assert lengths(outputs)[0][0] == first
    (step,) = (each for each in outputs if isinstance(each, ClockStep))
    assert step.retiming == Retiming(first, 5000, is_latest=True)
    assert labels_s(outputs)[-1] == 5017


def test_a_recording_without_dates_has_breaks_of_unknown_length():
    def undated(read_at_s):
        return replace(stamped([read_at_s] * 9), arrival_s=np.zeros(9), boot="")

    outputs = outputs_of([Description("phase", F(1)), undated(0), Break(""), undated(500)])
    assert lengths(outputs) == [(None, True)]
