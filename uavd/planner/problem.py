"""What the planner is asked, and how good one position is."""

from dataclasses import dataclass

import numpy as np

from uavd.geo.area import FlightArea
from uavd.geo.frame import Position
from uavd.radio.beam_choice import BeamChoice, best_service
from uavd.radio.channel import los_probability
from uavd.radio.parameters import Radio
from uavd.radio.power import cost_db
from uavd.radio.site import Site


@dataclass(frozen=True)
class Problem:
    site: Site
    radio: Radio
    area: FlightArea


@dataclass(frozen=True)
class Assessment:
    served: int
    margin_db: float
    los_shortfall: float
    """How far the worst served device's chance of a line of sight is below the guard; 0 when the guard holds."""
    cost_db: float


def assess(problem: Problem, position: Position) -> Assessment:
    """What the best beam and powers achieve at this position, be it inside the flight area or not."""
    return summarise(problem, position, best_service(problem.site, problem.radio, position))


def summarise(problem: Problem, position: Position, service: BeamChoice) -> Assessment:
    allocation, radio = service.allocation, problem.radio
    shortfall = 0.0
    if allocation.served.any():
        worst = float(los_probability(np.max(service.range_m[allocation.served]), position.height_m, radio))
        shortfall = max(radio.min_los_probability - worst, 0.0)
    cost = cost_db(problem.site, allocation.power_dbm, allocation.served)
    return Assessment(int(allocation.served.sum()), allocation.margin_db, shortfall, cost)
