"""Whole flights, in which the judge's truth decides. Each runs in virtual time, and on SITL."""

import math

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from tests.closed_loop.steps import (
    EAST,
    FAST,
    WEST,
    busy,
    comes_to_rest,
    everyone_is_served,
    in_transit_west,
    keeps_its_hands_off,
    on_station_east,
    only_sent_setpoints,
    told_the_pilot,
)
from uavd_sim.copter.autopilot import Mode
from uavd_sim.copter.fence import FenceItem

under_both_objectives = pytest.mark.parametrize(
    "start", ["virtual", "virtual-lifetime", pytest.param("sitl", marks=pytest.mark.sitl)], indirect=True
)


def test_takes_off_and_follows_two_traffic_shifts(start):
    rig = start(MAVLINK_SYSTEM_ID="")
    with rig.recording() as scenes:
        on_station_east(rig, height_m=20)
    too_low = [scene.pose for scene in scenes if scene.pose.height_m < 38]
    assert max(math.hypot(pose.east_m, pose.north_m) for pose in too_low) < 3
    for bearing_deg, side in ((WEST, -1), (EAST, 1)):
        rig.follow(busy(rig, bearing_deg))
        assert side * rig.pose.east_m > 25
        assert 39 < rig.pose.height_m < 121
        everyone_is_served(rig)
    only_sent_setpoints(rig)
    assert len(rig.link.orders) <= 12
    shown = {message.get_type() for message in rig.pilot.companion_messages.copy()}
    assert {"HEARTBEAT", "STATUSTEXT", "NAMED_VALUE_FLOAT"} <= shown


@under_both_objectives
def test_the_pilot_takes_over_and_hands_back(on_station):
    rig = on_station
    in_transit_west(rig)
    rig.pilot.set_mode(Mode.LOITER)
    rig.wait_state("pilot")
    orders, taken_at = len(rig.link.orders), comes_to_rest(rig)
    rig.pilot.sticks(forward=0.3)
    rig.wait(lambda: rig.pose.distance_m(taken_at) > 30, "the pilot's flight")
    rig.pilot.sticks()
    comes_to_rest(rig)
    everyone_is_served(rig)
    assert len(rig.link.orders) == orders
    assert rig.pilot.mode == Mode.LOITER

    rig.pilot.set_params(WPNAV_SPEED=1000, SIM_SPEEDUP=FAST)
    rig.pilot.set_mode(Mode.GUIDED)
    rig.wait(lambda: len(rig.link.orders) > orders and rig.pose.east_m < -15, "the move to be taken up again")
    rig.wait_on_station()
    everyone_is_served(rig)


def test_yields_to_a_ground_stations_own_target(on_station):
    rig = on_station
    orders = len(rig.link.orders)
    rig.pilot.fly_to(*rig.lat_lon_e7(10, -40), rig.origin.amsl_m + 100)
    rig.wait_state("yielded")
    keeps_its_hands_off(rig)
    rig.wait(lambda: math.hypot(rig.pose.east_m - 10, rig.pose.north_m + 40) < 1, "the ground station's target")
    assert len(rig.link.orders) == orders

    rig.operator.control("resume")
    rig.wait(lambda: rig.pose.north_m > 25, "the move after resume")
    rig.wait_state("active")


@pytest.mark.parametrize("by", ["follow-me", "velocity"])
def test_does_not_fight_a_ground_station_that_repeats_its_command(on_station, by):
    rig = on_station
    rig.pilot.set_params(SIM_SPEEDUP=1)

    def keep_steering(seconds):
        for _ in range(round(seconds * 2)):
            if by == "follow-me":
                rig.pilot.guide(0x0DF8, (*rig.lat_lon_e7(10, -40), rig.origin.amsl_m + 100))
            else:
                rig.pilot.guide(0x0DC7, north_m_s=-1.5)
            rig.fly_for(0.5)

    keep_steering(2)
    rig.wait_state("yielded")
    orders = len(rig.link.orders)
    rig.operator.control("resume")
    keep_steering(7)
    assert (rig.status["state"], "keeps steering" in rig.status["reason"]) == ("yielded", True)
    sent = len(rig.link.orders)
    assert 0 < sent - orders <= 4
    keep_steering(4)
    assert (rig.status["state"], len(rig.link.orders)) == ("yielded", sent)
    assert rig.status["advice"] in told_the_pilot(rig)


