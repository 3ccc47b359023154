import contextlib
import time

import pytest

from tests.links.antenna.support import settings
from uavd.adapters.mavlink.link import MavlinkLink
from uavd.adapters.mavlink.session import Session
from uavd.links.antenna import Antenna, AntennaContext
from uavd_sim.copter.fence import Origin
from uavd_sim.copter.server import CopterServer

pytestmark = pytest.mark.waits(6)


class Bench:
    """The servo driver, the daemon's MAVLink link and the simulated copter, over TCP."""

    def __init__(self, stack, output):
        self.server = stack.enter_context(CopterServer(Origin(60.0, 25.0, 10.0), ports=1))
        chosen = settings(
            mavlink_url=f"tcp:127.0.0.1:{self.server.ports[0]}",
            antenna="servo",
            antenna_servo_output=output,
            antenna_servo_table="20:1000,120:2000",
            antenna_servo_travel_s=0.1,
            antenna_timeout_s=0.5,
        )
        self.link, self.session = MavlinkLink(chosen), Session()
        self.antenna = Antenna(AntennaContext(chosen, None, None, self.session.set_servo, self.session.servo_ack))
        self.link.start()
        stack.callback(self.link.stop)

    def run_until(self, condition):
        deadline = time.monotonic() + 60
        while not condition():
            now = time.monotonic()
            assert now < deadline, (self.antenna.problem, self.link.problem)
            for message, heard_at in self.link.receive():
                self.session.hear(message, heard_at)
            self.antenna.tick(now)
            self.link.send(self.session.tick(now), self.session.system_id)
            time.sleep(0.02)


@pytest.fixture
def stack():
    with contextlib.ExitStack() as stack:
        yield stack


def test_the_autopilot_s_output_follows_the_beam(stack):
    bench = Bench(stack, output=9)
    for beamwidth_deg, pulse_us in ((45, 1250), (110, 1900)):
        bench.antenna.command(beamwidth_deg, time.monotonic())
        bench.run_until(lambda: bench.antenna.settled)
        assert (bench.server.copter.servos, bench.antenna.confirmed_deg) == ({9: pulse_us}, beamwidth_deg)


def test_a_motor_s_output_is_refused_and_the_remedy_is_named(stack):
    bench = Bench(stack, output=1)
    bench.run_until(lambda: bench.session.vehicle)
    bench.antenna.command(45, time.monotonic())
    bench.run_until(lambda: bench.antenna.commands >= 3)
    assert "SERVO1_FUNCTION" in bench.antenna.problem
    assert (bench.antenna.settled, bench.server.copter.servos) == (False, {})
    bench.server.copter.params["SERVO1_FUNCTION"] = 0
    bench.run_until(lambda: bench.antenna.settled)
    assert bench.server.copter.servos == {1: 1250}
