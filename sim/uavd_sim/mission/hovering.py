"""The baselines that hover in one place. Each gets every benefit of the doubt.

They know all the traffic, never drift or tilt, and change their powers without delay. In a sortie they fly our copter
up and down, under the same cap on power off station as uavd. Over terrain their heights count from the ground under
them, with none of the margins that uavd keeps for the map's error, and no hill is ever in their way.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from uavd.arrays import Floats, Ints
from uavd_sim.city import references
from uavd_sim.city.air import CityJudge
from uavd_sim.copter.autopilot import EKF_S, Mode, Target
from uavd_sim.copter.protocol import Copter
from uavd_sim.mission.account import Account
from uavd_sim.mission.hindsight import Hindsight
from uavd_sim.mission.least_powers import covering_gains, sparing_powers
from uavd_sim.mission.scenario import Mission

_SAMPLE_S = 0.4
_ARRIVED_M, _HOME_M = 0.5, 2.0
# Each place that is tried for a whole sortie must be flown to, so there are far fewer than in the search on station.
_PLACES_TOWARDS_CENTROID, SORTIE_TRIALS, _FIRST_SPREAD_M, _LAST_SPREAD_M = 5, 48, 16.0, 2.0


class Hovering:
    def __init__(self, mission: Mission) -> None:
        self._mission, self._hindsight = mission, Hindsight(mission)

    def best_place(self) -> Account:
        """The centroid is among the candidates, so this baseline is never the weaker of the two."""
        places_m = self._hindsight.anywhere()
        if self._mission.whole_sorties:
            return self._best_for_sorties(places_m[0])
        return min([self.centroid(), *map(self.hover, places_m)], key=_badness)

    def centroid(self) -> Account:
        return self._centroid

    def fixed_power(self) -> Account:
        """Over the centroid, with the height and the lowest common power that serve the most with the margin."""
        mission, judge, site = self._mission, self._mission.judge, self._mission.site
        rows, lengths_s = mission.traffic.spells(0, mission.station_s)
        rows, order = np.unique(rows, return_inverse=True)
        patterns, shares = mission.traffic.patterns[rows], np.bincount(order, lengths_s) / lengths_s.sum()
        step_db = max(judge.radio.power_step_db, 0.5)
        levels_dbm = np.arange(site.power_min_dbm.min(), site.power_max_dbm.max() + 1e-9, step_db)
        choices = []
        for height_m in np.linspace(mission.settings.height_min_m, mission.settings.height_max_m, 9):
            place_m = np.array([site.east_m.mean(), site.north_m.mean(), height_m])
            gains = covering_gains(judge, judge.over_ground(place_m[None]))
            for level_dbm in levels_dbm:
                sinr_db = judge.sinrs_db(gains, np.clip(level_dbm, site.power_min_dbm, site.power_max_dbm), patterns)
                served = [
                    round(float(shares @ judge.meets_target(sinr_db, margin_db).mean(axis=1)), 9)
                    for margin_db in (0, judge.radio.sinr_margin_db)
                ]
                choices.append((-served[0], -served[1], float(level_dbm), tuple(place_m)))
        *_, chosen_dbm, chosen_m = min(choices)
        return self.hover(np.array(chosen_m), chosen_dbm)

    def station_powers(self, gains: Floats, patterns: Floats) -> Floats:
        """The powers under power control, with a row for each pattern of traffic."""
        return sparing_powers(self._mission.judge, gains, patterns, self._mission.site.power_max_dbm)

    @cached_property
    def _centroid(self) -> Account:
        # The way up and down is not in the ranking, so a sortie tries several heights in full.
        places_m = self._hindsight.over_centroid()
        return min(map(self.hover, places_m[: 8 if self._mission.whole_sorties else 1]), key=_badness)

    def _best_for_sorties(self, best_on_station_m: Floats) -> Account:
        """The best place on station may be dear to reach, so the search goes on with the way up and down counted."""
        settings, rng = self._mission.settings, np.random.default_rng(0)
        line_m = np.linspace(best_on_station_m, _place_m(self.centroid()), _PLACES_TOWARDS_CENTROID, endpoint=False)
        best = min([self.centroid(), *map(self.hover, line_m)], key=_badness)
        for spread_m in np.geomspace(_FIRST_SPREAD_M, _LAST_SPREAD_M, SORTIE_TRIALS):
            place_m = _place_m(best) + spread_m * rng.normal(size=3)
            place_m[2] = np.clip(place_m[2], settings.height_min_m, settings.height_max_m)
            best = min(best, self.hover(place_m), key=_badness)
        return best

    def hover(self, place_m: Floats, level_dbm: float | None = None) -> Account:
        mission, judge, site, traffic = self._mission, self._mission.judge, self._mission.site, self._mission.traffic
        account, held_dbm = Account(mission), list[Floats]()
        account.choice = dict(zip(("east_m", "north_m", "height_m"), place_m.tolist(), strict=True))
        place_m = judge.over_ground(place_m)
        station_gains = np.broadcast_to(covering_gains(judge, place_m[None]), traffic.patterns.shape)
        if level_dbm is None:
            planned_dbm = self.station_powers(station_gains, traffic.patterns)
        else:
            account.choice["power_dbm"] = level_dbm
            fixed_dbm = np.clip(level_dbm, site.power_min_dbm, site.power_max_dbm)
            planned_dbm = np.broadcast_to(fixed_dbm, traffic.patterns.shape)

        def travel(way_m: Floats, rows: Ints) -> None:
            gains, activation, power_dbm = covering_gains(judge, way_m), traffic.patterns[rows], planned_dbm[rows]
            if level_dbm is None:
                cap_dbm = np.minimum(power_dbm + mission.settings.off_station_boost_db, site.power_max_dbm)
                power_dbm = sparing_powers(judge, gains, activation, cap_dbm)
            account.add(False, np.full(len(way_m), _SAMPLE_S), gains, power_dbm, activation)
            held_dbm.append(power_dbm)

        ways = ways_up_and_down(mission, place_m) if mission.whole_sorties else None
        for start_s, end_s in mission.watches:
            if ways:
                travel(ways[0], np.full(len(ways[0]), traffic.row_at(start_s)))
            rows, lengths_s = traffic.spells(start_s, end_s)
            account.add(True, lengths_s, station_gains[rows], planned_dbm[rows], traffic.patterns[rows])
            held_dbm.append(planned_dbm[rows])
            if ways:
                travel(ways[1], np.array([traffic.row_at(end_s + _SAMPLE_S * tick) for tick in range(len(ways[1]))]))
        account.commands += (np.abs(np.diff(np.vstack(held_dbm), axis=0)) > 1e-6).sum(axis=0)
        return account


class CityHovering(Hovering):
    """The place is chosen for the mean traffic. The powers follow the traffic, and aim for the reference delivery."""

    def __init__(self, mission: Mission, judge: CityJudge) -> None:
        super().__init__(mission)
        self._judge, self._heights_m = judge, (mission.settings.height_min_m, mission.settings.height_max_m)
        rows, lengths_s = mission.traffic.spells(0, mission.station_s)
        self._mean_activation = lengths_s @ mission.traffic.patterns[rows] / lengths_s.sum()
        middle = judge.site.east_m.mean(), judge.site.north_m.mean()
        places_m = np.array([(*middle, height_m) for height_m in np.linspace(*self._heights_m, 9)])
        self._over_centroid = references.with_enough_sight(judge, places_m)

    def best_place(self) -> Account:
        places_m = np.vstack([references.allowed_places(self._judge, *self._heights_m), self._over_centroid])
        return self.hover(references.best_place(self._judge, places_m, self._mean_activation))

    def centroid(self) -> Account:
        return self.hover(references.best_place(self._judge, self._over_centroid, self._mean_activation))

    def station_powers(self, gains: Floats, patterns: Floats) -> Floats:
        return np.array([references.true_powers(self._judge, *case) for case in zip(gains, patterns, strict=True)])


def ways_up_and_down(mission: Mission, place_m: Floats) -> tuple[Floats, Floats]:
    """Where our copter is at each sample, from lift-off to the place, and from there through RTL to touchdown."""
    pilot = Copter(mission.ground.origin, ports=0, ground=_only_at_home if mission.ground.land else None).pilot
    body, station = pilot.body, Target(complex(place_m[0], place_m[1]), float(place_m[2]))

    def fly_until(done: Callable[[], bool]) -> list[tuple[float, float, float]]:
        way = []
        while not done():
            pilot.advance(pilot.now + _SAMPLE_S)
            if pilot.flying:
                way.append((body.place_m.real, body.place_m.imag, body.height_m))
        return way

    fly_until(lambda: pilot.now > EKF_S)
    pilot.set_mode(Mode.GUIDED)
    pilot.arm()
    pilot.sticks[2] = 1500
    pilot.take_off(mission.takeoff_m)
    up = fly_until(lambda: body.height_m > mission.takeoff_m - _ARRIVED_M)
    pilot.go_to(station)
    up += fly_until(lambda: abs(body.place_m - station.place_m) + abs(body.height_m - station.height_m) < _ARRIVED_M)
    pilot.set_mode(Mode.RTL)
    return np.array(up), np.array(fly_until(lambda: not pilot.flying))


def _only_at_home(place_m: complex) -> float:
    return 0.0 if abs(place_m) < _HOME_M else -np.inf


def _place_m(account: Account) -> Floats:
    return np.array([account.choice[name] for name in ("east_m", "north_m", "height_m")])


def _badness(account: Account) -> tuple[float, float]:
    return -round(account.on_station.served_share or 0, 9), float(account.spent_share.max())
