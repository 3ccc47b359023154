"""JSON and GeoJSON: each object becomes a row, and each key a column."""

import json
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from uavd.errors import InputError
from uavd.files.devices.columns import FEATURE_ID, GEOMETRY
from uavd.files.devices.table import ExactNumber, Row, Table, check_size
from uavd.files.quantities import quoted

_SHAPE = 'a list of objects such as [{"id": "a", "latitude": -37.81, "longitude": 144.96}], or GeoJSON points'
_STRING_OR_COMMENT = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|//[^\n]*|/\*.*?(?:\*/|\Z)', re.DOTALL)
_STRING_OR_LAST_COMMA = re.compile(r'("(?:[^"\\\n]|\\.)*+"?)|,(?=\s*+[\]}])')
_SPACE = re.compile(r"\s*")
_REPEATED = "\0repeated"
_MAX_DEPTH = 3


def json_table(text: str) -> Table:
    entries = _entries(_parse(text))
    check_size(len(entries), 0)
    header: list[str] = []
    columns: dict[str, int] = {}
    rows = []
    for number, entry in enumerate(entries, 1):
        cells: dict[int, str] = {}
        try:
            for key, cell in _cells(entry):
                column = columns.setdefault(_folded(key), len(header))
                if column == len(header):
                    header.append(key)
                if cell and cells.setdefault(column, cell) != cell:
                    raise ValueError(f"has two values for {quoted(key)}")
            rows.append(Row(number, cells))
        except ValueError as error:
            rows.append(Row(number, cells, str(error)))
        check_size(0, len(header))
    if rows and all(row.fault for row in rows):
        raise InputError(f"entry 1 {rows[0].fault}; the file must be {_SHAPE}")
    return Table(header, rows, "entry")


@lru_cache(maxsize=256)
def _folded(key: str) -> str:
    return key.strip().casefold()


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Notes a key with two values, of which a plain dict would silently keep the last."""
    members = dict(pairs)
    if len(members) < len(pairs) and (repeated := [key for key, value in pairs if members[key] != value]):
        members[_REPEATED] = repeated[0]
    return members


def _parse(text: str) -> Any:
    """Also takes comments, a comma after the last item, and one document a line."""
    try:
        try:
            return _documents(text)
        except json.JSONDecodeError:
            for pattern in (_STRING_OR_COMMENT, _STRING_OR_LAST_COMMA):
                text = pattern.sub(lambda match: match[1] or re.sub(r".", " ", match[0]), text)
            return _documents(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"is nested too deeply; it must be {_SHAPE}") from None


def _documents(text: str) -> Any:
    decoder = json.JSONDecoder(
        parse_float=ExactNumber, parse_int=ExactNumber, parse_constant=str, object_pairs_hook=_object, strict=False
    )
    documents, end = [], 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        document, end = decoder.raw_decode(text, space.end())
        documents.append(document)
        check_size(len(documents), 0)
    return documents[0] if len(documents) == 1 else documents


def _member(value: Any, name: str) -> Any:
    """A member of an object by its name in any case, or ``None``."""
    if not isinstance(value, dict):
        return None
    return value[name] if name in value else next((v for k, v in value.items() if _folded(k) == name), None)


def _is(value: Any, kind: str) -> bool:
    named = _member(value, "type")
    return isinstance(named, str) and _folded(named) == kind


def _entries(document: Any) -> list[Any]:
    if isinstance(document, list):
        return document
    if _REPEATED in document:
        raise InputError(f"has two values for {quoted(document[_REPEATED])}; keep one")
    system = _member(_member(_member(document, "crs"), "properties"), "name")
    if isinstance(system, str) and not re.search(r"CRS:?84$|\b4326$", system, re.IGNORECASE):
        raise InputError(f"is in the coordinate system {quoted(system)}; export it in WGS 84 (EPSG:4326)")
    for name in ("features", "devices"):
        if isinstance(entries := _member(document, name), list):
            return entries
    lists = {key: v for key, v in document.items() if isinstance(v, list) and v and isinstance(v[0], dict)}
    if len(lists) > 1:
        raise InputError(f"has the lists {', '.join(map(quoted, list(lists)[:5]))}; name the right one 'devices'")
    return next(iter(lists.values()), [document])


def _cells(entry: Any) -> Iterator[tuple[str, str]]:
    if not isinstance(entry, dict):
        raise ValueError("is not an object")
    if not _is(entry, "feature"):
        yield from _flattened(entry, "", 0)
        return
    properties, geometry = _member(entry, "properties"), _member(entry, "geometry")
    if isinstance(properties, dict):
        yield from _flattened(properties, "", 0)
    _refuse_repeats(entry)
    if (feature_id := _member(entry, "id")) is not None:
        yield FEATURE_ID, _text(feature_id)
    if geometry is not None:
        yield GEOMETRY, _point(geometry)


def _refuse_repeats(members: dict[str, Any]) -> None:
    if _REPEATED in members:
        raise ValueError(f"has two values for {quoted(members[_REPEATED])}")


def _flattened(members: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str]]:
    _refuse_repeats(members)
    for key, value in members.items():
        if _is(value, "point"):
            yield prefix + key, _point(value)
        elif isinstance(value, dict) and value and depth < _MAX_DEPTH:
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            yield prefix + key, _text(value)


def _point(geometry: Any) -> str:
    """As WKT, which keeps GeoJSON's order of longitude, then latitude."""
    place = _member(geometry, "coordinates")
    if _is(geometry, "multipoint") and isinstance(place, list) and len(place) == 1:
        place = place[0]
    elif not _is(geometry, "point"):
        raise ValueError("has a geometry that is not a point")
    _refuse_repeats(geometry)
    if not isinstance(place, list) or len(place) < 2 or not all(isinstance(part, str) for part in place[:2]):
        raise ValueError("has a point without a longitude and a latitude")
    return f"POINT({place[0].strip()} {place[1].strip()})"


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value if isinstance(value, ExactNumber) else value.strip()
    if isinstance(value, list):
        return "[" + ", ".join(item if isinstance(item, str) else "..." for item in value[:4]) + "]"
    return "" if value is None else "{...}" if isinstance(value, dict) else json.dumps(value)
