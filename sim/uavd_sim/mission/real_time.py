"""The real daemon flies a mission in real time, over a broker and sockets, to check the virtual flight against it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from uavd_sim.mission.account import Account, Recorder
from uavd_sim.mission.flight import Arrival
from uavd_sim.mission.scenario import Mission
from uavd_sim.pilot import TRUTH_HZ
from uavd_sim.rig import Rig
from uavd_sim.targets.rows import SERVED
from uavd_sim.vehicle import Sitl

REAL_TIME = "real_time"
MOST_RATIO = 10**0.1
"""Two flights agree if their energies are within 1 dB. One step of power, which timing alone can tip, is that much."""


def fly(mission: Mission, objective: str, sitl: Sitl | None, show: Callable[[float], None]) -> Account:
    """The same climb and the same traffic as ``Flight``. ``show`` is told the seconds on station so far."""
    traffic, account, row = mission.traffic, Account(mission), mission.traffic.row_at(0)
    site = replace(mission.site, activation=traffic.patterns[row])
    settings = {**mission.setting_values, "OBJECTIVE": objective, "PREDICTION_TTL_S": 10**9}
    with Rig(site, settings, origin=mission.ground.origin, sitl=sitl, land=mission.ground.land) as rig:
        _climb(rig, mission)
        commands, moves, count = rig.devices.commands.copy(), rig.counter("moves"), round(mission.station_s * TRUTH_HZ)
        with rig.recording() as scenes:

            def over() -> bool:
                nonlocal row
                flown_s = len(scenes) / TRUTH_HZ
                if (due := traffic.row_at(flown_s)) != row:
                    row = due
                    rig.shift_traffic(traffic.patterns[row])
                show(flown_s)
                return len(scenes) >= count

            rig.wait(over, "the time on station to pass", 60 + 3 * mission.station_s)
        account.commands, account.moves = rig.devices.commands - commands, rig.counter("moves") - moves
    recorder = Recorder(mission.judge, account, 1 / TRUTH_HZ)
    for scene in scenes[:count]:
        recorder.add(scene, on_station=True)
    recorder.flush()
    return account


def _climb(rig: Rig, mission: Mission) -> None:
    """Only the boot runs in fast-forward, because the ledger counts the climb on the daemon's own clock."""
    rig.wait(lambda: (rig.status.get("vehicle") or {}).get("east_m") is not None, "a position", 120)
    rig.pilot.set_params(SIM_SPEEDUP=1)
    rig.pilot.take_off(mission.takeoff_m)
    arrival = Arrival(mission)
    rig.wait(lambda: arrival.seen(rig.pose, rig.flight_time_s), "the copter to be on station", 600)


def disagreements(real: Mapping[str, Any], virtual: Mapping[str, Any]) -> list[str]:
    """Each is a controller's row of the report."""
    found = []
    for what, key in (("worst device", "worst_battery_share"), ("mean device", "mean_energy_j")):
        if not virtual[key] / MOST_RATIO <= real[key] <= virtual[key] * MOST_RATIO:
            found.append(f"the {what}'s energy in real time is more than 1 dB from that in virtual time")
    for when, row in (("real", real), ("virtual", virtual)):
        if row["served_share"] < SERVED:
            found.append(f"only {row['served_share']:.3%} of device-time was served in {when} time")
    return found
