"""The daemon's promises, against Apache Kafka."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import time
from contextlib import closing
from datetime import timedelta

import pytest

import twin
from connectors.kafka.reader import read_topic
from connectors.kafka.settings import KafkaSettings
from tests.support.broker import PASSWORD, USER
from tests.support.daemon import Daemon, json_lines
from tests.support.sites import FILES, MORNING, TARGET, readings, until_now, write_site


@pytest.fixture
def site(tmp_path):
    return write_site(tmp_path / "site", [])


@pytest.fixture
def daemon(broker, site, tmp_path):
    """It starts sooner for not pricing."""
    with Daemon(broker, site, tmp_path / "first", {"control.enabled": "false"}) as made:
        yield made


@pytest.fixture
def pricing(daemon):
    daemon.settings |= {"control.enabled": "true", **TARGET}


@pytest.fixture(scope="module")
def replayed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("replayed")
    twin.replay(twin.open_site(write_site(folder / "site"), [f"{k}={v}" for k, v in TARGET.items()]), folder)
    return {name: json_lines(folder / f"{name}.jsonl") for name in ("nowcasts", "plans")}


def distinct(messages):
    return {json.dumps(message) for message in messages}


def assert_published_as_replayed(daemon, replayed):
    assert distinct(daemon.read("plans")) == distinct(replayed["plans"])
    assert distinct(daemon.read("nowcasts")) == distinct(replayed["nowcasts"])


def test_killed_in_the_middle_of_cycles_it_publishes_what_an_unbroken_run_does(daemon, pricing, replayed):
    daemon.send(readings())
    for cycle, delay in (("T06:30", 0.0), ("T06:40", 0.15)):
        daemon.start().wait_for_cycle(cycle)
        time.sleep(delay)
        daemon.kill()
    daemon.start().wait_for_cycle("T07:00")
    assert daemon.stop() == 0
    assert_published_as_replayed(daemon, replayed)
    assert daemon.stored("SELECT count(*) FROM readings") == [(48,)]


def test_a_cycle_saved_but_not_marked_as_sent_goes_out_again_unchanged(daemon):
    daemon.send(readings(6))
    daemon.start().wait_for_cycle("T06:30")
    daemon.kill()
    with closing(sqlite3.connect(daemon.settings["state.dir"] / "twin.db")) as database, database:
        database.execute("UPDATE results SET published = 0")
    daemon.start().wait_until(lambda: len(daemon.cycles_logged()) == 2)
    assert [len(daemon.read(topic)) for topic in ("nowcasts", "plans", "cycles")] == [20, 1, 2]
    assert [len(distinct(daemon.read(topic))) for topic in ("nowcasts", "plans", "cycles")] == [10, 1, 1]


def test_disorder_repeats_corrections_and_rubbish_give_the_clean_feeds_result(daemon, pricing, replayed):
    rows = readings()
    # The corrections go to other partitions than what they correct.
    daemon.send([row | {"count": 1} for row in rows[::5]], partition=2)
    daemon.send([rows[0] | {"start": "2026-06-03T06:00:00+02:00"}])
    daemon.send([*rows[::-1], *rows[::3]], partition=0)
    daemon.send([b"{", b"[" * 50_000, b"0" * 900_000, rows[0] | {"detector_id": "x"}, rows[0] | {"count": -1}])
    daemon.start().wait_for_cycle("T07:00")
    time.sleep(2)
    assert_published_as_replayed(daemon, replayed)
    reasons = sorted(each["reason"] for each in daemon.read("rejected"))
    assert reasons == ["malformed"] * 3 + ["negative_count", "unknown_detector"]


def test_an_interval_waits_for_a_straggler_but_not_for_ever(daemon):
    rows = readings(8)
    daemon.settings["feed.lateness_s"] = 6
    daemon.start().send(rows[:24])
    daemon.wait_for_cycle("T06:30")
    daemon.send(rows[24:27])
    time.sleep(2.5)
    daemon.send(rows[27:31])
    daemon.wait_for_cycle("T06:40")
    assert [cycle["coverage"] for cycle in daemon.read("cycles")] == [1, 1, round(23 / 24, 3)]


def test_after_a_long_gap_a_live_twin_goes_to_the_present_and_prices_only_the_future(daemon, pricing):
    rows, end = until_now(48)
    daemon.settings["control.lead_minutes"] = 15
    daemon.send(rows[:24])
    daemon.start().wait_until(daemon.cycles_logged)
    daemon.stop()
    daemon.send([*rows[24:], rows[-1] | {"start": (end + timedelta(days=365)).isoformat()}])
    daemon.start().wait_for_cycle(end.isoformat()[:19])
    _, present = daemon.read("plans")
    assert (present["cycle"], present["status"]) == (end.isoformat(), "proposed")
    assert [each["reason"] for each in daemon.read("rejected")] == ["future"]


def test_cycles_caught_up_too_late_are_withheld(daemon):
    rows, end = until_now(10)
    daemon.settings["control.lead_minutes"] = 10
    daemon.send(rows)
    daemon.start().wait_for_cycle(end.isoformat()[:19])
    plans = daemon.read("plans")
    assert [(plan["status"], "already passed" in plan["reason"]) for plan in plans[:3]] == [("withheld", True)] * 3
    assert len(plans) == 5


def test_a_silent_live_feed_gives_withheld_plans(daemon):
    rows, end = until_now(9)
    daemon.settings |= {"feed.silence_s": 1, "control.lead_minutes": 30}
    daemon.send(rows[:-8])
    daemon.start().wait_for_cycle(end.isoformat()[:19])
    assert (
        daemon.read("plans")[3].items()
        >= {"status": "withheld", "reason": "no counts arrived for the last interval"}.items()
    )
    assert daemon.metric("twin_feed_age_seconds") >= 600
    assert daemon.metric("twin_plan_status", "withheld") == 1


def test_a_stage_is_cut_to_its_budget(daemon):
    daemon.settings |= {"calibration.cold_iterations": 1_000_000, "calibration.budget_s": 3}
    daemon.send(readings(6))
    daemon.start().wait_for_cycle("T06:30")
    assert daemon.read("cycles")[0]["cut_short"] == ["calibrate"]


def test_a_hung_cycle_fails_liveness_and_the_watchdog_but_keeps_its_group(daemon):
    daemon.settings |= {"calibration.cold_iterations": 1_000_000, "calibration.budget_s": 999, "daemon.hung_after_s": 4}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(f"\0twin-test-{os.getpid()}")
        manager.settimeout(60)
        daemon.environment = {"NOTIFY_SOCKET": f"@twin-test-{os.getpid()}", "WATCHDOG_USEC": "800000"}
        daemon.start()
        heard = set()
        while not {b"READY=1", b"WATCHDOG=1", b"STATUS=active"} <= heard:
            heard.add(manager.recv(200))
        daemon.send(readings(6))
        daemon.wait_until(lambda: daemon.get("/healthz")[0] == 503)
        manager.settimeout(1.5)
        with pytest.raises(TimeoutError):
            [manager.recv(200) for _ in range(200)]
    daemon.send(readings(7)[24:])
    daemon.wait_until(lambda: daemon.metric("twin_readings_total") == 28)
    assert daemon.metric("twin_active") == 1
    assert daemon.stop() == 0
    assert daemon.read("plans") == []


def test_a_second_instance_stands_by_and_takes_over_without_repeating_a_cycle(daemon, broker, site, tmp_path):
    daemon.start().wait_until_ready()
    same_store = subprocess.run(daemon.command("run"), capture_output=True, text=True)
    assert (same_store.returncode, "another instance is already running" in same_store.stderr) == (1, True)
    prefix = {"kafka.topic_prefix": daemon.settings["kafka.topic_prefix"]}
    with Daemon(broker, site, tmp_path / "second", {"control.enabled": "false", **prefix}).start() as second:
        second.wait_until(lambda: second.get("/readyz") == (503, "standby\n"))
        assert [each.get("/joinedz")[0] for each in (daemon, second)] == [200, 200]
        daemon.send(readings(7))
        daemon.wait_for_cycle("T06:35")
        # Frozen, not dead: when it wakes it still believes that it is the active one.
        daemon.process.send_signal(signal.SIGSTOP)
        daemon.send(readings(9)[28:])
        second.wait_for_cycle("T06:45")
        daemon.process.send_signal(signal.SIGCONT)
        daemon.wait_until(lambda: daemon.get("/readyz") == (503, "standby\n"))
    assert [plan["cycle"][11:16] for plan in daemon.read("plans")] == ["06:30", "06:35", "06:40", "06:45"]


def test_a_changed_network_keeps_its_traffic_and_the_old_model(daemon, site):
    daemon.send(readings(6))
    daemon.start().wait_for_cycle("T06:30")
    daemon.stop()
    (site / "link.csv").write_text(FILES["link.csv"].replace("C,E,900,1,72,900", "C,E,900,1,72,1000"))
    daemon.send(readings(7)[24:])
    daemon.start().wait_for_cycle("T06:35")
    assert "the network has changed" in daemon.log
    assert [(cycle["warmed_up"], cycle["coverage"]) for cycle in daemon.read("cycles")] == [(True, 1), (False, 1)]
    assert daemon.stored("SELECT count(*) FROM memories") == [(2,)]


def test_tls_and_scram_work_and_the_password_shows_nowhere(daemon, broker, tmp_path):
    (tmp_path / "password").write_text("wrong\n")
    daemon.settings |= {
        "kafka.bootstrap_servers": broker.secure_address,
        "kafka.security_protocol": "SASL_SSL",
        "kafka.ssl_cafile": broker.certificate,
        "kafka.sasl_username": USER,
        "kafka.sasl_password_file": tmp_path / "password",
        "daemon.log_level": "debug",
    }
    daemon.send(readings(6))
    daemon.start().wait_until(lambda: "refused the user name or password" in daemon.log)
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    daemon.wait_for_cycle("T06:30")
    assert PASSWORD not in daemon.log + daemon.get("/metrics")[1] + daemon.get("/")[1]

    del daemon.settings["kafka.sasl_password_file"]
    environment = os.environ | {"TWIN_KAFKA__SASL_PASSWORD": PASSWORD}
    subprocess.run(daemon.command("record", "--out", tmp_path / "copy"), env=environment, check=True)
    del daemon.settings["kafka.ssl_cafile"]
    untrusted = subprocess.run(daemon.command("record"), env=environment, capture_output=True, text=True)
    assert (untrusted.returncode, "certificate isn't trusted" in untrusted.stderr) == (1, True)


def test_record_saves_what_replay_takes_and_a_second_run_adds_to_it(daemon, site, tmp_path):
    rows = readings()
    daemon.send([*rows[:20], rows[3] | {"count": 5}, b"rubbish"])
    subprocess.run(daemon.command("record"), check=True)
    daemon.settings["kafka.topic_prefix"] += "-later"
    daemon.send([*rows[20:], rows[3]])
    subprocess.run(daemon.command("record"), check=True)
    original = twin.open_site(write_site(tmp_path / "original")).recorded.accepted
    assert twin.open_site(site).recorded.accepted.equals(original)


def test_feed_keeps_to_its_speed(daemon, site):
    write_site(site)
    daemon.feed("--speed", 600, "--from", (MORNING + timedelta(minutes=30)).isoformat())
    batches = read_topic(KafkaSettings(bootstrap_servers=daemon.broker.address), daemon.topic("readings"))
    sent = [message.timestamp for batch in batches for message in batch]
    assert len(sent) == 24
    assert max(sent) - min(sent) >= 2000  # five pauses of half a second, less the first connection
