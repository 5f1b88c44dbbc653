"""Endpoints, filters and `web.transaction` under test clients, through an app's life, and in the manifest."""

import contextlib
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import fastapi
import flask
import pytest
from fastapi.testclient import TestClient
from starlette.applications import Starlette
from starlette.responses import JSONResponse
from starlette.routing import Route

import scoutdi
from scoutdi.integrations import asgi, wsgi
from scoutdi.integrations import fastapi as for_fastapi
from scoutdi.integrations import flask as for_flask
from scoutdi.plugins import Endpoint, Filter, Request, Response
from tests.integrations.sites import get, port_of
from tests.support import PATIENCE


class Ready(Endpoint):
    path, operational = "/ready", True

    def __init__(self, app: scoutdi.App):
        self.app = app

    def respond(self, request):
        if self.app.state is not scoutdi.State.STARTED or request.query:
            raise KeyError("not now")
        return Response(200, b"ready")


class Hello(Endpoint):
    path, public = "/hello", True

    def respond(self, request):
        return Response(200, b"hello", {"X-Text": request.query.replace("+", "\r\n")})


class Secret(Hello):
    permission = "secrets.read"


class Moved(Hello):
    def __init__(self, path: str):
        self.path = path


class Seen(Filter):
    def __init__(self):
        self.requests = []

    @contextlib.contextmanager
    def around(self, request):
        try:
            yield
        finally:
            self.requests.append((request.path, request.route, request.status, request.is_websocket))


class Gate:
    """Holds up the app's start and its stop."""

    def __init__(self):
        self.is_reached, self.is_open = threading.Semaphore(0), threading.Semaphore(0)

    def wait(self):
        self.is_reached.release()
        assert self.is_open.acquire(timeout=PATIENCE)


class Work(list):
    def commit(self):
        self.append("commit")

    def rollback(self):
        self.append("rollback")


@pytest.fixture(autouse=True)
def classes(project):
    project.define(Ready, Hello, Secret, Moved, Seen)


@pytest.fixture(params=["fastapi", "flask"])
def client_for(request):
    """Gives the function that sends a GET request to a web app without routes. It has no lifespan."""

    def make(app):
        if request.param == "fastapi":
            for_fastapi.setup(web := fastapi.FastAPI(), app)
            return TestClient(web).get
        for_flask.setup(web := flask.Flask("site"), app)
        return lambda path: web.test_client().get(path)

    return make


READY = "beans:\n  ready: {class: 'm:Ready', scope: application}\n"


def test_a_probe_is_answered_during_a_start_and_a_stop_and_after_it(project, client_for):
    gate = Gate()

    def slow():
        gate.wait()
        yield object()
        gate.wait()

    app = project.load(READY + "  slow: {factory: 'm:slow', scope: application, eager: true}", slow)
    send = client_for(app)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(send, "/ready")  # It starts the app.
        assert gate.is_reached.acquire(timeout=PATIENCE)
        assert send("/ready").status_code == 503
        gate.is_open.release()
        assert first.result().status_code == 200

        stop = pool.submit(app.stop)
        assert gate.is_reached.acquire(timeout=PATIENCE)
        assert send("/ready").status_code == 503
        gate.is_open.release()
        stop.result()
    assert (send("/ready").status_code, app.state) == (503, scoutdi.State.STOPPED)

    gate.is_open.release(2)
    with app:
        assert send("/ready").status_code == 200


def test_the_failure_of_a_probe_is_logged_and_not_shown(project, client_for, caplog):
    reply = client_for(project.start(READY))("/ready?fail")
    assert (reply.status_code, reply.text) == (500, "Internal Server Error")
    assert "The endpoint /ready failed" in caplog.text


def test_the_first_endpoint_and_filter_can_be_registered_in_a_running_app(project, client_for):
    app = project.start("{}")
    send = client_for(app)
    assert [send("/_app/hello").status_code for _ in range(2)] == [404, 404]
    app.register("hello", class_=Hello)
    app.register("seen", class_=Seen, scope="application")
    assert send("/_app/hello").text == "hello"
    assert app.get(Seen).requests == [("/_app/hello", "/_app/hello", 200, False)]
    app.unregister("hello")
    assert send("/_app/hello").status_code == 404


