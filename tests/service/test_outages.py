import time
from pathlib import Path

from tests.support.broker import Broker
from tests.support.daemon import Daemon
from tests.support.sites import readings, write_site


def threads_and_files(process):
    return [len(list(Path(f"/proc/{process.pid}/{kind}").iterdir())) for kind in ("task", "fd")]


def without_garbage_collector(folder):
    """The environment of a Python in which a leaked file stays open, however the collector's passes would fall."""
    folder.mkdir()
    (folder / "sitecustomize.py").write_text("import gc\n\ngc.disable()\ngc.enable = lambda: None\n")
    return {"PYTHONPATH": str(folder)}


def test_the_twin_waits_for_a_missing_broker_and_catches_up_after_it_restarts(tmp_path):
    broker = Broker(tmp_path)
    site, environment = write_site(tmp_path / "site", []), without_garbage_collector(tmp_path / "python")
    with Daemon(broker, site, tmp_path / "twin", environment=environment).start() as daemon:
        daemon.wait_until(lambda: "waiting for Kafka" in daemon.log)
        assert (daemon.get("/healthz")[0], daemon.get("/readyz")) == (200, (503, "waiting for Kafka\n"))
        assert daemon.get("/joinedz")[0] == 503
        with broker:
            daemon.send(readings(7))
            daemon.wait_for_cycle("T06:35")
        daemon.wait_until(lambda: daemon.metric("twin_kafka_connected") == 0)
        time.sleep(3)
        before = threads_and_files(daemon.process)
        time.sleep(18)  # three more attempts
        after = threads_and_files(daemon.process)
        assert after[0] <= before[0] + 1
        assert after[1] <= before[1] + 4
        with broker:
            daemon.send(readings(9)[28:])
            daemon.wait_for_cycle("T06:45")
            assert [plan["cycle"][11:16] for plan in daemon.read("plans")] == ["06:30", "06:35", "06:40", "06:45"]
        assert daemon.stop() == 0


def test_another_cluster_is_noticed_and_read_from_its_start(broker, tmp_path):
    rows = readings(5)
    with Daemon(broker, write_site(tmp_path / "site", []), tmp_path / "twin", {"control.enabled": "false"}) as daemon:
        daemon.send(rows[:5], partition=0)
        daemon.start().wait_for_readings(5)
        daemon.kill()
        with Broker(tmp_path) as daemon.broker:
            daemon.settings["kafka.bootstrap_servers"] = daemon.broker.address
            daemon.send(rows[5:], partition=0)
            daemon.start().wait_for_readings(20)
        assert {each["kind"] for each in daemon.logged("messages were missed")} == {"new_cluster"}
