"""What a load says about a job that is written wrongly, or that cannot succeed."""

import contextlib
import functools
import heapq
import re
from dataclasses import dataclass

import pytest

import scoutdi
from scoutdi.app import components_of


@pytest.fixture
def findings(project, clock):
    def load(text, **options):
        try:
            return components_of(project.load(text, clock=clock, **options)).blueprint.warnings
        except scoutdi.ManifestError as error:
            return error.problems

    return load


HINTS = {
    "cron: CRON_TZ=Asia/Tokyo 0 9 * * *": "'timezone: Asia/Tokyo'",
    "cron: TZ=PST 0 9 * * *": "'timezone'; did you mean 'America/Los_Angeles'",
    "cron: 0 9 * * * Europe/Rome": "'timezone: Europe/Rome'",
    "cron: '@every 5m'": "'every: 5m'",
    "cron: rate(5 minutes)": "'every: 5m'",
    "cron: '*/90 * * * *'": "'every: 1h30m'",
    "cron: */5 * * * *": "in quotes",
    "cron: [0 9,17 * * *]": "in quotes",
    "cron: daily": '"@daily"',
    "cron: '@dayly'": "'@daily'",
    "cron: '@reboot'": "remove 'cron'",
    "cron: '-'": "'cron: \"\"'",
    "cron: 03:00": '"0 3 * * *"',
    "cron: 24:00": '"0 0 * * *"',
    "cron: Mon..Fri *-*-* 09:00:00": '"0 9 * * MON-FRI"',
    "cron: every day at 3pm": '"0 15 * * *"',
    "cron: 0 3 * * * /usr/bin/backup.sh": "\"0 3 * * *\", and name the code in 'run'",
    "cron: 0 24 * * *": '"0 0 * * *"',
    "cron: 9 30 * * *": '"30 9 * * *"',
    "cron: 0 9 * *": '"0 9 * * *"',
    "cron: 0 9 * * MO-FR": '"0 9 * * MON-FRI"',
    "cron: 0 9 * * Sa,Su": '"0 9 * * SAT,SUN"',
    "cron: 0 0 9 ? * TU#2": '"0 0 9 ? * TUE#2"',
    "cron: 0 9 * * Monday-Friday": '"0 9 * * MON-FRI"',
    "cron: 0 9, 17 * * *": '"0 9,17 * * *"',
    "cron: 0 0 L * *": '"0 0 0 L * ?"',
    "cron: H 3 * * *": '"0 3 * * *"',
    "cron: cron(0 12 * * ? *)": '"0 0 12 * * ? *"',
    "cron: crontab(hour=7, minute='*/5')": '"*/5 7 * * *"',
    "cron: 0 9 * * *; 0 17 * * *": '["0 9 * * *", "0 17 * * *"]',
    "cron: {hour: 3}": "minute, hour, day",
    "every: 0 3 * * *": "'cron: \"0 3 * * *\"'",
    "every: monday": "'cron: \"0 0 * * MON\"'",
    "every: 1 month": "@monthly",
    "every: 00:05:00": "units in place of the colons",
    "every: daily": "write 1d",
    "every: 2h15": "add 'm'",
    "every: 5 minuts": "'minutes'",
    "every: {hours: 1, minutes: 5}": "'every: 1h5m'",
    "every: false": "'every: \"\"'",
    "every: 60000": "60000ms for 1m",
    "timeout: P30S": "PT30S",
    "timeout: none": "leave the key out",
    "start_at: 10m": "'start_in: 10m'",
    "start_at: 03:00": '"0 3 * * *"',
    "start_at: 2031-01-01 09:00 CET": "'timezone'",
    "start_at: 2031-02-30": "the month or the day",
    "start_at: 2029-01-01": "in the future",
    "start_in: 2031-01-01": "'start_at: 2031-01-01'",
    "end_at: 2031/3/29": "write 2031-03-29",
    "end_at: 31.12.2031": "write 2031-12-31",
    "start_at: 1/2/2031 09:00": "write 2031-02-01 09:00 or 2031-01-02 09:00",
    "except: [12/25/2031]": "write 2031-12-25",
    "end_at: 2029-01-01": "in the future",
    "end_at: 2031-01-01 24:00:01": "the date alone",
    "except: [SAT, SUN]": "MON-FRI",
    "retry: 5": "'retry: {attempts: 5}'",
    "retry: {max_attempts: 5}": "'attempts'",
    "context: {user: ann}": "'subject'",
    "schedule: 0 3 * * *": "'cron'",
    "interval: 5m\n    count: 3": "'every'",
    "trigger: interval\n    minutes: 5": "'every: 5m'",
    "trigger: cron\n    hour: 3\n    day_of_week: mon-fri": "'cron: \"0 3 * * mon-fri\"'",
    "fixedDelay: 5000": "'delay'",
    "timeZone: Europe/Rome": "'timezone'",
    "RandomizedDelaySec: 30": "'jitter'",
    "concurrencyPolicy: Forbid": "never overlap",
    "kwargs: {}": "'args'",
    "roles: [clerk]": "'context: {roles: [clerk]}'",
    "transaction: mandatory": "'transaction: required'",
}


