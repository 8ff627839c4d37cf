"""A real Prometheus scrapes a real run."""

import json
import re
import subprocess
import urllib.parse
import urllib.request
from datetime import timedelta

import pytest

from connectors.traffic_metrics import geohash
from tests.support.daemon import Daemon
from tests.support.needs import ROOT, eventually, free_port, program
from tests.support.sites import MORNING, TARGET, readings, write_site

DASHBOARD = json.loads((ROOT / "deploy/grafana/twin.json").read_text())
QUERIES = [(panel["title"], target["expr"]) for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]


@pytest.fixture(scope="module")
def daemon(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("monitored")
    yesterday = readings(36, MORNING - timedelta(days=1))  # from which the usual journey times come
    with Daemon(broker, write_site(folder / "site", yesterday), folder, TARGET).start() as running:
        running.send([*readings(19), b"nonsense"])
        running.wait_for_cycle("T07:35")
        yield running


@pytest.fixture(scope="module")
def query(daemon):
    port, folder = free_port(), daemon.folder
    scrape = {"job_name": "twin", "static_configs": [{"targets": [f"127.0.0.1:{daemon.settings['http.port']}"]}]}
    (folder / "prometheus.yml").write_text(
        json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": [scrape]})
    )
    options = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"]
    server = subprocess.Popen([program("prometheus"), *options, f"--web.listen-address=127.0.0.1:{port}"])

    def values(expression):
        address = f"http://127.0.0.1:{port}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
                return [series["value"][1] for series in json.load(response)["data"]["result"]]
        except OSError:
            return []

    try:
        eventually(lambda: values("count_over_time(twin_active[1m]) >= 3"), what="three scrapes")
        yield values
    finally:
        server.kill()
        server.wait()


@pytest.mark.parametrize(("title", "expression"), QUERIES, ids=[title for title, _ in QUERIES])
def test_every_panel_has_data(query, title, expression):
    values = query(expression.replace("$site", "fork"))
    assert values
    assert "NaN" not in values


def test_the_dashboard_asks_four_questions_in_order_and_no_panels_overlap():
    panels = DASHBOARD["panels"]
    assert [p["title"] for p in panels if p["type"] == "row"] == [
        "Is it alive?",
        "How is the traffic?",
        "Is it right?",
        "What is it proposing?",
    ]
    assert len({panel["id"] for panel in panels}) == len(panels)
    places = [panel["gridPos"] for panel in panels]
    cells = [(p["x"] + x, p["y"] + y) for p in places for x in range(p["w"]) for y in range(p["h"])]
    assert len(cells) == len(set(cells))
    assert max(x for x, _ in cells) == 23


def test_the_metrics_follow_prometheus_conventions(daemon):
    subprocess.run([program("promtool"), "check", "metrics"], input=daemon.get("/metrics")[1], text=True, check=True)


def test_the_alerts_and_the_docs_name_just_the_metrics_that_exist(daemon):
    exported = set(re.findall(r"^# TYPE (twin_\w+)", daemon.get("/metrics")[1], re.M))
    assert set(re.findall(r"twin_\w+", (ROOT / "deploy/prometheus/alerts.yml").read_text())) <= exported
    assert set(re.findall(r"`(twin_\w+)`", (ROOT / "docs/metrics.md").read_text())) == exported


def test_the_metrics_tell_what_was_published(daemon):
    plans = daemon.read("plans")
    assert daemon.metric("twin_readings_total") == 19 * 4
    assert daemon.metric("twin_rejected_total", 'reason="malformed"') == 1
    assert daemon.metric("twin_gpu_check_failed") == 0
    assert daemon.metric("twin_plans_total") == len(plans)
    assert daemon.metric("twin_toll", 'link="north"') == plans[-1]["actions"][0]["amount"]


def test_a_geohash_is_the_published_one():
    assert geohash(10.40744, 57.64911, 11) == "u4pruydqqvj"


def test_http_is_read_only_and_serves_the_latest_report(daemon):
    assert [daemon.get(path)[0] for path in ("/healthz", "/readyz", "/../twin.db")] == [200, 200, 404]
    assert [daemon.get("/", method)[0] for method in ("POST", "PUT", "DELETE")] == [405] * 3
    assert daemon.get("/api/v1/events", "POST", token="any", body={})[0] == 403
    assert daemon.read("plans")[-1]["id"] in daemon.get("/")[1]


def test_the_log_is_json_and_names_the_device(daemon):
    events = [json.loads(line) for line in daemon.log.splitlines()]
    assert events[0].items() >= {"event": "started", "device": "cpu", "site": "fork", "level": "info"}.items()
