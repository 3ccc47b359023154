"""A soak: faults and traffic shifts in an order drawn from a seed, and the account of it."""

import math
import random
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from statistics import median
from typing import Any

from uavd.errors import InputError
from uavd_sim import traffic
from uavd_sim.judge import Scene
from uavd_sim.soak import outages, restarts
from uavd_sim.soak.trial import Fault, Outcome, endure
from uavd_sim.soak.world import FIRST_BEARING_DEG, World

FAULTS: dict[str, type[Fault]] = {
    kind.name: kind
    for kind in (
        *(outages.BrokerRestart, outages.BrokerStall, outages.AutopilotSilent, outages.AutopilotHangUp),
        *(outages.PlannerKilled, outages.PlannerHang, outages.DiskFull, outages.DiskReadOnly),
        *(outages.ClockJump, outages.SecondInstance, outages.BadInput),
        *(restarts.Kill, restarts.PowerCut, restarts.CorruptState),
        *(restarts.LoopHang, restarts.MqttThreadDies, restarts.MavlinkThreadDies),
    )
}
LEAST_SERVED_SHARE = 0.95
MOST_MEMORY_MB, MOST_GROWTH_MB = 250.0, 10.0

_RESTARTS_SHARE = 0.5
"""They come only in this first part of the run, so that one process lives long enough to show a leak."""
_WARM_UP_S = 60.0
_HOVER_ERROR_M = 2.0
_MOVE_PATIENCE_S = 45.0
_SHIFTS_FOR_A_TRANSIT = 6
"""With this many shifts of traffic, some fault must strike a moving copter, or the soak has tested only a hover."""


def choose(names: str | None) -> list[type[Fault]]:
    wanted = [name.strip() for name in names.split(",")] if names else list(FAULTS)
    if unknown := [name for name in wanted if name not in FAULTS]:
        raise InputError(f"--faults: there is no fault {unknown[0]!r}; choose from {', '.join(FAULTS)}")
    return [FAULTS[name] for name in wanted]


class _Witness:
    """Judges every scene, during the faults too."""

    def __init__(self, world: World) -> None:
        self._judge, self._limits = world.judge, world.daemon_settings
        self.scenes, self.served, self.outside = 0, 0.0, 0

    def __call__(self, scene: Scene) -> None:
        pose, limits = scene.pose, self._limits
        beyond_m = max(
            limits.height_min_m - pose.height_m,
            pose.height_m - limits.height_max_m,
            math.hypot(pose.east_m, pose.north_m) - limits.flight_radius_m,
        )
        self.outside += beyond_m > _HOVER_ERROR_M
        self.served += float(self._judge.served(scene).mean())
        self.scenes += 1


