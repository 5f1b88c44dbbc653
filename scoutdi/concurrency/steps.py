"""Code that is written once and runs both sync and async.

Such code is a generator of steps. It yields other `Steps` to call them, which costs no stack, so
chains of any depth resolve; and it yields a `Suspension` where the two kinds of caller must wait differently.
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
    @abstractmethod
    def block(self, loop: AppLoop) -> object: ...

    @abstractmethod
    def wait(self) -> Awaitable[object]: ...


class Await(Suspension):
    """Awaits `start()` on the app's loop."""

    def __init__(self, start: Callable[[], Awaitable[object]], what: str) -> None:
        self._start = start
        self._what = what

    def block(self, loop: AppLoop) -> object:
        return loop.run(self._start, self._what)

    def wait(self) -> Awaitable[object]:
        return self._start()


class Blocking(Suspension):
    """Calls `function`, in a thread if the caller is async, so that the loop goes on."""

    def __init__(self, function: Callable[[], object]) -> None:
        self._function = function

    def block(self, loop: AppLoop) -> object:
        return self._function()

    def wait(self) -> Awaitable[object]:
        return asyncio.to_thread(self._function)


def run(steps: Steps[T], loop: AppLoop) -> T:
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


async def arun(steps: Steps[T]) -> T:
    stack = [steps]
    suspension, value = _advance(stack, None, None)
    while suspension:
        error = None
        try:
            value = await suspension.wait()
        except BaseException as raised:
            error = raised
        suspension, value = _advance(stack, value, error)
    return value  # type: ignore[no-any-return]


def call(function: Callable[..., Any], what: str, /, *args: object, **kwargs: object) -> Steps[Any]:
    """Calls a function that may be sync or async."""
    result = function(*args, **kwargs)
    return (yield awaited(result, what)) if is_pending(result) else result


def awaited(result: Any, what: str, make_suspension: Callable[..., Suspension] = Await) -> Steps[Any]:
    try:
        return (yield make_suspension(partial(_identity, result), what))
    finally:
        if isinstance(result, CoroutineType) and inspect.getcoroutinestate(result) == inspect.CORO_CREATED:
            result.close()  # It was refused, and would warn that it was never awaited.


def is_pending(value: object) -> bool:
    return isinstance(value, (CoroutineType, asyncio.Future))


def _identity(value: T) -> T:
    return value


def _advance(
    stack: list[Steps[Any]], value: Any, error: BaseException | None
) -> tuple[Suspension | None, Any]:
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
            # Each level would add this frame to the traceback once more.
            error = raised.with_traceback(raised.__traceback__ and raised.__traceback__.tb_next)
        else:
            if type(step) is not GeneratorType:
                return step, None
            stack.append(step)
            value = error = None
    return None, value
