"""``uavd pause``, ``resume``, ``publish`` and ``listen`` on real brokers."""

import itertools
import json
import threading
from contextlib import ExitStack

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from tests.links.mqtt.locked import password_of
from tests.waiting import wait_for
from uavd.adapters.mqtt import control
from uavd.cli import main
from uavd_sim.broker import Broker, free_port

pytestmark = pytest.mark.waits(0.7)


class ScriptedDaemon:
    """It publishes a status twenty times a second. ``script`` gives the changes that follow each word, one a status."""

    def __init__(self, port, status, script, *, retain=True, user=None):
        self.status, self.words, self.silent = {"reason": "because", "paused": False} | status, [], False
        self._script, self._retain, self._changes = script, retain, []
        self._stopping, self._subscribed = threading.Event(), threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        if user:
            client.username_pw_set(user, password_of(user))
        client.on_connect = lambda *_: client.subscribe("uavd/control/set")
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = lambda _client, _data, message: self._hear(message.payload.decode())
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert self._subscribed.wait(30)
        self._speak(0)
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _hear(self, word):
        self.words.append(word)
        self._changes += self._script.get(word, [])

    def _speak(self, turn):
        self._client.publish("uavd/status", json.dumps(self.status | {"uptime_s": turn}), retain=self._retain)

    def _run(self):
        for turn in itertools.count(1):
            if self._stopping.wait(0.05):
                return
            if not self.silent:
                self.status |= self._changes.pop(0) if self._changes else {}
                self._speak(turn)

    def stop(self):
        self._stopping.set()
        self._thread.join()
        self._client.disconnect()
        self._client.loop_stop()


ACTIVE, PAUSED = {"state": "active", "paused": False}, {"state": "paused", "paused": True}
OBEDIENT = {"pause": [PAUSED], "resume": [ACTIVE]}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start(stack, monkeypatch):
    monkeypatch.setattr(control, "TAKEOVER_WATCH_S", 0.1)

    def start(status, script=OBEDIENT, broker=None, **options):
        broker = broker or stack.enter_context(Broker())
        monkeypatch.setenv("UAVD_MQTT_URL", broker.url)
        daemon = ScriptedDaemon(broker.port, status, script, **options)
        stack.callback(daemon.stop)
        return daemon

    return start


@pytest.mark.parametrize(
    "config", ["embedded", "", "max_qos 0\nretain_available false"], ids=["amqtt", "full", "limited"]
)
def test_pause_and_resume_on_each_kind_of_broker(config, start, stack, request, capsys):
    if config != "embedded":
        request.getfixturevalue("mosquitto")
    broker = stack.enter_context(Broker("embedded") if config == "embedded" else Broker("mosquitto", config=config))
    daemon = start(ACTIVE, broker=broker, retain="retain" not in config)
    assert (main(["pause"]), daemon.status["paused"]) == (0, True)
    assert (main(["resume"]), daemon.status["paused"], daemon.words.count("resume")) == (0, False, 1)
    assert capsys.readouterr().out.splitlines()[-1] == "Resumed. uavd is steering."


@pytest.mark.parametrize(("word", "status"), [("pause", PAUSED), ("resume", ACTIVE)])
def test_a_retained_status_confirms_nothing(word, status, start, capsys):
    daemon = start(status)
    daemon.silent = True
    wait_for(lambda: main([word, "--wait=0.5"]) == 2)
    assert "only an old status" in capsys.readouterr().err
    daemon.words.clear()
    main([word, "--wait=0.3"])
    assert word == "pause" or daemon.words == []


@pytest.mark.parametrize("word", ["pause", "resume"])
def test_an_absent_broker_or_daemon_is_named(word, monkeypatch, stack, capsys):
    monkeypatch.setenv("UAVD_MQTT_URL", f"mqtt://127.0.0.1:{free_port()}")
    assert main([word]) == 2 and "nothing listens at" in capsys.readouterr().err
    monkeypatch.setenv("UAVD_MQTT_URL", stack.enter_context(Broker()).url)
    assert main([word, "--wait=0.2"]) == 2 and "no daemon has spoken" in capsys.readouterr().err


