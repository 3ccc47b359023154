"""The controllers that can fly a mission. This module is light, so that ``--help`` can name them."""

OBJECTIVES = ("lifetime", "paper")
CONTROLLERS = {
    "lifetime": "uavd, lifetime",
    "paper": "uavd, paper",
    "best_place": "best fixed place",
    "centroid": "centroid, power control",
    "fixed_power": "centroid, one fixed power",
}
"""Each name on the command line and in JSON, with its name in tables."""
