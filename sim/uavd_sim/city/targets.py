"""The delivery targets, and the table that holds the trials' figures against them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from uavd_sim.city.trials import SPARSE_MINUTES, SPARSE_SHARE, Figures

Known = Mapping[str, float]
"""A city's figures. What never happened took infinitely long."""


@dataclass(frozen=True)
class Line:
    """It is shown if the trial that gives ``key`` was flown. Without a check it is only for information."""

    label: str
    key: str
    style: str = "g"
    wanted: str = ""
    check: Callable[[float, Known], bool] | None = None
    over: str | None = None
    """The figure is divided by this reference."""

    def value(self, known: Known) -> float:
        return known[self.key] / (known[self.over] if self.over else 1)

    def met(self, known: Known) -> bool:
        return self.check is None or self.check(self.value(known), known)

    def cell(self, known: Known) -> str:
        value = self.value(known)
        text = "never" if math.isinf(value) else format(value, self.style)
        text += f" ({known[self.key]:.2f} mW)" if self.over else ""
        return text if self.met(known) else f"**{text}, missed**"


def _at_most(label: str, key: str, style: str, limit: float, over: str | None = None) -> Line:
    return Line(label, key, style, f"at most {limit:g}", lambda value, _: value <= limit, over)


def _all_but(label: str, key: str, count: int, wanted: str = "all but 1") -> Line:
    return Line(label, key, "g", wanted, lambda value, known: value >= known["devices"] - count)


LINES = (
    Line("devices", "devices"),
    Line("no uplinks: devices with 90% delivery", "today_delivering"),
    Line("no uplinks: expected against real delivery, points", "today_error_points", ".1f"),
    Line("true links at the first place: worst drain, mW", "first_place_mw", ".2f"),
    Line("true links at the best place: worst drain, mW", "best_place_mw", ".2f"),
    _all_but("after 8 minutes: devices with 90% delivery", "early_delivering", 1),
    _at_most("after 8 minutes: worst drain over the first place's", "early_mw", ".2f", 1.5, over="first_place_mw"),
    _at_most("after 8 minutes: expected against real delivery, points", "early_error_points", ".1f", 3),
    _all_but("after an hour: devices with 90% delivery", "late_delivering", 1),
    _at_most("after an hour: worst drain over the best place's", "late_mw", ".2f", 1.5, over="best_place_mw"),
    _at_most("after an hour: expected against real delivery, points", "late_error_points", ".1f", 3),
    Line("the whole hour: worst drain, mW", "hour_mw", ".2f"),
    Line("the whole hour: packets counted as arrived, %", "hour_counted_percent", ".1f"),
    Line("the whole hour: moves", "hour_moves"),
    Line(
        "a packet every 5 minutes: devices gained over no uplinks, in the worst minute",
        "sparse_least_gain",
        wanted="at least 0",
        check=lambda value, _: value >= 0,
    ),
    _at_most(
        f"the same: minutes until {SPARSE_SHARE:.0%} of the devices deliver", "sparse_minutes", "g", SPARSE_MINUTES
    ),
    Line("the same: devices with 90% delivery at the end", "sparse_delivering"),
    Line("the same: minutes flown", "sparse_flown_minutes"),
    _all_but("one device dead: devices with 90% delivery after 8 minutes", "dead_delivering", 2, "all living but 1"),
    _at_most("a parked car: packets until its device delivers 90% again", "car_packets", "g", 12),
    _at_most("3 minutes after it has left: dB above the power needed", "car_left_db", "g", 3),
)


def judge_figures(cities: Mapping[str, Figures]) -> tuple[str, list[str]]:
    """The Markdown table, and the targets that were missed. Every city has the figures of the same trials."""
    known = {
        name: {key: math.inf if value is None else value for key, value in figures.items()}
        for name, figures in cities.items()
    }
    lines = [line for line in LINES if all(line.key in figures for figures in known.values())]
    rows = [["", "target", *known], ["---"] * (len(known) + 2)]
    rows += [[line.label, line.wanted, *map(line.cell, known.values())] for line in lines]
    missed = [f"{name}: {line.label}" for line in lines for name, figures in known.items() if not line.met(figures)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows), missed
