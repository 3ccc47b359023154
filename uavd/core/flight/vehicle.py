"""What is known about the copter, free of MAVLink's encodings.

Each ``at`` is a monotonic time in seconds: when the report arrived or, if it was delayed, when it was sent.
"""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import Generic, TypeVar

from uavd.core.geo.frame import LocalFrame

T = TypeVar("T")

GUIDED = "GUIDED"
# The echo of a target differs from it by a centimetre or so.
_SAME_POINT_M = 0.5


@dataclass(frozen=True)
class GeoPoint:
    latitude: float
    longitude: float
    amsl_m: float

    def range_m(self, other: "GeoPoint") -> float:
        """The horizontal distance."""
        return math.hypot(*LocalFrame(self.latitude, self.longitude).point_to_local(other.latitude, other.longitude))

    def distance_m(self, other: "GeoPoint") -> float:
        return math.hypot(self.range_m(other), self.amsl_m - other.amsl_m)

    def matches(self, other: "GeoPoint") -> bool:
        return self == other or self.distance_m(other) <= _SAME_POINT_M


@dataclass(frozen=True)
class Reading(Generic[T]):
    value: T
    at: float


def fresh(reading: Reading[T] | None, now: float, limit_s: float) -> T | None:
    """The value, unless it is missing or too old."""
    return reading.value if reading is not None and now - reading.at <= limit_s else None


@dataclass(frozen=True)
class Heartbeat:
    mode: str
    armed: bool
    failsafe: bool


@dataclass(frozen=True)
class Fix:
    point: GeoPoint
    velocity_m_s: tuple[float, float, float]
    """East, north and up."""

    @property
    def speed_m_s(self) -> float:
        return math.hypot(*self.velocity_m_s)


class Phase(Enum):
    ON_GROUND = "on the ground"
    TAKEOFF = "taking off"
    IN_AIR = "in the air"
    LANDING = "landing"


class Guidance(Enum):
    """What GUIDED is doing, whoever asked for it."""

    STILL = "holding still, as on entry and after a stop"
    TARGET = "going to a position"
    DRIVEN = "following a velocity or an acceleration, which uavd never asks for"
    UNREPORTED = "not reported since the reports were granted; under attitude commands none comes"


@dataclass(frozen=True)
class Zone:
    """A polygon of (latitude, longitude) corners, or with a radius a circle around its one point."""

    keep_in: bool
    points: tuple[tuple[float, float], ...]
    radius_m: float | None = None


@dataclass(frozen=True)
class Fence:
    """The autopilot's own limits, measured from its present home. ``None`` is no limit."""

    radius_m: float | None = None
    ceiling_m: float | None = None
    floor_m: float | None = None
    margin_m: float = 0.0
    zones: tuple[Zone, ...] = ()
    any_keep_in: bool = False
    """Whether being inside one keep-in zone is enough; otherwise the copter must be inside all."""


@dataclass(frozen=True)
class Battery:
    """The autopilot's first battery. ``None`` is not measured."""

    voltage_v: float | None = None
    current_a: float | None = None
    counted: float | None = None
    """The share that is left by the autopilot's count, which takes any pack to be full at boot."""
    faulty: bool = False
    """A battery has tripped its failsafe, or its monitor has failed."""


@dataclass(frozen=True)
class Speeds:
    """The defaults are ArduCopter's."""

    cruise_m_s: float = 10.0
    climb_m_s: float = 2.5
    descent_m_s: float = 1.5
    landing_m_s: float = 1.5
    touchdown_m_s: float = 0.5


@dataclass(frozen=True)
class Rally:
    """The rally points, to which a return may lead in place of home."""

    points: tuple[GeoPoint, ...] = ()
    limit_m: float = math.inf
    """A point that is further from the copter is not used."""
    includes_home: bool = True
    """Whether home wins if it is nearer."""


@dataclass(frozen=True)
class ReturnRules:
    """How the autopilot returns to launch. A parameter that it has not sent is taken to add no height."""

    altitude_m: float = 0.0
    climb_m: float = 0.0
    cone_slope: float = 0.5
    rally: Rally | None = None
    """``None`` until the rally points have been read."""


@dataclass(frozen=True)
class Vehicle:
    system_id: int
    heartbeat: Reading[Heartbeat]
    spell: int = 0
    """Rises with each change of mode, arming and reboot: whatever erases the autopilot's target."""
    phase: Reading[Phase] | None = None
    fix: Reading[Fix] | None = None
    ekf_ok: Reading[bool] | None = None
    gps_ok: Reading[bool] | None = None
    commanded_velocity_m_s: tuple[float, float, float] | None = None
    """East, north and up, while ``guidance`` reports a plain velocity command."""
    tilt_deg: Reading[float] | None = None
    lean: Reading[tuple[float, float]] | None = None
    """The tangent of the tilt, split into where the rotors push: east and north."""
    tilt_limit_deg: float = 30.0
    uptime_s: Reading[float] | None = None
    battery: Reading[Battery] | None = None
    capacity_ah: float | None = None
    speeds: Speeds = field(default_factory=Speeds)
    return_rules: ReturnRules = field(default_factory=ReturnRules)
    echo: Reading[GeoPoint] | None = None
    """The autopilot's position target, whoever set it."""
    guidance: Reading[Guidance] | None = None
    guidance_after: float | None = None
    """All that we sent before this time had arrived or been lost when ``guidance`` was reported."""
    home: GeoPoint | None = None
    fence: Reading[Fence] | None = None
    """Timed from the start of the last check against the autopilot. An unchanged fence stays the same object."""
    fence_outdated: bool = False
    """The fence has shown a sign of change since ``fence`` was read."""
    fence_breached: Reading[bool] | None = None
    """Renewed each tick until the autopilot reports that the breach is over."""
    unready: str | None = None
    """What the autopilot has still to answer before it can be flown."""
    can_brake: bool = True
    """If not, a stop would end its position hold, and it would coast and drift with the wind."""
    firmware: str | None = None
    """Its version, such as "4.6.2" or "4.7.0-dev"."""
