"""The space that uavd may fly in, and the last gate that every setpoint passes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import shapely
from shapely.geometry.base import BaseGeometry

from uavd.core.flight.clearance import Clearance, passable_ground
from uavd.core.flight.entry import Entries
from uavd.core.flight.pack import Pack
from uavd.core.flight.roadmap import Roadmap
from uavd.core.flight.terrain_watch import Terrain
from uavd.core.flight.vehicle import Fence, Fix, GeoPoint, Rally, ReturnRules
from uavd.core.flight.way_back import RallyPoint, WayBack
from uavd.core.flight.zones import REACH_M, UnusableFenceError, circle, free_ground
from uavd.core.geo.area import FlightArea
from uavd.core.geo.frame import LocalFrame, Position

# How far a hovering copter may sit from its target, and so from the start of a planned leg.
HOVER_SLACK_M = 1.5
# A copter that has reached the end of its leg is this near to it.
RESTS_WITHIN_M = 1.0
# Plans keep this far inside the gate, so that rounding to MAVLink's units cannot fail one.
_ROUNDING_M = 0.1
_TAKEOFF_CLEARANCE_M = 10.0
# Legs end this far inside the ground that can be flown over.
_PASSABLE_INSET_M = 2.0
# A point that was worked out on the region's edge may round to the wrong side of it.
_EDGE_M = 0.02
# The share of the corridor's slack that legs from a corner keep in hand, since the copter rests a little beside it.
_SPARE_SHARE = 2 / 3
_TOO_INTRICATE = "uavd cannot work out the shape of the fence; draw it more simply"


class _Ground(NamedTuple):
    fenced: BaseGeometry
    edge: BaseGeometry
    corridor: BaseGeometry
    region: BaseGeometry
    fault: str | None = None


@dataclass(frozen=True)
class Limits:
    """The operator's limits, as in the settings of the same names."""

    height_min_m: float
    height_max_m: float
    flight_radius_m: float
    fence_margin_m: float
    ground_amsl_m: float | None = None
    terrain_margin_m: float | None = None
    """``None`` unless UAVD_TERRAIN names a map."""
    flat: bool = False
    height_min_is_set: bool = False
    pack: Pack = field(default_factory=Pack)


