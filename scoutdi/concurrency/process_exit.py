"""Ends a process without Python's own cleanup: a child that a job has forked, or one that may not wait."""

import os
import sys
import traceback
from _thread import allocate_lock, start_new_thread
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from scoutdi.diagnostics.escaping import as_block, as_traceback
from scoutdi.diagnostics.secrets import scrub

INTERRUPTED_STATUS = 130  # 128 + SIGINT, as shells report it.

_CHILD_FLUSH_SECONDS = 5.0

# The number of forks that led to this process. Code that finds it changed after a call is in a child that
# the call has forked. Reading it costs less than `os.getpid()`, which is a system call.
fork_depth = 0
# What a child has to leave to its parent. Collecting it would close connections and finish generators.
PARENTS_OBJECTS: list[object] = []


def flush_output() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):  # It is broken, closed or None.
            stream.flush()


def exit_now(status: int, seconds: float, flush: Callable[[], None] = flush_output) -> NoReturn:
    """End the process after `flush`, which gets `seconds`: a full pipe or a held lock may block it."""
    flushing = allocate_lock()
    flushing.acquire()

    def run_flush() -> None:
        try:
            flush()
        finally:
            flushing.release()

    try:
        start_new_thread(run_flush, ())  # Unlike `threading`, it needs no lock that a signal may find held.
        flushing.acquire(timeout=seconds)
    finally:  # Python 3.12 starts no thread once it is exiting.
        os._exit(status % 256)


def report_exit(system_exit: SystemExit) -> int:
    """Return the status that `sys.exit` asks for. Print a text as Python would, but with secrets masked."""
    code = system_exit.code
    if code is None or isinstance(code, int):
        return int(code or 0)
    print(as_block(scrub(str(code))), file=sys.stderr)
    return 1


def end_child(error: BaseException | None, status: int = 0) -> NoReturn:
    """End a forked child whose code has raised `error`, or else has returned.

    The frames below that code, and the `atexit` handlers, belong to the parent. In the child they would
    commit the parent's transaction, close its connections and go on to run other jobs.
    """
    try:
        if error is not None:
            status = INTERRUPTED_STATUS if isinstance(error, KeyboardInterrupt) else 1
        if isinstance(error, SystemExit):
            status = report_exit(error)
        elif error is not None:
            sys.stderr.write(as_traceback(scrub("".join(traceback.format_exception(error))), error))
    finally:
        exit_now(status, _CHILD_FLUSH_SECONDS)


def end_if_forked(depth: int, error: BaseException | None) -> None:
    """Call `end_child` if this process was forked since `fork_depth` was `depth`."""
    # Any child may collect a coroutine of its parent's, which closes it with GeneratorExit.
    if depth != fork_depth and not isinstance(error, GeneratorExit):
        end_child(error)


def _count_fork() -> None:
    global fork_depth
    fork_depth += 1


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_count_fork)
