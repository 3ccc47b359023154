import errno
import io
import shutil
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.storage.flightlog.support import FRAME, files, finish, fly, open_log, records, why
from tests.waiting import wait_for
from tests.web.support import make_site, status
from uavd.adapters.storage.flightlog import writer
from uavd.adapters.storage.flightlog.reader import read_logs

pytestmark = pytest.mark.waits(0.6)


@pytest.fixture
def disk(monkeypatch):
    """A disk with ``room`` bytes left, on which writes wait until ``moving`` is set."""
    disk = SimpleNamespace(room=10**12, moving=threading.Event(), error=errno.ENOSPC)
    disk.moving.set()

    class File(io.FileIO):
        def write(self, data):
            disk.moving.wait(60)
            if disk.room <= 0:
                raise OSError(disk.error, errno.errorcode[disk.error])
            written = super().write(data[: disk.room])
            disk.room -= written
            return written

    monkeypatch.setattr("uavd.adapters.storage.flightlog.files.FileIO", File)
    return disk


def test_only_changes_of_the_inputs_are_stored(tmp_path):
    log, site = open_log(tmp_path), make_site(50)
    activation = site.activation.copy()
    activation[7] = 0.875
    for now, version in enumerate([site, site, replace(site), replace(site, activation=activation)]):
        log.inputs(version, FRAME, now)
    finish(log)
    stored = records(tmp_path)[1:]
    assert [record["kind"] for record in stored] == ["inputs", "devices", "inputs", "activation", "end"]
    assert stored[3] == {"t": 3, "kind": "activation", "ids": ["node-7"], "activation": [0.875]}


def test_a_move_is_explained_by_the_inputs_of_its_plan_and_not_by_later_ones(tmp_path):
    log, site = open_log(tmp_path), make_site(2)
    for number, activation in enumerate(([0.1, 0.1], [0.1, 0.6]), 1):
        log.inputs(replace(site, activation=np.array(activation)), FRAME, number)
        log.plan(status()["plan"], number)
        log.inputs(replace(site, activation=np.array([1.0, 1.0])), FRAME, number)
        log.move(number, why(10.0), number)
    finish(log)
    assert records(tmp_path)[-2]["inputs"]["activation"]["greatest"] == [{"id": "node-1", "before": 0.1, "after": 0.6}]


