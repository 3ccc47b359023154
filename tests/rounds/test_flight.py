"""The core flies rounds in virtual time, among loggers whose frames fade and collide."""

import json

import numpy as np
import pytest

from tests.closed_loop.virtual import FACTS
from tests.flown_once import flown_once
from uavd.adapters.mavlink.announcer import Announcer
from uavd.adapters.storage.flightlog.records import Round
from uavd.adapters.storage.flightlog.rounds import RoundLog
from uavd.core import commands
from uavd.core.fleet.events import UplinkHeard
from uavd.status.build import build_status, present_service
from uavd.status.round_text import round_rows
from uavd.status.snapshot import jsonable
from uavd_sim.cli import main
from uavd_sim.copter.autopilot import Mode
from uavd_sim.rounds.cases import read_case
from uavd_sim.rounds.flight import RoundRig

SETTINGS = {"RADIO": "lora-eu868", "EXTRA_LOSS_DB": 35, "SINR_MARGIN_DB": 10, "BEAMWIDTHS_DEG": 180, "TERRAIN": "flat"}
SETTINGS |= {"ENDURANCE_MIN": 24, "ORIGIN": "47,8", "LAUNCH": "47,8", "HEIGHT_MIN_M": 40}
# Two groups, each too far from the other to be heard there.
PLACES = [(east + 25 * k, 30 * (k % 3)) for east in (-550, 450) for k in range(5)]


@pytest.fixture
def start(tmp_path, monkeypatch):
    """``truly`` gives some devices more loss than their config says."""
    # A round decides once a second, so half the daemon's pace is enough at its stops.
    monkeypatch.setattr("uavd_sim.rounds.flight.TICK_S", 0.2)

    def build(fields=None, truly=None, places=PLACES, **settings):
        rows = [{"id": f"n{k}", "east_m": e, "north_m": n, "backlog_bytes": 2000} for k, (e, n) in enumerate(places)]
        path, text = tmp_path / "site.json", json.dumps([row | (fields or {}).get(row["id"], {}) for row in rows])
        path.write_text(text)
        more = {f"UAVD_{name}": str(value) for name, value in (SETTINGS | settings).items()}
        case = flown_once(lambda text, more: read_case(path, None, more=more), text=text, more=more)
        rig = RoundRig(case, None, tmp_path / "state", {"FLIGHT_RADIUS_M": 3000})
        for index, more_db in (truly or {}).items():
            rig.loggers.links.own_db[index] += more_db
        return rig

    return build


def status(rig):
    service = present_service(rig.core, rig.now)[0]
    return jsonable(build_status(rig.core, rig.headline, service, FACTS, rig.now).model_dump())


def stored(rig):
    return [logger.id for logger in rig.loggers.each if logger.missing_bytes]


def fly_until(rig, condition):
    """For waits of minutes. The round must not end meanwhile."""
    while not condition():
        assert not rig.core.flight.returning
        rig.tick(0.5)


def test_a_round_collects_everyone_cheaply_and_tells_the_pilot(start):
    rig, announcer, said, decided = start(), Announcer(), [], []
    with rig.flight():
        while "land now" not in (rig.headline.advice or ""):
            decided += [command for _ in range(10) for command in rig.tick()]
            said += [m.text for m in announcer.messages(status(rig), 0, rig.now) if m.get_type() == "STATUSTEXT"]
            if len(stored(rig)) == 5:
                halfway = status(rig)
        round = status(rig)["round"]
        assert rig.headline.advice == "round done, above home; land now"
    assert not stored(rig) and max(logger.spent_j for logger in rig.loggers.each) < 1.3
    assert (round["state"], round["done"], round["collected_bytes"]) == ("complete", 10, 20_000)
    assert (halfway["round"]["owed"], len(halfway["round"]["owed_ids"])) == (5, 5)
    assert "present" in [stop["state"] for stop in halfway["round"]["stops"]]
    assert "5 done, 5 owed" in dict(round_rows(halfway))["Round 1"]
    assert any("stop 1 of" in text for text in said) and any("10 done, 0 owed" in text for text in said)
    assert not [c for c in decided if isinstance(c, commands.SetPowers | commands.ReportDevice)]
    assert rig.fleet.ledger.total("spent_mwh", np.arange(10)).min() * 3.6 > 0.4


