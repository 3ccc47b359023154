"""The whole ``Network`` against a real broker, well and unwell."""

import math
import os
import shutil
import signal
import socket
import threading

import pytest

from tests.flight.vehicles import HOME, fit
from tests.waiting import wait_for
from uavd.adapters.mqtt import session
from uavd.adapters.mqtt.probe import probe
from uavd.core.commands import AnnounceService
from uavd.core.events import VehicleReport
from uavd.core.fleet.device import Device
from uavd.errors import InputError
from uavd_sim.broker import Broker

pytestmark = pytest.mark.waits(0.5)

NAN = math.nan


@pytest.mark.parametrize("kind", ["auto", "embedded"])
def test_predictions_come_in_and_commands_go_out(kind, make_rig, make_peer):
    with Broker(kind) as broker:
        peer, rig = make_peer(broker), make_rig(broker.url)
        states = []
        rig.broker.subscribe("antenna/state", states.append)
        rig.connect()
        peer.publish("predictions", {"activation": {"a": 0.7, "b": 7}})
        peer.publish("devices/c/activation", b"0.9")
        peer.publish("control/set", b"pause")
        peer.publish("antenna/state", b"wide")
        rig.until(lambda: rig.words and states and rig.activations == {"a": 0.7, "b": 0.3, "c": 0.9})
        assert (rig.words, states) == (["pause"], [b"wide"])
        assert wait_for(lambda: peer.json("errors"))[0]["topic"] == "uavd/predictions"

        assert rig.command(3, 4, NAN) == 2
        assert rig.command(3, 5, NAN) == 1
        rig.until(lambda: [c["power_dbm"] for c in peer.json("devices/b/power/set")][-1:] == [5])
        rig.broker.publish("status", b"last", retain=True)
        rig.stop()
        assert peer.json("devices/a/power/set") == [{"power_dbm": 3, "seq": 1, "valid_s": 600}]
        assert not peer.got("devices/c/power/set")
        wait_for(lambda: peer.got("availability")[-1] == b"offline")
        assert probe(rig.settings, ["status", "availability"], 10) == {"status": b"last", "availability": b"offline"}


def test_the_service_topic_is_retained(mosquitto, make_rig, make_peer):
    rig = make_rig(mosquitto.url, origin=f"{HOME.latitude},{HOME.longitude}", ground_amsl_m=HOME.amsl_m).connect()
    early = make_peer(mosquitto)
    for in_air, word in ((True, b"on_station"), (False, b"off_station")):
        for command in rig.core.step([VehicleReport(fit(rig.now, armed=in_air))], rig.now):
            if isinstance(command, AnnounceService):
                rig.broker.send(command, rig.now)
        wait_for(lambda word=word: word in early.got("service"))
    late = make_peer(mosquitto)
    assert wait_for(lambda: late.got("service")) == [b"off_station"]


def test_a_retained_control_word_is_ignored(mosquitto, make_rig, make_peer):
    peer = make_peer(mosquitto)
    peer.publish("control/set", b"resume", retain=True)
    rig = make_rig(mosquitto.url).connect()
    rig.catch_up(peer)
    assert rig.words == []
    assert "retained" in peer.json("errors")[0]["error"]


def test_a_broker_that_comes_late_gets_only_the_newest_command(mosquitto, make_rig, make_peer):
    mosquitto.stop()
    rig = make_rig(mosquitto.url)
    rig.start()
    rig.until(lambda: "nothing listens" in rig.mqtt["detail"])
    assert rig.alive() and not rig.mqtt["ok"]
    for power_dbm in range(10):
        rig.command(power_dbm, NAN, NAN)
    assert rig.link.outbox.commands_pending == 1

    mosquitto.start()
    peer = make_peer(mosquitto)
    rig.until(lambda: rig.mqtt["ok"] and not rig.link.outbox.commands_pending)
    rig.catch_up(peer)
    assert peer.json("devices/a/power/set") == [{"power_dbm": 9, "seq": 10, "valid_s": 600}]


