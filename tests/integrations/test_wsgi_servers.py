"""What a WSGI server, a tracer and gevent each expect of the middleware."""

import http.client
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.integrations.shop import MANIFEST
from tests.integrations.sites import OWN_APP, TICKING, check_disconnects, get, pids, port_of, site
from tests.support import PATIENCE, eventually

GUNICORN = ("gunicorn", "--bind", "127.0.0.1:0", "site_:web")
FLASK_RUN = ("flask", "--app", "site_:web", "run", "--port", "0")
ROUTES = """
import asyncio, flask

@web.get("/export")
def export(session: Injected[shop.Session]):
    monitor = scoutdi.current_context().monitor

    def rows():
        yield "first,"
        while not monitor.cancelled:
            time.sleep(0.01)
        if ending == "goes-on":
            yield "last"
        elif ending == "raises":
            monitor.sleep(0)

    ending = flask.request.args["ending"]
    return Stream(rows())

@web.get("/file")
def file(session: Injected[shop.Session]):
    return flask.send_file("app.yaml")

@web.get("/channel")
def channel(channel: Injected[shop.Channel], app: Injected[scoutdi.App]):
    return [app.jobs.schedule(asyncio.sleep, args=[0.01, "slept"]).result()]

@web.get("/async")
async def async_view(session: Injected[shop.Session]):
    await asyncio.sleep(0.01)
    return [session.is_open]
"""


@pytest.fixture(autouse=True)
def flask_site(files):
    files.write("site_.py", site("flask", OWN_APP, ROUTES))
    files.write("gunicorn.conf.py", "control_socket_disable = True\n")


def half_closed_reply(port, request_line):
    """The client closes its sending side, and may still want the reply."""
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
        connection.sendall(f"{request_line}\r\nHost: test\r\n\r\n".encode())
        connection.shutdown(socket.SHUT_WR)
        with http.client.HTTPResponse(connection) as reply:
            reply.begin()
            return reply.read()


@pytest.mark.parametrize(
    "command", [GUNICORN, (*GUNICORN, "--threads", "2"), FLASK_RUN], ids=["sync", "threads", "flask"]
)
def test_a_stream_that_is_cut_short_never_looks_complete(serve, command):
    server = serve(*command)
    port = port_of(server)
    for ending in ("goes-on", "raises", "returns"):
        with pytest.raises((http.client.IncompleteRead, ConnectionError)):
            half_closed_reply(port, f"GET /export?ending={ending} HTTP/1.1")
    assert get(port, "/journal").json() == ["rollback JobCancelledError"] * 3
    # HTTP/1.0 could not show a cut, so there is none.
    assert half_closed_reply(port, "GET /export?ending=goes-on HTTP/1.0") == b"first,last"
    assert "Traceback" not in server.stderr


def test_gunicorn_sends_a_file_with_sendfile(files, serve):
    spy = "real = os.sendfile\nos.sendfile = lambda *args: shop.say('sendfile') or real(*args)\n"
    files.write("site_.py", site("flask", OWN_APP, ROUTES + spy))
    server = serve(*GUNICORN)
    reply = get(port_of(server), "/file", **{"X-Correlation-Id": "abc"})
    assert (reply.content, reply.headers["X-Correlation-Id"]) == (
        (files.folder / "app.yaml").read_bytes(),
        "abc",
    )
    server.expect("sendfile in")


@pytest.mark.parametrize("order", ["before", "after"])
def test_opentelemetry_traces_requests_before_and_after_setup(files, serve, order):
    tracing = """
from opentelemetry.instrumentation.flask import FlaskInstrumentor
from opentelemetry.sdk.trace import SpanProcessor, TracerProvider

class Reporter(SpanProcessor):
    def on_end(self, span):
        shop.say(f"span {span.name} {span.attributes.get('http.status_code')}")

provider = TracerProvider()
provider.add_span_processor(Reporter())
FlaskInstrumentor().instrument_app(web, tracer_provider=provider)
"""
    routes = """
web.get("/stream", endpoint="stream")(lambda: iter("ab"))

@web.get("/commit")
def commit(session: Injected[shop.Session]):
    session.commit_error = OSError()
    return "done"
"""
    files.write(
        "site_.py", site("flask", tracing + OWN_APP if order == "before" else OWN_APP + tracing, routes)
    )
    server = serve(*GUNICORN)
    for path, status in (("/", 200), ("/stream", 200), ("/commit", 500)):
        assert get(port_of(server), path).status_code == status
        server.expect(f"span GET {path} {status}")
    assert "detach" not in server.stderr


@pytest.mark.parametrize("options", [["--preload"], []], ids=["preload", "no-preload"])
def test_gevent_serves_jobs_async_beans_and_async_views(files, serve, options):
    manifest = MANIFEST.replace("config:\n", "config:\n  watch: true\n") + TICKING
    files.write(
        "app.yaml",
        manifest.replace("50ms}", "50ms, persistent: true}") + "name: shop",
    )
    server = serve(*GUNICORN, "--worker-class", "gevent", *options)
    port = port_of(server)
    server.expect("tick first", 2)
    with ThreadPoolExecutor(8) as pool:
        replies = pool.map(lambda path: get(port, path).text.strip(), ["/channel", "/async"] * 8)
        assert list(replies) == ['["slept"]', "[true]"] * 8, server.stderr
    assert sorted(get(port, "/journal").json()) == ["channel closed"] * 8 + ["commit"] * 8
    check_disconnects(server, port)
    files.write("app.properties", "motto=second\n")
    eventually(lambda: pids(server, "tick second"), lambda: server.output)
    assert server.stop() == 0
    assert pids(server, "opened") == pids(server, "closed")
    assert "Traceback" not in server.stderr


def test_a_site_that_gunicorns_post_fork_hook_imports_starts_with_the_worker(files, serve):
    files.write(
        "gunicorn.conf.py", "control_socket_disable = True\ndef post_fork(server, worker): import site_"
    )
    server = serve(*GUNICORN)
    server.expect("opened in")
    assert server.stop() == 0
    assert pids(server, "opened") == pids(server, "closed") != [str(server.popen.pid)]
