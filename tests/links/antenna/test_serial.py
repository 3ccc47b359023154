import contextlib
import os
import pty
import select
import socket
import threading
import time
import tty

import pytest

from tests.links.antenna.support import Rig, settings, tick_until
from uavd.errors import InputError
from uavd.links.antenna import probe

pytestmark = pytest.mark.waits(0.6)


class Controller:
    """An antenna's controller behind a pseudo-terminal or a TCP port, which can be unplugged and plugged in again."""

    def __init__(self, kind, folder):
        self.kind, self.path, self.port = kind, folder / "ttyANT", 0
        self.reply = lambda line: b"OK\r\n"
        self.heard = []
        self.plug()

    def plug(self):
        self.plugged, self.held = True, contextlib.ExitStack()
        self.line = self.listener = None
        if self.kind == "pty":
            self.line, far_end = pty.openpty()
            tty.setraw(far_end)
            self.path.symlink_to(os.ttyname(far_end))
            for release, what in ((os.close, self.line), (os.close, far_end), (os.unlink, self.path)):
                self.held.callback(release, what)
            self.url = str(self.path)
        else:
            self.listener = self.held.enter_context(socket.create_server(("127.0.0.1", self.port)))
            self.port = self.listener.getsockname()[1]
            self.url = f"tcp://127.0.0.1:{self.port}"
        self.thread = threading.Thread(target=self.run, daemon=True)
        self.thread.start()

    def unplug(self):
        self.plugged = False
        self.thread.join()
        self.held.close()

    def run(self):
        text = b""
        while self.plugged:
            ready = select.select([end for end in (self.line, self.listener) if end], [], [], 0.02)[0]
            if self.listener in ready:
                self.line = self.held.enter_context(self.listener.accept()[0]).fileno()
            elif ready:
                try:
                    data = os.read(self.line, 1000)
                    *lines, text = (text + data).split(b"\n")
                    for line in lines:
                        self.heard.append(line.decode())
                        os.write(self.line, self.reply(line))
                except ConnectionError:
                    data = b""
                if not data:
                    self.line = None


@pytest.fixture(params=["pty", "tcp"])
def controller(request, tmp_path):
    controller = Controller(request.param, tmp_path)
    yield controller
    controller.unplug()


@pytest.fixture
def connect(controller):
    with contextlib.ExitStack() as stack:

        def connect(**values):
            antenna = Rig(antenna="serial", antenna_url=controller.url, **values).antenna
            antenna.start()
            stack.callback(antenna.stop)
            return antenna

        yield connect


def test_the_acknowledgement_is_found_among_echo_and_chatter(controller, connect):
    controller.reply = lambda line: line + b"\r\n\xff\xfeboot v2\r\ntemp 31\r\nok\r\n"
    antenna = connect()
    antenna.command(88.14, time.monotonic())
    tick_until(antenna, lambda: antenna.settled)
    assert (controller.heard[0], antenna.confirmed_deg) == ("BEAM 88.1", 88.14)
    assert antenna.alive(0)


def test_a_scpi_answer_gives_the_confirmed_value(controller, connect):
    controller.reply = lambda line: b"+8.80000E+01\n"
    antenna = connect(
        antenna_command=":ANT:BW {beamwidth_deg:.0f};BW?", antenna_ack="{beamwidth_deg}", antenna_line_end="crlf"
    )
    antenna.command(88.3, time.monotonic())
    tick_until(antenna, lambda: antenna.settled)
    assert (controller.heard[0], antenna.confirmed_deg) == (":ANT:BW 88;BW?\r", 88.0)


def test_the_query_reads_the_beam_before_any_command_and_catches_a_false_ok(controller, connect):
    controller.reply = lambda line: b"BEAM 45.0\n" if line == b"BEAM?" else b"OK\n"
    antenna = connect(antenna_query="BEAM?", antenna_timeout_s=0.5)
    tick_until(antenna, lambda: antenna.confirmed_deg == 45)
    antenna.command(120, time.monotonic())
    tick_until(antenna, lambda: "reports 45.0° when told 120.0°" in (antenna.problem or ""))
    assert not antenna.settled


@pytest.mark.parametrize(
    ("reply", "words"), [(b"", "no answer to 'BEAM 60.0'"), (b"ERR 7\n", "with 'ERR 7'"), (b"NOT OK\n", "not 'OK'")]
)
def test_silence_and_refusals_are_reported_until_a_retry_works(controller, connect, reply, words):
    controller.reply = lambda line: reply
    antenna = connect(antenna_timeout_s=0.3)
    antenna.command(60, time.monotonic())
    tick_until(antenna, lambda: words in (antenna.problem or ""))
    assert (antenna.settled, antenna.confirmed_deg) == (False, None)
    controller.reply = lambda line: b"OK\n"
    tick_until(antenna, lambda: antenna.settled)
    assert antenna.problem is None


def test_an_unplugged_antenna_is_noticed_while_idle_and_commanded_again(controller, connect):
    antenna = connect(antenna_timeout_s=1)
    antenna.command(70, time.monotonic())
    tick_until(antenna, lambda: antenna.settled)
    controller.unplug()
    tick_until(antenna, lambda: antenna.problem)
    assert antenna.alive(0)
    assert not antenna.settled
    controller.heard.clear()
    controller.plug()
    tick_until(antenna, lambda: antenna.settled)
    assert controller.heard[0] == "BEAM 70.0"


def test_the_probe_only_asks(controller):
    controller.reply = lambda line: b"62.5\n"
    chosen = settings(antenna="serial", antenna_url=controller.url, antenna_query="BEAM?")
    assert "a beam of 62.5°" in probe(chosen)
    assert controller.heard == ["BEAM?"]
    controller.unplug()
    with pytest.raises(InputError, match=r"cannot open .*UAVD_ANTENNA_URL"):
        probe(chosen)


@pytest.mark.parametrize("controller", ["pty"], indirect=True)
def test_the_probe_keeps_off_a_port_that_the_daemon_holds(controller, connect):
    antenna = connect()
    antenna.command(70, time.monotonic())
    tick_until(antenna, lambda: antenna.settled)
    with pytest.raises(InputError, match="another program holds it"):
        probe(settings(antenna="serial", antenna_url=controller.url))


def test_an_open_port_is_not_an_antenna_that_has_been_heard(controller):
    antenna = Rig(antenna="serial", antenna_url=controller.url).antenna
    antenna.start()
    try:
        tick_until(antenna, lambda: antenna._link._is_open)
        assert (antenna.problem, "not heard from yet" in antenna.unheard) == (None, True)
        antenna.command(60, time.monotonic())
        tick_until(antenna, lambda: antenna.unheard is None)
    finally:
        antenna.stop()
