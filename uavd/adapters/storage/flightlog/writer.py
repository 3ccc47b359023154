"""Writes the flight log from a thread of its own, so that a slow or broken disk never reaches the control loop."""

import logging
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable
from importlib.metadata import version
from typing import Any

import numpy as np

from uavd.adapters.storage.flightlog.files import FORMAT, VERSION, LogFiles
from uavd.adapters.storage.flightlog.journal import Journal, Record, encode
from uavd.adapters.storage.flightlog.service import ServiceTally
from uavd.arrays import Floats, Ints
from uavd.core.fleet.ledger_summary import LedgerSummary
from uavd.core.geo.frame import LocalFrame
from uavd.core.radio.site import Site
from uavd.settings import Settings
from uavd.settings.planning import PlanningSettings
from uavd.status.snapshot import jsonable

log = logging.getLogger(__name__)

_SYNC_PERIOD_S = 5.0
_RETRY_PERIOD_S = 2.0
_CLOCK_JUMP_S = 2.0
# A large fleet's ledger is written less often, so that it takes no more room than that of 1,000 devices.
_LEDGER_PERIOD_S, _LEDGER_PERIOD_PER_DEVICE_S = 30.0, 0.03
_QUEUE_BYTES = 16_000_000
_RESERVED_BYTES = 1_000_000  # of the queue, for the small records
_SMALL_BYTES = 2000
_KEPT_THROUGH_A_FAULT = ("move", "state", "setpoint", "stop", "control", "fault", "terrain")
# Named one by one, so that no address or secret can end up in a log that is passed around.
_LOGGED_SETTINGS = (
    *PlanningSettings.model_fields,
    *("height_min_m", "height_max_m", "flight_radius_m", "move_threshold_db", "antenna", "antenna_mount"),
    "terrain_margin_m",
)
_NOT_OF_A_PLAN = ("devices", "assumptions", "proof")
_SAMPLED = {
    "vehicle": ("mode", "in_air", "east_m", "north_m", "height_m", "amsl_m", "speed_m_s", "tilt_deg"),
    "aircraft": ("pack", "voltage_v", "on_station_s", "return_s", "wind_m_s"),
    "antenna": ("commanded_deg", "confirmed_deg"),
    "service": ("served", "devices", "objective_dbm", "worst_device", "worst_delivery"),
}


