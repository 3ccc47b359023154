"""Made-up districts. Every link follows from the buildings: line of sight, diffraction at roofs and echoes off walls.

Nothing here is a random field, so the districts do not share the assumptions of the daemon's estimator. Their
shadows have sharp edges, and each device's loss has two modes.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from uavd.arrays import Floats
from uavd_sim.city.links import City

_WAVELENGTH_M = 0.12
_RADIUS_M, _MAST_M = 150.0, 1.5
_AXIS_M, _HEIGHTS_M = np.arange(-150.0, 151.0, 10.0), np.arange(40.0, 121.0, 20.0)
_CELL_M, _EDGE_M = 2.0, 200.0
_ROOF_AXIS_M = np.arange(-_EDGE_M, _EDGE_M + _CELL_M, _CELL_M)
_BEARINGS = 360
_RANGES_M = np.arange(1.0, 201.0)
_MOST_BOUNCES, _BOUNCE_LOSS_DB = 4, 7.0
_GROUND_ECHO_GAIN_DB = 1.0
_MOST_EXCESS_DB = 30.0


def generate(seed: int, count: int = 60) -> City:
    """An old town of irregular blocks, with ``count`` devices in its streets and squares."""
    random = np.random.default_rng([seed, 1])
    roofs_m = build_roofs(random)
    north_m, east_m = np.meshgrid(_ROOF_AXIS_M, _ROOF_AXIS_M, indexing="ij")
    outdoors = np.flatnonzero((roofs_m == 0) & (np.hypot(east_m, north_m) <= _RADIUS_M))
    chosen = random.choice(outdoors, count, replace=False)
    east_m, north_m = east_m.ravel()[chosen], north_m.ravel()[chosen]
    excess_db = [trace(roofs_m, east, north) for east, north in zip(east_m, north_m, strict=True)]
    return City(f"district-{seed}", east_m, north_m, _AXIS_M, _HEIGHTS_M, np.stack(excess_db, axis=-1))


def build_roofs(random: np.random.Generator) -> Floats:
    """Building heights by north and east. Blocks are the Voronoi cells of scattered points, less the streets."""
    cells = np.stack(np.meshgrid(_ROOF_AXIS_M, _ROOF_AXIS_M), axis=-1).reshape(-1, 2)
    centres = random.uniform(-_EDGE_M, _EDGE_M, (random.integers(28, 45), 2))
    distance_m, nearest = KDTree(centres).query(cells, k=2)
    block, neighbour = nearest.T
    apart_m = np.linalg.norm(centres[block] - centres[neighbour], axis=1)
    to_border_m = (distance_m[:, 1] ** 2 - distance_m[:, 0] ** 2) / (2 * apart_m)
    setback_m = random.uniform(4, 12, len(centres))
    is_square = random.random(len(centres)) < 0.15
    houses = random.uniform(-_EDGE_M, _EDGE_M, (400, 2))
    house_m = np.clip(random.lognormal(math.log(18), 0.25, len(houses)), 8, 35)
    built = (to_border_m > setback_m[block]) & ~is_square[block]
    roofs_m: Floats = built * house_m[KDTree(houses).query(cells)[1]]
    return roofs_m.reshape(len(_ROOF_AXIS_M), -1)


def trace(roofs_m: Floats, east_m: float, north_m: float) -> Floats:
    """One device's loss over free space, by the UAV's height, north and east.

    Rays stay in the upright plane through the device and the UAV. The direct ray bends over the roof that stands
    highest as seen from the device. Each echo crosses the street once more, so it meets that roof from further off.
    """
    rise_m = _profiles(roofs_m, east_m, north_m) - _MAST_M
    slope = rise_m / _RANGES_M
    is_record = slope >= np.maximum.accumulate(slope, axis=1)
    highest_so_far = np.maximum.accumulate(is_record * np.arange(len(_RANGES_M)), axis=1)

    to_north_m, to_east_m = np.meshgrid(_AXIS_M - north_m, _AXIS_M - east_m, indexing="ij")
    range_m = np.maximum(np.hypot(to_east_m, to_north_m), _RANGES_M[0])
    ahead = np.rint(np.arctan2(to_north_m, to_east_m) / (2 * math.pi) * _BEARINGS).astype(int) % _BEARINGS
    behind = (ahead + _BEARINGS // 2) % _BEARINGS
    edge = highest_so_far[ahead, np.searchsorted(_RANGES_M, range_m, side="right") - 1]
    edge_m, edge_rise_m = _RANGES_M[edge], rise_m[ahead, edge]
    wall = (rise_m > 0).argmax(axis=1)[behind]
    wall_m, wall_rise_m = _RANGES_M[wall], rise_m[behind, wall]
    above_m = _HEIGHTS_M[:, None, None] - _MAST_M

    gain = np.zeros((len(_HEIGHTS_M), *range_m.shape))
    for bounces in range(_MOST_BOUNCES + 1):
        # The device's mirror image lies this far behind it.
        back_m = 2 * wall_m * ((bounces + 1) // 2) + 2 * edge_m * (bounces // 2)
        climb = above_m / (range_m + back_m)
        path_m = np.hypot(range_m + back_m, above_m)
        to_edge_m = np.minimum(np.hypot(edge_m + back_m, edge_rise_m), 0.99 * path_m)
        bend_rad = np.arctan2(edge_rise_m, edge_m + back_m) - np.arctan(climb)
        fresnel = bend_rad * np.sqrt(2 * to_edge_m * path_m / (_WAVELENGTH_M * (path_m - to_edge_m)))
        loss_db = np.where(edge_rise_m > 0, knife_edge_db(fresnel), 0.0) + bounces * _BOUNCE_LOSS_DB
        meets_last_wall = bounces == 0 or climb * (back_m - wall_m) <= wall_rise_m
        has_walls = bounces < 2 or edge_rise_m > 0
        gain += meets_last_wall * has_walls * 10 ** (-loss_db / 10) * (range_m**2 + above_m**2) / path_m**2
    return np.asarray(np.minimum(-10 * np.log10(gain) - _GROUND_ECHO_GAIN_DB, _MOST_EXCESS_DB))


def knife_edge_db(fresnel: Floats) -> Floats:
    """The usual fit to the loss behind a single knife edge. It is 6 dB where the ray grazes the edge."""
    shifted = np.maximum(fresnel, -0.78) - 0.1
    return np.where(fresnel > -0.78, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0.0)


def _profiles(roofs_m: Floats, east_m: float, north_m: float) -> Floats:
    """The roofs around a point, by bearing and range."""
    points = east_m + 1j * north_m + np.outer(np.exp(2j * math.pi * np.arange(_BEARINGS) / _BEARINGS), _RANGES_M)
    row, column = (
        np.clip(np.rint((part + _EDGE_M) / _CELL_M).astype(int), 0, len(roofs_m) - 1)
        for part in (points.imag, points.real)
    )
    return np.asarray(roofs_m[row, column])
