"""The devices as the radio model sees them: one array for each property."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from uavd.arrays import Floats, Ints, Mask
from uavd.core.geo.relief import Relief

_UNSET = dict.fromkeys(("period_s", "payload_bytes", "backlog_bytes", "extra_loss_db"), np.nan)
_UNSET |= dict.fromkeys(("lora", "class_a", "traffic_guessed"), False)
# What every battery is taken to hold if no device has a ``battery_wh``.
_NOMINAL_WH = 1.0


def _unset() -> Any:
    return np.empty(0, dtype=bool)


@dataclass(frozen=True, eq=False)
class Site:
    """``battery_wh`` and the fields that may be omitted are NaN where unset. No array is ever written to."""

    ids: tuple[str, ...]
    east_m: Floats
    north_m: Floats
    activation: Floats
    sinr_target_db: Floats
    power_min_dbm: Floats
    power_max_dbm: Floats
    channel: Ints
    battery_wh: Floats
    up_m: Floats | None = None
    """Each antenna's height above the level that ``Position.height_m`` counts from. ``None`` if all lie on it."""
    relief: Relief | None = None
    """The ground, which may hide a device from the UAV."""
    period_s: Floats = field(default_factory=_unset)
    payload_bytes: Floats = field(default_factory=_unset)
    backlog_bytes: Floats = field(default_factory=_unset)
    extra_loss_db: Floats = field(default_factory=_unset)
    lora: Mask = field(default_factory=_unset)
    """Whether it has several rates, and its packets collide instead of adding up."""
    class_a: Mask = field(default_factory=_unset)
    traffic_guessed: Mask = field(default_factory=_unset)
    """Whether its activation is only uavd's default."""

    def __post_init__(self) -> None:
        for name, unset in _UNSET.items():
            if len(values := getattr(self, name)) != len(self) and not np.nan_to_num(values).any():
                object.__setattr__(self, name, np.full(len(self), unset))

    @cached_property
    def extra_loss(self) -> Floats | None:
        """As a factor on the model's loss. ``None`` if no device has any."""
        extra_db = np.nan_to_num(self.extra_loss_db)
        return 10 ** (extra_db / 10) if extra_db.any() else None

    @cached_property
    def capacity_mwh(self) -> Floats:
        """A battery of unknown size counts as the smallest known one, so that none is spared less for want of data."""
        known = self.battery_wh > 0
        return 1000 * np.where(known, self.battery_wh, self.battery_wh[known].min() if known.any() else _NOMINAL_WH)

    @cached_property
    def burden(self) -> Floats:
        """How much a drain weighs on each battery, which is 1 for the smallest."""
        return np.asarray(self.capacity_mwh.min(initial=np.inf) / self.capacity_mwh)

    @cached_property
    def slow(self) -> Mask:
        """The devices whose settings cannot follow the copter from second to second."""
        return self.lora | self.class_a

    def __len__(self) -> int:
        return len(self.ids)

    def places_m(self) -> Floats:
        """A row of east, north and up for each device."""
        return np.column_stack([self.east_m, self.north_m, np.zeros(len(self)) if self.up_m is None else self.up_m])

    def carried(self, ids: Sequence[str], values: Floats, others: Floats | float) -> Floats:
        """The ``values`` of the devices with these ``ids``, in this site's order, and ``others`` for the rest."""
        if ids == self.ids:
            return values
        known = dict(zip(ids, values.tolist(), strict=True))
        found = np.array([known.get(id, np.nan) for id in self.ids])
        return np.where(np.isnan(found), others, found)

    def subset(self, keep: Mask) -> "Site":
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: value[keep] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, ids=tuple(compress(self.ids, keep)), **arrays)  # type: ignore[arg-type]
