"""``uavd install``: the service, its user and its environment file. It starts nothing."""

import argparse
import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import uavd
from uavd.errors import InputError

UNIT = "etc/systemd/system/uavd.service"
BRIDGE_UNIT = "uavd-chirpstack.service"
USERS = "etc/sysusers.d/uavd.conf"
SETTINGS = "etc/uavd/uavd.env"
COMMAND = "usr/local/bin/uavd"
_CREDENTIALS = "etc/uavd/credentials"
# The unit's ProtectHome= and PrivateTmp= hide these from the service.
HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--root", type=Path, default=Path("/"), metavar="DIR", help="install below DIR, such as a mounted image"
    )
    parser.add_argument(
        "--settings",
        type=Path,
        metavar="FILE",
        help=f"start /{SETTINGS} from FILE, such as config/raspberry-pi.env; one that exists is always kept",
    )


def main(args: argparse.Namespace) -> int:
    root: Path = args.root.resolve()
    is_live = root == Path("/")
    unreachable = unreachable_fault([Path(sys.executable), Path(uavd.__file__)])
    if is_live and os.geteuid() != 0:
        raise InputError("installing the service needs root; run this with sudo")
    if is_live and unreachable:
        raise InputError(unreachable)
    if not (sysusers := shutil.which("systemd-sysusers")):
        raise InputError("systemd-sysusers is missing; the service needs a computer that runs systemd")
    settings, unit = _first_settings(args.settings), unit_text(sys.executable)
    try:
        _replace(root / USERS, _shipped("systemd/uavd.sysusers"))
        run([sysusers, f"--root={root}", str(root / USERS)])
        _add_settings(root, settings)
        _replace(root / UNIT, unit)
        _replace((root / UNIT).with_name(BRIDGE_UNIT), unit_text(sys.executable, BRIDGE_UNIT))
        command = _add_command(root)
    except OSError as error:
        raise InputError(f"cannot write {error.filename or root}: {error.strerror}") from None
    if unreachable:
        print(f"uavd: {unreachable}", file=sys.stderr)
    if is_live and Path("/run/systemd/system").is_dir():
        run(["systemctl", "daemon-reload"])
    print(
        "\nNext:\n"
        f"  sudoedit /{SETTINGS}\n"
        f"  sudo {command} check --env-file /{SETTINGS}\n"
        "  sudo systemctl enable --now uavd      (after an upgrade: sudo systemctl restart uavd)"
    )
    return 0


def unreachable_fault(paths: list[Path]) -> str | None:
    """Why the service could not run a program made of these files."""
    remedy = "install uavd in /opt/uavd with the system's Python, as `sudo make install` does"
    for path in [*paths, *(path.resolve() for path in paths)]:
        if hidden := next((place for place in HIDDEN if path.is_relative_to(place)), None):
            return f"the service's sandbox hides {hidden}, and with it {path}; {remedy}"
        if closed := next((p for p in path.parents if p.exists() and not p.stat().st_mode & 0o001), None):
            return f"the service's user may not enter {closed}, which holds {path}; {remedy}"
    return None


def unit_text(python: str, name: str = "uavd.service") -> str:
    """The shipped unit, running this very installation."""
    if re.search(r"""["'\\\x00-\x1f]""", python):
        raise InputError(f"systemd cannot run {python!r}; install uavd in a path without quotes or backslashes")
    command = f'"{python.replace("%", "%%")}" -m uavd'
    return _shipped(f"systemd/{name}").replace("ExecStart=/usr/bin/env uavd", f"ExecStart={command}")


def _shipped(name: str) -> str:
    """A file of the repository: inside the package in a wheel, beside it in a checkout."""
    package = Path(uavd.__file__).parent
    in_wheel = package / "deploy" / name
    return (in_wheel if in_wheel.exists() else package.parent / name).read_text(encoding="utf-8")


def _make_directory(path: Path, mode: int = 0o755) -> None:
    """With this mode whatever the umask. One that exists stays as it is."""
    if not path.is_dir():
        _make_directory(path.parent)
        path.mkdir(mode)
        path.chmod(mode)


def _draft(path: Path, text: str, mode: int) -> Path:
    """The whole text on disk beside ``path``, so that a power cut or a full disk leaves no half file there."""
    _make_directory(path.parent)
    draft = path.with_name(f".{path.name}.new")
    with draft.open("w", encoding="utf-8") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())
    draft.chmod(mode)
    return draft


def _replace(path: Path, text: str) -> None:
    """A different file that is there may hold someone's changes, so a copy of it stays."""
    if path.exists() and path.read_bytes() == text.encode():
        print(f"up to date  {path}")
        return
    draft = _draft(path, text, 0o644)
    if path.exists():
        save_copy(path)
    draft.replace(path)
    print(f"wrote       {path}")


def save_copy(path: Path) -> None:
    names = (path.with_name(f"{path.name}.~{number}~") for number in itertools.count(1))
    print(f"saved       {shutil.copy2(path, next(name for name in names if not name.exists()))}")


def _first_settings(given: Path | None) -> str:
    from uavd.settings.env_file import read_env_file

    if given is None:
        text = _shipped("config/uavd.env.example")
    else:
        variables, text = read_env_file(given), given.read_text(encoding="utf-8-sig", errors="replace")
        if variables.get("UAVD_STATE_DIR"):
            return text
    # Commands that read this file then find the service's flight logs too.
    line = "UAVD_STATE_DIR=/var/lib/uavd"
    text, replaced = re.subn(r"(?m)^#?UAVD_STATE_DIR=$", line, text)
    return text if replaced else f"{text.rstrip()}\n\n{line}\n"


def _add_command(root: Path) -> str:
    """Put ``uavd`` on the path, unless something else has that name there. Returns what to type."""
    script, link = Path(sys.executable).with_name("uavd"), root / COMMAND
    if not script.exists():
        return shlex.join([sys.executable, "-m", "uavd"])
    if not os.path.lexists(link):
        _make_directory(link.parent)
        link.symlink_to(script)
        print(f"linked      {link}")
    return "uavd" if link.resolve() == script.resolve() else shlex.quote(str(script))


def _add_settings(root: Path, text: str) -> None:
    path = root / SETTINGS
    _make_directory(root / _CREDENTIALS, 0o700)
    if os.path.lexists(path):
        print(f"kept        {path}")
        if path.exists() and not _service_can_read(path, _group_id(root)):
            print(f"uavd: the service may not read {path}; run: sudo chgrp uavd {path}; sudo chmod 640 {path}")
        return
    draft = _draft(path, text, 0o640)
    if os.geteuid() == 0:
        os.chown(draft, 0, _group_id(root))
    draft.replace(path)
    print(f"wrote       {path}")


def _service_can_read(path: Path, group_id: int) -> bool:
    info = path.stat()
    return bool(info.st_mode & (0o040 if info.st_gid == group_id else 0o004))


def _group_id(root: Path) -> int:
    if not (entry := re.search(r"(?m)^uavd:[^:]*:(\d+):", (root / "etc/group").read_text(errors="replace"))):
        raise InputError(f"systemd-sysusers added no group uavd to {root / 'etc/group'}")
    return int(entry[1])


def run(command: list[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise InputError(f"{shlex.join(command)} failed: {done.stderr.strip()}")
