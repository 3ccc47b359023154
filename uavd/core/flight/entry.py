"""Where a copter that is outside the flight area can enter it, by one straight leg."""

from collections.abc import Iterator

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
# The terrain may close an entry, and then probably its neighbours too.
_MOST_ENTRIES, _APART_M = 4, 50.0


class Entries:
    """Into ``region``, by legs that stay in ``corridor``. They know nothing of the terrain on the way."""

    def __init__(self, region: BaseGeometry, corridor: BaseGeometry) -> None:
        edge = region.buffer(-_INSET_M, join_style="mitre").boundary
        self._places_m = shapely.get_coordinates(shapely.segmentize(edge, max(edge.length / _PLACES, 1.0)))
        self._corridor, self._fence = corridor, corridor.boundary
        shapely.prepare(self._fence)

    def seen_from(self, start: Position) -> Iterator[tuple[float, float]]:
        """A few, with the nearest first."""
        here = shapely.Point(start.east_m, start.north_m)
        if not self._corridor.covers(here):
            return
        places_m = self._places_m[np.hypot(*(self._places_m - start.xyz[:2]).T).argsort()[:_PLACES]]
        legs = shapely.linestrings(np.stack(np.broadcast_arrays(start.xyz[:2], places_m), axis=1))
        places_m = places_m[~shapely.dwithin(self._fence, legs, min(_SPARE_M, self._fence.distance(here) / 2))]
        for _ in range(_MOST_ENTRIES):
            if len(places_m):
                yield float(places_m[0, 0]), float(places_m[0, 1])
                places_m = places_m[np.hypot(*(places_m - places_m[0]).T) > _APART_M]
