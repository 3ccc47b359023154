"""``BoundedClient`` relies on paho's private members, so each release of paho must pass this before it is allowed."""

import select
import socket
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

from tests.waiting import wait_for
from uavd.adapters.mqtt import client
from uavd.settings import load_settings

pytestmark = pytest.mark.waits(0.5)


def test_no_later_minor_release_than_the_tested_one_is_allowed():
    project = tomllib.loads((Path(__file__).resolve().parents[3] / "pyproject.toml").read_text())["project"]
    (allowed,) = (each.specifier for each in map(Requirement, project["dependencies"]) if each.name == "paho-mqtt")
    tested = Version(version("paho-mqtt"))
    assert tested in allowed
    assert f"{tested.major}.{tested.minor + 1}" not in allowed


def test_a_large_message_is_noticed_while_it_comes_and_is_cut_short(monkeypatch):
    monkeypatch.setattr(client, "KEPT_BYTES", 1000)
    monkeypatch.setattr(client, "READ_BYTES", 1000)
    connack, publish_128_kib = b"\x20\x02\x00\x00", b"\x30\x80\x80\x08" + b"\x00\x01t".ljust(2**17, b"x")
    with socket.create_server(("127.0.0.1", 0)) as server:
        dialler = client.Dialler(load_settings({"UAVD_MQTT_URL": f"mqtt://127.0.0.1:{server.getsockname()[1]}"}))
        paho, payloads = dialler.client("test"), []
        paho.on_message = lambda _client, _data, message: payloads.append(message.payload)
        dialler.connect(paho)
        with server.accept()[0] as broker:
            stream = connack + publish_128_kib + b"\x30\x07\x00\x01tnext"
            for start in range(0, len(stream), 2**15):
                broker.sendall(stream[start : start + 2**15])
                paho.loop_read()
                if not start:
                    wait_for(lambda: paho.in_large_packet, paho.loop_read)
            wait_for(lambda: payloads[1:], paho.loop_read)
        assert len(payloads[0]) <= 2000 and payloads[1] == b"next" and not paho.in_large_packet
        client.close(paho)


def test_all_that_was_read_ahead_is_handled_at_once_and_a_split_packet_waits_for_its_rest():
    stream = b"\x20\x02\x00\x00" + b"".join(b"\x30\x04\x00\x01t" + bytes([number]) for number in range(100))
    with socket.create_server(("127.0.0.1", 0)) as server:
        dialler = client.Dialler(load_settings({"UAVD_MQTT_URL": f"mqtt://127.0.0.1:{server.getsockname()[1]}"}))
        paho, numbers = dialler.client("test"), []
        paho.on_message = lambda _client, _data, message: numbers.extend(message.payload)
        dialler.connect(paho)
        with server.accept()[0] as broker:
            for part, count in ((stream[:-5], 99), (stream[-5:], 100)):
                broker.sendall(part)
                select.select([paho.socket()], [], [], 30)
                paho.loop_read()
                assert numbers == list(range(count))
        client.close(paho)
