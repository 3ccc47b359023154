"""Flights over a hillside, judged by the simulator's own ground. Run them with -s to see the figures."""

import numpy as np
import pytest

from tests.closed_loop.steps import FAST, busy, comes_to_rest, only_sent_setpoints, told_the_pilot
from uavd_sim.copter.autopilot import Mode
from uavd_sim.land import Land, hillside, write_tile
from uavd_sim.virtual import MEADOW

LEAST_M, GREATEST_M = 40 + 10, 120
# The north wall of Tuckerman Ravine on Mount Washington, where the ground rises by about 30°.
RAVINE = 44.2625, -71.2955


@pytest.fixture
def land(request, tmp_path):
    """Real ground on SITL. Elsewhere it is made up, so that the tests need no data."""
    if request.node.get_closest_marker("sitl"):
        return Land.read(request.getfixturevalue("shared") / "terrain" / "N44W072.hgt", *RAVINE)
    return Land.read(write_tile(tmp_path, MEADOW, hillside), MEADOW.latitude, MEADOW.longitude)


def moves_and_settles(rig, moves):
    rig.wait(lambda: rig.counter("moves") > moves, "a move")
    rig.wait_on_station()


def report(rig, what, scenes):
    """Checks the heights from the moment at which the copter is first within them."""
    heights_m = np.array([rig.judge.above_ground_m(scene.pose) for scene in scenes])
    heights_m = heights_m[(heights_m >= LEAST_M).argmax() :]
    heights_m = heights_m[(heights_m >= LEAST_M + 2).argmax() :]
    served = rig.judge.score(scenes).served_share
    print(f"\n{what}: {heights_m.min():.1f} to {heights_m.max():.1f} m above the ground, {served:.2%} served")
    assert heights_m.min() >= LEAST_M and heights_m.max() <= GREATEST_M
    return served


def test_follows_the_traffic_over_a_hillside(start, land):
    rig = start(land=land)
    with rig.recording() as climb:
        rig.take_off(20, FAST)
        moves_and_settles(rig, 0)
    too_low = [scene.pose for scene in climb if rig.judge.above_ground_m(scene.pose) < LEAST_M]
    assert max(np.hypot(pose.east_m, pose.north_m) for pose in too_low) < 3
    rig.pilot.set_params(SIM_SPEEDUP=2)
    with rig.recording() as scenes:
        for bearing_deg in (270, 0, 180, 90):
            rig.shift_traffic(busy(rig, bearing_deg))
            rig.fly_for(10, real_s=3)
            rig.wait_on_station()
    assert rig.counter("moves") >= 3
    assert report(rig, "four shifts of the traffic", scenes) > 0.99
    only_sent_setpoints(rig)


def test_flies_back_up_a_hillside_and_can_be_stopped_on_the_way(start, land):
    """A ground station takes the copter far along the slope, and leaves it too low."""
    rig = start(land=land)
    rig.take_off(70, FAST)
    moves_and_settles(rig, 0)
    around = 380 * np.exp(1j * np.radians(np.arange(0, 360, 5)))
    # SITL's own ground is level with the takeoff, so the copter must stay above that.
    ground_m = land.height_m(around.real, around.imag)
    far = around[np.argmax(ground_m)]
    for height_m in (ground_m.max() + 150, ground_m.max() + 20):
        place = (rig.pose.east_m, rig.pose.north_m) if rig.pose.height_m < ground_m.max() else (far.real, far.imag)
        go(rig, *place, height_m)
        go(rig, far.real, far.imag, height_m)
    rig.pilot.set_mode(Mode.BRAKE)
    rig.wait_state("pilot")
    with rig.recording() as scenes:
        moves = rig.counter("moves")
        rig.pilot.set_mode(Mode.GUIDED)
        rig.wait(lambda: abs(complex(rig.pose.east_m, rig.pose.north_m) - far) > 60, "the way back")
        rig.operator.control("pause")
        rig.wait_state("paused")
        comes_to_rest(rig)
        rig.operator.control("resume")
        moves_and_settles(rig, moves + 1)
    assert np.hypot(rig.pose.east_m, rig.pose.north_m) < 200
    report(rig, "380 m down the slope, with a stop", scenes)


def go(rig, east_m, north_m, height_m):
    rig.pilot.fly_to(*rig.lat_lon_e7(east_m, north_m), rig.origin.amsl_m + height_m)
    rig.wait(lambda: np.linalg.norm(np.subtract(rig.pose.place_m, (east_m, north_m, height_m))) < 3, "the pilot", 120)


def test_the_process_refuses_a_missing_map_and_tells_the_pilot_until_it_is_there(start_process, land, tmp_path):
    folder = tmp_path / "maps"
    rig = start_process(land=land, TERRAIN=folder)
    rig.take_off(70, FAST)
    rig.wait(lambda: "terrain map unreadable" in told_the_pilot(rig), "the warning")
    rig.wait(lambda: rig.devices.commands.all(), "a power command for every device")
    assert (rig.status["state"], rig.link.orders) == ("standby", [])
    assert str(folder) in rig.status["reason"]
    folder.mkdir()
    (folder / land.path.name).write_bytes(land.path.read_bytes())
    rig.wait(lambda: rig.link.orders, "a setpoint", 90)
    rig.wait_on_station()
    assert LEAST_M <= rig.judge.above_ground_m(rig.pose) <= GREATEST_M
