"""``uavd check`` against a real broker and the simulated copter."""

import json
import os
import select
import signal
import tty
from contextlib import ExitStack

import pytest

from tests.links.mavlink.support import eventually
from tests.preflight.support import DEVICES, Report, run_check
from uavd.adapters.mavlink.dialect import mav
from uavd.cli import main
from uavd_sim import traffic
from uavd_sim.broker import Broker
from uavd_sim.children import LOOPBACK, free_port
from uavd_sim.copter.autopilot import Mode
from uavd_sim.copter.fence import FenceItem, Origin
from uavd_sim.copter.server import CopterServer
from uavd_sim.ground import Peer
from uavd_sim.rig import Rig
from uavd_sim.wire import Relay, Wire

pytestmark = pytest.mark.waits(1.7)

WELL_SET_UP = {"FENCE_ENABLE": 1, "FENCE_ALT_MAX": 130, "FENCE_RADIUS": 600, "BATT_FS_LOW_ACT": 2}
NO_AUTOPILOT = {"autopilot": "FAIL", "position": "skip", "fence": "skip", "parameters": "skip", "pack": "skip"}


class Listener(Peer):
    topics = ("#",)

    def __init__(self, port):
        super().__init__(port)
        self.topics_heard = []

    def _hear(self, subtopic, payload):
        self.topics_heard.append(subtopic)

    def say(self, subtopic, payload):
        """Once it has come back, so has all that the broker got before it."""
        self.topics_heard = [topic for topic in self.topics_heard if topic != subtopic]
        self.publish(subtopic, payload, retain=True)
        eventually(lambda: subtopic in self.topics_heard)


class Installation:
    def __init__(self, stack, folder, monkeypatch, capsys):
        self._stack, self._monkeypatch, self._capsys = stack, monkeypatch, capsys
        self.folder, self.devices = folder, folder / "devices.csv"
        self.devices.write_text(DEVICES)
        self.environment = {
            "UAVD_DEVICES_FILE": str(self.devices),
            "UAVD_MQTT_URL": f"mqtt://{LOOPBACK}:{free_port()}",
            "UAVD_MAVLINK_URL": f"tcp:{LOOPBACK}:{free_port()}",
            "UAVD_HTTP_LISTEN": f"{LOOPBACK}:{free_port()}",
            "UAVD_STATE_DIR": str(folder / "state"),
            "UAVD_MAVLINK_SYSTEM_ID": "1",
            "UAVD_PLANNER": "search",
            "UAVD_TERRAIN": "flat",
            "UAVD_ENDURANCE_MIN": "25",
        }

    def add_broker(self):
        broker = self._stack.enter_context(Broker())
        self.environment["UAVD_MQTT_URL"], self.listener = broker.url, Listener(broker.port)
        self.listener.start()
        self._stack.callback(self.listener.stop)
        self.listener.say("antenna/state", '{"beamwidth_deg": 75}')

    def add_copter(self, prepare=lambda copter: copter.advance(45), **params):
        server = CopterServer(Origin(60.0, 25.0, 10.0), 1, WELL_SET_UP | params)
        prepare(server.copter)
        self.copter, self.relay = self._stack.enter_context(server).copter, Relay(Wire(LOOPBACK, server.ports[0]))
        self.relay.start()
        self._stack.callback(self.relay.stop)
        self.environment["UAVD_MAVLINK_URL"] = self.relay.url

    def check(self, wait_s=30, **settings):
        with self._monkeypatch.context() as patch:
            for name, value in (self.environment | {f"UAVD_{key}": text for key, text in settings.items()}).items():
                patch.setenv(name, str(value))
            return Report.read(main(["check", f"--wait={wait_s}"]), self._capsys.readouterr().out)


@pytest.fixture
def site(tmp_path, monkeypatch, capsys):
    with ExitStack() as stack:
        yield Installation(stack, tmp_path, monkeypatch, capsys)


def hover_in_guided(copter):
    copter.advance(45)
    assert copter.pilot.set_mode(Mode.GUIDED) and copter.pilot.arm() and copter.pilot.take_off(45)
    copter.advance(40)


