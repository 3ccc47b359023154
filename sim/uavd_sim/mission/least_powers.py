"""The beam and the powers of a baseline, by the judge's own physics and with the margins that the daemon keeps."""

import numpy as np

from uavd.arrays import Floats
from uavd_sim.judge import Judge, milliwatts

_FINEST_STEP_DB = 0.01
_MOST_ROUNDS = 300


def covering_gains(judge: Judge, places_m: Floats) -> Floats:
    """The link gains from each place, with a level antenna and the narrowest beam that safely covers everyone."""
    radio = judge.radio
    reach_m, below_m = judge.ranges_m(places_m) + radio.position_error_m, judge.below_m(places_m)
    if below_m.shape[1] == 1:
        reach_m = reach_m.max(axis=1, keepdims=True)
    needed_deg = 2 * (np.degrees(np.arctan2(reach_m, below_m).max(axis=1)) + radio.pointing_error_deg)
    if states := radio.beamwidths_deg:
        beams_deg = np.array(states)[np.minimum(np.searchsorted(states, needed_deg), len(states) - 1)]
    else:
        beams_deg = np.clip(needed_deg, radio.beamwidth_min_deg, radio.beamwidth_max_deg)
    return judge.link_gains(places_m, beams_deg)


def least_powers(judge: Judge, gains: Floats, activation: Floats, most_dbm: Floats) -> Floats:
    """Each device raises its power by what it lacks, until none lacks any or can give more.

    ``gains`` and ``activation`` have a row for each case, and so has the result.
    """
    site, radio = judge.site, judge.radio
    step_db, least_dbm = radio.power_step_db or _FINEST_STEP_DB, site.power_min_dbm
    target = milliwatts(site.sinr_target_db + radio.sinr_margin_db)
    # A device needs this many steps above its least power, plus the level of all that its channel carries. That total
    # includes the device's own share, which the second factor takes out again.
    with np.errstate(divide="ignore"):
        offset = (10 * np.log10(target / (gains * (1 + target * activation))) - least_dbm) / step_db
    top = np.broadcast_to(np.floor((most_dbm - least_dbm) / step_db + 1e-9), offset.shape)
    least_load_mw = activation * gains * milliwatts(least_dbm)
    steps, rising = np.zeros(offset.shape), np.arange(len(offset))
    for _ in range(_MOST_ROUNDS):
        held = steps[rising]
        total_mw = judge.channel_totals(least_load_mw[rising] * milliwatts(held * step_db))
        level = 10 * np.log10(total_mw + 10 ** (radio.noise_dbm / 10)) / step_db
        steps[rising] = wanted = np.clip(np.ceil(offset[rising] + level), 0, top[rising])
        if not len(rising := rising[(wanted > held).any(axis=1)]):
            break
    return np.asarray(least_dbm + steps * step_db)


def sparing_powers(judge: Judge, gains: Floats, activation: Floats, most_dbm: Floats) -> Floats:
    """The least powers, except that a device which cannot be served anyway falls back to its least power.

    The hopeless are given up a few at a time, worst first, since each one that falls quiet helps the others.
    """
    site = judge.site
    most_dbm = np.broadcast_to(most_dbm, gains.shape).copy()
    power_dbm, open_rows = np.empty(gains.shape), np.arange(len(gains))
    while len(open_rows):
        case = gains[open_rows], activation[open_rows]
        power_dbm[open_rows] = found_dbm = least_powers(judge, *case, most_dbm[open_rows])
        sinr_db = judge.sinrs_db(case[0], found_dbm, case[1])
        failing = ~judge.meets_target(sinr_db) & (most_dbm[open_rows] > site.power_min_dbm)
        rank = np.where(failing, sinr_db - site.sinr_target_db, np.inf).argsort(axis=1).argsort(axis=1)
        given_up = failing & (rank < failing.sum(axis=1, keepdims=True) / 4)
        most_dbm[open_rows] = np.where(given_up, site.power_min_dbm, most_dbm[open_rows])
        open_rows = open_rows[failing.any(axis=1)]
    return power_dbm
