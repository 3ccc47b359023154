"""The conversation with one autopilot: messages in, a ``Vehicle`` and messages out."""

import math
from dataclasses import replace

from uavd.flight.vehicle import Reading, Vehicle
from uavd.links.mavlink import messages, telemetry
from uavd.links.mavlink.dialect import AUTOPILOT, ONBOARD_COMPUTER, Message, mav
from uavd.links.mavlink.fence_reader import FenceReader
from uavd.links.mavlink.identity import Identity, is_copter
from uavd.links.mavlink.streams import Streams

# The tilt limit in each firmware's name, with its degrees per unit.
_TILT_LIMITS = {"ANGLE_MAX": 0.01, "ATC_ANGLE_MAX": 1.0}
# With Q_MAV_TYPE set, a QuadPlane's heartbeat is a copter's. Only a Plane has this parameter.
_PLANE_ONLY = "Q_ENABLE"
# With this bit the firmware discards a stop's velocity, and the copter coasts.
_OPTIONS, _UNSTABILISED_VELOCITY = "GUID_OPTIONS", 32
_PARAMETER_RETRY_S, _PARAMETER_RENEW_S = 2.0, 30.0
_GONE_S = 5.0
_REBOOT_MS = 2000
_SERVO_ACK_S = 1.0


class Session:
    def __init__(self, system_id: int | None = None) -> None:
        self.vehicle: Vehicle | None = None
        self.identity = Identity(system_id)
        self.parameters: dict[str, float] = {}
        self.boot_ms = 0
        self._default_id = system_id or 1
        self._streams, self._fence = Streams(), FenceReader()
        self._beat_at = self._asked_at = self._servo_sent_at = -math.inf
        self._servo_wanted: tuple[int, int] | None = None
        self._servo_sent: tuple[int, int] | None = None
        self._servo_accepted: tuple[int, int] | None = None

    @property
    def system_id(self) -> int:
        """Ours is the vehicle's. As 255 we would hide the loss of the real ground station."""
        return self.identity.system_id or self._default_id

    @property
    def fence_problem(self) -> str | None:
        return self._fence.problem

    def hear(self, message: Message, now: float) -> None:
        kind = message.get_type()
        if kind == "HEARTBEAT":
            self.identity.hear(message, now)
        if (message.get_srcSystem(), message.get_srcComponent()) != (self.identity.system_id, AUTOPILOT):
            return
        if kind == "HEARTBEAT" and not is_copter(message):
            return
        # On a shared link the autopilot's answers to a ground station pass by too.
        system, component = getattr(message, "target_system", 0), getattr(message, "target_component", 0)
        if system not in (0, self.system_id) or component not in (0, ONBOARD_COMPUTER):
            return
        if self.vehicle is None:
            if kind != "HEARTBEAT":
                return
            self.vehicle = Vehicle(self.system_id, Reading(telemetry.read_heartbeat(message), now))
        if kind in ("GLOBAL_POSITION_INT", "ATTITUDE"):
            self._note_clock(self.vehicle, message.time_boot_ms)
        elif kind == "PARAM_VALUE" and math.isfinite(message.param_value):
            if message.param_id in self.parameters or len(self.parameters) < 5000:
                self.parameters[message.param_id] = message.param_value
        elif kind == "COMMAND_ACK" and message.command == mav.MAV_CMD_DO_SET_SERVO and self._servo_sent:
            if message.result == mav.MAV_RESULT_ACCEPTED:
                self._servo_accepted = self._servo_sent
            self._servo_sent = None
        self._streams.hear(message, now)
        self._fence.hear(message, now)
        self.vehicle = telemetry.update(self.vehicle, message, now)

    def tick(self, now: float) -> list[Message]:
        """Bring ``vehicle`` up to date, and return what is due to be sent."""
        self.identity.choose(now)
        due = []
        if now - self._beat_at >= 0.95:
            self._beat_at = now
            due.append(messages.heartbeat())
        vehicle = self.vehicle
        if vehicle is None:
            return due
        limits_deg = [self.parameters[name] * unit for name, unit in _TILT_LIMITS.items() if name in self.parameters]
        if _PLANE_ONLY in self.parameters:
            self.vehicle = replace(vehicle, unready=f"system {self.system_id} is a QuadPlane; uavd flies only copters")
            return due
        if now - vehicle.heartbeat.at > _GONE_S:
            # It may come back rebooted, with a clock that has already passed the old one.
            self._streams, self._servo_accepted = Streams(), None
        else:
            due += self._streams.requests(self.system_id, now) + self._servo(now)
            if now - self._asked_at >= (_PARAMETER_RENEW_S if limits_deg else _PARAMETER_RETRY_S):
                self._asked_at = now
                due += [
                    messages.read_parameter(self.system_id, name) for name in (_PLANE_ONLY, _OPTIONS, *_TILT_LIMITS)
                ]
            # Silence about the fence means something only from an autopilot that answers.
            if self._streams.accepted:
                due += self._fence.requests(vehicle, now)
        self.vehicle = replace(
            vehicle,
            fence=self._fence.reading,
            tilt_limit_deg=min(max(limits_deg, default=vehicle.tilt_limit_deg), 80),
            unready=self._streams.problem(now) or self._fence.problem or self._options_problem(),
        )
        return due

    def hurry_fence(self) -> None:
        self._fence.hurry()

    def set_servo(self, output: int, pwm_us: int) -> None:
        self._servo_wanted = (output, pwm_us)

    def servo_ack(self) -> tuple[int, int] | None:
        return self._servo_accepted

    def _options_problem(self) -> str | None:
        if int(self.parameters.get(_OPTIONS, 0)) & _UNSTABILISED_VELOCITY:
            return f"uavd could not brake a copter that does not stabilise its velocity; clear bit 5 of {_OPTIONS}"
        return None

    def _servo(self, now: float) -> list[Message]:
        """One at a time, since an acknowledgement does not say which value it is for."""
        if self._servo_wanted is None or (self._servo_sent and now - self._servo_sent_at < _SERVO_ACK_S):
            return []
        self._servo_sent, self._servo_wanted, self._servo_sent_at = self._servo_wanted, None, now
        return [messages.set_servo(self.system_id, *self._servo_sent)]

    def _note_clock(self, vehicle: Vehicle, boot_ms: int) -> None:
        if boot_ms < self.boot_ms - _REBOOT_MS:
            self.vehicle = Vehicle(vehicle.system_id, vehicle.heartbeat, vehicle.spell + 1)
            self._streams, self._fence = Streams(), FenceReader()
            self._servo_accepted, self._asked_at = None, -math.inf
        self.boot_ms = boot_ms