def test_a_good_installation_passes_and_nothing_is_moved_even_in_guided_flight(site):
    site.add_broker()
    site.add_copter(hover_in_guided)
    plain = {"UAVD_PLANNER": "", "UAVD_MAVLINK_SYSTEM_ID": "", "PYTHONIOENCODING": "ascii"}
    report = run_check(site.environment | plain, "--wait=30")
    assert (report.code, report.faults) == (0, {"antenna": "skip"})
    assert "an earlier report of 75°" in report.texts["antenna"].replace("\\xb0", "°")
    assert report.texts["autopilot"] == "ArduPilot copter 1, armed in GUIDED"
    assert report.texts["position"].startswith("60.000000, 25.000000")
    assert "3 of 3 devices" in report.texts["feasibility"]
    site.listener.say("end", "of the check")
    assert set(site.listener.topics_heard) == {"antenna/state", "end"}
    assert site.relay.orders == []
    assert not (site.folder / "state").exists()


def test_a_servo_antenna_is_checked_by_its_parameter_and_not_by_moving_it(site):
    site.add_copter()
    servo = {"ANTENNA": "servo", "ANTENNA_SERVO_TABLE": "20:1000,150:2000"}
    assert site.check(ANTENNA_SERVO_OUTPUT=9, **servo).faults == {"broker": "FAIL", "antenna": "skip"}
    assert "SERVO1_FUNCTION is not a free output" in site.check(ANTENNA_SERVO_OUTPUT=1, **servo).texts["parameters"]
    assert (site.relay.orders, site.copter.servos) == ([], {})


def test_a_serial_antenna_gets_only_the_query(site):
    controller, port = os.openpty()
    tty.setraw(port)
    serial = {"ANTENNA": "serial", "ANTENNA_URL": os.ttyname(port), "ANTENNA_TIMEOUT_S": 0.2}
    assert site.check(0.1, **serial).levels["antenna"] == "warn"
    assert not select.select([controller], [], [], 0)[0]
    report = site.check(0.1, ANTENNA_QUERY="BEAM?", **serial)
    assert (report.levels["antenna"], os.read(controller, 100)) == ("FAIL", b"BEAM?\n")
    os.close(controller)
    os.close(port)


def test_with_nothing_there_each_failure_has_its_own_line(site):
    site.devices.unlink()
    report = site.check(1)
    assert report.faults == NO_AUTOPILOT | {
        "devices": "FAIL",
        "broker": "FAIL",
        "antenna": "skip",
        "feasibility": "skip",
    }
    assert "connection refused; start the router or SITL" in report.texts["autopilot"]


@pytest.mark.parametrize(("third", "level"), [("REPLAN_PERIOD", "warn"), ("MAX_HEIGHT_M", "FAIL")])
def test_every_unknown_setting_is_listed_and_a_misspelt_limit_fails(site, third, level):
    unknown = dict.fromkeys(["COLOUR", "MQTT_URI", third], 50)
    report = site.check(0.1, **unknown)
    assert report.levels["settings"] == level
    assert all(f"UAVD_{name} is not a setting" in report.texts["settings"] for name in unknown)


def test_bad_settings_fail(site):
    report = site.check(HEIGHT_MIN_M="[bold]low", MAVLINK_URL="arducopter", MQTT_URI="x")
    assert "UAVD_MQTT_URI is not a setting" in report.texts["settings"]
    assert report.faults == dict.fromkeys(report.levels, "skip") | {"settings": "FAIL"}
    assert "[bold]low" in report.texts["settings"] and "UAVD_MAVLINK_URL" in report.texts["settings"]


def test_json_has_the_same_findings_and_exit_code_and_no_secret(site, monkeypatch, capsys):
    site.add_copter()
    site.environment["UAVD_MQTT_URL"] = site.environment["UAVD_MQTT_URL"].replace("//", "//uavd:hunter2@")
    for settings in ({}, {"UAVD_MQTT_URL": "ftp://uavd:hunter2@", "UAVD_DEVICES_FILE": "caf\udce9.csv"}):
        site.environment |= settings
        lines = site.check()
        for name, value in site.environment.items():
            monkeypatch.setenv(name, value)
        assert main(["check", "--json"]) == lines.code == 1
        printed = capsys.readouterr().out
        found = json.loads(printed)
        assert found["ok"] is False and "hunter2" not in printed
        assert {each["check"]: each["level"] for each in found["checks"]} == {
            name: level.lower() for name, level in lines.levels.items()
        }


def test_json_comes_even_for_a_bad_environment_file(tmp_path, capsys):
    (tmp_path / "bad.env").write_text("export UAVD_MQTT_PASSWORD=hunter2\n")
    words = ["check", "--env-file", str(tmp_path / "bad.env")]
    assert (main(words), capsys.readouterr().out, main([*words, "--json"])) == (2, "", 2)
    printed = capsys.readouterr().out
    first = json.loads(printed)["checks"][0]
    assert (first["check"], first["level"], "line 1" in first["text"]) == ("settings", "fail", True)
    assert "hunter2" not in printed


