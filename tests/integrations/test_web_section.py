"""`web:` in the manifest, and `scoutdi run` serving it."""

import shutil
import signal
import socket
import sys

import httpx
import pytest
from websockets.sync.client import connect

from tests.integrations.shop import MANIFEST
from tests.integrations.sites import BAD_ROUTE, OWN_APP, check_disconnects, get, pids, port_of, site
from tests.support import PATIENCE, ROOT, eventually

WEB = "web: {app: 'site_:web', port: 0}\n"
BARE = {
    "asgi": """
        import asyncio, scoutdi, shop

        async def web(scope, receive, send):
            if scope["type"] == "lifespan":
                for _ in range(2):
                    kind = (await receive())["type"]
                    shop.say(kind)
                    await send({"type": kind + ".complete"})
            elif scope["type"] == "websocket":
                await receive()
                await send({"type": "websocket.accept"})
                await send({"type": "websocket.send", "text": shop.facts()[2]})
                await scoutdi.current_context().monitor.asleep(30)
            else:
                shop.say("stuck")
                await asyncio.Future()

        async def main():
            shop.say("main")
            await asyncio.Future()
        """,
    "wsgi": """
        import shop

        def web(environ, start_response):
            start_response("200 OK", [])
            return [shop.facts()[2].encode(), environ["wsgi.input"].read()]
        """,
}


def wsgi_app(environ, start_response): ...


def create_app(): ...


class Application:
    def __init__(self, one, two): ...


@pytest.mark.parametrize(
    ("section", "code", "words"),
    [
        ("app: 'm:wsgi_ap'", "import-failed", "did you mean 'wsgi_app'"),
        ("app: 'absent_module:web'", "import-failed", "no module 'absent_module'"),
        ("app: 'm:create_app'", "not-an-application", "call it in the module"),
        ("app: 'm:Application'", "not-an-application", "this class"),
        ("app: 'os:sep'", "not-an-application", "this str"),
        ("port: 80", "missing-key", "app: module:name"),
        ("{app: 'm:wsgi_app', port: 70000}", "bad-value", "65535"),
        ("{app: 'm:wsgi_app', port: -1}", "bad-value", "65535"),
        ("{app: 'm:wsgi_app', port: http}", "bad-value", "'port'"),
        ("{app: 'm:wsgi_app', host: ' '}", "bad-value", "127.0.0.1"),
    ],
)
def test_a_bad_section_is_a_located_problem(project, section, code, words):
    problem = project.problem(f"name: x\nweb:\n  {section}\n", wsgi_app, create_app, Application)
    assert (problem.code, problem.line) == (code, 2 if code == "missing-key" else 3)
    assert words in str(problem)


