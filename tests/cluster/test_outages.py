"""Connections that go silent, tables that are locked, and commits that are slow or get no answer."""

import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import scoutdi
from tests.cluster.proxy import Proxy
from tests.support import eventually

pytestmark = pytest.mark.parametrize("cluster", ["postgres"], indirect=True)

LISTENER = "beans: {listener: {class: 'sample:Listener', observes: {on_shipped: 'sample:Shipped'}}}"


def waiting_for_locks(cluster):
    return cluster.sql("SELECT count(*) FROM pg_locks WHERE NOT granted")[0][0]


@pytest.mark.parametrize("replies_only", [False, True])
def test_a_silent_connection_is_logged_and_replaced_within_the_lease(proxy, cluster, caplog, replies_only):
    cluster.write(
        "jobs: {long: {run: 'sample:hold', persistent: true}}", url=proxy.reroute(cluster.url), lease="6s"
    )
    cluster.start()
    cluster.notes(at_least=1)
    assert proxy.swallow_open(replies_only)
    cluster.release()
    cluster.await_outcomes("succeeded")
    assert "has not answered" in caplog.text and len(cluster.notes()) == 1


@pytest.mark.parametrize("reaches_the_server", [True, False])
def test_a_claim_that_gets_no_answer_is_neither_lost_nor_a_crash(proxy, cluster, clock, reaches_the_server):
    job = "jobs: {once: {run: 'sample:tick', start_in: 1m, persistent: true, on_crash: abandon}}"
    cluster.write(job, url=proxy.reroute(cluster.url), lease="8s")
    cluster.start(clock=clock)
    with ThreadPoolExecutor(1) as pool, cluster.connect() as connection:
        # The claim waits here, so that the next COMMIT is its own.
        connection.exec_driver_sql("LOCK TABLE scoutdi_firings IN SHARE MODE")
        pool.submit(clock.advance, "1m")
        eventually(lambda: waiting_for_locks(cluster))
        is_swallowed = proxy.swallow_at(b"COMMIT", pass_on=reaches_the_server)
    cluster.await_outcomes("succeeded")
    assert is_swallowed.is_set() and [note["attempt"] for note in cluster.notes()] == [1]


def test_an_outcome_whose_connection_dies_with_the_row_locked_is_recorded_in_time(proxy, cluster):
    job = "jobs: {long: {run: 'sample:hold', persistent: true}}"
    cluster.write(job, url=proxy.reroute(cluster.url), lease="6s")
    cluster.start()
    cluster.notes(at_least=1)
    cluster.write(job, lease="6s")
    cluster.start()
    is_swallowed = proxy.swallow_at(b"'succeeded'", pass_on=True)
    cluster.release()
    cluster.await_outcomes("succeeded")
    assert is_swallowed.is_set() and len(cluster.notes()) == 1


def test_a_stop_records_its_last_run_although_the_connections_are_dead(proxy, cluster):
    cluster.write("jobs: {long: {run: 'sample:hold', persistent: true}}", url=proxy.reroute(cluster.url))
    (process,) = cluster.spawn().values()
    cluster.notes(at_least=1)
    proxy.swallow_open()
    cluster.release()
    assert process.stop() == 0
    assert cluster.sql("SELECT outcome FROM scoutdi_firings") == [("succeeded",)]


