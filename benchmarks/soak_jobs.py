"""The jobs of the soak. A seed decides what each firing does, so the outcome is known beforehand.

Each attempt appends lines to its process's file: the time, the process id, the job, the number of the firing,
the attempt, and one of these events:

    began      The attempt's first line.
    scheduled  `schedule` has returned a follow-up job.
    failed     The attempt fails, as planned.
    raised     The attempt ends with an error that was not planned. The error's class follows.
    completed  The work is done. In a transaction, a member writes this line when it commits.
"""

import asyncio
import os
import random
import time
from contextlib import contextmanager
from typing import NamedTuple

import scoutdi

BACKOFF_SECONDS = 2
# Far more than the planned failures, since a crash or a `StoreError` uses up an attempt too.
RETRY = {"attempts": 12, "backoff": f"{BACKOFF_SECONDS}s"}

_FAILING_SHARE = 0.03
_LONG_SHARE = 0.04
_FOLLOW_UP_SHARE = 0.03  # Of the short runs. Every long run has a follow-up.


class Script(NamedTuple):
    """What a firing does: its first `failures` attempts fail, and each attempt works for `seconds`."""

    failures: int
    seconds: float
    follow_up: str | None


def script_of(seed, job, number):
    dice = random.Random(f"{seed} {job} {number}")
    failures = dice.choice([1, 1, 1, 2]) if dice.random() < _FAILING_SHARE else 0
    is_long = dice.random() < _LONG_SHARE
    seconds = dice.uniform(0.5, 2) if is_long else dice.uniform(0, 0.05)
    has_follow_up = (is_long or dice.random() < _FOLLOW_UP_SHARE) and not job.startswith("after-")
    return Script(failures, seconds, f"after-{job}-{number}" if has_follow_up else None)


class PlannedError(Exception):
    pass


class _Attempt:
    """The current attempt. It is also the transaction's member."""

    def __init__(self, seed, start):
        self._seed, self._job = seed, scoutdi.current_job()
        self._number = 0 if start is None else round(self._job.scheduled_at.timestamp() - start)
        self.script = script_of(seed, self._job.name, self._number)

    def write(self, event):
        line = (
            f"{time.time():.4f} {os.getpid()} {self._job.name} {self._number} {self._job.attempt} {event}\n"
        )
        with open(f"runs-{os.getpid()}.txt", "ab", buffering=0) as file:  # noqa: PTH123
            file.write(line.encode())

    def fail_if_planned(self):
        if self._job.attempt <= self.script.failures:
            self.write("failed")
            raise PlannedError

    def schedule_follow_up(self, jobs):
        name = self.script.follow_up
        dice = random.Random(f"{self._seed} {name}")  # Each attempt must give the same keys.
        keys = kind_of_job(dice, self._seed) | dice.choice([{}, {"start_in": "1s"}])
        jobs.schedule(keys.pop("run"), name=name, persistent=True, **keys)
        self.write("scheduled")

    def commit(self):
        self.write("completed")

    def rollback(self):
        pass


def kind_of_job(dice, seed):
    """Returns the keys of a job that is sync or async, and in a transaction or not."""
    is_in_transaction = dice.random() < 0.3
    return {
        "run": dice.choice(["soak_jobs:work", "soak_jobs:work_async"]),
        "args": {"seed": seed, "is_in_transaction": is_in_transaction},
        "retry": RETRY,
        **({"transaction": "required"} if is_in_transaction else {}),
    }


@contextmanager
def _attempt(seed, start, transaction):
    attempt = _Attempt(seed, start)
    attempt.write("began")
    try:
        if transaction is not None:
            transaction.join(attempt)
        yield attempt
    except PlannedError:
        raise
    except BaseException as error:
        attempt.write(f"raised {type(error).__name__}")
        raise
    if transaction is None:
        attempt.write("completed")


def work(jobs: scoutdi.JobManager, tx: scoutdi.Transaction, seed, is_in_transaction, start=None):
    with _attempt(seed, start, tx if is_in_transaction else None) as attempt:
        scoutdi.current_context().monitor.sleep(attempt.script.seconds)
        attempt.fail_if_planned()
        if attempt.script.follow_up:
            attempt.schedule_follow_up(jobs)


async def work_async(jobs: scoutdi.JobManager, tx: scoutdi.Transaction, seed, is_in_transaction, start=None):
    with _attempt(seed, start, tx if is_in_transaction else None) as attempt:
        await asyncio.sleep(attempt.script.seconds)
        attempt.fail_if_planned()
        if attempt.script.follow_up:
            await asyncio.to_thread(attempt.schedule_follow_up, jobs)
