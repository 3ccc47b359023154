"""The runs behind Figures 4 to 8 of the paper."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from uavd.planner.gp.as_printed import run_as_printed
from uavd.planner.problem import Problem
from uavd_sim.experiments.layouts import LAYOUTS, paper_problem
from uavd_sim.experiments.p1 import P1, Answer
from uavd_sim.experiments.runs import run

ENVIRONMENTS = ("suburban", "urban", "dense_urban", "highrise")
COUNTS = (25, 50)
FIXED_BEAMS_DEG = (20, 45, 90)
COMPARED = ("gp-only", "trust-constr", "genetic", "gp")
AS_PRINTED = "as-printed"
# The paper's radius, at which nearly every device sits at its minimum power, and one at which the methods differ.
RADII_M = (20, 50)
_INVALID = "The answer breaks a constraint."


@dataclass(frozen=True)
class Case:
    """One run. The defaults are the paper's; the method is uavd's trust-region descent."""

    count: int
    layout: str
    seed: int
    method: str = "gp-only"
    radius_m: float = RADII_M[0]
    sinr_target_db: float = -16
    environment: str = "dense_urban"
    fixed_beam_deg: float | None = None


@dataclass(frozen=True)
class Result:
    """The first three are NaN where the method found no answer that serves every device."""

    objective_dbm: float
    height_m: float
    beamwidth_deg: float
    cpu_s: float
    gp_iterations: int = 0
    outcome: str = "valid"
    """Or why there is no answer."""


def cases(figure: int, quick: bool) -> Iterator[Case]:
    """Algorithm 1 as printed runs wherever the descent does with a free beam."""
    for case in _cases(figure, quick):
        yield case
        # It is slow with many devices, and seldom finishes on the hexagonal layout.
        skipped = quick and (case.count > COUNTS[0] or case.layout != "random")
        if case.method == COMPARED[0] and case.fixed_beam_deg is None and not skipped:
            yield replace(case, method=AS_PRINTED)


def _cases(figure: int, quick: bool) -> Iterator[Case]:
    """Figures 5 and 8 share most of their runs."""
    if figure in (5, 8):
        counts = (5, 15) if quick else (5, 10, 20, 30, 40, 50)
        settings = product(COMPARED[:3], RADII_M) if figure == 5 else product(COMPARED, RADII_M[:1])
        for count, layout, seed, (method, radius_m) in product(counts, LAYOUTS, range(1 if quick else 3), settings):
            yield Case(count, layout, seed, method, radius_m)
        return
    for count, layout, seed in product(COUNTS, LAYOUTS, range(1 if quick else 5)):
        if figure == 4:
            for target_db in range(-22, -5, 4 if quick else 1):
                yield Case(count, layout, seed, sinr_target_db=target_db)
        elif figure == 6:
            for environment in ENVIRONMENTS:
                yield Case(count, layout, seed, environment=environment)
        else:
            beams = (None, *FIXED_BEAMS_DEG) if count == COUNTS[0] and layout == "random" else (None,)
            for radius_m, beam in product(range(5, 51, 15 if quick else 5), beams):
                yield Case(count, layout, seed, radius_m=radius_m, fixed_beam_deg=beam)


def measure(case: Case) -> Result:
    changes: dict[str, object] = {"sinr_target_db": case.sinr_target_db, "environment": case.environment}
    if case.fixed_beam_deg is not None:
        changes |= {"beamwidth_min_deg": case.fixed_beam_deg, "beamwidth_max_deg": case.fixed_beam_deg}
    problem = paper_problem(case.count, case.radius_m, case.layout, case.seed, settings=changes)
    if case.method == AS_PRINTED:
        return _as_printed(problem)
    done = run(case.method, problem)
    if np.isnan(done.objective_dbm):
        return Result(np.nan, np.nan, np.nan, done.cpu_s, outcome=_INVALID)
    iterations = done.plan.gp_iterations if done.plan else 0
    answer = done.answer
    return Result(done.objective_dbm, float(answer.height_m), float(answer.beamwidth_deg), done.cpu_s, iterations)


def _as_printed(problem: Problem) -> Result:
    started = time.process_time()
    outcome = run_as_printed(problem)
    cpu_s, rounds = time.process_time() - started, sum(one.subproblem == "P1-1" for one in outcome.trace)
    if outcome.power_dbm is None:
        return Result(np.nan, np.nan, np.nan, cpu_s, rounds, str(outcome.reason))
    at = outcome.trace[-1]
    judged_dbm = P1(problem).judge(Answer(at.east_m, at.north_m, at.height_m, at.beamwidth_deg, outcome.power_dbm))
    if np.isnan(judged_dbm):
        return Result(np.nan, np.nan, np.nan, cpu_s, rounds, _INVALID)
    return Result(judged_dbm, at.height_m, at.beamwidth_deg, cpu_s, rounds)
