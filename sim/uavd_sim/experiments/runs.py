"""One timed and judged run of any method, ours or a baseline."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from uavd.planner.problem import Problem
from uavd.planner.result import Plan
from uavd.planner.solve import solve
from uavd_sim.experiments import baselines
from uavd_sim.experiments.layouts import paper_problem, with_ledger
from uavd_sim.experiments.p1 import P1, Answer

PLANNERS = ("gp", "gp-only", "search")
BASELINES: dict[str, Callable[[Problem], Answer]] = {
    "trust-constr": baselines.trust_constr,
    "genetic": baselines.genetic,
    "slsqp": baselines.slsqp,
    "slsqp-tuned": baselines.slsqp_tuned,
    "differential-evolution": baselines.differential_evolution,
}
# The planner's limit is in wall time, which on a busy computer would cut it short.
_NO_HURRY_S = 600


@dataclass(frozen=True)
class Run:
    cpu_s: float
    objective_dbm: float
    """The cost as the judge finds it: NaN if the answer breaks a constraint."""
    answer: Answer
    plan: Plan | None


def run(method: str, problem: Problem, previous: Plan | None = None) -> Run:
    plan = None
    started = time.process_time()
    if method in PLANNERS:
        plan = solve(problem, method=method, time_limit_s=_NO_HURRY_S, previous=previous)
        at = plan.position
        answer = Answer(at.east_m, at.north_m, at.height_m, plan.beamwidth_deg, plan.power_dbm)
    else:
        answer = BASELINES[method](problem)
    cpu_s = time.process_time() - started
    return Run(cpu_s, P1(problem).judge(answer), answer, plan)


def median_run(method: str, problem: Problem, repeats: int, previous: Plan | None = None) -> Run:
    return sorted((run(method, problem, previous) for _ in range(repeats)), key=lambda one: one.cpu_s)[repeats // 2]


def warm_up() -> None:
    """Load the solvers, so that no run is charged for an import."""
    for method in PLANNERS:
        run(method, paper_problem(20, 50))
    run("gp", with_ledger(paper_problem(20, 50)))
