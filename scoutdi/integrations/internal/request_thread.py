"""Runs all the sync code of one ASGI request in one thread, as objects such as SQLite connections require."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextvars import Context, copy_context
from functools import partial
from typing import Any

from anyio import CapacityLimiter, to_thread

from scoutdi.beans.container.instance_cache import Cleanup
from scoutdi.beans.container.request_cache import RequestCache
from scoutdi.concurrency.loop import running_loop

# Keeps the tasks alive, since the event loop refers to them only weakly.
_WORKER_TASKS: set[asyncio.Task[None]] = set()


class RequestThread:
    """A queue of calls that one worker thread runs for a request.

    The worker is borrowed from anyio, so that `anyio.from_thread` works in it. The request keeps the worker
    for as long as beans that were created in it are alive.
    """

    def __init__(self, scope: RequestCache, loop: asyncio.AbstractEventLoop) -> None:
        self._scope = scope
        self._loop = loop
        self._changed = threading.Condition()
        self._queue: deque[tuple[Callable[[], object], Future[Any]]] = deque()
        self._has_worker = False
        self._thread_id: int | None = None
        self._created: dict[int, Cleanup] = {}
        self._holds_beans = False

    def call(self, function: Callable[..., Any], /, *args: object) -> Any:
        """Call `function` in this thread, and wait for the result. On an event loop, call it directly."""
        if threading.get_ident() == self._thread_id or running_loop():
            return function(*args)
        return _unwrap(self._submit(function, args).result())

    async def submit_async(self, function: Callable[..., Any], /, *args: object) -> Any:
        """Call `function` in this thread, and await the result."""
        return _unwrap(await asyncio.wrap_future(self._submit(function, args)))

    def has_created(self, cleanup: Cleanup) -> bool:
        """Return whether the bean that `cleanup` destroys was created in this thread."""
        return id(cleanup) in self._created

    def release(self) -> None:
        """Let the worker go back to anyio, now that its beans have been destroyed."""
        with self._changed:
            self._holds_beans = False
            self._created = {}
            self._changed.notify()

    def _submit(self, function: Callable[..., Any], args: tuple[object, ...]) -> Future[Any]:
        future: Future[Any] = Future()
        with self._changed:
            self._queue.append((partial(copy_context().run, function, *args), future))
            self._changed.notify()
            if not self._has_worker:
                self._has_worker = True
                self._loop.call_soon_threadsafe(self._borrow_worker, context=Context())
        return future

    def _borrow_worker(self) -> None:
        # Its own limiter: under anyio's shared one, requests that keep a thread could starve the others.
        task = self._loop.create_task(to_thread.run_sync(self._process_queue, limiter=CapacityLimiter(1)))
        _WORKER_TASKS.add(task)
        task.add_done_callback(_WORKER_TASKS.discard)

    def _process_queue(self) -> None:
        self._thread_id = threading.get_ident()
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or not self._holds_beans or self._scope.closed)
                if not self._queue:
                    self._has_worker = False
                    self._thread_id = None
                    return
                function, future = self._queue.popleft()
            if future.set_running_or_notify_cancel():
                future.set_result(self._run_call(function))

    def _run_call(self, function: Callable[[], object]) -> tuple[object, BaseException | None]:
        """Call `function`, note the beans that it creates, and return its result and its exception.

        The exception is returned, not raised, since asyncio would convert some exception types.
        """
        scope = self._scope
        instance_count = scope.count()
        cleanup_count = len(scope.cleanups)
        try:
            return function(), None
        except BaseException as error:
            return None, error
        finally:
            with self._changed:
                self._created.update((id(cleanup), cleanup) for cleanup in scope.cleanups[cleanup_count:])
                if len(scope.cleanups) > cleanup_count or scope.count() > instance_count:
                    self._holds_beans = True


def _unwrap(outcome: tuple[object, BaseException | None]) -> Any:
    result, error = outcome
    if error is not None:
        raise error
    return result
