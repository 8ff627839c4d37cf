import base64
import functools
import json
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml
from starlette.datastructures import Headers

from connectors.users import add_user
from tests.support.needs import ROOT, program
from twin.cli import app
from twin.service.daemon.api.access import Access
from twin.service.daemon.api.refusals import RefusalError
from twin.service.daemon.logins import Logins
from twin.site.layers import load_settings

DEPLOY, TOOLS = ROOT / "deploy", Path(sys.executable).parent
OVERLAYS = ["base", "overlays/example", "overlays/gpu", "overlays/several-sites"]


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


@functools.cache
def rendered(overlay):
    return run(TOOLS / "kubectl", "kustomize", DEPLOY / "kubernetes" / overlay)


def of_kind(kind, overlay):
    return {each["metadata"]["name"]: each for each in yaml.safe_load_all(rendered(overlay)) if each["kind"] == kind}


def settings_in_image(variables):
    of_image = dict(re.findall(r"(TWIN_\w+__\w+)=(\S+)", (DEPLOY / "container/Dockerfile").read_text()))
    return load_settings(DEPLOY, [], of_image | variables).settings


def pods_of(overlay):
    """Yield each StatefulSet's spec, with the settings that its twin gets."""
    for each in of_kind("StatefulSet", overlay).values():
        (container,) = each["spec"]["template"]["spec"]["containers"]
        variables = of_kind("ConfigMap", overlay)[container["envFrom"][0]["configMapRef"]["name"]]["data"]
        yield each["spec"], settings_in_image(variables)


def selects(selector, labels):
    wanted = [(key, [value]) for key, value in selector.get("matchLabels", {}).items()]
    wanted += [(each["key"], each["values"]) for each in selector.get("matchExpressions", [])]
    return all(labels.get(key) in values for key, values in wanted)


def allows(rules, namespace, labels, port, protocol="TCP"):
    """Whether a NetworkPolicy's rules admit a peer. The twin's own namespace is `own`."""

    def is_peer(peer):
        spaces = peer.get("namespaceSelector", {"matchLabels": {"kubernetes.io/metadata.name": "own"}})
        is_inside = selects(spaces, {"kubernetes.io/metadata.name": namespace})
        return is_inside and selects(peer.get("podSelector", {}), labels)

    on_port = [rule for rule in rules if {"protocol": protocol, "port": port} in rule["ports"]]
    return any(is_peer(peer) for rule in on_port for peer in rule.get("from") or rule["to"])


