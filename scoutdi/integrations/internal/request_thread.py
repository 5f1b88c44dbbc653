"""Runs all the sync code of one ASGI request in one thread, as objects such as SQLite connections require.

FastAPI gives each sync call to any free worker of anyio, and takes that worker back when the call returns. So
that worker passes the call on to a thread that the request can keep.
"""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context, copy_context
from functools import partial
from queue import Empty, SimpleQueue
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

from anyio import CancelScope, CapacityLimiter, current_effective_deadline, to_thread

from scoutdi.beans.container.instance_cache import Cleanup, run_cleanups
from scoutdi.beans.container.request_scope import RequestScope
from scoutdi.concurrency.inline import start_task
from scoutdi.concurrency.loop import AppLoop, running_loop
from scoutdi.concurrency.steps import Await, Steps, run

if TYPE_CHECKING:
    from scoutdi.integrations.internal.request_transaction import RequestTransaction

_Calls: TypeAlias = SimpleQueue[Callable[[], None]]  # The queue of one thread.

_IDLE_SECONDS = 0.2
_SLOW_CALL_SECONDS = 0.01
_QUICK_CLEANUP_SECONDS = 0.0001
_MAX_BLOCKING_SECONDS = 0.0005

_idle_threads: WeakKeyDictionary[asyncio.AbstractEventLoop, list[_Calls]] = WeakKeyDictionary()
_quick_cleanups: set[str] = set()  # The ids of the beans whose last cleanup was quick.


