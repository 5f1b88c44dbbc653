"""`Workload`, a read-only view of how busy an app's jobs keep it."""

from scoutdi.jobs.manager import JobManager, scheduler_of


class Workload:
    """Tells how full the thread pool of jobs is, and how long stored jobs have been waiting.

    Each property is computed when it is read, from memory. So it never waits for the store.

        Workload(app.jobs).queued_runs
    """

    def __init__(self, jobs: JobManager) -> None:
        self._scheduler = scheduler_of(jobs)

    @property
    def max_threads(self) -> int:
        """How many threads may run jobs: `executor.threads`, plus one for each job that is blocked."""
        return self._scheduler.pool.size

    @property
    def busy_threads(self) -> int:
        """How many threads have a job."""
        return self._scheduler.pool.count_busy()

    @property
    def queued_runs(self) -> int:
        """How many runs are waiting for a thread."""
        return sum(not run.is_over for run in self._scheduler.pool.queued())

    @property
    def backlog_age(self) -> float | None:
        """For how many seconds the oldest stored job has been due without beginning in any process.

        It is 0 if none is waiting, and None if the app does not use a store. While the store is down, the
        jobs that were last read from it count.
        """
        return self._scheduler.backlog_age()
