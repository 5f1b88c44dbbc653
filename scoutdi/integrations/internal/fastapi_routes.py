"""Resolves the `Injected` parameters of FastAPI routes, each in the thread that will use the bean.

FastAPI runs each sync route, dependency and background task in any free worker thread. Those that may use a
bean are pinned: the call is passed on from that worker to the request's `RequestThread`.
"""

import inspect
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager
from functools import partial, update_wrapper
from typing import Any

from fastapi import BackgroundTasks
from fastapi.dependencies.models import Dependant
from fastapi.dependencies.utils import get_dependant
from starlette.concurrency import iterate_in_threadpool
from starlette.requests import HTTPConnection
from starlette.responses import StreamingResponse

from scoutdi.beans.signatures import NO_HINT, Parameter, UnresolvedHint, signature_of
from scoutdi.integrations.internal.request_state import (
    CURRENT_REQUEST,
    RequestState,
    await_uncancellable,
    current_request_state,
)
from scoutdi.integrations.internal.request_thread import RequestThread
from scoutdi.integrations.internal.route_params import InjectedParameter


class BeanDependency:
    """The FastAPI dependency behind `Injected[hint]`.

    At first it knows only the hint. `prepare_route` replaces it with one that also knows the parameter, and
    whether the function that takes the parameter is sync (`in_thread`).
    """

    def __init__(
        self, hint: Any, injected: InjectedParameter | None = None, in_thread: bool | None = None
    ) -> None:
        self.hint = hint
        self._injected = injected or InjectedParameter(
            "a route", None, _find_parameter(None, "Injected[...]", hint)
        )
        self._in_thread = in_thread

    async def __call__(self, connection: HTTPConnection) -> Any:
        request_state = current_request_state("Injected")
        injected = self._injected
        container = request_state.components.container
        in_thread = self._in_thread
        if in_thread is None:
            in_thread = not _is_async(connection.scope.get("endpoint"))
        if in_thread and not injected.is_ready(container):
            return await await_uncancellable(
                _thread_of(request_state).submit_async(injected.resolve, container)
            )
        return await injected.aresolve(container)


def prepare_route(route: Dependant, label: str) -> Iterator[InjectedParameter]:
    """Yield the route's `Injected` parameters, and pin its sync functions to the request's thread.

    The route is changed in place, as the result is consumed. Preparing a route again is harmless.
    """
    yield from _prepare_dependant(route, label, is_endpoint=True)
    task_users = [dependant.call for dependant in _walk(route) if dependant.background_tasks_param_name]
    if task_users and _pin_background_tasks not in task_users:
        route.dependencies.insert(0, get_dependant(path=route.path or "", call=_pin_background_tasks))


def _prepare_dependant(dependant: Dependant, route: str, is_endpoint: bool) -> Iterator[InjectedParameter]:
    function = dependant.call.function if isinstance(dependant.call, _PinnedFunction) else dependant.call
    name = getattr(function, "__name__", type(function).__name__)
    label = f"{route} ({name})" if is_endpoint else f"dependency '{name}' of {route}"
    is_sync = not _is_async(function)
    for dependency in dependant.dependencies:
        if isinstance(dependency.call, BeanDependency):
            hint = dependency.call.hint
            parameter = _find_parameter(function, dependency.name or "", hint)
            injected = InjectedParameter(label, function, parameter)
            dependency.call = BeanDependency(hint, injected, in_thread=is_sync)
            yield injected
        elif getattr(dependency, "scope", None) != "lifespan":
            yield from _prepare_dependant(dependency, route, is_endpoint=False)
    if function and is_sync and (is_endpoint or dependant.dependencies):
        dependant.call = _PinnedFunction(function)


def _walk(dependant: Dependant) -> Iterator[Dependant]:
    """Yield `dependant` and all its dependencies, recursively."""
    yield dependant
    for dependency in dependant.dependencies:
        yield from _walk(dependency)


def _find_parameter(function: object, name: str, hint: Any) -> Parameter:
    """Return the parameter `name` of `function`. Fall back on `hint` where the signature gives none."""
    signature = signature_of(function) if function else None
    parameters = signature.parameters if signature else ()
    for parameter in parameters:
        if parameter.name == name:
            is_known = parameter.hint is not NO_HINT and not isinstance(parameter.hint, UnresolvedHint)
            return parameter if is_known else parameter._replace(hint=hint)
    return Parameter(name, inspect.Parameter.KEYWORD_ONLY, hint, inspect.Parameter.empty)


def _is_async(function: Any) -> bool:
    while isinstance(function, partial):
        function = function.func
    candidates = [function, inspect.unwrap(function)]
    candidates += [
        inspect.unwrap(type(candidate).__call__) for candidate in candidates if callable(candidate)
    ]
    return any(
        inspect.iscoroutinefunction(candidate) or inspect.isasyncgenfunction(candidate)
        for candidate in candidates
    )


def _thread_of(request_state: RequestState) -> RequestThread:
    """Return the request's `RequestThread`, which is created on first use."""
    if request_state.thread is None:
        assert request_state.loop
        request_state.thread = RequestThread(request_state.scope, request_state.loop)
    return request_state.thread


async def _pin_background_tasks(tasks: BackgroundTasks) -> None:
    """Make the request's sync background tasks run in its thread. This is a FastAPI dependency."""
    original_add_task = tasks.add_task

    def add_task(func: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        if not _is_async(func):
            func = partial(_call_in_request_thread, func)
        original_add_task(func, *args, **kwargs)

    tasks.add_task = add_task  # type: ignore[method-assign]


def _call_in_request_thread(function: Callable[..., Any], /, *args: object, **kwargs: object) -> Any:
    request_state = CURRENT_REQUEST.get()
    call = partial(function, *args, **kwargs)
    return call() if request_state is None else _thread_of(request_state).call(call)


class _PinnedFunction:
    """Wraps a sync route or dependency, so that it runs in the request's thread.

    It compares equal to its function, since FastAPI caches and overrides dependencies by their function.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function, updated=())
        self.function = function
        self._is_generator = inspect.isgeneratorfunction(inspect.unwrap(function))

    def __eq__(self, other: object) -> bool:
        return bool(self.function == (other.function if isinstance(other, _PinnedFunction) else other))

    def __hash__(self) -> int:
        return hash(self.function)

    def __call__(self, /, *args: object, **kwargs: object) -> Any:
        result = _call_in_request_thread(self.function, *args, **kwargs)
        if self._is_generator and isinstance(result, AbstractContextManager):
            result = _as_generator(result)
        if isinstance(result, StreamingResponse) and (chunks := _wrapped_generator(result.body_iterator)):
            result.body_iterator = iterate_in_threadpool(_pin_generator(chunks))
        return _pin_generator(result) if inspect.isgenerator(result) else result


def _wrapped_generator(body: Any) -> Generator[Any, Any, Any] | None:
    """Return the sync generator that Starlette has wrapped as a streaming body, if there is one."""
    if getattr(body, "ag_code", None) is not iterate_in_threadpool.__code__ or body.ag_frame is None:
        return None
    for value in body.ag_frame.f_locals.values():
        if inspect.isgenerator(value):
            return value
    return None


def _as_generator(manager: AbstractContextManager[Any]) -> Generator[Any, None, None]:
    with manager as value:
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
    while yielded := _call_in_request_thread(advance, error):
        try:
            yield yielded[0]
        except GeneratorExit:
            generator.close()
            raise
        except BaseException as raised:
            error = raised
        else:
            error = None
