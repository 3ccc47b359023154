"""What ``uavd pause`` and ``uavd resume`` share."""

import argparse

ACL_HINT = "check that the broker's ACL lets this user write {prefix}/control/set"


def seconds(text: str) -> float:
    try:
        if 0 < (value := float(text)) <= 86_400:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds above 0 and up to 86400")


def add_wait_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--wait", type=seconds, default=10, metavar="S", help="how long to wait for the daemon's word (default: 10 s)"
    )
