"""``uavd-sim mission``, as a user runs it."""

import json
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from uavd_sim import traffic
from uavd_sim.cli import main
from uavd_sim.land import write_tile
from uavd_sim.mission import real_time, results, table
from uavd_sim.mission.flight import Flight
from uavd_sim.mission.hovering import Hovering
from uavd_sim.mission.scenario import Recipe, Terrain, prepare
from uavd_sim.mission.sites import Ground
from uavd_sim.virtual import TICK_S, VirtualRig

COUNTS = "id,east_m,north_m,minute_0,minute_1\nwest,-100,0,40,0\neast,100,0,0,20\nnorth,0,60,0,\n"
QUICK = {"PLANNER": "search"}


@pytest.fixture
def counts(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text(COUNTS)
    return path


def test_a_sortie_over_a_file_of_counts_is_flown_by_every_controller(counts, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("UAVD_PLANNER", "search")
    monkeypatch.setenv("UAVD_HEIGHT_MAX_M", "50")
    monkeypatch.setattr("uavd_sim.mission.hindsight.ROUNDS", 1)
    monkeypatch.setattr("uavd_sim.mission.hovering.SORTIE_TRIALS", 1)
    plot = tmp_path / "out.png"
    words = f"mission --traffic {counts} --minutes 0.2 --sorties --json --plot {plot}"
    assert main([*words.split(), "--controllers", "lifetime,best_place,centroid,fixed_power"]) == 0
    report = json.loads(capsys.readouterr().out)
    rows = report["controllers"]
    assert (report["devices"], report["energy"]) == (3, "radiated")
    for row in rows.values():
        assert row["on_station_s"] == 12
        assert 60 < row["off_station_s"] < 200
        assert row["sortie_over_on_station"] > 1
        assert row["served_share"] > 0.99
        assert row["worst_battery_life_days"] is None
    assert rows["best_place"]["choice"]["east_m"] < -20
    assert rows["best_place"]["over_best_place"] == 1 < rows["centroid"]["over_best_place"]
    assert rows["fixed_power"]["commands_most"] == 0 < rows["lifetime"]["commands_most"]
    assert rows["lifetime"]["worst_battery_share_with_commands"] > rows["lifetime"]["worst_battery_share"]
    assert plot.read_bytes().startswith(b"\x89PNG")
    for ratio, words in ((0.94, "A gain"), (1.0, "No gain"), (1.06, "A loss")):
        rows["lifetime"]["over_best_place"] = ratio
        Console(width=300).print(table.sortie_summary(report, "lifetime"))
        assert f"{words}: from takeoff to landing, uavd's worst device spent {ratio:.2f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"worst_battery_share": 1.25, "mean_energy_j": 0.8, "served_share": 0.999}, ""),
        ({"worst_battery_share": 1.27}, "worst device"),
        ({"mean_energy_j": 0.79}, "mean device"),
        ({"served_share": 0.9989}, "served in real time"),
    ],
)
def test_a_real_flight_must_agree_with_its_virtual_twin(change, named):
    virtual = {"worst_battery_share": 1.0, "mean_energy_j": 1.0, "served_share": 1.0}
    found = real_time.disagreements(virtual | change, virtual)
    assert len(found) == bool(named)
    assert named in "".join(found)


def test_the_account_is_the_sum_of_what_the_judge_saw_at_each_tick():
    mission = prepare(Recipe(ground=Ground(traffic.field(6)), traffic="jump:5", hours=15 / 3600, settings=QUICK))
    scenes = []
    account = Flight(mission, "paper", [lambda flight: flight.judged and scenes.append(flight.rig.scene())]).fly()
    score = mission.judge.score(scenes)
    assert len(scenes) * TICK_S == pytest.approx(15)
    assert account.spent_j == pytest.approx(score.mean_power_mw * 15 / 1000)
    assert account.on_station.served_share == pytest.approx(score.served_share)


def test_handing_messages_over_unpacked_changes_no_decision():
    def fly(packed):
        rig = VirtualRig(traffic.field(4), QUICK, packed=packed)
        rig.take_off(10)
        rig.run(20)
        assert rig.core.setpoints
        return rig.pose, rig.power_dbm.tolist(), rig.session.vehicle.fence.at

    assert fly(packed=False) == fly(packed=True)


def test_no_place_on_a_grid_beats_the_best_fixed_place(monkeypatch):
    monkeypatch.setattr("uavd_sim.mission.hindsight.ROUNDS", 3)
    mission = prepare(Recipe(ground=Ground(traffic.field(8)), traffic="jump:60", hours=0.05))
    hovering = Hovering(mission)
    grid = np.stack(np.meshgrid([-60, -20, 20, 60], [-60, -20, 20, 60], [60, 90, 120]), axis=-1).reshape(-1, 3)
    others = [hovering.hover(place.astype(float)) for place in grid]
    best = hovering.best_place()
    assert best.on_station.served_share == 1
    assert best.spent_j.max() <= min(each.spent_j.max() for each in others if each.on_station.served_share == 1)