def test_an_unlucky_device_gets_a_nearer_stop_and_the_next_round_knows_it(start):
    places = [(300 + 60 * k, 150 * (-1) ** k) for k in range(6)]
    rig = start(truly={5: 38}, places=places, EXTRA_LOSS_DB=20)
    first = rig.fly_round()
    assert not first.missed and first.flights[0].plans > 1 and first.worst_j < 2
    second = rig.next_round()
    assert not second.missed and second.flights[0].plans < first.flights[0].plans
    assert rig.fleet.backlogs.number == 2


def test_a_dead_device_gets_a_bounded_wait_and_is_named(start):
    rig = start()
    rig.loggers.each[2].dead = True
    outcome = rig.fly_round()
    round = status(rig)["round"]
    assert outcome.missed == list(round["missed_ids"]) == ["n2"] and "not heard" in round["missed_ids"]["n2"]
    assert (round["done"], len(outcome.flights)) == (9, 1) and outcome.flights[0].duration_s < 600


def test_a_weak_pack_cuts_the_round_short_and_the_next_pack_goes_on_with_those_owed(start):
    rig = start(ENDURANCE_MIN=12, places=[(2 * east, north) for east, north in PLACES])
    with rig.flight():
        rig.pilot.pack.hover_w *= 1.4
        rig.fly_home()
    assert rig.pilot.pack.left >= 0.25 and abs(rig.pilot.body.place_m) < 10
    owed, calls = stored(rig), len(rig.heard.calls)
    assert 0 < len(owed) <= 5 and status(rig)["round"]["owed_ids"] == owed
    rig.fly()
    assert not stored(rig) and {call.id for call in rig.heard.calls[calls:]} == set(owed)
    assert (status(rig)["round"]["number"], status(rig)["round"]["done"]) == (1, 10)


@pytest.mark.parametrize("upset", ["restart", "takeover"])
def test_it_goes_on_after_an_upset(start, upset):
    rig = start()
    with rig.flight():
        rig.until(lambda: len(stored(rig)) <= 5 and rig.pose.speed_m_s > 8, 400)
        if upset == "restart":
            rig.restart(rig.core.flight.memory)
        else:
            rig.pilot.set_mode(Mode.LOITER)
            assert not [c for _ in range(200) for c in rig.tick() if isinstance(c, commands.Goto)]
            rig.pilot.set_mode(Mode.GUIDED)
        rig.fly_home()
    assert not stored(rig) and (status(rig)["round"]["number"], status(rig)["round"]["done"]) == (1, 10)


def test_class_a_loggers_are_done_only_once_empty_and_the_gateway_keeps_its_duty_cycle(start):
    rig = start({f"n{k}": {"class_a": 1, "backlog_bytes": 4000} for k in range(10)}, DOWNLINK_DUTY_CYCLE=0.001)
    flown = rig.fly()
    round = status(rig)["round"]
    assert rig.loggers.downlink_s <= 3.6 and flown.pack_left > 0.4
    assert 0 < round["done"] < 10 and round["owed_ids"] == stored(rig)


def test_the_gateway_keeps_its_duty_cycle_though_its_answers_are_lost(start, monkeypatch):
    monkeypatch.setattr("uavd_sim.rounds.loggers.GATEWAY_DBM", 8.0)
    monkeypatch.setattr("uavd_sim.rounds.flight.TICK_S", 0.1)
    fields, places = {f"n{k}": {"class_a": 1, "backlog_bytes": 6000} for k in range(3)}, [(100, k) for k in range(3)]
    rig = start(fields, places=places, HEIGHT_MIN_M=100, EXTRA_LOSS_DB=59, DOWNLINK_DUTY_CYCLE=0.001)
    rig.fly()
    assert 2.5 < rig.loggers.downlink_s <= 3.6


def test_a_stock_logger_is_waited_for_and_never_counted_as_done(start):
    rig = start({"n1": {"backlog_bytes": None, "period_s": 100}}, places=PLACES[:3])
    rig.loggers.each[1].stored_bytes = rig.loggers.each[1].missing_bytes = 500
    rig.fly()
    round = status(rig)["round"]
    assert not stored(rig) and (round["done"], round["heard"]) == (2, 1)
    assert "n1" not in {call.id for call in rig.heard.calls}


def test_a_stock_logger_that_is_never_quiet_does_not_hold_the_copter(start):
    rig = start({"n1": {"backlog_bytes": None, "period_s": 20}}, places=[(100, 0), (110, 0)])
    assert rig.fly().duration_s < 450
    assert (status(rig)["round"]["heard"], status(rig)["round"]["state"]) == (1, "complete")


