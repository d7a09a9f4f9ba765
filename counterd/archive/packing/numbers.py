"""Floats and exact readings as series of integers, from which every bit comes back.

An instrument prints decimals, so a reading is a whole number of its last place. That number is
stored, with the difference between the reading's bits and those that the number gives. The
difference is nearly always zero, and makes any float come back even where it is no such decimal.
"""

from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np
from numpy.typing import NDArray

from counterd.archive.packing.integers import IntegerReader, Integers, IntegerWriter
from counterd.conditioning.arithmetic import Parts, difference, linear
from counterd.conditioning.exact import EXACT_DIGITS, ExactArray, split, to_decimal

Floats = NDArray[np.float64]

# How readings are stored: by their bits; as decimals that were rounded to a float; as decimals.
_BITS, _ROUNDED_DECIMALS, _DECIMALS = range(3)
_FLOAT_DIGITS = 15  # With more, a float was hardly printed as a decimal.
_SAMPLED = 24  # Readings whose places are counted. One with more only costs room.
_MOST_PLACES = 120
_LARGEST_COUNT = 1e30  # Both parts together still hold it exactly.
_WORD_BITS = 60


def add_floats(out: IntegerWriter, values: Floats) -> None:
    """Within a power of two, the bits of a float rise in step with its value."""
    out.add(_bits(values))


def read_floats(packed: IntegerReader, count: int) -> Floats:
    return packed.series(count).view(np.float64)


def add_floats_near(out: IntegerWriter, values: Floats, others: Floats) -> None:
    """Floats that run a nearly fixed distance from others, as two clocks do."""
    with np.errstate(all="ignore"):
        offsets = np.nan_to_num(values - others, posinf=0, neginf=0)
        add_floats(out, offsets)
        out.add(_bits(values) - _bits(np.nan_to_num(others + offsets)))


def read_floats_near(packed: IntegerReader, others: Floats) -> Floats:
    with np.errstate(all="ignore"):
        expected = np.nan_to_num(others + read_floats(packed, len(others)))
    return (_bits(expected) + packed.series(len(others))).view(np.float64)


def add_readings(out: IntegerWriter, table: ExactArray) -> None:
    """A table of shape (rows, inputs, 2), an input at a time and without its NaNs."""
    by_input = table.swapaxes(0, 1).reshape(-1, 2)
    is_absent = np.isnan(by_input[:, 0])
    values = by_input[~is_absent]
    form, places = _form(values)
    out.add(np.array([form, places]))
    out.add(is_absent.astype(np.int64))
    expected = np.zeros_like(values)
    if form != _BITS:
        high_word, low_word = _count_last_places(values, places)
        out.add(high_word)
        out.add(low_word)
        expected = _decimals(high_word, low_word, form, places)
    for part in (_bits(values) - _bits(expected)).T:
        out.add(part)


def read_readings(packed: IntegerReader, rows: int, inputs: int) -> ExactArray:
    form, places = packed.series(2).tolist()
    is_present = packed.series(rows * inputs) == 0
    count = int(np.count_nonzero(is_present))
    values = np.zeros((count, 2))
    if form != _BITS:
        values = _decimals(packed.series(count), packed.series(count), form, places)
    for part in values.view(np.int64).T:
        part += packed.series(count)
    if count < rows * inputs:
        present, values = values, np.tile([np.nan, 0.0], (rows * inputs, 1))
        values[is_present] = present
    return values.reshape(inputs, rows, 2).swapaxes(0, 1)


def _bits(values: Floats) -> Integers:
    return np.ascontiguousarray(values).view(np.int64)


def _form(values: ExactArray) -> tuple[int, int]:
    """How to store these readings, and their decimal places."""
    sample = values[:: len(values) // _SAMPLED + 1]
    sample = sample[np.isfinite(sample).all(axis=1)].tolist()
    if values[:, 1].any():
        form, most_digits = _DECIMALS, EXACT_DIGITS - 1
        written = [to_decimal(high, low).as_tuple() for high, low in sample]
    else:
        form, most_digits = _ROUNDED_DECIMALS, _FLOAT_DIGITS
        written = [Decimal(repr(high)).normalize().as_tuple() for high, _ in sample]
    places = [-int(each.exponent) for each in written if len(each.digits) <= most_digits]
    if 2 * len(places) <= len(written) or abs(max(places)) > _MOST_PLACES:
        return _BITS, 0
    return form, max(places)


def _count_last_places(values: ExactArray, places: int) -> tuple[Integers, Integers]:
    """Each reading in units of its last place: that over 2**60, rounded, and that modulo 2**64."""
    fits = (np.abs(values) < _LARGEST_COUNT / _power_of_ten(places)[0]).all(axis=1, keepdims=True)
    high, low = linear(np.where(fits, values, 0.0), _power_of_ten(places)).T
    high_word = np.rint(high / 2.0**_WORD_BITS)
    rest = high - high_word * 2.0**_WORD_BITS
    whole = np.rint(rest)
    low_word = whole.astype(np.int64) + np.rint(rest - whole + low).astype(np.int64)
    return high_word.astype(np.int64), (high_word.astype(np.int64) << _WORD_BITS) + low_word


def _decimals(high_word: Integers, low_word: Integers, form: int, places: int) -> ExactArray:
    """The readings that these counts stand for. Archives rely on every bit of this arithmetic."""
    rest = (high_word << _WORD_BITS) - low_word
    top, bottom = np.zeros((2, len(rest), 2))
    top[:, 0] = high_word * 2.0**_WORD_BITS
    bottom[:, 0] = rest
    bottom[:, 1] = rest - bottom[:, 0].astype(np.int64)
    values = linear(difference(top, bottom), _power_of_ten(-places))
    if form == _ROUNDED_DECIMALS:
        values[:, 1] = 0.0
    return values


@cache
def _power_of_ten(exponent: int) -> Parts:
    return split(Fraction(10) ** exponent)
