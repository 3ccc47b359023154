"""``uavd status``: what a running daemon is doing."""

import argparse
import json
import sys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Asks the status page at UAVD_HTTP_LISTEN or, if that is off, the broker at UAVD_MQTT_URL. "
        "Exit code: 0 running, 1 stopped or stuck, 2 no answer or a bad setting."
    )
    parser.add_argument("--json", action="store_true", help="print the status as one JSON object")


def main(arguments: argparse.Namespace) -> int:
    from uavd.settings import load_settings
    from uavd.status.terminal import show
    from uavd.status.text import status_table
    from uavd.web.client import fetch_status

    status = fetch_status(load_settings())
    if arguments.json:
        print(json.dumps(status, allow_nan=False))
    else:
        show([status_table(status)])
    if not status["healthy"]:
        print("uavd: the daemon has stopped or is stuck; this is its last known status", file=sys.stderr)
    return 0 if status["healthy"] else 1
