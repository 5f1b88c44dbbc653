import asyncio
import inspect
import logging
import sqlite3
import threading
from contextlib import asynccontextmanager, contextmanager
from typing import Annotated

import anyio.from_thread
import httpx
import pytest
from fastapi import (
    APIRouter,
    BackgroundTasks,
    Depends,
    FastAPI,
    HTTPException,
    Request,
    WebSocket,
    WebSocketException,
)
from fastapi.responses import JSONResponse, PlainTextResponse, StreamingResponse
from fastapi.testclient import TestClient
from starlette.authentication import BaseUser, SimpleUser, UnauthenticatedUser
from starlette.websockets import WebSocketDisconnect

import scoutdi
from scoutdi import Lazy, Qualifier, State, Texts, VetoError
from scoutdi.integrations.fastapi import Injected, setup
from tests.support import PATIENCE, eventually


@pytest.fixture(params=["bare", "with-middleware"])
def api(request, app):
    api = FastAPI()
    setup(api, app)
    if request.param == "with-middleware":  # It runs the route in another task, and streams every reply.

        @api.middleware("http")
        async def pass_on(request, call_next):
            return await call_next(request)

    return api


def client_of(api):
    return TestClient(api, raise_server_exceptions=False)


def concurrently(api, app, path, count):
    async def run():
        async with (
            app,
            httpx.AsyncClient(transport=httpx.ASGITransport(api), base_url="http://test") as client,
        ):
            replies = await asyncio.gather(*(client.get(path) for _ in range(count)))
            return replies, app.get("journal")

    return asyncio.run(run())


def test_the_app_runs_around_the_web_apps_own_lifespan(app):
    seen = []

    @asynccontextmanager
    async def lifespan(api):
        seen.append(app.state)
        yield {"greeting": "hello"}
        seen.append(app.state)

    api = FastAPI(lifespan=lifespan)

    @api.get("/")
    def index(request: Request):
        return request.state.greeting

    setup(api, app)
    assert app.state is State.STOPPED
    for _ in range(2):
        with TestClient(api) as client:
            assert client.get("/").json() == "hello"
        assert app.state is State.STOPPED
    assert seen == [State.STARTED] * 4


def test_a_failing_startup_of_the_web_app_stops_the_app(app):
    @asynccontextmanager
    async def lifespan(api):
        raise KeyError("no way")
        yield

    api = FastAPI(lifespan=lifespan)
    setup(api, app)
    with pytest.raises(KeyError, match="no way"), TestClient(api):
        pass
    assert app.state is State.STOPPED


@pytest.mark.parametrize("started_by", ["test", "request"])
@pytest.mark.parametrize("with_lifespan", [True, False])
def test_async_beans_work_however_the_app_was_started(api, app, shop, started_by, with_lifespan):
    @api.get("/")
    async def index(channel: Injected[shop.Channel]):
        return channel is await app.aget(shop.Channel) and channel.loop is asyncio.get_running_loop()

    if started_by == "test":
        app.start()
    assert TestClient(api).get("/").json() is True
    journal = app.get(shop.Journal)
    if with_lifespan:
        with TestClient(api) as client:
            assert client.get("/").json() is True
    assert journal == ["channel closed"] * (1 + with_lifespan)
    assert app.state is (State.STOPPED if with_lifespan and started_by == "request" else State.STARTED)


def test_a_test_client_may_block_the_loop_that_started_the_app(api, app, shop):
    @api.get("/")
    async def index(session: Injected[shop.Session]):
        return session.is_open

    async def run():
        async with app:
            return TestClient(api).get("/").json()

    assert asyncio.run(run()) is True


