"""Exact answers about a relief's bilinear ground: how far it strays from a plane, and what it hides.

Unlike the relief, the surface has no gaps. It runs straight across each void, and stays level beyond the grid's edge.
"""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uavd.arrays import Floats, Ints, Mask
from uavd.core.geo.relief import Relief

# Arrays of this many numbers stay in the processor's cache, and bound the memory.
_CHUNK = 20_000


class Surface:
    """Places are arrays with east in the first row and north in the second."""

    def __init__(self, relief: Relief) -> None:
        self.spacing_m, self._corner = relief.spacing_m, np.array([[relief.west_m], [relief.south_m]])
        void = np.isnan(relief.amsl_m)
        self._grid = np.ascontiguousarray(_bridged(relief.amsl_m) if void.any() else relief.amsl_m)
        self._last = np.array(self._grid.shape[::-1])[:, None] - 1
        self._mapped_so_far: NDArray[np.int32] | None = None
        if void.any():
            mapped = ~(void[1:, 1:] | void[1:, :-1] | void[:-1, 1:] | void[:-1, :-1])
            self._mapped_so_far = np.pad(mapped, (1, 0)).cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)

    def at(self, east_m: ArrayLike, north_m: ArrayLike) -> Floats:
        west_m, south_m = self._corner[0, 0], self._corner[1, 0]
        return self._at(np.subtract(east_m, west_m) / self.spacing_m, np.subtract(north_m, south_m) / self.spacing_m)

    def _at(self, x: Floats, y: Floats) -> Floats:
        """The same in grid coordinates."""
        (rows, columns), nodes = self._grid.shape, self._grid.ravel()
        x, y = np.fmin(np.fmax(x, 0.0), columns - 1.0), np.fmin(np.fmax(y, 0.0), rows - 1.0)
        column, row = np.minimum(np.floor(x), columns - 2.0), np.minimum(np.floor(y), rows - 2.0)
        x, y, first = x - column, y - row, (row * columns + column).astype(np.intp)
        rest = 1 - x
        south, north = rest * nodes.take(first), rest * nodes[columns:].take(first)
        south += x * nodes[1:].take(first)
        north += x * nodes[columns + 1 :].take(first)
        north -= south
        north *= y
        north += south
        return np.asarray(north)

    def _cells(self, places: Floats) -> Ints:
        return np.asarray(np.fmin(np.fmax((places - self._corner) / self.spacing_m, 0), self._last - 1), np.int64)

    def extremes(self, low: Floats, high: Floats) -> tuple[float, float, float]:
        """Limits on the ground between two corners: its least and greatest altitude, and its steepest slope."""
        (west, east), (south, north) = self._cells(np.array([low, high]).T).tolist()
        return _extremes(self, west, south, east, north)

    def mapped(self, low: Floats, high: Floats) -> Mask:
        """Whether each rectangle touches a cell that has data."""
        if (so_far := self._mapped_so_far) is None:
            return np.ones(low.shape[1], dtype=bool)
        (west, south), (east, north) = self._cells(low), self._cells(high) + 1
        return np.asarray(so_far[north, east] - so_far[north, west] - so_far[south, east] + so_far[south, west] > 0)

    def slopes(self, middle: Floats, half: Floats) -> Floats:
        """The rise per metre eastward and northward across each rectangle."""
        half = np.maximum(half, 1e-3)
        east, north, west, south = self.at(
            middle[0] + half[0] * [[1], [0], [-1], [0]], middle[1] + half[1] * [[0], [1], [0], [-1]]
        )
        return np.asarray(np.array([east - west, north - south]) / (2 * half))

    def spans(self, middle: Floats, half: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The least and greatest of the ground less a plane with these slopes that is 0 in each rectangle's middle.

        Grid lines cut a rectangle into bilinear pieces, whose extremes lie at their corners.
        """
        middle, half = (middle - self._corner) / self.spacing_m, half / self.spacing_m
        low, high = middle - half, middle + half
        first = np.floor(low)
        cells = np.maximum(np.ceil(high) - first, 1)
        sizes = np.ceil(np.log2(np.maximum(cells.max(axis=0), 2)))
        least, most = np.empty((2, len(sizes)))
        for size in set(sizes.tolist()):
            members = np.flatnonzero(sizes == size)
            across, up = (int(count) + 1 for count in cells[:, members].max(axis=1))
            lines, count = np.arange(max(across, up))[:, None, None], max(_CHUNK // (across * up), 1)
            for start in range(0, len(members), count):
                some = members[start : start + count]
                cuts = np.minimum(np.maximum(first[:, some] + lines, low[:, some]), high[:, some])
                plane = (cuts - middle[:, some]) * (slopes[:, some] * self.spacing_m)
                east, north = np.s_[:across, None, 0], np.s_[None, :up, 1]
                off = self._at(cuts[east], cuts[north]) - (plane[east] + plane[north])
                least[some], most[some] = off.min(axis=(0, 1)), off.max(axis=(0, 1))
        return least, most

    def horizons(self, start: Floats, up_m: Floats, end: Floats, skipped: Floats) -> tuple[Floats, Floats]:
        """The least altitude over ``end`` that is in sight from ``up_m`` over ``start``, and where the horizon lies.

        That place, like the ``skipped`` first stretch whose ground does not count, is a share of the way.
        """
        start, end = (start - self._corner) / self.spacing_m, (end - self._corner) / self.spacing_m
        inner_start, inner_end = start.clip(0, self._last), end.clip(0, self._last)
        way = np.where(end == start, 1e-30, end - start)
        first = np.where(way > 0, np.ceil(inner_start), np.floor(inner_start)) - start
        crossed = np.abs(inner_end - inner_start).max(axis=0).astype(np.intp) + 1
        altitude_m, share = np.empty((2, len(up_m)))
        # Paths of like length are traced together, since each takes as many cuts as the longest among them.
        waiting = np.argsort(-crossed)
        while len(waiting):
            lines = np.arange(crossed[waiting[0]])[:, None, None]
            count = max(_CHUNK // (2 * len(lines)), 1)
            some, waiting = waiting[:count], waiting[count:]
            along, least = way[:, some], skipped[some]
            crossings = np.sort((first[:, some] / along + lines / np.abs(along)).reshape(2 * len(lines), -1), axis=0)
            between = crossings[((crossings > least) & (crossings < 1)).any(axis=1)]
            cuts = np.minimum(np.maximum(np.vstack([least, between, np.ones_like(least)]), least), 1)
            altitude_m[some], share[some] = self._horizons(start[:, some], up_m[some], along, cuts)
        return altitude_m, share

    def _horizons(self, start: Floats, up_m: Floats, way: Floats, cuts: Floats) -> tuple[Floats, Floats]:
        """Between two cuts the ground is a parabola, so the steepest line to it has a closed form."""
        centre, half = (cuts[1:] + cuts[:-1]) / 2, np.maximum((cuts[1:] - cuts[:-1]) / 2, 1e-9)
        ends, middle = (self._at(start[0] + at * way[0], start[1] + at * way[1]) - up_m for at in (cuts, centre))
        slope, bend = (ends[1:] - ends[:-1]) / (2 * half), ((ends[1:] + ends[:-1]) / 2 - middle) / half**2
        at_start = middle - centre * (slope - bend * centre)
        touch = np.sqrt(np.maximum(at_start / np.minimum(bend, -1e-30), 0))
        touch = np.minimum(np.maximum(touch, cuts[:-1]), cuts[1:])
        inner = middle + (touch - centre) * (slope + bend * (touch - centre))
        shares = np.vstack([cuts, touch])
        rises = np.vstack([ends, inner]) / shares
        highest = rises.argmax(axis=0), np.arange(len(up_m))
        return up_m + rises[highest], shares[highest]


@functools.lru_cache(maxsize=32)
def _extremes(surface: Surface, west: int, south: int, east: int, north: int) -> tuple[float, float, float]:
    nodes = surface._grid[south : north + 2, west : east + 2]
    across, along = np.abs(np.diff(nodes, axis=1)), np.abs(np.diff(nodes, axis=0))
    rise = np.hypot(np.maximum(across[1:], across[:-1]), np.maximum(along[:, 1:], along[:, :-1])).max()
    return float(nodes.min()), float(nodes.max()), float(rise) * (1 + 1e-6) / surface.spacing_m


def _bridged(amsl_m: NDArray[np.float32]) -> NDArray[np.float32]:
    """Voids are interpolated from west to east, and rows without any data from south to north."""
    grid = amsl_m.copy()
    for lines in (grid, grid.T):
        void = np.isnan(lines)
        for index in np.flatnonzero(void.any(axis=1) & ~void.all(axis=1)):
            gaps, known = np.flatnonzero(void[index]), np.flatnonzero(~void[index])
            lines[index, gaps] = np.interp(gaps, known, lines[index, known])
    return np.nan_to_num(grid)


surface_of = functools.lru_cache(maxsize=3)(Surface)
