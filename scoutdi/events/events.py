"""Delivers events to the beans that observe them."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from scoutdi.beans.arguments import InjectedCall
from scoutdi.beans.container.container import Container
from scoutdi.beans.container.instance_cache import MISSING
from scoutdi.beans.container.lookup import Lookup
from scoutdi.beans.definitions import Observer
from scoutdi.beans.markers import Qualifier
from scoutdi.beans.planning.plan import Plan
from scoutdi.concurrency.steps import Await, Steps, awaited, is_pending, run
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import InvalidTypeError, TransactionError
from scoutdi.values.hints import is_subclass

Listener = Callable[[object], None]

_NO_QUALIFIERS: frozenset[str] = frozenset()


@dataclass(slots=True, eq=False)
class _Recipient:
    """An observer of one type of event, with what can be worked out before such an event is fired.

    Attributes:
        observer: The observer.
        bean: The lookup of its bean. None if the call has other arguments to inject too.
        is_awaited_by_scoutdi: It is a coroutine, and scoutdi makes the call, so that the user has no way to
            choose `afire`. Where it would block the app's loop, it runs as a job.
        always_runs_here: It neither runs as a job nor is left out, unless its bean has a fake.
    """

    observer: Observer
    bean: Lookup | None
    is_awaited_by_scoutdi: bool
    always_runs_here: bool


@dataclass(slots=True, eq=False)
class _Audience:
    """The observers of one type of event, in bean order.

    Attributes:
        recipients: All of them.
        unqualified: Those that an event without qualifiers reaches.
        may_be_refused: Some wait for a transaction, so that a rollback may refuse the event.
    """

    recipients: list[_Recipient]
    unqualified: list[_Recipient]
    may_be_refused: bool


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
        self._audiences: tuple[Plan, dict[type, _Audience]] = container.plan, {}
        # Callbacks of scoutdi itself, such as the console's. They run before observers, and must not raise.
        self.listeners: list[tuple[type, Listener]] = []

    def observers_of(self, event_type: type) -> Sequence[Observer]:
        """Return the observers of this event type and its bases, in bean order."""
        return [recipient.observer for recipient in self._audience(event_type).recipients]

    def is_observed(self, event_type: type) -> bool:
        """Return whether an event of this type would reach any observer or listener."""
        return bool(
            self._audience(event_type).recipients
            or (
                self.listeners
                and any(issubclass(event_type, listened_type) for listened_type, _ in self.listeners)
            )
        )

    def fire_now(self, event: object, qualifiers: frozenset[str] = _NO_QUALIFIERS) -> None:
        """Call the listeners of the event, and then its observers, from sync code."""
        for recipient in self._announce(event, qualifiers):
            if recipient.observer.during and self._waits_for_transaction(recipient, event):
                continue
            if (steps := self._notify(recipient, event, False)) is not None:
                run(steps, self._container.loop)

    async def afire(self, event: object, qualifiers: frozenset[str] = _NO_QUALIFIERS) -> None:
        """Do what `fire_now` does, from a coroutine."""
        for recipient in self._announce(event, qualifiers):
            if recipient.observer.during and self._waits_for_transaction(recipient, event):
                continue
            if self._runs_here(recipient, event, True):
                await self._acall(recipient, event)

    def fire(self, event: object, *, is_async: bool, failures: list[BaseException] | None) -> Steps[None]:
        """Fire the event as a part of other steps.

        If `failures` is given, an observer's exception is appended to it, and the other observers still run.
        """
        for recipient in self._announce(event, _NO_QUALIFIERS):
            if recipient.observer.during and self._waits_for_transaction(recipient, event):
                continue
            try:
                if (steps := self._notify(recipient, event, is_async)) is not None:
                    yield steps
            except (Exception, SystemExit) as failure:
                if failures is None:
                    raise
                failures.append(failure)

    def _announce(self, event: object, qualifiers: frozenset[str]) -> list[_Recipient]:
        """Call the listeners of the event, and return the observers that it reaches."""
        if self.listeners:
            for event_type, listener in list(self.listeners):
                if isinstance(event, event_type):
                    listener(event)
        audience = self._audience(type(event))
        recipients = _reached(audience.recipients, qualifiers) if qualifiers else audience.unqualified
        if audience.may_be_refused and any(recipient.observer.during for recipient in recipients):
            self._transactions.binding()  # After a rollback it raises, before any observer is called.
        return recipients

    def _audience(self, event_type: type) -> _Audience:
        """Return the observers of this event type and its bases. Cached for each plan."""
        plan, by_type = self._audiences
        if plan is not self._container.plan:
            plan, by_type = self._audiences = self._container.plan, {}
        if event_type not in by_type:
            by_type[event_type] = self._find_audience(plan, event_type)
        return by_type[event_type]

    def _find_audience(self, plan: Plan, event_type: type) -> _Audience:
        is_built_in = is_built_in_event(event_type)
        recipients = []
        for observer in plan.observers:
            if is_subclass(event_type, observer.event):
                owner, arguments = observer.call.owner, observer.call.arguments
                assert owner
                bean = None if arguments.positional or arguments.named else self._container.lookup_of(owner)
                is_after_transaction = observer.during not in (None, "before_commit")
                is_awaited_by_scoutdi = observer.call.is_async and (is_built_in or is_after_transaction)
                always_runs_here = not (observer.in_job or observer.if_exists or is_awaited_by_scoutdi)
                recipients.append(_Recipient(observer, bean, is_awaited_by_scoutdi, always_runs_here))
        may_be_refused = not is_built_in and any(recipient.observer.during for recipient in recipients)
        return _Audience(recipients, _reached(recipients, _NO_QUALIFIERS), may_be_refused)

    def _waits_for_transaction(self, recipient: _Recipient, event: object) -> bool:
        """Postpone an observer with `during` until its phase. Return False if it is to be called at once."""
        phase = recipient.observer.during
        try:
            if self._transactions.defer(phase, partial(self._notify, recipient, event)):
                return True
        except TransactionError:
            if not is_built_in_event(type(event)):  # What such an event reports is not undone by a rollback.
                raise
        # With no transaction to wait for, the work counts as committed.
        return bool(phase == "after_rollback")

    def _notify(self, recipient: _Recipient, event: object, is_async: bool) -> Steps[object] | None:
        """Call one observer, if it runs here. Return steps if something has to be awaited."""
        if not self._runs_here(recipient, event, is_async):
            return None
        call = recipient.observer.call
        if is_async:
            return _awaiting(partial(self._acall, recipient, event))
        if recipient.bean is None:
            result = self._container.bind(call, (event,))()
        else:
            result = getattr(recipient.bean.get(), call.function)(event)
        if result is None or not is_pending(result):
            return None
        assert call.owner
        return awaited(result, f"The observer {call.owner.id}.{call.function}")

    async def _acall(self, recipient: _Recipient, event: object) -> None:
        container, call = self._container, recipient.observer.call
        if not container.loop.is_current():  # Only the app's loop may await its beans.
            result = container.bind(call, (event,))()
        elif recipient.bean is None:
            result = (await container.abind(call, (event,)))()
        else:
            result = getattr(await recipient.bean.aget(), call.function)(event)
        if result is not None and is_pending(result):
            await result

    def _runs_here(self, recipient: _Recipient, event: object, is_async: bool) -> bool:
        """Return False if the observer's bean is absent, or after submitting the observer as a job."""
        container = self._container
        state = container.state
        if recipient.always_runs_here and not state.fakes:
            return True
        observer = recipient.observer
        owner = observer.call.owner
        assert owner
        container.scopes.require_running()
        # A bean is absent if `if_exists` finds no instance, or if its fake lacks the method.
        is_absent = observer.if_exists and container.find_cached(state.definition_of(owner)) is MISSING
        if get_fake := state.fakes.get(owner.id):
            is_absent = not hasattr(get_fake(), observer.call.function)
        if is_absent:
            return False
        must_block = recipient.is_awaited_by_scoutdi and not is_async
        if observer.in_job or (must_block and container.loop.is_current()):
            self._run_as_job(observer.call, event)
            return False
        return True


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
        self._dispatcher.fire_now(event, _qualifier_names(qualifiers) if qualifiers else _NO_QUALIFIERS)

    async def afire(self, event: object, *qualifiers: str | Qualifier) -> None:
        """Call the event's observers like `fire`, and await those that are coroutines."""
        await self._dispatcher.afire(event, _qualifier_names(qualifiers) if qualifiers else _NO_QUALIFIERS)

    def publish(self, event: Any) -> None:
        """Fire the event in this process and in every other process of the cluster.

        Inside a transaction, the event is sent after the commit, and a rollback drops it. With
        `cluster.database` it is written in the transaction itself. Each process gets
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


def _reached(recipients: list[_Recipient], qualifiers: frozenset[str]) -> list[_Recipient]:
    return [recipient for recipient in recipients if recipient.observer.qualifiers <= qualifiers]


def _awaiting(start: Callable[[], Awaitable[None]]) -> Steps[None]:
    yield Await(start, "An observer")


def is_built_in_event(event_type: type) -> bool:
    """Return whether the core fires such events. A plugin's events are like the app's own."""
    module = event_type.__module__
    return module.startswith("scoutdi.") and not module.startswith("scoutdi.plugins.")


def _qualifier_names(qualifiers: Sequence[str | Qualifier]) -> frozenset[str]:
    try:
        return frozenset(
            qualifier.name if isinstance(qualifier, Qualifier) else qualifier for qualifier in qualifiers
        )
    except TypeError:
        raise InvalidTypeError('pass each qualifier as its own argument: fire(event, "a", "b")') from None
