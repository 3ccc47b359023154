"""A sortie of one stop, which gives way to any proposal that the judge prefers to staying.

The paper's GP proposes a place for every fleet. The channel model judges it, until the belief knows better: in a street
once some link surely differs from the trend, and for a fleet of slow devices as soon as any link has been measured.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

from uavd.core.aloft import Aloft
from uavd.core.fleet.fleet import Fleet
from uavd.core.fleet.ledger_weights import battery_weights
from uavd.core.flight.navigator import REST_SPEED_M_S
from uavd.core.geo.frame import Position
from uavd.core.placement.judge import TO_ENTER, AveragedTraffic, Verdict, judge_by_model
from uavd.core.placement.lifetime import Lifetime
from uavd.core.placement.move_cost import Mover
from uavd.core.placement.plans import PlanAnswer, Plans, RequestPlan
from uavd.core.placement.prospects import demand_of
from uavd.core.placement.reach import Reach
from uavd.core.placement.relocation import Proposal
from uavd.core.placement.review import Review
from uavd.core.placement.survey import Survey
from uavd.core.radio.site import Site
from uavd.core.service.coverage import Coverage
from uavd.core.service.service import Service
from uavd.core.sortie import Serving, Sortie
from uavd.planner.problem import Problem
from uavd.planner.result import Plan

if TYPE_CHECKING:
    from uavd.settings import Settings

# The belief takes over once some link is surely this far from the fleet's trend, and hands back under the second.
_SHADOW_DB, _NO_SHADOW_DB = 5.0, 3.0
# Learning a place, or commanding a slow fleet, takes too long to chase bursts. So the last minutes' traffic counts.
_USUAL_TRAFFIC_S = 300.0

_POWERS = "The powers follow the measured links, and the expected delivery is an estimate."
_MODEL_PROOF = f"The plan's bound holds for the channel model, and says nothing of the street. {_POWERS}"
_MAP_PROOF = (
    "The place is chosen from the learned map, and nothing is proved about it: a better one may not have been found. "
    f"The plan's bound holds only for the channel model. {_POWERS}"
)


class Hover(Sortie):
    approach_s = 60.0

    def __init__(self, fleet: Fleet, service: Service, coverage: Coverage, plans: Plans, settings: "Settings") -> None:
        self._fleet, self._service, self._threshold_db = fleet, service, settings.move_threshold_db
        self._coverage, self.plans = coverage, plans
        self.lifetime = Lifetime(fleet.ledger, self._threshold_db) if settings.objective == "lifetime" else None
        self.survey = Survey(settings.survey_s, self._threshold_db)
        self.deciding, self.caps_off_station = True, self.lifetime is not None
        self._unreviewed = False
        """The planner failed while the belief was to choose the first place. The model judges until a review comes."""
        self._recent = AveragedTraffic(min(max(2 * settings.replan_period_s, 4), 20))
        self._usual = AveragedTraffic(_USUAL_TRAFFIC_S)
        service.proof = _MODEL_PROOF

    def discard(self) -> None:
        self.plans.discard()
        self.survey.forget_places()

    def replan(self) -> None:
        self.plans.schedule.hurry()

    def answer(self, answer: PlanAnswer, now: float) -> None:
        self.plans.answer(answer.plan)
        if (finding := answer.finding) is not None:
            self.survey.conclude(finding, self._service.belief.period_s, now)
            self.deciding = self._unreviewed = False
        elif answer.plan is None and self.by_belief and self.deciding:
            self._unreviewed = True

    def holding_for(self, site: Site) -> str:
        return "no move is worth making" if self.plans.latest else "there is no plan"

    def serve(self, aloft: Aloft, now: float) -> Serving:
        prices = self.lifetime.prices(aloft.site) if self.lifetime else None
        return self._coverage.step(aloft, self.plans.latest, prices, now)

    def fall_back(self, aloft: Aloft, now: float) -> Serving:
        return self._coverage.fall_back(aloft, now)

    def plan(self, aloft: Aloft, now: float) -> tuple[RequestPlan | None, Proposal | None]:
        flight, fix, envelope = aloft.flight, aloft.fix, aloft.flight.envelope
        if flight.returning:
            self.discard()
            return None, None
        problem = Problem(aloft.site, self._coverage.planning_radio, aloft.area)
        ahead, at_rest = aloft.route, fix is not None and fix.speed_m_s <= REST_SPEED_M_S
        self.plans.note_authority(may_steer=flight.authority.may_steer, at_rest=at_rest)
        self.deciding |= not flight.authority.may_steer
        if not len(problem.site):
            self.discard()
            flight.navigator.cancel()
            return None, None
        recent, usual = self._recent.update(problem.site, now), self._usual.update(problem.site, now)
        destination = ahead[-1] if ahead else aloft.position
        all_slow = problem.site.slow.all()
        lifetime = None if all_slow else self.lifetime
        if lifetime:
            tilt_deg = self._coverage.extra_tilt_in_motion_deg(aloft.vehicle)
            lifetime.mover = Mover(flight.gauge.performance or lifetime.mover.performance, tilt_deg)
            problem = lifetime.pose(problem, self._fleet.rows(problem.site), now)
        elif all_slow:
            problem = replace(problem, site=usual)

        plan = self.plans.flyable(problem.area)
        here = envelope.local(fix.point) if envelope and fix and flight.listened(now) else None
        review = None
        if plan and envelope and here and self._belief_leads(usual, plan):
            if ahead or not at_rest:
                self.survey.travel(now)
            else:
                review = self._review(usual, here, envelope.holds(here), now)
        to_go_m = destination.distance_m(aloft.position) if destination and aloft.position else 0.0
        # While the belief chooses for a slow fleet, a new plan is of use only to a review.
        idle = plan and self.by_belief and all_slow and not review and plan.ids == problem.site.ids
        wanted = self.plans.schedule.urgent or not idle
        request = self.plans.request(problem, destination, now, to_go_m, review) if wanted else None

        if not (plan and envelope and here):
            return request, None

        def by_model(start: Position, end: Position = plan.position) -> Verdict | None:
            may_stay = envelope.holds(start)
            if lifetime:
                return lifetime.judge(problem, recent, start, end, may_stay)
            return judge_by_model(problem, recent, start, end, self._threshold_db, may_stay=may_stay)

        # In a street, the model cannot tell what a place on the way is worth.
        in_street = self.by_belief and not self._service.belief.link_map.kernel.smooth
        reach = Reach(flight, envelope, problem.area, (lambda _, __: None) if in_street else by_model)
        if aloft.on_station and problem.site.class_a.any() and not (ahead or envelope.holds(here)):
            # Such a move waits for no device, whose settings were chosen for here. So it is as short as it can be.
            inside = problem.area.nearest_position(here) or plan.position
            return request, Proposal(inside, lambda _: Verdict(TO_ENTER), reach)
        if not self.by_belief or self._unreviewed:
            self.deciding = False
        elif goal := self.survey.goal:
            return request, Proposal(goal.position, lambda _: goal.verdict, reach)
        elif self.deciding or ahead or envelope.holds(here) or self.plans.busy:
            return request, None
        return request, Proposal(plan.position, by_model, reach)

    def _belief_leads(self, site: Site, plan: Plan) -> bool:
        """Where not all prompt devices can be served, the planner knows best whom to give up."""
        service, link_map = self._service, self._service.belief.link_map
        if not (service.in_force and service.belief.reported and site.ids == service.belief.ids):
            self.by_belief = False
        elif link_map.kernel.smooth:
            self.by_belief = bool(link_map.known().any())
        else:
            whole = plan.status != "degraded" and not (service.decision and service.decision.overloaded.any())
            self.by_belief = whole and link_map.shadow_db > (_NO_SHADOW_DB if self.by_belief else _SHADOW_DB)
        service.proof = _MAP_PROOF if self.by_belief else _MODEL_PROOF
        return self.by_belief

    def _review(self, site: Site, here: Position, may_stay: bool, now: float) -> Review | None:
        service, fleet, urgent = self._service, self._fleet, self.deciding or not may_stay
        terms = self.survey.rest(service.belief, here, now, urgent=urgent, held_back=bool(service.class_a.route))
        if terms is None or self.plans.busy:
            return None
        self.survey.asked(terms)
        # Under ``lifetime``, the greatest cost is that of the battery that would run out first, by the ledger.
        left_mwh = (
            battery_weights(fleet.ledger, site, fleet.rows(site)).left_mwh if self.lifetime else site.capacity_mwh
        )
        if demand := demand_of(service, site, left_mwh.min() / left_mwh, now):
            return Review(demand, terms, may_stay)
        self.deciding = False
        return None
