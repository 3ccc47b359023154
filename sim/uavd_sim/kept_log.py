"""Keeps the daemon's flight log beyond the temporary folder of a simulated flight."""

import argparse
import os
import shlex
import sys
from pathlib import Path

from uavd.errors import InputError


def add_keep_log_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep-log", type=Path, metavar="DIR", help="write the daemon's flight log to DIR, for `uavd report DIR`"
    )


def make_log_folder(folder: Path | None) -> Path | None:
    """Call it before the flight, so that a folder that cannot be written costs no flight."""
    if folder is None:
        return None
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--keep-log: cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"--keep-log: the folder {folder} cannot be written to")
    return folder.resolve()


def how_to_read(folder: Path) -> str:
    return f"The flight log is in {folder}. Read it with: {shlex.join([*uavd_command(), 'report', str(folder)])}"


def uavd_command() -> list[str]:
    """What runs this installation's ``uavd`` in another shell, where our environment may not be activated."""
    script = Path(sys.executable).with_name("uavd")
    return [str(script)] if script.exists() else [sys.executable, "-m", "uavd"]
