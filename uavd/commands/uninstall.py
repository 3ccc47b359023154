"""``uavd uninstall``: removes what ``uavd install`` and ``make install`` added, but nothing that the user made.

It needs only the standard library, so ``make uninstall`` runs it from the clone even if the installation is broken.
"""

import argparse
import os
import re
import shutil
from pathlib import Path

from uavd.commands import install
from uavd.errors import InputError

MARKER = ".made-by-uavd-install"
"""``make install`` leaves this file in a folder that it has created, or found empty."""
_DEFAULT_PREFIX = Path("/opt/uavd")
_DEFAULT_STATE = "/var/lib/uavd"
_ENVIRONMENT = ("bin", "include", "lib", "lib64", "share", ".gitignore", "pyvenv.cfg", MARKER)
_EXEC_START = re.compile(r'(?m)^ExecStart="(.+)" -m uavd ')


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--root", type=Path, default=Path("/"), metavar="DIR", help="as given to `uavd install`")
    parser.add_argument(
        "--prefix", type=Path, metavar="DIR", help="also remove the program from DIR, if `make install` made that"
    )
    parser.epilog = "It stops the service first. The settings, credentials, saved state and flight logs stay."


def main(args: argparse.Namespace) -> int:
    root: Path = args.root.resolve()
    prefix: Path | None = args.prefix and args.prefix.resolve()
    if root == Path("/") and os.geteuid() != 0:
        raise InputError("removing the service needs root; run this with sudo")
    try:
        installed_in = _installed_in(root / install.UNIT)
        if prefix and installed_in and installed_in != prefix:
            raise InputError(f"the service runs from {installed_in}, not from {prefix}; give that as PREFIX")
        users_files = _users_files(root)
        _remove_service(root)
        _remove_command(root / install.COMMAND, installed_in or prefix)
        if prefix and prefix.exists():
            _remove_program(prefix, [*users_files, root])
    except OSError as error:
        raise InputError(f"cannot remove {error.filename or root}: {error.strerror}") from None
    for path, what in users_files.items():
        if os.path.lexists(path):
            print(f"kept        {path} ({what})")
    if (root / "etc/passwd").exists() and re.search(rb"(?m)^uavd:", (root / "etc/passwd").read_bytes()):
        print("kept        the user uavd, who owns the saved state")
    return 0


def _installed_in(unit: Path) -> Path | None:
    """The environment that a unit of ours runs from; ``None`` if there is no such unit."""
    found = unit.is_file() and _EXEC_START.search(unit.read_text(errors="replace"))
    return Path(found[1].replace("%%", "%")).parents[1].resolve() if found else None


def _users_files(root: Path) -> dict[Path, str]:
    settings = root / install.SETTINGS
    text = settings.read_text(errors="replace") if settings.is_file() else ""
    named = re.findall(r"""(?m)^\s*UAVD_STATE_DIR\s*=\s*["']?(/[^"'\r\n]*?)["']?\s*$""", text)
    kept = {settings.parent: "the settings, the device file and the credentials"}
    kept |= {root / folder.lstrip("/"): "the saved state and the flight logs" for folder in (_DEFAULT_STATE, *named)}
    for unit in _units(root):
        kept[unit.with_name(f"{unit.name}.d")] = "your changes to the unit"
    return kept


def _units(root: Path) -> list[Path]:
    return [(root / install.UNIT).with_name(install.BRIDGE_UNIT), root / install.UNIT]


def _remove_service(root: Path) -> None:
    units = [unit for unit in _units(root) if _installed_in(unit)]
    is_running = root == Path("/") and Path("/run/systemd/system").is_dir()
    if units and is_running:
        # If this fails, nothing is removed from under a daemon that may be flying.
        install.run(["systemctl", "disable", "--now", *(unit.name for unit in units)])
    for unit in _units(root):
        if unit not in units:
            if os.path.lexists(unit):
                print(f"kept        {unit} (`uavd install` did not write it, so it was not stopped either)")
            continue
        text = unit.read_text(errors="replace")
        python = _EXEC_START.findall(text)[0].replace("%%", "%")
        if text != install.unit_text(python, unit.name):
            install.save_copy(unit)
        enabled = [target / unit.name for target in unit.parent.glob("*.wants")]
        for path in (*filter(Path.is_symlink, enabled), unit):
            _unlink(path)
    if units and (root / install.USERS).is_file():
        _unlink(root / install.USERS)
    if units and is_running:
        install.run(["systemctl", "daemon-reload"])
    if not units:
        print(f"no service of ours is installed in {root / Path(install.UNIT).parent}")


def _remove_command(link: Path, environment: Path | None) -> None:
    if environment and link.is_symlink() and link.resolve() == environment / "bin" / "uavd":
        _unlink(link)
    elif os.path.lexists(link):
        print(f"kept        {link} (it does not lead to this installation)")


def _remove_program(prefix: Path, precious: list[Path]) -> None:
    """Only the parts of a virtual environment go, so that whatever else the user has put there stays."""
    parts = [prefix / name for name in _ENVIRONMENT if os.path.lexists(prefix / name)]
    if objection := _objection(prefix, parts, precious):
        print(f"kept        {prefix} ({objection})")
        return
    for part in parts:
        if part.is_dir() and not part.is_symlink():
            shutil.rmtree(part)
        else:
            part.unlink()
    if any(prefix.iterdir()) or prefix.is_mount():
        print(f"removed     the program from {prefix}\nkept        {prefix} (with the files that are not ours)")
    else:
        prefix.rmdir()
        print(f"removed     {prefix}")


def _objection(prefix: Path, parts: list[Path], precious: list[Path]) -> str | None:
    # An earlier release left no marker, but nobody else puts uavd's environment under uavd's own name in /opt.
    earlier = prefix == _DEFAULT_PREFIX and (prefix / "pyvenv.cfg").is_file() and (prefix / "bin/uavd").is_file()
    if not ((prefix / MARKER).is_file() or earlier):
        return "`make install` did not create it, so other things may live there; remove uavd from it with pip"
    if any(_installed_in(unit) == prefix for unit in _units(Path("/"))):
        return "this computer's own service runs from it"
    if held := next((path for path in precious for part in parts if path.resolve().is_relative_to(part)), None):
        return f"it holds {held}"
    return None


def _unlink(path: Path) -> None:
    path.unlink()
    print(f"removed     {path}")
