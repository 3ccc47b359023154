"""What terrain adds to the time of a plan, and to the memory of the daemon."""

import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

from uavd.planner.problem import Problem
from uavd_sim.experiments.figures import Figures, Progress, Target
from uavd_sim.experiments.hills import hill_country, on_relief
from uavd_sim.experiments.memory import in_flight_mb
from uavd_sim.experiments.runs import Run, run
from uavd_sim.experiments.speed import KINDS, OBJECTIVES, all_proved, for_objective, own_timing
from uavd_sim.land import Land, write_tile
from uavd_sim.virtual import MEADOW

FLEETS = (50, 10_000)
_MOST_TIMES, _MOST_MB = 3, 50
_REPEATS = 3


def terrain(sites: int, progress: Progress) -> Figures:
    timings, targets = plan_times(sites, progress)
    return timings, targets + added_memory(progress)


def plan_times(sites: int, progress: Progress) -> Figures:
    """The same devices and settings on flat ground and in hill country. Each site has its own hills."""
    timings, targets = [], []
    for objective, kind, count in product(OBJECTIVES, KINDS, FLEETS):
        progress(f"{objective}: {count:,} devices on terrain, {kind} settings")
        pairs = []
        for seed in range(sites):
            level = KINDS[kind](count, seed)
            problems = (for_objective(objective, one, seed) for one in (level, on_relief(level, hill_country(seed))))
            pairs.append(_median_runs(*problems))
        flat, hills = (
            own_timing(f"{objective}: {ground}, {count:,}, {kind}", runs)
            for ground, runs in zip(("flat", "hills"), zip(*pairs, strict=True), strict=True)
        )
        timings += [flat, hills]
        name, times = f"{objective}: time on hills over flat, {count:,}, {kind}", hills.cpu_ms / flat.cpu_ms
        targets.append(Target(name, times, _MOST_TIMES, "×", at_least=False, sound=all_proved(flat, hills)))
    return timings, targets


def _median_runs(*problems: Problem) -> list[Run]:
    """The problems take turns, so that a change in the computer's load falls on all alike."""
    rounds = [[run("gp", _unseen(problem)) for problem in problems] for _ in range(_REPEATS)]
    return [sorted(runs, key=lambda one: one.cpu_s)[_REPEATS // 2] for runs in zip(*rounds, strict=True)]


def _unseen(problem: Problem) -> Problem:
    """With a copy of the relief, so that no run gains from what an earlier one worked out about it."""
    relief = problem.area.relief and replace(problem.area.relief)
    return problem.with_reliefs((relief, relief, None))


def added_memory(progress: Progress) -> list[Target]:
    """Of the real daemon and its planner in flight, reading the hills from an SRTM tile."""
    relief, targets = hill_country(0), []
    with tempfile.TemporaryDirectory(prefix="uavd-sim-") as folder:
        tile = write_tile(Path(folder), MEADOW, lambda east, north: relief.at(east, north) - relief.at(0, 0))
        land = Land.read(tile, MEADOW.latitude, MEADOW.longitude)
        for objective, count in product(OBJECTIVES, FLEETS):
            progress(f"{objective}: memory with {count:,} devices on terrain")
            (flat_mb, flat_whole), (hills_mb, whole) = (in_flight_mb(count, objective, one) for one in (None, land))
            name = f"{objective}: memory that terrain adds, {count:,}"
            targets.append(Target(name, hills_mb - flat_mb, _MOST_MB, "MB", at_least=False, sound=flat_whole and whole))
    return targets
