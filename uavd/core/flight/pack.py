"""One estimate of what is left in the aircraft's pack, and of how fast it drains.

Three things bear witness, and the most cautious counts: the autopilot's count of the charge, the time in the air, and
the voltage. The first two tell only what has been used, so they start from the resting voltage before the takeoff.
"""

import math
from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto

import numpy as np

from uavd.core.flight.authority import SLOW_LIMIT_S, Hold, airborne, on_ground
from uavd.core.flight.cells import Chemistry, cell_v_at, count_cells, share_at
from uavd.core.flight.performance import CLIMB_LOAD, CRUISE_LOAD, Performance
from uavd.core.flight.vehicle import Battery, Fix, Phase, Speeds, Vehicle, fresh
from uavd.core.flight.wind import WindGauge

NO_GAUGE = Hold(
    "not steering: uavd cannot tell how long the pack lasts; give the autopilot a current sensor (BATT_MONITOR and "
    "BATT_CAPACITY) for the motors' pack, or set UAVD_ENDURANCE_MIN to the minutes that a full pack hovers, "
    "or to tethered",
    "no pack gauge; set UAVD_ENDURANCE_MIN",
)
_ASKING = Hold("waiting for the autopilot to report its pack", "reading the pack, not steering", fault=False)
_ASKING_S = 10.0
# Flying takes at least so many amperes more than so many times the current at rest. A sensor that shows less in the air
# is not connected, or measures a battery that does not feed the motors.
_LEAST_FLYING_A, _LEAST_FLYING_RATIO = 0.5, 2.0
_PERCENT = 0.01
_DRAIN_LAG_S, _SURGE_LAG_S, _VOLTAGE_LAG_S = 30.0, 3.0, 8.0
# A load that was assumed counts for as much as this time of measuring it.
_ASSUMED_FOR_S = 5.0
# The takeoff's drain stands in for the hover's, but then counts for no more than this.
_CLIMB_STANDS_IN_S = 0.5
_CLIMBING_M_S, _CRUISING_M_S = 0.5, 2.0
# The sag is measured over this part of the flight, while the charge is still known from the resting voltage.
_SAG_FROM_S, _SAG_UNTIL_S = 4.0, 15.0
# A cell's sag in hover, if the takeoff was missed.
_ASSUMED_SAG_V = 0.1
# Packs differ most in the top of their curves, where the return is still far off. Only there does the voltage get the
# benefit of the doubt: so many volts for a cell at these shares.
_DOUBT_AT_SHARES, _DOUBT_V = np.array([[0.65, 0.8], [0.0, 0.02]])
# The voltage is held against the count or the time once they show the first share used, or it shows the second.
_WEAR_SHOWS_SHARE, _FALL_SHOWS_SHARE = 0.1, 0.15
# The wear that the voltage shows counts so many times over, since a sensor that reads high hides a part of it.
_WEAR_GAIN = 1.3
# Each change of the wear is saved, so it moves in steps.
_WEAR_STEP = 0.01
# Below this share a LiPo's voltage tells little, so the wear that it has shown is kept.
_TELLS_ABOVE_SHARE = 0.5
# The pack has been swapped if its resting voltage rises by this share, to nearly full. A voltage that is merely high
# may be a sensor's error, and lower down the curve is so flat that a pack's recovery could pass for a swap.
_SWAPPED_SHARE, _NEARLY_FULL = 0.3, 0.9
# A smart battery's count wavers by less than this.
_COUNT_RESET_SHARE = 0.05
_REBOOT_S = 5.0


@dataclass(frozen=True)
class Pack:
    """As the settings describe it. On a tether, the endurance is infinite."""

    endurance_s: float | None = None
    reserve: float = 0.25
    cells: int | None = None
    chemistry: Chemistry = "lipo"

    @property
    def tethered(self) -> bool:
        return self.endurance_s == math.inf


class Witness(StrEnum):
    CURRENT = "current"
    TIME = "time"
    VOLTAGE = "voltage"


@dataclass(frozen=True)
class Takeoff:
    """The pack as the copter left the ground. The defaults stand for a missed takeoff: at the autopilot's boot."""

    clock_s: float = 0.0
    share: float = 1.0
    counted: float | None = 1.0
    cells: int | None = None
    rest_v: float | None = None
    sag_v: float | None = None
    """What a hover takes off the voltage. This and ``rest_v`` are for one cell."""
    sag_at_a: float | None = None
    """If the current is measured, the sag is not that of a hover, but that at this current."""
    rest_a: float | None = None
    """The least current while the copter was disarmed. News of the arming can come after the motors have started."""
    wear: float = 1.0
    """How much faster the voltage has since shown the pack to drain than the count or the time does."""


class _Effort(Enum):
    HOVER = auto()
    CLIMB = auto()
    CRUISE = auto()
    DESCENT = auto()