@pytest.mark.parametrize("line", HINTS)
def test_the_hint_names_the_fix(findings, line):
    (problem,) = findings(f"jobs:\n  j:\n    run: time:time\n    {line}")
    assert problem.line == 4 and HINTS[line] in problem.hint


@pytest.mark.parametrize(
    "keys",
    [
        *("every: 30", "every: 86400", "every: 36000", "every: 5000s", "every: 1 day, timeout: 5 mins"),
        *("every: 1h, start_at: 2020-01-01", "start_at: 2020-01-01, persistent: true", "end_at: 2030-01-07"),
    ],
)
def test_a_correct_schedule_gets_no_warning(findings, keys):
    assert not findings(f"jobs: {{j: {{run: time:time, {keys}}}}}")


@pytest.mark.parametrize("place", ["timezone: '{}'", "jobs: {{j: {{run: time:time, timezone: '{}'}}}}"])
@pytest.mark.parametrize(
    ("name", "meant"),
    [
        *(("CEST", "Europe/Zurich"), ("PST", "America/Los_Angeles"), ("IST", "Asia/Kolkata")),
        *(
            ("UTC+2", "Etc/GMT-2"),
            ("GMT+1", "Etc/GMT-1"),
            ("-05:00", "Etc/GMT+5"),
            ("+05:30", "Asia/Kolkata"),
        ),
        *(
            ("Zurich", "Europe/Zurich"),
            ("Europe/Zürich", "Europe/Zurich"),
            ("Europe/Munich", "Europe/Berlin"),
        ),
        *(("Eastern Standard Time", "America/New_York"), ("America/New York", "America/New_York")),
        *(("Europe/Pairs", "Europe/Paris"), ("XEST", "IANA"), ("America/Portland", "IANA")),
    ],
)
def test_the_hint_for_a_time_zone_does_not_mislead(findings, place, name, meant):
    (problem,) = findings(place.format(name))
    assert meant in problem.hint and not re.search("EST|UTC", problem.hint)


def test_a_wrong_value_is_reported_where_it_is_written(project, findings):
    project.write("c.yaml", "rate: soon\ntimes:\n  - 0 9 * * *\n  - 0 25 * * *")
    problems = findings("""
        config: {files: [c.yaml], properties: {rate: {}, times: {type: list}}}
        jobs:
          a:
            run: time:time
            cron:
              - 0 9 * * *
              - 0 9 * * 8
              - 0 0 30 2 *
            retry:
              attempts: 2
              backoff: 1m30
          b: {run: time:time, cron: "${times}"}
          c: {run: time:time, cron: ["@daily", "${times}"]}
          d: {run: time:time, every: "${rate}"}
    """)
    places = [f"{problem.file}:{problem.line}" for problem in problems]
    assert places == ["app.yaml:7", "app.yaml:8", "app.yaml:11", "c.yaml:1", "c.yaml:4", "c.yaml:4"]


def test_a_cron_expression_that_commas_have_cut_is_one_problem(findings):
    (problem,) = findings("jobs: {j: {run: time:time, cron: 0 9,12,17 * * *}}")
    assert '"0 9,12,17 * * *"' in problem.hint


