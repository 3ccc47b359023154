"""From the belief to the settings: once a second it learns, predicts, applies the rule and hands it to the commanders.

It sets the measured links and the slow devices. The beam and the other devices follow the copter from tick to tick in
``coverage``, so a fleet of prompt devices without a receiver needs nothing here.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from uavd.arrays import Floats, Mask
from uavd.core.belief import traffic
from uavd.core.belief.belief import DEVICES_PER_TICK, Belief
from uavd.core.belief.intake import Pose
from uavd.core.fleet.events import UplinkHeard
from uavd.core.fleet.fleet import Fleet
from uavd.core.flight.vehicle import Fix
from uavd.core.geo.frame import Position
from uavd.core.radio.beam import gain_db, usable_beamwidth_deg
from uavd.core.radio.menu import Setting
from uavd.core.radio.parameters import Radio
from uavd.core.radio.paths import Paths
from uavd.core.radio.site import Site
from uavd.core.service.commanders import ClassACommander, PromptCommander
from uavd.core.service.delivery import Decision, Delivery, Links, beam_reserve_db
from uavd.core.service.downlinks import DownlinkBudget
from uavd.core.service.rule import HEADROOM_MOVING
from uavd.core.service.summary import LearnedMaps, LinkSummary, summarise
from uavd.core.service.trajectory import MOVING_M_S, Path

_CYCLE_S, _MAP_COPY_S, _BACKGROUND_S = 1.0, 5.0, 5.0
# A longer gap between two cycles was a stall, in which nobody listened.
_STALL_S, _SLOW_STALL_S = 5.0, 300.0
_LEAST_SPEED_M_S, _LOOK_AHEAD_S = 3.0, 2.0
# A class A device's setting falls only once the copter has hovered for this long, since it may only be pausing.
_SETTLED_S = 30.0
# A copter that is too low, or has no position, may go anywhere while no setting follows it.
_UNFOLLOWED_S = 60.0
_POINTS_PER_LEG, _MOST_POINTS = 4, 12
_RISK_SIGMAS = 1.75
_SILENT = "is silent, even at a raised power: check its battery, its position and its id in the receiver"
_REFUSES = (
    "has not confirmed its command in six uplinks: check that ADR is on, and that it can take that power and rate"
)


@dataclass(frozen=True)
class Station:
    """The UAV, while it is in the air and high enough to serve."""

    pose: Pose
    fix: Fix
    route: Sequence[Position] = ()
    tilt_limit_deg: float = 0.0
    """How far the antenna may tilt in a move."""

    def ahead(self) -> Position | None:
        """Where the copter will be in two seconds; ``None`` if it is at rest."""
        here, speed_m_s = self.pose.position, self.fix.speed_m_s
        if self.route:
            return Position(*Path([here, self.route[0]]).at([max(speed_m_s, _LEAST_SPEED_M_S) * _LOOK_AHEAD_S])[0])
        return (
            Position(*here.xyz + np.multiply(self.fix.velocity_m_s, _LOOK_AHEAD_S)) if speed_m_s > MOVING_M_S else None
        )


@dataclass
class News:
    held: Mask
    """The devices that are set for their delivery, and that ``coverage`` must leave alone."""
    refused: list[tuple[UplinkHeard, ValueError]] = field(default_factory=list)
    problems: list[tuple[str, str]] = field(default_factory=list)
    """Each device's id, and what completes the sentence "The device ..."."""


