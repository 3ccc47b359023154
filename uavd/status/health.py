"""Keeps a brief fault visible after it has ended, as a count and a last cause."""

from uavd.status.model import Health


class HealthRecord:
    """Of one link. A link that is still starting has not failed, so only a change from well to unwell counts."""

    def __init__(self) -> None:
        self.health = Health(ok=False, detail="starting", faults=0, last_fault=None)

    def update(self, ok: bool, detail: str) -> None:
        before = self.health
        if (ok, detail) != (before.ok, before.detail):
            faults = before.faults + (before.ok and not ok)
            last_fault = detail if faults and not ok else before.last_fault
            self.health = Health(ok=ok, detail=detail, faults=faults, last_fault=last_fault)
