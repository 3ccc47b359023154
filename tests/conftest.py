import gc
import os
from pathlib import Path

import pytest

# Read when numpy loads, so they are set before any test module is imported.
for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"
# Otherwise gRPC restarts its threads between a fork and its exec, and now and then aborts the child.
os.environ["GRPC_ENABLE_FORK_SUPPORT"] = "0"
# Collecting the tests makes a million objects that stay, and every full pass of the collector would visit them.
gc.set_threshold(50_000, 20, 20)

pytest_plugins = ["tests.scheduling"]


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch, tmp_path_factory):
    """A developer's own settings and saved state must not reach a test, nor a test's reach them."""
    for name in list(os.environ):
        if name.startswith(("UAVD_", "WATCHDOG_")) or name in ("NOTIFY_SOCKET", "STATE_DIRECTORY"):
            monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


@pytest.fixture
def mosquitto():
    from uavd_sim.broker import Broker, find_mosquitto

    if find_mosquitto() is None:
        pytest.skip("Mosquitto is not installed")
    with Broker("mosquitto") as broker:
        yield broker


@pytest.fixture(scope="session")
def shared():
    path = Path(__file__).resolve().parents[2] / "shared"
    if not (path / "cases").is_dir():
        pytest.skip("the data beside the checkout (../shared) is absent")
    return path