def test_a_stock_logger_that_sends_without_end_does_not_keep_the_copter_from_other_stops(start):
    stock = {"backlog_bytes": None, "period_s": 40}
    rig = start({"n0": stock, "n1": stock}, places=[(-600, 0), (600, 0)], RADIO="lora-us915", EXTRA_LOSS_DB=45)
    for logger in rig.loggers.each:
        logger.stored_bytes = logger.missing_bytes = 10**6
    with rig.flight():
        fly_until(rig, lambda: all(logger.missing_bytes < 10**6 for logger in rig.loggers.each))
        assert rig.pilot.pack.left > 0.5
        assert status(rig)["round"]["owed_ids"] == ["n0", "n1"]


def test_a_stock_logger_whose_long_upload_gave_way_is_visited_again(start):
    places = [(0, 500), (-450, 250), (450, 250)]
    rig = start({"n0": {"backlog_bytes": None, "period_s": 40}}, places=places, EXTRA_LOSS_DB=48, RADIO="lora-us915")
    logger = rig.loggers.each[0]
    logger.stored_bytes = logger.missing_bytes = 4400
    with rig.flight():
        fly_until(rig, lambda: stored(rig) in ([], ["n0"]))
        assert 0 < logger.missing_bytes < 2000
        fly_until(rig, lambda: not stored(rig))


def test_a_stock_logger_that_loses_a_frame_of_its_backlog_is_waited_for(start):
    rig = start({"n0": {"backlog_bytes": None, "period_s": 60}}, places=[(100, 0)])
    logger, loss_db = rig.loggers.each[0], rig.loggers.links.own_db
    logger.stored_bytes = logger.missing_bytes = 1500
    with rig.flight():
        fly_until(rig, lambda: logger.missing_bytes < 1500 and rig.now > rig.core.collector.at_stop_since)
        loss_db[0] += 100
        rig.run(12)
        loss_db[0] -= 100
        assert logger.missing_bytes
        fly_until(rig, lambda: not stored(rig))
        rig.until(lambda: status(rig)["round"]["heard"] == 1, 30)


def test_a_frame_at_a_slower_rate_than_the_region_lists_is_counted(start):
    rig = start({"n0": {"backlog_bytes": None, "period_s": 60}}, places=[(100, 0)], RADIO="lora-as923")
    with rig.flight():
        rig.loggers.each[0].dead = True
        rig.loggers.attend(rig.now)
        rig.run(5)
        rig.inbox.append(UplinkHeard("n0", -100.0, spreading_factor=12, bytes=40))
        rig.run(1)
        assert status(rig)["round"]["collected_bytes"] == 40


def test_airtime_counts_for_an_hour_though_the_copter_never_rests_so_long(start):
    rig, missed = start({"n0": {"backlog_bytes": 6000}}, places=[(100, 0)]), []
    for rest_s in (3000, 3000, 3000, 120):
        rig.loggers.refill()
        missed.append(rig.fly(rest_s).missed)
    assert missed == [0, 0, 0, 1]


def test_a_prediction_says_how_much_a_device_has_stored(start):
    rig, asked = start(places=PLACES[:2]), []
    with rig.flight():
        for logger in rig.loggers.each:
            logger.dead = True
        rig.loggers.attend(rig.now)
        rig.predict(np.array([2e-4, 4e-4]))
        while not asked:
            asked = [command for command in rig.tick() if isinstance(command, commands.RequestPlan)]
    # So many 11-byte packets of 61.7 ms in a day.
    assert asked[0].problem.backlog_bytes == pytest.approx(np.array([2e-4, 4e-4]) / 0.0617 * 11 * 86_400, rel=0.01)


def test_the_paper_s_radio_uploads_through_a_narrowed_beam(start):
    paper = {"RADIO": "paper", "EXTRA_LOSS_DB": 0, "SINR_MARGIN_DB": 6, "BEAMWIDTHS_DEG": "", "NOISE_DBM": -70}
    rig, beams = start(places=PLACES[:5], **paper), set()
    with rig.flight():
        rig.until(lambda: beams.add(rig.beam_deg) or not stored(rig), 400)
    assert min(beams - {None}) < 100 and {call.spreading_factor for call in rig.heard.calls} == {None}


def test_the_flight_log_follows_each_device(start):
    rig, log, latest = start(places=PLACES[:3]), RoundLog(), {}
    rig.loggers.each[1].dead = True
    with rig.flight():
        while not rig.core.flight.returning:
            rig.run(1)
            for fields in log.news(rig.core, rig.now, at_once=True):
                record = Round.model_validate({"t": rig.now, **fields})
                latest |= dict(zip(record.ids, zip(record.state, record.collected_bytes, strict=True), strict=True))
    assert latest == {"n0": ("done", 2000), "n1": ("missed", 0), "n2": ("done", 2000)}


