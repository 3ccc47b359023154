"""Flies a mission in a process of its own, which yields the processor to a flight in real time."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection
from typing import Any, Self

from uavd.errors import InputError
from uavd_sim.children import SimError
from uavd_sim.mission import results
from uavd_sim.mission.flight import Flight
from uavd_sim.mission.scenario import Recipe, prepare

_NICENESS = 10
_PROGRESS_EVERY_S = 10


class BackgroundMission:
    """A context manager. The process ends with it."""

    def __init__(self, recipe: Recipe, controllers: Sequence[str]) -> None:
        context = multiprocessing.get_context("spawn")
        self._answers, self._their_end = context.Pipe(duplex=False)
        self._process = context.Process(target=_fly, args=(recipe, controllers, self._their_end), daemon=True)

    def __enter__(self) -> Self:
        self._process.start()
        self._their_end.close()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.join()
        self._answers.close()

    def report(self, show: Callable[[float], None]) -> dict[str, Any]:
        """Waits for the end, and tells ``show`` the share that has been flown. Raises ``SimError``."""
        while True:
            try:
                answer = self._answers.recv()
            except EOFError:
                raise SimError("the process of the flight in virtual time ended without a result") from None
            if isinstance(answer, dict):
                return answer
            if isinstance(answer, str):
                raise SimError(f"in virtual time, {answer}")
            show(answer)


def _fly(recipe: Recipe, controllers: Sequence[str], answers: Connection) -> None:
    """Once the parent has gone, the next message fails, and that ends this process too."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends this process.
    if hasattr(os, "nice"):
        os.nice(_NICENESS)

    def tell(flight: Flight) -> None:
        if flight.rig.now % _PROGRESS_EVERY_S == 0:
            answers.send(min(flight.traffic_s / flight.mission.station_s, 1.0))

    try:
        mission = prepare(recipe)
        answers.send(results.report(mission, results.run(mission, controllers, [tell])))
    except (SimError, InputError) as error:
        answers.send(str(error))
    except BrokenPipeError:
        pass
