"""Looks at the broker, for commands other than the daemon. Nothing here publishes a message."""

import secrets
import time
from collections.abc import Callable, Sequence

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.reasoncodes import ReasonCode

from uavd.errors import InputError
from uavd.links.mqtt.client import CONNECT_TIMEOUT_S, Dialler, close
from uavd.links.mqtt.inbox import Message
from uavd.links.mqtt.link import Link
from uavd.links.mqtt.terms import Terms
from uavd.settings import Settings

# Longer than any one attempt can take, so it ends only a long row of slow refusals.
_REHEARSAL_S = 30.0
_GOODBYE_S = 3.0


def rehearse(settings: Settings, topics: Sequence[str]) -> Terms:
    """Connect and subscribe with the daemon's own link, Will included, and return what the broker grants.

    Raises ``InputError`` with the cause and the remedy if the daemon could not work with the broker.
    """
    link = Link(settings, topics, rehearsal=True)
    link.start()
    try:
        if not link.tried.wait(_REHEARSAL_S):
            raise InputError(f"{settings.broker()} has not let us in after {_REHEARSAL_S:g} s: check the broker's log")
        if problem := link.problem:
            raise InputError(problem)
        return link.terms
    finally:
        link.stop()
        link.join(_GOODBYE_S)


def probe(settings: Settings, subtopics: Sequence[str], wait_s: float) -> dict[str, bytes]:
    """The payloads of ``listen``."""
    return {topic: message.payload for topic, message in listen(settings, subtopics, wait_s).items()}


def listen(settings: Settings, subtopics: Sequence[str], wait_s: float) -> dict[str, Message]:
    """The newest message on each of these subtopics, retained or not, waiting up to ``wait_s`` for one on each.

    It sets no Will, so a user that may only read can call it. Raises ``InputError`` with the cause and the remedy.
    """
    dialler = Dialler(settings)
    prefix = settings.mqtt_prefix + "/"
    accepted: list[ReasonCode] = []
    granted: list[ReasonCode] = []
    found: dict[str, Message] = {}

    def on_message(_client: Client, _data: object, message: MQTTMessage) -> None:
        if message.payload and (subtopic := message.topic.removeprefix(prefix)) in subtopics:
            found[subtopic] = Message(subtopic, bytes(message.payload), bool(message.retain))

    def wait(done: Callable[[], bool], limit_s: float) -> bool:
        give_up_at = time.monotonic() + limit_s
        while not done() and client.socket() is not None and time.monotonic() < give_up_at:
            client.loop(0.05)
        return done()

    client = dialler.client("uavdcheck" + secrets.token_hex(7))
    client.on_connect = lambda _client, _data, _flags, reason, _: accepted.append(reason)
    client.on_subscribe = lambda _client, _data, _id, reasons, _: granted.extend(reasons)
    client.on_message = on_message
    try:
        dialler.connect(client)
        if not wait(lambda: bool(accepted), CONNECT_TIMEOUT_S):
            raise InputError(dialler.hang_up() if client.socket() is None else dialler.silence())
        if accepted[0].is_failure:
            raise InputError(dialler.refusal(accepted[0]))
        if subtopics:
            client.subscribe([(prefix + subtopic, 1) for subtopic in subtopics])
            if not wait(lambda: bool(granted), CONNECT_TIMEOUT_S):
                raise InputError(dialler.silence())
            for subtopic, reason in zip(subtopics, granted, strict=False):
                if reason.is_failure:
                    raise InputError(f"the broker does not let us read {prefix}{subtopic}: check its ACL")
            wait(lambda: found.keys() >= set(subtopics), wait_s)
        client.disconnect()
    except ConnectionError as error:
        raise InputError(str(error)) from None
    finally:
        close(client)
    return found
