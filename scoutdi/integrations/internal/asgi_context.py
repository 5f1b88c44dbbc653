"""The outer ASGI middleware: sets up the run context and the scopes of each request.

The inner middleware is in `asgi_response`.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from scoutdi.app import App, components_of
from scoutdi.concurrency.postponed_cancellation import PostponedCancellation
from scoutdi.context.run_context import add_context_note
from scoutdi.integrations.internal.app_starter import AppStarter
from scoutdi.integrations.internal.asgi_disconnect import DisconnectWatcher
from scoutdi.integrations.internal.asgi_lifespan import run_lifespan
from scoutdi.integrations.internal.asgi_request import CORRELATION_NAME, AsgiRequest
from scoutdi.integrations.internal.asgi_types import Application, Connection, Receive, Send
from scoutdi.integrations.internal.request_state import (
    REQUEST_STATE_KEY,
    restore,
)


class ContextMiddleware:
    """Starts the app, gives each request its `AsgiRequest`, and watches for the client to disconnect."""

    def __init__(self, app: Application, starter: AppStarter) -> None:
        self.app = app  # Tools find the inner application of an ASGI middleware by this name.
        self._starter = starter

    async def __call__(self, connection: Connection, receive: Receive, send: Send) -> None:
        starter, outer_request = self._starter, connection.get(REQUEST_STATE_KEY)
        if connection["type"] == "lifespan":
            return await run_lifespan(starter, self._run_web_app_lifespan, connection, receive, send)
        is_served_already = outer_request is not None and starter.app in (None, outer_request.app)
        if is_served_already or connection["type"] not in ("http", "websocket"):
            return await self.app(connection, receive, send)
        plan = None
        if (app := starter.plain_app()) is None:
            path = self._path_of(connection)
            app, plan, mount = await starter.aadmit(path, has_endpoints=connection["type"] == "http")
            if plan:
                from scoutdi.integrations.internal.asgi_blocks import AsgiBlocks, serve_operational

                if mount and mount.endpoint.operational:
                    return await serve_operational(app, mount, connection, receive, send)
        task = components_of(app).loop.current_task()
        if task is None and _has_other_loop(app):
            return await _run_on_app_loop(app, self, connection, receive, send)

        accept_language = correlation_id = ""
        for name, value in connection.get("headers") or ():
            name = name.lower()
            if name == b"accept-language":
                accept_language += "," + value.decode("latin-1")
            elif name == CORRELATION_NAME:
                correlation_id += "," + value.decode("latin-1")
        request = connection[REQUEST_STATE_KEY] = AsgiRequest(app, accept_language, correlation_id[1:], task)
        if plan:
            request.blocks = AsgiBlocks(plan, request, connection, path, mount)
        request.server_send = send
        request.loop = task.get_loop() if task else asyncio.get_running_loop()
        tokens = request.make_current()
        watcher = DisconnectWatcher(connection, receive, request.abandon, request.loop)
        request.context.on_monitor_use = watcher.watch_soon
        try:
            await self.app(connection, watcher.receive, request.send)
        except BaseException as error:
            if isinstance(error, Exception):
                add_context_note(error, request.context)
            await request.afinish(error)
            raise
        else:
            if request.scope.cleanups or request.thread or request.session:
                await request.afinish(None)
            else:
                request.finish(None)
        finally:
            request.context.on_monitor_use = None
            watcher.close()
            restore(tokens)
            connection[REQUEST_STATE_KEY] = outer_request
        return None

    def _path_of(self, connection: Connection) -> str:
        """Return the path as a router sees it. FastAPI sets its own root path only further in."""
        path: str = connection.get("path", "")
        web_app = getattr(self.app, "__self__", None)
        root_path = (getattr(web_app, "root_path", "") or connection.get("root_path", "")).rstrip("/")
        return path.removeprefix(root_path) if path.startswith(f"{root_path}/") else path

    async def _run_web_app_lifespan(self, connection: Connection, receive: Receive, send: Send) -> None:
        app = self._starter.app
        assert app
        serve = partial(_run_on_app_loop, app, self.app) if _has_other_loop(app) else self.app
        await serve(connection, receive, send)


def _has_other_loop(app: App) -> bool:
    """Return whether the app was started without `await`, so that its async beans are bound to its own loop.

    A loop that the app has only adopted does not count: the test client that is calling may be blocking it.
    """
    app_loop = components_of(app).loop
    return not (app_loop.is_current() or app_loop.is_adopted)


async def _run_on_app_loop(
    app: App, serve: Application, connection: Connection, receive: Receive, send: Send
) -> None:
    """Run `serve` on the app's own event loop. `receive` and `send` stay on the server's."""
    target_loop = components_of(app).loop.get()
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
            await PostponedCancellation().guard(lambda: finished)
        raise
    if error is not None:
        raise error
