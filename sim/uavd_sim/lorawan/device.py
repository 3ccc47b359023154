"""A LoRaWAN 1.0 class A device: it joins over the air, signs its frames, and obeys the network's MAC commands.

It keeps its own tables of powers and data rates, so that it can judge the bridge's.
"""

import hashlib
import struct
from collections.abc import Container
from dataclasses import dataclass

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.cmac import CMAC

_JOIN_REQUEST, _JOIN_ACCEPT, _UNCONFIRMED_UP, _CONFIRMED_UP = 0x00, 0x20, 0x40, 0x80
_UP, _DOWN = 0, 1
_LINK_ADR, _DEV_STATUS = 0x03, 0x06
# The other commands that a server sends unasked: the length of each, and an answer that accepts it.
_ACCEPTED = {0x05: (4, b"\x05\x07"), 0x07: (5, b"\x07\x03"), 0x08: (1, b"\x08"), 0x09: (1, b"\x09")}


@dataclass(frozen=True)
class Region:
    name: str
    frequency_hz: int
    max_eirp_dbm: int
    last_power_index: int
    spreading_factors: tuple[int, ...]
    """By data rate."""


EU868 = Region("EU868", 868_100_000, 16, 7, (12, 11, 10, 9, 8, 7))
US915 = Region("US915", 902_300_000, 30, 14, (10, 9, 8, 7))
AU915 = Region("AU915", 915_200_000, 30, 14, (12, 11, 10, 9, 8, 7))
AS923 = Region("AS923", 923_200_000, 16, 7, (12, 11, 10, 9, 8, 7))
REGIONS = (EU868, US915, AU915, AS923)


class Device:
    """``takes`` holds the power indices that it accepts; by default, all of its region's."""

    def __init__(self, dev_eui: str, region: Region = EU868, takes: Container[int] | None = None) -> None:
        self.dev_eui, self.region = dev_eui, region
        self.app_key = hashlib.sha256(dev_eui.encode()).digest()[:16]
        self._takes = range(region.last_power_index + 1) if takes is None else takes
        self.battery = 127
        """As in DevStatusAns: 1 to 254, 0 for mains power, 255 for unknown."""
        self.requests: list[tuple[int, int, int]] = []
        """The data rate, power index and number of transmissions of each LinkADRReq that it has heard."""
        self.dev_addr = self._network_key = self._session_key = self._answers = b""
        self._nonce = self.counter = self.power_index = self.data_rate = 0

    @property
    def power_dbm(self) -> int:
        return self.region.max_eirp_dbm - 2 * self.power_index

    @property
    def spreading_factor(self) -> int:
        return self.region.spreading_factors[self.data_rate]

    def join_request(self, data_rate: int) -> bytes:
        """It starts afresh, at full power."""
        self._nonce += 1
        self.dev_addr, self._answers, self.counter, self.power_index, self.data_rate = b"", b"", 0, 0, data_rate
        frame = bytes([_JOIN_REQUEST, *bytes(8)]) + bytes.fromhex(self.dev_eui)[::-1] + struct.pack("<H", self._nonce)
        return frame + _mic(self.app_key, frame)

    def uplink(self, data: bytes, *, confirmed: bool) -> bytes:
        options, self._answers = self._answers, b""
        frame = bytes([_CONFIRMED_UP if confirmed else _UNCONFIRMED_UP]) + self.dev_addr
        frame += struct.pack("<BH", 0x80 | len(options), self.counter % 2**16) + options  # 0x80 is the ADR bit.
        frame += b"\x01" + self._crypt(self._session_key, _UP, self.counter, data)
        frame += _mic(self._network_key, self._block(0x49, _UP, self.counter, len(frame)) + frame)
        self.counter += 1
        return frame

    def receive(self, frame: bytes) -> bool:
        """Whether the frame is for this device and rightly signed."""
        if frame[0] == _JOIN_ACCEPT:
            return not self.dev_addr and self._accept_join(frame)
        if frame[1:5] != self.dev_addr:
            return False
        body, (control, counter) = frame[:-4], struct.unpack_from("<BH", frame, 5)
        if frame[-4:] != _mic(self._network_key, self._block(0x49, _DOWN, counter, len(body)) + body):
            return False
        commands, rest = body[8 : 8 + control % 16], body[8 + control % 16 :]
        if rest[:1] == b"\x00":
            commands = self._crypt(self._network_key, _DOWN, counter, rest[1:])
        self._obey(commands)
        return True

    def _accept_join(self, frame: bytes) -> bool:
        plain = _aes(self.app_key, frame[1:])
        if plain[-4:] != _mic(self.app_key, frame[:1] + plain[:-4]):
            return False
        seed = plain[:6] + struct.pack("<H", self._nonce) + bytes(7)
        self._network_key, self._session_key = _aes(self.app_key, b"\x01" + seed), _aes(self.app_key, b"\x02" + seed)
        self.dev_addr = plain[6:10]
        return True

    def _obey(self, commands: bytes) -> None:
        while commands:
            if commands[0] == _LINK_ADR:
                # A block of them is one command, and the last gives the rate and the power.
                length = 5
                while commands[length : length + 1] == bytes([_LINK_ADR]):
                    length += 5
                rate, index = divmod(commands[length - 4], 16)
                self._answers += self._link_adr(rate, index, commands[length - 1] % 16) * (length // 5)
            elif commands[0] == _DEV_STATUS:
                length = 1
                self._answers += bytes([_DEV_STATUS, self.battery, 10])
            else:
                length, answer = _ACCEPTED[commands[0]]
                length += 1
                self._answers += answer
            commands = commands[length:]

    def _link_adr(self, data_rate: int, power_index: int, transmissions: int) -> bytes:
        self.requests.append((data_rate, power_index, transmissions))
        has_rate, has_power = data_rate < len(self.region.spreading_factors), power_index in self._takes
        if has_rate and has_power:
            self.data_rate, self.power_index = data_rate, power_index
        return bytes([_LINK_ADR, has_power << 2 | has_rate << 1 | 1])

    def _block(self, kind: int, direction: int, counter: int, last: int) -> bytes:
        return struct.pack("<B4xB4sIxB", kind, direction, self.dev_addr, counter, last)

    def _crypt(self, key: bytes, direction: int, counter: int, data: bytes) -> bytes:
        blocks = b"".join(self._block(0x01, direction, counter, number + 1) for number in range(len(data) // 16 + 1))
        return bytes(byte ^ mask for byte, mask in zip(data, _aes(key, blocks), strict=False))


def _aes(key: bytes, blocks: bytes) -> bytes:
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(blocks)


def _mic(key: bytes, message: bytes) -> bytes:
    code = CMAC(algorithms.AES(key))
    code.update(message)
    return code.finalize()[:4]
