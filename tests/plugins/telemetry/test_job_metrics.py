"""The metrics of jobs, of their pool and of the backlog."""

import sqlite3
import threading
from contextlib import closing
from datetime import UTC, datetime
from functools import partial

import pytest

import scoutdi
from tests.plugins.telemetry.scraping import Scrape
from tests.support import eventually

PROMETHEUS = "telemetry: {prometheus: true}\n"
NOON = datetime(2030, 1, 7, 12, tzinfo=UTC)


def work(): ...


async def async_work(): ...


def fail():
    raise ValueError("order 17")


def wait_for_cancellation():
    scoutdi.current_context().monitor.sleep(30)


def code(function):
    return {"code_function_name": f"{__name__}:{function.__qualname__}"}


def test_each_attempt_counts_under_its_outcome(project):
    app = project.start(PROMETHEUS)
    for job in (work, work, async_work, fail):
        app.jobs.schedule(job, retry={"attempts": 3, "backoff": "1ms"}).wait_finished()
    job = app.jobs.schedule(wait_for_cancellation)
    eventually(job.running)
    job.cancel()
    job.wait_finished()
    scrape = Scrape.of(app)
    expected = [
        (work, "succeeded", 2),
        (async_work, "succeeded", 1),
        (fail, "failed", 3),
        (wait_for_cancellation, "cancelled", 1),
    ]
    for name in ("scoutdi_job_attempts_total", "scoutdi_job_duration_seconds_count"):
        assert len(scrape.series(name)) == len(expected)
        for function, outcome, count in expected:
            assert scrape.value(name, **code(function), scoutdi_job_outcome=outcome) == count
    assert scrape.value("scoutdi_job_lateness_seconds_count", **code(fail)) == 1
    assert "order 17" not in scrape.text


@pytest.mark.parametrize("name", ["duration", "lateness"])
def test_the_buckets_suit_seconds(project, name):
    app = project.start(PROMETHEUS)
    app.jobs.schedule(work).result()
    bounds = [
        float(each.labels["le"]) for each in Scrape.of(app).series(f"scoutdi_job_{name}_seconds_bucket")
    ]
    assert bounds[:3] == [0.005, 0.01, 0.025] and bounds[-2:] == [3600, float("inf")]


def test_a_thousand_ad_hoc_names_give_one_series(project):
    app = project.start(PROMETHEUS)
    for number in range(1000):
        app.jobs.schedule(partial(work), f"order-{number}")
    app.jobs.wait()
    scrape = Scrape.of(app)
    assert scrape.value("scoutdi_job_attempts_total") == 1000
    assert scrape.value("scoutdi_job_lateness_seconds_count") == 1000
    assert scrape.value("scoutdi_job_last_success_timestamp_seconds")
    assert "order-" not in scrape.text


def test_declared_jobs_of_one_callable_are_told_apart(project):
    jobs = "jobs: {a: {run: 'm:work', cron: '0 0 1 1 *'}, b: {run: 'm:work', cron: '0 0 1 1 *'}}"
    app = project.start(PROMETHEUS + jobs, work)
    for name in "aab":
        app.jobs.run(name).result()
    scrape = Scrape.of(app)
    assert [scrape.value("scoutdi_job_attempts_total", scoutdi_job_name=name) for name in "ab"] == [2, 1]


def test_lateness_and_last_success_follow_the_apps_clock(project):
    outcomes = [work, fail]
    project.define(report=lambda: outcomes.pop(0)())
    clock = scoutdi.ManualClock(NOON)
    app = project.load(PROMETHEUS + "jobs: {report: {run: 'm:report', cron: '1 * * * *'}}", clock=clock)
    app.start()
    app.jobs.pause()
    clock.advance("3m")
    app.jobs.resume()
    clock.advance("1h")
    assert outcomes == []
    for scrape in (Scrape.of(app), Scrape.of(app)):
        assert scrape.value("scoutdi_job_lateness_seconds_sum") == 120
        last_success = scrape.value("scoutdi_job_last_success_timestamp_seconds")
        assert 180 <= last_success - NOON.timestamp() < 240


def test_the_use_of_the_thread_pool(project):
    app = project.start(PROMETHEUS + "executor: {threads: 2}")

    def use():
        scrape = Scrape.of(app)
        return [scrape.value(f"scoutdi_job_pool_{name}") for name in ("busy", "max", "queued")]

    release = threading.Event()
    for _ in range(5):
        app.jobs.schedule(lambda: release.wait(30))
    eventually(lambda: use() == [2, 2, 3])
    release.set()
    eventually(lambda: use() == [0, 2, 0])


def test_the_outbox_age_is_there_with_a_store_and_while_that_is_down(project):
    assert not Scrape.of(project.start(PROMETHEUS)).series("scoutdi_outbox_age_seconds")
    store = project.write("store/jobs.db", "").parent
    clock = scoutdi.ManualClock(NOON)
    app = project.start(
        PROMETHEUS + "name: shop\ncluster: {url: 'sqlite:///store/jobs.db'}", work, clock=clock
    )
    assert Scrape.of(app).value("scoutdi_outbox_age_seconds") == 0
    app.jobs.pause()
    app.jobs.schedule("m:work", "order-1", persistent=True)
    clock.advance("1m")
    assert Scrape.of(app).value("scoutdi_outbox_age_seconds") == 60
    aside = store.rename(store.with_name("aside"))
    assert Scrape.of(app).value("scoutdi_outbox_age_seconds") == 60
    aside.rename(store)
    app.jobs.resume()
    eventually(lambda: Scrape.of(app).value("scoutdi_outbox_age_seconds") == 0)


def test_a_scrape_does_not_wait_for_a_store_that_hangs(project):
    app = project.start(PROMETHEUS + "name: shop\ncluster: {url: 'sqlite:///jobs.db'}", work)
    with closing(sqlite3.connect(project.folder / "jobs.db", isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        writer = threading.Thread(target=lambda: app.jobs.schedule("m:work", "a", persistent=True))
        writer.start()
        assert Scrape.of(app).value("scoutdi_outbox_age_seconds") == 0
        assert writer.is_alive()
    writer.join()
