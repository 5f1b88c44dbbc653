"""Makes the threads that code on the app's event loop starts daemons, also if the main thread runs that loop.

A thread inherits `daemon` from the one that creates it, and the loop's own thread is a daemon. Without this,
a thread that never ends would hold the exit only in an app whose `main` is async.
"""

import asyncio
import functools
import threading
from contextlib import ExitStack
from typing import Any

from scoutdi.cli.ownership import replace


def default_to_daemons(undo: ExitStack, loop: asyncio.AbstractEventLoop) -> None:
    """Until `undo` is closed, make `daemon=True` the default of a thread that is created on `loop`."""
    initialize = threading.Thread.__init__

    @functools.wraps(initialize)
    def initialize_as_daemon(thread: threading.Thread, /, *args: Any, **options: Any) -> None:
        if options.get("daemon") is None and asyncio._get_running_loop() is loop:
            options["daemon"] = True
        initialize(thread, *args, **options)

    replace(undo, threading.Thread, "__init__", initialize_as_daemon)
