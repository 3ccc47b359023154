"""The virtual rig, with a MAVLink link that can fail and a record of all that the core did."""

import itertools

import numpy as np

from tests.flown_once import flown_once
from uavd.adapters.mavlink.dialect import mav
from uavd.core import commands, events
from uavd.core.flight.navigator import Goto, Stop
from uavd.core.flight.vehicle import Phase
from uavd_sim.copter.fence import FenceItem, Origin
from uavd_sim.traffic import busy_towards, field
from uavd_sim.virtual import TICK_S, VirtualRig

ORIGIN = Origin(-35.36, 149.16, 584.0)
EAST, WEST = 90, 270
SETPOINT, ECHO = "SET_POSITION_TARGET_GLOBAL_INT", "POSITION_TARGET_GLOBAL_INT"
# Under the paper's objective each shift of the traffic brings a move at once, which is what tests of flying need.
SETTINGS = {"NOISE_DBM": -66, "REPLAN_PERIOD_S": 2, "PLANNER": "search", "OBJECTIVE": "paper"}
STEADY_AFTER_S = 3.0


class World(VirtualRig):
    """Regular messages go as objects. A subclass that garbles or measures frames sets ``packed``."""

    packed = False
    steady_tick_s = 0.5
    """For long waits in steady flight. A test that adds up what happens at each tick sets it to ``TICK_S``."""

    def __init__(self, site=None, params=None, origin=ORIGIN, land=None, **settings):
        self.linked, self.drop = True, lambda message: False
        self.sent, self.setpoints, self.scenes = [], [], []
        self._steady, self._steady_since = None, 0.0
        self.failures = None
        """A list here collects the core's exceptions, which otherwise fail the test."""
        site, settings = site or field(30), SETTINGS | settings
        super().__init__(site, settings, origin=origin, params=params, packed=self.packed, land=land)

    state = property(lambda self: self.headline.state)
    reason = property(lambda self: self.headline.reason)
    motion = property(lambda self: self.headline.motion)
    gotos = property(lambda self: [s for s in self.setpoints if isinstance(s, Goto)])
    stops = property(lambda self: [s for s in self.setpoints if isinstance(s, Stop)])

    def downlink(self, frames):
        return [message for message in frames if self.linked and not self.drop(message)]

    def send(self, frames):
        self.sent += frames
        super().send([message for message in frames if self.linked and not self.drop(message)])

    def carry_out(self, command):
        if isinstance(command, Goto | Stop):
            self.setpoints.append(command)
        if isinstance(command, commands.Finished):
            self.shutdown_problem = command.problem
        if isinstance(command, commands.DecisionFailed) and self.failures is not None:
            self.failures.append(command)
        else:
            super().carry_out(command)

    def tick(self, *args):
        decided = super().tick(*args)
        if self.beam_deg:
            self.scenes.append(self.scene())
        return decided

    def next_step_s(self, began):
        """The daemon's own pace, except in a long wait while the copter hovers or cruises and nothing changes."""
        body, core = self.pilot.body, self.core
        steady = round(abs(body.velocity_m_s), 1), round(body.climb_m_s, 1), core.flight.authority, core.setpoints
        if steady != self._steady or core.flight.navigator.motion == "preparing":
            self._steady, self._steady_since = steady, self.now
        quiet_s = self.now - max(began, self._steady_since)
        return self.steady_tick_s if quiet_s > STEADY_AFTER_S and not self.packed else TICK_S

    def terminate(self, each=lambda elapsed_s: None):
        """What the daemon does on SIGTERM. Returns how long it took."""
        began = self.now
        self.inbox.append(events.Shutdown())
        while not self.finished:
            each(self.now - began)
            self.tick()
        self.copter.advance(0.1)
        return self.now - began

    def boot(self):
        super().boot()
        return self

    def launch(self, height_m=60):
        self.take_off(height_m)
        return self

    def airborne(self, height_m=60):
        """Skips most of the climb, and waits until the daemon has made its first move."""
        self.launch(height_m).until(lambda: self.session.vehicle.phase.value is Phase.TAKEOFF)
        self.pilot.body.height_m = height_m - 1
        self.until(lambda: self.state == "active")
        return self.settle()

    def settle(self):
        self.run(4)
        self.until(lambda: self.motion in ("holding", "blocked") and self.pose.speed_m_s < 0.2)
        self.run(3)
        return self

    def forget(self):
        self.setpoints, self.scenes = [], []
        self.power_commands = np.zeros_like(self.power_commands)
        return self

    def depart(self, bearing_deg):
        """Shift the traffic, and run until the copter is well on its way."""
        self.predict(busy_towards(self.site, bearing_deg))
        self.until(lambda: self.motion == "moving" and self.pose.speed_m_s > 2, 40)
        return self

    def load_circle(self, command, place_m, radius_m):
        self.copter.fence.load([FenceItem(command, radius_m, *self.origin.lat_lon_e7(place_m))])


def set_parameter(world, name, value):
    """The autopilot sends the new value unasked, as it does when a ground station sets one."""
    world.copter.params[name] = value
    announcement = mav.MAVLink_param_value_message(name.encode(), value, mav.MAV_PARAM_TYPE_REAL32, 1, 65_535)
    world.copter.ports[0].send(announcement)


def delay(world, down_s=0.0, up_s=0.0):
    """From now on, every frame from the autopilot and to it takes this long. A later call replaces the delays."""
    down, up = vars(world).setdefault("under_way", ([], []))

    def carry(queue, frames, delay_s):
        queue += [(world.now + delay_s, frame) for frame in frames]
        arrived = list(itertools.takewhile(lambda posted: posted[0] <= world.now + 1e-6, queue))
        del queue[: len(arrived)]
        return [frame for _, frame in arrived]

    world.downlink = lambda frames: World.downlink(world, carry(down, frames, down_s))
    world.send = lambda frames: World.send(world, carry(up, frames, up_s))
    return world


def grounded(**options):
    world = World(**options)
    world.predict(busy_towards(world.site, EAST))
    return world


def on_station(**options):
    return flown_once(_on_station, **options)


def cruising(**options):
    return flown_once(_cruising, **options)


def _on_station(**options):
    world = grounded(**options).airborne(105)
    assert world.pose.east_m > 25
    return world.forget()


def _cruising(**options):
    return on_station(**options).depart(WEST).forget()
