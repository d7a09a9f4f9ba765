import shutil
import sqlite3
import time

import pytest

from counterd.archive import writer
from counterd.archive.reader import read_records
from counterd.archive.records import decode
from counterd.archive.writer import Archive
from counterd.conditioning.messages import Break, Readings
from counterd.config.model import StorageSettings
from counterd.errors import InputError, RunError
from counterd.service.journal import Journal
from tests.support.archive import query, stored_values
from tests.support.conditioning import rows
from tests.support.system import wait_for


def reading_of(value):
    one = rows({"A": [value]}, [0.0])
    return Readings(one.inputs, one.values, None, one.arrival_s, one.arrival_s)


def started(folder, **settings):
    archive = Archive(StorageSettings(path=folder, flush_s=0.02, **settings))
    archive.start()
    return archive, Journal(archive)


def test_what_outlasts_the_backlog_is_counted_and_leaves_a_break(tmp_path, monkeypatch):
    def refuse(_folder):
        raise sqlite3.OperationalError("attempt to write a readonly database")

    monkeypatch.setattr(writer, "MAX_BACKLOG_BYTES", 3000)
    with monkeypatch.context() as disk:
        disk.setattr(writer, "Store", refuse)
        archive, journal = started(tmp_path)
        for value in range(30):
            journal.append("i", [reading_of(value)], ("i", "replay", {"row": value}))
        assert "readonly" in wait_for(lambda: archive.error)
    wait_for(lambda: archive.error is None and not archive.backlog_bytes)
    journal.append("i", [reading_of(30)])
    assert archive.close(30)
    kept = 30 - archive.lost_readings
    assert 0 < kept < 30
    assert stored_values(tmp_path, "i").tolist() == [*range(kept), 30]
    entries = decode(read_records(tmp_path, ["i"], 0, 99))
    assert [type(entry.message) for entry in entries] == [Readings, Break, Readings]


def test_what_is_saved_in_one_commit_reaches_the_disk_together(tmp_path):
    archive, journal = started(tmp_path)
    with archive.one_commit():
        journal.append("i", [reading_of(1)])
        archive.flush_soon()
        time.sleep(0.2)  # Ten times flush_s.
        assert archive.backlog_bytes
        journal.append("i", [reading_of(2)])
    assert archive.close(30)
    assert stored_values(tmp_path, "i").tolist() == [1, 2]


def test_another_program_s_file_is_left_alone(tmp_path):
    query(tmp_path, "CREATE TABLE theirs (x)")
    with pytest.raises(InputError, match="no counterd archive"):
        Archive(StorageSettings(path=tmp_path))
    (tmp_path / "archive.sqlite").write_bytes(b"not a database" * 100)
    with pytest.raises(RunError, match="cannot read the archive"):
        Archive(StorageSettings(path=tmp_path))
    assert (tmp_path / "archive.sqlite").read_bytes() == b"not a database" * 100


def test_a_deleted_archive_raises_an_alarm_and_a_new_one_takes_the_readings(tmp_path):
    folder = tmp_path / "store"
    archive, journal = started(folder)
    journal.append("i", [reading_of(value) for value in range(2000)])
    wait_for(lambda: archive.committed_record == archive.last_record)
    shutil.rmtree(folder)
    assert "deleted" in wait_for(lambda: archive.warnings)[0]
    journal.append("i", [reading_of(7)])
    assert archive.close(30)
    assert stored_values(folder, "i").tolist() == [7]


def test_a_reader_that_retention_overtakes_gets_a_break(tmp_path):
    archive, journal = started(tmp_path)
    journal.append("i", list(map(reading_of, range(9))))
    assert archive.close(30)
    query(tmp_path, "DELETE FROM records WHERE id <= 5")
    query(tmp_path, "REPLACE INTO marks VALUES ('deleted', 5)")
    for after, kinds in ((3, [Break, Readings]), (5, [Readings])):
        assert [
            type(each.message) for each in decode(read_records(tmp_path, ["i"], after, 9))
        ] == kinds
