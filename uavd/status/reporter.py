"""Builds the status and hands it to all who show it: MQTT, the page, the logs, systemd and the pilot."""

import json
import logging
import math
import time
from collections import deque
from dataclasses import asdict, dataclass, field
from typing import Any

from uavd.core.controller import Controller, RadioState
from uavd.flight.authority import State
from uavd.links.antenna import Antenna
from uavd.links.mavlink.autopilot import Autopilot
from uavd.links.mqtt.network import Network
from uavd.links.systemd import Notifier
from uavd.placement.relocation import Move
from uavd.planner.process import PlannerProcess
from uavd.radio.site import Site
from uavd.status.fields import flight_fields, present_service
from uavd.status.snapshot import Snapshot, jsonable
from uavd.storage.flightlog.writer import FlightLog
from uavd.web.server import WebServer

log = logging.getLogger(__name__)

_PERIOD_S = 0.5
_SAMPLE_PERIOD_S = 1.0
_GAP_WINDOW_S = 10.0


@dataclass
class Reporter:
    controller: Controller
    autopilot: Autopilot
    network: Network
    antenna: Antenna
    planner: PlannerProcess
    flight_log: FlightLog
    web: WebServer
    notifier: Notifier
    counters: dict[str, int] = field(default_factory=lambda: dict.fromkeys(("plans", "setpoints", "power_commands"), 0))

    def __post_init__(self) -> None:
        self._started_at = time.monotonic()
        self._status: dict[str, Any] = {}
        self._ticks: deque[tuple[float, float]] = deque()
        self._reported_at = self._sampled_at = -math.inf
        self._headline: object = None

    def tick(self, site: Site, state: RadioState, healthy: bool, now: float) -> None:
        self._ticks.append((now, now - self._ticks[-1][0] if self._ticks else 0.0))
        while self._ticks[0][0] < now - _GAP_WINDOW_S:
            self._ticks.popleft()
        headline = self.controller.describe()
        if headline == self._headline and now - self._reported_at < _PERIOD_S:
            return
        self._headline, self._reported_at = headline, now
        service, sinr_db = present_service(self.controller, site, state, now)
        status = self._build(service, now)
        self._publish(status, now)
        confirmed_dbm = self.network.confirmed_dbm(site)
        area = self.controller.area
        self.web.update(
            Snapshot(status, site, state.power_dbm.copy(), confirmed_dbm.copy(), sinr_db, area, healthy, now)
        )
        if now - self._sampled_at >= _SAMPLE_PERIOD_S:
            self._sampled_at = now
            self.flight_log.sample(status, now)

    def move(self, move: Move, threshold_db: float, now: float) -> None:
        before, after = move.verdict.before, move.verdict.after
        log.info("move %d: to %.0f m east, %.0f m north, %.0f m up", move.number, *asdict(move.goal).values())
        why = {
            "reason": move.verdict.reason,
            "from": asdict(move.start),
            "to": asdict(move.goal),
            "gain_db": move.verdict.gain_db,
            "threshold_db": threshold_db,
            "served_before": before.served,
            "served_after": after.served,
            "cost_before_db": before.cost_db,
            "cost_after_db": after.cost_db,
        }
        self.flight_log.move(move.number, jsonable(why), now)

    def stopped(self, now: float) -> None:
        final = {"state": State.STOPPED.value, "reason": "uavd has stopped", "motion": None, "target": None}
        self._publish(self._build(None, now) | final, now)

    def _build(self, service: dict[str, Any] | None, now: float) -> dict[str, Any]:
        problems = {
            "mavlink": self.autopilot.problem(now),
            "antenna": self.antenna.problem,
            "planner": self.planner.problem,
        }
        links = {
            **self.network.link_status(),
            **{name: {"ok": problem is None, "detail": problem or "working"} for name, problem in problems.items()},
            "flight_log": self.flight_log.link_status(),
            "http": self.web.link_status(),
        }
        counters = {
            "moves": self.controller.relocation.count,
            "antenna_commands": self.antenna.commands,
            "refused_messages": self.network.refused_messages,
        }
        status = flight_fields(self.controller, now) | {
            "antenna": {"commanded_deg": self.antenna.commanded_deg, "confirmed_deg": self.antenna.confirmed_deg},
            "service": service,
            "fleet": self.network.fleet_status(),
            "links": links,
            "counters": self.counters | counters,
            "uptime_s": round(max(now - self._started_at, 0), 1),
            "loop_gap_max_s": round(max((gap_s for _, gap_s in self._ticks), default=0), 3),
        }
        if status["state"] == State.NO_VEHICLE and problems["mavlink"]:
            status["reason"] = problems["mavlink"]
        return dict(jsonable(status))

    def _publish(self, status: dict[str, Any], now: float) -> None:
        self.network.publish("status", json.dumps(status, allow_nan=False).encode(), retain=True)
        self.autopilot.announce(status, now)
        headline = {key: status[key] for key in ("state", "reason")}
        if any(self._status.get(key) != value for key, value in headline.items()):
            alarming = status["state"] in (State.FAILSAFE, State.NO_POSITION) or status["motion"] == "blocked"
            log.log(logging.WARNING if alarming else logging.INFO, "%(state)s: %(reason)s", headline)
            self.notifier.status("{state}: {reason}".format(**headline))
            self.flight_log.event("state", headline, now)
        plan, last_plan = status["plan"] or {}, self._status.get("plan") or {}
        if plan.get("status") == "degraded" != last_plan.get("status"):
            log.warning("the plan is degraded: %s", plan.get("reason"))
        self._status = status
