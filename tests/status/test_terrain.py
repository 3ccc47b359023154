"""One flight of the core over a slope, as the status, the terminal, the metrics and the flight log show it."""

import io
import json

import pytest
from rich.console import Console

from tests.flight.world import EAST, ORIGIN, World
from tests.status.measured import TERRAIN_METRICS
from tests.storage.flightlog.support import finish, open_log
from uavd.adapters.mqtt.config_message import read_config
from uavd.adapters.storage.flightlog.recorder import Recorder
from uavd.adapters.web import metrics
from uavd.cli import main
from uavd.core.fleet.events import DeviceConfigured
from uavd.status import model
from uavd.status.build import DaemonFacts, build_status, present_service
from uavd.status.snapshot import jsonable
from uavd.status.text import status_table
from uavd_sim.land import Land, write_tile
from uavd_sim.traffic import busy_towards, field
from uavd_sim.virtual import TICK_S

MAP_ERROR_M = 4


class LoggedWorld(World):
    steady_tick_s = TICK_S

    recorder = None

    def tick(self, *args):
        decided = super().tick(*args)
        if self.recorder:
            self.recorder.record([], decided, self.now)
        return decided

    def status(self):
        facts = DaemonFacts(model.Links.model_construct(), 0, 0, 0, 0)
        status = build_status(self.core, self.headline, present_service(self.core, self.now)[0], facts, self.now)
        return jsonable(status.model_dump()) | {"healthy": True}


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    truth, folder = tmp_path_factory.mktemp("truth"), tmp_path_factory.mktemp("flown")
    land = Land.read(write_tile(truth, ORIGIN, lambda east, north: 0.3 * east), ORIGIN.latitude, ORIGIN.longitude)
    world = LoggedWorld(field(12), land=land, TERRAIN=write_tile(folder, ORIGIN, lambda e, n: 0.3 * e - MAP_ERROR_M))
    log = open_log(folder)
    world.recorder = Recorder(log, world.core, 0.5)
    world.inbox.append(DeviceConfigured(world.site.ids[0], read_config("", b'{"Mast (ft)": 10}', [])))
    world.predict(busy_towards(world.site, EAST))
    world.airborne(80)
    log.sample(status := world.status(), world.now)
    finish(log)
    assert world.pose.east_m > 25
    return world, status, folder / "flight-log"


def test_the_status_counts_heights_from_the_ground_below(flown):
    world, status, _ = flown
    above_m = world.judge.above_ground_m(world.pose)
    for place in (status["vehicle"], status["target"], status["plan"]["position"]):
        assert place["height_m"] == pytest.approx(above_m, abs=1.5)
        assert place["amsl_m"] == pytest.approx(ORIGIN.amsl_m + 0.3 * place["east_m"] + above_m, abs=1.5)
    terrain = status["terrain"]
    assert (terrain["state"], terrain["offset_m"]) == ("ready", pytest.approx(MAP_ERROR_M, abs=0.75))
    assert terrain["ground_amsl_m"] == pytest.approx(ORIGIN.amsl_m + 0.3 * world.pose.east_m - MAP_ERROR_M, abs=0.75)
    assert status["service"]["served"] == 12


def test_the_terminal_and_the_metrics(flown):
    _, status, _ = flown
    Console(file=(text := io.StringIO()), width=200).print(status_table(status))
    assert f"{status['vehicle']['height_m']:.0f} m up" in text.getvalue()
    assert "ready: the autopilot's altitude at takeoff is +" in text.getvalue()
    lines = metrics.render(status, True).decode().splitlines()
    assert 'uavd_terrain_state{state="ready"} 1.0' in lines
    assert f"uavd_terrain_offset_meters {status['terrain']['offset_m']}" in lines
    assert all(any(line.startswith(name) for line in lines) for name in TERRAIN_METRICS)


def test_the_flight_log_and_its_report(flown, capsys):
    world, status, folder = flown
    records = [json.loads(line) for path in folder.glob("*.jsonl") for line in path.read_text().splitlines()]
    devices = [record for record in records if record.get("kind") == "devices"][-1]
    assert devices["mast_m"][:2] == [3.05, 0]
    assert devices["amsl_m"][1] == pytest.approx(ORIGIN.amsl_m + 0.3 * devices["east_m"][1] - MAP_ERROR_M, abs=0.75)
    goal = [record for record in records if record.get("kind") == "move"][-1]["why"]["to"]
    assert goal["height_m"] == pytest.approx(world.judge.above_ground_m(world.pose), abs=1.5)
    assert main(["report", str(folder)]) == 0
    words, height = " ".join(capsys.readouterr().out.split()), round(status["vehicle"]["height_m"])
    assert "Terrain ready: the autopilot's altitude at takeoff" in words
    assert f"Height {height} to {height} m above the ground" in words
