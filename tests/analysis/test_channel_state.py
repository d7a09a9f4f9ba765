"""A channel's saved state: it goes on from any point, and from what earlier versions saved."""

import json
import lzma
from typing import ClassVar

import numpy as np
import pytest

from counterd.analysis import channel_state
from counterd.analysis.channel_state import CONSUMERS, ChannelState
from counterd.analysis.phase_record import PhaseRecord
from counterd.analysis.trace import Trace
from counterd.config.channel import ADDING_KEYS, ONWARD_KEYS, READING_KEYS, ChannelSettings
from counterd.outputs.board import encode
from counterd.stability import Analyzer
from counterd.state import StateError, pack, unpack
from tests.support import sample_states as samples
from tests.support.payloads import as_summed, assert_holds
from tests.support.sample_channels import ROWS, SAMPLE_CHANNELS

LAYOUTS = sorted(each for each in samples.SAVED.iterdir() if each.is_dir())


def results(state):
    """All that a channel would publish."""
    pipeline = state.pipeline
    shown = {
        "curves": dict(state.curves.payloads("")),
        "summary": pipeline.analyzer.summary([100.0]),
        "trace": pipeline.consumer(Trace).payload(),
        "notices": pipeline.notice_counts,
        "latest": [state.phase_s, state.reading_utc_s, pipeline.conditioner.tau0],
    }
    return json.loads(encode(shown))


def saved_and_loaded(state):
    return ChannelState.from_state("sample", unpack(pack(state.state())))


def saved_sample(name="timestamps"):
    sample = SAMPLE_CHANNELS[name]
    return sample, unpack(pack(sample.feed(sample.start(), stop=sample.saved_at).state()))


@pytest.mark.parametrize("name", SAMPLE_CHANNELS)
def test_saving_and_loading_after_every_message_changes_nothing(name):
    sample = SAMPLE_CHANNELS[name]
    state = sample.start()
    for index in range(len(sample.messages)):
        state = saved_and_loaded(sample.feed(state, index, index + 1))
    assert state.samples > 0.9 * ROWS
    assert_holds(results(state), results(sample.feed(sample.start())))


@pytest.mark.parametrize("name", SAMPLE_CHANNELS)
@pytest.mark.parametrize("folder", LAYOUTS, ids=lambda folder: folder.name)
def test_a_state_of_every_layout_goes_on(folder, name):
    sample = SAMPLE_CHANNELS[name]
    saved = unpack(lzma.decompress((folder / f"{name}.npz.xz").read_bytes()))
    state = sample.feed(ChannelState.from_state("sample", saved), sample.saved_at)
    expected = results(sample.feed(sample.start()))
    if state.needs_retiming:  # Layout 01 gave some breaks no length, so less time has passed.
        assert results(state)["summary"]["drift"] is None
        curves = expected["curves"].items()
        whole = {topic: as_summed(curve) for topic, curve in curves if curve["window"] == "run"}
        expected = {"curves": whole, "latest": expected["latest"]}
    if folder.name == "01":  # It did not count these.
        expected.get("notices", {}).pop("unpaired", None)
    assert_holds(results(state), expected)


@pytest.mark.parametrize("folder", LAYOUTS, ids=lambda folder: folder.name)
def test_an_analyzer_of_every_layout_goes_on(folder):
    analyzer = Analyzer.from_bytes(lzma.decompress((folder / "analyzer.npz.xz").read_bytes()))
    analyzer.add_frequency(samples.FREQUENCIES[samples.SAVED_FREQUENCIES :])
    whole = samples.sample_analyzer(ROWS)
    for (*_, ours), (*_, theirs) in zip(analyzer.payloads(""), whole.payloads(""), strict=True):
        assert_holds(ours, theirs)
    assert_holds(analyzer.summary([100.0]), whole.summary([100.0]))


def test_the_layout_is_the_latest_that_was_committed():
    """If this fails, see "Changing what is saved" in docs/architecture.md."""
    assert samples.layout(samples.sample_states()) == (samples.SAVED / "layout.txt").read_text()


def test_no_class_or_module_is_named_in_a_state():
    for data in samples.sample_states().values():
        for word in (b"counterd", b"numpy", b"Analyzer", b"Accumulator", b"Pipeline"):
            assert word not in data


def test_a_key_that_a_later_version_adds_takes_its_default():
    sample, saved = saved_sample()
    del saved["settings"]["bandwidth_hz"], saved["settings"]["grid_tolerance"]
    state = ChannelState.from_state("sample", saved)
    assert state.conflicts_with(ChannelSettings(**sample.keys)) == set()


def test_a_new_consumer_starts_afresh_and_the_others_go_on(monkeypatch):
    sample, saved = saved_sample("intervals")
    expected = results(sample.feed(sample.start()))
    monkeypatch.setattr(channel_state, "CONSUMERS", (*CONSUMERS, PhaseRecord))
    state = ChannelState.from_state("sample", saved)
    before = state.samples
    assert_holds(results(sample.feed(state, sample.saved_at)), expected)
    phase, *_ = state.pipeline.consumer(PhaseRecord).whole()
    assert np.isfinite(phase).sum() == state.samples - before


def test_a_consumer_s_older_state_is_upgraded(monkeypatch):
    class Renamed(Trace):
        version = 2
        upgrades: ClassVar = {1: lambda state: {"version": 2, "moved": state}}

        def restore(self, state):
            super().restore(state["moved"])

    sample, saved = saved_sample()
    expected = results(sample.feed(sample.start()))
    others = [kind for kind in CONSUMERS if kind is not Trace]
    monkeypatch.setattr(channel_state, "CONSUMERS", (*others, Renamed))
    state = sample.feed(ChannelState.from_state("sample", saved), sample.saved_at)
    assert_holds(results(state), expected)


def test_only_the_curves_are_essential():
    sample, saved = saved_sample()
    consumers = saved["pipeline"]["consumers"]
    consumers["trace"]["version"] = 99
    state = sample.feed(ChannelState.from_state("sample", saved), sample.saved_at)
    assert_holds(results(state)["curves"], results(sample.feed(sample.start()))["curves"])
    consumers["curves"]["version"] = 99
    with pytest.raises(StateError, match="curves has version 99"):
        ChannelState.from_state("sample", saved)


def test_every_key_says_whether_it_changes_the_sums():
    """A key that is in no set ends or rebuilds a run. A new one must be put here on purpose."""
    changing = ChannelSettings.model_fields.keys() - READING_KEYS - ADDING_KEYS - ONWARD_KEYS
    conditioning = {"input", "minus", "invert", "nominal_hz", "carrier_hz", "redundant"}
    assert changing == conditioning | {"taus", "outliers"}


@pytest.mark.parametrize("name", SAMPLE_CHANNELS)
def test_an_ended_run_keeps_its_curves_in_little_room(name):
    sample = SAMPLE_CHANNELS[name]
    state, finished = sample.feed(sample.start()), sample.feed(sample.start())
    finished.pipeline.finish()
    state.end()
    assert len(pack(state.state())) < len(pack(finished.state()))
    curves = dict(saved_and_loaded(state).curves.payloads(""))
    assert len(curves) == len(state.settings.statistics)
    assert_holds(dict(finished.curves.payloads("")), curves)
