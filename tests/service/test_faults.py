"""The short fault campaign."""

from tests.support import archive_faults, faults


def test_kill_9_loses_and_doubles_nothing(tmp_path, broker):
    assert faults.kills(tmp_path, broker, count=4, seed=1)["readings kept"] > 1000


def test_the_broker_comes_and_goes(tmp_path, broker):
    assert faults.broker_faults(tmp_path, broker, outage_s=1)["samples"] > 300


def test_one_instrument_s_faults_never_touch_another(tmp_path, broker):
    assert faults.instrument_faults(tmp_path, broker, outage_s=1)["missing on the sound TICC"] == 0


def test_a_full_disk_costs_nothing_while_memory_holds(tmp_path, broker):
    assert faults.full_disk(tmp_path, broker, outage_s=1)["lost"] == 0


def test_stepping_the_host_clock_changes_no_result(tmp_path, broker):
    assert faults.clock_steps(tmp_path, broker, step_s=400 * 86400)["curves against replay"] <= 1e-9


def test_a_clock_that_is_set_late_dates_the_earlier_readings(tmp_path, broker):
    assert faults.late_clock(tmp_path, broker, stop_s=2)["readings"] > 400


def test_a_killed_server_loses_no_block_and_knows_the_length_of_each_break(tmp_path, broker):
    assert faults.mqtt_kills(tmp_path, broker, count=2, seed=1)["curve against the bench"] <= 1e-9


def test_a_zeroed_page_costs_only_its_readings(tmp_path, broker):
    assert archive_faults.zeroed_pages(tmp_path, broker, count=2, seed=1)["most lost"] < 700


def test_a_really_full_disk_is_freed_and_loses_no_backlog(tmp_path, broker):
    assert archive_faults.full_tmpfs(tmp_path, broker)["lost"] == 0


def test_migration_survives_kills_and_a_full_disk(tmp_path, broker):
    before, after = archive_faults.migration(tmp_path, broker, 3, seed=1, readings=80_000)["bytes"]
    assert after < before / 2


def test_packing_and_deleting_survive_kills(tmp_path, broker):
    assert archive_faults.compaction(tmp_path, broker, 2, seed=1)["curve against the file"] <= 1e-9
