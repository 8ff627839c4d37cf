"""With the garbage collector off, a socket that was dropped without being closed stays open, and is counted."""

import gc
import threading
from contextlib import suppress
from pathlib import Path

import pytest
from kafka import errors

from connectors.kafka import clients
from connectors.kafka.clients import close_quietly, open_admin, open_consumer, open_producer
from connectors.kafka.errors import BrokerError
from connectors.kafka.settings import KafkaSettings
from tests.support.broker import Broker
from tests.support.needs import eventually, free_port

OPENERS = [open_admin, open_consumer, open_producer]


def sockets_and_threads():
    targets = []
    for file in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(str(file.readlink()))
    return {each for each in targets if each.startswith("socket:")} | set(threading.enumerate())


@pytest.fixture
def opened_since():
    """A function that gives the sockets and threads that the test has added."""
    gc.disable()
    before = sockets_and_threads()
    yield lambda: sockets_and_threads() - before
    gc.enable()


@pytest.mark.parametrize("opener", OPENERS)
def test_a_refused_connection_leaves_no_socket(opener, opened_since, monkeypatch):
    monkeypatch.setattr(clients, "_CONNECT_MS", 300)
    with pytest.raises(BrokerError, match="doesn't answer"):
        opener(KafkaSettings(bootstrap_servers=f"127.0.0.1:{free_port()}"))

    assert opened_since() == set()


@pytest.mark.parametrize("opener", OPENERS)
def test_a_failed_tls_handshake_leaves_no_socket(opener, broker, opened_since, monkeypatch):
    monkeypatch.setattr(clients, "_CONNECT_MS", 500)
    with pytest.raises(BrokerError, match="certificate isn't trusted"):
        opener(KafkaSettings(bootstrap_servers=broker.secure_address, security_protocol="SSL"))

    assert opened_since() == set()


def test_clients_gain_no_sockets_in_an_outage_and_keep_none_once_closed(tmp_path, opened_since):
    with Broker(tmp_path) as broker:
        broker.create("counts")
        settings = KafkaSettings(bootstrap_servers=broker.address)
        admin, producer = open_admin(settings), open_producer(settings)
        member = open_consumer(settings, group_id="twins", auto_offset_reset="earliest")
        member.subscribe(["counts"])
        producer.send("counts", b"delivered").get(30)
        eventually(lambda: member.poll(100))
        connected = len(opened_since())

    producer.send("counts", b"never delivered")
    with suppress(errors.KafkaError):
        member.poll(2_000)
    assert len(opened_since()) <= connected

    admin.close()
    close_quietly(member)
    close_quietly(producer)
    eventually(lambda: not opened_since(), 5, "the producer's thread to close its sockets and end")
