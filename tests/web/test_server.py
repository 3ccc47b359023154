import contextlib
import gzip
import json
import math
import select
import socket
import threading

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.waiting import wait_for
from tests.web.support import make_site, request, serving, snapshot, status
from uavd.adapters.web.http import MOST_CLIENTS
from uavd.adapters.web.routes import Routes
from uavd.adapters.web.server import WebServer
from uavd.errors import InputError
from uavd.settings import load_settings

pytestmark = pytest.mark.waits(0.2)


@pytest.fixture
def server():
    with serving() as server:
        server.update(snapshot(make_site(3)))
        yield server


def samples(body):
    families = text_string_to_metric_families(body.decode())
    return {(one.name, *one.labels.values()): one.value for family in families for one in family.samples}


def test_health_fails_before_the_first_snapshot_when_they_stop_and_when_a_thread_dies():
    clock = [0.0]
    routes = Routes(lambda: clock[0])

    def verdicts():
        healthy = json.loads(routes.respond("/status.json").body)["healthy"]
        return routes.respond("/healthz").status, healthy, samples(routes.respond("/metrics").body)["uavd_healthy",]

    assert routes.respond("/healthz").status == 503
    routes.update(snapshot())
    clock[0] = 4.9
    assert verdicts() == (200, True, 1)
    clock[0] = 5.0
    assert verdicts() == (503, False, 0)
    routes.update(snapshot(healthy=False))
    assert verdicts() == (503, False, 0)
    routes.update(snapshot())
    assert verdicts() == (200, True, 1)


def test_the_ledger_is_served_in_base_units_and_says_what_it_counts(server):
    found = samples(request(server, "/metrics").body) | samples(request(server, "/metrics/devices").body)
    assert (found["uavd_limiting_device_info", "node-1"], found["uavd_hover_ratio", "radiated"]) == (1, 0.6)
    assert found["uavd_limiting_life_seconds", "radiated"] == pytest.approx(208.3 * 86_400)
    assert found["uavd_device_spent_joules", "radiated", "node-2"] == 3.6
    assert found["uavd_device_life_seconds", "radiated", "node-0"] == math.inf
    assert (found["uavd_link_faults_total", "mqtt"], found["uavd_advice",]) == (2, 0)
    answer = json.loads(request(server, "/energy.json").body)
    assert (answer["counts"], answer["devices"][0]["life_days"]) == ("radiated", None)
    assert answer["devices"][2] == pytest.approx(
        {"id": "node-2", "spent_mwh": 1, "remaining": 0.9999, "mean_drain_mw": 1, "life_days": 416.625}
    )


def test_metrics_and_status_hold_the_values_and_leave_out_the_unknown(server):
    service = status()["service"] | {"objective_dbm": -math.inf, "served": np.int64(2)}
    server.update(snapshot(make_site(3), vehicle=None, service=service))
    found = samples(request(server, "/metrics").body)
    assert (found["uavd_state", "active"], found["uavd_state", "paused"]) == (1, 0)
    assert (found["uavd_link_up", "mqtt"], found["uavd_link_up", "antenna"]) == (1, 0)
    assert (found["uavd_devices_served",], found["uavd_power_commands_total",]) == (2, 40)
    assert ("uavd_vehicle_height_meters",) not in found
    assert json.loads(request(server, "/status.json?x=1").body)["service"]["objective_dbm"] is None


def test_the_history_is_bounded():
    routes = Routes(lambda: 0.0)
    for now in range(0, 4000, 2):
        routes.update(type("Bare", (), {"now": now, "status": {"service": None}}))
    routes.update(snapshot(now=4000))
    history = json.loads(routes.respond("/page/scene.json").body)["history"]
    assert (len(history), history[0], history[-1]) == (900, [-1798, None, False], [0, 3.0, True])


def test_it_is_read_only_and_serves_only_its_own_files(server):
    assert request(server, "/status.json", "POST").status == 405
    assert request(server, "/page/../server.py").status == 404
    head, page = request(server, "/", "HEAD"), request(server, "/")
    assert (head.body, int(head.headers["Content-Length"])) == (b"", len(page.body))
    assert "default-src 'self'" in page.headers["Content-Security-Policy"]
    assert gzip.decompress(request(server, "/", headers={"Accept-Encoding": "br, gzip"}).body) == page.body
    assert request(server, "/", headers={"Accept-Encoding": "gzip;q=0"}).body == page.body


