"""What a round learns from the devices' packets and from their silence."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uavd.arrays import Floats, Ints
from uavd.core.belief.belief import Belief
from uavd.core.belief.link_map import LinkMap
from uavd.core.fleet.events import UplinkHeard
from uavd.core.fleet.fleet import Fleet
from uavd.core.geo.frame import Position
from uavd.core.radio.menu import FASTEST_FACTOR, packet_s, rate_of
from uavd.core.radio.power import drain_mw
from uavd.core.radio.site import Site
from uavd.core.rounds.calls import Caller
from uavd.core.rounds.unheard import Unheard
from uavd.core.rounds.uploads import PROBE_PERIOD_S, Gateway, Uploads, probing_s
from uavd.planner.round.problem import USUAL_BACKLOG_BYTES, stay_s

STOCK_QUIET_S = 25.0
"""A stock logger sends its backlog every 10 s or so."""
# It fills those frames with whole readings, and so to at least this share.
_FULL_FRAME = 0.8
_LISTENING_S = 3.0
_USUAL_INTERVAL_S = 86_400.0


class Listener:
    """All arrays are in the order of the site."""

    def __init__(self, fleet: Fleet, caller: Caller, gateway: Gateway) -> None:
        self._fleet, self._table, self._backlogs = fleet, fleet.table, fleet.backlogs
        self._caller, self._gateway = caller, gateway
        self._ids: Sequence[str] = ()
        self._unheard, self._listened_at = Unheard(0), -math.inf

    def take_off(self) -> None:
        self._ids = ()

    def hear(self, uplink: UplinkHeard, site: Site, belief: Belief, now: float) -> UplinkHeard:
        """Returns the report with the power that its packet must have had, for the belief."""
        id, radio = self._fleet.registry.spellings.resolve(uplink.id), belief.radio
        row, rate = self._table.rows[id], rate_of(uplink.spreading_factor or FASTEST_FACTOR)
        if (device := belief.index.get(id)) is None or site.ids != belief.ids:
            self._backlogs.hear(row, uplink, 0.0, now)
            return uplink
        if uplink.power_dbm is None and uplink.backlog_bytes is not None:
            uplink = replace(uplink, power_dbm=self._caller.power_dbm(row, uplink, site.power_max_dbm[device]))
        airtime_s, answer_s = (uplink.bytes or 0) * 8e-3 / self._gateway.bit_rate_kbps, 0.0
        if site.lora[device]:
            airtime_s = float(packet_s(uplink.bytes or 0, rate))
            if uplink.bytes and uplink.backlog_bytes is not None and (site.class_a[device] or not uplink.backlog_bytes):
                answer_s = float(radio.lora_region.acknowledgement_s(FASTEST_FACTOR + rate))
            # A server that lifts the dwell time allows slower rates than the region lists.
            listed = radio.lora_region.rates[: int(rate) + 1]
            self._note_stock_frame(row, uplink, listed[-1].max_payload_bytes, now)
        airtime_s = uplink.airtime_s or airtime_s
        if uplink.backlog_bytes is not None and uplink.power_dbm is not None:
            self._fleet.ledger.spend(row, airtime_s * float(drain_mw(uplink.power_dbm, radio)) / 3600, now)
        self._caller.hear(row, uplink, answer_s, now)
        self._backlogs.hear(row, uplink, airtime_s, now)
        return uplink

    def _note_stock_frame(self, row: int, uplink: UplinkHeard, room_bytes: int, now: float) -> None:
        """A full frame is part of a backlog, unless the device had been resting and no frame was lost meanwhile."""
        table = self._table
        lost = uplink.counter is not None and uplink.counter > table["frame_counter"][row] + 1
        rested = now - table["answered_at"][row] > STOCK_QUIET_S and not lost
        table["sends_backlog"][row] = (uplink.bytes or 0) > _FULL_FRAME * room_bytes and not rested

    def heed_silence(
        self, site: Site, belief: Belief, position: Position, low_m: float, beam_deg: float, now: float
    ) -> None:
        """``low_m`` is the least height at which the copter may fly."""
        if (elapsed_s := now - self._listened_at) < _LISTENING_S:
            return
        table, rows, self._listened_at = self._table, self._fleet.rows(site), now
        if self._ids != site.ids:
            self._ids, self._unheard = site.ids, Unheard(len(site))
        heard_s = now - table["answered_at"][rows]
        excused = (heard_s < PROBE_PERIOD_S) | self._caller.called(rows)
        self._unheard.forget(excused)
        quiet = self._backlogs.owed(rows) & site.slow & (stay_s(site) == 0) & ~excused
        # Until somebody is heard, it is likelier that the gateway is deaf, or that the appointment has not begun.
        if not quiet.any() or np.isnan(heard_s).all():
            return
        # An upload drowns the probes on its channel.
        clear = max(1 - self._caller.uploading(rows, now).sum() / belief.radio.lora_region.uplink_channels, 0.0)
        for_s = clear * min(elapsed_s, 2 * _LISTENING_S)
        devices, worse_db = self._unheard.listen(_links(site, belief), quiet, position, low_m, beam_deg, for_s, now)
        table["unheard_db"][rows[devices]] = np.fmax(table["unheard_db"][rows[devices]], worse_db)

    def unheard_db(self, site: Site) -> Floats:
        return np.nan_to_num(self._table["unheard_db"][self._fleet.rows(site)])

    def used_s(self, rows: Ints, *, sure: bool = False) -> Floats:
        """What each device's uploads may have taken of its duty cycle, or surely have, and all that its probes may."""
        return self._backlogs.airtime_s(rows, sure=sure) + probing_s(self._backlogs.appointed_s)

    def knowledge(self, site: Site, belief: Belief, now: float) -> tuple[LinkMap, Uploads]:
        """The belief with what silence has added to it, and the uploads that are expected."""
        table, rows = self._table, self._fleet.rows(site)
        menu, reported = self._fleet.menu(site), table["reported_bytes"][rows]
        per_s = np.where(
            site.lora, menu.packets_hz * menu.payload_bytes, site.activation * 125 * self._gateway.bit_rate_kbps
        )
        predicted = per_s * np.nan_to_num(now - table["emptied_at"][rows], nan=_USUAL_INTERVAL_S)
        fresh = ~np.isnan(table["predicted"][rows]) & ~self._fleet.predictions.expired()[rows]
        expected = np.where(fresh, np.ceil(predicted), np.nan_to_num(site.backlog_bytes, nan=USUAL_BACKLOG_BYTES))
        backlog_bytes = np.where(np.isnan(reported), np.maximum(expected, 1), reported)
        site = replace(
            site,
            # A device that reports a backlog can be called, whatever its config says.
            backlog_bytes=np.where(np.isnan(reported), site.backlog_bytes, reported),
            # The measured spots would explain away more loss, so the device is asked for more signal instead.
            sinr_target_db=site.sinr_target_db + self.unheard_db(site),
            battery_wh=site.capacity_mwh / 1000 * self._fleet.ledger.remaining(site, rows).round(1).clip(0.05),
        )
        link_map, used_s = _links(site, belief), self.used_s(rows)
        return link_map, Uploads(site, link_map.radio, self._gateway, backlog_bytes, used_s, thrifty=True)


def _links(site: Site, belief: Belief) -> LinkMap:
    return replace(belief.link_map, site=site, radio=replace(belief.radio, noise_dbm=belief.noise.dbm))