def test_injected_takes_the_hints_of_constructors_and_is_not_in_the_document(api, shop):
    @api.get("/items/{number}")
    def index(
        number: int,
        taxes: Injected[list[shop.Tax]],
        by_id: Injected[dict[str, shop.Tax]],
        luxury: Injected[Annotated[shop.Tax, Qualifier("luxury")]],
        also_luxury: Annotated[Injected[shop.Tax], Qualifier("luxury")],
        absent: Injected[shop.Unknown | None],
        lazy: Injected[Lazy[shop.Flat]],
        texts: Injected[Texts],
        log: Injected[logging.Logger],
        kept: Injected[shop.Unknown] = "default",
    ):
        beans = [type(each).__name__ for each in (*taxes, luxury, also_luxury, lazy.get())]
        return [number, beans, list(by_id), absent, texts.get("hello"), log.name.split(".")[-1], kept]

    with TestClient(api) as client:
        assert client.get("/items/7?absent=x", headers={"Accept-Language": "de"}).json() == [
            *(7, ["Flat", "Steep", "Steep", "Steep", "Flat"], ["flat", "steep"]),
            *(None, "Hallo", "index", "default"),
        ]
        operation = client.get("/openapi.json").json()["paths"]["/items/{number}"]["get"]
    assert [each["name"] for each in operation["parameters"]] == ["number"]
    assert "requestBody" not in operation


def test_dependencies_routers_and_mounts_share_the_requests_beans(api, app, shop):
    class Checker:
        def __init__(self, reader: Injected[shop.Reader]):
            self.session = reader.session

    def index(session: Injected[shop.Session], checker: Annotated[Checker, Depends()]):
        return checker.session is session is app.get(shop.Session)

    router, mounted = APIRouter(), FastAPI()
    router.get("/")(index)
    mounted.get("/")(index)
    api.include_router(router, prefix="/included")
    api.mount("/mounted", mounted)
    with TestClient(api) as client:
        api.get("/late/")(index)
        assert [client.get(f"/{path}/").json() for path in ("included", "mounted", "late")] == [True] * 3
        assert app.get(shop.Journal) == ["commit"] * 3


def test_fastapis_overrides_and_cache_still_work(api, shop):
    calls = []

    def user(session: Injected[shop.Session]):
        calls.append(session)
        return "ada"

    @api.get("/")
    def index(first: Annotated[str, Depends(user)], second: Annotated[str, Depends(user)]):
        return [first, second]

    def other(texts: Injected[Texts]):
        return texts.get("hello")

    with TestClient(api) as client:
        assert client.get("/").json() == ["ada", "ada"]
        api.dependency_overrides[user] = other
        assert client.get("/").json() == ["Hello", "Hello"]
    assert len(calls) == 1


def test_unknown_beans_fail_the_start_naming_route_and_parameter(api, app, shop):
    def helper(deep: Injected[shop.Unknown]): ...

    router, mounted = APIRouter(), FastAPI()

    @router.post("/pay")
    def pay(gateway: Injected[shop.Unknown], text: Injected[str]): ...

    @mounted.websocket("/feed", dependencies=[Depends(helper)])
    async def feed(websocket: WebSocket): ...

    api.include_router(router, prefix="/v1")
    api.mount("/live", mounted)
    with pytest.raises(scoutdi.ManifestError) as raised, TestClient(api):
        pass
    assert sorted(problem.message for problem in raised.value.problems) == [
        "dependency 'helper' of route 'WebSocket /live/feed' needs a Unknown as 'deep', and no bean is one",
        "route 'POST /v1/pay' (pay) has no value for 'text': a str is never matched by its type",
        "route 'POST /v1/pay' (pay) needs a Unknown as 'gateway', and no bean is one",
    ]
    assert all(problem.file == __file__ and problem.line for problem in raised.value.problems)
    with pytest.raises(scoutdi.ManifestError, match="gateway"):
        app.start()
    assert app.state is State.INVALID


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_fifty_concurrent_requests_have_fifty_sessions_each_closed_once(api, app, shop, kind):
    sessions, everyone = [], asyncio.Barrier(50)

    async def meet(session: Injected[shop.Session]):
        await everyone.wait()

    def index(first: Injected[shop.Reader], second: Injected[shop.Reader]):
        sessions.append(first.session)
        return first is not second and first.session is second.session

    async def async_index(first: Injected[shop.Reader], second: Injected[shop.Reader]):
        return index(first, second)

    api.get("/", dependencies=[Depends(meet)])(index if kind == "sync" else async_index)
    replies, journal = concurrently(api, app, "/", 50)
    assert [reply.json() for reply in replies] == [True] * 50
    assert len(set(sessions)) == 50
    assert journal == ["commit"] * 50


