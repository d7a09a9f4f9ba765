"""Only retention deletes, only what is old, and no setting of the host's clock makes it old."""

import pytest

from counterd.archive.writer import Archive
from counterd.config.model import StorageSettings
from counterd.service.journal import Journal
from counterd.times import DAY_S
from tests.support.archive import query, stored_values
from tests.support.clock import ManualClock
from tests.support.stores import START_S, TIMESTAMPS, pulse_records, pulses, write_format_1
from tests.support.system import wait_for

YEAR_S = 365 * DAY_S
READINGS = pulses(20)


class Host:
    """Takes a reading a day, and keeps them for ten and a half days."""

    def __init__(self, folder, clock, max_age=10.5 * DAY_S):
        self.folder, self.clock, self.taken = folder, clock, 0
        self._settings = StorageSettings(path=folder, flush_s=0.02, max_age=max_age)
        self.start()
        self.journal.append("i", [TIMESTAMPS])

    def start(self):
        self.archive = Archive(self._settings, self.clock)
        self.archive.keep_after(10**9)
        self.archive.start()
        self.journal = Journal(self.archive, self.clock)

    def measure(self, days):
        for _ in range(days):
            self.clock.advance(DAY_S)
            self.journal.append("i", [READINGS.rows(self.taken, self.taken + 1)])
            self.taken += 1

    def left(self):
        """The readings that are left after retention has had two turns."""
        for _ in range(3):
            self.journal.add_event(b"{}")
            wait_for(lambda: self.archive.committed_record == self.archive.last_record)
        return len(stored_values(self.folder, "i"))

    def reboot(self, off_s):
        assert self.archive.close(30)
        self.clock.reboot(off_s)
        self.start()


@pytest.mark.parametrize(("max_age", "left"), [(None, 15), (10.5 * DAY_S, 11)])
def test_only_retention_deletes_and_descriptions_stay(tmp_path, max_age, left):
    host = Host(tmp_path, ManualClock(), max_age)
    host.measure(15)
    assert host.left() == left
    assert host.archive.close(30)
    assert query(tmp_path, "SELECT kind FROM records LIMIT 1") == [("description",)]


@pytest.mark.parametrize("step_s", [57 * YEAR_S, 5 * 3600, -3 * YEAR_S])
def test_a_step_of_the_clock_neither_hastens_nor_stops_it(tmp_path, step_s):
    host = Host(tmp_path, ManualClock(START_S - max(step_s, 0) + YEAR_S))
    host.measure(8)
    host.clock.step(step_s)
    assert host.left() == 8
    host.measure(7)
    assert host.left() == 11
    assert host.archive.close(30)


@pytest.mark.parametrize(
    ("off_s", "synchronised", "left"),
    [(5 * DAY_S, True, 6), (50 * YEAR_S, False, 8), (-50 * YEAR_S, False, 8)],
)
def test_time_without_power_counts_only_by_a_synchronised_clock(
    tmp_path, off_s, synchronised, left
):
    host = Host(tmp_path, ManualClock())
    host.measure(8)
    host.clock.synchronised = synchronised
    host.reboot(off_s)
    assert host.left() == left
    host.measure(12)
    assert host.left() == 11
    assert host.archive.close(30)


def test_format_1_ages_by_its_labels_but_never_by_a_wild_clock(tmp_path):
    write_format_1(tmp_path, pulse_records(600))
    clock = ManualClock(START_S + 50 * YEAR_S, synchronised=False)
    host = Host(tmp_path, clock, max_age=DAY_S)
    clock.advance(DAY_S - 300)
    host.left()
    assert len(stored_values(tmp_path, "ticc")) in (300, 301, 600)  # A block goes only as a whole.
    clock.advance(400)
    host.left()
    assert not len(stored_values(tmp_path, "ticc"))
    assert host.archive.close(30)