def test_a_broker_that_restarts_empty_gets_everything_again(mosquitto, make_rig, make_peer):
    devices = [Device(f"d{i}", east_m=i % 100, north_m=0) for i in range(1500)]
    rig = make_rig(mosquitto.url, devices=devices).connect()
    rig.command(*[6] * len(devices))
    rig.broker.publish("antenna/set", b"beam", retain=True)
    rig.until(lambda: not rig.link.outbox.commands_pending)

    mosquitto.stop()
    rig.until(lambda: not rig.link.connected)
    mosquitto.start()
    peer = make_peer(mosquitto)
    rig.until(lambda: len({message.topic for message in list(peer.messages)}) == len(devices) + 2)
    assert probe(rig.settings, ["antenna/set", "devices/d1499/power/set"], 10) == {
        "antenna/set": b"beam",
        "devices/d1499/power/set": b'{"power_dbm": 6.0, "seq": 1, "valid_s": 600}',
    }
    peer.publish("devices/d7/activation", b"1")
    rig.until(lambda: rig.activations["d7"] == 1)


def test_a_stalled_broker_is_reported_and_loses_no_command(mosquitto, make_rig, make_peer, monkeypatch):
    peer, rig = make_peer(mosquitto), make_rig(mosquitto.url).connect()
    with monkeypatch.context() as patch:
        patch.setattr(session, "SILENCE_S", 0.5)
        os.kill(mosquitto.pid, signal.SIGSTOP)
        try:
            rig.command(8, NAN, NAN)
            rig.until(lambda: "does not answer" in rig.mqtt["detail"])
            assert rig.link.outbox.commands_pending == 1 and rig.alive()
            rig.command(9, NAN, NAN)
        finally:
            os.kill(mosquitto.pid, signal.SIGCONT)
    rig.until(lambda: rig.mqtt["ok"] and not rig.link.outbox.commands_pending)
    rig.until(lambda: b"9.0" in probe(rig.settings, ["devices/a/power/set"], 10)["devices/a/power/set"])
    rig.until(lambda: peer.got("availability")[-1] == b"online")


