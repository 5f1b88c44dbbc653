"""The outer ASGI middleware: sets up the run context and the scopes of each request.

The inner middleware is in `asgi_response`.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from scoutdi.app import App, components_of
from scoutdi.context.run_context import add_context_note
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_disconnect import DisconnectWatcher
from scoutdi.integrations.internal.asgi_lifespan import run_lifespan
from scoutdi.integrations.internal.asgi_types import (
    Application,
    Connection,
    Message,
    Receive,
    Send,
    get_header,
)
from scoutdi.integrations.internal.headers import CORRELATION_HEADER
from scoutdi.integrations.internal.request_state import (
    REQUEST_STATE_KEY,
    RequestState,
    await_uncancellable,
    restore,
)

_CORRELATION_HEADER = CORRELATION_HEADER.lower().encode()
_MESSAGES_WITH_HEADERS = ("http.response.start", "websocket.accept", "websocket.http.response.start")


class ContextMiddleware:
    """Starts the app, gives each request its `RequestState`, and watches for the client to disconnect."""

    def __init__(self, app: Application, starter: AppStarter) -> None:
        self.app = app  # Tools find the inner application of an ASGI middleware by this name.
        self._starter = starter

    async def __call__(self, connection: Connection, receive: Receive, send: Send) -> None:
        starter = self._starter
        outer_state = connection.get(REQUEST_STATE_KEY)
        if connection["type"] == "lifespan":
            await run_lifespan(starter, self._run_web_app_lifespan, connection, receive, send)
            return
        is_request = connection["type"] in ("http", "websocket")
        is_served_already = outer_state is not None and starter.app in (None, outer_state.app)
        if not is_request or is_served_already:
            await self.app(connection, receive, send)
        else:
            # Without a lifespan, this loop may last for only one request, so the app gets its own.
            app = starter.ready_app() or await asyncio.to_thread(starter.start)
            await _run_on_app_loop(app, partial(self._serve, app), connection, receive, send)

    async def _run_web_app_lifespan(self, connection: Connection, receive: Receive, send: Send) -> None:
        assert self._starter.app
        await _run_on_app_loop(self._starter.app, self.app, connection, receive, send)

    async def _serve(self, app: App, connection: Connection, receive: Receive, send: Send) -> None:
        """Serve one request or WebSocket with a new `RequestState`."""
        request_state = RequestState(
            app, get_header(connection, b"accept-language"), get_header(connection, _CORRELATION_HEADER)
        )
        outer_state = connection.get(REQUEST_STATE_KEY)
        connection[REQUEST_STATE_KEY] = request_state
        tokens = request_state.make_current()
        watcher = DisconnectWatcher(connection, receive, request_state.abandon)

        async def send_with_correlation_id(message: Message) -> None:
            if message["type"] in _MESSAGES_WITH_HEADERS:
                headers = message.get("headers") or ()
                headers = [header for header in headers if header[0].lower() != _CORRELATION_HEADER]
                headers.append((_CORRELATION_HEADER, request_state.correlation_id.encode()))
                message = {**message, "headers": headers}
            try:
                await send(message)
            except OSError:
                request_state.abandon()
                raise

        try:
            await self.app(connection, watcher.receive, send_with_correlation_id)
        except BaseException as error:
            if isinstance(error, Exception):
                add_context_note(error, request_state.context)
            await request_state.afinish(error)
            raise
        else:
            await request_state.afinish(None)
        finally:
            watcher.close()
            restore(tokens)
            connection[REQUEST_STATE_KEY] = outer_state


async def _run_on_app_loop(
    app: App, serve: Application, connection: Connection, receive: Receive, send: Send
) -> None:
    """Run `serve` on the app's own event loop, if it has one. `receive` and `send` stay on the server's.

    An app that was started without `await` has its own loop, and its async beans are bound to that loop. A
    loop that the app has only adopted is not entered, as the test client that is calling may be blocking it.
    """
    app_loop = components_of(app).loop
    if app_loop.is_current() or app_loop.is_adopted:
        await serve(connection, receive, send)
        return
    target_loop = app_loop.get()
    server_loop = asyncio.get_running_loop()

    async def on_server_loop(function: Callable[..., Awaitable[Any]], *args: object) -> Any:
        async def run() -> Any:
            return await function(*args)

        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(run(), server_loop))

    tasks: list[asyncio.Task[object]] = []

    async def serve_on_app_loop() -> BaseException | None:
        if task := asyncio.current_task():
            tasks.append(task)
        try:
            await serve(connection, partial(on_server_loop, receive), partial(on_server_loop, send))
        except BaseException as error:  # Returned, not raised, since futures convert some exception types.
            return error
        return None

    def cancel_tasks() -> None:
        for task in tasks:
            task.cancel()

    finished = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(serve_on_app_loop(), target_loop))
    try:
        error = await asyncio.shield(finished)
    except asyncio.CancelledError:
        with suppress(RuntimeError):  # The app has stopped meanwhile.
            target_loop.call_soon_threadsafe(cancel_tasks)
            await await_uncancellable(finished)
        raise
    if error is not None:
        raise error