# The most that each effort drains, as a multiple of the hover's. A climb or a descent may be at cruise as well.
_MOST_LOADS = {_Effort.HOVER: 1.1, _Effort.CRUISE: 1.35, _Effort.DESCENT: 1.35, _Effort.CLIMB: 1.7}


class _Mean:
    """The mean of all values so far, which forgets those older than ``lag_s``."""

    def __init__(self, lag_s: float, value: float = 0.0, weight_s: float = 0.0) -> None:
        self.value, self.weight_s, self._lag_s = value, weight_s, lag_s

    def add(self, value: float, span_s: float) -> None:
        if span_s > 0:
            self.weight_s = min(self.weight_s, self._lag_s) + span_s
            self.value += (value - self.value) * span_s / self.weight_s


class PackGauge:
    """Call ``observe`` at each tick. It goes by the autopilot's clock, which runs on while uavd restarts."""

    def __init__(self, pack: Pack, takeoff: Takeoff | None = None) -> None:
        self.pack, self.takeoff = pack, takeoff
        self.left: float | None = None
        """The share of a full pack."""
        self.witness: Witness | None = None
        self.performance: Performance | None = None
        """``None`` until the drain is known: from the endurance, or else from the first moments in the air."""
        self.hold: Hold | None = None
        self._clock_s: float | None = None
        self._heard_since = math.inf
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._standing: Takeoff | None = None
        self._counted: float | None = None
        self._by_time = self._least_at_rest = 1.0
        self._exertion_s = 0.0
        """What climbs and legs have cost beyond their time, in seconds of hover."""
        self._hover_per_s, self._least_hover_per_s = _Mean(_DRAIN_LAG_S), _Mean(_SURGE_LAG_S)
        self._loads = {
            _Effort.CLIMB: _Mean(_DRAIN_LAG_S, CLIMB_LOAD, _ASSUMED_FOR_S),
            _Effort.CRUISE: _Mean(_DRAIN_LAG_S, CRUISE_LOAD, _ASSUMED_FOR_S),
        }
        self._speeds: tuple[int, Speeds] | None = None
        self._hovered = False
        self._sag_v, self._sag_a, self._sag_load = (_Mean(math.inf) for _ in range(3))
        self._rest_v, self._used_at_rest_v = _Mean(_VOLTAGE_LAG_S), _Mean(_VOLTAGE_LAG_S)
        self._worn_at = math.inf
        """The share that had been used when the wear was last shown or changed."""
        self._wind = WindGauge()

    def observe(self, vehicle: Vehicle | None, fix: Fix | None, now: float) -> None:
        if vehicle is None:
            return
        if self.pack.tethered:
            self.performance = Performance(0.0, speeds=vehicle.speeds)
            return
        self._heard_since = min(self._heard_since, now)
        battery = fresh(vehicle.battery, now, SLOW_LIMIT_S) or Battery()
        if vehicle.uptime_s is not None:
            clock_s = vehicle.uptime_s.value + now - vehicle.uptime_s.at
            span_s = self._advance(clock_s)
            if on_ground(vehicle, now):
                self._stand(vehicle, battery, clock_s)
            elif airborne(vehicle, now) or self.takeoff is not None:
                self._wind.observe(vehicle, fix, clock_s, now)
                self._fly(vehicle, battery, _effort(vehicle, fix), clock_s, span_s)
        self.performance = self._performance(vehicle, self._speeds_in_force(vehicle, now))
        self.hold = None
        if self.left is None or (self.performance is None and self.takeoff is not None):
            self.hold = _ASKING if now - self._heard_since < _ASKING_S else NO_GAUGE

    def _advance(self, clock_s: float) -> float:
        """Returns the time since the last call."""
        before_s = self._clock_s if self._clock_s is not None else self.takeoff.clock_s if self.takeoff else clock_s
        if clock_s < before_s - _REBOOT_S:
            self.takeoff, before_s = None, clock_s
            self._start_afresh()
        span_s = 0.0 if self._clock_s is None else max(clock_s - before_s, 0.0)
        self._clock_s = max(clock_s, before_s)
        return span_s

    def _stand(self, vehicle: Vehicle, battery: Battery, clock_s: float) -> None:
        if self.takeoff is not None:
            self.takeoff, by_time = None, self._by_time
            self._start_afresh()
            self._by_time = by_time
        cells, rest_v = (self._standing.cells, self._standing.rest_v) if self._standing else (None, None)
        # Once the copter is armed, its motors may be pulling the voltage down.
        if battery.voltage_v is not None and (rest_v is None or not vehicle.heartbeat.value.armed):
            cells = self.pack.cells or count_cells(battery.voltage_v)
            rest_v = battery.voltage_v / cells
        rest_a = self._standing.rest_a if self._standing else None
        if battery.current_a is not None and not vehicle.heartbeat.value.armed:
            rest_a = battery.current_a if rest_a is None else min(rest_a, battery.current_a)
        shares = {}
        if battery.counted is not None and vehicle.capacity_ah:
            self._counted = shares[Witness.CURRENT] = min(battery.counted + _PERCENT, 1.0)
        if self.pack.endurance_s is not None:
            shares[Witness.TIME] = self._by_time
        gauged = bool(shares)
        if rest_v is not None:
            shares[Witness.VOLTAGE] = share = share_at(rest_v, self.pack.chemistry)
            if not vehicle.heartbeat.value.armed:
                self._least_at_rest = min(self._least_at_rest, share)
            if share > max(self._least_at_rest + _SWAPPED_SHARE, _NEARLY_FULL):
                shares = {Witness.VOLTAGE: share}
        self._believe(shares if gauged else {})
        self._standing = Takeoff(
            clock_s, min(shares.values(), default=1.0), self._counted, cells, rest_v, rest_a=rest_a
        )

    def _fly(self, vehicle: Vehicle, battery: Battery, effort: _Effort, clock_s: float, span_s: float) -> None:
        if self.takeoff is None:
            self.takeoff = self._standing or Takeoff()
        takeoff, load = self.takeoff, self._loads[effort].value if effort in self._loads else 1.0
        self._exertion_s += max(load - 1, 0) * span_s
        current_a, capacity_ah = battery.current_a or 0.0, vehicle.capacity_ah
        least_a = _LEAST_FLYING_RATIO * (takeoff.rest_a or 0.0) + _LEAST_FLYING_A
        if battery.counted is not None and capacity_ah and current_a >= least_a:
            drain_per_s = current_a / capacity_ah / 3600
            self._learn(effort, drain_per_s, span_s)
            self._count(battery.counted, drain_per_s * span_s)
            takeoff = self.takeoff
        elif self._counted is not None:
            self._counted -= load * self._hover_per_s.value * span_s

        shares = {}
        if self._counted is not None and self._hover_per_s.value:
            used = _counted_at(takeoff) - self._counted
            shares[Witness.CURRENT] = takeoff.share - max(used, 0.0)
        if self.pack.endurance_s is not None:
            flown_s = clock_s - takeoff.clock_s + self._exertion_s
            self._by_time = shares[Witness.TIME] = takeoff.share - flown_s / self.pack.endurance_s
        if shares and battery.voltage_v is not None:
            self._read_voltage(takeoff, battery.voltage_v, current_a, load, min(shares.values()), clock_s, span_s)
        if shares and self._rest_v.weight_s:
            shares[Witness.VOLTAGE] = self._by_voltage(takeoff, takeoff.share - min(shares.values()))
        if shares or clock_s - takeoff.clock_s > _ASKING_S:  # The motors take a moment to draw their current.
            self._believe(shares)

    def _count(self, reported: float, drained: float) -> None:
        """The autopilot reports whole per cents, rounded down. The current fills in between them."""
        before = self._counted
        if not reported:
            # After a swap the count runs out before the pack does. A new process cannot tell how long ago that was.
            self._counted = -1.0 if before is None else min(before - drained, _PERCENT)
            return
        if self.takeoff and before is not None and (rise := reported - before) > _COUNT_RESET_SHARE:
            # Someone has reset the count or raised BATT_CAPACITY. What has been used stays used.
            self.takeoff = replace(self.takeoff, counted=_counted_at(self.takeoff) + rise)
        self._counted = min(max((reported if before is None else before) - drained, reported), reported + _PERCENT)

    def _learn(self, effort: _Effort, drain_per_s: float, span_s: float) -> None:
        # A drain that the effort cannot explain, as from ice or a failing motor, is believed within seconds.
        self._least_hover_per_s.add(drain_per_s / _MOST_LOADS[effort], span_s)
        if self._hovered:
            self._hover_per_s.value = max(self._hover_per_s.value, self._least_hover_per_s.value)
        if effort is _Effort.HOVER and not self._hovered:
            self._hovered, self._hover_per_s.weight_s = True, min(self._hover_per_s.weight_s, _CLIMB_STANDS_IN_S)
        if effort is _Effort.HOVER or not self._hovered:
            self._hover_per_s.add(drain_per_s, span_s)
        elif effort in self._loads and self._hover_per_s.value:
            self._loads[effort].add(drain_per_s / self._hover_per_s.value, span_s)

    def _read_voltage(
        self,
        takeoff: Takeoff,
        pack_v: float,
        current_a: float,
        load: float,
        share: float,
        clock_s: float,
        span_s: float,
    ) -> None:
        """This shows up a pack that is worn, or smaller than the autopilot has been told."""
        if takeoff.cells is None:
            self.takeoff = replace(takeoff, cells=self.pack.cells or count_cells(pack_v))
            return
        cell_v, flown_s, chemistry = pack_v / takeoff.cells, clock_s - takeoff.clock_s, self.pack.chemistry
        if takeoff.sag_v is not None:
            load = current_a / takeoff.sag_at_a if takeoff.sag_at_a else load
            self._rest_v.add(cell_v + takeoff.sag_v * load, span_s)
            self._used_at_rest_v.add(takeoff.share - share, span_s)
        elif takeoff.rest_v is None or (flown_s > _SAG_UNTIL_S and not self._sag_v.weight_s):
            self._rest_v.add(cell_v + _ASSUMED_SAG_V * load, span_s)
        elif flown_s > _SAG_UNTIL_S:
            sag_v, at_a, at_load = max(self._sag_v.value, 0.0), self._sag_a.value, self._sag_load.value
            measured = at_a >= _LEAST_FLYING_A
            self.takeoff = replace(
                takeoff, sag_v=sag_v if measured else sag_v / at_load, sag_at_a=at_a if measured else None
            )
        elif flown_s >= _SAG_FROM_S:
            rest_v = takeoff.rest_v - cell_v_at(takeoff.share, chemistry) + cell_v_at(share, chemistry)
            for mean, value in ((self._sag_v, rest_v - cell_v), (self._sag_a, current_a), (self._sag_load, load)):
                mean.add(value, span_s)

    def _by_voltage(self, takeoff: Takeoff, used: float) -> float:
        rest_v, chemistry = self._rest_v.value, self.pack.chemistry
        share = share_at(rest_v + float(np.interp(share_at(rest_v, chemistry), _DOUBT_AT_SHARES, _DOUBT_V)), chemistry)
        fall, used_then = takeoff.share - share, self._used_at_rest_v.value
        if min(used, used_then) > 0 and (used_then >= _WEAR_SHOWS_SHARE or fall >= _FALL_SHOWS_SHARE):
            # Wear that the voltage no longer shows fades only so fast that the charge which it has cost stays lost.
            wear = 1 + _WEAR_GAIN * (fall / used_then - 1)
            self._worn_at = used if wear >= takeoff.wear else min(self._worn_at, used)
            wear = max(wear, 1 + (takeoff.wear - 1) * (self._worn_at / used if share >= _TELLS_ABOVE_SHARE else 1))
            if wear > takeoff.wear + _WEAR_STEP / 2 or wear < takeoff.wear - _WEAR_STEP:
                self.takeoff, self._worn_at = (takeoff := replace(takeoff, wear=wear)), used
        return min(share, takeoff.share - takeoff.wear * used) if takeoff.wear > 1 else share

    def _believe(self, shares: dict[Witness, float]) -> None:
        self.witness = min(shares, key=shares.__getitem__, default=None)
        self.left = None if self.witness is None else max(shares[self.witness], 0.0)

    def _speeds_in_force(self, vehicle: Vehicle, now: float) -> Speeds:
        """GUIDED keeps the speeds that it began with, so a raised one counts only after a change of mode."""
        speeds = vehicle.speeds
        if self._speeds is not None and self._speeds[0] == vehicle.spell:
            speeds = Speeds(*map(min, vars(speeds).values(), vars(self._speeds[1]).values()))
        # At first the speeds may be the defaults, for want of the parameters.
        self._speeds = (vehicle.spell, speeds) if self.takeoff and now - self._heard_since > _ASKING_S else None
        return speeds

    def _performance(self, vehicle: Vehicle, speeds: Speeds) -> Performance | None:
        wear = self.takeoff.wear if self.takeoff else 1.0
        hover_per_s = wear * max(self._hover_per_s.value, 1 / (self.pack.endurance_s or math.inf))
        if not hover_per_s:
            return None
        climb, cruise = (max(self._loads[effort].value, 1.0) for effort in (_Effort.CLIMB, _Effort.CRUISE))
        airspeed_m_s = self._wind.airspeed_m_s(vehicle.tilt_limit_deg)
        return Performance(hover_per_s, climb, cruise, speeds, self._wind.wind_m_s, airspeed_m_s)


def _counted_at(takeoff: Takeoff) -> float:
    return 1.0 if takeoff.counted is None else takeoff.counted


def _effort(vehicle: Vehicle, fix: Fix | None) -> _Effort:
    if vehicle.phase is not None and vehicle.phase.value is Phase.TAKEOFF:
        return _Effort.CLIMB  # While the motors spool up, the copter is still but does not hover.
    east_m_s, north_m_s, up_m_s = fix.velocity_m_s if fix else (0.0, 0.0, 0.0)
    if abs(up_m_s) > _CLIMBING_M_S:
        return _Effort.CLIMB if up_m_s > 0 else _Effort.DESCENT
    return _Effort.CRUISE if math.hypot(east_m_s, north_m_s) > _CRUISING_M_S else _Effort.HOVER