def test_a_port_that_never_answers_is_named(make_rig, monkeypatch):
    monkeypatch.setattr(session, "SILENCE_S", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        rig = make_rig(f"mqtt://127.0.0.1:{mute.getsockname()[1]}")
        rig.start()
        rig.until(lambda: "does not answer" in rig.mqtt["detail"])
        assert rig.alive() and not rig.link.connected


@pytest.mark.waits(7)
def test_a_name_look_up_that_hangs_is_left_behind(mosquitto, make_rig, monkeypatch):
    release, look_up, calls = threading.Event(), socket.getaddrinfo, []

    def first_call_hangs(*args, **options):
        calls.append(args)
        if len(calls) == 1:
            release.wait(60)
        return look_up(*args, **options)

    monkeypatch.setattr(socket, "getaddrinfo", first_call_hangs)
    try:
        assert make_rig(mosquitto.url).connect().mqtt["ok"]
        assert len(calls) > 1
    finally:
        release.set()


def test_a_server_that_talks_nonsense_does_not_end_the_thread(make_rig):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        rig = make_rig(f"mqtt://127.0.0.1:{server.getsockname()[1]}")
        rig.start()
        for nonsense in (b"HTTP/1.1 400 Bad Request\r\n" * 9, b"\x20\x02\x00\x77", b"\x20\x02\x00\x00\x32\x01\xff"):
            with server.accept()[0] as connection:
                connection.recv(1000)
                connection.sendall(nonsense)
        server.accept()[0].close()
        assert rig.alive()


def test_the_late_will_of_an_earlier_process_is_corrected(mosquitto, make_rig, make_peer):
    peer, rig = make_peer(mosquitto), make_rig(mosquitto.url).connect()
    peer.publish("availability", b"offline", retain=True)
    rig.until(lambda: peer.got("availability") == [b"online", b"offline", b"online"])


def test_a_removed_device_has_its_command_cleared(mosquitto, make_rig, make_peer):
    peer, rig = make_peer(mosquitto), make_rig(mosquitto.url).connect()
    old_site = rig.site
    rig.command(1, 2, 3)
    peer.publish("devices/a/config", b"", retain=True)
    rig.until(lambda: peer.got("devices/a/power/set")[-1:] == [b""])
    assert probe(rig.settings, ["devices/a/power/set"], 0.2) == {}
    assert rig.fleet.column("commanded", old_site).tolist() == pytest.approx([NAN, 2, 3], nan_ok=True)


def test_a_restart_sends_nothing_that_the_broker_has(mosquitto, make_rig, make_peer):
    peer, first = make_peer(mosquitto), make_rig(mosquitto.url).connect()
    first.command(1, 2, 3)
    first.stop()

    second = make_rig(mosquitto.url)
    assert second.command(1, 2, 3) == 0
    second.connect().catch_up(peer)
    assert [len(peer.got(f"devices/{id}/power/set")) for id in "abc"] == [1, 1, 1]


@pytest.mark.parametrize("state", ["stale", "lost"])
def test_unsaved_commands_are_learned_from_the_broker(state, mosquitto, make_rig, make_peer, tmp_path):
    peer, first = make_peer(mosquitto), make_rig(mosquitto.url).connect()
    first.command(1, 2, 3)
    first.until(lambda: not first.link.outbox.commands_pending)
    first.stop()
    shutil.copytree(tmp_path / "state", tmp_path / "stale")
    second = make_rig(mosquitto.url).connect()
    second.command(7, 8, 3)
    second.stop()

    third = make_rig(mosquitto.url, state=state, devices=[Device(id, east_m=0, north_m=0) for id in "ab"])
    third.command(NAN, 9)
    third.connect().catch_up(peer)
    assert third.fleet.column("commanded", third.site).tolist() == [7, 9]
    assert [command["power_dbm"] for command in peer.json("devices/a/power/set")] == [1, 7]
    *earlier, last = peer.json("devices/b/power/set")
    assert last["power_dbm"] == 9 and last["seq"] > max(command["seq"] for command in earlier)
    assert peer.got("devices/c/power/set")[-1] == b""


def test_a_replayed_prediction_does_not_undo_a_later_one(mosquitto, make_rig, make_peer):
    peer = make_peer(mosquitto)
    peer.publish("devices/new/config", {"east_m": 5, "north_m": 5}, retain=True)
    peer.publish("predictions", {"activation": {"a": 0.5, "new": 0.6}}, retain=True)
    peer.publish("devices/b/activation", b"0.5", retain=True)
    first = make_rig(mosquitto.url).connect()
    peer.publish("predictions", {"activation": {"a": 0.8, "b": 0.8}})
    first.catch_up(peer)
    first.stop()

    second = make_rig(mosquitto.url).connect()
    second.catch_up(peer)
    assert second.activations == {"a": 0.8, "b": 0.8, "c": 0.1, "new": 0.6}


def test_only_a_device_that_confirms_gets_repeats(mosquitto, make_rig, make_peer):
    peer, rig = make_peer(mosquitto), make_rig(mosquitto.url).connect()
    peer.publish("devices/a/power", {"power_dbm": 0})
    rig.catch_up(peer)
    rig.command(5, 5, NAN)
    for _ in range(6):
        rig.until(lambda: not rig.link.outbox.commands_pending)
        rig.tick(skip_s=60)
    rig.catch_up(peer)
    assert peer.json("devices/a/power/set") == [{"power_dbm": 5, "seq": 1, "valid_s": 600}] * 4
    assert len(peer.got("devices/b/power/set")) == 1
    assert rig.fleet.status(rig.now)["lagging"] == ["a"]

    peer.publish("devices/a/power", {"power_dbm": 5, "seq": 1})
    rig.until(lambda: rig.fleet.column("confirmed", rig.site)[0] == 5)
    assert rig.fleet.status(rig.now)["lagging_count"] == 0


def test_errors_are_rate_limited_and_all_counted(mosquitto, make_rig, make_peer):
    peer, rig = make_peer(mosquitto, topics=["errors"]), make_rig(mosquitto.url).connect()
    for _ in range(100):
        peer.client.publish("uavd/predictions", b"?", 1)
    rig.until(lambda: rig.broker.refused_messages == 100)
    rig.tick(skip_s=10)
    peer.publish("control/set", b"land")
    rig.until(lambda: any("land" in error["error"] for error in peer.json("errors")))
    errors = peer.json("errors")
    assert len(errors) < 90
    assert len(errors) + sum(error["suppressed"] for error in errors) == 101


def test_the_probe_names_an_absent_broker(make_rig):
    with pytest.raises(InputError, match=r"nothing listens.*UAVD_MQTT_URL"):
        probe(make_rig().settings, [], 0)


def test_a_stopped_or_stuck_thread_is_not_alive(make_rig):
    rig = make_rig()
    rig.start()
    assert rig.alive()
    assert not rig.link.alive(rig.now + 60)
    rig.stop()
    wait_for(lambda: not rig.alive())
