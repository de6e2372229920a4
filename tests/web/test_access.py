import re
import shutil
import socket
import ssl
import subprocess
from contextlib import ExitStack, suppress

import pytest

from labctl.errors import InputError, LabctlError
from labctl.records import AlarmChange
from labctl.web import Tls, connections, guard, serve_page
from labctl.web.guard import Reach
from tests.web.bench import eventually, plan, queue

CHANGES = {
    "/api/v1/commands": {"kind": "note", "why": "seen", "run": 1},
    "/api/v1/campaigns": {"plan": plan()},
    "/api/v1/plans/check": {"plan": plan()},
}
# These need a service behind the server. tests/rack has what an operator can do with them.
BY_HAND = {"/api/v1/bench/take", "/api/v1/bench/request", "/api/v1/bench/leave"}


def routes(operator):
    """(method, path) of every route, from the server's own description of itself."""
    paths = operator.get("/api/v1/openapi.json").json()["paths"]
    filled = {re.sub(r"{id}", "1", path).replace("{name}", "events.csv"): methods for path, methods in paths.items()}
    return [(method.upper(), path) for path, methods in filled.items() for method in methods]


def record(store):
    return store.campaigns(), store.runs(), store.audit(), store.alarms(), store.credentials()


def connect(page):
    return socket.create_connection(("127.0.0.1", int(page.url.rpartition(":")[2])), timeout=60)


def is_dropped(connection):
    with suppress(ConnectionError):
        return connection.recv(1) == b""
    return True


def test_no_route_changes_anything_without_an_operator(lab, store, page, client):
    queue(store, lab, plan())
    store.change_alarm(AlarmChange(1.0, "backup", True, "The backup failed."))
    operator, revoked, unknown = client(page, "operator"), client(page, "operator", "gone"), client(page)
    store.revoke_credential("gone", 1.0)
    unknown.headers["authorization"] = "Bearer " + "a" * 43
    refusals = [(client(page), 401), (unknown, 401), (revoked, 401), (client(page, "viewer", "wall"), 403)]
    found, before = routes(operator), record(store)
    assert {path for method, path in found if method != "GET"} == CHANGES.keys() | BY_HAND

    for path in {path for _, path in found} | {"/", "/static/main.js", "/api/v1/openapi.json"}:
        for method in ("POST", "PUT", "PATCH", "DELETE"):
            for other, status in refusals:
                assert other.request(method, path, json=CHANGES.get(path)).status_code == status, (method, path)
    for method, path in found:
        if method == "GET":
            with refusals[0][0].stream("GET", path, params={"run": 1}) as response:
                assert response.status_code == 200, path
    assert record(store) == before

    assert all(operator.post(path, json=body).is_success for path, body in CHANGES.items())
    assert [entry.command.kind for entry in store.audit()] == ["submit", "note", "submit"]


def test_a_lab_that_others_can_reach_needs_a_credential_for_reading(lab, store, client):
    with serve_page(lab, store, names=["127.0.0.1"]) as page:
        nobody, viewer = client(page), client(page, "viewer")
        for method, path in [*routes(viewer), ("GET", "/api/v1/openapi.json")]:
            assert nobody.request(method, path).status_code == 401, path
        assert nobody.get("/").status_code == 200
        assert viewer.get("/api/v1/rigs").status_code == 200


def test_a_proxy_in_front_of_loopback_does_not_open_the_lab(page, client):
    assert client(page).get("/api/v1/rigs", headers={"x-forwarded-for": "192.0.2.1"}).status_code == 401


@pytest.mark.parametrize(
    ("host", "names", "shared", "answered", "refused"),
    [
        ("127.0.0.1", [], False, ["localhost:1", "127.0.0.1", "[::1]:80"], ["192.0.2.1", "localhost.example", ""]),
        ("::1", ["Lab.example"], True, ["lab.EXAMPLE:443"], ["other.example", "lab.example@other.example"]),
        ("0.0.0.0", [], True, ["192.0.2.1:8750", socket.gethostname()], ["other.example"]),
    ],
)
def test_host_names(host, names, shared, answered, refused):
    reach = Reach.of(host, names)
    assert reach.shared == shared
    assert [name for name in answered + refused if reach.answers_to(name)] == answered


