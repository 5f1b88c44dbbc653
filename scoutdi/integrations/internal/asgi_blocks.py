"""Serves an ASGI request that has filters or a transaction, or that is for an endpoint."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextvars import copy_context
from functools import partial

from scoutdi.app import App
from scoutdi.concurrency.steps import Await, Steps, arun
from scoutdi.concurrency.uninterrupted import arun_uninterrupted
from scoutdi.endpoints.replies import Reply
from scoutdi.integrations.internal.asgi_request import AsgiRequest, log_failed_cleanup
from scoutdi.integrations.internal.asgi_types import Application, Connection, Message, Receive, Send
from scoutdi.integrations.internal.endpoint_calls import aanswer, aanswer_operational
from scoutdi.integrations.internal.endpoint_table import Mount
from scoutdi.integrations.internal.incoming_request import asgi_request
from scoutdi.integrations.internal.middleware_chain import has_inner_integration
from scoutdi.integrations.internal.request_blocks import RequestBlocks
from scoutdi.integrations.internal.request_plan import RequestPlan
from scoutdi.integrations.internal.request_state import restore

_STATUS_MESSAGES = ("http.response.start", "websocket.http.response.start")


async def serve_operational(
    app: App, mount: Mount, connection: Connection, receive: Receive, send: Send
) -> None:
    request = asgi_request(connection, mount.path)
    request.receive_from(receive)
    await _send_reply(await aanswer_operational(app, mount, request), send)


class AsgiBlocks(RequestBlocks):
    """Adds the async forms of the blocks' end, and reads the status and the route from ASGI's messages."""

    def __init__(
        self, plan: RequestPlan, state: AsgiRequest, connection: Connection, path: str, mount: Mount | None
    ) -> None:
        super().__init__(plan, state, asgi_request(connection, path), mount)
        self._asgi = state
        self._connection = connection
        self._root_path = ""

    async def serve(
        self,
        web_app: Application,
        hooks: Steps[None],
        is_in_framework: bool,
        connection: Connection,
        receive: Receive,
        send: Send,
    ) -> None:
        """Enter the blocks, run the hooks, and call the endpoint or else the web app."""
        self._connection = connection  # A middleware may have made a copy, which the router fills in.
        tokens = []
        if not self.has_entered:  # A mounted web app comes here again.
            self._root_path = connection.get("root_path", "")
            self.request.native, self.request.web_app = connection, web_app
            await arun(self.enter(is_async=True))
            tokens = [variable.set(value) for variable, value in self.variables.items()]

        def note_and_send(message: Message) -> Awaitable[None]:
            self._note_status(message)
            return send(message)

        try:
            await arun(hooks)
            if self.mount is None or has_inner_integration(web_app):
                await web_app(connection, receive, note_and_send)
            else:
                self.request.receive_from(receive)
                in_thread = self._asgi.own_thread().acall if is_in_framework else asyncio.to_thread
                reply = await aanswer(self._asgi, self.mount, self.request, in_thread)
                await _send_reply(reply, note_and_send)
        finally:
            restore(tokens)

    def aend(self, error: BaseException | None) -> Awaitable[None]:
        """End whatever is still open of the transaction, the request scope and the filters."""
        is_scope_open, self._asgi.has_scope_ended = not self._asgi.has_scope_ended, True
        return arun_uninterrupted(self._end(error, is_scope_open), log_failed_cleanup)

    def _end(self, error: BaseException | None, is_scope_open: bool) -> Steps[None]:
        state, failure = self._asgi, None
        self.fail(error)
        steps = [self._end_transaction, self._destroy_beans] if is_scope_open else []
        if self.filters:
            steps += [self._exit_filters, self._destroy_beans]
        for step in steps:
            try:
                yield from step(failure or error)
            except GeneratorExit:
                raise
            except BaseException as raised:
                state.has_cleanup_failed = True
                self.fail(failure := raised)
        if failure is not None:
            raise failure

    def _end_transaction(self, error: BaseException | None) -> Steps[None]:
        transaction, reason = self.take_transaction(error)
        if transaction is None:
            return
        thread, end = self._asgi.thread, partial(transaction.end, reason)
        transaction.unbind()
        if thread and thread.has_part_in_transaction():
            yield Await(partial(thread.acall, end), "The end of a transaction")
        elif transaction.would_block_loop():
            yield Await(partial(_in_new_thread, end), "The end of a transaction")
        elif transaction.size():
            yield Await(partial(transaction.aend, reason), "The end of a transaction")
        else:
            end()
        if reason is not (self._asgi.error or error):
            raise reason

    def _destroy_beans(self, error: BaseException | None) -> Steps[None]:
        state = self._asgi
        yield from state.destruction(state.error or error)

    def _exit_filters(self, error: BaseException | None) -> Steps[None]:
        route = self._connection.get("route")
        if self.request.route is None and isinstance(template := _template_of(route, self._connection), str):
            mounted_at = self._connection.get("root_path", "").removeprefix(self._root_path)
            self.request.route = mounted_at + template
        yield from self.exit_filters()

    def _note_status(self, message: Message) -> None:
        if message["type"] in _STATUS_MESSAGES:
            self.request.status = message["status"]
        elif message["type"] == "websocket.accept":
            self.request.status = 101
        elif message["type"] == "websocket.close" and self.request.status is None:
            self.request.status = 403  # What the server answers to a handshake that is refused.


def _template_of(route: object, connection: Connection) -> object:
    """Return the path of Starlette's route. A mount's path is in the root path already."""
    if hasattr(route, "routes"):
        return ""
    # Newer versions of FastAPI keep the prefix of an included router apart from its routes.
    included = connection.get("fastapi", {}).get("effective_route_context")
    return getattr(included, "path", None) or getattr(route, "path", None)


async def _send_reply(reply: Reply, send: Send) -> None:
    headers = [(name.lower().encode("latin-1"), value.encode("latin-1")) for name, value in reply.headers]
    await send({"type": "http.response.start", "status": reply.status, "headers": headers})
    await send({"type": "http.response.body", "body": reply.body})


def _in_new_thread(function: Callable[[], None]) -> Awaitable[None]:
    """Not in a pool, whose threads may all be waiting for the connection that this call gives back."""
    future: Future[None] = Future()
    future.set_running_or_notify_cancel()

    def call() -> None:
        try:
            function()
        except BaseException as error:
            future.set_exception(error)
        else:
            future.set_result(None)

    threading.Thread(target=copy_context().run, args=(call,), name="scoutdi-commit").start()
    return asyncio.wrap_future(future)
