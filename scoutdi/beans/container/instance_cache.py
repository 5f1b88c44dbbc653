"""Where instances are kept, and how they are destroyed: newest first, and past any failure."""

from collections.abc import Callable, Collection, Generator, Hashable
from typing import Any, TypeAlias

from scoutdi.beans.definitions import Bean
from scoutdi.concurrency.steps import Steps, awaited, is_pending
from scoutdi.diagnostics.errors import ScoutError

MISSING: Any = object()

# The key of an instance: its bean's id, with a number once renewed, and in a tuple with the overrides on it.
Slot: TypeAlias = Hashable
# Given its resource and the exception that ends the scope. Returns steps only if it has to wait.
Ender: TypeAlias = Callable[[Any, BaseException | None], Steps[object] | None]
Cleanup: TypeAlias = tuple[Slot, Bean, Ender, Any]


class Store:
    __slots__ = ("cleanups", "closed", "instances")

    def __init__(self, closed: bool = False) -> None:
        self.instances: dict[Slot, Any] = {}
        self.cleanups: list[Cleanup] = []
        self.closed = closed

    def find(self, slot: Slot) -> Any:
        """The instance, or MISSING."""
        return self.instances.get(slot, MISSING)

    def begin(self, slot: Slot) -> Any:
        """`find`, by whoever is going to build the instance if there is none. `put` or `give_up` follows."""
        return self.find(slot)

    def put(self, slot: Slot, instance: object) -> None:
        self.instances[slot] = instance

    def give_up(self, slot: Slot) -> None:
        pass

    def shut(self) -> None:
        self.closed = True
        self.instances.clear()

    def close(self, error: BaseException | None) -> Steps[list[BaseException]]:
        failures: list[BaseException] = yield destroy(self.cleanups, error)
        self.shut()
        # Another thread may have finished a bean just then.
        return failures + (yield destroy(self.cleanups, error))  # type: ignore[no-any-return]

    def evict(self, slots: Collection[Slot], *, can_await: bool = True) -> Steps[list[BaseException]]:
        """What would have to be awaited, and cannot be, is left for the store's end."""
        for slot in slots:
            self.instances.pop(slot, None)
        doomed = [
            each for each in self.cleanups if each[0] in slots and (can_await or not each[1].cleans_async)
        ]
        for cleanup in doomed:
            self.cleanups.remove(cleanup)
        return destroy(doomed, None)


def destroy(cleanups: list[Cleanup], error: BaseException | None) -> Steps[list[BaseException]]:
    failures = []
    while cleanups:
        _, bean, end, resource = cleanups.pop()
        try:
            if (steps := end(resource, error)) is not None:
                yield steps
        except BaseException as failure:
            failures.append(noted(failure, "destroying", bean))
    return failures


def raise_failures(failures: list[BaseException], message: str) -> None:
    """One as itself, so that callers can catch it; several as a group."""
    for failure in failures:
        if not isinstance(failure, Exception) or len(failures) == 1:
            raise failure
    if failures:
        raise BaseExceptionGroup(message, failures)


def noted(error: BaseException, doing: str, bean: Bean) -> BaseException:
    notes = getattr(error, "__notes__", ())
    if len(notes) < 10 and (note := f"While {doing} bean {bean}") not in notes:
        try:  # noqa: SIM105
            error.add_note(note)
        except (AttributeError, TypeError):  # A frozen exception.
            pass
    return error


def never_yielded(bean: Bean) -> ScoutError:
    return ScoutError(f"the factory of bean {bean} returned without yielding; yield the bean once")


def end_generator(generator: Generator[Any, Any, Any], error: BaseException | None) -> None:
    if error is None:
        if next(generator, MISSING) is MISSING:
            return
    else:
        trace = error.__traceback__
        try:
            generator.throw(error)
        except StopIteration:
            return
        except BaseException as raised:
            # A generator turns StopIteration into a RuntimeError.
            if raised is not error and not (isinstance(error, StopIteration) and raised.__cause__ is error):
                raise
            return
        finally:
            error.__traceback__ = trace
    generator.close()
    raise ScoutError("the factory yields more than once; yield only the bean")


def exception_info(error: BaseException | None) -> tuple[Any, Any, Any]:
    return (None, None, None) if error is None else (type(error), error, error.__traceback__)


def end_context(manager: Any, error: BaseException | None) -> None:
    try:
        manager.__exit__(*exception_info(error))
    except BaseException as raised:
        if raised is not error:
            raise


def end_by_method(method: Callable[[], object], error: BaseException | None) -> Steps[object] | None:
    result = method()
    return awaited(result, "An async 'destroy' method") if result is not None and is_pending(result) else None
