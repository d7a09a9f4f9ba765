"""Records go into blocks and come back exactly, however they were committed."""

from contextlib import closing

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from counterd.archive.backlog import Commit
from counterd.archive.reader import read_records
from counterd.archive.records import Record, encode
from counterd.archive.salvage import verify
from counterd.archive.store import Store
from counterd.conditioning.exact import exact_array
from counterd.conditioning.messages import Break, Opened, Readings
from tests.support.archive import query, stored_records
from tests.support.stores import TIMESTAMPS, contents, pulse_records, write_format_2


def noise_record(number, instrument, rows, inputs, rng):
    values = np.zeros((rows, inputs, 2))
    values[:, :, 0] = rng.normal(size=(rows, inputs))
    values[rng.random((rows, inputs)) < 0.05] = exact_array([None])
    times_s = number + np.arange(rows) / rows
    readings = Readings(
        tuple("ABC"[:inputs]), values, times_s if rows % 2 else None, times_s, times_s
    )
    return Record(number, instrument, float(number), *encode(readings))


STEPS = st.one_of(
    st.tuples(st.sampled_from("ij"), st.sampled_from([1, 2, 90, 700, 3000]), st.integers(1, 3)),
    st.tuples(st.sampled_from("ij"), st.sampled_from([Break("x", 3), Opened(), TIMESTAMPS])),
    st.sampled_from(["commit", "hurry", "reopen", "pack"]),
)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(STEPS, min_size=8, max_size=40))
def test_any_records_come_back_whatever_the_commits_and_restarts(tmp_path_factory, steps):
    folder, rng = tmp_path_factory.mktemp("store"), np.random.default_rng(1)
    store, records, waiting = Store(folder), [], []
    for number, step in enumerate([*steps, "commit"], 1):
        if isinstance(step, tuple) and len(step) == 3:
            waiting.append(noise_record(number, *step, rng))
        elif isinstance(step, tuple):
            waiting.append(Record(number, step[0], float(number), *encode(step[1])))
        elif step == "reopen":
            store.close()
            store = Store(folder)
        elif step == "pack":
            store.pack_some()
        else:
            store.commit(Commit(waiting), hurry=step == "hurry")
            records, waiting = records + waiting, []
        if isinstance(step, str):
            assert contents(stored_records(folder, "i", "j")) == contents(records)
    store.close()
    findings = verify(folder / "archive.sqlite")
    assert (findings.damage, findings.gaps) == ([], [])


def test_any_range_of_records_is_found(tmp_path):
    records = pulse_records(3000)
    write_format_2(tmp_path, records)
    for after, upto in np.sort(
        np.random.default_rng(1).integers(0, len(records), (20, 2))
    ).tolist():
        found = read_records(tmp_path, ["ticc", ""], after, upto)
        assert contents(found) == contents(records[after:upto])


def test_a_pulse_takes_under_12_bytes_and_each_block_one_page(tmp_path):
    records = pulse_records(40_000)
    write_format_2(tmp_path, records[:10_000])
    with closing(Store(tmp_path)) as store:
        before = store.used_bytes
        for start in range(10_000, len(records), 50):
            store.commit(Commit(records[start : start + 50]))
            store.pack_some()
        assert (store.used_bytes - before) / 30_000 < 12
    assert query(tmp_path, "SELECT max(length(data)) FROM blocks")[0][0] < 4000
