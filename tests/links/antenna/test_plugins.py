import sys
import time

import pytest

from tests.links.antenna.support import Rig, settings, tick_until
from uavd.errors import InputError
from uavd.links.antenna import probe

MODULE = """
import threading
from uavd.links.antenna import AntennaDriver

calls, gate, results = [], threading.Event(), []

class Iris(AntennaDriver):
    def open(self):
        calls.append("open")

    def close(self):
        calls.append("close")

    def set_beamwidth(self, beamwidth_deg):
        calls.append(beamwidth_deg)
        gate.wait(20)
        return results.pop() if results else beamwidth_deg
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A distribution laid out as pip installs one."""
    info = tmp_path / "iris_antenna-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: iris-antenna\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[uavd.antennas]\niris = iris_antenna:Iris\nbroken = iris_antenna:Missing\nalien = builtins:object\n"
    )
    (tmp_path / "iris_antenna.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield __import__("iris_antenna")
    del sys.modules["iris_antenna"]


def test_a_blocked_driver_holds_nobody_up_and_then_gets_only_the_newest_command(package):
    antenna = Rig(antenna="iris", antenna_timeout_s=60).antenna
    antenna.start()
    antenna.command(30, time.monotonic())
    tick_until(antenna, lambda: 30 in package.calls)
    for beamwidth_deg in range(40, 101, 10):
        antenna.command(beamwidth_deg, time.monotonic())
    package.gate.set()
    tick_until(antenna, lambda: antenna.settled)
    antenna.stop()
    tick_until(antenna, lambda: not antenna.alive(0))
    assert package.calls == ["open", 30, 100, "close"]


def test_a_driver_that_returns_nonsense_is_reopened(package):
    package.gate.set()
    package.results.append(float("nan"))
    antenna = Rig(antenna="iris", antenna_timeout_s=0.3).antenna
    antenna.start()
    antenna.command(30, time.monotonic())
    tick_until(antenna, lambda: antenna.settled)
    antenna.stop()
    assert package.calls[:5] == ["open", 30, "close", "open", 30]


def test_a_hung_driver_starves_the_watchdog(package, monkeypatch):
    antenna = Rig(antenna="iris").antenna
    antenna.start()
    antenna.command(30, time.monotonic())
    tick_until(antenna, lambda: 30 in package.calls)
    assert antenna.alive(0)
    later = time.monotonic() + 40
    with monkeypatch.context() as patch:
        patch.setattr("uavd.links.antenna.threaded.time", type("Clock", (), {"monotonic": lambda: later}))
        assert not antenna.alive(later)
    package.gate.set()
    antenna.stop()


def test_a_driver_that_hangs_with_no_command_waiting_shows_in_the_status(package, monkeypatch):
    monkeypatch.setattr(package.Iris, "read_beamwidth", lambda self: self.set_beamwidth(70))
    antenna = Rig(antenna="iris").antenna
    antenna.start()
    tick_until(antenna, lambda: 70 in package.calls)
    assert antenna.problem is None
    later = time.monotonic() + 20
    with monkeypatch.context() as patch:
        patch.setattr("uavd.links.antenna.threaded.time", type("Clock", (), {"monotonic": lambda: later}))
        antenna.tick(later)
        assert "has not returned for 19 s" in antenna.problem and antenna.alive(later)
    package.gate.set()
    tick_until(antenna, lambda: antenna.problem is None and antenna.confirmed_deg == 70)
    antenna.stop()


def test_the_probe_opens_a_driver_without_commanding_it(package):
    assert probe(settings(antenna="iris")) == "driver iris opens"
    assert package.calls == ["open", "close"]


@pytest.mark.parametrize(
    ("name", "words"),
    [("irs", "mqtt, serial, servo, fixed, alien, broken, iris"), ("broken", "did not load"), ("alien", "subclass")],
)
def test_an_unusable_driver_stops_start_up(package, name, words):
    with pytest.raises(InputError, match=words):
        Rig(antenna=name)
