"""The daemon's core and our copter, flying together in virtual time, with no socket, thread or clock."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path

import numpy as np

from uavd.adapters.mavlink import messages
from uavd.adapters.mavlink.codec import Codec
from uavd.adapters.mavlink.dialect import ONBOARD_COMPUTER, Message
from uavd.adapters.mavlink.revised import revised
from uavd.adapters.mavlink.session import Session
from uavd.adapters.storage import flight_memory
from uavd.adapters.storage.saved_class_a import SavedClassA
from uavd.adapters.storage.saved_links import SavedLinks
from uavd.adapters.storage.saved_round import SavedRound
from uavd.adapters.storage.saved_state import SavedState
from uavd.adapters.storage.store import Store
from uavd.adapters.terrain import read_window
from uavd.arrays import Floats
from uavd.core import commands, events
from uavd.core.core import Core
from uavd.core.fleet.device import Device
from uavd.core.fleet.events import PredictionsReceived
from uavd.core.fleet.fleet import Fleet
from uavd.core.fleet.leases import VALID_S
from uavd.core.fleet.powers import Batch
from uavd.core.flight.control import Memory
from uavd.core.flight.vehicle import Reading, Vehicle
from uavd.core.radio.site import Site
from uavd.planner.proposer import Proposer
from uavd.settings import load_settings, misspelt_flight_limits
from uavd.status.headline import Headline, headline
from uavd_sim.children import SimError
from uavd_sim.copter.autopilot import Autopilot, Mode
from uavd_sim.copter.fence import Origin
from uavd_sim.copter.pack import Pack
from uavd_sim.copter.protocol import Copter
from uavd_sim.copter.unpacked import UnpackedPort, hand_over
from uavd_sim.judge import Judge, Pose, Scene
from uavd_sim.land import Land
from uavd_sim.radios import Radios

TICK_S = 0.1
MEADOW = Origin(65.06, 25.40, 30.0)
TETHERED_ON_THE_FLAT = {"ENDURANCE_MIN": "tethered", "TERRAIN": "flat"}
"""What a rig tells the daemon unless its settings say otherwise. An empty text unsets either."""
_ANTENNA_SWITCH_S = 0.25
_FOR_EVER_S = 1e9
_NOMINAL_CELL_V = 3.75


class VirtualRig:
    """It starts with the copter on the ground at the site's origin. ``settings`` are the daemon's, without ``UAVD_``.

    The copter speaks real MAVLink to the daemon's own session. The planner runs in line, and its answer, like each
    power command, takes effect one tick later. With ``packed=False`` the regular messages are handed over as
    objects, which is quicker. ``land`` is as for ``Rig``.
    """

    def __init__(
        self,
        site: Site,
        settings: Mapping[str, object] | None = None,
        *,
        origin: Origin = MEADOW,
        params: Mapping[str, float] | None = None,
        packed: bool = True,
        land: Land | None = None,
    ) -> None:
        origin, terrain = (land.origin, {"TERRAIN": land.path}) if land else (origin, {})
        values = {
            "ORIGIN": f"{origin.latitude},{origin.longitude}",
            **TETHERED_ON_THE_FLAT,
            **terrain,
            **(settings or {}),
        }
        self._environ = {f"UAVD_{name}": str(value) for name, value in values.items()}
        self.settings = load_settings(self._environ)
        self.site, self.origin, self.activation = site, origin, site.activation
        self._params, self._packed, self._land = dict(params or {}), packed, land
        self.copter = self._new_copter()
        self.radios: list[Radios] = []
        """The devices that send single packets."""
        self.judge = Judge(site, self.settings.radio_parameters(), self.settings.antenna_mount == "body", land)
        self.fleet = Fleet(self.settings, devices_of(site))
        self.now = 0.0
        self.inbox: list[events.Event] = []
        """What the core will be told at the next tick."""
        self.antenna_answers = self.broker_acknowledges = True
        self.commanded_deg: float | None = None
        self.beam_deg: float | None = None
        self.power_dbm = np.full(len(site), np.nan)
        """What each device holds. It is NaN, and the device is silent, until its first command.

        Once it is released, or its lease has run out, it uses its greatest power.
        """
        self.power_commands = np.zeros(len(site), dtype=int)
        """How many commands each device has had to receive."""
        self._index = {id: index for index, id in enumerate(site.ids)}
        self._undelivered: list[Batch] = []
        self._beam_due = self._news_at = self._skipped_s = 0.0
        self._predictions = 0
        self.restart(None)

    def restart(self, memory: Memory | None) -> None:
        """A new daemon process, which finds the fleet in its saved state."""
        self.session, self.codec = Session(self.settings.mavlink_system_id), Codec(None)
        bad_settings = misspelt_flight_limits(self._environ)
        self.core = Core(self.settings, self.settings.radio_parameters(), self.fleet, memory, bad_settings)
        self.inbox = [event for event in self.inbox if not isinstance(event, events.PlanAnswer | events.TerrainAnswer)]
        self.commanded_deg, self.finished = None, False
        settings = self.settings
        self._proposer = Proposer(settings.planner, settings.optimality_gap_db, settings.plan_time_limit_s)

    @contextmanager
    def on_a_pack(self, endurance_min: float, state_dir: Path, after_s: float = 0.0) -> Iterator[None]:
        """After this time switched off, the UAV boots at the origin with a full pack. The daemon has only its files."""
        self.now, capacity_ah = self.now + after_s, Pack.hover_w * endurance_min / 60 / (Pack.cells * _NOMINAL_CELL_V)
        self._params["BATT_CAPACITY"] = 1000 * capacity_ah
        self.copter, self.inbox, self.beam_deg = self._new_copter(), [], None
        self.pilot.pack = Pack(capacity_ah)
        for radios in self.radios:
            radios.restart(self.now)
        self.fleet, store = Fleet(self.settings, devices_of(self.site)), Store(state_dir)
        saved = SavedState(store, self.fleet, self.now)
        self.restart(flight_memory.recall(saved.remembered.get(flight_memory.KEY)))
        class_a = SavedClassA(store, self.fleet, self.core.service, self.now)
        links = SavedLinks(store, self.core.service, self.now, class_a.links)
        round_ = SavedRound(store, self.fleet, self.core.collector, self.now, lambda: self.now)
        try:
            yield
            saved.remember(flight_memory.KEY, flight_memory.as_json(self.core.flight.memory))
            saved.save(self.now, last=True)
            links.save(self.now)
            class_a.save(self.now)
            round_.save(self.now)
        finally:
            store.stop(0)

    def _new_copter(self) -> Copter:
        copter = Copter(
            self.origin, ports=1, params=self._params, ground=self._land.under_copter if self._land else None
        )
        if not self._packed:
            copter.ports[0] = UnpackedPort(copter.system_id)
        return copter

    @property
    def pilot(self) -> Autopilot:
        return self.copter.pilot

    @property
    def headline(self) -> Headline:
        return headline(self.core, self.now)

    @property
    def pose(self) -> Pose:
        body = self.pilot.body
        speed_m_s = math.hypot(abs(body.velocity_m_s), body.climb_m_s)
        place = body.place_m.real, body.place_m.imag, body.height_m
        return Pose(*place, *body.roll_pitch_rad(), body.yaw_rad, speed_m_s)

    def scene(self) -> Scene:
        return Scene(self.pose, self.beam_deg or 60.0, np.fmax(self.power_dbm, -np.inf), self.activation)

    def predict(self, activation: Floats) -> None:
        """The traffic changes at the very instant that the prediction is sent, so the core gets no notice."""
        self.activation = activation
        self._predictions += 1
        self.inbox.append(PredictionsReceived(self.site.ids, activation, str(self._predictions), ttl_s=_FOR_EVER_S))

    def control(self, *words: str) -> None:
        self.inbox += map(events.ControlWord, words)

    def tick(self, step_s: float = TICK_S, skip_s: float = 0.0) -> list[commands.Command]:
        """A copter that hovers at rest can first skip some time, in which its clock stands and only its pack drains."""
        if skip_s and self.pilot.pack:
            self.pilot.pack.drain(self.pilot.body, skip_s)
        self._skipped_s += skip_s
        for radios in self.radios:
            self.inbox += radios.listen(self.scene(), self.now + skip_s + step_s - TICK_S)
        self.now = round(self.now + skip_s + step_s, 6)
        self.copter.advance(step_s)
        for message in self.downlink(self.take_frames()):
            self.session.hear(message, self.now - self._skipped_s)
        self.send(self.session.tick(self.now - self._skipped_s))
        if self.antenna_answers and self.commanded_deg and self.now >= self._beam_due:
            self.beam_deg = self.commanded_deg
        self._deliver_powers()
        return self.step_core()

    def step_core(self) -> list[commands.Command]:
        arrived, self.inbox = self.inbox, []
        arrived += [
            events.VehicleReport(_later(self.session.vehicle, self._skipped_s)),
            events.AntennaReport(self.commanded_deg, self.beam_deg),
            events.BrokerReport(delivered=self.broker_acknowledges),
        ]
        decided = self.core.step(arrived, self.now)
        for command in decided:
            self.carry_out(command)
        return decided

    def run(self, seconds: float) -> None:
        began = self.now
        while (left_s := began + seconds - self.now) > TICK_S / 2:
            self.tick(min(self.next_step_s(began), max(round(left_s, 1), TICK_S)))

    def until(self, condition: Callable[[], object], seconds: float = 180) -> None:
        began = self.now
        while not condition():
            if self.now >= began + seconds:
                raise SimError(f"waited {seconds:g} s in vain: {self.headline}; {self.pose}")
            self.tick(self.next_step_s(began))

    def next_step_s(self, began: float) -> float:
        """The next tick's length in a wait that began then. A subclass may take longer ones."""
        return TICK_S

    def boot(self) -> None:
        """Until the copter has a position, and the daemon has read its fence."""
        while not self.pilot.position_ok:
            self.copter.advance(1.0)
            self.take_frames()
        self.until(lambda: self.session.vehicle and self.session.vehicle.fence)

    def take_off(self, height_m: float) -> None:
        """Arm in GUIDED and begin the climb."""
        self.boot()
        self.pilot.sticks[2] = 1000
        if not (self.pilot.set_mode(Mode.GUIDED) and self.pilot.arm() and self.pilot.take_off(height_m)):
            raise SimError("the copter refused to take off")
        self.pilot.sticks[2] = 1500

    def downlink(self, frames: Iterable[Message]) -> Iterable[Message]:
        """The frames that reach the daemon at this tick. A subclass may lose, delay or repeat some."""
        return frames

    def send(self, frames: Iterable[Message]) -> None:
        port, system_id = self.copter.ports[0], self.session.system_id
        for message in frames:
            if isinstance(port, UnpackedPort) and hand_over(message, system_id, ONBOARD_COMPUTER):
                self.copter.hear(port, message)
            else:
                self.copter.receive(0, self.codec.encode(message, system_id))

    def carry_out(self, command: commands.Command) -> None:
        for radios in self.radios:
            radios.carry_out(command)
        match command:
            case commands.Goto() | commands.Stop():
                self.send([messages.setpoint(self.session.system_id, command)])
            case commands.ReadFence():
                self.session.hurry_fence()
            case commands.ReadTerrain() if self.settings.terrain is not None:
                self.inbox.append(read_window(self.settings.terrain, command, self.settings.water_level_m))
            case commands.SetBeam():
                self.commanded_deg, self._beam_due = command.beamwidth_deg, self.now + _ANTENNA_SWITCH_S
            case commands.SetPowers():
                self._undelivered.append(command.batch)
            case commands.AnnounceService():
                self._news_at = self.now
            case commands.RequestPlan():
                self.inbox.append(self._proposer.answer(command))
            case commands.Finished():
                self.finished = True
            case commands.DecisionFailed() | commands.Refuse():
                raise command.error

    def take_frames(self) -> list[Message]:
        """What the copter has sent to the daemon since the last call."""
        port = self.copter.ports[0]
        if not isinstance(port, UnpackedPort):
            return self.codec.decode(self.copter.take_output(0))
        frames: list[Message] = []
        for frame in port.take_frames():
            frames += self.codec.decode(frame) if isinstance(frame, bytes) else [frame]
        return frames

    def _deliver_powers(self) -> None:
        batches, self._undelivered = self._undelivered, []
        for batch in batches:
            self.power_dbm = self.power_dbm.copy()  # Scenes keep the old array.
            for id, power_dbm in zip(batch.ids, batch.power_dbm, strict=True):
                if (index := self._index.get(id)) is not None:
                    self.power_dbm[index] = self.site.power_max_dbm[index] if math.isnan(power_dbm) else power_dbm
                    self.power_commands[index] += 1
        if self.now - self._news_at >= VALID_S:
            self.power_dbm = np.where(np.isnan(self.power_dbm), np.nan, self.site.power_max_dbm)


def _later(vehicle: Vehicle | None, by_s: float) -> Vehicle | None:
    if vehicle is None or not by_s:
        return vehicle
    moved = {name: Reading(each.value, each.at + by_s) for name, each in vars(vehicle).items() if type(each) is Reading}
    return revised(vehicle, guidance_after=vehicle.guidance_after and vehicle.guidance_after + by_s, **moved)  # type: ignore[arg-type]


def devices_of(site: Site) -> list[Device]:
    """The site as a device file would give it."""
    names = [field.name for field in fields(Site)[1:] if field.name in Device.__dataclass_fields__]
    columns = {name: getattr(site, name) for name in names} | ({} if site.up_m is None else {"mast_m": site.up_m})
    rows = zip(site.ids, *(column.tolist() for column in columns.values()), strict=True)
    return [
        Device(id, **{name: value for name, value in zip(columns, values, strict=True) if not math.isnan(value)})
        for id, *values in rows
    ]
