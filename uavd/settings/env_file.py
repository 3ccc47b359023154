"""Reads an environment file by the rules of systemd's ``EnvironmentFile=`` (systemd.exec(5))."""

import codecs
import os
import re
from collections.abc import MutableMapping
from pathlib import Path

from uavd.errors import InputError

_MAX_BYTES = 2**20
_MAX_FAULTS = 20

# A value is any number of quoted parts, then unquoted text, in which quotes are ordinary characters.
# No possessive repeats or atomic groups: Python 3.11.2, which Debian 12 and Raspberry Pi OS ship, matches them wrongly.
# Matching takes linear time without them, because all that follows the first character of a name is optional.
_QUOTED = r"""'[^']*'|"[^"\\]*(?:\\.[^"\\]*)*\""""
_LINE = re.compile(
    rf"""[ \t\r\n]*
    (?: [\#;][^\r\n]*
      | (?P<name>[^=\r\n \t][^=\r\n]*|(?==))
        (?: (?P<equals>=) [ \t]* (?P<quoted>(?:(?:{_QUOTED})[ \t]*)*) (?P<bare>[^\\\r\n]*(?:\\.?[^\\\r\n]*)*) )?
    )""",
    re.VERBOSE | re.DOTALL,
)
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")
_OURS = re.compile(r"UAVD[_-][A-Z_]*", re.IGNORECASE)


def read_env_file(path: Path) -> dict[str, str]:
    """Its variables. A setting that systemd would drop or misread is an error here, so that it cannot go unnoticed."""
    text = _read(path)
    variables: dict[str, str] = {}
    faults: list[str] = []
    position = 0
    while len(faults) < _MAX_FAULTS and (line := _LINE.match(text, position)):
        position = line.end()
        if line["name"] is None:
            continue
        name = line["name"].rstrip(" \t")
        if fault := _fault(name, line):
            faults.append(f"{path}, line {text.count(chr(10), 0, line.start('name')) + 1}: {fault}")
        elif line["equals"] and _NAME.fullmatch(name):
            variables[name] = _value(line["quoted"], line["bare"])
    if faults:
        raise InputError("\n  ".join(faults))
    return variables


def apply_env_file(path: Path, environ: MutableMapping[str, str]) -> list[str]:
    """Add the file's variables to ``environ``, whose own values win. Returns a warning for each that does."""
    warnings = []
    for name, text in read_env_file(path).items():
        value = os.fsdecode(text.encode())  # The file's own bytes, as systemd passes them, whatever the locale.
        if not environ.get(name):
            environ[name] = value
        elif environ[name] != value and _OURS.match(name):
            warnings.append(f"{name} is set in the environment, which overrides {path}")
    # The service gets these through systemd. Other commands read them where they are kept.
    if (credentials := path.absolute().parent / "credentials").is_dir():
        environ.setdefault("CREDENTIALS_DIRECTORY", str(credentials))
    return warnings


def _read(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        hint = "; try sudo" if isinstance(error, PermissionError) else ""
        raise InputError(f"{path}: cannot read the environment file: {error.strerror}{hint}") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: is larger than 1 MiB, so it is no environment file")
    if b"\0" in content or content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{path}: is UTF-16 or not text, which systemd cannot read; save it as UTF-8")
    # Before a comment, a byte-order mark does no harm.
    return re.sub(r"^\ufeff(?=\s*[#;]|\r|\n)", "", content.decode("utf-8", errors="surrogateescape"))


def _fault(name: str, line: re.Match[str]) -> str | None:
    """No fault shows the line, which may hold a secret."""
    ours = _OURS.search(name)
    label = ours[0] if ours else "the line"
    if line["equals"] and re.search("[\ud800-\udfff]", line[0]):
        return f"{label} is not UTF-8, which systemd cannot read; save the file as UTF-8"
    if line["equals"] and line["bare"][:1] in ("'", '"'):
        return f"{label} has a quote that is never closed"
    if not ours:
        return None
    if name.startswith("\ufeff"):
        return f"systemd ignores {label} after a byte-order mark; save the file as UTF-8 without one"
    if name.split()[0].lower() in ("export", "set") and len(name.split()) > 1:
        return f"systemd ignores {label} after {name.split()[0]!r}; remove that word"
    if not line["equals"] or not _NAME.fullmatch(name):
        return f"systemd ignores {label} here; write NAME=value with plain spaces, or start a comment with #"
    if re.search(r"\sUAVD_\w+=", line["quoted"] + line["bare"]):
        return f"{label} swallows the next setting; give each its own line, and close its quotes"
    return None


def _value(quoted: str, bare: str) -> str:
    def unescaped(match: re.Match[str]) -> str:
        return "" if match[1] in "\r\n" else match[1]

    parts = [
        part[1:-1] if part[0] == "'" else re.sub(r'\\(["\\`$\n])', unescaped, part[1:-1])
        for part in re.findall(_QUOTED, quoted, re.DOTALL)
    ]
    trimmed = bare.rstrip(" \t")
    if (len(trimmed) - len(trimmed.rstrip("\\"))) % 2:
        trimmed = bare[: len(trimmed) + 1]  # An escaped space stays.
    return "".join(parts) + re.sub(r"\\(.?)", unescaped, trimmed, flags=re.DOTALL)
