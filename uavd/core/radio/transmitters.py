"""A site's transmitters in linear units, arranged for working on many UAV positions at once.

Arrays have one row for each position and one column for each device, or for each channel.
"""

import math

import numpy as np
from numpy.typing import NDArray

from uavd.arrays import Floats, Ints
from uavd.core.radio.site import Site
from uavd.core.radio.tables import CELL_DB, step_table

NEPERS_PER_DB = math.log(10) / 10
# Targets are raised by this factor, so that rounding never leaves a device a hair below its own.
_HEADROOM = 1 + 1e-9


def linear(decibels: Floats) -> Floats:
    return np.exp(decibels * NEPERS_PER_DB)


@np.errstate(divide="ignore")
def to_decibels(ratio: Floats | float) -> Floats:
    return np.asarray(10 * np.log10(ratio))


class Channels:
    """Moves values between devices and the channels that they share."""

    def __init__(self, channel: Ints) -> None:
        self.count = 1
        self.index = np.zeros(len(channel), dtype=np.int64)
        if len(channel) and np.count_nonzero(channel != channel[0]):
            _, self.index, sizes = np.unique(channel, return_inverse=True, return_counts=True)
            self.count = len(sizes)
            self._order = np.argsort(self.index, kind="stable")
            self._starts = np.cumsum(sizes) - sizes

    def reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        if self.count == 1:
            return np.asarray(operation.reduce(values, axis=-1, keepdims=True))
        return np.asarray(operation.reduceat(values.take(self._order, axis=-1), self._starts, axis=-1))

    def total(self, values: Floats) -> Floats:
        return self.reduce(np.add, values)

    def dot(self, values: NDArray[np.floating], weights: NDArray[np.floating]) -> Floats:
        """The total of the products."""
        if self.count == 1:
            return np.asarray(np.einsum("...k,...k->...", values, weights)[..., None])
        return self.total(np.asarray(values * weights, dtype=float))

    def spread(self, values: Floats) -> Floats:
        """Each device's channel's value, in a shape that broadcasts against the devices."""
        return values if self.count == 1 else values.take(self.index, axis=-1)

    def members(self) -> list[Ints]:
        return [np.arange(len(self.index))] if self.count == 1 else np.split(self._order, self._starts[1:])


class Transmitters:
    """Powers are in mW. ``top_mw`` is the highest step that does not exceed the device's maximum."""

    def __init__(self, site: Site, step_db: float) -> None:
        self.site = site
        self.step_db = step_db
        self.channels = Channels(site.channel)
        self.floor_mw = linear(site.power_min_dbm)
        span_db = site.power_max_dbm - site.power_min_dbm
        if step_db:
            span_db = np.floor(span_db / step_db + 1e-9) * step_db
        self.top_mw = self.floor_mw * linear(span_db)

    def targets(self, margin_db: float) -> Floats:
        return linear(self.site.sinr_target_db + margin_db) * _HEADROOM

    def round_up(self, power_mw: Floats) -> Floats:
        """The least settable power that is no lower than this; the maximum is not applied."""
        if not self.step_db:
            return np.maximum(power_mw, self.floor_mw)
        return round_ratio_up(power_mw / self.floor_mw, self.step_db) * self.floor_mw

    def round_down(self, power_mw: Floats) -> Floats:
        """The greatest power on the grid of steps that is no higher than this; the limits are not applied."""
        if not self.step_db:
            return power_mw
        steps = np.floor(to_decibels(power_mw / self.floor_mw) / self.step_db + 1e-9)
        return self.floor_mw * linear(steps * self.step_db)

    def to_dbm(self, power_mw: Floats) -> Floats:
        """Settable powers in dBm, moved exactly on to their steps and within their limits."""
        site = self.site
        above_db = to_decibels(power_mw / self.floor_mw)
        if self.step_db:
            above_db = (np.rint(above_db / self.step_db) * self.step_db).round(12)
        return np.asarray(np.minimum(site.power_min_dbm + np.maximum(above_db, 0), site.power_max_dbm))


def round_ratio_up(ratio: Floats, step_db: float) -> Floats:
    """Powers as multiples of the minimum, raised to the minimum and then to a whole step."""
    ratio = np.maximum(ratio, 1.0)
    if step_db > CELL_DB:
        return step_table(step_db)(ratio)
    return linear(np.ceil(to_decibels(ratio) / step_db) * step_db) if step_db else ratio