@pytest.mark.parametrize("drop_ins", [(), ("gpu.conf", "users.conf")])
def test_the_systemd_unit_is_valid_and_hardened(tmp_path, drop_ins):
    text = (DEPLOY / "systemd/twin@.service").read_text().replace("/opt/twin/bin", str(TOOLS))
    unit = tmp_path / "twin@demo.service"
    unit.write_text(text + "".join((DEPLOY / "systemd" / name).read_text() for name in drop_ins))
    assert unit.name not in run(program("systemd-analyze"), "verify", "--recursive-errors=no", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=30", unit)


def test_the_dockerfile_passes_its_linter_and_copies_files_that_exist():
    dockerfile = DEPLOY / "container/Dockerfile"
    run(TOOLS / "hadolint", dockerfile)
    copied = [
        name for line in re.findall(r"^COPY (?!--)(.*) \S+$", dockerfile.read_text(), re.M) for name in line.split()
    ]
    assert len(copied) == 7
    assert all((ROOT / name).exists() for name in copied)


@pytest.mark.parametrize(
    ("overlay", "pods"), [("base", 1), ("overlays/example", 1), ("overlays/gpu", 1), ("overlays/several-sites", 2)]
)
def test_the_kubernetes_manifests_are_valid(tmp_path, overlay, pods):
    (tmp_path / "rendered.yaml").write_text(rendered(overlay))
    run(TOOLS / "kubernetes-validate", "--strict", tmp_path / "rendered.yaml")
    objects = list(yaml.safe_load_all(rendered(overlay)))
    sets = [each["spec"] for each in objects if each["kind"] == "StatefulSet"]
    assert len({json.dumps(spec["selector"]) for spec in sets}) == pods
    names = {each["metadata"]["name"] for each in objects}
    for spec in sets:
        (container,) = spec["template"]["spec"]["containers"]
        assert {spec["serviceName"], container["envFrom"][0]["configMapRef"]["name"]} <= names
        assert container["readinessProbe"]["httpGet"]["path"] == "/joinedz"
        assert container["image"] == f"traffic-twin:{version('traffic-twin')}" + "-cuda" * ("gpu" in overlay)
        assert ("nvidia.com/gpu" in container["resources"]["limits"]) == ("gpu" in overlay)


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_a_pod_reaches_dns_and_kafka_and_is_reached_by_prometheus_but_not_by_strangers(overlay):
    policies = [each["spec"] for each in of_kind("NetworkPolicy", overlay).values()]
    for spec, settings in pods_of(overlay):
        (policy,) = [each for each in policies if selects(each["podSelector"], spec["template"]["metadata"]["labels"])]
        assert policy["policyTypes"] == ["Ingress", "Egress"]
        inward, outward, port = policy["ingress"], policy["egress"], settings.http.port
        broker, broker_port = settings.kafka.bootstrap_servers.split(":")
        assert allows(outward, [*broker.split("."), "own"][1], {}, int(broker_port))
        assert all(allows(outward, "kube-system", {"k8s-app": "kube-dns"}, 53, each) for each in ("UDP", "TCP"))
        assert not allows(outward, "own", {}, 443)
        assert not allows(outward, "other", {}, int(broker_port))
        prometheus = {"app.kubernetes.io/name": "prometheus"}
        assert all(allows(inward, namespace, prometheus, port) for namespace in ("own", "monitoring"))
        assert allows(inward, "own", {"traffic-twin/client": "true"}, port)
        assert not any(allows(inward, namespace, {}, port) for namespace in ("own", "monitoring"))
        assert not allows(inward, "other", prometheus, port)


@pytest.mark.parametrize("overlay", OVERLAYS)
def test_a_pod_answers_to_its_services_names_and_finds_its_users_in_an_optional_secret(overlay):
    secrets = []
    for spec, settings in pods_of(overlay):
        access, service = Access(settings.http, Logins(settings.http)), spec["serviceName"]
        for host in (service, f"{service}.traffic.svc", f"{service}-0.{service}.traffic.svc.cluster.local"):
            access.check_host(Headers({"Host": f"{host}:9464"}))
        with pytest.raises(RefusalError):
            access.check_host(Headers({"Host": f"{service}.svc.example.com"}))
        pod = spec["template"]["spec"]
        mounts = {each["mountPath"]: each for each in pod["containers"][0]["volumeMounts"]}
        mount = mounts[str(settings.http.users_file.parent)]
        assert "subPath" not in mount
        (secret,) = [each["secret"] for each in pod["volumes"] if each["name"] == mount["name"]]
        assert secret["optional"]
        secrets.append(secret["secretName"])
    assert len(set(secrets)) == len(secrets)


def test_the_volume_holds_four_stores_and_the_compiled_code():
    ((spec, settings),) = pods_of("base")
    size = spec["volumeClaimTemplates"][0]["spec"]["resources"]["requests"]["storage"]
    assert int(size.removesuffix("Gi")) * 2**30 >= 4 * settings.state.max_gb * 1e9 + 512 * 2**20


def test_under_compose_no_one_can_log_in_until_the_documented_user_is_made(tmp_path):
    twin = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]["twin"]
    http = settings_in_image(twin["environment"]).http
    assert f"state:{http.users_file.parent}" in twin["volumes"]
    assert f"--file {http.users_file}" in (ROOT / "docs/deploy.md").read_text()
    http = http.model_copy(update={"users_file": tmp_path / "users.csv"})
    access = Access(http, Logins(http))
    with pytest.raises(RefusalError):
        access.login(Headers(), is_write=False)
    basic = base64.b64encode(f"Ada:{add_user(http.users_file, 'Ada', 'operator')}".encode()).decode()
    assert access.login(Headers({"Authorization": f"Basic {basic}"}), is_write=False).user.name == "Ada"


def test_the_compose_file_mounts_what_exists_and_runs_commands_that_parse():
    services = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]
    assert services.keys() == {"kafka", "twin", "feed", "prometheus", "grafana"}
    for service in services.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        sources = [volume.split(":")[0] for volume in service.get("volumes", []) if volume.startswith(".")]
        assert all((DEPLOY / "compose" / source).exists() for source in sources)
    for name in ("twin", "feed"):
        app.parse_args(services[name]["command"], exit_on_error=False)
        assert load_settings(DEPLOY, [], services[name]["environment"]).settings.kafka.bootstrap_servers == "kafka:9092"


def test_every_variable_in_deploy_is_a_setting():
    text = "".join(path.read_text() for path in DEPLOY.rglob("*") if path.is_file())
    variables = dict(re.findall(r"(TWIN_\w+__\w+)=(\S+)", text))
    assert len(variables) >= 6
    assert load_settings(DEPLOY, [], variables).settings.feed.clock == "live"


def test_the_alerts_fire_when_they_should():
    run(program("promtool"), "check", "config", "prometheus.yml", cwd=DEPLOY / "prometheus")
    run("promtool", "test", "rules", "alerts.test.yml", cwd=DEPLOY / "prometheus")


def test_every_alert_has_a_test_and_a_runbook_entry():
    alerts = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus/alerts.yml").read_text())
    assert set(alerts) == set(re.findall(r"alertname: (\w+)", (DEPLOY / "prometheus/alerts.test.yml").read_text()))
    assert alerts == re.findall(r"^## (Twin\w+)", (ROOT / "docs/runbook.md").read_text(), re.M)
