"""Delimited text: finds the separator and the header, wherever they are."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence

from uavd.errors import InputError
from uavd.files.devices.columns import header_score
from uavd.files.devices.table import MAX_COLUMNS, Row, Table, check_size

_SEPARATORS = ",;\t| "
_HEADER_WITHIN_LINES = 100
_INVISIBLE = "\u200b\u200e\u200f\u2060"


def csv_table(text: str, choices: Mapping[str, str]) -> Table:
    check_size(text.count("\n") // 10, 0)  # Blank lines are no rows, but millions of them must not fill the memory.
    lines = io.StringIO(text).readlines()
    separator, start = _find_header(lines, choices)
    records = _records(lines, start, separator)
    header = next(records)[1]
    while not header[-1] and len(header) > 1:
        header.pop()
    width = len(header)
    rows = []
    for number, cells, fault in records:
        filled = {column: cell for column, cell in enumerate(cells) if cell}
        is_comment = bool(cells) and cells[0].startswith("#") and (len(filled) == 1 or cells[0][1:2] in " #")
        if (not filled and not fault) or is_comment or cells[: len(header)] == header:
            continue
        if not fault and max(filled) >= width:
            fault = f"has {max(filled) + 1} cells but the header has {width}; quote any cell that holds {separator!r}"
        rows.append(Row(number, filled, fault))
        check_size(len(rows), width)
    return Table(header, rows, "row", f"row {start + 1}: ")


def _split(line: str, separator: str) -> list[str]:
    try:
        return _trimmed(next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), []))
    except csv.Error:
        return []


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip().strip(_INVISIBLE).strip() for cell in cells]


def _find_header(lines: Sequence[str], choices: Mapping[str, str]) -> tuple[str, int]:
    """The separator and line that give the most known names; failing that, the first of the widest rows."""
    best: tuple[int, int] = (0, 0)
    found = None
    for separator in _SEPARATORS:
        if separator == " " and found is not None and best[0] > 1:
            break  # A title in plain words can hold more known names than the header does.
        for index, line in enumerate(lines[:_HEADER_WITHIN_LINES]):
            cells = [cell for cell in _split(line, separator) if cell]
            known = header_score(cells[:MAX_COLUMNS], choices) if len(cells) > 1 else 0
            if len(cells) < 2 or (separator == " " and known < 3):
                continue
            # A comment that describes the columns gives way to the header itself.
            score = (known, 0 if line.startswith("#") else 1 if known else len(cells))
            if found is None or score > best:
                best, found = score, (separator, index)
    if found is None:
        raise InputError(
            f"has no header in its first {_HEADER_WITHIN_LINES} lines; "
            "it needs one such as id,latitude,longitude, separated by commas, semicolons or tabs"
        )
    return found


def _records(lines: Sequence[str], start: int, separator: str) -> Iterator[tuple[int, list[str], str | None]]:
    """Row number, cells and fault. A stray quote spoils its own line, not the lines after it."""
    number = index = start
    while index < len(lines):
        number += 1
        rest = (lines[i] for i in range(index, len(lines)))
        reader = csv.reader(rest, delimiter=separator, skipinitialspace=True, strict=True)
        fault = None
        try:
            cells, used = _trimmed(next(reader)), reader.line_num
        except csv.Error:
            cells, used = _split(lines[index], separator), 1
            if lines[index].count('"') % 2 and number > start + 1:
                fault = "has a quote that is never closed"
            elif not cells:
                fault = "has a cell that is too long"
        index += used
        yield number, cells, fault
