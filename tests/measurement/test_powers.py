"""The powers on a street whose true links the daemon cannot see."""

import numpy as np
import pytest

from tests.measurement.street import Street, shadowed
from uavd.status.uplinks import uplinks_status


def test_shadowed_devices_are_found_and_then_the_powers_come_to_rest():
    street = shadowed()
    assert street.delivery().min() < 0.3
    real = street.run(120).delivery()
    assert real.min() > 0.92
    summary = street.summary
    assert np.abs(summary.expected_delivery - real).mean() < 0.015
    assert summary.fading_db == pytest.approx(2, abs=0.3)
    assert summary.served.all()
    assert street.delivery(street.power_dbm - 3 * (street.excess_db > 20)).min() < 0.95, "the margin is wasteful"
    before = street.commands.copy()
    assert (street.run(120).commands - before).max() <= 2


def test_a_device_under_a_parked_car_is_won_back_and_later_lowered_again():
    street = Street()
    street.excess_db[0] = 10
    before_dbm = street.run(60).power_dbm[0]
    street.excess_db[0] += 15
    assert street.delivery()[0] < 0.5
    assert street.run(20).delivery()[0] > 0.9
    street.run(20).excess_db[0] -= 15
    assert street.run(40).power_dbm[0] <= before_dbm + 2


def test_a_dead_device_is_reported_and_is_not_left_shouting():
    street = Street()
    before_dbm = street.run(30).power_dbm.copy()
    street.alive[3] = False
    status = uplinks_status(street.run(40).summary)
    assert street.fell_silent == status.silent == ["d3"]
    assert (status.served, status.heard, status.worst[0].id, status.worst[0].expected_delivery) == (29, 30, "d3", 0)
    assert np.abs(street.power_dbm - before_dbm).max() <= 2
    street.alive[3] = True
    assert not street.run(6).summary.silent.any()
