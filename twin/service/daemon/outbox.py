"""Publishes what the store holds. A message may go out twice, but never in two versions."""

import time
from contextlib import suppress

import structlog
from pydantic import ValidationError

from connectors.kafka.connection import Connection
from connectors.kafka.reader import read_topic
from connectors.messages import Plan
from twin.cycle import TOO_LATE
from twin.service.daemon.worker import Worker
from twin.service.results import Results
from twin.service.store import Store

_REJECTIONS_AT_ONCE = 10_000
_log = structlog.get_logger()


class Outbox:
    """Made anew whenever this instance becomes the active one, since it starts by asking what is already out."""

    def __init__(self, connection: Connection, store: Store, worker: Worker) -> None:
        self._connection, self._store, self._worker = connection, store, worker
        self._last_plan = _last_plan(connection, worker.runner.site.name)

    @property
    def published_through(self) -> int:
        """The last cycle that any instance has published a plan for, with this store or another; 0 for none."""
        return int(self._last_plan.cycle.timestamp()) if self._last_plan else 0

    def send_rejections(self) -> None:
        if rows := self._store.unsent_rejections(_REJECTIONS_AT_ONCE):
            self._connection.send(self._connection.topics.rejected, ((key.encode(), value) for _, key, value in rows))
            self._store.forget_rejections(rows[-1][0])

    def send(self, results: Results, is_live: bool) -> Results | None:
        """Publish a cycle, and return it as published; None if the group no longer has this instance as active."""
        connection, topics = self._connection, self._connection.topics
        if not connection.commit(self._store.offsets()):
            return None
        is_repeat = results.plan == self._last_plan
        if is_repeat or results.time > self.published_through:
            connection.send(topics.nowcasts, ((f"{n.kind}/{n.id}".encode(), n.encode()) for n in results.nowcasts))
            is_late = is_live and time.time() > results.plan.valid_from.timestamp()
            if is_late and results.plan.status == "proposed" and not is_repeat:
                results = self._worker.withdraw(results, TOO_LATE)
            key = results.plan.site.encode()
            if not is_repeat:
                connection.send(topics.plans, [(key, results.plan.encode())])
                self._last_plan = results.plan
            connection.send(topics.cycles, [(key, results.cycle.encode())])
        else:
            results = self._worker.withdraw(results, "another instance has published this cycle")
            _log.warning("not publishing a cycle that the plans topic is already past", plan=results.plan.id)
        retention = 3600 * self._worker.runner.site.settings.state.retention_hours
        self._store.mark_published(results.time, int(results.time - retention))
        return results


def _last_plan(connection: Connection, site: str) -> Plan | None:
    plans = []
    for batch in read_topic(connection.settings, connection.topics.plans, last=10):
        for message in batch:
            with suppress(ValidationError):
                plans.append(Plan.model_validate_json(message.value))
    return max((plan for plan in plans if plan.site == site), key=lambda plan: plan.cycle, default=None)
