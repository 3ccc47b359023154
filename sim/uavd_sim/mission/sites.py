"""The sites that a mission or the demo can fly over."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from uavd.errors import InputError
from uavd.files.devices import read_devices
from uavd.fleet.layout import build_site, default_frame
from uavd.geo.frame import LocalFrame
from uavd.radio.site import Site
from uavd.settings import Settings, load_settings
from uavd_sim.copter.fence import Origin
from uavd_sim.virtual import MEADOW

_WIDEST_RADIUS_M = 20_000


@dataclass(frozen=True)
class Ground:
    """The devices, around the point from which the copter takes off."""

    site: Site
    origin: Origin = MEADOW
    notes: tuple[str, ...] = ()


def daemon_settings(values: Mapping[str, object]) -> Settings:
    """``values`` are named without ``UAVD_``."""
    return load_settings({f"UAVD_{name}": str(value) for name, value in values.items()})


def with_defaults(site: Site, settings: Settings) -> Site:
    """A made-up site whose devices have the target and the power range that the settings give."""
    each = np.ones(len(site))
    return replace(
        site,
        sinr_target_db=each * settings.sinr_target_db,
        power_min_dbm=each * settings.power_min_dbm,
        power_max_dbm=each * settings.power_max_dbm,
    )


def read_ground(path: Path, columns: str | None, values: Mapping[str, object], shrink_to_m: float = 0) -> Ground:
    """With ``shrink_to_m``, a wider site is scaled down about its centroid until every device is that near."""
    file = read_devices(path, columns)
    frame = default_frame(file.devices) or LocalFrame(MEADOW.latitude, MEADOW.longitude)
    reach = {"FLIGHT_RADIUS_M": _WIDEST_RADIUS_M} if shrink_to_m else {}
    settings = daemon_settings({**values, **reach, "ORIGIN": f"{frame.latitude},{frame.longitude}"})
    site, left_out = build_site(file.devices, settings, frame, (0.0, 0.0))
    if not len(site):
        raise InputError(f"{path}: no device lies within {settings.flight_radius_m:g} m of the takeoff point")
    notes = list(file.warnings)
    if left_out:
        name, why = next(iter(left_out.items()))
        notes.append(f"{len(left_out)} devices are left out and not judged; the first is {name}: {why}")
    if shrink_to_m:
        east_m, north_m = site.east_m - site.east_m.mean(), site.north_m - site.north_m.mean()
        radius_m = float(np.hypot(east_m, north_m).max())
        scale = shrink_to_m / max(radius_m, shrink_to_m)
        site = replace(site, east_m=(east_m * scale).round(2), north_m=(north_m * scale).round(2))
        if scale < 1:
            notes.append(f"The site is shrunk from a radius of {radius_m:.0f} m to {shrink_to_m:g} m.")
    return Ground(site, replace(MEADOW, latitude=frame.latitude, longitude=frame.longitude), tuple(notes))
