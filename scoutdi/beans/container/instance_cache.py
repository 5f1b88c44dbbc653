"""Where instances are kept, and how they are destroyed: newest first, and past any failure."""

from collections.abc import Callable, Collection, Generator, Hashable
from typing import Any, TypeAlias

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps, awaited, is_pending
from scoutdi.diagnostics.errors import CleanupError, ScoutError

MISSING: Any = object()

_MAX_NOTES = 10

# The key of an instance: its bean's id, with a number once renewed, and in a tuple with the overrides on it.
InstanceKey: TypeAlias = Hashable
# Given its resource and the exception that ends the scope. Returns steps only if it has to wait.
Finalizer: TypeAlias = Callable[[Any, BaseException | None], Steps[object] | None]
Cleanup: TypeAlias = tuple[InstanceKey, BeanDefinition, Finalizer, Any]


class InstanceCache:
    __slots__ = ("cleanups", "closed", "instances")

    def __init__(self, closed: bool = False) -> None:
        self.instances: dict[InstanceKey, Any] = {}
        self.cleanups: list[Cleanup] = []
        self.closed = closed

    def find(self, instance_key: InstanceKey) -> Any:
        """The instance, or MISSING."""
        return self.instances.get(instance_key, MISSING)

    def reserve(self, instance_key: InstanceKey) -> Any:
        """`find`, by whoever is going to build the instance if there is none. `put` or `give_up` follows."""
        return self.find(instance_key)

    def put(self, instance_key: InstanceKey, instance: object) -> None:
        self.instances[instance_key] = instance

    def cancel_reservation(self, instance_key: InstanceKey) -> None:
        pass

    def mark_closed(self) -> None:
        self.closed = True
        self.instances.clear()

    def close(self, error: BaseException | None) -> Steps[list[BaseException]]:
        failures: list[BaseException] = yield destroy(self.cleanups, error)
        self.mark_closed()
        # Another thread may have finished a bean just then.
        failures += yield destroy(self.cleanups, error)
        return failures

    def evict(
        self, instance_keys: Collection[InstanceKey], *, can_await: bool = True
    ) -> Steps[list[BaseException]]:
        """What would have to be awaited, and cannot be, is left for the store's end."""
        for instance_key in instance_keys:
            self.instances.pop(instance_key, None)
        due_cleanups = []
        for cleanup in self.cleanups:
            instance_key, definition, _, _ = cleanup
            if instance_key in instance_keys and (can_await or not definition.destroys_async):
                due_cleanups.append(cleanup)
        for cleanup in due_cleanups:
            self.cleanups.remove(cleanup)
        return destroy(due_cleanups, None)


def destroy(cleanups: list[Cleanup], error: BaseException | None) -> Steps[list[BaseException]]:
    failures = []
    while cleanups:
        _, definition, finalizer, resource = cleanups.pop()
        try:
            if (steps := finalizer(resource, error)) is not None:
                yield steps
        except BaseException as failure:
            failures.append(add_bean_note(failure, "destroying", definition))
    return failures


def raise_failures(failures: list[BaseException], message: str) -> None:
    """One as itself, so that callers can catch it; several as a group."""
    errors: list[Exception] = []
    for failure in failures:
        if not isinstance(failure, Exception) or len(failures) == 1:
            raise failure
        errors.append(failure)
    if errors:
        raise CleanupError(message, errors)


class BeanNote(str):
    """An exception's note that names a bean, and that keeps the bean's id for code to read."""

    bean_id: str

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # Whoever unpickles the exception may not have scoutdi.


def failed_bean_ids(error: BaseException) -> list[str]:
    """The beans that were being created or destroyed when `error` was raised, innermost first."""
    return [note.bean_id for note in getattr(error, "__notes__", ()) if isinstance(note, BeanNote)]


def add_bean_note(error: BaseException, action: str, definition: BeanDefinition) -> BaseException:
    notes = getattr(error, "__notes__", ())
    note = BeanNote(f"While {action} bean {definition}")
    note.bean_id = definition.id
    if len(notes) < _MAX_NOTES and note not in notes:
        try:  # noqa: SIM105
            error.add_note(note)
        except (AttributeError, TypeError):  # A frozen exception.
            pass
    return error


def never_yielded_error(definition: BeanDefinition) -> ScoutError:
    return ScoutError(f"the factory of bean {definition} returned without yielding; yield the bean once")


def finalize_generator(generator: Generator[Any, Any, Any], error: BaseException | None) -> None:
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
            # A generator turns StopIteration into a RuntimeError.
            is_wrapped_error = isinstance(error, StopIteration) and raised.__cause__ is error
            if raised is not error and not is_wrapped_error:
                raise
            return
        finally:
            error.__traceback__ = traceback
    generator.close()
    raise ScoutError("the factory yields more than once; yield only the bean")


def exception_info(error: BaseException | None) -> tuple[Any, Any, Any]:
    return (None, None, None) if error is None else (type(error), error, error.__traceback__)


def finalize_context_manager(manager: Any, error: BaseException | None) -> None:
    try:
        manager.__exit__(*exception_info(error))
    except BaseException as raised:
        if raised is not error:
            raise


def finalize_by_method(method: Callable[[], object], error: BaseException | None) -> Steps[object] | None:
    result = method()
    if result is not None and is_pending(result):
        return awaited(result, "An async 'destroy' method")
    return None
