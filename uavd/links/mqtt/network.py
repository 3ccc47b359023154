"""The devices' side of the daemon: broker, fleet and saved state, behind one object for the control loop."""

import json
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from functools import cache
from typing import Any

from uavd.arrays import Floats
from uavd.fleet.device import Device
from uavd.fleet.fleet import Fleet
from uavd.geo.frame import LocalFrame
from uavd.links.mqtt import intake, payloads
from uavd.links.mqtt.inbox import Event, Message
from uavd.links.mqtt.link import Link
from uavd.links.mqtt.refusals import Refusals
from uavd.radio.site import Site
from uavd.settings import Settings
from uavd.storage.saved_state import SavedState
from uavd.storage.store import Store

log = logging.getLogger(__name__)

_CONTROL = "control/set"
_WORK_PER_TICK_S = 0.03
_URGENT_PER_TICK = 200
_STOP_S = 1.9
_CLOCK_JUMP_S = 60.0


class Network:
    """Use it from one thread. Only the constructor and ``stop`` block. ``now`` is always ``time.monotonic()``."""

    def __init__(self, settings: Settings, file_devices: Sequence[Device]) -> None:
        """Raises ``InputError`` if the credentials cannot be read, or another daemon has the state directory."""
        self._now = time.monotonic()
        self._fleet = Fleet(settings, file_devices)
        self._link = Link(settings, (_CONTROL, *intake.TOPICS))
        self._refusals = Refusals(settings.mqtt_prefix, self._link)
        self._store = Store(settings.state_dir)
        self._saved = SavedState(self._store, self._fleet, self._now)
        self._handlers: dict[str, list[Callable[[bytes], None]]] = {}
        self._work = self._fleet_work()
        self._reported_left_out: set[str] = set()
        self._wall_offset_s = time.time() - time.monotonic()

    def start(self) -> None:
        self._store.start()
        self._link.start()

    def stop(self) -> None:
        """Save, send what waits, and publish ``offline``, all within 2 s."""
        give_up_at = time.monotonic() + _STOP_S
        self._link.stop()
        self._saved.save(max(self._now, time.monotonic()), last=True)
        self._store.stop(max(give_up_at - time.monotonic(), 0))
        self._link.join(max(give_up_at - time.monotonic(), 0))

    def tick(self, now: float) -> list[str]:
        """A bounded slice of work. Returns the control words that came, in order."""
        self._now = now
        pause_at = time.perf_counter() + _WORK_PER_TICK_S
        words = self._urgent_work()
        while next(self._work) and time.perf_counter() < pause_at:
            pass
        turned_away, reasons = self._link.inbox.take_refusals()
        for topic, reason in reasons:
            self._refusals.refuse(topic, reason, now)
        self._refusals.refuse_unreported(turned_away - len(reasons))

        self._fleet.predictions.expire(now)
        if self.connected and not self.powers_pending:
            self._fleet.powers.repeat(now)
        self._publish_powers()
        self._saved.tick(now)
        self._watch_wall_clock()
        return words

    @property
    def version(self) -> int:
        """Rises when devices or activations change."""
        return self._fleet.version

    def default_frame(self) -> LocalFrame | None:
        return self._fleet.default_frame()

    def site(self, frame: LocalFrame | None, centre: tuple[float, float] | None) -> Site:
        """The same object until something changes, and the same ``ids`` until its devices do."""
        site = self._fleet.site(frame, centre)
        for id, reason in self._fleet.left_out.items():
            if id not in self._reported_left_out:
                self._refusals.report(f"devices/{id}/config", f"device {id!r} is left out: {reason}", self._now)
        self._reported_left_out = set(self._fleet.left_out)
        return site

    def commanded_dbm(self, site: Site) -> Floats:
        """NaN where there is no command."""
        return self._fleet.column("commanded", site)

    def confirmed_dbm(self, site: Site) -> Floats:
        return self._fleet.column("confirmed", site)

    def command_powers(self, site: Site, power_dbm: Floats, now: float) -> int:
        """Publish the powers that differ from the commanded ones, and return how many. NaN leaves a device alone."""
        changed = self._fleet.powers.command(self._fleet.rows(site), power_dbm, now)
        self._publish_powers()
        return changed

    @property
    def powers_pending(self) -> int:
        """Power commands that the broker has not acknowledged."""
        return self._link.outbox.commands_pending

    @property
    def connected(self) -> bool:
        return self._link.connected

    @property
    def refused_messages(self) -> int:
        return self._refusals.count

    def publish(self, subtopic: str, payload: bytes, *, retain: bool) -> None:
        """The newest message of a topic wins. Retained ones are sent again on each connection."""
        self._link.outbox.put(subtopic, payload, retain=retain)
        self._link.wake()

    def subscribe(self, subtopic: str, handler: Callable[[bytes], None]) -> None:
        """The handler runs inside ``tick``, and refuses a message by raising ``ValueError``. No wildcards."""
        self._handlers.setdefault(subtopic, []).append(handler)
        self._link.subscribe(subtopic)

    def remembered(self, key: str) -> Any:
        return self._saved.remembered.get(key)

    def remember(self, key: str, value: Any) -> None:
        """Keep a small JSON value in the saved state. It comes back as JSON gives it: a tuple as a list."""
        self._saved.remember(key, json.loads(json.dumps(value), parse_constant=lambda _: None))

    def fleet_status(self) -> dict[str, Any]:
        return self._fleet.status(self._now)

    def link_status(self) -> dict[str, Any]:
        return {"mqtt": self._link.status(), "storage": self._store.status()}

    def alive(self, now: float) -> bool:
        """Whether the threads are running, with or without a broker."""
        return self._link.alive(now) and self._store.alive()

    def _watch_wall_clock(self) -> None:
        """Only to explain the times in the logs."""
        before_s, self._wall_offset_s = self._wall_offset_s, time.time() - time.monotonic()
        if abs(jump_s := self._wall_offset_s - before_s) > _CLOCK_JUMP_S:
            amount = timedelta(seconds=round(abs(jump_s)))
            log.warning(
                "the wall clock jumped %s by %s; no deadline depends on it", "ahead" if jump_s > 0 else "back", amount
            )

    def _urgent_work(self) -> list[str]:
        words = []
        for _ in range(_URGENT_PER_TICK):
            message = self._link.inbox.take(urgent=True)
            if not isinstance(message, Message):
                break
            if not message.payload:
                continue  # Someone cleared a retained message.
            try:
                if message.topic == _CONTROL:
                    if message.replayed:
                        raise ValueError("a retained control word is ignored: publish it without the retain flag")
                    words.append(payloads.read_control(message.payload))
                for handler in self._handlers.get(message.topic, ()):
                    handler(message.payload)
            except Exception as error:
                self._refuse(message, error)
        return words

    def _fleet_work(self) -> Iterator[bool]:
        """Never ends. Each step is short, and says whether there may be more to do."""
        while True:
            event = self._link.inbox.take(urgent=False)
            if event is None:
                yield False
                continue
            try:
                for _ in intake.apply(self._fleet, event, self._now):
                    yield True
            except Exception as error:
                self._refuse(event, error)
            yield True

    def _refuse(self, event: Event, error: Exception) -> None:
        """No payload may end the control loop, not even one that finds a fault in our own code."""
        reason = str(error)
        if not isinstance(error, ValueError):
            log.debug("a message could not be handled", exc_info=error)
            reason = f"the message could not be handled ({type(error).__name__})"
        self._refusals.refuse(event.topic if isinstance(event, Message) else "#", reason, self._now)

    def _publish_powers(self) -> None:
        batch = self._fleet.powers.take_batch()
        if batch.ids:
            write = cache(payloads.write_power)  # With power steps, most devices share a payload.
            self._link.outbox.put_commands(
                {
                    f"devices/{id}/power/set": b"" if math.isnan(power_dbm) else write(power_dbm, seq)
                    for id, power_dbm, seq in zip(*batch, strict=True)
                }
            )
            self._link.wake()
