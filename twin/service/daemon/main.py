"""Starts the daemon's parts, and stops them in order."""

import os
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, closing
from importlib.metadata import version
from pathlib import Path

import structlog

from connectors import systemd
from connectors.http import serving
from connectors.kafka.connection import Connection
from connectors.kafka.poster import Poster
from connectors.kafka.transport import MemoryTransport, Transport
from connectors.prometheus import Metrics
from twin.engines.device_choice import GpuWarning
from twin.runtime.devices import device_memory
from twin.service.daemon.api import Parts, application
from twin.service.daemon.api.gate import read_token
from twin.service.daemon.health import Health
from twin.service.daemon.logs import start_logging
from twin.service.daemon.loop import Loop
from twin.service.daemon.worker import Worker
from twin.service.runner import Runner
from twin.service.store import open_store
from twin.site import Site

_STOP_WITHIN_S = 5.0
_log = structlog.get_logger()


def state_folder(site: Site) -> Path:
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state")
    return site.settings.state.dir or home / "traffic-twin" / site.name


def run_daemon(
    site: Site,
    stop: threading.Event,
    *,
    in_memory: MemoryTransport | None = None,
    on_start: Callable[[Parts, int], None] = lambda parts, port: None,
) -> bool:
    """Run until `stop` is set. Returns False if a cycle's thread is still busy, which would hold up Python's exit.

    `in_memory` takes the place of Kafka.
    """
    settings = site.settings
    settings.kafka.client_options()  # an unreadable certificate or password stops the start
    settings.kafka.registry_login()
    warnings.simplefilter("ignore", GpuWarning)  # it goes to the log
    runner = Runner(site)
    start_logging(settings.daemon, site.name)
    if runner.gpu_fault:
        _log.warning("the GPU failed its check, so the twin uses the CPU", reason=runner.gpu_fault)
    for note in site.tables.notes:
        _log.warning(note)
    if settings.http.token_file and not read_token(settings.http.token_file):
        _log.warning("http.token_file is missing, unreadable or empty, so HTTP is read-only until it has a token")
    health, metrics = Health(settings.daemon.hung_after_s), Metrics(site.name, version("traffic-twin"), runner.device)
    metrics.gpu_check_failed.set(runner.gpu_fault is not None)
    with ExitStack() as opened:
        store = opened.enter_context(open_store(state_folder(site), site.name))

        def connect(may_remake: bool) -> Transport:
            identity, is_supervised = (
                (site.name, store.fact("instance"), store.bookmark()),
                settings.control.mode == "supervised",
            )
            return in_memory or Connection(settings.kafka, *identity, may_remake, is_supervised=is_supervised)

        poster = in_memory or opened.enter_context(closing(Poster(settings.kafka)))
        parts = Parts(site, store, metrics, health, poster.post)
        port = opened.enter_context(serving(settings.http.host, settings.http.port, application(parts)))
        opened.enter_context(health.watchdog())
        worker = Worker(runner, store)
        try:
            loop = Loop(site, store, worker, metrics, health)
            parts.worker, parts.clock = worker, loop.clock
            health.cycle_age = lambda: worker.busy_for
            metrics.watch(
                feed_age=lambda: loop.clock.age(time.time()),
                feed_overdue=lambda: loop.clock.overdue(time.time()),
                feed_delay=lambda: loop.clock.delay or 0,
                cycle_age=health.cycle_age,
                store_size=store.size,
                device_memory=device_memory,
            )
            _log.info("started", device=runner.device, port=port, store=str(store.path))
            systemd.notify(READY=1)
            on_start(parts, port)
            loop.run(connect, stop)
        finally:
            systemd.notify(STOPPING=1)
            has_let_go = worker.stop(_STOP_WITHIN_S)
    _log.info("stopped")
    return has_let_go
