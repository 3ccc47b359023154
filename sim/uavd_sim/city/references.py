"""What a controller that knew the true links would need. The daemon's drain is measured against these."""

import math

import numpy as np

from uavd.arrays import Floats
from uavd_sim.city.air import CityJudge, interferers, others_mw, slots
from uavd_sim.judge import milliwatts
from uavd_sim.mission.least_powers import covering_gains

REFERENCE_DELIVERY = 0.97
_SHORT_BELOW = 0.95


def drain_mw(power_dbm: Floats, activation: Floats) -> float:
    """The greatest average power of any device."""
    return float(np.max(activation * milliwatts(power_dbm)))


def true_powers(judge: CityJudge, gains: Floats, activation: Floats, give_up_mw: float = math.inf) -> Floats:
    """The least powers at which each device delivers ``REFERENCE_DELIVERY``, or its greatest power if it cannot.

    Powers only rise from round to round, so the search may end early once the drain has reached ``give_up_mw``.
    """
    site, step_db = judge.site, judge.radio.power_step_db or 0.1
    on_air, (_, fading) = interferers(activation), slots(len(site))
    power_dbm = site.power_min_dbm
    while drain_mw(power_dbm, activation) < give_up_mw:
        against_mw = others_mw(on_air, gains * milliwatts(power_dbm), site.channel) + judge.noise_mw
        with np.errstate(divide="ignore"):
            needed_dbm = site.sinr_target_db + 10 * np.log10(_outlasted(against_mw / fading) / gains)
        stepped_dbm = site.power_min_dbm + np.ceil((needed_dbm - site.power_min_dbm) / step_db) * step_db
        raised_dbm = np.clip(np.where(gains > 0, stepped_dbm, power_dbm), power_dbm, site.power_max_dbm)
        if np.array_equal(raised_dbm, power_dbm):
            break
        power_dbm = raised_dbm
    return power_dbm


def true_drain_mw(judge: CityJudge, place_m: Floats, activation: Floats) -> float:
    return drain_mw(true_powers(judge, covering_gains(judge, place_m[None])[0], activation), activation)


def allowed_places(judge: CityJudge, least_height_m: float, most_height_m: float) -> Floats:
    """The points of the city's grid that the daemon's settings let it choose, or those that come nearest to that.

    They lie within the devices' bounding box, and give each device ``UAVD_MIN_LOS_PROBABILITY`` on the paper's model.
    Lower and further out, most links reach the cap on the excess loss, and being equal they look cheap to serve.
    """
    site, city = judge.site, judge.city
    axes = (
        np.unique(city.axis_m.clip(site.east_m.min(), site.east_m.max())),
        np.unique(city.axis_m.clip(site.north_m.min(), site.north_m.max())),
        np.unique(city.heights_m.clip(least_height_m, most_height_m)),
    )
    return with_enough_sight(judge, np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3))


def with_enough_sight(judge: CityJudge, places_m: Floats) -> Floats:
    sight = judge.line_of_sight(judge.ranges_m(places_m).max(axis=1), places_m[:, 2])
    return np.asarray(places_m[sight >= min(judge.radio.min_los_probability, sight.max())])


def best_place(judge: CityJudge, places_m: Floats, activation: Floats) -> Floats:
    """The place with the least drain under ``true_powers``, among those that leave the fewest devices short."""
    on_air, gains = interferers(activation), covering_gains(judge, places_m)
    bounds_mw = [_least_drain_mw(judge, row, activation, on_air) for row in gains]
    best, best_rank = 0, (math.inf, math.inf)
    for index in np.argsort(bounds_mw, kind="stable"):
        give_up_mw = best_rank[1] if best_rank[0] == 0 else math.inf
        if bounds_mw[index] >= give_up_mw:
            break
        power_dbm = true_powers(judge, gains[index], activation, give_up_mw)
        if (found_mw := drain_mw(power_dbm, activation)) < give_up_mw:
            short = int((judge.chances(gains[index] * milliwatts(power_dbm), activation) < _SHORT_BELOW).sum())
            if (short, found_mw) < best_rank:
                best, best_rank = int(index), (short, found_mw)
    return np.asarray(places_m[best])


def _least_drain_mw(judge: CityJudge, gains: Floats, activation: Floats, on_air: Floats) -> float:
    """A lower bound: what the likely worst device needs even while all the others keep their least power."""
    site, power_dbm = judge.site, judge.site.power_min_dbm.copy()
    worst = int(np.argmax(activation / np.where(gains > 0, gains, np.inf)))
    if gains[worst] > 0:
        level_mw = gains * milliwatts(power_dbm) * (site.channel == site.channel[worst])
        level_mw[worst] = 0.0
        against_mw = (on_air @ level_mw + judge.noise_mw) / slots(len(site))[1][:, worst]
        needed_dbm = site.sinr_target_db[worst] + 10 * math.log10(_outlasted(against_mw) / gains[worst])
        power_dbm[worst] = min(max(needed_dbm, power_dbm[worst]), site.power_max_dbm[worst])
    return drain_mw(power_dbm, activation)


def _outlasted(against_mw: Floats) -> Floats:
    """The level that ``REFERENCE_DELIVERY`` of the time slots stay below."""
    rank = int(REFERENCE_DELIVERY * len(against_mw))
    return np.asarray(np.partition(against_mw, rank, axis=0)[rank])
