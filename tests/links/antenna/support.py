import json
import time

from uavd.links.antenna import Antenna, AntennaContext
from uavd.settings import load_settings


def settings(**values):
    return load_settings({f"UAVD_{name.upper()}": str(value) for name, value in values.items()})


class Rig:
    """An Antenna whose other links only take notes."""

    def __init__(self, **values):
        self.published, self.handlers, self.servo_commands, self.servo_accepted = [], {}, [], None
        self.live = True
        context = AntennaContext(
            settings(**values),
            lambda topic, payload, *, retain: self.published.append((topic, json.loads(payload), retain)),
            self.handlers.__setitem__,
            lambda *command: self.servo_commands.append(command),
            lambda: self.servo_accepted,
            lambda _: self.live,
        )
        self.antenna = Antenna(context)

    def answer(self, now, **state):
        self.handlers["antenna/state"](json.dumps(state).encode())
        self.antenna.tick(now)


def tick_until(antenna, condition, limit_s=20):
    deadline = time.monotonic() + limit_s
    while True:
        antenna.tick(time.monotonic())
        if condition():
            return
        assert time.monotonic() < deadline, f"settled={antenna.settled}, problem={antenna.problem}"
        time.sleep(0.01)
