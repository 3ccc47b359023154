"""Our copter against what was measured on ArduCopter in SITL. No sockets and no sleeping."""

import math

import pytest
from pymavlink.dialects.v20 import ardupilotmega as mav

from uavd_sim.copter.autopilot import Mode
from uavd_sim.copter.fence import FenceItem, Origin
from uavd_sim.copter.protocol import Copter
from uavd_sim.judge import Pose

ORIGIN = Origin(-35.36, 149.16, 584.0)
POSITION_ONLY, VELOCITY_ONLY = 0x0DF8, 0x0DC7
ECHO = "POSITION_TARGET_GLOBAL_INT"


class Client:
    def __init__(self, copter, port=0, system=1, component=191):
        self.copter, self.port = copter, port
        self.mav = mav.MAVLink(self, system, component)

    def write(self, data):
        self.copter.receive(self.port, data)

    def heard(self, kind=None):
        messages = self.mav.parse_buffer(self.copter.take_output(self.port)) or []
        return [message for message in messages if kind in (None, message.get_type())]

    def wait(self, seconds):
        for _ in range(round(seconds / 0.2)):
            self.copter.advance(0.2)

    def command(self, command, *values):
        self.mav.command_long_send(1, 1, command, 0, *(*values, *[0] * 7)[:7])
        return self.heard("COMMAND_ACK")[-1].result

    def ask(self, kind):
        self.heard()
        self.mav.command_long_send(
            1, 1, mav.MAV_CMD_REQUEST_MESSAGE, 0, getattr(mav, f"MAVLINK_MSG_ID_{kind}"), *[0] * 6
        )
        return next(iter(self.heard(kind)), None)

    def setpoint(self, place, altitude=60, frame=6, mask=POSITION_ONLY, lat_lon=None, system=1):
        lat, lon = lat_lon or ORIGIN.lat_lon_e7(complex(place))
        self.mav.set_position_target_global_int_send(0, system, 1, frame, mask, lat, lon, altitude, *[0] * 8)

    def beat(self):
        self.mav.heartbeat_send(mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0)

    @property
    def body(self):
        return self.copter.pilot.body

    @property
    def mode(self):
        return self.ask("HEARTBEAT").custom_mode


def launched(**params):
    client = Client(Copter(ORIGIN, 2, params))
    client.wait(43)
    assert client.command(mav.MAV_CMD_DO_SET_MODE, 1, Mode.GUIDED) == 0
    assert client.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1) == 0
    assert client.command(mav.MAV_CMD_NAV_TAKEOFF, 0, 0, 0, 0, 0, 0, 60) == 0
    return client


def hovering(**params):
    client = launched(**params)
    client.mav.rc_channels_override_send(1, 1, 1500, 1500, 1500, *[0] * 5)
    client.wait(35)
    assert client.ask("EXTENDED_SYS_STATE").landed_state == mav.MAV_LANDED_STATE_IN_AIR
    return client


def cruising(**params):
    client = hovering(**params)
    client.setpoint(290)
    client.wait(10)
    return client


def test_sends_no_position_unasked_and_keeps_rates_per_port():
    copter = Copter(ORIGIN)
    first, second = Client(copter), Client(copter, 1)
    assert first.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_ATTITUDE, 200_000) == 0
    assert first.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_ATTITUDE, 1000) == mav.MAV_RESULT_DENIED
    first.wait(10)
    assert len(first.heard("ATTITUDE")) == pytest.approx(50, abs=1)
    assert {message.get_type() for message in second.heard()} == {"HEARTBEAT"}
    first.mav.request_data_stream_send(1, 1, mav.MAV_DATA_STREAM_ALL, 2, 1)
    first.wait(10)
    assert len(first.heard("ATTITUDE")) == pytest.approx(20, abs=1)


