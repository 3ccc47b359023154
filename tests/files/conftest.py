import pytest

from uavd.files.devices import read_devices


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, columns=None):
        path = tmp_path / "devices.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_devices(path, columns)

    return saved_and_read