def test_a_path_follows_a_reload(project, client_for):
    project.write("app.properties", "where=/here")
    app = project.start("""
        config: {files: [app.properties], properties: {where: {type: str}}}
        beans: {moved: {class: 'm:Moved', scope: application, refresh: true, args: {path: '${where}'}}}
    """)
    send = client_for(app)
    assert send("/_app/here").status_code == 200
    project.write("app.properties", "where=/there")
    app.reload()
    assert [send(path).status_code for path in ("/_app/here", "/_app/there")] == [404, 200]


@pytest.mark.parametrize(("prefix", "path"), [("/ops/", "/ops/hello"), ("/", "/hello"), ("''", "/hello")])
def test_two_apps_have_their_own_prefixes(project, client_for, prefix, path):
    beans = "beans: {hello: {class: 'm:Hello'}}\n"
    one, other = (
        client_for(project.start(beans)),
        client_for(project.start(f"{beans}web: {{prefix: {prefix}}}")),
    )
    assert [send(path).status_code for send in (one, other)] == [404, 200]
    assert [send("/_app/hello").status_code for send in (one, other)] == [200, 404]


def test_a_permission_wins_over_public(project, client_for):
    assert client_for(project.start("beans: {secret: {class: 'm:Secret'}}"))("/_app/hello").status_code == 401


def test_a_header_cannot_be_split(project):
    for_flask.setup(web := flask.Flask("site"), project.start("beans: {hello: {class: 'm:Hello'}}"))
    assert web.test_client().get("/_app/hello?a+b").status_code == 500


@pytest.mark.parametrize(
    ("bean", "code", "words"),
    [
        ("{class: 'm:Moved', args: {path: /hello}}", "duplicate-endpoint", "'hello' (app.yaml:2"),
        ("{class: 'm:Moved', args: {path: hello}}", "bad-value", "no path that begins with a slash"),
        ("{class: 'm:Ready', scope: request}", "scope-mismatch", "is operational"),
    ],
)
def test_a_mistake_in_an_endpoint_fails_the_start(project, bean, code, words):
    app = project.load(f"beans:\n  hello: {{class: 'm:Hello'}}\n  other: {bean}")
    for_flask.setup(flask.Flask("site"), app)
    with pytest.raises(scoutdi.ManifestError) as raised:
        app.start()
    [problem] = raised.value.problems
    assert (problem.code, problem.line, app.state) == (code, 3, scoutdi.State.INVALID)
    assert words in problem.message


def test_a_clash_in_a_running_app_is_logged_once_and_the_first_endpoint_stays(project, client_for, caplog):
    app = project.start("beans: {hello: {class: 'm:Hello'}}")
    send = client_for(app)
    send("/")
    app.register("secret", class_=Secret)
    assert [send("/_app/hello").text for _ in range(2)] == ["hello", "hello"]
    assert caplog.text.count("both have the path /_app/hello") == 1


def test_root_paths(project):
    app = project.start(READY + "  hello: {class: 'm:Hello'}")
    for_fastapi.setup(api := fastapi.FastAPI(), app)
    api.root_path = "/api"
    paths = ["/api/ready", "/ready", "/api/_app/hello", "/apiready"]
    assert [TestClient(api).get(path).status_code for path in paths] == [200, 200, 200, 404]
    for_flask.setup(web := flask.Flask("site"), app)
    assert web.test_client().get("/ready", base_url="http://localhost/api").text == "ready"


def test_only_a_probe_skips_the_middleware_and_the_hooks(project):
    app = project.start(READY + "  hello: {class: 'm:Hello'}")
    for_fastapi.setup(api := fastapi.FastAPI(), app, subject=lambda request: 1 / 0)
    for_flask.setup(web := flask.Flask("site"), app, subject=lambda request: 1 / 0)
    web.before_request(lambda: ("", 418))

    @api.middleware("http")
    async def refuse(request, call_next):
        return fastapi.Response(status_code=418)

    for client in (TestClient(api), web.test_client()):
        assert [client.get(path).status_code for path in ("/ready", "/_app/hello")] == [200, 418]


