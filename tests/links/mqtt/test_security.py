"""TLS, passwords and the shipped ACL, on a real Mosquitto."""

import json
import tracemalloc
from urllib.parse import quote

import pytest

from tests.links.mqtt.locked import USERS, password_of
from tests.waiting import wait_for
from uavd.adapters.mqtt import session
from uavd.adapters.mqtt.probe import probe
from uavd.core.fleet.device import Device
from uavd.errors import InputError
from uavd.settings import load_settings

pytestmark = pytest.mark.waits(0.4)

LOGIN = {"mqtt_username": "uavd", "mqtt_password": password_of("uavd")}
with_options = pytest.mark.parametrize("locked", [True], indirect=True, ids=["options"])

OWN = ("config", "activation", "power", "power/set", "uplink")
TOPICS = {"predictions", "control/set", "antenna/set", "antenna/state", "status", "availability", "errors", "service"}
TOPICS |= {f"devices/{id}/{kind}" for id in "ab" for kind in OWN}
CONFIGS, ACTIVATIONS = ({f"devices/{id}/{kind}" for id in "ab"} for kind in OWN[:2])
READS_AND_WRITES = {
    "uavd": (TOPICS, TOPICS),
    "uavd-operator": (TOPICS, {"control/set", *CONFIGS}),
    "uavd-predictor": ({"errors", "availability", *CONFIGS}, {"predictions", *ACTIVATIONS}),
    "uavd-receiver": ({"errors"}, {"devices/a/uplink", "devices/b/uplink"}),
    "uavd-antenna": ({"antenna/set"}, {"antenna/state"}),
    "uavd-viewer": ({"status", "availability", "errors"}, set()),
    "a": ({"devices/a/power/set"}, {"devices/a/power"}),
    "b": ({"devices/b/power/set"}, {"devices/b/power"}),
}


def heard(peer, sender):
    return {message.topic.removeprefix("uavd/") for message in list(peer.messages) if message.payload == sender}


def test_each_user_can_touch_exactly_its_own_topics(locked, make_peer):
    peers = {user: make_peer(locked, user, password_of(user)) for user in USERS}
    for user, peer in peers.items():
        for topic in TOPICS:
            peer.publish(topic, user.encode())
    # Messages keep their order, so whoever has the last has all that it will get.
    for topic in TOPICS:
        peers["uavd"].publish(topic, b"end")
    wait_for(lambda: all(heard(peer, b"end") for peer in peers.values()))
    found = {user: (heard(peer, b"uavd"), heard(peers["uavd"], user.encode())) for user, peer in peers.items()}
    assert found == {
        user: (reads | {"service", "availability"}, writes) for user, (reads, writes) in READS_AND_WRITES.items()
    }


def test_a_device_cannot_steer_not_even_with_its_will(locked, make_rig, make_peer):
    rig, operator = make_rig(locked.url, **LOGIN).connect(), make_peer(locked, "uavd", password_of("uavd"))
    before = rig.activations, rig.site.east_m.tolist()
    device = make_peer(locked, "a", password_of("a"))
    device.publish("control/set", b"pause")
    device.publish("predictions", {"activation": {"a": 1}})
    device.publish("devices/a/activation", b"1")
    device.publish("devices/a/config", {"east_m": 400, "north_m": 0})
    device.publish("devices/a/power", {"power_dbm": 7})
    device.client.loop_stop()
    device.client.will_set("uavd/control/set", b"pause")
    device.client.reconnect()
    device.client.loop(1)
    device.client.socket().close()
    assert rig.catch_up(operator) == 0
    assert (rig.activations, rig.site.east_m.tolist()) == before and rig.words == []
    assert rig.fleet.column("confirmed", rig.site)[0] == 7


@with_options
def test_the_option_lets_a_device_report_its_own_activation_only(locked, make_rig, make_peer):
    rig, device = make_rig(locked.url, **LOGIN).connect(), make_peer(locked, "a", password_of("a"))
    device.publish("devices/b/activation", b"1")
    device.publish("devices/a/activation", b"1")
    rig.until(lambda: rig.activations["a"] == 1)
    assert rig.activations["b"] == 0.3


def test_more_retained_messages_than_mosquittos_default_reach_the_daemon(locked, make_rig, make_peer):
    ids = [f"d{number}" for number in range(3000)]
    peer = make_peer(locked, "uavd-predictor", password_of("uavd-predictor"), topics=["errors"])
    for id in ids:
        peer.client.publish(f"uavd/devices/{id}/activation", b"1", 1, retain=True)
    peer.publish("predictions", b'{"activation": {"last": 1}}'.ljust(4 * 2**20), retain=True)
    rig = make_rig(locked.url, devices=[Device(id, east_m=0, north_m=0) for id in [*ids, "last"]], **LOGIN).connect()
    rig.until(lambda: (rig.site.activation == 1).all())


def test_a_huge_message_on_a_broker_without_a_limit_is_refused_unread(mosquitto, make_rig, make_peer):
    peer = make_peer(mosquitto, topics=["errors"])
    peer.publish("predictions", b'{"activation": {"a": 1}}'.ljust(60 * 2**20), retain=True)
    peer.publish("devices/b/activation", b"1", retain=True)
    rig = make_rig(mosquitto.url)
    tracemalloc.start()
    try:
        rig.connect().until(lambda: rig.activations["b"] == 1 and peer.json("errors"))
        assert tracemalloc.get_traced_memory()[1] < 30 * 2**20
    finally:
        tracemalloc.stop()
    assert "too large" in peer.json("errors")[0]["error"] and rig.activations["a"] == 0.2


