"""Wraps FastAPI's routes and dependencies, to pass them their beans and to keep sync ones in one thread.

A wrapper is of the same kind as its function, and its signature lacks the `Injected` parameters.
"""

import gc
import inspect
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from contextlib import AbstractAsyncContextManager, AbstractContextManager, aclosing, asynccontextmanager
from functools import partial, update_wrapper
from typing import Any

from starlette.background import BackgroundTasks
from starlette.concurrency import iterate_in_threadpool, run_in_threadpool
from starlette.requests import HTTPConnection
from starlette.responses import StreamingResponse

from scoutdi.beans.signatures import Parameter, UnresolvedHint, signature_of
from scoutdi.integrations.internal.asgi_request import AsgiRequest
from scoutdi.integrations.internal.request_state import CURRENT_REQUEST, current_request_state
from scoutdi.integrations.internal.request_thread import RequestThread
from scoutdi.integrations.internal.route_params import InjectedParameter
from scoutdi.values.annotations import inspect_signature
from scoutdi.values.hints import is_subclass, unwrap


class BeanDependency:
    """Marks a parameter as `Injected[hint]`. FastAPI calls it only where no wrapper has taken over."""

    def __init__(self, hint: Any) -> None:
        parameter = Parameter("Injected[...]", inspect.Parameter.KEYWORD_ONLY, hint, inspect.Parameter.empty)
        self._injected = InjectedParameter("a route", None, parameter)

    async def __call__(self, connection: HTTPConnection) -> Any:
        request = current_request_state("Injected")
        lookup = self._injected.lookup(request.components.container)
        if is_async(connection.scope.get("endpoint")) or not (thread := _current_thread()):
            return await lookup.aget()
        thread.is_injecting = True
        bean = await thread.acall(lookup.get)
        thread.is_injecting = False  # After a cancellation it stays true, so that the cleanup waits.
        return bean


class Wrapper:
    """Stands in for a function, and equals it, since FastAPI caches and overrides dependencies by that."""

    def __init__(self, function: Callable[..., Any], label: str, is_route: bool) -> None:
        update_wrapper(self, function, updated=())  # type: ignore[arg-type]
        self.function = function
        self.label = label
        self.injected: list[InjectedParameter] = []
        self.task_lists: list[str] = []  # The names of the `BackgroundTasks` parameters.
        self._is_route = is_route
        signature, resolved = inspect_signature(function), signature_of(function)
        parameters = {parameter.name: parameter for parameter in (resolved.parameters if resolved else ())}
        others = []
        for name, parameter in signature.parameters.items():
            hint = written = parameter.annotation
            if name in parameters:
                hint = parameters[name].hint
                if isinstance(written, str):
                    written = parameters[name].written  # FastAPI names a schema after its alias.
            is_unresolved = isinstance(hint, UnresolvedHint)
            bare, extras = unwrap(written if is_unresolved else hint)
            is_marked = any(isinstance(extra, BeanDependency) for extra in extras)
            if is_marked or (is_unresolved and hint.text.startswith("Injected[")):
                wanted = Parameter(name, parameter.kind, hint, parameter.default)
                self.injected.append(InjectedParameter(label, function, wanted))
                continue
            if is_subclass(bare, BackgroundTasks):
                self.task_lists.append(name)
            others.append(parameter.replace(annotation=written))
        self.__signature__ = signature.replace(parameters=others)

    def __eq__(self, other: object) -> bool:
        return bool(self.function == (other.function if isinstance(other, Wrapper) else other))

    def __hash__(self) -> int:
        return hash(self.function)

    def _start(self, arguments: dict[str, Any]) -> Any:
        for name in self.task_lists:
            tasks = arguments[name]
            if not isinstance(tasks.add_task, partial):
                tasks.add_task = partial(_add_pinned_task, tasks.add_task)
        return self.function(**arguments)

    async def _astart(self, arguments: dict[str, Any]) -> Any:
        if self.injected:
            container = current_request_state("Injected").components.container
            for injected in self.injected:
                arguments[injected.name] = await injected.lookup(container).aget()
        return self._start(arguments)

    def _start_in_thread(self, arguments: dict[str, Any]) -> Any:
        """Create the beans and call the function, in one trip to the request's thread."""
        if not self.injected:
            return _call_pinned(self._start, arguments)
        thread, start = self._prepare_trip(arguments)
        return thread.call(start)

    def _prepare_trip(self, arguments: dict[str, Any]) -> tuple[RequestThread, Callable[[], Any]]:
        container = current_request_state("Injected").components.container
        thread = _current_thread()
        assert thread

        def start() -> Any:
            try:
                for injected in self.injected:
                    arguments[injected.name] = injected.lookup(container).get()
            finally:
                thread.is_injecting = False
            return self._start(arguments)

        thread.is_injecting = True
        return thread, start


class _CoroutineWrapper(Wrapper):
    async def __call__(self, /, **arguments: Any) -> Any:
        if self.injected:  # As in `_astart`, which would cost every async route one more coroutine.
            container = (CURRENT_REQUEST.get() or current_request_state("Injected")).components.container
            for injected in self.injected:
                arguments[injected.name] = await injected.lookup(container).aget()
        return await (self._start(arguments) if self.task_lists else self.function(**arguments))


