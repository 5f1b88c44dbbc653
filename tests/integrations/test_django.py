"""The Django integration. Django is configured once for each process, so each test spawns its own."""

import shutil
from pathlib import Path

import asgiref
import django
import httpx
import psycopg
import pytest
import redis

from tests.cluster.servers import Postgres, Redis
from tests.integrations.shop import MANIFEST
from tests.integrations.sites import check_disconnects, get, pids, port_of
from tests.run_page import BLOCK
from tests.support import PATIENCE, ROOT, eventually, unavailable

SITE = Path(__file__).with_name("django_site.py")
SITE_MANIFEST = MANIFEST.replace(
    "beans:\n", "beans:\n  stock: {factory: 'django_beans:stock', scope: request}\n"
)
GUNICORN = ("gunicorn", "--bind", "127.0.0.1:0", "site_:wsgi_application")
UVICORN = ("uvicorn", "--port", "0", "site_:asgi_application")
SERVERS = {
    "wsgi": (GUNICORN, ""),
    "asgi": (UVICORN, ""),
    "asgi-in-sync-middleware": (UVICORN, "0"),
    "asgi-around-sync-middleware": (UVICORN, "3"),
    "asgi-with-lifespan": (("uvicorn", "--port", "0", "site_:with_lifespan"), ""),
    "scoutdi-run": (("scoutdi", "run", "--profile", "served"), ""),
}


@pytest.fixture(autouse=True)
def django_site(files):
    files.write("site_.py", SITE.read_bytes())
    files.write("django_beans.py", SITE.with_name("django_beans.py").read_bytes())
    files.write(
        "app.yaml", SITE_MANIFEST + "profiles: {served: {web: {app: 'site_:wsgi_application', port: 0}}}"
    )
    files.write("gunicorn.conf.py", "control_socket_disable = True\n")


@pytest.mark.parametrize("name", SERVERS)
def test_views_errors_and_streams(serve, monkeypatch, name):
    command, sync_middleware_at = SERVERS[name]
    if sync_middleware_at == "3" and asgiref.__version__.startswith("3.8."):
        pytest.skip(
            "behind sync middleware that is listed later, this asgiref keeps to the first loop it met"
        )
    monkeypatch.setenv("SYNC_MIDDLEWARE_AT", sync_middleware_at)
    server = serve(*command)
    port = port_of(server)
    headers = {"X-User": "ada", "Accept-Language": "de", "X-Correlation-Id": "abc", "Connection": "close"}
    options = {"headers": headers, "timeout": PATIENCE, "trust_env": False}
    with httpx.Client(base_url=f"http://127.0.0.1:{port}", **options) as client:
        for check in (check_views, check_errors, check_streams):
            check(client, lambda: client.get("/journal?clear").json())
    # Django 4 does not listen for a disconnect, and sync middleware keeps one from this middleware.
    if command is not UVICORN or (django.VERSION >= (5,) and sync_middleware_at != "3"):
        check_disconnects(server, port)
    server.stop()
    assert len(pids(server, "opened")) == 1
    assert command is UVICORN or len(pids(server, "closed")) == 1


def check_views(client, journal):
    reply = client.get("/views/7")
    assert (reply.json(), reply.headers["X-Correlation-Id"]) == ([7, True, {"number": 7}], "abc")
    assert [client.get(path).json() for path in ("/views/page", "/async-page")] == [True, True]
    assert client.head("/views/page").status_code == 200
    assert journal() == ["commit"] * 4
    assert client.delete("/views/page").status_code == 405

    assert client.post("/views/page").status_code == 403
    carts = [
        client.post("/views/page?role=keeper", headers={"X-User": user}) for user in ("ada", "bob", "ada")
    ]
    assert [reply.json()[:2] for reply in carts] == [[1, "ada"], [1, "bob"], [2, "ada"]]
    assert carts[0].json()[2:] == [["keeper"], "de", "abc"]

    assert client.get("/in_thread").json() == [1, 7]
    reply = client.get("/on_loop")
    assert (reply.json(), reply.headers["Content-Language"]) == ([True, 1, "de", 7], "fr")
    assert journal() == ["database closed", "database closed", "channel closed"]


def check_errors(client, journal):
    for view in ("fail", "fail_async", "fail_commit"):
        replies = [client.get(f"/{view}/{error}") for error in ("key", "missing", "veto")]
        assert [reply.status_code for reply in replies] == [500, 404, 400]
        assert (replies[2].text, replies[2].headers["Content-Type"]) == ("<no>", "text/plain; charset=utf-8")
    assert client.get("/nothing").status_code == 500
    errors = ["KeyError", "Http404", "VetoError"] * 2 + ["ValueError"]
    assert journal() == [f"rollback {error}" for error in errors]
    assert client.get("/fail_commit/key?file").status_code == 500