def soak(
    world: World, kinds: Sequence[type[Fault]], duration_s: float, seed: int, show: Callable[[Outcome], None]
) -> dict[str, Any]:
    """No fault begins after ``duration_s``, or after one that the daemon did not recover from."""
    world.reach_station()
    witness, rng, bearing_deg = _Witness(world), random.Random(seed), FIRST_BEARING_DEG
    world.watchers = [*world.watchers, witness]
    outcomes: list[Outcome] = []
    memory: list[tuple[float, float, float]] = []
    began, shifts = time.monotonic(), 0
    for kind in draw(kinds, random.Random(seed), lambda: (time.monotonic() - began) / duration_s):
        shift_deg, lead_s, hold_s = rng.choice((0, rng.uniform(40, 120))), rng.uniform(1, 8), rng.uniform(2, 15)
        if shift_deg:
            bearing_deg += shift_deg
            world.shift_traffic(traffic.busy_towards(world.site, bearing_deg))
            shifts += 1
            _await_move(world, min(_MOVE_PATIENCE_S, duration_s / 10))
        world.fly_for(min(lead_s, duration_s / 10))
        outcomes.append(endure(kind(world, random.Random(rng.random())), min(hold_s, duration_s / 10)))
        show(outcomes[-1])
        if outcomes[-1].recovered_s is None:
            break
        memory.append((world.status["uptime_s"], *world.memory_mb()))

    report = {
        "seed": seed,
        "duration_s": time.monotonic() - began,
        "broker": world.broker.kind,
        "devices": len(world.site),
        "faults": len(outcomes),
        "objective": world.daemon_settings.objective,
        "in_transit": sum(outcome.in_transit for outcome in outcomes),
        "survived": sum(not outcome.failure for outcome in outcomes),
        "served_share": witness.served / max(witness.scenes, 1),
        "longest_loop_gap_s": world.longest_loop_gap_s,
        "longest_unfed_watchdog_s": world.supervisor.longest_unfed_s,
        "memory": _memory(memory),
        "outcomes": [asdict(outcome) for outcome in outcomes],
    }
    size: Any = report["memory"]
    misses = {
        f"less than {LEAST_SERVED_SHARE:.0%} of device-time was served": witness.served
        < LEAST_SERVED_SHARE * witness.scenes,
        "no fault struck the copter in transit": shifts >= _SHIFTS_FOR_A_TRANSIT and not report["in_transit"],
        "the copter left its envelope": witness.outside,
        "the watchdog went unfed while the daemon was well": world.supervisor.longest_unfed_s
        > world.watchdog_s * world.patience,
        f"daemon and planner took more than {MOST_MEMORY_MB:g} MB": size["peak_mb"] > MOST_MEMORY_MB,
        f"the daemon grew by more than {MOST_GROWTH_MB:g} MB": size["last_mb"] - size["first_mb"] > MOST_GROWTH_MB,
        "the daemon did not stop cleanly": world.stop_daemon() != 0,
    }
    failures = [f"{outcome.fault}: {outcome.failure}" for outcome in outcomes if outcome.failure]
    failures += [miss for miss, found in misses.items() if found]
    return {"passed": not failures, "failures": failures} | report


def _await_move(world: World, patience_s: float) -> None:
    """Under the lifetime objective, new traffic brings a move only once the ledger makes it worth its cost."""
    moves, until = world.counter("moves"), time.monotonic() + patience_s
    world.wait(lambda: world.counter("moves") > moves or time.monotonic() > until, "a move", patience_s + 10)


def by_fault(report: dict[str, Any]) -> Iterator[tuple[str, ...]]:
    """A table's rows: the name, how many were survived, the longest time to notice, and the times to recover."""
    for name in FAULTS:
        if rows := [row for row in report["outcomes"] if row["fault"] == name]:
            noticed, recovered = (
                [row[key] for row in rows if row[key] is not None] or [math.nan] for key in ("noticed_s", "recovered_s")
            )
            survived = f"{sum(not row['failure'] for row in rows)} of {len(rows)}"
            yield name, survived, *(f"{time_s:.1f} s" for time_s in (max(noticed), median(recovered), max(recovered)))


def draw(kinds: Sequence[type[Fault]], rng: random.Random, progress: Callable[[], float]) -> Iterator[type[Fault]]:
    """Shuffled rounds, so that no fault comes twice before every one has come."""
    first_round = True
    while True:
        for kind in rng.sample(kinds, len(kinds)):
            late = not first_round and progress() > _RESTARTS_SHARE and not all(other.restarts for other in kinds)
            if not (kind.restarts and late):
                yield kind
            if progress() >= 1:
                return
        first_round = False


def _memory(samples: Sequence[tuple[float, float, float]]) -> dict[str, float]:
    """The peak of daemon and planner together, and the daemon alone over the life of its last process."""
    start = max((n for n in range(1, len(samples)) if samples[n][0] < samples[n - 1][0]), default=0)
    life = [sample for sample in samples[start:] if sample[0] >= _WARM_UP_S] or samples[-1:] or [(0, 0, 0)]
    return {
        "peak_mb": max((daemon_mb + planner_mb for _, daemon_mb, planner_mb in samples), default=0),
        "first_mb": life[0][1],
        "last_mb": life[-1][1],
        "over_s": life[-1][0] - life[0][0],
    }
