import asyncio
import functools
import io
import socket
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from typing import Annotated
from wsgiref.util import FileWrapper

import pytest
from flask import Blueprint, Flask, Response, g, has_app_context, request, send_file, stream_with_context
from flask.views import MethodView
from werkzeug.exceptions import NotFound
from werkzeug.local import LocalProxy

import scoutdi
from scoutdi import Lazy, Qualifier, State, Texts, VetoError
from scoutdi.integrations.flask import Injected, setup
from tests.support import PATIENCE, eventually


@pytest.fixture
def web(app):
    web = Flask("shop")
    setup(web, app)
    return web


def test_injected_takes_the_hints_of_constructors(web, app, shop):
    @web.get("/<int:number>")
    def index(
        number,
        taxes: Injected[list[shop.Tax]],
        luxury: Injected[Annotated[shop.Tax, Qualifier("luxury")]],
        absent: Injected[shop.Unknown | None],
        also_absent: Injected[shop.Unknown] | None,
        lazy: Injected[Lazy[shop.Flat]],
        texts: "Injected[Texts]",
    ):
        beans = [type(each).__name__ for each in (*taxes, luxury, lazy.get())]
        return [request.view_args, beans, absent, also_absent, texts.get("hello")]

    assert app.state is State.STOPPED
    reply = web.test_client().get("/7", headers={"Accept-Language": "de"})
    assert reply.json == [{"number": 7}, ["Flat", "Steep", "Steep", "Flat"], None, None, "Hallo"]


def test_blueprints_decorated_views_classes_and_hooks_are_injected(app, shop):
    web, pages = Flask("shop"), Blueprint("pages", "shop")

    def decorated(view):
        return functools.wraps(view)(lambda **arguments: view(**arguments))

    @pages.before_request
    def remember(session: Injected[shop.Session]):
        g.session = session

    @pages.get("/function")
    @decorated
    def function(reader: Injected[shop.Reader]):
        return [reader.session is g.session]

    class Page(MethodView):
        def get(self, session: Injected[shop.Session]):
            return [session is g.session]

    pages.add_url_rule("/class", view_func=Page.as_view("page"))
    web.register_blueprint(pages, url_prefix="/pages")
    with app:
        setup(web, app)
        assert [web.test_client().get(f"/pages/{path}").json for path in ("function", "class")] == [
            [True]
        ] * 2
        assert app.get(shop.Journal) == ["commit"] * 2


def test_async_views_can_use_both_thread_bound_and_loop_bound_beans(web, app, shop):
    @web.get("/thread")
    async def thread_bound(connection: Injected[sqlite3.Connection]):
        await asyncio.sleep(0)
        return [connection.execute("SELECT 1").fetchone()[0], request.path]

    @web.post("/loop")
    async def loop_bound(channel: Injected[shop.Channel]):
        return [channel.loop is asyncio.get_running_loop(), request.form["item"]]

    assert web.test_client().get("/thread").json == [1, "/thread"]
    assert web.test_client().post("/loop", data={"item": "tea"}).json == [True, "tea"]
    assert app.get(shop.Journal) == ["database closed", "channel closed"]


def test_an_unknown_bean_fails_the_start_naming_route_and_parameter(web, app, shop):
    @web.post("/pay")
    def pay(gateway: Injected[shop.Unknown]): ...

    for start in (app.start, web.run, lambda: web.test_client().get("/other")):
        with pytest.raises(scoutdi.ManifestError, match=r"route 'POST /pay' \(pay\) needs .* as 'gateway'"):
            start()
        assert app.state is State.INVALID


def test_fifty_concurrent_requests_have_fifty_sessions_each_closed_once(web, app, shop):
    sessions, everyone = [], threading.Barrier(50, timeout=PATIENCE)

    @web.get("/")
    def index(first: Injected[shop.Reader], second: Injected[shop.Reader]):
        sessions.append(first.session)
        everyone.wait()
        return [first.session is second.session]

    with ThreadPoolExecutor(50) as pool:
        assert list(pool.map(lambda _: web.test_client().get("/").json, range(50))) == [[True]] * 50
    assert len(set(sessions)) == 50
    assert app.get(shop.Journal) == ["commit"] * 50


