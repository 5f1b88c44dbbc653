"""The set of hooks to call at exit, in which `coordinator` records runs that outlive their app's stop."""

import atexit
import os
from collections.abc import Callable

EXIT_HOOKS: set[Callable[[], None]] = set()


def _run_exit_hooks() -> None:
    for hook in list(EXIT_HOOKS):
        hook()


# `atexit` calls handlers in reverse order. Registering on import makes the hooks run after the handlers that
# stop an app, and after the app's own.
atexit.register(_run_exit_hooks)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=EXIT_HOOKS.clear)
