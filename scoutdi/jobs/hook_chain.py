"""Calls an app's `JobHook` beans, so that no fault of theirs reaches a job. Imported only if it has any."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import copy_context
from datetime import timedelta
from types import TracebackType
from typing import Literal

from scoutdi.concurrency.clock import Clock
from scoutdi.context.exception_handler import CANCELLATIONS
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.hooks import JobAttempt, JobHook
from scoutdi.jobs.host import Runnable
from scoutdi.jobs.managed_job import Run

_Block = AbstractContextManager[object]

_log = get_logger("scoutdi.jobs")


class HookChain:
    """The hooks of one plan, by bean id. `get` looks one up, and returns None once the app has stopped."""

    def __init__(self, ids: Sequence[str], get: Callable[[str], JobHook | None], clock: Clock) -> None:
        self._ids = ids
        self._get = get
        self._clock = clock
        self._logged: set[tuple[str, type]] = set()

    def headers(self) -> dict[str, str]:
        """Return the headers of all hooks, for a job or an event that the caller creates."""
        headers: dict[str, str] = {}
        for bean_id in self._ids:
            try:
                if hook := self._get(bean_id):
                    headers.update({str(name): str(text) for name, text in hook.headers().items()})
            except Exception as error:
                self._log_once(bean_id, error)
        return headers

    def around_event(self, event: object, headers: Mapping[str, str]) -> _Block:
        return self._enter(lambda hook: hook.around_event(event, headers))

    def wrap(self, run: Run, runnable: Runnable) -> Runnable:
        return _HookedRunnable(runnable, self._around_attempt(run))

    @contextmanager
    def _around_attempt(self, run: Run) -> Iterator[None]:
        attempt = JobAttempt(
            name=run.job.name,
            code=run.runnable.code,
            is_declared=run.overlap_permit is not None,  # Only declared jobs have one.
            kind=_kind_of(run),
            scheduled_at=run.scheduled_at,
            lateness=max(self._clock.now() - run.scheduled_at, timedelta(0)),
            number=run.attempt,
            headers=run.job.headers or {},
            repeats=run.spec.repeats,
        )
        before = copy_context()
        with self._enter(lambda hook: hook.around_attempt(attempt)):
            inside = copy_context()
            try:
                yield
            except BaseException as error:
                run.hook_variables = [
                    (variable, value)
                    for variable, value in inside.items()
                    if variable not in before or before[variable] is not value
                ]
                is_cancelled = run.is_cancelled or isinstance(error, CANCELLATIONS)
                attempt.outcome = "cancelled" if is_cancelled else "failed"
                raise
            attempt.outcome = "cancelled" if run.is_cancelled and not run.is_committing else "succeeded"

    def _enter(self, block_of: Callable[[JobHook], _Block]) -> ExitStack:
        stack = ExitStack()
        for bean_id in self._ids:
            try:
                if hook := self._get(bean_id):
                    block = block_of(hook)
                    block.__enter__()
                    stack.push(self._exit_of(bean_id, block))
            except Exception as error:
                self._log_once(bean_id, error)
        return stack

    def _exit_of(self, bean_id: str, block: _Block) -> Callable[..., None]:
        def leave(kind: type[BaseException], error: BaseException, trace: TracebackType) -> None:
            try:
                block.__exit__(kind, error, trace)
            except Exception as own_error:
                if own_error is not error:
                    self._log_once(bean_id, own_error)

        return leave

    def _log_once(self, bean_id: str, error: Exception) -> None:
        if (bean_id, type(error)) not in self._logged:
            self._logged.add((bean_id, type(error)))
            _log.error("The job hook '%s' failed; this is logged once", bean_id, exc_info=error)


class _HookedRunnable:
    """Makes one attempt inside the hooks' blocks."""

    def __init__(self, runnable: Runnable, block: _Block) -> None:
        self._runnable = runnable
        self._block = block
        self.is_async = runnable.is_async

    @property
    def code(self) -> str:
        return self._runnable.code

    def run(self) -> object:
        with self._block:
            return self._runnable.run()

    async def arun(self) -> object:
        with self._block:
            return await self._runnable.arun()


def _kind_of(run: Run) -> Literal["immediate", "delayed", "repeating", "stored"]:
    spec = run.spec
    if spec.is_persistent:
        return "stored"
    if run.job.schedule is None:
        return "immediate"
    if spec.repeats:
        return "repeating"
    return "delayed" if spec.start_in or spec.start_at or spec.jitter else "immediate"
