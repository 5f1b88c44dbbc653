"""The integration beside other middleware and tools, on plain Starlette, and what it leaves undone."""

import asyncio
import copy
import dataclasses
from collections.abc import AsyncIterator

import anyio
import pytest
from fastapi import FastAPI, Request
from fastapi.testclient import TestClient
from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from starlette.applications import Starlette
from starlette.exceptions import HTTPException, WebSocketException
from starlette.responses import PlainTextResponse
from starlette.routing import Route, WebSocketRoute

import scoutdi
from scoutdi.integrations import asgi
from scoutdi.integrations.fastapi import Injected, setup
from tests.support import PATIENCE, eventually


@pytest.mark.parametrize("first", ["scoutdi", "opentelemetry"])
def test_opentelemetry_traces_in_either_order(app, shop, first):
    api, spans, provider = FastAPI(), InMemorySpanExporter(), TracerProvider()
    provider.add_span_processor(SimpleSpanProcessor(spans))
    steps = [
        lambda: setup(api, app),
        lambda: FastAPIInstrumentor.instrument_app(api, tracer_provider=provider),
    ]
    for step in steps if first == "scoutdi" else reversed(steps):
        step()

    @api.get("/items/{number}")
    def route(number: int, session: Injected[shop.Session]):
        return shop.facts()[3]

    with TestClient(api) as client:
        assert client.get("/items/1", headers={"X-Correlation-Id": "a"}).json() == "a"
        assert [span.name for span in spans.get_finished_spans()].count("GET /items/{number}") == 1
        FastAPIInstrumentor.uninstrument_app(api)
        assert client.get("/items/1", headers={"X-Correlation-Id": "b"}).json() == "b"
        assert app.get(shop.Journal) == ["commit"] * 2


def test_middleware_is_between_the_run_context_and_the_hooks_whenever_it_was_added(app, shop):
    api, seen = FastAPI(), []

    async def note(request, call_next):
        seen.append(shop.facts()[3])
        request.state.user = len(seen)
        return await call_next(request)

    api.middleware("http")(note)
    setup(api, app, subject=lambda request: request.state.user)
    api.middleware("http")(note)
    api.get("/")(lambda: shop.facts()[0])
    with TestClient(api) as client:
        assert client.get("/", headers={"X-Correlation-Id": "a"}).json() == 2
    assert seen == ["a", "a"]


def test_only_the_application_that_was_set_up_is_changed(app):
    class Own(FastAPI): ...

    api, other = Own(), Own()
    setup(api, app)
    assert isinstance(api, Own)
    assert ["X-Correlation-Id" in TestClient(each).get("/").headers for each in (api, other)] == [True, False]


@pytest.mark.parametrize("by", ["setup", "middleware"])
def test_the_errors_of_plain_starlette_routes_reach_the_cleanup(app, shop, by):
    async def page(request):
        app.get(shop.Session)
        raise HTTPException(404)

    async def socket(websocket):
        app.get(shop.Session)
        await websocket.accept()
        try:
            raise KeyError
        except KeyError:
            if websocket.query_params:
                return await websocket.close(1003)
        raise WebSocketException(1003)

    web = Starlette(routes=[Route("/", page), WebSocketRoute("/", socket)])
    if by == "setup":
        setup(web, app)
    with TestClient(web if by == "setup" else asgi.ScoutMiddleware(web, app)) as client:
        journal = app.get(shop.Journal)
        assert client.get("/").status_code == 404
        for count, path in enumerate(["/", "/?handled=1"], 2):
            with client.websocket_connect(path) as line:
                assert line.receive()["code"] == 1003
                eventually(lambda count=count: len(journal) == count)
    assert journal == ["rollback HTTPException", "rollback WebSocketException", "commit"]


def test_a_requests_run_context_can_be_copied_and_changed(app):
    api = FastAPI()
    setup(api, app)

    @api.get("/")
    async def route():
        context = scoutdi.current_context()
        copies = [copy.copy(context), dataclasses.replace(context, subject="ada")]
        assert all(each.monitor is context.monitor for each in copies)
        context.locale = None
        return [each.locale for each in (*copies, context)]

    assert TestClient(api).get("/", headers={"Accept-Language": "de"}).json() == ["de", "de", None]


