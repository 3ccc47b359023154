"""What every format of device file is turned into."""

from dataclasses import dataclass

from uavd.errors import InputError
from uavd.fleet.device import MAX_DEVICES

MAX_COLUMNS = 1000


class ExactNumber(str):
    """A JSON number as written. Its point is a decimal point, whatever the text cells around it use."""


@dataclass(frozen=True, slots=True)
class Row:
    number: int
    """As the user finds it: the row of a spreadsheet, or the place in a list. Counts from 1."""
    cells: dict[int, str]
    """By column, trimmed, and without the empty ones."""
    fault: str | None = None


@dataclass(frozen=True)
class Table:
    header: list[str]
    rows: list[Row]
    row_word: str
    """What the format calls a row."""
    header_place: str = ""
    """Where the header is, to start a message with."""


def check_size(rows: int, columns: int) -> None:
    if rows > MAX_DEVICES:
        raise InputError(f"has more than {MAX_DEVICES:,} rows, which is the limit; keep the devices of one site")
    if columns > MAX_COLUMNS:
        raise InputError(f"has more than {MAX_COLUMNS:,} columns, which is the limit; remove unused ones")
