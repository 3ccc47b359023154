import math
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import shapely

from tests.flight.hills import over
from tests.flight.vehicles import HOME, LIMITS, at, circle, envelope, polygon
from uavd.core.flight.homing import above_home
from uavd.core.flight.route import find_route, whole_route
from uavd.core.flight.vehicle import GeoPoint
from uavd.core.geo.frame import Position

START = at(0, 0, 60)
SQUARE = polygon((-100, -100), (100, -100), (100, 100), (-100, 100), keep_in=True)


@pytest.mark.parametrize(
    "target",
    [
        GeoPoint(0, 0, HOME.amsl_m + 60),
        GeoPoint(91, 149.16, HOME.amsl_m + 60),
        GeoPoint(math.nan, 149.16, HOME.amsl_m + 60),
        GeoPoint(-35.36, math.inf, HOME.amsl_m + 60),
        GeoPoint(-35.36, 149.16, math.nan),
        GeoPoint(-35.36, 149.16, 60),  # a height where an altitude belongs
        GeoPoint(35.36, 149.16 - 180, HOME.amsl_m + 60),  # the antipode lies over home in a flat frame
        at(0, 0, 39.9),
        at(0, 0, 120.1),
        at(354, 354, 60),
    ],
)
def test_the_gate_refuses(target):
    assert envelope().refusal(START, target)


@pytest.mark.parametrize(
    ("fence", "allowed", "refused"),
    [
        ({}, (499, 0, 120), (501, 0, 120)),
        ({"radius_m": 150}, (143, 0, 60), (146, 0, 60)),
        ({"radius_m": 150, "margin_m": 20}, (128, 0, 60), (131, 0, 60)),
        ({"ceiling_m": 100}, (0, 0, 95), (0, 0, 95.1)),
        ({"floor_m": 50}, (0, 0, 55), (0, 0, 54.9)),
        ({"zones": (SQUARE,)}, (94, 94, 60), (96, 0, 60)),
        ({"zones": (circle(60, 0, 20),)}, (34, 0, 60), (36, 0, 60)),
        ({"zones": (circle(60, 0, 20),)}, (120, 60, 60), (120, 0, 60)),  # only the leg is at fault
        ({"zones": (SQUARE, circle(0, 0, 50, keep_in=True))}, (40, 0, 60), (80, 0, 60)),
        ({"zones": (SQUARE, circle(0, 0, 50, keep_in=True)), "any_keep_in": True}, (80, 0, 60), (110, 0, 60)),
    ],
)
def test_the_gate_keeps_a_margin_from_each_kind_of_fence(fence, allowed, refused):
    assert envelope(**fence).refusal(START, at(*allowed)) is None
    assert envelope(**fence).refusal(START, at(*refused))


def test_the_fence_follows_a_new_home_while_our_own_limits_stay():
    moved = envelope(home=at(100, 0, -30), radius_m=150, ceiling_m=100)
    assert moved.heights_m == (40, 65)
    assert moved.target_refusal(at(240, 0, 60)) is None
    assert moved.target_refusal(at(-60, 0, 60))
    assert envelope(home=at(100, 0, 30)).heights_m == (40, 120)


def test_below_the_least_height_only_a_climb_passes():
    low = at(10, 10, 8)
    assert envelope().refusal(low, at(10, 10, 40)) is None
    assert "climb first" in envelope().refusal(low, at(20, 10, 100))
    route = find_route(envelope(), Position(10, 10, 8), Position(80, 0, 100))
    assert route == [Position(10, 10, 40), Position(80, 0, 100)]


def test_from_within_the_margin_the_only_way_is_out_of_it():
    fenced = envelope(zones=(circle(0, 0, 30),))
    assert fenced.refusal(at(32, 0, 60), at(60, 0, 60)) is None
    assert fenced.refusal(at(32, 0, 60), at(15, 50, 60))
    assert fenced.refusal(at(10, 0, 60), at(60, 0, 60))


@pytest.mark.parametrize(
    ("broken", "remedy"),
    [
        (envelope(ceiling_m=30), "UAVD_HEIGHT_MIN_M"),
        (envelope(radius_m=4), "no room"),
        (envelope(zones=(circle(0, 0, 600),)), "no room"),
        (envelope(limits=replace(LIMITS, ground_amsl_m=0)), "UAVD_GROUND_AMSL_M"),
        (replace(envelope(), datum=GeoPoint(35.36, 149.16, 584)), "UAVD_ORIGIN"),
    ],
)
def test_an_envelope_with_no_room_says_why_and_passes_nothing(broken, remedy):
    assert remedy in broken.fault
    assert broken.refusal(START, at(0, 0, 60))
    assert broken.area_around(Position(0, 0, 60)) is None


