"""What jobs get from the container, and what the command line does with them."""

import itertools

import pytest

import scoutdi
from tests.support import eventually


class Session:
    numbers = itertools.count()

    def __init__(self):
        self.number, self.log = next(self.numbers), []

    def commit(self):
        self.log.append("commit")

    def rollback(self):
        self.log.append("rollback")

    def close(self):
        self.log.append("close")


def session_in(scope):
    return {"session": {"class": Session, "scope": scope, "destroy": "close"}}


@pytest.mark.parametrize("is_async", [False, True])
def test_each_run_has_a_request_scope_of_its_own(make_app, clock, is_async):
    seen = []

    def work(session: Session, app: scoutdi.App):
        seen.append((session, app.get(Session)))

    async def work_async(session: Session, app: scoutdi.App):
        work(session, app)

    make_app(
        beans=session_in("request"), jobs={"work": {"run": work_async if is_async else work, "every": 10}}
    )
    clock.advance(20)
    assert len({injected.number for injected, _ in seen}) == 3
    assert all(injected is looked_up and injected.log == ["close"] for injected, looked_up in seen)


@pytest.mark.parametrize("args", [["ann"], {"whom": "ann"}])
def test_what_args_leave_out_is_injected(make_app, args):
    def greet(whom: str, session: Session, mark: str = "!"):
        return whom + mark, session

    app = make_app(beans=session_in("application"))
    assert app.jobs.schedule(greet, args=args).result(5) == ("ann!", app.get(Session))


def test_a_missing_bean_is_an_error_of_the_call_that_schedules(jobs):
    def work(session: Session):
        raise AssertionError

    with pytest.raises(scoutdi.NoSuchBeanError, match="Session"):
        jobs.schedule(work)
    assert jobs.find() == []


def test_a_transaction_commits_a_good_run_and_rolls_back_a_failed_one(make_app, clock):
    sessions = []

    def work(session: Session):
        sessions.append(session)
        if len(sessions) == 1:
            raise OSError

    make_app(
        beans=session_in("transaction"),
        jobs={"work": {"run": work, "transaction": "required", "retry": {"attempts": 2}}},
    )
    clock.advance(5)
    assert [session.log for session in sessions] == [["rollback", "close"], ["commit", "close"]]


def test_the_context_of_a_job_decides_its_permissions(make_app):
    class Orders:
        def purge(self):
            return scoutdi.current_context().subject, scoutdi.current_context().locale

    def purge(orders: Orders):
        return orders.purge()

    context = {"subject": "cron", "roles": ["admin"], "locale": "de"}
    app = make_app(
        roles={"admin": ["orders.*"]},
        beans={"orders": {"class": Orders, "permissions": {"purge": "orders.purge"}}},
        jobs={"purge": {"run": purge, "cron": "@daily", "context": context}},
    )
    assert app.jobs.run("purge").result(5) == ("cron", "de")
    assert isinstance(app.jobs.schedule(purge).exception(5), scoutdi.AccessDeniedError)


@pytest.mark.parametrize("is_async", [False, True])
def test_a_job_inherits_neither_a_transaction_nor_a_request_scope(make_app, is_async):
    app = make_app(beans=session_in("request"))

    def work():
        with app.transaction("supports") as transaction:
            return transaction, app.get(Session)

    async def work_async():
        return work()

    with app.scope(), app.transaction():
        transaction, session = app.jobs.schedule(work_async if is_async else work).result(5)
        assert transaction is None and session is not app.get(Session)


def test_a_replaced_handler_gets_each_error_once_and_nothing_is_logged(make_app, clock, caplog):
    class Tracker:
        def __init__(self):
            self.errors = []

        def handle(self, error):
            self.errors.append((type(error), scoutdi.current_context().job_name))

    app = make_app(
        beans={"tracker": {"class": Tracker, "scope": "application", "replaces": "exception_handler"}},
        jobs={"divide": {"run": lambda: 1 / 0, "retry": {"attempts": 3}}},
    )
    clock.advance("1m")
    assert app.get(Tracker).errors == [(ZeroDivisionError, "divide")] and caplog.text == ""


@pytest.mark.parametrize("method", ["hear", "hear_async"])
def test_an_async_observer_hears_of_jobs_but_not_of_itself(make_app, clock, method):
    heard = []

    class Watcher:
        def hear(self, event):
            heard.append((event.job.name, event.state.name))

        async def hear_async(self, event):
            self.hear(event)

    observes = {method: {"event": "scoutdi:JobStateChanged", "async": True}}
    app = make_app(beans={"watcher": {"class": Watcher, "observes": observes}})
    app.jobs.schedule(lambda: None, name="x").result(5)
    eventually(lambda: len(heard) >= 3)
    clock.advance()
    assert sorted(heard) == [("x", "DONE"), ("x", "RUNNING"), ("x", "SCHEDULED")]


@pytest.fixture
def office(project):
    project.write(
        "office.py", "def send():\n    print('sent')\ndef jam():\n    raise OSError('out of paper')"
    )
    project.write(
        "app.yaml",
        """
        timezone: Asia/Kolkata
        jobs:
          send: {run: 'office:send', cron: '0 0 9 1 1 ? 2099'}
          jam: {run: 'office:jam', every: 90s}
        """,
    )
    return project


def test_the_command_lists_next_firings_and_runs_nothing(office):
    send, jam = office.cli("jobs", "--json").json()["jobs"]
    assert (send["next"], send["timezone"]) == (["2099-01-01T09:00:00+05:30"], "Asia/Kolkata")
    assert (jam["schedule"], len(jam["next"])) == ("every 1m30s", 3)
    listing = office.cli("jobs")
    assert "2099-01-01T09:00:00+05:30" in listing.stdout and "paper" not in listing.output


def test_the_command_runs_one_job_and_no_other(office):
    sent, jammed, unknown = (office.cli("jobs", "--run", name) for name in ("send", "jam", "sned"))
    assert (sent.status, sent.stdout) == (0, "sent\n") and "paper" not in sent.stderr
    assert jammed.status == 1 and "job 'jam' failed: OSError: out of paper" in jammed.stderr
    assert unknown.status == 1 and "did you mean 'send'" in unknown.stderr
