"""Exports of an archive that is written here, record by record."""

import csv
import io
import json
import time
from dataclasses import replace
from fractions import Fraction as F

import numpy as np
import pytest
import yaml

from counterd.analysis import analyze_file
from counterd.analysis.pipeline import Pipeline
from counterd.archive.export.selection import Selection, parse_time
from counterd.archive.export.write import export_channel
from counterd.archive.runs import Run
from counterd.archive.writer import Archive
from counterd.conditioning.messages import Break, Description, Readings
from counterd.conditioning.options import Conditioning
from counterd.config.channel import ChannelSettings
from counterd.config.model import StorageSettings
from counterd.errors import InputError
from counterd.service.journal import Journal
from tests.support.archive import analyze, assert_same_curve
from tests.support.conditioning import rows
from tests.support.daemon import counterd
from tests.support.tolerance import close

START_S = 1_800_000_000.0  # 2027-01-15T08:00:00Z
PHASE = Description("phase", F(10))


def timed(values, first=0, period_s=10):
    readings = rows({"A": values})
    elapsed_s = (first + np.arange(len(values))) * float(period_s)
    return Readings(readings.inputs, readings.values, None, START_S + elapsed_s, elapsed_s)


@pytest.fixture
def export(tmp_path, capsys):
    def write_and_export(messages, layout, target=None, comparator=None, settings=None, **request):
        folder = tmp_path / "store"
        if not folder.exists():
            archive = Archive(StorageSettings(path=folder))
            archive.start()
            conditioning = Conditioning(input="i", **(settings or {})).model_dump_json()
            described = {"i": messages[0]}
            archive.save_run(
                Run("c", 1, 0, None, START_S, None, "", {"i": "x"}, conditioning, described)
            )
            journal = Journal(archive)
            journal.append("i", messages)
            for source in ({"channel": "c"}, {"channel": "other"}, {"instrument": "i"}, {}):
                journal.add_event(json.dumps(source).encode())
            assert archive.close(30)
        out = io.StringIO()
        selection = Selection(folder, "c", pytest.fail, **request)
        export_channel(selection, layout, out, comparator=comparator, rocit_folder=target)
        assert capsys.readouterr() == ("", "")
        return out.getvalue().splitlines()

    return write_and_export


GAPPY = [
    PHASE,
    timed(["2.76845904000198e-7", "0", None, "1e-9", "2e-9"]),
    Break("", 3),
    timed(["5e-9", "7e-9"], 7),
]


def test_plain_keeps_digits_zeros_holes_and_breaks(export):
    lines = export(GAPPY, "plain")
    assert "# tau0: 10.0" in lines
    assert lines[-8:] == [
        "2.76845904000198e-7",
        "0",
        "nan",
        "1e-9",
        "2e-9",
        "# break: 3",
        "5e-9",
        "7e-9",
    ]


def test_csv_has_utc_times_and_segments(export):
    table = list(csv.reader(export(GAPPY, "csv")))
    assert table[0] == ["utc", "phase_s", "segment"]
    assert table[3] == ["2027-01-15T08:00:20.000000Z", "", "1"]
    assert table[-1] == ["2027-01-15T08:01:20.000000Z", "7e-9", "2"]


def test_first_readings_that_were_held_back_do_not_delay_the_times(export):
    messages = [Description("phase", F(1))]
    for k in range(20):
        messages.append(replace(timed([0], k, 1), utc_s=np.array([START_S + max(k, 4.5)])))
    assert "# start: 2027-01-15T08:00:00.000Z" in export(messages, "plain")
    assert export(messages, "csv")[-1].startswith("2027-01-15T08:00:19.000000Z")


def test_analyze_refuses_the_export_of_raw_readings(export, tmp_path):
    (tmp_path / "raw.csv").write_text("\n".join(export(GAPPY, "readings")))
    assert "--format plain" in counterd("analyze", tmp_path / "raw.csv", expect=2).stderr


def test_a_time_range_includes_its_start_but_not_its_end(export):
    since_s, until_s = parse_time("2027-01-15T09:00:30+01:00"), parse_time("2027-01-15 08:01:20")
    lines = export(GAPPY, "plain", since_s=since_s, until_s=until_s)
    assert lines[-5:] == ["# weighting: pi", "1e-9", "2e-9", "# break: 3", "5e-9"]
    assert parse_time("6h") == close(time.time() - 21600, abs=600)


