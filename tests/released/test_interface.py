from pathlib import Path

from tests.released.interface import facts


def test_every_released_flag_setting_name_and_payload_field_is_still_there():
    released = Path(__file__).with_name("interface.txt").read_text().splitlines()
    assert len(released) > 300
    assert sorted(set(released) - set(facts())) == []
