"""Serves the live page on loopback. The browser asks for each new state when it is ready for one."""

import socket
import socketserver
import sys
import threading
import time
from collections.abc import Callable
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, Self

from crankscope.errors import CrankscopeError

LOOPBACK = "127.0.0.1"
MOST_CONNECTIONS = 32
# However many tabs ask, a state is made at most this often.
STATE_PERIOD_S = 0.05
_FAREWELL_S = 1.5


class LiveServer(socketserver.ThreadingTCPServer):
    """Listens from the moment it is made, and answers from `start` until the end of its `with` block."""

    daemon_threads = True
    block_on_close = False
    # On Windows this option would let a second program take the same port.
    allow_reuse_address = sys.platform != "win32"

    def __init__(self, port: int = 0) -> None:
        try:
            super().__init__((LOOPBACK, port), _Handler)
        except OSError as error:
            raise CrankscopeError(
                f"cannot serve on port {port}: {error.strerror}. Choose another --port, or leave it out."
            ) from error
        self.port = self.server_address[1]
        self.url = f"http://{LOOPBACK}:{self.port}/"
        self.page = b""
        self._make_state: Callable[[], bytes] = bytes
        self._state, self._state_at = b"", -STATE_PERIOD_S
        self._state_lock = threading.Lock()
        self._connections = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self._thread = threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True)
        self._watched = False
        self._closing = False
        self.said_farewell = threading.Event()

    def start(self, page: str, make_state: Callable[[], bytes]) -> None:
        self.page, self._make_state = page.encode(), make_state
        self._thread.start()

    def state(self) -> tuple[bytes, bool]:
        """The newest state, and whether it is the last."""
        with self._state_lock:
            closing, self._watched = self._closing, True
            if closing or time.monotonic() - self._state_at >= STATE_PERIOD_S:
                self._state = self._make_state()
                self._state_at = time.monotonic()
            return self._state, closing

    def process_request(self, request: Any, client_address: Any) -> None:
        if self._connections.acquire(blocking=False):
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._connections.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a closed tab is no error
            super().handle_error(request, client_address)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._closing = True
            # An open page gets the last state, so that it says "stopped" and asks no more.
            if self._watched and time.monotonic() - self._state_at < 2 * _FAREWELL_S:
                self.said_farewell.wait(_FAREWELL_S)
        finally:
            if self._thread.is_alive():
                self.shutdown()
            self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: LiveServer
    connection: socket.socket
    protocol_version = "HTTP/1.1"
    timeout = 10
    disable_nagle_algorithm = True

    def _is_local(self) -> bool:
        """Another site's page can reach loopback too, but not with our name as its Host and Origin."""
        port = "" if self.server.port == 80 else f":{self.server.port}"
        host = self.headers.get("Host", "").lower()
        origin = self.headers.get("Origin", f"http://{host}")
        return host in (LOOPBACK + port, "localhost" + port) and origin == f"http://{host}"

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        if not self._is_local():
            self._send(HTTPStatus.FORBIDDEN, "text/plain", f"Open {self.server.url}\n".encode())
        elif path == "/":
            self._send(HTTPStatus.OK, "text/html", self.server.page)
        elif path == "/state":
            state, is_last = self.server.state()
            self._send(HTTPStatus.OK, "application/json", state)
            if is_last:
                self.server.said_farewell.set()
        else:
            self._send(HTTPStatus.NOT_FOUND, "text/plain", b"Not found\n")

    def _send(self, status: HTTPStatus, kind: str, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.send_header("X-Frame-Options", "DENY")
        self.send_header("Cross-Origin-Resource-Policy", "same-origin")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal belongs to the panel."""
