"""The one place that knows what stands behind the job manager in these tests."""

import asyncio
import inspect
import threading
import time
from datetime import UTC, datetime, timedelta

import pytest

from scoutdi.context.exception_handler import ExceptionHandler
from scoutdi.context.run_context import current_context, enter_context
from scoutdi.jobs.manager import JobManager, scheduler_of
from scoutdi.jobs.spec import make_spec
from scoutdi.runtime.clock import ManualClock
from scoutdi.runtime.loop import AppLoop

MONDAY_NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)


class Call:
    def __init__(self, target):
        self.run = self.arun = target
        self.is_async = inspect.iscoroutinefunction(target)


class Host:
    """Stands in for an app."""

    def __init__(self, clock, threads=8, stop_timeout=5, semaphores=None, timezone="UTC"):
        self.clock, self.loop, self.timezone = clock, AppLoop(), timezone
        self.handler, self.observers = ExceptionHandler(), []
        self.semaphores = semaphores or {"one": 1, "none": 0}
        self.jobs = JobManager(
            self,
            clock,
            self.loop,
            threads=threads,
            stop_timeout=timedelta(seconds=stop_timeout),
            semaphores=self.semaphores,
            timezone=timezone,
        )
        self.scheduler = scheduler_of(self.jobs)

    def prepare(self, target, spec):
        return Call(target)

    def handle_error(self, error):
        self.handler.handle(error)

    def fire(self, event):
        for observer in self.observers:
            observer(event)

    def observes(self, event_type):
        return bool(self.observers)

    def context(self, **changes):
        return enter_context(self.clock, **changes)

    def spec(self, name, **keys):
        return make_spec(name, keys, timezone=self.timezone, semaphores=self.semaphores, now=self.clock.now())

    def declare(self, name, target, **keys):
        self.scheduler.declare(self.spec(name, **keys), Call(target))

    def reschedule(self, name, target, **keys):
        self.scheduler.reschedule(self.spec(name, **keys), Call(target))

    def run_firing(self, name, target, scheduled_at, attempt=1, **keys):
        spec = self.spec(name, **keys)
        return self.scheduler.run_once(spec, Call(target), scheduled_at=scheduled_at, attempt=attempt)

    def stop(self):
        stuck = self.scheduler.stop()
        self.loop.close()
        return stuck

    async def astop(self):
        return await asyncio.to_thread(self.stop)


@pytest.fixture
def clock():
    return ManualClock(MONDAY_NOON)


@pytest.fixture
def make_host(clock):
    hosts = []

    def make(clock=clock, start=True, **settings):
        hosts.append(Host(clock, **settings))
        if start:
            hosts[-1].scheduler.start()
        return hosts[-1]

    yield make
    for host in hosts:
        host.stop()


@pytest.fixture
def host(make_host):
    return make_host()


@pytest.fixture
def jobs(host):
    return host.jobs


@pytest.fixture
def recorder(clock):
    """Makes a job that notes the second at which each run starts, and takes the given times to run."""

    def make(*durations):
        left = list(durations)

        def record():
            record.starts.append(clock.monotonic())
            if left:
                current_context().monitor.sleep(left.pop(0))
            return len(record.starts)

        record.starts = []
        return record

    return make


@pytest.fixture
def until():
    """Waits for something that another thread does on the real clock."""

    def wait(condition):
        deadline = time.monotonic() + 20
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.002)

    return wait


@pytest.fixture
def new_threads():
    before = set(threading.enumerate())
    return lambda: [thread.name for thread in set(threading.enumerate()) - before]