class RequestThread:
    """The thread of one request. The request keeps it for as long as beans that were created in it are alive.

    Attributes:
        is_injecting: Whether a call has been passed on that has yet to get its `Injected` parameters.
    """

    is_injecting = False
    _calls: _Calls | None = None
    _thread_id: int | None = None
    _unfinished = 0
    _keeps_beans = _has_used_transaction = False

    def __init__(
        self, scope: RequestScope, loop: asyncio.AbstractEventLoop, transaction: "RequestTransaction | None"
    ) -> None:
        self._transaction = transaction
        self._scope = scope
        self._loop = loop
        self._idle = _idle_threads.setdefault(loop, [])
        self._lock = threading.Lock()
        self._created: dict[int, Cleanup] = {}

    def call(self, function: Callable[[], Any]) -> Any:
        """Call `function` in this thread, and wait for the result. On an event loop, call it directly."""
        if threading.get_ident() == self._thread_id or running_loop():
            return function()
        done, outcome = self._submit(function)
        while not done.acquire(timeout=_SLOW_CALL_SECONDS):
            if self.is_injecting or self._scope.cleanups or self._scope.count() or self._transaction_size():
                # The waiting worker must not count against anyio's limit. Or requests that wait for a pool's
                # connection could take all workers from the requests that have to give one back.
                self._call_on_loop(lambda: start_task(_raise_thread_limit(1)))
                done.acquire()
                self._call_on_loop(lambda: start_task(_raise_thread_limit(-1)))
                break
        return _result_of(outcome)

    async def acall(self, function: Callable[[], Any]) -> Any:
        """Call `function` in this thread, and await the result. A cancel scope waits, as for any worker."""
        done = asyncio.Event()
        _, outcome = self._submit(function, partial(self._call_on_loop, done.set))
        try:
            await done.wait()
        except asyncio.CancelledError:
            if current_effective_deadline() != -math.inf:
                raise
            with CancelScope(shield=True):  # Only now, as it costs as much as the call.
                await done.wait()
        return _result_of(outcome)

    def run_cleanups(
        self, error: BaseException | None, failures: list[BaseException], loop: AppLoop
    ) -> Steps[None]:
        """Run the scope's cleanups, each in this thread if its bean was created here. Add to `failures`."""
        cleanups, created = self._scope.cleanups, self._created
        if self._unfinished and (cleanups or self.is_injecting):  # The request was cancelled in a call.
            yield self._end_of_calls()
        while cleanups:
            batch = [cleanups.pop()]
            if id(batch[0]) not in created:
                failures += yield from run_cleanups(batch, error)
                continue
            while cleanups and id(cleanups[-1]) in created:
                batch.insert(0, cleanups.pop())
            # Waking the loop takes longer than a quick cleanup does, so the loop waits for one of those.
            is_quick = _quick_cleanups.issuperset([cleanup[1].id for cleanup in batch])
            done, outcome = self._submit(partial(_run_timed, batch, error, loop))
            if not (is_quick and done.acquire(timeout=_MAX_BLOCKING_SECONDS)):
                yield self._end_of_calls()
            failures += _result_of(outcome)

    def has_part_in_transaction(self) -> bool:
        """Return whether this thread has used the request's transaction, or is in a call that may."""
        return bool(self._unfinished) or self._has_used_transaction

    def release(self) -> None:
        """Let other requests have the thread, now that its beans have been destroyed."""
        with self._lock:
            self._keeps_beans = False
            self._created.clear()
            self._leave_if_unused()

    def _transaction_size(self) -> int:
        return self._transaction.size() if self._transaction else 0

    def _end_of_calls(self) -> Await:
        return Await(partial(self.acall, lambda: None), "The cleanup of a request")

    def _submit(
        self, function: Callable[[], object], on_done: Callable[[], object] | None = None
    ) -> tuple[threading.Lock, list[Any]]:
        """Queue the call. Return a lock that opens at its end, and a list for its result and exception."""
        done = threading.Lock()
        done.acquire()
        outcome: list[Any] = []
        with self._lock:
            if self._calls is None:
                try:
                    self._calls = self._idle.pop()
                except IndexError:
                    self._calls = SimpleQueue()
                    self._call_on_loop(partial(_start_thread, self._calls, self._idle))
            self._unfinished += 1
            self._calls.put(
                partial(copy_context().run, self._run, function, outcome, on_done or done.release)
            )
        return done, outcome

    def _run(self, function: Callable[[], object], outcome: list[Any], on_done: Callable[[], object]) -> None:
        self._thread_id = threading.get_ident()
        scope = self._scope
        cleanup_count = len(scope.cleanups)
        bean_count = None if self._keeps_beans else scope.count()
        transaction = self._transaction
        transaction_size = transaction.size() if transaction else 0
        try:
            outcome += function(), None
        except BaseException as error:
            outcome += None, error
        with self._lock:
            for cleanup in scope.cleanups[cleanup_count:]:
                self._created[id(cleanup)] = cleanup
            if self._created or (bean_count is not None and scope.count() > bean_count):
                self._keeps_beans = not scope.closed
            if transaction and transaction.size() > transaction_size:
                self._keeps_beans = self._has_used_transaction = True
            self._unfinished -= 1
            self._leave_if_unused()
        on_done()

    def _leave_if_unused(self) -> None:
        if self._calls and not self._unfinished and not self._keeps_beans:
            self._idle.append(self._calls)
            self._calls = self._thread_id = None

    def _call_on_loop(self, function: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(function, context=Context())


def _start_thread(calls: _Calls, idle: list[_Calls]) -> None:
    """Run `calls` in a worker of anyio, where `anyio.from_thread` works, until it has been idle a while."""
    loop, has_begun = asyncio.get_running_loop(), threading.Lock()

    def work() -> None:
        if not has_begun.acquire(blocking=False):
            return
        while not loop.is_closed():
            try:
                calls.get(timeout=_IDLE_SECONDS)()
            except Empty:
                with suppress(ValueError):  # A request has the thread.
                    idle.remove(calls)
                    return

    def work_anyway(task: object) -> None:
        """A closing loop cancels all tasks. Its requests then still need their threads, for the cleanup."""
        if not has_begun.locked():
            threading.Thread(target=work, name="scoutdi-request").start()

    start_task(to_thread.run_sync(work, limiter=CapacityLimiter(1))).add_done_callback(work_anyway)


def _run_timed(cleanups: list[Cleanup], error: BaseException | None, loop: AppLoop) -> list[BaseException]:
    bean_ids, began = [cleanup[1].id for cleanup in cleanups], time.perf_counter()
    failures = run(run_cleanups(cleanups, error), loop)
    if time.perf_counter() - began < _QUICK_CLEANUP_SECONDS:
        _quick_cleanups.update(bean_ids)
    else:
        _quick_cleanups.difference_update(bean_ids)
    return failures


async def _raise_thread_limit(change: int) -> None:
    to_thread.current_default_thread_limiter().total_tokens += change


def _result_of(outcome: list[Any]) -> Any:
    if outcome[1] is not None:
        raise outcome.pop()
    return outcome[0]
