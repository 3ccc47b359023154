"""The solvers on the same geometric programs, which decides the order to try them in."""

import time
from itertools import product

import numpy as np

from uavd.planner.domain import Domain
from uavd.planner.gp.compiled import SOLVERS
from uavd.planner.gp.local_model import LocalModel
from uavd.planner.gp.programs import program
from uavd.planner.landscape import Landscape
from uavd_sim.experiments.figures import Figures, Progress, Timing
from uavd_sim.experiments.layouts import paper_problem
from uavd_sim.experiments.speed import field_problem

_POINTS = 20
# P1-1, P1-2 and the joint step.
_TRUSTS = 0.4 * np.array([[0, 0, 1], [1, 1, 0], [1, 1, 1]])


def solvers(sites: int, progress: Progress) -> Figures:
    progress("solvers")
    models = []
    for seed in range(sites):
        for problem in (paper_problem(25, 20, seed=seed), paper_problem(50, 50, seed=seed), field_problem(1000, seed)):
            landscape = Landscape(problem, Domain(problem), problem.radio.sinr_margin_db).without_steps()
            low, high = landscape.domain.box
            points = np.random.default_rng(seed).uniform(low, high, (_POINTS, 3))
            models += [LocalModel(landscape, point) for point in points[np.isfinite(landscape.costs(points))]]
    programs = {solver: program(1, solver) for solver in SOLVERS}
    cpu_s, solved = dict.fromkeys(SOLVERS, 0.0), dict.fromkeys(SOLVERS, 0)
    for model, trust, solver in product(models, _TRUSTS, SOLVERS):
        values, started = model.values(trust), time.process_time()
        solved[solver] += programs[solver].solve(values) is not None
        cpu_s[solver] += time.process_time() - started
    count = len(models) * len(_TRUSTS)
    return [Timing(f"{s}, one GP", 1000 * cpu_s[s] / count, solved[s], 0, count, None, None) for s in SOLVERS], []
