"""Flies a round: asks for its plan, has the devices called, and follows the sortie from stop to stop."""

import math
from dataclasses import replace
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from uavd.arrays import Floats, Ints, Mask
from uavd.core.aloft import Aloft
from uavd.core.belief.geometry import sight
from uavd.core.belief.link_map import LinkMap
from uavd.core.commands import Command, ReportDevice
from uavd.core.fleet.backlogs import LONGEST_PAUSE_S, WHY_MISSED, Outcome
from uavd.core.fleet.events import UplinkHeard
from uavd.core.fleet.fleet import Fleet
from uavd.core.flight.control import Flight
from uavd.core.flight.envelope import HOVER_SLACK_M, Envelope
from uavd.core.flight.navigator import REST_SPEED_M_S
from uavd.core.flight.performance import Performance
from uavd.core.flight.vehicle import Fix
from uavd.core.geo.frame import Position
from uavd.core.placement.judge import Verdict
from uavd.core.placement.plans import PlanAnswer
from uavd.core.placement.relocation import Proposal, Relocation
from uavd.core.radio.beam import widest_beamwidth_deg
from uavd.core.radio.site import Site
from uavd.core.rounds.calls import CallDevice, Caller, Prospect
from uavd.core.rounds.course import Course
from uavd.core.rounds.itinerary import Itinerary, RequestRound, RoundAnswer
from uavd.core.rounds.listener import STOCK_QUIET_S, Listener
from uavd.core.rounds.reach import needed_reach_dbm
from uavd.core.rounds.uploads import PROBE_PERIOD_S, Uploads, margin_db
from uavd.core.service.downlinks import DownlinkBudget
from uavd.core.service.service import Service
from uavd.core.sortie import Serving, Sortie
from uavd.planner.round.problem import (
    LEAST_STAY_S,
    MOST_DEVICES,
    Airborne,
    RoundProblem,
    stay_s,
)

if TYPE_CHECKING:
    from uavd.settings import Settings

ROUND_DONE, SWAP_PACK = "round done", "swap the pack"
"""Why the copter is flown home, as the pilot is told."""

_CYCLE_S = 1.0
_AT_STOP_M = 4 * HOVER_SLACK_M
# A device that should have been heard for three probes gets a nearer stop, as if its link were so much worse.
_PATIENCE_S, _UNHEARD_DB, _STRIKES = 3.2 * PROBE_PERIOD_S, 12.0, 2
_MOST_FAILED_CALLS, _MOST_PUT_OFF = 5, 2
# Beyond twice its planned time, no stop lasts longer than this.
_LONGEST_OVERSTAY_S = 150.0
# An upload that costs this much more than planned is worth another plan.
_DEAR, _DEAR_WHEN_PRESSED = 1.5, 2.2
# If no more than this share of the devices would need another flight, they upload on this one at any cost.
_NOT_WORTH_A_FLIGHT = 0.05
# The plan is made again this near to each stop, and while there, if silence makes one of its links so much worse.
_REVIEW_M, _RISE_DB = 80.0, 4.0
# When the pack is short and the links stray, a device is called in passing for this share of the margin that it may
# give up. That saves time for the unlucky ones.
_IN_PASSING, _STRAYING = 0.4, 0.4
_DRAIN_CHANGE = 0.08
_TETHERED_PER_S = 1e-5


