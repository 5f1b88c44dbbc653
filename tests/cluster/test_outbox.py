"""Jobs and events that belong to a commit, with and without `cluster.database`."""

import asyncio
import os
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest
from sqlalchemy import event, exc, text
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

import scoutdi
from scoutdi.plugins import AppRuntime
from tests.cluster.outbox import ADD, LISTENER, numbered, place, publish, schedule, stored, write
from tests.support import eventually

on_sqlite = pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)
GAP = "a crash could lose it"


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


@on_sqlite
def test_a_second_database_that_fails_or_rolls_back_takes_the_job_along(cluster):
    write(cluster, others={"reports": {"url": "sqlite:///reports.db"}})
    app = cluster.start()
    with app.transaction():
        reports = app.get("reports")
        reports.execute(
            text("CREATE TABLE t (id integer PRIMARY KEY, up REFERENCES t DEFERRABLE INITIALLY DEFERRED)")
        )
        with suppress(KeyError), reports.begin_nested():
            undone = schedule(app, 1)
            raise KeyError

    jobs = []

    def fail_at_the_commit():
        with app.transaction():
            jobs.append(schedule(app, 2))
            app.get("reports").execute(text("INSERT INTO t VALUES (1, 2)"))

    with pytest.raises(exc.IntegrityError):
        fail_at_the_commit()
    assert undone.cancelled()
    assert jobs[0].cancelled()
    assert stored(cluster) == (set(),) * 3


def test_a_sync_entry_for_the_same_database_carries_the_write(cluster, caplog):
    write(cluster, is_async=True, others={"twin": {"url": cluster.url}})
    app, at_commit = cluster.start(), []
    with app.transaction():
        schedule(app, 1)
        session = app.get("twin")
        session.execute(ADD, {"id": 1})
        event.listen(session, "after_commit", lambda _: at_commit.append(stored(cluster)))
    assert at_commit == [({1}, {1}, set())]
    assert GAP not in caplog.text


@on_sqlite
@pytest.mark.parametrize("replaces_engine", [False, True])
def test_a_write_that_has_to_follow_the_commit_is_warned_of_once(cluster, caplog, replaces_engine):
    engine = "factory: 'sqlalchemy:create_engine', args: {url: 'sqlite://'}"
    other = f"beans: {{other: {{{engine}, replaces: main_engine}}}}"
    write(cluster, other if replaces_engine else "", is_async=not replaces_engine)
    app = cluster.start()
    with app.transaction():
        schedule(app, 1).cancel()
    schedule(app, 2)
    assert GAP not in caplog.text
    with app.transaction():
        jobs = [schedule(app, 3), schedule(app, 4)]
    assert [job.result(10) for job in jobs] == [None, None]
    assert caplog.text.count(GAP) == 1


@on_sqlite
def test_the_backlog_has_a_job_from_its_commit_on(cluster, clock):
    write(cluster)
    app = cluster.start(clock=clock)
    app.jobs.pause()
    with app.transaction():
        job = place(app, 1)
        clock.advance("1m")
        assert AppRuntime(app).backlog_age == 0
    clock.advance("5m")
    assert AppRuntime(app).backlog_age == 300
    app.jobs.resume()
    job.result(10)
    assert AppRuntime(app).backlog_age == 0


@on_sqlite
def test_the_outbox_leaves_the_tables_of_version_1(cluster):
    write(cluster)
    app = cluster.start()
    with app.transaction():
        job = place(app, 1)
    job.result(10)
    layout = "SELECT name, sql FROM sqlite_master WHERE tbl_name LIKE 'scoutdi%'"
    with closing(sqlite3.connect(":memory:")) as released:
        released.executescript(Path(__file__).with_name("store_v1.sql").read_text())
        expected = released.execute(layout).fetchall()
    found, expected = (
        {name: "".join((sql or "").split()) for name, sql in rows} for rows in (cluster.sql(layout), expected)
    )
    assert found == expected
    assert cluster.sql("SELECT version FROM scoutdi_schema") == [(1,)]


@pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
def test_serializable_transactions_with_different_jobs_do_not_fail_each_other(cluster):
    write(cluster, engine={"isolation_level": "SERIALIZABLE"})
    app, both_written = cluster.start(), threading.Barrier(2, timeout=30)

    def order(number):
        with app.transaction():
            schedule(app, number, start_in="1h")
            event.listen(app.get("main").connection(), "commit", lambda _: both_written.wait())

    with ThreadPoolExecutor() as pool:
        list(pool.map(order, (1, 2)))
    assert stored(cluster)[1] == {1, 2}


def test_a_name_that_is_used_again_replaces_its_waiting_job(cluster):
    write(cluster)
    app = cluster.start()
    schedule(app, 1, start_in="1h")
    with app.transaction():
        jobs = [schedule(app, 2, start_in="1h"), schedule(app, 1), schedule(app, 2), schedule(app, 3)]
    assert [job.result(10) for job in jobs] == [None] * 4
    assert sorted(note["name"] for note in cluster.notes()) == ["1", "2", "3"]