def test_a_logger_that_loses_frames_keeps_its_duty_cycle_though_it_probes_to_the_end_of_its_appointment(start):
    rig = start({"n0": {"backlog_bytes": 17_000}}, places=PLACES[:1])
    rig.loggers.links.loss_db = lambda *_, true=rig.loggers.links.loss_db: true(*_) + 60 * (int(rig.now) % 3 == 0)
    outcome = rig.fly_round()
    assert 33 < outcome.longest_airtime_s <= 36 and "duty cycle" in status(rig)["round"]["missed_ids"]["n0"]
    assert rig.loggers.each[0].probing_j > 2


def test_a_call_that_never_reaches_the_logger_does_not_use_up_its_duty_cycle(start):
    rig, lost = start({"n0": {"backlog_bytes": 12_000}}, places=PLACES[:1]), []
    rig.loggers.call = lambda *call, true=rig.loggers.call: true(*call) if len(lost) == 2 else lost.append(call)
    assert not rig.fly_round().missed and len(lost) == 2


def test_a_weak_link_gives_up_margin_before_it_slows_down(start):
    rig = start(places=[(300, k) for k in range(4)], HEIGHT_MIN_M=100, EXTRA_LOSS_DB=59)
    assert rig.case.answer["devices"][0]["spreading_factor"] > 7
    assert not rig.fly_round().missed
    assert {call.spreading_factor for call in rig.heard.calls} == {7}


def test_a_device_that_is_not_heard_in_passing_is_planned_for_before_anyone_waits_for_it(start):
    rig, asked = start(truly={4: 40}, places=PLACES[5:], EXTRA_LOSS_DB=25), []
    with rig.flight():
        while not asked or not asked[-1].site.sinr_target_db.max() > 0:
            asked += [command.problem for command in rig.tick() if isinstance(command, commands.RequestPlan)]
            assert rig.now - rig.core.collector.at_stop_since < 20
        site = asked[-1].site
        assert site.ids[site.sinr_target_db.argmax()] == "n4"
        rig.fly_home()
    assert not stored(rig)


def test_a_device_beside_the_way_home_is_called_at_any_cost(start):
    rig = start(places=[(700, 0), (300, 20)], EXTRA_LOSS_DB=45)
    late, true = rig.loggers.links.own_db[1], rig.loggers.links.own_db
    true[1] = 200
    with rig.flight():
        rig.until(lambda: rig.pose.place_m[0] > 600, 400)
        rig.core.flight.homing.go_home("pack low")
        true[1] = late + 13
        rig.fly_home()
    assert "n1" not in stored(rig)


def test_the_expected_time_is_that_which_the_daemon_flies_when_the_links_follow_the_model(start):
    rig = start(places=np.random.default_rng(5).uniform(-900, 900, (25, 2)).round().tolist(), EXTRA_LOSS_DB=12)
    (flight,) = rig.case.answer["flights"]
    assert flight["expected_s"] < 0.85 * flight["duration_s"]
    assert rig.fly().duration_s == pytest.approx(flight["expected_s"], rel=0.1)


def test_a_mission_rehearses_the_user_s_file(start, tmp_path, capsys):
    start(places=PLACES[:2])
    (tmp_path / "site.env").write_text("".join(f"UAVD_{name}={value}\n" for name, value in SETTINGS.items()))
    files = ["--devices", str(tmp_path / "site.json"), "--settings", str(tmp_path / "site.env")]
    assert main(["mission", *files, "--rounds", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["rounds"][0]["missed"] == [] and report["baselines"].keys() == {"mast", "best_hover", "k_means"}
    assert main(["mission", *files, "--rounds", "--hours", "2"]) == 2


def test_a_large_site_replans_only_the_present_flight(start):
    far = [(1500 + 2 * (k % 20), 2 * (k // 20)) for k in range(380)]
    rig, asked = start(places=[(-200, 0), *far], DOWNLINK_DUTY_CYCLE=0.001, EXTRA_LOSS_DB=20), []
    with rig.flight():
        while len(asked) < 2:
            asked += [len(command.problem.site) for command in rig.tick() if isinstance(command, commands.RequestPlan)]
            if rig.core.collector.itinerary.valid:
                rig.control("replan")
        rig.run(1)
        assert asked[0] > 300 and asked[1] < 60 and status(rig)["round"]["more_packs"] > 5
