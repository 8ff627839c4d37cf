"""A read-only HTTP server for a few fixed pages."""

import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

import structlog

from connectors.errors import TwinError

_MAX_CLIENTS = 32
_CLIENT_TIMEOUT_S = 10.0


class Page(NamedTuple):
    body: bytes
    status: int = HTTPStatus.OK
    content_type: str = "text/plain; charset=utf-8"


Routes = Mapping[str, Callable[[], Page]]


class _Server(ThreadingHTTPServer):
    def __init__(self, host: str, port: int, routes: Routes) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.routes = routes
        self._places = threading.BoundedSemaphore(_MAX_CLIENTS)
        super().__init__((host, port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._places.acquire(blocking=False)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._places.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A client that hangs up is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = _CLIENT_TIMEOUT_S

    def do_GET(self) -> None:
        route = self.server.routes.get(self.path.partition("?")[0])
        try:
            page = route() if route else Page(b"not found\n", HTTPStatus.NOT_FOUND)
        except Exception:
            structlog.get_logger().exception("a page failed", path=self.path[:100])
            page = Page(b"the page failed; see the log\n", HTTPStatus.INTERNAL_SERVER_ERROR)
        self._reply(page)

    def _refuse(self) -> None:
        self._reply(Page(b"read-only\n", HTTPStatus.METHOD_NOT_ALLOWED))

    do_HEAD = do_GET
    do_POST = do_PUT = do_PATCH = do_DELETE = _refuse

    def _reply(self, page: Page) -> None:
        self.send_response(page.status)
        self.send_header("Content-Type", page.content_type)
        self.send_header("Content-Length", str(len(page.body)))
        self.send_header("Allow", "GET, HEAD")
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(page.body)

    def version_string(self) -> str:
        return "traffic-twin"

    def log_message(self, format: str, *args: Any) -> None:
        """Probes and scrapes would drown the log."""


@contextmanager
def serving(host: str, port: int, routes: Routes) -> Iterator[int]:
    """Serve `routes` in the background, and yield the port, which the system chooses if `port` is 0."""
    try:
        server = _Server(host, port, routes)
    except OSError as error:
        cause = f"can't listen on {host} port {port} ({error.strerror}); set http.host and http.port"
        raise TwinError(cause) from error
    threading.Thread(target=server.serve_forever, args=(0.1,), name="http", daemon=True).start()
    try:
        yield server.server_address[1]
    finally:
        server.shutdown()
        server.server_close()
