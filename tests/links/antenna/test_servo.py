import pytest

from tests.links.antenna.support import Rig, settings
from uavd.errors import InputError
from uavd.links.antenna import antenna_radio

SERVO = {"antenna": "servo", "antenna_servo_output": 9, "antenna_servo_table": "20:1000, 60:1400, 160:1900"}


@pytest.mark.parametrize(
    ("table", "beamwidth_deg", "pulse_us"),
    [
        (SERVO["antenna_servo_table"], 40, 1200),
        (SERVO["antenna_servo_table"], 110, 1650),
        (SERVO["antenna_servo_table"], 60.02, 1401),
        (SERVO["antenna_servo_table"], 180, 1900),
        ("120=1000; 20=2000", 70.02, 1499),
    ],
)
def test_the_table_is_interpolated_and_rounded_towards_the_wider_beam(table, beamwidth_deg, pulse_us):
    rig = Rig(**SERVO | {"antenna_servo_table": table})
    rig.antenna.command(beamwidth_deg, 0)
    assert rig.servo_commands == [(9, pulse_us)]


def test_it_settles_one_travel_time_after_the_autopilot_accepts():
    rig = Rig(**SERVO)
    rig.antenna.command(40, 0)
    rig.servo_accepted = (9, 1500)
    rig.antenna.tick(1)
    rig.servo_accepted = (9, 1200)
    rig.antenna.tick(2)
    rig.antenna.tick(2.4)
    assert not rig.antenna.settled
    rig.antenna.tick(2.5)
    assert (rig.antenna.settled, rig.antenna.confirmed_deg) == (True, 40)


def test_it_is_set_again_after_the_autopilot_reboots():
    rig = Rig(**SERVO, antenna_servo_travel_s=0)
    rig.antenna.command(40, 0)
    rig.servo_accepted = (9, 1200)
    rig.antenna.tick(1)
    rig.servo_accepted = None
    rig.antenna.tick(60)
    assert "restarted" in rig.antenna.problem
    assert rig.servo_commands == [(9, 1200)] * 2
    rig.servo_accepted = (9, 1200)
    rig.antenna.tick(61)
    assert (rig.antenna.settled, rig.antenna.problem) == (True, None)


def test_the_planner_is_held_to_the_table():
    radio = antenna_radio(settings(**SERVO, beamwidths_deg="15,45,170"))
    assert (radio.beamwidth_min_deg, radio.beamwidth_max_deg, radio.beamwidths_deg) == (20, 160, (45,))
    with pytest.raises(InputError, match="covers 20° to 160°"):
        antenna_radio(settings(**SERVO, beamwidth_min_deg=170))
