"""What is left to do when the process exits, for runs that have outlived their app."""

import atexit
import os
from collections.abc import Callable

EXIT_HOOKS: set[Callable[[], None]] = set()


def _run_exit_hooks() -> None:
    for hook in list(EXIT_HOOKS):
        hook()


# On import, so that it comes after the exit handlers that stop an app, and after the app's own.
atexit.register(_run_exit_hooks)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=EXIT_HOOKS.clear)
