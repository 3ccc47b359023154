"""The programs in examples/, over TLS and under the shipped ACL."""

import os
import sys
from pathlib import Path

import pytest

from tests.links.mqtt.locked import password_of
from uavd_sim.children import Child

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


@pytest.fixture
def start(locked, keys, tmp_path):
    children = []

    def start(name, user, *words):
        address = ["--host", "127.0.0.1", "--port", str(locked.tls_port), "--ca-file", str(keys / "fleet-ca.pem")]
        environment = os.environ | {"MQTT_PASSWORD": password_of(user)}
        command = [sys.executable, str(EXAMPLES / name), *words, *address]
        children.append(Child(command, tmp_path / f"{name}.log", env=environment))
        return children[-1]

    yield start
    for child in children:
        child.stop()


def test_the_predictor_is_heard_and_the_device_confirms(start, locked, make_rig):
    rig = make_rig(locked.url, mqtt_username="uavd", mqtt_password=password_of("uavd")).connect()
    rig.command(9, 9, 9)
    predictor = start("predictor.py", "uavd-predictor", "a", "b", "typo", "--period", "0.2")
    device = start("device.py", "a", "a")
    rig.until(lambda: rig.activations == {"a": 0.4, "b": 0.01, "c": 0.1})
    rig.until(lambda: rig.activations == {"a": 0.01, "b": 0.4, "c": 0.1})
    rig.until(lambda: "'typo' is not a known device" in predictor.output())
    rig.until(lambda: rig.fleet.column("confirmed", rig.site)[0] == 9)
    assert "transmitting at 9 dBm" in device.output() and rig.fleet.status(rig.now)["lagging"] == []
