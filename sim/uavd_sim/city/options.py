"""The command-line options that put a flight over a city. This module is light, so that ``--help`` is quick."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from uavd.errors import InputError
from uavd_sim.options import number_between

if TYPE_CHECKING:
    from uavd_sim.city.links import City

INTERVAL_S = 2.0


@dataclass(frozen=True)
class Streets:
    """A city, and what the daemon is told while it flies there."""

    city: "City"
    seed: int = 0
    """It draws the activations and the packets."""
    interval_s: float = INTERVAL_S
    uplinks: bool = True
    predictor: bool = True


def add_city_arguments(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group("real streets")
    group.add_argument(
        "--city",
        metavar="FILE",
        help="fly over links that the daemon cannot see, and count packets: a city file (.npz), or the word "
        "'district' for one that is generated from --seed",
    )
    group.add_argument(
        "--packet-interval",
        type=number_between(0.5, 3600),
        metavar="S",
        help=f"between two packets of one device (default: {INTERVAL_S:g})",
    )
    group.add_argument("--no-uplinks", action="store_true", help="keep the receiver's reports from the daemon")
    group.add_argument(
        "--no-predictor", action="store_true", help="give the daemon only the device file and the receiver"
    )
    return group


def streets_from(args: argparse.Namespace) -> Streets | None:
    """Raises ``InputError``."""
    if args.city is None:
        for name in ("packet_interval", "no_uplinks", "no_predictor"):
            if getattr(args, name):
                raise InputError(f"--{name.replace('_', '-')} needs a receiver; add --city district, or --city FILE")
        return None
    if args.devices or args.columns:
        raise InputError("a city has its own devices; leave out either --city, or --devices and --columns")
    from uavd_sim.city import district, links

    city = district.generate(args.seed) if args.city == "district" else links.read_city(Path(args.city))
    return Streets(city, args.seed, args.packet_interval or INTERVAL_S, not args.no_uplinks, not args.no_predictor)
