"""The bridge's connection, on a real broker."""

import pytest

from uavd.adapters.chirpstack.broker import Connection
from uavd.settings import load_settings
from uavd_sim.children import free_port
from uavd_sim.pilot import wait_for

pytestmark = pytest.mark.waits(0.7)


def test_it_subscribes_again_after_the_broker_has_restarted(mosquitto):
    heard = []
    connection = Connection(
        load_settings({"UAVD_MQTT_URL": mosquitto.url}),
        ["a/+"],
        lambda *message: heard.append(message),
        lambda: connection.publish("a/b", b"hello", retain=False),
    )
    connection.start()
    try:
        wait_for(lambda: heard, "the first message")
        mosquitto.stop()
        assert mosquitto.url in wait_for(lambda: connection.problem, "the loss to be noticed")
        mosquitto.start()
        wait_for(lambda: heard[1:], "the second message")
    finally:
        connection.stop()
    assert heard == [("a/b", b"hello", False)] * 2


def test_a_broker_of_the_server_s_own_is_named_by_its_setting_and_needs_nothing_of_uavd_s_login():
    login = {"UAVD_MQTT_USERNAME": "uavd", "UAVD_MQTT_PASSWORD_FILE": "absent"}
    settings = load_settings(login | {"UAVD_CHIRPSTACK_MQTT_URL": f"mqtt://me:secret@127.0.0.1:{free_port()}"})
    connection = Connection(settings, ["a"], print, for_events=True)
    connection.start()
    assert connection.tried.wait(30)
    connection.stop()
    assert connection.problem.endswith("correct UAVD_CHIRPSTACK_MQTT_URL")
    assert "secret" not in connection.problem
