"""A port for a listener in the same process, which is spared the packing and parsing of the regular telemetry."""

from pymavlink.dialects.v20 import ardupilotmega as mav

from uavd_sim.copter.protocol import Port
from uavd_sim.copter.telemetry import Message

# These make up nine frames in ten. Their fields read the same after a trip through bytes, but for rounding to 32 bits.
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
}
_NO_PAYLOAD = bytes([mav.PROTOCOL_MARKER_V2])


class UnpackedPort(Port):
    """Its frames keep their order and their sequence numbers, whether they are packed or not."""

    def __init__(self, system_id: int) -> None:
        super().__init__(system_id)
        self._frames: list[bytes | Message] = []

    def write(self, data: bytes) -> None:
        self._frames.append(bytes(data))

    def send(self, message: Message) -> None:
        if message is None or message.id not in _HANDED_OVER:
            super().send(message)
            return
        codec, header = self.codec, message.get_header()
        header.seq, header.srcSystem, header.srcComponent = codec.seq, codec.srcSystem, codec.srcComponent
        message._msgbuf = _NO_PAYLOAD  # A listener reads the protocol's version from a frame's first byte.
        codec.seq = (codec.seq + 1) % 256
        self._frames.append(message)

    def take_frames(self) -> list[bytes | Message]:
        frames, self._frames = self._frames, []
        return frames
