"""The daemon: Kafka in and out, cycles in between, and HTTP to watch it by."""

from twin.service.daemon.main import run_daemon

__all__ = ["run_daemon"]
