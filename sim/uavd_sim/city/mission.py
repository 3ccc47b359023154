"""A mission over a city: the daemon hears a receiver, and the baselines know the true links."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from uavd.arrays import Floats
from uavd.errors import InputError
from uavd_sim.city import references
from uavd_sim.city.air import FADING_DB, CityJudge
from uavd_sim.city.flight import CityRig
from uavd_sim.city.options import Streets
from uavd_sim.mission import results, scenario
from uavd_sim.mission.account import Account
from uavd_sim.mission.controllers import OBJECTIVES
from uavd_sim.mission.flight import Flight, TickHook
from uavd_sim.mission.hovering import Hovering
from uavd_sim.mission.sites import Ground, daemon_settings, with_defaults


@dataclass(frozen=True, eq=False)
class CityMission(scenario.Mission):
    judge: CityJudge
    streets: Streets


def prepare(recipe: scenario.Recipe, streets: Streets) -> CityMission:
    """The noise is the daemon's default here, since the streets alone make the place matter."""
    if recipe.shrink_to_m:
        raise InputError("a city's links hold only at its own size; leave out --shrink-to")
    values = {"NOISE_DBM": daemon_settings({}).noise_dbm, **recipe.settings}
    site = with_defaults(streets.city.site(streets.seed), daemon_settings(values))
    plain = scenario.prepare(replace(recipe, ground=Ground(site), settings=values))
    judge = CityJudge(site, plain.judge.radio, plain.judge.body_mounted, city=streets.city)
    return CityMission(**vars(replace(plain, judge=judge)), streets=streets)


class CityFlight(Flight):
    rig: CityRig

    def __init__(self, mission: CityMission, objective: str, hooks: Sequence[TickHook] = ()) -> None:
        super().__init__(mission, objective, [*hooks, self._count])
        streets = mission.streets
        self.rig = CityRig(
            streets.city,
            {**mission.setting_values, "OBJECTIVE": objective},
            site=self.rig.site,
            seed=streets.seed,
            interval_s=streets.interval_s,
            uplinks=streets.uplinks,
            predictor=streets.predictor,
        )
        self._totals = self._counted = (0, 0)

    def fly(self) -> Account:
        account = super().fly()
        if account.packets:
            account.packets.counted = self._counted
        return account

    def _count(self, _: Flight) -> None:
        """Only the packets sent on station count."""
        (arrived, sent), receiver = self._totals, self.rig.receiver
        self._totals = int(receiver.arrived.sum()), int(receiver.sent.sum())
        if self.on_station:
            self._counted = self._counted[0] + self._totals[0] - arrived, self._counted[1] + self._totals[1] - sent


class CityHovering(Hovering):
    """The place is chosen for the mean traffic. The powers follow the traffic, and aim for the reference delivery."""

    def __init__(self, mission: CityMission) -> None:
        super().__init__(mission)
        self._judge, self._settings = mission.judge, mission.settings
        rows, lengths_s = mission.traffic.spells(0, mission.station_s)
        self._mean_activation = lengths_s @ mission.traffic.patterns[rows] / lengths_s.sum()

    def best_place(self) -> Account:
        places_m = references.allowed_places(self._judge, self._settings.height_min_m, self._settings.height_max_m)
        return self._hover_at_best(np.vstack([places_m, self._over_centroid]))

    def centroid(self) -> Account:
        return self._hover_at_best(self._over_centroid)

    def station_powers(self, gains: Floats, patterns: Floats) -> Floats:
        return np.array([references.true_powers(self._judge, *case) for case in zip(gains, patterns, strict=True)])

    @cached_property
    def _over_centroid(self) -> Floats:
        site, heights_m = self._judge.site, np.linspace(self._settings.height_min_m, self._settings.height_max_m, 9)
        places_m = np.array([(site.east_m.mean(), site.north_m.mean(), height_m) for height_m in heights_m])
        return references.with_enough_sight(self._judge, places_m)

    def _hover_at_best(self, places_m: Floats) -> Account:
        return self._hover(references.best_place(self._judge, places_m, self._mean_activation))


def run(mission: CityMission, controllers: Iterable[str], hooks: Sequence[TickHook] = ()) -> dict[str, Account]:
    hovering = CityHovering(mission)
    baselines = {"best_place": hovering.best_place, "centroid": hovering.centroid, "fixed_power": hovering.fixed_power}
    return {
        name: CityFlight(mission, name, hooks).fly() if name in OBJECTIVES else baselines[name]()
        for name in controllers
    }


def report(mission: CityMission, accounts: Mapping[str, Account]) -> dict[str, Any]:
    whole, streets = results.report(mission, accounts), mission.streets
    for name, account in accounts.items():
        whole["controllers"][name] |= account.packets.summary() if account.packets else {}
    told = [what for what, given in (("the receiver", streets.uplinks), ("a predictor", streets.predictor)) if given]
    whole["assumptions"] += [
        f"The links are those of {streets.city.name}. Each device sends a packet every {streets.interval_s:g} s, with "
        f"{FADING_DB:g} dB of fading. uavd's inputs: {', '.join(['the device file', *told])}.",
        "Served means by the mean SINR. Delivery is each packet's true chance, averaged over the time on station.",
        f"The baselines know the true links. With power control they aim for {references.REFERENCE_DELIVERY:.0%} "
        "delivery, at a place that is chosen for the mean traffic.",
    ]
    return whole | {
        "city": streets.city.name,
        "packet_interval_s": streets.interval_s,
        "uplinks": streets.uplinks,
        "predictor": streets.predictor,
    }