@dataclass(frozen=True)
class Envelope:
    """Our limits are measured from ``datum``, the home at takeoff; the fence follows the autopilot's present home."""

    limits: Limits
    frame: LocalFrame
    datum: GeoPoint
    home: GeoPoint
    fence: Fence
    handover_amsl_m: float | None = None
    """A further floor, for a flight whose takeoff uavd did not see."""
    terrain: Terrain = field(default_factory=Terrain)
    """With a map, heights are altitudes as the map counts them, and the height limits follow its ground."""
    return_rules: ReturnRules | None = None

    @property
    def ground_amsl_m(self) -> float:
        """The autopilot's altitude of the level that heights count from."""
        if self.terrain.map is not None:
            return self.terrain.offset_m or 0.0
        return self.datum.amsl_m if self.limits.ground_amsl_m is None else self.limits.ground_amsl_m

    @property
    def margin_m(self) -> float:
        # The autopilot accepts a target on the very fence, overshoots it and declares a breach.
        return max(self.limits.fence_margin_m, self.fence.margin_m)

    @cached_property
    def centre(self) -> tuple[float, float]:
        centre = self.local(self.datum)
        return centre.east_m, centre.north_m

    def local(self, point: GeoPoint) -> Position:
        east_m, north_m = self.frame.point_to_local(point.latitude, point.longitude)
        return Position(east_m, north_m, point.amsl_m - self.ground_amsl_m)

    def geodetic(self, position: Position) -> GeoPoint:
        latitude, longitude = self.frame.to_geodetic(position.east_m, position.north_m)
        return GeoPoint(round(latitude, 7), round(longitude, 7), self.ground_amsl_m + position.height_m)

    @property
    def _above_takeoff_m(self) -> float:
        return self.datum.amsl_m - self.ground_amsl_m + min(self.limits.height_min_m, _TAKEOFF_CLEARANCE_M)

    @property
    def _highest_over_takeoff_m(self) -> float:
        return self.datum.amsl_m - self.ground_amsl_m + self.limits.height_max_m

    @property
    def _handover_m(self) -> float:
        return -math.inf if self.handover_amsl_m is None else self.handover_amsl_m - self.ground_amsl_m

    @cached_property
    def heights_m(self) -> tuple[float, float]:
        """The lowest and highest allowed, above the devices' ground. Over terrain, only the level limits."""
        low, high = self._handover_m, math.inf
        if self.terrain.map is None:
            # The devices' ground may be set lower than the ground that the copter took off from.
            low = max(self.limits.height_min_m, self._above_takeoff_m, low)
            # Or higher, but only a map can show that the ground really rises.
            high = min(self.limits.height_max_m, self._highest_over_takeoff_m)
        home_m = self.home.amsl_m - self.ground_amsl_m
        if self.fence.ceiling_m is not None:
            high = min(high, home_m + self.fence.ceiling_m - self.margin_m)
        if self.fence.floor_m is not None:
            low = max(low, home_m + self.fence.floor_m + self.margin_m)
        return low, high

    @cached_property
    def clearance(self) -> Clearance | None:
        """The limits over terrain. The offset may be real or not, so it only ever narrows them."""
        if self.terrain.map is None:
            return None
        limits, offset_m = self.limits, self.ground_amsl_m
        low_m = limits.height_min_m + (limits.terrain_margin_m or 0.0) + max(-offset_m, 0.0)
        high_m, way_back = limits.height_max_m - max(offset_m, 0.0), self._way_back(low_m - limits.height_min_m)
        return Clearance(self.terrain.map, low_m, high_m, *self.heights_m, way_back)

    def _way_back(self, margin_m: float) -> WayBack | None:
        if (rules := self.return_rules) is None:
            return None
        fence, rally = self.fence, rules.rally or Rally()
        clip_m = math.inf if fence.ceiling_m is None else fence.ceiling_m - fence.margin_m
        points = tuple(RallyPoint(self.local(point), self._well_inside_fence(point)) for point in rally.points)
        heights = rules.altitude_m, rules.climb_m, rules.cone_slope, clip_m
        return WayBack(self.local(self.home), margin_m, *heights, points, rally.limit_m, rally.includes_home)

    def _well_inside_fence(self, point: GeoPoint) -> bool:
        fence, above_home_m = self.fence, point.amsl_m - self.home.amsl_m
        if fence.ceiling_m is not None and not -math.inf < above_home_m < fence.ceiling_m:
            return False
        if fence.floor_m is not None and above_home_m <= fence.floor_m:
            return False
        return bool(self.corridor.covers(shapely.Point(self.local(point).xyz[:2])))

    @cached_property
    def fault(self) -> str | None:
        """Why there is nowhere to fly."""
        low, high = self.heights_m
        if self.datum.range_m(GeoPoint(self.frame.latitude, self.frame.longitude, 0)) > REACH_M:
            return f"UAVD_ORIGIN is over {REACH_M / 1000:.0f} km from home; correct it"
        if self.terrain.hold is not None:
            return self.terrain.reason
        if self.clearance is None and self._above_takeoff_m > self.limits.height_max_m:
            return f"UAVD_GROUND_AMSL_M leaves no height clear of home ({self.datum.amsl_m:.0f} m); correct it"
        if self.clearance is None and self._highest_over_takeoff_m < self.limits.height_min_m:
            return (
                f"UAVD_GROUND_AMSL_M is {self.ground_amsl_m - self.datum.amsl_m:,.0f} m above the takeoff, too high "
                "for UAVD_HEIGHT_MAX_M; give it in metres, or set UAVD_TERRAIN to a map of the rising ground"
            )
        if self._handover_m > high:
            return f"uavd missed the takeoff, so it does not descend; check home, and fly below {high:.0f} m yourself"
        if low > high:
            return f"the fence leaves no height from {low:.0f} m up to {high:.0f} m; change it or UAVD_HEIGHT_MIN_M"
        if self._ground.fault is not None:
            return self._ground.fault
        if self.fence_region.is_empty:
            return "the fence leaves no room within UAVD_FLIGHT_RADIUS_M; correct or clear it"
        return None if self.clearance is None else self._terrain_fault(self.clearance)

    def _terrain_fault(self, clearance: Clearance) -> str | None:
        if not clearance.has_room:
            return (
                f"the terrain map's margin and offset leave only {clearance.low_m:.0f} to {clearance.high_m:.0f} m "
                "above the ground; widen the height limits, or lower UAVD_TERRAIN_MARGIN_M"
            )
        if self.region.area > 0:
            return None
        if self.handover_amsl_m is not None:
            return "uavd missed the takeoff, so it does not descend, and no place over the terrain fits; fly lower"
        return (
            "no place has a height that fits the terrain, the fence and a return to launch; "
            "check FENCE_ALT_MAX, RTL_ALT and the map's voids"
        )

    @cached_property
    def _ground(self) -> _Ground:
        try:
            fenced = free_ground(self.fence, self.frame, self.datum, self.home)
            corridor = _inset(fenced, max(self.margin_m - HOVER_SLACK_M, self.margin_m / 2))
            radius_m = self.limits.flight_radius_m - _ROUNDING_M
            own = circle(self.frame, self.datum.latitude, self.datum.longitude, radius_m, keep_in=True)
            region = own & _inset(fenced, self.margin_m + _ROUNDING_M)
        except (UnusableFenceError, shapely.errors.GEOSException) as error:
            nowhere = shapely.Polygon()
            fault = str(error) if isinstance(error, UnusableFenceError) else _TOO_INTRICATE
            return _Ground(nowhere, nowhere, nowhere, nowhere, fault)
        ground = _Ground(fenced, fenced.boundary, corridor, region)
        shapely.prepare([fenced, corridor, region])
        return ground

    @property
    def fenced(self) -> BaseGeometry:
        """Where the autopilot sees no breach, with no margin."""
        return self._ground.fenced

    @property
    def corridor(self) -> BaseGeometry:
        """Where a leg may run."""
        return self._ground.corridor

    @property
    def fence_region(self) -> BaseGeometry:
        """Where the fence and the flight radius let a leg end."""
        return self._ground.region

    @cached_property
    def region(self) -> BaseGeometry:
        """The part of that where some height fits over the terrain. Plans and the corners of routes lie in it."""
        return self._passable(self.fence_region, _PASSABLE_INSET_M)

    @cached_property
    def way(self) -> BaseGeometry:
        """The part of the corridor where some height fits over the terrain."""
        return self._passable(self.corridor, 0.0)

    @cached_property
    def leg_ends(self) -> BaseGeometry:
        """``fence_region`` with its very edge."""
        ends = _inset(self.fence_region, -_EDGE_M)
        shapely.prepare(ends)
        return ends

    @cached_property
    def roadmap(self) -> Roadmap | None:
        """``None`` if the region cannot be cut into triangles, which leaves only straight ways."""
        try:
            return Roadmap(self.region, self.way, _SPARE_SHARE * min(HOVER_SLACK_M, self.margin_m / 2))
        except shapely.errors.GEOSException:
            return None

    def _passable(self, ground: BaseGeometry, inset_m: float) -> BaseGeometry:
        if self.clearance is None:
            return ground
        parts = shapely.get_parts(ground & _inset(passable_ground(self.clearance), inset_m))
        passable = shapely.MultiPolygon([part for part in parts if part.area > 0])
        shapely.prepare(passable)
        return passable

    @cached_property
    def _areas(self) -> tuple[list[FlightArea], shapely.STRtree]:
        parts = [part for part in shapely.get_parts(self.region) if part.area > 0]
        areas = [self.clearance.area(part) if self.clearance else FlightArea(*self.heights_m, part) for part in parts]
        return areas, shapely.STRtree(parts)

    def area_around(self, position: Position) -> FlightArea | None:
        """The area to plan in. Where fences cut the region in pieces, it is the piece nearest to the copter.

        From beyond the flight radius it is home's piece, if a leg can reach that.
        """
        if self.fault:
            return None
        areas, tree = self._areas
        if len(areas) <= 1:
            return next(iter(areas), None)
        nearest, homes = map(int, tree.nearest(shapely.points([position.xyz[:2], self.local(self.home).xyz[:2]])))
        astray = nearest != homes and math.dist(position.xyz[:2], self.centre) > self.limits.flight_radius_m
        return areas[homes if astray and any(self.entries(areas[homes], position)) else nearest]

    def entries(self, area: FlightArea, start: Position) -> Iterator[tuple[float, float]]:
        """Where a leg from outside may enter this area without crossing a fence."""
        if area.region is not None and not area.allows(start.east_m, start.north_m):
            if id(area) not in self._entries:
                self._entries[id(area)] = area, Entries(area.region, self.corridor)
            yield from self._entries[id(area)][1].seen_from(start)

    @cached_property
    def _entries(self) -> dict[int, tuple[FlightArea, Entries]]:
        """By the area's identity, since its hash would go through every corner."""
        return {}

    def holds(self, position: Position) -> bool:
        """Whether a copter may go on hovering here."""
        low, high = self.clearance.heights_at(position.east_m, position.north_m) if self.clearance else self.heights_m
        near = self.fence_region.distance(shapely.Point(position.east_m, position.north_m)) <= HOVER_SLACK_M
        return near and low - HOVER_SLACK_M <= position.height_m <= high + HOVER_SLACK_M

    def refusal(self, start: GeoPoint, target: GeoPoint) -> str | None:
        """The last gate: why this leg must not be flown. It trusts neither the planner nor the router."""
        if (refusal := self.target_refusal(target)) is not None:
            return refusal
        here, leg = self.local(start), self._leg(start, target)
        if not here.height_m >= self.heights_m[0] - HOVER_SLACK_M and not start.range_m(target) <= HOVER_SLACK_M:
            return "the copter is below the minimum height and must climb first"
        if (refusal := self.terrain_refusal(start, target)) is not None:
            return refusal
        if self.corridor.covers(leg) and self.fenced.covers(leg):
            return None
        # A pilot may have left the copter inside the margin. The way out of it may not lead nearer to the fence.
        edge, start_point = self._ground.edge, shapely.Point(here.east_m, here.north_m)
        leaving = not self.corridor.covers(start_point) and edge.distance(leg) >= edge.distance(start_point) - 0.25
        return None if leaving and self.fenced.covers(leg) else "the leg crosses a fence or its margin"

    def terrain_refusal(self, start: GeoPoint, target: GeoPoint) -> str | None:
        """For a target that has passed. A vertical leg only brings the copter nearer to its limits, or keeps them."""
        if self.clearance is None or start.range_m(target) <= HOVER_SLACK_M:
            return None
        here = self.local(start)
        low, high = self.clearance.heights_at(here.east_m, here.north_m)
        # A copter that is too high must descend first, unless no leg may end below it.
        may_descend = low <= high and self.fence_region.distance(shapely.Point(here.xyz[:2])) <= RESTS_WITHIN_M
        return self.clearance.leg_refusal(here, self.local(target), from_above=here.height_m > high and not may_descend)

    def straying(self, fix: Fix, target: GeoPoint) -> str | None:
        if self.clearance is None:
            return None
        return self.clearance.straying(self.local(fix.point), fix.velocity_m_s, self.local(target))

    def crossing(self, start: GeoPoint, target: GeoPoint) -> str | None:
        return None if self.fenced.covers(self._leg(start, target)) else "the leg crosses a fence"

    def target_refusal(self, target: GeoPoint) -> str | None:
        return self._remembered_refusal(target)

    @cached_property
    def _remembered_refusal(self) -> Callable[[GeoPoint], str | None]:
        """The target of a leg is checked at every tick. An envelope never changes, so neither does its answer."""
        return lru_cache(maxsize=1)(self._refuse_target)

    def _refuse_target(self, target: GeoPoint) -> str | None:
        if not (abs(target.latitude) <= 90 and abs(target.longitude) <= 180 and math.isfinite(target.amsl_m)):
            return "the target is not a finite position"
        if self.fault:
            return self.fault
        there, (low, high) = self.local(target), self.heights_m
        if self.clearance is not None and (refusal := self.clearance.target_refusal(there)) is not None:
            return refusal
        if not low - 1e-3 <= there.height_m <= high + 1e-3:
            return f"the target's height of {there.height_m:.1f} m is outside {low:.1f} to {high:.1f} m"
        if self.datum.range_m(target) > self.limits.flight_radius_m:
            return "the target is beyond UAVD_FLIGHT_RADIUS_M"
        point = shapely.Point(there.east_m, there.north_m)
        if not self.fenced.covers(point) or self._ground.edge.distance(point) < self.margin_m:
            return "the target is outside the fence or within its margin"
        return None

    def _leg(self, start: GeoPoint, target: GeoPoint) -> BaseGeometry:
        return shapely.linestrings([(end.east_m, end.north_m) for end in (self.local(start), self.local(target))])


def _inset(ground: BaseGeometry, margin_m: float) -> BaseGeometry:
    # Mitred corners never come nearer than the margin; the chords of rounded ones would.
    return ground.buffer(-margin_m, join_style="mitre")
