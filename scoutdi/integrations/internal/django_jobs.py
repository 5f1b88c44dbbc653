"""Treats Django's database connections around a job's run as Django treats them around a request."""

from asgiref.sync import ThreadSensitiveContext, sync_to_async
from django.conf import settings
from django.db import close_old_connections, connections

from scoutdi.jobs.host import Runnable


class ClosingConnections:
    """Closes the connections that are broken or too old, so that a job recovers from a database restart."""

    def __init__(self, runnable: Runnable) -> None:
        self._runnable = runnable
        self.is_async = runnable.is_async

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
        async with ThreadSensitiveContext():
            try:
                return await self._runnable.arun()
            finally:
                await sync_to_async(connections.close_all)()