def test_no_call_waits_for_ever(proxy, cluster, postgres, caplog):
    """Each of these takes the whole deadline, so they are made side by side."""

    def load(url):
        cluster.write("jobs: {tick: {run: 'sample:tick', start_in: 1h, persistent: true}}", url=url)
        return cluster.project.load()

    def schedule(app):
        with pytest.raises(scoutdi.StoreError):
            app.jobs.schedule("sample:tick", name="late", persistent=True)

    def publish(app):
        from sample import Shipped

        with pytest.raises(scoutdi.StoreError):
            app.events.publish(Shipped(1))

    with Proxy.to_postgres(postgres) as mute, Proxy.to_postgres(postgres) as dying:
        mute.swallow_new()
        dying.swallow_at(b"pg_catalog.version")
        behind_mute = load(mute.reroute(cluster.url) + "&connect_timeout=0")
        behind_dying = load(dying.reroute(postgres.new_schema()))
        behind_proxy = load(proxy.reroute(postgres.new_schema()))
        running, starting = load(cluster.url), load(cluster.url)
        running.start()
        behind_proxy.start()
        proxy.swallow_at(b"'late'")
        with cluster.connect() as connection, ThreadPoolExecutor(8) as pool:
            connection.exec_driver_sql("LOCK TABLE scoutdi_jobs, scoutdi_events, scoutdi_firings")
            history = cluster.project.spawn("jobs", "--history")
            calls = [pool.submit(app.start) for app in (behind_mute, behind_dying, starting)]
            calls += [pool.submit(schedule, running), pool.submit(schedule, behind_proxy)]
            calls.append(pool.submit(publish, running))
            for call in calls:
                call.result(25)
            assert history.wait() == 1 and "timeout" in history.stderr and "Traceback" not in history.stderr
            # The server has given up too, and keeps at most each coordinator's current try waiting.
            eventually(lambda: waiting_for_locks(cluster) <= 2)
    assert caplog.text.count("No persistent job runs until the store is back") >= 4
    assert caplog.text.count("A job could not be stored") == 2
    assert "An event could not be published" in caplog.text
    for app in (running, behind_proxy):
        app.jobs.schedule("sample:tick", name="late", persistent=True).result(20)


def test_a_listener_whose_connection_goes_silent_gets_a_new_one(proxy, cluster, caplog):
    cluster.write(LISTENER, url=proxy.reroute(cluster.url), lease="4s")
    cluster.start()
    eventually(lambda: cluster.sql("SELECT 1 FROM pg_stat_activity WHERE starts_with(query, 'LISTEN')"))
    cluster.write()
    publisher = cluster.start()
    proxy.swallow_open()
    from sample import Shipped

    publisher.events.publish(Shipped(1))
    assert len(cluster.notes("heard", at_least=1)) == 1
    assert "Published events wait until the store is back" in caplog.text


@pytest.mark.parametrize("delay", ["lock", "commit"])
def test_a_job_whose_commit_is_slow_is_seen_by_the_others(cluster, delay):
    cluster.write()
    writer, reader = cluster.start(), cluster.start()
    if delay == "commit":
        cluster.sql(
            "CREATE FUNCTION linger() RETURNS trigger LANGUAGE plpgsql AS "
            "'BEGIN PERFORM pg_sleep(1.5); RETURN NULL; END'; "
            "CREATE CONSTRAINT TRIGGER linger AFTER UPDATE ON scoutdi_jobs INITIALLY DEFERRED "
            "FOR EACH ROW EXECUTE FUNCTION linger()"
        )
    with ThreadPoolExecutor(1) as pool, cluster.connect() as connection:
        if delay == "lock":
            connection.exec_driver_sql("LOCK TABLE scoutdi_jobs IN SHARE MODE")
        pool.submit(writer.jobs.schedule, "sample:tick", name="slow", persistent=True, start_in="1h")
        time.sleep(1.5)  # The delay itself, during which the reader goes on polling.
    eventually(lambda: reader.jobs.find(name="slow"))


def test_a_manual_run_outlasts_one_timeout(cluster, caplog):
    cluster.write("jobs: {tick: {run: 'sample:tick', start_in: 1h, persistent: true}}", lease="4s")
    app = cluster.start()
    with cluster.connect() as connection:
        connection.exec_driver_sql("LOCK TABLE scoutdi_firings IN SHARE MODE")
        run = app.jobs.run("tick")
        eventually(lambda: "statement timeout" in caplog.text)
    assert run.exception(20) is None and len(cluster.notes()) == 1


def test_jobs_are_taken_over_although_old_rows_cannot_be_deleted(cluster, caplog):
    cluster.write("jobs: {long: {run: 'sample:hold', persistent: true}}", lease="1s")
    (owner,) = cluster.spawn().values()
    cluster.notes(at_least=1)
    owner.stop(signal.SIGKILL)
    # As text, the column can be written, but not compared.
    cluster.sql("ALTER TABLE scoutdi_losses ALTER changed_at TYPE text")
    cluster.release(attempt=2)
    cluster.start()
    cluster.await_outcomes("succeeded")
    assert "Old runs could not be deleted" in caplog.text and "No persistent job" not in caplog.text
