"""``uavd-sim mission --lorawan``. The imports wait, so that ``--help`` is quick."""

import argparse
import json
import os
import sys
from typing import Any

from uavd.errors import InputError
from uavd_sim.options import explain, number_between

_NOT_WITH_IT = (
    "devices", "columns", "traffic", "start_minute", "shrink_to", "sorties", "plot",
    "city", "packet_interval", "no_uplinks", "no_predictor", "terrain", "takeoff",
)  # fmt: skip


def add_lorawan_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("LoRaWAN").add_argument(
        "--lorawan",
        type=number_between(50, 15_000),
        nargs="?",
        const=1000,
        metavar="RADIUS_M",
        help="fly over 60 class A devices within this radius (1000), beside a hovering gateway under ChirpStack's "
        "default ADR rule: 6 hours of warm-up, and then --hours (12). It exits with 1 if uavd misses its target",
    )


def main(args: argparse.Namespace, hours: float | None, has_other_options: bool) -> int:
    from rich.console import Console
    from rich.progress import Progress

    from uavd_sim.children import SimError
    from uavd_sim.class_a.mission import CONTROLLERS, Mission, Recipe
    from uavd_sim.mission.scenario import settings_from

    if has_other_options or any(getattr(args, name) for name in _NOT_WITH_IT):
        raise InputError("--lorawan has its own site, traffic and baselines; it takes only --hours, --seed and --json")
    if hours is not None and hours < 0.25:
        raise InputError("with --lorawan a device sends every 5 minutes; give --hours 0.25 or more")
    mission = Mission(Recipe(args.lorawan, hours or Recipe.hours, args.seed, settings=settings_from(os.environ)))
    errors = Console(stderr=True)
    try:
        with Progress(console=errors, transient=True, disable=not errors.is_terminal) as progress:
            results = {name: mission.run(name) for name in progress.track(CONTROLLERS, description="flying")}
    except SimError as error:
        print(f"uavd-sim: {explain(error)}", file=sys.stderr)
        return 1
    report = mission.report(results)
    print(json.dumps(report, indent=2, allow_nan=False) if args.json else summary(report, CONTROLLERS))
    return 0 if report["target_met"] else 1


def summary(report: dict[str, Any], titles: dict[str, str]) -> str:
    lines = [
        "{devices} class A devices within {radius_m:g} m, seed {seed}: "
        "{hours:g} h after {warm_up_hours:g} h of warm-up".format(**report),
        f"{'':36}{'life (days)':>14}{'delivery':>15}",
        f"{'':36}{'worst':>7}{'median':>7}{'all':>8}{'worst':>7}{'commands':>9}{'moves':>6}",
    ]
    row = "{worst_life_days:7.0f}{median_life_days:7.0f}{delivery:8.2%}{worst_delivery:7.1%}{commands:9}{moves:6}"
    lines += [f"{titles[name]:36}{row.format(**result)}" for name, result in report["controllers"].items()]
    verdict = "met" if report["target_met"] else "MISSED"
    return "\n".join([
        *lines,
        "The worst battery lasts {life_ratio:.2f} times as long as under ADR in the middle:\n"
        "{life_ratio_from_rates:.2f} from the rates, times {life_ratio_from_flying:.2f} from flying.\n"
        "It lasts {life_ratio_to_raised_margin:.2f} times as long as under ADR with a raised margin.".format(**report),
        f"Delivery is {'no lower' if report['no_lower_delivery'] else 'lower'}. "
        f"Target of {report['target_ratio']:g} times at no lower delivery: {verdict}.",
    ])  # fmt: skip
