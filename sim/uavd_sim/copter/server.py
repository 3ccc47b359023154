"""Puts the copter on loopback TCP ports and runs its clock."""

import time
from collections.abc import Mapping
from typing import Self

from uavd_sim.copter.airframe import Ground
from uavd_sim.copter.fence import Origin
from uavd_sim.copter.protocol import Copter
from uavd_sim.wire import Wire, WireThread, wait_readable

_STEP_S = 0.04
_LONGEST_CATCH_UP_S = 0.25


class CopterServer(WireThread):
    """One client a port, as in SITL. The parameter SIM_SPEEDUP sets the pace, also while it runs."""

    def __init__(
        self, origin: Origin, ports: int = 3, params: Mapping[str, float] | None = None, ground: Ground | None = None
    ) -> None:
        self.copter = Copter(origin, ports, params, ground=ground)
        self._wires = [Wire.listen() for _ in range(ports)]
        self.ports = [wire.port for wire in self._wires]
        super().__init__("copter", self._wires)

    def _run(self) -> None:
        copter, last, owed_s = self.copter, time.monotonic(), 0.0
        while not self._stopping.is_set():
            wait_readable(self._wires, 0.02)
            for index, wire in enumerate(self._wires):
                copter.receive(index, wire.read())
            self._flush()
            now, boots = time.monotonic(), copter.boots
            # On a stalled machine the simulation slows down rather than leap.
            owed_s += min(now - last, _LONGEST_CATCH_UP_S) * max(0.1, min(100, copter.params["SIM_SPEEDUP"]))
            last = now
            while owed_s >= _STEP_S:
                owed_s -= _STEP_S
                copter.advance(_STEP_S)
            if copter.boots != boots:
                for wire in self._wires:
                    wire.hang_up()
            self._flush()

    def _flush(self) -> None:
        for index, wire in enumerate(self._wires):
            wire.write(self.copter.take_output(index))

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
