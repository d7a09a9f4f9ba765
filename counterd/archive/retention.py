"""Finding the oldest readings to delete, where the user has asked for it."""

import heapq
import math
from collections.abc import Iterator
from itertools import islice

from counterd.archive import reader
from counterd.archive.chain import intact_record, last_block_id
from counterd.archive.clock_history import ClockHistory
from counterd.archive.pages import Lost
from counterd.archive.store import Store
from counterd.archive.tables import Tables
from counterd.config.model import StorageSettings
from counterd.times import Clock

# The most that one step deletes, so that commits never wait long for it.
_STEP_ROWS = 5000
_STEP_BYTES = 16 << 20
_ROW_BYTES = 40  # What SQLite and the other columns add.
_PLAUSIBLE_S = 1_577_836_800  # 2020. A host that says less has not had its clock set.


class Retention:
    """Finds the records that `max_age` and `max_size` make due, a bounded share at a time.

    Ages are measured in uptime, so that no setting of the host's clock makes a record old.
    """

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._format_1_end_s: float | None = None
        self.held_back = False
        """More would go if the channels' checkpoints were newer."""
        self.is_crowded = False
        """Checkpoints take over half of the size allowed. Readings still keep their half."""

    def last_due(
        self,
        store: Store,
        history: ClockHistory,
        settings: StorageSettings,
        floor: int,
        wanted_bytes: int,
    ) -> int:
        """The last record that should go next; none after `floor`. It is 0 if none should.

        wanted_bytes: of checkpoints that are yet to be written.
        """
        if settings.max_age is None and settings.max_size is None:
            self.held_back = self.is_crowded = False
            return 0
        excess = self._excess_bytes(store, settings.max_size, wanted_bytes)
        last, freed, held_back = 0, 0, False
        for number, label_s, size in islice(_oldest_rows(store.tables), _STEP_ROWS):
            if freed >= excess:
                if settings.max_age is None or not history.periods:
                    break
                age_s = self._age_s(store.tables, history, number, label_s)
                if age_s is None:  # It goes with the next that is old.
                    continue
                if age_s <= settings.max_age:
                    break
            held_back = number > floor
            if held_back or freed > _STEP_BYTES:
                break
            last, freed = number, freed + size + _ROW_BYTES
        self.held_back = held_back
        return last

    def _excess_bytes(self, store: Store, limit: int | None, wanted_bytes: int) -> int:
        if limit is None:
            self.is_crowded = False
            return 0
        saved = store.checkpoint_bytes + wanted_bytes
        self.is_crowded = saved > limit / 2
        return store.used_bytes + wanted_bytes - max(limit, saved + limit // 2)

    def _age_s(
        self, tables: Tables, history: ClockHistory, number: int, label_s: float
    ) -> float | None:
        """At least this old; None if that is unknown."""
        now_s = history.elapsed_at_s(self._clock.uptime_s())
        if (elapsed_s := history.elapsed_s(number, label_s)) is not None:
            return now_s - elapsed_s
        # Format 1 has only labels. Its last record came just before the first known setting.
        first = history.periods[0]
        if self._format_1_end_s is None:
            self._format_1_end_s = _last_label_s(tables, first.record - 1)
        end_s = min(self._format_1_end_s, first.from_s + first.setting.offset_s)
        return None if label_s < _PLAUSIBLE_S < end_s else now_s + max(end_s - label_s, 0)


def _oldest_rows(tables: Tables) -> Iterator[tuple[int, float, int]]:
    """Blocks and loose records: the last record of each, that record's label, and the size."""
    deleted = reader.deleted_record(tables)
    blocks = reader.intact_blocks(tables, after=last_block_id(deleted))
    rows = (row for row in tables.rows("records", after=deleted) if not isinstance(row, Lost))
    records = filter(None, map(intact_record, rows))
    return heapq.merge(
        ((block.end.record, block.utc_s, len(block.data)) for block in blocks),
        ((each.id, each.utc_s, len(each.detail) + len(each.rows or b"")) for each in records),
    )


def _last_label_s(tables: Tables, upto: int) -> float:
    """The label of the last record up to this one, or of one shortly before."""
    labels_s = [-math.inf]
    for table, last in (("records", upto), ("blocks", last_block_id(upto))):
        rows = tables.rows(table, ["utc_s"], upto=last, backwards=True)
        labels_s += [row[0] for row in islice(rows, 1) if not isinstance(row, Lost)]
    return max(labels_s)