@pytest.mark.parametrize(
    ("error", "status", "body"),
    [
        (KeyError("secret"), 500, "Internal Server Error"),
        (NotFound("gone"), 404, "gone"),
        (IndexError(), 200, "handled"),
        (VetoError("<b>nö</b>"), 400, "<b>nö</b>"),
        (scoutdi.AccessDeniedError(), 403, "Access denied"),
    ],
)
def test_any_exception_reaches_the_cleanup(web, app, shop, error, status, body):
    web.register_error_handler(IndexError, lambda error: "handled")

    @web.get("/")
    def index(session: Injected[shop.Session]):
        raise error

    reply = web.test_client().get("/", headers={"X-Correlation-Id": "abc"})
    assert app.get(shop.Journal) == [f"rollback {type(error).__name__}"]
    assert (reply.status_code, reply.headers["X-Correlation-Id"]) == (status, "abc")
    assert body in reply.text
    assert (reply.mimetype == "text/plain") == isinstance(error, VetoError)


def test_in_testing_mode_the_exception_still_reaches_the_test(web, app, shop):
    web.testing = True

    @web.get("/")
    def index(session: Injected[shop.Session]):
        raise KeyError

    with pytest.raises(KeyError):
        web.test_client().get("/")
    assert app.get(shop.Journal) == ["rollback KeyError"]


@pytest.mark.parametrize(("kind", "status"), [(VetoError, 418), (Exception, 400)])
def test_only_a_handler_for_vetoes_takes_them_over(web, kind, status):
    web.register_error_handler(kind, lambda error: ("", 418))

    @web.get("/")
    def index():
        raise VetoError("no")

    assert web.test_client().get("/").status_code == status


@pytest.mark.parametrize(("error", "status"), [(OSError(), 500), (VetoError("no"), 400), (KeyError(), 409)])
def test_a_commit_that_fails_is_never_answered_with_200(web, shop, error, status):
    web.register_error_handler(KeyError, lambda error: ("", 409))

    @web.get("/")
    def index(session: Injected[shop.Session]):
        session.commit_error = error
        return "done"

    assert web.test_client().get("/").status_code == status


@pytest.mark.parametrize("wrap", [stream_with_context, iter])
def test_a_stream_keeps_its_scope_until_it_ends_or_is_dropped(web, app, shop, wrap):
    monitors = []

    @web.get("/")
    def index(session: Injected[shop.Session]):
        monitors.append(scoutdi.current_context().monitor)
        return Response(wrap(str(app.get(shop.Session) is session and session.is_open) for _ in range(3)))

    reply = web.test_client().get("/")
    assert app.get(shop.Journal) == []
    assert reply.text == "True" * 3
    reply.close()
    web.test_client().get("/").close()
    assert app.get(shop.Journal) == ["commit", "rollback JobCancelledError"]
    assert [monitor.cancelled for monitor in monitors] == [False, True]


@pytest.mark.parametrize(("error", "status"), [(VetoError("no"), 400), (NotFound(), 404), (KeyError(), 500)])
def test_a_stream_that_fails_before_its_first_chunk_gets_an_error_response(web, app, shop, error, status):
    @web.get("/")
    def index(session: Injected[shop.Session]):
        raise error
        yield

    assert web.test_client().get("/").status_code == status
    assert app.get(shop.Journal) == [f"rollback {type(error).__name__}"]


def test_a_stream_whose_client_has_gone_before_it_begins_is_a_broken_pipe(web, app, shop):
    ours, theirs = socket.socketpair()

    @web.get("/")
    def index(session: Injected[shop.Session]):
        theirs.close()
        eventually(lambda: scoutdi.current_context().monitor.cancelled)
        return iter("ab")

    with ours, pytest.raises(BrokenPipeError):  # Servers log any other exception as a failure.
        web.test_client().get("/", environ_overrides={"werkzeug.socket": ours})
    assert app.get(shop.Journal) == ["rollback JobCancelledError"]


