"""Many jobs that are due at once."""

import threading
from datetime import timedelta

import pytest

import scoutdi
from tests.support import eventually


def test_more_jobs_than_fit_one_transaction_all_run_once(cluster):
    ran = []
    cluster.project.define(mail=lambda: ran.append(scoutdi.current_job().name))
    names = sorted(f"job{number}" for number in range(2100))
    cluster.write("jobs:\n" + "".join(f"  {name}: {{run: 'm:mail', persistent: true}}\n" for name in names))
    assert cluster.start().jobs.wait(timeout=100)
    assert sorted(ran) == names
    assert cluster.start().jobs.find() == []


def test_the_most_overdue_job_runs_first(cluster, clock):
    cluster.write("executor: {threads: 1}")
    with cluster.project.load(clock=clock) as app:
        for minute in (7, 3, 9, 1, 5):
            start_in = timedelta(minutes=minute)
            app.jobs.schedule("sample:tick", name=f"job{10 - minute}", persistent=True, start_in=start_in)
    clock.advance("1h")
    cluster.start(clock=clock)
    clock.advance()
    assert [note["name"] for note in cluster.notes()] == ["job9", "job7", "job5", "job3", "job1"]


def test_a_backlog_behind_a_semaphore_stays_in_the_store_and_holds_up_no_other_job(cluster):
    gate = threading.Event()
    cluster.project.define(wait=gate.wait)
    job = "{run: 'm:wait', persistent: true, semaphore: one}"
    cluster.write(
        "semaphores: {one: 1}\njobs:\n" + "".join(f"  job{number}: {job}\n" for number in range(200))
    )
    app = cluster.start()
    try:
        eventually(lambda: len(app.jobs.find(state="waiting_for_permit")) >= 25)
        app.jobs.schedule("sample:tick", name="other", persistent=True).result(20)
        assert len(app.jobs.find(state="pending")) >= 150
    finally:
        gate.set()
    assert app.jobs.wait(timeout=60)


@pytest.mark.parametrize("cluster", ["postgres"], indirect=True)
def test_claims_do_not_read_the_whole_table_while_its_statistics_are_out_of_date(cluster):
    finished = 10_000
    cluster.write("executor: {threads: 1}")
    with cluster.project.load() as app:
        app.jobs.schedule("sample:tick", name="old", persistent=True).result(20)
    cluster.sql("ALTER TABLE scoutdi_jobs SET (autovacuum_enabled = false)")
    cluster.sql(
        "INSERT INTO scoutdi_jobs (app, name, changed_at, definition, timing, origin, runs, is_aside, claim, "
        "attempt) SELECT app, name || n, changed_at - 3600000000, definition, timing, origin, runs, "
        f"is_aside, claim, attempt FROM scoutdi_jobs, generate_series(1, {finished}) n"
    )
    jobs = "".join(f"  job{number}: {{run: 'sample:tick', persistent: true}}\n" for number in range(100))
    cluster.write(f"executor: {{threads: 1}}\njobs:\n{jobs}")
    with cluster.project.load() as app:
        assert app.jobs.wait(timeout=60)

    def read_and_updated():
        query = "SELECT seq_tup_read + idx_tup_fetch, n_tup_upd FROM pg_stat_all_tables WHERE relid = "
        return cluster.sql(query + "'scoutdi_jobs'::regclass")[0]

    eventually(lambda: read_and_updated()[1] >= 300)  # The server publishes its counts with a delay.
    assert read_and_updated()[0] < 15 * finished


def test_names_that_look_like_the_syntax_of_a_list_are_told_apart(cluster):
    names = ["NULL", "a,b", "a", "b", "{a}", '"a"', "a\\", "it's", "%s", "a b"]
    cluster.write()
    app = cluster.start()
    for handle in [app.jobs.schedule("sample:tick", name=name, persistent=True) for name in names]:
        handle.result(20)
    assert sorted(note["name"] for note in cluster.notes()) == sorted(names)