@pytest.mark.parametrize("mounted", [False, True])
@pytest.mark.parametrize(
    ("error", "status", "body"),
    [
        (KeyError("secret"), 500, "Internal Server Error"),
        (HTTPException(404, "gone"), 404, '{"detail":"gone"}'),
        (IndexError(), 200, "handled"),
        (VetoError("<b>nö</b>"), 400, '{"detail":"<b>nö</b>"}'),
        (scoutdi.AccessDeniedError(), 403, '{"detail":"Access denied"}'),
    ],
)
def test_any_exception_reaches_the_cleanup(api, app, shop, mounted, error, status, body):
    inner = FastAPI() if mounted else api
    inner.add_exception_handler(IndexError, lambda request, error: PlainTextResponse("handled"))

    @inner.get("/")
    def index(session: Injected[shop.Session]):
        raise error

    if mounted:
        api.mount("/", inner)
    with client_of(api) as client:
        reply = client.get("/", headers={"X-Correlation-Id": "abc"})
        assert app.get(shop.Journal) == [f"rollback {type(error).__name__}"]
    assert (reply.status_code, reply.text, reply.headers["X-Correlation-Id"]) == (status, body, "abc")


@pytest.mark.parametrize(("error", "status"), [(OSError(), 500), (VetoError("no"), 400), (KeyError(), 409)])
def test_a_commit_that_fails_is_never_answered_with_200(api, shop, error, status):
    api.add_exception_handler(KeyError, lambda request, error: JSONResponse({}, 409))
    ran = []

    @api.get("/")
    async def index(session: Injected[shop.Session], tasks: BackgroundTasks):
        session.commit_error = error
        tasks.add_task(ran.append, "task")

    with client_of(api) as client:
        assert client.get("/").status_code == status
    assert ran == []


def test_the_apps_own_handler_for_a_veto_wins(api):
    api.add_exception_handler(VetoError, lambda request, error: PlainTextResponse(str(error), 418))

    @api.get("/")
    def index():
        raise VetoError("no")

    with TestClient(api) as client:
        assert client.get("/").status_code == 418


def test_background_tasks_have_a_scope_of_their_own(api, app, shop):
    seen = []

    def task(first):
        seen.append((first.is_open, app.get(shop.Session).is_open, shop.facts()[3]))
        app.get(sqlite3.Connection).execute("SELECT 1")
        raise KeyError

    @api.get("/")
    async def index(session: Injected[shop.Session], tasks: BackgroundTasks):
        tasks.add_task(task, session)

    with client_of(api) as client:
        assert client.get("/", headers={"X-Correlation-Id": "abc"}).status_code == 200
        assert app.get(shop.Journal) == ["commit", "database closed", "rollback KeyError"]
    assert seen == [(False, True, "abc")]


@pytest.mark.parametrize("headers", [{}, {"Content-Length": "8"}])
def test_a_stream_keeps_its_scope_to_the_end(api, app, shop, headers):
    @api.get("/")
    async def index(session: Injected[shop.Session], journal: Injected[shop.Journal]):
        async def chunks():
            for _ in range(2):
                yield str(session.is_open and app.get(shop.Session) is session)
            journal.append("streamed")

        return StreamingResponse(chunks(), headers=headers)

    with TestClient(api) as client:
        assert client.get("/").text == "TrueTrue"
        assert app.get(shop.Journal) == ["streamed", "commit"]


def test_a_stream_that_breaks_is_rolled_back(api, app, shop):
    @api.get("/")
    def index(session: Injected[shop.Session]):
        def chunks():
            yield "half"
            raise KeyError

        return StreamingResponse(chunks())

    with TestClient(api) as client:
        with pytest.raises(KeyError):
            client.get("/")
        assert app.get(shop.Journal) == ["rollback KeyError"]


