"""Flies a route one leg at a time, and tells our own target from someone else's by the autopilot's echo.

Every leg starts from rest, because only then does the copter fly a straight line.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from uavd.flight.envelope import HOVER_SLACK_M, Envelope
from uavd.flight.vehicle import Fix, GeoPoint, Guidance, Vehicle, fresh

REST_SPEED_M_S = 0.7
SENDS = 4
_ECHO_WAIT_S = 1.5
_ECHO_FRESH_S = 1.0
_ECHO_GONE_S = 2.5
_STOP_WAIT_S = 0.4
_STALL_S = 10.0
_RETRY_AFTER_S = 30.0
_SAME_GOAL_M = 5.0
_OFF_STATION_M = 5.0


class Motion(StrEnum):
    HOLDING = "holding"
    PREPARING = "preparing"
    MOVING = "moving"
    BLOCKED = "blocked"


@dataclass(frozen=True)
class Goto:
    target: GeoPoint


@dataclass(frozen=True)
class Stop:
    """Brake and hover. Sending the present position instead would overshoot and fly back."""


@dataclass
class _Leg:
    target: GeoPoint
    sent_at: float
    progress_at: float
    sends: int = 1
    confirmed: bool = False
    arrived: bool = False
    nearest_m: float = math.inf


class Navigator:
    def __init__(self, remembered: Sequence[GeoPoint] = ()) -> None:
        self.problem: str | None = None
        self._waiting: list[GeoPoint] = []
        self._waiting_since = -math.inf
        self._leg: _Leg | None = None
        self._goal: GeoPoint | None = None
        self._ours = list(remembered)
        self._inherited: GeoPoint | None = None
        self._stops = 0
        self._stopped_at = self._gave_way_at = -math.inf
        self._braking = False
        self._stalled = False
        self._after_takeoff = True
        self._refused: tuple[GeoPoint, float] | None = None

    @property
    def target(self) -> GeoPoint | None:
        return self._leg.target if self._leg else None

    @property
    def confirmed(self) -> bool:
        return self._leg is not None and self._leg.confirmed

    @property
    def under_way(self) -> bool:
        return self._leg is not None and not self._leg.arrived and not self._stalled

    @property
    def ahead(self) -> list[GeoPoint]:
        """The ends of the legs still to fly."""
        return ([self._leg.target] if self._leg and self.under_way else []) + self._waiting

    @property
    def ours(self) -> list[GeoPoint]:
        """Every target whose echo would be our own doing, also after a restart."""
        return self._ours + self._waiting

    @property
    def motion(self) -> Motion:
        if self.under_way:
            return Motion.MOVING
        if self._waiting:
            return Motion.PREPARING
        return Motion.BLOCKED if self.problem else Motion.HOLDING

    def wants_fence(self, vehicle: Vehicle) -> bool:
        """Whether the next leg waits for a reading of the fence that began after the route was chosen."""
        return self.motion is Motion.PREPARING and (vehicle.fence is None or vehicle.fence.at < self._waiting_since)

    def refuses(self, goal: GeoPoint, now: float) -> bool:
        """Whether a route to this goal has just failed, or would only repeat the leg that makes no progress."""
        if self._stalled and self._goal is not None and goal.distance_m(self._goal) < _SAME_GOAL_M:
            return True
        return self._refused is not None and now < self._refused[1] and goal.distance_m(self._refused[0]) < _SAME_GOAL_M

    def follow(self, route: Sequence[GeoPoint], now: float) -> None:
        self._waiting, self._waiting_since, self._goal, self.problem = list(route), now, route[-1], None

    def cancel(self) -> None:
        """Drop the legs not yet begun."""
        self._waiting = []

    def forgive(self) -> None:
        """No move is wanted any more, so a failed one is no longer a problem."""
        if not self._stalled:
            self.problem = None

    def release(self, *, in_air: bool = True) -> None:
        """The autopilot has erased its target."""
        self._after_takeoff = not in_air
        self._leg, self._waiting, self._ours, self._inherited = None, [], [], None
        self._braking = self._stalled = False
        self.problem = None

    def give_way(self, now: float) -> None:
        """Someone else steers now. An unfinished leg stays known, for it may yet turn out to be the one in force."""
        ours = [point for point in self._ours if point is not self._inherited]
        if self._leg is not None:
            ours = [] if self._leg.arrived else [self._leg.target]
        self.release()
        self._ours, self._gave_way_at = ours, now

    def inherit(self, vehicle: Vehicle, now: float, heard_since: float) -> None:
        """The operator has handed back control, so the command in force is ours to end."""
        self._inherited = fresh(vehicle.echo, now, _ECHO_FRESH_S)
        if self._driven(vehicle, now, heard_since):
            self._inherited = None
            self._begin_stop()

    def echoes_ours(self, vehicle: Vehicle, now: float) -> bool:
        echo = fresh(vehicle.echo, now, _ECHO_FRESH_S)
        return echo is not None and any(map(echo.matches, self._ours))

    def observe(self, vehicle: Vehicle, now: float, heard_since: float) -> bool:
        """Match the echo to our targets, and say whether someone else is steering.

        ``heard_since`` is when the telemetry last became whole.
        """
        if self._driven(vehicle, now, heard_since):
            return not self._braking
        leg, echo, guidance = self._leg, fresh(vehicle.echo, now, _ECHO_FRESH_S), vehicle.guidance
        echo_at = vehicle.echo.at if vehicle.echo else -math.inf
        still = guidance is not None and guidance.value is Guidance.STILL and guidance.at > echo_at
        self._after_takeoff &= echo is None and not still
        if leg is not None and leg.confirmed and (still or _ended(echo_at, vehicle, heard_since)):
            return True  # someone else's stop
        if echo is None:
            return False
        fix = vehicle.fix.value if vehicle.fix else None
        if leg is not None and echo.matches(leg.target):
            leg.confirmed, self._ours, self._inherited = True, [leg.target], None
            if leg.arrived and fix is not None and fix.point.distance_m(leg.target) > _OFF_STATION_M:
                # Blown off station. The way back is a leg like any other, to be watched and stopped.
                leg.arrived, leg.progress_at, leg.nearest_m = False, -math.inf, _OFF_STATION_M
            return False
        own = next((point for point in self._ours if echo.matches(point)), None)
        current = now - self._stopped_at > _ECHO_GONE_S and echo_at > self._gave_way_at + _STOP_WAIT_S
        if own is not None and leg is None and current and not self._braking:
            # It is still flying to, or hovering at, a target from before a restart or a yield.
            there = fix is not None and _rests_at(fix, own, 2 * HOVER_SLACK_M)
            self._leg = _Leg(own, now, now, confirmed=True, arrived=there)
        return own is None and not (self._inherited is not None and echo.matches(self._inherited))

    def halt(self, vehicle: Vehicle, fix: Fix, now: float, heard_since: float) -> Stop | None:
        """End the route. Call it each tick until ``halted``."""
        self._waiting = []
        if self._leg is not None and not self._leg.arrived:
            self._begin_stop()
        self._end_inherited(fix)
        return self._brake(vehicle, now, heard_since)

    @property
    def halted(self) -> bool:
        return not self._braking and (self._leg is None or self._leg.arrived)

    def steer(
        self, vehicle: Vehicle, fix: Fix, envelope: Envelope, now: float, heard_since: float, *, ready: bool
    ) -> Goto | Stop | None:
        """One tick with authority. ``ready`` says that beam and powers are set for the way ahead."""
        self._end_inherited(fix)
        if self._braking:
            return self._brake(vehicle, now, heard_since)
        leg = self._leg
        if leg is not None and not leg.arrived:
            if (refusal := _refusal_in_flight(envelope, fix.point, leg.target)) is not None:
                return self._abandon(f"stopped: {refusal}", now)
            if not leg.confirmed:
                return self._repeat(leg, fix, envelope, now)
            self._track(leg, fix, now, heard_since)
        if self.under_way or not self._waiting:
            return None
        # A report that has just ended may mean that someone else has begun to steer.
        reports = (vehicle.guidance, vehicle.echo if self.confirmed else None)
        unreported = any(report is not None and now - report.at > _ECHO_FRESH_S for report in reports)
        if not ready or unreported or self.wants_fence(vehicle) or fix.speed_m_s > REST_SPEED_M_S:
            return None
        target = self._waiting.pop(0)
        if (refusal := envelope.refusal(fix.point, target)) is not None:
            self._give_up(f"target withheld: {refusal}", target, now, wait_s=5)
            return None
        self._leg, self._stalled = _Leg(target, now, now), False
        self._ours = [*self._ours[-SENDS:], target]
        return Goto(target)

    def _driven(self, vehicle: Vehicle, now: float, heard_since: float) -> bool:
        """Whether the copter follows a command that has no echo, and so cannot be a target of ours."""
        if vehicle.guidance is None:
            return False
        guidance = fresh(vehicle.guidance, now, _ECHO_FRESH_S)
        if guidance is Guidance.DRIVEN:
            return True
        if fresh(vehicle.echo, now, _ECHO_FRESH_S) is not None:
            return False
        # A target above terrain may have no echo, but nor has a takeoff. Under attitude commands the reports end.
        unechoed = guidance is Guidance.TARGET and self._leg is None and not self._after_takeoff
        return unechoed or _ended(vehicle.guidance.at, vehicle, heard_since)

    def _repeat(self, leg: _Leg, fix: Fix, envelope: Envelope, now: float) -> Goto | Stop | None:
        if now - leg.sent_at < _ECHO_WAIT_S:
            return None
        if leg.sends < SENDS and envelope.refusal(fix.point, leg.target) is None:
            leg.sends, leg.sent_at = leg.sends + 1, now
            return Goto(leg.target)
        problem = f"the autopilot refused the target ({leg.sends} tries); check its fence and MAVLink signing"
        self._give_up(problem, leg.target, now, _RETRY_AFTER_S)
        # It may be the echo that is lost, and a leg that cannot be watched must not go on.
        return self._abandon(problem, now)

    def _track(self, leg: _Leg, fix: Fix, now: float, heard_since: float) -> None:
        distance_m = fix.point.distance_m(leg.target)
        if distance_m < leg.nearest_m - 1:
            leg.nearest_m, leg.progress_at = distance_m, now
        leg.arrived = _rests_at(fix, leg.target, HOVER_SLACK_M * 2 / 3)
        stalled = not leg.arrived and now - max(leg.progress_at, heard_since) > _STALL_S
        if stalled and distance_m <= 2 * HOVER_SLACK_M:
            leg.arrived, stalled = True, False
        if stalled and not self._stalled:
            self._waiting = []
            self.problem = "not getting to the target: strong wind, or paused from the ground station"
        elif self._stalled and not stalled:
            self.problem = None
        self._stalled = stalled
        if leg.arrived:
            self._waiting_since = now

    def _give_up(self, problem: str, target: GeoPoint, now: float, wait_s: float) -> None:
        self._refused = (self._goal or target, now + wait_s)
        self._waiting, self.problem = [], problem

    def _abandon(self, problem: str, now: float) -> Stop:
        self._waiting, self.problem = [], problem
        self._begin_stop()
        return self._send_stop(now)

    def _end_inherited(self, fix: Fix) -> None:
        if self._inherited is not None and self._inherited not in self._ours:
            self._ours.append(self._inherited)
            if fix.point.distance_m(self._inherited) > HOVER_SLACK_M:
                self._begin_stop()

    def _begin_stop(self) -> None:
        self._leg, self._braking, self._stalled, self._stops = None, True, False, 0

    def _brake(self, vehicle: Vehicle, now: float, heard_since: float) -> Stop | None:
        """A stop is repeated for as long as the old target is echoed."""
        if not self._braking:
            return None
        due, guidance = self._stopped_at + _STOP_WAIT_S, vehicle.guidance
        if not self._stops or (vehicle.echo is not None and vehicle.echo.at >= due):
            return self._send_stop(now)
        obeyed = guidance is not None and guidance.at >= due and guidance.value is not Guidance.TARGET
        self._braking = not obeyed and not _ended(due, vehicle, heard_since)
        return None

    def _send_stop(self, now: float) -> Stop:
        self._stops, self._stopped_at = self._stops + 1, now
        return Stop()


def _ended(last_at: float, vehicle: Vehicle, heard_since: float) -> bool:
    """Whether a stream has been silent while other telemetry went on."""
    return vehicle.fix is not None and vehicle.fix.at - max(heard_since, last_at) > _ECHO_GONE_S


def _rests_at(fix: Fix, point: GeoPoint, within_m: float) -> bool:
    return fix.speed_m_s <= REST_SPEED_M_S and fix.point.distance_m(point) <= within_m


def _refusal_in_flight(envelope: Envelope, here: GeoPoint, target: GeoPoint) -> str | None:
    """Whether the fence has changed under a leg. The margin of the leg itself is there to be strayed into."""
    return envelope.target_refusal(target) or envelope.crossing(here, target)
