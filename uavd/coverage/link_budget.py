"""What the radio must allow for along a stretch of flight."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from uavd.arrays import Floats, Mask
from uavd.geo.frame import Position
from uavd.radio.beam import grazing_beamwidth_deg, needed_beamwidth_deg
from uavd.radio.channel import path_loss
from uavd.radio.parameters import Radio
from uavd.radio.site import Site

_SPACING_M = 8.0
_MOST_SAMPLES = 12
_LOWEST_M = 1.0


class Path:
    """Straight legs through the given points."""

    def __init__(self, points: Sequence[Position]) -> None:
        self.start = points[0]
        self._points = np.array([point.xyz for point in points], dtype=float)
        self._along_m = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(self._points, axis=0), axis=1))])
        self.length_m = float(self._along_m[-1])

    def samples(self, length_m: float) -> Floats:
        """Points on the first part, as rows. The corners are among them, for the beam is widest at a corner."""
        length_m = min(length_m, self.length_m)
        count = min(int(np.ceil(length_m / _SPACING_M)) + 1, _MOST_SAMPLES)
        along_m = np.union1d(np.linspace(0, length_m, count), self._along_m[self._along_m < length_m])
        return np.column_stack([np.interp(along_m, self._along_m, axis) for axis in self._points.T])


@dataclass(frozen=True, eq=False)
class LinkBudget:
    """For each device, the extremes over the budget."""

    loss: Floats
    least_loss: Floats
    needed_deg: Floats
    """The beamwidth that covers it throughout, with every error and the tilt allowed for."""
    nearest_deg: Floats
    """The narrowest beamwidth that may hear it at some point."""
    focus: Mask
    """Whether the beam is meant to cover it."""

    def within(self, beamwidth_deg: float) -> Mask:
        return self.nearest_deg <= beamwidth_deg


def link_budget(site: Site, radio: Radio, samples: Floats, tilt_deg: float, focus: Mask) -> LinkBudget:
    range_m = np.hypot(site.east_m - samples[:, :1], site.north_m - samples[:, 1:2])
    height_m = np.maximum(samples[:, 2:], _LOWEST_M)
    loss = path_loss(range_m, height_m, radio)
    needed_deg = needed_beamwidth_deg(range_m, height_m, radio).max(axis=0) + 2 * tilt_deg
    nearest_deg = grazing_beamwidth_deg(range_m, height_m, radio).min(axis=0) - 2 * tilt_deg
    return LinkBudget(loss.max(axis=0), loss.min(axis=0), needed_deg, nearest_deg, focus)