def test_the_best_place_for_a_sortie_counts_the_way_up_and_down(monkeypatch):
    monkeypatch.setattr("uavd_sim.mission.hovering.SORTIE_TRIALS", 8)
    best_on_station = np.array([-29.0, -26.0, 104.0])
    monkeypatch.setattr("uavd_sim.mission.hindsight.Hindsight.anywhere", lambda _: [best_on_station])
    hovering = Hovering(prepare(Recipe(devices=Path("config/devices.example.csv"), hours=1 / 60, sorties=1)))
    others_j = [account.spent_j.max() for account in (hovering.centroid(), hovering.hover(best_on_station))]
    assert hovering.best_place().spent_j.max() < 0.9 * min(others_j)


def test_counts_become_activations(counts):
    flow = prepare(Recipe(traffic=str(counts), hours=2 / 60)).traffic
    assert flow.patterns[flow.row_at(59)] == pytest.approx([0.4, 0.002, 0.002])
    assert flow.patterns[flow.row_at(60)] == pytest.approx([0.002, 0.201, 0.002])


def test_a_supply_table_turns_the_figures_into_battery_drain():
    radiated, drained = (
        results.report(mission, results.run(mission, ["fixed_power"]))
        for mission in (prepare(Recipe(traffic="still", settings=more)) for more in ({}, {"SUPPLY_CURRENT": "sx1262"}))
    )
    assert (radiated["energy"], drained["energy"]) == ("radiated", "supply")
    energies_j = [report["controllers"]["fixed_power"]["worst_energy_j"] for report in (radiated, drained)]
    assert energies_j[1] > 5 * energies_j[0]


@pytest.mark.parametrize(
    ("words", "text", "named"),
    [
        ("--traffic wander", None, "the named kinds are"),
        ("--traffic jump:0", None, "jump:120"),
        ("--start-minute 5", None, "--traffic"),
        ("--plot out.gif", None, ".png"),
        ("--hours 1", COUNTS, "it holds 2 minutes"),
        ("--minutes 1", COUNTS.replace("40", "many"), "line 2, minute_0"),
        ("--minutes 1", COUNTS.replace("north,", "west,"), "line 4"),
        ("--minutes 1", "id,east_m,north_m\na,0,0\n", "not a file of counts"),
    ],
)
def test_bad_input_is_named(words, text, named, counts, capsys):
    if text:
        counts.write_text(text)
        words += f" --traffic {counts}"
    assert main(["mission", *words.split()]) == 2
    assert named in capsys.readouterr().err


def test_a_sortie_over_a_hillside_is_flown_by_every_controller(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("UAVD_PLANNER", "search")
    monkeypatch.setattr("uavd_sim.mission.hindsight.GRID_EFFORT", 1000)
    monkeypatch.setattr("uavd_sim.mission.hindsight.ROUNDS", 1)
    monkeypatch.setattr("uavd_sim.mission.hindsight.ROUND_EFFORT", 1000)
    monkeypatch.setattr("uavd_sim.mission.hovering.SORTIE_TRIALS", 1)
    devices = tmp_path / "devices.csv"
    devices.write_text("id,east_m,north_m,mast_m\nwest,-100,0,2\neast,100,0,10\nnorth,0,60,\n")
    words = f"mission --devices {devices} --terrain hillside --takeoff 44.3,-71.3 --minutes 0.2 --sorties --json"
    assert main([*words.split(), "--controllers", "lifetime,best_place,centroid,fixed_power"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert any("N44W072.hgt" in line for line in report["assumptions"])
    for row in report["controllers"].values():
        assert row["served_share"] == 1
        assert row["choice"] is None or 40 <= row["choice"]["height_m"] <= 120


def test_devices_with_altitudes_stand_where_their_file_says(tmp_path):
    devices = tmp_path / "devices.csv"
    devices.write_text("id,east_m,north_m,amsl_m,mast_m\nlow,-100,0,502,2\nhigh,100,0,530,\n")
    flat = prepare(Recipe(devices=devices))
    assert flat.ground.origin.amsl_m + flat.judge.antennas_m[:, 2] == pytest.approx([502, 530])
    level = write_tile(tmp_path, flat.ground.origin, lambda east, north: 0 * east - 20)
    hilly = prepare(Recipe(devices=devices, terrain=Terrain(str(level), tmp_path)))
    assert hilly.ground.origin.amsl_m == 480
    assert 480 + hilly.judge.antennas_m[:, 2] == pytest.approx([502, 530])