def test_a_wrong_variable_is_reported_in_its_dotenv_file(project, findings):
    project.write(".env", "# The rate.\nRATE=daily")
    (problem,) = findings("config: {files: [.env]}\njobs: {j: {run: time:time, every: '${RATE}'}}")
    assert (problem.file, problem.line) == (".env", 2) and "write 1d" in problem.hint


def test_no_hint_is_made_from_a_secret(findings):
    (problem,) = findings(
        "config: {properties: {x: {secret: true}}}\njobs: {j: {run: time:time, cron: '${x}'}}",
        env={"X": "04:17"},
    )
    assert "17" not in str(problem)


def steps(count=1):
    yield count


async def async_steps():
    yield


def logged(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        result = function(*args, **kwargs)
        print("called")
        return result

    return wrapper


def drained(function):
    @functools.wraps(function)
    def wrapper():
        return list(function())

    return wrapper


class Steps:
    def __call__(self):
        yield

    def each(self):
        yield


@pytest.mark.parametrize(
    "target",
    [
        *(steps, async_steps, functools.partial(steps, 2), logged(steps), contextlib.contextmanager(steps)),
        *(Steps(), Steps().each, "steps.each"),
    ],
)
def test_a_generator_is_refused(project, target):
    project.define(Steps, target=target)
    run = target if isinstance(target, str) else "m:target"
    problem = project.problem(f"beans: {{steps: m:Steps}}\njobs: {{j: {{run: {run}}}}}")
    assert (problem.code, problem.line) == ("generator-job", 2)
    with pytest.raises(scoutdi.InvalidJobError, match="generator"):
        project.start("beans: {steps: m:Steps}").jobs.schedule(target)


def test_a_decorator_may_run_the_generator(jobs):
    assert jobs.schedule(logged(drained(steps))).result(5) == [1]


async def returns_steps():
    return async_steps()


@pytest.mark.parametrize("target", [lambda: steps(), returns_steps])
def test_a_run_that_returns_a_generator_fails(make_app, target):
    jobs = make_app(jobs={"j": {"run": target, "cron": "@daily"}}).jobs
    for job in (jobs.run("j"), jobs.schedule(target)):
        assert "returned a generator" in str(job.exception(5))


class Db:
    def execute(self): ...
    def commit(self): ...
    def rollback(self): ...


@dataclass
class Ledger:
    db: Db

    def book(self):
        self._write()

    def audit(self):
        self._write()

    def safe(self):
        self._write()

    def guarded(self): ...
    def alone(self): ...
    def idle(self): ...

    def _write(self):
        self.db.execute()


def takes_db(db: Db):
    db.execute()


def takes_transaction(tx: scoutdi.Transaction):
    tx.set_rollback_only()


def books(ledger: Ledger):
    ledger.book()


def calls_guarded(ledger: Ledger):
    ledger.guarded()


def provides_for_itself(app: scoutdi.App, ledger: Ledger):
    with app.context(subject="me", roles=["clerk"]), app.transaction():
        ledger.guarded()
        ledger.book()


BANK = """
roles: {admin: ['*'], clerk: [ledger.write], guest: []}
beans:
  db: {class: m:Db, scope: transaction, proxy: true}
  ledger:
    class: m:Ledger
    scope: application
    permissions: {guarded: ledger.write}
    transaction: {audit: mandatory, safe: required, alone: never}
"""


@pytest.fixture
def bank(project):
    project.define(Db, Ledger, takes_db, takes_transaction, books, calls_guarded, provides_for_itself, steps)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ("run: ledger.guarded", "'context: {subject: scheduler, roles: [clerk]}'"),
        ("run: m:calls_guarded", "'context: {subject: scheduler, roles: [clerk]}'"),
        ("run: ledger.guarded, context: {roles: clerk}", "'subject: scheduler' to"),
        ("run: ledger.guarded, context: {subject: s}", "'clerk' or 'admin'"),
        ("run: ledger.guarded, context: {subject: s, roles: [guest]}", "'clerk' or 'admin'"),
        ("run: ledger.guarded, context: {subject: s, roles: [clrek]}", "did you mean 'clerk'"),
        ("run: ledger.guarded, context: {subject: s, roles: [ledger.write]}", "grants it: 'clerk'"),
        ("run: ledger.book", "'transaction: required'"),
        ("run: ledger.audit", "'transaction: required'"),
        ("run: m:books", "'transaction: required'"),
        ("run: m:takes_transaction", "'transaction: required'"),
        ("run: m:takes_db, transaction: supports", "'transaction: required'"),
        ("run: db.execute, transaction: never", "'transaction: required'"),
        ("run: ledger.audit, transaction: mandatory", "'transaction: required'"),
        ("run: ledger.alone, transaction: required", "remove the job's 'transaction'"),
        ("run: ledger.guarded, context: {subject: s, roles: [guest, admin]}", None),
        ("run: ledger.idle, context: {roles: [guest]}", None),
        ("run: ledger.safe", None),
        ("run: ledger.alone", None),
        ("run: ledger.audit, transaction: requires_new", None),
        ("run: m:books, transaction: required", None),
        ("run: m:provides_for_itself", None),
    ],
)
def test_a_job_is_warned_of_only_if_it_fails(project, clock, bank, keys, hint):
    app = project.start(f"{BANK}jobs: {{j: {{cron: '@daily', {keys}}}}}", clock=clock)
    warnings = components_of(app).blueprint.warnings
    assert [(each.line, hint in each.hint) for each in warnings] == ([(9, True)] if hint else [])
    assert bool(app.jobs.run("j").exception(5)) == bool(hint)


