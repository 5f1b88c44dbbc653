"""The state of one ASGI request, whose scope is ended from async code."""

import asyncio
from functools import partial
from typing import TYPE_CHECKING

from scoutdi.beans.container.instance_cache import Cleanup, raise_failures, run_cleanups
from scoutdi.concurrency.postponed_cancellation import PostponedCancellation
from scoutdi.concurrency.steps import arun, run
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.integrations.internal.request_state import RequestState

if TYPE_CHECKING:
    from scoutdi.integrations.internal.request_thread import RequestThread

_log = get_logger("scoutdi.web")


class AsgiRequest(RequestState):
    """Adds the async forms of `end_scope` and `finish`, which destroy each bean where it was created."""

    loop: asyncio.AbstractEventLoop
    thread: "RequestThread | None" = None  # Only a FastAPI request that runs sync code has one.
    has_cleanup_failed = False

    async def aend_scope(self, error: BaseException | None = None) -> None:
        """Do as `end_scope` does, from async code."""
        if not self.has_scope_ended:
            self.has_scope_ended = True
            self.scope.keep_holds_once()
            try:
                await self._close_scope(self.error or error)
            finally:
                self.scope.open()

    async def afinish(self, error: BaseException | None) -> None:
        """Do as `finish` does, from async code."""
        self.has_scope_ended = True
        try:
            await self._close_scope(error)
        finally:
            if self.session:
                await self.session.__aexit__(None, error, None)

    async def _close_scope(self, error: BaseException | None) -> None:
        """Close the request scope. A cleanup may be a commit, so a cancellation is raised only afterwards."""
        scope, thread = self.scope, self.thread
        if not (scope.cleanups or (thread and thread.is_injecting)):
            scope.end(error)
            if thread:
                thread.release()
            return
        cancellation = PostponedCancellation()
        try:
            await cancellation.guard(partial(self._close_with_thread if thread else scope.aend, error))
        except BaseException as failure:
            self.has_cleanup_failed = True
            if isinstance(failure, Exception) and cancellation.is_pending:
                _log.error("A request was cancelled, and its cleanup failed", exc_info=failure)
                await cancellation.deliver()
            raise
        await cancellation.deliver()

    async def _close_with_thread(self, error: BaseException | None) -> None:
        scope, thread = self.scope, self.thread
        assert thread
        if thread.is_busy:  # The request was cancelled. Its thread goes on, and may still create beans.
            await thread.acall(lambda: None)
        failures: list[BaseException] = []
        while scope.cleanups:
            in_thread = thread.has_created(scope.cleanups[-1])
            batch: list[Cleanup] = []
            while scope.cleanups and thread.has_created(scope.cleanups[-1]) == in_thread:
                batch.insert(0, scope.cleanups.pop())
            steps = run_cleanups(batch, error)
            failures += await (
                thread.acall(partial(run, steps, self.components.loop)) if in_thread else arun(steps)
            )
        self.components.container.scopes.open_requests.discard(scope)
        scope.end(error)
        thread.release()
        raise_failures(failures, "ending the request failed")
