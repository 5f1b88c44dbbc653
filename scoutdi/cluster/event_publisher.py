"""Implements `app.events.publish`, and delivers published events to this process's observers.

`event_json` is imported inside functions, so an app that publishes nothing never loads it.
"""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial

from scoutdi.beans.container.container import Container
from scoutdi.beans.container.request_scope import new_request_scope
from scoutdi.beans.definitions import Observer
from scoutdi.cluster.event_classes import is_publishable
from scoutdi.concurrency.steps import Blocking, Steps, arun, run
from scoutdi.context.run_context import enter_context
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.events import EventDispatcher, is_built_in_event
from scoutdi.jobs.scheduler import Scheduler
from scoutdi.jobs.spec import JobSpec
from scoutdi.values.code_names import code_name

_DETACHED_SPEC = JobSpec(detached=True)

_log = get_logger("scoutdi.cluster")


class EventPublisher:
    """Publishes events, and passes local and received events to the observers.

    An observer's error goes to `handle_error`, also in the publishing process, and stops no other observer.
    """

    def __init__(
        self,
        container: Container,
        dispatcher: EventDispatcher,
        transactions: Transactions,
        scheduler: Scheduler,
        handle_error: Callable[[BaseException], None],
    ) -> None:
        self._container = container
        self._dispatcher = dispatcher
        self._transactions = transactions
        self._scheduler = scheduler
        self._handle_error = handle_error

    def declared_types(self) -> dict[str, type]:
        """Return the observed event types that another process could publish, by `module:Class` name."""
        event_types = (observer.event for observer in self._container.plan.observers)
        return {
            code_name(event_type): event_type
            for event_type in event_types
            if is_publishable(event_type) and not is_built_in_event(event_type)
        }

    def prepare(self, event: object) -> tuple[str, Callable[[], None]]:
        """Return the event's message, and the function that delivers the event locally."""
        from scoutdi.cluster.event_json import encode

        message = encode(event, self._scheduler.headers())
        self._container.scopes.require_running()
        return message, partial(self._deliver, event)

    def publish(self, event: object, send: Callable[[str], None]) -> None:
        """Send the event with `send`, then deliver it locally. In a transaction, do both after the commit."""
        message, _ = self.prepare(event)

        def after_commit(is_async: bool) -> Steps[None]:
            yield Blocking(partial(send, message))
            self._deliver(event)

        if not self._transactions.defer("after_commit", after_commit):
            send(message)
            self._deliver(event)

    def receive(self, message: str) -> None:
        """Deliver a message from another process. Errors are logged, never raised."""
        from scoutdi.cluster.event_json import UnreadableEventError, decode

        try:
            if decoded := decode(message, self.declared_types()):
                event, correlation_id, headers = decoded
                hooks = self._scheduler.runner.hooks
                with (
                    enter_context(self._scheduler.clock, correlation_id=correlation_id),
                    hooks.around_event(event, headers) if hooks else nullcontext(),
                ):
                    self._deliver(event)
        except UnreadableEventError as error:
            _log.warning("A published event was passed over: %s", error)
        except BaseException:
            _log.exception("A published event could not be delivered")

    def _deliver(self, event: object) -> None:
        delivery = _Delivery(self._container, self._dispatcher, event, self._handle_error)
        observers = self._dispatcher.observers_of(type(event))
        if self._container.loop.is_current() and _any_needs_awaiting(observers):
            # `publish` cannot await the observers, and must not block the loop that they need.
            self._scheduler.submit(_DETACHED_SPEC, delivery, f"publish {type(event).__name__}")
        else:
            delivery.run()


class _Delivery:
    """A `Runnable` that fires one event in a new request scope, and reports the observers' errors."""

    is_async = True

    def __init__(
        self,
        container: Container,
        dispatcher: EventDispatcher,
        event: object,
        handle_error: Callable[[BaseException], None],
    ) -> None:
        self._container = container
        self._dispatcher = dispatcher
        self._event = event
        self._handle_error = handle_error

    @property
    def code(self) -> str:
        return f"publish {code_name(type(self._event))}"

    def run(self) -> None:
        with new_request_scope(self._container):
            run(self._steps(is_async=False), self._container.loop)

    async def arun(self) -> None:
        async with new_request_scope(self._container):
            await arun(self._steps(is_async=True))

    def _steps(self, is_async: bool) -> Steps[None]:
        failures: list[BaseException] = []
        yield self._dispatcher.fire(self._event, is_async=is_async, failures=failures)
        for failure in failures:
            yield Blocking(partial(self._handle_error, failure))


def _any_needs_awaiting(observers: Iterable[Observer]) -> bool:
    """Return whether any observer is a coroutine function that does not run as a job of its own."""
    return any(observer.call.is_async and not observer.in_job for observer in observers)
