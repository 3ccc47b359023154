"""The autopilot's own return clears the ground from wherever uavd flies. The judge is our copter's return."""

import math
from dataclasses import replace

import numpy as np
import pytest

from tests.flight.hills import MARGIN_M, ground_of, over, rough
from tests.flight.vehicles import HOME, at
from tests.flight.world import ORIGIN, World
from uavd.core.flight.route import find_route
from uavd.core.flight.vehicle import Rally, ReturnRules
from uavd.core.flight.way_back_report import report_way_back
from uavd.core.geo.frame import Position
from uavd_sim.copter.autopilot import Autopilot, Mode, Target
from uavd_sim.copter.fence import Fence
from uavd_sim.copter.parameters import DEFAULTS
from uavd_sim.land import Land, write_tile
from uavd_sim.traffic import busy_towards, field

STOCK = ReturnRules(15, 0, 3, Rally())
BEHIND = Position(400, 0, HOME.amsl_m + 70)


def ridge(east, north):
    """It runs north and south, 200 m east of home. No height that is allowed behind it clears it."""
    return 125 * np.exp(-(((east - 200) / 110) ** 2)) - 125 * math.exp(-((200 / 110) ** 2))


def behind_ridge(rules=STOCK, **fence):
    return replace(over(ridge, **fence), return_rules=rules)


def least_clearance_m(ground, place, params, rally):
    """Of the return that our copter would begin there, with 15 m to each side."""
    pilot = Autopilot(DEFAULTS | params, Fence(ORIGIN))
    pilot.home, pilot.rally = Target(0j, 0), rally
    pilot.body.place_m, pilot.body.height_m = complex(*place[:2]), place[2] - HOME.amsl_m
    goal = pilot.return_target(pilot.home)
    line = np.linspace(pilot.body.place_m, goal.place_m, 300)[:, None] + 15 * np.array([0, 1, -1, 1j, -1j])
    return HOME.amsl_m + goal.height_m - ground(line.real, line.imag).max()


@pytest.mark.parametrize("seed", range(12))
def test_from_every_point_of_every_leg_the_return_clears_the_ground(seed):
    rng = np.random.default_rng(seed)
    hills = rough(rng)
    params = {"RTL_ALT": rng.choice([1500, 4000, 9000]), "RTL_CLIMB_MIN": rng.choice([0, 1000])}
    params |= {"RTL_CONE_SLOPE": rng.choice([0, 0.5, 3]), "RALLY_INCL_HOME": seed % 4 != 3, "FENCE_RADIUS": 450}
    params |= {"FENCE_ENABLE": seed % 3 == 0, "FENCE_ALT_MAX": rng.uniform(70, 160)}
    rally = [Target(complex(*rng.uniform(-420, 420, 2)), rng.uniform(0, 90)) for _ in range(3 * (seed % 2))]
    points = tuple(at(point.place_m.real, point.place_m.imag, point.height_m) for point in rally)
    heights = params["RTL_ALT"] / 100, params["RTL_CLIMB_MIN"] / 100, params["RTL_CONE_SLOPE"]
    fence = {"ceiling_m": params["FENCE_ALT_MAX"], "radius_m": 450, "margin_m": 2} if params["FENCE_ENABLE"] else {}
    free = over(lambda east, north: 1.5 * (hills(east, north) - hills(0, 0)), **fence)
    envelope = replace(free, return_rules=ReturnRules(*heights, Rally(points, 300, params["RALLY_INCL_HOME"])))
    ground, legs = ground_of(envelope.terrain.map.relief), 0
    for _ in range(600):
        places = rng.uniform(-450, 450, 2) + rng.uniform(-60, 60, (2, 2))
        ends = np.column_stack([places, ground(*places.T) + rng.uniform(55, 120, 2)])
        if envelope.refusal(*(envelope.geodetic(Position(*end)) for end in ends)) is None:
            assert all(least_clearance_m(ground, one, params, rally) >= MARGIN_M for one in np.linspace(*ends, 5))
            if (legs := legs + 1) == 60:
                break
    assert legs >= 5


