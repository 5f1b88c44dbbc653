"""Runs an app's own event loop in its background thread, whatever the code on that loop raises."""

import asyncio
import inspect
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from scoutdi.concurrency import process_exit
from scoutdi.diagnostics.secrets import get_logger

_log = get_logger("scoutdi")


def run_until_closed(loop: asyncio.AbstractEventLoop, closing: threading.Event) -> None:
    """Run the loop until it stops with `closing` set, then cancel its tasks and close it."""
    loop.set_default_executor(LoopExecutor(thread_name_prefix="asyncio"))
    with asyncio.Runner(loop_factory=lambda: loop):
        while not closing.is_set():
            run_until_stopped(loop)


def run_until_stopped(loop: asyncio.AbstractEventLoop) -> None:
    """Run the loop in a background thread, until it is stopped or code on it exits."""
    depth = process_exit.fork_depth
    try:
        loop.run_forever()
    except (SystemExit, KeyboardInterrupt) as error:  # Never a signal, as this is no main thread.
        process_exit.end_if_forked(depth, error)
        log_exit(error)


def log_exit(error: BaseException) -> None:
    """Log an exception that has left the loop, unless it is a task's, which keeps it for its awaiter."""
    if not _is_from_task(error):
        _log.error("A callback raised %r; the event loop goes on", error, exc_info=error)


def _is_from_task(error: BaseException) -> bool:
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_code.co_flags & inspect.CO_COROUTINE for frame, _ in frames)


class LoopExecutor(ThreadPoolExecutor):
    """Runs the calls of `asyncio.to_thread`. A child that such a call forks ends with the call."""

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        def call() -> Any:
            depth = process_exit.fork_depth
            try:
                result = function(*args, **kwargs)
            except BaseException as error:
                process_exit.end_if_forked(depth, error)
                raise
            process_exit.end_if_forked(depth, None)
            return result

        return super().submit(call)
