"""Real processes that share a store, and what befalls them."""

import itertools
import os
import signal
import time

import pytest

from tests.support import eventually

postgres_only = pytest.mark.parametrize("cluster", ["postgres"], indirect=True)


def test_four_workers_make_twenty_runs_of_twenty_firings(cluster):
    cluster.write(
        "jobs: {tick: {run: 'sample:tick', every: 100ms, count: 20, misfire: run_all, persistent: true}}"
    )
    processes = cluster.spawn(4)
    cluster.await_outcomes(*["succeeded"] * 20)
    assert [process.stop() for process in processes.values()] == [0] * 4
    assert not any("ERROR" in process.output for process in processes.values())

    dues = [note["due"] for note in cluster.notes()]
    assert [round(due - dues[0], 3) for due in dues] == [step / 10 for step in range(20)]
    assert {int(run["node"].rpartition(":")[2]) for run in cluster.history()} <= processes.keys()


def test_a_slow_job_never_overlaps_itself_even_by_hand(cluster):
    cluster.write("jobs: {tick: {run: 'sample:tick', args: {seconds: 0.05}, every: 70ms, persistent: true}}")
    processes, app = cluster.spawn(2), cluster.start()
    for job in [app.jobs.run("tick") for _ in range(3)]:
        job.result(30)
    cluster.notes("end", at_least=15)
    app.stop()
    for process in processes.values():
        process.stop()
    starts, ends = cluster.notes("start"), cluster.notes("end")
    assert all(end["at"] <= start["at"] for end, start in zip(ends, starts[1:], strict=False))
    assert len({note["key"] for note in starts}) == len(starts) == len(ends)


def test_a_run_by_hand_gets_its_turn_at_a_job_that_is_always_busy(cluster):
    cluster.write("jobs: {tick: {run: 'sample:tick', args: {seconds: 0.2}, every: 10ms, persistent: true}}")
    cluster.spawn()
    cluster.notes(at_least=1)
    before = len(cluster.notes())
    by_hand = cluster.project.cli("jobs", "--run", "tick")
    assert by_hand.status == 0
    assert [note["pid"] for note in cluster.notes()[before:]].count(by_hand.popen.pid) == 1


def test_a_run_longer_than_its_lease_stays_with_its_owner(cluster):
    cluster.write("jobs: {long: {run: 'sample:hold', persistent: true}}", lease="2s")
    cluster.spawn(2)
    started = cluster.notes(at_least=1)[0]["at"]
    eventually(lambda: time.time() > started + 3)
    cluster.release()
    cluster.await_outcomes("succeeded")
    assert len(cluster.notes()) == 1


def test_a_survivor_takes_over_from_a_killed_owner(cluster):
    cluster.write("jobs: {long: {run: 'sample:hold', persistent: true}}", lease="2s")
    processes = cluster.spawn(2)
    cluster.release(attempt=2)
    owner = processes.pop(cluster.notes(at_least=1)[0]["pid"])
    owner.stop(signal.SIGKILL)
    cluster.await_outcomes("succeeded")

    first, second = cluster.notes()
    assert (second["key"], second["attempt"], [second["pid"]]) == (first["key"], 2, list(processes))
    runs = [(run["outcome"], run["attempts"], run["node"].rpartition(":")[2]) for run in cluster.history()]
    assert runs == [("crashed", 1, str(first["pid"])), ("succeeded", 2, str(second["pid"]))]
    processes[second["pid"]].expect("went silent while it ran job 'long'; the run starts again")


def test_an_abandoned_firing_is_not_run_again_but_the_next_is(cluster):
    cluster.write(
        "jobs: {long: {run: 'sample:hold', every: 1s, count: 2, on_crash: abandon, persistent: true}}",
        lease="2s",
    )
    (owner,) = cluster.spawn().values()
    cluster.notes(at_least=1)
    owner.stop(signal.SIGKILL)
    cluster.release()
    cluster.spawn()
    cluster.await_outcomes("abandoned", "succeeded")
    first, second = cluster.notes()
    assert second["due"] > first["due"] and second["attempt"] == 1


def test_a_frozen_owner_is_cancelled_and_cannot_overwrite_the_result(cluster):
    cluster.write("jobs: {long: {run: 'sample:hold', persistent: true}}", lease="2s")
    processes = cluster.spawn(2)
    cluster.release(attempt=2)
    owner = processes[cluster.notes(at_least=1)[0]["pid"]]
    cluster.freeze(owner)
    cluster.await_outcomes("succeeded")
    before = cluster.history()

    owner.popen.send_signal(signal.SIGCONT)
    assert cluster.notes("cancelled", at_least=1)[0]["pid"] == owner.popen.pid
    owner.expect("takes no outcome from this run")
    assert owner.stop() == 0
    assert cluster.history() == before and [run["outcome"] for run in before] == ["crashed", "succeeded"]


@postgres_only
def test_a_process_that_freezes_inside_a_transaction_holds_nobody_up(cluster):
    cluster.write("jobs: {tick: {run: 'sample:tick', every: 100ms, persistent: true}}", lease="1s")
    cluster.project.write(
        "freeze.py",
        """
        import os, signal, scoutdi
        from scoutdi.cluster.unit_of_work import JobUnitOfWork

        def flush(uow, flush=JobUnitOfWork.flush):
            if any(row.owner for row in uow.loaded_rows.values()):
                print("freezing", flush=True)
                os.kill(os.getpid(), signal.SIGSTOP)
            flush(uow)

        JobUnitOfWork.flush = flush
        with scoutdi.load():
            signal.pause()
        """,
    )
    cluster.project.spawn(module="freeze").expect("freezing")
    cluster.start()
    assert {note["pid"] for note in cluster.notes(at_least=3)} == {os.getpid()}


