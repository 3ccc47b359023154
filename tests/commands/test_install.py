"""``uavd install`` below a folder, and the unit as systemd judges it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from uavd.cli import main
from uavd.commands.install import unit_text, unreachable_fault
from uavd.settings.env_file import read_env_file

ROOT = Path(__file__).resolve().parents[2]
UNIT, SETTINGS = "etc/systemd/system/uavd.service", "etc/uavd/uavd.env"

pytestmark = pytest.mark.skipif(
    not (shutil.which("systemd-analyze") and shutil.which("systemd-sysusers")), reason="systemd is not installed"
)


def install(root, *words):
    return main(["install", "--root", str(root), *map(str, words)])


def analyze(*words):
    done = subprocess.run(["systemd-analyze", *words], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    return done.returncode, done.stdout


def test_it_adds_the_user_the_unit_the_settings_and_the_command(tmp_path):
    umask = os.umask(0o077)
    try:
        assert install(tmp_path) == 0
    finally:
        os.umask(umask)
    assert re.search(r"(?m)^uavd:x:\d+:\d+:.*nologin$", (tmp_path / "etc/passwd").read_text())
    assert re.search(r"(?m)^dialout:.*:uavd$", (tmp_path / "etc/group").read_text())
    assert f'ExecStart="{sys.executable}" -m uavd run --env-file /{SETTINGS}\n' in (tmp_path / UNIT).read_text()
    assert read_env_file(tmp_path / SETTINGS) == {"UAVD_STATE_DIR": "/var/lib/uavd"}
    modes = [(tmp_path / name).stat().st_mode & 0o777 for name in (UNIT, "etc/uavd", SETTINGS, "etc/uavd/credentials")]
    assert modes == [0o644, 0o755, 0o640, 0o700]
    assert (tmp_path / "usr/local/bin/uavd").readlink() == Path(sys.executable).with_name("uavd")


def test_ready_settings_start_the_file_and_nothing_ever_overwrites_it(tmp_path):
    ready = ROOT / "config/raspberry-pi.env"
    install(tmp_path, "--settings", ready)
    assert read_env_file(tmp_path / SETTINGS) == read_env_file(ready) | {"UAVD_STATE_DIR": "/var/lib/uavd"}
    (tmp_path / SETTINGS).write_text("UAVD_HEIGHT_MAX_M=77\n")
    assert (install(tmp_path), install(tmp_path, "--settings", ready)) == (0, 0)
    assert (tmp_path / SETTINGS).read_text() == "UAVD_HEIGHT_MAX_M=77\n"


def test_an_edited_unit_is_saved_before_it_is_replaced(tmp_path):
    install(tmp_path)
    (tmp_path / UNIT).write_text("mine")
    install(tmp_path)
    install(tmp_path)
    assert [path.read_text() for path in sorted((tmp_path / UNIT).parent.glob("*uavd.service*"))] == [
        unit_text(sys.executable),
        "mine",
    ]


def test_another_program_of_the_same_name_stays(tmp_path, capsys):
    (tmp_path / "usr/local/bin").mkdir(parents=True)
    (tmp_path / "usr/local/bin/uavd").write_text("mine")
    install(tmp_path)
    assert (tmp_path / "usr/local/bin/uavd").read_text() == "mine"
    assert f"sudo {Path(sys.executable).with_name('uavd')} check" in capsys.readouterr().out


def test_missing_settings_stop_it_before_anything_is_written(tmp_path, capsys):
    assert install(tmp_path, "--settings", tmp_path / "absent.env") == 2
    assert "absent.env: cannot read" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_program_that_the_sandbox_would_hide_is_named():
    assert "hides /home" in unreachable_fault([Path("/home/pi/uavd/.venv/bin/python")])
    assert unreachable_fault([Path("/usr/bin/env")]) is None


def test_systemd_finds_no_fault_in_the_shipped_or_the_installed_unit(tmp_path):
    install(tmp_path)
    for unit in (ROOT / "systemd/uavd.service", tmp_path / UNIT):
        code, output = analyze("verify", unit)
        # It also loads this computer's own units, and complains of theirs.
        assert (code, [line for line in output.splitlines() if "uavd" in line]) == (0, [])


def test_the_exposure_is_at_most_2():
    _, output = analyze("security", "--offline=true", ROOT / "systemd/uavd.service")
    assert float(re.search(r"Overall exposure level for uavd.service: ([\d.]+)", output)[1]) <= 2.0
