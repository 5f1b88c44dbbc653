"""A refresh destroys an old bean only when the last block that got it has ended."""

import asyncio
import contextvars
import threading
from collections.abc import AsyncIterator
from contextlib import ExitStack
from dataclasses import dataclass

import pytest

from scoutdi import App
from tests.reload.pools import (
    MANIFEST,
    Cart,
    Front,
    Handler,
    Mail,
    Pool,
    Query,
    Repo,
    Wizard,
    Work,
    closed,
    made,
    on_close,
    settled,
)
from tests.support import PATIENCE


@pytest.fixture
def app(load):
    return load().__enter__()


def pool_of(pool: Pool):
    return pool


WAYS_TO_THE_POOL = {
    "get": lambda app: app.get(Pool),
    "all": lambda app: app.all(Pool)[0],
    "call": lambda app: app.call(pool_of),
    "provider": lambda app: app.container.pool(),
    "lazy": lambda app: app.get(Front).pool.get(),
    "application bean": lambda app: app.get(Repo).pool,
    "transient bean": lambda app: app.get(Query).pool,
    "request bean": lambda app: app.get(Handler).pool,
    "proxy": lambda app: app.get(Front).handler.pool,
}


@pytest.mark.parametrize("earlier_requests", [0, 5], ids=["first lookup", "cached lookup"])
@pytest.mark.parametrize("way", WAYS_TO_THE_POOL)
def test_a_request_keeps_the_bean_however_it_got_it(app, refresh, way, earlier_requests):
    for _ in range(earlier_requests):
        with app.scope():
            WAYS_TO_THE_POOL[way](app)
    with app.scope():
        assert WAYS_TO_THE_POOL[way](app).size == 0
        refresh(app)
        assert "pool0" not in settled() and app.get(Pool).size == 1
    assert settled().count("pool0") == 1 and closed[-1] == "pool0" and "pool1" not in closed


def test_the_last_request_to_leave_lets_go_and_dependents_go_first(app, refresh):
    first, second = app.scope(), app.scope()
    with second:
        second.get(Pool)
        with first:
            first.get(Handler)
            refresh(app)
            assert settled() == []
        assert settled() == ["handler0", "repo0"]
    assert settled() == ["handler0", "repo0", "pool0"]


def test_a_request_keeps_only_what_it_got(app, refresh):
    app.get(Repo)
    with app.scope():
        refresh(app)
        assert closed == ["repo0", "pool0"]
        app.get(Pool)
        for _ in range(3):
            refresh(app)
        assert settled()[2:] == ["repo1", "repo2", "pool2", "repo3", "pool3"]
    assert settled()[7:] == ["pool1"]


def test_a_block_that_looks_up_every_instance_keeps_the_first_the_injected_and_the_last_ten(app, refresh):
    with app.scope():
        for size in range(30):
            assert app.get(Front).pool.get().size == size
            if size == 3:
                app.get(Handler)
            refresh(app)
        assert [size for size in made if f"pool{size}" not in settled()] == [0, 3, *range(20, 31)]
    assert [size for size in made if f"pool{size}" not in settled()] == [30]


def test_an_outer_block_keeps_nothing_for_the_requests_inside_it(app, refresh):
    with app.scope(), app.scope("session", key="ada"):
        for size in range(3):
            with app.scope():
                app.get(Pool)
                refresh(app)
            assert settled()[size:] == [f"pool{size}"]


@pytest.mark.parametrize("way", ["get", "proxy", "request inside", "another thread"])
def test_a_session_block_keeps_its_beans_and_an_idle_session_does_not(app, refresh, way):
    with app.scope("session", key="idle"), app.scope("conversation", key=1):
        app.get(Wizard)
    with app.scope("session", key="ada") as session:
        if way == "another thread":
            thread = threading.Thread(target=session.get, args=[Cart])
            thread.start(), thread.join()
        with app.scope() if way == "request inside" else ExitStack():
            if way != "another thread":
                assert (app.get(Front).cart if way == "proxy" else app.get(Cart)).size == 0
        refresh(app)
        assert settled() == ["wizard0", "cart0"] and app.get(Cart).size == 1
    assert settled() == ["wizard0", "cart0", "cart0", "pool0"]