class Collector(Sortie):
    """All arrays are in the order of the site."""

    def __init__(
        self, fleet: Fleet, service: Service, flight: Flight, relocation: Relocation, settings: "Settings"
    ) -> None:
        self._fleet, self._service, self._flight, self._relocation = fleet, service, flight, relocation
        self._table, self._backlogs, self._gateway = fleet.table, fleet.backlogs, settings.gateway()
        self.budget = DownlinkBudget(settings.downlink_duty_cycle)
        self.caller, self.itinerary = Caller(fleet.table, fleet.backlogs, self.budget), Itinerary()
        self.beam_deg = widest_beamwidth_deg(service.belief.radio)
        self.at_stop_since = math.inf
        self._bound_for: Position | None = None
        self._flying: bool | None = None
        self._listener, self._cycle_at = Listener(fleet, self.caller, self._gateway), -math.inf
        self._planned_db = np.zeros(0)
        """What silence had added to each link when the last plan was asked for."""
        self._reviewed: Position | None = None
        self._planned_for: tuple[Envelope | None, float] = None, 0.0
        self._deferred: set[str] = set()
        """The devices that this flight has given up. They stay owed."""
        self._postponed: set[str] = set()
        """The stock loggers among them, to which it comes back after its other stops."""
        self._refused: set[str] = set()
        self._missed: list[ReportDevice] = []
        flight.homing.least_stay_s = LEAST_STAY_S

    def hear(self, uplink: UplinkHeard, site: Site, now: float) -> UplinkHeard:
        return self._listener.hear(uplink, site, self._service.belief, now)

    def replan(self) -> None:
        self.itinerary.wanted = True

    def discard(self) -> None:
        self.itinerary.discard()

    def holding_for(self, site: Site) -> str:
        itinerary = self.itinerary
        if len(site) > MOST_DEVICES:
            return f"a round takes at most {MOST_DEVICES:,} devices; split the site"
        if not len(site):
            return "there are no devices"
        if not (itinerary.valid and itinerary.ahead):
            ending = itinerary.valid and not itinerary.busy
            return "the last uploads are ending" if ending else "the round is being planned"
        return f"collecting at stop {len(itinerary.passed) + 1} of {len(itinerary.passed) + len(itinerary.ahead)}"

    def answer(self, answer: PlanAnswer, now: float) -> None:
        round = answer.round if isinstance(answer, RoundAnswer) else None
        if (problem := self.itinerary.answer(round)) is None or round is None:
            return
        lost = [id for id, best_dbm in zip(problem.site.ids, round.best_dbm, strict=True) if best_dbm == np.inf]
        rows = self._table.rows_of(lost)
        rows = rows[rows >= 0]
        rows = rows[self._backlogs.owed(rows)]
        struck = self._table["strikes"][rows] > 0
        self._give_up(rows[struck], Outcome.SILENT)
        self._give_up(rows[~struck], Outcome.OUT_OF_REACH)

    def plan(self, aloft: Aloft, now: float) -> tuple[None, Proposal | None]:
        """The planner is asked in ``serve``, once the belief has learned from this tick's packets."""
        flight, envelope, site = self._flight, self._flight.envelope, aloft.site
        if not flight.listened(now) or envelope is not self._planned_for[0]:
            self.itinerary.discard()
        bound_for, self._bound_for = self._bound_for, None
        if not (self._under_way(site) and envelope and aloft.fix):
            return None, None
        if flight.returning and not self._backlogs.owed(self._fleet.rows(site)).any():
            flight.homing.go_home(ROUND_DONE)
        ahead = self.itinerary.ahead
        goal = bound_for if ahead and ahead[0].position == bound_for else None
        if goal and (self._relocation.problem or flight.navigator.refuses(envelope.geodetic(goal), now)):
            # A new plan may find another way to these devices. If that is refused too, this flight gives them up.
            ids, self._relocation.problem = set(ahead.pop(0).ids), None
            self.itinerary.wanted = True
            self._deferred, self._refused = self._deferred | (ids & self._refused), self._refused | ids
            return None, None
        return None, self._next_stop(site, envelope, aloft.fix)

    def serve(self, aloft: Aloft, now: float) -> Serving:
        self._follow_flight(aloft.site, flying=aloft.flying, landed=aloft.landed, now=now)
        commands, antenna = self._collect(aloft.site, aloft.fix, aloft.position, now), aloft.antenna
        ready = self.beam_deg == antenna.commanded_deg == antenna.confirmed_deg
        return Serving(self.beam_deg if aloft.flying else None, ready, commands)

    def _under_way(self, site: Site) -> bool:
        return bool(self._flying) and 0 < len(site) <= MOST_DEVICES and site.ids == self._service.belief.ids

    def _follow_flight(self, site: Site, *, flying: bool, landed: bool, now: float) -> None:
        """A daemon that starts in the air goes on with the round that it finds, unless that is long over."""
        if flying and not self._flying and len(site):
            if self._flying is False or now - self._backlogs.active_at > LONGEST_PAUSE_S:
                self._backlogs.take_off(self._fleet.rows(site), now)
            self._listener.take_off()
            self.itinerary.one_pack = False
            self._flying, self.itinerary.passed = True, []
            self._deferred, self._postponed, self._refused = set(), set(), set()
        elif landed:
            self._flying = False
            self.itinerary.discard()
        if flying:
            self._backlogs.active_at = now

    def _collect(self, site: Site, fix: Fix | None, position: Position | None, now: float) -> list[Command]:
        """Devices are called whoever flies the copter. Only the stops need uavd to be in charge."""
        flight, itinerary, envelope = self._flight, self.itinerary, self._flight.envelope
        if not (self._under_way(site) and envelope and fix and position and flight.gauge.performance):
            return []
        performance = flight.gauge.performance
        performance = replace(performance, hover_per_s=performance.hover_per_s or _TETHERED_PER_S)
        decided: list[Command] = []
        if now - self._cycle_at >= _CYCLE_S - 1e-6 or (
            flight.listened(now) and not envelope.fault and itinerary.due(now, urgent=False)
        ):
            elapsed_s, self._cycle_at = min(now - self._cycle_at, 2 * _CYCLE_S), now
            unanswered = self.caller.expire(self._fleet.rows(site), now)
            belief, low_m = self._service.belief, envelope.limits.height_min_m + _AT_STOP_M
            self._listener.heed_silence(site, belief, position, low_m, self.beam_deg, now)
            link_map, uploads = self._listener.knowledge(site, belief, now)
            self._watch_stop(link_map, uploads, unanswered, fix, position, elapsed_s, now)
            decided += self._call(link_map, uploads, performance, fix, position, now)
            if flight.listened(now) and not envelope.fault:
                decided += filter(None, [self._request(link_map, uploads, performance, position, now)])
        decided, self._missed = [*decided, *self._missed], []
        return decided

    def _own(self, site: Site) -> Mask:
        """The present stop's devices that are still owed."""
        own, index = np.zeros(len(site), dtype=bool), self._service.belief.index
        if self.itinerary.ahead:
            own[[index[id] for id in self.itinerary.ahead[0].ids if id in index and id not in self._deferred]] = True
        return own & self._backlogs.owed(self._fleet.rows(site))

    def _watch_stop(
        self,
        link_map: LinkMap,
        uploads: Uploads,
        unanswered: Ints,
        fix: Fix,
        position: Position,
        elapsed_s: float,
        now: float,
    ) -> None:
        """Every wait is bounded."""
        site, table, ahead = uploads.site, self._table, self.itinerary.ahead
        rows, caller = self._fleet.rows(site), self.caller
        there = bool(ahead) and position.distance_m(ahead[0].position) <= _AT_STOP_M
        self.at_stop_since = min(self.at_stop_since, now) if there else math.inf
        resting = there and fix.speed_m_s <= REST_SPEED_M_S and self._own(site).any()
        if not (caller.called(rows) & ~caller.holding(rows)).any() or not resting:
            self.beam_deg = ahead[0].beamwidth_deg if resting else widest_beamwidth_deg(link_map.radio)

        owed, stays_s = self._backlogs.owed(rows), stay_s(site)
        stock = stays_s > 0
        # The device's next probe may show that it has not used all of its last slot.
        spent = owed & (uploads.bytes == 0) & ~caller.called(rows)
        unsure = (table["unsure_s"][rows] > 0) & (table["strikes"][rows] == 0)
        self._give_up(rows[spent & ~unsure], Outcome.DUTY_CYCLE)
        self._give_up(rows[owed & (table["failed_calls"][rows] >= _MOST_FAILED_CALLS)], Outcome.FAILING)
        own = self._own(site)
        if len(listening := np.flatnonzero(own & site.slow & ~stock & ~caller.called(rows))):
            seen = sight(site, listening, *np.array(position.xyz)[:, None, None])
            needed_dbm = needed_reach_dbm(link_map, listening, seen, now, self.beam_deg)[0]
            audible = there | (needed_dbm - margin_db(link_map.radio) / 2 <= site.power_max_dbm[listening])
            table["quiet_s"][rows[listening]] = np.nan_to_num(table["quiet_s"][rows[listening]]) + elapsed_s * audible
        struck = own & there & (table["quiet_s"][rows] >= _PATIENCE_S)
        struck[unanswered] |= ~site.slow[unanswered] & own[unanswered]
        if struck.any():
            table["strikes"][rows[struck]] = np.nan_to_num(table["strikes"][rows[struck]]) + 1
            table["unheard_db"][rows[struck]] = np.nan_to_num(table["unheard_db"][rows[struck]]) + _UNHEARD_DB
            table["quiet_s"][rows[struck]] = _PATIENCE_S / 3
            self._give_up(rows[struck & (table["strikes"][rows] >= _STRIKES)], Outcome.SILENT)
            self.itinerary.wanted |= bool((struck & self._backlogs.owed(rows)).any())
        if not there:
            return
        stayed_s, heard_s = now - self.at_stop_since, now - table["answered_at"][rows]
        # A stock logger that loses a frame of its backlog goes on only at its next period.
        period_s, midway = 1.05 * stays_s + 5, stock & (table["sends_backlog"][rows] == 1)
        if (finished := own & stock & ~midway & (np.minimum(heard_s, stayed_s) >= STOCK_QUIET_S)).any():
            self._backlogs.settle(rows[finished], Outcome.HEARD)
        self._give_up(rows[own & stock & np.isnan(heard_s) & (stayed_s > period_s)], Outcome.SILENT)
        if stayed_s > 2 * ahead[0].dwell_s + _LONGEST_OVERSTAY_S:
            sending = own & (heard_s < STOCK_QUIET_S + midway * period_s)
            # A stock logger with so short a period never falls quiet.
            if (endless := sending & stock & (stays_s < STOCK_QUIET_S + 2 * _CYCLE_S)).any():
                self._backlogs.settle(rows[endless], Outcome.HEARD)
            # An upload is followed to its end. Nothing says when a stock logger's will end, so other stops go first.
            followed = sending & np.where(stock, len(ahead) == 1, table["slot_bytes"][rows] > 0)
            left = own & ~followed & ~endless
            self._deferred |= set(compress(site.ids, left))
            self._postponed |= set(compress(site.ids, left & stock & sending))

    def _call(
        self, link_map: LinkMap, uploads: Uploads, performance: Performance, fix: Fix, position: Position, now: float
    ) -> list[CallDevice]:
        site, itinerary, envelope, table = uploads.site, self.itinerary, self._flight.envelope, self._table
        assert envelope is not None
        rows, own = self._fleet.rows(site), self._own(site)
        route = [envelope.local(point) for point in self._flight.navigator.ahead]
        stops = [halt.position for halt in itinerary.ahead]
        if not route and not stops and fix.speed_m_s > REST_SPEED_M_S:
            # Someone else flies, and is taken to keep the course for a while.
            route = [Position(*(np.array(position.xyz) + 30 * np.multiply(fix.velocity_m_s, (1, 1, 0))).tolist())]
        staying = Course.through(performance, [position, *route, *stops[:1]], moving=fix.speed_m_s > REST_SPEED_M_S)
        leave_s = float(np.nanmax(table["slot_until"][rows] - now, where=self.caller.holding(rows), initial=0.0))
        onward = staying.then(leave_s, Course.through(performance, stops, moving=False)) if stops else staying

        planned_j = np.array([itinerary.energy_j.get(id, np.nan) for id in site.ids])
        most_j = (_DEAR_WHEN_PRESSED if itinerary.pressed else _DEAR) * np.fmax(
            planned_j, itinerary.worst_j / site.burden
        )
        if not itinerary.valid and not self._flight.returning:
            # Without a plan nothing says what a better place would cost, so only a cheap upload is good enough.
            most_j = _DEAR * uploads.cost_j(site.power_min_dbm)
        most_j[own & (itinerary.pressed | (table["put_off"][rows] >= _MOST_PUT_OFF))] = np.inf
        if itinerary.one_pack or self._backlogs.owed(rows).sum() <= _NOT_WORTH_A_FLIGHT * len(site) + 1:
            # No later pack can be counted on, so a device for which no stop is left is called at any cost.
            provided = [] if self._flight.returning else [id for halt in itinerary.ahead for id in halt.ids]
            most_j[~np.isin(site.ids, provided)] = np.inf
        wanted = self._backlogs.owed(rows) & (stay_s(site) == 0) & (uploads.bytes > 0)
        if not site.slow.all():
            # No probe measures a prompt device's link, so it is called only at its stop, once the beam is set.
            wanted &= site.slow | (own & (now - self.at_stop_since >= _CYCLE_S))
        enough_j = itinerary.usual_j * itinerary.valid / site.burden
        if itinerary.pressed and itinerary.straying > _STRAYING:
            enough_j = np.maximum(
                enough_j, uploads.cost_j(uploads.strongest.power_dbm + _IN_PASSING * uploads.spare_db)
            )
        prospect = Prospect(staying, onward, own, enough_j, np.maximum(most_j, enough_j), self.beam_deg)
        calls, dear = self.caller.step(link_map, uploads, rows, wanted, prospect, now)
        if len(dear) and not itinerary.busy:
            table["put_off"][rows[dear]] = np.nan_to_num(table["put_off"][rows[dear]]) + 1
            itinerary.wanted = True
        if own.any() and self.caller.downlink_left_s(now) < uploads.downlink_s(np.zeros_like(rows))[own].min():
            itinerary.wanted |= not self.caller.called(rows).any()
        return calls

    def _request(
        self, link_map: LinkMap, uploads: Uploads, performance: Performance, position: Position, now: float
    ) -> RequestRound | None:
        flight, itinerary, site = self._flight, self.itinerary, uploads.site
        rows, envelope, left = self._fleet.rows(site), flight.envelope, flight.gauge.left
        assert envelope is not None
        left = 1.0 if left is None else left
        late = len(itinerary.ahead) > 1 and left < itinerary.ahead[0].left
        drains_faster = performance.hover_per_s > self._planned_for[1] * (1 + _DRAIN_CHANGE)
        unheard_db = self._listener.unheard_db(site)
        if not itinerary.busy:
            itinerary.wanted |= self._reviews(site, position, unheard_db) or late or drains_faster or self._strays(site)
        if not itinerary.due(now, urgent=not self.caller.holding(rows).any() and not flight.navigator.ahead):
            return None
        left_out = self._deferred | itinerary.set_aside()
        owed = self._backlogs.owed(rows) & np.array([id not in left_out for id in site.ids])
        route = [position, *(envelope.local(point) for point in flight.navigator.ahead)]
        stops = tuple(halt.position for halt in itinerary.ahead)
        start = stops[0] if stops and stops[0].distance_m(route[-1]) <= _AT_STOP_M else route[-1]
        airborne = Airborne(start, left - performance.route(route).share, self.budget.used_s(now), stops)
        self._planned_for = envelope, performance.hover_per_s
        self._planned_db = unheard_db
        # An upload that is under way must not make its own device look out of airtime.
        used_s = self._listener.used_s(rows, sure=True)
        problem = RoundProblem(
            link_map.subset(owed), uploads.backlog_bytes[owed], self._gateway, envelope, performance,
            1 if itinerary.one_pack else None, airborne, used_s[owed], now,
        )  # fmt: skip
        return itinerary.ask(problem, now)

    def _reviews(self, site: Site, position: Position, unheard_db: Floats) -> bool:
        """A leg is flown to its end, so news matters only as the copter nears a stop."""
        ahead = self.itinerary.ahead
        if not ahead or ahead[0].position.distance_m(position) >= _REVIEW_M:
            return False
        before, self._reviewed = self._reviewed, ahead[0].position
        if before != self._reviewed or len(self._planned_db) != len(site):
            return True
        return bool(((unheard_db - self._planned_db)[self._own(site)] > _RISE_DB).any())

    def _next_stop(self, site: Site, envelope: Envelope, fix: Fix) -> Proposal | None:
        itinerary, navigator, rows = self.itinerary, self._flight.navigator, self._fleet.rows(site)
        if not itinerary.valid:
            return None
        held = bool(self.caller.holding(rows).any())
        while itinerary.ahead and not held and not (self._own(site) & ~self.caller.called(rows)).any():
            # A leg is flown to its end, since the next can begin only from rest, unless nothing is left to fly for.
            if navigator.ahead and self._backlogs.owed(rows).any():
                break
            itinerary.passed.append(itinerary.ahead.pop(0))
            self.at_stop_since = math.inf
        if not itinerary.ahead:
            if self._postponed:
                self._deferred, self._postponed, itinerary.wanted = self._deferred - self._postponed, set(), True
            if not (self.caller.called(rows).any() or itinerary.busy or itinerary.wanted or self._strays(site)):
                navigator.forgive()  # A stop that was refused says nothing of the way home.
                self._flight.homing.go_home(SWAP_PACK if self._backlogs.owed(rows).any() else ROUND_DONE)
            return None
        goal, number = itinerary.ahead[0].position, len(itinerary.passed) + 1
        away = envelope.local(fix.point).distance_m(goal) > _AT_STOP_M
        if not away or held or itinerary.busy or itinerary.wanted:
            return None
        verdict = Verdict(f"to stop {number} of {number + len(itinerary.ahead) - 1}")
        self._bound_for = goal
        return Proposal(goal, lambda _: verdict)

    def _strays(self, site: Site) -> bool:
        """Whether some device is owed that neither this flight's stops nor a later flight provide for."""
        itinerary, rows = self.itinerary, self._fleet.rows(site)
        provided = self._deferred | itinerary.later | {id for halt in itinerary.ahead for id in halt.ids}
        waiting = np.flatnonzero(self._backlogs.owed(rows) & ~self.caller.called(rows))
        return any(site.ids[device] not in provided for device in waiting.tolist())

    def _give_up(self, rows: Ints, outcome: Outcome) -> None:
        if len(rows):
            self._backlogs.settle(rows, outcome)
            self._missed += [ReportDevice(self._table.ids[row], WHY_MISSED[outcome]) for row in rows.tolist()]
