"""An MQTT broker on a loopback port: Mosquitto if it is installed, else amqtt."""

import asyncio
import getpass
import importlib.util
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, Literal, Self

from uavd.errors import InputError
from uavd_sim.children import LOOPBACK, Child, free_port

__all__ = ["Broker", "BrokerKind", "find_mosquitto", "free_port"]

BrokerKind = Literal["auto", "mosquitto", "embedded"]


def find_mosquitto() -> str | None:
    """Packages put it in an sbin directory, which a user's PATH often lacks."""
    places = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    return shutil.which("mosquitto", path=os.pathsep.join(places))


class Broker:
    """It can be stopped and started again on the same port, and then comes back empty.

    ``config`` holds further lines for Mosquitto. They follow the listener, and replace our defaults of the same name.
    """

    def __init__(self, kind: BrokerKind = "auto", port: int | None = None, config: str = "") -> None:
        self._program = None if kind == "embedded" else find_mosquitto()
        if self._program is None and (kind == "mosquitto" or config):
            raise InputError("this needs Mosquitto, which is not installed")
        self.kind = "embedded" if self._program is None else "mosquitto"
        self.port = port or free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self._config = config
        self._running: tuple[Child, tempfile.TemporaryDirectory[str]] | None = None

    @property
    def pid(self) -> int | None:
        return self._running[0].pid if self._running else None

    @property
    def running(self) -> bool:
        return self._running is not None and self._running[0].exit_code is None

    def start(self) -> None:
        if self._running:
            return
        if self._program is None and importlib.util.find_spec("amqtt") is None:
            raise ModuleNotFoundError("no broker is installed", name="amqtt")
        folder = tempfile.TemporaryDirectory(prefix="uavd-broker-")
        command = [sys.executable, "-m", __name__, str(self.port)]
        if self._program is not None:
            config = Path(folder.name, "mosquitto.conf")
            config.write_text(self._mosquitto_config())
            command = [self._program, "-c", str(config)]
        self._running = Child(command, Path(folder.name, "log")), folder
        try:
            self._running[0].wait_listening(self.port)
        except BaseException:
            self.stop()
            raise

    def stop(self) -> None:
        if self._running:
            (child, folder), self._running = self._running, None
            child.stop()
            folder.cleanup()

    def _mosquitto_config(self) -> str:
        defaults = {"allow_anonymous": "true", "max_queued_messages": "200000", "set_tcp_nodelay": "true"}
        if os.geteuid() == 0:
            # Otherwise it changes user, cannot read the caller's files, and no longer dies with us.
            defaults["user"] = getpass.getuser()
        given = {line.split()[0] for line in self._config.splitlines() if line.strip()}
        lines = [f"{name} {value}" for name, value in defaults.items() if name not in given]
        return "\n".join([f"listener {self.port} {LOOPBACK}", *lines, self._config, ""])

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


async def _serve_embedded(port: int) -> None:
    import amqtt.broker

    class StrictBroker(amqtt.broker.Broker):  # type: ignore[misc]
        """amqtt 0.12 sends a new client the retained messages of every other client's subscriptions."""

        async def _publish_retained_messages_for_subscription(
            self, subscription: tuple[str, int], session: Any
        ) -> None:
            if any(subscriber is session for subscriber, _ in self._subscriptions.get(subscription[0], ())):
                await super()._publish_retained_messages_for_subscription(subscription, session)

    config = {
        "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
        "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
    }
    broker = StrictBroker(config)
    await broker.start()
    await asyncio.Event().wait()


if __name__ == "__main__":
    asyncio.run(_serve_embedded(int(sys.argv[1])))
