import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from uavd import cli
from uavd_sim import cli as sim_cli

HEAVY = {"numpy", "scipy", "cvxpy", "clarabel", "ecos", "osqp", "matplotlib", "pydantic", "pymavlink", "uavd_sim"}


def python(*words, **environ):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, env=os.environ | environ)


@pytest.mark.parametrize("words", [[], *([name] for name in cli.COMMANDS)])
def test_help_loads_no_solver_nor_any_other_heavy_library(words):
    done = python("-X", "importtime", "-m", "uavd", *words, "--help")
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert (done.returncode, "uavd" in loaded, loaded & HEAVY) == (0, True, set())
    assert done.stdout.startswith(" ".join(["usage: uavd", *words]))


@pytest.mark.parametrize("name", sim_cli.COMMANDS)
def test_every_listed_simulator_command_exists(name, capsys):
    with pytest.raises(SystemExit) as stop:
        sim_cli.main([name, "--help"])
    assert (stop.value.code, capsys.readouterr().out.split()[:3]) == (0, ["usage:", "uavd-sim", name])


def test_the_version(capsys):
    with pytest.raises(SystemExit):
        cli.main(["--version"])
    assert capsys.readouterr().out == f"uavd {version('uavd')}\n"


def test_without_the_sim_extra_the_demo_gives_a_one_line_hint():
    absent = "import sys; sys.modules.update(amqtt=None, psutil=None)"
    done = python("-c", f"{absent}; from uavd_sim.cli import main; sys.exit(main(['demo']))")
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (2, "")
    assert "pip install '.[sim]'" in line


def test_an_env_file_counts_before_the_command_too_and_in_an_ascii_locale(tmp_path):
    (tmp_path / "café.csv").write_text("id,east_m,north_m\npompe-é,0,0\n")
    (tmp_path / "site.env").write_text(f"UAVD_DEVICES_FILE={tmp_path}/café.csv\nUAVD_PLANNER=search\n")
    done = python("-m", "uavd", "--env-file", tmp_path / "site.env", "plan", LC_ALL="C", PYTHONUTF8="0")
    assert (done.returncode, done.stderr) == (0, "")
    assert "pompe-\\xe9" in done.stdout


def test_the_daemon_starts_without_the_libraries_that_only_other_commands_need():
    unneeded = {"rich", "matplotlib", "scipy", "cvxpy", "pyproj", "tifffile"}
    done = python("-c", f"import sys, uavd.daemon; print(sorted({unneeded!r} & sys.modules.keys()))")
    assert done.stdout == "[]\n", done.stderr
