"""The cache of a scope's bean instances and of their pending cleanups."""

from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any, TypeAlias

from scoutdi.beans.container.bean_notes import add_bean_note
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.steps import Steps
from scoutdi.diagnostics.errors import CleanupError, ScopeError
from scoutdi.diagnostics.secrets import get_logger

MISSING: Any = object()

_log = get_logger("scoutdi.beans")

# The key of an instance in a cache. It is the bean id, or `id#number` once a refresh or a new plan has
# renewed the bean. While overrides affect the bean, it is a tuple of that string and those overrides.
InstanceKey: TypeAlias = Hashable
# Takes a resource and the exception that ends the scope, if any. Returns steps only if it has to wait.
Finalizer: TypeAlias = Callable[[Any, BaseException | None], Steps[object] | None]
# The last item is the resource to pass to the finalizer.
Cleanup: TypeAlias = tuple[InstanceKey, BeanDefinition, Finalizer, Any]
# An instance, by where it is cached.
CachedInstance: TypeAlias = tuple["InstanceCache", InstanceKey]


class Holder:
    """The instances that one open block keeps from being destroyed by a refresh. `Holds` fills it in.

    Attributes:
        lasting: The holds that end with the block, by the instance key of the bean that the block got.
        recent: For each bean id, the holds that newer ones can displace, oldest first.
        is_released: Whether the block has ended.
    """

    __slots__ = ("is_released", "lasting", "recent")

    def __init__(self) -> None:
        self.lasting: dict[InstanceKey, Sequence[CachedInstance]] = {}
        self.recent: dict[str, dict[InstanceKey, Sequence[CachedInstance]]] = {}
        self.is_released = False


class InstanceCache:
    """The instances of one scope, by instance key, and their cleanups in order of creation."""

    __slots__ = ("cleanups", "closed", "instances")
    is_keyed = False

    def __init__(self, closed: bool = False) -> None:
        self.instances: dict[InstanceKey, Any] = {}
        self.cleanups: list[Cleanup] = []
        self.closed = closed

    def find(self, instance_key: InstanceKey) -> Any:
        """Return the cached instance, or MISSING."""
        return self.instances.get(instance_key, MISSING)

    def put(self, instance_key: InstanceKey, instance: object) -> None:
        self.instances[instance_key] = instance

    def holders(self) -> Sequence[Holder]:
        """Return the holders of the blocks through which the caller uses this cache."""
        return ()

    def error_at_stop(self) -> BaseException | None:
        """Return the exception to end with if the app stops while the cache is still open, if any."""
        return None

    def remove_cleanup(self, cleanup: Cleanup) -> bool:
        """Take a cleanup out, for the caller to run. Return False if another thread has taken it."""
        try:
            self.cleanups.remove(cleanup)
        except ValueError:
            return False
        return True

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
        for cleanup in self.cleanups.copy():
            instance_key, definition, _, _ = cleanup
            if instance_key in instance_keys and (can_await or not definition.destroys_async):
                due_cleanups.append(cleanup)
        return run_cleanups([cleanup for cleanup in due_cleanups if self.remove_cleanup(cleanup)], None)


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


def start_cleanups(
    cleanups: list[Cleanup], error: BaseException | None, failures: list[BaseException]
) -> Steps[None] | None:
    """Do as `run_cleanups` does, up to the first that has to wait. Return the steps for the rest, if any."""
    while cleanups:
        instance_key, definition, finalizer, resource = cleanups.pop()
        try:
            if (steps := finalizer(resource, error)) is not None:
                return _resume_cleanups((instance_key, definition, _begun, steps), cleanups, error, failures)
        except BaseException as failure:
            failures.append(add_bean_note(failure, "destroying", definition))
    return None


def _resume_cleanups(
    begun: Cleanup, cleanups: list[Cleanup], error: BaseException | None, failures: list[BaseException]
) -> Steps[None]:
    failures += yield from run_cleanups([begun], error)
    failures += yield from run_cleanups(cleanups, error)


def _begun(steps: Steps[object], error: BaseException | None) -> Steps[object]:
    """The finalizer of a cleanup that has begun, and whose resource is the steps that are left."""
    return steps


def abandon(cleanups: list[Cleanup], error: BaseException, definition: BeanDefinition) -> Steps[None]:
    """Run the cleanups of a creation that has failed with `error`, and log their failures."""
    for failure in (yield run_cleanups(cleanups, error)):
        _log.error("Cleaning up after bean '%s' failed too: %s", definition.id, failure, exc_info=failure)


def end_late_creation(cache: InstanceCache, definition: BeanDefinition) -> Steps[None]:
    """Clean up after a bean whose scope has closed during its creation, and raise `ScopeError`."""
    error = ScopeError(f"the {definition.scope} of bean {definition} ended while it was being created")
    yield abandon(cache.cleanups, error, definition)
    raise error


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