def test_reports_coordinates_long_before_it_has_a_position():
    client = Client(Copter(ORIGIN))
    assert client.ask("GLOBAL_POSITION_INT").lat == 0
    client.wait(15)
    assert client.ask("GLOBAL_POSITION_INT").lat == -353_600_000
    assert not client.ask("EKF_STATUS_REPORT").flags & mav.EKF_POS_HORIZ_ABS
    assert client.command(mav.MAV_CMD_COMPONENT_ARM_DISARM, 1) == mav.MAV_RESULT_FAILED


@pytest.mark.parametrize(
    ("east_m", "up_m", "seconds", "tilt_deg"),
    [(3, 0, 3.1, 17), (10, 0, 5.1, 20), (50, 0, 10.5, 30), (200, 0, 25.5, 30), (0, 40, 19, 0), (0, -40, 28, 0)],
)
def test_moves_take_as_long_and_tilt_as_far_as_in_sitl(east_m, up_m, seconds, tilt_deg):
    client, taken_s, tilts = hovering(), 0, []
    client.setpoint(east_m, 60 + up_m)
    body = client.body
    while (
        math.hypot(abs(body.place_m - east_m), body.height_m - 60 - up_m) > 1
        or abs(body.velocity_m_s) > 0.3
        or (abs(body.climb_m_s) > 0.3)
    ):
        client.wait(0.2)
        taken_s += 0.2
        tilts.append(math.degrees(math.hypot(*body.roll_pitch_rad())))
    assert taken_s == pytest.approx(seconds, rel=0.1)
    assert max(tilts) == pytest.approx(tilt_deg, abs=3)


@pytest.mark.parametrize(("wind_m_s", "tilt_deg", "holds"), [(5, 11, True), (10, 29, True), (15, 30, False)])
def test_leans_into_the_wind(wind_m_s, tilt_deg, holds):
    client = hovering()
    client.copter.params.update(SIM_WIND_SPD=wind_m_s, SIM_WIND_DIR=270)
    client.wait(60)
    attitude = client.ask("ATTITUDE")
    pose = Pose(0, 0, 0, attitude.roll, attitude.pitch, attitude.yaw)
    assert pose.tilt_deg == pytest.approx(tilt_deg, abs=1)
    assert pose.belly()[0] > 0.15  # it leans into a west wind, so its belly faces east
    assert (abs(client.body.place_m) < 1) == holds


def test_a_zero_velocity_stops_it_in_24_m_and_ends_the_echo():
    client = cruising()
    start = client.body.place_m
    assert client.ask(ECHO).alt == pytest.approx(644, abs=0.02)
    client.setpoint(0, mask=VELOCITY_ONLY)
    client.wait(20)
    assert abs(client.body.place_m - start) == pytest.approx(24, abs=2)
    assert client.ask(ECHO) is None


def test_a_setpoint_just_after_the_takeoff_command_cancels_it():
    client = launched()
    client.wait(1)
    client.setpoint(50)
    client.wait(15)
    assert client.body.height_m == 0
    assert not client.ask("HEARTBEAT").base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED


def test_a_setpoint_during_the_climb_replaces_it():
    client = launched()
    client.wait(5)
    client.setpoint(200, 20)
    client.wait(5)
    assert client.body.height_m < 10
    assert abs(client.body.velocity_m_s) > 7


@pytest.mark.parametrize(
    ("setpoint", "outcome"),
    [
        ({"lat_lon": (0, 0)}, lambda body: abs(body.place_m) > 400),
        ({"altitude": 30, "frame": 5}, lambda body: body.height_m == 0),
        ({"frame": 10}, lambda body: body.height_m == 0),
        ({"altitude": math.nan}, lambda body: body.height_m > 150),
    ],
    ids=["0,0", "below ground", "terrain frame", "NaN"],
)
def test_obeys_dangerous_setpoints(setpoint, outcome):
    client = hovering()
    client.setpoint(0, **setpoint)
    client.wait(50)
    assert outcome(client.body)


