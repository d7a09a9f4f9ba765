"""Every bit of a reading comes back from its packed form, which is small for real instruments."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from counterd.archive.packing import numbers
from counterd.archive.packing.integers import IntegerReader, IntegerWriter
from counterd.conditioning.exact import exact_array

quick = settings(max_examples=150, deadline=None, derandomize=True)
any_floats = st.lists(st.floats(), min_size=1, max_size=40)


def pack(table):
    out = IntegerWriter()
    numbers.add_readings(out, table)
    return out.finish()


def assert_comes_back(table):
    back = numbers.read_readings(IntegerReader(pack(table)), *table.shape[:2])
    absent = np.isnan(table[..., 0])
    assert np.array_equal(np.isnan(back[..., 0]), absent)
    assert back[~absent].tobytes() == table[~absent].tobytes()


def column(values):
    return exact_array(values).reshape(-1, 1, 2)


@quick
@given(st.lists(st.integers(-(2**63), 2**63 - 1), max_size=200), st.text(max_size=20))
def test_integers_and_text_come_back(integers, text):
    out = IntegerWriter()
    out.add_text(text)
    out.add(np.array(integers, np.int64))
    packed = IntegerReader(out.finish())
    assert packed.text() == text
    assert packed.series(len(integers)).tolist() == integers


@quick
@given(any_floats, st.floats())
def test_floats_come_back_beside_any_others(floats, other):
    values, others = np.array(floats), np.full(len(floats), other)
    out = IntegerWriter()
    numbers.add_floats(out, values)
    numbers.add_floats_near(out, values, others)
    packed = IntegerReader(out.finish())
    assert numbers.read_floats(packed, len(values)).tobytes() == values.tobytes()
    assert numbers.read_floats_near(packed, others).tobytes() == values.tobytes()


@quick
@given(any_floats, st.booleans())
@pytest.mark.filterwarnings("error")
def test_readings_of_any_bits_come_back(floats, has_low_part):
    high = np.array(floats)
    low = high[::-1] if has_low_part else np.zeros_like(high)
    assert_comes_back(np.stack([high, low], axis=1).reshape(-1, 1, 2))


@quick
@given(
    st.lists(st.none() | st.integers(-(10**28), 10**28), min_size=1, max_size=60),
    st.integers(-20, 40),
)
@pytest.mark.filterwarnings("error")
def test_decimals_of_any_length_come_back(counts, places):
    unit = Fraction(10) ** -places
    assert_comes_back(column([None if count is None else count * unit for count in counts]))


def test_timestamps_of_a_tagger_after_a_year_take_under_three_bytes():
    jitter_ps = np.random.default_rng(1).normal(0, 60, 1000).round().astype(int).tolist()
    table = column([31_536_000 + n + Fraction(ps, 10**12) for n, ps in enumerate(jitter_ps)])
    assert_comes_back(table)
    assert len(pack(table)) < 3 * len(table)


def test_one_reading_with_more_places_costs_the_others_little():
    values = [Fraction(10_000_000_000 + n % 7, 1000) for n in range(1000)]
    values[501] += Fraction(1, 3 * 10**9)
    assert_comes_back(column(values))
    assert len(pack(column(values))) < 300
