"""The rig's interface on the virtual rig, so that one scenario flies both in virtual time and on SITL."""

import math
from functools import partial
from types import SimpleNamespace

from uavd.adapters.mavlink.announcer import Announcer
from uavd.core import commands
from uavd.status import model
from uavd.status.build import DaemonFacts, build_status, present_service
from uavd_sim import pilot as pilot_module
from uavd_sim.copter.protocol import Port
from uavd_sim.rig import Rig
from uavd_sim.virtual import VirtualRig
from uavd_sim.wire import is_order

WELL = model.Health(ok=True, state="up", detail="working", faults=0, last_fault=None)
FACTS = DaemonFacts(model.Links(**dict.fromkeys(model.Links.model_fields, WELL)), 0, 0, 0, 0)
# The scenarios give their time limits in real seconds, for a copter that flies this much faster.
SPEEDUP = 5


class Flight(VirtualRig):
    def __init__(self, site, settings, land=None):
        self.orders, self.saved = [], None
        super().__init__(site, settings, land=land)

    def send(self, frames):
        self.orders += filter(is_order, frames)
        super().send(frames)

    def carry_out(self, command):
        if isinstance(command, commands.SaveMemory):
            self.saved = command.memory
        super().carry_out(command)


class VirtualScenario(Rig):
    """The simulator's own pilot flies it, over MAVLink on the copter's second port."""

    def __init__(self, site, settings, monkeypatch, land=None):
        self.flight = flight = Flight(site, settings, land)
        self.site, self.origin, self.judge, self.link = site, flight.origin, flight.judge, flight
        self.operator, self.watchers, self.sitl = flight, [], None
        self._announcer, self._status, self._headline = Announcer(), None, None
        flight.copter.ports.append(Port(flight.copter.system_id))
        self.pilot = pilot_module.Pilot(SimpleNamespace(write=partial(flight.copter.receive, 1)))
        self.pace_the_pilot(monkeypatch).pilot.connect()

    def pace_the_pilot(self, monkeypatch):
        monkeypatch.setattr(pilot_module, "wait_for", self.wait)
        monkeypatch.setattr(pilot_module, "time", SimpleNamespace(sleep=self.fly_for))
        return self

    pose = property(lambda self: self.flight.pose)

    @property
    def status(self):
        if self._status is None:
            core, now = self.flight.core, self.flight.now
            service, _ = present_service(core, now)
            self._status = build_status(core, self.flight.headline, service, FACTS, now).model_dump()
        return self._status

    def scene(self):
        return self.flight.scene()

    def shift_traffic(self, activation):
        self.flight.predict(activation)

    def saved_flight_state(self):
        return vars(self.flight.saved) if self.flight.saved else {}

    def fly_for(self, simulated_s, real_s=0):
        end = self.flight.now + max(simulated_s, real_s * SPEEDUP)
        self.wait(lambda: self.flight.now >= end, "time to pass", math.inf)

    def wait(self, condition, what, timeout_s=60):
        end = self.flight.now + timeout_s * SPEEDUP
        while not (value := condition()):
            if self.flight.now > end:
                raise pilot_module.SimError(f"waited in vain for {what}: {self.flight.headline}; {self.pose}")
            self._tick()
        return value

    def _tick(self):
        flight = self.flight
        flight.tick()
        before, self._headline = self._headline, flight.headline
        ticks = round(flight.now * 10)
        if ticks % 5 == 0 or self._headline != before:  # as often as the daemon publishes it
            self._status = None
        if ticks % 10 == 0:
            flight.send(self._announcer.messages(self.status, 0, flight.now))
        self.pilot.take(flight.copter.take_output(1))
        for watcher in self.watchers:
            watcher(self.scene())
