"""Jobs and events that belong to a commit, with and without `cluster.database`."""

import asyncio
import json
import os
import random
import signal
import threading
import time
from contextlib import suppress

import pytest
from sqlalchemy import event, text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

import scoutdi
from tests.support import eventually

ADD = text("INSERT INTO orders VALUES (:id)")
LISTENER = "beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}"


def write(cluster, more="", is_async=False, outbox=True):
    # A killed process loses nothing that it has written, so no commit needs to wait for the disk.
    quick = "%20-csynchronous_commit%3Doff" if cluster.server else "?synchronous=off"
    databases = {"main": {"url": cluster.url + quick, "async": is_async}}
    store = {"database": "main"} if outbox else {"url": cluster.url}
    head = f"name: shop\ndatabases: {json.dumps(databases)}\ncluster: {json.dumps(store)}\n"
    cluster.project.write("app.yaml", head + more)
    cluster.sql("CREATE TABLE IF NOT EXISTS orders (id integer)")


def schedule(app, number, **keys):
    return app.jobs.schedule("sample:tick", name=str(number), **{"after_commit": True, **keys})


def publish(app, number):
    from sample import Shipped

    app.events.publish(Shipped(number))


def place(app, number, **keys):
    app.get("main").execute(ADD, {"id": number})
    publish(app, number)
    return schedule(app, number, **keys)


def stored(cluster):
    """The numbers of the orders, of the jobs and of the events."""
    messages = [json.loads(message) for (message,) in cluster.sql("SELECT message FROM scoutdi_events")]
    return (
        {number for (number,) in cluster.sql("SELECT id FROM orders")},
        {int(name) for (name,) in cluster.sql("SELECT name FROM scoutdi_jobs")},
        {int(message["correlation_id"]) for message in messages},
    )


def numbered(app, number):
    return app.context(correlation_id=str(number))


def test_an_in_memory_job_exists_only_if_its_transaction_commits(project):
    app, seen = project.start("name: shop"), []
    with app.transaction():
        with app.context(subject="ada"):
            kept = app.jobs.schedule(lambda: scoutdi.current_context().subject, after_commit=True)
        kept.add_done_callback(seen.append)
        unwanted = app.jobs.schedule(seen.append, args=["unwanted"], after_commit=True)
        assert unwanted.cancel()
        assert (kept.state, app.jobs.find(), kept.wait_finished(0)) == (scoutdi.JobState.PENDING, [], False)
        with pytest.raises(scoutdi.TransactionError, match="would never end"):
            kept.result()
        with pytest.raises(scoutdi.InvalidJobError):
            app.jobs.schedule(print, every="often", after_commit=True)
    with app.transaction() as transaction:
        dropped = app.jobs.schedule(seen.append, args=["dropped"], after_commit=True)
        transaction.set_rollback_only()
    assert kept.result(10) == "ada"
    assert dropped.cancelled()
    assert unwanted.cancelled()
    assert app.jobs.schedule(lambda: 7, after_commit=True).result(10) == 7
    eventually(lambda: seen == [kept], "the callback alone")


@pytest.mark.parametrize("outbox", [True, False])
def test_a_commit_stores_the_job_and_a_rollback_does_not(cluster, outbox):
    write(cluster, outbox=outbox)
    app = cluster.start()
    with numbered(app, 1), app.transaction():
        kept = place(app, 1, persistent=True)
    with suppress(KeyError), numbered(app, 2), app.transaction():
        dropped = place(app, 2, persistent=True)
        raise KeyError
    kept.result(10)
    assert dropped.cancelled()
    assert stored(cluster) == ({1},) * 3


def test_a_savepoint_takes_its_jobs_and_events_along(cluster):
    write(cluster)
    app = cluster.start()
    with app.transaction():
        session = app.get("main")
        with numbered(app, 1), session.begin_nested():
            place(app, 1)
        with suppress(KeyError), numbered(app, 2), session.begin_nested():
            with session.begin_nested():
                jobs = [place(app, 2), schedule(app, 3, persistent=False)]
            raise KeyError
    assert all(job.cancelled() for job in jobs)
    assert stored(cluster) == ({1},) * 3


