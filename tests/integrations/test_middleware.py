"""The two middlewares, with no framework or with one that they know nothing of."""

import asyncio
import io
import sys
from wsgiref.util import FileWrapper
from wsgiref.validate import validator

import pytest
from fastapi import FastAPI, HTTPException
from fastapi.testclient import TestClient
from flask import Flask
from werkzeug.test import Client

import scoutdi
from scoutdi import State, VetoError
from scoutdi.integrations import asgi, wsgi

START = {"type": "http.response.start", "status": 200}


def body(data=b"", more=False):
    return {"type": "http.response.body", "body": data, "more_body": more}


def exchange(app, web_app, incoming, headers=(), sent=None):
    """One request, whose client sends `incoming` and then waits. Returns what the server got."""
    sent = [] if sent is None else sent

    async def receive():
        return incoming.pop(0) if incoming else await asyncio.Future()

    async def send(message):
        sent.append(message.get("status") or message.get("body"))

    async def run():
        async with app:
            await asgi.ScoutMiddleware(web_app, app)({"type": "http", "headers": headers}, receive, send)

    asyncio.run(run())
    return sent


def test_asgi_headers_wait_for_the_scope_unless_the_reply_is_streamed(app, shop):
    for chunks, expected in [
        ([body(b"a")], ["commit", 200, b"a"]),
        ([body(b"a", more=True), body(b"b")], [200, b"a", "commit", b"b"]),
    ]:
        journal = shop.Journal()

        async def web_app(scope, receive, send, chunks=chunks):
            app.get(shop.Session)
            for message in (START, *chunks):
                await send(message)

        with app.override(shop.Journal, journal):
            assert exchange(app, web_app, [], sent=journal) == expected


def test_a_wsgi_file_waits_for_the_commit(app, shop):
    def web_app(environ, start_response):
        app.get(shop.Session).commit_error = OSError()
        start_response("200 OK", [])
        return FileWrapper(io.BytesIO(b"x" * 50_000))

    with app:
        assert Client(wsgi.ScoutMiddleware(web_app, app)).get("/").status_code == 500


def test_the_headers_of_an_event_stream_go_out_at_once(app):
    sent = []

    async def web_app(scope, receive, send):
        await send({**START, "headers": [(b"content-type", b"text/event-stream")]})
        sent.append("first event")
        await send(body())

    assert exchange(app, web_app, [], sent=sent) == [200, "first event", b""]


def test_a_disconnect_cancels_the_monitor_and_the_body_is_not_lost(app):
    parts = [{"type": "http.request", "body": each, "more_body": each == b"a"} for each in (b"a", b"b")]
    received = []

    async def web_app(scope, receive, send):
        try:
            await scoutdi.current_context().monitor.asleep(30)
        finally:
            received.extend([await receive() for _ in range(4)])

    gone = {"type": "http.disconnect"}
    assert exchange(app, web_app, [*parts, gone])[0] == 499
    assert received == [*parts, gone, gone]


def test_a_disconnect_after_the_reply_cancels_nothing(app):
    seen = []

    async def web_app(scope, receive, send):
        await send(START)
        await send(body())
        seen.extend([(await receive())["type"], scoutdi.current_context().monitor.cancelled])

    exchange(app, web_app, [{"type": "http.disconnect"}])
    assert seen == ["http.disconnect", False]


@pytest.mark.parametrize(("headers", "most_read"), [((), 5), ([(b"expect", b"100-continue")], 0)])
def test_a_body_is_read_ahead_only_a_little_and_never_invited(app, headers, most_read):
    incoming = [{"type": "http.request", "body": b"x" * 65536, "more_body": True}] * 100

    async def web_app(scope, receive, send):
        await asyncio.sleep(0.02)

    exchange(app, web_app, incoming, headers)
    assert 100 - len(incoming) <= most_read


@pytest.mark.parametrize("knows_lifespan", [True, False])
def test_the_lifespan_starts_and_stops_the_app(app, shop, knows_lifespan):
    async def web_app(scope, receive, send):
        while knows_lifespan and scope["type"] == "lifespan":
            await send({"type": (await receive())["type"] + ".complete"})
        assert scope["type"] == "http"
        await send(START)
        await send(body(shop.facts()[0].encode()))

    with TestClient(asgi.ScoutMiddleware(web_app, app, subject=lambda scope: scope["path"])) as client:
        assert app.state is State.STARTED
        assert client.get("/ada").text == "/ada"
    assert app.state is State.STOPPED


def test_a_failing_stop_is_told_to_the_server(project):
    class Stubborn:
        def close(self):
            raise OSError("stuck")

    app = project.load(
        "beans: {a: {class: 'm:Stubborn', scope: application, eager: true, destroy: close}}", Stubborn
    )
    with pytest.raises(ExceptionGroup, match="stopping"), TestClient(asgi.ScoutMiddleware(FastAPI(), app)):
        pass