async def post(api, incoming, correlation_id="a"):
    """Sends the messages of `incoming`, and returns the body of the reply."""
    sent = []

    async def send(message):
        sent.append(message.get("body", b""))

    scope = {"type": "http", "method": "POST", "path": "/", "query_string": b""}
    await api({**scope, "headers": [(b"X-Correlation-Id", correlation_id.encode())]}, incoming.get, send)
    return b"".join(sent).decode()


def messages(*bodies, more=False, then_gone=False):
    incoming = asyncio.Queue()
    for number, body in enumerate(bodies, 1):
        incoming.put_nowait({"type": "http.request", "body": body, "more_body": more or number < len(bodies)})
    if then_gone:
        incoming.put_nowait({"type": "http.disconnect"})
    return incoming


def run(app, main):
    async def in_app():
        async with app, asyncio.timeout(PATIENCE):
            return await main()

    return asyncio.run(in_app())


@pytest.fixture
def api(app):
    api = FastAPI()
    setup(api, app)
    return api


def test_a_request_that_never_waits_starts_no_task(api, app, shop):
    tasks = []

    @api.post("/")
    async def route(request: Request, session: Injected[shop.Session]):
        return PlainTextResponse(await request.body())

    def make_task(loop, coroutine, **options):
        tasks.append(coroutine)
        return asyncio.Task(coroutine, loop=loop, **options)

    async def main():
        await post(api, messages(b""))
        asyncio.get_running_loop().set_task_factory(make_task)
        reply = await post(api, messages(b"a", b"b"))
        await asyncio.sleep(0.02)
        return reply, list(tasks)

    assert run(app, main) == ("ab", [])


@pytest.mark.parametrize("reads_body", [True, False])
def test_a_monitor_that_is_first_read_after_the_disconnect_is_cancelled(api, app, reads_body):
    @api.post("/")
    async def route(request: Request):
        if reads_body:
            await request.body()
        while not incoming.empty():
            await asyncio.sleep(0.001)
        return scoutdi.current_context().monitor.cancelled

    incoming = messages(b"a", b"b", then_gone=True)
    assert run(app, lambda: post(api, incoming)) == "true"


def test_a_body_keeps_its_order_if_the_watch_begins_while_the_route_reads(api, app):
    @api.post("/")
    async def route(request: Request):
        return PlainTextResponse(await request.body())

    async def main():
        incoming = messages(b"0", more=True)
        reply = asyncio.create_task(post(api, incoming))
        for number in range(1, 6):
            await asyncio.sleep(0.005)
            incoming.put_nowait({"type": "http.request", "body": b"%d" % number, "more_body": number < 5})
        return await reply

    assert run(app, main) == "012345"


def test_each_disconnect_is_told_in_its_own_requests_run_context(api, app, shop):
    @api.post("/")
    async def route():
        told = asyncio.Future()
        scoutdi.current_context().monitor.on_cancel(lambda: told.set_result(shop.facts()[3]))
        return PlainTextResponse(await told)

    async def main():
        return await asyncio.gather(*(post(api, messages(b"", then_gone=True), name) for name in "abc"))

    assert run(app, main) == ["a", "b", "c"]


@pytest.mark.parametrize("waits_with", ["a lock", "a sleep", "a timeout"])
def test_a_cleanup_ends_though_anyio_has_cancelled_the_request_before(project, waits_with):
    commits = []

    class Line: ...

    async def connect() -> AsyncIterator[Line]:
        yield Line()
        if waits_with == "a lock" and len(commits) == 3:
            await anyio.lowlevel.checkpoint_if_cancelled()  # As `anyio.Lock` and httpx do first.
        elif waits_with == "a timeout" and len(commits) == 3:
            with anyio.move_on_after(0.01):
                await asyncio.Future()
        await anyio.sleep(0)
        commits.append(1)

    api, app = FastAPI(), project.load("beans: {line: {factory: 'm:connect', scope: request}}", connect)
    setup(api, app)
    scopes = []

    @api.post("/")
    async def route(line: Injected[Line]):
        if len(scopes) == 4:  # The first requests show that the bean needs no task of its own.
            scopes[-1].cancel()

    async def main():
        for count in range(1, 5):
            with anyio.CancelScope() as scope:
                scopes.append(scope)
                await post(api, messages(b""))
            assert len(commits) == count

    run(app, main)
