"""Runs the controllers on a mission, and puts their accounts side by side."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from uavd_sim.mission.account import Account
from uavd_sim.mission.controllers import OBJECTIVES
from uavd_sim.mission.flight import Flight, TickHook
from uavd_sim.mission.hovering import Hovering
from uavd_sim.mission.scenario import BATTERY_WH, Mission

REPORT_VERSION = 1
COMMAND_J = 0.001
"""The assumed cost of receiving one power command: a receiver that draws 15 mW, awake for 65 ms."""


def run(mission: Mission, controllers: Iterable[str], hooks: Sequence[TickHook] = ()) -> dict[str, Account]:
    """``hooks`` run after each tick of the controllers that fly the daemon's core."""
    hovering = Hovering(mission)
    baselines = {"best_place": hovering.best_place, "centroid": hovering.centroid, "fixed_power": hovering.fixed_power}
    return {
        name: Flight(mission, name, hooks).fly() if name in OBJECTIVES else baselines[name]() for name in controllers
    }


def summarise(mission: Mission, account: Account) -> dict[str, Any]:
    """The worst device is the one that spent the greatest share of its battery."""
    battery_j, on_station, off_station = mission.battery_wh * 3600, account.on_station, account.off_station
    worst = int(account.spent_share.argmax())
    share, station_share = float(account.spent_share[worst]), float((on_station.spent_j / battery_j).max())
    return {
        "worst_device": mission.site.ids[worst],
        "worst_energy_j": float(account.spent_j[worst]),
        "worst_battery_share": share,
        "worst_battery_share_on_station": station_share,
        "worst_battery_share_with_commands": float(
            ((account.spent_j + COMMAND_J * account.commands) / battery_j).max()
        ),
        "worst_mean_power_mw": 1000 * float(account.spent_j[worst]) / on_station.seconds,
        "worst_battery_life_days": _ratio(on_station.seconds / 86_400, share),
        "mean_energy_j": float(account.spent_j.mean()),
        "sortie_over_on_station": _ratio(share, station_share) if mission.sorties else None,
        "served_share": on_station.served_share,
        "served_share_off_station": off_station.served_share,
        "on_station_s": round(on_station.seconds, 3),
        "off_station_s": round(off_station.seconds, 3),
        "commands_mean": float(np.mean(account.commands)),
        "commands_most": int(account.commands.max()),
        "commands_most_energy_j": COMMAND_J * int(account.commands.max()),
        "moves": account.moves,
        "choice": account.choice or None,
    }


def report(mission: Mission, accounts: Mapping[str, Account]) -> dict[str, Any]:
    rows = {name: summarise(mission, account) for name, account in accounts.items()}
    for row in rows.values():
        for baseline in ("best_place", "centroid"):
            for suffix in ("", "_with_commands"):
                key = f"worst_battery_share{suffix}"
                row[f"over_{baseline}{suffix}"] = _ratio(row[key], rows[baseline][key]) if baseline in rows else None
    return {
        "version": REPORT_VERSION,
        "devices": len(mission.site),
        "traffic": mission.traffic.description,
        "seed": mission.seed,
        "hours": mission.station_s / 3600,
        "sorties": mission.sorties,
        "energy": "radiated" if mission.judge.radio.supply is None else "supply",
        "settings": {f"UAVD_{name}": str(value) for name, value in mission.setting_values.items()},
        "controllers": rows,
        "assumptions": [*mission.ground.notes, *assumptions(mission)],
    }


def energy_name(mission: Mission) -> str:
    return "radiated energy" if mission.judge.radio.supply is None else "battery drain while transmitting"


def assumptions(mission: Mission) -> list[str]:
    radio, settings = mission.judge.radio, mission.settings
    energy = "Energy and days count radiated energy alone; set UAVD_SUPPLY_CURRENT to count battery drain."
    if radio.supply:
        energy = f"Energy and days count the radio's draw while it transmits ({settings.supply_current})."
    battery = "" if (mission.site.battery_wh > 0).any() else f", from a {BATTERY_WH:g} Wh battery"
    lines = [
        f"Noise is {radio.noise_dbm:g} dBm at {radio.carrier_mhz:g} MHz, {radio.environment}.",
        f"{energy} Days are days on station{battery}.",
        f"Receiving a power command is taken to cost {1000 * COMMAND_J:g} mJ, which only its own figures include.",
        "The hovering baselines know all the traffic, keep uavd's margins, and change power without delay.",
    ]
    if mission.ground.land:
        lines.append("They may hover at the bare height limits above the ground, while uavd keeps its terrain margins.")
    if mission.sorties:
        lines.append(
            f"Off station they too stay within {settings.off_station_boost_db:g} dB of their planned powers. "
            "The paper objective has no such cap."
        )
    return lines


def _ratio(value: float, reference: float) -> float | None:
    return value / reference if reference else None
