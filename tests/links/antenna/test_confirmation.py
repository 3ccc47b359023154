import pytest

from tests.links.antenna.support import Rig, settings
from uavd.errors import InputError
from uavd.links.antenna import antenna_radio, probe


def test_a_command_is_retained_sent_once_and_settles_on_its_confirmation():
    rig = Rig()
    rig.antenna.command(88.1, 0)
    rig.antenna.command(88.1, 0.1)
    rig.antenna.tick(0.1)
    assert (rig.antenna.settled, rig.antenna.confirmed_deg) == (False, None)
    rig.answer(0.2, beamwidth_deg=88.1, seq=1)
    rig.antenna.tick(1000)
    assert (rig.antenna.settled, rig.antenna.confirmed_deg, rig.antenna.problem) == (True, 88.1, None)
    assert rig.published == [("antenna/set", {"beamwidth_deg": 88.1, "seq": 1}, True)]


def test_a_silent_antenna_is_reported_retried_slowly_and_recovers(caplog):
    rig = Rig()
    rig.antenna.command(60, 0)
    rig.antenna.tick(2.9)
    assert rig.antenna.problem is None
    sent_at = []
    for tenth in range(30, 300):
        before = len(rig.published)
        rig.antenna.tick(tenth / 10)
        sent_at += [tenth / 10] * (len(rig.published) - before)
        assert "no answer within 3 s" in rig.antenna.problem
    assert sent_at == [3, 6, 11, 16, 21, 26]
    assert len([record for record in caplog.records if record.levelname == "WARNING"]) == 1
    rig.answer(30, **rig.published[-1][1])
    assert (rig.antenna.settled, rig.antenna.problem) == (True, None)


def test_new_commands_do_not_hide_the_silence():
    rig = Rig()
    for second in range(4):
        rig.antenna.command(60 + 5 * second, second)
        rig.antenna.tick(second)
    assert "no answer" in rig.antenna.problem


def test_an_antenna_one_command_behind_a_changing_beam_is_no_fault():
    rig = Rig()
    rig.antenna.command(20, 0)
    for second in range(1, 20):
        rig.antenna.command(20 + 5 * second, second)
        rig.answer(second, **rig.published[-2][1])
        assert (rig.antenna.settled, rig.antenna.problem) == (False, None)


def test_going_back_to_an_earlier_beam_waits_for_its_own_answer():
    rig = Rig()
    for beamwidth_deg in (120, 40, 120):
        rig.antenna.command(beamwidth_deg, 0)
    rig.answer(0.1, beamwidth_deg=120, seq=1)
    assert not rig.antenna.settled
    rig.answer(0.2, beamwidth_deg=40, seq=2)
    assert (rig.antenna.settled, rig.antenna.confirmed_deg) == (False, 40)
    rig.answer(0.3, beamwidth_deg=120, seq=3)
    assert rig.antenna.settled


def test_after_a_restart_the_retained_state_counts_until_the_antenna_proves_silent():
    rig = Rig()
    rig.answer(0, beamwidth_deg=75.0, seq=41)
    assert rig.antenna.confirmed_deg == 75
    rig.antenna.command(75.0, 1)
    assert rig.antenna.settled
    assert rig.published[-1][1]["seq"] == 42
    rig.antenna.tick(4)
    assert not rig.antenna.settled
    assert "no answer" in rig.antenna.problem


def test_an_antenna_that_resets_itself_is_commanded_again():
    rig = Rig()
    rig.antenna.command(90, 0)
    rig.answer(0.1, beamwidth_deg=90)
    rig.answer(50, beamwidth_deg=10, seq=0)
    assert not rig.antenna.settled
    assert [payload["beamwidth_deg"] for _, payload, _ in rig.published] == [90, 90]


def test_rounding_is_accepted_but_another_beam_is_named():
    rig = Rig()
    rig.antenna.command(88.4, 0)
    rig.answer(0.1, beamwidth_deg=88, seq=1)
    assert rig.antenna.settled
    rig.antenna.command(150, 1)
    rig.answer(1.1, beamwidth_deg=120, seq=2)
    rig.antenna.tick(4)
    assert "reports 120.0° when told 150.0°" in rig.antenna.problem


@pytest.mark.parametrize(
    "payload",
    [
        b"88",
        b"\xff\xfe\xfd",
        b"[" * 4000,
        b" " * 5000,
        b"{}",
        b'{"beamwidth_deg": NaN}',
        b'{"beamwidth_deg": true}',
        b'{"beamwidth_deg": "88"}',
        b'{"beamwidth_deg": 0}',
        b'{"beamwidth_deg": 1' + b"0" * 400 + b"}",
        b'{"beamwidth_deg": 88, "seq": [1]}',
    ],
    ids=lambda payload: repr(payload[:32]),
)
def test_a_bad_state_is_refused_and_changes_nothing(payload):
    rig = Rig()
    rig.answer(0, beamwidth_deg=50)
    with pytest.raises(ValueError, match=r"beamwidth_deg|seq"):
        rig.handlers["antenna/state"](payload)
    rig.antenna.tick(1)
    assert rig.antenna.confirmed_deg == 50


def test_a_fixed_antenna_is_never_commanded_and_narrows_the_planner():
    rig = Rig(antenna="fixed", beamwidths_deg=110)
    rig.antenna.command(40, 0)
    rig.antenna.tick(100)
    antenna = rig.antenna
    assert (antenna.fixed_deg, antenna.commanded_deg, antenna.confirmed_deg) == (110, 110, 110)
    assert (antenna.settled, antenna.problem, antenna.commands, rig.published) == (True, None, 0, [])
    assert antenna_radio(settings(antenna="Fixed", beamwidth_max_deg=95)).beamwidths_deg == (95,)
    with pytest.raises(InputError, match="lists several"):
        probe(settings(antenna="fixed", beamwidths_deg="60,90"))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"antenna": "serial"}, "needs UAVD_ANTENNA_URL"),
        ({"antenna": "servo", "antenna_servo_output": 9}, "UAVD_ANTENNA_SERVO_TABLE"),
        ({"antenna_url": "spy:///dev/null?file=out"}, "tcp://HOST:PORT"),
        ({"antenna_url": "tcp://127.0.0.1:0"}, "tcp://HOST:PORT"),
        ({"antenna_command": "BEAM"}, "must hold"),
        ({"antenna_command": "BEAM {beamwidth_deg.real}"}, "must hold"),
        ({"antenna_command": "BEAM {beamwidth_deg:d}"}, "must hold"),
        ({"antenna_command": "BEAM {"}, "must hold"),
        ({"antenna_ack": "{width}"}, "no other field"),
        ({"antenna_query": "A\nB"}, "one line"),
        ({"antenna_servo_table": "10:1000"}, "two or more"),
        ({"antenna_servo_table": "1000:10,2000:180"}, "out of range"),
        ({"antenna_servo_table": "10:1000,90:2000,180:1500"}, "only rise"),
    ],
)
def test_bad_settings_are_explained(values, words):
    with pytest.raises(InputError, match=words):
        settings(**values)
