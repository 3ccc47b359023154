"""A link that delays every frame hides no other sender, and keeps no leg of ours from being stopped."""

import pytest

from tests.flight.world import cruising, delay
from uavd_sim.copter.autopilot import Target

SLOW = {"WPNAV_SPEED": 200}
THEIRS = Target(-80j, 100)
SENDERS = {"target": lambda pilot: pilot.go_to(THEIRS), "velocity": lambda pilot: pilot.go_at(1.5j, 0)}


@pytest.mark.parametrize("delay_s", [1.0, 1.3, 1.7, 1.9])
@pytest.mark.parametrize("sender", SENDERS)
def test_late_telemetry_hides_no_other_sender_from_a_pause(sender, delay_s):
    world = delay(cruising(params=SLOW), delay_s)
    world.run(4)
    for second in range(8):
        SENDERS[sender](world.pilot)
        world.control(*["pause"] * (second == 3))
        world.run(1)
    assert world.setpoints == []


@pytest.mark.parametrize("delay_s", [1.3, 1.7])
def test_a_stop_is_not_repeated_over_a_sender_whose_echo_comes_late(delay_s):
    world = delay(cruising(params=SLOW), delay_s)
    world.run(4)
    world.control("pause")
    for second in range(10):
        if second == 3:
            world.forget()
        world.pilot.go_to(THEIRS)
        world.run(1)
    assert (world.pilot.target, world.setpoints) == (THEIRS, [])


@pytest.mark.parametrize("delay_s", [1.3, 1.7])
def test_with_late_telemetry_a_fault_of_the_flight_code_still_stops_our_leg(delay_s, monkeypatch):
    world = delay(cruising(params=SLOW), delay_s)
    world.run(4)
    world.failures = []
    monkeypatch.setattr(world.core.flight, "observe", lambda *_: 1 / 0)
    world.run(1)
    assert world.pilot.target is None
