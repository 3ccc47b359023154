"""Brokers that allow no retained messages, or only QoS 0."""

import json
import math
import re
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from tests.links.mqtt import lossy
from tests.links.mqtt.lossy import COMMAND, TO_BROKER, BusyLink, link_behind_proxy
from tests.waiting import wait_for
from uavd.adapters.mqtt import session
from uavd.adapters.mqtt.probe import probe, rehearse
from uavd.adapters.mqtt.terms import Terms
from uavd.adapters.web.client import fetch_status
from uavd.commands.preflight.broker import check_broker
from uavd.commands.preflight.finding import Level
from uavd.errors import InputError
from uavd.settings import load_settings
from uavd_sim.broker import Broker
from uavd_sim.children import free_port

pytestmark = [pytest.mark.waits(1), pytest.mark.usefixtures("mosquitto")]

NO_RETAIN, QOS_0 = "retain_available false", "max_qos 0"
BOTH = f"{NO_RETAIN}\n{QOS_0}"
FULL = Terms(qos=1, retain=True, will=True)
GRANTS = {
    "": FULL,
    NO_RETAIN: FULL._replace(retain=False),
    QOS_0: FULL._replace(qos=0),
    BOTH: FULL._replace(qos=0, retain=False),
}
IDS = ["full", "no retain", "QoS 0", "both"]


def say(peer, topic, payload):
    peer.client.publish(f"uavd/{topic}", payload)


@pytest.mark.parametrize("config", list(GRANTS)[1:], ids=IDS[1:])
def test_the_fleet_is_served_with_what_the_broker_grants(config, make_rig, make_peer):
    with Broker("mosquitto", config=config) as broker:
        peer, rig = make_peer(broker), make_rig(broker.url).connect()
        assert rig.mqtt["ok"]
        assert ("no retained" in rig.mqtt["detail"]) == (NO_RETAIN in config)
        assert ("only QoS 0" in rig.mqtt["detail"]) == (QOS_0 in config)
        say(peer, "devices/c/activation", b"0.9")
        say(peer, "control/set", b"pause")
        rig.until(lambda: rig.words == ["pause"] and rig.activations["c"] == 0.9)
        rig.command(3, 4, 5)
        rig.until(lambda: not rig.link.outbox.commands_pending and peer.got("devices/c/power/set"))
        assert peer.json("devices/a/power/set") == [{"power_dbm": 3, "seq": 1, "valid_s": 600}]
        rig.stop()
        wait_for(lambda: peer.got("availability") == [b"online", b"offline"])


@pytest.mark.parametrize("config", GRANTS, ids=IDS)
def test_the_check_connects_as_the_daemon_does_and_publishes_nothing(config, make_peer):
    def connects():
        """Each CONNECT, but for the 18 random digits that end the client's id."""
        found = [re.sub(rb"uavd\w{18}", b"", packet) for packet in proxy.passed if packet[0] >> 4 == lossy.CONNECT]
        proxy.passed.clear()
        return found

    with Broker("mosquitto", config=config) as broker, link_behind_proxy(broker) as (proxy, link):
        peer = make_peer(broker)
        finding, terms = check_broker(link.settings)
        assert (terms, finding.level) == (GRANTS[config], "warn" if config else "ok")
        by_the_check = connects()
        link.connect()
        assert (connects(), link.link.terms) == (by_the_check, terms)
        wait_for(lambda: peer.messages)
        assert [message.payload for message in peer.messages] == [b"online"]


def test_the_check_reports_an_absent_broker_only_in_its_finding(caplog):
    finding, _ = check_broker(load_settings({"UAVD_MQTT_URL": f"mqtt://127.0.0.1:{free_port()}"}))
    assert finding.level == Level.FAIL
    assert [record for record in caplog.records if record.levelname == "WARNING"] == []


def test_the_check_leaves_no_will_behind_though_it_hangs_up_amid_retained_messages(make_peer):
    with Broker("mosquitto", config=QOS_0) as broker:
        peer = make_peer(broker, topics=["availability"])
        for number in range(3000):
            peer.client.publish(f"uavd/devices/{number}/config", b"{}".ljust(2000), retain=True)
        say(peer, "availability", b"before")
        wait_for(lambda: peer.messages)
        check_broker(load_settings({"UAVD_MQTT_URL": broker.url}))
        say(peer, "availability", b"after")
        wait_for(lambda: b"after" in peer.got("availability"))
        assert peer.got("availability") == [b"before", b"after"]