def test_stable32_gets_zero_for_a_gap_and_never_for_a_reading(export):
    lines = export(GAPPY[:2], "stable32")
    assert lines[1:4] == ["Type: Phase", "Tau: 10.0", "# Header End"]
    assert lines[4:] == ["2.76845904000198e-7", "1e-99", "0", "1e-9", "2e-9"]


def test_stable32_gets_frequency_where_phase_would_jump_at_a_break(export):
    lines = export(GAPPY, "stable32")
    assert lines[1] == "Type: Frequency"
    expected = [-2.76845904000198e-8, 0, 0, 1e-10, 0, 0, 0, 2e-10]
    assert list(map(float, lines[4:])) == close(expected, rel=1e-14)


def test_rocit_writes_a_comparator_folder(export, tmp_path):
    messages = [Description("frequency", F(10)), timed(["20000000.001944"] * 4)]
    settings = {"nominal_hz": 20e6, "carrier_hz": 194.4e12}
    export(messages, "rocit", tmp_path, "LAB_Laser-LAB_HM", settings)
    (meta,) = yaml.safe_load((tmp_path / "LAB_Laser-LAB_HM" / "LAB_Laser-LAB_HM.yml").read_text())
    assert (meta["sB"], meta["interval"], meta["lag"], meta["weighting"]) == (194.4e12, 10, 1, "pi")
    (data,) = tmp_path.glob("LAB_Laser-LAB_HM/*.dat")
    mjd, output, flag = np.loadtxt(data, delimiter="\t").T
    np.testing.assert_allclose(
        mjd, 61420 + (8 * 3600 + np.arange(4) * 10) / 86400, rtol=0, atol=6e-7
    )
    np.testing.assert_allclose(output * meta["sB"], 0.001944, rtol=1e-12)
    assert flag.tolist() == [2] * 4


def test_readings_are_as_the_instrument_gave_them(export):
    stamps = ["1000000000.017700023026", "1000000000.5", "1000000001.017700023028"]
    table = list(csv.reader(export([Description("timestamp", F(1)), timed(stamps)], "readings")))
    assert [row[3] for row in table[1:]] == stamps


def test_events_are_those_that_concern_the_channel(export):
    assert list(map(json.loads, export(GAPPY, "events"))) == [
        {"channel": "c"},
        {"instrument": "i"},
        {},
    ]


@pytest.mark.parametrize(
    ("request_", "cause"), [({"run": 2}, "runs 1 to 1"), ({"since_s": 2e9}, "holds no phase")]
)
def test_asking_for_what_is_not_there(export, request_, cause):
    with pytest.raises(InputError, match=cause):
        export(GAPPY, "plain", **request_)


@pytest.mark.parametrize(
    ("description", "layouts"),
    [
        (Description("frequency", F(1, 10), weighting="lambda"), ["plain"]),
        (Description("frequency", None, F(1, 10)), ["plain"]),
        (Description("cycles", F(1, 10)), ["plain", "csv"]),
    ],
)
def test_analyze_on_an_export_gives_the_live_curve(export, tmp_path, description, layouts):
    rng = np.random.default_rng(5)
    hertz = [
        F("20046434.5") + F(int(tick), 10**9) for tick in np.cumsum(rng.integers(-99, 99, 900))
    ]
    values = list(np.cumsum(hertz) / 10) if description.quantity == "cycles" else hertz
    values[300] = None
    period_s = 0.1 if description.tau0 else 0.2
    messages = [
        description,
        timed(values[:600], 0, period_s),
        Break(""),
        timed(values[600:], 650, period_s),
    ]
    live = Pipeline("c", ChannelSettings(input="i", nominal_hz=20e6))
    for message in messages:
        live.feed("i", message)
    for layout in layouts:
        lines = export(messages, layout, settings={"nominal_hz": 20e6})
        (tmp_path / "export.txt").write_text("\n".join(lines) + "\n")
        for name, curve in analyze(tmp_path / "export.txt").items():
            assert_same_curve(curve, live.analyzer.curve(name).payload(""))


@pytest.mark.parametrize("layout", ["plain", "csv", "stable32"])
@pytest.mark.parametrize(("tau0", "gate"), [(F(2), F(1)), (F(1, 3), None)])
def test_the_drift_reads_back_with_dead_time_and_any_tau0(export, tmp_path, layout, tau0, gate):
    readings = timed((1e-15 * float(tau0) * np.arange(900)).tolist(), period_s=tau0)
    lines = export([Description("fractional", tau0, gate), readings], layout)
    (path := tmp_path / "export").write_text("\n".join(lines))
    assert analyze_file(path).summary["drift"]["per_s"] == close(1e-15, rel=1e-6)