def test_on_the_ground_the_pause_is_confirmed_and_resume_says_why_uavd_does_not_steer(start, capsys):
    disarmed = {"state": "standby", "reason": "the copter is disarmed\x1b[2J"}
    start(disarmed, {"pause": [{"paused": True}], "resume": [{"paused": False}]})
    assert (main(["pause"]), main(["resume"])) == (0, 3)
    assert (
        "pause has ended, but uavd cannot steer now (standby): the copter is disarmed\\x1b" in capsys.readouterr().err
    )


def test_resume_fails_if_the_other_sender_takes_the_copter_back(start, monkeypatch, capsys):
    start({"state": "yielded"}, {"resume": [ACTIVE, {}, {}, {"state": "yielded", "reason": "follow-me"}]})
    monkeypatch.setattr(control, "TAKEOVER_WATCH_S", 30)
    assert main(["resume"]) == 3 and "follow-me" in capsys.readouterr().err


def test_over_tls_the_operator_may_pause_and_the_viewer_is_told_of_the_acl(
    start, locked, keys, tmp_path, monkeypatch, capsys
):
    daemon = start(ACTIVE, broker=locked, user="uavd")

    def run(user, *words):
        (tmp_path / "credentials").mkdir(exist_ok=True)
        (tmp_path / "credentials/password").write_text(password_of(user))
        settings = {
            "URL": locked.tls_url,
            "CA_FILE": keys / "fleet-ca.pem",
            "USERNAME": user,
            "PASSWORD_FILE": "password",
        }
        (tmp_path / "uavd.env").write_text("".join(f"UAVD_MQTT_{name}={text}\n" for name, text in settings.items()))
        for name in (*(f"UAVD_MQTT_{name}" for name in settings), "CREDENTIALS_DIRECTORY"):
            monkeypatch.setenv(name, "")  # so that what the file sets is undone after the test
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
        return main([*words, "--env-file", str(tmp_path / "uavd.env")])

    assert run("uavd-viewer", "pause", "--wait=2") == 1 and "ACL" in capsys.readouterr().err
    assert daemon.words == []
    assert run("uavd-operator", "pause") == 0
    assert run("uavd-viewer", "resume", "--wait=2") == 1 and "still paused" in capsys.readouterr().err


def test_what_is_published_is_heard_as_plain_text(stack, monkeypatch, capsys):
    monkeypatch.setenv("UAVD_MQTT_URL", stack.enter_context(Broker()).url)
    assert main(["publish", "--retain", "uavd/devices/a/config", "é\x1b[2J\n"]) == 0
    assert main(["listen", "devices/+/config", "--count=1"]) == 0
    assert capsys.readouterr().out == "uavd/devices/a/config é\\x1b[2J\\n\n"
    assert main(["listen", "errors", "--count=1", "--wait=0.1"]) == 1


@pytest.mark.usefixtures("mosquitto")
def test_a_broker_that_retains_nothing_is_named(stack, monkeypatch, capsys):
    monkeypatch.setenv("UAVD_MQTT_URL", stack.enter_context(Broker("mosquitto", config="retain_available false")).url)
    assert main(["publish", "--retain", "predictions", "{}"]) == 2
    assert "no retained messages" in capsys.readouterr().err


@pytest.mark.parametrize(
    "words", [["publish", "a/+", "1"], ["publish", "", "1"], ["listen", "a/#/b"], ["listen", "a+"]]
)
def test_a_bad_topic_is_refused_before_any_connection(words, monkeypatch, capsys):
    monkeypatch.setenv("UAVD_MQTT_URL", f"mqtt://127.0.0.1:{free_port()}")
    assert main(words) == 2 and "topic" in capsys.readouterr().err