@pytest.mark.parametrize("config", [NO_RETAIN, BOTH], ids=["no retain", "both"])
def test_a_device_that_was_away_gets_its_command_from_the_repeats(config, make_peer, monkeypatch):
    monkeypatch.setattr(session, "REPEAT_S", 0.1)
    with Broker("mosquitto", config=config) as broker, closing(BusyLink(broker.url)) as link:
        link.connect()
        link.outbox.put("antenna/set", b"beam", retain=True)
        for topic, payload in [(COMMAND, b"6"), (COMMAND, b"7"), ("devices/gone/power/set", b"1")]:
            link.command(payload, topic)
            link.until_well()
        link.command(b"", "devices/gone/power/set")
        link.until_well()
        late = make_peer(broker)
        link.until(lambda: len(late.got(COMMAND)) > 2)
        assert {(message.topic.removeprefix("uavd/"), message.payload) for message in list(late.messages)} == {
            (COMMAND, b"7"),
            ("antenna/set", b"beam"),
            ("availability", b"online"),
        }
        assert not link.outbox.commands_pending


def test_the_status_of_a_running_daemon_is_found_though_nothing_is_retained(monkeypatch):
    monkeypatch.setattr(session, "REPEAT_S", 0.1)
    with Broker("mosquitto", config=BOTH) as broker, closing(BusyLink(broker.url)) as link:
        link.connect()
        # Only the status is repeated, as in the first minute of a daemon's life.
        link.outbox._retained.clear()
        link.outbox.put("status", b'{"state": "standby", "reason": "", "links": {}}', retain=True)
        assert fetch_status(load_settings({"UAVD_MQTT_URL": broker.url, "UAVD_HTTP_LISTEN": "off"}))["healthy"]


def test_a_broker_that_takes_a_retained_will_but_hangs_up_on_a_retained_message(mosquitto, make_peer):
    with link_behind_proxy(mosquitto) as (proxy, link):
        peer = make_peer(mosquitto)
        proxy.lose(TO_BROKER, lossy.PUBLISH, times=math.inf, hang_up=True, retained_only=True)
        link.command(b"7")
        link.start().until_well()
        assert link.link.terms == GRANTS[NO_RETAIN]
        wait_for(lambda: peer.got(COMMAND) == [b"7"])


def test_a_broker_that_takes_no_will(mosquitto):
    with link_behind_proxy(mosquitto) as (proxy, link):
        proxy.lose(TO_BROKER, lossy.CONNECT, b"offline", times=math.inf, hang_up=True)
        assert "allows no Will" in link.connect().link.status()["detail"]


@pytest.mark.parametrize(("refused", "level"), [("devices/+/+/+/+/#", Level.OK), ("predictions", Level.FAIL)])
def test_an_acl_may_refuse_only_the_topics_that_report_mistakes(refused, level):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if plugin is None:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    acl = {
        "defaultACLAccess": dict.fromkeys(["publishClientSend", "publishClientReceive", "subscribe"], True),
        "roles": [
            {"rolename": "r", "acls": [{"acltype": "subscribeLiteral", "topic": f"uavd/{refused}", "allow": False}]}
        ],
        "groups": [{"groupname": "g", "roles": [{"rolename": "r"}]}],
        "anonymousGroup": "g",
    }
    with tempfile.NamedTemporaryFile("w") as file:
        json.dump(acl, file)
        file.flush()
        Path(file.name).chmod(0o644)  # Started as root, Mosquitto changes to a user of its own.
        with Broker("mosquitto", config=f"plugin {plugin}\nplugin_opt_config_file {file.name}") as broker:
            finding, _ = check_broker(load_settings({"UAVD_MQTT_URL": broker.url}))
    assert (finding.level, "does not let us read" in finding.text) == (level, level == Level.FAIL)


def test_a_broker_that_hangs_up_on_our_subscriptions_is_named(mosquitto):
    with link_behind_proxy(mosquitto) as (proxy, link):
        proxy.lose(TO_BROKER, lossy.SUBSCRIBE, times=math.inf, hang_up=True)
        with pytest.raises(InputError, match="closes the connection once we subscribe or publish: its ACL"):
            rehearse(link.settings, [])


@pytest.mark.parametrize(("kind", "times"), [(lossy.PUBLISH, 1), *((lossy.CONNECT, times) for times in (1, 3, 8))])
def test_a_broker_that_hangs_up_for_a_while_is_not_taken_for_a_limited_one(kind, times, mosquitto):
    with link_behind_proxy(mosquitto) as (proxy, link):
        rule = proxy.lose(TO_BROKER, kind, times=times, hang_up=True)
        assert (link.connect().link.terms, rule.times) == (FULL, 0)


def test_a_broker_whose_limits_are_lifted_gets_retained_messages_again():
    with Broker("mosquitto", config=BOTH) as limited, closing(BusyLink(limited.url)) as link:
        link.connect()
        limited.stop()
        with Broker("mosquitto", port=limited.port):
            link.until(lambda: link.link.connected and link.link.terms == FULL)
            assert probe(link.settings, ["availability"], 10) == {"availability": b"online"}