def test_the_ground_behind_a_ridge_is_closed_until_the_advice_is_taken():
    target, fence = behind_ridge().geodetic(BEHIND), {"ceiling_m": 100, "margin_m": 2}
    assert over(ridge).target_refusal(target) is None
    assert behind_ridge().target_refusal(target) is not None
    assert not behind_ridge().area_around(Position(0, 0, 0)).allows(450, 0)

    report = report_way_back(behind_ridge(**fence))
    assert 130 <= report.rtl_alt_m <= 135 and report.ceiling_m == report.rtl_alt_m + 2 and report.closed_share > 0.02
    assert f"RTL_ALT={report.rtl_alt_m}00" in report.reason and f"FENCE_ALT_MAX={report.ceiling_m}" in report.reason
    high = replace(STOCK, altitude_m=report.rtl_alt_m)
    assert behind_ridge(high, **fence).target_refusal(target) is not None, "the fence clips the return"
    opened = behind_ridge(high, ceiling_m=report.ceiling_m, margin_m=2)
    assert opened.target_refusal(target) is None
    assert (report_way_back(opened).closed_share, report_way_back(opened).rtl_alt_m) == (0, None)


def test_the_altitude_that_a_set_of_places_needs():
    clearance = behind_ridge().clearance
    west, high = Position(-300, 0, BEHIND.height_m), Position(400, 0, HOME.amsl_m + 140)
    assert clearance.way_back.altitude_for(clearance.map, [west, high]) == 0
    assert 130 <= clearance.way_back.altitude_for(clearance.map, [west, BEHIND]) <= 135


def test_a_rally_point_opens_the_ground_around_it_and_closes_what_it_draws_over_the_ridge():
    target = behind_ridge().geodetic(BEHIND)
    assert behind_ridge(replace(STOCK, rally=Rally((at(450, 0, 40),), 300))).target_refusal(target) is None
    before_ridge = at(20, 0, 80)
    assert behind_ridge().target_refusal(before_ridge) is None
    drawn = behind_ridge(replace(STOCK, rally=Rally((at(450, 0, 40),), math.inf, includes_home=False)))
    assert drawn.target_refusal(before_ridge) is not None


def test_a_route_stays_high_enough_behind_a_low_ridge():
    envelope = replace(over(lambda east, north: 0.6 * ridge(east, north)), return_rules=STOCK)
    goal = envelope.area_around(BEHIND).nearest_position(BEHIND)
    assert goal.xyz[:2] == BEHIND.xyz[:2] and goal.height_m > HOME.amsl_m + 82
    stops = [start := Position(0, 0, HOME.amsl_m + 70), *find_route(envelope, start, goal)]
    assert stops[-1].distance_m(goal) <= 1
    assert not any(map(envelope.refusal, map(envelope.geodetic, stops), map(envelope.geodetic, stops[1:])))


def test_ground_behind_a_void_is_closed():
    holed = over(lambda east, north: np.where(np.hypot(east - 200, north) < 30, np.nan, 0))
    holed = replace(holed, return_rules=STOCK)
    assert holed.target_refusal(at(400, 0, 100)) and not holed.target_refusal(at(300, 300, 100))
    assert "gap in the map" in report_way_back(holed).reason


@pytest.mark.parametrize("rtl_alt_cm", [1500, 14_000])
def test_the_copter_returns_clear_of_the_ridge_from_where_uavd_took_it(tmp_path, rtl_alt_cm):
    land = Land.read(write_tile(tmp_path, ORIGIN, ridge), ORIGIN.latitude, ORIGIN.longitude)
    site = replace(field(4), east_m=field(4).east_m / 4 + 450)
    world = World(site, {"RTL_ALT": rtl_alt_cm}, land=land)
    world.predict(busy_towards(site, 90))
    world.airborne(60).settle()
    assert world.pose.east_m > (380 if rtl_alt_cm > 1500 else 200)
    world.forget().pilot.set_mode(Mode.RTL)
    world.until(lambda: abs(world.pilot.body.place_m) < 5)
    assert min(world.judge.above_ground_m(scene.pose) for scene in world.scenes) >= MARGIN_M


def test_it_waits_for_the_rally_points_and_follows_a_new_one(tmp_path):
    world = World(field(4), land=Land.read(write_tile(tmp_path, ORIGIN, ridge), ORIGIN.latitude, ORIGIN.longitude))
    world.drop = lambda message: getattr(message, "mission_type", None) == 2
    world.launch(20).run(20)
    assert (world.state, world.setpoints) == ("standby", []) and "rally" in world.reason
    world.drop = lambda _: False
    world.until(lambda: world.state == "active", 3)
    world.pilot.rally = [Target(300j, 35), Target(-200, 50)]
    world.run(12)
    known = world.core.flight.envelope.clearance.way_back.rally
    expected = [(0, 300, 35), (-200, 0, 50)]
    assert np.array([point.place.xyz for point in known]) - (0, 0, world.origin.amsl_m) == pytest.approx(
        np.array(expected), abs=2
    )
