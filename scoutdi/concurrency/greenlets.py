"""Lets an app run after gevent or eventlet has turned the process's threads into greenlets."""

import asyncio
import inspect
import sys
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

# For each class that patching replaces, the name in `threading` that makes a patched one.
_NATIVE_KINDS = {"lock": "Lock", "RLock": "RLock", "_local": "local"}


def threads_are_greenlets() -> bool:
    return "greenlet" in sys.modules and not _native_kind(threading.Lock())


def adapt_to_greenlets(root: object) -> None:
    """If threads are greenlets, prepare an app that is about to start. `root` leads to its components."""
    if threads_are_greenlets():
        _keep_running_loop_per_greenlet()
        modules = [module for name, module in sys.modules.copy().items() if name.startswith("scoutdi.")]
        _renew_locks([root, *modules])


@cache
def _keep_running_loop_per_greenlet() -> None:
    """Keep asyncio from telling every greenlet that it is on the loop which one of them is running."""
    greenlet = sys.modules["greenlet"]

    def on_switch(event: str, greenlets: tuple[Any, Any]) -> None:
        origin, target = greenlets
        origin.scoutdi_asyncio = asyncio._get_running_loop(), sys.get_asyncgen_hooks()
        loop, hooks = getattr(target, "scoutdi_asyncio", (None, (None, None)))
        asyncio._set_running_loop(loop)
        sys.set_asyncgen_hooks(*hooks)  # They tie each new async generator to a loop.
        if their_tracer:
            their_tracer(event, greenlets)

    their_tracer: Callable[..., object] | None = greenlet.settrace(on_switch)


def _renew_locks(pending: list[object]) -> None:
    """Replace the locks and thread-locals that scoutdi's objects have made before the patching.

    `gunicorn --preload` patches after the app is loaded. A greenlet that waits for a native lock stops all
    the others, among them the one that holds the lock.
    """
    seen = {id(each) for each in pending}
    while pending:
        owner = pending.pop()
        slots = [name for cls in type(owner).__mro__ for name in getattr(cls, "__slots__", ())]
        for name in (*getattr(owner, "__dict__", ()), *slots):
            value = getattr(owner, name, None)
            if kind := _native_kind(value):
                setattr(owner, name, getattr(threading, kind)())
            elif type(value) is threading.Condition and inspect.isbuiltin(value.acquire):
                setattr(owner, name, threading.Condition())
            elif type(value).__module__.startswith("scoutdi.") and id(value) not in seen:
                seen.add(id(value))
                pending.append(value)


def _native_kind(value: object) -> str | None:
    cls = type(value)
    return _NATIVE_KINDS.get(cls.__name__) if cls.__module__ == "_thread" else None