@pytest.mark.parametrize("module", ["uvicorn", "a2wsgi"])
def test_a_missing_extra_gives_the_install_command(project, monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    problem = project.problem("web: {app: 'm:wsgi_app'}", wsgi_app)
    assert (problem.code, problem.line, problem.hint) == ("missing-extra", 1, "pip install 'scoutdi[web]'")


@pytest.mark.parametrize("first", ["site_", "holder"])
def test_a_module_may_load_the_manifest_that_names_it(files, serve, first):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("holder.py", "import scoutdi\napp = scoutdi.load()\n")
    files.write("site_.py", site("flask", "from holder import app\nsetup(web, app)\n"))
    files.write("use.py", f"import {first}, site_\nprint(site_.web.test_client().get('/').json['text'])\n")
    process = serve("use")
    assert process.wait() == 0, process.output
    assert "Hello" in process.stdout


@pytest.mark.parametrize("framework", ["fastapi", "flask"])
def test_run_serves_with_hot_edits_and_restarts(files, serve, framework):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("site_.py", site(framework))
    server = serve("scoutdi", "run", "--dev")
    port = port_of(server)
    reply = get(port, **{"Accept-Language": "de", "X-Correlation-Id": "abc"})
    assert (reply.json()["text"], reply.headers["X-Correlation-Id"]) == ("Hallo", "abc")
    check_disconnects(server, port)
    assert get(port, "/fork").json() == [0, "STARTED"]
    assert get(port, "/terminate").json() == [-signal.SIGTERM]

    files.write("Texts.properties", "hello=Hi\n")
    eventually(lambda: get(port).json()["text"] == "Hi")

    files.write("site_.py", site(framework, end=BAD_ROUTE.replace("...", "return [type(gateway).__name__]")))
    files.write("app.yaml", MANIFEST + WEB + "version: 2\n")
    server.expect("route 'GET /pay'")
    assert get(port, "/pay").status_code == 404
    files.write("app.yaml", MANIFEST.replace("beans:\n", "beans:\n  new: shop:Unknown\n") + WEB)
    assert port_of(server, times=2) == port
    assert get(port, "/pay").json() == ["Unknown"]

    assert server.stop() == 0
    assert len(pids(server, "opened")) == len(pids(server, "closed")) == 2
    assert "Traceback" not in server.stderr


@pytest.mark.parametrize("framework", ["fastapi", "flask"])
def test_the_app_that_the_module_has_loaded_is_the_one_that_runs(files, serve, framework):
    files.write("app.yaml", MANIFEST + WEB)
    own = "\n@web.get('/own')\ndef own():\n    return [app.config['motto'], app.get(shop.Session).is_open]\n"
    files.write("site_.py", site(framework, OWN_APP, own))
    server = serve("scoutdi", "run", "--set", "motto=given")
    assert get(port_of(server), "/own").json() == ["given", True]
    assert server.stop() == 0
    assert len(pids(server, "opened")) == len(pids(server, "closed")) == 1


def test_a_bare_asgi_app_has_its_lifespan_websockets_and_a_limit_on_stopping(files, serve):
    files.write("app.yaml", MANIFEST + WEB + "main: site_:main\nexecutor: {stop_timeout: 100ms}\n")
    files.write("site_.py", BARE["asgi"])
    server = serve("scoutdi", "run")
    port = port_of(server)
    with connect(f"ws://127.0.0.1:{port}", additional_headers={"Accept-Language": "de"}, proxy=None) as line:
        assert line.recv(PATIENCE) == "de"
    server.expect("main")
    with socket.create_connection(("127.0.0.1", port)) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: test\r\n\r\n")
        server.expect("stuck")
        assert server.stop() == 0
    words = [line.split()[0] for line in server.stdout.splitlines()]
    assert words == ["opened", "lifespan.startup", "main", "stuck", "lifespan.shutdown", "closed"]


def test_a_bare_wsgi_app_is_served(files, serve):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("site_.py", BARE["wsgi"])
    url = f"http://127.0.0.1:{port_of(serve('scoutdi', 'run'))}"
    reply = httpx.post(
        url, content=iter([b"x" * 300_000] * 3), headers={"Accept-Language": "de"}, trust_env=False
    )
    assert reply.text == "de" + "x" * 900_000


def test_a_failure_is_logged_with_its_correlation_id_and_the_client_can_go_on(files, serve):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("site_.py", site("fastapi", end="@web.get('/broken')\ndef broken(): raise KeyError('lost')"))
    server = serve("scoutdi", "run")
    reply = get(port_of(server), "/broken", **{"X-Correlation-Id": "abc"})
    assert (reply.status_code, reply.headers["Connection"]) == (500, "close")
    server.expect("KeyError: 'lost'\nRun context: correlation id 'abc'")


def test_a_stuck_wsgi_handler_does_not_keep_the_process(files, serve):
    files.write("app.yaml", MANIFEST + WEB + "executor: {stop_timeout: 100ms}\n")
    files.write(
        "site_.py", "import shop, time\ndef web(environ, start):\n    shop.say('stuck')\n    time.sleep(99)"
    )
    server = serve("scoutdi", "run")
    with socket.create_connection(("127.0.0.1", port_of(server))) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: test\r\n\r\n")
        server.expect("stuck")
        assert server.stop() == 0
    assert len(pids(server, "closed")) == 1


def test_the_time_limit_ends_the_server(files):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("site_.py", BARE["wsgi"])
    done = files.cli("run", "--for", "10ms")
    assert (done.status, "Serving on" in done.stderr, len(pids(done, "closed"))) == (0, True, 1)


def test_a_port_in_use_is_a_clear_error_before_anything_starts(files):
    files.write("site_.py", BARE["wsgi"])
    with socket.create_server(("127.0.0.1", 0)) as taken:
        files.write("app.yaml", MANIFEST + WEB.replace("0", str(taken.getsockname()[1])))
        done = files.cli("run")
    assert (done.status, done.stdout) == (1, "")
    assert done.stderr.startswith("error[cannot-listen]")
    assert "the port is in use" in done.stderr


def test_an_unknown_bean_in_a_route_fails_the_run(files):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("site_.py", site("fastapi", end=BAD_ROUTE))
    done = files.cli("run")
    assert (done.status, done.stdout) == (1, "")
    assert done.stderr.startswith("error[missing-bean]: route 'GET /pay' (pay) needs a Unknown as 'gateway'")


def test_check_reports_an_unknown_bean_in_a_route(files):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("site_.py", site("fastapi", end=BAD_ROUTE))
    done = files.cli("check", "--json")
    (problem,) = done.json()["problems"]
    assert (done.status, problem["code"]) == (1, "missing-bean")
    assert "route 'GET /pay' (pay) needs a Unknown as 'gateway'" in problem["message"]


def test_a_failing_startup_of_the_web_app_fails_the_run(files):
    files.write("app.yaml", MANIFEST + WEB)
    files.write("site_.py", BARE["asgi"].replace('".complete"', '".failed", "message": "no licence"'))
    done = files.cli("run")
    assert (done.status, len(pids(done, "closed"))) == (1, 1)
    assert "no licence" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_failing_shutdown_of_the_web_app_fails_the_run(files):
    files.write("app.yaml", MANIFEST + WEB)
    ending = '(".failed" if "shutdown" in kind else ".complete")'
    files.write("site_.py", BARE["asgi"].replace('".complete"', ending))
    done = files.cli("run", "--for", "10ms")
    assert (done.status, "own shutdown failed" in done.stderr) == (1, True)


def test_the_order_examples_api(project):
    shutil.copytree(
        ROOT / "configs" / "orders",
        project.folder,
        dirs_exist_ok=True,
        ignore=shutil.ignore_patterns("*.db*"),
    )
    server = project.spawn("run", "--dev", "--profile", "api", "--set", "web.port=0")
    with httpx.Client(
        base_url=f"http://127.0.0.1:{port_of(server)}", timeout=PATIENCE, trust_env=False
    ) as client:
        assert client.get("/").json() == {"greeting": "Welcome to The Corner Shop!"}
        assert client.post("/orders", json={"item": "tea"}).status_code == 403
        client.headers.update({"X-Customer": "bob@example.com", "Accept-Language": "de"})
        refused = client.post("/orders", json={"item": "gin"})
        assert (refused.status_code, refused.json()) == (400, {"detail": "gin führen wir nicht."})
        placed = client.post("/orders", json={"item": "tea", "quantity": 2})
        assert (placed.status_code, placed.json()["total"]) == (201, "8.10")
        assert client.get("/orders").json() == [placed.json()]
    server.expect("Mail to bob@example.com: Danke")
    assert server.stop() == 0
