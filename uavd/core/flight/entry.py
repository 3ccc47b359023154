"""Where a copter that is outside the flight area can enter it, by one straight leg."""

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from uavd.core.geo.frame import Position

# The edge is tried at so many places, or more where it has corners. Only as many of the nearest are kept.
_PLACES = 500
# An entry lies this far inside the edge, so that it cannot round to the wrong side.
_INSET_M = 0.05
# The copter rests a little beside the start, so a leg that grazes the corridor would be refused.
_SPARE_M = 1.0


def nearest_entry(region: BaseGeometry, corridor: BaseGeometry, start: Position) -> tuple[float, float] | None:
    """The nearest place of ``region`` whose leg stays in ``corridor``, or ``None`` if fences hide it all."""
    edge = region.buffer(-_INSET_M, join_style="mitre").boundary
    if edge.is_empty:
        return None
    here = shapely.Point(start.east_m, start.north_m)
    nearest_m = shapely.get_coordinates(shapely.shortest_line(edge, here))[:1]
    places_m = np.vstack([nearest_m, shapely.get_coordinates(shapely.segmentize(edge, edge.length / _PLACES))])
    places_m = places_m[np.hypot(*(places_m - start.xyz[:2]).T).argsort()[:_PLACES]]
    legs = np.asarray(shapely.linestrings(np.stack(np.broadcast_arrays(start.xyz[:2], places_m), axis=1)))
    clear = np.flatnonzero(shapely.covers(corridor, legs))
    fence = corridor.boundary
    spare_m = min(_SPARE_M, fence.distance(here) / 2)
    shapely.prepare(fence)
    clear = clear[~shapely.dwithin(fence, legs[clear], spare_m)]
    return tuple(places_m[clear[0]].tolist()) if len(clear) else None
