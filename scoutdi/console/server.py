"""The console's HTTP server: access checks, routing and response headers."""

import json
import secrets
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qsl

from scoutdi.app import App
from scoutdi.console.http_error import HttpError
from scoutdi.console.page import console_page
from scoutdi.console.view import AppView
from scoutdi.diagnostics.secrets import get_logger

_LOOPBACK = "127.0.0.1"
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_METHODS = {"/": "GET", "/state": "GET", "/texts": "GET", "/job": "POST", "/listing": "POST"}
_BACKLOG = 64
_MAX_BODY_BYTES = 65536
_MAX_LENGTH_DIGITS = 9
_SHUTDOWN_POLL_SECONDS = 0.1

_log = get_logger("scoutdi.console")


def open_console_port(port: int) -> tuple[socket.socket, str]:
    """Return a socket that listens on the loopback address, and a new token for the console's URL."""
    return socket.create_server((_LOOPBACK, port), backlog=_BACKLOG), secrets.token_urlsafe(32)


class ConsoleServer(ThreadingTCPServer):
    """Serves the console on the loopback address.

    The server responds inside a `with` block. It uses any free port, or else one from `open_console_port`.
    That can be passed from process to process, so that the URL stays valid across restarts.
    """

    daemon_threads = True

    def __init__(self, opened: tuple[socket.socket, str] | None = None, *, prints_url: bool = True) -> None:
        listener, self.token = opened or open_console_port(0)
        self.page = console_page()
        self.view = AppView()
        port = listener.getsockname()[1]
        super().__init__((_LOOPBACK, port), _RequestHandler, bind_and_activate=False)
        self.socket.close()
        self.socket = listener.dup() if opened else listener
        self.url = f"http://{_LOOPBACK}:{port}/?token={self.token}"
        names = (_LOOPBACK, "localhost")
        self.hosts = {f"{name}:{port}" for name in names}
        if port == 80:  # Browsers leave the default port out of the Host header.
            self.hosts.update(names)
        self._is_announced = not prints_url

    def __enter__(self) -> "ConsoleServer":
        threading.Thread(
            target=self.serve_forever, args=(_SHUTDOWN_POLL_SECONDS,), name="scoutdi-console", daemon=True
        ).start()
        return self

    def __exit__(self, *details: object) -> None:
        self.shutdown()
        self.server_close()

    @contextmanager
    def showing(self, app: App) -> Iterator[None]:
        """Show `app` during the block. For the first app, print the console's URL."""
        with self.view.showing(app):
            if not self._is_announced:
                self._is_announced = True
                # Not logged, as logs are kept and shared. One write, as jobs may be printing already.
                sys.stdout.write(f"The console is at\n{self.url}\n")
                sys.stdout.flush()
            yield

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # A browser may hang up at any time.
            _log.exception("The console could not answer a request")


class _RequestHandler(BaseHTTPRequestHandler):
    """Handles one request to the console."""

    server: ConsoleServer
    timeout = 10
    command = ""

    def _respond(self) -> None:
        path, _, query = self.path.partition("?")
        parameters = dict(parse_qsl(query))
        try:
            self._discard_body()
            self._authorise(parameters.get("token", ""))
            if path not in _METHODS:
                raise HttpError(HTTPStatus.NOT_FOUND, "The console has no such page.")
            if _METHODS[path] != self.command.replace("HEAD", "GET"):
                raise HttpError(HTTPStatus.METHOD_NOT_ALLOWED, f"Use {_METHODS[path]}.")
            content, content_type = self._route(path, parameters)
        except HttpError as http_error:
            self._send(http_error.status, str(http_error).encode(errors="replace"), "text/plain")
        except OSError:
            raise
        except Exception:
            _log.exception("The console could not answer %s", path)
            self.send_error(HTTPStatus.INTERNAL_SERVER_ERROR)
        else:
            self._send(HTTPStatus.OK, content, content_type)

    do_GET = do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = _respond

    def _discard_body(self) -> None:
        """Read and drop the request's body.

        No route takes a body, but closing with one unread would reset the connection and lose the response.
        """
        length = self.headers.get("Content-Length", "")
        if length.isdecimal() and len(length) <= _MAX_LENGTH_DIGITS:
            self.rfile.read(min(int(length), _MAX_BODY_BYTES))

    def _authorise(self, token: str) -> None:
        """Raise `HttpError` unless the Host header, the Origin header and the token are the console's own."""
        # Against DNS rebinding: another site's name can point at loopback, but is still sent as the Host.
        hosts = [host.lower() for host in self.headers.get_all("Host", [])]
        if len(hosts) != 1 or hosts[0] not in self.server.hosts:
            raise HttpError(HTTPStatus.FORBIDDEN, "The console answers only to its loopback address.")
        if any(origin != f"http://{hosts[0]}" for origin in self.headers.get_all("Origin", [])):
            raise HttpError(HTTPStatus.FORBIDDEN, "The console answers only its own page.")
        if not secrets.compare_digest(token.encode(errors="replace"), self.server.token.encode()):
            raise HttpError(HTTPStatus.FORBIDDEN, "Open the whole URL that this run of scoutdi printed.")

    def _route(self, path: str, parameters: dict[str, str]) -> tuple[bytes, str]:
        """Carry out the request for `path`, and return the body and the content type of the response."""
        view = self.server.view
        if path == "/":
            return self.server.page.content, "text/html"
        if path == "/state":
            data = view.state(parameters.get("revision", ""))
        elif path == "/texts":
            data = view.texts(parameters.get("locale", ""))
        elif path == "/listing":
            names = ("key", "reading", "row", "action")
            data = view.run_listing_action(*(parameters.get(name, "") for name in names))
        else:
            data = view.run_action(parameters.get("name", ""), parameters.get("action", ""))
        return json.dumps(data, separators=(",", ":")).encode(), "application/json"

    def _send(self, status: int, content: bytes, content_type: str) -> None:
        self.send_response(status)
        headers = {
            **_HEADERS,
            "Content-Security-Policy": self.server.page.policy,
            "Content-Type": f"{content_type}; charset=utf-8",
            "Content-Length": str(len(content)),
        }
        if status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers["Allow"] = _METHODS[self.path.partition("?")[0]]
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        """Send an error as plain text. The default is HTML without a policy, and quotes the request."""
        self._send(code, HTTPStatus(code).phrase.encode(), "text/plain")

    def version_string(self) -> str:
        return "scoutdi"

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing, as each request line contains the token."""
