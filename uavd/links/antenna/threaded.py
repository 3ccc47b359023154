"""Runs a driver that may block on a thread of its own."""

import contextlib
import threading
import time

from uavd.links.antenna.driver import AntennaDriver, AntennaError
from uavd.links.antenna.link import Link, Report, checked_beamwidth

_IDLE_READ_S = 2.0


def describe(error: Exception) -> str:
    if isinstance(error, AntennaError | OSError) and str(error):
        return str(error)[:300]
    return f"{type(error).__name__}: {error}"[:300]


class ThreadedLink(Link):
    """Only the newest command waits, so a slow antenna never works through old ones."""

    remedy = "its driver is still waiting for it"

    def __init__(self, driver: AntennaDriver, timeout_s: float) -> None:
        self._driver = driver
        # One turn may connect, set the beam and read it back. A hang shows in the status well before uavd is restarted.
        self._overdue_after_s = 10 + 3 * timeout_s
        self._hung_after_s = 30 + 3 * timeout_s
        self._changed = threading.Condition()
        self._command: Report | None = None
        self._report: Report | None = None
        self._stopping = False
        self._is_open = False
        self._commanded = False
        self._turn_began = time.monotonic()
        self._thread = threading.Thread(target=self._run, name="antenna", daemon=True)

    def start(self) -> None:
        self._turn_began = time.monotonic()
        self._thread.start()

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()
        if self._thread.is_alive():
            self._thread.join(1)

    def alive(self) -> bool:
        return self._thread.is_alive() and time.monotonic() - self._turn_began < self._hung_after_s

    def send(self, beamwidth_deg: float, seq: int, now: float) -> None:
        with self._changed:
            self._command = Report(beamwidth_deg, seq)
            self._changed.notify()

    def poll(self, now: float) -> Report | None:
        with self._changed:
            report, self._report = self._report, None
            if self._thread.ident and time.monotonic() - self._turn_began > self._overdue_after_s:
                self.fault = f"its driver has not returned for {self._overdue_after_s:g} s; check the antenna's link"
        return report

    def _run(self) -> None:
        while not self._stopping:
            self._turn_began = time.monotonic()
            with self._changed:
                command, self._command = self._command, None
            try:
                self._turn(command)
            except Exception as error:  # a driver from another package may raise anything
                self.fault = describe(error)
                if not (self._is_open and isinstance(error, AntennaError)):
                    self._close()
            with self._changed:
                self._changed.wait_for(lambda: self._command is not None or self._stopping, _IDLE_READ_S)
        self._close()

    def _turn(self, command: Report | None) -> None:
        self._commanded |= command is not None
        if not self._is_open:
            self._driver.open()
            self._is_open = True
        report = None
        if command is not None:
            report = Report(checked_beamwidth(self._driver.set_beamwidth(command.beamwidth_deg)), command.seq)
        elif (reading_deg := self._driver.read_beamwidth()) is not None:
            report = Report(checked_beamwidth(reading_deg))
        with self._changed:
            self._turn_began = time.monotonic()
            # Once there are commands, only one that works ends a fault: an open port proves nothing.
            if command is not None or not self._commanded:
                self.fault = None
            if report is not None and (command is not None or self._command is None):
                self._report = report

    def _close(self) -> None:
        self._is_open = False
        with contextlib.suppress(Exception):
            self._driver.close()
