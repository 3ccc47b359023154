"""Steps and checks that the scenarios share."""

from uavd_sim.copter.autopilot import Mode
from uavd_sim.traffic import busy_towards

FAST = 10
EAST, WEST = 90, 270


def busy(rig, bearing_deg):
    return busy_towards(rig.site, bearing_deg)


def on_station_east(rig, height_m=75):
    """Take off, and let the daemon fly to its first position."""
    rig.take_off(height_m, FAST)
    rig.wait(lambda: rig.pose.east_m > 15, "the first move")
    rig.wait_on_station()
    return rig


def in_transit_west(rig):
    """Catch the copter early in a long leg, flown slowly enough to interrupt on a busy machine."""
    rig.pilot.set_params(WPNAV_SPEED=200, SIM_SPEEDUP=5)
    start = rig.pose
    rig.shift_traffic(busy(rig, WEST))
    rig.wait(lambda: rig.pose.east_m < start.east_m - 3, "the move to begin")


def comes_to_rest(rig):
    rig.wait(lambda: rig.pose.speed_m_s < 0.2, "the copter to stop")
    return rig.pose


def everyone_is_served(rig):
    rig.wait(lambda: rig.judge.served(rig.scene()).all(), "every device to meet its SINR target", 20)


def keeps_its_hands_off(rig):
    """A shift that would make the daemon move brings no order from it."""
    orders, plans = len(rig.link.orders), rig.counter("plans")
    rig.shift_traffic(busy(rig, 0))
    rig.wait(lambda: rig.counter("plans") > plans, "a new plan")
    rig.fly_for(5, real_s=1.5)
    assert [str(order) for order in rig.link.orders[orders:]] == []


def only_sent_setpoints(rig):
    assert {order.get_type() for order in rig.link.orders} == {"SET_POSITION_TARGET_GLOBAL_INT"}
    assert rig.pilot.mode == Mode.GUIDED


def told_the_pilot(rig):
    return " ".join(m.text for m in rig.pilot.companion_messages.copy() if m.get_type() == "STATUSTEXT")
