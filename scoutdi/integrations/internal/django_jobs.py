"""Looks after Django's database connections around a job's run, and keeps schedules out of Django's tests."""

import atexit
import shutil
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from tempfile import mkdtemp

from asgiref.sync import ThreadSensitiveContext, sync_to_async
from django.conf import settings
from django.core import mail
from django.db import close_old_connections, connections

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.jobs.host import Runnable


def isolate_in_tests(app: App) -> None:
    """In Django's test environment, have the app start with paused schedules and a temporary store.

    The app runs until the interpreter exits, and by then Django has gone back to the real database. So
    delayed one-off jobs are paused too, unlike those of the `scout_app` fixture.
    """
    if hasattr(mail, "outbox"):  # Django documents that its test environment adds this.
        lifecycle_of(app).start_paused = True
        folder = mkdtemp(prefix="scoutdi-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)  # This runs after the app's stop.
        components_of(app).cluster.use_store_in(Path(folder))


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
        thread = AsyncExitStack()
        await thread.enter_async_context(ThreadSensitiveContext())
        thread.push_async_callback(sync_to_async(connections.close_all))
        try:
            return await self._runnable.arun()
        finally:
            with suppress(RuntimeError):  # Once the interpreter exits, that thread takes no more calls.
                await thread.aclose()