def test_a_long_session_block_keeps_nothing_for_other_blocks_of_its_key(app, refresh):
    def visit():
        with app.scope("session", key="ada"):
            app.get(Cart)
            refresh(app)

    with app.scope("session", key="ada"):
        thread = threading.Thread(target=visit)
        thread.start(), thread.join()
        assert settled() == ["cart0", "pool0"]


@pytest.mark.parametrize("key", [Pool, Work])
@pytest.mark.parametrize("block", [App.transaction, lambda app: app.scope("session", key=1)])
def test_a_transaction_or_a_session_block_holds_without_a_request(app, refresh, block, key):
    with block(app), app.transaction() if key is Work else ExitStack():
        app.get(key)
        refresh(app)
        assert settled() == []
    assert settled() == ["pool0"]


@pytest.mark.parametrize("way", ["get", "all", "provider", "lazy", "transient bean"])
def test_code_that_outlives_a_rollback_still_gets_a_refreshable_bean(app, way):
    with app.transaction() as transaction:
        orphan = contextvars.copy_context()
        transaction.set_rollback_only()
    for _ in range(5):  # The later lookups are cached.
        assert orphan.run(WAYS_TO_THE_POOL[way], app) is app.get(Pool)


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize("by_name", [False, True])
def test_a_run_keeps_a_bean_that_it_was_handed(app, refresh, is_async, by_name):
    def work(handed):
        refresh(app)
        return list(settled())

    async def async_work(handed):
        return await asyncio.to_thread(work, handed)

    repo = app.get(Repo)
    job = app.jobs.schedule(async_work if is_async else work, args={"handed": repo} if by_name else [repo])
    assert job.result(PATIENCE) == []
    assert settled() == ["repo0", "pool0"]


def test_a_run_keeps_its_arguments_and_may_reload_itself(app, refresh):
    def run(pool: Pool):
        refresh(app)
        return pool.size, [*settled()]

    async def arun(pool: Pool):
        await asyncio.to_thread(refresh, app)
        return pool.size, [*settled()]

    assert app.jobs.schedule(run).result(PATIENCE) == (0, [])
    assert settled() == ["pool0"]
    assert app.jobs.schedule(arun).result(PATIENCE) == (1, ["pool0"])
    assert settled() == ["pool0", "pool1"]


@pytest.mark.parametrize("is_compiled", [False, True])
def test_a_lookup_that_a_refresh_overtakes_gets_the_new_bean(load, refresh, is_compiled):
    interruptions = []

    class First:
        def __init__(self):
            while interruptions:
                refresh(interruptions.pop())

    @dataclass
    class Late:
        first: First
        pool: Pool

    app = load(MANIFEST + "      first: m.First\n      late: {class: m.Late, scope: request}", First, Late)
    with app:
        app.get(Pool)
        for _ in range(5 * is_compiled):
            with app.scope():
                app.get(Late)
        interruptions.append(app)
        with app.scope():
            assert app.get(Late).pool.size == 1
            refresh(app)
            assert settled() == ["pool0"] and made == [0, 1, 2]


def test_a_bean_that_is_under_construction_at_a_refresh_is_destroyed_after_its_request(load, refresh):
    class Slow(Repo):
        def __init__(self, pool: Pool):
            self.size = pool.size
            refresh(app)

    app = load(MANIFEST + "      slow: {class: m.Slow, scope: application, destroy: close}", Slow)
    with app:
        with app.scope():
            app.get(Slow)
            assert settled() == []
        assert settled() == ["slow0", "pool0"]


def test_a_dependency_waits_for_a_dependent_that_another_thread_is_destroying(app, refresh):
    began, may_end = threading.Event(), threading.Event()
    on_close["repo0"] = lambda: (began.set(), may_end.wait(PATIENCE))
    with app.scope():
        app.get(Pool)
        with app.scope():
            app.get(Repo)
            refresh(app)
        assert began.wait(PATIENCE)
    refresh(app)
    assert closed == ["repo1", "pool1"]
    may_end.set()
    assert settled()[2:] == ["repo0", "pool0"]


@pytest.mark.parametrize("error", [ValueError("no goodbye"), SystemExit("no goodbye")])
def test_a_late_failure_is_logged_and_fails_no_request(app, refresh, caplog, error):
    def fail():
        raise error

    on_close["repo0"] = fail
    with app.scope():
        app.get(Repo)
        refresh(app)
    assert settled() == ["pool0"]
    assert "Destroying the outdated bean 'repo' (app.yaml:4) failed: no goodbye" in caplog.text


