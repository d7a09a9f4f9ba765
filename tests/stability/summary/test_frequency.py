"""The summary, through the Analyzer, against direct sums and simulations with a known truth."""

import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from counterd.stability import Analyzer
from counterd.stability.summary.frequency import FrequencyTracker, Variances, summarise
from tests.support import mean_trials
from tests.support.noise import gated_readings, power_law_phase
from tests.support.tolerance import close

TAU0 = 10.0
NAMES = {2: "h2", 1: "h1", 0: "h0", -1: "hm1", -2: "hm2"}


def noise(levels, count, seed=1):
    rng = np.random.default_rng(seed)
    return sum(power_law_phase(alpha, count, TAU0, h, rng) for alpha, h in levels.items())


def summary(x, horizons=(), **options):
    analyzer = Analyzer(TAU0, **options)
    analyzer.add_phase(x)
    result = analyzer.summary(horizons)
    assert json.loads(json.dumps(result, allow_nan=False)) == result
    return result


def same(value, rel=1e-9):
    return close(value, rel=rel)


@pytest.mark.parametrize(("count", "best"), [(1000, "mixed"), (65_536, "pi")])
def test_means_match_their_definitions(count, best):
    x = noise({2: 1e-18, 0: 1e-24}, count)
    means = summary(x, frequency_offset=1e-14)["frequency"]
    half, k = count // 2, round(means["mixed"]["crossover_s"] / TAU0)
    slopes = {
        "pi": (x[-1] - x[0]) / (count - 1),
        "lambda": (x[half:].mean() - x[:half].mean()) / half,
        "omega": np.polyfit(np.arange(count), x, 1)[0],
        "mixed": (x[-k:].mean() - x[:k].mean()) / (count - k),
    }
    for name, slope in slopes.items():
        assert means[name]["value"] == same(slope / TAU0 + 1e-14), name
    assert (means["best"], k) == (best, 32)  # On the long run, mixed gains under 1%.
    assert means["value"] == means[best]["value"]
    assert set(means) == {"best", "value", "uncertainty", "floor", "note", *slopes}


def test_means_pool_segments_and_skip_holes():
    rng = np.random.default_rng(2)
    analyzer, rise, run, cross, square = Analyzer(TAU0), 0.0, 0.0, 0.0, 0.0
    for count in (5000, 1, 40, 2, 3000):
        x = noise({0: 1e-22}, count, count) + rng.normal(0, 1e-6)
        x[1:-1][rng.random(max(0, count - 2)) < 0.2] = np.nan
        analyzer.add_phase(np.concatenate([[np.nan], x, [np.nan]]))
        analyzer.add_break(5)
        t = np.flatnonzero(np.isfinite(x))
        rise, run = rise + x[-1] - x[0], run + count - 1
        cross += (t - t.mean()) @ (x[t] - x[0])
        square += (t - t.mean()) @ (t - t.mean())
    result = analyzer.summary()
    assert result["frequency"]["pi"]["value"] == same(rise / run / TAU0)
    assert result["frequency"]["omega"]["value"] == same(cross / square / TAU0)
    assert result["span_s"] == (run + 4 * 7) * TAU0


@given(st.lists(st.integers(0, 9000), max_size=12), st.integers(0, 99))
def test_splitting_querying_and_pickling_change_nothing(cuts, seed):
    x = noise({2: 1e-18, 0: 1e-24}, 9000, seed)
    x[np.random.default_rng(seed).random(9000) < 0.1] = np.nan
    x[:3] = x[4000:4500] = np.nan
    whole, pieces = FrequencyTracker(), FrequencyTracker()
    whole.add_phase(x)
    for part in np.split(x, sorted([*cuts, 4000, 4500])):
        pieces.add_missing(len(part)) if np.isnan(part).all() else pieces.add_phase(part)
        pieces.pooled()
        pieces = pickle.loads(pickle.dumps(pieces))
    for got, expected in zip(pieces.pooled(), whole.pooled(), strict=True):
        assert_allclose(got, expected, rtol=1e-9)


def test_single_samples_give_the_same_sums_in_the_same_memory():
    x = noise({0: 1e-24}, 20_000)
    whole, single = FrequencyTracker(), FrequencyTracker()
    whole.add_phase(x)
    for index in range(len(x)):
        single.add_phase(x[index : index + 1])
    assert_allclose(single.pooled().means, whole.pooled().means, rtol=1e-9)
    assert len(pickle.dumps(single)) < len(pickle.dumps(FrequencyTracker())) + 100


def test_a_span_of_1e9_samples_keeps_its_digits():
    tracker, block, skip = FrequencyTracker(), 1000, 499_000
    for start in range(0, 10**9, block + skip):
        t = start + np.arange(block) - (10**9 - skip - 1) / 2
        tracker.add_phase(0.25 + 1e-12 * t + 1e-24 / 2 * t * t)
        tracker.add_missing(skip)
    result = summarise(tracker, 1.0)
    for name in ("pi", "omega"):
        assert result["frequency"][name]["value"] == same(1e-12, 1e-12)
    assert result["drift"]["per_s"] == same(1e-24, 1e-8)