def test_a_websocket_keeps_its_scope_until_it_ends(api, app, shop):
    monitors = []

    @api.websocket("/")
    async def talk(websocket: WebSocket, session: Injected[shop.Session], channel: Injected[shop.Channel]):
        monitors.append(scoutdi.current_context().monitor)
        await websocket.accept()
        async for text in websocket.iter_text():
            if text == "rude":
                raise VetoError("ä" * 100)
            await websocket.send_json([session.is_open, *shop.facts()[2:]])

    with TestClient(api) as client:
        journal = app.get(shop.Journal)
        with client.websocket_connect(
            "/", headers={"Accept-Language": "de", "X-Correlation-Id": "a"}
        ) as line:
            assert (b"x-correlation-id", b"a") in line.extra_headers
            for _ in range(2):
                line.send_text("hello")
                assert line.receive_json() == [True, "de", "a"]
            assert (journal, monitors[0].cancelled) == ([], False)
            line.close()
            eventually(lambda: len(journal) == 2)
        assert (journal, monitors[0].cancelled) == (["channel closed", "commit"], True)
        with client.websocket_connect("/") as line, pytest.raises(WebSocketDisconnect) as closed:
            line.send_text("rude")
            line.receive_text()
        assert (closed.value.code, closed.value.reason) == (1008, "ä" * 61)
        assert journal[-1] == "rollback VetoError"


@pytest.mark.parametrize(("caught", "ending"), [(True, "commit"), (False, "rollback WebSocketException")])
def test_only_an_error_that_leaves_a_websocket_route_reaches_the_cleanup(api, app, shop, caught, ending):
    @api.websocket("/")
    async def talk(websocket: WebSocket, session: Injected[shop.Session]):
        await websocket.accept()
        try:
            raise WebSocketException(1003)
        except WebSocketException:
            if not caught:
                raise
            await websocket.close(1003)

    with TestClient(api) as client, client.websocket_connect("/") as line:
        assert line.receive()["code"] == 1003
        assert eventually(lambda: app.get(shop.Journal)) == [ending]


def test_hooks_supply_subject_roles_and_session(api, app, shop):
    async def subject(request):
        if request.headers.get("user") == "mallory":
            raise HTTPException(401)
        return request.headers.get("user")

    setup(
        api,
        subject=subject,
        roles=lambda request: request.headers.getlist("role"),
        session_key=lambda request: request.headers.get("user"),
    )

    @api.get("/")
    def index(vault: Injected[shop.Vault]):
        return [vault.open(), *shop.facts()[:2]]

    @api.post("/")
    def add(cart: Injected[shop.Cart]):
        cart.append("tea")
        return len(cart)

    with TestClient(api) as client:
        assert client.get("/", headers={"user": "ada", "role": "keeper"}).json() == [
            "gold",
            "ada",
            ["keeper"],
        ]
        assert client.get("/", headers={"user": "ada"}).status_code == 403
        assert client.get("/", headers={"user": "mallory"}).status_code == 401
        assert [client.post("/", headers={"user": user}).json() for user in ("ada", "bob", "ada")] == [
            1,
            1,
            2,
        ]
        with pytest.raises(scoutdi.ScopeError, match="session"):
            client.post("/")


@pytest.mark.skipif("scope" not in inspect.signature(Depends).parameters, reason="needs FastAPI 0.121")
def test_a_sqlite_connection_stays_in_one_thread(api, app):
    def ask(connection):
        return connection.execute("SELECT 'x'").fetchone()[0]

    def checked(connection: Injected[sqlite3.Connection]):
        yield ask(connection)
        ask(connection)

    @contextmanager
    def managed(connection: Injected[sqlite3.Connection]):
        yield ask(connection)

    @api.get("/plain", dependencies=[Depends(checked, scope="function"), Depends(managed)])
    def plain(connection: Injected[sqlite3.Connection]):
        anyio.from_thread.run(asyncio.sleep, 0.01)
        return PlainTextResponse(ask(connection))

    @api.get("/looked-up")
    def looked_up():
        return PlainTextResponse(ask(app.get(sqlite3.Connection)))

    @api.get("/streamed")
    def streamed(connection: Injected[sqlite3.Connection]):
        return StreamingResponse(ask(connection) for _ in range(3))

    @api.get("/yielded", response_class=StreamingResponse)
    def yielded(connection: Injected[sqlite3.Connection]):
        yield ask(connection)

    def sync_dependency(reader: Injected[Texts]): ...

    @api.get("/async", dependencies=[Depends(sync_dependency)])
    async def on_the_loop(connection: Injected[sqlite3.Connection]):
        return PlainTextResponse(ask(connection))

    for path in ("/plain", "/looked-up", "/streamed", "/yielded", "/async"):
        replies, journal = concurrently(api, app, path, 45)
        assert {(reply.status_code, reply.text[0]) for reply in replies} == {(200, "x")}
        assert journal == ["database closed"] * 45


