"""Wording and tables that ``uavd status`` and ``uavd report`` share."""

import sys
from collections.abc import Iterable, Sequence

from rich.console import Console, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from uavd.process.logs import printable


def number(value: float | None, digits: int, unit: str = "") -> str:
    return "unknown" if value is None else f"{value:z.{digits}f}{unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"


def place(east_m: float | None, north_m: float | None, height_m: float | None = None) -> str:
    if east_m is None or north_m is None:
        return "position unknown"
    across = f"{abs(east_m):.0f} m {'west' if east_m < -0.5 else 'east'}"
    along = f"{abs(north_m):.0f} m {'south' if north_m < -0.5 else 'north'}"
    return f"{across}, {along}" + ("" if height_m is None else f", {height_m:z.0f} m up")


def average_power(power_dbm: float | None) -> str:
    if power_dbm is None or abs(power_dbm) > 300:
        return "unknown"
    return f"{10 ** (power_dbm / 10):.4g} mW ({power_dbm:z.1f} dBm)"


def some_of(names: Sequence[str], total: int) -> str:
    return ", ".join(names) + (f" and {total - len(names):,} more" if total > len(names) else "")


def plain(text: object, style: str = "") -> Text:
    """Never markup, never a control character, and always within the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return Text(printable(text).encode(encoding, "backslashreplace").decode(encoding), style)


def table(rows: Iterable[Sequence[object]], headings: Sequence[str] = ()) -> Table:
    """Without headings, the first column names each row."""
    made = Table(*headings, box=None, pad_edge=False, show_header=bool(headings))
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else plain(cell) for cell in row))
    for column in made.columns:
        column.overflow = "fold"
    if made.columns and not headings:
        made.columns[0].style, made.columns[0].no_wrap = "bold", True
    return made


def section(title: str, body: RenderableType) -> list[RenderableType]:
    return ["", plain(title, "bold"), Padding.indent(body, 2)]


def show(parts: Iterable[RenderableType]) -> None:
    console = Console(width=None if sys.stdout.isatty() else 200)
    with console.capture() as capture:
        for part in parts:
            console.print(part)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))
