"""A link that delays every frame hides no other sender, and keeps no leg of ours from being stopped."""

import pytest

from tests.flight.world import WEST, cruising, delay, on_station
from uavd_sim.copter.autopilot import Target
from uavd_sim.traffic import busy_towards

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


@pytest.mark.parametrize("slow", [{"down_s": 3}, {"up_s": 3}, {"down_s": 1.2, "up_s": 1.2}], ids=str)
def test_it_does_not_steer_over_a_link_that_has_been_slow_from_the_start(slow):
    world = delay(on_station(), **slow)
    world.restart(world.core.flight.memory)
    world.predict(busy_towards(world.site, WEST))
    world.run(30)
    assert (world.state, world.setpoints) == ("standby", [])
    assert "to answer" in world.reason
    delay(world).until(lambda: world.gotos, 15)


def test_a_leg_is_stopped_once_our_own_messages_come_late():
    world = delay(cruising(params=SLOW), up_s=2.5)
    world.run(10)
    assert (world.state, world.pilot.target, world.gotos) == ("standby", None, [])


def test_a_link_that_only_holds_its_frames_for_a_moment_ends_no_leg():
    world = delay(cruising(params=SLOW), up_s=2.5)
    world.run(2.4)
    delay(world).run(6)
    assert (world.motion, world.setpoints) == ("moving", [])
