import pytest

from tests.links.mqtt.locked import LockedBroker, make_keys
from tests.links.mqtt.support import Peer, Rig
from uavd_sim.broker import free_port


@pytest.fixture
def make_rig(tmp_path):
    rigs = []

    def make(url=None, state="state", **options):
        rigs.append(Rig(url or f"mqtt://127.0.0.1:{free_port()}", tmp_path / state, **options))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.stop()


@pytest.fixture
def make_peer():
    peers = []

    def make(broker, *args, **options):
        peers.append(Peer(broker.port, *args, **options))
        return peers[-1]

    yield make
    for peer in peers:
        peer.close()


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    return make_keys(tmp_path_factory.mktemp("keys"))


@pytest.fixture
def locked(keys, tmp_path, request):
    broker = LockedBroker(keys, tmp_path / "broker", getattr(request, "param", False))
    yield broker
    broker.child.stop()
