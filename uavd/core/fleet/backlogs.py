"""What each device still owes in the present round. It outlasts pack swaps and restarts."""

import math
from enum import IntEnum

import numpy as np

from uavd.arrays import Floats, Ints, Mask
from uavd.core.fleet.events import UplinkHeard
from uavd.core.fleet.table import Table
from uavd.core.radio.regions import DUTY_CYCLE_S

SAVED_COLUMNS = (
    *("outcome", "reported_bytes", "collected_bytes", "round_airtime_s", "older_airtime_s", "emptied_at"),
    "unheard_db",
)
"""``round_airtime_s`` is what the device's uploads have lately taken of its duty cycle, or may have, and
``older_airtime_s`` is the part of it that ceases to count next. ``unheard_db`` is how much worse than believed its
link must be, since it has not been heard."""
FLIGHT_COLUMNS = (
    *("strikes", "quiet_s", "probed_at", "probe_period_s", "answered_at", "put_off", "failed_calls"),
    *("unsure_s", "frame_s", "frame_counter", "uploaded_at", "sends_backlog"),
)
"""``strikes`` counts the stops at which the device was waited for in vain. ``unsure_s`` is the part of
``round_airtime_s`` that was granted and has not been heard, in frames of up to ``frame_s``. ``sends_backlog`` is 1
if the last frame of a device that reports no backlog suggests that it holds more."""
CALL_COLUMNS = (
    *("slot_from", "slot_until", "slot_channel", "slot_dbm", "slot_downlink_s", "slot_holds", "slot_bytes"),
    "slot_unfetched_s",
)
"""``slot_holds`` is 1 if the copter must stay for the upload, and ``slot_bytes`` is what has come since the call.
``slot_unfetched_s`` is the airtime of a call that still waits for a probe."""
COLUMNS = (*SAVED_COLUMNS, *FLIGHT_COLUMNS, *CALL_COLUMNS)

APPOINTMENT_S = 1800.0
"""A device that still holds data probes for at least so long from the first takeoff."""
_CALLED_WITHIN_S = 90.0
# A confirmed upload waits for each acknowledgement, so its slot lasts up to this many times its airtime.
_SLOT_PER_AIRTIME = 5.0
LONGEST_PROBE_PERIOD_S = 19.5
LONGEST_PAUSE_S = 6 * 3600.0
"""A round that has rested for so long is over, since those that were done have stored more."""
# What silence has shown of a link is kept for the next flight up to this, in case the device was merely late.
_MOST_UNHEARD_KEPT_DB = 15.0


class Outcome(IntEnum):
    OWED = 0
    DONE = 1
    """It has reported an empty backlog."""
    HEARD = 2
    """It cannot be called. It was heard until it had no more to send."""
    SILENT = 3
    OUT_OF_REACH = 4
    FAILING = 5
    DUTY_CYCLE = 6


WHY_MISSED = {
    Outcome.SILENT: "was not heard, even from near by: check its battery, its position and the time of its appointment",
    Outcome.OUT_OF_REACH: "has no usable link to any place that the flight area and a pack allow",
    Outcome.FAILING: "is heard, but does not upload when it is called: check that it receives downlinks",
    Outcome.DUTY_CYCLE: "has used its duty cycle for this hour; the rest of its backlog waits for the next round",
}
"""Each completes the sentence "The device ..."."""


