"""Jobs, against APScheduler's background scheduler with its store in memory. Both have 25 threads."""

import gc
import statistics
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import partial

from measuring import US, Row, app_from, interleaved


@contextmanager
def with_scoutdi():
    with app_from("") as app:
        yield lambda job, at: app.jobs.schedule(job) if at is None else app.jobs.schedule(job, start_at=at)


@contextmanager
def with_apscheduler():
    from apscheduler.executors.pool import ThreadPoolExecutor
    from apscheduler.schedulers.background import BackgroundScheduler

    scheduler = BackgroundScheduler(
        executors={"default": ThreadPoolExecutor(25)}, job_defaults={"misfire_grace_time": None}, timezone=UTC
    )
    scheduler.start()
    try:
        yield (
            lambda job, at: (
                scheduler.add_job(job) if at is None else scheduler.add_job(job, "date", run_date=at)
            )
        )
    finally:
        scheduler.pause()
        time.sleep(0.05)  # Its thread fails if it is still removing finished jobs.
        scheduler.shutdown()


CONTENDERS = {US: with_scoutdi, "APScheduler": with_apscheduler}


def run_jobs(contender, count, due_in=None):
    """When they were due, and when each ran."""
    ran, all_ran = [], threading.Event()

    def job():
        ran.append(time.time())
        if len(ran) == count:
            all_ran.set()

    gc.collect()
    with contender() as schedule:
        due = time.time() + (due_in or 0)
        at = datetime.fromtimestamp(due, UTC) if due_in else None
        for _ in range(count):
            schedule(job, at)
        if due_in and time.time() > due:
            raise AssertionError("scheduling took until after they were due")
        all_ran.wait(120)
    if len(ran) != count or min(ran) < due - 0.002:
        raise AssertionError(f"{len(ran)} of {count} jobs ran, or one ran early")
    return due, sorted(ran)


def microseconds_each(contender, count):
    began, ran = run_jobs(contender, count)
    return (ran[-1] - began) / count * 1e6


def p99_lateness(contender, count):
    due, ran = run_jobs(contender, count, due_in=1)
    return (ran[count * 99 // 100 - 1] - due) * 1000


def idle_cpu(seconds):
    jobs = [f"  j{n}: {{run: 'os:getcwd', cron: '{n % 60} 3 29 2 *'}}" for n in range(500)]
    with app_from("\n".join(["jobs:", *jobs])) as app:
        for _ in range(500):
            app.jobs.schedule(time.time, every="1h", start_in=timedelta(hours=1))
        time.sleep(0.2)
        before = time.process_time()
        time.sleep(seconds)
        return (time.process_time() - before) / seconds * 100


def measure(quick):
    def medians(case, count):
        contenders = {name: partial(case, contender, count) for name, contender in CONTENDERS.items()}
        return {
            name: statistics.median(runs) for name, runs in interleaved(contenders, 1 if quick else 9).items()
        }

    yield Row("20,000 one-shot jobs, each", "µs", medians(microseconds_each, 100 if quick else 20_000), 1 / 3)
    yield Row(
        "1,000 jobs due together, p99 lateness", "ms", medians(p99_lateness, 100 if quick else 1000), 0.5
    )
    yield Row("Idle with 1,000 schedules", "% CPU", {US: idle_cpu(0.1 if quick else 10)}, 0.1)
