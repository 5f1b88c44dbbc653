"""Enters and exits the `Filter` beans of one request."""

from collections.abc import Awaitable, Generator
from contextvars import Context, copy_context
from functools import partial
from types import coroutine
from typing import Any

from scoutdi.beans.container.instance_cache import Cleanup
from scoutdi.beans.container.request_scope import RequestScope
from scoutdi.concurrency.steps import Await, Steps
from scoutdi.endpoints.filter import Filter
from scoutdi.endpoints.messages import Request
from scoutdi.endpoints.replies import overrides


class RequestFilters:
    """The open blocks of a request's filters.

    A response may end in another task or thread than the one that its request began in. So the blocks run in
    a `contextvars` context of their own, where they can always reset what they have set.

    The beans that the filters have got are taken out of the request scope's end, and outlast the route's.
    So a filter sees a failed cleanup of the route's beans, and can still use its own.
    """

    def __init__(self, scope: RequestScope) -> None:
        self.context = copy_context()
        self._scope = scope
        self._blocks: list[tuple[Any, bool]] = []  # Each with whether it is async.
        self._cleanups: list[Cleanup] = []
        self._slots: list[Any] = []

    def enter(self, bean_ids: list[str], request: Request, is_async: bool) -> Steps[None]:
        scope, context = self._scope, self.context
        try:
            for bean_id in bean_ids:
                if is_async and scope.container.plan.beans[bean_id].creates_async:
                    bean = yield Await(partial(scope.aget, bean_id), "An async filter")
                else:
                    bean = scope.get(bean_id)
                if overrides(bean, Filter, "aaround") and (is_async or not overrides(bean, Filter, "around")):
                    block = context.run(bean.aaround, request)
                    yield self._awaiting(block.__aenter__)
                    self._blocks.append((block, True))
                else:
                    block = context.run(bean.around, request)
                    context.run(block.__enter__)
                    self._blocks.append((block, False))
        finally:
            self._cleanups, self._slots = scope.cleanups.copy(), [*scope.slots]
            scope.cleanups.clear()

    def exit(self, error: BaseException | None) -> Steps[None]:
        """Exit the blocks, and give their beans back to the scope. Raise what a block raises of its own."""
        scope, outcome = self._scope, error
        scope.cleanups[:0] = self._cleanups
        if not scope.closed:
            scope.slots = self._slots
        while self._blocks:
            block, is_async = self._blocks.pop()
            details = (
                (None, None, None) if outcome is None else (type(outcome), outcome, outcome.__traceback__)
            )
            try:
                if is_async:
                    yield self._awaiting(block.__aexit__, *details)
                else:
                    self.context.run(block.__exit__, *details)
            except BaseException as raised:
                outcome = raised
        if outcome is not None and outcome is not error:
            raise outcome

    def _awaiting(self, method: Any, *args: object) -> Await:
        async def wait() -> object:
            return await _in_context(self.context, self.context.run(method, *args))

        return Await(wait, "An async filter")


@coroutine
def _in_context(context: Context, awaitable: Awaitable[object]) -> Generator[Any, Any, object]:
    """Await in the caller's task, but with the variables of `context`."""
    steps = awaitable.__await__()
    resume = partial(steps.send, None)
    while True:
        try:
            waited_for = context.run(resume)
        except StopIteration as stop:
            return stop.value
        try:
            resume = partial(steps.send, (yield waited_for))
        except BaseException as error:
            resume = partial(steps.throw, error)
