"""``uavd-sim world``. tests/docs flies its other options, as the manual gives them."""

import json
import re
import signal
import socket

import psutil
import pytest
from paho.mqtt import publish

from tests.sim.running_world import RunningWorld
from tests.waiting import has_ended
from uavd.cli import main as uavd_main
from uavd.errors import InputError
from uavd.settings.env_file import read_env_file
from uavd_sim.cli import main
from uavd_sim.pilot import wait_for
from uavd_sim.world import access


@pytest.mark.waits(60)
def test_the_printed_commands_work_and_nothing_is_left_behind(tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    # The address in these settings must not be used: it could be a real aircraft's.
    with socket.create_server(("127.0.0.1", 0)) as decoy:
        address = f"127.0.0.1:{decoy.getsockname()[1]}"
        settings = ["PLANNER=search", "OBJECTIVE=paper", "HEIGHT_MAX_M=119"]
        settings += [f"MAVLINK_URL=tcp:{address}", f"MQTT_URL=mqtt://{address}"]
        (tmp_path / "mine.env").write_text("".join(f"UAVD_{line}\n" for line in settings))
        options = ["--traffic=none", "--packet-interval=2", "--settings=mine.env", "--keep-log=my log"]
        with RunningWorld(tmp_path, *options, environment={"TMPDIR": str(temporary)}) as world:
            family = psutil.Process(world.child.pid).children(recursive=True)
            sockets = [each for process in (family[0].parent(), *family) for each in process.net_connections()]
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
            log = (world.settings.state_dir.parent / "uavd.log").read_text()
            assert " warning " not in log, "a healthy start warns of nothing"
            assert (world.settings.height_max_m, world.status["vehicle"]["in_air"]) == (119, True)
            try_the_printed_commands(world, temporary)
            assert world.child.stop(signal.SIGINT) == 0
        decoy.setblocking(False)
        with pytest.raises(BlockingIOError):
            decoy.accept()
    wait_for(lambda: all(map(has_ended, family)), "every process to end")
    assert list(temporary.iterdir()) == [] and not (tmp_path / "world.env").exists()
    assert "uavd report 'my log'" in world.child.output()
    assert uavd_main(["report", str(tmp_path / "my log"), "--run=1", "--move=1"]) == 0


def try_the_printed_commands(world, elsewhere):
    lines = [line.strip() for line in world.child.output().splitlines() if "--env-file" in line]
    commands = {re.search(r"uavd(?:.sim)? (\w+)", line)[1]: line for line in lines}

    def run(name):
        done = world.run(commands.pop(name), elsewhere)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    # Nonsense on the topics that the world's own peers read must not deafen them.
    for topic in ("antenna/set", "devices/sensor-00/power/set", "errors"):
        publish.single(f"uavd/{topic}", "nonsense", hostname="127.0.0.1", port=world.settings.broker().port)
    world.until(lambda status: status["uplinks"]["heard"] == status["service"]["served"] == 60)
    assert "60 of 60 served" in run("status")
    before = world.status
    run("publish")
    world.until(lambda status: status["plan"]["position"]["east_m"] > before["plan"]["position"]["east_m"] + 10)
    world.until(lambda status: status["motion"] == "moving")
    assert "Paused" in run("pause") and world.status["paused"]
    assert '"power_dbm"' in run("listen")
    assert "FAIL" not in run("check")
    assert "Resumed" in run("resume") and world.until(lambda status: status["state"] == "active")
    assert "pause" in run("report")
    assert "is swapped" in run("pilot") and world.status["vehicle"]["in_air"]
    assert "landed" in world.run(lines[-2] + " --list").stdout
    assert commands == {}
    refused = world.run(lines[1].replace('{"activation": {"', '{"activation": {"typo'))
    assert refused.returncode == 1 and "not a known device" in refused.stderr


def test_sigterm_during_the_start_leaves_nothing_behind(tmp_path):
    (temporary := tmp_path / "tmp").mkdir()
    world = RunningWorld(tmp_path, environment={"TMPDIR": str(temporary)})
    try:
        wait_for(lambda: list(temporary.glob("*/uavd.log")), "the daemon to be started")
        family = psutil.Process(world.child.pid).children(recursive=True)
    finally:
        assert world.child.stop(signal.SIGTERM, 60) == 0
    wait_for(lambda: all(map(has_ended, family)), "every process to end")
    assert list(temporary.iterdir()) == [] and not (tmp_path / "world.env").exists()


@pytest.mark.parametrize("option", ["--mqtt-port", "--http-port"])
def test_a_busy_port_is_named(option, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert main(["world", "--mqtt-port=0", "--http-port=0", f"{option}={port}"]) == 2
    said = capsys.readouterr().err
    assert f"port {port} is in use" in said and option in said


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["--devices=absent.csv"], "absent.csv"),
        (["--columns=id=x"], "--devices"),
        (["--traffic=rush"], "drift"),
        (["--terrain=S36E149.hgt"], "S36E149.hgt"),
        (["--city=district", "--terrain=hillside"], "--terrain"),
        (["--city=district", "--traffic=jump"], "--traffic"),
        (["--settings=absent.env"], "absent.env"),
        (["--env-file=absent.env"], "absent.env"),
        (["--keep-log=world.env"], "--keep-log"),
        (["--write-env=absent/world.env"], "--write-env"),
    ],
)
def test_a_bad_option_is_named_and_leaves_no_file(words, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["world", "--mqtt-port=0", "--http-port=0", *words]) == 2
    assert named in capsys.readouterr().err and list(tmp_path.iterdir()) == []


def test_the_environment_file_replaces_only_what_a_killed_world_has_left(tmp_path):
    path, awkward = tmp_path / "world.env", {"UAVD_DEVICES_FILE": json.dumps("a 'b' $c `d` #e\\")}
    with access.environment_file(path) as file:
        access.write_settings(file, awkward | {"HOME": "/"})
        assert read_env_file(path) == awkward
        left_behind = path.read_text()
        with pytest.raises(InputError, match="another world"), access.environment_file(path):
            pass
    path.write_text(left_behind)
    with access.environment_file(path):
        assert read_env_file(path) == {}
    path.write_text("UAVD_HEIGHT_MAX_M=77\n")
    with pytest.raises(InputError, match="no world wrote it"), access.environment_file(path):
        pass
    assert path.read_text() == "UAVD_HEIGHT_MAX_M=77\n"
