"""Delivers events to the beans that observe them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from scoutdi.beans.container.container import Container
from scoutdi.beans.container.instance_cache import MISSING
from scoutdi.beans.definitions import InjectedCall, Observer
from scoutdi.beans.markers import Qualifier
from scoutdi.beans.planning.plan import Plan
from scoutdi.concurrency.steps import Await, Steps, arun, call, run
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import InvalidTypeError, TransactionError
from scoutdi.values.hints import is_subclass

Listener = Callable[[object], None]


class EventDispatcher:
    """Finds the observers of an event and calls them. `Events` is its public interface.

    `run_as_job(call, event)` submits an observer's call as a job.
    """

    def __init__(
        self,
        container: Container,
        transactions: Transactions,
        run_as_job: Callable[[InjectedCall, object], None],
    ) -> None:
        self._container = container
        self._transactions = transactions
        self._run_as_job = run_as_job
        self._observer_cache: tuple[Plan, dict[type, Sequence[Observer]]] = container.plan, {}
        # Callbacks of scoutdi itself, such as the console's. They run before observers, and must not raise.
        self.listeners: list[tuple[type, Listener]] = []

    def observers_of(self, event_type: type) -> Sequence[Observer]:
        """Return the observers of this event type and its bases, in bean order. Cached for each plan."""
        plan, by_type = self._observer_cache
        if plan is not self._container.plan:
            plan, by_type = self._container.plan, {}
            self._observer_cache = plan, by_type
        if event_type not in by_type:
            by_type[event_type] = [
                observer for observer in plan.observers if is_subclass(event_type, observer.event)
            ]
        return by_type[event_type]

    def is_observed(self, event_type: type) -> bool:
        """Return whether an event of this type would reach any observer or listener."""
        return bool(
            self.observers_of(event_type)
            or (
                self.listeners
                and any(issubclass(event_type, listened_type) for listened_type, _ in self.listeners)
            )
        )

    def fire(
        self,
        event: object,
        qualifiers: frozenset[str] = frozenset(),
        *,
        is_async: bool = False,
        failures: list[BaseException] | None = None,
    ) -> Steps[None]:
        """Call the listeners of the event, and then its observers.

        If `failures` is given, an observer's exception is appended to it, and the other observers still run.
        """
        for event_type, listener in list(self.listeners):
            if isinstance(event, event_type):
                listener(event)
        observers = self.observers_of(type(event))
        for observer in observers:
            if observer.during and observer.qualifiers <= qualifiers and not _is_built_in(event):
                self._transactions.binding()  # After a rollback it raises, before any observer is called.
        for observer in observers:
            if not observer.qualifiers <= qualifiers:
                continue
            if observer.during and self._defer(observer, event):
                continue
            # With no transaction to wait for, the work counts as committed.
            if observer.during == "after_rollback":
                continue
            try:
                yield self._notify(observer, event, is_async)
            except (Exception, SystemExit) as failure:
                if failures is None:
                    raise
                failures.append(failure)

    def fire_now(self, event: object, qualifiers: frozenset[str] = frozenset()) -> None:
        """Fire the event from sync code."""
        run(self.fire(event, qualifiers), self._container.loop)

    def _defer(self, observer: Observer, event: object) -> bool:
        """Postpone the observer until its phase of the current transaction. Return False if none is open."""
        try:
            return self._transactions.defer(observer.during, partial(self._notify, observer, event))
        except TransactionError:
            if _is_built_in(event):  # What it reports, such as a reload, is not undone by a rollback.
                return False
            raise

    def _notify(self, observer: Observer, event: object, is_async: bool) -> Steps[None]:
        """Call one observer or submit it as a job, unless its bean is absent."""
        container, owner = self._container, observer.call.owner
        state = container.state
        assert owner
        container.scopes.require_running()
        # A bean is absent if `if_exists` finds no instance, or if its fake lacks the method.
        is_absent = observer.if_exists and container.find_cached(state.definition_of(owner)) is MISSING
        if get_fake := state.fakes.get(owner.id):
            is_absent = not hasattr(get_fake(), observer.call.function)
        if is_absent:
            return
        # When scoutdi makes the call, the user has no way to choose `afire`. So a coroutine that would block
        # the app's loop runs as a job.
        is_after_transaction = observer.during not in (None, "before_commit")
        is_fired_by_scoutdi = _is_built_in(event) or is_after_transaction
        must_block = observer.call.is_async and not is_async
        if observer.in_job or (is_fired_by_scoutdi and must_block and container.loop.is_current()):
            self._run_as_job(observer.call, event)
            return
        if is_async and container.loop.is_current():
            bound = yield Await(partial(container.abind, observer.call, (event,)), "An observer")
        else:
            bound = container.bind(observer.call, (event,))
        yield call(bound, f"The observer {owner.id}.{observer.call.function}")


class Events:
    """Sends events to the beans that list them under `observes`.

    Use `app.events`, or inject `Events`. `fire` and `afire` reach this process; `publish`
    reaches every process of the cluster.
    """

    def __init__(self, dispatcher: EventDispatcher, publish: Callable[[object], None]) -> None:
        self._dispatcher = dispatcher
        self._publish = publish

    def fire(self, event: object, *qualifiers: str | Qualifier) -> None:
        """Call the event's observers in this process, by the `order` of their beans.

        An exception from an observer propagates, and the remaining observers are not called.

        Args:
            event: Any object. It reaches the observers of its class and of its base classes.
            *qualifiers: An observer that lists `qualifiers` is called only if all of them are given here.

        Raises:
            EventLoopError: An observer is a coroutine, and this is the app's event loop. Use `afire` there.
            TransactionError: An observer has `during`, and this task's inherited transaction has rolled back.
        """
        self._dispatcher.fire_now(event, _qualifier_names(qualifiers))

    async def afire(self, event: object, *qualifiers: str | Qualifier) -> None:
        """Call the event's observers like `fire`, and await those that are coroutines."""
        await arun(self._dispatcher.fire(event, _qualifier_names(qualifiers), is_async=True))

    def publish(self, event: Any) -> None:
        """Fire the event in this process and in every other process of the cluster.

        Inside a transaction, the event is sent after the commit, and a rollback drops it. Each process gets
        the event at most once. An observer's error goes to the exception handler, not to the caller.

        Args:
            event: An instance of a dataclass or a pydantic model. It is sent as JSON.

        Raises:
            InvalidTypeError: The event is any other object, or could not be read back from its JSON.
            ScopeError: The app is not running.
            StoreError: The store cannot be reached. No process gets the event, not even this one.
            TransactionError: The transaction that this task has inherited has rolled back.
        """
        self._publish(event)


def _is_built_in(event: object) -> bool:
    return type(event).__module__.startswith("scoutdi.")


def _qualifier_names(qualifiers: Sequence[str | Qualifier]) -> frozenset[str]:
    try:
        return frozenset(
            qualifier.name if isinstance(qualifier, Qualifier) else qualifier for qualifier in qualifiers
        )
    except TypeError:
        raise InvalidTypeError('pass each qualifier as its own argument: fire(event, "a", "b")') from None
