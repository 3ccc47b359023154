"""The whole core flies our copter on a pack that drains."""

import math
from dataclasses import replace

import pytest

from tests.flight.world import EAST, WEST, World, set_parameter
from tests.flown_once import flown_once
from uavd.adapters.storage.flight_memory import as_json, recall
from uavd.core.events import PartFailed
from uavd.core.fleet.events import DeviceConfigured, DeviceRemoved
from uavd.core.flight.cells import count_cells
from uavd.core.flight.homing import Call
from uavd.core.flight.performance import Performance
from uavd.core.geo.frame import Position
from uavd.errors import InputError
from uavd.settings import load_settings
from uavd.status.aircraft import aircraft_status, pack_words
from uavd_sim import sorties
from uavd_sim.copter.autopilot import Mode, Target
from uavd_sim.copter.pack import Pack
from uavd_sim.traffic import busy_towards, field

RESERVE = 0.25


def flying(pack=None, params=None, **settings):
    """On station in the east. The default pack hovers for under 7 minutes."""
    return flown_once(_flying, pack=pack or Pack(3.3), params=params, **settings)


def _flying(pack, params, **settings):
    world = World(field(6), {"BATT_CAPACITY": 3300} | (params or {}), **{"ENDURANCE_MIN": ""} | settings)
    world.pilot.pack = pack
    world.predict(busy_towards(world.site, EAST))
    world.launch(60).until(lambda: world.pose.height_m > 59)
    return world.settle().forget() if world.core.flight.hold is None else world


def call(world):
    return world.core.flight.homing.call


def land(world):
    """Returns what is truly left."""
    world.until(lambda: call(world) is Call.LAND, 600)
    assert abs(world.pilot.body.place_m) < 6
    world.run(10)
    world.pilot.set_mode(Mode.LAND)
    world.until(lambda: not world.pilot.armed)
    return world.pilot.pack.left


def test_a_sortie_is_warned_ends_its_service_and_lands_with_the_reserve():
    world = flying()
    assert world.core.station.on_station and world.pose.east_m > 25
    told = aircraft_status(world.core.flight, world.core.vehicle, world.now)
    assert told.pack == pytest.approx(world.pilot.pack.left, abs=0.02)
    assert "left on station" in pack_words(told.model_dump())
    due_at = world.now + told.on_station_s
    world.until(lambda: call(world) is Call.SOON, 400)
    warned_at = world.now
    world.until(lambda: world.core.flight.returning)
    assert world.now - warned_at >= 60 and world.now == pytest.approx(due_at, abs=25)
    world.run(0.2)
    assert world.core.station.on_station is False
    assert RESERVE < land(world) < RESERVE + 0.1
    world.run(3)
    assert not world.core.flight.returning and call(world) is None


@pytest.mark.parametrize(
    ("pack", "settings", "least"),
    [
        (Pack(3.3, left=0.7), {}, RESERVE),
        (Pack(3.3, left=0.8, current_gain=None), {"ENDURANCE_MIN": 6.3}, RESERVE),
        (Pack(3.3, current_gain=0.0), {"ENDURANCE_MIN": 6.3}, RESERVE),
        (Pack(3.3), {"ENDURANCE_MIN": 30}, RESERVE),
        (Pack(3.3), {"ENDURANCE_MIN": 4}, 0.5),
        # By the count alone, these would land empty, or nearly.
        (Pack(2.2), {}, RESERVE),
        (Pack(2.5, left=0.8), {}, RESERVE),
        (Pack(3.3, current_gain=0.1), {}, RESERVE),
    ],
    ids=[
        *("part-charged", "no sensor", "dead sensor", "hopeful endurance", "cautious endurance"),
        *("worn", "worn and part-charged", "a sensor that reads a tenth"),
    ],
)
def test_the_most_cautious_witness_counts(pack, settings, least):
    assert least < land(flying(pack, **settings)) < least + 0.2


def test_a_count_that_is_reset_in_the_air_does_not_fill_the_pack():
    world = flying()
    world.until(lambda: world.pilot.pack.left < 0.7)
    world.pilot.pack.counted_ah = 0
    world.run(5)
    assert world.core.flight.gauge.left == pytest.approx(world.pilot.pack.left, abs=0.02)


