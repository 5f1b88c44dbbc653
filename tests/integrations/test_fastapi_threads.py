"""Where FastAPI's sync code runs, with and without `dependency_overrides`."""

import asyncio
import queue
import sqlite3
import threading
import time
from collections.abc import Iterator
from typing import Annotated

import anyio.from_thread
import anyio.to_thread
import httpx
import pydantic
import pytest
from fastapi import APIRouter, BackgroundTasks, Depends, FastAPI, Request, Security
from fastapi.responses import StreamingResponse
from fastapi.routing import APIRoute
from fastapi.security import APIKeyHeader, SecurityScopes
from fastapi.testclient import TestClient

from scoutdi import Config, Qualifier
from scoutdi.integrations.fastapi import Injected, setup
from tests.support import PATIENCE

Database = Injected[sqlite3.Connection]


def ask(database):
    return database.execute("SELECT 1").fetchone()[0]


def unrelated(): ...


@pytest.fixture(params=["no overrides", "an unrelated override"])
def api(request, app):
    api = FastAPI()
    setup(api, app)
    if request.param == "an unrelated override":
        api.dependency_overrides[unrelated] = lambda: None
    return api


def get_at_once(api, app, count, thread_limit=40):
    async def run():
        limiter = anyio.to_thread.current_default_thread_limiter()
        limiter.total_tokens = thread_limit
        client = httpx.AsyncClient(transport=httpx.ASGITransport(api), base_url="http://test")
        async with app, client, asyncio.timeout(PATIENCE):
            replies = await asyncio.gather(*(client.get("/") for _ in range(count)))
            while limiter.total_tokens != thread_limit:  # The limit is restored in the end.
                await asyncio.sleep(0.001)
        return [reply.json() for reply in replies]

    return asyncio.run(run())


def test_sync_dependencies_of_every_kind_share_the_routes_thread(api, app):
    def looks_up():
        return ask(app.get(sqlite3.Connection))

    def yields(database: Database, number: Annotated[int, Depends(looks_up)]):
        yield number + ask(database)

    async def awaits(number: Annotated[int, Depends(yields)]):
        return number

    class Constructs:
        def __init__(self, database: Database, number: int = Depends(awaits)):
            self.number = number + ask(database)

    class Calls:
        def __call__(self, database: Database, made: Annotated[Constructs, Depends()]):
            yield made.number + ask(database)

    @api.get("/")
    def route(database: Database, number: Annotated[int, Depends(Calls())]):
        return number + ask(database)

    assert get_at_once(api, app, 20) == [5] * 20


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_a_dependency_with_yield_gives_its_value_and_sees_the_routes_error(api, shop, kind):
    seen = []

    def sync(session: Injected[shop.Session], word: Annotated[str, Depends(lambda: "word")]):
        try:
            yield word
        except KeyError:
            seen.append(session.is_open)
            raise

    async def coroutine(session: Injected[shop.Session], word: Annotated[str, Depends(lambda: "word")]):
        try:
            yield word
        except KeyError:
            seen.append(session.is_open)
            raise

    @api.get("/")
    def route(word: Annotated[str, Depends(sync if kind == "sync" else coroutine)], fail: bool = False):
        return {}[word] if fail else word

    with TestClient(api, raise_server_exceptions=False) as client:
        assert client.get("/").json() == "word"
        assert client.get("/?fail=1").status_code == 500
    assert seen == [True]


@pytest.mark.parametrize("where", ["at the top", "nested", "mounted"])
def test_an_override_gets_its_beans_in_the_routes_thread(api, app, shop, where):
    calls = []

    async def original():
        return 0

    def override(
        database: Database,
        tax: Annotated[Injected[shop.Tax], Qualifier("luxury")],
        absent: Injected[shop.Unknown] = "default",
    ):
        calls.append((type(tax).__name__, absent))
        yield ask(database)

    async def outer(number: Annotated[int, Depends(original)]):
        return number

    inner = FastAPI() if where == "mounted" else api

    @inner.get("/")
    def route(
        database: Database,
        first: Annotated[int, Depends(outer if where == "nested" else original)],
        second: Annotated[int, Depends(original)],
    ):
        return first + second + ask(database)

    if inner is not api:
        api.mount("/", inner)
    inner.dependency_overrides = {original: override}
    assert get_at_once(api, app, 20) == [3] * 20
    assert calls == [("Steep", "default")] * 20


def test_the_overrides_stay_the_users_own(api):
    def user(database: Database):
        return "ada"

    def other():
        return "bob"

    @api.get("/")
    def route(name: Annotated[str, Depends(user)]):
        return name

    api.dependency_overrides = overrides = {user: other}
    with TestClient(api) as client:
        assert client.get("/").json() == "bob"
        assert api.dependency_overrides == {user: other} == api.dependency_overrides.copy()
        assert api.dependency_overrides[user] is api.dependency_overrides.get(user) is other
        overrides[user] = lambda: "cy"
        assert client.get("/").json() == "cy"
        api.dependency_overrides.clear()
        assert (client.get("/").json(), overrides) == ("ada", {})


