import errno
import json
import math
import os
import shutil
import threading
from itertools import pairwise
from pathlib import Path

import pytest

from tests.waiting import wait_for
from uavd.core.fleet.device import Device
from uavd.core.fleet.layout import Ground
from uavd.errors import InputError

pytestmark = pytest.mark.waits(0.15)

SAMPLE = Path(__file__).with_name("state-v1")
FILES = sorted(path.name for path in SAMPLE.iterdir())


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(SAMPLE, tmp_path / "state"))


def storage(rig):
    return rig.store.status()


def test_version_1_opens_and_lifetimes_go_on_after_a_reboot(folder, make_rig):
    rig = make_rig()
    assert rig.activations == {"a": 0.9, "b": 0.3, "new": 0.6}
    assert rig.fleet.column("commanded", rig.site).tolist() == pytest.approx([3, math.nan, 7], nan_ok=True)
    assert rig.saved.remembered["paused"] is True
    rig.tick(skip_s=50)
    assert rig.activations["a"] == 0.9
    rig.tick(skip_s=51)
    assert rig.activations == {"a": 0.2, "b": 0.3, "new": 0.6}


def test_time_spent_stopped_counts_within_one_boot(folder, make_rig):
    saved = json.loads((folder / "predictions.json").read_text())
    saved["boot_id"] = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    (folder / "predictions.json").write_text(json.dumps(saved | {"saved_at": -900, "expires_at": [-1, 1e11]}))
    assert make_rig().activations == {"a": 0.2, "b": 0.3, "new": 0.6}


def test_everything_is_on_the_disk_within_five_seconds(make_rig, tmp_path):
    rig = make_rig()
    rig.feed("devices/new/config", {"east_m": 1, "north_m": 1, "channel": 4})
    rig.feed("devices/b/config", b"")
    rig.feed("predictions", {"activation": {"a": 0.9, "new": 0.8}})
    rig.command(1, 2, 3)
    rig.tick(skip_s=3)
    rig.store.flush()
    shutil.copytree(tmp_path / "state", tmp_path / "after-a-power-cut")

    again = make_rig(state="after-a-power-cut")
    assert again.activations == rig.activations == {"a": 0.9, "c": 0.1, "new": 0.8}
    assert again.site.channel[again.site.ids.index("new")] == 4
    assert again.fleet.column("commanded", rig.site).tolist() == [1, 2, 3]


def test_traffic_backlog_and_extra_loss_come_from_configs_and_are_saved(make_rig):
    fields = {"period_s": 600.5, "payload_bytes": 12.0, "backlog_bytes": 40_000, "extra_loss_db": 9}
    rig = make_rig()
    assert rig.feed("devices/a/config", fields) is None
    rig.stop()
    site = make_rig().site
    for name, value in fields.items():
        unset = 0 if name == "extra_loss_db" else math.nan  # UAVD_EXTRA_LOSS_DB fills it in.
        assert getattr(site, name).tolist() == pytest.approx([value, unset, unset], nan_ok=True)


def test_masts_and_altitudes_come_from_configs_and_are_saved(make_rig, tmp_path):
    rig = make_rig()
    rig.feed("devices/a/config", {"mast_m": 3, "altitude": 55})
    rig.feed("devices/b/config", {"amsl_m": 412, "mast_m": 2})
    rig.feed("devices/c/config", {"AMSL (ft)": "1400"})
    rig.feed("devices/c/config", {"amsl_m": -9999})
    rig.tick(skip_s=3)
    rig.store.flush()
    shutil.copytree(tmp_path / "state", tmp_path / "copy")
    fleet = make_rig(state="copy").fleet
    assert rig.site.up_m == pytest.approx([3, 2, 16.72])
    assert fleet.site(None, None, Ground(amsl_m=400)).up_m == pytest.approx([3, 12, 26.72])


def test_seq_rises_over_crashes_that_saved_nothing(make_rig, tmp_path):
    seqs = []
    for run in range(3):
        rig = make_rig(state=f"run-{run}")
        shutil.copytree(tmp_path / f"run-{run}", tmp_path / f"run-{run + 1}")
        for power_dbm in range(40):
            rig.command(power_dbm, math.nan, math.nan)
            seqs.append(json.loads(rig.link.outbox.take().payload)["seq"])
    assert seqs == sorted(set(seqs))


def test_a_remembered_value_is_written_without_waiting_for_a_tick(make_rig, tmp_path):
    rig = make_rig()
    rig.start()
    rig.saved.remember("target", (1, math.nan))
    wait_for((tmp_path / "state" / "memory.json").exists)
    rig.stop()
    assert make_rig().saved.remembered["target"] == [1, None]


def test_only_what_changed_is_written_and_only_every_three_seconds(make_rig, monkeypatch):
    rig, written = make_rig(), []
    monkeypatch.setattr(rig.store, "write", lambda name, writer: written.append((name, rig.now)))
    for step in range(300):
        rig.feed("devices/a/activation", step / 1000)
        rig.tick(skip_s=0.1)
    assert {name for name, _ in written} == {"predictions.json"} and len(written) >= 9
    assert all(later[1] - earlier[1] >= 2.9 for earlier, later in pairwise(written))

    rig.tick(skip_s=3)
    written.clear()
    for _ in range(20):
        rig.feed("devices/a/activation", 0.299)
        rig.tick(skip_s=1)
    assert written == []


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "corrupt"), (b"\0" * 99, "corrupt"), (b'{"version": 1}', "corrupt"), (b'{"version": 2}', "newer uavd")],
    ids=["empty", "zeros", "incomplete", "newer"],
)
def test_an_unusable_file_is_set_aside_and_spoils_no_other(name, content, words, folder, make_rig, caplog):
    (folder / name).write_bytes(content)
    (folder / f"{name}.unusable-1").write_bytes(b"earlier")
    rig = make_rig()
    rig.stop()
    assert words in storage(rig)["detail"] and words in caplog.text
    assert (folder / f"{name}.unusable-1").read_bytes() == b"earlier"
    assert (folder / f"{name}.unusable-2").read_bytes() == content
    assert rig.activations["a"] == (0.2 if name == "predictions.json" else 0.9)