def test_a_failed_write_rolls_the_transaction_back(cluster):
    write(cluster)
    app = cluster.start()
    cluster.sql("ALTER TABLE scoutdi_events RENAME COLUMN message TO other")
    with pytest.raises(scoutdi.StoreError), app.transaction():
        job = place(app, 1)
    assert job.cancelled()
    assert cluster.sql("SELECT id FROM orders") == cluster.sql("SELECT name FROM scoutdi_jobs") == []


def test_writes_to_the_store_do_not_wait_for_their_own_transaction(cluster):
    write(cluster)
    app = cluster.start()
    old = schedule(app, 9, start_in="1h")
    with app.transaction() as transaction:
        app.get("main").execute(ADD, {"id": 1})
        jobs = [schedule(app, 1, after_commit=False, persistent=True)]
        with numbered(app, 2), app.transaction("not_supported"):
            publish(app, 2)
        with app.transaction("requires_new"):
            jobs.append(schedule(app, 3))
        old.cancel()
        transaction.set_rollback_only()
    assert [job.result(10) for job in jobs] == [None, None]
    assert stored(cluster) == (set(), {1, 3, 9}, {2})
    eventually(lambda: cluster.sql("SELECT name FROM scoutdi_jobs WHERE halt = 'cancelled'"), "the cancel")


def test_async_sessions_and_writes_from_other_tasks(cluster):
    write(cluster, is_async=True)

    async def order(app, number):
        async with numbered(app, number):
            async with app.transaction():
                await app.get("main").execute(ADD, {"id": number})
                job = schedule(app, number)
                if number % 2:
                    publish(app, number)
            if not number % 2:
                publish(app, number)
        await job

    async def main():
        async with cluster.project.load() as app:
            await asyncio.gather(*(order(app, number) for number in range(8)))

    asyncio.run(main())
    assert stored(cluster) == (set(range(8)),) * 3


@pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
def test_a_long_transaction_blocks_nothing_and_its_event_is_not_missed(cluster):
    write(cluster, LISTENER)
    app, other = cluster.start(), cluster.start()

    def overtake():
        with other.transaction():
            job = place(other, 1)
            publish(other, 2)
        job.result(10)

    with app.transaction():
        job = place(app, 1, args={"seconds": 0.01})
        thread = threading.Thread(target=overtake)
        thread.start()
        thread.join()
        cluster.notes("heard", at_least=4)
    job.result(10)
    assert sorted(note["order"] for note in cluster.notes("heard", at_least=6)) == [1, 1, 1, 1, 2, 2]
    assert len(cluster.notes("end")) == 2


def test_a_job_that_cannot_be_stored_is_refused_unless_it_is_not_persistent(cluster):
    write(cluster)
    app = cluster.start()
    with app.transaction():
        with pytest.raises(scoutdi.InvalidJobError, match="persistent=False"):
            app.jobs.schedule(lambda: 1, after_commit=True)
        in_memory = app.jobs.schedule(lambda: 1, after_commit=True, persistent=False)
        unnamed = [app.jobs.schedule("sample:tick", after_commit=True) for _ in range(2)]
    assert [job.result(10) for job in (in_memory, *unnamed)] == [1, None, None]
    assert len(cluster.sql("SELECT name FROM scoutdi_jobs")) == 2


@pytest.mark.parametrize(
    ("url", "store", "words"),
    [
        ("sqlite:///a.db", "{database: mian}", "no entry 'mian'"),
        ("sqlite:///a.db", "{database: main, url: 'sqlite:///b.db'}", "both say"),
        ("sqlite://", "{database: main}", "no SQLite file"),
        ("nonsense", "{database: main}", "URL"),
    ],
)
def test_a_database_that_cannot_hold_the_store_is_one_problem(project, url, store, words):
    problem = project.problem(f"name: shop\ndatabases: {{main: {{url: '{url}'}}}}\ncluster: {store}")
    assert words in problem.message


