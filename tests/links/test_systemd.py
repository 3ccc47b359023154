"""Readiness and the watchdog, over a real notify socket."""

import contextlib
import os
import re
import secrets
import signal
import socket
import sys
import time
from pathlib import Path

import pytest

from uavd.adapters.systemd import Notifier
from uavd_sim.children import Child, free_port

pytestmark = pytest.mark.waits(1)

UNIT = (Path(__file__).resolve().parents[2] / "systemd/uavd.service").read_text()
# A driver whose thread ends, as that of any link might, once the file "die" exists.
MORTAL_DRIVER = """
from pathlib import Path
from uavd.links.antenna import AntennaDriver

class Mortal(AntennaDriver):
    def set_beamwidth(self, beamwidth_deg):
        return beamwidth_deg

    def read_beamwidth(self):
        if Path(__file__).with_name("die").exists():
            raise SystemExit
"""


class Manager:
    """systemd's end of the socket."""

    def __init__(self, channel):
        self.channel = channel

    def until(self, wanted):
        self.channel.settimeout(90)
        heard = []
        while not heard or not heard[-1].startswith(wanted):
            heard.append(self.channel.recv(4096).decode())
        return heard

    def during(self, seconds):
        heard, end = [], time.monotonic() + seconds
        with contextlib.suppress(TimeoutError):
            while True:
                self.channel.settimeout(max(end - time.monotonic(), 0.001))
                heard.append(self.channel.recv(4096).decode())
        return heard


@pytest.fixture
def manager(monkeypatch):
    name = f"uavd-test-{secrets.token_hex(8)}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(f"\0{name}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{name}")
        monkeypatch.setenv("WATCHDOG_USEC", "1000000")
        yield Manager(channel)


@pytest.fixture
def start(tmp_path, manager):
    """The real daemon, with neither broker nor vehicle."""

    def daemon(**settings):
        wiring = {
            "UAVD_MQTT_URL": f"mqtt://127.0.0.1:{free_port()}",
            "UAVD_MAVLINK_URL": f"tcp:127.0.0.1:{free_port()}",
            "UAVD_HTTP_LISTEN": "off",
            "UAVD_PLANNER": "search",
            "STATE_DIRECTORY": str(tmp_path / "state"),
        }
        child = Child([sys.executable, "-m", "uavd", "run"], tmp_path / "log", env=os.environ | wiring | settings)
        stack.callback(child.stop, signal.SIGKILL)
        return child

    with contextlib.ExitStack() as stack:
        yield daemon


def test_the_daemon_gets_ready_alone_feeds_the_watchdog_and_stops_cleanly(manager, start, tmp_path):
    daemon = start()
    assert manager.until("READY=1") == ["READY=1"]
    assert manager.until("STATUS=")[-1].startswith("STATUS=no_vehicle: ")
    for _ in range(3):
        manager.until("WATCHDOG=1")
    manager.during(0)
    assert daemon.stop(signal.SIGTERM) == 0
    assert "STOPPING=1" in manager.during(0)
    assert (tmp_path / "state/flight-log").is_dir()


def test_the_watchdog_starves_once_a_link_s_thread_has_died(manager, start, tmp_path):
    (tmp_path / "mortal.py").write_text(MORTAL_DRIVER)
    (package := tmp_path / "mortal-1.dist-info").mkdir()
    (package / "METADATA").write_text("Name: mortal\nVersion: 1\n")
    (package / "entry_points.txt").write_text("[uavd.antennas]\nmortal = mortal:Mortal\n")
    daemon = start(UAVD_ANTENNA="mortal", PYTHONPATH=str(tmp_path))
    manager.until("WATCHDOG=1")
    (tmp_path / "die").touch()
    assert any("WATCHDOG=1" not in manager.during(2) for _ in range(15))
    assert daemon.exit_code is None


def test_a_bad_setting_ends_it_unready_with_the_code_that_prevents_restarts(manager, start, tmp_path):
    daemon = start(UAVD_HEIGHT_MAX_M="1")
    deadline = time.monotonic() + 90
    while daemon.exit_code is None and time.monotonic() < deadline:
        assert manager.during(0.1) == []
    assert daemon.exit_code == int(re.search(r"RestartPreventExitStatus=(\d+)", UNIT)[1])
    assert (tmp_path / "log").read_text() == "uavd: UAVD_HEIGHT_MAX_M: '1' is out of range; allowed: 2 to 10000\n"


def test_it_feeds_four_times_a_timeout_and_only_its_own_watchdog(manager, monkeypatch):
    own = Notifier()
    monkeypatch.setenv("WATCHDOG_PID", "1")
    other = Notifier()
    for tick in range(16):
        own.feed(tick / 16)
        other.feed(tick / 16)
    assert manager.during(0) == ["WATCHDOG=1"] * 4


def test_a_status_stays_one_line_and_is_sent_once(manager):
    notifier = Notifier()
    notifier.status("id\nREADY=1")
    notifier.status("id\nREADY=1")
    assert manager.during(0) == ["STATUS=id READY=1"]


def test_readiness_is_said_again_when_the_socket_was_not_there(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A socket's path must be short.
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    notifier = Notifier()
    notifier.ready()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind("notify")
        notifier.feed(0)
        notifier.feed(1)
        assert Manager(channel).during(0) == ["READY=1"]