def test_a_file_that_could_not_be_set_aside_is_not_overwritten_later(folder, make_rig, monkeypatch):
    def read_only(*_):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    (folder / "commands.json").write_bytes(b'{"version": 9}')
    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", read_only)
        rig = make_rig()
        assert not storage(rig)["ok"] and "Read-only" in storage(rig)["detail"]
    rig.stop()
    assert (folder / "commands.json.unusable-1").read_bytes() == b'{"version": 9}'


def test_a_device_that_todays_settings_cannot_place_stays_saved(folder, make_rig):
    rig = make_rig(origin="", devices=[Device("g", 65.06, 25.47)])
    assert rig.fleet.status(rig.now)["devices"] == 1
    rig.feed("devices/h/config", {"latitude": 65.06, "longitude": 25.47})
    rig.stop()
    assert {"new", "h"} <= set(make_rig().site.ids)


def test_a_full_disk_is_reported_spares_the_old_file_and_recovers(folder, make_rig, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    rig = make_rig()
    rig.start()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        rig.feed("devices/a/activation", 0.123)
        rig.tick(skip_s=3)
        wait_for(lambda: "No space left" in storage(rig)["detail"])
        assert (folder / "predictions.json").read_bytes() == (SAMPLE / "predictions.json").read_bytes()
        assert rig.alive()
    wait_for(lambda: storage(rig)["ok"])
    assert "0.123" in (folder / "predictions.json").read_text()


@pytest.mark.waits(5)
def test_a_hung_disk_holds_up_no_tick(make_rig, monkeypatch):
    rig, release = make_rig(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: release.wait(60))
    rig.start()
    rig.saved.remember("paused", True)
    rig.until(lambda: "has taken more" in storage(rig)["detail"])
    assert rig.feed("devices/a/activation", 1) is None and rig.activations["a"] == 1
    release.set()


def test_a_directory_that_cannot_be_made_is_used_once_it_can(make_rig, tmp_path):
    (tmp_path / "blocked").touch()
    rig = make_rig(state="blocked/state")
    rig.start()
    assert not storage(rig)["ok"]
    (tmp_path / "blocked").unlink()
    wait_for(lambda: storage(rig)["ok"])
    with pytest.raises(InputError):
        make_rig(state="blocked/state")


def test_a_second_instance_is_refused_until_the_first_stops(make_rig):
    first = make_rig()
    with pytest.raises(InputError, match=r"another uavd.*UAVD_STATE_DIR"):
        make_rig()
    first.stop()
    assert storage(make_rig())["ok"]


def test_a_remembered_value_waits_only_for_the_file_being_written(make_rig):
    rig, written = make_rig(), []
    store = rig.store

    def first():
        rig.saved.remember("paused", True)
        return []

    def second():
        written.append(rig.store.read("memory.json", json.loads)["remembered"])
        return []

    store.write("devices.json", first)
    store.write("predictions.json", second)
    store.flush()
    assert [each["paused"] for each in written] == [True]


def spent_mwh(rig):
    summary = rig.core.energy()
    return dict(zip(summary.ids, summary.spent_mwh.tolist(), strict=True))


def test_version_1_gains_a_ledger_that_counts_its_saved_powers(folder, make_rig):
    rig = make_rig()
    rig.tick()
    assert spent_mwh(rig) == {"a": 0, "b": 0, "new": 0}
    rig.tick(skip_s=36)
    wanted = pytest.approx({"a": 0.009 * 10**0.3, "b": 0, "new": 0.006 * 10**0.7}, rel=0.1)
    assert spent_mwh(rig) == wanted
    rig.stop()
    assert json.loads((folder / "ledger.json").read_text())["version"] == 2
    assert (folder / "devices.json").read_bytes() == (SAMPLE / "devices.json").read_bytes()
    assert spent_mwh(make_rig()) == wanted


def test_a_battery_level_survives_a_restart_and_a_change_of_the_energy_counted(folder, make_rig):
    rig = make_rig()
    assert rig.feed("devices/a/battery", {"remaining": 0.62}) is None
    assert "remaining" in rig.feed("devices/a/battery", {"remaining": 62})
    rig.tick(skip_s=36)
    assert rig.core.energy().mean_drain_mw[0] > 0
    rig.stop()
    summary = make_rig(supply_current="sx1262").core.energy()
    assert summary.energy == "supply" and summary.remaining[0] == pytest.approx(0.62, abs=1e-3)
    assert math.isnan(summary.mean_drain_mw[0])


@pytest.mark.parametrize("content", [b'{"version": 2}', b'{"version": 3}'])
def test_an_unusable_ledger_is_set_aside(content, folder, make_rig):
    (folder / "ledger.json").write_bytes(content)
    assert make_rig().activations["a"] == 0.9
    assert (folder / "ledger.json.unusable-1").read_bytes() == content
