"""Mosquitto under the configuration and ACL in config/mosquitto, with only its paths and ports changed."""

import getpass
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from uavd_sim.broker import find_mosquitto
from uavd_sim.children import Child, free_port

SHIPPED = Path(__file__).resolve().parents[3] / "config" / "mosquitto"
USERS = ("uavd", "uavd-operator", "uavd-predictor", "uavd-receiver", "uavd-antenna", "uavd-viewer", "a", "b")


def password_of(user):
    return f"pw/{user}@4711"


def run(folder, command):
    subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)


def make_keys(folder):
    """An authority with certificates for the broker and for the user uavd, a stranger's, and the password file."""
    if not (find_mosquitto() and shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("Mosquitto or openssl is not installed")
    new = "openssl req -x509 -nodes -days 2 -newkey ec -pkeyopt ec_paramgen_curve:P-256"
    signed = "-CA fleet-ca.pem -CAkey fleet-ca.key -addext basicConstraints=CA:FALSE"
    for name, options in {
        "fleet-ca": "-addext keyUsage=keyCertSign",
        "stranger": "-addext keyUsage=keyCertSign,digitalSignature",
        "broker": f"{signed} -addext subjectAltName=IP:127.0.0.1",
        "uavd": signed,
    }.items():
        run(folder, f"{new} -subj /CN={name} -keyout {name}.key -out {name}.pem {options}")
    (folder / "uavd.passwd").write_text("".join(f"{user}:{password_of(user)}\n" for user in USERS))
    run(folder, "mosquitto_passwd -U uavd.passwd")
    return folder


class LockedBroker:
    """``options`` enables the lines that the files have commented out."""

    def __init__(self, keys, folder, options=False):
        self.port, self.tls_port = free_port(), free_port()
        self.url, self.tls_url = f"mqtt://127.0.0.1:{self.port}", f"mqtts://127.0.0.1:{self.tls_port}"
        shutil.copytree(keys, folder)
        for name in ("uavd.conf", "uavd.acl"):
            text = re.sub(r"/etc/mosquitto/(\w+/)?", f"{folder}/", (SHIPPED / name).read_text())
            ports = {"1883": self.port, "8883": self.tls_port}
            text = re.sub(r"(?m)^listener (\d+).*", lambda m, p=ports: f"listener {p[m[1]]} 127.0.0.1", text)
            (folder / name).write_text(re.sub(r"(?m)^#(?=[a-z])", "", text) if options else text)
        with (folder / "uavd.conf").open("a") as file:
            file.write(f"user {getpass.getuser()}\n")
        self.child = Child([find_mosquitto(), "-c", str(folder / "uavd.conf")], folder / "log")
        self.child.wait_listening(self.tls_port)
