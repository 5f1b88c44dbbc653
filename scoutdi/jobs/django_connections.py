"""Looks after Django's database connections around a job's run, as Django does around a request."""

from contextlib import AsyncExitStack, suppress

from asgiref.sync import ThreadSensitiveContext, sync_to_async
from django.conf import settings
from django.db import close_old_connections, connections

from scoutdi.jobs.host import Runnable


class ClosingConnections:
    """Closes the connections that are broken or too old, so that a job recovers from a database restart."""

    def __init__(self, runnable: Runnable) -> None:
        self._runnable = runnable
        self.is_async = runnable.is_async

    @property
    def code(self) -> str:
        return self._runnable.code

    def run(self) -> object:
        if not settings.configured:
            return self._runnable.run()
        close_old_connections()
        try:
            return self._runnable.run()
        finally:
            close_old_connections()

    async def arun(self) -> object:
        if not settings.configured:
            return await self._runnable.arun()
        # The run's queries get a thread of their own, so that it closes no connection of another run.
        thread = AsyncExitStack()
        await thread.enter_async_context(ThreadSensitiveContext())
        thread.push_async_callback(sync_to_async(connections.close_all))
        try:
            return await self._runnable.arun()
        finally:
            with suppress(RuntimeError):  # Once the interpreter exits, that thread takes no more calls.
                await thread.aclose()
