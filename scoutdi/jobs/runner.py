"""Takes one firing through its permits, its attempts and its limits, on the pool or on the event loop."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from contextvars import Context, copy_context
from datetime import timedelta
from functools import partial

from scoutdi.concurrency.clock import ACTIVITY, Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.context import run_context
from scoutdi.context.exception_handler import CANCELLATIONS, ExceptionHandler, describe_error
from scoutdi.context.run_context import CURRENT_CONTEXT, RunContext, add_context_note
from scoutdi.diagnostics.errors import JobCancelledError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.current_job import CURRENT_RUN
from scoutdi.jobs.host import JobHost
from scoutdi.jobs.job import JobState
from scoutdi.jobs.lock import SchedulerLock
from scoutdi.jobs.managed_job import Run
from scoutdi.jobs.pool import ThreadPool
from scoutdi.jobs.semaphore import PermitQueue
from scoutdi.jobs.timer import Timer
from scoutdi.values.scalars import format_duration

_HANDLER_THREADS = 4

_log = get_logger("scoutdi.jobs")


class JobRunner:
    """Reports the end of each run, exactly once and under the guard, to `ended`."""

    def __init__(
        self,
        host: JobHost,
        clock: Clock,
        loop: AppLoop,
        lock: SchedulerLock,
        timer: Timer,
        threads: int,
        semaphores: Mapping[str, PermitQueue],
        ended: Callable[[Run, object, BaseException | None], None],
    ) -> None:
        self._host, self._clock, self._loop, self._lock, self._timer = host, clock, loop, lock, timer
        self._semaphores, self._ended = semaphores, ended
        self.pool = ThreadPool(self._execute, threads, clock, "scoutdi-job")
        # For the errors of coroutine jobs. The main pool may be full of jobs that wait for them.
        self._handlers: ThreadPool[Callable[[], None]] = ThreadPool(
            lambda report: report(), _HANDLER_THREADS, clock, "scoutdi-errors"
        )
        self._tasks: set[asyncio.Task[None]] = set()  # a loop holds its tasks only weakly
        self.retries = True

    def open(self) -> None:
        self.retries = True
        self.pool.open()
        self._handlers.open()

    def close(self) -> list[threading.Thread]:
        return self.pool.close() + self._handlers.close()

    # Called under the guard.

    def launch(self, run: Run, late: timedelta = timedelta(0)) -> None:
        spec = run.spec
        if spec.expires_in:
            if late > spec.expires_in:
                self._expire(run, spec.expires_in)
                return
            run.timer_handle = self._timer.after(
                spec.expires_in - late, partial(self._expire, run, spec.expires_in)
            )
        if spec.semaphore:
            run.semaphore = self._semaphores[spec.semaphore]
        self._admit(run)

    def abort(self, run: Run, reason: str, *, by_stop: bool = False) -> None:
        """Cancel the run. One that is executing ends when its code returns. The first reason counts."""
        if run.cancellation is None:
            run.cancellation = f"job '{run.job.name}' {reason}"
            run.is_cancelled_by_stop = by_stop
        if run.is_executing and run.context:
            run.set_timer_handle(None)
            self._lock.call_after_release(run.context.monitor.cancel)
        elif not run.is_over:
            self._close(run, None, JobCancelledError(run.cancellation))

    def _admit(self, run: Run) -> None:
        for gate in (run.overlap_lock, run.semaphore):
            if gate and not gate.request(run, partial(self._admit, run)):
                run.job.enter(JobState.WAITING_FOR_PERMIT)
                return
        run.is_admitted = True
        if run.runnable.is_async:
            self._send_to_loop(run)
        else:
            self.pool.submit(run)

    def _expire(self, run: Run, limit: timedelta) -> None:
        self._give_up(run, f"had not begun {format_duration(limit)} after it was due")

    def _time_out(self, run: Run, limit: timedelta) -> None:
        self._give_up(run, f"ran longer than its timeout of {format_duration(limit)}")
        if not ((run.job.schedule or run.job.persistent_schedule) and run.spec.repeats):
            run.job.complete(None, JobCancelledError(run.cancellation))

    def _give_up(self, run: Run, reason: str) -> None:
        self._lock.call_after_release(
            partial(_log.warning, "Job '%s' %s; the run is cancelled", run.job.name, reason)
        )
        self.abort(run, reason)

    def _close(self, run: Run, result: object, error: BaseException | None) -> None:
        run.is_over = True
        run.set_timer_handle(None)
        for gate in (run.semaphore, run.overlap_lock):
            if gate:
                gate.leave(run)
        self._ended(run, result, error)

    def _send_to_loop(self, run: Run) -> None:
        loop, attempt = self._loop.get(), object()
        run.loop = loop
        self._clock.tracker.begin(attempt, loop)
        try:
            loop.call_soon_threadsafe(self._start_task, run, attempt, context=Context())
        except RuntimeError:
            self._clock.tracker.end(attempt)
            self._lock.call_after_release(partial(self._abandon, run))

    # Called outside it.

    def _begin(self, run: Run) -> RunContext | None:
        """The run context for this attempt, or None if the run was cancelled while it was queued."""
        job, spec = run.job, run.spec
        context = run_context.copy_context(job.context, self._clock, spec.context)
        context.job_name = job.name
        context.correlation_id = context.correlation_id or run.id
        with self._lock:
            if run.is_over:
                return None
            run.is_executing, run.context = True, context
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

    def _execute(self, run: Run) -> None:
        if context := self._begin(run):
            self._end(run, *Context().run(self._attempt, run, context))

    def _attempt(self, run: Run, context: RunContext) -> tuple[object, BaseException | None, bool]:
        CURRENT_CONTEXT.set(context)
        CURRENT_RUN.set(run)
        try:
            return run.runnable.run(), None, False
        except BaseException as error:
            return None, error, self._retry_or_report(run, context, error)

    def _start_task(self, run: Run, attempt: object) -> None:
        def forget(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if task.cancelled():  # before its first step, by a loop that is shutting down
                self._abandon(run)
            self._clock.tracker.end(attempt)

        task = asyncio.get_running_loop().create_task(
            self._attempt_async(run, attempt), name=f"scoutdi-job-{run.job.name}"
        )
        self._tasks.add(task)
        task.add_done_callback(forget)

    async def _attempt_async(self, run: Run, attempt: object) -> None:
        ACTIVITY.set(attempt)
        outside = copy_context()
        if not (context := self._begin(run)):
            return
        CURRENT_CONTEXT.set(context)
        CURRENT_RUN.set(run)
        forget = context.monitor.on_cancel(partial(self._cancel_task, asyncio.current_task(), run, attempt))
        try:
            result = await run.runnable.arun()
        except GeneratorExit:  # collected along with a closed loop
            raise
        except CANCELLATIONS as error:
            outside.run(self._end, run, None, error, False)
        except BaseException as error:
            self._handlers.submit(partial(self._fail_off_loop, run, context, error))
        else:
            outside.run(self._end, run, result, None, False)
        finally:
            forget()

    def _cancel_task(self, task: asyncio.Task[None] | None, run: Run, attempt: object) -> None:
        tracker = self._clock.tracker

        def cancel(task: asyncio.Task[None]) -> None:
            tracker.rouse(attempt)
            task.cancel(run.cancellation)
            tracker.end(cancel)

        if task:
            tracker.begin(cancel, task.get_loop())
            try:
                task.get_loop().call_soon_threadsafe(cancel, task)
            except RuntimeError:  # the loop is closed
                tracker.end(cancel)

    def _fail_off_loop(self, run: Run, context: RunContext, error: BaseException) -> None:
        variables = Context()
        variables.run(CURRENT_CONTEXT.set, context)
        variables.run(CURRENT_RUN.set, run)
        self._end(run, None, error, variables.run(self._retry_or_report, run, context, error))

    def _abandon(self, run: Run) -> None:
        with self._lock:
            if not run.is_over:
                self._give_up(run, "has no event loop to run on")

    def _retry_or_report(self, run: Run, context: RunContext, error: BaseException) -> bool:
        """Returns whether another attempt follows. If none does, the handler hears of the error."""
        if isinstance(error, CANCELLATIONS):
            return False
        add_context_note(error, context)
        retry = run.spec.retry
        if retry and run.attempt < retry.attempts and self.retries and not context.monitor.cancelled:
            message = "Job '%s' will be tried again after attempt %d of %d: %s"
            _log.info(message, run.job.name, run.attempt, retry.attempts, describe_error(error))
            return True
        try:
            self._host.handle_error(error)
        except BaseException as failure:
            if failure is not error:
                _log.error("The exception handler failed", exc_info=failure)
            with suppress(Exception):
                ExceptionHandler().handle(error)
        return False

    def _end(self, run: Run, result: object, error: BaseException | None, again: bool) -> None:
        with self._lock:
            run.is_executing = False
            if (
                run.cancellation
                or (run.context and run.context.monitor.cancelled)
                or isinstance(error, CANCELLATIONS)
                or (again and not self.retries)
            ):
                reason = run.cancellation or f"job '{run.job.name}' was cancelled"
                self._close(run, None, JobCancelledError(reason))
            elif again and run.spec.retry:
                run.is_admitted = False
                if run.semaphore:
                    run.semaphore.leave(run)
                run.job.enter(JobState.PENDING)
                pause = run.spec.retry.pause_after(run.attempt)
                run.set_timer_handle(self._timer.after(pause, partial(self._try_again, run)))
            else:
                self._close(run, result, error)

    def _try_again(self, run: Run) -> None:
        run.attempt += 1
        self._admit(run)
