"""The daemon's link to Kafka. After any `BrokerError` it is closed, and a new one takes its place."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from time import monotonic

from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.structs import MemberState

from connectors.kafka.clients import (
    TIMEOUT_MS,
    TIMEOUT_S,
    BrokerError,
    broker_errors,
    close_quietly,
    ensure_topics,
    open_consumer,
    open_producer,
    send_all,
)
from connectors.kafka.election import Incumbency
from connectors.kafka.reader import BATCH, Message, as_messages
from connectors.kafka.settings import KafkaSettings

Offsets = dict[tuple[str, int], int]  # of the next message, by topic and partition

_SESSION_MS = 15_000  # after which a dead instance's standby takes over
_STALLED_S = 30.0


class Connection:
    """Not thread-safe. It reads from the offsets it is given: the store's are the truth, and the group's a copy."""

    def __init__(self, settings: KafkaSettings, site: str, instance: str, offsets: Offsets) -> None:
        self.settings, self.topics = settings, settings.topics(site)
        self._offsets = dict(offsets)
        self._election = Incumbency()
        self._assignments_seen = 0
        self._progress = self._settled = monotonic()
        ensure_topics(settings, self.topics)
        with ExitStack() as opened:
            self._producer = open_producer(settings)
            opened.callback(close_quietly, self._producer)
            # With a fixed instance id, a restart takes its own place in the group at once.
            self._consumer = open_consumer(
                settings,
                group_id=settings.group_id or settings.prefix(site),
                group_instance_id=instance,
                partition_assignment_strategy=(self._election,),
                session_timeout_ms=_SESSION_MS,
                heartbeat_interval_ms=1_000,
                metadata_max_age_ms=30_000,
                auto_offset_reset="earliest",
            )
            opened.callback(close_quietly, self._consumer)
            inputs = [self.topics.readings, self.topics.events]
            with broker_errors(settings):
                self._election.known_partitions = {each: self._consumer.partitions_for_topic(each) for each in inputs}
            if not all(self._election.known_partitions.values()):
                raise BrokerError(f"Kafka at {settings.bootstrap_servers} doesn't list the topics' partitions yet")
            self._consumer.subscribe(inputs)
            self._closing = opened.pop_all()

    @property
    def has_joined(self) -> bool:
        return self._assignments_seen > 0

    @property
    def is_active(self) -> bool:
        """Whether this is the instance that the group has chosen."""
        return self._assignments_seen == self._election.assignments and self._election.holds

    def poll(self, wait_s: float) -> list[Message]:
        with broker_errors(self.settings):
            messages = as_messages(self._consumer.poll(int(1000 * wait_s), BATCH))
            self._require_membership()
            if self._assignments_seen != (assignments := self._election.assignments):
                self._rewind()
                self._assignments_seen = assignments
                return []
        if messages:
            self._progress = monotonic()
        self._offsets |= offsets_after(messages)
        return messages

    def ends(self) -> Offsets:
        """Where the input topics end now. This is also how an outage is noticed, since `poll` just goes quiet."""
        with broker_errors(self.settings):
            partitions = self._consumer.assignment() or [TopicPartition(self.topics.readings, 0)]
            return dict(self._consumer.end_offsets(list(partitions), TIMEOUT_MS))

    def lag(self, ends: Offsets) -> int:
        """How many messages before `ends` have not been polled."""
        with broker_errors(self.settings):
            held = self._consumer.assignment()
            at = {each: self._consumer.position(each, TIMEOUT_MS) or 0 for each in held}
        lag = sum(max(end - at.get(partition, 0), 0) for partition, end in ends.items())
        if not lag:
            self._progress = monotonic()
        elif monotonic() - self._progress > _STALLED_S:
            raise BrokerError(f"Kafka at {self.settings.bootstrap_servers} has messages but delivers none")
        return lag

    def send(self, topic: str, messages: Iterable[tuple[bytes | None, bytes]]) -> None:
        send_all(self._producer, self.settings, topic, messages)

    def commit(self, offsets: Mapping[tuple[str, int], int], timeout_s: float = TIMEOUT_S) -> bool:
        """Copy `offsets` to the group. The broker accepts them only from the instance that is active right now."""
        held = self._consumer.assignment()
        wanted = {each: OffsetAndMetadata(offsets.get(each, 0), "", -1) for each in held}
        with broker_errors(self.settings):
            try:
                self._consumer.commit(wanted, int(1000 * timeout_s))
            except (errors.CommitFailedError, errors.RebalanceInProgressError):
                return False
        return bool(wanted) and self.is_active

    def close(self) -> None:
        self._closing.close()

    def _require_membership(self) -> None:
        """The client forgets a rejoin if `poll` times out during it. It then fetches, but can never commit."""
        if self._consumer.group_metadata().state == MemberState.STABLE:
            self._settled = monotonic()
        elif monotonic() - self._settled > _STALLED_S:
            raise BrokerError(f"Kafka at {self.settings.bootstrap_servers} hasn't confirmed this instance's group")

    def _rewind(self) -> None:
        self._progress = monotonic()
        if not (held := list(self._consumer.assignment())):
            return
        is_new = not self._offsets and self.settings.start_from == "latest"
        first = self._consumer.beginning_offsets(held, TIMEOUT_MS)
        ends = self._consumer.end_offsets(held, TIMEOUT_MS)
        for each in held:
            offset = self._offsets.get(each, ends[each] if is_new and each.topic == self.topics.readings else 0)
            # An offset past the end means that the topic was deleted and made again.
            self._consumer.seek(each, offset if first[each] <= offset <= ends[each] else first[each])


def offsets_after(messages: Iterable[Message]) -> Offsets:
    return {(message.topic, message.partition): message.offset + 1 for message in messages}
