"""What the job engine needs from the app around it."""

from collections.abc import Callable
from typing import Any, Protocol

from scoutdi.jobs.spec import JobSpec


class Runnable(Protocol):
    """A job's code, ready to be run any number of times. The run context is current when it is called."""

    @property
    def is_async(self) -> bool: ...

    def run(self) -> object: ...

    async def arun(self) -> object: ...


class JobHost(Protocol):
    def prepare(self, target: Callable[..., Any] | str, spec: JobSpec) -> Runnable: ...

    def handle_error(self, error: BaseException) -> None:
        """Called with the failed run's context current, and never on the event loop's thread."""

    def fire(self, event: object) -> None: ...

    def observes(self, event_type: type) -> bool:
        """Asked at each change of state, under the engine's lock: it must be quick, and never wait."""
