"""The probes beside a web app's routes."""

import socket
from contextlib import ExitStack

import flask
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

from scoutdi import VetoError
from scoutdi.integrations import fastapi as fastapi_integration
from scoutdi.integrations import flask as flask_integration
from tests.plugins.health.probing import fetch, port_in, probe

BUSY_SITES = {
    "wsgi": """
        def web(environ, start_response):
            wait()
            start_response("200 OK", [])
            return []
    """,
    "asgi": """
        async def web(scope, receive, send):
            if scope["type"] == "http":
                asyncio.get_running_loop().set_default_executor(POOL)
                await asyncio.to_thread(wait)
                await send({"type": "http.response.start", "status": 200})
                await send({"type": "http.response.body"})
    """,
}
WAITING = """
        import asyncio, concurrent.futures, os, time
        POOL = concurrent.futures.ThreadPoolExecutor(40)

        def wait():
            os.write(1, b"busy\\n")
            while not os.path.exists("done"):
                time.sleep(0.2)
"""


def refuse(request):
    raise VetoError("sign in first")


async def down():
    return False


def test_fastapi_serves_them_without_authentication(project):
    api = FastAPI()
    fastapi_integration.setup(api, project.load("health: {ready: {a: m:down}}", down), subject=refuse)
    with TestClient(api) as client:
        assert client.get("/health/live").status_code == 200
        reply = client.get("/health/ready")
        assert (reply.status_code, reply.json()) == (503, {"status": "down", "checks": {"a": "down"}})


def test_flask_serves_them_without_authentication(project):
    site = flask.Flask("site")
    flask_integration.setup(site, project.start("health:"), subject=refuse)
    assert site.test_client().get("/health/ready").json == {"status": "up", "checks": {}}


@pytest.mark.parametrize("kind", BUSY_SITES)
def test_they_answer_while_every_thread_for_requests_is_busy(project, kind):
    project.write("site_.py", WAITING + BUSY_SITES[kind])
    project.write("app.yaml", "web: {app: site_:web, port: 0, root_path: /shop}\nhealth: {drain: 0s}")
    server = project.spawn("run")
    port = port_in(server, "Serving on")
    with ExitStack() as stack:
        for _ in range(45):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            client.sendall(b"GET / HTTP/1.1\r\nHost: a\r\n\r\n")
        server.expect("busy", times=40)
        assert probe(port, "live")["status"] == probe(port)["status"] == "up"
        project.write("done", "")
        assert server.stop() == 0


def test_the_access_log_leaves_out_the_probes_that_pass(project):
    project.write("checks.py", "def down():\n    return False")
    project.write(
        "app.yaml", "web: {port: 0, root_path: /shop}\nhealth: {drain: 0s, ready: {a: checks:down}}"
    )
    server = project.spawn("run")
    port = port_in(server, "Serving on")
    paths = ["/health/live?full", "/health/ready", "/other"]
    assert [fetch(port, path)[0] for path in paths] == [200, 503, 404]
    assert server.stop() == 0
    assert [path in server.stderr for path in paths] == [False, True, True]
