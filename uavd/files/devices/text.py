"""From a file's bytes to text."""

import codecs
from pathlib import Path

from uavd.errors import InputError

MAX_BYTES = 32 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF document",
    b"<?xml": "XML",
    b"{\\rtf": "rich text",
}
_REMEDY = "save it as CSV, JSON or GeoJSON in UTF-8"


def read_text(path: Path) -> tuple[str, str | None]:
    """The text with plain line ends, and the code page if one had to be assumed."""
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the device file: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"is larger than {MAX_BYTES // 2**20} MiB, which is the limit; remove unused columns")
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"is {kind}; {_REMEDY}")
    text, guessed = _decode(content)
    # Joined files have a byte-order mark at each joint, and DOS ended a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"is not text (line {text.count(chr(10), 0, text.index(chr(0))) + 1} has a NUL); {_REMEDY}")
    if not text.strip():
        raise InputError("is empty; it needs a header such as id,latitude,longitude and a row for each device")
    return text, guessed


def _decode(content: bytes) -> tuple[str, str | None]:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None) or _unmarked(content)
    try:
        return content.decode(encoding), None
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"is damaged {encoding.upper()} at byte {error.start}; {_REMEDY}") from None
    # Names and numbers are ASCII in every legacy code page, so a wrong guess can only misspell an id.
    return "".join(map(_decode_line, content.splitlines(keepends=True))), "Windows-1252"


def _decode_line(line: bytes) -> str:
    """One line pasted from elsewhere must not garble the ids of all the others."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _unmarked(content: bytes) -> str:
    """UTF-16 without a mark shows itself by a zero in every other byte."""
    start = content[:2000].rstrip(b"\0")
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