@pytest.mark.parametrize("current_gain", [None, 0.0])
def test_with_neither_a_sensor_nor_an_endurance_it_does_not_steer(current_gain):
    world = flying(Pack(3.3, current_gain=current_gain))
    world.run(10)
    assert (world.state, world.setpoints) == ("standby", [])
    assert "UAVD_ENDURANCE_MIN" in world.reason and "UAVD_ENDURANCE_MIN" in world.headline.advice


def test_a_move_that_the_pack_cannot_afford_is_not_begun():
    world = flying(params={"WPNAV_SPEED": 300})
    world.until(lambda: world.core.flight.homing.on_station_s < 85, 400)
    world.forget()
    here = world.core.position
    assert world.core.flight.stay_after_s([here, Position(-400, 0, here.height_m)]) < 0
    world.core.flight.navigator.follow([world.core.flight.envelope.geodetic(Position(-400, 0, 60))], world.now)
    world.run(5)
    assert world.gotos == []
    assert land(world) > RESERVE


def test_the_return_costs_more_against_the_wind_than_with_it():
    costs = {}
    for blows_from in (EAST, WEST):
        world = flying(Pack(10), {"BATT_CAPACITY": 10_000, "SIM_WIND_SPD": 7, "SIM_WIND_DIR": blows_from})
        east_m_s, north_m_s = world.core.flight.gauge.performance.wind_m_s
        assert (east_m_s, north_m_s) == pytest.approx((7.5 if blows_from == WEST else -7.5, 0), abs=1.5)
        costs[blows_from] = world.core.flight.gauge.performance.route([Position(300, 0, 60), Position(0, 0, 60)])
    # The copter makes 10.3 m/s through the air.
    assert costs[EAST].time_s == pytest.approx(36, abs=2)
    assert 300 / 3.3 < costs[WEST].time_s < 150


def test_a_leg_outwards_is_cut_short_when_the_time_is_up():
    world = flying(Pack(10), {"BATT_CAPACITY": 10_000, "WPNAV_SPEED": 300}).depart(WEST).forget()
    world.pilot.pack.counted_ah = 7.3
    world.until(lambda: call(world) is Call.LAND)
    assert world.setpoints[0] in world.stops and len(world.gotos) == 1


@pytest.mark.parametrize("other", ["pilot", "sender"])
def test_while_someone_else_steers_it_only_warns(other):
    world = flying()
    world.control("pause")
    if other == "pilot":
        world.pilot.set_mode(Mode.LOITER)
    else:
        world.pilot.go_to(Target(80j, 70))
    world.run(2)
    world.forget().pilot.pack.counted_ah = 2.3
    world.run(15)
    assert (call(world), world.setpoints, world.core.flight.returning) == (Call.RETURN, [], False)
    world.pilot.set_mode(Mode.GUIDED)
    world.control("resume")
    world.until(lambda: call(world) is Call.LAND)


def paused_until_the_time_is_up():
    world = flying()
    world.control("pause")
    world.run(2)
    world.forget().pilot.pack.counted_ah = 2.3
    world.until(lambda: world.gotos, 10)
    return world


def test_a_pause_gives_way_to_the_flight_home_and_holds_again_after_the_landing():
    world = paused_until_the_time_is_up()
    world.restart(recall(as_json(world.core.flight.memory)))
    land(world)
    world.run(2)
    assert world.core.flight.memory.paused


def test_a_pause_stops_the_flight_home_even_across_a_restart():
    world = paused_until_the_time_is_up()
    world.control("pause")
    world.forget().run(5)
    world.restart(recall(as_json(world.core.flight.memory)))
    world.run(10)
    assert (world.state, call(world), world.gotos) == ("paused", Call.RETURN, []) and world.stops


def test_a_pause_gives_way_to_nothing_but_the_flight_home():
    world = flying()
    world.control("pause")
    world.run(2)
    gauge = world.core.flight.gauge
    for reserve in (0.9, RESERVE):  # The time is up for one tick only.
        gauge.pack = replace(gauge.pack, reserve=reserve)
        world.tick()
    assert world.state == "paused" or world.core.flight.returning


