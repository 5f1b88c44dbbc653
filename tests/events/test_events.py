import asyncio
import threading
from dataclasses import dataclass

import pytest

from scoutdi import ManifestError, current_context
from tests.support import eventually


class Placed: ...


class Rushed(Placed): ...


class Log(list): ...


@dataclass
class Listener:
    name: str

    def hear(self, event, log: Log):
        log.append(self.name)

    async def hear_later(self, event, log: Log):
        await asyncio.sleep(0)
        log.append(self.name)

    def refuse(self, event):
        raise ValueError(self.name)


@pytest.fixture
def load(project):
    def load(*objects, **listeners):
        lines = [
            f"  {name}: {{class: m.Listener, args: [{name}], {keys}}}" for name, keys in listeners.items()
        ]
        manifest = "\n".join(["beans:", "  log: {class: m.Log, scope: application}", *lines])
        return project.load(manifest, Placed, Rushed, Log, Listener, *objects)

    return load


def heard(app, *arguments):
    app.get(Log).clear()
    app.events.fire(*arguments)
    return app.get(Log)


def test_observers_by_class_qualifier_and_order(load):
    with load(
        any="observes: {hear: m.Placed}",
        rush="order: 1, observes: {hear: m.Rushed}",
        vip="observes: {hear: {event: m.Placed, qualifiers: [vip, paid]}}",
    ) as app:
        assert heard(app, Placed()) == heard(app, Placed(), "vip") == ["any"]
        assert heard(app, Rushed(), "paid", "new", "vip") == ["rush", "any", "vip"]
        assert heard(app, "something else") == []


def test_the_first_exception_propagates(load):
    with load(a="observes: {refuse: m.Placed}", b="observes: {hear: m.Placed}") as app:
        with pytest.raises(ValueError, match="a"):
            app.events.fire(Placed())
        assert app.get(Log) == []


@pytest.mark.parametrize("scope", ["application", "request"])
def test_if_exists(load, scope):
    with load(a=f"scope: {scope}, observes: {{hear: {{event: m.Placed, if_exists: true}}}}") as app:
        assert heard(app, Placed()) == []
        with app.scope():
            app.get("a")
            assert heard(app, Placed()) == ["a"]


def test_coroutine_observers(load):
    app = load(a="observes: {hear_later: m.Placed}", b="observes: {hear: m.Placed}")

    async def main():
        async with app:
            await app.events.afire(Placed())
            return app.get(Log)

    assert asyncio.run(main()) == ["a", "b"]
    with app:
        assert heard(app, Placed()) == ["a", "b"]


def test_async_observers_run_as_jobs_that_are_nobodys_child(project):
    seen, fired = [], threading.Event()

    class Slow:
        def hear(self, event):
            fired.wait(30)
            seen.append((current_context().subject, current_context().monitor.cancelled))
            raise ValueError("boom")

    class Handler:
        def handle(self, error):
            seen.append(str(error))

    app = project.start(
        """
        beans:
          slow: {class: m.Slow, observes: {hear: {event: m.Placed, async: true}}}
          handler: {class: m.Handler, replaces: exception_handler}
        """,
        *(Slow, Handler, Placed),
    )
    with app.context(subject="ada") as context:
        app.events.fire(Placed())
        context.monitor.cancel()
    fired.set()
    assert app.jobs.wait(timeout=30)
    assert seen == [("ada", False), "boom"]


def test_a_coroutine_observer_that_scoutdi_cannot_wait_for_runs_as_a_job(load):
    app = load(
        a="observes: {hear_later: {event: m.Placed, during: after_commit}}",
        b="observes: {hear_later: scoutdi.JobStateChanged}",
    )

    async def main():
        async with app:
            with app.transaction():
                app.events.fire(Placed())
            await asyncio.to_thread(eventually, lambda: sorted(app.get(Log)) == ["a", "b", "b", "b"])

    asyncio.run(main())


def test_a_fake_need_not_observe(load):
    with load(a="observes: {hear: m.Placed}") as app, app.override("a", object()):
        assert heard(app, Placed()) == []


@pytest.mark.parametrize(
    ("scope", "option"), [("transaction", "during: after_commit"), ("session", "async: true")]
)
def test_an_observer_that_would_run_outside_its_scope_is_a_problem(load, scope, option):
    with pytest.raises(ManifestError, match="scope-mismatch"):
        load(a=f"scope: {scope}, observes: {{hear: {{event: m.Placed, {option}}}}}")