class Backlogs:
    def __init__(self, table: Table) -> None:
        self._table = table
        self.number = 0
        """Of the present round. It is 0 before the first."""
        self.active_at = -math.inf
        """When the copter last flew."""
        self.began_at = -math.inf
        """The first takeoff after an hour's rest."""
        self.older_until = -math.inf
        """When ``older_airtime_s`` ceases to count."""
        self.version = 0

    def outcome(self, rows: Ints) -> Floats:
        return np.nan_to_num(self._table["outcome"][rows])

    def owed(self, rows: Ints) -> Mask:
        return np.asarray(self.outcome(rows) == Outcome.OWED)

    def settle(self, rows: Ints | int, outcome: Outcome) -> None:
        self._table["outcome"][rows] = outcome
        self.end_calls(rows)
        self.version += 1

    def end_calls(self, rows: Ints | int) -> None:
        """A call that no probe has fetched has cost its device nothing."""
        table, unfetched_s = self._table, np.nan_to_num(self._table["slot_unfetched_s"][rows])
        for name in ("round_airtime_s", "unsure_s"):
            table[name][rows] = np.maximum(table[name][rows] - unfetched_s, 0.0)
        for name in CALL_COLUMNS:
            table[name][rows] = np.nan

    def take_off(self, rows: Ints, now: float) -> None:
        """It goes on with the round if some are still owed, and else begins the next."""
        table, rested_s = self._table, now - self.active_at
        if rested_s > LONGEST_PAUSE_S or not self.owed(rows).any():
            self.number += 1
            for name in ("outcome", "reported_bytes", "collected_bytes"):
                table[name][:] = np.nan
        if rested_s > DUTY_CYCLE_S:
            table["round_airtime_s"][:], self.began_at = np.nan, now
        if rested_s > DUTY_CYCLE_S or now > self.older_until:
            recent_s = np.maximum(table["round_airtime_s"] - np.nan_to_num(table["older_airtime_s"]), 0.0)
            table["round_airtime_s"][:] = table["older_airtime_s"][:] = recent_s
            self.older_until = self.active_at + DUTY_CYCLE_S
        table["unheard_db"][:] = np.minimum(table["unheard_db"], _MOST_UNHEARD_KEPT_DB)
        for name in (*FLIGHT_COLUMNS, *CALL_COLUMNS):
            table[name][:] = np.nan
        self.active_at, self.version = now, self.version + 1

    @property
    def appointed_s(self) -> float:
        """For how long a device must be left room to probe. After its half hour, it stops once it has no more."""
        return float(np.fmin(np.fmax(self.active_at - self.began_at + _CALLED_WITHIN_S, APPOINTMENT_S), DUTY_CYCLE_S))

    def airtime_s(self, rows: Ints, *, sure: bool = False) -> Floats:
        """What each device's uploads may have taken of its duty cycle, or surely have."""
        left_out_s = np.nan_to_num(self._table["unsure_s" if sure else "slot_unfetched_s"][rows])
        return np.nan_to_num(self._table["round_airtime_s"][rows]) - left_out_s

    def grant(self, row: int, airtime_s: float, frame_s: float, *, queued: bool) -> None:
        """A slot counts as filled until the device's next packet shows that it was not.

        A ``queued`` call waits for a probe to fetch it.
        """
        table = self._table
        for name in ("round_airtime_s", "unsure_s"):
            table[name][row] = np.fmax(table[name][row], 0) + airtime_s
        table["slot_unfetched_s"][row] = airtime_s * queued
        table["frame_s"][row], self.version = np.fmax(table["frame_s"][row], frame_s), self.version + 1

    def hear(self, row: int, uplink: UplinkHeard, airtime_s: float, now: float) -> None:
        """Only the device's own word makes it done, and its word that it holds more makes it owed again."""
        table, self.version = self._table, self.version + 1
        self._count_airtime(row, uplink, airtime_s, now)
        table["collected_bytes"][row] = np.fmax(table["collected_bytes"][row], 0) + (uplink.bytes or 0)
        table["answered_at"][row], table["slot_unfetched_s"][row] = now, np.nan
        table["quiet_s"][row] = table["strikes"][row] = table["unheard_db"][row] = 0
        outcome = table["outcome"][row]
        if uplink.backlog_bytes == 0:
            table["reported_bytes"][row], table["emptied_at"][row] = 0, now
            self.settle(row, Outcome.DONE)
        elif uplink.backlog_bytes is not None:
            table["reported_bytes"][row] = uplink.backlog_bytes
            if outcome in (Outcome.DONE, Outcome.HEARD, Outcome.SILENT, Outcome.OUT_OF_REACH):
                table["outcome"][row] = Outcome.OWED
        elif outcome == Outcome.SILENT:
            table["outcome"][row] = Outcome.OWED

    def _count_airtime(self, row: int, uplink: UplinkHeard, airtime_s: float, now: float) -> None:
        """The frame counter tells how many frames were lost, and so how much of a slot that has ended was not used."""
        table, counter = self._table, math.nan if uplink.counter is None else uplink.counter
        skipped, table["frame_counter"][row] = counter - table["frame_counter"][row] - 1, counter
        unsure_s, sent_s = float(np.fmax(table["unsure_s"][row], 0)), airtime_s * bool(uplink.bytes)
        left_s = max(unsure_s - sent_s, 0.0)
        # Outside its slots the device went on probing, and those frames are allowed for elsewhere.
        probes = (now - table["answered_at"][row] - _SLOT_PER_AIRTIME * unsure_s) // LONGEST_PROBE_PERIOD_S - 1
        frames = max(skipped - np.fmax(probes, 0), 0)
        lost_s = min(left_s, frames * table["frame_s"][row]) if left_s and skipped >= 0 else 0.0
        ended = uplink.backlog_bytes == 0 or math.isnan(table["slot_until"][row])
        unused_s = (left_s - lost_s) * (ended and skipped >= 0)
        table["unsure_s"][row] = 0.0 if ended else left_s - lost_s
        total_s = np.fmax(table["round_airtime_s"][row], 0) + max(sent_s - unsure_s, 0.0) - unused_s
        table["round_airtime_s"][row] = max(total_s, 0.0)
        if unused_s and table["outcome"][row] == Outcome.DUTY_CYCLE:
            table["outcome"][row] = Outcome.OWED
