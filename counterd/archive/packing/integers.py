"""Series of integers as few bytes: differenced, shuffled into planes of bytes, and deflated."""

import zlib

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

_MAX_ORDER = 2  # Accumulated phase is a ramp, which two differences take out.
_RAW_DEFLATE = -15  # A block has a checksum of its own.
_SHORT_PLANE = 64  # Bytes. A shorter one does not pay for a Huffman table of its own.


class IntegerWriter:
    """Packs text and series of int64 into one deflate stream. All arithmetic is modulo 2**64."""

    def __init__(self) -> None:
        self._deflate = zlib.compressobj(6, zlib.DEFLATED, _RAW_DEFLATE)
        self._parts: list[bytes] = []

    def add_text(self, text: str) -> None:
        data = text.encode()
        self._parts.append(self._deflate.compress(len(data).to_bytes(4, "little") + data))

    def add(self, series: Integers) -> None:
        """Its order of differences, shift and width in three bytes; then the planes, low first."""
        used_bits = int(np.bitwise_or.reduce(series))
        if not used_bits:
            self._parts.append(self._deflate.compress(bytes(3)))
            return
        shift = (used_bits & -used_bits).bit_length() - 1
        order, differences = _smallest_differences(series >> shift)
        folded = ((differences << 1) ^ (differences >> 63)).astype("<i8", copy=False)
        width = (int(folded.view("<u8").max()).bit_length() + 7) // 8
        self._parts.append(self._deflate.compress(bytes((order, shift, width))))
        for plane in folded.view(np.uint8).reshape(-1, 8).T[:width]:
            self._parts.append(self._deflate.compress(plane.tobytes()))
            # Planes differ in their statistics, so each that holds much gets its own code.
            if np.count_nonzero(plane) > _SHORT_PLANE:
                self._parts.append(self._deflate.flush(zlib.Z_BLOCK))

    def finish(self) -> bytes:
        return b"".join([*self._parts, self._deflate.flush()])


class IntegerReader:
    """Gives back what an `IntegerWriter` was given, in the same order."""

    def __init__(self, packed: bytes) -> None:
        self._data = zlib.decompress(packed, _RAW_DEFLATE)
        self._at = 0

    def text(self) -> str:
        return self._take(int.from_bytes(self._take(4), "little")).decode()

    def series(self, count: int) -> Integers:
        order, shift, width = self._take(3)
        if not width:
            return np.zeros(count, np.int64)
        shuffled = np.zeros((count, 8), np.uint8)
        shuffled.T[:width] = np.frombuffer(self._take(width * count), np.uint8).reshape(-1, count)
        folded = shuffled.view("<u8")[:, 0]
        series: Integers = (folded >> np.uint64(1)).view(np.int64) ^ -(folded.view(np.int64) & 1)
        for _ in range(order):
            series = series.cumsum()
        return series << shift

    def _take(self, size: int) -> bytes:
        self._at += size
        return self._data[self._at - size : self._at]


def _smallest_differences(series: Integers) -> tuple[int, Integers]:
    """How many times to difference, and the result: the one with the fewest bits in all."""
    orders = np.empty((_MAX_ORDER + 1, len(series)), np.int64)
    orders[:] = series
    for order in range(_MAX_ORDER):
        np.subtract(orders[order, 1:], orders[order, :-1], out=orders[order + 1, 1:])
    best = int(np.frexp(orders.astype(np.float32))[1].sum(axis=1).argmin())
    return best, orders[best]
