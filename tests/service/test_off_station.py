"""Takeoff, return and landing."""

from dataclasses import replace

import numpy as np
import pytest

from tests.flight.vehicles import at, fit
from tests.flight.world import World
from uavd.core.commands import AnnounceService
from uavd.core.flight.vehicle import Fix, Phase, Reading
from uavd.core.service.station import StationWatch
from uavd.status.build import present_service
from uavd_sim.copter.autopilot import Mode
from uavd_sim.traffic import busy_towards, field
from uavd_sim.virtual import TICK_S

BRISK = {"WPNAV_SPEED_UP": 600, "WPNAV_SPEED_DN": 500, "WPNAV_ACCEL_Z": 300, "LAND_SPEED": 200}


class Sortie(World):
    steady_tick_s = TICK_S

    def __init__(self, objective):
        self.announced, self.boosts_db, self.least_served = [], [], 30
        site = replace(field(30), activation=busy_towards(field(30), 90))
        super().__init__(site, BRISK, OBJECTIVE=objective, OFF_STATION_BOOST_DB=4)
        self.launch(20).until(lambda: self.core.station.on_station)
        self.run(3)
        self.served_on_station = self.judge.served(self.scene()).all()
        self.pilot.set_mode(Mode.RTL)
        self.until(lambda: self.core.station.landed)
        self.run(1)

    def tick(self, *args):
        decided, core = super().tick(*args), self.core
        self.announced += [command.on_station for command in decided if isinstance(command, AnnounceService)]
        if core.station.on_station is False and (plan := core.plans.latest):
            commanded_dbm = core.fleet.column("commanded", core.site)
            self.boosts_db.append(np.fmax.reduce(commanded_dbm - plan.power_dbm, initial=0))
            if round(self.now * 10) % 20 == 0 and (service := present_service(core, self.now)[0]):
                self.least_served = min(self.least_served, service.served)
        return decided


def test_under_lifetime_devices_do_not_shout_at_a_copter_off_station():
    sortie = Sortie("lifetime")
    assert sortie.announced == [False, True, False]
    assert sortie.served_on_station
    assert max(sortie.boosts_db) == pytest.approx(4)
    assert sortie.least_served < 10


def test_under_paper_the_powers_follow_the_copter_to_the_ground():
    sortie = Sortie("paper")
    assert sortie.announced == [False, True, False]
    assert max(sortie.boosts_db) > 15


class Watch(StationWatch):
    now = 0

    def fly(self, seconds, clearance_m, velocity_m_s=(0, 0, 0), has_route=False, **vehicle):
        for _ in range(seconds):
            self.update(fit(self.now, **vehicle), Fix(at(0, 0, 0), velocity_m_s), clearance_m, self.now, has_route)
            self.now += 1
        return self.on_station


def took_off():
    watch = Watch(approach_s=60)
    assert watch.fly(1, -30, phase=Reading(Phase.TAKEOFF, 0)) is False
    return watch


def test_a_daemon_that_starts_in_the_air_is_on_station_at_once():
    assert Watch(approach_s=60).fly(1, 50, (8, 0, 0))
    assert not Watch(approach_s=60).fly(1, 50, mode="RTL")


def test_the_first_move_is_off_station_but_for_a_minute_at_most():
    watch = took_off()
    assert not watch.fly(55, 10, (0, 0, 2), has_route=True)
    assert watch.fly(10, 200, (0, 0, 2), has_route=True)


def test_a_pilot_who_hovers_is_on_station_even_low_down():
    assert took_off().fly(4, 10, mode="LOITER")
    watch = took_off()
    assert not watch.fly(20, -15, mode="LOITER")
    assert watch.fly(15, -15, mode="LOITER")


def test_a_pilot_who_lands_by_hand_leaves_the_station_below_the_least_height():
    watch = Watch(approach_s=60)
    assert watch.fly(5, 10, (0, 0, -1.5), mode="LOITER")
    assert not watch.fly(1, -5, (0, 0, -1.5), mode="LOITER")


def test_lost_telemetry_changes_nothing():
    watch = Watch(approach_s=60)
    watch.fly(1, 50)
    watch.update(fit(0), None, None, 100)
    assert (watch.on_station, watch.landed) == (True, False)
