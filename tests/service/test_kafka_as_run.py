"""Kafka as agencies run it: codecs, framing, limits, logins, and topics that change."""

import base64
import json
import random
import sqlite3
import subprocess
import time
from contextlib import closing
from urllib.parse import parse_qs

import pytest
from confluent_kafka import Producer
from confluent_kafka.admin import AclBinding, AclOperation, AclPermissionType, ResourcePatternType, ResourceType

from connectors.errors import OutageError, RefusedError
from connectors.kafka.reader import read_topic
from connectors.kafka.sender import Sender
from connectors.kafka.settings import KafkaSettings
from connectors.kafka.topics import ensure_topics
from tests.support.avro import as_avro, framed, registry
from tests.support.daemon import Daemon
from tests.support.sites import MORNING, TARGET, readings, write_site
from tests.support.web import web_service

MISSED = "messages were missed"


@pytest.fixture
def daemon(broker, tmp_path):
    with Daemon(broker, write_site(tmp_path / "site", []), tmp_path / "twin", {"control.enabled": "false"}) as made:
        yield made


def test_every_codec_framing_and_tombstone_is_taken_and_a_registry_outage_loses_nothing(daemon):
    rows, is_up = readings(7), []
    with web_service(lambda path, *_: registry(path) if is_up else (503, {})) as url:
        daemon.settings["kafka.schema_registry_url"] = url
        daemon.settings["site.timezone"] = "Europe/Amsterdam"
        for number, codec in enumerate(("gzip", "snappy", "lz4", "zstd")):
            daemon.send(
                rows[4 * number : 4 * number + 4] * 20, codec=codec
            )  # a batch that doesn't shrink is sent plain
        daemon.send([*(framed(json.dumps(row).encode()) for row in rows[16:20]), *map(as_avro, rows[20:24])])
        daemon.send([None], key=b"d-in")
        works = {"link_id": "north", "start": MORNING.isoformat(), "speed_factor": 0.9}
        daemon.send([works | {"event_id": "kept"}], "events", key=b"a")
        daemon.send([works | {"event_id": "dropped"}], "events", key=b"b")
        daemon.start().wait_until(lambda: "the schema registry" in daemon.log)
        is_up.append(True)
        daemon.wait_for_cycle("T06:30")
        daemon.send([None], "events", key=b"b")
        daemon.send(rows[24:])
        daemon.wait_for_cycle("T06:35")
    cycles = daemon.read("cycles")
    assert [cycle["coverage"] for cycle in cycles] == [1, 1]
    assert [[each["event_id"] for each in cycle["incidents"]] for cycle in cycles] == [["dropped", "kept"], ["kept"]]
    assert cycles[1]["incidents"][0].items() >= {"open_ended": True, "end": "2025-06-03T07:35:00+02:00"}.items()
    assert daemon.read("rejected") == []


def test_transactions_and_a_very_large_message_hold_nothing_up(daemon, broker):
    rows, topic = readings(6), daemon.topic("readings")
    broker.create(topic, max_message_bytes=2**25)
    daemon.send([b"x" * 20_000_000], partition=0)
    producer = Producer({"bootstrap.servers": broker.address, "transactional.id": topic, "log_level": 0})
    producer.init_transactions(60)
    for batch, finish in ((rows, producer.commit_transaction), ([rows[0] | {"count": 1}], producer.abort_transaction)):
        producer.begin_transaction()
        for row in batch:
            producer.produce(topic, json.dumps(row).encode(), partition=0)
        producer.flush(30)
        finish(30)
    daemon.start().wait_for_cycle("T06:30", seconds=60)
    assert daemon.stored("SELECT sum(count) FROM readings") == [(sum(row["count"] for row in rows),)]
    assert [each["detail"][:32] for each in daemon.read("rejected")] == ["the message has 20,000,000 bytes"]


