"""A port for a listener in the same process, which is spared the packing and parsing of the regular messages."""

from pymavlink.dialects.v20 import ardupilotmega as mav

from uavd_sim.copter.protocol import Port
from uavd_sim.copter.telemetry import Message

# These make up nearly all frames. Their fields read the same after a trip through bytes, but for rounding to 32 bits.
# A setpoint is not among them, so the copter flies to the very place that a real link would give it.
_HANDED_OVER = {
    mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT,
    mav.MAVLINK_MSG_ID_ATTITUDE,
    mav.MAVLINK_MSG_ID_POSITION_TARGET_GLOBAL_INT,
    mav.MAVLINK_MSG_ID_POSITION_TARGET_LOCAL_NED,
    mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE,
    mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT,
    mav.MAVLINK_MSG_ID_GPS_RAW_INT,
    mav.MAVLINK_MSG_ID_SYS_STATUS,
    mav.MAVLINK_MSG_ID_HOME_POSITION,
    mav.MAVLINK_MSG_ID_HEARTBEAT,
    mav.MAVLINK_MSG_ID_TIMESYNC,
    mav.MAVLINK_MSG_ID_FENCE_STATUS,
    mav.MAVLINK_MSG_ID_COMMAND_LONG,
    mav.MAVLINK_MSG_ID_COMMAND_ACK,
    mav.MAVLINK_MSG_ID_PARAM_REQUEST_READ,
    mav.MAVLINK_MSG_ID_PARAM_VALUE,
    mav.MAVLINK_MSG_ID_MISSION_REQUEST_LIST,
    mav.MAVLINK_MSG_ID_MISSION_COUNT,
}
_NO_PAYLOAD = bytes([mav.PROTOCOL_MARKER_V2])


def hand_over(message: Message, system_id: int, component_id: int, sequence: int = 0) -> bool:
    """Gives the message the header that packing would. Returns ``False`` if it must go through bytes after all."""
    if message.id not in _HANDED_OVER:
        return False
    header = message.get_header()
    header.seq, header.srcSystem, header.srcComponent = sequence, system_id, component_id
    message._msgbuf = _NO_PAYLOAD  # A listener reads the protocol's version from a frame's first byte.
    return True


class UnpackedPort(Port):
    """Its frames keep their order and their sequence numbers, whether they are packed or not."""

    def __init__(self, system_id: int) -> None:
        super().__init__(system_id)
        self._frames: list[bytes | Message] = []
        self._pack, self.codec.send = self.codec.send, self._send

    def write(self, data: bytes) -> None:
        self._frames.append(bytes(data))

    def take_frames(self) -> list[bytes | Message]:
        frames, self._frames = self._frames, []
        return frames

    def _send(self, message: Message, force_mavlink1: bool = False) -> None:
        codec = self.codec
        if force_mavlink1 or not hand_over(message, codec.srcSystem, codec.srcComponent, codec.seq):
            self._pack(message, force_mavlink1)
            return
        codec.seq = (codec.seq + 1) % 256
        self._frames.append(message)
