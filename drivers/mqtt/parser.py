"""Another counterd's `samples` messages as readings, with lost and repeated blocks sorted out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from typing import Annotated, Any, cast, get_args

import numpy as np
from pydantic import BeforeValidator, ConfigDict, TypeAdapter, ValidationError, with_config

from counterd.driver import (
    QUOTE_LIMIT,
    Bookmark,
    Break,
    Description,
    Garbage,
    Identity,
    Message,
    Notice,
    Readings,
    SamplesPayload,
    Weighting,
)

INPUT = "phase"
MAX_MESSAGE_BYTES = 4 << 20  # counterd's largest block, of 20,000 samples, is about 1 MB.
_REMEMBERED_SEGMENTS = 64  # Enough to know a broker's repeats, and few enough for a bookmark.
_PERIOD_TOLERANCE = 0.05  # A measured period wanders, and each change of tau0 starts a new run.

# Anyone may publish to the topic, so a block is held to limits that no true one comes near.
_LONGEST_NAME = 200
_SHORTEST_S, _LONGEST_S = 1e-9, 1e9  # The range of `tau0` and `gate` in a configuration.
_LATEST_UTC_S = 1e11  # In the year 5138.
_LARGEST_INDEX = 10**15  # A float64 still holds it exactly.


@with_config(ConfigDict(strict=True, allow_inf_nan=False))
class _StrictPayload(SamplesPayload):
    """The published type, checked without conversions."""


def _without_time(message: object) -> object:
    """Blank the time of publication. It is not used here, so a sender may leave it out."""
    return message | {"time": ""} if isinstance(message, dict) else message


_PAYLOAD: TypeAdapter[SamplesPayload] = TypeAdapter(
    Annotated[_StrictPayload, BeforeValidator(_without_time)]
)


def _decode(payload: bytes) -> SamplesPayload | None:
    """The block in a message, or None if it is no block or lies outside the limits."""
    try:
        block = _PAYLOAD.validate_json(payload)
    except ValidationError:
        return None
    gate_s, start_s = block["gate"], block["segment_utc_s"]
    counts = block["index"], block.get("era", 0), block.get("segment_step", 0), block.get("boot", 0)
    is_usable = (
        len(block["channel"]) <= _LONGEST_NAME
        and len(block["stream"]) <= _LONGEST_NAME
        and _SHORTEST_S <= block["tau0"] <= _LONGEST_S
        and (gate_s is None or _SHORTEST_S <= gate_s <= _LONGEST_S)
        and block["weighting"] in get_args(Weighting)
        and (start_s is not None and 0 <= start_s <= _LATEST_UTC_S)
        and 0 <= (block.get("utc_s") or 0) <= _LATEST_UTC_S
        and abs(block.get("boot_utc_s", 0)) <= _LATEST_UTC_S
        and all(0 <= each <= _LARGEST_INDEX for each in counts)
    )
    return block if is_usable else None


@dataclass
class _StreamPosition:
    """How far the sender's phase has been taken. It is stored as the bookmark."""

    segments: list[str] = field(default_factory=list)
    """The latest ones, newest last."""
    next_index: int = 0
    period_s: float = 0.0
    era: str | None = None
    """The sender's stretch of breaks with exact lengths, if it tells."""
    segment_step: int = 0
    origin_s: float | None = None
    """The time of the segment's first sample, on the scale that places the readings."""


class SamplesParser:
    """Turns `samples` payloads into messages, so that each sample counts once.

    A lost block leaves a hole, because each block carries its position on the sender's grid.
    """

    def __init__(self, bookmark: Mapping[str, Any] | None) -> None:
        self._position = _StreamPosition(**(bookmark or {}))
        self._description: Description | None = None

    def parse(self, payload: bytes) -> list[Message]:
        if len(payload) > MAX_MESSAGE_BYTES:
            return [Garbage(f"a message of more than {MAX_MESSAGE_BYTES} bytes")]
        block = _decode(payload)
        if block is None:
            return [Garbage("this is no counterd samples message", payload[:QUOTE_LIMIT])]
        count = len(block["phase_s"])
        if count != len(block["phase_low_s"]):
            return [Garbage("phase_s and phase_low_s differ in length")]

        position = self._position
        messages: list[Message] = []
        segment = f"{block['stream']} {block['segment']} {block['segment_utc_s']!r}"
        if segment in position.segments[:-1]:
            return [_duplicate(count)]
        if segment not in position.segments:
            steps = self._begin_segment(block)
            if position.segments:
                messages.append(Break("the sender began a new segment", steps))
            position.segments = [*position.segments, segment][-_REMEMBERED_SEGMENTS:]
            position.next_index = block["index"]

        if "era" in block:
            position.era, position.segment_step = _era(block), block.get("segment_step", 0)
        lost = block["index"] - position.next_index
        repeated = max(-lost, 0)
        if lost > 0:
            messages.append(Notice("lost-block", "samples were lost on the way", lost))
        if repeated:
            messages.append(_duplicate(min(repeated, count)))
        if repeated < count:
            position.next_index = block["index"] + count
            messages += self._describe(block)
            messages.append(self._readings(block).rows(repeated))
        return [*messages, Bookmark(asdict(position))]

    def _begin_segment(self, block: SamplesPayload) -> int | None:
        """Returns the steps from the last sample that came, if the sender knows them exactly."""
        position = self._position
        later = block.get("segment_step", 0) - position.segment_step
        steps = later + block["index"] - (position.next_index - 1)
        if (
            position.origin_s is None
            or "era" not in block
            or _era(block) != position.era
            or steps < 1
        ):
            position.origin_s = block["segment_utc_s"]
            return None
        position.origin_s += later * position.period_s
        return steps

    def _describe(self, block: SamplesPayload) -> list[Message]:
        """The sender's identity and description, if the description is new."""
        gate_s = block["gate"]
        tolerance = 0 if gate_s is None else _PERIOD_TOLERANCE
        if abs(self._position.period_s / block["tau0"] - 1) > tolerance:
            self._position.period_s = block["tau0"]
        description = Description(
            "phase",
            Fraction(repr(self._position.period_s)),
            None if gate_s is None else Fraction(repr(gate_s)),
            cast(Weighting, block["weighting"]),
            resumes=True,
            integrated=block["integrated"],
        )
        if description == self._description:
            return []
        self._description = description
        return [Identity(f"counterd channel {block['channel']}"), description]

    def _readings(self, block: SamplesPayload) -> Readings:
        values = np.array([block["phase_s"], block["phase_low_s"]], dtype=np.float64).T
        values[:, 1] = np.nan_to_num(values[:, 1])
        position, rows = self._position, np.arange(len(values))
        if position.origin_s is None:
            position.origin_s = cast(float, block["segment_utc_s"])
        time_s = utc_s = position.origin_s + (block["index"] + rows) * position.period_s
        if (first_s := block.get("utc_s")) is not None:
            utc_s = first_s + rows * block["tau0"]
        readings = Readings((INPUT,), values[:, np.newaxis], time_s, utc_s)
        if "boot" in block and "boot_utc_s" in block:  # So that a step of its clock shows.
            uptime_s = utc_s - block["boot_utc_s"]
            return replace(readings, arrival_s=uptime_s, boot=f"sender {block['boot']}")
        return readings


def _era(block: SamplesPayload) -> str:
    return f"{block['stream']} {block.get('era')}"


def _duplicate(count: int) -> Notice:
    return Notice("duplicate-block", "samples came twice and were used once", count)