class FlightLog:
    """Every call only queues. Times in the log count from the first ``now`` that it is given."""

    def __init__(self, settings: Settings) -> None:
        self._enabled = settings.flight_log_mb > 0
        self._files = LogFiles(settings.flight_log_dir(), settings.flight_log_mb * 1_000_000)
        self._journal = Journal(self._files.file_bytes // 2)
        self._header: Record = {
            "format": FORMAT,
            "version": VERSION,
            "uavd": version("uavd"),
            "id": secrets.token_hex(8),
        }
        self._settings = jsonable({name: getattr(settings, name) for name in _LOGGED_SETTINGS})
        self._thread = threading.Thread(target=self._run, name="flight log", daemon=True)

        self._changed = threading.Condition()
        self._queue: deque[tuple[float, int, Callable[[float], list[Record]]]] = deque()
        self._queued_bytes = 0
        self._lost = 0
        self._stopping = False
        self._began: tuple[float, float] | None = None  # the first `now`, and the monotonic clock then
        self._link_faults: dict[str, int] = {}
        self._down: set[str] = set()
        self._ledger_ids: tuple[str, ...] | None = None
        self._ledger_at = -math.inf
        self._unlogged_ledger: tuple[dict[str, Any], Site, LedgerSummary, float] | None = None
        self._tally, self._tallied_at = ServiceTally(), -math.inf
        self._in_air = False

        self._t = 0.0
        self._start_unix_s = 0.0
        self._backlog: deque[Record] = deque(maxlen=200)
        self._problem: str | None = None
        self._retry_at = 0.0

    def start(self) -> None:
        if self._enabled:
            self._thread.start()

    def stop(self, wait_s: float = 2.0) -> None:
        self._log_ledger()
        self._log_service()
        with self._changed:
            self._stopping = True
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(wait_s)

    def link_status(self) -> dict[str, Any]:
        if not self._enabled:
            return {"ok": True, "detail": "off"}
        problem = self._problem
        if not self._thread.is_alive():
            problem = "not running"
        elif not problem and self._lost:
            problem = "the disk is too slow, so records are being dropped"
        return {"ok": problem is None, "detail": problem or str(self._files.folder)}

    def inputs(self, site: Site, frame: LocalFrame | None, now: float) -> None:
        self._put(now, lambda t: self._journal.inputs(t, site, frame), _SMALL_BYTES + 64 * len(site))

    def plan(self, plan: dict[str, Any], now: float) -> None:
        self.event("plan", {"plan": {key: value for key, value in plan.items() if key not in _NOT_OF_A_PLAN}}, now)

    def move(self, number: int, why: dict[str, Any], now: float) -> None:
        copy = jsonable(why, 3)
        self._put(now, lambda t: self._journal.move(t, number, copy))

    def powers(self, site: Site, power_dbm: Floats, now: float) -> None:
        if len(rows := np.flatnonzero(~np.isnan(power_dbm))):
            ids, values = site.ids, power_dbm[rows]
            self._put(now, lambda t: self._journal.powers(t, ids, rows, values), _SMALL_BYTES + 16 * len(rows))

    def event(self, kind: str, fields: dict[str, Any], now: float) -> None:
        copy = jsonable(fields)
        self._put(now, lambda t: self._journal.note(t, kind, copy))

    def sample(self, status: dict[str, Any], now: float) -> None:
        fields = {name: status.get(name) for name in ("state", "motion", "on_station", "advice")}
        for group, names in _SAMPLED.items():
            fields |= {name: (status.get(group) or {}).get(name) for name in names}
        unwell = {name: link for name, link in status.get("links", {}).items() if not link["ok"]}
        # A link that has not been heard from is no fault, but neither does it end one.
        self._down = {name for name, link in unwell.items() if link.get("state") != "unknown" or name in self._down}
        fields["faults"] = {name: link["detail"] for name, link in unwell.items() if name in self._down}
        place = {name: (status.get("vehicle") or {}).get(name) for name in ("latitude", "longitude")}
        sample = jsonable(fields, 2) | jsonable(place, 7)
        self.event("sample", {name: value for name, value in sample.items() if value not in (None, {})}, now)
        was_in_air, self._in_air = self._in_air, bool(fields["in_air"])
        if was_in_air and not self._in_air:
            # The pack may be pulled at any moment now, so the flight's totals go to the disk.
            self._log_ledger()
            self._log_service()
            self.event("down", {}, now)
        for name, link in status.get("links", {}).items():
            # A link may fail and recover between two samples.
            if (count := link.get("faults", 0)) > self._link_faults.get(name, 0):
                self._link_faults[name] = count
                self.event("fault", {"link": name, "count": count, "cause": link["last_fault"]}, now)

    def energy(self, brief: dict[str, Any], site: Site, ledger: LedgerSummary, now: float) -> None:
        """Call it with every sample. It logs the ledger from time to time, and the newest one at the end."""
        if ledger.ids != self._ledger_ids:
            self._ledger_ids = ledger.ids
            self._put(now, lambda _: self._journal.enrol(ledger), _SMALL_BYTES + 64 * len(site))
        self._unlogged_ledger = brief, site, ledger, now
        if now - self._ledger_at >= max(_LEDGER_PERIOD_S, _LEDGER_PERIOD_PER_DEVICE_S * len(site)):
            self._log_ledger()
            self._log_service()

    def service(self, status: dict[str, Any], site: Site, shortfall: Ints | None, now: float) -> None:
        """Call it with every sample. ``shortfall`` is as in the ``Snapshot``."""
        if site.ids != self._tally.ids:
            self._log_service()
            self._tally = ServiceTally(site.ids)
        if status["on_station"]:
            self._tally.add(shortfall, status["fleet"]["left_out"], now - self._tallied_at)
        self._tallied_at = now

    def _log_service(self) -> None:
        tally, self._tally = self._tally, ServiceTally(self._tally.ids)
        if tally.station_s:
            size = _SMALL_BYTES + 8 * len(tally.ids) * len(tally.short_s)
            self._put(self._tallied_at, lambda t: self._journal.service(t, tally), size)

    def _log_ledger(self) -> None:
        if self._unlogged_ledger is None:
            return
        (brief, site, ledger, self._ledger_at), self._unlogged_ledger = self._unlogged_ledger, None
        self._put(
            self._ledger_at, lambda t: self._journal.energy(t, brief, site, ledger), _SMALL_BYTES + 64 * len(site)
        )

    def _put(self, now: float, make: Callable[[float], list[Record]], size: int = _SMALL_BYTES) -> None:
        if not self._enabled:
            return
        with self._changed:
            self._began = self._began or (now, time.monotonic())
            room = _QUEUE_BYTES - (_RESERVED_BYTES if size > _SMALL_BYTES else 0)
            if self._queued_bytes + size > room:
                self._lost += 1
                return
            self._queued_bytes += size
            self._queue.append((round(now - self._began[0], 3), size, make))
            self._changed.notify()

    def _run(self) -> None:
        synced_at = time.monotonic()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._stopping, 1)
                item = self._queue.popleft() if self._queue else None
                self._queued_bytes -= item[1] if item else 0
                if item is None and self._stopping:
                    break
            records = []
            if item is not None:
                self._t, _, make = item
                try:
                    records = make(self._t)
                except Exception:  # one bad record must not end the log
                    log.exception("flight log: a record could not be made")
            urgent = any(record["kind"] in ("move", "down") for record in records)
            if sync := urgent or time.monotonic() - synced_at >= _SYNC_PERIOD_S:
                synced_at = time.monotonic()
            self._store(records, sync=sync)
        self._retry_at = 0
        self._store([{"t": self._t, "kind": "end"}], sync=True)
        self._files.close()

    def _store(self, records: list[Record], *, sync: bool) -> None:
        if self._began is None:
            return
        if time.monotonic() >= self._retry_at:
            try:
                self._write(records)
                if sync:
                    self._files.sync()
                records = []
            except OSError as error:
                self._files.close()
                self._retry_at = time.monotonic() + _RETRY_PERIOD_S
                problem = f"cannot write to {self._files.folder}: {error.strerror or error}"
                if problem != self._problem:
                    log.warning("flight log: %s", problem)
                self._problem = problem
        kept = [record for record in records if record["kind"] in _KEPT_THROUGH_A_FAULT]
        with self._changed:
            self._lost += len(records) - min(len(kept), (self._backlog.maxlen or 0) - len(self._backlog))
        self._backlog += kept

    def _write(self, records: list[Record]) -> None:
        assert self._began is not None
        start_unix_s = round(time.time() - time.monotonic() + self._began[1], 3)
        notes: list[Record] = []
        if self._start_unix_s and abs(start_unix_s - self._start_unix_s) > _CLOCK_JUMP_S:
            notes.append({"t": self._t, "kind": "clock", "start_unix_s": start_unix_s})
        if lost := self._lost:
            notes.append({"t": self._t, "kind": "gap", "lost": lost})
        data = encode([*self._backlog, *notes, *records])
        if not self._files.has_room(len(data)):
            number = self._files.next_number()
            header = self._header | {"run": self._header.get("run", number), "file": number}
            opening = header | {"t": self._t, "start_unix_s": start_unix_s, "settings": self._settings}
            picture = self._journal.picture(self._t) if "run" in self._header or self._problem else []
            self._files.begin(number, encode([opening, *picture]) + data)
            self._header = header
        elif data:
            self._files.append(data)
        self._start_unix_s = start_unix_s
        self._backlog.clear()
        with self._changed:
            self._lost -= lost
        if self._problem:
            log.info("flight log: writing again")
            self._problem = None
