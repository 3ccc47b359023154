"""The link's thread over real sockets and a pseudo-terminal."""

import contextlib
import os
import random
import select
import socket
import time
import tty

import pytest

from tests.links.mavlink.support import beat, eventually, frame, parse, position
from uavd.adapters.mavlink import link as link_module
from uavd.adapters.mavlink import messages
from uavd.adapters.mavlink.dialect import mav
from uavd.adapters.mavlink.link import MavlinkLink
from uavd.settings import load_settings
from uavd_sim.children import LOOPBACK, free_port

pytestmark = pytest.mark.waits(0.4)


class Peer:
    """The autopilot's end. It can be switched off, and comes back at the same address."""

    def __init__(self, kind, folder):
        self.kind, self.port, self.path = kind, free_port(), folder / "tty"
        self.url = str(self.path) if kind == "serial" else f"{kind}:{LOOPBACK}:{self.port}"
        self.listener = self.end = self.terminal = None
        self.remote = (LOOPBACK, self.port) if kind == "udpin" else None

    def on(self):
        if self.kind == "serial":
            master, self.terminal = os.openpty()
            tty.setraw(self.terminal)
            self.end = os.fdopen(master, "r+b", 0)
            self.path.symlink_to(os.ttyname(self.terminal))
        elif self.kind == "tcp":
            self.listener = socket.create_server((LOOPBACK, self.port))
        else:
            self.end = socket.socket(type=socket.SOCK_DGRAM)
            self.end.bind((LOOPBACK, self.port if self.kind == "udpout" else 0))
        return self

    def off(self):
        for part in filter(None, (self.listener, self.end)):
            part.close()
        if self.terminal is not None:
            os.close(self.terminal)
            self.path.unlink()
        self.listener = self.end = self.terminal = None

    def read(self):
        if self.listener and select.select([self.listener], [], [], 0)[0]:
            if self.end:
                self.end.close()
            self.end = self.listener.accept()[0]
        if self.end is None or not select.select([self.end], [], [], 0)[0]:
            return b""
        if self.kind == "udpout":
            data, self.remote = self.end.recvfrom(65_536)
            return data
        with contextlib.suppress(ConnectionError):
            return os.read(self.end.fileno(), 65_536)
        return b""

    def write(self, data):
        if self.remote:
            self.end.sendto(data, self.remote)
        elif self.end and self.kind != "udpout":
            with contextlib.suppress(ConnectionError):
                os.write(self.end.fileno(), data)


@pytest.fixture
def stack(monkeypatch):
    for name, seconds in {"RETRY_S": 0.1, "QUIET_S": 0.4, "SILENCE_S": 0.9}.items():
        monkeypatch.setattr(link_module, name, seconds)
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def peer(request, stack, tmp_path):
    made = Peer(request.param, tmp_path)
    stack.callback(made.off)
    return made


def over(*kinds):
    return pytest.mark.parametrize("peer", kinds or ("udpin", "udpout", "tcp", "serial"), indirect=True)


def connect(stack, url, **settings):
    link = MavlinkLink(load_settings({"UAVD_MAVLINK_URL": url} | settings))
    link.start()
    stack.callback(link.stop)
    return link


def converse(link, peer):
    """Until heartbeats have gone both ways. Returns all that the peer got."""
    got, heard = bytearray(), []

    def both_ways():
        link.send([messages.heartbeat()], 1)
        got.extend(peer.read())
        peer.write(frame(beat()))
        heard.extend(link.receive())
        return got and heard and link.problem is None

    link.receive()
    eventually(both_ways)
    return bytes(got)


@over()
def test_it_connects_late_and_again_without_spinning(stack, peer):
    link = connect(stack, peer.url)
    for _ in range(2):
        eventually(lambda: link.problem and "connecting" not in link.problem)
        assert peer.url in link.problem
        start_s = time.process_time()
        for _ in range(10):
            link.send([messages.heartbeat()], 1)
            time.sleep(0.03)
        assert time.process_time() - start_s < 0.1
        assert link.alive(time.monotonic())
        first = parse(converse(link, peer.on()))[0]
        assert (first.get_type(), first.get_srcSystem(), first.get_srcComponent()) == ("HEARTBEAT", 1, 191)
        peer.off()