@pytest.mark.parametrize(
    ("sent", "code"),
    [
        pytest.param(b"\xff\xfe nonsense\r\n\r\n", b"400", id="nonsense"),
        pytest.param(b"\x16\x03\x01\x02\x00", b"400", id="TLS"),
        pytest.param(b"GET /\xff HTTP/1.1\r\n\r\n", b"400", id="not ASCII"),
        pytest.param(b"GET / HTTP/1.1\r\nno colon\r\n\r\n", b"400", id="bad header"),
        pytest.param(b"GET / HTTP/1.1\r\nX: ".ljust(16_384, b"x"), b"431", id="long"),
        pytest.param(b"GET / HTTP/1.1\r\n" + b"X: x\r\n" * 99 + b"\r\n", b"431", id="many headers"),
        pytest.param(b"GET / HTTP/1.1\r\n" + b"X: x\r\n" * 98 + b"\r\n", b"200", id="most headers"),
        pytest.param(b"POST / HTTP/1.1\r\nContent-Length: 500\r\n\r\n" + b"\n" * 500, b"405", id="body"),
        pytest.param(b"GET /healthz HTTP/1.1\n\n", b"200", id="typed by hand"),
        pytest.param(b"GET /healthz HTTP/1.0\r\n\r\n", b"200", id="HTTP/1.0"),
    ],
)
def test_a_bad_request_is_refused_and_a_bare_one_is_answered(server, sent, code):
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as client:
        client.sendall(sent)
        assert client.recv(100).split()[1] == code


def test_a_request_may_come_in_pieces(server):
    with socket.create_connection(("127.0.0.1", server.port), timeout=20) as client:
        for piece in (b"GET /healthz HTT", b"P/1.1\r\n\r"):
            client.sendall(piece)
            assert not select.select([client], [], [], 0.06)[0]
        client.sendall(b"\n")
        assert client.makefile("rb").read().endswith(b"\r\n\r\nok\n")


def test_clients_that_never_ask_or_never_read_neither_pile_up_nor_shut_others_out(server):
    server.update(snapshot(make_site(30_000)))
    threads, descriptors = threading.active_count(), psutil.Process().num_fds()
    with contextlib.ExitStack() as stack:
        for number in range(200):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", server.port), timeout=20))
            client.sendall(b"GET /page/layout.json HTTP/1.1\r\n" + b"\r\n" * (number % 2))
        assert request(server, "/status.json").status == 200
        assert psutil.Process().num_fds() - descriptors - 200 <= MOST_CLIENTS + 2
        assert threading.active_count() <= threads
    wait_for(lambda: psutil.Process().num_fds() <= descriptors)


def test_a_busy_port_is_reported_and_taken_once_it_is_free():
    with socket.create_server(("127.0.0.1", 0)) as holder, serving(holder.getsockname()[1]) as server:
        wait_for(lambda: not server.link_status()["ok"])
        assert "Address already in use" in server.link_status()["detail"]
        holder.close()
        wait_for(lambda: server.link_status() == {"ok": True, "detail": server.url})
        assert request(server, "/").status == 200


@pytest.mark.parametrize(
    ("listen", "url"),
    [
        ("OFF", None),
        ("9000", "http://127.0.0.1:9000/"),
        (":9000", "http://127.0.0.1:9000/"),
        ("0.0.0.0:9000", "http://127.0.0.1:9000/"),
        ("[::]:9000", "http://[::1]:9000/"),
        ("http://localhost:9000/", "http://localhost:9000/"),
    ],
)
def test_spellings_of_the_address(listen, url):
    assert load_settings({"UAVD_HTTP_LISTEN": listen}).page_url() == url


@pytest.mark.parametrize("listen", ["localhost", "127.0.0.1:70000", "https://host:1"])
def test_a_bad_address_stops_start_up(listen):
    with pytest.raises(InputError, match=r"UAVD_HTTP_LISTEN.*HOST:PORT"):
        load_settings({"UAVD_HTTP_LISTEN": listen})


def test_off_starts_nothing():
    server, threads = WebServer(load_settings({"UAVD_HTTP_LISTEN": "off"})), threading.active_count()
    server.start()
    assert threading.active_count() <= threads
    assert server.link_status() == {"ok": True, "detail": "off"}
    server.stop()


def test_a_name_that_another_site_could_point_here_is_refused_unless_it_is_listed():
    ours = ["127.0.0.1:8710", "[::1]:80", "10.0.0.7", "localhost", "copter:8710", "Copter.local.", "uav.example.org"]
    foreign = ["example.com", "localhost.example.com:8710", "127.0.0.1.example.com", "uav.example.org.example.com", "["]
    with serving(UAVD_HTTP_HOSTS="other.example.org, UAV.example.org") as server:
        answers = {host: request(server, "/", headers={"Host": host}) for host in ours + foreign}
    assert {host: answer.status for host, answer in answers.items()} == dict.fromkeys(ours, 200) | dict.fromkeys(
        foreign, 421
    )
    assert b"UAVD_HTTP_HOSTS" in answers["example.com"].body
