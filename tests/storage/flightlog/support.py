import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.web.support import make_site, status
from uavd.adapters.storage.flightlog.writer import FlightLog
from uavd.core.geo.frame import LocalFrame
from uavd.settings import load_settings

SAMPLE = Path(__file__).with_name("version-1.jsonl")
FRAME = LocalFrame(60.0, 25.0)


def open_log(folder, **values):
    environ = {f"UAVD_{name.upper()}": str(value) for name, value in (values | {"state_dir": folder}).items()}
    log = FlightLog(load_settings(environ))
    log.start()
    return log


def finish(log):
    """A loaded machine may need longer than the daemon waits."""
    log.stop(wait_s=60)


def why(east_m):
    return {
        "reason": "the worst device gains enough",
        "from": {"east_m": 0.0, "north_m": 0.0, "height_m": 100.0},
        "to": {"east_m": east_m, "north_m": 30.0, "height_m": 100.0},
        "gain_db": 1.25,
        "threshold_db": 0.5,
        "served_before": 3,
        "served_after": 4,
        "cost_before_db": 3.75,
        "cost_after_db": 2.5,
    }


def fly(log):
    """Ten seconds and two moves. Before the second, ``[red]b`` gets busy, ``c`` leaves, ``é`` joins and ``d`` moves."""
    first = replace(make_site(4, ids=["007", "[red]b", "c", "d"]), activation=np.array([0.4, 0.1, 0.2, 0.3]))
    second = replace(first, ids=("007", "[red]b", "é", "d"), activation=np.array([0.35, 0.9, 0.2, 0.3]))
    second = replace(second, east_m=first.east_m + np.array([0, 0, 0, 15]))
    log.event("state", {"state": "active", "reason": "in GUIDED"}, 1000)
    for t in range(11):
        now = 1000 + t
        if t in (1, 6):
            number, site = (1, first) if t == 1 else (2, second)
            log.inputs(site, FRAME, now)
            log.plan(status()["plan"], now)
            log.move(number, why(40.0 * number), now)
            log.event("beam", {"beamwidth_deg": 90.0}, now)
            log.powers(site, np.array([3.0, np.nan, 5.0, 7.0]) + number, now)
            log.event("setpoint", {"latitude": 60.0002693, "longitude": 25.0007168, "amsl_m": 112.0}, now)
        service = {"served": 3 if t == 6 else 4, "devices": 4, "objective_dbm": 10.0 * (t >= 5), "worst_device": "007"}
        links = {"antenna": {"ok": t != 3, "detail": "no answer"}}
        vehicle = status()["vehicle"] | {"east_m": 8.0 * t, "north_m": 3.0 * t}
        log.sample(status(service=service, links=links, vehicle=vehicle), now)
    log.event("control", {"word": "pause"}, 1010)
    log.event("stop", {}, 1010)


def files(folder):
    return sorted((folder / "flight-log").iterdir())


def records(folder):
    return [json.loads(line) for file in files(folder) for line in file.read_text().splitlines()]
