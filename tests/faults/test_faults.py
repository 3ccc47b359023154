"""Every fault of the soak, once, against the real daemon in flight. They share flights, since a start is dear."""

import json
import random
import signal

import pytest

from uavd.status.model import Status
from uavd_sim.cli import main
from uavd_sim.soak import run, trial
from uavd_sim.soak.outages import AutopilotSilent
from uavd_sim.soak.trial import endure


def documented(status):
    """Whether the schema's model has every field, and no other."""
    return Status.model_validate_json(json.dumps(status), strict=True).model_dump(mode="json") == status


@pytest.mark.parametrize("restarts", [False, True], ids=["outages", "restarts"])
@pytest.mark.waits(42)
def test_the_daemon_notices_each_fault_and_recovers(restarts, world):
    world.reach_station()
    for kind in run.FAULTS.values():
        if kind.restarts == restarts:
            outcome = endure(kind(world, random.Random(1)), hold_s=0)
            assert outcome.failure is None, f"{kind.name}: {outcome.failure}"
            assert documented(world.status)
    world.wait(lambda: world.judge.served(world.scene()).all(), "every device to be served", 10)
    assert "Traceback" not in world.log()
    assert world.stop_daemon() == 0
    world.wait(lambda: world.status["state"] == "stopped", "the last status")
    assert documented(world.status)


@pytest.mark.waits(5)
def test_a_pause_survives_kill_9(world):
    world.take_off(75, speedup=5)
    world.operator.control("pause")
    memory = world.state_dir / "memory.json"
    world.wait(lambda: memory.exists() and b'"paused":true' in memory.read_bytes(), "the pause to be saved", 1)
    world.stop_daemon(signal.SIGKILL)
    world.start_daemon()
    world.wait(lambda: world.page.get("state") == "paused", "the new process to be paused")


class NeverEnds(AutopilotSilent):
    def end(self):
        pass


def test_a_soak_fails_if_the_daemon_does_not_recover(quick_world, monkeypatch, capsys):
    monkeypatch.setattr("uavd_sim.commands.bench.soak.unwind_on_sigterm", lambda: None)
    monkeypatch.setattr("uavd_sim.soak.world.World", lambda *_: quick_world)
    monkeypatch.setattr(quick_world, "reach_station", lambda: quick_world.wait(lambda: quick_world.status, "a status"))
    monkeypatch.setitem(run.FAULTS, NeverEnds.name, NeverEnds)
    monkeypatch.setattr(trial, "RECOVERY_LIMIT_S", 0.05)
    assert main(["bench", "soak", "--duration", "1", "--faults", NeverEnds.name]) == 1
    printed = capsys.readouterr()
    assert "Survived 0 of 1 faults" in printed.out and "every link to be well" in printed.err
    assert "left its envelope" in printed.err, "it never took off"


def test_an_unknown_fault_is_named(capsys):
    assert main(["bench", "soak", "--faults", "kill-9,meteor"]) == 2
    assert "'meteor'" in capsys.readouterr().err


def test_a_seed_gives_one_order_with_every_fault_in_each_round():
    kinds = run.choose(None)
    first, again, other = (run.draw(kinds, random.Random(seed), lambda: 0) for seed in (1, 1, 2))
    first, again, other = ([next(order) for _ in kinds] for order in (first, again, other))
    assert first == again != other and set(first) == set(kinds)
