"""Endpoints, filters and `web.transaction`: one suite, against each framework on a real server."""

import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import django
import httpx
import pytest

from tests.integrations.parts import MANIFEST
from tests.integrations.sites import port_of
from tests.support import PATIENCE, Project, eventually

GUNICORN = ("gunicorn", "--bind", "127.0.0.1:0", "--threads", "4", "parts_sites:web")
UVICORN = ("uvicorn", "--port", "0", "parts_sites:web")
RUN = ("scoutdi", "run", "--profile", "served")
STACKS = {
    "fastapi": ("fastapi", (*UVICORN, "--root-path", "/api")),
    "flask": ("flask", GUNICORN),
    "django-wsgi": ("django", GUNICORN),
    "django-asgi": ("django_asgi", UVICORN),
    "django-wrapped": ("django_wrapped", UVICORN),
    "django-run": ("django", RUN),
    "wsgi": ("wsgi", GUNICORN),
    "asgi-run": ("asgi", RUN),
}
WEB = """
web: {transaction: required}
profiles: {served: {web: {app: "parts_sites:web", port: 0, root_path: /api}}}
"""


class Site(httpx.Client):
    def journal(self):
        """What the outer filter has seen, and the committed rows, since the last call."""
        return self.get("/journal").json()

    def outcome(self, path):
        """The status, and the rows that the request has left."""
        try:
            status = self.get(path).status_code
        except httpx.TransportError:
            status = "broken off"
        return status, self.journal()[1]


@pytest.fixture(scope="module", params=STACKS)
def server(request, tmp_path_factory):
    framework, (module, *arguments) = STACKS[request.param]
    project = Project(tmp_path_factory.mktemp("parts"))
    for name in ("parts.py", "parts_sites.py"):
        project.write(name, Path(__file__).with_name(name).read_bytes())
    project.write("app.yaml", MANIFEST + WEB)
    project.write("gunicorn.conf.py", "control_socket_disable = True\n")
    process = project.spawn(*arguments, module=module, env={"FRAMEWORK": framework})
    try:
        options = {"timeout": PATIENCE, "trust_env": False, "headers": {"Connection": "close"}}
        with Site(base_url=f"http://127.0.0.1:{port_of(process)}", **options) as site:
            site.stack, site.process = request.param, process
            yield site
    finally:
        process.stop()


@pytest.fixture
def site(server):
    server.journal()
    yield server
    print(server.process.output[-5000:])


def test_an_operational_endpoint_skips_hooks_filters_and_the_host_check(site):
    reply = site.get("/probe", headers={"X-User": "ada", "Host": "10-1-2-3.pod"})
    assert (reply.status_code, reply.text) == (200, "None None ''")
    assert site.post("/probe").status_code == 405
    assert site.journal() == [[], []]


def test_a_public_endpoint_is_under_the_prefix(site):
    reply = site.get("/_app/hello?a=%20")
    assert (reply.text, reply.headers["X-Path"]) == ("hi a=%20", "/_app/hello")
    assert reply.headers["Content-Type"] == "text/plain; charset=utf-8"
    assert "X-Correlation-Id" in reply.headers
    assert site.journal()[0] == [["GET", "/_app/hello", "/_app/hello", 200, None]]


def test_what_is_not_served_is_left_to_the_web_app(site):
    paths = ["/hello", "/_app/probe", "/_app/hidden", "/elsewhere", "/_app/other"]
    assert [site.get(path).status_code for path in paths] == [404] * 5


def test_methods(site):
    head, post = site.head("/_app/hello"), site.post("/_app/hello")
    assert (head.status_code, head.headers["Content-Length"], head.content) == (200, "3", b"")
    assert (post.status_code, post.headers["Allow"]) == (405, "GET, HEAD")


def test_a_permission_follows_the_hooks(site):
    replies = [site.get("/_app/books", headers=user) for user in ({}, {"X-User": "ada"}, {"X-User": "boss"})]
    assert [reply.status_code for reply in replies] == [401, 403, 200]
    assert replies[2].text == "boss"
    assert site.get("/_app/books?veto", headers={"X-User": "boss"}).status_code == 400


@pytest.mark.parametrize("path", ["/_app/echo", "/_app/async-echo"])
def test_a_body_has_a_limit(site, path):
    reply = site.post(path, content=b"0123456789")
    assert (reply.status_code, reply.content) == (201, b"0123456789")
    assert site.post(path, content=b"0123456789!").status_code == 413
    if site.stack not in ("django-wsgi", "django-run"):  # Under WSGI, Django reads no chunked body.
        assert site.post(path, content=iter([b"012345", b"6789!"])).status_code == 413


