"""Beam and powers, as the judge sees them, flown in virtual time."""

from dataclasses import replace

import numpy as np
import pytest

from tests.flight.world import World
from tests.flown_once import flown_once
from uavd.core.fleet.events import BatteryReported
from uavd_sim.baselines import final_plan_at_once
from uavd_sim.copter.autopilot import Mode
from uavd_sim.traffic import NOISY_BAND, busy_towards, field, with_noise
from uavd_sim.virtual import TICK_S

WIND = {"SIM_WIND_SPD": 5, "SIM_WIND_DIR": 270}


def on_station(**options):
    return flown_once(_on_station, **options)


def _on_station(site=None, **options):
    site = site or field(30)
    world = World(replace(site, activation=busy_towards(site, 0)), **options).airborne(100)
    world.run(8)
    world.steady_tick_s = TICK_S
    return world.forget()


def served_share(world):
    return world.judge.score(world.scenes).served_share


@pytest.mark.parametrize(
    ("options", "target"),
    [
        ({}, 0.999),
        ({"POWER_STEP_DB": 0}, 0.999),
        ({"BEAMWIDTHS_DEG": "60,90,120,135,150,180"}, 0.999),
        ({"ANTENNA_MOUNT": "body", "params": WIND}, 0.99),
    ],
    ids=["gimbal", "continuous", "switched", "body"],
)
def test_devices_stay_served_through_moves_on_few_commands(options, target):
    world, flown = on_station(**options), []
    for bearing_deg in (120, 240, 0):
        world.depart(bearing_deg).settle().run(6)
        assert world.scenes[0].pose.distance_m(world.pose) > 50
        assert 0 < world.power_commands.max() <= 10
        assert world.judge.score(final_plan_at_once(world.scenes, world.scenes[-1])).served_share < 0.95
        flown += [scene for scene in world.scenes if scene.pose.speed_m_s > 0.3]
        world.forget()
    assert world.judge.score(flown).served_share >= target


def test_the_worst_device_eases_off_on_the_way():
    world = on_station().depart(180)
    worst = np.argmax(world.activation)
    at_first_dbm = world.power_dbm[worst]
    world.until(lambda: world.pose.north_m < -20)
    assert world.motion == "moving"
    assert world.power_dbm[worst] < at_first_dbm - 3


@pytest.mark.parametrize("options", [{}, {"POWER_STEP_DB": 0}, {"ANTENNA_MOUNT": "body", "params": WIND}], ids=str)
def test_noisy_predictions_bring_no_move_and_no_command(options):
    world, rng = on_station(**options), np.random.default_rng(0)
    activation, beam_deg = world.activation, world.beam_deg
    for _ in range(60):
        world.predict(with_noise(activation, 0.1, rng))
        world.run(1)
    assert (world.setpoints, world.power_commands.sum(), world.beam_deg) == ([], 0, beam_deg)
    assert served_share(world) == 1


def test_noise_does_not_move_a_copter_that_has_settled_over_still_traffic():
    site, rng = field(), np.random.default_rng(0)
    site = replace(site, activation=busy_towards(site, 0))
    world = World(site, **NOISY_BAND | {"REPLAN_PERIOD_S": 1, "OBJECTIVE": "lifetime"}).boot()
    world.inbox += [
        BatteryReported(id, 0.05) for id, share in zip(site.ids, site.activation, strict=True) if share > 0.02
    ]
    world.airborne(60).run(290)
    world.forget()
    for _ in range(30):
        world.predict(with_noise(site.activation, 0.1, rng))
        world.run(1)
    assert (world.setpoints, world.power_commands.sum()) == ([], 0)


@pytest.mark.parametrize(("threshold_db", "moves"), [(0.5, 1), (30, 0)])
def test_it_moves_only_for_a_gain_above_the_threshold(threshold_db, moves):
    world = on_station(MOVE_THRESHOLD_DB=threshold_db)
    world.predict(busy_towards(world.site, 60))
    world.run(40)
    assert len(world.gotos) == moves


def test_it_moves_to_restore_service_whatever_the_threshold():
    world = on_station(MOVE_THRESHOLD_DB=60, BEAMWIDTH_MAX_DEG=110)
    world.pilot.set_mode(Mode.LOITER)
    world.pilot.body.place_m = 90 + 0j
    world.run(3)
    assert not world.judge.served(world.scenes[-1]).all()
    world.pilot.set_mode(Mode.GUIDED)
    assert world.judge.served(world.settle().scenes[-1]).all()


