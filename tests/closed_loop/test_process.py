"""Scenarios that need the real process: its sockets, its signals and its saved state."""

import signal

import numpy as np
import pytest

from tests.closed_loop.steps import (
    EAST,
    FAST,
    WEST,
    busy,
    comes_to_rest,
    everyone_is_served,
    in_transit_west,
    on_station_east,
    only_sent_setpoints,
)


@pytest.mark.waits(8)
def test_a_prediction_through_mosquitto_brings_a_setpoint_a_beam_and_powers(start_process, mosquitto_installed):
    rig = on_station_east(start_process("mosquitto", PLANNER="gp"))
    everyone_is_served(rig)
    before, setpoints, beams = rig.scene(), len(rig.link.orders), rig.antenna.commands
    rig.follow(busy(rig, 0))
    everyone_is_served(rig)
    after = rig.scene()
    assert len(rig.link.orders) > setpoints
    assert after.pose.north_m - before.pose.north_m > 25
    # If the beam was still wide from the first move, it changes only once the copter has settled.
    rig.wait(lambda: rig.antenna.commands > beams and rig.scene().beamwidth_deg != before.beamwidth_deg, "a beam", 20)

    def worst_mw(scene):
        return np.max(after.activation * 10 ** (scene.power_dbm / 10))

    # The powers fall only after the antenna has confirmed its narrower beam.
    rig.wait(lambda: worst_mw(rig.scene()) < worst_mw(before) / 2, "the worst device's power to be halved", 20)


@pytest.mark.parametrize("hang_up", [False, True], ids=["silent", "closed"])
@pytest.mark.waits(14)
def test_recovers_from_losing_the_autopilot_link_in_transit(start_process, hang_up):
    rig = on_station_east(start_process())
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


@pytest.mark.waits(18)
def test_a_restart_in_flight_brings_no_jump_and_no_storm(start_process):
    rig = on_station_east(start_process())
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


@pytest.mark.waits(12)
def test_pause_and_sigterm_each_stop_the_copter_in_transit(start_process):
    rig = on_station_east(start_process())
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
    assert (rig.devices.power_dbm == rig.site.power_max_dbm).all()
    assert rig.operator.service == "off_station"
    only_sent_setpoints(rig)
