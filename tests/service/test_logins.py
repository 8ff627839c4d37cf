"""Who may see and do what, on a daemon that listens on every address."""

import base64
import http.client
import json
import socket
from contextlib import ExitStack, closing

import pytest

from connectors.users import add_user, read_users
from tests.support.daemon import Daemon
from tests.support.needs import eventually
from tests.support.sites import write_site
from twin.cli import run


@pytest.fixture(scope="module")
def daemon(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("logins")
    users = folder / "users.csv"
    settings = {"http.host": "0.0.0.0", "http.users_file": users, "http.allowed_hosts": '["*.example.org"]'}
    with Daemon(broker, write_site(folder / "site", []), folder, settings | {"control.enabled": "false"}) as running:
        running.tokens = {name: add_user(users, name, role) for name, role in (("Zoë", "operator"), ("Bo", "viewer"))}
        yield running.start().wait_until_ready()


def ask(daemon, path, method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", daemon.settings["http.port"], timeout=30)) as connection:
        connection.request(method, path, headers={name.replace("_", "-"): value for name, value in headers.items()})
        return connection.getresponse().status


def basic(name, token):
    return "Basic " + base64.b64encode(f"{name}:{token}".encode()).decode()


def test_only_the_probes_and_the_metrics_are_open(daemon):
    assert {ask(daemon, path, Host="twin:9464") for path in ("/healthz", "/readyz", "/joinedz", "/metrics")} == {200}
    for path in ("/", "/report", "/console/state", "/api/v1/decisions", "/api/v1/actions", "/api/v1/openapi.json"):
        assert (ask(daemon, path), ask(daemon, path, Authorization="Bearer guess")) == (401, 401)
        assert ask(daemon, path, Authorization=basic("Bo", daemon.tokens["Bo"])) == 200


def test_a_viewer_cannot_write_and_neither_can_another_sites_form(daemon):
    operator = basic("Zoë", daemon.tokens["Zoë"])
    assert daemon.post("stop", {}, daemon.tokens["Bo"])[0] == 403
    assert ask(daemon, "/api/v1/resume", "POST", Authorization=operator) == 401
    assert ask(daemon, "/api/v1/resume", "POST", Authorization=operator, X_Requested_With="console") == 202


def test_the_audit_trail_tells_a_login_from_a_claim(daemon):
    def trail():
        return json.loads(daemon.get("/api/v1/decisions", token=daemon.tokens["Bo"])[1])

    daemon.post("stop", {"by": "Bo"}, daemon.tokens["Zoë"])
    signed = daemon.wait_until(lambda: [each for each in daemon.read("decisions") if each["decision"] == "stopped"])[0]
    daemon.send([signed, signed | {"decision": "resumed", "ticket": "0" * 32}], "decisions")
    daemon.wait_until(lambda: trail()[0]["decision"] == "resumed")
    assert [(each["decision"], each["by"], each["verified"]) for each in trail()[:2]] == [
        ("resumed", "Zoë", False),
        ("stopped", "Zoë", True),
    ]


def test_the_host_must_be_one_of_the_servers_own(daemon):
    hosts = ("localhost:9464", "[::1]:9464", "192.0.2.7", "twin.example.org", "example.net", "localhost.example.net")
    login = f"Bearer {daemon.tokens['Bo']}"
    assert [ask(daemon, "/api/v1/status", Host=host, Authorization=login) for host in hosts] == [200] * 4 + [400] * 2


def test_clients_that_never_read_lock_nobody_out(daemon):
    request = (
        f"GET /console/charts.js HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {daemon.tokens['Bo']}\r\n\r\n"
    )
    with ExitStack() as sockets:
        for _ in range(30):
            client = sockets.enter_context(socket.create_connection(("127.0.0.1", daemon.settings["http.port"]), 30))
            client.sendall(3 * request.encode())
            client.recv(1)
        eventually(lambda: daemon.get("/api/v1/status", token=daemon.tokens["Bo"])[0] == 200, 10)


def test_users_are_added_and_removed_while_the_twin_runs(daemon, capsys):
    path = daemon.settings["http.users_file"]
    file = ["--file", str(path)]
    assert run(["user", "add", "=Cy, nights", "--role", "viewer", *file]) == 0
    token = capsys.readouterr().out.splitlines()[-1]
    assert json.loads(daemon.get("/api/v1/status", token=token)[1])["user"] == {"name": "=Cy, nights", "role": "viewer"}
    assert (token in path.read_text(), path.stat().st_mode & 0o777) == (False, 0o600)
    assert run(["user", "add", "bo", "--role", "operator", *file]) == 2
    assert run(["user", "remove", "=Cy, nights", *file]) == 0
    assert daemon.get("/api/v1/status", token=token)[0] == 401
    assert [each.name for each in read_users(path)] == ["Zoë", "Bo"]