def test_another_origin_or_host_name_can_do_nothing_even_with_a_credential(lab, store, page, client):
    queue(store, lab, plan())
    operator, before = client(page, "operator"), record(store)
    for headers, status in [
        ({"host": "other.example"}, 421),
        ({"origin": "http://other.example"}, 403),
        ({"origin": "http://127.0.0.1:1"}, 403),
        ({"origin": "null"}, 403),
        ({"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}, 403),
        ({"sec-fetch-site": "same-site"}, 403),
    ]:
        for method, path in [("POST", "/api/v1/commands"), ("GET", "/api/v1/rigs"), ("OPTIONS", "/api/v1/commands")]:
            response = operator.request(method, path, json=CHANGES.get(path), headers=headers)
            assert response.status_code == status, (headers, method)
            assert "access-control-allow-origin" not in response.headers
    assert record(store) == before

    link = operator.get("/", headers={"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"})
    assert link.status_code == 200
    policy = link.headers["content-security-policy"]
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy


def test_requests_have_limits(page, client, monkeypatch):
    monkeypatch.setattr(guard, "MAX_BODY_BYTES", 1000)
    operator = client(page, "operator")
    assert operator.post("/api/v1/plans/check", json={"plan": "#" * 1001}).status_code == 413
    assert operator.post("/api/v1/plans/check", content=iter([b" " * 600] * 2)).status_code == 413
    assert operator.get("/api/v1/rigs", params={"a": "a" * 2000}).status_code == 414
    assert operator.get("/static/%2e%2e/guard.py").status_code == 404


def test_a_plan_cannot_name_a_file_or_an_address(store, page, client):
    operator = client(page, "operator")
    for key in ("source", "database", "address", "description"):
        response = operator.post("/api/v1/campaigns", json={"plan": plan(top=f'{key} = "lab.toml"')})
        assert response.status_code == 400 and f"{key}: unknown key" in response.json()["error"]
    assert store.campaigns() == []


def test_a_stuck_client_is_dropped_and_a_live_stream_is_not(page, client, monkeypatch):
    monkeypatch.setattr(connections, "STUCK_AFTER_S", 0.5)
    monkeypatch.setattr(guard, "BODY_TIMEOUT_S", 0.1)
    operator = client(page, "operator")
    post = f"POST /api/v1/commands HTTP/1.1\r\nHost: localhost\r\nAuthorization: {operator.headers['authorization']}"
    with connect(page) as silent, connect(page) as half, connect(page) as no_body:
        half.sendall(b"GET / HTTP/1.1\r\nHo")
        no_body.sendall(f"{post}\r\nContent-Length: 10\r\n\r\n{{".encode())
        with operator.stream("GET", "/api/v1/stream") as stream:
            frames = (line for line in stream.iter_lines() if line == "event: overview")
            assert all(next(frames) for _ in range(3))
        assert no_body.recv(100).startswith(b"HTTP/1.1 408")
        assert is_dropped(silent) and is_dropped(half)


def test_a_client_that_never_reads_its_replies_is_dropped(page, monkeypatch):
    monkeypatch.setattr(connections, "STUCK_AFTER_S", 0.2)
    request = b"GET /static/plotly.js HTTP/1.1\r\nHost: localhost\r\n\r\n"
    with connect(page) as deaf:

        def is_reset():
            try:
                deaf.sendall(request)
            except ConnectionError:
                return True

        eventually(is_reset)


def test_connections_are_limited(page, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 3)
    monkeypatch.setattr(connections, "STUCK_AFTER_S", 600)
    with ExitStack() as stack:
        *kept, extra = [stack.enter_context(connect(page)) for _ in range(4)]
        assert is_dropped(extra)
        kept[0].sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert kept[0].recv(100).startswith(b"HTTP/1.1 200")


def test_revoking_ends_an_open_stream(store, page, client):
    viewer = client(page, "viewer")
    with viewer.stream("GET", "/api/v1/stream") as stream:
        lines = stream.iter_lines()
        assert next(lines) == "event: problems"
        store.revoke_credential("ada", 1.0)
        eventually(lambda: next(lines, None) is None)
    assert viewer.get("/api/v1/me").status_code == 401


@pytest.mark.long
def test_tls(lab, store, client, tmp_path, missing):
    if not shutil.which("openssl"):
        missing("openssl is not on PATH")
    tls = Tls(tmp_path / "cert.pem", tmp_path / "key.pem")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=lab -days 1"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", tls.certificate, "-keyout", tls.key]
    subprocess.run([*make.split(), *files], check=True, capture_output=True)
    with serve_page(lab, store, tls=tls) as page:
        assert page.url.startswith("https://")
        assert client(page, verify=ssl.create_default_context(cafile=tls.certificate)).get("/healthz").is_success
    with pytest.raises(InputError, match="its own private key"), serve_page(lab, store, tls=Tls(tls.certificate)):
        pass


def test_a_port_in_use_is_reported(lab, store, page):
    port = int(page.url.rpartition(":")[2])
    with pytest.raises(LabctlError, match=f"port {port}"), serve_page(lab, store, port=port):
        pass
