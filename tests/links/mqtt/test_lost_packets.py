"""Packets that go missing on a connection to a real Mosquitto that stays up."""

import math

import pytest

from tests.links.mqtt import lossy
from tests.links.mqtt.lossy import COMMAND, TO_BROKER, TO_CLIENT, link_behind_proxy
from uavd.adapters.mqtt import client, session
from uavd.adapters.mqtt.inbox import Replayed
from uavd.adapters.mqtt.outbox import Outbox
from uavd.adapters.mqtt.probe import probe
from uavd_sim.broker import Broker

pytestmark = pytest.mark.waits(1)


@pytest.fixture(autouse=True)
def _short_deadlines(monkeypatch):
    for name, seconds in {"ANSWER_S": 0.3, "ECHO_S": 0.4, "SHOW_RETRY_S": 0.3, "REPLAY_QUIET_S": 0.1}.items():
        monkeypatch.setattr(session, name, seconds)


@pytest.fixture
def path(mosquitto):
    with link_behind_proxy(mosquitto) as path:
        yield path


@pytest.mark.parametrize(("way", "kind"), [(TO_CLIENT, lossy.PUBACK), (TO_BROKER, lossy.PUBLISH)])
def test_a_command_or_its_puback_is_lost(way, kind, path):
    proxy, link = path
    link.connect()
    rule = proxy.lose(way, kind)
    link.command(b"7")
    link.until(lambda: not rule.times)
    link.chatty = True
    link.until_told(f"did not acknowledge uavd/{COMMAND} within 0.3 s")
    link.until_well()
    assert probe(link.settings, [COMMAND], 10) == {COMMAND: b"7"}
    assert proxy.connections == 2  # The link's only one, and the probe's.


def test_a_command_that_a_newer_one_has_followed_is_not_sent_again(path, mosquitto, make_peer):
    proxy, link = path
    peer = make_peer(mosquitto)
    link.connect()
    rule = proxy.lose(TO_CLIENT, lossy.PUBACK)
    link.command(b"old")
    link.until(lambda: not rule.times)
    link.command(b"new")
    link.until_told("did not acknowledge")
    link.until_well()
    assert peer.got(COMMAND) == [b"old", b"new"]


def test_nor_is_it_sent_again_on_the_next_connection():
    outbox = Outbox()
    for message_id, payload in enumerate([b"old", b"new"]):
        outbox.put_commands({COMMAND: payload})
        outbox.sent(message_id, outbox.take())
    outbox.acknowledged(1)
    assert outbox.commands_pending == 0
    outbox.restart()
    assert outbox.take() is None


def test_a_whole_window_of_lost_pubacks_does_not_stop_the_rest(path):
    proxy, link = path
    link.connect()
    proxy.lose(TO_CLIENT, lossy.PUBACK, times=200)
    link.outbox.put_commands({f"devices/{number}/power/set": b"7" for number in range(500)})
    link.until_told("did not acknowledge")
    link.until_well()
    assert proxy.connections == 1


def test_a_message_id_that_paho_still_holds_is_passed_over(path, monkeypatch):
    proxy, link = path
    monkeypatch.setattr(session, "ANSWER_S", 60)
    new_client, held = client.Dialler.client, range(3, 9)

    def client_whose_ids_have_come_round(dialler, client_id):
        paho = new_client(dialler, client_id)
        for message_id in range(1, 2**16):  # Until it connects, it keeps the messages at QoS 1 and drops the others.
            assert paho.publish("earlier", qos=int(message_id in held)).mid == message_id
        return paho

    monkeypatch.setattr(client.Dialler, "client", client_whose_ids_have_come_round)
    for message_id in held:
        proxy.lose(TO_CLIENT, lossy.PUBACK, b"\x02" + message_id.to_bytes(2))
    link.command(b"7")
    link.start()
    link.until(lambda: not link.outbox.commands_pending)
    assert any(COMMAND.encode() in packet for packet in proxy.passed)


def test_a_command_that_never_gets_through_ends_the_connection_and_stays_pending(path):
    proxy, link = path
    link.connect().chatty = True
    rule = proxy.lose(TO_BROKER, lossy.PUBLISH, COMMAND.encode(), times=math.inf)
    link.command(b"7")
    link.until(lambda: proxy.connections > 1)
    assert link.outbox.commands_pending == 1
    assert any("time after time" in problem for problem in link.problems)
    rule.times = 0
    link.until_well()


@pytest.mark.parametrize(("way", "kind"), [(TO_CLIENT, lossy.SUBACK), (TO_BROKER, lossy.SUBSCRIBE)])
def test_the_subscription_or_its_suback_is_lost(way, kind, path, mosquitto, make_peer):
    proxy, link = path
    peer = make_peer(mosquitto)
    peer.publish(COMMAND, b"kept", retain=True)
    proxy.lose(way, kind)
    link.chatty = True
    link.start().until_told("did not acknowledge our subscriptions")
    link.until_well()
    peer.publish("control/set", b"pause")
    link.until(lambda: link.words == [b"pause"])
    assert proxy.connections == 1

    # The readback may end only once it has seen what the broker holds, or the devices would get it all again.
    events = []
    link.until(lambda: events.append(link.link.inbox.take(urgent=False)) or events[-1] == Replayed())
    assert (COMMAND, b"kept", True) in events


def test_a_subscription_that_is_never_answered_ends_the_connection(path):
    proxy, link = path
    proxy.lose(TO_CLIENT, lossy.SUBACK, times=3)
    link.start().until_well()
    assert proxy.connections == 2


def test_the_echo_of_the_availability_is_lost(path):
    proxy, link = path
    proxy.lose(TO_CLIENT, lossy.PUBLISH, b"online")
    link.start().until_told("did not echo uavd/availability")
    link.until_well()
    assert proxy.connections == 1 and not any("ACL" in problem for problem in link.problems)


def test_the_connack_is_lost(path, monkeypatch):
    monkeypatch.setattr(session, "SILENCE_S", 0.5)
    proxy, link = path
    proxy.lose(TO_CLIENT, lossy.CONNACK)
    link.start().until_told("does not answer")
    link.until_well()
    assert not link.link.terms.shortfalls()


def test_the_answer_to_a_ping_is_lost(path, monkeypatch):
    monkeypatch.setattr(client, "KEEPALIVE_S", 1)
    proxy, link = path
    proxy.lose(TO_CLIENT, lossy.PINGRESP)
    link.connect().until(lambda: proxy.connections > 1)
    link.until_well()


@pytest.mark.usefixtures("mosquitto")
@pytest.mark.parametrize("way", [TO_BROKER, TO_CLIENT])
def test_at_qos_0_a_command_is_pending_until_its_echo_has_come(way):
    with Broker("mosquitto", config="max_qos 0") as broker, link_behind_proxy(broker) as (proxy, link):
        link.connect()
        connections, rule = proxy.connections, proxy.lose(way, lossy.PUBLISH, COMMAND.encode(), times=2)
        link.command(b"7")
        link.until(lambda: rule.times < 2)
        assert link.outbox.commands_pending == 1
        link.until_told(f"did not echo uavd/{COMMAND}")
        link.until_well()
        assert (rule.times, proxy.connections) == (0, connections)
