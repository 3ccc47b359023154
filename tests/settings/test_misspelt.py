import pytest

from uavd.settings import Settings, misspelt_flight_limits, setting_warnings
from uavd.settings.misspelt import FLIGHT_LIMITS

MEANT = {
    "HEIGHT_MAX_M": "MAX_HEIGHT_M MAX_HEIGHT HEIGHT_MAX HEIGHT_MAX_FT HEIGHT_M HEIGHT_LIMIT MAX_ALT ALT_MAX_M MAXALT "
    "MAX_ALTITUDE_METRES ALTITUDE CEILING CEILING_FT CIELING_M HIEGHT_MAX_M HEIGTH_MAX MAX_HIGHT MAXHEIGHT MAX_AGL "
    "FENCE_ALT_MAX MAX_ALTITUTE HEIGHT-MAX-M _HEIGHT_MAX_M MAX_HEIGHT_AMSL PLANNER_MAX_HEIGHT H_MAX_M Z_MAX H_MAX "
    "MAX_HEIGHT_ABOVE_DEVICES_M UAVD_HEIGHT_MAX_M HEIGHT_MAX_M2",
    "HEIGHT_MIN_M": "MIN_HEIGHT_M HEIGHT_MIN MIN_ALT ALTITUDE_MINIMUM_FT FLOOR_M MINALT LOWEST_HEIGHT HMIN",
    "FLIGHT_RADIUS_M": "RADIUS RADIUS_M MAX_RADIUS FLIGHT_RADIUS FLIGHT_RADIUS_KM FLIGHT_RAIDUS_M MAX_RANGE_M RANGE "
    "GEOFENCE GEOFENCE_RADIUS GEO_FENCE FENCE_RADIUS MAX_DISTANCE_FROM_HOME MAX_DIST FLIGHT_AREA FLIGHT_RAD_M "
    "GEOFENCE_FILE NO_FLY_ZONE",
    "FENCE_MARGIN_M": "FENCE_MARGIN FENCE_MARGIN_FT MARGIN_FENCE_M GEOFENCE_BUFFER FENSE_MARGN_M SAFETY_MARGIN",
    "GROUND_AMSL_M": "GROUND_AMSL GROUND_MSL_FT GROUND_ALT GROUND_ELEVATION_M AMSL_GROUND_M GROUND_ASML_M",
}
HARMLESS = (
    "FOO COLOUR VERSION DEBUG HOME SITE_NAME MQTT_URI DEVICE_FILE REPLAN_PERIOD MAX_POWER_DBM POWER_RANGE SINR_MARGIN "
    "FLIGHT_LOG FLIGHT_LOG_MAX_MB FLIGHT_LOG_LEVEL FLIGHT_ID MAX_DEVICES MAX_BEAMWIDTH BEAMWIDTH_RANGE MAX_RETRIES "
    "ANTENNA_HEIGHT_M MAST_HEIGHT DEVICE_HEIGHT_M PAGE_HEIGHT ALT_MQTT_URL MAVLINK_URL_ALT RADIUS_SERVER PORT_RANGE "
    "WEIGHT MAX_WEIGHT_KG HALT SALT HEALTH RADIO BUFFER_SIZE POSITION_ERROR POSITON_ERROR_M MIN_ELEVATION_DEG "
    "NOISE_FLOOR NOISE_FLOOR_DBM GROUND_STATION LATITUDE ORIGIN_LATITUDE ATTITUDE_RATE LIGHT ORANGE CHANGE "
    "TIME_LIMIT MOVE_THRESHOLD FADE_MARGIN SIM_MAX_HEIGHT SITL_ALT"
)


@pytest.mark.parametrize("limit", MEANT)
def test_a_name_like_a_flight_limit_is_a_reason_not_to_steer(limit):
    assert {name: misspelt_flight_limits({f"UAVD_{name}": "50"}) for name in MEANT[limit].split()} == {
        name: f"{shown} is not a setting but resembles the flight limit UAVD_{limit}; "
        "rename or remove it and restart uavd"
        for name in MEANT[limit].split()
        for shown in [f"UAVD_{name}" if name.isidentifier() else f"'UAVD_{name}'"]
    }


def slips(name):
    for index in range(len(name)):
        head, tail = name[:index], name[index:]
        yield from (head + tail[1:], head + "Q" + tail, head + "W" + tail[1:], head + tail[1::-1] + tail[2:])


@pytest.mark.parametrize("limit", FLIGHT_LIMITS)
def test_no_single_slip_in_a_limit_goes_unnoticed(limit):
    name = f"UAVD_{limit.upper()}"
    assert [typed for typed in set(slips(name)) - {name} if not misspelt_flight_limits({typed: "50"})] == []


@pytest.mark.parametrize("name", ["HEIGHT_MAX_MS", "FLIGHT_RADIUS_MB", "HEIGHT_MIP_M", "HEIGHT_MPX_M"])
def test_a_slip_that_makes_a_harmless_word_is_noticed_too(name):
    assert misspelt_flight_limits({f"UAVD_{name}": "50"})


def test_a_slip_in_another_setting_or_a_name_about_something_else_only_warns():
    others = [name.upper() for name in Settings.model_fields if name not in FLIGHT_LIMITS]
    names = HARMLESS.split() + [typed for name in others for typed in list(slips(name))[::7]]
    assert [name for name in names if misspelt_flight_limits({f"UAVD_{name}": "50"})] == []


def test_the_real_limits_and_unset_names_are_no_reason():
    environ = {f"UAVD_{limit.upper()}": "50" for limit in FLIGHT_LIMITS}
    assert misspelt_flight_limits(environ | {"UAVD_MAX_HEIGHT_M": " ", "HEIGHT_MAX_M": "9", "MAX_ALT": "9"}) is None


def test_every_misspelt_limit_is_named_even_beside_the_real_one_and_no_value_is(monkeypatch):
    for name in ("UAVD_MAX_ALT", "UAVD_HEIGHT_MAX_M", "UAV_FLIGHT_RADIUS_M"):
        monkeypatch.setenv(name, "77")
    for text in (misspelt_flight_limits(), " ".join(setting_warnings())):
        assert "UAVD_MAX_ALT is not" in text and "UAV_FLIGHT_RADIUS_M is not" in text and "77" not in text
