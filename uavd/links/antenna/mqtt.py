"""An antenna that listens on ``antenna/set`` and answers on ``antenna/state``."""

import json

from uavd.links.antenna.link import AntennaContext, Link, Report, checked_beamwidth

_LONGEST_STATE = 4096


def parse_state(payload: bytes) -> Report:
    """Raises ``ValueError`` with the reason."""
    form = 'expected JSON like {"beamwidth_deg": 88.1, "seq": 7}'
    if len(payload) > _LONGEST_STATE:
        raise ValueError(f"longer than {_LONGEST_STATE} bytes; {form}")
    try:
        state = json.loads(payload)
    except (ValueError, RecursionError):
        raise ValueError(form) from None
    if not isinstance(state, dict) or "beamwidth_deg" not in state:
        raise ValueError(form)
    seq = state.get("seq")
    if seq is not None and (isinstance(seq, bool) or not isinstance(seq, int) or not 0 <= seq < 2**53):
        raise ValueError("seq must be the whole number from antenna/set, or be left out")
    return Report(checked_beamwidth(state["beamwidth_deg"]), seq)


class MqttLink(Link):
    def __init__(self, context: AntennaContext) -> None:
        self._publish, self._heard_live = context.publish, context.heard_live
        self._report: Report | None = None
        self.remedy = f"check that it confirms on {context.settings.mqtt_prefix}/antenna/state, or set UAVD_ANTENNA"
        context.subscribe("antenna/state", self._on_state)

    @property
    def doubt(self) -> str | None:
        if self._heard_live("antenna/state"):
            return None
        return "only an earlier report is known, which does not show that the antenna is there now"

    def send(self, beamwidth_deg: float, seq: int, now: float) -> None:
        self._publish("antenna/set", json.dumps({"beamwidth_deg": beamwidth_deg, "seq": seq}).encode(), retain=True)

    def poll(self, now: float) -> Report | None:
        report, self._report = self._report, None
        return report

    def _on_state(self, payload: bytes) -> None:
        # An empty payload only clears the retained message.
        if payload:
            self._report = parse_state(payload)
