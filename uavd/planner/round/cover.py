"""A short tour whose stops cover every device, by ruin and recreate.

Routing libraries visit given clients. Here the stops themselves are to be chosen, and one stop serves many devices.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from uavd.arrays import Floats, Ints, Mask
from uavd.planner.round.places import Places

APPROACH_S = 12.0
"""About so much of a stop's uploading is done before the copter is there."""

_MOST_RUINED, _SHED_AT_ONCE = 4, 0.01
# A longer tour is taken with a chance that halves with about this share of a mean leg, and less as the search ends.
_WARMTH = 0.12
# About how wrong the estimate of a leg over hills is.
_DOUBT_S, _SLACK_S = 150.0, 1.0


class Cover:
    """A tour is a list of places, without its two ends.

    ``work_s`` is by device and place: how long an upload there adds to the stop. ``stay_s`` is by device.
    """

    def __init__(self, places: Places, covers: Mask, work_s: Floats, stay_s: Floats) -> None:
        self._wanted = np.flatnonzero(covers.any(axis=1))
        self._places, self._covers, self._work_s = places, covers[self._wanted], work_s
        self._by_place = np.ascontiguousarray(self._covers.T)
        self._stay_s = stay_s[self._wanted]
        self._random = np.random.default_rng(0)

    def owners(self, tour: list[int]) -> list[Ints]:
        """Each stop's devices: those that need less reach there than at any other."""
        owner = self._owner(tour)
        return [self._wanted[owner == stop] for stop in range(len(tour))]

    def cost_s(self, tour: list[int]) -> float:
        if not tour:
            return 0.0
        path, owner = self._path(tour), self._owner(tour)
        work_s = self._work_s[self._wanted, np.array(tour)[owner]]
        dwell_s = np.maximum(np.bincount(owner, work_s, len(tour)) - APPROACH_S, 0.0)
        if self._stay_s.any():
            np.maximum.at(dwell_s, owner, self._stay_s)
        return float(self._places.legs_s(path[:-1])[np.arange(len(tour) + 1), path[1:]].sum() + dwell_s.sum())

    def search(self, tour: list[int], steps: int, enough_s: float = 0.0) -> list[int]:
        """Begins with any tour, and ends early with one that costs no more than ``enough_s``."""
        best = present = self._tidied(self._recreated([stop for stop in tour if self._by_place[stop].any()]))
        best_s = present_s = self.cost_s(best)
        for step in range(steps):
            if best_s <= enough_s or not best:
                break
            kept = self._ruined(present)
            trial = self._tidied(self._recreated(kept), settled=set(kept))
            trial_s, warmth_s = self.cost_s(trial), _WARMTH * best_s / (len(best) + 1) * (1 - step / steps)
            if trial_s < present_s + warmth_s * self._random.exponential():
                present, present_s = trial, trial_s
            if trial_s < best_s:
                best, best_s = trial, trial_s
        return best

    def polished(self, tour: list[int], leg_s: Callable[[int, int], float], trials: int) -> list[int]:
        """By the real cost of each leg: turns the tour round if that is cheaper, and tries other stops."""

        def real_s(path: list[int]) -> float:
            return sum(leg_s(start, end) for start, end in pairwise(path))

        path = min(self._path(tour), self._path(tour[::-1]), key=real_s)
        for _ in range(trials):
            index = int(self._random.integers(1, len(path) - 1))
            before, stop, after = path[index - 1 : index + 2]
            own = self._by_place[stop] & (self._by_place[path].sum(axis=0) == 1)
            options = np.flatnonzero(self._covers[own].all(axis=0))
            via_s = self._places.legs_s([before, after]).sum(axis=0)[options]
            other = int(options[(via_s + self._random.exponential(_DOUBT_S, len(options))).argmin()])
            trial = [*path[:index], *[other] * bool(own.any()), *path[index + 1 :]]
            # An equal move is taken too, since it may make room for the next stop.
            if real_s(trial) - real_s(path) < self._random.exponential(_SLACK_S):
                path = trial
        return path[1:-1]

    def shed(self, tour: list[int]) -> list[int]:
        """Gives up the devices that cost the most time each, by moving or dropping one stop, or else the slowest."""
        path, best = self._path(tour), (-np.inf, 0, -1)
        once = self._by_place[path].sum(axis=0) == 1
        for index, stop in enumerate(tour):
            own, legs_s = self._by_place[stop] & once, self._places.legs_s([path[index], path[index + 2]])
            via_s, lost = legs_s.sum(axis=0), own.sum() - self._covers[own].sum(axis=0)
            saved = np.where(lost < own.sum(), (via_s[stop] - via_s) / np.maximum(lost, 0.5), -np.inf)
            dropped = (via_s[stop] - legs_s[0, path[index + 2]]) / max(own.sum(), 0.5)
            moved = (float(saved.max()), index, int(saved.argmax())) if saved.max() > 0 else best
            best = max(best, moved, (float(dropped), index, -1))
        saved_s, index, place = best
        work_s = self._work_s[self._wanted, np.array(tour)[self._owner(tour)]]
        if work_s.max() > saved_s:
            slowest = np.argsort(-work_s, kind="stable")[: 1 + int(_SHED_AT_ONCE * len(work_s))]
            kept: Mask = ~np.isin(np.arange(len(work_s)), slowest)
        else:
            tour = [*tour[:index], *[place] * (place >= 0), *tour[index + 1 :]]
            kept = np.asarray(self._by_place[tour].any(axis=0))
        self._wanted, self._covers, self._stay_s = self._wanted[kept], self._covers[kept], self._stay_s[kept]
        self._by_place = np.ascontiguousarray(self._covers.T)
        return self._tidied(tour)

    def _path(self, tour: list[int]) -> list[int]:
        return [self._places.start, *tour, self._places.home]

    def _owner(self, tour: list[int]) -> Ints:
        if not tour:
            return np.zeros(0, dtype=np.int64)
        return np.asarray(self._places.needed_dbm.take(tour, axis=1)[self._wanted].argmin(axis=1))

    def _ruined(self, tour: list[int]) -> list[int]:
        """Without a few stops that lie near each other."""
        xy = self._places.xyz[tour, :2]
        nearest = np.argsort(((xy - xy[self._random.integers(len(tour))]) ** 2).sum(axis=1))
        gone = set(nearest[: self._random.integers(1, _MOST_RUINED + 1)].tolist())
        return [stop for index, stop in enumerate(tour) if index not in gone]

    def _recreated(self, tour: list[int]) -> list[int]:
        """Adds the stop that covers the most for its detour, with some noise, until all are covered."""
        tour, left = list(tour), ~np.asarray(self._by_place[tour].any(axis=0))
        gain, greed = self._covering(left), self._random.uniform(0.5, 2.5)
        while len(useful := np.flatnonzero(gain)):
            path = self._path(tour)
            legs_s = self._places.legs_s(path)
            to_useful_s = legs_s.take(useful, axis=1)
            detour_s = to_useful_s[:-1] + to_useful_s[1:] - legs_s[np.arange(len(tour) + 1), path[1:]][:, None]
            noise = self._random.uniform(1.0, 1.3, len(useful))
            chosen = ((np.maximum(detour_s.min(axis=0), 0.0) + 5) * noise / gain[useful] ** greed).argmin()
            tour.insert(int(detour_s[:, chosen].argmin()), place := int(useful[chosen]))
            covered = left & self._by_place[place]
            gain -= self._covering(covered)
            left &= ~covered
        return tour

    def _covering(self, devices: Mask) -> Ints:
        """How many of these devices each place covers. Narrow integers add up twice as fast, and hold any site."""
        return np.asarray(self._covers[devices].view(np.uint8).sum(axis=0, dtype=np.uint16))

    def _tidied(self, tour: list[int], settled: set[int] | None = None) -> list[int]:
        """Drops each stop that no device needs, and slides the others as far as their devices allow."""
        if not tour:
            return tour
        path = self._untangled(self._path(tour))
        count = self._by_place[path].sum(axis=0, dtype=np.int16)
        fresh = [stop for stop in path[1:-1] if stop not in (settled or ())]
        # Only a stop that shares a device or a leg with a new one can have gained room.
        shares = np.asarray((self._by_place[path] & self._by_place[fresh].any(axis=0)).any(axis=1))
        new = [stop in fresh for stop in path]
        loose = [path[at] for at in range(1, len(path) - 1) if shares[at] or any(new[at - 1 : at + 2])]
        for stop in self._random.permutation(loose).tolist():
            index = path.index(stop)
            count -= self._by_place[stop]
            if not (own := self._by_place[stop] & (count == 0)).any():
                del path[index]
                continue
            via_s = self._places.legs_s([path[index - 1], path[index + 1]]).sum(axis=0)
            path[index] = int(np.where(self._covers[own].all(axis=0), via_s, np.inf).argmin())
            count += self._by_place[path[index]]
        return path[1:-1]

    def _untangled(self, path: list[int]) -> list[int]:
        """2-opt. The estimates are the same in both directions."""
        legs_s, order = self._places.legs_s(path).take(path, axis=1), np.arange(len(path))
        while len(path) > 3:
            between_s = legs_s[order][:, order]
            leg_s = between_s.diagonal(1)
            change_s = np.triu(between_s[:-1, :-1] + between_s[1:, 1:] - leg_s - leg_s[:, None], 2)
            first, last = divmod(int(change_s.argmin()), len(leg_s))
            if change_s[first, last] > -0.01:
                break
            order[first + 1 : last + 1] = order[last:first:-1]
        return [path[index] for index in order]
