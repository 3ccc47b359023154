"""What a flight cost each device, and how much of its time it was served."""

from dataclasses import dataclass, field

import numpy as np

from uavd.arrays import Floats, Ints
from uavd_sim.city.air import CityJudge
from uavd_sim.city.tally import Tally
from uavd_sim.judge import Judge, Scene
from uavd_sim.mission.scenario import Mission

_BATCH_VALUES = 20_000
_MOST_SCENES_IN_BATCH = 100


@dataclass(eq=False)
class Phase:
    """The totals on station, or off it."""

    spent_j: Floats
    seconds: float = 0.0
    served_s: float = 0.0
    """Time, weighted by the share of the devices that were served."""

    @property
    def served_share(self) -> float | None:
        return min(self.served_s / self.seconds, 1.0) if self.seconds else None


class Account:
    def __init__(self, mission: Mission) -> None:
        count = len(mission.site)
        self.on_station, self.off_station = Phase(np.zeros(count)), Phase(np.zeros(count))
        self.commands: Ints = np.zeros(count, dtype=np.int64)
        """How many power commands each device had to receive."""
        self.moves = 0
        self.track: list[tuple[float, float, float]] = []
        """Where the copter was, every few seconds."""
        self.history: list[tuple[float, float]] = [(0.0, 0.0)]
        """The time flown, and the greatest share of a battery that was spent by then."""
        self.choice: dict[str, float] = {}
        """What a baseline chose with hindsight."""
        self.packets = Tally(mission.judge) if isinstance(mission.judge, CityJudge) else None
        """Over a city: what arrived on station."""
        self._judge, self._battery_j = mission.judge, mission.battery_wh * 3600

    @property
    def spent_j(self) -> Floats:
        return self.on_station.spent_j + self.off_station.spent_j

    @property
    def spent_share(self) -> Floats:
        return self.spent_j / self._battery_j

    def add(self, on_station: bool, lengths_s: Floats, gains: Floats, power_dbm: Floats, activation: Floats) -> None:
        """Each row of the arrays is one stretch of time, in the order flown."""
        judge, phase = self._judge, self.on_station if on_station else self.off_station
        served = judge.meets_target(judge.sinrs_db(gains, power_dbm, activation))
        spent_j = np.cumsum(lengths_s[:, None] * activation * judge.drain_mw(power_dbm) / 1000, axis=0)
        times_s = self.history[-1][0] + np.cumsum(lengths_s)
        kept = np.append(np.diff(times_s // 10) > 0, True)
        worst = ((self.spent_j + spent_j[kept]) / self._battery_j).max(axis=1)
        self.history += zip(times_s[kept].tolist(), worst.tolist(), strict=True)
        phase.spent_j = phase.spent_j + spent_j[-1]
        phase.seconds += float(lengths_s.sum())
        phase.served_s += float(lengths_s @ served.mean(axis=1))
        if self.packets and on_station:
            self.packets.add(lengths_s, gains, power_dbm, activation)


@dataclass(eq=False)
class Recorder:
    """Collects the scenes of a flight, and has them judged in batches, which is far quicker than one by one."""

    judge: Judge
    account: Account
    tick_s: float
    _scenes: list[Scene] = field(default_factory=list)
    _on_station: bool = True

    def add(self, scene: Scene, on_station: bool) -> None:
        full = len(self._scenes) >= min(_MOST_SCENES_IN_BATCH, _BATCH_VALUES / len(self.judge.site))
        if full or on_station != self._on_station:
            self.flush()
        self._scenes.append(scene)
        self._on_station = on_station

    def flush(self) -> None:
        scenes, self._scenes = self._scenes, []
        if not scenes:
            return
        places_m = np.array([scene.pose.place_m for scene in scenes])
        bellies = np.array([scene.pose.belly() for scene in scenes]) if self.judge.body_mounted else None
        gains = self.judge.link_gains(places_m, np.array([scene.beamwidth_deg for scene in scenes]), bellies)
        # A device that has had no command yet is not spared its traffic: it sends at its least power.
        power_dbm = np.maximum([scene.power_dbm for scene in scenes], self.judge.site.power_min_dbm)
        activation = np.array([scene.activation for scene in scenes])
        self.account.add(self._on_station, np.full(len(scenes), self.tick_s), gains, power_dbm, activation)
        self.account.track += [scene.pose.place_m for scene in scenes[::20]]
