"""Starts and stops the app in each gunicorn worker, and keeps it from running in the master.

WSGI has no startup event, and a fork does not say what it is for. So this module looks for the worker on the
call stack, and gives it the hooks that a gunicorn.conf.py would otherwise have to set.
"""

import inspect
import os
import sys
import traceback
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from scoutdi.app import App
from scoutdi.diagnostics.secrets import get_logger


class Starter(Protocol):
    """The part of `AppStarter` that the hooks use."""

    app: App | None
    has_lifespan: bool

    def start(self) -> App: ...

    def stop(self) -> None: ...


_STARTERS: WeakKeyDictionary[Starter, None] = WeakKeyDictionary()

_log = get_logger("scoutdi.web")


def register_starter(starter: Starter) -> None:
    """Have gunicorn's workers start and stop this starter's app."""
    _STARTERS[starter] = None
    _hook_into_worker()  # Without --preload, the worker has been forked already.


def _current_worker() -> Any:
    """Return the gunicorn worker that this process is, or is about to fork; otherwise None."""
    if "gunicorn.arbiter" not in sys.modules:
        return None
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code.co_name == "spawn_worker" and frame.f_globals["__name__"] == "gunicorn.arbiter":
            return frame.f_locals.get("worker")
    return None


def _is_booting(worker: Any) -> bool:
    """Return whether `worker` is being forked, and so has no process id yet."""
    return worker is not None and not isinstance(worker.pid, int)


def _stop_in_master() -> None:
    """Stop the apps before the master forks a worker, since threads do not survive a fork.

    This matters for a module that has started the app itself.
    """
    if _STARTERS and _is_booting(_current_worker()):
        for starter in list(_STARTERS):
            if starter.app is not None:
                starter.app.stop()


def _hook_into_worker() -> None:
    """Install the start and stop hooks, once, if this process is a gunicorn worker."""
    worker = _current_worker() if _STARTERS else None
    if worker is None or hasattr(worker, "_scoutdi"):
        return
    is_this_process = _is_booting(worker) or worker.pid == os.getpid()
    if not is_this_process:
        return
    worker._scoutdi = True
    original_init = worker.cfg.post_worker_init
    original_exit = worker.cfg.worker_exit

    def post_worker_init(worker: Any) -> None:
        for starter in list(_STARTERS):
            if starter.app is not None and not starter.has_lifespan:
                starter.start()
        original_init(worker)

    def worker_exit(arbiter: Any, worker: Any) -> None:
        try:
            original_exit(arbiter, worker)
        finally:
            for starter in reversed(list(_STARTERS)):
                try:
                    starter.stop()
                except Exception:
                    _log.exception("Stopping the app failed")

    worker.cfg.set("post_worker_init", post_worker_init)
    worker.cfg.set("worker_exit", worker_exit)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_stop_in_master, after_in_child=_hook_into_worker)
