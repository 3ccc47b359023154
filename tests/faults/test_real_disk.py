"""The daemon's process on a file system that is really read-only, and then really full.

It is a small tmpfs that only this process sees. The daemon logs in over TLS, so its output is searched for the secret.
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.links.mqtt.locked import LockedBroker, make_keys, password_of
from tests.links.mqtt.support import Peer
from tests.waiting import wait_for
from uavd.adapters.web.client import fetch_status
from uavd.errors import InputError
from uavd.settings import load_settings
from uavd_sim.children import Child, free_port

pytestmark = pytest.mark.waits(6)

PRIVATE = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-ec"]
MOUNT = "mount -t tmpfs -o size=256k,ro none state"
SCRIPT = f"""{MOUNT}
on() {{ until [ -e "$1" ]; do sleep 0.1; done; }}
(
    on writable; mount -o remount,rw state
    on fill; cp /dev/zero state/ballast || touch filled
    on free; rm state/ballast
) &
exec "$0" -m uavd run"""


def test_read_only_then_full(tmp_path):
    for name in ("state", "keys"):
        (tmp_path / name).mkdir()
    if not shutil.which("unshare") or subprocess.run([*PRIVATE, MOUNT], cwd=tmp_path, capture_output=True).returncode:
        pytest.skip("this system gives no private mounts")
    keys = make_keys(tmp_path / "keys")
    broker = LockedBroker(keys, tmp_path / "broker")
    (tmp_path / "secret").write_text(password_of("uavd"))
    environment = {
        "UAVD_MQTT_URL": broker.tls_url,
        "UAVD_MQTT_CA_FILE": str(keys / "fleet-ca.pem"),
        "UAVD_MQTT_USERNAME": "uavd",
        "UAVD_MQTT_PASSWORD_FILE": str(tmp_path / "secret"),
        "UAVD_MAVLINK_URL": f"udpin:127.0.0.1:{free_port()}",
        "UAVD_HTTP_LISTEN": f"127.0.0.1:{free_port()}",
        "UAVD_STATE_DIR": str(tmp_path / "state"),
        "UAVD_PLANNER": "search",
        "UAVD_LOG_LEVEL": "debug",
    }
    settings, seen = load_settings(environment), []
    daemon = Child([*PRIVATE, SCRIPT, sys.executable], tmp_path / "log", env=os.environ | environment, cwd=tmp_path)

    def says(link, words):
        assert daemon.exit_code is None, daemon.output()
        with suppress(InputError):
            seen.append(fetch_status(settings))
            return seen[-1]["healthy"] and words in seen[-1]["links"][link]["detail"]
        return False

    try:
        wait_for(lambda: says("storage", "Read-only file system") and says("mqtt", "connected"), limit_s=90)
        (tmp_path / "writable").touch()
        wait_for(lambda: says("storage", "saving to") and seen[-1]["links"]["flight_log"]["ok"])
        (tmp_path / "fill").touch()
        wait_for((tmp_path / "filled").exists)
        operator = Peer(broker.port, "uavd-operator", password_of("uavd-operator"), topics=["status"])
        operator.publish("devices/new/config", {"latitude": 65.06, "longitude": 25.4})
        wait_for(lambda: says("storage", "No space left"))
        (tmp_path / "free").touch()
        wait_for(lambda: says("storage", "saving to"))
        operator.close()
        assert daemon.stop() == 0
    finally:
        daemon.stop()
        broker.child.stop()
    assert password_of("uavd") not in daemon.output() + json.dumps([seen, operator.json("status")])
