"""Runs generator-based code either sync or async, so that it is written only once.

Such code is a generator of type `Steps`, and `run` or `arun` drives it. It can yield two things:

- Another `Steps` generator, to call it and get its result. This uses no Python stack, so dependency
  chains of any depth resolve.
- A `Suspension`, at a point where sync and async callers have to wait in different ways.
"""

import asyncio
import inspect
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Generator
from functools import partial
from types import CoroutineType, GeneratorType
from typing import Any, TypeAlias, TypeVar

from scoutdi.concurrency.loop import AppLoop

T = TypeVar("T")

Steps: TypeAlias = Generator[Any, Any, T]


class Suspension(ABC):
    """A point at which steps have to wait, with one way for sync callers and one for async callers."""

    @abstractmethod
    def block(self, loop: AppLoop) -> object:
        """Wait by blocking this thread, and return the result. `run` calls this."""

    @abstractmethod
    def wait(self) -> Awaitable[object]:
        """Return an awaitable for the result. `arun` calls this."""


class Await(Suspension):
    """Awaits `start()` on the app's loop. `what` names it in the error if that would block the loop."""

    def __init__(self, start: Callable[[], Awaitable[object]], what: str) -> None:
        self._start = start
        self._what = what

    def block(self, loop: AppLoop) -> object:
        return loop.run(self._start, self._what)

    def wait(self) -> Awaitable[object]:
        return self._start()


class Blocking(Suspension):
    """Calls a blocking function. An async caller runs it in a thread, so that the loop is not blocked."""

    def __init__(self, function: Callable[[], object]) -> None:
        self._function = function

    def block(self, loop: AppLoop) -> object:
        return loop.call_blocking(self._function)

    def wait(self) -> Awaitable[object]:
        return asyncio.to_thread(self._function)


class _IsAsync(Suspension):
    def block(self, loop: AppLoop) -> bool:
        return False

    async def wait(self) -> bool:
        return True


IS_ASYNC: Suspension = _IsAsync()  # Its result tells the steps whether `arun` is driving them.


def run(steps: Steps[T], loop: AppLoop) -> T:
    """Run the steps to their end, blocking at each suspension, and return their result."""
    stack = [steps]
    suspension, value = _advance(stack, None, None)
    while suspension:
        error = None
        try:
            value = suspension.block(loop)
        except BaseException as raised:
            error = raised
        suspension, value = _advance(stack, value, error)
    return value  # type: ignore[no-any-return]


async def arun(steps: Steps[T], wait: Callable[[Suspension], Awaitable[object]] | None = None) -> T:
    """Run the steps to their end, and return their result. Await each suspension, through `wait` if given."""
    stack = [steps]
    suspension, value = _advance(stack, None, None)
    while suspension:
        error = None
        try:
            value = await (wait(suspension) if wait else suspension.wait())
        except BaseException as raised:
            error = raised
        suspension, value = _advance(stack, value, error)
    return value  # type: ignore[no-any-return]


def call(function: Callable[..., Any], what: str, /, *args: object, **kwargs: object) -> Steps[Any]:
    """Call a function that may be sync or async, and return its result. `what` names it in errors."""
    result = function(*args, **kwargs)
    return (yield awaited(result, what)) if is_pending(result) else result


def awaited(result: Any, what: str, make_suspension: Callable[..., Suspension] = Await) -> Steps[Any]:
    """Wait for a coroutine or future that already exists, and return its result."""
    try:
        return (yield make_suspension(partial(_identity, result), what))
    finally:
        if isinstance(result, CoroutineType) and inspect.getcoroutinestate(result) == inspect.CORO_CREATED:
            result.close()  # The coroutine never started, and would warn that it was never awaited.


def is_pending(value: object) -> bool:
    """Return whether the value is a coroutine or a future, and so has to be awaited."""
    return isinstance(value, (CoroutineType, asyncio.Future))


def _identity(value: T) -> T:
    return value


def _advance(
    stack: list[Steps[Any]], value: Any, error: BaseException | None
) -> tuple[Suspension | None, Any]:
    """Resume the innermost generator with `value` or `error`, and run until a suspension or the end.

    Return `(suspension, None)`, or `(None, result)` once the outermost generator has returned.
    """
    while stack:
        try:
            step = stack[-1].send(value) if error is None else stack[-1].throw(error)
        except StopIteration as stop:
            stack.pop()
            value, error = stop.value, None
        except BaseException as raised:
            stack.pop()
            if not stack:
                raise
            # Drop this frame from the traceback, or each level of the stack would add it again.
            error = raised.with_traceback(raised.__traceback__ and raised.__traceback__.tb_next)
        else:
            if type(step) is not GeneratorType:
                return step, None
            stack.append(step)
            value = error = None
    return None, value