@pytest.mark.parametrize("setpoint", [{"lat_lon": (910_000_000, 0)}, {"frame": 1}, {"mask": 0x0DFC}, {"mask": 0x0C38}])
def test_a_malformed_setpoint_drops_the_old_target(setpoint):
    client = cruising()
    client.setpoint(290, **setpoint)
    client.wait(30)
    assert abs(client.body.place_m) < 130
    assert client.ask(ECHO) is None


@pytest.mark.parametrize("setpoint", [{"place": -301}, {"place": 0, "altitude": 101}, {"place": 0, "system": 2}])
def test_flies_on_to_the_old_target_after_a_silent_refusal(setpoint):
    client = cruising(FENCE_ENABLE=1)
    client.setpoint(**setpoint)
    client.wait(40)
    assert client.body.place_m == pytest.approx(290, abs=0.1)


def test_leaving_guided_erases_the_target_and_other_modes_drop_setpoints():
    client = cruising()
    client.command(mav.MAV_CMD_DO_SET_MODE, 1, Mode.LOITER)
    client.setpoint(-100)
    assert client.ask("HEARTBEAT").base_mode == 217
    client.command(mav.MAV_CMD_DO_SET_MODE, 1, Mode.GUIDED)
    client.wait(30)
    assert 70 < client.body.place_m.real < 130


def test_checks_only_the_end_of_a_leg_against_the_fence_and_serves_the_fence():
    client = hovering(FENCE_ENABLE=1)
    client.copter.fence.load([FenceItem(mav.MAV_CMD_NAV_FENCE_CIRCLE_EXCLUSION, 20, *ORIGIN.lat_lon_e7(80))])
    client.mav.mission_request_int_send(1, 1, 0, mav.MAV_MISSION_TYPE_FENCE)
    assert client.heard("MISSION_ITEM_INT")[0].param1 == 20
    client.setpoint(160)
    client.wait(9)
    beat = client.ask("HEARTBEAT")
    assert (beat.custom_mode, beat.system_status) == (Mode.RTL, mav.MAV_STATE_ACTIVE)
    assert client.ask("FENCE_STATUS").breach_status == 1


def test_the_same_height_above_a_new_home_is_another_place():
    client = hovering()
    client.mav.command_int_send(1, 1, 0, mav.MAV_CMD_DO_SET_HOME, 0, 0, 0, 0, 0, 0, *ORIGIN.lat_lon_e7(0), 594)
    assert client.ask("GLOBAL_POSITION_INT").relative_alt == pytest.approx(50_000, abs=100)
    client.setpoint(0, 60)
    client.wait(15)
    assert client.body.height_m == pytest.approx(70, abs=0.1)


def test_resending_slows_waypoint_navigation_to_a_crawl():
    client = hovering(GUID_OPTIONS=64)
    for _ in range(20):
        client.setpoint(200)
        client.wait(1)
    assert abs(client.body.velocity_m_s) < 1


@pytest.mark.parametrize(
    ("params", "mode"),
    [
        ({"SIM_BATT_VOLTAGE": 10}, Mode.GUIDED),
        ({"SIM_BATT_VOLTAGE": 10, "BATT_FS_LOW_ACT": 2}, Mode.RTL),
        ({"SIM_RC_FAIL": 1}, Mode.RTL),
        ({"SIM_GPS1_ENABLE": 0}, Mode.LAND),
    ],
)
def test_failsafes_and_a_companion_that_overrides_them(params, mode):
    client = hovering()
    for name, value in params.items():
        client.mav.param_set_send(1, 1, name.encode(), value, mav.MAV_PARAM_TYPE_REAL32)
    client.wait(11)
    assert (client.mode, client.ask("HEARTBEAT").system_status) == (mode, mav.MAV_STATE_CRITICAL)
    client.command(mav.MAV_CMD_DO_SET_MODE, 1, Mode.GUIDED)
    client.wait(5)
    assert client.mode == (Mode.LAND if "SIM_GPS1_ENABLE" in params else Mode.GUIDED)


