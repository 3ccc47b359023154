"""``make install`` and ``make uninstall``, below a temporary folder. Only pip and venv are stood in for."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.skipif(
    not (shutil.which("make") and shutil.which("systemd-sysusers")), reason="make or systemd is not installed"
)

# `-m venv FOLDER` makes an environment whose pip does nothing, and whose uavd is the one under test.
FAKE_PYTHON = f"""#!/bin/sh
[ "$2" = venv ] || exec {sys.executable} -S "$@"
mkdir -p "$3/bin" "$3/lib" && cd "$3" && touch pyvenv.cfg lib/module.py && ln -s lib lib64
printf '#!/bin/sh\\n' | tee bin/pip > bin/python
cat > bin/uavd <<END
#!{sys.executable}
import sys
from uavd.cli import main
sys.executable = "$3/bin/python"
sys.exit(main())
END
chmod +x bin/*
"""


class Computer:
    def __init__(self, folder):
        self.root, self.prefix, self.python = folder / "root", folder / "my programs", folder / "python"
        self.root.mkdir()
        self.python.write_text(FAKE_PYTHON)
        self.python.chmod(0o755)

    def make(self, target, code=0, prefix=None):
        places = [f"ROOT={self.root}", f"PREFIX={self.prefix if prefix is None else prefix}", f"PYTHON={self.python}"]
        done = subprocess.run(["make", target, *places], cwd=REPOSITORY, capture_output=True, text=True)
        assert done.returncode == code, done.stderr
        return done.stdout + done.stderr


def write(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def files(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()}


@pytest.fixture
def computer(tmp_path):
    return Computer(tmp_path)


def test_it_removes_the_service_and_the_program_and_says_what_it_kept(computer):
    root = computer.root
    computer.make("install")
    write(root / "etc/uavd/uavd.env", 'UAVD_STATE_DIR="/srv/flights"\n')
    for name in ("etc/uavd/credentials/key", "srv/flights/memory.json", "etc/systemd/system/uavd.service.d/my.conf"):
        write(root / name)
    enabled = root / "etc/systemd/system/multi-user.target.wants/uavd.service"
    enabled.parent.mkdir()
    enabled.symlink_to("/etc/systemd/system/uavd.service")
    before = files(root)
    said = computer.make("uninstall")
    assert before - files(root) == {
        "etc/systemd/system/uavd.service",
        "etc/systemd/system/uavd-chirpstack.service",
        "etc/systemd/system/multi-user.target.wants/uavd.service",
        "etc/sysusers.d/uavd.conf",
        "usr/local/bin/uavd",
    }
    assert files(root) <= before and not computer.prefix.exists()
    for kept in ("etc/uavd", "srv/flights", "etc/systemd/system/uavd.service.d"):
        assert f"kept        {root / kept} (" in said
    assert "no service of ours" in computer.make("uninstall")
    assert f"kept        {root}/etc/uavd/uavd.env" in computer.make("install")


def test_a_folder_that_was_there_before_the_install_stays_whole(computer):
    write(computer.prefix / "bin/another-program")
    computer.make("install")
    before = files(computer.prefix)
    assert "`make install` did not create it" in computer.make("uninstall")
    assert files(computer.prefix) == before


def test_the_users_own_files_and_edits_stay(computer, tmp_path):
    computer.make("install")
    write(computer.prefix / "devices.csv")
    (computer.prefix / "share").symlink_to(write(tmp_path / "elsewhere/file").parent)
    unit = computer.root / "etc/systemd/system/uavd.service"
    write(unit, unit.read_text() + "Nice=5\n")
    computer.make("uninstall")
    assert (files(computer.prefix), files(tmp_path / "elsewhere")) == ({"devices.csv"}, {"file"})
    assert unit.with_name("uavd.service.~1~").read_text().endswith("Nice=5\n")


def test_saved_state_inside_the_program_keeps_it(computer):
    computer.prefix = computer.root / "opt/uavd"
    computer.make("install")
    write(computer.root / "etc/uavd/uavd.env", "UAVD_STATE_DIR=/opt/uavd/lib/state\n")
    saved = write(computer.prefix / "lib/state/memory.json")
    assert "it holds" in computer.make("uninstall") and saved.exists()


def test_a_wrong_or_empty_prefix_changes_nothing(computer, tmp_path):
    computer.make("install")
    for name in ("pyvenv.cfg", "bin/uavd"):
        write(tmp_path / "other" / name)
    before = files(tmp_path)
    assert f"runs from {computer.prefix}" in computer.make("uninstall", 2, tmp_path / "other")
    assert "PREFIX is empty" in computer.make("uninstall", 2, "")
    assert files(tmp_path) == before


def test_what_others_installed_under_our_names_stays(computer):
    for name in ("etc/systemd/system/uavd.service", "usr/local/bin/uavd"):
        write(computer.root / name)
    for name in ("pyvenv.cfg", "bin/uavd"):
        write(computer.prefix / name)
    before = files(computer.root.parent)
    assert computer.make("uninstall").count("kept ") == 3
    assert files(computer.root.parent) == before