class _AsyncGeneratorWrapper(Wrapper):
    async def __call__(self, /, **arguments: Any) -> AsyncIterator[Any]:
        result = await self._astart(arguments)
        if self._is_route:
            async with aclosing(result):
                async for value in result:
                    yield value
        else:
            is_manager = isinstance(result, AbstractAsyncContextManager)
            async with result if is_manager else asynccontextmanager(lambda: result)() as value:
                yield value


class FunctionWrapper(Wrapper):
    def __call__(self, /, **arguments: Any) -> Any:
        return _with_pinned_body(self._start_in_thread(arguments))


class DirectWrapper(Wrapper):
    """Stands in for a sync route as an async one, and awaits it in the request's thread."""

    _keeps_thread: tuple[object, bool] = None, False  # With the plan that says so.

    async def __call__(self, /, **arguments: Any) -> Any:
        plan = current_request_state("Injected").components.container.plan
        if self._keeps_thread[0] is not plan:
            self._keeps_thread = plan, any(each.creates_request_bean(plan) for each in self.injected)
        if not self._keeps_thread[1]:  # So it counts against anyio's limit on workers.
            return _with_pinned_body(await run_in_threadpool(self._start_in_thread, arguments))
        thread, start = self._prepare_trip(arguments)
        return _with_pinned_body(await thread.acall(start))


class _GeneratorWrapper(Wrapper):
    def __call__(self, /, **arguments: Any) -> Iterator[Any]:
        yield from _pin_generator(_as_generator(self._start_in_thread(arguments)))


def wrap(function: Any, route: str, is_route: bool = False) -> Any:
    """Return the wrapper of a route or of one of its dependencies, or the function if it needs none."""
    if isinstance(function, (Wrapper, BeanDependency)):
        return function
    name = getattr(function, "__name__", type(function).__name__)
    label = f"{route} ({name})" if is_route else f"dependency '{name}' of {route}"
    if not is_async(function):
        is_generator = _is_kind(function, inspect.isgeneratorfunction)
        return (_GeneratorWrapper if is_generator else FunctionWrapper)(function, label, is_route)
    is_generator = _is_kind(function, inspect.isasyncgenfunction)
    wrapper = (_AsyncGeneratorWrapper if is_generator else _CoroutineWrapper)(function, label, is_route)
    return wrapper if wrapper.injected or wrapper.task_lists else function


def is_async(function: Any) -> bool:
    return _is_kind(function, inspect.iscoroutinefunction) or _is_kind(function, inspect.isasyncgenfunction)


def _is_kind(function: Any, test: Callable[[Any], bool]) -> bool:
    """Apply `test` to a function, to what it wraps, and to the `__call__` methods of both."""
    while isinstance(function, partial):
        function = function.func
    candidates = [function, inspect.unwrap(function)]
    methods = [type(candidate).__call__ for candidate in candidates if callable(candidate)]
    return any(map(test, [*candidates, *methods, *map(inspect.unwrap, methods)]))


def _current_thread() -> RequestThread | None:
    request = CURRENT_REQUEST.get()
    if not isinstance(request, AsgiRequest):
        return None
    if request.thread is None:
        request.thread = RequestThread(
            request.scope, request.loop, request.blocks and request.blocks.transaction
        )
    return request.thread


def _call_pinned(function: Callable[..., Any], /, *args: object, **kwargs: object) -> Any:
    thread, call = _current_thread(), partial(function, *args, **kwargs)
    return thread.call(call) if thread else call()


def _add_pinned_task(add_task: Callable[..., None], /, func: Any, *args: object, **kwargs: object) -> None:
    if not is_async(func):
        func = update_wrapper(partial(_call_pinned, func), func, updated=())
    add_task(func, *args, **kwargs)


def _with_pinned_body(result: Any) -> Any:
    if isinstance(result, StreamingResponse) and (chunks := _sync_iterator_in(result.body_iterator)):
        result.body_iterator = iterate_in_threadpool(_pin_generator(_as_generator(*chunks)))
    return result


def _sync_iterator_in(body: Any) -> list[Any]:
    """Return, in a list, the sync iterator that a streaming body was made from, if it was.

    Starlette hides it in an async generator, and has no interface that gives it back.
    """
    if getattr(body, "__qualname__", None) != iterate_in_threadpool.__qualname__:
        return []
    return [each for each in gc.get_referents(body) if isinstance(each, Iterator)][:1]


def _as_generator(source: Any) -> Generator[Any, Any, None]:
    if isinstance(source, Iterator):
        yield from source
    else:
        assert isinstance(source, AbstractContextManager)  # As from `@contextmanager`.
        with source as value:
            yield value


def _pin_generator(generator: Generator[Any, Any, Any]) -> Generator[Any, None, None]:
    """Yield what `generator` yields, and run each of its steps in the request's thread."""

    def advance(error: BaseException | None) -> list[Any]:
        """Return the next value in a list, or an empty list at the end."""
        try:
            return [next(generator) if error is None else generator.throw(error)]
        except StopIteration:
            return []

    error = None
    while yielded := _call_pinned(advance, error):
        try:
            yield yielded[0]
        except GeneratorExit:
            generator.close()
            raise
        except BaseException as raised:
            error = raised
        else:
            error = None
