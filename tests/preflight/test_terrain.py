"""The terrain's line of ``uavd check``, against the simulated copter."""

import json

import numpy as np
import pytest

from tests.preflight.test_command import site  # noqa: F401
from tests.web.support import serving, snapshot
from uavd.cli import main
from uavd_sim.copter.fence import Origin
from uavd_sim.land import write_tile

pytestmark = pytest.mark.waits(2)

HOME = Origin(60.0, 25.0, 10.0)


@pytest.fixture
def check(site, tmp_path, monkeypatch, capsys):  # noqa: F811
    def run(height_m, wait_s=30, **settings):
        # Home is on the corner of four tiles.
        for latitude, longitude in ((60, 25), (60, 25 - 1e-9), (60 - 1e-9, 25), (60 - 1e-9, 25 - 1e-9)):
            write_tile(tmp_path, Origin(latitude, longitude, HOME.amsl_m), height_m)
        settings = {f"UAVD_{name}": text for name, text in ({"TERRAIN": tmp_path} | settings).items()}
        for name, text in (site.environment | settings).items():
            monkeypatch.setenv(name, str(text))
        main(["check", "--json", f"--wait={wait_s}"])
        run.found = found = {
            one["check"]: f"{one['level']}: {one['text']}" for one in json.loads(capsys.readouterr().out)["checks"]
        }
        return found["terrain"], found["feasibility"]

    run.site = site
    return run


def test_coverage_resolution_and_offset(check):
    check.site.add_copter()
    terrain, feasibility = check(lambda east, north: 0.2 * east - 4)
    assert terrain.startswith("ok: covers 100% of the ground within 500 m of home")
    assert "with a sample every 92.8 m" in terrain
    assert "altitude at takeoff is +4.0 m from the map's" in terrain
    assert feasibility.startswith("ok: 3 of 3 devices can be served; the worst delivers")
    assert "for the ceiling" in feasibility

    terrain, feasibility = check(lambda east, north: 0 * east + 30)
    assert terrain.startswith("fail")
    assert "at 10 m, but the terrain map at 40 m" in terrain
    assert feasibility == "skip: needs a usable terrain map"

    terrain, _ = check(lambda east, north: np.where(east > 300, np.nan, 0))
    assert terrain.startswith("warn: covers 8")


def test_without_an_autopilot_the_map_is_still_read(check, tmp_path):
    terrain, feasibility = check(lambda east, north: 0.1 * north, 0.1)
    assert terrain.startswith("warn: covers 100%")
    assert "the offset is not known" in terrain
    assert feasibility.startswith("ok")
    assert "needs the SRTM tile N10E020" in check(lambda east, north: 0 * east, 0.1, ORIGIN="10.5,20.5")[0]


def test_a_running_daemon_has_the_last_word_on_the_offset(check):
    with serving() as server:
        server.update(snapshot(terrain={"state": "refused", "reason": "31 m off"}))
        terrain, _ = check(lambda east, north: 0 * east, HTTP_LISTEN=server.port)
        assert terrain.startswith("fail")
        assert terrain.endswith("the running uavd says: 31 m off")
        server.update(snapshot())
        assert "uses no terrain map" in check(lambda east, north: 0 * east, HTTP_LISTEN=server.port)[0]


def test_a_map_that_the_service_s_sandbox_hides(check, tmp_path, monkeypatch):
    monkeypatch.setattr("uavd.commands.preflight.terrain.HIDDEN", (str(tmp_path),))
    assert "sandbox" not in check(lambda east, north: 0 * east, 0.1)[0]
    assert "move the map to /etc/uavd/terrain" in check(lambda east, north: 0 * east, 0.1, STATE_DIR="/var/lib/uavd")[0]


def test_the_return_s_line_names_what_would_open_the_ground(check):
    check.site.add_copter()
    check(lambda east, north: 0 * east)
    assert check.found["return"].startswith("ok")
    check(lambda east, north: 70 * np.exp(-(((east - 250) / 100) ** 2)))
    assert check.found["return"].startswith("warn") and "RTL_ALT=" in check.found["return"]


def test_ground_that_is_unknown_or_not_flat_fails(check):
    check.site.add_copter()
    assert "does not know the ground" in check(lambda east, north: 0 * east, TERRAIN="")[0]
    check.site.devices.write_text("id,latitude,longitude,amsl_m\nlow,60.0002,25.0,12\nhigh,60.001,25.0,75\n")
    terrain, _ = check(lambda east, north: 0 * east, TERRAIN="flat")
    assert terrain.startswith("fail") and "'high' stands 65 m above" in terrain