def test_a_pause_holds_if_the_pilot_has_flown_since():
    world = flying()
    world.control("pause")
    for mode in (Mode.BRAKE, Mode.GUIDED):
        world.pilot.set_mode(mode)
        world.run(2)
    world.forget().pilot.pack.counted_ah = 2.3
    world.run(10)
    assert (world.state, call(world), world.setpoints) == ("paused", Call.RETURN, [])


def test_a_pack_that_is_swapped_without_a_reboot_is_flown_to_its_reserve():
    world = World(field(6), {"BATT_CAPACITY": 3300}, ENDURANCE_MIN="")
    world.pilot.pack = Pack(3.3, left=0.27, counted_ah=2.4)
    world.boot().run(3)
    world.pilot.pack.left = 1.0
    world.run(3)
    world.predict(busy_towards(world.site, EAST))
    world.launch(60).until(lambda: world.pose.height_m > 59)
    assert world.settle().core.flight.gauge.left == pytest.approx(world.pilot.pack.left, abs=0.03)
    assert RESERVE < land(world) < RESERVE + 0.1


def test_a_voltage_that_reads_high_is_not_taken_for_a_swapped_pack():
    world = flying(Pack(6.6, left=0.35, counted_ah=0.65 * 6.6, voltage_gain=1.1), {"BATT_CAPACITY": 6600})
    assert world.core.flight.gauge.left == pytest.approx(world.pilot.pack.left, abs=0.03)


def test_nor_does_it_refill_a_pack_that_only_the_time_has_gauged():
    world = flying(Pack(3.3, voltage_gain=1.1, current_gain=None), ENDURANCE_MIN=6.5)
    world.pilot.set_mode(Mode.LAND)
    world.until(lambda: not world.pilot.armed)
    world.run(5)
    assert world.core.flight.gauge.left <= world.pilot.pack.left + 0.03 < 0.9


def test_a_restart_after_the_count_has_run_out_flies_home():
    world = flying(Pack(3.3, counted_ah=3.3))
    world.restart(recall(as_json(world.core.flight.memory)))
    world.until(lambda: world.core.flight.returning, 10)


def test_a_drain_that_doubles_is_priced_within_seconds():
    world = flying(Pack(6), {"BATT_CAPACITY": 6000})
    world.until(lambda: world.pilot.pack.left < 0.62, 400)
    before = world.core.flight.gauge.performance.hover_per_s
    world.pilot.pack.hover_w *= 2.2
    world.run(10)
    assert world.core.flight.gauge.performance.hover_per_s > 1.9 * before
    assert land(world) > RESERVE


def test_the_way_home_waits_for_no_antenna_broker_or_device_and_goes_round_a_fence():
    world = flying()
    half_way = world.pilot.body.place_m / 2
    world.load_circle(5004, half_way, 5)
    world.antenna_answers = world.broker_acknowledges = False
    world.inbox += [DeviceRemoved(id) for id in world.site.ids]
    world.run(8)
    world.forget().pilot.pack.counted_ah = 2.3
    world.until(lambda: call(world) is Call.LAND)
    assert min(abs(complex(scene.pose.east_m, scene.pose.north_m) - half_way) for scene in world.scenes) > 5


def test_the_way_home_leads_round_a_zone_from_where_the_pilot_left_the_copter_beyond_the_flight_radius():
    world = flying(FLIGHT_RADIUS_M=150)
    world.pilot.set_mode(Mode.BRAKE)
    world.load_circle(5004, 180 + 0j, 20)
    world.run(3)
    world.pilot.body.place_m = 260 + 0j
    world.run(8)
    world.forget().pilot.pack.counted_ah = 2.3
    world.pilot.set_mode(Mode.GUIDED)
    world.until(lambda: call(world) is Call.LAND)
    assert min(abs(complex(scene.pose.east_m, scene.pose.north_m) - 180) for scene in world.scenes) > 22


