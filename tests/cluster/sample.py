"""The code of the app under test. It notes what it does in a file that all its processes share."""

import json
import multiprocessing
import os
import time
from dataclasses import dataclass
from pathlib import Path

import scoutdi


def note(what, **facts):
    if job := scoutdi.current_job():
        facts |= {
            "name": job.name,
            "key": job.key,
            "attempt": job.attempt,
            "due": job.scheduled_at.timestamp(),
        }
    with Path("notes.jsonl").open("a") as file:
        file.write(json.dumps({"what": what, "pid": os.getpid(), "at": time.time(), **facts}) + "\n")


def tick(seconds: float = 0):
    note("start")
    time.sleep(seconds)
    note("end")


def terminate_child():
    forking = multiprocessing.get_context("fork")
    started = forking.Event()
    child = forking.Process(target=lambda: (started.set(), time.sleep(10)))
    child.start()
    started.wait()
    child.terminate()
    child.join()
    note("terminated", status=child.exitcode)


def hold():
    """Runs until the test writes a file, or the run is cancelled."""
    note("start")
    try:
        while not Path(f"release-{scoutdi.current_job().attempt}").exists():
            scoutdi.current_context().monitor.sleep(0.02)
    except scoutdi.JobCancelledError:
        note("cancelled")
        raise
    note("end")


def stuck():
    """Like `hold`, but deaf to cancellation."""
    note("start")
    release = Path(f"release-{scoutdi.current_job().attempt}").absolute()
    while not release.exists():
        time.sleep(0.02)
    note("end")


def stop_the_app(app: scoutdi.App):
    app.stop()
    note("end")


def fail():
    note("start")
    raise ValueError("out of paper")


def succeed_at(attempt: int):
    note("start")
    if scoutdi.current_job().attempt < attempt:
        raise OSError("not yet")


class Ledger:
    def commit(self):
        note("committed")

    def rollback(self):
        note("rolled back")


def book(app: scoutdi.App):
    """Commits as soon as the test writes a file, whether or not the run is cancelled."""
    with app.transaction() as transaction:
        transaction.join(Ledger())
        stuck()


class Greeter:
    def greet(self, whom):
        return f"hello {whom}"


def greet(whom: str, greeter: Greeter):
    note("start", said=greeter.greet(whom), subject=scoutdi.current_context().subject)
    return greeter.greet(whom)


@dataclass(frozen=True)
class Shipped:
    order: int
    remark: str = ""


class Listener:
    def on_shipped(self, event):
        note(
            "heard",
            order=event.order,
            size=len(event.remark),
            correlation=scoutdi.current_context().correlation_id,
        )
