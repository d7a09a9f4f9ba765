import json

import numpy as np
import pytest

from counterd.conditioning.messages import Bookmark, Garbage, Notice
from counterd.driver import SamplesPayload
from counterd_drivers.mqtt.parser import SamplesParser
from tests.support.conditioning import condition


def block(index, segment=0, /, **changes):
    """The fields that release 01b8a51 requires. A later one may not require more."""
    head = {"schema": 1, "channel": "rb", "stream": "s", "tau0": 0.001, "gate": None}
    head |= {"weighting": "pi", "integrated": False, "segment": segment, "segment_utc_s": 1.8e9}
    phase = [float(index + k) for k in range(4)]
    body = {"index": index, "phase_s": phase, "phase_low_s": [0.0] * 4}
    return json.dumps(head | body | changes).encode()


def test_lost_blocks_are_holes_and_repeated_ones_count_once_even_after_a_restart():
    parser, messages = SamplesParser(None), []
    for payload in (
        block(0),
        block(0),
        block(8),
        block(10),
        None,
        block(10),
        block(0, 1),
        block(14),
    ):
        if payload is None:
            place = [each.place for each in messages if isinstance(each, Bookmark)][-1]
            parser = SamplesParser(json.loads(json.dumps(place)))
        else:
            messages += parser.parse(payload)
    first, second = condition(messages, input="i").segments
    np.testing.assert_array_equal(first, [0, 1, 2, 3, *[np.nan] * 4, *range(8, 14)])
    assert second.tolist() == [0, 1, 2, 3]
    notices = [(each.kind[0], each.count) for each in messages if isinstance(each, Notice)]
    assert notices == [("d", 4), ("l", 4), ("d", 2), ("d", 4), ("d", 4)]


DAMAGE = ["x", -1, 0, 1e308, 10**30, None, [], [None], {}, True, float("nan")]
# Those of the values above that a field can truly have.
STILL_VALID = {
    "utc_s": [0, None],
    "era": [0],
    "boot": [0],
    "boot_utc_s": [-1, 0],
    "segment_step": [0],
    "schema": [True],  # It equals 1.
    "channel": ["x"],
    "stream": ["x"],
    "gate": [None],
    "integrated": [True],
    "segment": [-1, 0, 10**30],
    "segment_utc_s": [0],
    "index": [0],
    "time": DAMAGE,
}


@pytest.mark.parametrize("key", SamplesPayload.__annotations__)
def test_a_damaged_field_is_garbage_unless_its_value_is_still_valid(key):
    accepted = []
    for value in DAMAGE:
        messages = SamplesParser(None).parse(block(0, **{key: value}))
        if isinstance(messages[0], Garbage):
            assert len(messages) == 1
        else:
            assert condition(messages, input="i").phase.tolist() == [0, 1, 2, 3]
            accepted.append(value)
    assert accepted == STILL_VALID.get(key, [])


@pytest.mark.parametrize("key", json.loads(block(0)))
def test_a_block_that_lacks_a_field_is_garbage(key):
    fields = json.loads(block(0))
    del fields[key]
    (message,) = SamplesParser(None).parse(json.dumps(fields).encode())
    assert isinstance(message, Garbage)


@pytest.mark.parametrize("sample", ["1", True, float("inf"), float("nan"), [1.0]])
def test_a_sample_that_is_no_finite_number_is_garbage(sample):
    (message,) = SamplesParser(None).parse(block(0, phase_s=[0.0, sample, 2.0, 3.0]))
    assert isinstance(message, Garbage)


def test_a_message_cut_short_is_garbage():
    whole = block(0)
    for end in range(len(whole)):
        (message,) = SamplesParser(None).parse(whole[:end])
        assert isinstance(message, Garbage)


def test_a_field_from_a_later_release_is_ignored():
    messages = SamplesParser(None).parse(block(0, novelty=1))
    assert condition(messages, input="i").phase.tolist() == [0, 1, 2, 3]