def check_streams(client, journal):
    assert client.get("/file").content == SITE.read_bytes()
    for kind, others in (("sync", []), ("async", ["channel closed"])):
        for query in ("", "sized"):
            assert client.get(f"/stream/{kind}?{query}").text == "True streamer," * 2
            assert journal() == [*others, "commit"]
            try:
                status = client.get(f"/stream/{kind}?fail&{query}").status_code
            except httpx.TransportError:
                status = "broken off"
            assert status in (500, "broken off")
            assert journal() == others
        assert client.get(f"/stream/{kind}?replace").text == "replaced"
        assert len(eventually(lambda: client.get("/collected") and journal())) == 1  # The scope has ended.


def test_the_test_clients(files, serve):
    files.write(
        "script.py",
        """
        import asyncio
        import scoutdi, shop, site_
        from django.test import AsyncClient, Client
        from scoutdi.integrations.django import setup

        client = Client(raise_request_exception=False)
        assert client.get("/views/page").json() is True
        assert client.get("/on_loop").json()[0] is True
        assert client.get("/fail/key").status_code == 500
        assert b"".join(client.get("/stream/sync")) == b"True streamer," * 2
        assert shop.facts() == [None, [], None, None]
        closed = ["database closed", "channel closed"]
        assert site_.app.get(shop.Journal) == ["commit", *closed, "rollback KeyError", "commit"]

        async def ask():
            assert (await AsyncClient().get("/on_loop")).json()[0] is True

        asyncio.run(ask())
        asyncio.run(ask())

        with scoutdi.load() as other:
            setup(other)
            client.get("/views/page")
            assert other.get(shop.Journal) == ["commit"]
        """,
    )
    script = serve("script")
    assert script.wait() == 0, script.output


@pytest.mark.parametrize(
    "command", [GUNICORN, ("scoutdi", "check", "--profile", "served")], ids=["start", "check"]
)
def test_an_unknown_bean_in_a_view_is_reported_before_any_request(serve, monkeypatch, command):
    monkeypatch.setenv("BAD_ROUTE", "1")
    process = serve(*command)
    assert process.wait() != 0
    assert "route '/shop/pay' needs a Unknown as 'gateway'" in process.output


@pytest.mark.parametrize(
    ("later", "remedy"),
    [([], "call setup(scoutdi.load())"), (["__main__.Catching"], "list ScoutMiddleware after it")],
)
def test_a_mistake_in_the_settings_names_its_remedy(files, serve, later, remedy):
    files.write(
        "script.py",
        f"""
        from django.conf import settings
        from django.test import Client

        class Catching:
            def __init__(self, get_response): ...
            def process_exception(self, request, error): ...

        urlpatterns = []
        middleware = ["scoutdi.integrations.django.ScoutMiddleware", *{later}]
        settings.configure(MIDDLEWARE=middleware, ROOT_URLCONF=__name__, DEBUG_PROPAGATE_EXCEPTIONS=True)
        Client().get("/")
        """,
    )
    script = serve("script")
    assert script.wait() == 1
    assert remedy in script.stderr


def test_the_cache_keeps_its_connection_between_requests(files, serve, monkeypatch):
    if not shutil.which("redis-server"):
        unavailable("redis-server is not installed")

    cache = Redis(files.folder)
    cache.start()
    try:
        monkeypatch.setenv("CACHE_URL", cache.url)
        files.write(
            "wrapped.py",
            """
            import site_
            from scoutdi.integrations.wsgi import ScoutMiddleware

            application = ScoutMiddleware(site_.wsgi_application, site_.app)
            """,
        )
        port = port_of(serve(*GUNICORN[:-1], "wrapped:application"))
        with redis.Redis.from_url(cache.url, socket_timeout=PATIENCE) as server:
            before = server.info()["total_connections_received"]
            assert [get(port, "/cache").json() for _ in range(10)] == [None] * 10
            assert server.info()["total_connections_received"] - before == 1
    finally:
        cache.stop()


