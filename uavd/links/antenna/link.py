"""What ``Antenna`` needs from each way of reaching an antenna."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from uavd.settings import Settings


@dataclass(frozen=True)
class AntennaContext:
    """The daemon's other links, as far as an antenna uses them. None of the calls blocks."""

    settings: Settings
    publish: Callable[..., None]
    """``(subtopic, payload, retain=...)``"""
    subscribe: Callable[[str, Callable[[bytes], None]], None]
    set_servo: Callable[[int, int], None]
    """``(output, pulse width in microseconds)``"""
    servo_ack: Callable[[], tuple[int, int] | None]
    """The last of those that the autopilot accepted; ``None`` again once it has rebooted or gone."""
    heard_live: Callable[[str], bool] = lambda _: False
    """Whether the broker is connected, and has passed on a message of this subtopic that it had not merely retained."""


@dataclass(frozen=True)
class Report:
    """The antenna has this beamwidth. ``seq`` names the command that it answers, where that is known."""

    beamwidth_deg: float
    seq: int | None = None


class Link(ABC):
    """No method blocks, except that ``stop`` may take a second."""

    remedy = ""
    """What to look at when the antenna stays silent."""
    fault: str | None = None
    """Why the antenna cannot be reached or commanded just now."""

    @property
    def doubt(self) -> str | None:
        """Why the reports so far do not show that the antenna is there now."""
        return None

    def start(self) -> None:  # noqa: B027
        pass

    def stop(self) -> None:  # noqa: B027
        pass

    def alive(self) -> bool:
        return True

    @abstractmethod
    def send(self, beamwidth_deg: float, seq: int, now: float) -> None: ...

    @abstractmethod
    def poll(self, now: float) -> Report | None:
        """The newest report since the last call."""


def checked_beamwidth(value: object) -> float:
    """Raises ``ValueError`` unless an antenna could have this beamwidth."""
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= 180:
        raise ValueError(f"beamwidth_deg must be a number above 0 and up to 180, not {value!r:.40}")
    return float(value)