def test_an_acl_that_silently_drops_our_messages_is_named(locked, make_rig, monkeypatch):
    monkeypatch.setattr(session, "ECHO_S", 0.2)
    rig = make_rig(locked.url, mqtt_prefix="fleet/uav-1", **LOGIN).connect()
    rig.until(lambda: "ACL must let this user read and write fleet/uav-1/#" in rig.mqtt["detail"])
    assert not rig.mqtt["ok"]


@pytest.mark.parametrize("source", ["setting", "file", "credential", "url"])
def test_tls_with_a_password_that_is_never_shown(source, locked, keys, make_rig, tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    (tmp_path / "secret").write_text(password_of("uavd") + "\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    url, login = locked.tls_url, LOGIN
    if source == "url":
        url, login = url.replace("//", f"//uavd:{quote(password_of('uavd'), safe='')}@"), {}
    elif source != "setting":
        login = {"mqtt_username": "uavd", "mqtt_password_file": tmp_path / "secret" if source == "file" else "secret"}
    rig = make_rig(url, mqtt_ca_file=keys / "fleet-ca.pem", **login).connect()
    assert probe(rig.settings, ["availability"], 10) == {"availability": b"online"}
    assert "@4711" not in (shown := caplog.text + json.dumps(rig.mqtt) + repr(rig.settings))
    assert "%404711" not in shown and locked.tls_url in shown


@with_options
def test_a_client_certificate_takes_the_place_of_the_password(locked, keys, make_rig):
    files = {"mqtt_cert_file": keys / "uavd.pem", "mqtt_key_file": keys / "uavd.key"}
    rig = make_rig(locked.tls_url, mqtt_ca_file=keys / "fleet-ca.pem", **files).connect()
    assert probe(rig.settings, ["availability"], 10) == {"availability": b"online"}


TRUST = {"mqtt_ca_file": "fleet-ca.pem"}
STRANGER = {"mqtt_cert_file": "stranger.pem", "mqtt_key_file": "stranger.key"}
REFUSED = {
    "no login": (False, "mqtt://127.0.0.1:{port}", {}, "refused the credentials"),
    "wrong password": (False, "mqtt://uavd:wrong-4711@127.0.0.1:{port}", {}, "refused the credentials"),
    "no TLS": (False, "mqtt://127.0.0.1:{tls_port}", LOGIN, "may want TLS"),
    "TLS to a plain port": (False, "mqtts://127.0.0.1:{port}", LOGIN | TRUST, "check the port"),
    "unknown authority": (False, "mqtts://127.0.0.1:{tls_port}", LOGIN, "not trusted"),
    "other authority": (False, "mqtts://127.0.0.1:{tls_port}", LOGIN | {"mqtt_ca_file": "stranger.pem"}, "not trusted"),
    "other host name": (False, "mqtts://localhost:{tls_port}", LOGIN | TRUST, "mismatch"),
    "no certificate": (True, "mqtts://127.0.0.1:{tls_port}", LOGIN | TRUST, "UAVD_MQTT_CERT_FILE"),
    "stranger's certificate": (True, "mqtts://127.0.0.1:{tls_port}", TRUST | STRANGER, "UAVD_MQTT_CERT_FILE"),
}


@pytest.mark.parametrize(("locked", "url", "settings", "words"), REFUSED.values(), ids=REFUSED, indirect=["locked"])
def test_a_refusal_names_its_remedy_and_no_secret(locked, url, settings, words, keys, make_rig, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    monkeypatch.chdir(keys)
    rig = make_rig(url.format(**vars(locked)), **settings)
    with pytest.raises(InputError, match=words) as refusal:
        probe(rig.settings, [], 0)
    rig.start()
    rig.until(lambda: words in rig.mqtt["detail"])
    assert not rig.link.connected and rig.alive()
    shown = caplog.text + rig.mqtt["detail"] + str(refusal.value)
    assert "@4711" not in shown and "-4711" not in shown


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"mqtt_ca_file": "absent.pem"}, "UAVD_MQTT_CA_FILE: cannot read"),
        ({"mqtt_ca_file": "uavd.passwd"}, "no PEM certificate"),
        ({"mqtt_cert_file": "uavd.pem", "mqtt_key_file": "stranger.key"}, "its unencrypted key"),
        ({"mqtt_username": "uavd", "mqtt_password_file": "typed-4711"}, "UAVD_MQTT_PASSWORD_FILE: cannot read"),
    ],
)
def test_an_unusable_file_stops_the_start(settings, words, locked, keys, make_rig, monkeypatch):
    monkeypatch.chdir(keys)
    with pytest.raises(InputError, match=words) as refusal:
        make_rig(locked.tls_url, **settings)
    assert "-4711" not in str(refusal.value)


def test_a_password_goes_to_another_computer_in_clear_only_if_the_url_says_so():
    login = {"UAVD_MQTT_USERNAME": "uavd", "UAVD_MQTT_PASSWORD": "secret"}
    for url in ("localhost", "127.0.0.1:1884", "mqtt://broker.invalid"):
        assert not load_settings(login | {"UAVD_MQTT_URL": url}).broker().tls
    with pytest.raises(InputError, match="mqtts://"):
        load_settings(login | {"UAVD_MQTT_URL": "broker.invalid:8883"})