def test_a_stream_keeps_its_blocks_to_itself_in_whichever_thread_it_goes_on(web, app, shop):
    setup(web, session_key=lambda request: "ada")

    @web.get("/")
    def index(cart: Injected[shop.Cart]):
        with app.context(subject="ada"), app.transaction() as transaction:
            for _ in range(3):
                with app.transaction() as joined:
                    facts = [shop.facts()[0], joined is transaction, app.get(shop.Cart) is cart]
                yield str(facts)

    reply = web.test_client().get("/")
    assert shop.facts() == [None, [], None, None]
    with pytest.raises(scoutdi.ScopeError):
        app.get(shop.Cart)
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(lambda: reply.text).result(PATIENCE) == "['ada', True, True]" * 3


@pytest.mark.parametrize("is_read", [True, False])
def test_a_stream_with_context_works_in_a_client_that_keeps_the_context(web, app, shop, is_read):
    @web.get("/")
    def index(session: Injected[shop.Session]):
        g.user = "ada"
        return Response(stream_with_context(letter + g.user for letter in "ab"))

    with web.test_client() as client:
        for _ in range(2):
            with client.get("/") as reply:
                assert not is_read or reply.text == "aadabada"
            assert (request.path, g.user) == ("/", "ada")
    assert not has_app_context()
    assert app.get(shop.Journal) == ["commit" if is_read else "rollback JobCancelledError"] * 2


@pytest.mark.parametrize("size", [10, 50_000])
@pytest.mark.parametrize("environ", [{}, {"wsgi.file_wrapper": FileWrapper}, {"HTTP_RANGE": "bytes=0-"}])
def test_a_file_is_sent_only_once_the_commit_has_succeeded(web, app, shop, size, environ):
    files = []

    @web.get("/<int:fails>")
    def index(fails, session: Injected[shop.Session]):
        session.commit_error = OSError() if fails else None
        files.append(io.BytesIO(b"x" * size))
        return send_file(files[-1], mimetype="text/plain")

    with web.test_client().get("/0", environ_overrides=environ) as reply:
        assert app.get(shop.Journal) == ["commit"]
        assert reply.data == b"x" * size
    assert web.test_client().get("/1", environ_overrides=environ).status_code == 500
    assert [file.closed for file in files] == [True, True]


def test_work_after_the_reply_has_a_scope_of_its_own(web, app, shop):
    seen = []

    @web.get("/")
    def index(session: Injected[shop.Session]):
        reply = Response("done")
        reply.call_on_close(lambda: seen.append((session.is_open, app.get(shop.Session).is_open)))
        return reply

    web.test_client().get("/").close()
    assert seen == [(False, True)]
    assert app.get(shop.Journal) == ["commit"] * 2


def test_hooks_see_what_before_request_has_found(web, app, shop):
    setup(web, subject=lambda _: g.user, roles=lambda request: request.args.getlist("role"))
    setup(web, session_key=lambda _: g.user)

    @web.before_request
    def sign_in():
        g.user = request.args["user"]

    @web.get("/")
    def index(cart: Injected[shop.Cart], vault: Injected[shop.Vault]):
        cart.append(vault.open())
        return [len(cart), *shop.facts()[:2]]

    client = web.test_client()
    assert client.get("/?user=ada").status_code == 403
    assert [client.get(f"/?user={user}&role=keeper").json for user in ("ada", "bob", "ada")] == [
        [1, "ada", ["keeper"]],
        [1, "bob", ["keeper"]],
        [2, "ada", ["keeper"]],
    ]
    assert shop.facts() == [None, [], None, None]


def test_the_error_of_a_view_without_setup_says_what_is_missing():
    def injected(texts: Injected[Texts]): ...

    def plain(texts): ...

    for view in (injected, plain):
        web = Flask("shop")
        web.testing = True
        web.get("/")(view)
        with pytest.raises(TypeError) as raised:
            web.test_client().get("/")
        notes = "".join(getattr(raised.value, "__notes__", ()))
        assert ("call setup(web_app, app)" in notes) == (view is injected)


@pytest.mark.parametrize("is_authenticated", [True, False])
def test_a_job_has_the_user_behind_a_proxy_unless_that_is_anonymous(web, app, is_authenticated):
    user = SimpleNamespace(is_authenticated=is_authenticated)
    setup(web, subject=lambda _: LocalProxy(lambda: user if has_app_context() else None))

    @web.get("/")
    def index():
        subject = app.jobs.schedule(lambda: scoutdi.current_context().subject).result()
        return [subject is (user if is_authenticated else None)]

    assert web.test_client().get("/").json == [True]
