"""Tells which beans the caller is creating, and which creations have started its task or thread.

Only a caller that has to wait asks, so the answers may be slow. They cost a factory next to nothing.
"""

import asyncio
import inspect
import threading
from collections.abc import Coroutine, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeAlias

from scoutdi.beans.container.function_source import FIRST_LINE_GLOBAL
from scoutdi.beans.container.instance_cache import InstanceKey
from scoutdi.beans.container.slot_cache import IN_PROGRESS, SlotCache
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.loop import running_loop

# The global in which a factory that marks a slot has the bean's instance key and definition.
MARK_GLOBAL = "marks"
Mark: TypeAlias = tuple[SlotCache, InstanceKey, BeanDefinition]

# The creations that the running code is part of or was started by, innermost first. Each link has the
# instance keys that one creation is working on, or the coroutine in whose frames its marks can be found.
_Link: TypeAlias = "tuple[list[InstanceKey] | Coroutine[Any, Any, Any], _Link] | None"
UNDER_WAY: ContextVar[_Link] = ContextVar("scoutdi.under_way", default=None)


def current_task_or_thread() -> int:
    # An id, because `start_inline` takes a reference to a task as a sign that the bean needs that task.
    loop = running_loop()
    task = asyncio.current_task(loop) if loop else None
    return id(task) if task else threading.get_ident()


@contextmanager
def under_way(instance_keys: list[InstanceKey]) -> Iterator[None]:
    """Tell the tasks and threads that the block starts which instances it is creating."""
    token = UNDER_WAY.set((instance_keys, UNDER_WAY.get()))
    try:
        yield
    finally:
        instance_keys.clear()
        reset(UNDER_WAY, token)


def inherited_keys() -> list[InstanceKey]:
    """Return the keys of the instances that `UNDER_WAY` shows as still being created, outermost first."""
    instance_keys: list[InstanceKey] = []
    link = UNDER_WAY.get()
    while link:
        work: Any
        work, link = link
        found = work.copy() if isinstance(work, list) else []
        while frame := getattr(work, "cr_frame", None):
            if mark := _mark_of(frame):
                found.append(mark[1])
            work = work.cr_await
        instance_keys[:0] = found
    return instance_keys


def marks_on_stack() -> list[Mark]:
    """Return the slots that the factories further up in this task or thread have marked, outermost first."""
    task = asyncio.current_task() if running_loop() else None
    last_frame = getattr(task.get_coro(), "cr_frame", None) if task else None
    marks, frame = [], inspect.currentframe()
    while frame:
        if mark := _mark_of(frame):
            marks.append(mark)
        frame = None if frame is last_frame else frame.f_back
    return marks[::-1]


def _mark_of(frame: FrameType) -> Mark | None:
    """Return the slot that the frame has marked, if it is a factory's. It does that just before its body."""
    if frame.f_globals.get("IN_PROGRESS") is not IN_PROGRESS or MARK_GLOBAL not in frame.f_globals:
        return None
    if frame.f_lineno < frame.f_globals[FIRST_LINE_GLOBAL]:
        return None
    variables, (instance_key, definition) = frame.f_locals, frame.f_globals[MARK_GLOBAL]
    cache = variables.get("cache") or variables["scope"]
    return (cache, instance_key, definition) if cache.peek(instance_key) is IN_PROGRESS else None