def test_the_hooks_of_a_framework_inside_a_plain_middleware_count(project):
    app = project.start("roles: {spy: [secrets.read]}\nbeans: {secret: {class: 'm:Secret'}}")
    hooks = {"subject": lambda request: "ada", "roles": lambda request: ["spy"]}
    for_fastapi.setup(api := fastapi.FastAPI(), app, **hooks)
    assert TestClient(asgi.ScoutMiddleware(api, app)).get("/_app/hello").status_code == 200
    for_flask.setup(web := flask.Flask("site"), app, **hooks)
    environ = {
        "PATH_INFO": "/_app/hello",
        "REQUEST_METHOD": "GET",
        "wsgi.url_scheme": "http",
        "wsgi.input": None,
    }
    body = wsgi.ScoutMiddleware(web, app)({**environ, "HTTP_HOST": "site"}, lambda *head: None)
    assert b"".join(body) == b"hello"


@pytest.fixture
def api(project):
    """A FastAPI application, whose requests have a filter and a transaction."""
    app = project.load("web: {transaction: required}\nbeans: {seen: {class: 'm:Seen', scope: application}}")
    for_fastapi.setup(api := fastapi.FastAPI(), app)
    api.state.app = app
    return api


def has_transaction(app):
    with app.transaction("supports") as transaction:
        return transaction is not None


def test_a_mounted_application_is_wrapped_once(api):
    app, inner = api.state.app, fastapi.FastAPI()
    inner.get("/items/{id}")(lambda id: has_transaction(app))
    api.mount("/shop", inner)
    with TestClient(api) as client:
        assert client.get("/shop/items/7").json() is True
        assert app.get(Seen).requests == [("/shop/items/7", "/shop/items/{id}", 200, False)]


def test_a_websocket_has_filters_and_no_transaction(api):
    @api.websocket("/talk")
    async def talk(socket: fastapi.WebSocket):
        await socket.accept()
        await socket.send_json(has_transaction(api.state.app))
        await socket.close()

    with TestClient(api) as client:
        with client.websocket_connect("/talk") as socket:
            assert socket.receive_json() is False
        assert api.state.app.get(Seen).requests == [("/talk", "/talk", 101, True)]


@pytest.mark.parametrize(("status", "outcome"), [(200, "commit"), (500, "rollback")])
@pytest.mark.parametrize("is_stream", [False, True])
def test_a_background_task_runs_after_the_transaction_and_can_begin_its_own(api, status, outcome, is_stream):
    work = Work()

    def later():
        with api.state.app.transaction() as transaction:
            transaction.join(work).append("later")

    @api.get("/")
    def route(tasks: fastapi.BackgroundTasks, transaction: for_fastapi.Injected[scoutdi.Transaction]):
        transaction.join(work)
        tasks.add_task(later)
        if is_stream:
            return fastapi.responses.StreamingResponse(iter([b"a"]), status)
        return fastapi.Response(status_code=status)

    with TestClient(api) as client:
        client.get("/")
    assert work == [outcome, "later", "commit"]


def test_an_exception_with_a_handler_rolls_back_whatever_the_status(api):
    work = Work()
    api.add_exception_handler(KeyError, lambda request, error: fastapi.Response())

    @api.get("/")
    async def route(transaction: for_fastapi.Injected[scoutdi.Transaction]):
        transaction.join(work)
        raise KeyError

    with TestClient(api) as client:
        assert (client.get("/").status_code, work) == (200, ["rollback"])


def test_a_caught_failure_of_an_inner_block_is_no_success(api):
    @api.get("/")
    def route():
        with contextlib.suppress(KeyError), api.state.app.transaction():
            raise KeyError

    with TestClient(api, raise_server_exceptions=False) as client:
        assert client.get("/").status_code == 500


