"""The whole core flies our copter over made-up ground, with maps that are right, wrong, holed or missing."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from tests.flight.hills import HIGH_M, LOW_M, MARGIN_M
from tests.flight.world import EAST, ORIGIN, SETPOINT, WEST, World
from tests.flown_once import flown_once
from uavd.adapters.storage.flight_memory import as_json, recall
from uavd.adapters.terrain import read_window
from uavd.core.commands import ReadTerrain
from uavd.core.fleet.events import DeviceConfigured
from uavd.core.flight.route import find_route
from uavd.core.flight.terrain_watch import READ_LIMIT_S
from uavd.core.geo.frame import Position
from uavd_sim.copter.autopilot import Mode, Target
from uavd_sim.land import Land, write_tile
from uavd_sim.traffic import busy_towards, field

LEAST_M = LOW_M + MARGIN_M


def slope(east, north):
    return 0.3 * east


def on_the_slope(land, folder, error_m=lambda east, north: 0, site=None, **options):
    """``error_m`` gives how far the daemon's map lies above the ground."""
    options["params"] = {"RTL_ALT": 5000} | options.get("params", {})  # Else the ground far below home is closed.
    map = write_tile(folder, ORIGIN, lambda east, north: slope(east, north) + error_m(east, north))
    world = World(site or field(12), land=land, **{"TERRAIN": map, "TERRAIN_MARGIN_M": MARGIN_M} | options)
    world.predict(busy_towards(world.site, EAST))
    return world


@pytest.fixture(scope="session")
def land(tmp_path_factory):
    return Land.read(write_tile(tmp_path_factory.mktemp("land"), ORIGIN, slope), ORIGIN.latitude, ORIGIN.longitude)


@pytest.fixture
def over(land, tmp_path):
    return partial(on_the_slope, land, tmp_path)


@pytest.fixture
def aloft(land, tmp_path_factory):
    """After the first move, with a true map that the test must leave in place."""
    return flown_once(lambda: on_the_slope(land, tmp_path_factory.mktemp("map")).airborne(100))


def heights_m(world):
    return np.array([world.judge.above_ground_m(scene.pose) for scene in world.scenes])


def leave_at(world, place_m, above_ground_m):
    """As a pilot would, who then hands over."""
    body = world.pilot.body
    world.pilot.set_mode(Mode.BRAKE)
    world.run(3)
    body.place_m, body.height_m = place_m, body.ground(place_m) + above_ground_m
    world.run(3)
    world.pilot.set_mode(Mode.GUIDED)
    return world.forget()


def refuses_and_serves(world, reason, advice):
    world.run(8)
    assert (world.state, world.setpoints) == ("standby", [])
    assert reason in world.reason and advice in world.headline.advice
    assert len(f"uavd: {world.headline.advice}") <= 50
    assert world.beam_deg and np.isfinite(world.power_dbm).all()


def in_the_air(world, height_m=100):
    world.launch(height_m).until(lambda: world.pilot.flying)
    world.run(2)
    world.pilot.body.height_m = height_m - 1
    return world


def test_every_target_is_an_altitude_above_sea_level(over):
    world = over().airborne(20).depart(WEST)
    world.control("pause")
    world.run(2)
    sent = [message for message in world.sent if message.get_type() == SETPOINT]
    assert len(world.gotos) >= 2 and world.stops
    assert {message.coordinate_frame for message in sent} == {mav.MAV_FRAME_GLOBAL_INT}
    assert [message.alt for message in sent if message.lat_int] == [goto.target.amsl_m for goto in world.gotos]
    assert min(goto.target.amsl_m for goto in world.gotos) > world.origin.amsl_m


