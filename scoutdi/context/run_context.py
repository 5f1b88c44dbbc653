"""The run context, which says on whose behalf code runs and whether the code should stop."""

import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from contextvars import ContextVar, Token
from dataclasses import dataclass, field, fields
from types import TracebackType
from typing import Any, TypedDict, Unpack

from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.context_vars import reset
from scoutdi.context.monitor import RunMonitor, check_fence, detached_monitor
from scoutdi.diagnostics.errors import InvalidTypeError, wrong_type_error
from scoutdi.diagnostics.escaping import CONTEXT_NOTE_PREFIX, as_line
from scoutdi.diagnostics.secrets import scrub

_NO_ROLES: frozenset[str] = frozenset()


class ContextChanges(TypedDict, total=False):
    """The attributes to change in a copy of a run context. Others are inherited, and `None` clears one."""

    subject: Any
    roles: Iterable[str] | None
    locale: str | None
    correlation_id: str | None
    properties: Mapping[str, Any] | None


@dataclass(slots=True, eq=False)
class RunContext:
    """Says on whose behalf code runs, and whether the code should stop.

    Read it with `current_context()`, and open a changed copy with `App.context`. Asyncio tasks and jobs
    inherit the run context of the code that starts them. Each web request has its own.

    Attributes:
        subject: The user or service on whose behalf the code runs. Permission checks need one.
        roles: The subject's roles, which grant permissions.
        locale: The locale in which texts are looked up.
        correlation_id: An id that ties together the log records of one web request or one run of a job.
        properties: A dict for your own values.
        monitor: Tells the code whether it should stop.
        job_name: The name of the job that is running. None outside a job.
    """

    subject: Any = None
    roles: frozenset[str] = frozenset()
    locale: str | None = None
    correlation_id: str | None = None
    properties: dict[str, Any] = field(default_factory=dict, repr=False)
    monitor: RunMonitor = field(default_factory=RunMonitor)
    job_name: str | None = None


class RequestContext(RunContext):
    """The run context of a web request. Most requests read no locale and no monitor, so both are made late.

    Attributes:
        on_monitor_use: Is called when `monitor` is first read, in the thread that reads it.
    """

    __slots__ = ("_choose_locale", "_clock", "on_monitor_use")
    __qualname__ = "RunContext"  # For `repr`.
    _choose_locale: Callable[[], str | None]
    _clock: Clock
    on_monitor_use: Callable[[], object] | None

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        """Give `dataclasses.replace` a plain `RunContext`. Requests use `new_request_context`."""
        return RunContext(*args, **kwargs)

    def __reduce__(self) -> tuple[Any, ...]:
        """Give `copy.copy` a plain `RunContext` too."""
        return RunContext, tuple(getattr(self, each.name) for each in fields(self))

    def __getattr__(self, name: str) -> Any:
        """Fill in `locale` or `monitor`. Python calls this only while the attribute has no value."""
        if name == "locale":
            self.locale = self._choose_locale()
        elif name == "monitor":
            with _monitor_lock:
                with suppress(AttributeError):  # Another thread may have been first.
                    return object.__getattribute__(self, name)
                self.monitor = RunMonitor(self._clock)
            if on_monitor_use := self.on_monitor_use:
                on_monitor_use()
        return object.__getattribute__(self, name)


_monitor_lock = threading.RLock()


def new_request_context(
    clock: Clock, correlation_id: str | None, choose_locale: Callable[[], str | None]
) -> RequestContext:
    """Return a run context that inherits nothing. `choose_locale` is called when the locale is read."""
    context = object.__new__(RequestContext)
    context.subject = context.job_name = context.on_monitor_use = None
    context.roles = _NO_ROLES
    context.correlation_id = correlation_id
    context.properties = {}
    context._clock = clock
    context._choose_locale = choose_locale
    return context


CURRENT_CONTEXT: ContextVar[RunContext | None] = ContextVar("scoutdi.run_context", default=None)


def current_context() -> RunContext:
    """Return the current run context. Outside any run context, return a new, empty one."""
    return CURRENT_CONTEXT.get() or RunContext()


