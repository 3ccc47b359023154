"""How many packets arrive. A mean SINR hides the packets lost to a blocked path or a burst of traffic."""

import numpy as np
from numpy.typing import ArrayLike

from uavd.arrays import Floats
from uavd.core.geo.frame import Position
from uavd.core.radio.beam import noise_mw
from uavd.core.radio.channel import environment_of, spreading_loss
from uavd.core.radio.parameters import Radio
from uavd.core.radio.paths import Paths
from uavd.core.radio.site import Site
from uavd.core.radio.transmitters import Channels, linear

_DRAWS_IN_ALL = 4_000_000
_DRAWS_AT_ONCE = 100_000
_FEWEST_SLOTS, _MOST_SLOTS = 200, 4000


def normal_cdf(x: ArrayLike) -> Floats:
    """Within 0.0002 of the true value. It spares the daemon from loading SciPy."""
    x = np.asarray(x)
    return np.asarray(0.5 + 0.5 * np.tanh(x * (0.7978846 + 0.0356774 * x * x)))


_SIGMAS = np.linspace(-4, 4, 161)
_CHANCES = normal_cdf(_SIGMAS)


def normal_quantile(chance: ArrayLike) -> Floats:
    """The inverse of ``normal_cdf``, within four standard deviations."""
    return np.asarray(np.interp(np.asarray(chance, dtype=float), _CHANCES, _SIGMAS))


def packet_delivery(site: Site, radio: Radio, position: Position, beamwidth_deg: float, power_dbm: Floats) -> Floats:
    """Each device's chance that a packet reaches its SINR target, the same on every call.

    In each simulated slot every other device is active or not, and has a line of sight or not. The sender's own two
    cases are weighted by their chances instead of being drawn. A device that the ground hides never has one.
    """
    if not len(site):
        return np.zeros(0)
    place, channels = environment_of(radio), Channels(site.channel)
    range_m = np.hypot(site.east_m - position.east_m, site.north_m - position.north_m)
    paths = Paths(site, radio, position.xyz, range_m=range_m)
    in_beam, sight = 2 * paths.off_nadir_deg() <= beamwidth_deg + 1e-9, paths.los_probability()
    arriving_mw = in_beam * linear(power_dbm) / spreading_loss(range_m, paths.height_m, radio)
    if paths.diffraction is not None:
        arriving_mw /= paths.diffraction
    if site.extra_loss is not None:
        arriving_mw /= site.extra_loss
    clear_mw, blocked_mw = arriving_mw / place.clear, arriving_mw / place.blocked
    target, noise = linear(site.sinr_target_db), noise_mw(beamwidth_deg, radio)

    slots = min(max(_DRAWS_IN_ALL // len(site), _FEWEST_SLOTS), _MOST_SLOTS)
    batch = max(_DRAWS_AT_ONCE // len(site), 1)
    random = np.random.default_rng(0)
    delivered = np.zeros(len(site))
    for done in range(0, slots, batch):
        draw = random.random((min(batch, slots - done), len(site)))
        received = np.where(draw < site.activation * sight, clear_mw, blocked_mw) * (draw < site.activation)
        needed_mw = target * (np.maximum(channels.spread(channels.total(received)) - received, 0.0) + noise)
        delivered += sight * (clear_mw >= needed_mw).sum(axis=0) + (1 - sight) * (blocked_mw >= needed_mw).sum(axis=0)
    return np.minimum(delivered / slots, 1.0)
