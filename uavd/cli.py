"""The ``uavd`` command. Only the chosen subcommand is imported, so ``--help`` answers at once."""

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from uavd.errors import InputError

COMMANDS = {
    "run": "run the daemon",
    "plan": "plan once for a device file, with no broker or vehicle",
    "round": "plan the flights that collect every device's stored data",
    "check": "test the settings, device file, broker, autopilot and antenna; moves nothing",
    "status": "show what a running daemon is doing",
    "pause": "stop the copter where it is, and keep uavd from steering",
    "resume": "let uavd steer again after a pause, or take over from someone else's target",
    "publish": "send one MQTT message to the daemon, such as a prediction or a device's config",
    "listen": "print the MQTT messages on some of the daemon's topics",
    "report": "summarise a flight log, or show why a move was made",
    "chirpstack": "run the bridge to a ChirpStack server, for LoRaWAN devices",
    "install": "install the systemd service, its user and its environment file",
    "uninstall": "remove the systemd service, and keep the settings and the saved state",
}


class _Version(argparse.Action):
    """Looks the version up only when asked, since that takes as long as all the rest of ``--help``."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(parser.prog, version("uavd"))
        parser.exit()


def build_parser(
    program: str, about: str, package: str, commands: Mapping[str, str], words: Sequence[str]
) -> argparse.ArgumentParser:
    shared = argparse.ArgumentParser(prog=program, add_help=False, allow_abbrev=False)
    shared.add_argument(
        "--env-file",
        type=Path,
        default=argparse.SUPPRESS,
        metavar="FILE",
        help="read settings from FILE, such as /etc/uavd/uavd.env; the environment overrides it",
    )
    chosen = shared.parse_known_args(words)[1][:1]
    parser = argparse.ArgumentParser(prog=program, description=about, parents=[shared], allow_abbrev=False)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in commands.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary, parents=[shared])
        if chosen == [name]:
            module = importlib.import_module(f"{package}.{name}")
            module.add_arguments(subparser)
            # A command may have more to say about a bad environment file than the usual line on stderr.
            subparser.set_defaults(main=module.main, on_bad_env_file=getattr(module, "on_bad_env_file", None))
    return parser


def _with_negative_places_attached(words: Sequence[str]) -> list[str]:
    """argparse would take the southern place in ``--at -35.4,149.2,30`` for an option."""
    attached: list[str] = []
    for word in words:
        if attached[-1:] in (["--at"], ["--launch"], ["--takeoff"]) and word.startswith("-") and "," in word:
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _apply_env_file(program: str, arguments: argparse.Namespace) -> None:
    if path := getattr(arguments, "env_file", None):
        from uavd.settings.env_file import apply_env_file

        try:
            warnings = apply_env_file(path, os.environ)
        except InputError as error:
            if arguments.on_bad_env_file:
                arguments.on_bad_env_file(arguments, error)
            raise
        for warning in warnings:
            print(f"{program}: {warning}", file=sys.stderr)


def dispatch(program: str, about: str, package: str, commands: Mapping[str, str], argv: Sequence[str] | None) -> int:
    """Run the module of ``package`` that the command line names, and return its exit code."""
    # Other programs share the computer. These are read when numpy loads, so they come first.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    # At exit Python searches all its objects for garbage, several times, which takes a fifth of a short command's time.
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A name that the terminal cannot show is no reason to fail.
    words = _with_negative_places_attached(sys.argv[1:] if argv is None else argv)
    arguments = build_parser(program, about, package, commands, words).parse_args(words)
    try:
        _apply_env_file(program, arguments)
        code = int(arguments.main(arguments))
        sys.stdout.flush()  # So that a closed pipe is met here, and not at exit.
        return code
    except InputError as error:
        print(f"{program}: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader has gone (``| head``). Without this, the flush at exit complains once more.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def main(argv: Sequence[str] | None = None) -> int:
    about = "An energy-fair UAV base station. Settings come from UAVD_* environment variables."
    return dispatch("uavd", about, "uavd.commands", COMMANDS, argv)
