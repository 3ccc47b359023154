"""What other controllers would have done with the same traffic. Each gets every benefit of the doubt."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uavd.arrays import Floats
from uavd_sim.judge import Judge, Pose, Scene

_HEIGHTS_M = range(40, 121, 10)


def centroid_with_power_control(judge: Judge, scenes: Sequence[Scene]) -> list[Scene]:
    """It hovers over the devices' centroid, and has the best height and the least powers without delay."""
    best = {}
    for key, activation in _traffic(scenes).items():
        choices = [_controlled(judge, _hovering(judge, height_m, activation)) for height_m in _HEIGHTS_M]
        best[key] = min(choices, key=lambda scene: _badness(judge, [scene]))
    return [best[id(scene.activation)] for scene in scenes]


def centroid_with_fixed_power(judge: Judge, scenes: Sequence[Scene]) -> list[Scene]:
    """One height and one power for the whole run, chosen with hindsight. Like the others, it keeps the SINR margin."""
    site, traffic = judge.site, _traffic(scenes)
    wary = replace(judge, site=replace(site, sinr_target_db=site.sinr_target_db + judge.radio.sinr_margin_db))
    levels_dbm = np.arange(site.power_min_dbm.min(), site.power_max_dbm.max() + 1e-9, judge.radio.power_step_db or 1)
    choices = []
    for height_m in _HEIGHTS_M:
        hovering = _hovering(judge, height_m, site.activation)
        for level_dbm in levels_dbm:
            power_dbm = np.clip(level_dbm, site.power_min_dbm, site.power_max_dbm)
            choices.append({key: replace(hovering, power_dbm=power_dbm, activation=c) for key, c in traffic.items()})
    best = min(choices, key=lambda c: (_badness(judge, list(c.values()))[0], _badness(wary, list(c.values()))))
    return [best[id(scene.activation)] for scene in scenes]


def final_plan_at_once(move: Sequence[Scene], end: Scene) -> list[Scene]:
    """The same flight, but with the beam and powers of its end from its first instant."""
    return [replace(scene, beamwidth_deg=end.beamwidth_deg, power_dbm=end.power_dbm) for scene in move]


def _traffic(scenes: Sequence[Scene]) -> dict[int, Floats]:
    return {id(scene.activation): scene.activation for scene in scenes}


def _badness(judge: Judge, scenes: Sequence[Scene]) -> tuple[float, float]:
    score = judge.score(scenes)
    return -round(score.served_share, 9), float(score.mean_power_mw.max())


def _hovering(judge: Judge, height_m: float, activation: Floats) -> Scene:
    """With the coverage margins that the daemon keeps."""
    site, radio = judge.site, judge.radio
    places_m = judge.over_ground(np.array([[site.east_m.mean(), site.north_m.mean(), height_m]]))
    reach_m = judge.ranges_m(places_m) + radio.position_error_m
    needed_deg = 2 * (math.degrees(np.arctan2(reach_m, judge.below_m(places_m)).max()) + radio.pointing_error_deg)
    beamwidth_deg = min(max(needed_deg, radio.beamwidth_min_deg), radio.beamwidth_max_deg)
    return Scene(Pose(*places_m[0].tolist()), beamwidth_deg, site.power_min_dbm, activation)


def _controlled(judge: Judge, scene: Scene) -> Scene:
    """Each device raises its power by what it lacks, until none lacks any or can give more."""
    site, step_db = judge.site, judge.radio.power_step_db or 0.01
    while True:
        lack_db = np.maximum(site.sinr_target_db + judge.radio.sinr_margin_db - judge.sinr_db(scene), 0)
        power_dbm = np.minimum(scene.power_dbm + np.ceil(lack_db / step_db) * step_db, site.power_max_dbm)
        if np.array_equal(power_dbm, scene.power_dbm):
            return scene
        scene = replace(scene, power_dbm=power_dbm)
