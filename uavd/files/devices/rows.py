"""From rows of text to devices."""

import re
from collections.abc import Mapping
from typing import Any

from uavd.errors import InputError
from uavd.files.devices.columns import UNIT_OF, Column
from uavd.files.devices.table import ExactNumber, Row, Table
from uavd.files.quantities import DecimalMark, decimal_mark, parse_angle, parse_location, parse_number, quoted, squashed
from uavd.fleet.device import Device, device_fault

_BLANKS = frozenset({"", "-", "--", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none", "\\n"})
_MAY_BE_THOUSANDS = frozenset({"east_m", "north_m", "battery_wh", "channel"})
_SUMMARIES = frozenset({"total", "totals", "grandtotal", "subtotal", "sum", "average", "mean"})
_FAULTS_SHOWN = 20


def devices_of(table: Table, layout: Mapping[str, Column]) -> tuple[list[Device], list[str]]:
    """The usable devices, and why each other row is left out. Of rows with one id, the first counts."""
    _refuse_bare_percentages(table, layout)
    mark = _decimal_mark(table, layout)
    devices: dict[str, tuple[int, Device]] = {}
    faults = []
    for row in table.rows:
        place = f"{table.row_word} {row.number}"
        try:
            device = _device(row, layout, mark)
        except ValueError as error:
            name = row.cells.get(layout["id"].index)
            faults.append(f"{place}{f' ({quoted(name)})' if name else ''} is left out: {error}")
            continue
        number, first = devices.setdefault(device.id, (row.number, device))
        if first != device:
            faults.append(f"{place} is left out: {table.row_word} {number} already has the id {quoted(device.id)}")
    if not devices:
        raise InputError("\n  ".join(["no device is usable:", *_first(faults, 5)]))
    return [device for _, device in devices.values()], _first(faults, _FAULTS_SHOWN)


def _first(faults: list[str], count: int) -> list[str]:
    return faults[:count] + ([f"{len(faults) - count:,} more are left out"] if len(faults) > count else [])


def _decimal_mark(table: Table, layout: Mapping[str, Column]) -> DecimalMark:
    """The mark that the file's own numbers prove, which tells what 1,234 means in it."""
    if not _MAY_BE_THOUSANDS & layout.keys():
        return "unknown"
    columns = [column.index for field, column in layout.items() if field in UNIT_OF]
    marks = {decimal_mark(row.cells.get(index, "")) for row in table.rows for index in columns} - {None}
    return "." if marks == {"."} else "," if marks == {","} else "unknown"


def _refuse_bare_percentages(table: Table, layout: Mapping[str, Column]) -> None:
    """In a column of 35, 12 and 1, leaving out the first two would still misread the third."""
    column = layout.get("activation")
    if column is None or column.unit:
        return
    cells = [(row, row.cells[column.index]) for row in table.rows if column.index in row.cells]
    bare = [(row, text) for row, text in cells if re.fullmatch(r"[0-9]{1,3}(?:[.,][0-9]+)?", text)]
    large = [(row, text) for row, text in bare if 1 < float(text.replace(",", ".")) <= 100]
    if len(large) > max(1, len(cells) / 4):
        row, text = large[0]
        raise InputError(
            f"{table.row_word} {row.number}, column {quoted(column.name)}: {text} is not a probability from 0 to 1; "
            f"if these are percentages, say {quoted(f'activation_percent={column.name}')} "
            "with --columns or UAVD_DEVICES_COLUMNS"
        )


def _device(row: Row, layout: Mapping[str, Column], mark: DecimalMark) -> Device:
    if row.fault:
        raise ValueError(f"it {row.fault}")
    values: dict[str, Any] = {}
    for field, column in layout.items():
        text = row.cells.get(column.index, "")
        try:
            if field == "id":
                values["id"] = _id(text)
            elif text.lower() in _BLANKS:
                continue
            elif field in ("location", "lonlat"):
                values["latitude"], values["longitude"] = _location(text, field, column)
            else:
                values.setdefault(field, _number(text, field, column, mark))
        except ValueError as error:
            raise ValueError(f"column {quoted(column.name)}: {quoted(text)} {error}") from None
    _keep_one_position(values, layout)
    device = Device(**values)
    if fault := device_fault(device):
        raise ValueError(fault)
    return device


def _id(text: str) -> str:
    if text.startswith('="') and text.endswith('"'):
        text = text[2:-1]  # How exports keep a spreadsheet from turning 007 into 7.
    if text.startswith(("[", "{...}")) and text.endswith(("]", "}")):
        raise ValueError("is a list or an object, not an id")
    if len(text) < 20 and squashed(text) in _SUMMARIES:
        raise ValueError("marks a spreadsheet's summary row; if it is a device, give it another id")
    return str(text)


def _location(text: str, field: str, column: Column) -> tuple[float, float]:
    latitude, longitude = parse_location(text, longitude_first=field == "lonlat")
    # Text is nearly always "lat, lon", but a bracketed pair is as often in GeoJSON's order.
    unsure = text.startswith("[") and not column.gives_order and abs(longitude) <= 90
    if unsure or 90 < abs(latitude) <= 180:
        raise ValueError(
            f"may have the longitude first; say {quoted(f'location={column.name}')} for latitude first, or "
            f"{quoted(f'lonlat={column.name}')}, with --columns or UAVD_DEVICES_COLUMNS"
        )
    return latitude, longitude


def _number(text: str, field: str, column: Column, mark: DecimalMark) -> float:
    if isinstance(text, ExactNumber):
        mark = "."
    elif text[0] == "'":
        text = text[1:]  # How exports keep a spreadsheet from taking -37.8 for a formula.
    if field in ("latitude", "longitude"):
        return parse_angle(text, "ns" if field == "latitude" else "ew")
    value = parse_number(text, UNIT_OF.get(field, ""), mark if field in _MAY_BE_THOUSANDS else "either", column.unit)
    if field != "channel":
        return value
    if not value.is_integer():
        raise ValueError("is not a whole number")
    return int(value)


def _keep_one_position(values: dict[str, Any], layout: Mapping[str, Column]) -> None:
    degrees, metres = ("latitude", "longitude"), ("east_m", "north_m")
    for pair, other in ((degrees, metres), (metres, degrees)):
        if pair[0] in values and pair[1] in values:
            for field in other:
                values.pop(field, None)
            return
    empty = next(layout[f] for f in ("location", "lonlat", *degrees, *metres) if f in layout and f not in values)
    raise ValueError(f"column {quoted(empty.name)} is empty, so it has no position")
