"""Decides which column holds the ids. A column with repeats is no id while a unique one is there."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from uavd.errors import InputError
from uavd.files.devices.choices import HOW, Column, listed, rivalry, say_which
from uavd.files.devices.table import Table
from uavd.files.field_names import meaning
from uavd.files.quantities import quoted, squashed
from uavd.fleet.ids import identity, is_rounded

# Ranks after those of the known names, for columns that only might be ids.
_ENDS_IN_ID, _ID_LIKE, _RENUMBERED = 100, 101, 102
_LAST_DEVICE_ID_RANK = 1  # Up to this rank, as with "id" or "DevEUI", a column's name says that it identifies a device.
_ID_LIKE_NAME = re.compile(r".*(?:eui|serial|serialno|number|code|name)|no|nr|num|ref|reference|tag|label|key|mac|sn")
_ROW_NUMBERS = frozenset({"objectid", "objectid1", "fid", "oid", "gid", "ogcfid", "rowid", "cartodbid", "esrioid"})
_MAX_CANDIDATES = 12
_TO_CHOOSE = f"to choose, use id=COLUMN in {HOW}"


@dataclass(frozen=True)
class _Candidate:
    column: Column
    rank: int
    keys: list[int]
    """A hash of each usable row's id, and 0 where the cell is empty."""

    @property
    def distinct(self) -> int:
        return len(set(self.keys) - {0})


def choose_id(table: Table, layout: Mapping[str, Column], positions: Mapping[int, Hashable]) -> Column:
    """``positions`` has the position of each row that has one. Other rows are no devices, so they have no say."""
    candidates = _candidates(table, layout, list(positions) or list(range(len(table))))
    places = list(positions.values()) or [None] * len(table)
    # A row that is listed twice, as in joined exports, is not a repeated id.
    rows = list({row: at for at, row in enumerate(zip(places, *(c.keys for c in candidates), strict=True))}.values())

    def repeats(candidate: _Candidate) -> bool:
        return sum(candidate.keys[row] != 0 for row in rows) > candidate.distinct

    unique = [c for c in candidates if c.distinct and not repeats(c)]
    named = [c for c in candidates if c.rank < _ENDS_IN_ID]
    if not any(c.distinct for c in named):
        if guessed := _guess(table, candidates, unique, len(rows)):
            return guessed
        if named:
            return named[0].column
        best = (unique or candidates)[:1]
        example = f"id={best[0].column.name}" if best else "id=COLUMN" if table.has_header else "id=1"
        raise InputError(f"no column is clearly the id among {listed(table.header)}; {say_which(example)}")

    first = next(c for c in named if c.distinct)
    better = [c for c in unique if c.distinct > first.distinct] if repeats(first) else []
    if first.rank <= _LAST_DEVICE_ID_RANK and len(set(zip(first.keys, places, strict=True))) == len(set(first.keys)):
        # Each device stays in one place, so this is a log of readings, and a reading's id would invent devices.
        better = [c for c in better if c.rank <= _LAST_DEVICE_ID_RANK]
    if better:
        table.notes.append(
            f"ids are taken from column {quoted(better[0].column.name)}, "
            f"because {quoted(first.column.name)} has repeats; {_TO_CHOOSE}"
        )
        return better[0].column
    for rival in named:
        if (
            rival.rank == first.rank
            and rival.distinct
            and rival.keys != first.keys
            and repeats(rival) <= repeats(first)
        ):
            raise InputError(rivalry("id", first.column, rival.column))
    return first.column


def _rank(name: str) -> int | None:
    field, rank, _ = meaning(name)
    key = squashed(name)
    if field == "id":
        return rank
    if key in _ROW_NUMBERS:  # An export numbers these afresh, so the same device may get another one next time.
        return _RENUMBERED
    if key.endswith("id"):
        return _ENDS_IN_ID
    return _ID_LIKE if _ID_LIKE_NAME.fullmatch(key) else None


def _candidates(table: Table, layout: Mapping[str, Column], rows: list[int]) -> list[_Candidate]:
    taken = {column.index for column in layout.values()}
    ranks = [(_rank(name), index) for index, name in enumerate(table.header) if index not in taken]
    candidates = []
    for rank, index in sorted((rank, index) for rank, index in ranks if rank is not None)[:_MAX_CANDIDATES]:
        cells = table.column(index)
        # Ids that a spreadsheet rounded to one value were distinct, and the user is told how to get them back.
        keys = [row + 1 if is_rounded(cells[row]) else hash(identity(cells[row])) if cells[row] else 0 for row in rows]
        candidates.append(_Candidate(Column(index, table.header[index]), rank, keys))
    return candidates


def _guess(table: Table, candidates: list[_Candidate], unique: list[_Candidate], rows: int) -> Column | None:
    """Take a column such as KerbsideID, if no other could be meant."""
    likely = [c for c in candidates if c.rank in (_ENDS_IN_ID, _RENUMBERED)]
    if len(likely) == 1:
        likely = [c for c in likely if c.distinct + (0 in c.keys) > 0.9 * rows]
    else:
        likely = [c for c in likely if c in unique and c.distinct > 0.9 * rows]
    complete = [c for c in unique if c.distinct == rows]
    if not likely or (len(likely) == 1 and likely[0] not in unique and len(complete) == 1):
        likely = complete
    if len(likely) != 1:
        return None
    table.notes.append(f"ids are taken from column {quoted(likely[0].column.name)}; {_TO_CHOOSE}")
    return likely[0].column
