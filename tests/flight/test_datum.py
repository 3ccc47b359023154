"""Wherever home is put, the copter is not sent into the ground."""

from dataclasses import replace

import pytest

from tests.flight.world import ECHO, WEST, grounded, on_station
from uavd_sim.copter.autopilot import Mode, Target
from uavd_sim.traffic import busy_towards


def test_a_new_home_moves_nothing_even_across_a_restart():
    world = on_station(HEIGHT_MAX_M=90)
    world.pilot.home = Target(30j, 25)
    world.run(10)
    world.restart(world.core.flight.memory)
    world.run(20)
    assert world.setpoints == []
    height_m = world.depart(WEST).settle().pose.height_m
    assert height_m == pytest.approx(world.core.plans.latest.position.height_m, abs=1)
    assert height_m < 90.5


def test_a_home_set_at_sea_level_before_takeoff_does_not_count_as_the_ground():
    world = grounded().boot()
    world.pilot.home, world.pilot.home_locked = Target(0j, -world.origin.amsl_m), True
    world.launch(world.origin.amsl_m + 20).until(lambda: world.gotos)
    assert world.gotos[0].target.amsl_m == pytest.approx(world.origin.amsl_m + 40, abs=0.5)


@pytest.mark.parametrize("home_m", [-60, 60])
def test_a_home_that_changes_while_the_daemon_is_down_moves_nothing_if_our_target_still_stands(home_m):
    world = on_station()
    world.pilot.home = Target(0j, home_m)
    world.restart(world.core.flight.memory)
    world.drop = lambda message: message.get_type() == ECHO  # so that home is heard first
    world.until(lambda: world.session.vehicle and world.session.vehicle.home)
    world.drop = lambda _: False
    world.run(20)
    assert (world.motion, world.setpoints) == ("holding", [])


@pytest.mark.parametrize("remembers", [True, False])
def test_without_having_seen_the_takeoff_it_never_descends_below_the_handover(remembers):
    world = on_station(HEIGHT_MAX_M=90)
    memory = replace(world.core.flight.memory, targets=()) if remembers else None
    world.pilot.hover()
    world.pilot.home = Target(0j, -60)
    world.restart(memory)
    world.predict(busy_towards(world.site, WEST))
    world.run(20)
    assert (world.motion, world.setpoints) == ("blocked", [])
    assert "missed the takeoff" in world.reason

    world.pilot.set_mode(Mode.LOITER)
    for height_m in (2, 25):
        world.pilot.body.height_m = height_m
        world.run(2)
    world.pilot.set_mode(Mode.GUIDED)
    assert world.settle().pose.east_m < -20
    assert min(goto.target.amsl_m for goto in world.gotos) > world.origin.amsl_m + 24.9


def test_a_takeoff_elsewhere_while_the_link_was_down_moves_the_flight_area():
    world = on_station()
    world.linked = False
    world.run(6)
    world.pilot.hover()
    world.pilot.body.place_m, world.pilot.home = 300 + 0j, Target(300 + 0j, 0)
    world.linked, world.drop = True, lambda message: message.get_type() == "HOME_POSITION"
    world.run(8)
    assert world.state == "standby"
    world.drop = lambda _: False
    world.run(4)
    assert world.core.flight.envelope.centre == pytest.approx((300, 0), abs=2)


def test_a_takeoff_without_a_position_counts_as_missed_though_home_is_unchanged():
    """The copter is carried 100 m uphill without GPS, and takes off there in a mode that needs none."""
    world = grounded(HEIGHT_MAX_M=150).boot()
    pilot = world.pilot
    world.run(2)
    assert world.core.flight.memory.datum.takeoff_seen
    world.copter.params["SIM_GPS_DISABLE"] = 1
    world.run(10)
    pilot.body.height_m = 100
    world.run(2)
    pilot.armed = pilot.flying = True
    pilot.sticks[2], pilot.body.height_m = 1500, 130
    world.run(0.2)
    world.copter.params["SIM_GPS_DISABLE"] = 0
    world.run(1)
    pilot.set_mode(Mode.GUIDED)
    handover_amsl_m = world.origin.amsl_m + pilot.body.height_m
    assert world.settle().gotos
    assert min(goto.target.amsl_m for goto in world.gotos) > handover_amsl_m - 2
