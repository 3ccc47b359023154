"""The programs in examples/, over TLS and under the shipped ACL."""

import os
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.links.mqtt.locked import password_of
from uavd_sim.children import Child

pytestmark = pytest.mark.waits(1.2)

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


def test_the_device_goes_back_to_its_own_power_when_released_and_while_it_has_no_news(start, locked, make_rig):
    rig = make_rig(locked.url, mqtt_username="uavd", mqtt_password=password_of("uavd")).connect()
    start("device.py", "a", "a", "--own-dbm", "12")

    def wait_for_power(power_dbm):
        rig.until(lambda: rig.fleet.column("confirmed", rig.site)[0] == power_dbm)

    rig.command(9, 9, 9)
    wait_for_power(9)
    rig.fleet.powers.release(np.array([0]))
    wait_for_power(12)

    rig.broker.publish("devices/a/power/set", b'{"power_dbm": 3, "seq": 9, "valid_s": 1}', retain=True)
    wait_for_power(3)
    wait_for_power(12)
    rig.broker.publish("service", b"on_station", retain=True)
    wait_for_power(3)