@pytest.mark.parametrize(
    "error_m",
    [
        lambda east, north: 12,
        lambda east, north: -12,
        lambda east, north: 12 * (np.hypot(east, north) < 110),
        lambda east, north: -12 * (np.hypot(east, north) < 110),
    ],
    ids=["the autopilot reads low", "the autopilot reads high", "trees at the takeoff", "a takeoff from a roof"],
)
def test_a_small_offset_is_corrected_and_widens_no_limit(over, error_m):
    world = over(error_m).airborne(100)
    assert (world.core.terrain.state, world.core.terrain.offset_m) == ("ready", pytest.approx(-error_m(0, 0), abs=1))
    envelope = world.core.flight.envelope
    for east_m in (-350, 350):
        ends_m = [envelope.ground_amsl_m + float(end) for end in world.core.area.heights_at(east_m, 0)]
        low_m, high_m = np.array(ends_m) - world.origin.amsl_m - world.judge.land.height_m(east_m, 0)
        assert LEAST_M <= low_m < high_m <= HIGH_M
    # Where the map's error is not that at the takeoff, uavd cannot know a device's altitude, and 12 m can cost more
    # than the SINR margin. Only that loss is excused, so every other device must be served.
    judge, scene, site = world.judge, world.scene(), world.site
    misplaced_m = np.broadcast_to(error_m(0, 0) - error_m(site.east_m, site.north_m), len(site))
    true, believed = (judge.losses(scene.pose.place_m + np.outer(up_m, (0, 0, 1))) for up_m in (0, misplaced_m))
    excused_db = np.maximum(10 * np.log10(true[0] / believed.diagonal()), 0)
    assert world.gotos and judge.meets_target(judge.sinr_db(scene) + excused_db).all()


@pytest.mark.parametrize("error_m", [-28, 28])
def test_a_large_offset_is_refused(over, error_m):
    world = over(lambda east, north: error_m).boot()
    world.run(2)
    assert "28 m off" in world.headline.advice
    in_the_air(world)
    refuses_and_serves(world, "vertical datum", "terrain map is 28 m off")
    assert world.judge.served(world.scene()).all()
    world.restart(recall(as_json(world.core.flight.memory)))
    world.control("resume")
    refuses_and_serves(world, "at takeoff", "28 m off")


def test_a_void_at_the_takeoff_is_refused(over):
    world = in_the_air(over(lambda east, north: np.where(np.hypot(east, north) < 70, np.nan, 0)))
    world.run(8)
    assert (world.state, world.setpoints, world.core.station.on_station) == ("standby", [], True)
    assert "no data at takeoff" in world.reason and "no terrain data" in world.headline.advice


def test_over_a_void_it_does_not_descend(over):
    world = over(lambda east, north: np.where(np.hypot(east, north - 350) < 70, np.nan, 0)).airborne(100)
    leave_at(world, 350j, 200).run(15)
    assert (world.motion, world.setpoints) == ("blocked", [])
    assert "no data here" in world.reason


def test_the_map_is_compared_where_the_copter_stood_and_not_at_a_home_that_was_set(over):
    world = over().boot()
    world.pilot.home, world.pilot.home_locked = Target(150 + 0j, 0), True
    world.airborne(100)
    world.restart(recall(as_json(world.core.flight.memory)))
    world.until(lambda: world.state == "active", 10)
    assert world.core.terrain.offset_m == pytest.approx(0, abs=1)


def test_neither_a_new_home_nor_a_restart_changes_the_offset(over):
    world = over(lambda east, north: 7).airborne(100).forget()
    offset_m = world.core.terrain.offset_m
    world.pilot.home = Target(60 + 0j, -40)
    world.run(8)
    world.restart(recall(as_json(world.core.flight.memory)))
    world.run(8)
    assert (world.state, world.core.terrain.offset_m, world.setpoints) == ("active", offset_m, [])


def test_after_a_missed_takeoff_it_compares_at_home_and_does_not_descend(aloft):
    world = leave_at(aloft, 0j, 95)
    world.restart(None)
    world.predict(busy_towards(world.site, WEST))
    world.settle()
    assert "at home" in world.core.terrain.reason and world.gotos
    assert min(scene.pose.height_m for scene in world.scenes) > 94
    assert heights_m(world).max() <= HIGH_M

    leave_at(world, 0j, 95).pilot.home = Target(0j, -60)
    world.restart(None)
    refuses_and_serves(world, "at home", "60 m off")


def test_the_ground_setting_gives_way_to_the_map(over):
    world = over(GROUND_AMSL_M=ORIGIN.amsl_m - 90).airborne(20)
    assert "UAVD_GROUND_AMSL_M is not used" in world.core.terrain.reason
    assert LEAST_M < heights_m(world)[-1] <= HIGH_M and world.judge.served(world.scene()).all()


