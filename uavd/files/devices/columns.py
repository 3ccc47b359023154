"""Decides which column holds which field."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from uavd.errors import InputError
from uavd.files.devices.table import Table
from uavd.files.quantities import accepts_unit, quoted, squashed

# The columns that a GeoJSON feature has beside its properties.
GEOMETRY = "feature geometry"
FEATURE_ID = "feature id"

# Each field's names. A name before a "|" beats one after it; two of the same rank are ambiguous.
_NAMES = {
    "id": "id | deviceid sensorid nodeid devid deveui identifier | featureid | "
    "name devicename sensorname device sensor node",
    "latitude": "latitude | lat gpslat gpslatitude latdd",
    "longitude": "longitude | lon lng long gpslon gpslng gpslongitude londd",
    "location": "featuregeometry | latlon latlng latlong latitudelongitude | "
    "location position coordinates coords gps geopoint geopoint2d geolocation point wkt geometry geom",
    "lonlat": "lonlat lnglat longlat longitudelatitude",
    "east_m": "east | easting xm",
    "north_m": "north | northing ym",
    "activation": "activation | activationprobability activationprob | activity probability dutycycle",
    "sinr_target_db": "sinrtarget | targetsinr",
    "power_min_dbm": "powermin | minpower pmin txpowermin mintxpower minimumpower",
    "power_max_dbm": "powermax | maxpower pmax txpowermax maxtxpower maximumpower",
    "channel": "channel | chan ch",
    "battery_wh": "batterywh | batterycapacity batteryenergy",
}
_RANKS = {
    name: (field, rank)
    for field, ranks in _NAMES.items()
    for rank, names in enumerate(ranks.split("|"))
    for name in names.split()
}
UNIT_OF = {
    "latitude": "deg",
    "longitude": "deg",
    "east_m": "m",
    "north_m": "m",
    "activation": "share",
    "sinr_target_db": "db",
    "power_min_dbm": "dbm",
    "power_max_dbm": "dbm",
    "battery_wh": "wh",
}
_PERCENT = "activation_percent"
_UNIT_ENDING = re.compile(r"(.+?)(dbm|db|mw|w|degrees|deg|metres|meters|km|cm|ft|feet|m|mwh|kwh|wh|percent|pct)")
_BRACKETED = re.compile(r"([^(\[]+)[(\[]([^)\]]*)[)\]]")
_HOW = "--columns or UAVD_DEVICES_COLUMNS"


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: str = ""
    """The unit that the header gives, if it gives one."""
    gives_order: bool = False
    """Its name or the user says whether the latitude comes first."""


def parse_choices(text: str) -> dict[str, str]:
    """``id=Bay,location=Lat, Lon`` as field and column name. A comma ends a name only before another ``field=``."""
    choices: dict[str, str] = {}
    for item in re.split(r"[,;](?=[^,;=]*=)", text.strip(",; ")) if text.strip() else []:
        key, _, column = (part.strip().strip("'\"") for part in item.partition("="))
        field = _PERCENT if squashed(key) == squashed(_PERCENT) else _meaning(key)[0]
        if not field or not column:
            fields = ", ".join([*_NAMES, _PERCENT])
            raise InputError(f"{quoted(item)} is not FIELD=COLUMN ({_HOW}); the fields are {fields}")
        if choices.setdefault(field, column) != column:
            raise InputError(f"{field} is given two columns ({_HOW}); keep one")
    return choices


def _meaning(name: str) -> tuple[str, int, str]:
    """The field that a header names (or ""), its rank and its unit."""
    name, unit = name[:200].strip(), ""
    if bracketed := _BRACKETED.fullmatch(name):
        if (inner := squashed(bracketed[2])) in _RANKS and _RANKS[inner][0] in ("location", "lonlat"):
            return *_RANKS[inner], ""
        name, unit = bracketed[1], bracketed[2].strip().lower()
    elif "%" in name:
        unit = "%"
    key = squashed(name)
    if key in _RANKS:
        return *_RANKS[key], unit
    # A plain "battery" may be a voltage or a charge, so only a unit of energy tells.
    if key.startswith("battery") and accepts_unit("wh", energy := key.removeprefix("battery") + unit):
        return "battery_wh", 0, energy
    if key + unit in _RANKS:
        return *_RANKS[key + unit], unit
    if (ending := _UNIT_ENDING.fullmatch(key)) and _RANKS.get(ending[1], ("",))[0] in UNIT_OF:
        return *_RANKS[ending[1]], ending[2]
    if "." in name.strip("."):  # A member of a nested object, such as position.lat. An owner.id is not the device's.
        field, rank, inner_unit = _meaning(name.rpartition(".")[2])
        if field != "id":
            return field, rank + 10, unit or inner_unit
    return "", 0, unit


def header_score(cells: Iterable[str], choices: Mapping[str, str]) -> int:
    """How many different fields these cells name."""
    chosen = {squashed(column): field for field, column in choices.items()}
    return len({chosen.get(squashed(cell)) or _meaning(cell)[0] for cell in cells} - {""})


def choose_columns(table: Table, choices: Mapping[str, str]) -> tuple[dict[str, Column], list[str]]:
    """The column of each field that the file has, and notes for the user."""
    try:
        layout = dict(_chosen(table.header, field, name) for field, name in choices.items())
        notes = _recognise(table, layout)
        notes += _settle_position(table, layout)
        if "id" not in layout:
            notes += _guess_id(table, layout)
    except InputError as error:
        raise InputError(f"{table.header_place}{error}") from None
    return layout, notes + _near_misses(table.header, layout)


def _listed(names: Sequence[str]) -> str:
    shown = [quoted(name) for name in names if name]
    return ", ".join(shown[:20]) + (", ..." if len(shown) > 20 else "")


def _remedy(example: str) -> str:
    return f"say which with {_HOW}, such as {quoted(example)}"


def _chosen(header: Sequence[str], field: str, name: str) -> tuple[str, Column]:
    found = [i for i, cell in enumerate(header) if cell == name]
    found = found or [i for i, cell in enumerate(header) if squashed(cell) == squashed(name) != ""]
    if not found and re.fullmatch(r"[1-9][0-9]{0,3}", name) and int(name) <= len(header):
        found = [int(name) - 1]
    if not found:
        raise InputError(f"there is no column {quoted(name)} for {field}; the columns are {_listed(header)}")
    if len(found) > 1:
        raise InputError(f"several columns are named {quoted(name)}; give its number, such as {field}={found[0] + 1}")
    if field == _PERCENT:
        return "activation", Column(found[0], header[found[0]], "%")
    unit = _meaning(header[found[0]])[2]
    unit = unit if accepts_unit(UNIT_OF.get(field, ""), unit) else ""
    return field, Column(found[0], header[found[0]], unit, gives_order=True)


def _recognise(table: Table, layout: dict[str, Column]) -> list[str]:
    """Add the columns that have a known name, for the fields that the user has left open."""
    taken = {column.index for column in layout.values()}
    settled = set(layout)
    if settled & {"location", "lonlat"} or settled >= {"east_m", "north_m"} or settled >= {"latitude", "longitude"}:
        settled |= {"location", "lonlat", "latitude", "longitude", "east_m", "north_m"}
    filled = {index for row in table.rows for index in row.cells}
    candidates: dict[str, list[tuple[tuple[bool, int], Column]]] = {}
    for index, name in enumerate(table.header):
        field, rank, unit = _meaning(name)
        if field and field not in settled and index not in taken:
            column = Column(index, name, unit, gives_order="lat" in squashed(name))
            candidates.setdefault(field, []).append(((index not in filled, rank), column))
    notes = []
    for field, ranked in candidates.items():
        best = min(rank for rank, _ in ranked)
        first, *rivals = (column for rank, column in ranked if rank == best)
        rivals = [c for c in rivals if any(row.cells.get(c.index) != row.cells.get(first.index) for row in table.rows)]
        if rivals and not (field == "location" and ({"latitude", "east_m"} & candidates.keys())):
            both = (
                f"columns {first.index + 1} ({quoted(first.name)}) and {rivals[0].index + 1} ({quoted(rivals[0].name)})"
            )
            raise InputError(f"{both} could each be {field}; {_remedy(f'{field}={first.index + 1}')}")
        if not first.unit or field in ("location", "lonlat") or accepts_unit(UNIT_OF.get(field, ""), first.unit):
            layout[field] = first
        elif UNIT_OF.get(field) in (None, "deg", "share") and not first.unit.startswith("rad"):
            layout[field] = Column(first.index, first.name)  # A remark, as in "Latitude (WGS84)".
        else:
            notes.append(f"column {quoted(first.name)} is ignored: {field} cannot be given in {quoted(first.unit)}")
    return notes


def _settle_position(table: Table, layout: dict[str, Column]) -> list[str]:
    """Keep the columns of whole positions, and drop a "Location" that stands beside better ones."""
    pairs = [pair for pair in (("latitude", "longitude"), ("east_m", "north_m")) if set(pair) <= layout.keys()]
    combined = [field for field in ("lonlat", "location") if field in layout]
    if "location" in combined and layout["location"].name == GEOMETRY:
        keep = {"location", *(pairs[-1] if pairs else ())}
    elif pairs:
        keep = {field for pair in pairs for field in pair}
    elif combined:
        keep = {combined[0]}
    else:
        has_xy = {"x", "y"} <= set(map(squashed, table.header))
        doubt = "x and y may be degrees (longitude=x,latitude=y) or metres (east_m=x,north_m=y); " if has_xy else ""
        raise InputError(
            f"no latitude and longitude, east_m and north_m, or location among the columns {_listed(table.header)}; "
            f"{doubt}add a header row if there is none, or {_remedy('latitude=COLUMN,longitude=COLUMN')}"
        )
    for field in {"latitude", "longitude", "east_m", "north_m", "lonlat", "location"} - keep:
        layout.pop(field, None)
    return ["has both degrees and metres; degrees are used where a row has them"] if len(pairs) == 2 else []


def _guess_id(table: Table, layout: dict[str, Column]) -> list[str]:
    """Take a column such as KerbsideID, if no other could be meant."""
    taken = {column.index for column in layout.values()}
    likely = [
        Column(index, name)
        for index, name in enumerate(table.header)
        if index not in taken and squashed(name).endswith("id")
    ]
    if len(likely) == 1 and len({row.cells.get(likely[0].index) for row in table.rows}) > 0.9 * len(table.rows):
        layout["id"] = likely[0]
        return [f"ids are taken from column {quoted(likely[0].name)}; to choose, use id=COLUMN in {_HOW}"]
    example = f"id={likely[0].name if likely else 'COLUMN'}"
    raise InputError(f"no column is clearly the id among {_listed(table.header)}; {_remedy(example)}")


def _near_misses(header: Sequence[str], layout: Mapping[str, Column]) -> list[str]:
    """A misspelt optional column would otherwise be dropped without a word."""
    taken = {column.index for column in layout.values()}
    optional = ("activation", "sinr_target_db", "power_min_dbm", "power_max_dbm", "channel", "battery_wh")
    missing = {squashed(field): field for field in optional if field not in layout}
    return [
        f"column {quoted(name)} is ignored; if it is {missing[close[0]]}, rename it or use {_HOW}"
        for index, name in enumerate(header)
        if index not in taken
        and not _meaning(name)[0]
        and (close := difflib.get_close_matches(squashed(name[:200]), missing, 1, 0.8))
    ]
