"""What is left of the outbox's jobs and events when their writer is killed."""

import os
import random
import signal
import time
from contextlib import ExitStack

import pytest

from tests.cluster.outbox import LISTENER, numbered, place, stored, write

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")

SHARE = 1000  # Of the order numbers, for each writer.


def place_until_killed(cluster, first, progress):
    """Runs in a forked child, and writes a byte to the pipe after each commit."""
    try:
        app = cluster.start()
        for number in range(first, first + SHARE):
            with numbered(app, number), app.transaction() as transaction:
                place(app, number, persistent=True, start_in="1h")
                if number % 10 == 4:
                    transaction.set_rollback_only()
                    continue
            os.write(progress, b".")
    finally:
        os._exit(1)


def kill_writers(cluster, writers, commits, chance):
    """Lets the writers make that many commits between them, and kills each at a moment of its own."""
    reading, writing = os.pipe()
    with ExitStack() as stack:
        stack.callback(os.close, reading)
        children = []
        for index in range(writers):
            if (child := os.fork()) == 0:
                place_until_killed(cluster, index * SHARE, writing)
            children.append(child)
            stack.callback(os.waitpid, child, 0)
            stack.callback(os.kill, child, signal.SIGKILL)
        os.close(writing)
        times = []
        for _ in range(commits):
            assert os.read(reading, 1), "the writers have failed"
            times.append(time.monotonic())
        for child in children:
            time.sleep(chance.uniform(0, 3) * (times[-1] - times[1]) / commits)
            os.kill(child, signal.SIGKILL)
    if cluster.server:  # A commit that was sent just before the kill may still be under way.
        cluster.sql("LOCK TABLE orders")


def take_losses(cluster):
    """Returns the number of orders and those without their job or event, and empties the tables."""
    orders, jobs, events = stored(cluster)
    assert jobs | events <= orders
    assert not any(number % 10 == 4 for number in orders)
    with cluster.connect() as connection:
        for table in ("orders", "scoutdi_jobs", "scoutdi_events"):  # Or each child would load every job.
            connection.exec_driver_sql(f"DELETE FROM {table}")
    return len(orders), orders - (jobs & events)


def test_killed_writers_lose_no_job_or_event_in_1000_commits(cluster):
    write(cluster)
    warm_up(cluster)
    chance, committed = random.Random(16), 0
    writers = 2 if cluster.server else 1  # On SQLite, they would only take turns.
    while committed < 1000:
        kill_writers(cluster, writers, 50 * writers, chance)
        orders, lost = take_losses(cluster)
        assert not lost
        committed += orders


@pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
def test_without_the_outbox_the_same_kills_lose_one(cluster):
    write(cluster, outbox=False)
    warm_up(cluster)
    chance = random.Random(16)
    for _ in range(100):
        kill_writers(cluster, 1, 5, chance)
        if take_losses(cluster)[1]:
            return
    pytest.fail("no kill came between a commit and its writes")


def warm_up(cluster):
    """Makes the imports that each child would otherwise make for itself."""
    with cluster.project.load() as app, numbered(app, 0), app.transaction():
        place(app, 0, persistent=True, start_in="1h")
    take_losses(cluster)


def test_another_process_runs_the_job_of_a_writer_that_dies_as_it_commits(cluster):
    write(cluster, LISTENER)
    cluster.project.write(
        "writer.py",
        """
        import os
        import scoutdi
        from sample import Shipped
        from sqlalchemy import event

        with scoutdi.load("app.yaml") as app, app.transaction():
            app.jobs.pause()
            app.jobs.schedule("sample:tick", after_commit=True)
            app.events.publish(Shipped(1))
            event.listen(app.get("main"), "after_commit", lambda _: os.kill(os.getpid(), 9))
        """,
    )
    cluster.start()
    cluster.project.spawn(module="writer").wait()
    notes = cluster.notes("end", at_least=1) + cluster.notes("heard", at_least=1)
    assert [note["pid"] for note in notes] == [os.getpid()] * 2