@pytest.mark.parametrize("above_ground_m", [8, 170])
def test_a_copter_left_too_low_or_too_high_gets_within_its_heights_before_it_flies_off(aloft, above_ground_m):
    world = leave_at(aloft, -150 + 0j, above_ground_m).settle()
    within = (heights_m(world) >= LEAST_M) & (heights_m(world) <= HIGH_M)
    assert within[within.argmax() :].all() and world.pose.east_m > -100
    assert world.scenes[within.argmax()].pose.east_m == pytest.approx(-150, abs=1.5)


def test_a_stop_at_full_speed_uphill_leaves_it_clear(aloft):
    world = leave_at(aloft, -400 + 0j, 60)
    world.until(lambda: world.pilot.body.velocity_m_s.real > 5)
    world.run(3)
    world.control("pause")
    world.run(10)
    assert world.stops and world.pose.speed_m_s < 0.2 and heights_m(world).min() >= LEAST_M


def test_a_leg_is_stopped_if_the_copter_falls_below_its_line(aloft):
    world = leave_at(aloft, -400 + 0j, 60)
    world.until(lambda: world.pilot.body.velocity_m_s.real > 5)
    world.pilot.body.height_m = world.pilot.body.ground_m + LEAST_M - 5
    world.run(1)
    assert world.stops and "too low or too fast" in world.reason
    assert world.settle().settle().pose.east_m > -100


def test_the_fences_ceiling_counts_from_home(over):
    world = over(params={"FENCE_ENABLE": 1, "FENCE_ALT_MAX": 85, "FENCE_RADIUS": 300}).airborne(30)
    assert world.gotos and max(scene.pose.height_m for scene in world.scenes) < 81
    assert heights_m(world)[-1] >= LEAST_M


def test_on_station_counts_from_the_ground_under_the_copter(aloft):
    world = aloft
    world.control("pause")
    for east_m, above_ground_m, on_station in ((-350, 100, True), (350, 20, False)):
        leave_at(world, complex(east_m), above_ground_m).pilot.go_at(0j, -1.0)
        world.run(2)
        assert world.core.station.on_station is on_station


def test_a_restart_in_a_valley_is_not_taken_for_a_landing_while_the_map_is_read(aloft):
    world, asked = aloft, []
    world.control("pause")
    leave_at(world, -450 + 0j, 70)
    carry_out = world.carry_out
    world.carry_out = lambda command: asked.append(command) if isinstance(command, ReadTerrain) else carry_out(command)
    world.restart(world.core.flight.memory)
    world.run(5)
    assert world.core.station.on_station is None
    world.inbox.append(read_window(world.settings.terrain, asked[0]))
    world.run(0.2)
    assert world.core.station.on_station


def test_an_unreadable_map_is_never_taken_for_flat_ground_and_is_tried_again(over):
    world = over()
    map = world.settings.terrain
    aside = map.rename(map.with_suffix(".aside"))
    refuses_and_serves(in_the_air(world), map.name, "terrain map unreadable")
    assert world.core.terrain.state == "unreadable"
    aside.rename(map)
    world.until(lambda: world.gotos, 70)
    assert world.settle().judge.served(world.scene()).all()


def test_a_reading_that_hangs_has_a_deadline_and_a_late_answer_is_welcome(over):
    world, asked = over(), []
    carry_out = world.carry_out
    world.carry_out = lambda command: asked.append(command) if isinstance(command, ReadTerrain) else carry_out(command)
    refuses_and_serves(in_the_air(world), "being read", "reading terrain map")
    assert len(asked) == 1
    world.run(READ_LIMIT_S)
    refuses_and_serves(world, "has taken over 60 s", "terrain map unreadable")
    assert len(asked) == 2
    world.inbox.append(read_window(world.settings.terrain, asked[0]))
    world.until(lambda: world.gotos, 10)


def test_a_restart_without_the_map_stops_the_leg(over):
    world = leave_at(over().airborne(100), -400 + 0j, 60)
    world.until(lambda: world.pilot.body.velocity_m_s.real > 3)
    world.settings.terrain.unlink()
    world.restart(world.core.flight.memory)
    world.forget().run(12)
    assert world.stops and not world.gotos and world.pose.speed_m_s < 0.2


