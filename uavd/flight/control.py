"""The only source of setpoints: authority, then the navigator, within the envelope."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from uavd.flight.authority import SLOW_LIMIT_S, Authority, Hold, State, advance, may_stop, valid_fix
from uavd.flight.datum import Datum, survey
from uavd.flight.envelope import Envelope, Limits
from uavd.flight.navigator import Goto, Navigator, Stop
from uavd.flight.vehicle import GUIDED, Fence, GeoPoint, Phase, Vehicle
from uavd.geo.frame import LocalFrame

if TYPE_CHECKING:
    from uavd.settings import Settings

# A ground station's "fly to here" enters GUIDED and sets its target at once. Its echo must have time to arrive.
LISTEN_S = 1.2
# After a restart or a gap in the link, home and the fence take this long to be known again.
_CATCH_UP_S = 5.0
_FIT = (State.ACTIVE, State.PAUSED, State.YIELDED)


@dataclass(frozen=True)
class Memory:
    """What a restart in flight must not lose."""

    paused: bool = False
    yielded: bool = False
    targets: tuple[GeoPoint, ...] = ()
    datum: Datum | None = None


def limits_of(settings: "Settings") -> Limits:
    s = settings
    return Limits(s.height_min_m, s.height_max_m, s.flight_radius_m, s.fence_margin_m, s.ground_amsl_m)


class Flight:
    """Call ``observe`` and then ``steer`` once each tick."""

    def __init__(self, limits: Limits, memory: Memory | None = None) -> None:
        memory = memory or Memory()
        self.authority = Authority(paused=memory.paused, yielded=memory.yielded)
        self.navigator = Navigator(memory.targets)
        self.envelope: Envelope | None = None
        self._limits, self._datum = limits, memory.datum
        self._linked_since = self._heard_since = self._fit_since = math.inf
        self._target_known = False

    @property
    def memory(self) -> Memory:
        return Memory(self.authority.paused, self.authority.yielded, tuple(self.navigator.ours), self._datum)

    @property
    def halted(self) -> bool:
        """Whether no leg of ours is being flown. Just after a restart, one may be that has not been heard of yet."""
        return self.navigator.halted and (self._target_known or not self.navigator.ours)

    def listened(self, now: float) -> bool:
        return self.authority.may_steer and now - self._fit_since >= LISTEN_S

    def observe(
        self,
        vehicle: Vehicle | None,
        frame: LocalFrame | None,
        words: Sequence[str],
        now: float,
        hold: Hold | None = None,
    ) -> None:
        before, intruded = self.authority, False
        self._survey(vehicle, frame, now)
        if vehicle is not None:
            beat = vehicle.heartbeat.value
            guided = beat.mode == GUIDED and beat.armed
            in_air = vehicle.phase is not None and vehicle.phase.value is Phase.IN_AIR
            if not guided or before.spell not in (None, vehicle.spell) or (vehicle.phase is not None and not in_air):
                self.navigator.release(in_air=in_air)
                self._heard_since = self._fit_since = math.inf
            if guided and in_air:
                if "resume" in words and before.yielded:
                    self.navigator.inherit(vehicle, now, self._heard_since)
                intruded = self.navigator.observe(vehicle, now, self._heard_since)
        if intruded:
            self.navigator.give_way(now)
        self.authority = advance(before, vehicle, now, words, intruded, hold)
        self._heard_since = min(self._heard_since, now) if self.authority.may_stop else math.inf
        self._target_known |= vehicle is not None and self._knows_target(vehicle, now)
        if self.authority.state in _FIT:
            self._fit_since = min(self._fit_since, now)
        else:
            self._fit_since = math.inf
            self.navigator.cancel()

    def steer(self, vehicle: Vehicle | None, now: float, *, ready: bool) -> Goto | Stop | None:
        fix, held = valid_fix(vehicle, now), self.authority
        if vehicle is not None and fix is not None and self.envelope is not None and self.listened(now):
            return self.navigator.steer(vehicle, fix, self.envelope, now, self._fit_since, ready=ready)
        # A leg cannot be watched without the fence, and ours may have crossed someone else's target on the way.
        unwatched = held.state is State.STANDBY and now - self._heard_since > _CATCH_UP_S
        return self.halt(vehicle, now) if held.paused or held.yielded or unwatched else None

    def halt(self, vehicle: Vehicle | None, now: float) -> Stop | None:
        """Stop the copter, if it is flying a leg of ours."""
        fix = valid_fix(vehicle, now)
        if vehicle is None or fix is None or not self._knows_target(vehicle, now):
            return None
        return self.navigator.halt(vehicle, fix, now, self._heard_since)

    def stop_in_emergency(self, vehicle: Vehicle | None, now: float) -> Stop | None:
        """For when ``observe`` or ``steer`` has raised. It trusts only the list of our targets and the telemetry."""
        self.navigator = Navigator(self.navigator.ours)
        ours = vehicle is not None and self.navigator.echoes_ours(vehicle, now)
        return Stop() if ours and may_stop(vehicle, now) else None

    def _knows_target(self, vehicle: Vehicle, now: float) -> bool:
        """Never without leave to stop, nor just after a gap in the link, when someone else may have set one."""
        echoed = vehicle.echo is not None and vehicle.echo.at > self._heard_since
        return echoed or now - self._heard_since >= LISTEN_S

    def _survey(self, vehicle: Vehicle | None, frame: LocalFrame | None, now: float) -> None:
        linked = vehicle is not None and vehicle.home is not None and now - vehicle.heartbeat.at <= SLOW_LIMIT_S
        self._linked_since = min(self._linked_since, now) if linked else math.inf
        if vehicle is None:
            return
        # A landing would have erased our target.
        linked_s = now - self._linked_since
        same_flight = linked_s > _CATCH_UP_S or self.navigator.echoes_ours(vehicle, now)
        known = same_flight or linked_s >= LISTEN_S
        datum = survey(
            self._datum, vehicle, now, same_flight=same_flight if known else None, yielded=self.authority.yielded
        )
        self._datum = datum
        if vehicle.home is None or frame is None or datum is None or not datum.home.matches(vehicle.home):
            self.envelope = None
            return
        fence = vehicle.fence.value if vehicle.fence else Fence()
        envelope = Envelope(self._limits, frame, datum.point, datum.home, fence, datum.handover_amsl_m)
        if envelope != self.envelope:
            self.envelope = envelope
