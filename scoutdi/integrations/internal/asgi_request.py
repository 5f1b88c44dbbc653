"""The state of one ASGI request, whose scope is ended from async code."""

import asyncio
from typing import TYPE_CHECKING

from scoutdi.beans.container.instance_cache import raise_failures, run_cleanups
from scoutdi.concurrency.steps import Steps
from scoutdi.concurrency.uninterrupted import arun_uninterrupted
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
        """Do as `end_scope` does. A cleanup may be a commit, so a cancellation is raised only afterwards."""
        if not self.has_scope_ended:
            self.has_scope_ended = True
            await arun_uninterrupted(self._destroy_beans(self.error or error), _log_failed_cleanup)

    async def afinish(self, error: BaseException | None) -> None:
        """Do as `finish` does, from async code."""
        self.has_scope_ended = True
        try:
            if self.scope.cleanups or (self.thread and self.thread.is_injecting):
                await arun_uninterrupted(self._destroy_beans(error), _log_failed_cleanup)
        finally:
            self.scope.end(error)
            if self.thread:
                self.thread.release()
            if self.session:
                await self.session.__aexit__(None, error, None)

    def _destroy_beans(self, error: BaseException | None) -> Steps[None]:
        if self.thread:
            failures = yield from self.thread.run_cleanups(error, self.components.loop)
        else:
            failures = yield from run_cleanups(self.scope.cleanups, error)
        self.scope.restart(error)
        if self.thread:
            self.thread.release()
        if failures:
            self.has_cleanup_failed = True
            raise_failures(failures, "ending the request failed")


def _log_failed_cleanup(failure: Exception) -> None:
    _log.error("A request was cancelled, and its cleanup failed", exc_info=failure)
