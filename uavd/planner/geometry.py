"""Gives a problem the search area and the landscape for its kind of ground."""

from dataclasses import replace

from uavd.arrays import Mask
from uavd.planner.domain import Domain
from uavd.planner.landscape import Landscape
from uavd.planner.problem import Problem
from uavd.planner.terrain.domain import TerrainDomain
from uavd.planner.terrain.landscape import TerrainLandscape


def domain_of(problem: Problem, *, best_centre: bool = False) -> Domain:
    """On flat ground the centre is always the best one."""
    return Domain(problem) if problem.flat else TerrainDomain(problem, best_centre=best_centre)


def landscape_of(
    problem: Problem, domain: Domain, margin_db: float, wanted: Mask | None = None, reach: float | None = None
) -> Landscape:
    if not isinstance(domain, TerrainDomain):
        return Landscape(problem, domain, margin_db, wanted, reach)
    problem = replace(problem, site=replace(problem.site, up_m=domain.up_m))
    return TerrainLandscape(problem, domain, margin_db, wanted, reach)
