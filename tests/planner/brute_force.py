"""P1 by plain power control on a grid of positions. It shares no code and no shortcut with the planner."""

import itertools

import numpy as np

from tests.planner.support import CURVES


def drawn_mw(radio, power_dbm):
    if radio.supply is None:
        return 10 ** (power_dbm / 10)
    powers, currents = radio.supply.power_dbm, radio.supply.current_ma
    beyond = currents[-1] * 10 ** ((power_dbm - powers[-1]) / 10)
    return 3.3 * np.where(power_dbm > powers[-1], beyond, np.interp(power_dbm, powers, currents))


def costs_db(problem, points, margin_db=None):
    """The least cost at each row of east, north and height; infinite where some device cannot be served."""
    site, radio = problem.site, problem.radio
    psi, beta, clear_db, blocked_db = CURVES[radio.environment]
    ground, height = np.hypot(site.east_m - points[:, :1], site.north_m - points[:, 1:2]), points[:, 2:]
    height = height if site.up_m is None else height - site.up_m
    sight = 1 / (1 + psi * np.exp(-beta * (np.degrees(np.arctan2(height, ground)) - psi)))
    free = (4 * np.pi * radio.carrier_mhz * 1e6 * np.hypot(ground, height) / 299_792_458) ** radio.path_loss_exponent
    loss = (sight * 10 ** (clear_db / 10) + (1 - sight) * 10 ** (blocked_db / 10)) * free

    half = np.degrees(np.arctan2(ground + radio.position_error_m, height)).max(axis=1) + radio.pointing_error_deg
    if radio.beamwidths_deg:
        beam = np.array([min((b for b in radio.beamwidths_deg if b >= 2 * h), default=np.inf) for h in half])
    else:
        beam = np.where(2 * half <= radio.beamwidth_max_deg, np.maximum(2 * half, radio.beamwidth_min_deg), np.inf)
    noise = 10 ** (radio.noise_dbm / 10) * np.radians(beam[:, None]) ** 2 / 8.83

    target_db = site.sinr_target_db + (radio.sinr_margin_db if margin_db is None else margin_db)
    others = (site.channel[:, None] == site.channel) * (1 - np.eye(len(site))) * site.activation[:, None]
    weight, known = site.activation, np.isfinite(site.battery_wh)
    if known.any():
        weight = weight * np.where(known, site.battery_wh[known].min() / site.battery_wh, 1)

    costs = np.full(len(points), np.inf)
    rows = np.flatnonzero(np.isfinite(beam) & (sight.min(axis=1) >= radio.min_los_probability))
    power = np.tile(site.power_min_dbm, (len(rows), 1))
    while len(rows):
        wanted = target_db + 10 * np.log10(((10 ** (power / 10) / loss[rows]) @ others + noise[rows]) * loss[rows])
        above = np.maximum(wanted - site.power_min_dbm, 0)
        if radio.power_step_db:
            above = np.ceil(above / radio.power_step_db) * radio.power_step_db
        before, power = power, site.power_min_dbm + above
        possible, still = (power <= site.power_max_dbm + 1e-9).all(axis=1), (power - before).max(axis=1) < 1e-5
        with np.errstate(divide="ignore"):
            if problem.weights is None:
                costs[rows[possible & still]] = (10 * np.log10(weight) + power[possible & still]).max(axis=1)
            else:
                costs[rows[possible & still]] = 10 * np.log10(
                    drawn_mw(radio, power[possible & still]) @ problem.weights
                )
        rows, power = rows[possible & ~still], power[possible & ~still]
    return costs


def least_cost_db(problem):
    """Over the devices' box within the flight area: a grid, then ever finer ones round its best point."""
    site, area = problem.site, problem.area
    low = np.array([site.east_m.min(), site.north_m.min(), area.height_min_m])
    high = np.array([site.east_m.max(), site.north_m.max(), area.height_max_m])
    best, middle, half = np.inf, (low + high) / 2, (high - low) / 2
    for count in (9, *[3] * 14):
        offsets = np.array(list(itertools.product(np.linspace(-1, 1, count), repeat=3)))
        points = np.clip(middle + half * offsets, low, high)
        costs = np.where(area.allows(points[:, 0], points[:, 1]), costs_db(problem, points), np.inf)
        if costs.min() < best:
            best, middle = costs.min(), points[costs.argmin()]
        half = half / (8 if count == 9 else 1.5)
    return best