@pytest.mark.parametrize("action", [1, 2])
def test_a_battery_failsafe_that_acts_is_left_alone(action):
    world = flying(params={"BATT_FS_LOW_ACT": action}).forget()
    world.copter.params["BATT_LOW_MAH"] = 3200
    world.run(20)
    assert (world.state, world.setpoints) == ("failsafe", [])


@pytest.mark.parametrize("remembers", [True, False])
@pytest.mark.parametrize("current_gain", [1.0, None])
def test_a_restart_in_the_air_does_not_fill_the_pack(current_gain, remembers):
    world = flying(Pack(3.3, left=0.8, current_gain=current_gain), ENDURANCE_MIN="" if current_gain else 6.3)
    world.restart(recall(as_json(world.core.flight.memory)) if remembers else None)
    world.run(10)
    error = world.core.flight.gauge.left - world.pilot.pack.left
    assert abs(error) < 0.03 if remembers else error < 0.05


def test_a_seeded_sortie_over_hills_and_in_wind_lands_near_its_reserve():
    sortie = sorties.fly(7, (8, 8))
    assert sortie.furthest_m > 100 and sortie.flown_home_by_uavd
    # The margins take a larger share of so short a pack than of the benchmark's.
    assert RESERVE <= sortie.left <= RESERVE + 0.15


def test_a_sudden_fall_of_the_estimate_still_leaves_a_minute_of_warning():
    assert sorties.fly(1010, (10, 15)).warned_s >= 60


def test_a_route_is_priced_without_a_vehicle():
    """ArduCopter takes 25.5 s for 200 m, 19 s for 40 m up, and 98 s to land from 120 m."""
    performance, start = Performance(1 / 1500), Position(0, 0, 80)
    there = performance.route([start, Position(200, 0, 80), Position(200, 0, 120)], dwell_s=30)
    assert 25.5 + 19 + 30 <= there.time_s < 80 and there.share > there.time_s / 1500
    assert 98 <= performance.landing(Position(0, 0, 120), Position(0, 0, 0)).time_s < 120
    assert 0 < performance.time_on_station_s(1, RESERVE, there) < 0.75 * 1500 - there.time_s
    assert Performance(0).time_on_station_s(1, RESERVE, there) == math.inf


@pytest.mark.parametrize("cells", [2, 3, 4, 6, 8, 10, 12, 14])
@pytest.mark.parametrize("cell_v", [3.7, 3.85, 4.2])
def test_the_cells_are_counted(cells, cell_v):
    assert count_cells(cells * cell_v) == cells


@pytest.mark.parametrize(("text", "seconds"), [("25", 1500), ("22,5 min", 1350), ("Tethered", math.inf), ("", None)])
def test_the_endurance_as_users_write_it(text, seconds):
    assert load_settings({"UAVD_ENDURANCE_MIN": text}).endurance_s == seconds


@pytest.mark.parametrize("text", ["0", "1500", "inf", "nan", "long", "25 s"])
def test_an_endurance_that_cannot_be_minutes_is_refused(text):
    with pytest.raises(InputError, match=r"UAVD_ENDURANCE_MIN.*minutes"):
        load_settings({"UAVD_ENDURANCE_MIN": text})


def far_from_its_devices(pack, east_m):
    site = field(6)
    site = replace(site, east_m=site.east_m + east_m)
    world = World(site, {"BATT_CAPACITY": 1000 * pack.capacity_ah}, ENDURANCE_MIN="", FLIGHT_RADIUS_M=2000)
    world.pilot.pack = pack
    world.predict(site.activation)
    world.launch(15).until(lambda: world.motion == "moving", 30)
    assert "the pack cannot afford the best place" in world.reason
    return world.settle()


def test_it_goes_as_far_towards_a_place_out_of_reach_as_leaves_a_useful_stay():
    world = far_from_its_devices(Pack(5), 1500)
    assert world.pose.east_m > 100 and world.pose.height_m > 40
    assert world.core.flight.homing.on_station_s > 90
    world.forget().until(lambda: world.core.flight.returning or "cannot afford" not in world.reason, 400)
    assert world.core.flight.returning and not any(
        goto.target.range_m(world.core.vehicle.home) > 5 for goto in world.gotos
    )
    assert land(world) > RESERVE