def test_a_dependency_keeps_its_parameters_and_its_security(api):
    def user(
        database: Database, scopes: SecurityScopes, age: int, key: str = Depends(APIKeyHeader(name="Key"))
    ):
        return [key, age, scopes.scopes, ask(database)]

    @api.get("/")
    def route(found: Annotated[list, Security(user, scopes=["read"])]):
        return found

    with TestClient(api) as client:
        assert client.get("/?age=7", headers={"Key": "k"}).json() == ["k", 7, ["read"], 1]
        assert client.get("/?age=x", headers={"Key": "k"}).status_code == 422
        operation = client.get("/openapi.json").json()["paths"]["/"]["get"]
    assert [each["name"] for each in operation["parameters"]] == ["age"] and operation["security"]


def test_a_streamed_iterator_and_the_tasks_of_a_dependency_are_pinned(api, app):
    answers = []

    async def adds_tasks(tasks: BackgroundTasks):
        for _ in range(2):
            tasks.add_task(lambda: answers.append(ask(app.get(sqlite3.Connection))))

    @api.get("/", dependencies=[Depends(adds_tasks)])
    def route(database: Database):
        return StreamingResponse(map(str, map(ask, [database] * 3)))

    assert get_at_once(api, app, 20) == [111] * 20
    assert answers == [1] * 40


def test_requests_that_wait_for_a_pool_do_not_starve_those_that_have_to_give_back(project):
    class Line: ...

    pool = queue.SimpleQueue()
    pool.put(Line())

    def borrow() -> Iterator[Line]:
        connection = pool.get(timeout=PATIENCE)
        yield connection
        pool.put(connection)

    api, app = (
        FastAPI(),
        project.load("beans: {line: {factory: 'm:borrow', scope: request}}", borrow),
    )
    setup(api, app)

    @api.get("/")  # FastAPI needs another worker for the response model.
    def route(line: Injected[Line]) -> str:
        return "served"

    assert get_at_once(api, app, 10, thread_limit=2) == ["served"] * 10


def test_a_request_that_keeps_a_thread_is_outside_anyios_limit(api, app):
    everyone = threading.Barrier(6, timeout=PATIENCE)

    @api.get("/")
    def route(database: Database):
        return everyone.wait()

    assert sorted(get_at_once(api, app, 6, thread_limit=2)) == list(range(6))


def test_a_route_without_a_response_model_needs_no_worker(api, app):
    holding, done = threading.Event(), threading.Event()

    @api.get("/quick")
    def quick(database: Database, request: Request, number: int = 0):
        """Asks."""
        done.set()
        return [ask(database) + number, request.scope["endpoint"] is quick]

    @api.get("/hold")
    def hold():
        holding.set()
        return done.wait(PATIENCE)

    async def run():
        anyio.to_thread.current_default_thread_limiter().total_tokens = 1
        client = httpx.AsyncClient(transport=httpx.ASGITransport(api), base_url="http://test")
        async with app, client:
            held = asyncio.create_task(client.get("/hold"))
            await asyncio.to_thread(holding.wait, PATIENCE)
            assert (await client.get("/quick?number=2")).json() == [3, True]
            assert (await held).json() is True

    asyncio.run(run())
    operation = api.openapi()["paths"]["/quick"]["get"]
    assert (operation["description"], len(operation["parameters"])) == ("Asks.", 1)


def test_a_route_of_a_router_stays_its_own_endpoint(api):
    router = APIRouter()

    @router.get("/")
    def route(database: Database, request: Request):
        return request.scope["endpoint"] is route

    api.include_router(router)
    with TestClient(api) as client:
        assert client.get("/").json() is True


@pytest.mark.parametrize("is_cancelled", [False, True])
@pytest.mark.parametrize("model", [None, int])
def test_a_request_that_the_stop_cuts_short_fails(project, is_cancelled, model):
    ends, inside, stopped = [], threading.Event(), threading.Event()

    def connect() -> Iterator[queue.Queue]:
        try:
            yield queue.Queue()
            ends.append("commit")
        except BaseException:
            ends.append("rollback")

    app, api = project.load("beans: {c: {factory: 'm:connect', scope: request}}", connect), FastAPI()
    setup(api, app)

    @api.get("/", response_model=model)
    def route(connection: Injected[queue.Queue]):
        inside.set()
        assert stopped.wait(PATIENCE)
        return 1

    async def run():
        transport = httpx.ASGITransport(api, raise_app_exceptions=False)
        async with httpx.AsyncClient(transport=transport, base_url="http://test") as client:
            async with app:
                reply = asyncio.create_task(client.get("/"))
                await asyncio.to_thread(inside.wait, PATIENCE)
                if is_cancelled:
                    reply.cancel()
            stopped.set()
            await asyncio.wait([reply])
            assert reply.cancelled() or reply.result().status_code == 500

    asyncio.run(run())
    assert ends == ["rollback"]