class Service:
    """On a round it only learns: each call carries its own setting, and a device that waits is not silent."""

    def __init__(self, fleet: Fleet, radio: Radio, downlink_duty_cycle: float, *, learns_only: bool = False) -> None:
        self._learns_only = learns_only
        self._fleet, self._radio, self._downlinks = fleet, radio, DownlinkBudget(downlink_duty_cycle)
        self.waiting: list[UplinkHeard] = []
        """The reports for the next step."""
        self.proof = ""
        """What the status says is proved about the place."""
        self._begin()

    def _begin(self) -> None:
        self.belief, self._delivery = Belief(self._radio, in_passing=self._learns_only), Delivery()
        self.prompt = PromptCommander(self._fleet, self.belief)
        self.class_a = ClassACommander(self._fleet, self.belief, self._downlinks)
        self.decision: Decision | None = None
        """``None`` off station."""
        self.in_force = False
        """Whether the rule has a say in any device's setting."""
        self._news, self._on_station = News(self.belief.site.slow), False
        self._cycle: Iterator[None] | None = None
        self._cycle_at, self._resting_since = -math.inf, math.inf
        self._judged_at, self._unfollowed_since = -math.inf, math.inf
        self._began_for: object = None
        self._wanted_along: Position | None = None
        self._decided_along: Position | None = None
        """The end of the route that the settings must serve, and of the one that they do."""
        self._powers_version = -1
        self._maps: LearnedMaps | None = None
        self._summary: tuple[float, LinkSummary] | None = None
        self._believed: tuple[object, Site] | None = None

    @property
    def ready(self) -> bool:
        """Whether the slow devices' settings have been chosen for the route that the copter is about to fly."""
        return not (self.in_force and self._wanted_along != self._decided_along and self.belief.site.slow.any())

    def step(self, site: Site, station: Station | None, on_station: bool | None, delivered: bool, now: float) -> News:
        """After an exception the belief is forgotten, since it may be the cause.

        The model's powers then apply again, and each slow device goes back to its own setting.
        """
        uplinks, self.waiting, self._news, self._summary = self.waiting, [], News(site.slow), None
        try:
            if len(site) and (uplinks or self._learns_only or self.belief.reported or site.slow.any()):
                self._enrol(site, now)
                self._follow_station(station, on_station, now)
                for uplink in uplinks:
                    self._hear(uplink, delivered, now)
                self._advance(station, now)
                self._news.held = site.slow | ~np.isnan(self.belief.records.power_dbm)
            elif self.in_force:
                self._stand_down()
        except Exception:
            self._release_slow(site, now)
            self._stand_down()
            self._begin()
            raise
        return self._news

    def clears(self, route: Sequence[Position], now: float) -> bool:
        """Whether the copter may fly this route now. Off station it may, since no command can be counted on."""
        site, class_a = self.belief.site, self.class_a
        if self._learns_only or not (self.in_force and self._on_station and site.class_a.any()):
            return True
        if class_a.refuses(now):
            return False
        class_a.ask_for(route, now)
        if self.decision is None or not self._decided_along or self._decided_along.distance_m(route[-1]) > 1:
            return False
        return class_a.clears(self._fleet.menu(site), self._fleet.rows(site), self.decision, now)

    def as_believed(self, site: Site) -> Site:
        """With the traffic of the rates in force, and each measured link's loss beyond the model where the UAV is."""
        fleet, belief = self._fleet, self.belief
        if not self.in_force or site.ids != belief.ids:
            return site
        key = site, self.decision
        if self._believed is None or self._believed[0] != key:
            measured = belief.link_map.known() & (self.decision is not None)
            extra_db = np.nan_to_num(site.extra_loss_db) + np.nan_to_num(belief.records.offset_db) * measured
            activation = fleet.menu(site).activation(fleet.sending(site).rate)
            self._believed = key, replace(site, activation=activation, extra_loss_db=extra_db)
        return self._believed[1]

    def reach_dbm(self) -> Floats:
        """That of the weakest setting which each device may hold, without the boost of a search."""
        site, fleet = self.belief.site, self._fleet
        prompt = self.prompt.present(fleet.menu(site)).reach_dbm + self.belief.records.disobeys_db
        return np.where(site.class_a, fleet.class_a.least_reach_dbm(fleet.rows(site), site.power_max_dbm), prompt)

    def summary(self, now: float) -> LinkSummary | None:
        """``None`` while the rule has no say."""
        belief, maps = self.belief, self._maps
        if not self.in_force:
            return None
        if self._summary is None or self._summary[0] != now:
            if maps is None or maps.link_map.site.ids != belief.ids or now - maps.copied_at >= _MAP_COPY_S:
                self._maps = maps = LearnedMaps(belief.link_map.copy(), now)
            self._summary = now, summarise(belief, self.decision, self.reach_dbm(), self.proof, maps)
        return self._summary[1]

    def measured(self, now: float) -> LinkSummary | None:
        """The summary, while a receiver reports packets."""
        return self.summary(now) if self.belief.reported else None

    def _enrol(self, site: Site, now: float) -> None:
        fleet, belief, before = self._fleet, self.belief, self.belief.site
        rows, others = fleet.rows(site), not self.in_force
        if site.east_m is before.east_m:
            belief.link_map.site = site
        else:
            others |= belief.enrol(site, fleet.table.leading(4)[rows])
        others = others or not (np.array_equal(site.lora, before.lora) and np.array_equal(site.class_a, before.class_a))
        if others:
            self._cycle = self.decision = self._began_for = None
            fleet.predictions.learn(rows, belief.records.activation)
        if others or self._powers_version != fleet.powers.version:
            self._powers_version = fleet.powers.version
            self.prompt.follow(rows)
            fleet.class_a.follow(rows[site.class_a], now)
        self.in_force = True

    def _follow_station(self, station: Station | None, on_station: bool | None, now: float) -> None:
        self.belief.intake.track(station.pose if station else None, now)
        resting = station is not None and station.ahead() is None
        self._resting_since = min(self._resting_since, now) if resting else math.inf
        self._on_station = bool(on_station)
        self.class_a.expire(now)
        self._unfollowed_since = math.inf if station else min(self._unfollowed_since, now)
        if on_station is False or now - self._unfollowed_since > _UNFOLLOWED_S:
            self._release_slow(self.belief.site, now)  # No setting may stand that was chosen for a UAV overhead.

    def _release_slow(self, site: Site, now: float) -> None:
        self._fleet.powers.release(self._fleet.rows(site)[site.slow])
        self.class_a.stand_down(now)

    def _hear(self, uplink: UplinkHeard, delivered: bool, now: float) -> None:
        fleet, belief, site = self._fleet, self.belief, self.belief.site
        id = fleet.registry.spellings.resolve(uplink.id)
        if (device := belief.index.get(id)) is None:
            return  # It is left out of the site, which is reported elsewhere.
        row, class_a = fleet.table.rows[id], site.class_a[device]
        if class_a:
            sent = fleet.class_a.sent_with(row, uplink, site.power_max_dbm[device])
        else:
            sent = self.prompt.sent_with(device, row, uplink)
        try:
            if not belief.observe(uplink, device, sent, now):
                return
        except ValueError as error:
            self._news.refused.append((uplink, error))
            return
        if not class_a:
            self.prompt.hear(device, sent)
        elif self.class_a.hear(fleet.menu(site), row, uplink, sent, self._on_station and delivered, now):
            self._news.problems.append((id, _REFUSES))

    def _advance(self, station: Station | None, now: float) -> None:
        route = () if self._learns_only else (station.route if station else ()) or self.class_a.route[1:]
        self._wanted_along = route[-1] if route and station else None
        situation = station and (station.pose.beamwidth_deg, station.ahead() is None, self._wanted_along)
        if self._cycle is None and (now - self._cycle_at >= _CYCLE_S - 1e-6 or situation != self._began_for):
            self._cycle, self._began_for = self._run_cycle(station, route, now), situation
        site = self.belief.site
        for _ in self._cycle or ():
            if len(site) * (1 + _POINTS_PER_LEG * bool(route) * site.slow.any()) > DEVICES_PER_TICK:
                return
        self._cycle = None

    def _run_cycle(self, station: Station | None, route: Sequence[Position], now: float) -> Iterator[None]:
        """It yields where a large fleet's work may wait for the next tick."""
        fleet, belief = self._fleet, self.belief
        stall_s = _SLOW_STALL_S if belief.site.slow.all() else _STALL_S
        elapsed_s = min(now - self._cycle_at, stall_s) if self._cycle_at > -math.inf else 0.0
        self._cycle_at = now
        if station and self.decision is None:
            self.decision = yield from self._decide(station, route, now)  # Learning needs to know the interference.
        yield from belief.learn(self.decision.background if self.decision else None, now)
        if traffic.predict(belief.records):
            fleet.predictions.learn(fleet.rows(belief.site), belief.records.activation)
        if station is None:
            self.decision, self._decided_along, belief.records.power_dbm[:] = None, None, np.nan
            return
        if self._learns_only:
            if now - self._judged_at >= _BACKGROUND_S:
                self._judged_at, self.decision = now, (yield from self._decide(station, (), now))
            return
        self._news.problems += [(id, _SILENT) for id in belief.listen(station.pose, elapsed_s)]
        self.decision = decision = yield from self._decide(station, route, now)
        self._decided_along = route[-1] if route else None
        menu, rows = fleet.menu(belief.site), fleet.rows(belief.site)
        self.prompt.command(menu, rows, decision, self._on_station, now)
        if self._on_station and menu.site.class_a.any():
            may_save = now - self._resting_since >= _SETTLED_S and not route
            self.class_a.command(menu, rows, decision, may_save, now)

    def _decide(self, station: Station, route: Sequence[Position], now: float) -> Generator[None, None, Decision]:
        fleet, belief = self._fleet, self.belief
        links = yield from self._links(station, route, now)
        site = belief.site
        menu, rows = fleet.menu(site), fleet.rows(site)
        present = self.prompt.present(menu)
        sending = Setting(present.power_dbm + belief.records.disobeys_db, present.rate)
        if site.class_a.any():
            present = present.replaced(site.class_a, self.class_a.present(menu, rows))
            sending = sending.replaced(site.class_a, fleet.sending(site))
        # Raising an unmeasured link on a guess would drown as many devices as it helped, unless packets only collide.
        free = np.where(site.slow, self._on_station, belief.link_map.known() & belief.reported)
        return self._delivery.decide(menu, links, present, free, sending)

    def _links(self, station: Station, route: Sequence[Position], now: float) -> Generator[None, None, Links]:
        """A prompt device's setting must hold for the next seconds, and a slow one's for the route and its beams."""
        site, radio, pose, ahead = self.belief.site, self._radio, station.pose, station.ahead()
        places_m = np.array([place.xyz for place in (pose.position, ahead) if place])
        soon, slow_deg = len(places_m), pose.beamwidth_deg
        if site.slow.any():
            places_m = np.vstack([places_m, _points_along([pose.position, *route])[1:]])
            needed_deg = float(Paths(site, radio, places_m).covering_beamwidth_deg().max()) * HEADROOM_MOVING
            slow_deg = max(slow_deg, float(usable_beamwidth_deg(needed_deg + 2 * station.tilt_limit_deg, radio)))
        loss_db, variance = yield from self.belief.predict(places_m, now)
        fading_db = self.belief.fading_db()
        risk_db = loss_db + _RISK_SIGMAS * np.sqrt(fading_db**2 + variance)
        risk_db[soon:, ~site.slow] = -np.inf
        worst = risk_db.argmax(axis=0), np.arange(len(site))
        off_nadir_deg = Paths(site, radio, pose.position.xyz).off_nadir_deg()
        return Links(
            loss_db[0] - gain_db(pose.beamwidth_deg, radio),
            variance[0],
            loss_db[worst] - gain_db(np.where(site.slow, slow_deg, pose.beamwidth_deg), radio),
            variance[worst],
            fading_db,
            in_beam=off_nadir_deg - (pose.tilt_deg + radio.pointing_error_deg) * ~site.slow <= pose.beamwidth_deg / 2,
            noise_dbm=self.belief.noise.dbm,
            moving=ahead is not None,
            reserve_db=beam_reserve_db(site, slow_deg, radio),
        )

    def _stand_down(self) -> None:
        self._fleet.predictions.learn(np.arange(len(self._fleet.table)), math.nan)
        self.in_force, self.decision, self._cycle, self.belief.records.power_dbm[:] = False, None, None, np.nan


def _points_along(corners: Sequence[Position]) -> Floats:
    legs = len(corners) - 1
    steps = np.linspace(0, legs, min(_POINTS_PER_LEG * legs, _MOST_POINTS) + 1)
    axes = np.array([corner.xyz for corner in corners], dtype=float).T
    return np.column_stack([np.interp(steps, np.arange(len(corners)), axis) for axis in axes])
