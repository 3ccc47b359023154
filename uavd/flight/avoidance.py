"""Recognises ArduCopter's own backing away from a fence.

While it holds still in GUIDED within a fence's margin, the autopilot gives itself a small velocity away from it.
The telemetry shows that just as it shows another sender's velocity command, so only its size, its direction and the
place tell the two apart.
"""

import math

import shapely

from uavd.flight.envelope import Envelope
from uavd.flight.vehicle import Vehicle

# AVOID_BACKUP_SPD and AVOID_BACKZ_SPD are 0.75 m/s by default.
_FASTEST_M_S = 0.8
_NEGLIGIBLE_M_S = 0.05
# After a stop the velocity stays for GUID_TIMEOUT, and so carries the copter this far beyond the margin.
_OVERRUN_M = 3.0
_PROBE_M = 0.2


def backs_away(vehicle: Vehicle, envelope: Envelope | None) -> bool:
    if vehicle.commanded_velocity_m_s is None or vehicle.fix is None or envelope is None:
        return False
    east_m_s, north_m_s, up_m_s = vehicle.commanded_velocity_m_s
    speed_m_s, fence, point = math.hypot(east_m_s, north_m_s), envelope.fence, vehicle.fix.value.point
    if not (speed_m_s <= _FASTEST_M_S and abs(up_m_s) <= _FASTEST_M_S):
        return False
    reach_m, above_home_m = fence.margin_m + _OVERRUN_M, point.amsl_m - envelope.home.amsl_m
    if up_m_s <= -_NEGLIGIBLE_M_S and (fence.ceiling_m is None or above_home_m < fence.ceiling_m - reach_m):
        return False
    if up_m_s >= _NEGLIGIBLE_M_S and (fence.floor_m is None or above_home_m > fence.floor_m + reach_m):
        return False
    if speed_m_s < _NEGLIGIBLE_M_S:
        return True
    here, step = envelope.local(point), _PROBE_M / speed_m_s
    clearance_m = _clearance_m(envelope, here.east_m, here.north_m)
    ahead_m = _clearance_m(envelope, here.east_m + step * east_m_s, here.north_m + step * north_m_s)
    return clearance_m < reach_m and ahead_m > clearance_m


def _clearance_m(envelope: Envelope, east_m: float, north_m: float) -> float:
    """The distance to the nearest fence; negative outside it."""
    point = shapely.Point(east_m, north_m)
    return float(envelope.fenced.boundary.distance(point)) * (1 if envelope.fenced.covers(point) else -1)
