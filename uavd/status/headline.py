"""The core's state and its reason, in a line."""

from typing import NamedTuple

from uavd.core.core import Core
from uavd.flight.authority import State
from uavd.flight.navigator import Motion


class Headline(NamedTuple):
    state: State
    reason: str
    motion: Motion | None = None
    advice: str | None = None
    """A warning for the pilot that fits in one STATUSTEXT."""


STOPPED = Headline(State.STOPPED, "uavd has stopped")


def headline(core: Core, now: float) -> Headline:
    authority, navigator, envelope = core.flight.authority, core.flight.navigator, core.flight.envelope
    if authority.state is not State.ACTIVE:
        return Headline(authority.state, authority.reason, advice=authority.advice)
    if hold := core.hold(now):  # The flight code itself has failed, so the authority is out of date.
        return Headline(State.STANDBY, hold.reason, advice=hold.advice)
    if navigator.motion is Motion.MOVING:
        return Headline(State.ACTIVE, f"moving {core.relocation.reason}", Motion.MOVING)
    if navigator.motion is Motion.PREPARING:
        waits_for = "the fence's download and a copter at rest"
        if not core.radio_ready:
            waits_for = "the antenna to confirm its beam and the broker to take the powers"
        reason = f"about to move {core.relocation.reason}; waiting for {waits_for}"
        return Headline(State.ACTIVE, reason, Motion.PREPARING)
    if problem := (envelope and envelope.fault) or navigator.problem or core.relocation.problem:
        return Headline(State.ACTIVE, problem, Motion.BLOCKED)
    why = "no move is worth making" if core.plans.latest else "there is no plan"
    return Headline(State.ACTIVE, f"holding: {why}", Motion.HOLDING)
