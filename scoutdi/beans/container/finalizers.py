"""The ways to destroy a bean: finish its generator, exit its context manager, or call its method."""

from collections.abc import AsyncGenerator, Callable, Generator
from typing import Any, NoReturn

from scoutdi.beans.container.instance_cache import MISSING
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps, awaited, is_pending
from scoutdi.diagnostics.errors import ScoutError

_YIELDS_AGAIN = "the factory yields more than once; yield only the bean"


def never_yielded_error(definition: BeanDefinition) -> ScoutError:
    return ScoutError(f"the factory of bean {definition} returned without yielding; yield the bean once")


def finalize_generator(generator: Generator[Any, Any, Any], error: BaseException | None) -> None:
    """Run the code after a generator factory's `yield`, and throw `error` into it if there is one.

    The generator can neither swallow `error` nor change its traceback.
    """
    if error is None:
        if next(generator, MISSING) is MISSING:
            return
    else:
        traceback = error.__traceback__
        try:
            generator.throw(error)
        except StopIteration:
            return
        except BaseException as raised:
            if not _is_same_error(raised, error):
                raise
            return
        finally:
            error.__traceback__ = traceback
    stop_second_yield(generator)


def stop_second_yield(generator: Generator[Any, Any, Any]) -> NoReturn:
    generator.close()
    raise ScoutError(_YIELDS_AGAIN)


async def finish_async_generator(generator: AsyncGenerator[Any, Any], error: BaseException | None) -> None:
    """Do for an async generator what `finalize_generator` does."""
    if error is None:
        async for _ in generator:
            break
        else:
            return
    else:
        traceback = error.__traceback__
        try:
            await generator.athrow(error)
        except StopAsyncIteration:
            return
        except BaseException as raised:
            if not _is_same_error(raised, error):
                raise
            return
        finally:
            error.__traceback__ = traceback
    await stop_second_async_yield(generator)


async def stop_second_async_yield(generator: AsyncGenerator[Any, Any]) -> NoReturn:
    await generator.aclose()
    raise ScoutError(_YIELDS_AGAIN)


def _is_same_error(raised: BaseException, error: BaseException) -> bool:
    """Return whether a generator has only let `error` pass. It wraps the errors that end an iteration."""
    return raised is error or (
        isinstance(error, (StopIteration, StopAsyncIteration)) and raised.__cause__ is error
    )


def exception_info(error: BaseException | None) -> tuple[Any, Any, Any]:
    """Return the three arguments that `__exit__` takes for `error`."""
    return (None, None, None) if error is None else (type(error), error, error.__traceback__)


def finalize_context_manager(manager: Any, error: BaseException | None) -> None:
    """Exit a context manager. If it raises `error` again, that is not a failure of the cleanup."""
    try:
        manager.__exit__(*exception_info(error))
    except BaseException as raised:
        if raised is not error:
            raise


async def exit_async_context(manager: Any, error: BaseException | None) -> None:
    """Do for an async context manager what `finalize_context_manager` does."""
    try:
        await manager.__aexit__(*exception_info(error))
    except BaseException as raised:
        if raised is not error:
            raise


def finalize_by_method(method: Callable[[], object], error: BaseException | None) -> Steps[object] | None:
    """Call a `destroy` method. If it is async, return the steps that await it."""
    result = method()
    if result is not None and is_pending(result):
        return awaited(result, "An async 'destroy' method")
    return None
