"""The state of one ASGI request, whose scope is ended from async code."""

import asyncio
from collections.abc import Awaitable
from typing import TYPE_CHECKING

from scoutdi.beans.container.instance_cache import raise_failures, start_cleanups
from scoutdi.concurrency.steps import Steps
from scoutdi.concurrency.uninterrupted import arun_uninterrupted
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.integrations.internal.asgi_types import Message, Send
from scoutdi.integrations.internal.headers import CORRELATION_HEADER
from scoutdi.integrations.internal.request_state import RequestState

if TYPE_CHECKING:
    from scoutdi.integrations.internal.request_thread import RequestThread

CORRELATION_NAME = CORRELATION_HEADER.lower().encode()
_MESSAGES_WITH_HEADERS = ("http.response.start", "websocket.accept", "websocket.http.response.start")

_log = get_logger("scoutdi.web")


class AsgiRequest(RequestState):
    """Adds the async forms of `end_scope` and `finish`, which destroy each bean where it was created."""

    loop: asyncio.AbstractEventLoop
    server_send: Send
    thread: "RequestThread | None" = None  # Only a FastAPI request that runs sync code has one.
    has_cleanup_failed = False

    async def send(self, message: Message) -> None:
        """Send a message to the server, with the correlation id among its headers."""
        if message["type"] in _MESSAGES_WITH_HEADERS:
            headers = []
            for header in message.get("headers") or ():
                if header[0].lower() != CORRELATION_NAME:
                    headers.append(header)
            headers.append((CORRELATION_NAME, self.correlation_id.encode()))
            message = {**message, "headers": headers}
        try:
            await self.server_send(message)
        except OSError:
            self.abandon()
            raise

    def begin_to_end_scope(self, error: BaseException | None = None) -> Awaitable[None] | None:
        """Do as `end_scope` does, and return what is left to await, if anything."""
        if self.blocks:
            return self.blocks.aend(error)  # type: ignore[no-any-return]
        if self.has_scope_ended:
            return None
        self.has_scope_ended = True
        return self._destroy_beans(self.error or error)

    async def aend_scope(self, error: BaseException | None = None) -> None:
        if rest := self.begin_to_end_scope(error):
            await rest

    async def afinish(self, error: BaseException | None) -> None:
        """Do as `finish` does, from async code."""
        self.has_scope_ended = True
        try:
            if rest := self._destroy_beans(error):
                await rest
        finally:
            self.scope.__exit__(None, error, None)
            if self.session:
                await self.session.__aexit__(None, error, None)

    def own_thread(self) -> "RequestThread":
        """Return the thread for the request's sync code. It needs anyio, which FastAPI brings."""
        if self.thread is None:
            from scoutdi.integrations.internal.request_thread import RequestThread

            self.thread = RequestThread(self.scope, self.loop, self.blocks and self.blocks.transaction)
        return self.thread

    def destruction(self, error: BaseException | None) -> Steps[None]:
        """Return the steps that destroy the beans, each where it was created, and restart the scope."""
        failures: list[BaseException] = []
        if self.thread:
            return self._end_after(
                self.thread.run_cleanups(error, failures, self.components.loop), error, failures
            )
        return self._end_after(start_cleanups(self.scope.cleanups, error, failures), error, failures)

    def _destroy_beans(self, error: BaseException | None) -> Awaitable[None] | None:
        """Restart the scope. A cleanup may be a commit, so a cancellation is raised only afterwards."""
        failures: list[BaseException] = []
        if self.thread:
            rest: Steps[None] | None = self.thread.run_cleanups(error, failures, self.components.loop)
        else:
            rest = start_cleanups(self.scope.cleanups, error, failures)
        if rest is None and not failures:
            self.scope.restart(error)
            return None
        return arun_uninterrupted(self._end_after(rest, error, failures), log_failed_cleanup)

    def _end_after(
        self, cleanups: Steps[None] | None, error: BaseException | None, failures: list[BaseException]
    ) -> Steps[None]:
        if cleanups is not None:
            yield from cleanups
        self.scope.restart(error)
        if self.thread:
            self.thread.release()
        if failures:
            self.has_cleanup_failed = True
            raise_failures(failures, "ending the request failed")


def log_failed_cleanup(failure: Exception) -> None:
    _log.error("A request was cancelled, and its cleanup failed", exc_info=failure)
