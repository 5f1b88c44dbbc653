"""Under gunicorn, an app runs in each worker and never in the master.

WSGI has no word for a server's start, and a fork does not say what it is for. So the worker is looked for
on the stack, and is given the hooks that a gunicorn.conf.py would otherwise have to set.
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
    """What the hooks need of an `AppStarter`."""

    app: App | None
    has_lifespan: bool

    def start(self) -> App: ...

    def stop(self) -> None: ...


_STARTERS: WeakKeyDictionary[Starter, None] = WeakKeyDictionary()

_log = get_logger("scoutdi.web")


def register_starter(starter: Starter) -> None:
    _STARTERS[starter] = None
    _hook_into_worker()  # Without --preload, the fork is past.


def _current_worker() -> Any:
    """The worker that this process is, or is about to fork."""
    if "gunicorn.arbiter" not in sys.modules:
        return None
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code.co_name == "spawn_worker" and frame.f_globals["__name__"] == "gunicorn.arbiter":
            return frame.f_locals.get("worker")
    return None


def _is_booting(worker: Any) -> bool:
    return worker is not None and not isinstance(worker.pid, int)


def _stop_in_master() -> None:
    """For a module that has started the app itself: threads do not survive a fork."""
    if _STARTERS and _is_booting(_current_worker()):
        for starter in list(_STARTERS):
            if starter.app is not None:
                starter.app.stop()


def _hook_into_worker() -> None:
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
