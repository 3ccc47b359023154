from contextlib import ExitStack
from dataclasses import replace

import pytest

from uavd_sim import traffic
from uavd_sim.broker import find_mosquitto
from uavd_sim.rig import Rig
from uavd_sim.vehicle import NO_SITL, find_sitl

QUICK = traffic.NOISY_BAND | {"PLANNER": "search", "REPLAN_PERIOD_S": 0.5, "MAVLINK_SYSTEM_ID": 1}


@pytest.fixture(params=["own", pytest.param("sitl", marks=pytest.mark.sitl)])
def start(request):
    """Starts a rig on the ground, with the traffic busy in the east. Each test runs on our copter and on SITL."""
    sitl = None
    if request.param == "sitl":
        sitl = find_sitl() or pytest.skip(NO_SITL)
        if sitl.addresses and getattr(request.config, "workerinput", {}).get("workercount", 1) > 1:
            pytest.fail("a running SITL flies one scenario at a time: run pytest with -n 0")
    site = traffic.field(30)
    site = replace(site, activation=traffic.busy_towards(site, 90))
    with ExitStack() as stack:
        yield lambda broker="auto", **settings: stack.enter_context(
            Rig(site, QUICK | settings, sitl=sitl, broker=broker)
        )


@pytest.fixture
def mosquitto_installed():
    if find_mosquitto() is None:
        pytest.skip("Mosquitto is not installed")