def test_the_stop_destroys_what_is_still_held_once_and_in_order(app, refresh):
    with app.scope("session", key="ada"), app.scope():
        app.get(Handler), app.get(Cart)
        refresh(app)
        assert settled() == []
        app.stop()
        assert closed == ["handler0", "cart0", "repo1", "pool1", "repo0", "pool0"]
        app.start()
    assert len(settled()) == 6
    with app.scope():
        app.get(Pool)
        refresh(app)
    assert settled()[6:] == ["pool1"]


def test_the_end_of_an_override_destroys_only_what_has_its_fake(app, refresh):
    with app.scope():
        app.get(Pool)
        with app.override(Mail, "fake"):
            app.get(Repo)
            refresh(app)
            assert settled() == []
        assert closed == ["repo1", "repo0"]
    assert settled() == ["repo1", "repo0", "pool0"]


def test_a_registration_destroys_what_it_replaces_at_once_and_leaves_the_rest_held(app, refresh):
    with app.scope():
        app.get(Repo)
        refresh(app)
        app.register("post", class_=Mail, replaces="mail")
        assert settled() == ["repo1", "repo0"]
    assert settled() == ["repo1", "repo0", "pool0"]


def test_a_registered_bean_is_held_too(load, refresh):
    with load("config: {files: a.properties, properties: {size: 0}}") as app:
        app.register("p", class_=Pool, scope="application", refresh=True, destroy="close", args=["${size}"])
        with app.scope():
            app.get(Pool)
            refresh(app)
            assert settled() == []
        assert settled() == ["pool0"]


@pytest.mark.parametrize("holder", ["thread", "task", "sync block on the loop"])
def test_async_cleanup_runs_on_the_apps_loop_and_sync_cleanup_off_it(load, refresh, holder):
    threads = {}

    async def open_pool(size: int) -> AsyncIterator[Pool]:
        pool = Pool(size)
        yield pool
        await asyncio.sleep(0)
        pool.close()

    def in_thread():
        with app.scope():
            app.get(Repo)
            refresh(app)
            assert closed == []

    async def main():
        async with app:
            if holder == "thread":
                await asyncio.to_thread(in_thread)
            elif holder == "task":
                async with app.scope():
                    await app.aget(Repo)
                    await asyncio.to_thread(refresh, app)
                    assert closed == []
            else:
                with app.scope():
                    app.get(Repo)
                    await asyncio.to_thread(refresh, app)
                    assert closed == []
            assert await asyncio.to_thread(settled) == ["repo0", "pool0"]

    app = load(
        MANIFEST.replace("class: m.Pool", "factory: 'm:open_pool'").replace("true, destroy: close", "true"),
        open_pool,
    )
    for name in ("repo0", "pool0"):
        on_close[name] = lambda name=name: threads.update({name: threading.current_thread()})
    asyncio.run(main())
    assert threads["pool0"] is threading.current_thread() is not threads["repo0"]


def test_a_reload_on_the_loop_does_not_leave_an_async_destroy_for_the_stop(load, refresh):
    class AsyncPool(Pool):
        async def close(self):
            super().close()

    async def main():
        async with load(MANIFEST.replace("m.Pool", "m.AsyncPool"), AsyncPool) as app:
            app.get(Repo)
            refresh(app)
            assert await asyncio.to_thread(settled) == ["repo0", "asyncpool0"]

    asyncio.run(main())


def test_no_request_sees_a_closed_bean_while_many_threads_work_through_many_reloads(app, refresh):
    done, failures = threading.Event(), []

    def serve(key):
        while not done.is_set():
            with app.scope("session", key=key), app.scope():
                beans = [app.get(Handler).pool, app.get(Cart).pool, app.get(Front).pool.get(), app.get(Repo)]
                done.wait(0.002)
                failures.extend(str(bean) for bean in beans if str(bean) in closed)

    threads = [threading.Thread(target=serve, args=[number % 3]) for number in range(6)]
    for thread in threads:
        thread.start()
    try:
        for _ in range(100):
            refresh(app)
    finally:
        done.set()
        for thread in threads:
            thread.join()
    pools = [name for name in settled() if name.startswith("pool")]
    assert failures == [] and sorted(pools) == sorted(f"pool{size}" for size in made[:-1])
