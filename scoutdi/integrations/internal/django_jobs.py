"""Keeps an app's schedules and its store out of Django's tests."""

import atexit
import shutil
from pathlib import Path
from tempfile import mkdtemp

from django.core import mail

from scoutdi.app import App, components_of, lifecycle_of


def isolate_in_tests(app: App) -> None:
    """In Django's test environment, have the app start with paused schedules and a temporary store.

    The app runs until the interpreter exits, and by then Django has gone back to the real database. So
    delayed one-off jobs are paused too, unlike those of the `scout_app` fixture.
    """
    if hasattr(mail, "outbox"):  # Django documents that its test environment adds this.
        lifecycle_of(app).start_paused = lifecycle_of(app).is_under_test = True
        folder = mkdtemp(prefix="scoutdi-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)  # This runs after the app's stop.
        components_of(app).cluster.use_store_in(Path(folder))
