"""The real daemon flies whole missions, and the judge's truth decides."""

import math
import signal

import numpy as np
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
)
from uavd_sim.copter.autopilot import Mode
from uavd_sim.copter.fence import FenceItem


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


def test_a_prediction_through_mosquitto_brings_a_setpoint_a_beam_and_powers(start, mosquitto_installed):
    rig = on_station_east(start("mosquitto", PLANNER="gp"))
    everyone_is_served(rig)
    before, setpoints, beams = rig.scene(), len(rig.link.orders), rig.antenna.commands
    rig.follow(busy(rig, 0))
    everyone_is_served(rig)
    after = rig.scene()
    assert len(rig.link.orders) > setpoints
    assert after.pose.north_m - before.pose.north_m > 25
    assert rig.antenna.commands > beams
    assert after.beamwidth_deg != before.beamwidth_deg
    worst_mw = [np.max(after.activation * 10 ** (scene.power_dbm / 10)) for scene in (before, after)]
    assert worst_mw[1] < worst_mw[0] / 2


def test_the_pilot_takes_over_and_hands_back(start):
    rig = on_station_east(start())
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
    rig.wait(lambda: len(rig.link.orders) > orders and rig.pose.east_m < -25, "the move to be taken up again")
    rig.wait_on_station()
    everyone_is_served(rig)


def test_yields_to_a_ground_stations_own_target(start):
    rig = on_station_east(start())
    orders = len(rig.link.orders)
    rig.pilot.fly_to(*rig.lat_lon_e7(10, -40), rig.origin.amsl_m + 100)
    rig.wait_state("yielded")
    keeps_its_hands_off(rig)
    rig.wait(lambda: math.hypot(rig.pose.east_m - 10, rig.pose.north_m + 40) < 1, "the ground station's target")
    assert len(rig.link.orders) == orders

    rig.operator.control("resume")
    rig.wait(lambda: rig.pose.north_m > 25, "the move after resume")
    rig.wait_state("active")


def test_yields_to_setpoints_that_have_no_echo(start):
    rig = start()
    rig.wait(lambda: rig.status.get("vehicle"), "the daemon")
    rig.operator.control("pause")  # so that no target of the daemon's is there to end
    rig.take_off(75, FAST)
    rig.wait_state("paused")
    rig.pilot.guide(0x0DC0, (*rig.lat_lon_e7(0, -20), rig.origin.amsl_m + 75))  # position and velocity
    rig.wait(lambda: rig.pose.north_m < -19, "the other sender's target")
    rig.wait(lambda: b'"yielded":true' in (rig.state_dir / "memory.json").read_bytes(), "the daemon to yield")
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


def test_flies_no_leg_through_an_exclusion_fence(start):
    rig = on_station_east(start())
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


def test_a_battery_failsafe_ends_its_authority_though_the_mode_stays_guided(start):
    rig = on_station_east(start())
    rig.pilot.set_params(SIM_BATT_VOLTAGE=10.2)
    rig.wait_state("failsafe")
    keeps_its_hands_off(rig)
    assert rig.pilot.mode == Mode.GUIDED
    everyone_is_served(rig)


def test_gps_loss_leaves_the_copter_to_the_autopilot(start):
    rig = on_station_east(start())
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


@pytest.mark.parametrize("hang_up", [False, True], ids=["silent", "closed"])
def test_recovers_from_losing_the_autopilot_link_in_transit(start, hang_up):
    rig = on_station_east(start())
    in_transit_west(rig)
    rig.link.cut(hang_up=hang_up)
    rig.pilot.set_params(SIM_SPEEDUP=FAST)
    rig.wait_state("no_vehicle", "no_position")
    rig.wait(lambda: not rig.status["links"]["mavlink"]["ok"], "the link to be reported")
    assert comes_to_rest(rig).east_m < -25
    rig.pilot.set_params(WPNAV_SPEED=1000)
    rig.link.restore()
    rig.wait_on_station()
    everyone_is_served(rig)
    rig.follow(busy(rig, EAST))
    assert rig.pose.east_m > 25


def test_a_restart_in_flight_brings_no_jump_and_no_storm(start):
    rig = on_station_east(start())
    rig.follow(busy(rig, WEST))
    everyone_is_served(rig)
    rig.pilot.set_params(SIM_SPEEDUP=2)
    rig.predictor.publish("predictions", b"", retain=True)  # only the daemon's saved state can tell it now
    rig.fly_for(0, real_s=6)  # which may be 5 s behind
    before, commands = rig.pose, rig.devices.commands.sum()
    with rig.recording() as scenes:
        rig.stop_daemon(signal.SIGKILL)
        rig.wait(lambda: rig.operator.availability == "offline", "the daemon's will")
        rig.start_daemon()
        rig.wait(lambda: rig.operator.availability == "online" and rig.counter("moves") == 0, "the new daemon")
        rig.wait_on_station()
        rig.fly_for(4, real_s=2)
    assert max(scene.pose.distance_m(before) for scene in scenes) < 1.5
    assert rig.judge.score(scenes).served_share == 1
    # Retained commands go out once more on connecting; none of them is new.
    assert rig.devices.commands.sum() - commands <= len(rig.site)
    assert all(np.array_equal(scene.power_dbm, scenes[0].power_dbm) for scene in scenes)
    rig.pilot.set_params(SIM_SPEEDUP=FAST)
    rig.follow(busy(rig, EAST))
    assert rig.pose.east_m > 25


def test_pause_and_sigterm_each_stop_the_copter_in_transit(start):
    rig = on_station_east(start())
    in_transit_west(rig)
    rig.operator.control("pause")
    rig.wait_state("paused")
    paused_at = comes_to_rest(rig)
    rig.fly_for(8)  # longer than GUID_TIMEOUT
    assert paused_at.east_m > 0
    assert rig.pose.distance_m(paused_at) < 1.5

    rig.operator.control("resume")
    rig.wait(lambda: rig.pose.distance_m(paused_at) > 3, "the move to go on")
    target_east_m = rig.wait(lambda: rig.status["target"], "the target")["east_m"]
    assert rig.stop_daemon() == 0
    stopped_at = comes_to_rest(rig)
    rig.fly_for(8)
    assert stopped_at.east_m > target_east_m + 20
    assert rig.pose.distance_m(stopped_at) < 1.5
    assert rig.operator.availability == "offline"
    only_sent_setpoints(rig)


def test_a_change_of_home_does_not_move_the_copter(start):
    rig = on_station_east(start())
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