def test_a_lower_ground_for_the_devices_does_not_lower_the_copter_into_its_own():
    valley = envelope(limits=replace(LIMITS, ground_amsl_m=HOME.amsl_m - 54))
    assert valley.heights_m == (64, 120)
    assert valley.refusal(START, at(0, 0, 9))


def test_a_route_among_many_zones_is_nearly_straight():
    rng = np.random.default_rng(1)
    crowded = envelope(zones=(circle(0, 0, 40), *(circle(*rng.uniform(-350, 350, 2), 30) for _ in range(45))))
    start, goal = Position(-440, -30, 60), Position(440, 30, 60)
    route = find_route(crowded, start, goal)
    assert route[-1] == goal and len(route) <= 6
    assert sum(here.distance_m(there) for here, there in pairwise([start, *route])) < 1.2 * start.distance_m(goal)


@pytest.mark.parametrize("wall_ends_m", [-100, -600], ids=["a way round", "no way"])
def test_the_legs_of_a_route_among_2000_corners_pass_the_gate(wall_ends_m):
    rng = np.random.default_rng(1)
    octagon = 10 * np.exp(2j * np.pi * np.arange(8) / 8)
    huts = [polygon(*((c.real, c.imag) for c in octagon + complex(*rng.uniform(-380, 380, 2)))) for _ in range(250)]
    crowded = envelope(zones=(*huts, polygon((300, wall_ends_m), (305, wall_ends_m), (305, 600), (300, 600))))
    route = find_route(crowded, first := Position(-440, 0, 60), Position(440, 0, 60))
    assert (route is None) is (wall_ends_m == -600)
    for start, end in pairwise([first, *(route or ())]):
        assert crowded.refusal(crowded.geodetic(start), crowded.geodetic(end)) is None


def test_later_legs_pass_the_gate_though_the_copter_rests_beside_their_corner():
    rng, later_legs = np.random.default_rng(0), 0
    fenced = envelope(zones=(circle(0, 0, 8), circle(30, 12, 8), circle(-30, -12, 8)))
    for _ in range(40):
        start, goal = (Position(east_m, rng.uniform(-15, 15), 60) for east_m in (-55, 55))
        for corner, end in pairwise(find_route(fenced, start, goal)):
            later_legs += 1
            for north_m in (-0.9, 0.9):
                beside = replace(corner, north_m=corner.north_m + north_m)
                assert fenced.refusal(fenced.geodetic(beside), fenced.geodetic(end)) is None
    assert later_legs > 20


@pytest.mark.parametrize("within", [envelope, partial(over, lambda east, north: 0.03 * east)], ids=["flat", "hills"])
@pytest.mark.parametrize(
    "zone",
    [
        circle(540, 0, 25),
        polygon((510, -100), (520, -100), (520, 100), (510, 100)),
        # This one cuts off the piece of the flight area that is nearest to the copter.
        polygon((400, 0), (520, -100), (520, -90), (410, 0), (520, 90), (520, 100)),
    ],
    ids=["a circle", "a wall", "a pocket"],
)
def test_from_beyond_the_flight_radius_the_way_home_leads_round_a_zone(within, zone):
    fenced = within(zones=(zone,))
    start = fenced.local(at(650, 0, 100))
    route = whole_route(fenced, start, above_home(fenced, start))
    assert math.hypot(*route[-1].xyz[:2]) < 1
    assert not any(fenced.refusal(*map(fenced.geodetic, leg)) for leg in pairwise([start, *route]))


def test_there_is_no_route_through_a_wall():
    walled = envelope(zones=(polygon((40, -600), (50, -600), (50, 600), (40, 600)),))
    assert find_route(walled, Position(0, 0, 60), Position(100, 0, 60)) is None
    assert walled.area_around(Position(0, 0, 60)).distance_m(100, 0) > 60


@pytest.mark.parametrize("seed", range(12))
def test_routes_pass_the_gate_and_clear_every_obstacle(seed):
    rng = np.random.default_rng(seed)
    discs = [(*rng.uniform(-70, 70, 2), rng.uniform(5, 25)) for _ in range(3)]
    corners = rng.uniform(-80, 80, (3, 2))
    fenced = envelope(radius_m=200, zones=(*(circle(*disc) for disc in discs), polygon(*corners)))
    obstacles = shapely.union_all([shapely.Polygon(corners), *(shapely.Point(e, n).buffer(r) for e, n, r in discs)])
    here, goal = Position(-130, rng.uniform(-30, 30), 50), Position(130, rng.uniform(-30, 30), 110)
    route = find_route(fenced, here, goal)
    assert route[-1] == goal
    for end in route:
        assert fenced.refusal(fenced.geodetic(here), fenced.geodetic(end)) is None
        assert shapely.LineString([(here.east_m, here.north_m), (end.east_m, end.north_m)]).distance(obstacles) > 3
        here = end