def test_messages_over_a_topics_limit_are_named_and_later_cycles_run(daemon, broker):
    daemon.settings |= {"control.enabled": "true", "kafka.compression": "none", **TARGET}
    for name, limit in (("plans", 750), ("nowcasts", 200), ("rejected", 600), ("cycles", 900)):
        broker.create(daemon.topic(name), max_message_bytes=limit)
    silent = "".join(f"silent-{number},in,100\n" for number in range(8))
    with (daemon.site / "detector.csv").open("a") as file:
        file.write(silent)
    daemon.send([*readings(7), b"x" * 2000, b"y"])
    daemon.start().wait_for_cycle("T06:35")
    plans = daemon.read("plans")
    assert [(plan["status"], "max.message.bytes" in plan["reason"]) for plan in plans] == [("withheld", True)] * 2
    assert [(cycle["status"], cycle["trimmed"]) for cycle in daemon.read("cycles")] == [("withheld", True)] * 2
    assert [each["message"] for each in daemon.read("rejected")] == ["y"]
    refused = {name: daemon.metric("twin_refused_total", name) for name in ("plans", "nowcasts", "rejected")}
    assert refused == {"plans": 2, "nowcasts": 2 * 18, "rejected": 1}
    # The client now and then forgets a rejoin, whatever is sent; tests/connectors/test_connection.py has that.
    outages = [line for line in daemon.log.splitlines() if "waiting for Kafka" in line]
    assert [line for line in outages if "hasn't confirmed this instance's group" not in line] == []
    assert len(outages) <= 1


def test_only_the_messages_that_are_too_large_are_refused(broker):
    settings = KafkaSettings(bootstrap_servers=broker.address)
    broker.create("small-limit", max_message_bytes=2_000)
    noise = random.Random(0).randbytes  # which no compression shrinks
    messages = [(str(n).encode(), noise(3_000 if n % 97 == 5 else 300)) for n in range(600)]
    messages.append((b"huge", b"v" * 2**25))
    with closing(Sender(settings)) as sender:
        refused = sender.send("small-limit", messages)
    assert {each.key for each in refused} == {key for key, value in messages if len(value) > 300}
    taken = {each.key for batch in read_topic(settings, "small-limit") for each in batch}
    assert taken == {key for key, value in messages if len(value) == 300}


def test_a_topic_that_may_not_be_written_stops_the_daemon_with_the_cause(daemon, broker):
    def rule(operation, permission):
        resource = ResourceType.TOPIC, daemon.topic("plans"), ResourcePatternType.LITERAL
        return AclBinding(*resource, "User:*", "*", operation, permission)

    rules = [rule(AclOperation.ALL, AclPermissionType.ALLOW), rule(AclOperation.WRITE, AclPermissionType.DENY)]
    broker.administer("create_acls", rules)
    daemon.send(readings(6))
    assert daemon.start().process.wait(120) == 1
    assert "TopicAuthorizationFailedError" in daemon.log.splitlines()[-1]
    assert "Traceback" not in daemon.log


def test_a_topic_that_is_made_again_grown_or_trimmed_loses_nothing_in_silence(daemon, broker):
    rows, topic = readings(5 * 5), daemon.topic("readings")
    daemon.send(rows[:20], partition=0)
    daemon.start().wait_for_readings(20)

    broker.grow(topic, 5)
    daemon.send(rows[20:30], partition=4)
    daemon.wait_for_readings(30)
    assert not daemon.logged(MISSED)

    broker.delete(topic)
    daemon.wait_until(lambda: "no longer has the topic" in daemon.log)
    broker.create(topic, 2)
    daemon.send(rows[30:40], partition=0)
    daemon.wait_for_readings(40)

    daemon.kill()
    broker.delete(topic)
    broker.create(topic, 3)
    daemon.send(rows[40:70], partition=0)  # past the stored offset
    daemon.send(rows[70:80], partition=2)
    daemon.start().wait_for_readings(80)

    daemon.kill()
    daemon.send(rows[80:], partition=0)
    broker.drop_before(topic, 0, 38)
    daemon.start().wait_for_readings(92)
    gaps = [(each["kind"], each["messages"]) for each in daemon.logged(MISSED)]
    assert gaps == [("new_topic", None), ("new_topic", None), ("retention", 8)]
    assert daemon.metric("twin_missed_messages_total") == 8
    assert daemon.metric("twin_gap_timestamp_seconds", "new_topic") == pytest.approx(time.time(), abs=120)
    daemon.wait_for_cycle("T08:05")
    assert "Traceback" not in daemon.log


