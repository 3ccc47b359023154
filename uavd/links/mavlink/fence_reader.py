"""Downloads the fence again and again, because the autopilot does not announce every change."""

import math
from dataclasses import dataclass, field

from uavd.flight.vehicle import Fence, Reading, Vehicle
from uavd.links.mavlink import messages
from uavd.links.mavlink.dialect import Message, mav
from uavd.links.mavlink.fence import OPTIONAL, REQUIRED, build_fence
from uavd.links.mavlink.telemetry import fence_enabled

_PAUSE_S = 3.0
_RETRY_S = 0.7
_GIVE_UP_S = 5.0
_ACTIVE_FOR_S = 3.0
# Items asked for at a time. Four a tick take a third of a 57,600 baud line.
_WINDOW = 4


@dataclass
class _Download:
    started_at: float
    progress_at: float
    parameters: set[str] = field(default_factory=set)
    count: int | None = None
    items: dict[int, Message] = field(default_factory=dict)
    asked_at: float = -math.inf
    asked_items: set[int] = field(default_factory=set)


class FenceReader:
    def __init__(self) -> None:
        self.reading: Reading[Fence] | None = None
        self.problem: str | None = None
        self.parameters: dict[str, float] = {}
        self._download: _Download | None = None
        self._ended_at = -math.inf
        self._active_at = -math.inf
        self._status_seen = self._fitted = False

    def hurry(self) -> None:
        """Begin the next download without the usual pause."""
        self._ended_at = -math.inf

    def hear(self, message: Message, now: float) -> None:
        kind, download = message.get_type(), self._download
        if kind == "SYS_STATUS":
            self._status_seen = True
            self._fitted |= bool(message.onboard_control_sensors_present & mav.MAV_SYS_STATUS_GEOFENCE)
        if kind == "FENCE_STATUS" or (kind == "SYS_STATUS" and fence_enabled(message)):
            if now - self._active_at > _ACTIVE_FOR_S:
                self.hurry()
            self._active_at, self._fitted = now, True
        elif kind == "PARAM_VALUE" and message.param_id == "FENCE_TOTAL":
            # Sent unasked after an upload that changes the number of items.
            self.hurry()
        elif kind == "PARAM_VALUE" and message.param_id in REQUIRED + OPTIONAL and math.isfinite(message.param_value):
            if self.parameters.get(message.param_id) != message.param_value:
                self.hurry()
            self.parameters[message.param_id] = message.param_value
            if download is not None:
                download.parameters.add(message.param_id)
        elif download is not None and getattr(message, "mission_type", None) == mav.MAV_MISSION_TYPE_FENCE:
            if kind == "MISSION_COUNT" and message.count != download.count:
                download.count, download.items, download.asked_items = message.count, {}, set()
                self._fitted = True
            elif kind == "MISSION_ACK" and message.type == mav.MAV_MISSION_DENIED:
                # Someone is uploading. What we hold may belong to the fence that is being replaced.
                download.count, download.items, download.asked_items = None, {}, set()
                self._fitted = True
            elif kind == "MISSION_ITEM_INT" and message.seq in download.asked_items:
                download.items[message.seq], download.progress_at = message, now

    def requests(self, vehicle: Vehicle, now: float) -> list[Message]:
        if vehicle.home is None or (self._download is None and now - self._ended_at < _PAUSE_S):
            return []
        system, download = vehicle.system_id, self._download or _Download(now, now)
        self._download = download
        active = now - self._active_at <= _ACTIVE_FOR_S
        names = [name for name in OPTIONAL + REQUIRED if name not in download.parameters]
        missing = [name for name in names if name in REQUIRED or name in self.parameters]
        items = [index for index in range(download.count or 0) if index not in download.items]

        if not missing and download.count is not None and not items:
            self._finish(download, vehicle.home.amsl_m, active, now)
            return [messages.end_fence_download(system)] if download.count else []
        if now - download.progress_at > _GIVE_UP_S:
            # Firmware can be built without a fence. It then answers nothing about one, and shows none in its status.
            if self._status_seen and not self._fitted and not self.parameters:
                self.reading, self.problem, self._ended_at = Reading(Fence(), download.started_at), None, now
            elif self.reading is None:
                what = missing[0] if missing else "its fence's items"
                self.problem = f"the autopilot does not send {what}; check the link, and finish any fence upload"
            self._download = None
            return []

        requests = []
        if now - download.asked_at >= _RETRY_S:
            download.asked_at, download.asked_items = now, set(download.items)
            requests += [messages.read_parameter(system, name) for name in names if missing]
            if download.count is None:
                requests.append(messages.count_fence_items(system))
        for index in items[:_WINDOW]:
            if index not in download.asked_items:
                download.asked_items.add(index)
                requests.append(messages.read_fence_item(system, index))
        return requests

    def _finish(self, download: _Download, home_amsl_m: float, active: bool, now: float) -> None:
        self._download, self._ended_at = None, now
        items = [download.items[index] for index in range(download.count or 0)]
        try:
            fence = build_fence(self.parameters, items, home_amsl_m, active)
        except ValueError as error:
            self.reading, self.problem = None, str(error)
        else:
            self.reading, self.problem = Reading(fence, download.started_at), None
