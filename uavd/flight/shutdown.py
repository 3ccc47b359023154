"""The daemon's last act. A target never times out, so the copter would fly on alone."""

import logging
from collections.abc import Callable, Iterable

from uavd.flight.control import Flight
from uavd.flight.navigator import Stop
from uavd.flight.vehicle import Vehicle
from uavd.geo.frame import LocalFrame

log = logging.getLogger(__name__)


def stop_copter(
    flight: Flight,
    frame: LocalFrame | None,
    ticks: Iterable[tuple[Vehicle | None, float]],
    send: Callable[[Stop], None],
) -> None:
    """End a leg of ours, and see that it has ended. ``ticks`` gives the vehicle and the time, until time is up."""
    try:
        for vehicle, now in ticks:
            flight.observe(vehicle, frame, (), now)
            if stop := flight.halt(vehicle, now):
                send(stop)
            if flight.halted:
                return
        log.warning("could not stop the copter (%s); it may fly on to its last target", flight.authority.reason)
    except Exception:
        # What has crashed the daemon may well crash again here.
        log.exception("could not watch the copter stop")
        if flight.authority.may_stop and not flight.navigator.halted:
            send(Stop())
