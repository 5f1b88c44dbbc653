"""The protocols through which the scheduler calls job code, reports errors and fires events in the app."""

from collections.abc import Callable
from typing import Any, Protocol

from scoutdi.jobs.spec import JobSpec


class Runnable(Protocol):
    """A job's code, ready to be run any number of times. The run context is current when it is called."""

    @property
    def is_async(self) -> bool: ...

    @property
    def code(self) -> str:
        """The stable name of what it calls, for the job hooks."""

    def run(self) -> object: ...

    async def arun(self) -> object: ...


class JobHost(Protocol):
    """The services that the scheduler needs from the app around it."""

    def prepare(self, target: Callable[..., Any] | str, spec: JobSpec) -> Runnable:
        """Make a `Runnable` that calls `target`, a callable or its name, with injected arguments."""

    def check_transaction(self, target: Callable[..., Any] | str, spec: JobSpec) -> None:
        """Raise `InvalidJobError` if the job has no `transaction` key, and is sure to fail without one."""

    def handle_error(self, error: BaseException) -> None:
        """Pass the error of a failed run to the app's exception handler.

        Called with the run's context current, and never on the event loop's thread.
        """

    def fire(self, event: object) -> None:
        """Send an event to its observers."""

    def observes(self, event_type: type) -> bool:
        """Return whether the event type has an observer.

        Called at each change of state, under the scheduler's lock, so it must be quick and never wait.
        """
