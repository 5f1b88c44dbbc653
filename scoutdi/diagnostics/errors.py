"""The exceptions that scoutdi raises. Each carries its facts as attributes."""

from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from scoutdi.diagnostics.problems import Problem, render_problems


class ScoutError(Exception):
    """The base of every error that scoutdi raises."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Subclasses take facts, not the message, so the default of calling the class would fail.
        return _restore, (type(self), self.args), self.__dict__


def _restore(kind: type[ScoutError], args: tuple[object, ...]) -> ScoutError:
    return kind.__new__(kind, *args)


class ManifestError(ScoutError):
    """Everything that is wrong with a manifest and the files that it names."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__(render_problems(self.problems))


class NoSuchBeanError(ScoutError, LookupError):
    """No bean has this id or type."""

    def __init__(self, message: str, key: object = None) -> None:
        super().__init__(message)
        self.key = key


class AmbiguousBeanError(ScoutError, LookupError):
    """Several beans tie for this type."""

    def __init__(self, message: str, key: object = None, candidates: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key = key
        self.candidates = tuple(candidates)


class ScopeError(ScoutError):
    """The bean cannot live here: its scope is not open, or the app is not running."""


class CycleError(ScoutError):
    """A bean was looked up, at run time, by something that it is itself waiting for."""

    def __init__(self, message: str, beans: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.beans = tuple(beans)


class EventLoopError(ScoutError, RuntimeError):
    """The call was made on the wrong event loop, or would block the app's own."""


class TransactionError(ScoutError):
    """A transaction is missing, forbidden, or could not commit."""


class VetoError(ScoutError):
    """A refusal whose message is meant for the end user."""


class AccessDeniedError(VetoError):
    """The run context has no subject, or none of its roles grants the permission."""

    def __init__(self, message: str = "Access denied", permission: str | None = None) -> None:
        super().__init__(message)
        self.permission = permission


class JobCancelledError(ScoutError, CancelledError):
    """The job, or the run context that it works in, was cancelled."""


class StopError(ExceptionGroup[Exception], ScoutError):
    """Everything that failed while the app stopped. It has stopped all the same."""