@pytest.mark.parametrize(
    ("entry", "found"),
    [
        ("jobs: {j: {run: m:takes_db}}", [("error", "scope-mismatch")]),
        ("jobs: {j: {run: ledger.guarded, cron: }}", []),
        ("main: m:takes_db", [("error", "scope-mismatch")]),
        ("main: ledger.guarded", [("warning", "job-cannot-succeed")]),
        ("main: {run: m:books}", [("warning", "job-cannot-succeed")]),
        ("main: m:steps", [("warning", "generator-job")]),
        ("main: m:provides_for_itself", []),
    ],
)
def test_one_cause_is_one_problem_for_main_too(findings, bank, entry, found):
    assert [(each.severity, each.code) for each in findings(BANK + entry)] == found


def test_a_reload_warns_of_a_wrong_role(project, bank, caplog):
    project.write("c.properties", "role=clerk")
    config = "config: {files: [c.properties], properties: {role: {}}}\n"
    app = project.load(
        config + BANK + "jobs: {j: {run: ledger.guarded, context: {subject: s, roles: '${role}'}}}"
    )
    project.write("c.properties", "role=clrek")
    assert not caplog.text
    app.reload()
    assert "warning[unknown-role]" in caplog.text


def test_a_reload_reports_a_wrong_value_where_it_is_written(project):
    project.write("c.properties", "rate=5m")
    config = "config: {files: [c.properties], properties: {rate: {}}}\n"
    app = project.load(config + "jobs: {j: {run: time:time, every: '${rate}'}}")
    project.write("c.properties", "# The rate.\nrate=daily")
    with pytest.raises(scoutdi.ManifestError) as caught:
        app.reload()
    (problem,) = caught.value.problems
    assert (problem.file, problem.line) == ("c.properties", 2) and "rate=daily" in str(problem)


@pytest.mark.parametrize("target", [lambda: (each for each in "ab"), lambda: heapq.merge("a", "b")])
def test_a_lazy_result_is_not_a_generator_job(jobs, target):
    assert list(jobs.schedule(target).result(5)) == ["a", "b"]


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        ("0 9 * * MON,FRI", '["0 9 * * MON,FRI"]'),
        ("0 9,17 * * *,@daily", '["0 9,17 * * *", "@daily"]'),
        ("0 9 * * *,03:00", '"0 3 * * *"'),
    ],
)
def test_a_wrong_cron_list_from_the_environment_names_its_variable(findings, value, meant):
    config = "config: {properties: {times: {type: list}}}\n"
    (problem,) = findings(config + "jobs: {j: {run: time:time, cron: '${times}'}}", env={"TIMES": value})
    assert meant in problem.hint and "TIMES" in problem.hint