def left_in_the_margin(rig, zone, **params):
    """The pilot leaves the copter 3 m from a zone whose margin is 8 m. BRAKE does not back away from it."""
    rig.pilot.set_mode(Mode.BRAKE)
    rig.wait_state("pilot")
    pose = comes_to_rest(rig)
    if zone == "exclusion circle":
        centre = rig.lat_lon_e7(pose.east_m + 23, pose.north_m)
        rig.pilot.load_fence([FenceItem(mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION, 20, *centre)])
    else:
        corners = [(pose.east_m + 3, 200), (pose.east_m + 3, -200), (-200, -200), (-200, 200)]
        vertex = mav.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_INCLUSION
        rig.pilot.load_fence([FenceItem(vertex, 4, *rig.lat_lon_e7(*corner)) for corner in corners])
    rig.pilot.set_params(FENCE_TYPE=4, FENCE_MARGIN=8, FENCE_ENABLE=1, SIM_SPEEDUP=1, **params)
    rig.fly_for(5)
    return pose


@pytest.mark.parametrize("zone", ["exclusion circle", "inclusion polygon"])
def test_the_autopilots_own_backing_away_from_a_fence_is_not_taken_for_another_sender(start_sitl, zone):
    rig = on_station_east(start_sitl())
    left_at = left_in_the_margin(rig, zone)
    orders = len(rig.link.orders)
    rig.pilot.set_mode(Mode.GUIDED)
    rig.wait(lambda: rig.pose.distance_m(left_at) > 2, "the autopilot to back away")
    assert (rig.status["state"], len(rig.link.orders)) == ("active", orders)
    rig.pilot.set_params(SIM_SPEEDUP=2)
    rig.fly_for(10)
    rig.pilot.set_params(SIM_SPEEDUP=FAST)
    rig.follow(busy(rig, WEST))
    assert rig.pose.east_m < -25
    assert "yielded" not in rig.log()


def test_backing_away_that_looks_like_another_sender_tells_the_pilot_what_to_do(start_sitl):
    rig = on_station_east(start_sitl())
    left_in_the_margin(rig, "exclusion circle", AVOID_BACKUP_SPD=2)
    rig.pilot.set_mode(Mode.GUIDED)
    rig.wait_state("yielded")
    rig.wait(lambda: "re-enter GUIDED" in told_the_pilot(rig), "the advice")
    rig.pilot.set_params(SIM_SPEEDUP=FAST)
    rig.fly_for(20)
    rig.pilot.set_mode(Mode.BRAKE)
    rig.wait_state("pilot")
    rig.pilot.set_mode(Mode.GUIDED)
    rig.follow(busy(rig, WEST))
    assert rig.pose.east_m < -25


def test_yields_to_setpoints_that_have_no_echo(start):
    rig = start()
    rig.wait(lambda: rig.status.get("vehicle"), "the daemon")
    rig.operator.control("pause")  # so that no target of the daemon's is there to end
    rig.take_off(75, FAST)
    rig.wait_state("paused")
    rig.pilot.guide(0x0DC0, (*rig.lat_lon_e7(0, -20), rig.origin.amsl_m + 75))  # position and velocity
    rig.wait(lambda: rig.pose.north_m < -19, "the other sender's target")
    rig.wait(lambda: rig.saved_flight_state().get("yielded"), "the daemon to yield")
    assert rig.link.orders == []
    rig.operator.control("resume")
    rig.wait(lambda: rig.pose.east_m > 25, "the move after resume")
    rig.wait_on_station()

    rig.pilot.set_params(SIM_SPEEDUP=2)
    rig.pilot.guide(0x0DC7, north_m_s=0.5)  # velocity
    rig.wait_state("yielded")
    keeps_its_hands_off(rig)


def test_a_home_set_far_below_the_ground_does_not_bring_the_copter_down(start):
    rig = start()
    rig.wait(lambda: (rig.status.get("vehicle") or {}).get("latitude"), "a position")
    rig.pilot.set_home(*rig.lat_lon_e7(0, 0), rig.origin.amsl_m - 100)
    rig.pilot.take_off(100 + 50)
    rig.pilot.set_params(SIM_SPEEDUP=FAST)
    rig.wait(lambda: rig.pose.east_m > 15, "the first move")
    rig.wait_on_station()
    assert rig.pose.height_m == pytest.approx(rig.status["target"]["height_m"], abs=2)
    everyone_is_served(rig)