def test_registrations_and_overrides_apply_at_once(site):
    assert site.get("/control?change").status_code == 204
    changed = [site.get(path).text for path in ("/_app/late", "/_app/hello", "/sync/ok")]
    assert site.get("/control?undo").status_code == 204
    assert changed == ["late ", "fake ", "outer,"]
    assert (site.get("/_app/late").status_code, site.get("/_app/hello").text) == (404, "hi ")


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_filters_wrap_a_route_and_its_stream_in_order(site, kind):
    assert site.get(f"/{kind}/201", headers={"X-Word": "one"}).text == "outer,inner one"
    assert site.get(f"/{kind}/stream").text == "outer,inner None" * 3
    route = {"fastapi": f"/{kind}/{{action}}", "wsgi": None, "asgi-run": None}.get(
        site.stack, f"/{kind}/<action>"
    )
    assert site.journal()[0] == [
        ["GET", f"/{kind}/201", route, 201, None],
        ["GET", f"/{kind}/stream", route, 200, None],
    ]


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_a_filter_sees_the_exception_and_the_final_status(site, kind):
    statuses = [site.get(f"/{kind}/{action}").status_code for action in ("crash", "veto", "cleanup", "abort")]
    seen = [entry[3:] for entry in site.journal()[0]]
    assert statuses == [status for status, _ in seen] == [500, 400, 500, 404]
    assert [error for _, error in seen[:3]] == ["KeyError", "VetoError", "KeyError"]
    assert site.get("/nowhere").status_code == 404
    assert site.journal()[0][0][2:4] == [None, 404]


def test_a_filter_can_fail(site):
    assert site.get("/sync/ok?refuse").status_code == 400
    assert site.get("/sync/ok?spoil").status_code == 500
    assert site.get("/sync/ok").text == "outer,inner None"


@pytest.mark.parametrize("kind", ["ledger", "async-ledger", "session", "async-session", "session-on-loop"])
def test_a_transaction_commits_only_a_success(site, kind):
    if (site.stack, kind) == ("wsgi", "async-session"):
        pytest.skip("plain WSGI has no async routes")
    expected = {"ok": 200, "409": 409, "stream": 200}
    for action, status in expected.items():
        assert site.outcome(f"/{kind}/{action}") == (status, [action])
    for action, status in {"unfit": 500, "crash": 500, "veto": 400, "abort": 404, "503": 503}.items():
        assert site.outcome(f"/{kind}/{action}") == (status, []), action
    assert site.outcome(f"/{kind}/stream-unfit") in [("broken off", []), (500, [])]
    assert site.get("/sync/connections").text == "0"  # None is left over, and this request takes none.


def test_more_requests_than_threads_share_a_small_pool(site):
    if site.stack == "asgi-run":
        pytest.skip("its routes would wait for a connection on the event loop")
    count = 60 if site.stack == "fastapi" else 10
    with ThreadPoolExecutor(count) as pool:
        replies = pool.map(site.get, [f"/session/row{number}" for number in range(count)])
        assert {reply.status_code for reply in replies} == {200}
    assert len(site.journal()[1]) == count


def test_a_filter_sees_a_failed_commit(site):
    site.get("/ledger/unfit")
    assert [entry[3:] for entry in site.journal()[0]] == [[500, "IntegrityError"]]


@pytest.mark.parametrize("kind", ["sync", "async"])
def test_a_sync_commit_holds_back_its_response_and_no_other(site, kind):
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(site.get, f"/{kind}/slow")
        eventually(lambda: "committing" in site.journal()[0])
        assert not slow.done()
        assert site.get("/async/release").status_code == 200
        assert slow.result().status_code == 200


def test_a_disconnect_rolls_back(site):
    if site.stack == "asgi-run" or (site.stack == "django-asgi" and django.VERSION < (5,)):
        pytest.skip("the route would block the loop, or the framework does not tell")
    with socket.create_connection(("127.0.0.1", site.base_url.port), PATIENCE) as connection:
        connection.sendall(b"GET /ledger/wait HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
        eventually(lambda: site.get("/probe").headers.get("X-Journal") == "1")
    eventually(lambda: site.get("/probe").headers.get("X-Journal") == "2")
    entries, rows = site.journal()
    assert rows == [] and entries[1][4] in ("JobCancelledError", "CancelledError")
