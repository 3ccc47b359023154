"""What a fault is, and what it means to survive one."""

import random
import time
from dataclasses import dataclass
from typing import ClassVar

from uavd_sim.children import SimError
from uavd_sim.options import explain
from uavd_sim.soak.world import World

RECOVERY_LIMIT_S = 10.0
REPORT_LIMIT_S = 15.0


class Fault:
    """One occurrence. Its methods run in this order, and raise ``SimError`` where the daemon falls short."""

    name: ClassVar[str]
    lasts: ClassVar[bool] = True
    """False if the cause is over once the daemon has noticed it."""
    restarts: ClassVar[bool] = False
    """Whether the daemon's process is replaced."""

    def __init__(self, world: World, rng: random.Random) -> None:
        self.world, self.rng = world, rng

    def prepare(self) -> None:
        pass

    def begin(self) -> None:
        raise NotImplementedError

    def sustain(self) -> None:
        """Called again and again until the end."""

    def noticed(self) -> bool:
        raise NotImplementedError

    def end(self) -> None:
        pass

    def verify(self) -> None:
        """What must hold after the recovery."""


@dataclass
class Outcome:
    fault: str
    in_transit: bool = False
    noticed_s: float | None = None
    """From the start of the cause."""
    recovered_s: float | None = None
    """From its end."""
    failure: str | None = None


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise SimError(otherwise)


def endure(fault: Fault, hold_s: float) -> Outcome:
    """Cause the fault, keep it up for ``hold_s`` after it is noticed, end it, and watch the daemon recover."""
    world, outcome = fault.world, Outcome(fault.name)

    def sustained(until: float) -> bool:
        fault.sustain()
        return time.monotonic() >= until

    try:
        fault.prepare()
        outcome.in_transit = world.pose.speed_m_s > 1
        began = time.monotonic()
        world.note_faults()
        fault.begin()
        try:
            world.wait(lambda: sustained(0) and fault.noticed(), "the fault to be noticed", REPORT_LIMIT_S)
            outcome.noticed_s = time.monotonic() - began
            until = time.monotonic() + hold_s * fault.lasts
            world.wait(lambda: sustained(until), "the fault to pass", hold_s + 5)
            require(fault.restarts or world.page.get("healthy"), "the daemon did not carry on during the fault")
        finally:
            fault.end()
        ended = time.monotonic()
        _recover(world, ended)
        outcome.recovered_s = time.monotonic() - ended
        require(outcome.recovered_s <= RECOVERY_LIMIT_S * world.patience, f"recovery took {outcome.recovered_s:.1f} s")
        fault.verify()
    except SimError as error:
        outcome.failure = explain(error)
    return outcome


def _recover(world: World, since: float) -> None:
    """Seen from outside, over MQTT. It waits beyond the limit, so that a slow recovery gets its figure."""
    limit_s = 2 * RECOVERY_LIMIT_S

    def well() -> bool:
        status, page = world.status, world.page
        return (
            world.supervisor.ready
            and world.operator.status_at > since
            and all(seen.get("state") == "active" and seen["motion"] != "blocked" for seen in (status, page))
            and all(link["ok"] for seen in (status, page) for link in seen["links"].values())
        )

    world.wait(well, "every link to be well and the daemon in charge", limit_s)
    plans = world.counter("plans")
    world.predict()
    world.wait(lambda: world.counter("plans") > plans, "a prediction to lead to a plan", limit_s)
    world.wait(world.commands_are_retained, "the broker to hold every command", limit_s)