def test_a_pack_that_affords_no_way_towards_the_place_still_climbs():
    world = far_from_its_devices(Pack(3.3, left=0.85), 1500)
    assert abs(world.pose.east_m) < 5 and world.pose.height_m > 39
    assert land(world) > RESERVE


def test_a_restart_in_the_air_does_not_forget_that_the_pack_is_worn():
    world = flying(Pack(4.8), {"BATT_CAPACITY": 6000})
    world.until(lambda: call(world) is Call.SOON, 400)
    left = world.core.flight.gauge.left
    world.restart(recall(as_json(world.core.flight.memory)))
    world.pilot.pack.voltage_gain = 1.005  # A pack that has warmed reads higher.
    world.run(4)
    assert world.core.flight.gauge.left < left


def test_a_speed_that_is_raised_in_guided_counts_only_after_a_change_of_mode():
    world = flying(params={"WPNAV_SPEED": 500})
    set_parameter(world, "WPNAV_SPEED", 1500)
    world.run(2)
    assert world.core.flight.gauge.performance.speeds.cruise_m_s == 5
    world.pilot.set_mode(Mode.LOITER)
    world.run(2)
    assert world.core.flight.gauge.performance.speeds.cruise_m_s == 15


def test_a_copter_that_is_blown_away_is_not_said_to_be_flying_home():
    world = flying(Pack(10), {"BATT_CAPACITY": 10_000})
    world.copter.params.update(SIM_WIND_SPD=14, SIM_WIND_DIR=WEST)
    world.until(lambda: world.core.flight.returning, 60)
    world.run(25)
    assert call(world) is Call.NO_WAY and "take over" in world.reason


def test_a_restart_without_a_position_still_warns():
    world = flying()
    world.drop = lambda message: message.get_type() == "GPS_RAW_INT"
    world.restart(recall(as_json(world.core.flight.memory)))
    world.until(lambda: call(world) is Call.RETURN, 300)
    assert world.state == "no_position" and world.pilot.pack.left > 0.5


@pytest.mark.parametrize(("part", "flies_home"), [("storage", True), ("planner", True), ("MAVLink", False)])
def test_only_a_fault_in_what_flies_holds_up_the_flight_home(part, flies_home):
    world = flying().forget()
    world.failures, world.pilot.pack.counted_ah = [], 2.3
    for _ in range(100):
        world.inbox.append(PartFailed(part, OSError()))
        world.tick()
    assert (call(world), bool(world.gotos)) == (Call.RETURNING if flies_home else Call.RETURN, flies_home)


def test_a_fault_in_the_flight_code_does_not_silence_the_warning(monkeypatch):
    world = flying().forget()
    world.failures, world.pilot.pack.counted_ah = [], 2.3
    monkeypatch.setattr("uavd.core.flight.control.survey", lambda *_, **__: 1 / 0)
    world.run(3)
    assert world.failures and (call(world), world.gotos) == (Call.RETURN, [])


def test_a_device_that_doubts_the_ground_does_not_strand_a_copter_that_uavd_flew_out():
    world = flying()
    world.inbox.append(DeviceConfigured(world.site.ids[3], {"amsl_m": world.origin.amsl_m + 35}))
    world.until(lambda: world.state == "standby", 5)
    assert land(world) > RESERVE


def test_a_first_battery_that_does_not_feed_the_motors_is_no_gauge():
    def payload_battery(message):
        if message.get_type() == "SYS_STATUS":
            message.voltage_battery, message.current_battery, message.battery_remaining = 12_550, 120, 99

    world = World(field(6), {"BATT_CAPACITY": 3300}, ENDURANCE_MIN="")
    world.pilot.pack, world.drop = Pack(3.3), payload_battery
    world.predict(busy_towards(world.site, EAST))
    world.launch(20).run(25)
    assert (world.state, world.setpoints) == ("standby", []) and "UAVD_ENDURANCE_MIN" in world.reason
