"""Gets a running daemon's status, from its page or from the broker."""

import contextlib
import json
from http.client import HTTPConnection, HTTPException
from typing import Any
from urllib.parse import urlsplit

from uavd.errors import InputError
from uavd.settings import Settings
from uavd.status.snapshot import jsonable

_TIMEOUT_S = 5.0
_LONGEST_STATUS = 1_000_000


def fetch_status(settings: Settings) -> dict[str, Any]:
    """The status object, with ``healthy`` false if it is only the last known one."""
    url = settings.page_url()
    return _from_broker(settings) if url is None else _from_page(url)


def _from_page(url: str) -> dict[str, Any]:
    # Not urllib, which would follow redirects and send a local request to $http_proxy.
    try:
        with contextlib.closing(HTTPConnection(urlsplit(url).netloc, timeout=_TIMEOUT_S)) as connection:
            connection.request("GET", "/status.json")
            body = connection.getresponse().read(_LONGEST_STATUS)
    except (OSError, HTTPException, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise InputError(
            f"no daemon answers at {url} ({cause}). See `systemctl status uavd`. If it is running, give "
            "UAVD_HTTP_LISTEN the value that it has there; with off, this command asks the broker."
        ) from None
    if body == b"starting\n":
        raise InputError(f"the daemon at {url} is still starting; try again in a moment")
    status = _parse(body, f"what answers at {url} is not uavd; check UAVD_HTTP_LISTEN")
    return status | {"healthy": status.get("healthy") is True}


def _from_broker(settings: Settings) -> dict[str, Any]:
    from uavd.links.mqtt.probe import listen

    topic = f"{settings.mqtt_prefix}/status"
    try:
        heard = listen(settings, ["status", "availability"], 2.0)
    except InputError as error:
        raise InputError(f"UAVD_HTTP_LISTEN is off, so the status must come from the broker, but: {error}") from None
    if "status" not in heard:
        raise InputError(
            f"UAVD_HTTP_LISTEN is off, and the broker holds nothing on {topic}. Start the daemon, or use its "
            "UAVD_MQTT_URL, UAVD_MQTT_PREFIX and credentials here."
        )
    status = _parse(heard["status"].payload, f"what the broker holds on {topic} is not uavd's; check UAVD_MQTT_PREFIX")
    if "availability" in heard:
        return status | {"healthy": heard["availability"].payload == b"online"}
    # The broker retains nothing, and a status that was published just now shows a running daemon as well.
    return status | {"healthy": not heard["status"].replayed}


def _parse(body: bytes, complaint: str) -> dict[str, Any]:
    with contextlib.suppress(ValueError, RecursionError):
        status = jsonable(json.loads(body))
        if isinstance(status, dict) and status.keys() >= {"state", "reason", "links"}:
            return status
    raise InputError(complaint)
