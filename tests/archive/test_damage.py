"""Damage costs the readings in the damaged pages, and nothing else."""

import re
import shutil

import numpy as np

from counterd.archive.reader import is_damage
from counterd.archive.runs import list_runs
from counterd.archive.salvage import salvage, verify
from counterd.archive.tables import reading
from counterd.archive.writer import Archive
from counterd.conditioning.messages import Break, Readings
from counterd.config.model import StorageSettings
from counterd.service.journal import Journal
from tests.support.archive import query, stored_messages, stored_records, stored_values
from tests.support.daemon import counterd
from tests.support.stores import (
    PAGE,
    RUN,
    contents,
    page_count,
    pulse_records,
    pulses,
    write_format_1,
    write_format_2,
    zero_page,
)
from tests.support.system import wait_for

COUNT = 6000
RECORDS = pulse_records(COUNT)
STAMPS = pulses(COUNT).values[:, 0, 0]


def each_page_zeroed(sound, folder, pages):
    for page in pages:
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(sound, folder)
        zero_page(folder, page)
        yield page


def lost_and_told(folder):
    """How many readings are gone, and the breaks that say so. All the others must be right."""
    messages = stored_messages(folder, "ticc")
    rows, is_cut = [-1], False
    for message in messages:
        if isinstance(message, Readings):
            found = STAMPS.searchsorted(message.values[:, 0, 0])
            np.testing.assert_array_equal(STAMPS[found], message.values[:, 0, 0])
            assert (np.diff(found) == 1).all()
            assert found[0] == rows[-1] + 1 or (is_cut and found[0] > rows[-1])
            rows, is_cut = rows + found.tolist(), False
        is_cut |= isinstance(message, Break) and is_damage(message)
    told = [each.reason for each in messages if isinstance(each, Break) and is_damage(each)]
    return COUNT + 1 - len(rows), told


def test_any_zeroed_page_costs_at_most_its_own_readings_which_are_counted(tmp_path):
    sound, folder, costs = tmp_path / "sound", tmp_path / "store", []
    write_format_2(sound, RECORDS)
    in_a_page = query(sound, "SELECT max(readings) FROM blocks")[0][0]
    for page in each_page_zeroed(sound, folder, range(1, page_count(sound) + 1)):
        lost, told = lost_and_told(folder)
        costs.append(lost)
        assert lost <= in_a_page, page
        if lost:
            (reason,) = told
            counted = int(re.search(r"\d+", reason)[0])
            assert counted >= lost if "up to" in reason else counted == lost, page
        with reading(folder) as tables:
            assert list_runs(tables) == [RUN], page
        findings = salvage(folder / "archive.sqlite", folder / "new")
        assert findings.damage or not lost, page
        assert findings.readings["ticc"] == COUNT - lost, page
        assert lost_and_told(folder / "new")[0] == lost, page
        assert not verify(folder / "new" / "archive.sqlite").damage, page
    assert sum(costs) == COUNT  # Each reading is in one page, and is lost with no other.


def test_a_zeroed_page_of_format_1_costs_its_own_readings_too(tmp_path):
    sound, folder = tmp_path / "sound", tmp_path / "store"
    write_format_1(sound, RECORDS)
    for page in each_page_zeroed(sound, folder, [1, 2, 3, 20, 57, page_count(sound)]):
        lost, told = lost_and_told(folder)
        assert lost <= PAGE / 50 and bool(told) == bool(lost), page


def test_a_flipped_bit_never_gives_a_wrong_reading(tmp_path):
    sound, folder, rng = tmp_path / "sound", tmp_path / "store", np.random.default_rng(2)
    write_format_2(sound, RECORDS)
    folder.mkdir()
    whole = (sound / "archive.sqlite").read_bytes()
    blocks = [data for (data,) in query(sound, "SELECT data FROM blocks WHERE instrument != ''")]
    loose = [rows for (rows,) in query(sound, "SELECT rows FROM records ORDER BY id DESC LIMIT 3")]
    for data in blocks + loose:
        damaged = bytearray(whole)
        damaged[whole.rindex(data) + rng.integers(len(data))] ^= 1 << rng.integers(8)
        (folder / "archive.sqlite").write_bytes(damaged)
        lost, told = lost_and_told(folder)
        assert lost and told
        assert verify(folder / "archive.sqlite").damage


def test_the_daemon_writes_and_deletes_past_any_zeroed_page(tmp_path):
    sound, folder = tmp_path / "sound", tmp_path / "store"
    write_format_2(sound, RECORDS)
    more = pulses(3000, seed=2)
    for page in each_page_zeroed(sound, folder, range(1, page_count(sound) + 1)):
        before = stored_values(folder, "ticc")
        archive = Archive(StorageSettings(path=folder, flush_s=0.02))
        archive.start()
        Journal(archive).append("ticc", [more.rows(at, at + 500) for at in range(0, 3000, 500)])
        wait_for(lambda archive=archive: not archive.backlog_bytes, 10, (page, archive.error))
        assert archive.runs("c") == [RUN], page
        expected = np.concatenate([before, more.values[:, 0, 0]])
        np.testing.assert_array_equal(stored_values(folder, "ticc"), expected, str(page))
        archive.settings = archive.settings.model_copy(update={"max_size": 1})
        archive.keep_after(archive.last_record - 1)
        wait_for(lambda: len(stored_values(folder, "ticc")) <= 1500, 10, page)
        assert archive.close(30) and archive.error is None, page
        left = stored_values(folder, "ticc")
        assert len(left) >= 500, page
        np.testing.assert_array_equal(left, expected[-len(left) :])


def test_verify_tells_sound_from_damaged_and_salvages(tmp_path):
    folder, new = tmp_path / "store", tmp_path / "new"
    write_format_2(folder, RECORDS)
    assert "ticc: 6,000 readings\nIt is sound" in counterd("verify", folder).stdout
    ((data, readings),) = query(folder, "SELECT data, readings FROM blocks LIMIT 1 OFFSET 2")
    zero_page(folder, (folder / "archive.sqlite").read_bytes().index(data) // PAGE + 1)
    damaged = (folder / "archive.sqlite").read_bytes()
    cost = f"ticc: damage to the archive cost {readings} readings"
    assert cost in counterd("verify", folder / "archive.sqlite", expect=1).stdout
    counterd("verify", folder, "--salvage", new)
    assert (folder / "archive.sqlite").read_bytes() == damaged
    assert f"{cost}\nIt is sound" in counterd("verify", new).stdout
    assert contents(stored_records(new, "ticc", "")) == contents(stored_records(folder, "ticc", ""))
    assert "already" in counterd("verify", folder, "--salvage", new, expect=2).stderr
    assert "no archive" in counterd("verify", tmp_path, expect=2).stderr
