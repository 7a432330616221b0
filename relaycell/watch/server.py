"""Serves the page and its state, and nothing else: on loopback, or to a container's host."""

import json
import math
import re
import sys
import threading
import time
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from pathlib import Path
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from cellcore.config.errors import InputError
from cellcore.host.addresses import LOOPBACK
from relaycell.watch.follower import Follower

USUAL_PORT = 7780
_OPEN_S = 2.0  # a page that is in view asks more often than this
_LAST_WORD_S = 3.0
_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
    "/labels.js": ("labels.js", "text/javascript"),
    "/draw.js": ("draw.js", "text/javascript"),
}
# Another site can point a name of its own at loopback. The port is free, for the sake of tunnels.
_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:[0-9]{1,5})?", re.IGNORECASE)
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Server(ThreadingTCPServer):
    """It listens from the start, and answers once it is told which folder to `follow`."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 32

    def __init__(self, port: int, host: str) -> None:
        super().__init__((host, port), _Handler)
        self.url = f"http://{LOOPBACK}:{self.server_address[1]}/"
        self._lock = threading.Lock()
        self._asked_at = -math.inf
        self._told_the_end = threading.Event()

    def follow(self, folder: Path) -> None:
        self._follower = Follower(folder)
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def answered(self, state: dict[str, Any]) -> None:
        self._asked_at = time.monotonic()
        if state.get("status") in ("ended", "stopped") and not state["reading"]:
            self._told_the_end.set()

    def see_off(self) -> None:
        """Wait briefly for an open page to fetch the end of the run."""
        if time.monotonic() < self._asked_at + _OPEN_S:
            self._told_the_end.wait(_LAST_WORD_S)

    def state(self, query: str) -> dict[str, Any]:
        asked = {
            key: int(text) for key, text in parse_qsl(query) if re.fullmatch("[0-9]{1,18}", text)
        }
        with self._lock:
            return self._follower.state(asked.get("epoch"), asked.get("ue"), "near" in asked)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):  # a tab was closed
            super().handle_error(request, client_address)


def listen(port: int | None, host: str = LOOPBACK) -> Server:
    """On this port, or else on the usual one or, if that is taken, on any."""
    try:
        return Server(USUAL_PORT if port is None else port, host)
    except OSError as error:
        if port is None:
            return listen(0, host)
        raise InputError(f"cannot serve the page on port {port}: {error.strerror}") from None


class _Handler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    timeout = 60

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not _HOST.fullmatch(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, explain=f"Open {self.server.url}")
        elif path == "/state":
            state = self.server.state(query)
            self._send(json.dumps(state, separators=(",", ":")).encode(), "application/json")
            self.server.answered(state)
        elif path in _FILES:
            name, kind = _FILES[path]
            self._send(files("relaycell.watch").joinpath(name).read_bytes(), kind)
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, body: bytes, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Content-Length", str(len(body)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """The terminal is the run's."""
