"""The daemon's core flies a mission in virtual time."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from uavd_sim.children import SimError
from uavd_sim.copter.autopilot import Mode
from uavd_sim.judge import Pose
from uavd_sim.mission.account import Account, Recorder
from uavd_sim.mission.scenario import LONGEST_RETURN_S, Mission
from uavd_sim.virtual import TICK_S, VirtualRig

TickHook = Callable[["Flight"], None]
"""Runs after every tick. It may read the flight, and add events for the core to ``flight.rig.inbox``."""

_REST_M_S = 0.3
_LONGEST_FIRST_LEG_S = 60.0
_LONGEST_CLIMB_S = 3600.0
_TURNAROUND_S = 30.0
# The planner's limit is in real time. So that a busy computer flies the same mission, only its counts of work stop it.
_PLAN_TIME_LIMIT_S = 600


class Arrival:
    """A copter is on station once it rests within the height limits, or has been within them for a minute."""

    def __init__(self, mission: Mission) -> None:
        self._judge, self._least_m = mission.judge, mission.settings.height_min_m - 1
        self._high_since_s: float | None = None

    def seen(self, pose: Pose, now: float) -> bool:
        if self._judge.above_ground_m(pose) < self._least_m:
            return False
        if self._high_since_s is None:
            self._high_since_s = now
        return pose.speed_m_s < _REST_M_S or now - self._high_since_s >= _LONGEST_FIRST_LEG_S


class Flight:
    """One daemon flies all the sorties, so its ledger carries over. Time on the ground is not judged."""

    def __init__(self, mission: Mission, objective: str, hooks: Sequence[TickHook] = ()) -> None:
        self.mission, self.account = mission, Account(mission)
        self.on_station = False
        self.traffic_s = 0.0
        """The traffic's clock."""
        self._row = mission.traffic.row_at(0)
        site = replace(mission.site, activation=mission.traffic.patterns[self._row])
        settings = {"PLAN_TIME_LIMIT_S": _PLAN_TIME_LIMIT_S, **mission.setting_values, "OBJECTIVE": objective}
        self.rig = VirtualRig(site, settings, origin=mission.ground.origin, packed=False, land=mission.ground.land)
        self._hooks, self._recorder = hooks, Recorder(mission.judge, self.account, TICK_S)

    @property
    def judged(self) -> bool:
        """Whether the present tick counts."""
        return self.on_station or (self.mission.sorties > 0 and self.rig.pilot.flying)

    def fly(self) -> Account:
        """Raises ``SimError`` if the copter never gets on station, or never gets down."""
        rig, account = self.rig, self.account
        for start_s, end_s in self.mission.watches:
            self.traffic_s = start_s
            self._climb()
            if not self.mission.sorties:
                account.commands -= rig.power_commands
            self.on_station, moves = True, rig.core.relocation.count
            for _ in range(round((end_s - start_s) / TICK_S)):
                self._tick(TICK_S)
            self.on_station = False
            account.moves += rig.core.relocation.count - moves
            if self.mission.sorties:
                self._return()
        self._recorder.flush()
        account.commands += rig.power_commands
        return account

    def _climb(self) -> None:
        rig, arrival = self.rig, Arrival(self.mission)
        rig.take_off(self.mission.takeoff_m)
        self._until(lambda: arrival.seen(rig.pose, rig.now), "get on station", _LONGEST_CLIMB_S, traffic_step_s=0)

    def _return(self) -> None:
        pilot = self.rig.pilot
        pilot.set_mode(Mode.RTL)
        self._until(lambda: not pilot.flying, "land", LONGEST_RETURN_S * 4, traffic_step_s=TICK_S)
        for _ in range(round(_TURNAROUND_S / TICK_S)):
            self._tick(0)

    def _until(self, done: Callable[[], bool], what: str, limit_s: float, traffic_step_s: float) -> None:
        end_s = self.rig.now + limit_s
        while not done():
            if self.rig.now > end_s:
                raise SimError(f"the copter did not {what} in {limit_s:g} s: {self.rig.headline}")
            self._tick(traffic_step_s)

    def _tick(self, traffic_step_s: float) -> None:
        traffic, rig = self.mission.traffic, self.rig
        if (row := traffic.row_at(self.traffic_s)) != self._row:
            self._row = row
            rig.predict(traffic.patterns[row])
        rig.tick()
        self.traffic_s += traffic_step_s
        if self.judged:
            self._recorder.add(rig.scene(), self.on_station)
        for hook in self._hooks:
            hook(self)
