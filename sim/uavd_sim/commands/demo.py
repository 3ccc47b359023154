"""``uavd-sim demo``."""

import argparse
import json
import sys
from pathlib import Path

from uavd_sim.city.options import add_city_arguments, streets_from
from uavd_sim.options import add_sitl_arguments, explain, number_between, unwind_on_sigterm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--devices", type=Path, metavar="FILE", help="a device file (default: 60 made-up sensors)")
    parser.add_argument("--columns", metavar="FIELD=COLUMN,...", help="which of the file's columns are meant")
    parser.add_argument(
        "--duration", type=number_between(3, 3600), default=45, metavar="S", help="seconds to judge (default: 45)"
    )
    parser.add_argument("--json", action="store_true", help="print the result as one JSON object")
    add_sitl_arguments(parser)
    add_city_arguments(parser).add_argument(
        "--seed", type=number_between(0, 2**32, int), default=1, metavar="N", help="of the city (default: 1)"
    )


def main(args: argparse.Namespace) -> int:
    from rich.console import Console
    from rich.live import Live

    from uavd_sim import demo, display
    from uavd_sim.children import SimError
    from uavd_sim.city import demo as city
    from uavd_sim.vehicle import sitl_from_arguments

    streets, sitl = streets_from(args), sitl_from_arguments(args)
    stage = demo.set_stage(args.devices, args.columns)
    rig = city.CityWorld(streets, sitl) if streets else demo.build_rig(stage, sitl)
    console = Console(stderr=args.json, highlight=False)
    for note in (*stage.notes, f"Status page: {rig.page_url}"):
        console.print(display.plain(note), soft_wrap=True)
    unwind_on_sigterm()
    phase, told = "starting", ""

    def show(now: str) -> None:
        nonlocal phase, told
        phase, doing = now, f"{rig.status.get('state', 'starting')}: {rig.status.get('reason', '')}"
        if not console.is_terminal and doing != told:
            console.print(display.plain(f"[{now}] {doing}"), soft_wrap=True)
            told = doing

    live = Live(
        console=console,
        transient=True,
        auto_refresh=console.is_terminal,
        get_renderable=lambda: display.live_view(rig.judge, rig.scene(), rig.status, phase),
    )
    try:
        with rig, live:
            if isinstance(rig, city.CityWorld):
                report = city.fly(rig, args.duration, show)
            else:
                report = demo.fly(rig, args.duration, show)
    except SimError as error:
        print(f"uavd-sim: the loop did not close: {explain(error)}", file=sys.stderr)
        if args.json:
            print(json.dumps({"loop_closed": False, "faults": [str(error)]}))
        return 1
    if args.json:
        print(json.dumps(report, indent=2, allow_nan=False))
    else:
        console.print(city.summary(report) if streets else display.summary(report))
    return 0 if report["loop_closed"] else 1