def test_stays_inside_a_fence_that_the_optimum_lies_beyond(start):
    rig = start()
    rig.pilot.set_params(FENCE_RADIUS=30, FENCE_ALT_MAX=85, FENCE_ENABLE=1)
    with rig.recording() as scenes:
        on_station_east(rig, height_m=70)
        rig.follow(busy(rig, WEST))
    assert rig.pose.east_m < -15
    assert max(math.hypot(scene.pose.east_m, scene.pose.north_m) for scene in scenes) < 28
    assert max(scene.pose.height_m for scene in scenes) < 83
    only_sent_setpoints(rig)
    everyone_is_served(rig)


@under_both_objectives
def test_flies_no_leg_through_an_exclusion_fence(on_station):
    rig = on_station
    east = rig.pose
    rig.follow(busy(rig, WEST))
    # The zone is loaded in flight, right across the way back.
    middle = (east.east_m + rig.pose.east_m) / 2, (east.north_m + rig.pose.north_m) / 2
    rig.pilot.load_fence([FenceItem(mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION, 15, *rig.lat_lon_e7(*middle))])
    rig.pilot.set_params(FENCE_TYPE=4, FENCE_ENABLE=1)
    rig.fly_for(1, real_s=1)
    with rig.recording() as scenes:
        rig.follow(busy(rig, EAST))
    assert rig.pose.east_m > 25
    assert min(math.dist((scene.pose.east_m, scene.pose.north_m), middle) for scene in scenes) > 17
    only_sent_setpoints(rig)


@under_both_objectives
def test_a_battery_failsafe_that_leaves_the_mode_in_guided_brings_the_copter_home(on_station):
    rig = on_station
    rig.pilot.set_params(SIM_BATT_VOLTAGE=10.2)
    rig.wait(lambda: "above home; land now" in told_the_pilot(rig), "the call to land")
    assert abs(complex(rig.pose.east_m, rig.pose.north_m)) < 6
    assert rig.status["on_station"] is False
    only_sent_setpoints(rig)


def test_gps_loss_leaves_the_copter_to_the_autopilot(on_station):
    rig = on_station
    orders = len(rig.link.orders)
    rig.pilot.set_params(SIM_SPEEDUP=4, SIM_GPS1_ENABLE=0)
    rig.wait_state("no_position", "failsafe")
    rig.shift_traffic(busy(rig, WEST))
    rig.wait(lambda: rig.pilot.mode == Mode.LAND, "the EKF failsafe")
    rig.pilot.set_params(SIM_GPS1_ENABLE=1)
    rig.wait_state("pilot")
    assert len(rig.link.orders) == orders
    assert rig.pilot.mode == Mode.LAND


def test_a_body_mounted_antenna_keeps_everyone_in_wind(start):
    rig = start(ANTENNA_MOUNT="body")
    rig.pilot.set_params(SIM_WIND_SPD=5, SIM_WIND_DIR=270)
    on_station_east(rig)
    everyone_is_served(rig)
    rig.fly_for(4)  # until it has finished braking
    assert 8 < rig.pose.tilt_deg < 15
    rig.pilot.set_params(SIM_SPEEDUP=2)
    with rig.recording() as scenes:
        rig.follow(busy(rig, WEST))
    assert max(scene.pose.tilt_deg for scene in scenes) > 25
    assert rig.judge.score(scenes).served_share >= 0.99


def test_a_change_of_home_does_not_move_the_copter(on_station):
    rig = on_station
    before = rig.pose
    with rig.recording() as scenes:
        rig.pilot.set_home(*rig.lat_lon_e7(20, 20), rig.origin.amsl_m + 25)
        rig.operator.control("replan")
        rig.fly_for(15, real_s=2)
    assert max(scene.pose.distance_m(before) for scene in scenes) < 1.5
    assert rig.status["vehicle"]["height_m"] == pytest.approx(before.height_m, abs=2)
    rig.follow(busy(rig, WEST))
    assert rig.pose.height_m == pytest.approx(rig.status["target"]["height_m"], abs=1.5)
    everyone_is_served(rig)


def test_gets_its_telemetry_again_after_an_autopilot_reboot(start):
    rig = start()
    rig.wait(lambda: (rig.status.get("vehicle") or {}).get("latitude"), "telemetry")
    rig.pilot.reboot()
    on_station_east(rig)
    everyone_is_served(rig)
