"""The files beside this one were written by the release itself: a flight's log, its report, and a plan."""

import json
from pathlib import Path

import pytest

import uavd
from uavd.cli import main

HERE = Path(__file__).parent


def assert_holds(today, released, where=""):
    """Today's answer may have more fields."""
    if isinstance(released, dict):
        assert set(released) <= set(today), where
        for key, value in released.items():
            assert_holds(today[key], value, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(today) == len(released), where
        for index, pair in enumerate(zip(today, released, strict=True)):
            assert_holds(*pair, f"{where}[{index}]")
    else:
        assert today == (pytest.approx(released, abs=0.05) if isinstance(released, float) else released), where


def test_a_real_flight_log_of_the_release_gives_the_same_report(capsys):
    assert main(["report", str(HERE / "flight.jsonl"), "--json"]) == 0
    printed = capsys.readouterr()
    assert printed.err == ""
    assert_holds(json.loads(printed.out), json.loads((HERE / "report.json").read_text()))


def test_the_example_file_gives_the_same_plan():
    plan = uavd.plan(HERE.parents[1] / "config/devices.example.csv", noise_dbm=-62, planner="search")
    assert_holds(plan, json.loads((HERE / "plan.json").read_text()))
    assert plan["solve_time_s"] > 0