@pytest.mark.parametrize(("fault", "named"), [("antenna_answers", "antenna"), ("broker_acknowledges", "broker")])
def test_no_move_begins_until_beam_and_powers_are_in_place(fault, named):
    world = on_station(ANTENNA_MOUNT="body")
    setattr(world, fault, False)
    world.predict(busy_towards(world.site, 180))
    world.run(30)
    assert (world.motion, world.setpoints) == ("preparing", [])
    assert named in world.reason
    assert served_share(world) > 0.999
    setattr(world, fault, True)
    world.until(lambda: world.gotos, 5)


def test_the_beam_widens_before_a_move_and_narrows_after_it():
    world = on_station(ANTENNA_MOUNT="body")
    hover_deg = world.beam_deg
    world.predict(busy_towards(world.site, 180))
    world.until(lambda: world.gotos)
    moving_deg = world.beam_deg
    assert moving_deg > hover_deg + 30
    assert world.settle().beam_deg < moving_deg - 30


@pytest.mark.parametrize(("mount", "target"), [("gimbal", 0.995), ("body", 0.99)])
def test_beam_and_powers_follow_the_pilot(mount, target):
    world = on_station(ANTENNA_MOUNT=mount)
    world.pilot.set_mode(Mode.LOITER)
    world.pilot.body.yaw_rad = 0
    for sticks in ([1500, 1900, 1500], [1800, 1500, 1400], [1500, 1500, 1500]):
        world.pilot.sticks = sticks
        world.run(8)
    assert world.scenes[0].pose.distance_m(world.pose) > 80
    assert world.setpoints == []
    assert served_share(world) >= target


def test_a_body_mounted_beam_follows_the_wind_up_and_down():
    world = on_station(ANTENNA_MOUNT="body", MOVE_THRESHOLD_DB=60)
    calm_deg = world.beam_deg
    for wind_m_s in np.linspace(0, 5, 20):
        world.copter.params["SIM_WIND_SPD"] = wind_m_s
        world.run(0.5)
    world.run(5)
    assert world.beam_deg > calm_deg + 18
    assert served_share(world) == 1
    world.copter.params["SIM_WIND_SPD"] = 0
    world.run(25)
    assert world.beam_deg < calm_deg + 10


def test_an_overloaded_site_is_served_in_part_and_left_in_peace():
    world = World(replace(field(120), activation=np.full(120, 0.6))).airborne(100)
    world.run(15)
    world.forget().run(30)
    assert (world.setpoints, world.power_commands.sum()) == ([], 0)
    planned = world.core.plans.latest.to_dict(None)["devices"]
    assert 20 < world.judge.served(world.scenes[-1]).sum() >= 0.9 * sum(device["served"] for device in planned)


def test_a_restart_in_hover_sends_nothing_new():
    world = on_station()
    beam_deg = world.beam_deg
    world.restart(world.core.flight.memory)
    world.run(20)
    assert (world.state, world.setpoints, world.power_commands.sum(), world.beam_deg) == ("active", [], 0, beam_deg)


def test_no_command_goes_out_on_the_ground():
    world = World().boot()
    world.run(10)
    assert (world.commanded_deg, world.power_commands.sum()) == (None, 0)


def test_under_lifetime_the_busiest_device_is_eased_off_all_along_a_move():
    world = on_station(OBJECTIVE="lifetime", NOISE_DBM=-60)
    world.predict(busy_towards(world.site, 180))
    world.pilot.set_mode(Mode.LOITER)
    world.pilot.body.place_m = 70j
    world.run(3)
    world.forget().pilot.set_mode(Mode.GUIDED)
    world.until(lambda: world.motion == "moving")
    world.until(lambda: world.motion != "moving")
    busiest = np.argmax(world.activation)
    held_dbm = [scene.power_dbm[busiest] for scene in world.scenes]
    assert len(set(held_dbm)) >= 5
    assert held_dbm[-1] < held_dbm[0] - 6
    assert world.power_commands.max() <= 10
    assert np.median(world.power_commands) <= 2
    assert served_share(world) >= 0.999


def test_under_lifetime_a_power_falls_only_if_that_repays_its_command():
    def after_a_move(command_mj):
        world = on_station(OBJECTIVE="lifetime", NOISE_DBM=-62, COMMAND_MJ=command_mj)
        world.pilot.set_mode(Mode.LOITER)
        world.pilot.body.place_m = -70j
        world.run(3)
        world.forget().pilot.set_mode(Mode.GUIDED)
        world.until(lambda: world.motion == "moving")
        world.settle().run(3)
        assert served_share(world) >= 0.999
        return world

    free, dear = after_a_move(0), after_a_move(1)
    louder_db = dear.power_dbm - free.power_dbm
    assert louder_db[np.argmax(dear.activation)] == 0 and louder_db.max() >= 2
    assert dear.power_commands.sum() < free.power_commands.sum()
