"""A LoRaWAN site with physics of its own, which the daemon's channel model does not know."""

import math

import numpy as np

from uavd.arrays import Floats

CARRIER_MHZ, NOISE_DBM = 868.0, -117.0
LEAST_SNR_DB = {7: -7.5, 8: -10.0, 9: -12.5, 10: -15.0, 11: -17.5, 12: -20.0}

# Shadowing of 8 dB in all: most stays with the device, and the rest changes over some hundred metres of flight.
_OWN_DB, _PLACE_DB, _PLACE_SCALE_M, _WAVES = 6.5, 4.7, 200.0, 24
_FADING_DB = (2.0, 7.0)
_CONE_GAIN_RAD2 = 8.83


class LoraSite:
    """Devices drawn evenly on a disc around the takeoff point, 1.5 m above the ground."""

    def __init__(self, devices: int, radius_m: float, seed: int) -> None:
        random = np.random.default_rng([seed, 0])
        places = radius_m * np.sqrt(random.random(devices)) * np.exp(2j * math.pi * random.random(devices))
        self.ids = tuple(f"node-{index:03d}" for index in range(devices))
        self.east_m, self.north_m, self.radius_m = places.real, places.imag, radius_m
        self.fading_db = random.uniform(*_FADING_DB, devices)
        """The standard deviation from packet to packet."""
        self._own_db = random.normal(0, _OWN_DB, devices)
        self._waves_per_m = random.normal(0, 1 / _PLACE_SCALE_M, (devices, _WAVES, 3))
        self._phases = random.uniform(0, 2 * math.pi, (devices, _WAVES))

    def range_m(self, place: Floats) -> Floats:
        return np.asarray(np.hypot(self.east_m - place[0], self.north_m - place[1]))

    def median_loss_db(self, place: Floats) -> Floats:
        """Okumura and Hata's loss for a small city, and never less than in free space."""
        height_m = max(float(place[2]), 1.5)
        log_km = np.log10(np.hypot(self.range_m(place), height_m) / 1000)
        log_mhz, log_height = math.log10(CARRIER_MHZ), math.log10(height_m)
        hata_db = 69.55 + 26.16 * log_mhz - 13.82 * log_height + (44.9 - 6.55 * log_height) * log_km
        return np.asarray(np.maximum(hata_db, 32.45 + 20 * log_mhz + 20 * log_km))

    def loss_db(self, place: Floats) -> Floats:
        waves = np.cos(self._waves_per_m @ place + self._phases).sum(axis=1)
        return np.asarray(self.median_loss_db(place) + self._own_db + _PLACE_DB * math.sqrt(2 / _WAVES) * waves)

    def off_nadir_deg(self, place: Floats) -> Floats:
        return np.asarray(np.degrees(np.arctan2(self.range_m(place), place[2])))

    def mean_snr_db(self, place: Floats, beam_deg: float) -> Floats:
        """At 0 dBm, with a level antenna. It is -inf outside the cone."""
        gain_db = 10 * math.log10(_CONE_GAIN_RAD2 / math.radians(beam_deg) ** 2)
        return np.where(self.off_nadir_deg(place) <= beam_deg / 2, gain_db - self.loss_db(place) - NOISE_DBM, -np.inf)


def airtime_s(frame_bytes: int, spreading_factor: int, *, crc: bool = True) -> float:
    """At 125 kHz and a coding rate of 4/5. A downlink has no CRC."""
    bits = 8 * frame_bytes + 28 + 16 * crc - 4 * spreading_factor
    payload_symbols = 8 + 5 * math.ceil(bits / (4 * (spreading_factor - 2 * (spreading_factor >= 11))))
    return float((12.25 + payload_symbols) * 2**spreading_factor / 125_000)
