import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import psutil
import pytest

from tests import waiting
from tests.planner.landforms import landform
from tests.planner.support import check_plan, disc, make
from tests.waiting import has_ended
from uavd.adapters.process.planner import PlannerProcess
from uavd.core.commands import RequestPlan
from uavd.core.geo.frame import Position
from uavd.core.geo.relief import Relief
from uavd_sim.experiments.hills import on_relief

pytestmark = pytest.mark.waits(0.8)

PROBLEM = make(*disc(20, 60), noise_dbm=-70)
wait_for = partial(waiting.wait_for, limit_s=120)


@pytest.fixture
def start():
    planners = []

    def start(method="search", gap_db=0.05, time_limit_s=30):
        planners.append(PlannerProcess(method, gap_db, time_limit_s))
        planners[-1].start()
        return planners[-1]

    yield start
    for planner in planners:
        planner.close()


def answer(planner, problem=PROBLEM, current=None):
    plans = []
    planner.submit(RequestPlan(problem, current), time.monotonic())
    wait_for(lambda: plans.append(planner.poll(time.monotonic())) or not planner.busy)
    return plans[-1].plan


def test_a_degraded_plan_is_answered_first_and_explained_afterwards(start):
    planner, later = start(), []
    plan = answer(planner, replace(PROBLEM, radio=replace(PROBLEM.radio, noise_dbm=-20)))
    assert plan.status == "degraded" and not plan.remedy
    wait_for(lambda: later.append(planner.poll(time.monotonic())) or later[-1])
    assert later[-1].remedy and later[-1].reason.startswith(plan.reason) and not planner.busy


def test_the_terrain_is_sent_once_to_each_child(start, monkeypatch):
    pickled = []
    monkeypatch.setattr(Relief, "__getstate__", lambda relief: pickled.append(relief) or vars(relief), raising=False)
    planner, slope, valley = start(), *(on_relief(PROBLEM, landform(name)) for name in ("slope", "valley"))
    for problem in (slope, replace(slope, weights=slope.site.activation), valley, PROBLEM, valley):
        check_plan(answer(planner, problem))
    first = planner.pid
    os.kill(first, signal.SIGKILL)
    wait_for(lambda: planner.pid not in (None, first))
    check_plan(answer(planner, valley))
    assert pickled == [slope.site.relief, *[valley.site.relief] * 3]


def test_plans_in_an_isolated_child_that_starts_from_its_last_plan(start, monkeypatch, tmp_path):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("UAVD_MQTT_PASSWORD", "secret")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    with (tmp_path / "lock").open("w") as lock:
        os.set_inheritable(lock.fileno(), True)
        planner = start("gp")
        cold = answer(planner)
    check_plan(cold)
    assert cold.status == "optimal"
    assert cold.ids is PROBLEM.site.ids
    child = psutil.Process(planner.pid)
    assert not {"NOTIFY_SOCKET", "UAVD_MQTT_PASSWORD"} & set(child.environ())
    assert child.environ()["OPENBLAS_NUM_THREADS"] == "1"
    assert lock.name not in [file.path for file in child.open_files()]

    child.send_signal(signal.SIGINT)
    child.send_signal(signal.SIGTERM)
    warm = answer(planner)
    assert (warm.position, planner.pid, planner.problem) == (cold.position, child.pid, None)
    assert warm.gp_iterations < cold.gp_iterations
    planner.close()
    assert not child.is_running()


@pytest.mark.parametrize(("number", "words"), [(signal.SIGKILL, "signal 9"), (signal.SIGSTOP, "stopped")])
def test_an_idle_child_is_replaced_without_waiting_for_a_request(start, caplog, number, words):
    planner = start()
    assert answer(planner)
    child = psutil.Process(planner.pid)
    child.send_signal(number)

    def replaced():
        planner.poll(time.monotonic())  # The last plan's explanation may still come.
        return words in caplog.text and planner.problem is None

    wait_for(replaced)
    assert not child.is_running()
    assert answer(planner).status == "optimal"


def test_a_stopped_child_does_not_block_a_request_larger_than_the_socket(start):
    planner = start()
    assert answer(planner)
    os.kill(planner.pid, signal.SIGSTOP)
    assert answer(planner, make(*disc(20_000, 100))) is None
    assert "stopped" in planner.problem
    assert answer(planner).status == "optimal"
    assert planner.problem is None


class CallOnArrival:
    """Makes the process that unpickles it call a function."""

    def __init__(self, function, *arguments):
        self.call = function, arguments

    def __reduce__(self):
        return self.call


@pytest.fixture
def hung_planner(start, tmp_path):
    """A planner with a time limit of 5 s, whose child is stuck in a request that was made at time 0."""
    planner, arrived = start(time_limit_s=5), tmp_path / "arrived"
    assert answer(planner)
    planner.poll(0.0)
    planner.submit(RequestPlan(PROBLEM, [CallOnArrival(arrived.touch), CallOnArrival(time.sleep, 1000)]), 0.0)
    wait_for(lambda: arrived.exists() or planner.problem)
    planner.poll(0.0)  # The first plan's explanation may have come late.
    assert planner.problem is None
    return planner


def test_a_child_that_overruns_is_killed(hung_planner):
    planner, child = hung_planner, psutil.Process(hung_planner.pid)
    planner.poll(7.9)
    assert (planner.busy, planner.problem, has_ended(child)) == (True, None, False)
    wait_for(lambda: planner.poll(8.1) or not planner.busy)
    assert planner.problem == "the planner gave no plan within 8 s"
    assert has_ended(child)


def test_an_overrun_shows_even_while_the_child_cannot_be_killed(hung_planner, monkeypatch):
    planner = hung_planner
    with monkeypatch.context() as patch:
        patch.setattr(subprocess.Popen, "kill", lambda _: None)
        planner.poll(8.1)
        assert (planner.busy, planner.problem) == (True, "the planner gave no plan within 8 s")
    wait_for(lambda: planner.poll(8.2) or not planner.busy)
    assert answer(planner).status == "optimal"
    assert planner.problem is None


def test_an_exception_is_reported_and_the_next_request_is_answered(start):
    planner = start()
    assert answer(planner, replace(PROBLEM, radio=replace(PROBLEM.radio, environment="moon"))) is None
    assert "KeyError: 'moon'" in planner.problem
    assert answer(planner, current=Position(0, 0, 50)).status == "optimal"


def test_a_child_that_cannot_start_fails_the_request(start, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    planner = start()
    assert answer(planner) is None
    assert "FileNotFoundError" in planner.problem


PARENT = """
import sys, time
from tests.planner.support import make
from uavd.adapters.process.planner import PlannerProcess
planner = PlannerProcess("search", 0.05, 30)
planner.start()
from uavd.core.commands import RequestPlan
planner.submit(RequestPlan(make([0], [0]), None), 0)
while not planner.poll(0):
    time.sleep(0.02)
print(planner.pid, "cvxpy" in sys.modules or "scipy" in sys.modules, flush=True)
time.sleep(200)
"""


def test_even_a_stopped_child_dies_with_its_parent_and_neither_loads_the_solvers_for_search(pytestconfig):
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE, cwd=pytestconfig.rootpath) as parent:
        try:
            pid, loaded = parent.stdout.readline().split()
            child = psutil.Process(int(pid))
            libraries = [mapping.path for mapping in child.memory_maps()]
            child.suspend()
        finally:
            parent.kill()
    wait_for(lambda: has_ended(child))
    assert loaded == b"False"
    assert not [path for path in libraries if "cvxpy" in path or "/scipy/" in path]
