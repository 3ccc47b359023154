import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import uavd
from uavd import Device
from uavd.cli import main

PAIR = [Device("a", east_m=0, north_m=0, activation=0.2), Device("b", east_m=80, north_m=10, activation=0.4)]
DOCS = (Path(__file__).parents[2] / "docs" / "device-file.md").read_text(encoding="utf-8")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, uavd, uavd.commands.plan; print([m for m in ('numpy', 'pydantic') if m in sys.modules])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


def test_the_public_names():
    assert uavd.__all__ == ["Device", "InputError", "plan"]
    assert all(callable(getattr(uavd, name)) and name in dir(uavd) for name in uavd.__all__)
    assert not hasattr(uavd, "solve")


def test_objects_a_file_and_the_command_give_one_plan(tmp_path, capsys, monkeypatch):
    path = tmp_path / "site.csv"
    path.write_text("id,east_m,north_m,activation\na,0,0,0.2\nb,80,10,0.4\n")
    monkeypatch.setenv("UAVD_NOISE_DBM", "-60")
    main(["plan", str(path), "--json"])
    plans = [json.loads(capsys.readouterr().out), *(uavd.plan(x, noise_dbm=-60) for x in (iter(PAIR), path, str(path)))]
    for plan in plans:
        del plan["solve_time_s"]
    assert plans[1:] == [plans[0]] * 3


def test_settings_come_from_keywords_and_not_from_the_environment(monkeypatch):
    monkeypatch.setenv("UAVD_HEIGHT_MAX_M", "nonsense")
    plan = uavd.plan(PAIR, height_min_m=np.float64(110), beamwidths_deg=[100, 150], origin=(48, 11), noise_dbm=None)
    assert plan["position"]["height_m"] >= 110 and plan["beamwidth_deg"] == 100
    assert plan["position"]["latitude"] == pytest.approx(48, abs=0.001)


def test_no_devices():
    plan = uavd.plan([])
    assert plan["devices"] == [] and plan["objective_dbm"] is None


@pytest.mark.parametrize(
    ("devices", "settings", "cause"),
    [
        (PAIR, {"hieght_max_m": 90}, "did you mean 'height_max_m'"),
        (PAIR, {"height_max_m": -1}, "HEIGHT_MAX_M"),
        ("no-such-file.csv", {}, "no-such-file.csv"),
        ([*PAIR, PAIR[0]], {}, "devices[2]: the id 'a' is used twice"),
        ([{"id": "a"}], {}, "not dict"),
        ([Device(7, east_m=0, north_m=0)], {}, "id must be a string"),
        ([Device("a", east_m="0", north_m=0)], {}, "east_m must be a number"),
        ([Device("a", east_m=0, north_m=0, channel=1.5)], {}, "whole number"),
        ([Device("a", east_m=0, north_m=0, activation=float("nan"))], {}, "activation"),
        ([Device("a")], {}, "no position"),
    ],
)
def test_bad_input_names_its_cause(devices, settings, cause):
    with pytest.raises(uavd.InputError, match=re.escape(cause)):
        uavd.plan(devices, **settings)


def test_the_documented_example_runs():
    names = {}
    exec(re.search(r"```python\n(.*?)```", DOCS, re.DOTALL)[1], names)
    assert names["plan"]["status"] == "optimal"


def test_every_field_is_documented():
    plan = uavd.plan(PAIR, planner="search")
    assert [name for name in (*plan, *plan["position"], *plan["devices"][0]) if f"`{name}`" not in DOCS] == []
