"""Keeps the commanded beamwidth apart from the confirmed one, and repeats a command until they agree."""

import logging
from collections import deque

from uavd.links.antenna.link import AntennaContext, Report, checked_beamwidth
from uavd.links.antenna.registry import fixed_beamwidth_deg, make_link

log = logging.getLogger(__name__)

_QUICK_TRIES = 3
_SLOW_RETRY_S = 5.0


class Antenna:
    """Used from the control loop's thread only. The constructor raises ``InputError`` for an unknown driver."""

    def __init__(self, context: AntennaContext) -> None:
        settings = context.settings
        self._link = make_link(context)
        self._timeout_s = settings.antenna_timeout_s
        self._tolerance_deg = settings.antenna_tolerance_deg + 1e-9
        self.fixed_deg = fixed_beamwidth_deg(settings)
        self.commanded_deg: float | None = None
        self.confirmed_deg = self.fixed_deg
        """What the antenna last said it has."""
        self.settled = self.fixed_deg is not None
        """It has the commanded beamwidth, and no other command is still on its way."""
        self.problem: str | None = None
        self.commands = 0

        self._seq = 0
        self._first_seq = 0  # of the tries for the commanded beamwidth
        self._unanswered: deque[tuple[int, float]] = deque(maxlen=256)
        self._waiting_since: float | None = None
        self._heard = False  # since the wait began
        self._tries = 0
        self._sent_at = 0.0
        self._has_reported = False  # since the start or the last problem

    @property
    def unheard(self) -> str | None:
        """Why the antenna is not known to work, even if it has no ``problem``. An open port proves nothing."""
        if self._has_reported:
            return self._link.doubt
        if self.commanded_deg is None:
            return "not heard from yet; uavd has had no beam to ask for"
        return "not heard from yet; waiting for it to confirm the beam"

    def start(self) -> None:
        self._link.start()

    def stop(self) -> None:
        self._link.stop()

    def alive(self, now: float) -> bool:
        return self._link.alive()

    def command(self, beamwidth_deg: float, now: float) -> None:
        beamwidth_deg = checked_beamwidth(beamwidth_deg)
        if self.fixed_deg is not None:
            self.commanded_deg = self.fixed_deg
        elif beamwidth_deg != self.commanded_deg:
            at_rest = self._waiting_since is None and self.problem is None
            self.settled = at_rest and self._agree(self.confirmed_deg, beamwidth_deg)
            self.commanded_deg = beamwidth_deg
            self._first_seq, self._tries = self._seq + 1, 0
            self._wait(now)
            self._send(beamwidth_deg, now)

    def tick(self, now: float) -> None:
        if report := self._link.poll(now):
            self._take(report, now)
        problem = self._link.fault
        if self.commanded_deg is not None and self.fixed_deg is None:
            if problem:
                # It may come back from a power cut with another beam.
                self._wait(now)
            if self._waiting_since is not None:
                if not problem and now - self._waiting_since >= self._timeout_s:
                    problem = self._why_unconfirmed()
                pause_s = self._timeout_s if self._tries < _QUICK_TRIES else max(self._timeout_s, _SLOW_RETRY_S)
                if now - self._sent_at >= pause_s:
                    self._send(self.commanded_deg, now)
        if problem:
            self.settled = self._has_reported = False
        if problem and not self.problem:
            log.warning("antenna: %s", problem)
        elif self.problem and not problem:
            log.info("antenna: %s", self.unheard or "working again")
        self.problem = problem

    def _take(self, report: Report, now: float) -> None:
        self.confirmed_deg, self._has_reported = report.beamwidth_deg, True
        if self.commanded_deg is None:
            # Count on from the last run, for antennas that drop a number they have seen.
            self._seq = max(self._seq, report.seq or 0)
            return
        # An answer to an earlier command may have the right value by chance, with another command still behind it.
        outdated = any(seq == report.seq and seq < self._first_seq for seq, _ in self._unanswered)
        if self._agree(report.beamwidth_deg, self.commanded_deg) and not outdated:
            self.settled, self._waiting_since, self._tries = True, None, 0
            self._unanswered.clear()
            return
        self.settled = False
        self._wait(now)
        self._heard = True
        for count, (seq, sent_deg) in enumerate(self._unanswered, 1):
            if report.seq in (seq, None) and self._agree(report.beamwidth_deg, sent_deg):
                # It follows, a little behind a beam that keeps changing.
                self._waiting_since, self._heard = now, False
                for _ in range(count):
                    self._unanswered.popleft()
                break

    def _wait(self, now: float) -> None:
        if self._waiting_since is None:
            self._waiting_since, self._heard = now, False

    def _send(self, beamwidth_deg: float, now: float) -> None:
        self._seq += 1
        self._tries += 1
        self._sent_at = now
        self.commands += 1
        self._unanswered.append((self._seq, beamwidth_deg))
        self._link.send(beamwidth_deg, self._seq, now)

    def _agree(self, one_deg: float | None, other_deg: float) -> bool:
        return one_deg is not None and abs(one_deg - other_deg) <= self._tolerance_deg

    def _why_unconfirmed(self) -> str:
        if self._heard:
            return (
                f"it reports {self.confirmed_deg:.1f}° when told {self.commanded_deg:.1f}°; "
                "set UAVD_BEAMWIDTH_MIN_DEG and UAVD_BEAMWIDTH_MAX_DEG, or UAVD_BEAMWIDTHS_DEG, to what it can do"
            )
        return f"no answer within {self._timeout_s:g} s; {self._link.remedy}"
