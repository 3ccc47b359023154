import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import uavd
from uavd.settings import load_settings
from uavd_sim.city import district, references
from uavd_sim.city.air import CityJudge
from uavd_sim.city.links import City, read_city
from uavd_sim.city.receiver import Mishap, Receiver
from uavd_sim.judge import Pose, Scene
from uavd_sim.virtual import devices_of

RADIO = load_settings({}).radio_parameters()
FREE_SPACE_100_M_DB, GAIN_90_DEG_DB = 80.41, 5.54


def pair(excess_db, **changes):
    """Two devices at the origin, and the UAV 100 m above them."""
    axis = np.array([-10.0, 10.0])
    city = City("pair", np.zeros(2), np.zeros(2), axis, axis + 100, np.ones((2, 2, 2, 1)) * excess_db)
    site = replace(city.site(), **changes)
    return CityJudge(site, RADIO, True, city=city), Scene(Pose(0, 0, 100), 90, np.zeros(2), np.array([0.3, 0.1]))


def listen(receiver, scene, seconds, start=0):
    return [uplink for now in np.arange(start, start + seconds, 0.5) for uplink in receiver.listen(scene, now)]


@pytest.fixture(scope="module")
def town():
    city = district.generate(1, count=20)
    return CityJudge(city.site(), RADIO, city=city)


def test_the_true_chance_is_that_worked_out_by_hand():
    judge, scene = pair([0, 18])
    spare_alone_db = GAIN_90_DEG_DB - FREE_SPACE_100_M_DB - 18 + 110 + 16
    expected = 0.7 * ndtr(spare_alone_db / 2) + 0.3 * ndtr((16 - 18) / math.hypot(2, 2))
    assert judge.delivery(scene) == pytest.approx([1, expected], abs=0.003)
    judge, scene = pair([0, 18], channel=np.array([0, 1]))
    assert judge.delivery(scene) == pytest.approx([1, 1])


def test_counted_packets_agree_with_the_true_chance_and_gaps_show_the_losses():
    judge, scene = pair([0, 18])
    receiver = Receiver(judge)
    weak = [uplink for uplink in listen(receiver, scene, 4000) if uplink.id == "sensor-01"]
    assert receiver.sent == pytest.approx([2000, 2000], abs=15)
    assert receiver.arrived / receiver.sent == pytest.approx(judge.delivery(scene), abs=0.03)
    assert len(weak) == receiver.arrived[1]
    assert weak[-1].counter - weak[0].counter + 1 == pytest.approx(receiver.sent[1], abs=5)
    assert {uplink.airtime_s for uplink in weak} == {0.2}


def test_a_report_gives_the_level_and_the_fading():
    judge, scene = pair([0, 10])
    heard = [uplink for uplink in listen(Receiver(judge), scene, 1000) if uplink.id == "sensor-01"]
    own_dbm = [uplink.rssi_dbm - 10 * math.log10(1 + 10 ** (-uplink.snr_db / 10)) for uplink in heard]
    assert np.mean(own_dbm) == pytest.approx(GAIN_90_DEG_DB - FREE_SPACE_100_M_DB - 10, abs=0.3)
    assert np.std(own_dbm) == pytest.approx(2, abs=0.2)


def test_a_tilt_swings_a_body_mounted_beam_off_the_devices():
    judge, scene = pair([0, 0])
    receiver = Receiver(judge)
    assert listen(receiver, scene, 10)
    assert not listen(receiver, replace(scene, pose=Pose(0, 0, 100, pitch_rad=0.9)), 10, start=10)
    assert (receiver.sent > receiver.arrived).all()


def test_a_car_costs_15_db_while_it_stays_and_a_dead_device_sends_nothing():
    judge, scene = pair([0, 0])
    receiver = Receiver(judge, mishaps=[Mishap(0, from_s=100, until_s=200), Mishap(1, math.inf)])
    levels = [np.mean([up.rssi_dbm for up in listen(receiver, scene, 100, start)]) for start in (0, 100, 200)]
    assert np.diff(levels) == pytest.approx([-15, 15], abs=1.3)  # Three standard errors.
    assert receiver.sent[1] == 0


def test_true_powers_are_enough_and_none_could_be_lower(town):
    scene = Scene(Pose(0, 0, 120), 120, np.zeros(20), town.site.activation)
    power_dbm = references.true_powers(town, town.gains_in(scene), scene.activation)
    assert town.delivery(replace(scene, power_dbm=power_dbm)).min() > 0.96
    assert power_dbm.any()
    for device in np.flatnonzero(power_dbm):
        lower = power_dbm - (np.arange(20) == device)
        assert town.delivery(replace(scene, power_dbm=lower))[device] < 0.975


def test_the_pruned_search_finds_what_trying_every_place_finds(town):
    places, activation = references.allowed_places(town, 40, 120)[::70], town.site.activation
    drains = [references.true_drain_mw(town, place, activation) for place in places]
    best = references.best_place(town, places, activation)
    assert references.true_drain_mw(town, best, activation) == min(drains) < max(drains)


@pytest.mark.parametrize(
    ("name", "served", "worst", "drain_mw"), [("munich", 43, 0.11, 2.8), ("etoile", 59, 0.05, 3.2)]
)
def test_a_plan_on_the_model_fares_as_an_independent_study_found(shared, name, served, worst, drain_mw):
    city = read_city(shared / "cities" / f"{name}.npz")
    judge = CityJudge(city.site(), RADIO, city=city)
    plan = uavd.plan(devices_of(judge.site))
    pose = Pose(*(plan["position"][key] for key in ("east_m", "north_m", "height_m")))
    power_dbm = np.array([device["power_dbm"] for device in plan["devices"]])
    scene = Scene(pose, plan["beamwidth_deg"], power_dbm, judge.site.activation)
    assert (judge.delivery(scene) >= 0.9).sum() == pytest.approx(served, abs=1)
    assert judge.delivery(scene).min() == pytest.approx(worst, abs=0.01)
    assert references.true_drain_mw(judge, np.array(pose.place_m), scene.activation) == pytest.approx(
        drain_mw, abs=0.05
    )
