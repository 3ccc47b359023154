"""Faults that end the daemon's process. The world starts it again, as systemd would."""

import json
import signal
import time
from contextlib import suppress

import numpy as np

from uavd_sim.soak.trial import Fault, require

SAVED_WITHIN_S = 5.0

_STEADY_S = 3.0
_FLEET_FILES = ("devices.json", "predictions.json", "commands.json")


class Kill(Fault):
    """``kill -9`` in a steady hover: the new process must leave the copter and the devices alone."""

    name = "kill-9"
    restarts = True

    def prepare(self) -> None:
        world, quiet_since, commands = self.world, time.monotonic(), -1

        def steady() -> bool:
            nonlocal quiet_since, commands
            if commands != (sent := int(world.devices.commands.sum())) or not world.on_station():
                quiet_since, commands = time.monotonic(), sent
            return time.monotonic() - quiet_since >= _STEADY_S

        world.wait(steady, "a steady hover", 120)
        self._pose, self._commands = world.pose, world.devices.commands.copy()

    def begin(self) -> None:
        self.world.stop_daemon(signal.SIGKILL)

    def noticed(self) -> bool:
        return self.world.operator.availability == "offline"

    def end(self) -> None:
        self.world.start_daemon()

    def verify(self) -> None:
        world = self.world
        world.fly_for(2)
        require(world.pose.distance_m(self._pose) < 2, "the copter moved after the restart")
        commands = int(np.sum(world.devices.commands - self._commands))
        require(not commands, f"the restart sent {commands} power commands")


class PowerCut(Fault):
    """The broker goes too, and the daemon is back first. All that it knows then must have come from the disk."""

    name = "power-cut"
    restarts = True
    _LEARNED = "learned"

    def prepare(self) -> None:
        world = self.world
        world.operator.publish(f"devices/{self._LEARNED}/config", '{"east_m": 0, "north_m": 0, "activation": 0}')
        world.predicting = False
        try:
            world.predict()
            world.wait(self._saved, "the device and the prediction to be on the disk", SAVED_WITHIN_S)
        finally:
            world.predicting = True

    def begin(self) -> None:
        self.world.stop_daemon(signal.SIGKILL)
        self.world.broker.stop()
        self.world.start_daemon()

    def noticed(self) -> bool:
        page = self.world.page
        return self.world.says("mqtt", "nothing listens") and page["state"] == "active" and bool(page["plan"])

    def end(self) -> None:
        try:
            self._activation = self.world.activation_on_page()
        finally:
            self.world.broker.start()

    def verify(self) -> None:
        self.world.operator.publish(f"devices/{self._LEARNED}/config", b"")
        require(self._LEARNED in self._activation, "the learned device was lost")
        held = [self._activation.get(id, np.nan) for id in self.world.site.ids]
        # The page rounds them, and each prediction differs from the last by a little noise.
        require(np.allclose(held, self.world.activation, rtol=0.01, atol=1e-4), "the predictions were lost")

    def _saved(self) -> bool:
        with suppress(FileNotFoundError):
            devices, saved = (json.loads((self.world.state_dir / name).read_bytes()) for name in _FLEET_FILES[:2])
            predicted = dict(zip(saved["ids"], saved["predicted"], strict=True))
            latest = [predicted.get(id) for id in self.world.site.ids] == self.world.activation.tolist()
            return latest and self._LEARNED in devices["configs"]
        return False


class CorruptState(Fault):
    """The fleet's files are cut short while the daemon is down."""

    name = "corrupt-state"
    restarts, lasts = True, False

    def begin(self) -> None:
        self.world.stop_daemon(signal.SIGKILL)
        for name in _FLEET_FILES:
            path = self.world.state_dir / name
            content = path.read_bytes() if path.exists() else b""
            path.write_bytes(content[: self.rng.randint(0, len(content) // 2)])

    def noticed(self) -> bool:
        return self.world.operator.availability == "offline"

    def end(self) -> None:
        self.world.start_daemon()

    def verify(self) -> None:
        detail = self.world.status["links"]["storage"]["detail"]
        require(detail.count("was set aside") == len(_FLEET_FILES), f"the status does not name the files: {detail}")


class LoopHang(Fault):
    """It is noticed when the watchdog has gone unfed for its whole time."""

    name = "loop-hang"
    restarts, lasts = True, False

    def begin(self) -> None:
        self.world.tamper({"hung_pid": self.world.process().pid})

    def noticed(self) -> bool:
        return self.world.supervisor.unfed_s > self.world.watchdog_s and self.world.page.get("healthy") is False

    def end(self) -> None:
        self.world.stop_daemon(signal.SIGKILL)
        self.world.tamper({})
        self.world.start_daemon()


class MqttThreadDies(LoopHang):
    name = "mqtt-thread-dies"

    def begin(self) -> None:
        self.world.tamper({"dead_thread": "mqtt"})


class MavlinkThreadDies(LoopHang):
    name = "mavlink-thread-dies"

    def begin(self) -> None:
        self.world.tamper({"dead_thread": "mavlink"})