def test_a_cancel_scope_waits_for_a_sync_route(api, app):
    log, scopes = [], []

    async def around():
        try:
            yield
        finally:
            log.append("dependency ended")

    @api.get("/", dependencies=[Depends(around)])
    def route(database: Database):
        anyio.from_thread.run_sync(scopes[0].cancel)
        time.sleep(0.05)
        log.append("route ended")

    async def run():
        async with (
            app,
            httpx.AsyncClient(transport=httpx.ASGITransport(api), base_url="http://test") as client,
        ):
            with anyio.CancelScope() as scope:
                scopes.append(scope)
                await client.get("/")
        assert asyncio.current_task().cancelling() == 0

    asyncio.run(run())
    assert log == ["route ended", "dependency ended"]


def test_a_response_model_is_validated_off_the_loop(api, app):
    class Answer(pydantic.BaseModel):
        has_loop: bool

    class Row:
        @property
        def has_loop(self):
            return asyncio._get_running_loop() is not None

    @api.get("/", response_model=Answer)
    def route(database: Database):
        return Row()

    assert get_at_once(api, app, 1) == [{"has_loop": False}]


def test_what_others_have_wrapped_around_a_route_stays(api, app):
    seen = []

    class Noting(APIRoute):
        def get_route_handler(self):
            handler = super().get_route_handler()

            async def handle(request):
                seen.append("class")
                return await handler(request)

            return handle

    api.router.route_class = Noting

    def route(database: Database):
        return ask(database)

    api.add_api_route("/", route)
    api.add_api_route("/wrapped", route)
    inner = api.routes[-1].app

    async def wrapped(*arguments):
        seen.append("wrapper")
        await inner(*arguments)

    api.routes[-1].app = wrapped
    with TestClient(api) as client:
        assert client.get("/").json() == client.get("/wrapped").json() == 1
    assert seen == ["class", "wrapper", "class"]


def test_a_request_with_only_application_beans_is_inside_it(api, app):
    running = []

    @api.get("/")
    def route(config: Injected[Config]):
        running.append(1)
        time.sleep(0.03)
        count = len(running)
        running.pop()
        return count

    assert max(get_at_once(api, app, 8, thread_limit=2)) <= 2


def test_any_other_request_is_inside_it(api, app):
    running = []

    @api.get("/")
    def route():
        running.append(1)
        time.sleep(0.03)
        count = len(running)
        running.pop()
        return count

    assert max(get_at_once(api, app, 8, thread_limit=2)) <= 2


def test_a_request_that_is_cancelled_while_its_bean_is_created_destroys_it_in_that_thread(project):
    began, may_go_on, threads = threading.Event(), threading.Event(), []

    class Slow:
        def __init__(self):
            began.set()
            may_go_on.wait(PATIENCE)
            threads.append(threading.get_ident())

        def close(self):
            threads.append(threading.get_ident())

    api, app = (
        FastAPI(),
        project.load("beans: {slow: {class: 'm:Slow', scope: request, destroy: close}}", Slow),
    )
    setup(api, app)

    @api.get("/")
    def route(slow: Injected[Slow]): ...

    async def run():
        async with app, httpx.AsyncClient(transport=httpx.ASGITransport(api)) as client:
            request = asyncio.create_task(client.get("http://test/"))
            await asyncio.to_thread(began.wait, PATIENCE)
            request.cancel()
            await asyncio.sleep(0.01)
            may_go_on.set()
            with pytest.raises(asyncio.CancelledError):
                await request
            return list(threads)

    created_in, destroyed_in = asyncio.run(run())
    assert created_in == destroyed_in


def test_a_loop_that_closes_under_a_request_still_destroys_its_beans_in_their_thread(api, app, shop):
    async def waits(database: Annotated[None, Depends(lambda: ask(app.get(sqlite3.Connection)))]):
        has_begun.set()
        await asyncio.Future()

    api.get("/", dependencies=[Depends(waits)])(lambda: None)
    has_begun, requests = asyncio.Event(), []

    async def leave_a_request_behind():
        await app.astart()
        client = httpx.AsyncClient(transport=httpx.ASGITransport(api))
        requests.append(asyncio.create_task(client.get("http://test/")))
        await has_begun.wait()

    asyncio.run(leave_a_request_behind())
    assert requests[0].cancelled() and app.get(shop.Journal) == ["database closed"]
