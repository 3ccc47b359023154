"""``uavd resume``: let uavd steer again, and wait until the daemon says whether it does."""

import argparse
import sys

from uavd.commands.control_options import ACL_HINT, add_wait_argument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_wait_argument(parser)
    parser.epilog = (
        "It goes through the broker at UAVD_MQTT_URL. Exit code: 0 uavd steers, 1 the daemon runs but is still paused, "
        "2 no broker, no daemon or a bad setting, 3 no pause holds but uavd cannot steer now, as on the ground. "
        "Nothing is sent unless a daemon answers, so a stalled one cannot act on it later."
    )


def main(arguments: argparse.Namespace) -> int:
    from uavd.adapters.mqtt.control import resume
    from uavd.adapters.process.logs import printable
    from uavd.settings import load_settings

    settings = load_settings()
    before, after = resume(settings, arguments.wait)
    hint = ACL_HINT.format(prefix=settings.mqtt_prefix)
    if after.paused:
        print(f"uavd: the daemon runs, but is still paused; {hint}", file=sys.stderr)
        return 1
    if after.state == "active":
        print("uavd was steering already." if before.state == "active" else "Resumed. uavd is steering.")
        return 0
    lead = "the pause has ended, but" if before.paused else "no pause holds, but"
    doubt = f". The daemon has not reacted; {hint}" if after.state == "yielded" and after == before else ""
    print(printable(f"uavd: {lead} uavd cannot steer now ({after.state}): {after.reason}{doubt}"), file=sys.stderr)
    return 3
