"""Ends the processes that a child has started and left running. They would pile up, and keep their ports."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

# Each child has a value of its own, which its descendants inherit.
MARK_VARIABLE = "_SCOUTDI_CHILD"

_TERMINATE_SECONDS = 1.0  # The time between SIGTERM and SIGKILL.
_POLL_SECONDS = 0.005


def end_orphans(mark: str) -> None:
    """End the other processes that have the mark. One that has left our process group means to stay."""
    if not _signal_marked(mark, signal.SIGTERM):
        return
    deadline = time.monotonic() + _TERMINATE_SECONDS
    while any(_marked(mark)) and time.monotonic() < deadline:
        time.sleep(_POLL_SECONDS)
    _signal_marked(mark, signal.SIGKILL)


def _signal_marked(mark: str, number: int) -> bool:
    pids = list(_marked(mark))
    for pid in pids:
        with suppress(OSError):
            os.kill(pid, number)
    return bool(pids)


def _marked(mark: str) -> Iterator[int]:
    """Yield the ids of the living processes with the mark. Only Linux shows them."""
    entry = f"{MARK_VARIABLE}={mark}".encode()
    try:
        pids = {int(name) for name in os.listdir("/proc") if name.isdecimal()}  # noqa: PTH208
    except OSError:
        return
    for pid in pids - {os.getpid()}:
        with suppress(OSError):
            is_in_group = os.getpgid(pid) == os.getpgrp()
            if is_in_group and entry in Path(f"/proc/{pid}/environ").read_bytes().split(b"\0"):
                yield pid
