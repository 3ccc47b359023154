"""Brings the copter on station, and then keeps the world going in real time."""

import time
from collections.abc import Callable
from typing import NoReturn

from uavd_sim.children import SimError
from uavd_sim.city.demo import CityWorld
from uavd_sim.rig import Rig
from uavd_sim.world.setting import Setting

_FAST_FORWARD = 8
_FIRST_MOVE_S = 20.0
_TURN_S = 0.2
# Well within UAVD_PREDICTION_TTL_S, so that traffic that never changes does not expire.
_RENEW_S = 600.0


def take_off(setting: Setting, height_m: float, *, antenna: bool) -> None:
    """It does not insist on a first move: the user's site or settings may allow none, and the status then says why."""
    rig = setting.rig
    rig.antenna.stuck = not antenna
    for peer in (rig.antenna, rig.devices, rig.operator):
        peer.ignore_bad_messages()
    if isinstance(rig, CityWorld) and rig.streets.predictor:
        rig.shift_traffic(rig.activation)
    elif setting.traffic:
        rig.shift_traffic(setting.traffic.schedule.patterns[setting.traffic.schedule.row_at(0)])
    rig.take_off(height_m, _FAST_FORWARD)
    give_up_at = time.monotonic() + _FIRST_MOVE_S
    rig.wait(lambda: time.monotonic() > give_up_at or _has_settled(rig, antenna=antenna), "the first move")
    rig.pilot.set_params(SIM_SPEEDUP=1)
    if isinstance(rig, CityWorld):
        rig.switch_receiver_on()


def _has_settled(rig: Rig, *, antenna: bool) -> bool:
    if not antenna:
        return bool(rig.status["state"] == "active")
    return rig.counter("moves") > 0 and rig.on_station()


def keep_going(setting: Setting, tell: Callable[[str], None]) -> NoReturn:
    """Plays the traffic and passes on the daemon's log. Raises ``SimError`` if the daemon or the broker ends."""
    rig, traffic = setting.rig, setting.traffic
    began = announced_at = time.monotonic()
    announced = traffic.schedule.row_at(0) if traffic else None
    with (rig.folder / "uavd.log").open(errors="replace") as log:
        log.read()
        while True:
            time.sleep(_TURN_S)
            for line in log.read().splitlines():
                tell(line)
            if rig.daemon and rig.daemon.exit_code is not None:
                raise SimError(f"the daemon ended with code {rig.daemon.exit_code}")
            if not rig.broker.running:
                raise SimError("the broker has ended")
            now = time.monotonic()
            row = traffic.schedule.row_at((now - began) % traffic.loop_s) if traffic else None
            if row != announced or now - announced_at > _RENEW_S:
                announced, announced_at = row, now
                if traffic and row is not None:
                    rig.shift_traffic(traffic.schedule.patterns[row])
                elif isinstance(rig, CityWorld) and rig.streets.predictor:
                    rig.shift_traffic(rig.activation)