@pytest.mark.parametrize("record", mean_trials.RECORDS)
@pytest.mark.parametrize(
    ("kind", "best"), [("white PM", "omega"), ("white FM", "pi"), ("mixture", "mixed")]
)
def test_stated_uncertainty_is_the_scatter(kind, best, record):
    outcome = mean_trials.trial(mean_trials.NOISES[kind], record, runs=300, samples=4000)
    for name, scatter in outcome.scatter.items():
        assert outcome.stated[name] == same(scatter, mean_trials.TOLERANCE), name
    assert outcome.usual_best == best
    assert outcome.scatter["best"] < 1.04 * min(outcome.scatter[name] for name in mean_trials.MEANS)
    assert outcome.undefined <= 1


@pytest.mark.parametrize("weighting", ["pi", "lambda"])
@pytest.mark.parametrize("alpha", NAMES)
def test_each_noise_level_is_recovered(alpha, weighting):
    # One record's level scatters by up to 6%, so 10% is over four σ for the mean of eight.
    levels = []
    for seed in range(8):
        x = noise({alpha: 1e-22}, 50_000, seed)
        if weighting == "lambda":  # Phase averaged over each step, from eight times finer samples.
            fine = power_law_phase(alpha, 400_000, TAU0 / 8, 1e-22, np.random.default_rng(seed))
            x = fine.reshape(-1, 8).mean(axis=1)
        fitted = summary(x, weighting=weighting)["noise"]
        levels.append(fitted.pop(NAMES[alpha]))
        assert fitted.pop("bandwidth_hz") == 0.05
        assert list(fitted.values()) == [0.0] * 4
    assert np.mean(levels) == same(1e-22, 0.1)


def test_bandwidth_rescales_h2_but_not_the_uncertainty():
    x = noise({2: 1e-20}, 5000)
    assumed, declared = summary(x), summary(x, bandwidth_hz=50.0)
    assert declared["noise"]["h2"] == same(assumed["noise"]["h2"] / 1000, 1e-6)
    assert declared["frequency"]["uncertainty"] == same(assumed["frequency"]["uncertainty"], 1e-6)


def test_a_narrow_filter_is_allowed_for():
    window, stated, values = 10, [], []
    for seed in range(200):
        x = np.convolve(noise({2: 1e-20}, 4000, seed), np.ones(window) / window, "valid")
        means = summary(x, bandwidth_hz=0.5 / (window * TAU0))["frequency"]
        stated.append([means[name]["uncertainty"] for name in mean_trials.MEANS])
        values.append([means[name]["value"] for name in mean_trials.MEANS])
    assert_allclose(np.mean(stated, axis=0), np.std(values, axis=0), rtol=0.15)


@pytest.mark.parametrize(
    ("levels", "words", "floor"),
    [
        ({0: 1e-22, -1: 1e-25}, "flicker FM", math.sqrt(2 * math.log(2) * 1e-25)),
        ({0: 1e-22, -2: 1e-28}, "random-walk FM", (4 * math.pi**2 / 3 * 1e-50) ** 0.25),
    ],
)
def test_red_noise_leaves_the_uncertainty_undefined_and_gives_the_floor(levels, words, floor):
    means = summary(noise(levels, 100_000))["frequency"]
    assert [means[name]["uncertainty"] for name in mean_trials.MEANS] == [None] * 4
    assert means["uncertainty"] is None
    assert "undefined" in means["note"] and words in means["note"]
    assert means["floor"] == same(floor, 0.1)


@pytest.mark.parametrize("remove_drift", [False, True])
def test_drift_is_not_taken_for_noise(remove_drift):
    t = (np.arange(20_000) - 9999.5) * TAU0
    result = summary(noise({0: 1e-24}, 20_000) + 1e-17 / 2 * t * t, remove_drift=remove_drift)
    assert result["drift"]["per_day"] == same(1e-17 * 86_400, 0.02)
    assert result["frequency"]["uncertainty"] == same(math.sqrt(1e-24 / 2 / 2e5), 0.05)


@pytest.mark.parametrize("alpha", NAMES)
def test_drift_uncertainty_is_its_scatter(alpha):
    drifts = [summary(noise({alpha: 1e-22}, 2000, seed))["drift"] for seed in range(200)]
    stated = math.sqrt(np.mean([drift["uncertainty_per_s"] ** 2 for drift in drifts]))
    assert stated == same(np.std([drift["per_s"] for drift in drifts]), 0.2)


