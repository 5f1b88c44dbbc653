"""Serves the web app for `scoutdi run`, with uvicorn on the app's event loop."""

import asyncio
import logging
import math
import operator
import socket
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from typing import Any

import uvicorn

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.beans.planning.plan import Plan
from scoutdi.bootstrap.lifecycle import Lifecycle
from scoutdi.concurrency.clock import SYSTEM_CLOCK
from scoutdi.concurrency.listening import accept_waiting
from scoutdi.context.monitor import RunMonitor
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.integrations.internal.asgi_disconnect import DisconnectWatcher
from scoutdi.integrations.internal.asgi_types import Application, Connection, Message, Receive, Send
from scoutdi.integrations.internal.wsgi_disconnect import DISCONNECT_MONITOR_KEY
from scoutdi.jobs.pool import ThreadPool
from scoutdi.loading.web import WebSettings

_WSGI_THREADS = 40  # As many as FastAPI has for its sync routes.
_UNWIND_SECONDS = 2.0  # How long cancelled requests get to clean up.
_IDLE_SECONDS = 0.1  # How long a stop keeps a connection open between two requests.
_FIRST_REQUEST_SECONDS = 2.0  # And before its first one.
_POLL_SECONDS = 0.01
_LOOP_CHECK_SECONDS = 0.25

_log = get_logger("scoutdi.web")


@contextmanager
def serving(
    app: App,
    web: WebSettings,
    application: Any,
    listener: socket.socket,
    keeps_port: Callable[[], bool],
    release_port: Callable[[], None],
) -> Iterator[None]:
    """Serve `application` on `listener` during the block.

    If `keeps_port()` holds at the end, new clients wait for a restart. Otherwise the server takes on those
    that are waiting, calls `release_port`, and answers them.
    """
    components = components_of(app)
    stop_timeout = components.blueprint.settings.stop_timeout.total_seconds()
    shutdown_failed = threading.Event()
    with ExitStack() as stack:
        if paths := _operational_paths(components.container.plan, web.root_path):
            stack.enter_context(_without_access_log(paths))
        if not web.is_asgi:
            application = _adapt_wsgi(application, paths, stack)
        config = uvicorn.Config(
            _watch_messages(application, shutdown_failed, lifecycle_of(app)),
            interface="asgi3",
            log_config=None,
            root_path=web.root_path,
            timeout_graceful_shutdown=stop_timeout,  # type: ignore[arg-type]
        )
        server = _Server(config, keeps_port, release_port)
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
    """A server that loses no request when it stops. The arguments are those of `serving`."""

    def __init__(
        self, config: uvicorn.Config, keeps_port: Callable[[], bool], release_port: Callable[[], None]
    ) -> None:
        super().__init__(config)
        self._keeps_port = keeps_port
        self._release_port = release_port

    def capture_signals(self) -> Any:
        """Leave the signals to scoutdi, even if the event loop is on the main thread."""
        return nullcontext()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """Accept no more, and let clients use the connections that they have. uvicorn drops the idle ones."""
        loop = asyncio.get_running_loop()
        waiting = []
        keeps_port = self._keeps_port()
        for listener in sockets or ():
            with suppress(NotImplementedError):  # The event loop of Windows.
                loop.remove_reader(listener)
        await asyncio.sleep(_POLL_SECONDS)  # A connection that has just been accepted is not yet listed.
        if not keeps_port:
            waiting = [connection for listener in sockets or () for connection in accept_waiting(listener)]
            self._release_port()
        for server in self.servers:
            server.close()
        for connection in waiting:
            with suppress(OSError):
                await loop.connect_accepted_socket(self._new_protocol, connection)
        await self._wait_for_requests(_IDLE_SECONDS if keeps_port else _FIRST_REQUEST_SECONDS)
        if self.server_state.connections or self.server_state.tasks:
            await super().shutdown(sockets)
        else:  # uvicorn would pause for a tenth of a second even so, while clients wait for a restart.
            await self.lifespan.shutdown()

    def _new_protocol(self) -> asyncio.Protocol:
        new: Callable[..., asyncio.Protocol] = self.config.http_protocol_class
        return new(config=self.config, server_state=self.server_state, app_state=self.lifespan.state)

    async def _wait_for_requests(self, first_request_seconds: float) -> None:
        """Wait briefly for requests that are on their way, and longer for a connection's first one."""
        began_at = time.monotonic()
        while connections := self.server_state.connections:
            has_unused = any(getattr(connection, "cycle", True) is None for connection in connections)
            if time.monotonic() - began_at >= (first_request_seconds if has_unused else _IDLE_SECONDS):
                return
            await asyncio.sleep(_POLL_SECONDS)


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
    application: Application, shutdown_failed: threading.Event, lifecycle: Lifecycle
) -> Application:
    """Wrap `application` to note a failed shutdown, and to add `Connection: close` where that is due.

    uvicorn drops the connection after an exception, and at the stop. A client that is not told would use
    it again.
    """

    async def serve(connection: Connection, receive: Receive, send: Send) -> None:
        async def send_with_close(message: Message) -> None:
            if message["type"] == "lifespan.shutdown.failed":
                shutdown_failed.set()
            elif (
                (status := message.get("status"))
                and (status == 500 or lifecycle.is_leaving)
                and connection.get("http_version") == "1.1"
            ):
                message = {**message, "headers": [*message.get("headers", ()), (b"connection", b"close")]}
            await send(message)

        await application(connection, receive, send_with_close)

    return serve


def _operational_paths(plan: Plan, root_path: str) -> set[str]:
    classes = (bean.type for bean in plan.beans.values() if getattr(bean.type, "operational", None) is True)
    return {root_path + path for cls in classes if isinstance(path := getattr(cls, "path", None), str)}


@contextmanager
def _without_access_log(paths: set[str]) -> Iterator[None]:
    """Leave out the successful requests for these paths. Probes come every few seconds."""

    def is_wanted(record: logging.LogRecord) -> bool:
        match record.args:
            case (_, _, str(target), _, 200):  # The client, method, target, HTTP version and status.
                return target.partition("?")[0] not in paths
        return True

    logger = logging.getLogger("uvicorn.access")
    logger.addFilter(is_wanted)
    try:
        yield
    finally:
        logger.removeFilter(is_wanted)


def _adapt_wsgi(application: Any, paths: set[str], stack: ExitStack) -> Application:
    """Give operational endpoints a pool of their own, so that a probe does not wait behind busy routes."""
    for_routes = stack.enter_context(_as_asgi(application))
    if not paths:
        return for_routes
    for_operations = stack.enter_context(_as_asgi(application))

    async def serve(connection: Connection, receive: Receive, send: Send) -> None:
        await (for_operations if connection.get("path") in paths else for_routes)(connection, receive, send)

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
