"""When to plan again."""

import math

from uavd.planner.problem import Problem

_URGENT_GAP_S = 0.5
_RETRY_S = 1.0


class ReplanSchedule:
    """Once a period if the devices have changed; at once if the last plan no longer applies or is asked for."""

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self.problem: Problem | None = None
        """The one last given to the planner."""
        self._started_at = -math.inf
        self._urgent_after_s: float | None = _URGENT_GAP_S

    def hurry(self) -> None:
        self._urgent_after_s = _URGENT_GAP_S

    def failed(self) -> None:
        self._urgent_after_s = _RETRY_S

    def due(self, problem: Problem, now: float) -> bool:
        last, waited_s = self.problem, now - self._started_at
        if last is None or last.area != problem.area:
            self._urgent_after_s = self._urgent_after_s or _URGENT_GAP_S
        if self._urgent_after_s is not None and waited_s >= self._urgent_after_s:
            return True
        changed = last is None or last.site is not problem.site or last.radio != problem.radio
        return changed and waited_s >= self._period_s

    def started(self, problem: Problem, now: float) -> None:
        self.problem, self._started_at, self._urgent_after_s = problem, now, None
