"""``uavd check``: the preflight checks, a line each."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait", type=float, default=10, metavar="S", help="how long to wait for the autopilot (default: 10 s)"
    )
    parser.epilog = "Exits with 1 if a check fails. A running daemon is asked about its links, which are left alone."


def main(arguments: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.text import Text

    from uavd.errors import InputError
    from uavd.preflight.checks import run_checks
    from uavd.preflight.finding import Level
    from uavd.status.terminal import plain

    if not 0 < arguments.wait <= 3600:
        raise InputError("--wait must be above 0 and at most 3600 seconds")
    colours = {Level.OK: "green", Level.WARN: "yellow", Level.FAIL: "bold red", Level.SKIP: "dim"}
    console, failed = Console(soft_wrap=True), False
    for finding in run_checks(arguments.wait):
        text = plain(" ".join(finding.text.split()))
        console.print(Text.assemble((f"{finding.level:5}", colours[finding.level]), f"{finding.check:12}", text))
        failed |= finding.level is Level.FAIL
    return int(failed)
