"""The controller and the MAVLink session against the simulated copter, in virtual time and without sockets."""

from dataclasses import replace

import numpy as np

from uavd.core.controller import Controller, RadioState
from uavd.flight.navigator import Goto, Stop
from uavd.flight.shutdown import stop_copter
from uavd.flight.vehicle import Phase
from uavd.links.mavlink import messages
from uavd.links.mavlink.codec import Codec
from uavd.links.mavlink.session import Session
from uavd.planner.solve import solve
from uavd.settings import load_settings
from uavd_sim.copter.autopilot import Mode
from uavd_sim.copter.fence import FenceItem, Origin
from uavd_sim.copter.protocol import Copter
from uavd_sim.judge import Judge, Pose, Scene
from uavd_sim.traffic import busy_towards, field

ORIGIN = Origin(-35.36, 149.16, 584.0)
TICK_S = 0.1
EAST, WEST = 90, 270
SETPOINT, ECHO = "SET_POSITION_TARGET_GLOBAL_INT", "POSITION_TARGET_GLOBAL_INT"


class World:
    def __init__(self, site=None, params=None, origin=ORIGIN, **settings):
        values = {"NOISE_DBM": -66, "REPLAN_PERIOD_S": 2, "ORIGIN": f"{origin.latitude},{origin.longitude}"} | settings
        self.settings = load_settings({f"UAVD_{name}": str(value) for name, value in values.items()})
        self.origin, self.site = origin, site or field(30)
        self.copter = Copter(origin, params=params)
        self.now, self.linked = 0.0, True
        self.antenna_answers, self.broker_up = True, True
        self.drop = lambda message: False
        self.commanded_deg, self.beam_deg, self._beam_due = None, None, 0.0
        self.power_dbm = np.full(len(self.site), np.nan)
        self.power_commands = np.zeros(len(self.site), int)
        self.sent, self.setpoints, self.scenes, self.words = [], [], [], []
        self.judge = Judge(self.site, self.settings.radio(), self.settings.antenna_mount == "body")
        self.restart(None)

    def restart(self, memory):
        self.session, self.codec = Session(), Codec(None)
        self.controller = Controller(self.settings, self.settings.radio(), memory)
        self.commanded_deg = None

    pilot = property(lambda self: self.copter.pilot)
    state = property(lambda self: self.controller.flight.authority.state)
    reason = property(lambda self: self.controller.describe()[0])
    motion = property(lambda self: self.controller.describe()[1])
    gotos = property(lambda self: [s for s in self.setpoints if isinstance(s, Goto)])
    stops = property(lambda self: [s for s in self.setpoints if isinstance(s, Stop)])

    @property
    def pose(self):
        body = self.pilot.body
        speed_m_s = float(np.hypot(abs(body.velocity_m_s), body.climb_m_s))
        return Pose(
            body.place_m.real, body.place_m.imag, body.height_m, *body.roll_pitch_rad(), body.yaw_rad, speed_m_s
        )

    def listen(self):
        self.now += TICK_S
        self.copter.advance(TICK_S)
        heard = self.codec.decode(self.copter.take_output(0))
        for message in heard if self.linked else ():
            if not self.drop(message):
                self.session.hear(message, self.now)
        return self.session.tick(self.now)

    def put(self, due):
        self.sent += due
        for message in due if self.linked else ():
            if not self.drop(message):
                self.copter.receive(0, self.codec.encode(message, self.session.system_id))

    def command(self, setpoint):
        self.setpoints.append(setpoint)
        self.put([messages.setpoint(self.session.system_id, setpoint)])

    def tick(self):
        self.put(self.listen())
        now, controller = self.now, self.controller
        controller.observe(self.session.vehicle, self.words, None, now)
        self.words = []
        if request := controller.next_problem(self.site, now):
            controller.planned(solve(request[0], method="search", current=request[1]))
        if self.antenna_answers and self.commanded_deg and now >= self._beam_due:
            self.beam_deg = self.commanded_deg
        state = RadioState(self.power_dbm, self.broker_up, self.commanded_deg, self.beam_deg)
        self.decision = decision = controller.decide(self.site, state, now)
        if self.session.vehicle and controller.flight.navigator.wants_fence(self.session.vehicle):
            self.session.hurry_fence()
        if decision.setpoint:
            self.command(decision.setpoint)
        if self.beam_deg:
            self.scenes.append(Scene(self.pose, self.beam_deg, self.power_dbm, self.site.activation))
        if (power_dbm := decision.service.power_dbm) is not None:
            self.power_commands += ~np.isnan(power_dbm)
            self.power_dbm = np.where(np.isnan(power_dbm), self.power_dbm, power_dbm)
        if decision.service.beamwidth_deg not in (None, self.commanded_deg):
            self.commanded_deg, self._beam_due = decision.service.beamwidth_deg, now + 0.3

    def terminate(self, each=lambda elapsed_s: None):
        """What the daemon does on SIGTERM. Returns how long it took."""

        def ticks():
            while self.now - began < 8:
                each(self.now - began)
                self.put(self.listen())
                yield self.session.vehicle, self.now

        began = self.now
        stop_copter(self.controller.flight, self.controller.frame, ticks(), self.command)
        self.copter.advance(TICK_S)
        return self.now - began

    def run(self, seconds):
        for _ in range(round(seconds / TICK_S)):
            self.tick()

    def until(self, condition, seconds=180):
        end = self.now + seconds
        while not condition():
            assert self.now < end, f"{self.state}: {self.reason}; {self.pose}"
            self.tick()

    def boot(self):
        while not self.pilot.position_ok:
            self.copter.advance(1.0)
            self.copter.take_output(0)
        self.until(lambda: self.session.vehicle and self.session.vehicle.fence)
        return self

    def launch(self, height_m=60):
        self.boot()
        self.pilot.set_mode(Mode.GUIDED)
        assert self.pilot.arm()
        assert self.pilot.take_off(height_m)
        self.pilot.sticks[2] = 1500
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
        self.power_commands[:] = 0
        return self

    def predict(self, activation):
        self.site = replace(self.site, activation=activation)

    def depart(self, bearing_deg):
        """Shift the traffic, and run until the copter is well on its way."""
        self.predict(busy_towards(self.site, bearing_deg))
        self.until(lambda: self.motion == "moving" and self.pose.speed_m_s > 2, 40)
        return self

    def load_circle(self, command, place_m, radius_m):
        self.copter.fence.load([FenceItem(command, radius_m, *self.origin.lat_lon_e7(place_m))])


def grounded(**options):
    world = World(**options)
    world.predict(busy_towards(world.site, EAST))
    return world


def on_station(**options):
    world = grounded(**options).airborne(105)
    assert world.pose.east_m > 25
    world.setpoints.clear()
    return world


def cruising(**options):
    world = on_station(**options).depart(WEST)
    world.setpoints.clear()
    return world
