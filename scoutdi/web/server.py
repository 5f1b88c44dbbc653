"""Serves the web app for `scoutdi run`, with uvicorn on the app's event loop."""

import asyncio
import errno
import math
import operator
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import uvicorn

from scoutdi.app import App, components_of
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.context.monitor import RunMonitor
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.report import Report
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.integrations.internal.asgi_disconnect import DisconnectWatcher
from scoutdi.integrations.internal.asgi_types import Application, Connection, Message, Receive, Send
from scoutdi.integrations.internal.wsgi_disconnect import DISCONNECT_MONITOR_KEY
from scoutdi.jobs.pool import ThreadPool
from scoutdi.loading.web import WebSettings

_WSGI_THREADS = 40  # As many as FastAPI has for its sync routes.
_UNWIND_SECONDS = 2.0  # How long cancelled requests get to clean up.
_DRAIN_SECONDS = 0.1
_POLL_SECONDS = 0.01
_LOOP_CHECK_SECONDS = 0.25
_BACKLOG = 2048

_log = get_logger("scoutdi.web")


def listen(web: WebSettings, report: Report) -> socket.socket:
    """Return a socket that listens on the host and port of `web`. Raise `ManifestError` if that fails."""
    try:
        addresses = socket.getaddrinfo(web.host, web.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
        # Prefer IPv4: for `localhost`, more clients try it than IPv6.
        family, socket_type, protocol, _, address = min(addresses, key=lambda info: info[0] != socket.AF_INET)
        with ExitStack() as on_failure:
            # With the protocol named, asyncio switches Nagle's algorithm off.
            listener = on_failure.enter_context(socket.socket(family, socket_type, protocol))
            if os.name == "posix":
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.bind(address)
            listener.listen(_BACKLOG)
            on_failure.pop_all()
    except (OSError, UnicodeError) as error:
        location = web.host_location
        hint = "set 'host' to an address of this machine, such as 127.0.0.1"
        reason = getattr(error, "strerror", None) or str(error)
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            location = web.port_location
            reason = "the port is in use"
            hint = "stop what listens there, or choose another port; 0 picks a free one"
        elif isinstance(error, PermissionError):
            location = web.port_location
            hint = "choose a port from 1024 up"
        report.error("cannot-listen", location, f"cannot listen on {web.host}:{web.port}: {reason}", hint)
        report.raise_errors()
    return listener


@contextmanager
def serving(
    app: App, web: WebSettings, application: Any, listener: socket.socket, *, is_shared: bool
) -> Iterator[None]:
    """Serve `application` on `listener` during the block.

    The listener stays open afterwards, so that during a restart clients wait and are not refused. If another
    process may go on to serve it, `is_shared` lets the open connections end without losing a request.
    """
    components = components_of(app)
    stop_timeout = components.blueprint.settings.stop_timeout.total_seconds()
    shutdown_failed = threading.Event()
    draining = threading.Event()
    with ExitStack() as stack:
        if not web.is_asgi:
            application = stack.enter_context(_as_asgi(application))
        config = uvicorn.Config(
            _watch_messages(application, shutdown_failed, draining),
            interface="asgi3",
            log_config=None,
            root_path=web.root_path,
            timeout_graceful_shutdown=stop_timeout,  # type: ignore[arg-type]
        )
        server = _Server(config, draining if is_shared else None)
        ended = threading.Event()
        listener.setblocking(False)  # Or `dup` would make it blocking, for the other workers too.
        listener_copy = stack.enter_context(listener.dup())
        loop = components.loop.get()
        server_future = components.loop.submit(lambda: _run_server(server, listener_copy))
        server_future.add_done_callback(lambda _: ended.set())
        try:
            while not server.started and not ended.wait(_POLL_SECONDS):
                pass
            if not server.started:
                server_future.result()
                raise ScoutError("the web app's own startup failed; the log above says why")
            host = f"[{web.host}]" if ":" in web.host else web.host
            _log.info("Serving on http://%s:%d", host, listener.getsockname()[1])
            yield
        finally:
            server.should_exit = True
            has_ended = server.started and _wait_for_shutdown(loop, ended, stop_timeout + _UNWIND_SECONDS)
            if has_ended and not server_future.cancelled():  # It is cancelled if a job has stopped the app.
                server_future.result()
    if shutdown_failed.is_set():
        raise ScoutError("the web app's own shutdown failed; the log above says why")


class _Server(uvicorn.Server):
    """With `draining`, the server sets that event and drains before it shuts down."""

    def __init__(self, config: uvicorn.Config, draining: threading.Event | None) -> None:
        super().__init__(config)
        self._draining = draining

    def capture_signals(self) -> Any:
        """Leave the signals to scoutdi, even if the event loop is on the main thread."""
        return nullcontext()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Accept no more, and let clients use the connections that they have. uvicorn drops the idle ones."""
        if self._draining:
            self._draining.set()
            for listener in sockets or ():
                with suppress(NotImplementedError):  # The event loop of Windows.
                    asyncio.get_running_loop().remove_reader(listener)
            deadline = time.monotonic() + _DRAIN_SECONDS
            await asyncio.sleep(_POLL_SECONDS)  # A connection that has just been accepted is not yet listed.
            while self.server_state.connections and time.monotonic() < deadline:
                await asyncio.sleep(_POLL_SECONDS)
            if not self.server_state.connections and not self.server_state.tasks:
                # uvicorn would pause for a tenth of a second even so, while clients wait for the restart.
                for server in self.servers:
                    server.close()
                await self.lifespan.shutdown()
                return
        await super().shutdown(sockets)


def _wait_for_shutdown(loop: asyncio.AbstractEventLoop, ended: threading.Event, patience: float) -> bool:
    """Wait for the server to end. Return False if its loop is blocked for `patience` seconds instead."""
    warn_at = time.monotonic() + patience + _UNWIND_SECONDS
    while not ended.wait(_LOOP_CHECK_SECONDS):
        answered = threading.Event()
        with suppress(RuntimeError):  # A job has stopped the app, which has closed the loop.
            loop.call_soon_threadsafe(answered.set)
        if not answered.wait(patience) and not ended.is_set():
            _log.warning("The event loop is blocked, so the web server is left behind")
            return False
        if time.monotonic() > warn_at:
            warn_at = math.inf
            _log.warning("Still waiting for the web app's own shutdown")
    return True


async def _run_server(server: uvicorn.Server, listener: socket.socket) -> None:
    with suppress(SystemExit):  # uvicorn exits on a failed startup, which `serving` reports.
        await server.serve([listener])
    if unfinished := set(server.server_state.tasks):
        await asyncio.wait(unfinished, timeout=_UNWIND_SECONDS)
    for connection in list(server.server_state.connections):
        connection.transport.abort()


def _watch_messages(
    application: Application, shutdown_failed: threading.Event, draining: threading.Event
) -> Application:
    """Wrap `application` to note a failed shutdown, and to add `Connection: close` where that is due.

    uvicorn drops the connection after an exception, and after `draining`. A client that is not told would use
    it again.
    """

    async def serve(connection: Connection, receive: Receive, send: Send) -> None:
        async def send_with_close(message: Message) -> None:
            if message["type"] == "lifespan.shutdown.failed":
                shutdown_failed.set()
            elif (
                (status := message.get("status"))
                and (status == 500 or draining.is_set())
                and connection.get("http_version") == "1.1"
            ):
                message = {**message, "headers": [*message.get("headers", ()), (b"connection", b"close")]}
            await send(message)

        await application(connection, receive, send_with_close)

    return serve


@contextmanager
def _as_asgi(application: Any) -> Iterator[Application]:
    """Adapt a WSGI application to ASGI, with a thread pool that lasts for the block."""
    from a2wsgi import WSGIMiddleware

    def with_terminated_input(environ: dict[str, Any], start_response: Any) -> Any:
        # Frameworks read a chunked body only if they are told that the stream will end.
        return application({**environ, "wsgi.input_terminated": True}, start_response)

    adapter: Any = WSGIMiddleware(with_terminated_input)  # type: ignore[arg-type]
    executor = _WsgiExecutor()
    adapter.executor = executor

    async def serve(connection: Connection, receive: Receive, send: Send) -> None:
        if connection["type"] != "http":
            await adapter(connection, receive, send)
            return
        monitor = RunMonitor()
        connection[DISCONNECT_MONITOR_KEY] = monitor
        watcher = DisconnectWatcher(connection, receive, monitor.cancel)

        async def send_or_cancel(message: Message) -> None:
            try:
                await send(message)
            except OSError:
                monitor.cancel()

        try:
            await adapter(connection, watcher.receive, send_or_cancel)
        except asyncio.CancelledError:
            monitor.cancel()
            raise
        except BrokenPipeError:  # How a stream is broken off once its client has gone.
            if not monitor.cancelled:
                raise
        finally:
            watcher.close()

    try:
        yield serve
    finally:
        executor.pool.close()


class _WsgiExecutor(Executor):
    """Runs WSGI requests in scoutdi's own thread pool.

    Python would wait at exit for a `ThreadPoolExecutor`, even with a stuck handler or in a forked child.
    """

    def __init__(self) -> None:
        self.pool: ThreadPool[Callable[[], None]] = ThreadPool(
            operator.call, _WSGI_THREADS, SYSTEM_CLOCK, "scoutdi-wsgi"
        )

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function(*args, **kwargs))
                except BaseException as error:
                    future.set_exception(error)

        self.pool.submit(run)
        return future
