"""What a part of the benchmark reports."""

from collections.abc import Callable
from dataclasses import dataclass

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Timing:
    """One method on several sites."""

    name: str
    cpu_ms: float
    """The mean."""
    valid: int
    proved: int
    sites: int
    excess_db: float | None
    """The valid answers' mean distance above the proved lower bound."""
    worst_excess_db: float | None


@dataclass(frozen=True)
class Target:
    name: str
    measured: float
    limit: float
    unit: str
    at_least: bool
    sound: bool = True
    """False if uavd's own answers fell short, so that the figure counts for nothing."""

    @property
    def met(self) -> bool:
        return self.sound and (self.measured >= self.limit if self.at_least else self.measured <= self.limit)


Figures = tuple[list[Timing], list[Target]]
"""A part is a function from the number of random sites and a ``Progress`` to these."""