def test_it_keeps_to_its_limit_across_restarts_and_each_file_stands_alone(tmp_path):
    site, random, truth = make_site(300), np.random.default_rng(3), {}
    (tmp_path / "flight-log").mkdir()
    (tmp_path / "flight-log" / "notes.txt").write_text("mine")
    for _ in range(2):
        log = open_log(tmp_path, flight_log_mb=1)
        log.event("state", {"state": "active", "reason": "in GUIDED"}, 0)
        for step in range(1, 350):
            activation = np.where(random.random(300) < 0.5, random.random(300).round(4), site.activation.round(4))
            truth[step] = site = replace(site, activation=activation)
            log.inputs(site, FRAME, step)
            log.plan(status()["plan"], step)
            if step % 5 == 0:
                log.move(step // 5, why(1.0 * step), step)
        finish(log)
    *kept, notes = files(tmp_path)
    assert notes.read_text() == "mine"
    assert 800_000 < sum(file.stat().st_size for file in kept) <= 1_000_000
    for file in kept[1:-1]:
        logs = read_logs([file])
        (run,) = logs.runs
        assert logs.warnings == []
        assert run.activation == dict(zip(site.ids, truth[run.last_t].activation, strict=True))
        assert run.events[0].text == "active: in GUIDED"
        assert all(move.inputs.activation.count > 200 and move.plan for move in run.moves.values())
    whole = read_logs([tmp_path]).runs[-1]
    assert not whole.summary()["beginning_kept"]
    assert whole.plan_statuses["optimal"] in (349 - whole.first_t, 350 - whole.first_t)


def test_a_fleet_too_large_for_the_limit_is_logged_without_its_list(tmp_path):
    log, site = open_log(tmp_path, flight_log_mb=1), make_site(20_000)
    for number in (1, 2):
        log.inputs(replace(site, activation=site.activation / number), FRAME, number)
        log.powers(site, np.full(20_000, 1.0 * number), number)
        log.move(number, why(10.0), number)
    finish(log)
    assert sum(file.stat().st_size for file in files(tmp_path)) < 10_000
    (run,) = read_logs([tmp_path]).runs
    assert (run.device_count, run.counts["powers"], run.moves[2].inputs.activation.count) == (20_000, 40_000, 20_000)


@pytest.mark.parametrize("error", [errno.ENOSPC, errno.EROFS])
def test_a_failing_disk_is_reported_and_the_moves_made_meanwhile_are_kept(tmp_path, disk, error):
    log, site = open_log(tmp_path), make_site(5)
    log.inputs(site, FRAME, 0)
    wait_for(lambda: (tmp_path / "flight-log").exists() and files(tmp_path) and files(tmp_path)[0].stat().st_size)
    disk.room, disk.error = 30, error
    log.sample(status(links={}), 1)
    wait_for(lambda: not log.link_status()["ok"])
    assert errno.errorcode[error] in log.link_status()["detail"]
    log.inputs(replace(site, activation=np.full(5, 0.75)), FRAME, 2)
    log.move(1, why(10.0), 3)
    wait_for(lambda: log._backlog)
    disk.room = 10**12
    wait_for(lambda: log.link_status()["ok"])
    finish(log)
    logs = read_logs([tmp_path])
    (run,) = logs.runs
    assert (logs.warnings, run.files, list(run.moves)) == ([], [1, 2], [1])
    assert set(run.activation.values()) == {0.75}
    assert "3 records were lost" in run.events[0].text


def test_a_folder_that_cannot_be_made_is_reported_and_tried_again(tmp_path, disk):
    (tmp_path / "flight-log").write_text("in the way")
    log = open_log(tmp_path)
    fly(log)
    wait_for(lambda: "cannot write to" in log.link_status()["detail"])
    (tmp_path / "flight-log").unlink()
    wait_for(lambda: log.link_status()["ok"])
    finish(log)
    assert list(read_logs([tmp_path]).runs[0].moves) == [1, 2]


def test_a_deleted_folder_is_made_again(tmp_path, disk):
    log = open_log(tmp_path)
    log.inputs(make_site(5), FRAME, 0)
    wait_for(lambda: (tmp_path / "flight-log").exists() and files(tmp_path) and files(tmp_path)[0].stat().st_size)
    shutil.rmtree(tmp_path / "flight-log")
    log.move(1, why(10.0), 1)
    wait_for((tmp_path / "flight-log").exists)
    finish(log)
    (run,) = read_logs([tmp_path]).runs
    assert (len(run.positions), list(run.moves)) == (5, [1])


def test_a_stalled_disk_bounds_the_queue_and_spares_the_moves(tmp_path, disk):
    disk.moving.clear()
    log, site = open_log(tmp_path), make_site(10_000)
    for now in range(200):
        log.inputs(site, FRAME, now)
    log.move(1, why(10.0), 200)
    assert "too slow" in log.link_status()["detail"]
    disk.moving.set()
    finish(log)
    (run,) = read_logs([tmp_path]).runs
    assert list(run.moves) == [1]
    assert sum(record["lost"] for record in records(tmp_path) if record.get("kind") == "gap") > 170


def test_a_clock_that_jumps_from_1970_dates_the_whole_run_and_changes_no_duration(tmp_path, monkeypatch):
    boot, offset = time.monotonic(), [0]
    clock = SimpleNamespace(monotonic=time.monotonic, time=lambda: time.monotonic() - boot + offset[0])
    monkeypatch.setattr(writer, "time", clock)
    log = open_log(tmp_path)
    log.sample(status(), 50)
    wait_for(lambda: (tmp_path / "flight-log").exists() and files(tmp_path) and files(tmp_path)[0].stat().st_size)
    offset[0] = 1_800_000_000
    log.sample(status(), 51)
    finish(log)
    summary = read_logs([tmp_path]).runs[0].summary()
    assert (summary["start"][:13], summary["duration_s"]) == ("2027-01-15 08", 1)
    assert "the wall clock jumped" in [event["text"] for event in summary["events"]]


def test_no_address_or_secret_is_stored(tmp_path):
    log = open_log(tmp_path, mqtt_url="mqtt://pilot:hunter2@127.0.0.1:9", mavlink_signing_key="hunter2" * 4)
    fly(log)
    finish(log)
    text = files(tmp_path)[0].read_text()
    assert '"height_max_m":120' in text
    assert "hunter2" not in text
    assert "127.0.0.1" not in text


def test_a_limit_of_zero_turns_it_off(tmp_path):
    log = open_log(tmp_path, flight_log_mb=0)
    fly(log)
    log.stop()
    assert (log.link_status(), list(tmp_path.iterdir())) == ({"ok": True, "detail": "off"}, [])


def test_routine_turns_of_holding_and_moving_are_no_events_but_a_blocked_move_is(tmp_path):
    log = open_log(tmp_path)
    for now, motion in enumerate(["holding", "preparing", "moving", "blocked", "holding", "moving"]):
        log.event("state", {"state": "active", "reason": motion, "motion": motion}, now)
    finish(log)
    (run,) = read_logs([tmp_path]).runs
    assert [event.text for event in run.events] == ["active: holding", "active: blocked", "active: holding"]
