"""The copter's geofence, and its flat map of the Earth."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum

import shapely
from pymavlink.dialects.v20 import ardupilotmega as mav

_METRES_PER_E7 = 0.011131884502145034  # ArduPilot's own figure


@dataclass(frozen=True)
class Origin:
    """Where the copter is switched on."""

    latitude: float
    longitude: float
    amsl_m: float

    def place_m(self, lat_e7: int, lon_e7: int) -> complex:
        east = math.remainder(lon_e7 - self.longitude * 1e7, 360e7) * math.cos(math.radians(self.latitude))
        return complex(east, lat_e7 - self.latitude * 1e7) * _METRES_PER_E7

    def lat_lon_e7(self, place_m: complex) -> tuple[int, int]:
        east = place_m.real / _METRES_PER_E7 / math.cos(math.radians(self.latitude))
        latitude = max(-90e7, min(90e7, self.latitude * 1e7 + place_m.imag / _METRES_PER_E7))
        return round(latitude), round(math.remainder(self.longitude * 1e7 + east, 360e7))


@dataclass(frozen=True)
class FenceItem:
    """One item of the fence's mission list. ``size`` is a circle's radius or a polygon's number of corners."""

    command: int
    size: float
    lat_e7: int
    lon_e7: int


class Breach(IntEnum):
    """MAVLink's FENCE_BREACH."""

    NONE = 0
    FLOOR = 1
    CEILING = 2
    BOUNDARY = 3


@dataclass
class Fence:
    origin: Origin
    items: tuple[FenceItem, ...] = ()
    _shapes: shapely.STRtree = field(default_factory=lambda: shapely.STRtree([]))
    _keep_in: frozenset[int] = frozenset()

    def load(self, items: Sequence[FenceItem]) -> None:
        """Raises ``ValueError`` for a broken polygon, and then keeps the old fence."""
        zones, index = [], 0
        while index < len(items):
            item = items[index]
            circle = item.command in (mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION)
            count = 1 if circle or item.command == mav.MAV_CMD_NAV_FENCE_RETURN_POINT else int(item.size)
            places = [self.origin.place_m(corner.lat_e7, corner.lon_e7) for corner in items[index : index + count]]
            points = [(place.real, place.imag) for place in places]
            if item.command != mav.MAV_CMD_NAV_FENCE_RETURN_POINT:
                if not circle and not 3 <= count == len(points):
                    raise ValueError("a polygon lacks corners")
                shape = shapely.Point(points[0]).buffer(item.size) if circle else shapely.Polygon(points)
                keep_in = (mav.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION)
                zones.append((shape, item.command in keep_in))
            index += count
        self.items, self._shapes = tuple(items), shapely.STRtree([shape for shape, _ in zones])
        self._keep_in = frozenset(number for number, (_, inclusion) in enumerate(zones) if inclusion)

    def breach(self, place_m: complex, home_m: complex, above_home_m: float, params: Mapping[str, float]) -> Breach:
        """FENCE_MARGIN plays no part: ArduCopter applies it neither to targets nor to breaches."""
        kinds = int(params["FENCE_TYPE"]) if params["FENCE_ENABLE"] else 0
        if kinds & 1 and above_home_m > params["FENCE_ALT_MAX"]:
            return Breach.CEILING
        if kinds & 8 and above_home_m < params["FENCE_ALT_MIN"]:
            return Breach.FLOOR
        if kinds & 2 and abs(place_m - home_m) > params["FENCE_RADIUS"]:
            return Breach.BOUNDARY
        if kinds & 4 and self.items:
            near = self._shapes.query(shapely.Point(place_m.real, place_m.imag))
            inside = near[shapely.contains_xy(self._shapes.geometries[near], place_m.real, place_m.imag)]
            if set(inside) != self._keep_in:
                return Breach.BOUNDARY
        return Breach.NONE