def test_a_store_with_no_topic_ids_still_notices_a_new_topic(daemon, broker):
    rows = readings(5)
    daemon.send(rows[:5], partition=0)
    daemon.start().wait_for_readings(5)
    daemon.kill()
    with closing(sqlite3.connect(daemon.settings["state.dir"] / "twin.db")) as database, database:
        database.execute("DELETE FROM facts WHERE name IN ('topic_ids', 'cluster')")
    broker.delete(daemon.topic("readings"))
    daemon.send(rows[5:], partition=0)
    daemon.start().wait_for_readings(20)
    assert [each["kind"] for each in daemon.logged(MISSED)] == ["new_topic"]


def test_starting_from_the_latest_is_remembered_for_every_partition(daemon):
    rows = readings(5)
    daemon.settings["kafka.start_from"] = "latest"
    for partition in range(3):
        daemon.send(rows[:8], partition=partition)
    daemon.start().wait_until_ready().kill()
    daemon.send(rows[8:12], partition=0)
    daemon.start().wait_for_readings(4)
    daemon.kill()
    daemon.send(rows[12:], partition=1)
    daemon.start().wait_for_readings(12)
    assert daemon.stored("SELECT min(start) FROM readings") == [(MORNING.timestamp() + 600,)]


def test_a_feed_that_is_wholly_rejected_is_logged_once_with_its_likely_cause(daemon):
    daemon.send(map(as_avro, readings(3)))
    daemon.start().wait_until(lambda: daemon.metric("twin_rejected_total") == 12)
    daemon.send(map(as_avro, readings(3)))
    daemon.wait_until(lambda: daemon.metric("twin_rejected_total") == 24)
    (complaint,) = daemon.logged("every reading is being rejected")
    assert "kafka.schema_registry_url" in complaint["likely_cause"]


def unsigned_token(life_s):
    parts = {"alg": "none"}, {"sub": "twin", "iat": time.time() - 100, "exp": time.time() + life_s}
    return "".join(base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=") + "." for part in parts)


def with_tokens(broker):
    names = "bootstrap_servers", "security_protocol", "ssl_cafile", "sasl_mechanism"
    return dict(zip(names, (broker.secure_address, "SASL_SSL", broker.certificate, "OAUTHBEARER"), strict=True))


def test_oauthbearer_takes_a_token_from_a_file_that_is_renewed(daemon, broker, tmp_path):
    (tmp_path / "token").write_text(unsigned_token(-50))
    given = with_tokens(broker) | {"sasl_token_file": tmp_path / "token", "sasl_extensions": "pool=a,cluster=b"}
    daemon.settings |= {f"kafka.{key}": value for key, value in given.items()} | {"daemon.log_level": "debug"}
    daemon.send(readings(2))
    daemon.start().wait_until(lambda: "refused the token" in daemon.log)
    (tmp_path / "token").write_text((token := unsigned_token(600)) + "\n")
    daemon.wait_for_readings(8)
    assert token not in daemon.log
    subprocess.run(daemon.command("record"), check=True)


def test_oauthbearer_gets_tokens_for_client_credentials(broker):
    def issuer(_path, login, body):
        if base64.b64decode(login.split()[1]) != b"twin:a%2Bb":
            return 401, {"error": "invalid_client"}
        assert parse_qs(body) == {"grant_type": ["client_credentials"], "scope": ["kafka"]}
        return 200, {"access_token": unsigned_token(600), "token_type": "Bearer", "expires_in": 600}

    with web_service(issuer) as url:
        given = with_tokens(broker) | {"sasl_token_url": url, "sasl_username": "twin", "sasl_scope": "kafka"}
        ensure_topics(KafkaSettings(**given, sasl_password="a+b"), ["made-with-a-token"])
        with pytest.raises(RefusedError, match=r"the token issuer .* answers 401"):
            ensure_topics(KafkaSettings(**given, sasl_password="wrong"), ["never-made"])
    assert broker.read("made-with-a-token") == []
    with pytest.raises(OutageError, match=r"the token issuer .* doesn't answer"):
        ensure_topics(KafkaSettings(**given, sasl_password="a+b"), ["never-made"])