@pytest.mark.parametrize(
    ("error", "status"), [(KeyError(), 500), (HTTPException(404), 404), (VetoError("<b>"), 400)]
)
def test_asgi_errors_are_seen_through_a_framework(app, shop, error, status):
    api = FastAPI()

    @api.get("/")
    async def index():
        app.get(shop.Session)
        raise error

    with TestClient(asgi.ScoutMiddleware(api, app), raise_server_exceptions=False) as client:
        reply = client.get("/")
        assert app.get(shop.Journal) == [f"rollback {type(error).__name__}"]
    assert reply.status_code == status
    assert "html" not in reply.headers["content-type"]


def test_an_asgi_commit_that_fails_is_500_though_a_middleware_streams_the_reply(app, shop):
    api = FastAPI()

    @api.middleware("http")
    async def pass_on(request, call_next):
        return await call_next(request)

    @api.get("/")
    async def index():
        app.get(shop.Session).commit_error = OSError()

    with TestClient(asgi.ScoutMiddleware(api, app), raise_server_exceptions=False) as client:
        assert client.get("/").status_code == 500


def ask(app, web_app, **hooks):
    return Client(validator(wsgi.ScoutMiddleware(web_app, app, **hooks))).get(buffered=True)


@pytest.mark.parametrize("shape", ["list", "sized generator", "empty generator"])
@pytest.mark.parametrize(("error", "status"), [(None, 200), (OSError(), 500), (VetoError("no"), 400)])
def test_a_wsgi_reply_tells_how_its_scope_has_ended(app, shop, shape, error, status):
    def web_app(environ, start_response):
        app.get(shop.Session).commit_error = error
        length = [("Content-Length", "2")] if shape == "sized generator" else []
        start_response("200 OK", [("Content-Type", "text/plain"), *length])
        return [b"o", b"k"] if shape == "list" else iter([b"ok"] if length else [])

    reply = ask(app, web_app)
    assert reply.status_code == status
    assert "X-Correlation-Id" in reply.headers


def test_a_wsgi_stream_whose_commit_fails_does_not_end_well(app, shop):
    def web_app(environ, start_response):
        start_response("200 OK", [("Content-Type", "text/plain")])
        yield b"first"
        app.get(shop.Session).commit_error = OSError("full")

    with pytest.raises(OSError, match="full"):
        ask(app, web_app)


def test_wsgi_errors_reach_the_cleanup_however_they_are_answered(app, shop, caplog):
    def raising(environ, start_response):
        app.get(shop.Session)
        raise KeyError("lost")

    def answering(environ, start_response):
        try:
            raising(environ, start_response)
        except KeyError:
            start_response("404 Not Found", [("Content-Type", "text/plain")], sys.exc_info())
        return []

    def recording(environ, start_response):
        app.get(shop.Session)
        wsgi.record_error(IndexError())
        start_response("409 Conflict", [("Content-Type", "text/plain")])(b"written")
        return []

    silent = Flask("silent")
    silent.get("/")(lambda: raising(None, None))
    assert [ask(app, each).status_code for each in (raising, answering, recording, silent)] == [
        500,
        404,
        409,
        500,
    ]
    names = ["KeyError", "KeyError", "IndexError", "ScoutError"]
    assert app.get(shop.Journal) == [f"rollback {name}" for name in names]
    assert "KeyError: 'lost'" in caplog.text


def test_a_request_inherits_nothing_and_leaves_nothing(app, shop):
    seen = []

    def web_app(environ, start_response):
        seen.append((shop.facts()[:2], app.get(shop.Session)))
        start_response("204 No Content", [])
        return []

    with app, app.context(subject="root", roles=["keeper"]), app.scope():
        ask(app, web_app, roles=lambda environ: environ["REQUEST_METHOD"])
        assert seen[0][0] == [None, ["GET"]]
        assert app.get(shop.Session) is not seen[0][1]
        assert shop.facts()[0] == "root"


@pytest.mark.parametrize(("returned", "subject", "status"), [(False, None, 403), (0, 0, 200)])
def test_false_from_the_subject_hook_is_nobody_but_the_id_0_is_a_user(app, returned, subject, status):
    subjects = []

    def web_app(environ, start_response):
        subjects.append(scoutdi.current_context().subject)
        gold = app.get("vault").open()
        start_response("200 OK", [])
        return [gold.encode()]

    hooks = {"subject": lambda _: returned, "roles": lambda _: ["keeper"]}
    with app:
        assert Client(wsgi.ScoutMiddleware(web_app, app, **hooks)).get("/").status_code == status
    assert subjects[0] is subject


def test_false_as_the_subject_of_a_context_has_no_permission(app):
    denied = pytest.raises(scoutdi.AccessDeniedError, match="signed-in")
    with app, app.context(subject=False, roles=["keeper"]), denied:
        app.get("vault").open()


def test_false_from_the_session_hook_opens_no_session_for_all_to_share(app):
    def web_app(environ, start_response):
        with pytest.raises(scoutdi.ScopeError):
            app.get("cart")
        start_response("200 OK", [])
        return []

    with app:
        client = Client(wsgi.ScoutMiddleware(web_app, app, session_key=lambda _: False))
        assert client.get("/").status_code == 200
