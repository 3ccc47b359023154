"""The copter and the site at one tick, as all that decides for the devices sees them."""

from dataclasses import dataclass
from typing import NamedTuple

from uavd.arrays import Mask
from uavd.core.flight.control import Flight
from uavd.core.flight.vehicle import Fix, Vehicle
from uavd.core.geo.area import FlightArea
from uavd.core.geo.frame import Position
from uavd.core.radio.site import Site


@dataclass(frozen=True)
class AntennaReport:
    commanded_deg: float | None = None
    confirmed_deg: float | None = None


class Aloft(NamedTuple):
    site: Site
    area: FlightArea
    flight: Flight
    vehicle: Vehicle | None
    fix: Fix | None
    position: Position | None
    route: list[Position]
    """The ends of our legs that are still to be flown."""
    flying: bool
    landed: bool
    on_station: bool | None
    """``None`` until the autopilot has been heard."""
    serving: bool
    """False once the devices have been released, when none may be commanded."""
    held: Mask
    """The devices that are set for their delivery, and not by the channel model."""
    antenna: AntennaReport
    delivered: bool
    """Whether the broker has every command so far."""
