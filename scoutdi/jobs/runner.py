"""Executes the runs of jobs on the thread pool or the event loop, with permits, timeouts and retries."""

import asyncio
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import Context, copy_context
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

from scoutdi.concurrency.clock import CURRENT_ACTIVITY, Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.task_guard import guard_tasks
from scoutdi.context import run_context
from scoutdi.context.exception_handler import CANCELLATIONS, ExceptionHandler, describe_error
from scoutdi.context.monitor import set_fence
from scoutdi.context.run_context import CURRENT_CONTEXT, RunContext, add_context_note
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.host import JobHost, Runnable
from scoutdi.jobs.job import JobState
from scoutdi.jobs.lock import SchedulerLock
from scoutdi.jobs.managed_job import Run
from scoutdi.jobs.pool import ThreadPool
from scoutdi.jobs.run_lease import PendingRetry
from scoutdi.jobs.semaphore import PermitQueue
from scoutdi.jobs.timer import Timer
from scoutdi.values.scalars import format_duration

if TYPE_CHECKING:
    from scoutdi.jobs.hook_chain import HookChain

_ERROR_POOL_THREADS = 4

_log = get_logger("scoutdi.jobs")


class JobRunner:
    """Takes each run from its launch, through its permits and its attempts, to its end.

    It calls `on_run_ended` exactly once for each run, under the scheduler's lock.
    """

    def __init__(
        self,
        host: JobHost,
        clock: Clock,
        loop: AppLoop,
        lock: SchedulerLock,
        timer: Timer,
        threads: int,
        semaphores: Mapping[str, PermitQueue],
        on_run_ended: Callable[[Run, object, BaseException | None], None],
    ) -> None:
        self._host = host
        self._clock = clock
        self._loop = loop
        self._lock = lock
        self._timer = timer
        self._semaphores = semaphores
        self._on_run_ended = on_run_ended
        self.pool = ThreadPool(self._execute, threads, clock, "scoutdi-job")
        # Handles the errors of async jobs, since the main pool may be full of jobs that wait for those jobs.
        self._error_pool: ThreadPool[Callable[[], None]] = ThreadPool(
            lambda report: report(), _ERROR_POOL_THREADS, clock, "scoutdi-errors"
        )
        self._tasks: set[asyncio.Task[None]] = set()  # A loop holds its tasks only weakly.
        self.hooks: HookChain | None = None  # Set by an app that has job hooks.
        self.allows_retries = True
        # Whether a run was cancelled while its code ran. It may have left a thread or a child behind.
        self.has_cancelled_code = False
        self._is_closed = False

    def open(self) -> None:
        self.allows_retries = True
        self._is_closed = False
        self.pool.open()
        self._error_pool.open()

    def close(self) -> list[threading.Thread]:
        """Close both thread pools, and return their threads for joining."""
        self._is_closed = True
        return self.pool.close() + self._error_pool.close()

    # The methods below are called under the scheduler's lock.

    def launch(self, run: Run, lateness: timedelta = timedelta(0)) -> None:
        """Start a run that was due `lateness` ago, unless it has already expired."""
        spec = run.spec
        if spec.expires_in:
            if lateness > spec.expires_in:
                self._expire(run, spec.expires_in)
                return
            run.timer_handle = self._timer.after(
                spec.expires_in - lateness, partial(self._expire, run, spec.expires_in)
            )
        if spec.semaphore:
            run.semaphore = self._semaphores[spec.semaphore]
        self._admit(run)

    def abort(self, run: Run, reason: str, *, by_stop: bool = False) -> None:
        """Cancel the run. An executing run ends when its code returns. Only the first reason counts."""
        if run.cancellation is None:
            run.cancellation = f"job '{run.job.name}' {reason}"
            run.is_cancelled_by_stop = by_stop
        if run.is_executing and run.context:
            self.has_cancelled_code = True
            run.set_timer_handle(None)
            if not run.is_committing:
                self._lock.call_after_release(run.context.monitor.cancel)
        elif not run.is_over:
            self._finish_run(run, None, JobCancelledError(run.cancellation))

    def _admit(self, run: Run) -> None:
        """Take the run's permits, and hand the run to the pool or the loop.

        If a permit is not free, the run is queued for it, and this is called again when it is granted.
        """
        for permit_queue in (run.overlap_permit, run.semaphore):
            if permit_queue and not permit_queue.request(run, partial(self._admit, run)):
                run.job.enter(JobState.WAITING_FOR_PERMIT)
                return
        run.is_admitted = True
        if run.runnable.is_async:
            self._send_to_loop(run)
        else:
            self.pool.submit(run)

    def _expire(self, run: Run, limit: timedelta) -> None:
        self._abort_with_warning(run, f"had not begun {format_duration(limit)} after it was due")

    def _time_out(self, run: Run, limit: timedelta) -> None:
        """Cancel a run that exceeded its timeout. Unless the job repeats, it is done at once."""
        if run.is_committing:
            return
        self._abort_with_warning(run, f"ran longer than its timeout of {format_duration(limit)}")
        has_schedule = run.job.schedule or run.job.persistent_schedule
        if not (has_schedule and run.spec.repeats):
            run.job.mark_done(None, JobCancelledError(run.cancellation))

    def _abort_with_warning(self, run: Run, reason: str) -> None:
        self._lock.call_after_release(
            partial(_log.warning, "Job '%s' %s; the run is cancelled", run.job.name, reason)
        )
        self.abort(run, reason)

    def _finish_run(self, run: Run, result: object, error: BaseException | None) -> None:
        """Release the run's timer and permits, and report its outcome to the scheduler."""
        run.is_over = True
        run.set_timer_handle(None)
        for permit_queue in (run.semaphore, run.overlap_permit):
            if permit_queue:
                permit_queue.leave(run)
        self._on_run_ended(run, result, error)

    def _send_to_loop(self, run: Run) -> None:
        # `activity` identifies this attempt to the clock's tracker, so that a `ManualClock` waits for it.
        loop, activity = self._loop.get(), object()
        run.loop = loop
        self._clock.tracker.begin(activity, loop)
        try:
            loop.call_soon_threadsafe(self._start_task, run, activity, context=Context())
        except RuntimeError:
            self._clock.tracker.end(activity)
            self._lock.call_after_release(partial(self._abort_without_loop, run))

    # The methods below are called without the lock, except `_start_next_attempt`, which the timer calls.

    def _begin_attempt(self, run: Run) -> RunContext | None:
        """Mark the run as executing, and start its timeout.

        Return the attempt's run context, or None if the run was cancelled while it was queued.
        """
        job, spec = run.job, run.spec
        context = run_context.copy_context(job.context, self._clock, spec.context)
        context.job_name = job.name
        context.correlation_id = context.correlation_id or run.id
        if run.lease:  # The process may have been frozen since the claim, or during the backoff.
            with suppress(JobCancelledError):
                run.lease.require_held()
        with self._lock:
            if run.is_over:
                return None
            run.is_executing, run.context = True, context
            if run.lease:
                set_fence(context.monitor, run.lease.require_held)
            if run.pending_retry:
                _set_pending_retry(run, None)
            if run.started is None and (spec.name or job.schedule):
                run.started = self._clock.elapsed()
            if spec.timeout:
                run.set_timer_handle(
                    self._timer.after(spec.timeout, partial(self._time_out, run, spec.timeout))
                )
            elif run.timer_handle:
                run.set_timer_handle(None)
            job.enter(JobState.RUNNING)
        return context

    def _runnable_of(self, run: Run) -> Runnable:
        """Return the run's code, inside the app's job hooks and the upkeep that Django's ORM needs."""
        runnable = run.runnable
        if "django.db" in sys.modules:  # Its connections would otherwise stay broken for good.
            from scoutdi.jobs.django_connections import ClosingConnections

            runnable = ClosingConnections(runnable)
        hooks = self.hooks
        return hooks.wrap(run, runnable) if hooks else runnable

    def _execute(self, run: Run) -> None:
        """Make one attempt on a pool thread, with fresh context variables."""
        if context := self._begin_attempt(run):
            self._end_attempt(run, *Context().run(self._attempt, run, context))

    def _attempt(self, run: Run, context: RunContext) -> tuple[object, BaseException | None, bool]:
        """Call the job's code, and return its result, its error, and whether another attempt follows."""
        CURRENT_CONTEXT.set(context)
        CURRENT_RUN.set(run)
        try:
            return self._runnable_of(run).run(), None, False
        except BaseException as error:
            return None, error, self._retry_or_report(run, context, error)

    def _start_task(self, run: Run, activity: object) -> None:
        """Create the task for one attempt of an async job. Called on the event loop."""

        def on_task_done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if task.cancelled():  # A loop that is shutting down cancelled it before its first step.
                self._abort_without_loop(run)
            self._clock.tracker.end(activity)

        task = asyncio.get_running_loop().create_task(
            self._attempt_async(run, activity), name=f"scoutdi-job-{run.job.name}"
        )
        self._tasks.add(task)
        task.add_done_callback(on_task_done)

    async def _attempt_async(self, run: Run, activity: object) -> None:
        CURRENT_ACTIVITY.set(activity)
        outer_context = copy_context()
        if not (context := self._begin_attempt(run)):
            return
        CURRENT_CONTEXT.set(context)
        CURRENT_RUN.set(run)
        guard_tasks(self._loop)
        remove_cancel_callback = context.monitor.on_cancel(
            partial(self._cancel_task, asyncio.current_task(), run, activity)
        )
        try:
            result = await self._runnable_of(run).arun()
        except GeneratorExit:  # The coroutine is being garbage-collected along with a closed loop.
            raise
        except CANCELLATIONS as error:
            outer_context.run(self._end_attempt, run, None, error, False)
        except BaseException as error:
            self._error_pool.submit(partial(self._handle_async_error, run, context, error))
        else:
            outer_context.run(self._end_attempt, run, result, None, False)
        finally:
            remove_cancel_callback()

    def _cancel_task(self, task: asyncio.Task[None] | None, run: Run, activity: object) -> None:
        """Cancel the task of an async attempt, from any thread."""
        tracker = self._clock.tracker

        def cancel(task: asyncio.Task[None]) -> None:
            if not run.is_committing:
                tracker.mark_busy(activity)
                task.cancel(run.cancellation)
            tracker.end(cancel)

        if task:
            tracker.begin(cancel, task.get_loop())
            try:
                # In a new context, or a commit that cancels its own job would take this for its own timeout.
                task.get_loop().call_soon_threadsafe(cancel, task, context=Context())
            except RuntimeError:  # The loop is closed.
                tracker.end(cancel)

    def _handle_async_error(self, run: Run, context: RunContext, error: BaseException) -> None:
        """End a failed async attempt. Called on the error pool, as the handler must not block the loop."""
        variables = Context()
        variables.run(CURRENT_CONTEXT.set, context)
        variables.run(CURRENT_RUN.set, run)
        will_retry = variables.run(self._retry_or_report, run, context, error)
        self._end_attempt(run, None, error, will_retry)

    def _abort_without_loop(self, run: Run) -> None:
        with self._lock:
            if not run.is_over:
                self._abort_with_warning(run, "has no event loop to run on")

    def _retry_or_report(self, run: Run, context: RunContext, error: BaseException) -> bool:
        """Return whether another attempt follows. If none does, pass the error to the exception handler.

        A cancellation is neither retried nor reported.
        """
        if isinstance(error, CANCELLATIONS):
            return False
        for variable, value in run.hook_variables:  # So that what is logged here has the run's trace.
            variable.set(value)
        if self._is_closed and run.cancellation:  # Its outcome is settled, and the handler may be destroyed.
            _log.warning(
                "Job '%s', which was left behind, ended with %s", run.job.name, describe_error(error)
            )
            return False
        add_context_note(error, context)
        retry = run.spec.retry
        # After a stop, the next process makes the remaining attempts of a stored firing.
        may_retry = self.allows_retries or (run.lease is not None and not run.lease.is_manual)
        if retry and run.attempt < retry.attempts and may_retry and not run.is_cancelled:
            message = "Job '%s' will be tried again after attempt %d of %d: %s"
            _log.info(message, run.job.name, run.attempt, retry.attempts, describe_error(error))
            return True
        try:
            self._host.handle_error(error)
        except BaseException as handler_error:
            if handler_error is not error:
                _log.error("The exception handler failed", exc_info=handler_error)
            with suppress(Exception):
                ExceptionHandler().handle(error)
        return False

    def _end_attempt(self, run: Run, result: object, error: BaseException | None, will_retry: bool) -> None:
        """Finish the run with the attempt's outcome or as cancelled, or set the timer for a retry."""
        with self._lock:
            run.is_executing = False
            backoff = run.spec.retry.backoff_after(run.attempt) if will_retry and run.spec.retry else None
            if backoff is not None:
                _set_pending_retry(run, PendingRetry(run.attempt + 1, self._clock.now() + backoff))
            has_committed, run.is_committing = run.is_committing and error is None, False
            if not has_committed and (
                run.is_cancelled
                or isinstance(error, CANCELLATIONS)
                or (will_retry and not self.allows_retries)
            ):
                reason = run.cancellation or f"job '{run.job.name}' was cancelled"
                self._finish_run(run, None, JobCancelledError(reason))
            elif backoff is not None:
                run.is_admitted = False
                if run.semaphore:
                    run.semaphore.leave(run)
                run.job.enter(JobState.PENDING)
                run.set_timer_handle(self._timer.after(backoff, partial(self._start_next_attempt, run)))
            else:
                self._finish_run(run, result, error)

    def _start_next_attempt(self, run: Run) -> None:
        run.attempt += 1
        self._admit(run)


def _set_pending_retry(run: Run, retry: PendingRetry | None) -> None:
    run.pending_retry = retry
    if run.lease:
        run.lease.on_attempt_changed()
