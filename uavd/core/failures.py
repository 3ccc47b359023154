"""What the core remembers of unexpected exceptions in its own decisions."""

import math

_FIRST_HOLD_S, _LONGEST_HOLD_S = 5.0, 600.0
_LONGEST_CAUSE = 200


class Failures:
    """After an exception uavd does not steer for a while.

    The hold doubles whenever a failure comes back soon after one, so that a fault which shows only in motion cannot
    make the copter start and stop for ever.
    """

    def __init__(self) -> None:
        self.cause: str | None = None
        self._hold_s = _FIRST_HOLD_S
        self._held_until = -math.inf
        self._reported: set[tuple[str, type]] = set()

    def note(self, decision: str, error: Exception, now: float) -> bool:
        """Returns whether it is news. A fault that repeats at every step is reported once."""
        if now >= self._held_until:
            soon = now - self._held_until < _LONGEST_HOLD_S
            self._hold_s = min(2 * self._hold_s, _LONGEST_HOLD_S) if soon else _FIRST_HOLD_S
            self._reported = set()
        self._held_until = now + self._hold_s
        self.cause = f"uavd's {decision} code failed ({type(error).__name__}: {error!s:.{_LONGEST_CAUSE}})"
        news = (decision, type(error)) not in self._reported
        self._reported.add((decision, type(error)))
        return news

    def holding(self, now: float) -> bool:
        return now < self._held_until