def test_a_request_that_the_apps_stop_overtakes_does_not_commit(project):
    app, work = project.start("web: {transaction: required}"), Work()
    for_flask.setup(web := flask.Flask("site"), app)

    @web.get("/")
    def route(transaction: for_flask.Injected[scoutdi.Transaction]):
        transaction.join(work)
        with ThreadPoolExecutor() as pool:
            pool.submit(app.stop).result()
        return "done"

    assert (web.test_client().get("/").status_code, work) == (500, ["rollback"])


def test_a_request_neither_joins_nor_disturbs_the_transaction_of_its_caller(project):
    app, work = project.start("web: {transaction: required}"), Work()
    for_flask.setup(web := flask.Flask("site"), app)

    @web.get("/")
    def route(transaction: for_flask.Injected[scoutdi.Transaction]):
        return transaction.join(work)

    with app.transaction():
        web.test_client().get("/")
        assert work == ["commit"] and has_transaction(app)
    assert not has_transaction(app)


def test_plain_starlette_tells_its_route(project):
    app = project.start("beans: {seen: {class: 'm:Seen', scope: application}}")
    web = Starlette(routes=[Route("/items/{id}", lambda request: JSONResponse("route" in request.scope))])
    is_told = TestClient(asgi.ScoutMiddleware(web, app)).get("/items/7").json()  # Not by the oldest versions.
    assert app.get(Seen).requests == [("/items/7", "/items/{id}" if is_told else None, 200, False)]


@pytest.mark.parametrize("mode", ["required", "requires_new", "supports", "not_supported", "never", "null"])
def test_a_section_for_another_server_needs_no_extra(project, monkeypatch, mode):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    app = project.start(f"web: {{transaction: {mode}, prefix: /ops}}")
    for_flask.setup(web := flask.Flask("site"), app)
    web.get("/")(lambda: [has_transaction(app)])
    assert web.test_client().get("/").json == [mode.startswith("require")]


@pytest.mark.parametrize(
    ("manifest", "code", "hint"),
    [
        ("web:\n  transaction: mandatory", "bad-value", "required"),
        ("web:\n  transaction: true", "bad-value", "'requires_new', 'supports'"),
        ("web:\n  transaction: requird", "bad-value", "required"),
        ("web:\n  transaction: true", "bad-value", "required"),
        ("web:\n  prefix: ops", "bad-value", "with a slash first"),
        ("name: shop\nweb: {port: 0, transaction: required}", "missing-key", "app: module:name"),
        ("web: {port: 0}\nbeans: {hello: {class: 'm:Helo'}}", "import-failed", "Hello"),
    ],
)
def test_mistakes_in_the_section(project, manifest, code, hint):
    problem = project.problem(manifest)
    assert (problem.code, problem.line) == (code, 2)
    assert hint in problem.hint


ONLY_ENDPOINTS = """
from scoutdi.plugins import Endpoint, Response

class Hello(Endpoint):
    path, public = "/hello", True

    def respond(self, request):
        return Response(200, b"hello")
"""


def test_without_an_app_the_endpoints_are_served_and_checked(project):
    project.write("only.py", ONLY_ENDPOINTS)
    project.write("app.yaml", "web: {port: 0}\nbeans:\n  hello: {class: 'only:Hello'}\n")
    project.write("twice.yaml", "imports: [app.yaml]\nbeans:\n  again: {class: 'only:Hello'}\n")
    server, check = project.spawn("run"), project.spawn("check", "twice.yaml")
    port = port_of(server)
    assert (get(port, "/_app/hello").text, get(port, "/hello").status_code) == ("hello", 404)
    server.stop()
    assert server.status == 0 and "WARNING" not in server.output
    check.wait()
    assert check.status == 1 and "error[duplicate-endpoint]" in check.output


def test_a_request_can_be_made_by_hand():
    request = Request("post", "/a", headers=[("Accept", "a"), ("ACCEPT", "b")], body=b"123")
    assert (request.method, request.headers["accept"], request.read()) == ("POST", "a, b", b"123")
    with pytest.raises(scoutdi.ScoutError, match="longer than 2 bytes"):
        request.read(2)
