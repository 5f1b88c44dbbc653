import importlib
import subprocess
import sys

import pytest

from tests.support import ROOT, unavailable


def run_quickly(*arguments):
    command = [sys.executable, ROOT / "benchmarks", "--quick", *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_benchmarks_run_and_every_contender_gives_right_results(tmp_path):
    """The cluster's case is left to the cluster's own tests, as it needs a machine to itself."""
    groups = ["lookups", "starting", "values", "scheduling", "limits"]
    table = run_quickly("--chart", tmp_path / "chart.svg", *groups)
    assert table.count("\n| ") == 16 and "of APScheduler" in (tmp_path / "chart.svg").read_text()


def test_the_benchmarks_of_requests_and_calls_run_and_give_right_results():
    table = run_quickly("web", "scopes", "keys", "calls")
    assert table.count("\n| ") == 1 + 7 + 4 + 36 + 4 and "uvicorn, sync route" in table


def test_the_benchmark_of_databases_commits_its_inserts():
    assert run_quickly("databases").count("| Transactional insert on SQLite") == 4


def test_this_checkout_is_compared_with_a_commit():
    if not (ROOT / ".git").exists():
        unavailable("this is no git checkout")
    assert run_quickly("earlier", "--commit", "HEAD").count("| commit HEAD ") == 4


def test_both_servers_of_the_restart_benchmark_serve_an_edit():
    assert "uvicorn --reload" in run_quickly("restarting")


def test_each_backlog_is_drained_with_one_run_for_each_job():
    assert run_quickly("backlog").count("against 1,000") == 4


def test_the_soak_runs_to_its_end():
    """Its quick form leaves no time to recover from a fault, so the counts are not checked."""
    table = run_quickly("soak", "--seed", "7")
    assert "seed 7: lost" in table and "| The same: rolling deploy | 1 " in table


@pytest.fixture
def judge(monkeypatch):
    """Returns a function that judges one firing from attempts `(pid, number, began, ended, outcome)`."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    known = set(sys.modules)
    soak_verdict, soak_faults = map(importlib.import_module, ("soak_verdict", "soak_faults"))

    def judge(attempts, faults, expected=(("job", 0),)):
        lines = [
            f"{at} {pid} job 0 {number} {event}".split()
            for pid, number, began, ended, outcome in attempts
            for at, event in ((began, "began"), (ended, outcome))
        ]
        return soak_verdict.Verdict(set(expected), lines, [soak_faults.Fault(*fault) for fault in faults])

    yield judge
    for name in {"processes", "soak_faults", "soak_jobs", "soak_verdict"} - known:
        del sys.modules[name]


ONCE = [(1, 1, 10, 11, "completed")]
TWICE = [*ONCE, (2, 2, 17, 18, "completed")]
FAILED = (1, 1, 10, 11, "failed")
VERDICTS = {
    "once": (ONCE, [], None),
    "never begun": ([], [], "lost"),
    "never retried": ([FAILED], [("kill", 1, 11, 11)], "lost"),
    "twice": (TWICE, [], "doubled"),
    "twice after a stop": (TWICE, [("stop", 1, 10.5, 12)], "doubled"),
    "twice after a swallowing": (TWICE, [("swallowing of replies", 1, 10.5, 18)], "doubled"),
    "killed just after": (TWICE, [("kill", 1, 11.5, 11.5)], "excused"),
    "killed long after": (TWICE, [("kill", 1, 13, 13)], "doubled"),
    "the second owner killed": (TWICE, [("kill", 2, 18.1, 18.1)], "doubled"),
    "another process killed": (TWICE, [("kill", 3, 11, 11)], "doubled"),
    "thawed before the run": (TWICE, [("freeze", 1, 1, 9.9)], "doubled"),
    "one excuse for three": ([*TWICE, (3, 3, 24, 25, "completed")], [("kill", 1, 11, 11)], "doubled"),
    "frozen in the run": ([(1, 1, 10, 20, "completed"), TWICE[1]], [("freeze", 1, 11, 19)], "excused"),
    "frozen at the claim": ([(1, 1, 19.1, 20, "completed"), TWICE[1]], [("freeze", 1, 11, 19)], "excused"),
    "frozen in a backoff": (
        [FAILED, TWICE[1], (1, 2, 21, 22, "completed")],
        [("freeze", 1, 12.5, 19)],
        "excused",
    ),
    "retried in time": ([FAILED, (2, 2, 13, 14, "completed")], [], None),
    "retried early": ([FAILED, (2, 2, 12, 14, "completed")], [("stop", 1, 11.5, 12)], "early"),
    "backoff not doubled": ([FAILED, (1, 2, 13, 14, "failed"), (1, 3, 16, 17, "completed")], [], "early"),
}


@pytest.mark.parametrize(("attempts", "faults", "finding"), VERDICTS.values(), ids=VERDICTS)
def test_the_soak_excuses_only_a_kill_or_freeze_during_the_run(judge, attempts, faults, finding):
    verdict = judge(attempts, faults)
    findings = [name for name in ("lost", "doubled", "excused", "early") if getattr(verdict, name)]
    assert findings == ([finding] if finding else [])


def test_the_soak_counts_a_firing_that_should_not_exist(judge):
    assert judge(ONCE, [], expected=()).doubled == [("job", 0)]


def test_the_soak_shows_a_firing_with_the_faults_of_its_processes(judge):
    verdict = judge(TWICE, [("kill", 1, 11.5, 11.5), ("kill", 3, 12, 12), ("freeze", 2, 90, 99)])
    assert verdict.largest_gap == 0.5
    assert ["FAULT: kill" in line for line in verdict.describe(("job", 0))] == [
        False,
        False,
        True,
        False,
        False,
    ]
