"""Straight legs that cross no fence and clear the terrain. The autopilot checks only where a leg ends."""

import math
from itertools import chain

import numpy as np
import shapely

from uavd.arrays import Floats
from uavd.core.flight.clearance import SPARE_M, Clearance
from uavd.core.flight.envelope import HOVER_SLACK_M, RESTS_WITHIN_M, Envelope
from uavd.core.flight.profile import legs_over
from uavd.core.geo.area import FlightArea
from uavd.core.geo.frame import Position

_ENTRY_HEIGHTS = 4


def why_no_route(envelope: Envelope, start: Position) -> str:
    if (clearance := envelope.clearance) is None:
        return "no safe route to the plan; fly inside the flight area, at or above its minimum height"
    low_m, high_m = clearance.heights_at(start.east_m, start.north_m)
    if math.isnan(low_m):
        return "the terrain map has no data here, so uavd neither descends nor flies on; fly to where it has"
    if clearance.return_floor_m(start.east_m, start.north_m) > high_m:
        return "from here a return to launch would not clear the ground; fly out by hand, or raise RTL_ALT"
    if low_m > high_m:
        return "no height here clears the terrain and stays under the greatest height and the fence; fly elsewhere"
    if not envelope.holds(start):
        return "no safe route to the plan; fly inside the flight area, and within its heights above the terrain"
    return "no safe route to the plan: a fence, a void in the map, or ground too high or steep is in the way"


def find_route(envelope: Envelope, start: Position, goal: Position) -> list[Position] | None:
    """The end of each leg in turn, or ``None`` if there is no way. It takes milliseconds.

    Where there is no way over the terrain, it may still be a vertical leg back to within the height limits.
    """
    area = envelope.area_around(start)
    if area is None:
        return None
    if (clearance := envelope.clearance) is not None:
        whole = _route_over_terrain(envelope, clearance, area, start, goal)
        return whole or _back_within_heights(envelope, clearance, start)
    route = []
    if start.height_m < area.height_min_m - HOVER_SLACK_M / 2:
        east_m, north_m = area.nearest(start.east_m, start.north_m)
        if math.hypot(east_m - start.east_m, north_m - start.north_m) > HOVER_SLACK_M:
            return None
        route.append(start := Position(east_m, north_m, area.height_min_m))
    height_m = min(max(start.height_m, area.height_min_m), area.height_max_m)
    if not envelope.corridor.covers(shapely.Point(start.east_m, start.north_m)):
        route.append(start := Position(*area.nearest(start.east_m, start.north_m), height_m))

    path = _path(envelope, start, goal)
    if path is None and (entry := next(envelope.entries(area, start), None)):
        route.append(start := Position(*entry, height_m))
        path = _path(envelope, start, goal)
    if path is None:
        return None
    flown_m = np.cumsum(np.hypot(*np.diff(path, axis=0).T))
    for (east_m, north_m), along_m in zip(path[1:-1], flown_m, strict=False):
        share = float(along_m / flown_m[-1])
        route.append(Position(float(east_m), float(north_m), height_m + share * (goal.height_m - height_m)))
    return [*route, goal]


def whole_route(envelope: Envelope, start: Position, goal: Position) -> list[Position] | None:
    """The same, but ``None`` unless it ends at the goal."""
    route = find_route(envelope, start, goal)
    return route if route and route[-1].distance_m(goal) <= HOVER_SLACK_M else None


def _route_over_terrain(
    envelope: Envelope, clearance: Clearance, area: FlightArea, start: Position, goal: Position
) -> list[Position] | None:
    """First the way over the ground, round whatever cannot be flown over, and then the heights along it."""
    route: list[Position] = []
    here = _in_region(envelope, start)
    if here is None or not shapely.intersects_xy(envelope.way, here.east_m, here.north_m):
        if not (route := _legs_into(envelope, clearance, area, start, here or start)):
            return None
        here = route[-1]
    # The gate judges the first leg from where the copter is, but a vertical leg must end in the region.
    beside = not route and shapely.intersects_xy(envelope.way, start.east_m, start.north_m)
    if (path := _path(envelope, start if beside else here, goal)) is None:
        return None
    if envelope.way.covers(shapely.LineString([here.xyz[:2], path[1]])):
        path[0] = here.xyz[:2]
    if np.hypot(*(path - path[0]).T).max() > RESTS_WITHIN_M:
        if (legs := legs_over(clearance, envelope.leg_ends, path, here.height_m, goal.height_m)) is None:
            return None
        here = (route := route + legs)[-1]
    if not route or here.distance_m(goal) > RESTS_WITHIN_M:
        route.append(goal)
    return None if envelope.target_refusal(envelope.geodetic(route[-1])) else route


def _legs_into(
    envelope: Envelope, clearance: Clearance, area: FlightArea, start: Position, here: Position
) -> list[Position]:
    """To the nearest place of the area that neither a fence nor the terrain hides. The track begins ``here``."""
    nearest = area.nearest(start.east_m, start.north_m)
    in_sight = envelope.corridor.covers(shapely.LineString([start.xyz[:2], nearest]))
    for place in chain([nearest] * in_sight, envelope.entries(area, start), [nearest] * (not in_sight)):
        track_m = np.array([here.xyz[:2], place])
        legs = legs_over(clearance, envelope.leg_ends, track_m, start.height_m, start.height_m)
        if legs := legs or _entry_leg(envelope, clearance, start, Position(*place, start.height_m)):
            return legs
    return []


def _in_region(envelope: Envelope, place: Position) -> Position | None:
    """The place itself, or one just beside it, if the fence and the flight radius let a leg end there."""
    line = shapely.shortest_line(envelope.fence_region, shapely.Point(place.east_m, place.north_m))
    east_m, north_m = line.coords[0]
    return Position(east_m, north_m, place.height_m) if line.length <= RESTS_WITHIN_M else None


def _entry_leg(envelope: Envelope, clearance: Clearance, start: Position, entry: Position) -> list[Position]:
    """One leg that the gate lets through, from a place where the copter has no spare height, or is too high."""
    low_m, high_m = map(float, clearance.route_heights_at(entry.east_m, entry.north_m))
    for height_m in (min(max(start.height_m, low_m), high_m), *np.linspace(high_m, low_m, _ENTRY_HEIGHTS).tolist()):
        end = Position(entry.east_m, entry.north_m, height_m)
        if envelope.refusal(envelope.geodetic(start), envelope.geodetic(end)) is None:
            return [end]
    return []


def _back_within_heights(envelope: Envelope, clearance: Clearance, start: Position) -> list[Position] | None:
    if envelope.holds(start) or (here := _in_region(envelope, start)) is None:
        return None
    low_m, high_m = clearance.heights_at(here.east_m, here.north_m)
    if not low_m <= high_m:
        return None
    spare_m = min(2 * SPARE_M, (high_m - low_m) / 2)
    return [Position(here.east_m, here.north_m, min(max(here.height_m, low_m + spare_m), high_m - spare_m))]


def _path(envelope: Envelope, start: Position, goal: Position) -> Floats | None:
    # The roadmap is made along with the envelope, and not when a leg under way first finds a fence before it.
    roadmap, ends_m = envelope.roadmap, np.array([start.xyz[:2], goal.xyz[:2]], dtype=float)
    if envelope.way.covers(shapely.LineString(ends_m)):
        return ends_m
    return roadmap.path(ends_m[0], ends_m[1]) if roadmap else None
