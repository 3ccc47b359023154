"""Puts the controller's view into the fields of the status."""

from dataclasses import asdict
from typing import Any

import numpy as np

from uavd.arrays import Floats
from uavd.core.controller import Controller, RadioState
from uavd.flight.authority import FIX_LIMIT_S, airborne
from uavd.flight.vehicle import fresh
from uavd.radio.channel import path_loss
from uavd.radio.power import sinr_db
from uavd.radio.site import Site
from uavd.radio.transmitters import drain_weights, linear, to_decibels


def flight_fields(controller: Controller, now: float) -> dict[str, Any]:
    reason, motion = controller.describe()
    envelope, navigator = controller.flight.envelope, controller.flight.navigator
    target = None
    if envelope is not None and navigator.target is not None:
        target = (
            asdict(envelope.local(navigator.target)) | asdict(navigator.target) | {"confirmed": navigator.confirmed}
        )
    return {
        "state": controller.flight.authority.state.value,
        "reason": reason,
        "motion": motion.value if motion else None,
        "plan": controller.plan.to_dict(controller.frame, devices=False) if controller.plan else None,
        "vehicle": _vehicle_fields(controller, now),
        "target": target,
    }


def _vehicle_fields(controller: Controller, now: float) -> dict[str, Any] | None:
    vehicle, position = controller.vehicle, controller.position
    if vehicle is None:
        return None
    fields: dict[str, Any] = {
        "system_id": vehicle.system_id,
        "mode": vehicle.heartbeat.value.mode,
        "armed": vehicle.heartbeat.value.armed,
        "in_air": airborne(vehicle, now),
        **dict.fromkeys(("latitude", "longitude", "amsl_m", "east_m", "north_m", "height_m", "speed_m_s")),
        "tilt_deg": fresh(vehicle.tilt_deg, now, FIX_LIMIT_S),
    }
    if position is not None and vehicle.fix is not None:
        fields |= asdict(vehicle.fix.value.point) | asdict(position) | {"speed_m_s": vehicle.fix.value.speed_m_s}
    return fields


def present_service(
    controller: Controller, site: Site, state: RadioState, now: float
) -> tuple[dict[str, Any] | None, Floats]:
    """The summary and each device's SINR, at the reported position and with the commanded powers."""
    vehicle, here, beam_deg = controller.vehicle, controller.position, state.confirmed_deg or state.commanded_deg
    if vehicle is None or here is None or beam_deg is None or not len(site) or not airborne(vehicle, now):
        return None, np.full(len(site), np.nan)
    range_m, height_m = np.hypot(site.east_m - here.east_m, site.north_m - here.north_m), max(here.height_m, 1)
    tilt_deg = (fresh(vehicle.tilt_deg, now, FIX_LIMIT_S) or 0) if controller.body_mounted else 0
    covered = np.degrees(np.arctan2(range_m, height_m)) + tilt_deg <= beam_deg / 2
    loss = path_loss(range_m, height_m, controller.radio)
    achieved_db = sinr_db(site, controller.radio, loss, beam_deg, covered, state.power_dbm)
    power_mw = np.nan_to_num(linear(state.power_dbm))
    summary = {
        "served": int(np.sum(achieved_db >= site.sinr_target_db)),
        "devices": len(site),
        "objective_dbm": float(to_decibels(np.max(site.activation * power_mw))),
        "worst_device": site.ids[int(np.argmax(drain_weights(site) * power_mw))],
    }
    return summary, achieved_db
