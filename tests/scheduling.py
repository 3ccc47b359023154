"""Shares the cores among pytest-xdist's workers. Some tests compute, and others mostly wait on real clocks."""

import fcntl
import os
from collections import defaultdict
from pathlib import Path

import pytest

CORES = os.cpu_count()
# Most of the long tests that compute are here. They go first, so that no core is left with one at the end.
_LONG = {"class_a", "closed_loop", "core", "experiments", "flight", "mission", "planner", "rounds", "service"}
_WAITING = ("waits", "sitl", "chirpstack_server", "docs")


def pytest_sessionstart(session):
    """A thread that wakes then waits for its turn. Breaking in on a test that computes would cool its caches."""
    if hasattr(session.config, "workerinput") and hasattr(os, "SCHED_BATCH"):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Tests that wait begin at once, on the workers that are not needed to keep the cores busy.

    xdist's ``worksteal`` gives each worker in turn an equal share of what is left of the list,
    and later moves only the ends of those shares.
    """
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    if workers <= CORES:
        return
    # A mark on a whole module keeps its tests together, since they may share a fixture such as a browser.
    groups, seconds = defaultdict(list), {}
    for item in items:
        if closest := next(item.iter_markers_with_node("waits"), None):
            node, mark = closest
            groups[node].append(item)
            seconds[item] = mark.args[0]

    def length_s(tests):
        return sum(map(seconds.get, tests))

    lanes = [[] for _ in range(workers - CORES)]
    for group in sorted(groups.values(), key=length_s, reverse=True):
        min(lanes, key=length_s).extend(group)
    total, start = len(items), 0
    items[:] = sorted((item for item in items if item not in seconds), key=lambda item: item.path.parent.name in _LONG)
    for number, lane in enumerate(lanes):
        items[start:start] = lane
        start += (total - start) // (workers - number)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_protocol(item):
    """One test computes on each core at a time. Tests that take turns on a core need a third more of it."""
    worker = getattr(item.config, "workerinput", {}).get("workerid")
    if worker is None or any(map(item.get_closest_marker, _WAITING)):
        return (yield)
    core = int(worker.removeprefix("gw")) % CORES
    with (Path(item.config.option.basetemp).parent / f"core-{core}").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        return (yield)
