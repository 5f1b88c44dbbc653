"""The exceptions that scoutdi raises, all derived from `ScoutError`."""

from collections.abc import Iterable, Sequence
from concurrent.futures import CancelledError
from typing import Any

from scoutdi.diagnostics.problems import Problem, render_problems, with_article


class ScoutError(Exception):
    """The base class of every error that scoutdi raises.

    An error that has a built-in counterpart, such as `ValueError` or `KeyError`, subclasses that too.
    An exception from your own code is not wrapped: it reaches the caller as it was raised.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        # By default pickle calls the class with the message, but subclasses take other arguments.
        return _unpickle, (type(self), self.args), self.__dict__


def _unpickle(error_class: type[ScoutError], args: tuple[object, ...]) -> ScoutError:
    """Recreate an error without calling its `__init__`."""
    return error_class.__new__(error_class, *args)


class ManifestError(ScoutError):
    """The manifest, or a file that it names, has errors. Its text is the full report.

    Raised by `load`, `App.reload`, `App.register` and `App.unregister`.

    Attributes:
        problems: Every problem that was found, warnings included, in the order of the files.
    """

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__(render_problems(self.problems))


class NoSuchBeanError(ScoutError, LookupError):
    """No bean has the requested id or type.

    Attributes:
        key: The id or type that was looked up. None if the bean was needed for a parameter.
    """

    def __init__(self, message: str, key: object = None) -> None:
        super().__init__(message)
        self.key = key


class AmbiguousBeanError(ScoutError, LookupError):
    """Several beans have the requested type, and none has a lower `order` than the others.

    Attributes:
        key: The type that was looked up. None if the bean was needed for a parameter.
        candidates: The ids of the beans that tie, if `key` is set.
    """

    def __init__(self, message: str, key: object = None, candidates: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.key = key
        self.candidates = tuple(candidates)


class ScopeError(ScoutError):
    """A bean's scope is not open, a scope is used wrongly, or the app is not running."""


class CycleError(ScoutError):
    """Creating a bean led to a lookup of that same bean, through a `Lazy`, a proxy or `App.get`.

    Transient beans that look each other up with `App.get` end in Python's own `RecursionError` instead.

    Attributes:
        beans: The ids of the beans in the cycle, where they are known.
    """

    def __init__(self, message: str, beans: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.beans = tuple(beans)


class EventLoopError(ScoutError, RuntimeError):
    """A sync call would block the app's event loop, or an async call was awaited on another loop."""


class TransactionError(ScoutError):
    """A transaction is needed but missing, open but forbidden, or could not commit."""


class VetoError(ScoutError):
    """A refusal whose message is meant for the end user. Raise it from your own code.

    The web integrations answer it with status 400, and a job logs it as a warning without a traceback.
    """


class AccessDeniedError(VetoError):
    """The run context has no subject, or none of its roles grants a permission.

    The web integrations answer it with status 403.

    Attributes:
        permission: The permission that was missing.
    """

    def __init__(self, message: str = "Access denied", permission: str | None = None) -> None:
        super().__init__(message)
        self.permission = permission


class JobCancelledError(ScoutError, CancelledError):
    """The job, or the current run context, was cancelled. A `concurrent.futures.CancelledError`."""


class WaitTimeoutError(ScoutError, TimeoutError):
    """`Job.result` or `Job.exception` stopped waiting. The job itself goes on."""


class SealedError(ScoutError, RuntimeError):
    """The permits of a semaphore were set after `JobSemaphore.seal`."""


class StopError(ExceptionGroup[Exception], ScoutError):
    """Observers or cleanups failed while the app stopped. The app has stopped all the same.

    Attributes:
        exceptions: Each failure, in the order in which they happened.
    """


class CleanupError(ExceptionGroup[Exception], ScoutError):
    """Several beans failed to be destroyed at the end of a scope. A single failure is raised as itself.

    Attributes:
        exceptions: Each failure, in the order in which they happened.
    """


class StoreError(ScoutError):
    """The store, which is the database of persistent jobs and published events, cannot be reached or used."""


class NewerStoreError(StoreError):
    """The store's tables were created by a later version of scoutdi."""


class InvalidValueError(ScoutError, ValueError):
    """A value, such as a duration, a cron expression or a time zone, is not valid.

    Attributes:
        message: What is wrong.
        hint: What to write instead. It may be empty.
    """

    def __init__(self, message: str, hint: str = "") -> None:
        super().__init__(f"{message}; {hint}" if hint else message)
        self.message = message
        self.hint = hint


class InvalidTypeError(ScoutError, TypeError):
    """An argument has the wrong type or an unknown name, or a read-only list or dict was changed."""


def wrong_type_error(needed_by: str, needed: str, given: object, hint: str = "") -> InvalidTypeError:
    """Return the error for an argument of the wrong type. It leaves out the value, which may be secret."""
    kind = f"the class {given.__name__}" if isinstance(given, type) else with_article(type(given).__name__)
    message = f"{needed_by} needs {needed}, not {'None' if given is None else kind}"
    return InvalidTypeError(f"{message}; {hint}" if hint else message)


def require_hashable(key: object, needed_by: str, needed: str) -> None:
    """Raise `InvalidTypeError` for a key that no dict can hold, such as a list."""
    try:
        hash(key)
    except TypeError:
        raise wrong_type_error(needed_by, needed, key) from None


class UnknownNameError(ScoutError, KeyError):
    """The manifest declares no property, job or semaphore of this name.

    Attributes:
        name: The name that was asked for.
    """

    def __init__(self, kind: str, name: str, hint: str) -> None:
        super().__init__(f"no {kind} is called '{name}'; {hint}")
        self.name = name

    def __str__(self) -> str:
        return str(self.args[0])  # KeyError would put it in quotes.