def test_a_key_file_that_cannot_be_read_is_named(site):
    report = site.check(MAVLINK_SIGNING_KEY_FILE=site.folder / "absent")
    assert "UAVD_MAVLINK_SIGNING_KEY_FILE" in report.texts["autopilot"]


@pytest.mark.parametrize("wait", ["0", "nan", "1e9"])
def test_a_senseless_wait_is_bad_input(wait, capsys):
    assert main(["check", f"--wait={wait}"]) == 2
    assert "--wait" in capsys.readouterr().err


@pytest.mark.usefixtures("mosquitto")
def test_refused_credentials_are_named_and_not_shown(site):
    with Broker("mosquitto", config="allow_anonymous false") as broker:
        report = site.check(0.1, MQTT_URL=broker.url.replace("//", "//uavd:hunter2@"))
    assert report.levels["broker"] == "FAIL" and "password" in report.texts["broker"].lower()
    assert "hunter2" not in str(report)


def test_an_antenna_that_is_silent_or_talks_nonsense(site):
    site.add_broker()
    site.listener.say("antenna/state", "wide")
    report = site.check(1)
    assert report.levels["antenna"] == "FAIL" and "uavd/antenna/state: expected JSON" in report.texts["antenna"]
    assert site.check(0.2, MQTT_PREFIX="other").levels["antenna"] == "warn"


def test_a_copter_indoors_has_no_position(site):
    site.add_copter(lambda copter: copter.advance(4), SIM_GPS1_ENABLE=0)
    report = site.check(4, ANTENNA="fixed")
    assert report.faults == {"broker": "FAIL", "position": "FAIL", "fence": "skip"}


def test_a_fence_that_uavd_cannot_follow_fails_on_its_own_line(site):
    site.add_copter()
    site.copter.fence.items = (FenceItem(mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION, 3, 0, 0),)
    report = site.check(ANTENNA="fixed")
    assert report.faults == {"broker": "FAIL", "fence": "FAIL"}
    assert "upload the fence again" in report.texts["fence"]


def test_feasibility_is_judged_at_the_copter_s_home_and_under_its_fence(site):
    site.add_copter(FENCE_ALT_MAX=55)
    site.environment |= {"UAVD_ANTENNA": "fixed", "UAVD_BEAMWIDTHS_DEG": "50"}
    report = site.check()
    assert report.faults == {"broker": "FAIL", "fence": "warn", "feasibility": "FAIL"}
    assert "holds uavd to 50 m of 120 m" in report.texts["fence"]
    site.copter.params["FENCE_ALT_MAX"] = 130
    assert site.check().faults == {"broker": "FAIL"}
    site.devices.write_text(DEVICES + "stray,60.007,25.0,0.1\n")
    report = site.check()
    assert report.levels["feasibility"] == "FAIL" and "'stray'" in report.texts["feasibility"]


@pytest.mark.parametrize("page", [{}, {"HTTP_LISTEN": "off"}], ids=["page", "broker"])
def test_a_running_daemon_is_asked_and_its_links_are_left_alone(site, page):
    # Any use of the autopilot's address by the check would show at this decoy.
    decoy = Wire.listen()
    with Rig(traffic.field(5), {"PLANNER": "search", "MAVLINK_SYSTEM_ID": 1} | page) as rig:
        rig.wait(lambda: (rig.status.get("vehicle") or {}).get("latitude") and rig.status["links"]["mavlink"]["ok"], "")
        site.environment = {name: value for name, value in rig.environment().items() if name.startswith("UAVD_")}
        report = site.check(MAVLINK_URL=f"tcp:{LOOPBACK}:{decoy.port}")
        assert report.faults == {"fence": "skip", "parameters": "skip", "antenna": "warn"}
        assert "running uavd" in report.texts["autopilot"]
        assert not select.select([decoy.waitable], [], [], 0)[0]
        assert (rig.operator.availability, rig.daemon.exit_code, rig.link.orders) == ("online", None, [])

        rig.stop_daemon(signal.SIGKILL)
        rig.wait(lambda: rig.operator.availability == "offline", "the Will")
        assert site.check().texts["autopilot"].startswith("ArduPilot copter 1")
    decoy.close()