@pytest.mark.parametrize(("system", "mode"), [(255, Mode.GUIDED), (1, Mode.RTL)])
def test_a_companion_as_system_255_hides_the_loss_of_the_ground_station(system, mode):
    copter = hovering(FS_GCS_ENABLE=1).copter
    Client(copter, 0, 255, 190).beat()
    companion = Client(copter, 1, system)
    for _ in range(8):
        companion.beat()
        companion.wait(1)
    assert companion.mode == mode


def test_forwards_broadcasts_but_not_orders_to_the_autopilot():
    copter = Copter(ORIGIN)
    station, companion = Client(copter, 0, 255, 190), Client(copter, 1)
    companion.beat()
    station.beat()
    station.command(mav.MAV_CMD_DO_SET_MODE, 1, Mode.GUIDED)
    assert [(message.get_type(), message.get_srcSystem()) for message in companion.heard()] == [("HEARTBEAT", 255)]


def test_sets_only_free_servo_outputs():
    client = Client(Copter(ORIGIN))
    assert client.command(mav.MAV_CMD_DO_SET_SERVO, 9, 1300) == mav.MAV_RESULT_ACCEPTED
    assert client.command(mav.MAV_CMD_DO_SET_SERVO, 1, 1300) == mav.MAV_RESULT_FAILED
    assert client.copter.servos == {9: 1300}


def test_reboots_only_when_disarmed_and_forgets_the_rates():
    client = hovering()
    client.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_ATTITUDE, 200_000)
    assert client.command(mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, 1) == mav.MAV_RESULT_FAILED
    client.command(mav.MAV_CMD_DO_SET_MODE, 1, Mode.LAND)
    client.wait(70)
    assert client.command(mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, 1) == mav.MAV_RESULT_ACCEPTED
    client.wait(2)
    assert {message.get_type() for message in client.heard()} == {"HEARTBEAT"}
    assert client.ask("ATTITUDE").time_boot_ms <= 2000
    assert client.mode == Mode.STABILIZE


def test_the_clock_may_start_near_its_wrap_and_starts_from_zero_after_a_reboot():
    client = Client(Copter(ORIGIN, clock_start_ms=2**32 - 1000))
    assert client.ask("ATTITUDE").time_boot_ms == 2**32 - 1000
    client.wait(3)
    assert client.ask("ATTITUDE").time_boot_ms == pytest.approx(2000, abs=50)
    assert client.command(mav.MAV_CMD_PREFLIGHT_REBOOT_SHUTDOWN, 1) == 0
    client.wait(0.4)
    assert client.ask("ATTITUDE").time_boot_ms == pytest.approx(400, abs=50)


def test_mavftp_slows_every_stream_but_the_heartbeat():
    client = Client(Copter(ORIGIN))
    client.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAVLINK_MSG_ID_ATTITUDE, 500_000)
    client.copter.serving_ftp = True
    client.wait(20)
    kinds = [message.get_type() for message in client.heard()]
    assert (kinds.count("ATTITUDE"), kinds.count("HEARTBEAT")) == pytest.approx((10, 20), abs=1)


def test_parameters_are_listed_as_in_4_6_and_also_answer_to_the_names_of_4_7():
    client = Client(Copter(ORIGIN, params={"MAV_GCS_SYSID": 250}))
    client.mav.param_set_send(1, 1, b"SIM_GPS1_ENABLE", 0, mav.MAV_PARAM_TYPE_REAL32)
    assert [(told.param_id, told.param_value) for told in client.heard("PARAM_VALUE")] == [("SIM_GPS1_ENABLE", 0)]
    client.mav.param_request_list_send(1, 1)
    listed = {told.param_id: told.param_value for told in client.heard("PARAM_VALUE")}
    assert (listed["SIM_GPS_DISABLE"], listed["SYSID_MYGCS"]) == (1, 250)
    assert "SIM_GPS1_ENABLE" not in listed