@pytest.mark.parametrize("max_age", [0, None])
def test_jobs_recover_from_a_database_restart(files, serve, max_age):
    if not Postgres.programs:
        unavailable("PostgreSQL is not installed")
    with Postgres() as postgres:
        database = {"ENGINE": "django.db.backends.postgresql", "NAME": "postgres", "USER": "postgres"}
        database.update(HOST=str(postgres.folder), CONN_MAX_AGE=max_age)
        files.write(
            "chores.py",
            f"""
            import django, shop
            from asgiref.sync import sync_to_async
            from django.conf import settings
            from django.db import connection

            settings.configure(DATABASES={{"default": {database}}})
            django.setup()

            def read(kind="plain"):
                with connection.cursor() as cursor:
                    cursor.execute("SELECT count(*) FROM pg_tables WHERE tablename = 'restarted'")
                    shop.say(f"{{kind}} read {{cursor.fetchone()[0]}}")

            async def read_async():
                await sync_to_async(read)("async")
            """,
        )
        jobs = "{a: {run: 'chores:read', every: 50ms}, b: {run: 'chores:read_async', every: 50ms}}"
        files.write("app.yaml", f"executor: {{threads: 1}}\njobs: {jobs}")
        process = serve("scoutdi", "run")
        for kind in ("plain", "async"):
            process.expect(f"{kind} read 0")
        postgres.stop()
        postgres.start()
        with psycopg.connect(postgres.url_of("postgres"), connect_timeout=PATIENCE) as connection:
            connection.execute("CREATE TABLE restarted ()")
        for kind in ("plain", "async"):
            process.expect(f"{kind} read 1")
        assert process.stop() == 0


@pytest.mark.parametrize("client", ["Client().get", "async_to_sync(AsyncClient().get)"])
@pytest.mark.parametrize("is_test", [True, False])
def test_schedules_are_paused_in_djangos_test_environment(files, serve, client, is_test):
    files.write("chores.py", "def purge(): ...")
    jobs = "{a: {run: 'chores:purge', every: 1h}, b: {run: 'chores:purge', every: 1h, persistent: true}}"
    files.write("jobs.yaml", f"jobs: {jobs}")
    files.write(
        "script.py",
        f"""
        import chores, scoutdi, site_
        from asgiref.sync import async_to_sync
        from django.test import AsyncClient, Client
        from django.test.utils import setup_test_environment
        from scoutdi.integrations.django import setup

        app = scoutdi.load("jobs.yaml")
        site_.urlpatterns.clear()
        setup(app)
        if {is_test}:
            setup_test_environment()
        assert {client}("/").status_code == 404
        app.jobs.schedule(chores.purge, name="later", start_in="1h")
        app.jobs.schedule(chores.purge).result(timeout={PATIENCE})
        print([app.jobs.resume(name) for name in ("a", "b", "later")])
        """,
    )
    script = serve("script")
    assert script.wait() == 0, script.output
    assert str([int(is_test)] * 3) in script.output
    assert (files.folder / ".scoutdi" / "cluster.db").exists() is not is_test


def test_an_async_job_is_cancelled_quietly_when_the_interpreter_exits(files, serve):
    files.write(
        "script.py",
        f"""
        import asyncio, threading
        import django_beans, site_
        from asgiref.sync import sync_to_async
        from django.test import Client

        has_queried = threading.Event()

        async def slow():
            await sync_to_async(django_beans.query)()
            has_queried.set()
            await asyncio.sleep(3600)

        Client().get("/views/page")
        site_.app.jobs.schedule(slow)
        assert has_queried.wait({PATIENCE})
        """,
    )
    script = serve("script")
    assert script.wait() == 0, script.output
    assert "Traceback" not in script.output


def test_the_views_of_rest_framework(files, serve):
    files.write(
        "script.py",
        """
        import sys
        import shop, site_
        from django.test import Client
        from django.urls import include, path
        from scoutdi.integrations.django import Injected

        assert "rest_framework" not in sys.modules
        from rest_framework import decorators, response, routers, views, viewsets

        @decorators.api_view(["GET", "POST"])
        @decorators.permission_classes([])
        def function(request, number, session: Injected[shop.Session]):
            return response.Response([number, session.is_open])

        class Handlers(views.APIView):
            def get(self, request, session: Injected[shop.Session]):
                return response.Response(session.is_open)

        class Things(viewsets.ViewSet):
            def list(self, request, session: Injected[shop.Session]):
                return response.Response(session.is_open)

            def create(self, request):
                return response.Response("no bean")

            @decorators.action(detail=True, methods=["post"])
            def touch(self, request, pk, session: Injected[shop.Session]):
                return response.Response([pk, session.is_open])

        router = routers.SimpleRouter()
        router.register("things", Things, basename="things")
        site_.urlpatterns += [path("function/<int:number>", function), path("handlers", Handlers.as_view())]
        site_.urlpatterns += [path("", include(router.urls))]

        client = Client()
        assert client.head("/things/").status_code == 200
        assert client.get("/things/").json() is client.get("/handlers").json() is True
        assert client.post("/things/7/touch/").json() == ["7", True]
        assert client.get("/function/7").json() == client.post("/function/7").json() == [7, True]
        assert client.post("/things/").json() == "no bean"
        for url in ("/things/", "/function/7"):
            assert (client.options(url).status_code, client.delete(url).status_code) == (200, 405)
        assert site_.app.get(shop.Journal) == ["commit"] * 6
        """,
    )
    script = serve("script")
    assert script.wait() == 0, script.output


