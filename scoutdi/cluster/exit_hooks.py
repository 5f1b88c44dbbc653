"""What is left to do when the process exits, for runs that have outlived their app."""

import atexit
import os
from collections.abc import Callable

AT_EXIT: set[Callable[[], None]] = set()


def _leave() -> None:
    for call in list(AT_EXIT):
        call()


# On import, so that it comes after the exit handlers that stop an app, and after the app's own.
atexit.register(_leave)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=AT_EXIT.clear)
