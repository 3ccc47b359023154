"""Figures and places in words. The daemon uses these too, so they need no terminal library."""

from collections.abc import Sequence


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
