"""The device file: CSV, JSON or GeoJSON, as people save them."""

import re
from dataclasses import dataclass
from pathlib import Path

from uavd.errors import InputError
from uavd.files.devices.columns import choose_columns, parse_choices
from uavd.files.devices.from_csv import csv_table
from uavd.files.devices.from_json import json_table
from uavd.files.devices.rows import devices_of
from uavd.files.devices.text import read_text
from uavd.files.quantities import quoted
from uavd.fleet.device import Device

__all__ = ["DeviceFile", "read_devices"]

_JSON_START = re.compile(r'\s*(?:(?://[^\n]*\n|/\*(?:[^*]|\*(?!/))*\*/)\s*)*(?:\{|\[\s*(?:[\[\]{"/0-9]|$))')


@dataclass(frozen=True)
class DeviceFile:
    devices: tuple[Device, ...]
    warnings: tuple[str, ...]
    """Rows that were left out, and choices that the user should know of."""


def read_devices(path: Path, columns: str | None = None) -> DeviceFile:
    """Read every usable row. ``columns`` says which column is which, as in ``id=Bay,location=Where``.

    Raises ``InputError`` if the file as a whole is unreadable or ambiguous, or has rows but no usable one.
    """
    choices = parse_choices(columns or "")
    try:
        text, guessed_code_page = read_text(Path(path))
        table = json_table(text) if _JSON_START.match(text) else csv_table(text, choices)
        if not table.rows:
            return DeviceFile((), (f"{path}: lists no devices",))
        layout, notes = choose_columns(table, choices)
        devices, faults = devices_of(table, layout)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if guessed_code_page and (doubtful := next((d.id for d in devices if not d.id.isascii()), None)):
        notes.append(
            f"is not UTF-8 and was read as {guessed_code_page}; if the id {quoted(doubtful)} is wrong, save as UTF-8"
        )
    return DeviceFile(tuple(devices), tuple(f"{path}: {line}" for line in notes + faults))
