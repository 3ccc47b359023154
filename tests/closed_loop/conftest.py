from contextlib import ExitStack
from dataclasses import replace

import pytest

from tests.closed_loop.steps import on_station_east
from tests.closed_loop.virtual import VirtualScenario
from tests.flown_once import flown_once
from uavd_sim import traffic
from uavd_sim.broker import find_mosquitto
from uavd_sim.rig import Rig
from uavd_sim.vehicle import NO_SITL, find_sitl

# Under the paper's objective each shift of the traffic brings a move at once.
QUICK = traffic.NOISY_BAND | {"PLANNER": "search", "REPLAN_PERIOD_S": 0.5, "MAVLINK_SYSTEM_ID": 1, "OBJECTIVE": "paper"}
SITL = pytest.param("sitl", marks=pytest.mark.sitl)
SITE = replace(traffic.field(30), activation=traffic.busy_towards(traffic.field(30), 90))


def real_rigs(request):
    sitl = None
    if request.param == "sitl":
        sitl = find_sitl() or pytest.skip(NO_SITL)
        if sitl.addresses and getattr(request.config, "workerinput", {}).get("workercount", 1) > 1:
            pytest.fail("a running SITL flies one scenario at a time: run pytest with -n 0")
    with ExitStack() as stack:
        yield lambda broker="auto", site=SITE, land=None, **settings: stack.enter_context(
            Rig(site, QUICK | settings, sitl=sitl, broker=broker, land=land)
        )


@pytest.fixture(params=["virtual", SITL])
def start(request, monkeypatch):
    """Starts on the ground, with the traffic busy in the east: the core in virtual time, or the daemon on SITL."""
    if request.param.startswith("virtual"):
        usual = QUICK | ({"OBJECTIVE": "lifetime"} if request.param == "virtual-lifetime" else {})
        yield lambda site=SITE, land=None, **settings: VirtualScenario(site, usual | settings, monkeypatch, land)
    else:
        yield from real_rigs(request)


@pytest.fixture
def on_station(start, request, monkeypatch):
    """After the first move, to the east."""
    if (kind := request.node.callspec.params["start"]) == "sitl":
        return on_station_east(start())
    return flown_once(lambda kind: on_station_east(start()), kind=kind).pace_the_pilot(monkeypatch)


@pytest.fixture(params=["own", SITL])
def start_process(request):
    """For a scenario that needs the real process and its sockets, on our copter and on SITL."""
    yield from real_rigs(request)


@pytest.fixture(params=[SITL])
def start_sitl(request):
    """For behaviour of the firmware that our copter lacks."""
    yield from real_rigs(request)


@pytest.fixture
def mosquitto_installed():
    if find_mosquitto() is None:
        pytest.skip("Mosquitto is not installed")
