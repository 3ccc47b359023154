"""Reads the settings and words their faults."""

import difflib
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import SecretStr, ValidationError
from pydantic_core import ErrorDetails

from uavd.adapters.files.quantities import quoted
from uavd.errors import InputError
from uavd.settings.directories import default_state_dir
from uavd.settings.misspelt import limit_behind_wrong_prefix, resembled_limit
from uavd.settings.model import PREFIX, Settings, variable
from uavd.settings.values import allowed, parse, shape_of, without_comment

_FAULTS = {
    "greater_than": "is out of range",
    "greater_than_equal": "is out of range",
    "less_than": "is out of range",
    "less_than_equal": "is out of range",
    "literal_error": "is not one of the choices",
    "bool_parsing": "is not one of the choices",
}
# These belong to the simulator and the tests, which share the environment with the daemon.
_OTHER_PREFIXES = ("UAVD_SITL", "UAVD_SIM_")


def load_settings(environ: Mapping[str, str] | None = None) -> Settings:
    """Read ``environ``, or the process's environment. An ``InputError`` lists every fault."""
    environ = os.environ if environ is None else environ
    texts = _texts(environ)
    values, faults = _parsed(texts)
    defaults: dict[str, Any] = {"state_dir": default_state_dir(environ)}
    conflicts: list[str] = []
    while True:
        # pydantic compares fields only when all are valid, and stops at the first conflict.
        # So the faulty ones are taken away, round by round, until the rest passes.
        try:
            settings = Settings(**defaults | values)
            break
        except ValidationError as error:
            blamed = _record(error.errors(), texts, values, faults, conflicts)
        if not blamed & values.keys():
            break
        values = {name: value for name, value in values.items() if name not in blamed}
    lines = [_fault_line(name, texts.get(name, ""), fault) for name, fault in faults.items()] + conflicts
    if lines:
        message = lines[0] if len(lines) == 1 else "\n  ".join([f"{len(lines)} settings are wrong:", *lines])
        raise InputError(message)
    return settings


def setting_warnings(environ: Mapping[str, str] | None = None) -> list[str]:
    """Unknown ``UAVD_`` names, and comments that have become part of a value. No value is shown."""
    environ = os.environ if environ is None else environ
    warnings = [
        f"{unknown.shown} is not a setting and is ignored; the nearest is {variable(unknown.nearest)}"
        for unknown in _unknown_settings(environ)
    ]
    for name, text in sorted(_texts(environ).items()):
        if (field := Settings.model_fields.get(name)) is None:
            continue
        if without_comment(text, shape_of(field)).strip() != text.strip():
            warnings.append(f"{variable(name)}: the text from '#' on is ignored; put comments on lines of their own")
        elif re.search(r"\s#", text):
            warnings.append(
                f"{variable(name)}: the text from '#' on is part of the value; a comment needs its own line"
            )
    return warnings


def misspelt_flight_limits(environ: Mapping[str, str] | None = None) -> str | None:
    """Why uavd must not steer, if an unknown setting resembles a flight limit. No value is shown."""
    misspelt = [each for each in _unknown_settings(os.environ if environ is None else environ) if each.limit]
    if not misspelt:
        return None
    faults = ", and ".join(
        f"{each.shown} is not a setting but resembles the flight limit {variable(each.nearest)}" for each in misspelt
    )
    return f"{faults}; rename or remove {'them' if misspelt[1:] else 'it'} and restart uavd"


class _Unknown(NamedTuple):
    shown: str
    name: str
    limit: str | None
    """The flight limit that it resembles."""

    @property
    def nearest(self) -> str:
        return self.limit or _nearest(self.name)


def _unknown_settings(environ: Mapping[str, str]) -> list[_Unknown]:
    texts = _texts(environ)
    found = []
    for name in sorted(texts.keys() - Settings.model_fields.keys()):
        if not variable(name).startswith(_OTHER_PREFIXES):
            found.append(_Unknown(_shown(variable(name)), name, resembled_limit(name)))
    for key, text in sorted(environ.items()):
        limit = None if key.upper().startswith(PREFIX) else limit_behind_wrong_prefix(key)
        # Where the limit itself is set, the other variable is taken to belong to another program.
        if limit and text.strip() and limit not in texts:
            found.append(_Unknown(_shown(key), key, limit))
    return found


def _shown(name: str) -> str:
    return name if name.isidentifier() else quoted(name)


def _texts(environ: Mapping[str, str]) -> dict[str, str]:
    """The non-empty ``UAVD_`` variables by field name. Of two spellings of a name, upper case wins."""
    return {
        key[len(PREFIX) :].lower(): text
        for key, text in sorted(environ.items(), reverse=True)
        if key.upper().startswith(PREFIX) and text.strip()
    }


def _parsed(texts: Mapping[str, str]) -> tuple[dict[str, Any], dict[str, str]]:
    """The values of the settings that can be read in their ordinary spellings, and the faults of the others."""
    values, faults = {}, {}
    for name, field in Settings.model_fields.items():
        try:
            if name in texts and (value := parse(name, texts[name], shape_of(field))) is not None:
                values[name] = value
        except ValueError as error:
            faults[name] = str(error)
    return values, faults


def _nearest(name: str) -> str:
    def likeness(known: str) -> float:
        # Words in another order count too: MAX_HEIGHT is HEIGHT_MAX_M.
        words, known_words = set(name.split("_")), set(known.split("_"))
        return difflib.SequenceMatcher(None, name, known).ratio() + len(words & known_words) / len(words | known_words)

    return max(Settings.model_fields, key=likeness)


def _record(
    errors: list[ErrorDetails],
    texts: Mapping[str, str],
    values: Mapping[str, Any],
    faults: dict[str, str],
    conflicts: list[str],
) -> set[str]:
    """Add each error to ``faults`` or ``conflicts``, and return the fields at fault."""
    blamed = set()
    for error in errors:
        text = _FAULTS.get(error["type"]) or error["msg"].removeprefix("Value error, ")
        if error["loc"]:
            name = str(error["loc"][0])
            faults.setdefault(name, text if error["type"] in _FAULTS else f"is refused: {text}")
            blamed.add(name)
            continue
        named = {name.lower() for name in re.findall(rf"{PREFIX}(\w+)", text)}
        blamed |= named
        # A conflict with the default that stands in for a faulty value is not the user's.
        if not (faults or conflicts) or (named and not named & texts.keys() - values.keys()):
            conflicts.append(text)
    return blamed


def _fault_line(name: str, text: str, fault: str) -> str:
    shape = shape_of(Settings.model_fields[name])
    # Whatever stands before an @ may be a password, however broken the URL is.
    shown = "its value" if shape.type is SecretStr else quoted(re.sub(r"(?s)^(\w+://)?.*@", r"\1***@", text.strip()))
    limits = allowed(name, shape)
    return f"{variable(name)}: {shown} {fault}" + (f"; allowed: {limits}" if limits else "")