def test_a_takeoff_elsewhere_reads_another_window(over):
    world = over().boot()
    body = world.pilot.body
    body.place_m = 900 + 0j
    body.rest()
    world.pilot.home = Target(body.place_m, body.height_m)
    world.run(5)
    assert (world.core.terrain.state, world.core.terrain.offset_m) == ("ready", pytest.approx(0, abs=3))
    assert world.core.area.relief.bounds_m[2] > 1500


@pytest.mark.parametrize("name", ["TERAIN", "TERRAIN_FILE", "TERRAIN_MARGIN", "DEM"])
def test_a_misspelt_terrain_setting_keeps_it_from_steering(name):
    world = in_the_air(World(field(12), **{name: "12"}))
    refuses_and_serves(world, "UAVD_TERRAIN", "misspelt limit")


def test_masts_count_without_a_terrain_file():
    site = replace(field(12), up_m=np.linspace(0, 35, 12))
    world = World(site).airborne(100)
    assert world.core.terrain.state == "off"
    assert world.core.site.up_m == pytest.approx(site.up_m)
    assert world.judge.served(world.scene()).all()


def test_altitudes_count_from_the_takeoff_without_a_terrain_file():
    world = World(field(12))
    world.inbox.append(DeviceConfigured("high", {"east_m": 10, "north_m": 0, "amsl_m": ORIGIN.amsl_m + 25}))
    site = world.boot().launch().core.site
    assert dict(zip(site.ids, site.up_m, strict=True))["high"] == pytest.approx(25, abs=0.1)


def bound_for(world, place_m, above_ground_m):
    """The route that uavd would fly there, whatever the plan is."""
    world.until(lambda: world.core.flight.listened(world.now))
    envelope, ground_m = world.core.flight.envelope, world.origin.amsl_m + world.pilot.body.ground(place_m)
    world.core.relocation.follow = lambda *_: None
    route = find_route(envelope, world.core.position, Position(place_m.real, place_m.imag, ground_m + above_ground_m))
    world.core.flight.navigator.follow([envelope.geodetic(point) for point in route], world.now)
    return world


@pytest.mark.parametrize("east_m", [400, -400], ids=["downhill", "uphill"])
def test_a_headwind_takes_no_leg_out_of_its_heights_even_if_the_link_is_lost(aloft, east_m):
    world = bound_for(leave_at(aloft, complex(east_m), 80), complex(-east_m), 80)
    world.until(lambda: abs(world.pilot.body.velocity_m_s) > 0.5)
    world.copter.params.update(SIM_WIND_SPD=9.5, SIM_WIND_DIR=270 if east_m > 0 else 90)
    world.linked = False
    world.run(80)
    assert heights_m(world).min() >= LEAST_M and heights_m(world).max() <= HIGH_M


@pytest.mark.parametrize("east_m", [300, -300], ids=["downhill", "uphill"])
def test_a_long_slope_is_flown_in_a_breeze_without_a_stop(aloft, east_m):
    world = bound_for(leave_at(aloft, complex(east_m), 80), complex(-east_m), 80)
    world.copter.params.update(SIM_WIND_SPD=5, SIM_WIND_DIR=270 if east_m > 0 else 90)
    world.until(lambda: not world.core.flight.navigator.ahead, 300)
    assert world.pose.east_m == pytest.approx(-east_m, abs=5) and not world.stops
    assert heights_m(world).min() >= LEAST_M and heights_m(world).max() <= HIGH_M


@pytest.mark.parametrize("stopped", [False, True], ids=["from its target", "after a stop"])
def test_it_climbs_away_from_a_hill_that_a_gale_blows_it_towards(aloft, stopped):
    world = aloft
    if stopped:
        leave_at(world, -100 + 0j, 65).core.relocation.follow = lambda *_: None
    began_m = world.forget().pose.east_m
    world.copter.params.update(SIM_WIND_SPD=15, SIM_WIND_DIR=270)
    world.until(lambda: world.pose.east_m > began_m + 300, 90)
    assert world.headline.advice == "blown towards a hill; take over"
    assert heights_m(world).min() >= LEAST_M and heights_m(world).max() <= HIGH_M


def test_a_gale_that_blows_it_away_from_the_hill_is_only_reported(aloft):
    world = aloft.forget()
    world.copter.params.update(SIM_WIND_SPD=15, SIM_WIND_DIR=90)
    world.run(15)
    assert (world.motion, world.gotos) == ("blocked", [])
