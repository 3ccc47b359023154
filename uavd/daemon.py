"""Wires the links to the controller, and runs the control loop."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import asdict

from pydantic import TypeAdapter, ValidationError

from uavd.core.controller import Controller, Decision, RadioState
from uavd.fleet.device import Device
from uavd.flight.control import Memory
from uavd.flight.navigator import Goto, Stop
from uavd.flight.shutdown import stop_copter
from uavd.flight.vehicle import Vehicle
from uavd.links.antenna import Antenna, AntennaContext, antenna_radio
from uavd.links.mavlink.autopilot import Autopilot
from uavd.links.mqtt.network import Network
from uavd.links.systemd import Notifier
from uavd.planner.process import PlannerProcess
from uavd.radio.site import Site
from uavd.settings import Settings
from uavd.status.reporter import Reporter
from uavd.storage.flightlog.writer import FlightLog
from uavd.web.server import WebServer

log = logging.getLogger(__name__)

TICK_S = 0.1
# Long enough to find the copter after a restart, and well within the unit's TimeoutStopSec.
_HALT_S = 8.0
_MEMORY = TypeAdapter(Memory)
_MEMORY_KEY = "flight"


class Daemon:
    def __init__(self, settings: Settings, devices: Sequence[Device]) -> None:
        self._settings = settings
        self._notifier = Notifier()
        self._autopilot = Autopilot(settings)
        self._network = network = Network(settings, devices)
        session = self._autopilot.session
        self._antenna = Antenna(
            AntennaContext(settings, network.publish, network.subscribe, session.set_servo, session.servo_ack)
        )
        self._memory = _recall(network.remembered(_MEMORY_KEY))
        self._controller = Controller(settings, antenna_radio(settings), self._memory)
        self._planner = PlannerProcess(settings.planner, settings.optimality_gap_db, settings.plan_time_limit_s)
        self._flight_log, self._web = FlightLog(settings), WebServer(settings)
        self._reporter = Reporter(
            self._controller, self._autopilot, network, self._antenna, self._planner,
            self._flight_log, self._web, self._notifier,
        )  # fmt: skip

    def run(self, stopping: Callable[[], bool]) -> None:
        with ExitStack() as stack:
            self._planner.start()
            stack.callback(self._planner.close)
            for part in (self._flight_log, self._web, self._network, self._antenna, self._autopilot):
                part.start()
                stack.callback(part.stop)
            stack.callback(self._halt)  # also after a crash
            self._notifier.ready()
            while not stopping():
                now = time.monotonic()
                self._tick(now)
                time.sleep(max(now + TICK_S - time.monotonic(), 0.005))

    def _tick(self, now: float) -> None:
        controller, network = self._controller, self._network
        words = network.tick(now)
        for word in words:
            log.info("control: %s", word)
            self._flight_log.event("control", {"word": word}, now)
        self._antenna.tick(now)
        devices_frame = network.default_frame()
        controller.observe(self._autopilot.tick(now), words, devices_frame, now)
        site = network.site(controller.frame, controller.centre)
        self._plan(site, now)
        decision = controller.decide(site, self._radio_state(site), now)
        self._act(decision, site, now)

        healthy = all(part.alive(now) for part in (self._autopilot, network, self._antenna))
        if healthy:
            self._notifier.feed(now)
        self._reporter.tick(site, self._radio_state(site), healthy, now)

    def _plan(self, site: Site, now: float) -> None:
        controller, planner = self._controller, self._planner
        was_busy, plan = planner.busy, planner.poll(now)
        if plan is not None:
            self._reporter.counters["plans"] += 1
            self._flight_log.plan(plan.to_dict(controller.frame, devices=False), now)
        if was_busy and not planner.busy:
            controller.planned(plan)
        if not planner.busy and (request := controller.next_problem(site, now)) is not None:
            self._flight_log.inputs(site, controller.frame, now)
            planner.submit(*request, now)

    def _radio_state(self, site: Site) -> RadioState:
        network, antenna = self._network, self._antenna
        confirmed_deg = antenna.commanded_deg if antenna.settled and antenna.commanded_deg else antenna.confirmed_deg
        delivered = network.connected and not network.powers_pending
        return RadioState(network.commanded_dbm(site), delivered, antenna.commanded_deg, confirmed_deg)

    def _act(self, decision: Decision, site: Site, now: float) -> None:
        self._send(decision.setpoint, now)
        if self._controller.vehicle and self._controller.flight.navigator.wants_fence(self._controller.vehicle):
            self._autopilot.session.hurry_fence()
        if decision.move is not None:
            self._flight_log.inputs(site, self._controller.frame, now)
            self._reporter.move(decision.move, self._settings.move_threshold_db, now)
        power_dbm, beamwidth_deg = decision.service.power_dbm, decision.service.beamwidth_deg
        if power_dbm is not None:
            self._reporter.counters["power_commands"] += self._network.command_powers(site, power_dbm, now)
            self._flight_log.powers(site, power_dbm, now)
        if beamwidth_deg is not None and beamwidth_deg != self._antenna.commanded_deg:
            self._antenna.command(beamwidth_deg, now)
            self._flight_log.event("beam", {"beamwidth_deg": beamwidth_deg}, now)
        if (memory := self._controller.flight.memory) != self._memory:
            self._memory = memory
            self._network.remember(_MEMORY_KEY, _MEMORY.dump_python(memory, mode="json"))

    def _send(self, setpoint: Goto | Stop | None, now: float) -> None:
        if setpoint is None:
            return
        self._autopilot.send(setpoint)
        if isinstance(setpoint, Goto):
            self._reporter.counters["setpoints"] += 1
            self._flight_log.event("setpoint", asdict(setpoint.target), now)
        else:
            log.info("stopping the copter")
            self._flight_log.event("stop", {}, now)

    def _halt(self) -> None:
        self._notifier.stopping()
        controller = self._controller
        stop_copter(controller.flight, controller.frame, self._last_ticks(), lambda s: self._send(s, time.monotonic()))
        self._reporter.stopped(time.monotonic())

    def _last_ticks(self) -> Iterator[tuple[Vehicle | None, float]]:
        deadline = time.monotonic() + _HALT_S
        while (now := time.monotonic()) < deadline:
            yield self._autopilot.tick(now), now
            time.sleep(TICK_S)


def _recall(saved: object) -> Memory:
    try:
        return Memory() if saved is None else _MEMORY.validate_python(saved)
    except ValidationError:
        log.warning("the saved flight state is unreadable; any target that the copter has counts as someone else's")
        return Memory()
