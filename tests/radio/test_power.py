import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.planner.support import disc, make, reference_sinr_db
from uavd.core.geo.frame import Position
from uavd.core.radio import fixed_point
from uavd.core.radio.beam_choice import best_service
from uavd.core.radio.channel import path_loss
from uavd.core.radio.power import allocate, sinr_db

BEAM_DEG = 120


def at_the_origin(problem):
    site = problem.site
    return site, problem.radio, path_loss(np.hypot(site.east_m, site.north_m), 80, problem.radio)


def least_by_lp(site, radio, loss, served):
    """P1-3 (27), with the devices that are not served held at their minimum; None if it is infeasible."""
    target = 10 ** (site.sinr_target_db / 10) * served
    shared = (site.channel[:, None] == site.channel) * (1 - np.eye(len(site)))
    rows = (target * loss)[:, None] * shared * site.activation / loss - np.eye(len(site))
    noise = 10 ** (radio.noise_dbm / 10) * math.radians(BEAM_DEG) ** 2 / 8.83
    limits = 10 ** (
        np.column_stack([site.power_min_dbm, np.where(served, site.power_max_dbm, site.power_min_dbm)]) / 10
    )
    answer = linprog(np.ones(len(site)), rows, -target * noise * loss, bounds=limits)
    return 10 * np.log10(answer.x) if answer.success else None


def mixed(count, seed, **settings):
    random = np.random.default_rng(seed)
    columns = {
        "sinr_target_db": random.uniform(-20, -8, count),
        "power_min_dbm": random.integers(-9, 6, count),
        "channel": random.integers(0, 1 + seed % 3, count),
    }
    return at_the_origin(make(*disc(count, 120, seed), columns=columns, noise_dbm=-68, sinr_margin_db=0, **settings))


@pytest.mark.parametrize("seed", range(12))
def test_the_closed_form_equals_the_linear_program(seed):
    site, radio, loss = mixed(30, seed, power_step_db=0)
    everyone = np.ones(30, dtype=bool)
    allocation = allocate(site, radio, loss, BEAM_DEG, everyone)
    assert allocation.served.all() and (allocation.power_dbm > site.power_min_dbm).any()
    assert allocation.power_dbm == pytest.approx(least_by_lp(site, radio, loss, everyone), abs=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_stepped_powers_meet_every_target_and_none_can_be_a_step_lower(seed):
    site, radio, loss = mixed(20, seed, power_step_db=2)
    power_dbm = allocate(site, radio, loss, BEAM_DEG, np.ones(20, dtype=bool)).power_dbm
    assert np.all((power_dbm - site.power_min_dbm) % 2 == 0)
    for k, lower in enumerate(power_dbm - 2 * np.eye(20)):
        assert reference_sinr_db(site, radio, loss, BEAM_DEG, power_dbm, range(20), k) >= site.sinr_target_db[k]
        if lower[k] >= site.power_min_dbm[k]:
            assert reference_sinr_db(site, radio, loss, BEAM_DEG, lower, range(20), k) < site.sinr_target_db[k]


@pytest.mark.parametrize(("load", "all_served"), [(0.999, True), (1.001, False)])
def test_a_channel_is_full_at_a_load_of_one_even_where_proposition_1_says_less(load, all_served):
    # One device is always active and makes up half of the load; nine more share the rest.
    share = (load - 0.5) / 9
    activation = [1] + [share / (1 - share)] * 9
    settings = {"sinr_target_db": 0, "sinr_margin_db": 0, "power_step_db": 0}
    site, radio, loss = at_the_origin(make([0] * 10, [0] * 10, activation, **settings))
    assert allocate(site, radio, loss, BEAM_DEG, np.ones(10, dtype=bool)).served.all() == all_served


@pytest.mark.parametrize("seed", range(4))
def test_an_overloaded_channel_serves_as_many_as_any_choice_could(seed):
    columns = {"sinr_target_db": np.random.default_rng(seed).uniform(0, 8, 7)}
    site, radio, loss = at_the_origin(make(*disc(7, 120, seed, 1), columns=columns, noise_dbm=-75, power_step_db=0))
    served = allocate(site, radio, loss, BEAM_DEG, np.ones(7, dtype=bool)).served
    assert 0 < served.sum() < 7 and least_by_lp(site, radio, loss, served) is not None
    for more in itertools.combinations(range(7), served.sum() + 1):
        assert least_by_lp(site, radio, loss, np.isin(range(7), more)) is None


def test_powers_for_a_range_of_losses_hold_anywhere_within_it():
    site, radio, loss = mixed(20, 0)
    everyone = np.ones(20, dtype=bool)
    allocation = allocate(site, radio, loss, BEAM_DEG, everyone, least_loss=loss / 2)
    assert allocation.served.all()
    least_db = sinr_db(site, radio, loss, BEAM_DEG, everyone, allocation.power_dbm, loss / 2)
    for k in range(20):
        worst = np.where(np.arange(20) == k, loss, loss / 2)
        achieved_db = reference_sinr_db(site, radio, worst, BEAM_DEG, allocation.power_dbm, range(20), k)
        assert achieved_db == pytest.approx(least_db[k]) and achieved_db >= site.sinr_target_db[k]


def test_a_device_outside_the_beam_or_of_unknown_power_neither_is_heard_nor_interferes():
    site, radio, loss = at_the_origin(make(*disc(3, 50)))
    achieved_db = sinr_db(site, radio, loss, BEAM_DEG, np.array([True, True, False]), np.array([3, np.nan, 27]))
    alone_db = reference_sinr_db(site, radio, loss, BEAM_DEG, [3, 0, 0], [0], 0)
    assert achieved_db.tolist() == [pytest.approx(alone_db), -math.inf, -math.inf]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("position", [Position(0, 0, 0), Position(5, 5, -3), Position(9e4, 0, 50)])
def test_a_vehicle_on_the_ground_or_far_away_gets_settable_values(position):
    problem = make(*disc(10, 50))
    service = best_service(problem.site, problem.radio, position)
    assert not service.allocation.served.any() and 10 <= service.beamwidth_deg <= 180
    assert np.array_equal(service.allocation.power_dbm, problem.site.power_min_dbm)


@pytest.mark.parametrize("seed", range(12))
def test_sorting_a_large_channel_changes_no_power(seed, monkeypatch):
    site, radio, loss = mixed(25 + 12 * seed, seed, power_step_db=(0.5, 1, 2, 0.1)[seed % 4])
    covered = np.arange(len(site)) % 7 > 0
    plain = allocate(site, radio, loss, BEAM_DEG, covered)
    monkeypatch.setattr(fixed_point, "FEWEST_SORTED", 1)
    monkeypatch.setattr(fixed_point, "PASSES_BEFORE_SORTING", 0)
    assert np.array_equal(allocate(site, radio, loss, BEAM_DEG, covered).power_dbm, plain.power_dbm)
