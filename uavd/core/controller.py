"""All of one tick's decisions, from the vehicle and the site to the commands."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from uavd.arrays import Floats
from uavd.coverage.power_control import Commands, PowerControl, Situation
from uavd.coverage.tilt import HoverTilt
from uavd.coverage.trajectory import Trajectory
from uavd.flight.authority import FIX_LIMIT_S, State, airborne, valid_fix
from uavd.flight.control import Flight, Memory
from uavd.flight.envelope import Envelope, Limits
from uavd.flight.navigator import REST_SPEED_M_S, Goto, Motion, Stop
from uavd.flight.vehicle import GUIDED, Fix, GeoPoint, Vehicle, fresh
from uavd.geo.area import FlightArea
from uavd.geo.frame import LocalFrame, Position
from uavd.placement.relocation import Move, Relocation
from uavd.placement.replan_schedule import ReplanSchedule
from uavd.planner.problem import Problem
from uavd.planner.result import Plan
from uavd.radio.parameters import Radio
from uavd.radio.site import Site
from uavd.settings import Settings

_FRAME_DRIFT_M = 5000.0
_PLANNED_TILT_STEP_DEG = 4.0
_RECHECK_S = 1.0


@dataclass(frozen=True, eq=False)
class RadioState:
    """What has been commanded and confirmed so far."""

    power_dbm: Floats
    powers_delivered: bool
    commanded_deg: float | None
    confirmed_deg: float | None


@dataclass(frozen=True, eq=False)
class Decision:
    setpoint: Goto | Stop | None = None
    service: Commands = Commands()  # noqa: RUF009 (frozen)
    move: Move | None = None


def limits_of(settings: Settings) -> Limits:
    s = settings
    return Limits(s.height_min_m, s.height_max_m, s.flight_radius_m, s.fence_margin_m, s.ground_amsl_m)


class Controller:
    """Each tick: ``observe``, then with the site in ``frame``, ``next_problem`` and ``decide``."""

    def __init__(self, settings: Settings, radio: Radio, memory: Memory | None = None) -> None:
        self.radio = radio
        self.flight = Flight(limits_of(settings), memory)
        self.relocation = Relocation(settings.move_threshold_db, settings.replan_period_s)
        self.frame = LocalFrame(*settings.origin) if settings.origin else None
        self.plan: Plan | None = None
        self.position: Position | None = None
        self.area = self._open_area = FlightArea(settings.height_min_m, settings.height_max_m)
        self.vehicle: Vehicle | None = None
        self.body_mounted = settings.antenna_mount == "body"
        self._has_origin = settings.origin is not None
        self._schedule = ReplanSchedule(settings.replan_period_s)
        self._trajectory, self._service, self._tilt = Trajectory(), PowerControl(), HoverTilt()
        self._fix: Fix | None = None
        self._steady = False
        self._planning: tuple[LocalFrame | None, bool] = (None, False)
        self._plan_area: FlightArea | None = None
        self._commands = Commands()
        self._served: tuple[object, ...] = ()

    @property
    def centre(self) -> tuple[float, float] | None:
        """The middle of the flight area."""
        envelope = self.flight.envelope
        return None if envelope is None else envelope.centre

    def observe(self, vehicle: Vehicle | None, words: Sequence[str], devices: LocalFrame | None, now: float) -> None:
        """``devices`` is the frame to use when there is no origin, if it is near home."""
        self.vehicle = vehicle
        if not self._has_origin:
            frame = _settle_frame(self.frame, devices, vehicle.home if vehicle else None)
            if frame != self.frame:
                self.frame, self.plan = frame, None
        self.flight.observe(vehicle, self.frame, words, now)
        envelope, self._fix = self.flight.envelope, valid_fix(vehicle, now)
        self.position = envelope.local(self._fix.point) if envelope and self._fix else None
        if envelope is None or envelope.fault:
            self.area = self._open_area
        else:
            self.area = envelope.area_around(self.position or Position(*envelope.centre, 0)) or self._open_area
        # Among equal plans the planner stays put, so only a plan made at rest and in control is flown.
        at_rest = self._fix is not None and self._fix.speed_m_s <= REST_SPEED_M_S
        steady = self.flight.authority.may_steer and (self._steady or at_rest)
        if "replan" in words or (steady and not self._steady):
            self._schedule.hurry()
            self._planning = (self._planning[0], self._planning[1] and self._steady)
        if not steady:
            self._plan_area = None
        self._steady = steady

    def next_problem(self, site: Site, now: float) -> tuple[Problem, Position | None] | None:
        """What to give an idle planner, and the place that it should prefer."""
        problem = self._problem(site)
        if not len(site) or not self._schedule.due(problem, now):
            return None
        self._schedule.started(problem, now)
        self._planning = (self.frame, self._steady)
        envelope, ahead = self.flight.envelope, self.flight.navigator.ahead
        return problem, envelope.local(ahead[-1]) if envelope and ahead else self.position

    def planned(self, plan: Plan | None) -> None:
        """The planner's answer, or ``None`` if it failed."""
        frame, steady = self._planning
        if plan is None:
            self._schedule.failed()
        elif frame == self.frame and self._schedule.problem is not None:
            self.plan, self._plan_area = plan, self._schedule.problem.area if steady else None

    def decide(self, site: Site, state: RadioState, now: float) -> Decision:
        flight, vehicle, fix, here = self.flight, self.vehicle, self._fix, self.position
        if not len(site):
            self.plan = None
            flight.navigator.cancel()
        self.relocation.trend.update(site, now)
        if vehicle is None or fix is None or here is None or flight.envelope is None or not airborne(vehicle, now):
            return Decision(flight.steer(vehicle, now, ready=False))  # a stop needs no envelope
        move = None
        if flight.listened(now) and self.plan is not None and self._plan_area == self.area:
            move = self.relocation.consider(flight.navigator, flight.envelope, self._problem(site), self.plan, fix, now)
        commands = self._serve(site, state, flight.envelope, vehicle, fix, now) if len(site) else Commands()
        return Decision(flight.steer(vehicle, now, ready=commands.ready), commands, move)

    def describe(self) -> tuple[str, Motion | None]:
        """The reason for the status, and the motion while uavd steers."""
        authority, navigator, envelope = self.flight.authority, self.flight.navigator, self.flight.envelope
        if authority.state is not State.ACTIVE:
            return authority.reason, None
        if navigator.motion is Motion.MOVING:
            return f"moving {self.relocation.reason}", Motion.MOVING
        if navigator.motion is Motion.PREPARING:
            waits_for = "the fence's download and a copter at rest"
            if not self._commands.ready:
                waits_for = "the antenna to confirm its beam and the broker to take the powers"
            return f"about to move {self.relocation.reason}; waiting for {waits_for}", Motion.PREPARING
        if problem := (envelope and envelope.fault) or navigator.problem or self.relocation.problem:
            return problem, Motion.BLOCKED
        return "holding: " + ("no move is worth making" if self.plan else "there is no plan"), Motion.HOLDING

    def _problem(self, site: Site) -> Problem:
        """A body-mounted antenna leans into the wind, so plans allow for the tilt measured in hover."""
        tilt_deg = round(self._tilt.peak_deg / _PLANNED_TILT_STEP_DEG) * _PLANNED_TILT_STEP_DEG
        return Problem(
            site, replace(self.radio, pointing_error_deg=self.radio.pointing_error_deg + tilt_deg), self.area
        )

    def _serve(
        self, site: Site, state: RadioState, envelope: Envelope, vehicle: Vehicle, fix: Fix, now: float
    ) -> Commands:
        trajectory = self._trajectory
        ahead = [envelope.local(point) for point in self.flight.navigator.ahead]
        trajectory.update(envelope.local(fix.point), fix, ahead, self.relocation.count, now)
        tilt_deg = self._tilt_allowance_deg(vehicle, now)
        antenna = (state.commanded_deg, state.confirmed_deg)
        # In a steady hover nothing has changed, and a large fleet is dear to go through ten times a second.
        served = (site, trajectory.path, tilt_deg, antenna, now // _RECHECK_S)
        if served != self._served or not self._commands.ready:
            situation = Situation(
                site, self.radio, trajectory.path, trajectory.soon_m, tilt_deg, trajectory.move,
                state.power_dbm, state.powers_delivered, *antenna,
            )  # fmt: skip
            self._served, self._commands = served, self._service.step(situation, now)
        return self._commands

    def _tilt_allowance_deg(self, vehicle: Vehicle, now: float) -> float:
        if not self.body_mounted:
            return 0.0
        tilt_deg = fresh(vehicle.tilt_deg, now, FIX_LIMIT_S)
        ours = vehicle.heartbeat.value.mode == GUIDED and not self.flight.authority.yielded
        if tilt_deg is not None and self._trajectory.move is None and ours:
            self._tilt.update(tilt_deg, now)
            return self._tilt.peak_deg
        # A copter tilts faster than a beam can follow, so a move, or a pilot who may make one, gets the full limit.
        return max(vehicle.tilt_limit_deg, math.ceil(tilt_deg or 0))


def _settle_frame(frame: LocalFrame | None, devices: LocalFrame | None, home: GeoPoint | None) -> LocalFrame | None:
    """The frame stays while it is near what matters: home, or until that is known, the devices."""
    wanted = LocalFrame(home.latitude, home.longitude) if home else devices
    if wanted is None:
        return frame
    for candidate in (frame, devices):
        if candidate and math.hypot(*wanted.to_local(candidate.latitude, candidate.longitude)) < _FRAME_DRIFT_M:
            return candidate
    return wanted