def test_a_url_parameter_cannot_stand_in_for_a_bean(files, serve):
    files.write(
        "script.py",
        """
        import site_
        from django.test import Client
        from django.urls import path

        site_.urlpatterns.append(path("clash/<session>", site_.nothing))
        Client().get("/clash/1")
        """,
    )
    script = serve("script")
    assert script.wait() == 1
    assert "ScoutError: the route '/clash/<session>' passes 'session', which is also" in script.stderr


def test_an_anonymous_user_is_no_subject(files, serve):
    files.write(
        "script.py",
        """
        import site_
        from django.contrib.auth.models import AnonymousUser, User
        from django.test import Client
        from django.utils.functional import SimpleLazyObject
        from scoutdi.integrations.django import setup

        def vault(request, vault: site_.Injected[site_.shop.Vault]):
            return site_.answer(bool(vault.open()))

        site_.urlpatterns.append(site_.path("vault", vault))
        for user, status in ((AnonymousUser, 403), (User, 200)):
            setup(subject=lambda request: SimpleLazyObject(user))
            assert Client().get("/vault?role=keeper").status_code == status
        """,
    )
    script = serve("script")
    assert script.wait() == 0, script.output


@pytest.mark.parametrize(
    ("mistake", "report"),
    [
        ("", "no issues"),
        ("MIDDLEWARE[-1] = '__main__.Subclass'", "no issues"),
        ("MIDDLEWARE[-1] = 'no.such.Middleware'", "(scoutdi.E001) ScoutMiddleware is missing"),
        ("MIDDLEWARE[-1] = 'scoutdi.integrations.wsgi.ScoutMiddleware'", "HINT: Replace it with 'scoutdi."),
        ("urlpatterns.append(path('pay', pay))", "(scoutdi.E003) route '/pay' needs a Unknown as 'gateway'"),
    ],
)
def test_the_system_check(files, serve, mistake, report):
    files.write(
        "script.py",
        f"""
        from site_ import MIDDLEWARE, app, path, pay, urlpatterns
        from django.core.management import call_command
        from scoutdi.integrations.django import ScoutMiddleware

        class Subclass(ScoutMiddleware): ...

        {mistake}
        try:
            call_command("check")
        finally:
            print("The app is", app.state.name)
        """,
    )
    script = serve("script")
    assert script.wait() == (report != "no issues"), script.output
    assert report in script.output
    assert "The app is STOPPED" in script.output


def test_the_manuals_recipe_for_rest_framework(files, serve):
    page = (ROOT / "docs" / "django.md").read_text(encoding="utf-8")
    files.write("rest.py", next(text for _, title, text in BLOCK.findall(page) if title == "shop/rest.py"))
    files.write(
        "script.py",
        """
        import shop, site_
        from django.contrib.auth.models import User
        from django.core.management import call_command
        from django.test import Client

        site_.settings.REST_FRAMEWORK = {
            "DEFAULT_AUTHENTICATION_CLASSES": ["rest.Authentication"],
            "EXCEPTION_HANDLER": "rest.handle_exception",
        }
        from rest_framework import decorators, exceptions, response

        @decorators.api_view(["GET", "POST"])
        def view(request, vault: site_.Injected[shop.Vault], session: site_.Injected[shop.Session]):
            vault.open()
            if request.method == "POST":
                raise exceptions.ValidationError("no")
            return response.Response(str(shop.facts()[0]))

        site_.urlpatterns.append(site_.path("view", view))
        call_command("migrate")
        User.objects.create_user("ada", password="ada").groups.create(name="keeper")
        client = Client(headers={"Authorization": "Basic YWRhOmFkYQ=="})
        assert client.get("/view").json() == "ada"
        assert (client.post("/view").status_code, Client().get("/view").status_code) == (400, 403)
        endings = ["commit", "rollback ValidationError", "rollback AccessDeniedError"]
        assert site_.app.get(shop.Journal) == endings
        """,
    )
    script = serve("script")
    assert script.wait() == 0, script.output
