"""The outer half of the ASGI middleware: the lifespan, the run context, the scopes and the client."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from scoutdi.app import App, parts_of
from scoutdi.context.run_context import add_context_note
from scoutdi.integrations.internal.app_starter import Lifetime
from scoutdi.integrations.internal.asgi_disconnect import Client
from scoutdi.integrations.internal.asgi_lifespan import run_lifespan
from scoutdi.integrations.internal.asgi_types import Application, Connection, Message, Receive, Send, header
from scoutdi.integrations.internal.headers import CORRELATION_HEADER
from scoutdi.integrations.internal.request_state import EXCHANGE_KEY, Exchange, to_its_end

_CORRELATION = CORRELATION_HEADER.lower().encode()
_WITH_HEADERS = ("http.response.start", "websocket.accept", "websocket.http.response.start")


class Edge:
    def __init__(self, app: Application, lifetime: Lifetime) -> None:
        self.app = app  # ASGI middleware is walked by this name.
        self._lifetime = lifetime

    async def __call__(self, connection: Connection, receive: Receive, send: Send) -> None:
        lifetime, outer = self._lifetime, connection.get(EXCHANGE_KEY)
        if connection["type"] == "lifespan":
            await run_lifespan(lifetime, self._own_lifespan, connection, receive, send)
        elif connection["type"] not in ("http", "websocket") or (outer and lifetime.app in (None, outer.app)):
            await self.app(connection, receive, send)
        else:
            # With no lifespan, this loop may last for one request only, so the app gets one of its own.
            app = lifetime.ready() or await asyncio.to_thread(lifetime.start)
            await _on_loop_of(app, partial(self._serve, app), connection, receive, send)

    async def _own_lifespan(self, connection: Connection, receive: Receive, send: Send) -> None:
        assert self._lifetime.app
        await _on_loop_of(self._lifetime.app, self.app, connection, receive, send)

    async def _serve(self, app: App, connection: Connection, receive: Receive, send: Send) -> None:
        exchange = Exchange(app, header(connection, b"accept-language"), header(connection, _CORRELATION))
        outer, connection[EXCHANGE_KEY] = connection.get(EXCHANGE_KEY), exchange
        undo = exchange.make_current()
        client = Client(connection, receive, exchange.abandon)

        async def send_on(message: Message) -> None:
            if message["type"] in _WITH_HEADERS:
                others = [each for each in message.get("headers") or () if each[0].lower() != _CORRELATION]
                message = {**message, "headers": [*others, (_CORRELATION, exchange.correlation_id.encode())]}
            try:
                await send(message)
            except OSError:
                exchange.abandon()
                raise

        try:
            await self.app(connection, client.receive, send_on)
        except BaseException as error:
            if isinstance(error, Exception):
                add_context_note(error, exchange.context)
            await exchange.afinish(error)
            raise
        else:
            await exchange.afinish(None)
        finally:
            client.close()
            undo()
            connection[EXCHANGE_KEY] = outer


async def _on_loop_of(
    app: App, serve: Application, connection: Connection, receive: Receive, send: Send
) -> None:
    """An app that was started without `await` has a loop of its own, and its async beans are bound to that.

    Somebody else's loop is not entered, as it may be blocked by the very test client that is calling.
    """
    app_loop = parts_of(app).loop
    if app_loop.is_current() or app_loop.is_adopted:
        await serve(connection, receive, send)
        return
    there, here = app_loop.get(), asyncio.get_running_loop()

    async def back(function: Callable[..., Awaitable[Any]], *args: object) -> Any:
        async def run() -> Any:
            return await function(*args)

        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(run(), here))

    tasks: list[asyncio.Task[object]] = []

    async def visit() -> BaseException | None:
        tasks.extend(filter(None, [asyncio.current_task()]))
        try:
            await serve(connection, partial(back, receive), partial(back, send))
        except BaseException as error:  # As a value, since futures turn some kinds into others.
            return error
        return None

    done = asyncio.wrap_future(asyncio.run_coroutine_threadsafe(visit(), there))
    try:
        error = await asyncio.shield(done)
    except asyncio.CancelledError:
        with suppress(RuntimeError):  # The app has stopped meanwhile.
            there.call_soon_threadsafe(lambda: [task.cancel() for task in tasks])
            await to_its_end(done)
        raise
    if error is not None:
        raise error
