"""The handle of a job that waits for the end of a transaction before it is scheduled."""

import asyncio
import os
import threading
import time
from collections.abc import Callable, Generator
from datetime import datetime
from typing import Any, TypeAlias

from scoutdi.concurrency.clock import Duration, timeout_seconds
from scoutdi.concurrency.loop import running_loop
from scoutdi.diagnostics.errors import JobCancelledError, TransactionError
from scoutdi.jobs.job import Job, JobState
from scoutdi.jobs.managed_job import ManagedJob

Caller: TypeAlias = tuple[int, int, int]  # The process, the thread and the task.


def current_caller() -> Caller:
    return os.getpid(), threading.get_ident(), id(asyncio.current_task()) if running_loop() else 0


class PendingJob(Job):
    """Stands for a job that does not exist yet. Once it does, this forwards to its handle and equals it.

    `gate` is a job that the scheduler never sees. It is done when the real job exists, or never will.

    Attributes:
        blocker: The code whose transaction has to end first, and which therefore cannot wait for the job.
    """

    def __init__(self, gate: ManagedJob) -> None:
        self.name = gate.name
        self.blocker: Caller | None = None
        self._gate = gate
        self._job: Job = gate
        self._is_being_written = self._must_cancel = False
        gate.fires_state_events = False
        gate.enter(JobState.PENDING)

    def begin_write(self) -> bool:
        """Return whether the job is still wanted. If so, a later `cancel` applies to the real job."""
        with self._gate.owner.lock:
            self._is_being_written = True
            return not self._gate.done()

    def resolve(self, job: Job) -> None:
        with self._gate.owner.lock:
            self._job = job
            self.end(None)
        if self._must_cancel:
            job.cancel()

    def end(self, error: BaseException | None) -> None:
        """Let the waiters go on. An error says why the job will never exist."""
        with self._gate.owner.lock:
            if not self._gate.done():
                self._gate.mark_done(None, error)
                self._gate.mark_finished()

    @property
    def state(self) -> JobState:
        return self._job.state

    @property
    def hints(self) -> frozenset[str]:
        return self._job.hints

    @property
    def next_run(self) -> datetime | None:
        return self._job.next_run

    def done(self) -> bool:
        return self._job.done()

    def running(self) -> bool:
        return self._job.running()

    def cancelled(self) -> bool:
        return self._job.cancelled()

    def cancel(self) -> bool:
        with self._gate.owner.lock:
            if not self._gate.done():
                self._must_cancel = True
                if not self._is_being_written:
                    self.end(JobCancelledError(f"job '{self.name}' was cancelled"))
                return True
        return self._job.cancel()

    def result(self, timeout: Duration | None = None) -> Any:
        remaining = self._pass_gate(timeout)
        return self._job.result(remaining)

    def exception(self, timeout: Duration | None = None) -> BaseException | None:
        remaining = self._pass_gate(timeout)
        return self._job.exception(remaining)

    def wait_finished(self, timeout: Duration | None = None) -> bool:
        remaining = self._pass_gate(timeout)
        return self._job.wait_finished(remaining)

    def add_done_callback(self, fn: Callable[[Job], object]) -> None:
        self._gate.add_done_callback(lambda _: self._job.add_done_callback(lambda _: fn(self)))

    def __await__(self) -> Generator[Any, None, Any]:
        self._refuse_endless_wait()
        yield from self._gate.__await__()
        return (yield from self._job.__await__())

    def __eq__(self, other: object) -> bool:
        return self._job is (other._job if isinstance(other, PendingJob) else other)

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return repr(self._job)

    def _pass_gate(self, timeout: Duration | None) -> float | None:
        """Wait for the transaction, and return what is left of the timeout."""
        seconds, began_at = timeout_seconds(timeout), time.monotonic()
        if self._gate.done():
            return seconds
        if seconds is None:
            self._refuse_endless_wait()
        self._gate.wait_finished(seconds)
        return None if seconds is None else max(0, seconds - (time.monotonic() - began_at))

    def _refuse_endless_wait(self) -> None:
        if not self._gate.done() and self.blocker == current_caller():
            raise TransactionError(
                f"job '{self.name}' is not scheduled until the transaction ends, so this wait would never "
                "end; wait after the transaction's block"
            )