def test_a_stop_hands_an_unfinished_run_over_without_waiting_for_the_lease(cluster):
    cluster.write(
        "executor: {stop_timeout: 0}\njobs: {long: {run: 'sample:hold', persistent: true}}", lease="1h"
    )
    processes = cluster.spawn(2)
    cluster.release(attempt=2)
    assert processes[cluster.notes(at_least=1)[0]["pid"]].stop() == 0
    cluster.await_outcomes("succeeded")
    assert [run["outcome"] for run in cluster.history()] == ["interrupted", "succeeded"]


@pytest.mark.parametrize(
    ("on_crash", "outcomes"), [("retry", ["interrupted", "succeeded"]), ("abandon", ["abandoned"])]
)
def test_a_process_that_exits_hands_over_a_run_that_is_stuck(cluster, on_crash, outcomes):
    job = f"{{run: 'sample:stuck', on_crash: {on_crash}, persistent: true}}"
    cluster.write(f"executor: {{stop_timeout: 0}}\njobs: {{long: {job}}}", lease="1h")
    processes = cluster.spawn(2)
    cluster.release(attempt=2)
    owner = processes[cluster.notes(at_least=1)[0]["pid"]]
    assert owner.stop() == 0 and "Traceback" not in owner.output
    cluster.await_outcomes(outcomes[-1])
    assert [run["outcome"] for run in cluster.history()] == outcomes


def test_a_stuck_run_keeps_its_claim_for_as_long_as_it_outlives_its_app(cluster):
    cluster.write(
        "executor: {stop_timeout: 0}\njobs: {long: {run: 'sample:stuck', persistent: true}}", lease="2s"
    )
    app = cluster.start()
    cluster.notes(at_least=1)
    cluster.release(attempt=2)
    app.stop()
    app.start()
    time.sleep(3)  # for the lease to run out, if it were not renewed
    assert len(cluster.notes()) == 1
    cluster.release()
    cluster.await_outcomes("succeeded")
    assert [run["outcome"] for run in cluster.history()] == ["interrupted", "succeeded"]


def test_a_run_that_stops_the_app_is_recorded(cluster):
    cluster.write("jobs: {last: {run: 'sample:stop_the_app', start_in: 1h, persistent: true}}", lease="1h")
    cluster.start().jobs.run("last").result(20)
    cluster.await_outcomes("succeeded")


def test_nothing_runs_while_the_store_is_unreachable_and_it_recovers(cluster):
    cluster.write(
        """
        jobs:
          kept: {run: 'sample:tick', every: 100ms, persistent: true}
          local: {run: 'sample:tick', every: 100ms}
        """
    )
    with cluster.down():
        (process,) = cluster.spawn().values()
        process.expect("No persistent job runs until the store is back")
        assert {note["name"] for note in cluster.notes(at_least=8)} == {"local"}
        by_hand = cluster.project.cli("jobs", "--run", "kept")
        assert by_hand.status == 1 and "cannot be reached" in by_hand.stderr
    process.expect("The store is back")
    eventually(lambda: any(note["name"] == "kept" for note in cluster.notes()))
    assert process.output.count("ERROR") == 1 and "Traceback" not in process.output + by_hand.output


@postgres_only
def test_a_database_restart_loses_and_doubles_nothing(cluster):
    cluster.write(
        """
        jobs:
          tick: {run: 'sample:tick', cron: '* * * * * ?', misfire: run_all, persistent: true}
          long: {run: 'sample:hold', persistent: true}
        """,
        lease="20s",
    )
    processes = cluster.spawn(2)
    cluster.notes(at_least=2)
    with cluster.down():
        for process in processes.values():
            process.expect("No persistent job runs")
        cluster.release()
        eventually(lambda: any(note["name"] == "long" for note in cluster.notes("end")))
        time.sleep(1.2)
    back = time.time()
    eventually(lambda: cluster.notes()[-1]["due"] > back)
    dues = [note["due"] for note in cluster.notes() if note["name"] == "tick"]
    assert {later - due for due, later in itertools.pairwise(dues)} == {1}
    eventually(
        lambda: (
            cluster.sql("SELECT outcome, attempts FROM scoutdi_firings WHERE name = 'long'")
            == [("succeeded", 1)]
        )
    )


@postgres_only
def test_an_owner_that_is_cut_off_cancels_its_run_by_itself(cluster):
    cluster.write("jobs: {long: {run: 'sample:hold', persistent: true}}", lease="2s")
    cluster.start()
    cluster.notes(at_least=1)
    cluster.release(attempt=2)
    with cluster.down():
        cluster.notes("cancelled", at_least=1)
    cluster.await_outcomes("succeeded")


def test_an_app_starts_again_in_forked_children(cluster):
    cluster.write(
        "jobs: {tick: {run: 'sample:tick', every: 50ms, count: 12, misfire: run_all, persistent: true}}"
    )
    cluster.project.write(
        "forking.py",
        """
        import os, scoutdi

        app = scoutdi.load()
        with app:
            app.jobs.run("tick").result(20)
        for _ in range(2):
            if os.fork() == 0:
                with app:
                    ended = app.jobs.wait(name="tick", timeout=20)
                os._exit(not ended)
        print([os.wait()[1] for _ in range(2)])
        """,
    )
    process = cluster.project.spawn(module="forking")
    assert (process.wait(), process.output) == (0, "[0, 0]\n")
    assert len({note["key"] for note in cluster.notes()}) == len(cluster.notes()) == 13
    assert cluster.notes()[-1]["pid"] != process.popen.pid