def place_until_killed(cluster, first, progress):
    """Runs in a forked child, and writes a byte to the pipe after each commit."""
    try:
        app = cluster.start()
        for number in range(first, first + 1000):
            with numbered(app, number), app.transaction() as transaction:
                place(app, number, persistent=True, start_in="1h")
                if number % 5 == 4:
                    transaction.set_rollback_only()
                    continue
            os.write(progress, b".")
    finally:
        os._exit(1)


def kill_once(cluster, turn, commits, chance):
    reading, writing = os.pipe()
    if (child := os.fork()) == 0:
        place_until_killed(cluster, turn * 1000, writing)
    os.close(writing)
    try:
        times = []
        for _ in range(commits):
            assert os.read(reading, 1), "the child has failed"
            times.append(time.monotonic())
        time.sleep(chance.uniform(0, 3) * (times[-1] - times[1]) / commits)
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
        os.close(reading)
    if cluster.server:  # A commit that was sent just before the kill may still be under way.
        cluster.sql("LOCK TABLE orders")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
@pytest.mark.parametrize("outbox", [True, False])
def test_a_killed_process_loses_a_job_or_an_event_only_without_the_outbox(cluster, outbox):
    write(cluster, outbox=outbox)
    cluster.start().stop()  # The children inherit its imports.
    chance, committed, lost = random.Random(16), 0, set()
    for turn in range(20 if outbox else 100):
        kill_once(cluster, turn, 50 if outbox else 5, chance)
        orders, jobs, events = stored(cluster)
        assert jobs | events <= orders
        assert not any(number % 5 == 4 for number in orders)
        committed += len(orders)
        if lost := orders - (jobs & events):
            break
        for table in ("orders", "scoutdi_jobs", "scoutdi_events"):  # Or each child would load every job.
            cluster.sql(f"DELETE FROM {table}")
    assert (committed >= 1000 and not lost) if outbox else lost


def test_a_queued_job_reaches_a_worker_only_after_a_commit(cluster, redis):
    write(cluster)
    manifest = cluster.project.folder / "app.yaml"
    manifest.write_text(manifest.read_text().replace('{"database"', f'{{"broker": "{redis.url}", "database"'))
    cluster.project.spawn("worker", "--queue", "heavy")
    app = cluster.start()
    with app.transaction() as transaction:
        place(app, 1, queue="heavy")
        transaction.set_rollback_only()
    with app.transaction():
        job = place(app, 2, queue="heavy")
    job.result(60)
    assert [(note["name"], note["pid"] == os.getpid()) for note in cluster.notes()] == [("2", False)]


def test_an_async_session_carries_the_write_and_rolls_back_with_it(cluster):
    write(cluster, is_async=True)

    async def order(app):
        async with app.transaction():
            await app.get("main").execute(ADD, {"id": 1})
            publish(app, 1)

    async def main():
        async with cluster.project.load() as app:
            cluster.sql("ALTER TABLE scoutdi_events RENAME COLUMN message TO other")
            with pytest.raises(scoutdi.StoreError):
                await order(app)

    asyncio.run(main())
    assert cluster.sql("SELECT id FROM orders") == []


def test_a_listener_of_the_last_flush_may_schedule(cluster):
    class Base(DeclarativeBase):
        pass

    class Order(Base):
        __tablename__ = "orders"
        id: Mapped[int] = mapped_column(primary_key=True)

    write(cluster)
    app, jobs_at_commit = cluster.start(), []
    event.listen(Order, "after_insert", lambda mapper, connection, order: schedule(app, order.id))
    with app.transaction():
        session = app.get("main")
        session.add(Order(id=1))
        event.listen(session, "after_commit", lambda _: jobs_at_commit.append(stored(cluster)[1]))
    assert jobs_at_commit == [{1}]
