"""Opens kafka-python's clients so that a failure is prompt, clear, and leaves no thread behind."""

import socket
import ssl
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, errors
from kafka.net.compat import KafkaNetClient

from connectors.errors import TwinError
from connectors.kafka.settings import KafkaSettings

TIMEOUT_S = 10.0  # for any one request
TIMEOUT_MS = int(1000 * TIMEOUT_S)
_CONNECT_MS = 4_000
_MAX_MESSAGE_BYTES = 2**24  # the broker's own limit, 1 MiB by default, is the one that holds


class BrokerError(TwinError):
    """The brokers can't be reached, or refused."""


@contextmanager
def broker_errors(settings: KafkaSettings, is_connecting: bool = False) -> Iterator[None]:
    try:
        yield
    except errors.KafkaError as error:
        if isinstance(error, errors.SaslAuthenticationFailedError):
            cause = "refused the user name or password"
        elif isinstance(error, errors.KafkaTimeoutError | errors.KafkaConnectionError):
            cause = _why_silent(settings) if is_connecting else "doesn't answer"
        else:
            cause = f"reports {error}"
        raise BrokerError(f"Kafka at {settings.bootstrap_servers} {cause}") from error


def _why_silent(settings: KafkaSettings) -> str:
    """Over TLS the client reports a bad certificate and a bad password as timeouts, so try a handshake of our own."""
    options = settings.client_options()
    if "ssl_context" in options:
        address = urlsplit(f"//{options['bootstrap_servers'][0]}")
        try:
            with socket.create_connection((address.hostname, address.port or 9092), timeout=2) as plain:
                options["ssl_context"].wrap_socket(plain, server_hostname=address.hostname).close()
        except ssl.SSLCertVerificationError as error:
            return f"answers, but its certificate isn't trusted ({error.verify_message})"
        except OSError:
            return "doesn't answer over TLS"
        if "sasl_mechanism" in options:
            return "answers over TLS, but seems to have refused the user name or password"
    return "doesn't answer"


def open_consumer(settings: KafkaSettings, **options: Any) -> KafkaConsumer:
    """It yields bytes, since an exception in a deserializer wedges `poll`, and it never commits by itself."""
    defaults = {"fetch_max_wait_ms": 100, "fetch_max_bytes": 2**23, "isolation_level": "read_committed"}
    return _open(KafkaConsumer, settings, enable_auto_commit=False, **(defaults | options))


def open_producer(settings: KafkaSettings) -> KafkaProducer:
    return _open(
        KafkaProducer,
        settings,
        linger_ms=5,
        batch_size=2**17,
        max_request_size=_MAX_MESSAGE_BYTES,
        max_block_ms=TIMEOUT_MS,
        delivery_timeout_ms=2 * TIMEOUT_MS,
    )


def close_quietly(client: KafkaConsumer | KafkaProducer) -> None:
    """Whatever a producer still holds is dropped: its sender has a copy, or has been told of the failure."""
    with suppress(errors.KafkaError):
        if isinstance(client, KafkaConsumer):
            client.close(autocommit=False, timeout_ms=1_000)
            return
        try:
            client.close(timeout=1)
        except errors.KafkaTimeoutError:
            # `close` gives up before stopping its thread if the flush times out.
            client._sender.force_close()


def ensure_topics(settings: KafkaSettings, topics: Iterable[str]) -> None:
    """Create those that are missing, with the broker's default partitions and replicas."""
    admin = _open(KafkaAdminClient, settings)
    try:
        with broker_errors(settings):
            for topic in sorted(set(topics) - set(admin.list_topics())):
                with suppress(errors.TopicAlreadyExistsError):
                    admin.create_topics([topic], timeout_ms=TIMEOUT_MS, wait_for_metadata=True)
    finally:
        admin.close()


def send_all(
    producer: KafkaProducer, settings: KafkaSettings, topic: str, messages: Iterable[tuple[bytes | None, bytes]]
) -> None:
    """Send (key, value) pairs, and return once the brokers have them all."""
    with broker_errors(settings):
        futures = [producer.send(topic, value, key) for key, value in messages]
        if futures:
            producer.flush(TIMEOUT_S + len(futures) / 2_000)
        for future in futures:
            if not future.succeeded():
                future.get(TIMEOUT_S)


def _open(kind: Callable[..., Any], settings: KafkaSettings, **options: Any) -> Any:
    opened = []

    def tracked(**config: Any) -> KafkaNetClient:
        opened.append(KafkaNetClient(**config))
        return opened[-1]

    with broker_errors(settings, is_connecting=True):
        try:
            return kind(
                **settings.client_options(),
                **options,
                client_id="traffic-twin",
                kafka_client=tracked,
                bootstrap_timeout_ms=_CONNECT_MS,
                request_timeout_ms=TIMEOUT_MS,
                reconnect_backoff_max_ms=2_000,
            )
        except errors.KafkaError:
            for client in opened:
                client.close()
            raise
