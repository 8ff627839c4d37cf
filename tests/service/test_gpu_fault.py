import json
import logging
import threading

import twin
from connectors.kafka.transport import MemoryTransport
from tests.support.needs import free_port
from tests.support.sites import write_site
from twin.engines.device_choice import DeviceChoice
from twin.model import Model
from twin.service import runner
from twin.service.daemon.main import run_daemon


def test_a_gpu_that_failed_its_check_shows_in_the_log_and_the_metrics(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(runner, "choose_device", lambda settings, network: DeviceChoice("cpu", "it is broken"))
    monkeypatch.setattr(Model, "prepare", lambda model: None)
    monkeypatch.setattr(logging.root, "handlers", [])  # the daemon replaces them
    site = twin.open_site(write_site(tmp_path / "site"), [f"state.dir={tmp_path}", f"http.port={free_port()}"])
    stop, shown = threading.Event(), []

    def on_start(parts, _port):
        shown.append(parts.metrics.render().decode())
        stop.set()

    try:
        run_daemon(site, stop, in_memory=MemoryTransport(site.settings.kafka.topics(site.name)), on_start=on_start)
    finally:
        logging.captureWarnings(False)
    assert 'twin_gpu_check_failed{site="fork"} 1.0' in shown[0]
    first = json.loads(capsys.readouterr().err.splitlines()[0])
    assert first.items() >= {"level": "warning", "reason": "it is broken"}.items()
