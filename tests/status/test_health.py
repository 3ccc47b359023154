"""Nothing shows as well unless it has been heard from."""

import json
import sys

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.links.antenna.support import Rig as AntennaRig
from tests.web.support import status
from uavd.adapters.mavlink.announcer import Announcer
from uavd.adapters.web import metrics
from uavd.cli import main
from uavd.status.health import HealthRecord
from uavd_sim import ground
from uavd_sim.broker import Broker
from uavd_sim.children import LOOPBACK, Child, free_port
from uavd_sim.pilot import wait_for

pytestmark = pytest.mark.waits(0.4)


def test_a_brief_fault_stays_visible_and_starting_is_no_fault():
    record = HealthRecord()
    for state in ("down", "unknown", "up", "unknown", "up"):
        record.update(state, "whatever")
        assert record.health.ok == (state == "up")
    assert (record.health.faults, record.health.last_fault) == (0, None)
    for cause in ("killed", "gave no plan"):
        record.update("down", cause)
        record.update("down", cause)
        record.update("up", "working")
    assert (record.health.faults, record.health.last_fault) == (2, "gave no plan")


def test_an_mqtt_antenna_is_heard_only_by_a_live_report():
    rig = AntennaRig()
    rig.live = False
    assert "not heard from yet" in rig.antenna.unheard
    rig.answer(0, beamwidth_deg=75)
    assert "earlier report" in rig.antenna.unheard
    rig.live = True
    assert rig.antenna.unheard is None


def test_a_servo_is_heard_once_the_autopilot_has_accepted_its_pulse():
    rig = AntennaRig(antenna="servo", antenna_servo_output=9, antenna_servo_table="20:1000,150:2000")
    rig.antenna.command(85, 0)
    rig.antenna.tick(0)
    assert "waiting for it to confirm" in rig.antenna.unheard
    rig.servo_accepted = rig.servo_commands[-1]
    for now in (0.1, 2):
        rig.antenna.tick(now)
    assert rig.antenna.unheard is None


def test_the_pilot_is_told_neither_ok_nor_fault_of_an_unheard_link():
    announcer, told = Announcer(), []
    for step, state in enumerate(["unknown", "unknown", "down", "unknown", "unknown", "up"]):
        links = {name: {"ok": True} for name in ("mqtt", "planner")} | {
            "antenna": {"ok": state == "up", "state": state}
        }
        texts = [getattr(message, "text", "") for message in announcer.messages(status(links=links), 0, 2 * step)]
        told += [(state, text.split()[-1]) for text in texts if "antenna" in text]
    assert told == [("down", "fault"), ("up", "OK")]


@pytest.mark.parametrize(("healthy", "up", "state"), [(True, 1, "up"), (False, 0, "unknown")])
def test_the_metrics_of_a_stuck_daemon_vouch_for_no_link(healthy, up, state):
    families = {each.name: each for each in text_string_to_metric_families(metrics.render(status(), healthy).decode())}
    assert [each.value for each in families["uavd_link_up"].samples if each.labels["link"] == "mqtt"] == [up]
    states = [each.labels for each in families["uavd_link_state"].samples if each.value]
    assert {"link": "mqtt", "state": state} in states and {"link": "antenna", "state": "down"} in states


def test_a_daemon_alone_warns_of_the_autopilot_and_vouches_for_no_antenna(tmp_path, monkeypatch, capsys):
    with Broker() as broker:
        operator = ground.Operator(broker.port)
        operator.start()
        operator.publish("antenna/state", '{"beamwidth_deg": 75}', retain=True)  # from an antenna that has gone
        monkeypatch.setenv("UAVD_MQTT_URL", broker.url)
        monkeypatch.setenv("UAVD_MAVLINK_URL", f"tcp:{LOOPBACK}:{free_port()}")
        monkeypatch.setenv("UAVD_STATE_DIR", str(tmp_path))
        monkeypatch.setenv("UAVD_HTTP_LISTEN", "off")
        monkeypatch.setenv("UAVD_PLANNER", "search")
        daemon = Child([sys.executable, "-m", "uavd", "run"], tmp_path / "log")

        def states():
            return {name: link["state"] for name, link in operator.status.get("links", {}).items()}

        try:
            wait_for(lambda: states().get("planner") == "up" and operator.status["antenna"]["confirmed_deg"], "a start")
            assert [states()[name] for name in ("antenna", "mavlink", "http")] == ["unknown", "down", "off"]
            assert main(["status", "--json"]) == 0
            assert json.loads(capsys.readouterr().out)["links"]["antenna"]["ok"] is False
            operator.publish("antenna/state", '{"beamwidth_deg": 75}')
            wait_for(lambda: states()["antenna"] == "up", "the antenna to count")
            daemon.stop()
            wait_for(lambda: operator.status["state"] == "stopped", "the last status")
            assert "up" not in states().values()
        finally:
            daemon.stop()
            operator.stop()
    (refused,) = [line for line in daemon.output().splitlines() if "connection refused" in line]
    assert " warning no_vehicle: " in refused
    assert not [line for line in daemon.output().splitlines() if "warning" in line and "connecting to" in line]
