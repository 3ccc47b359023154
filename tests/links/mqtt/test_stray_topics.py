import pytest
from paho.mqtt.client import topic_matches_sub

from tests.waiting import wait_for
from uavd.adapters.mqtt import stray_topics
from uavd.adapters.mqtt.broker import TOPICS

pytestmark = pytest.mark.waits(0.5)

MEANT = {
    "devices/a/Activation": "devices/a/activation",
    "devices/a/activation/": "devices/a/activation",
    "devices/a/activaton": "devices/a/activation",
    "devices/a/conifg": "devices/a/config",
    "devices/a/batery": "devices/a/battery",
    "predicitons": "predictions",
    "device/a/battery": "devices/a/battery",
    "Devices/a/UPLINK": "devices/a/uplink",
    "devices/a/config/set": "devices/a/config",
    "devices/barn/north/power": "devices/barn%2Fnorth/power",
    "devices/a": "devices/<id>/",
    "Predictions": "predictions",
    "prediction": "predictions",
    "predictions/a": "predictions",
    "control": "control/set",
}


def test_a_near_miss_is_answered_with_the_topic_to_use_and_changes_nothing(mosquitto, make_rig, make_peer):
    rig, peer = make_rig(mosquitto.url).connect(), make_peer(mosquitto)
    for topic in (*MEANT, "devices/a/temperature", "devices/a/call", "weather"):
        peer.publish(topic, b"0.9")
    assert rig.catch_up(peer) == len(MEANT)
    wait_for(lambda: len(peer.json("errors")) == len(MEANT))
    errors = {error["topic"]: error["error"] for error in peer.json("errors")}
    assert [topic for topic, meant in MEANT.items() if f"publish to {meant} " not in errors[f"uavd/{topic}"]] == []
    assert rig.activations == {"a": 0.2, "b": 0.3, "c": 0.1}


def test_no_right_topic_arrives_twice():
    for topic in ("predictions", "control/set", *(f"devices/a/{kind}" for kind in stray_topics.KINDS)):
        assert sum(topic_matches_sub(each, topic) for each in TOPICS) == 1
    assert not any(topic_matches_sub(each, own) for each in TOPICS for own in ("devices/a/power/set", "status"))