def test_routes_that_were_added_to_a_running_app_are_prepared_at_the_first_request(api, app):
    with app:

        @api.get("/")
        def index(connection: Injected[sqlite3.Connection]):
            return connection.execute("SELECT 1").fetchone()

        assert TestClient(api).get("/").json() == [1]


def test_a_sync_routes_bean_is_made_and_destroyed_off_the_loop(project):
    everyone = threading.Barrier(3, timeout=PATIENCE)

    class Slow:
        def __init__(self):
            everyone.wait()

        def close(self):
            everyone.wait()

    manifest = "beans: {journal: 'builtins:object', slow: {class: 'm:Slow', scope: request, destroy: close}}"
    api, app = FastAPI(), project.load(manifest, Slow)
    setup(api, app)

    @api.get("/")
    def index(slow: Injected[Slow]): ...

    assert [reply.status_code for reply in concurrently(api, app, "/", 3)[0]] == [200] * 3


def test_a_second_setup_changes_the_app_and_an_override_reaches_the_routes(api, app, shop, files):
    @api.get("/")
    def index(tax: Injected[shop.Tax], own: Injected[scoutdi.App]):
        return [type(tax).__name__, own is app]

    assert TestClient(api).get("/").json() == ["Flat", True]
    other = files.start()
    setup(api, other)
    assert app.state is State.STOPPED
    with other.override(shop.Tax, "fake"):
        assert TestClient(api).get("/").json() == ["str", False]


def test_misuse_says_what_to_do(app, shop):
    api = FastAPI()

    @api.get("/")
    def index(tax: Injected[shop.Tax]): ...

    with pytest.raises(scoutdi.ScopeError, match=r"call setup\(web_app, app\)"):
        TestClient(api).get("/")
    with pytest.raises(TypeError, match="application first"):
        setup(app, api)
    with pytest.raises(TypeError, match="no hook 'subjekt'"):
        setup(api, app, subjekt=str)
    setup(api)
    with pytest.raises(scoutdi.ScoutError, match="scoutdi run"), TestClient(api):
        pass


@pytest.mark.parametrize(
    ("user", "is_subject"), [(UnauthenticatedUser(), False), (SimpleUser("ada"), True), (BaseUser(), True)]
)
def test_an_anonymous_user_is_no_subject(api, user, is_subject):
    setup(api, subject=lambda request: user)

    @api.get("/")
    def index():
        return scoutdi.current_context().subject is (user if is_subject else None)

    assert TestClient(api).get("/").json() is True


def test_a_disconnect_before_the_first_chunk_of_a_stream_is_no_error(api, app):
    has_begun, sent = asyncio.Event(), []
    incoming = [{"type": "http.request"}]

    async def chunks():
        has_begun.set()
        await asyncio.sleep(PATIENCE)
        yield b"late"

    @api.get("/")
    async def index():
        return StreamingResponse(chunks())

    async def receive():
        if incoming:
            return incoming.pop()
        await has_begun.wait()
        return {"type": "http.disconnect"}

    async def send(message):
        sent.append(message)

    async def run():
        scope = {"type": "http", "method": "GET", "path": "/", "query_string": b"", "headers": []}
        async with app:
            await api(scope, receive, send)

    asyncio.run(run())
    assert sent[0]["status"] == 499
