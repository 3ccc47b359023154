"""TCP connections that behave like serial cables, and a relay that can be cut."""

import contextlib
import select
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Self

from pymavlink.dialects.v20 import ardupilotmega as mav

from uavd_sim.children import LOOPBACK, free_port

_REDIAL_S = 0.1


class Wire:
    """One end of a cable. It reconnects by itself, and what cannot be written is lost."""

    def __init__(self, host: str, port: int, listener: socket.socket | None = None) -> None:
        self.host, self.port = host, port
        self._listener = listener
        self._peer: socket.socket | None = None
        self._next_dial = 0.0

    @classmethod
    def listen(cls) -> Self:
        port = free_port()
        listener = socket.create_server((LOOPBACK, port))
        listener.setblocking(False)
        return cls(LOOPBACK, port, listener)

    @property
    def waitable(self) -> socket.socket | None:
        return self._peer or self._listener

    def read(self) -> bytes:
        if self._peer is None:
            self._connect()
        if self._peer is None:
            return b""
        try:
            data = self._peer.recv(1 << 18)
        except BlockingIOError:
            return b""
        except OSError:
            data = b""
        if not data:
            self.hang_up()
        return data

    def write(self, data: bytes) -> None:
        if data and (peer := self._peer):
            with contextlib.suppress(OSError):
                peer.send(data)

    def hang_up(self) -> None:
        peer, self._peer = self._peer, None
        if peer:
            peer.close()

    def close(self) -> None:
        self.hang_up()
        if self._listener:
            self._listener.close()

    def _connect(self) -> None:
        with contextlib.suppress(OSError):
            if self._listener:
                peer = self._listener.accept()[0]
            elif time.monotonic() >= self._next_dial:
                self._next_dial = time.monotonic() + _REDIAL_S
                peer = socket.create_connection((self.host, self.port), timeout=1)
            else:
                return
            peer.setblocking(False)
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._peer = peer


def wait_readable(wires: Iterable[Wire], timeout_s: float) -> None:
    select.select([end for wire in wires if (end := wire.waitable)], [], [], timeout_s)


class WireThread(ABC):
    """A thread that owns some wires, and closes them when it stops."""

    def __init__(self, name: str, wires: Iterable[Wire]) -> None:
        self._owned = list(wires)
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join()
        for wire in self._owned:
            wire.close()

    @abstractmethod
    def _run(self) -> None:
        """Work until ``_stopping`` is set."""


def is_order(message: Any) -> bool:
    """Whether a message from the daemon is more than a report or a query."""
    kind = message.get_type()
    routine = ("HEARTBEAT", "NAMED_VALUE_FLOAT", "STATUSTEXT", "PARAM_REQUEST_READ", "TIMESYNC", "MISSION_ACK")
    queries = (mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAV_CMD_REQUEST_MESSAGE)
    query = getattr(message, "command", None) in queries or kind.startswith("MISSION_REQUEST")
    return not query and kind not in (*routine, "BAD_DATA")


class Relay(WireThread):
    """Stands between the vehicle and the daemon, and keeps what the daemon sent that could move the copter."""

    def __init__(self, vehicle: Wire) -> None:
        self._vehicle, self._daemon = vehicle, Wire.listen()
        self.url = f"tcp:{LOOPBACK}:{self._daemon.port}"
        self.orders: list[Any] = []
        """Every message from the daemon other than its reports and queries, also those lost to a cut."""
        self._cut = self._hang_up = False
        super().__init__("relay", [vehicle, self._daemon])

    def cut(self, *, hang_up: bool = False) -> None:
        """Lose all bytes both ways. With ``hang_up``, also close each connection that the daemon makes."""
        self._cut, self._hang_up = True, hang_up

    def restore(self) -> None:
        self._cut = self._hang_up = False

    def _run(self) -> None:
        codec = mav.MAVLink(None)
        codec.robust_parsing = True
        while not self._stopping.is_set():
            wait_readable((self._vehicle, self._daemon), 0.05)
            down, up = self._vehicle.read(), self._daemon.read()
            if self._hang_up:
                self._daemon.hang_up()
            if not self._cut:
                self._daemon.write(down)
                self._vehicle.write(up)
            if up:
                self.orders += filter(is_order, codec.parse_buffer(up) or ())
