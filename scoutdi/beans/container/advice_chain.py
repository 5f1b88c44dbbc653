"""Chains the advice around one method: permission checks, then interceptors, then a transaction."""

from collections.abc import Callable, Coroutine, Sequence
from types import CoroutineType
from typing import Any, TypeAlias

from scoutdi.context.transactions import Transactions, wait_for_commit

# One piece of advice and all that follows it. A link serves every instance of a bean, so a call brings along
# the instance's interceptors, then the instance, the method's name, and the `args` and `kwargs`.
Link: TypeAlias = Callable[[Sequence[Any], Any, str, Any, dict[str, Any]], Any]

_new = object.__new__


class Invocation:
    """One call of a bean's method, which an interceptor gets in `intercept` or `intercept_async`.

    Example:
        ```python
        class Shout:
            def intercept(self, call: Invocation) -> str:
                return call.proceed().upper()
        ```

    Attributes:
        target: The object whose method is called.
        method: The name of the method.
        args: The positional arguments. An interceptor may replace them before it calls `proceed`.
        kwargs: The keyword arguments. An interceptor may change them too.
    """

    __slots__ = ("_interceptors", "_rest", "args", "kwargs", "method", "target")

    def __init__(
        self,
        target: Any,
        method: str,
        args: Any,
        kwargs: dict[str, Any],
        rest: Link | None,
        interceptors: Sequence[Any] = (),
    ) -> None:
        self.target = target
        self.method = method
        self.args = args
        self.kwargs = kwargs
        self._rest = rest
        self._interceptors = interceptors

    def proceed(self) -> Any:
        """Call the next interceptor, or else the method, and return the result.

        In `intercept_async`, await the result. You can call `proceed` again, for example to retry.
        """
        if self._rest:
            return self._rest(self._interceptors, self.target, self.method, self.args, dict(self.kwargs))
        method = getattr(self.target, self.method)
        return method(*self.args, **self.kwargs) if self.kwargs else method(*self.args)


def call_method(interceptors: Sequence[Any], target: Any, name: str, args: Any, kwargs: Any) -> Any:
    """The last link for a method."""
    return getattr(target, name)(*args, **kwargs) if kwargs else getattr(target, name)(*args)


def read_property(interceptors: Sequence[Any], target: Any, name: str, args: Any, kwargs: Any) -> Any:
    """The last link for a property."""
    return getattr(target, name)


def permission_link(check: Callable[[], None], rest: Link) -> Link:
    def checked(interceptors: Sequence[Any], target: Any, name: str, args: Any, kwargs: Any) -> Any:
        check()
        return rest(interceptors, target, name, args, kwargs)

    return checked


def interceptor_link(position: int, is_async: bool, rest: Link) -> Link:
    """Return the link that calls the interceptor at this position among the instance's interceptors."""
    following = None if rest is call_method else rest  # `proceed` calls the method itself, to save a call.

    def intercepted(interceptors: Sequence[Any], target: Any, name: str, args: Any, kwargs: Any) -> Any:
        invocation = _new(Invocation)  # `__init__` would add a seventh to an intercepted call.
        invocation.target = target
        invocation.method = name
        invocation.args = args
        invocation.kwargs = kwargs
        invocation._rest = following
        invocation._interceptors = interceptors
        if is_async:
            return interceptors[position].intercept_async(invocation)
        return interceptors[position].intercept(invocation)

    return intercepted


def transaction_link(transactions: Transactions, mode: str, is_async: bool, rest: Link) -> Link:
    def in_transaction(interceptors: Sequence[Any], target: Any, name: str, args: Any, kwargs: Any) -> Any:
        block = transactions.enter(mode)
        try:
            if rest is call_method and not kwargs:  # To save a call.
                result = getattr(target, name)(*args)
            else:
                result = rest(interceptors, target, name, args, kwargs)
        except BaseException as error:
            transactions.leave(block, error)
            raise
        transactions.leave(block, None)
        # A sync wrapper may return a coroutine. Its code has yet to run, and needs a transaction too.
        return await_in_transaction(result) if type(result) is CoroutineType else result

    async def await_in_transaction(coroutine: Coroutine[Any, Any, Any]) -> Any:
        async with transactions.block(mode):
            return await coroutine

    async def in_async_transaction(
        interceptors: Sequence[Any], target: Any, name: str, args: Any, kwargs: Any
    ) -> Any:
        if commit := transactions.pending_commit(mode):
            await wait_for_commit(commit)
        block = transactions.enter(mode, True)
        try:
            result = await rest(interceptors, target, name, args, kwargs)
        except BaseException as error:
            await transactions.aleave(block, error)
            raise
        await transactions.aleave(block, None)
        return result

    return in_async_transaction if is_async else in_transaction
