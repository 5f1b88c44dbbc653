"""`sys.exit`, `KeyboardInterrupt` and a fork in a job affect that run alone."""

import asyncio
import json
import sys

import pytest

from scoutdi import Clock


def interrupt():
    raise KeyboardInterrupt


def leave():
    sys.exit(2)


async def call(function):
    function()


async def in_task(function):
    await asyncio.create_task(call(function))


async def in_finished_task(function):
    task = asyncio.create_task(call(function))
    await asyncio.wait([task])
    await task


async def in_gather(function):
    await asyncio.gather(asyncio.sleep(0), asyncio.to_thread(function))


async def in_task_group(function):
    async with asyncio.TaskGroup() as group:
        group.create_task(asyncio.sleep(600))
        group.create_task(in_task(function))


async def in_wait_for(function):
    await asyncio.wait_for(asyncio.shield(call(function)), 600)


def from_sync_job(function):
    return in_task(function)


@pytest.fixture(params=["own loop", "adopted loop"])
def with_app(request, make_app):
    """Calls a coroutine function with a started app, which runs on the same loop or on one of its own."""

    def run(use):
        async def adopting():
            async with make_app(Clock(), start=False) as app:
                await use(app)
            assert asyncio.get_running_loop().get_task_factory() is None

        try:
            asyncio.run(use(make_app(Clock())) if request.param == "own loop" else adopting())
        except (SystemExit, KeyboardInterrupt) as error:
            pytest.fail(f"{error!r} has ended the loop")

    return run


@pytest.mark.parametrize(("function", "raised"), [(leave, SystemExit), (interrupt, KeyboardInterrupt)])
@pytest.mark.parametrize(
    "work", [in_task, in_finished_task, in_gather, in_task_group, in_wait_for, from_sync_job]
)
def test_an_exit_in_a_task_fails_only_its_run(with_app, caplog, work, function, raised):
    async def use(app):
        gate = asyncio.Event()
        bystander = app.jobs.schedule(gate.wait)
        job = app.jobs.schedule(work, args=[function])
        assert type(await asyncio.to_thread(job.exception, 20)) is raised
        await app.jobs.schedule(call, args=[gate.set])
        assert await bystander is True

    with_app(use)
    assert [record.exc_info[0] for record in caplog.records] == [raised]


def test_a_job_can_catch_the_exit_of_its_task(with_app):
    async def tolerant():
        try:
            await in_gather(leave)
        except SystemExit as system_exit:
            return system_exit.code

    async def use(app):
        assert await app.jobs.schedule(tolerant) == 2

    with_app(use)


def test_the_loops_own_task_factory_goes_on_working(make_app):
    created = []

    def factory(loop, coroutine, **options):
        created.append(coroutine.__qualname__)
        return asyncio.Task(coroutine, loop=loop, **options)

    async def use():
        asyncio.get_running_loop().set_task_factory(factory)
        async with make_app(Clock(), start=False) as app:
            error = await asyncio.to_thread(app.jobs.schedule(in_task, args=[leave]).exception, 20)
        assert asyncio.get_running_loop().get_task_factory() is factory
        return error

    assert asyncio.run(use()).__cause__.code == 2 and "call" in created


def test_an_exit_in_a_callback_is_logged_and_the_loop_goes_on(jobs, caplog):
    async def careless():
        loop = asyncio.get_running_loop()
        loop.call_soon(leave)
        loop.call_soon(loop.stop)
        await asyncio.sleep(0.01)
        return "done"

    assert jobs.schedule(careless).result(20) == "done"
    assert caplog.messages == ["A callback raised SystemExit(2); the event loop goes on"]


def test_a_manual_run_that_exits_is_reported_as_failed_everywhere(project):
    project.write(
        "tool.py",
        """
        import os, sys
        def run(name): sys.exit({"zero": 0, "none": None, "number": 3, "text": os.environ["TOKEN"]}[name])
        """,
    )
    errors = {
        "zero": "SystemExit: 0",
        "none": "SystemExit",
        "number": "SystemExit: 3",
        "text": "SystemExit: ***",
    }
    jobs = {name: {"run": "tool:run", "args": [name], "persistent": True} for name in errors}
    project.write(
        "app.yaml", json.dumps({"config": {"properties": {"token": {"secret": True}}}, "jobs": jobs})
    )
    env = {"TOKEN": "canary"}
    processes = {name: project.spawn("jobs", "--run", name, "--json", env=env) for name in errors}
    for name, process in processes.items():
        assert process.wait() == 1
        assert process.json() == {"name": name, "outcome": "failed", "error": errors[name]}
        assert f"failed: {errors[name]}\n" in process.stderr and "canary" not in process.stderr
    history = project.cli("jobs", "--history", "--json", env=env).json()["history"]
    assert {run["name"]: run["error"] for run in history if run["outcome"] == "failed"} == errors


FORKING = """
    import asyncio, atexit, json, os, sys
    import scoutdi

    def say(text): os.write(1, f"{text}\\n".encode())
    def fail(): raise OSError("no such printer")

    ENDINGS = [lambda: None, sys.exit, lambda: sys.exit(3), lambda: sys.exit("out of paper"), fail]

    class Session:
        def commit(self): say("commit")
        def rollback(self): say("rollback")
        def close(self): say("close")

    def fork(ending):
        if child := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        ending()

    async def fork_async(ending): return fork(ending)

    def plain(ending, session: Session, app: scoutdi.App, transaction: scoutdi.Transaction):
        transaction.join(session)
        with app.scope(), app.transaction("requires_new") as inner:
            inner.join(app.get(Session))
            return fork(ending)

    async def coroutine(ending, session: Session, transaction: scoutdi.Transaction):
        transaction.join(session)
        return fork(ending)

    async def task(ending): return await asyncio.create_task(fork_async(ending))
    async def thread(ending): return await asyncio.to_thread(fork, ending)

    async def awaits():
        if child := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        await asyncio.sleep(0)
        say("the child ran the loop")

    def main(app: scoutdi.App):
        atexit.register(say, "atexit")
        statuses = {
            work.__name__: [
                app.jobs.schedule(work, args=[ending], transaction="required").result() for ending in ENDINGS
            ]
            for work in (plain, coroutine, task, thread)
        }
        statuses["awaits"] = app.jobs.schedule(awaits).result()
        statuses["main"] = fork(lambda: sys.exit(4))
        with open("statuses.json", "w") as file:
            json.dump(statuses, file)
"""


def test_a_forked_child_ends_with_its_code_and_leaves_the_run_to_its_parent(project):
    project.write("forking.py", FORKING)
    project.write(
        "app.yaml",
        "main: forking:main\nbeans: {session: {class: 'forking:Session', scope: request, destroy: close}}",
    )
    done = project.cli("run")
    assert json.loads((project.folder / "statuses.json").read_text()) == {
        **{work: [0, 0, 3, 1, 1] for work in ("plain", "coroutine", "task", "thread")},
        "awaits": 1,
        "main": 4,
    }
    assert done.stdout.split() == ["commit", "close"] * 15 + ["atexit"]
    assert done.stderr.count("out of paper\n") == done.stderr.count("OSError: no such printer\n") == 4
    assert "failed" not in done.stderr and done.stderr.count("Stopped") == 1
