"""An archive of format 1 is packed in place, a step at a time, and stays whole throughout."""

from contextlib import closing

from counterd.archive.backlog import Commit
from counterd.archive.runs import list_runs
from counterd.archive.store import Store
from counterd.archive.tables import reading
from tests.support.archive import query, stored_records
from tests.support.daemon import counterd
from tests.support.lab import Lab
from tests.support.stores import RUN, contents, page_count, pulse_records, write_format_1
from tests.support.system import wait_for

RECORDS = pulse_records(30_000)
CONFIG = {
    "instruments": {"ticc": {"driver": "ticc", "port": "absent"}},
    "channels": {"c": {"input": "ticc.A"}},
    "storage": {"path": "store"},
}


def test_every_step_leaves_all_records_and_new_ones_are_taken_meanwhile(tmp_path):
    written, progress = 25_000, []
    write_format_1(tmp_path, RECORDS[:written])
    sizes = [page_count(tmp_path)]
    store = Store(tmp_path)
    for step in range(24):
        if step in (2, 5):
            store.close()
            store = Store(tmp_path)
        store.commit(Commit(RECORDS[written : written + 200]))
        written += 200
        store.pack_some()
        progress.append(store.packing_progress)
        sizes.append(page_count(tmp_path))
        if step < 9:
            assert contents(stored_records(tmp_path, "ticc", "")) == contents(RECORDS[:written])
    store.close()
    assert contents(stored_records(tmp_path, "ticc", "")) == contents(RECORDS[:written])
    with reading(tmp_path) as tables:
        assert (tables.format, list_runs(tables)) == (2, [RUN])
    assert 0 < progress[0] < progress[1] < 1 and progress[-1] is None
    assert max(sizes) < 1.15 * sizes[0]
    with closing(Store(tmp_path)) as store:
        assert store.used_bytes < 4096 * sizes[0] / 4


def test_commands_that_only_read_leave_format_1_as_it_is(tmp_path):
    store, path = tmp_path / "store", tmp_path / "lab.yaml"
    write_format_1(store, RECORDS[:3000])
    path.write_text(str(CONFIG))
    before = {each: each.read_bytes() for each in store.iterdir()}
    for command in (
        ["runs"],
        ["export", "c"],
        ["export", "c", "--since", "2027-01-15"],
        ["verify"],
    ):
        assert counterd(*command, "-c", path).stdout
    assert {each: each.read_bytes() for each in store.iterdir()} == before
    assert query(store, "PRAGMA user_version") == [(1,)]


def test_the_daemon_shows_the_progress(tmp_path):
    write_format_1(tmp_path / "store", RECORDS)
    lab = Lab(tmp_path, CONFIG).start(settle=False)
    shown = []

    def is_packed():
        lab.clock.advance(1)
        lab.engine.finish(0)
        shown.append(lab.get("status")["storage"]["packing"])
        return "are packed" in lab.said("packing")

    wait_for(is_packed, pause_s=0.002)
    lab.settle()
    lab.kill()
    assert any(0 < each < 1 for each in shown if each) and shown[-1] is None
    assert lab.summary("c")["samples"] == 30_000