def test_drift_is_followed_across_lost_readings_with_dead_time():
    y = 1e-9 + 1e-15 * TAU0 * np.arange(3000)
    y[5::7] = y[1000:1500] = np.nan
    analyzer = Analyzer(TAU0, gate=4.0)
    analyzer.add_frequency(y)
    result = analyzer.summary()
    assert result["drift"]["per_s"] == same(1e-15, 1e-6)
    assert result["frequency"]["pi"]["value"] == same(np.nanmean(y))
    assert result["drift"]["untimed_breaks"] == 0
    analyzer.add_break()
    analyzer.add_frequency(y[:5])
    assert analyzer.summary()["drift"] is None
    assert analyzer.summary()["drift_note"] == "withheld, since the length of 1 break is unknown"


@pytest.mark.parametrize(
    ("alpha", "declared"), [(2, "white-pm"), (0, None), (-1, None), (-2, None)]
)
def test_levels_are_the_clocks_own_despite_dead_time(alpha, declared):
    fits, ratios = [], []
    for seed in range(5):
        y = gated_readings(noise({alpha: 1e-22}, 80_000, seed), TAU0, 1, 4)
        analyzer = Analyzer(4 * TAU0, gate=TAU0, noise=declared)
        analyzer.add_frequency(y)
        result = analyzer.summary()
        fits.append([result["noise"][name] for name in NAMES.values()])
        ratios.append((result["frequency"]["uncertainty"] or 0) * math.sqrt(len(y)) / y.std())
    assert_allclose(np.median(fits, axis=0), [1e-22 * (key == alpha) for key in NAMES], rtol=0.1)
    # Readings of the white noises are independent; the red ones have no uncertainty.
    assert np.median(ratios) == same(1 if alpha >= 0 else 0, 0.05)


def test_prediction_is_tau_times_adev():
    horizons = [10.0, 300.0, 1e7]
    predictions = summary(noise({0: 1e-22}, 50_000), horizons)["prediction"]
    for horizon, prediction in zip(horizons, predictions, strict=True):
        assert prediction["horizon_s"] == horizon
        assert prediction["time_error_s"] == same(math.sqrt(1e-22 / 2 * horizon), 0.05)
        assert prediction["extrapolated"] == (horizon == 1e7)


@pytest.mark.parametrize("remove_drift", [False, True])
def test_prediction_includes_drift_unless_it_is_removed(remove_drift):
    t, drift = np.arange(20_000) * TAU0, 1e-15
    x = noise({0: 1e-22}, len(t)) + drift / 2 * t * t
    for prediction in summary(x, [1000.0, 1e7], remove_drift=remove_drift)["prediction"]:
        tau = prediction["horizon_s"]
        from_drift = 0 if remove_drift else drift * tau * tau / math.sqrt(2)
        assert prediction["time_error_s"] == same(math.hypot((5e-23 * tau) ** 0.5, from_drift), 0.1)


def test_a_noise_that_falls_short_of_significance_is_noted():
    # The two meet in MVAR at a tenth of the run.
    levels = {2: 1e-20, 0: 1e-20 * 1.5 / (math.pi * 400 * TAU0) ** 2}
    results = [summary(noise(levels, 4000, seed)) for seed in range(60)]
    hinted = [result for result in results if "hint" in (result["frequency"]["note"] or "")]
    assert len(hinted) >= 5
    assert all(result["noise"]["h0"] == 0 < result["frequency"]["uncertainty"] for result in hinted)


def test_short_taus_are_flagged_as_a_weak_basis():
    x = noise({0: 1e-22}, 5000)
    tracker, m = FrequencyTracker(), np.array([1, 4, 16])
    tracker.add_phase(x)
    means = summarise(tracker, TAU0, avar=Variances(m, 5e-23 / (m * TAU0), 5000 - 2 * m))[
        "frequency"
    ]
    assert means["uncertainty"] == same(math.sqrt(5e-23 / (4999 * TAU0)), 1e-6)
    assert "extrapolated" in means["note"]
    assert summary(x)["frequency"]["note"] is None


def test_degenerate_input_gives_short_true_answers():
    for x in ([], [1.0], [np.nan] * 50):
        result = summary(x, [100])
        assert [result[part] for part in ("frequency", "drift", "noise")] == [None] * 3
        assert result["prediction"][0]["time_error_s"] is None
    two = summary([0.0, 1e-8])["frequency"]
    assert (two["value"], two["uncertainty"]) == (same(1e-9), None)
    assert "too few" in two["note"]
    constant = summary(np.full(100, 0.3))
    assert constant["frequency"]["value"] == constant["frequency"]["uncertainty"] == 0
    assert "no noise" in constant["frequency"]["note"]
    assert constant["drift"]["per_s"] == 0


@given(st.lists(st.sampled_from([0.0, 1e-9, -3e-30, 1e30, math.nan]), max_size=60))
def test_any_record_gives_finite_figures(x):
    means = summary(x, [1.0, 25.0, 1e9])["frequency"]
    assert (means is None) == (np.isfinite(x).sum() < 2)
