"""Lets boxes that lie close together share an expansion."""

import numpy as np

from uavd.arrays import Floats, Ints
from uavd.planner.landscape import Landscape
from uavd.planner.large_sum.expansion import Expansion, Fleet
from uavd.planner.plane_cost import PlaneCost

MOST_CHANNELS = 8
"""An expansion's matrices have a row for each channel. With more than this, tangent planes for each box are quicker."""

# A box's own error grows with its width, and an expansion's with the square of its radius. This balances the two.
_RADIUS_SQUARED_PER_WIDTH = 0.9
# This limits the memory. The oldest expansions are dropped first.
_MOST_EXPANSIONS = 48


class Batch:
    """Some boxes, as an expansion takes them."""

    def __init__(self, boxes: Floats) -> None:
        self._boxes = boxes
        self.middles, self.diagonal_m = boxes.mean(axis=1), np.hypot(*(boxes[:, 1, :2] - boxes[:, 0, :2]).T) / 2
        self._shapes = np.vstack([self.middles.T[:2], self.diagonal_m, 1 / boxes[:, :, 2].T])

    def distances(self, expansion: Expansion) -> Floats:
        return expansion.distances(*self._shapes)

    def bounds(
        self, expansion: Expansion, rows: Ints, distance: Floats, noise_mw: Floats, known: Floats, cutoff: float
    ) -> tuple[Floats, Floats]:
        """``Expansion.bounds`` for the boxes in these rows."""
        return expansion.bounds(self._boxes[rows], distance, noise_mw, known, cutoff)


class SharedExpansions:
    def __init__(self, landscape: Landscape) -> None:
        transmitters, radio = landscape.transmitters, landscape.radio
        cost = PlaneCost(transmitters, radio, landscape.weight, landscape.summed)
        self._fleet, self._domain = Fleet(transmitters, radio, landscape.demand, cost), landscape.domain
        self._expansions: list[Expansion] = []

    def bounds(
        self, boxes: Floats, spread: Floats, noise_mw: Floats, known: Floats, cutoff: float
    ) -> tuple[Floats, Floats]:
        """Lower bounds on each box's cost and interference, given lower bounds on its noise and interference.

        Each box takes the nearest expansion that is fine enough for it. New ones are made where there is none.
        """
        batch = self.batch(boxes)
        middles, diagonal_m = batch.middles, batch.diagonal_m
        wanted = np.maximum(np.sqrt(diagonal_m / boxes[:, 0, 2] * _RADIUS_SQUARED_PER_WIDTH), 2 * spread)
        # Each radius has its own tables, so only a few are used.
        radii = 2 ** (np.ceil(2 * np.log2(wanted)) / 2)
        chosen, distance = np.full(len(boxes), -1), np.full(len(boxes), np.inf)

        def offer(index: int) -> None:
            expansion = self._expansions[index]
            own = batch.distances(expansion)
            nearer = (own < distance) & (own <= expansion.radius) & (expansion.radius <= radii)
            chosen[nearer], distance[nearer] = index, own[nearer]

        def bound_chosen() -> None:
            for index in np.unique(chosen[(chosen >= 0) & (distance >= 0)]):
                rows = np.flatnonzero((chosen == index) & (distance >= 0))
                costs[rows], levels[rows] = batch.bounds(
                    self._expansions[index], rows, distance[rows], noise_mw[rows], known[rows], cutoff
                )
                distance[rows] = -1  # These are done, and no later expansion can be nearer.

        # A box that even its own expansion missed stays open, and is split.
        costs, levels = np.zeros(len(boxes)), known.copy()
        self._expansions = [one for one in self._expansions if one.radius <= radii.max()][-_MOST_EXPANSIONS:]
        for index in range(len(self._expansions)):
            offer(index)
        for first in np.flatnonzero(chosen < 0):
            if chosen[first] < 0:
                if len(self._expansions) >= 2 * _MOST_EXPANSIONS:  # A thousand of them would take 90 MB.
                    bound_chosen()
                    del self._expansions[:]
                point = self._towards(middles[first], middles[chosen < 0], radii[first] - 1.3 * spread[first])
                self._expansions.append(self.expand(point, float(radii[first]), noise_mw[first], known[first]))
                offer(len(self._expansions) - 1)
        bound_chosen()
        return costs, levels

    def batch(self, boxes: Floats) -> Batch:
        return Batch(boxes)

    def _reach(self, point: Floats) -> float:
        return float(self._domain.farthest_m(point[None])[0] / point[2])

    def _towards(self, point: Floats, others: Floats, room: float) -> Floats:
        """A place for a new expansion: towards the nearby points that also lack one, by a distance within ``room``."""
        reach = self._reach(point)

        def lengths(moves: Floats) -> Floats:
            return np.asarray((np.hypot(moves[..., 0], moves[..., 1]) + reach * np.abs(moves[..., 2])) / point[2])

        moves = others - point
        move = moves[lengths(moves) <= 2 * room].mean(axis=0)
        return np.asarray(point + move * min(0.8 * room / max(float(lengths(move)), 1e-12), 1))

    def expand(self, point: Floats, radius: float, noise_mw: float, level_mw: Floats) -> Expansion:
        offsets = (point[:2] - self._domain.hull) / point[2]
        return Expansion(
            self._fleet, point, offsets[np.square(offsets).sum(axis=1).argmax()], radius, noise_mw, level_mw
        )
