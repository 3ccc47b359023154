import json
import threading
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from paho.mqtt import publish

from tests.web.support import make_site, serving, snapshot, status
from uavd.cli import main
from uavd.status.wording import place
from uavd_sim.broker import free_port

pytestmark = pytest.mark.waits(0.5)


@pytest.fixture
def ask(capsys, monkeypatch):
    def run(listen, *words, code=0, broker=None):
        monkeypatch.setenv("UAVD_HTTP_LISTEN", listen)
        monkeypatch.setenv("UAVD_MQTT_URL", broker or f"mqtt://127.0.0.1:{free_port()}")
        assert main(["status", *words]) == code
        return capsys.readouterr()

    return run


def test_it_words_the_page_s_status_and_keeps_ids_as_text(ask):
    left_out = {"[/red]\x1b[2J:smile:": "at 0,0", "barn%2Fnorth": "far"}
    fleet = status()["fleet"] | {"left_out": left_out, "left_out_count": 4, "empty": ["node-2"], "empty_count": 1}
    with serving() as server:
        assert "still starting" in ask(server.url, code=2).err
        server.update(snapshot(make_site(3), fleet=fleet))
        lines = {" ".join(line.split()) for line in ask(server.url).out.splitlines()}
        assert json.loads(ask(server.url, "--json").out).items() >= status(fleet=fleet).items()
    assert {
        "State active: following the busy area",
        "Devices 2 of 7 served; their delivery is not known",
        "Worst device node-1, averaging 1.995 mW (3.0 dBm)",
        "Left out [/red]\\x1b[2J:smile: (at 0,0), barn/north (far) and 2 more",
        "Replace battery node-2",
        "antenna DOWN no answer within 3 s",
    } <= lines


def test_it_words_the_ledger_the_advice_and_past_faults(ask):
    with serving() as server:
        server.update(snapshot(make_site(3), advice="switch to LOITER"))
        lines = [" ".join(line.split()) for line in ask(server.url, "--devices").out.splitlines()]
        assert len(json.loads(ask(server.url, "--devices", "--json").out)["ledger"]["devices"]) == 3
        server.update(snapshot(energy=status()["energy"] | {"life_days": None, "remaining": None}))
        assert "drains 2 mW; days of life need UAVD_SUPPLY_CURRENT" in ask(server.url).out
    assert {
        "Advice switch to LOITER",
        "Limiting device node-1: spent 2 mWh, drains 2 mW, 99.9% left; days of life need UAVD_SUPPLY_CURRENT",
        "Energy counted radiated energy only",
        "All flights the worst battery spent 0.60 times as much as with hovering over the centroid, "
        "in 1:00:00 on station",
        "mqtt ok connected (2 faults; the last: the broker closed the connection)",
    } <= set(lines)
    assert lines[-4:-1] == [
        "Device Spent Mean drain Left (by radiated energy only)",
        "node-1 2 mWh 2 mW 99.9%",
        "node-2 1 mWh 1 mW 99.9%",
    ]
    assert "uavd report" in ask("off", "--devices", code=2).err


def test_a_daemon_with_nothing_yet_and_a_stuck_one(ask):
    nothing = dict.fromkeys(("motion", "plan", "vehicle", "target", "service"))
    nothing |= {"state": "no_vehicle", "antenna": {"commanded_deg": None, "confirmed_deg": None}}
    with serving() as server:
        server.update(snapshot(**nothing))
        assert "3, not being served" in ask(server.url).out
        server.update(snapshot(healthy=False))
        assert ask(server.url, code=1).out.startswith("Not live")


def test_no_daemon_or_another_program_gets_the_remedy(ask, tmp_path):
    assert "systemctl status uavd" in ask(str(free_port()), code=2).err
    with HTTPServer(("127.0.0.1", 0), lambda *given: SimpleHTTPRequestHandler(*given, directory=tmp_path)) as other:
        threading.Thread(target=other.handle_request, daemon=True).start()
        assert "is not uavd" in ask(str(other.server_port), code=2).err


def test_with_the_page_off_it_asks_the_broker(ask, mosquitto, monkeypatch):
    def retain(topic, payload):
        publish.single(f"uavd/{topic}", payload, qos=1, retain=True, hostname="127.0.0.1", port=mosquitto.port)

    monkeypatch.setattr("uavd.adapters.web.client.BROKER_WAIT_S", 0.5)
    assert "must come from the broker, but" in ask("off", code=2).err
    assert "holds nothing on uavd/status" in ask("off", code=2, broker=mosquitto.url).err
    retain("status", json.dumps(status()))
    retain("availability", "online")
    # A broker that was restarted from its disk still holds both, though the daemon has gone.
    lines = [" ".join(line.split()) for line in ask("off", code=1, broker=mosquitto.url).out.splitlines()]
    assert {"Devices 2 of 3 served; their delivery is not known", "mavlink unknown last reported: copter 1"} <= set(
        lines
    )
    retain("availability", "offline")
    assert "last known" in ask("off", code=1, broker=mosquitto.url).err
    retain("status", json.dumps(status(vehicle=[1])))
    assert "try --json" in ask("off", code=2, broker=mosquitto.url).err


def test_places_are_given_by_the_compass():
    assert place(-67.2, -31.0, 83.0) == "67 m west, 31 m south, 83 m up"
    assert place(-0.3, 12.0) == "0 m east, 12 m north"
