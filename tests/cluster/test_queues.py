"""Celery workers, on a real Redis."""

import signal

import pytest

sqlite_only = pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)


def test_workers_run_each_firing_once_with_injection_context_and_history(cluster, redis):
    cluster.write(
        """
        beans: {greeter: 'sample:Greeter'}
        jobs:
          greet:
            {run: 'sample:greet', args: {whom: ann}, context: {subject: cron}, queue: heavy,
             every: 100ms, count: 10, misfire: run_all}
          elsewhere: {run: 'sample:tick', queue: other}
          ordinary: {run: 'sample:tick', start_in: 1h}
        """,
        broker=redis.url,
    )
    app = cluster.start()
    (handle,) = app.jobs.find(name="greet")
    workers = cluster.spawn(2, "worker", "--queue", "heavy")
    assert handle.result(30) == "hello ann"
    assert app.jobs.schedule("sample:greet", queue="heavy", args=["bob"]).result(30) == "hello bob"
    assert [worker.stop() for worker in workers.values()] == [0, 0]
    assert not any("Traceback" in worker.output or "ERROR" in worker.output for worker in workers.values())

    *notes, last = cluster.notes()
    assert len({note["key"] for note in notes}) == len(notes) == 10
    assert {note["pid"] for note in [*notes, last]} <= workers.keys()
    assert {note["subject"] for note in notes} == {"cron"}
    assert sorted(run["outcome"] for run in cluster.history()) == ["queued", *["succeeded"] * 11]


def test_a_killed_worker_is_replaced(cluster, redis):
    cluster.write("jobs: {long: {run: 'sample:hold', queue: heavy}}", broker=redis.url, lease="2s")
    workers = cluster.spawn(2, "worker")
    cluster.release(attempt=2)
    workers.pop(cluster.notes(at_least=1)[0]["pid"]).stop(signal.SIGKILL)
    cluster.await_outcomes("succeeded")
    assert [note["pid"] for note in cluster.notes("end")] == list(workers)
    assert [run["outcome"] for run in cluster.history()] == ["crashed", "succeeded"]


@sqlite_only
def test_a_broker_that_is_down_or_forgets_loses_no_firing_and_repeats_none(cluster, redis):
    cluster.write(
        "jobs: {once: {run: 'sample:tick', queue: heavy}, local: {run: 'sample:fail'}}",
        broker=redis.url,
        lease="2s",
    )
    redis.stop()
    (process,) = cluster.spawn().values()
    process.expect("Queued jobs wait until the broker is back")
    redis.start()
    process.expect("The broker is back")
    redis.stop()
    redis.start()
    (worker,) = cluster.spawn(1, "worker").values()
    cluster.await_outcomes("succeeded")
    assert (worker.stop(), process.stop()) == (0, 0)
    runs = [(note["name"], note["pid"]) for note in cluster.notes()]
    assert runs == [("local", process.popen.pid), ("once", worker.popen.pid)]


@sqlite_only
def test_a_stopping_worker_finishes_its_run(cluster, redis):
    cluster.write("jobs: {slow: {run: 'sample:tick', args: [1], queue: heavy}}", broker=redis.url)
    (worker,) = cluster.spawn(1, "worker").values()
    cluster.notes(at_least=1)
    assert worker.stop() == 0
    assert [run["outcome"] for run in cluster.history()] == ["succeeded"]


@sqlite_only
def test_sigterm_ends_a_child_that_a_job_forks_in_a_worker(cluster, redis):
    cluster.write("jobs: {fork: {run: 'sample:terminate_child', queue: heavy}}", broker=redis.url)
    (worker,) = cluster.spawn(1, "worker").values()
    cluster.await_outcomes("succeeded")
    assert [note["status"] for note in cluster.notes("terminated")] == [-signal.SIGTERM]
    assert worker.stop() == 0


@pytest.mark.parametrize(
    ("manifest", "said"),
    [("name: shop", "no broker"), ("cluster: {broker: 'memory://'}", "no job has a 'queue'")],
)
def test_a_worker_with_nothing_to_serve_says_so(project, manifest, said):
    project.write("app.yaml", manifest)
    worker = project.cli("worker")
    assert worker.status == 1 and said in worker.stderr
