"""Starts and stops the app in each gunicorn worker, and keeps it from running in the master.

WSGI has no startup event. So this module adds the server hooks `post_worker_init` and `worker_exit` to
gunicorn's settings, as a gunicorn.conf.py would otherwise have to.
"""

import os
import signal
import sys
import threading
from typing import Any, Protocol
from weakref import WeakKeyDictionary, WeakSet

from scoutdi.app import App
from scoutdi.diagnostics.secrets import get_logger


class Starter(Protocol):
    """The part of `AppStarter` that the hooks use."""

    app: App | None
    has_lifespan: bool

    def start(self) -> App: ...

    def stop(self) -> None: ...


_STARTERS: WeakKeyDictionary[Starter, None] = WeakKeyDictionary()
_HOOKED_SETTINGS: WeakSet[object] = WeakSet()

_log = get_logger("scoutdi.web")


def register_starter(starter: Starter) -> None:
    """Have gunicorn's workers start and stop this starter's app."""
    _STARTERS[starter] = None
    if server := _find_server():  # Without --preload, the worker has been forked already.
        _add_hooks(server.cfg)


def _before_fork() -> None:
    """In the master, add the hooks. Stop an app that its module has started: no thread survives a fork."""
    server = _find_server()
    is_master = server and isinstance(server, sys.modules["gunicorn.arbiter"].Arbiter)
    if is_master and server.pid == os.getpid() and threading.current_thread() is threading.main_thread():
        _add_hooks(server.cfg)
        for starter in list(_STARTERS):
            if starter.app is not None:
                starter.app.stop()


def _find_server() -> Any:
    """Return gunicorn's master or worker, whose methods handle this process's signals, or else None."""
    if "gunicorn.arbiter" in sys.modules:
        from gunicorn.arbiter import Arbiter
        from gunicorn.workers.base import Worker

        for number in (signal.SIGTERM, signal.SIGUSR1):  # A worker class or the user may have taken one.
            if isinstance(server := getattr(signal.getsignal(number), "__self__", None), (Arbiter, Worker)):
                return server
    return None


def _add_hooks(settings: Any) -> None:
    """Add the hooks to gunicorn's settings, once, around those that the user has set."""
    if settings in _HOOKED_SETTINGS:
        return
    _HOOKED_SETTINGS.add(settings)
    their_init, their_exit = settings.post_worker_init, settings.worker_exit

    def post_worker_init(worker: Any) -> None:
        for starter in list(_STARTERS):
            if starter.app is not None and not starter.has_lifespan:
                starter.start()
        their_init(worker)

    def worker_exit(arbiter: Any, worker: Any) -> None:
        try:
            their_exit(arbiter, worker)
        finally:
            for starter in reversed(list(_STARTERS)):
                try:
                    starter.stop()
                except Exception:
                    _log.exception("Stopping the app failed")

    settings.set("post_worker_init", post_worker_init)
    settings.set("worker_exit", worker_exit)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork)