@over()
def test_garbage_and_split_frames_lose_nothing(stack, peer, monkeypatch):
    monkeypatch.setattr(link_module, "SILENCE_S", 60)
    link, rng, heard = connect(stack, peer.on().url), random.Random(1), []
    converse(link, peer)
    data = b"".join(rng.randbytes(30) + frame(position(number, 1)) for number in range(40)) + frame(beat()) * 14
    for at in range(0, len(data), 50):
        peer.write(data[at : at + 50])
    eventually(lambda: heard.extend(m.lat for m, _ in link.receive() if hasattr(m, "lat")) or 39 in heard)
    assert heard == list(range(40))


@over("tcp")
def test_a_connection_that_goes_silent_is_replaced(stack, peer):
    converse(link := connect(stack, peer.on().url), peer)
    first = peer.end
    eventually(lambda: (peer.read(), peer.end is not first)[1])
    assert "no autopilot heard" in link.problem


@over("tcp", "serial")
def test_what_could_not_be_sent_at_once_is_never_sent(stack, peer):
    link = connect(stack, peer.url)
    link.send([messages.set_servo(1, 9, 1500)], 1)
    time.sleep(0.6)
    assert {message.get_type() for message in parse(converse(link, peer.on()))} == {"HEARTBEAT"}


@over("serial")
def test_a_peer_that_stops_reading_blocks_nobody(stack, peer, monkeypatch):
    monkeypatch.setattr(link_module, "QUIET_S", 60)
    converse(link := connect(stack, peer.on().url), peer)
    flood = [messages.status_text("x" * 50, warning=False)] * 200
    eventually(lambda: link.send(flood, 1) or "stopped reading" in str(link.problem))
    converse(link, peer)


@over()
def test_the_last_message_leaves_before_the_link_closes(stack, peer, monkeypatch):
    monkeypatch.setattr(link_module, "SILENCE_S", 60)
    monkeypatch.setattr(link_module, "STALE_S", 60)
    converse(link := connect(stack, peer.on().url), peer)
    link.send([messages.status_text("goodbye", warning=False)], 1)
    link.stop()
    got = bytearray()
    eventually(lambda: got.extend(peer.read()) or b"uavd: goodbye" in got)
    eventually(lambda: not link.alive(time.monotonic()))


@over("udpin")
def test_answers_go_to_the_vehicle_and_not_to_whoever_wrote_last(stack, peer):
    converse(link := connect(stack, peer.on().url), peer)
    other = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    both = frame(beat(mav.MAV_TYPE_GCS), 255, 190) + frame(beat(), 2)
    eventually(lambda: other.sendto(both, peer.remote) and 2 in [m.get_srcSystem() for m, _ in link.receive()])
    eventually(lambda: link.send([messages.status_text("hello", warning=False)], 1) or b"hello" in peer.read())
    assert not select.select([other], [], [], 0)[0]


@over("udpin", "serial")
def test_a_second_user_of_the_port_is_turned_away(stack, peer, monkeypatch):
    monkeypatch.setattr(link_module, "SILENCE_S", 60)
    converse(first := connect(stack, peer.on().url), peer)
    second = connect(stack, peer.url)
    eventually(lambda: "another program has it" in second.problem)
    converse(first, peer)


def test_a_program_given_as_the_device_is_neither_run_nor_changed(stack, tmp_path):
    program, text = tmp_path / "copter.elf", f"#!/bin/sh\ntouch {tmp_path}/ran\n"
    program.write_text(text)
    program.chmod(0o755)
    link = connect(stack, str(program))
    link.send([messages.heartbeat()], 1)
    eventually(lambda: "connecting" not in link.problem)
    assert "not a serial port" in link.problem
    assert (list(tmp_path.iterdir()), program.read_text()) == ([program], text)


@over("udpin")
def test_a_wrong_key_is_named_but_never_shown(stack, peer, tmp_path):
    (tmp_path / "key").write_text("ab" * 32 + "\n")
    link = connect(stack, peer.on().url, UAVD_MAVLINK_SIGNING_KEY_FILE=str(tmp_path / "key"))
    eventually(lambda: peer.write(frame(beat(), key=b"\1" * 32, stamp=5)) or "another key" in link.problem)
    assert "abab" not in link.problem
    assert link.receive() == []
    eventually(lambda: peer.write(frame(beat(), key=b"\xab" * 32, stamp=5)) or link.receive())
