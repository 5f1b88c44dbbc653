"""The cache of a scope's bean instances, and the cleanup that destroys them."""

from collections.abc import Callable, Collection, Generator, Hashable
from typing import Any, TypeAlias

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps, awaited, is_pending
from scoutdi.diagnostics.errors import CleanupError, ScoutError

MISSING: Any = object()

_MAX_NOTES = 10

# The key of an instance in a cache. It is the bean id, or `id#number` once a refresh or a new plan has
# renewed the bean. While overrides affect the bean, it is a tuple of that string and those overrides.
InstanceKey: TypeAlias = Hashable
# Takes a resource and the exception that ends the scope, if any. Returns steps only if it has to wait.
Finalizer: TypeAlias = Callable[[Any, BaseException | None], Steps[object] | None]
# The last item is the resource to pass to the finalizer.
Cleanup: TypeAlias = tuple[InstanceKey, BeanDefinition, Finalizer, Any]


class InstanceCache:
    """The instances of one scope, by instance key, and their cleanups in order of creation."""

    __slots__ = ("cleanups", "closed", "instances")

    def __init__(self, closed: bool = False) -> None:
        self.instances: dict[InstanceKey, Any] = {}
        self.cleanups: list[Cleanup] = []
        self.closed = closed

    def find(self, instance_key: InstanceKey) -> Any:
        """Return the cached instance, or MISSING."""
        return self.instances.get(instance_key, MISSING)

    def reserve(self, instance_key: InstanceKey) -> Any:
        """Return the cached instance, or MISSING to a caller that will now create it.

        After MISSING, the caller must call `put` or `cancel_reservation`.
        """
        return self.find(instance_key)

    def put(self, instance_key: InstanceKey, instance: object) -> None:
        self.instances[instance_key] = instance

    def cancel_reservation(self, instance_key: InstanceKey) -> None:
        """Undo `reserve` after a failed creation. Only `RequestCache` has anything to undo."""

    def mark_closed(self) -> None:
        """Close the cache and drop its instances, without running their cleanups."""
        self.closed = True
        self.instances.clear()

    def close(self, error: BaseException | None) -> Steps[list[BaseException]]:
        """Run the cleanups, close the cache, and return the failures. `error` is what ended the scope."""
        failures: list[BaseException] = yield run_cleanups(self.cleanups, error)
        self.mark_closed()
        # Another thread may have finished creating a bean just before the cache closed.
        failures += yield run_cleanups(self.cleanups, error)
        return failures

    def evict(
        self, instance_keys: Collection[InstanceKey], *, can_await: bool = True
    ) -> Steps[list[BaseException]]:
        """Drop these instances now, and return the steps that run their cleanups.

        Unless `can_await` is true, async cleanups are left until the cache closes.
        """
        for instance_key in instance_keys:
            self.instances.pop(instance_key, None)
        due_cleanups = []
        for cleanup in self.cleanups:
            instance_key, definition, _, _ = cleanup
            if instance_key in instance_keys and (can_await or not definition.destroys_async):
                due_cleanups.append(cleanup)
        for cleanup in due_cleanups:
            self.cleanups.remove(cleanup)
        return run_cleanups(due_cleanups, None)


def run_cleanups(cleanups: list[Cleanup], error: BaseException | None) -> Steps[list[BaseException]]:
    """Run and remove the cleanups, newest first, and return the failures. A failure stops nothing."""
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
    """Raise a single failure as itself, so that callers can catch it, and several as a `CleanupError`.

    A failure that is not an `Exception`, such as `KeyboardInterrupt`, is always raised as itself.
    """
    errors: list[Exception] = []
    for failure in failures:
        if not isinstance(failure, Exception) or len(failures) == 1:
            raise failure
        errors.append(failure)
    if errors:
        raise CleanupError(message, errors)


class BeanNote(str):
    """A note on an exception that names a bean. It also carries the bean's id, for code to read."""

    bean_id: str

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)  # The process that unpickles the exception may not have scoutdi.


def failed_bean_ids(error: BaseException) -> list[str]:
    """Return the ids of the beans that were being created or destroyed at `error`, innermost first."""
    return [note.bean_id for note in getattr(error, "__notes__", ()) if isinstance(note, BeanNote)]


def add_bean_note(error: BaseException, action: str, definition: BeanDefinition) -> BaseException:
    """Add a note such as "While creating bean 'x'" to `error`, and return `error`."""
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
    """Return the three arguments that `__exit__` takes for `error`."""
    return (None, None, None) if error is None else (type(error), error, error.__traceback__)


def finalize_context_manager(manager: Any, error: BaseException | None) -> None:
    """Exit a context manager. If it raises `error` again, that is not a failure of the cleanup."""
    try:
        manager.__exit__(*exception_info(error))
    except BaseException as raised:
        if raised is not error:
            raise


def finalize_by_method(method: Callable[[], object], error: BaseException | None) -> Steps[object] | None:
    """Call a `run_cleanups` method. If it is async, return the steps that await it."""
    result = method()
    if result is not None and is_pending(result):
        return awaited(result, "An async 'destroy' method")
    return None