def copy_context(
    source: RunContext | None, clock: Clock, changes: ContextChanges | None = None, *, detached: bool = False
) -> RunContext:
    """Return a changed copy of `source`, or a new run context if `source` is None.

    The copy has its own monitor, which is a child of the source's monitor unless `detached` is true.
    """
    if source is None:
        context = RunContext(None, frozenset(), None, None, {}, RunMonitor(clock))
    else:
        context = RunContext(
            source.subject,
            source.roles,
            source.locale,
            source.correlation_id,
            source.properties.copy(),
            RunMonitor(clock, None if detached else source.monitor),
            source.job_name,
        )
    if changes:
        context.subject = changes.get("subject", context.subject)
        context.locale = changes.get("locale", context.locale)
        context.correlation_id = changes.get("correlation_id", context.correlation_id)
        roles = changes.get("roles", context.roles)
        if isinstance(roles, str):
            roles = [roles]
        context.roles = frozenset(roles or ())
        properties = changes.get("properties", {})
        context.properties = {} if properties is None else {**context.properties, **properties}
    return context


def with_detached_monitor(context: RunContext) -> RunContext:
    """Return a copy that shares the `properties` of `context`, and that its cancellation does not reach."""
    if isinstance(context, RequestContext):
        copy = new_request_context(context._clock, context.correlation_id, lambda: context.locale)
        copy.subject, copy.roles, copy.properties = context.subject, context.roles, context.properties
        return copy
    return RunContext(
        context.subject,
        context.roles,
        context.locale,
        context.correlation_id,
        context.properties,
        detached_monitor(context.monitor),
        context.job_name,
    )


def check_context_fence(context: RunContext) -> None:
    """Raise what the fence of the context's monitor raises. Only jobs have one, so a request is not asked."""
    if not isinstance(context, RequestContext):
        check_fence(context.monitor)


def add_context_note(error: BaseException, context: RunContext) -> None:
    """Add a note about the run context to the error's traceback, unless an inner context has added one."""
    # An error that takes no note, or a subject that cannot be shown, must not hide the error.
    with suppress(Exception):
        if any(note.startswith(CONTEXT_NOTE_PREFIX) for note in getattr(error, "__notes__", ())):
            return
        attributes = {
            "job": context.job_name,
            "correlation id": context.correlation_id,
            "subject": context.subject,
            "locale": context.locale,
        }
        details = [f"{label} '{value}'" for label, value in attributes.items() if value is not None]
        if details:
            error.add_note(as_line(scrub(CONTEXT_NOTE_PREFIX + ", ".join(details))))


class ContextBlock:
    """The context manager that `App.context` returns. In its block, a changed copy is the run context."""

    __slots__ = ("_changes", "_clock", "_entered")

    def __init__(self, clock: Clock, changes: ContextChanges) -> None:
        self._clock = clock
        self._changes = changes
        self._entered: list[tuple[RunContext, Token[RunContext | None]]] = []

    def __enter__(self) -> RunContext:
        """Copy the current run context, apply the changes, and make the copy current."""
        context = copy_context(CURRENT_CONTEXT.get(), self._clock, self._changes)
        self._entered.append((context, CURRENT_CONTEXT.set(context)))
        return context

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """Restore the previous run context. An exception from the block gets a note about this one."""
        context, token = self._entered.pop()
        reset(CURRENT_CONTEXT, token)
        if isinstance(error, Exception):
            add_context_note(error, context)

    async def __aenter__(self) -> RunContext:
        return self.__enter__()

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.__exit__(kind, error, trace)


def enter_context(clock: Clock, **changes: Unpack[ContextChanges]) -> ContextBlock:
    """Return a block that runs with a changed copy of the run context. `properties` add to the inherited."""
    if unknown := changes.keys() - ContextChanges.__optional_keys__:
        raise InvalidTypeError(f"context() got an unexpected keyword argument '{min(unknown)}'")
    if (roles := changes.get("roles")) and not isinstance(roles, Iterable):
        raise wrong_type_error("context()", "a list of names as 'roles'", roles)
    if (properties := changes.get("properties")) is not None and not hasattr(properties, "keys"):
        raise wrong_type_error("context()", "a mapping as 'properties'", properties)
    return ContextBlock(clock, changes)
