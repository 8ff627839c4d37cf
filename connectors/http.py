"""Serves an ASGI application with uvicorn, on a thread of its own and with a bound on its connections."""

import asyncio
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from connectors.errors import TwinError

MOST_CONNECTIONS = 200
_READ_WITHIN_S = 60.0
_MOST_HEADER_BYTES = 16_384


class _Connection(H11Protocol):
    """uvicorn's own limit would turn a health probe away. Here a new connection displaces the one longest silent."""

    heard_at = 0.0
    _giving_up: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        self.heard_at = monotonic()
        super().connection_made(transport)
        others = [
            each for each in self.connections if isinstance(each, _Connection) and not each.transport.is_closing()
        ]
        if len(others) > MOST_CONNECTIONS:
            min(others, key=lambda each: each.heard_at).transport.abort()

    def data_received(self, data: bytes) -> None:
        self.heard_at = monotonic()
        super().data_received(data)

    def pause_writing(self) -> None:
        """An answer that the client doesn't read would stay in memory for as long as it liked."""
        self._giving_up = self.loop.call_later(_READ_WITHIN_S, self.transport.abort)
        super().pause_writing()

    def resume_writing(self) -> None:
        if self._giving_up:
            self._giving_up.cancel()
        super().resume_writing()


@contextmanager
def serving(host: str, port: int, application: ASGIApp) -> Iterator[int]:
    """Serve in the background, and yield the port, which the system chooses if `port` is 0."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = f"can't listen on {host} port {port} ({error.strerror}); set http.host and http.port"
        raise TwinError(cause) from error
    settings = uvicorn.Config(
        application,
        http=_Connection,
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        backlog=MOST_CONNECTIONS,
        h11_max_incomplete_event_size=_MOST_HEADER_BYTES,
        timeout_graceful_shutdown=1,
    )
    server = uvicorn.Server(settings)
    thread = threading.Thread(target=lambda: asyncio.run(server.serve([listener])), name="http", daemon=True)
    thread.start()
    try:
        yield listener.getsockname()[1]
    finally:
        server.should_exit = True
        thread.join(3)
        listener.close()
