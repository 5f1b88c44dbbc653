"""A Django project in one module. It is copied into each project, so that real servers can import it."""

import asyncio
import gc
import os
import sqlite3
import time
from pathlib import Path

import django
import shop
from asgiref.sync import sync_to_async
from django.conf import settings
from django.contrib.auth.decorators import user_passes_test
from django.core.asgi import get_asgi_application
from django.core.cache import cache
from django.core.wsgi import get_wsgi_application
from django.db import transaction
from django.http import FileResponse, Http404, HttpResponse, JsonResponse, StreamingHttpResponse
from django.urls import include, path
from django.utils import translation
from django.utils.decorators import method_decorator
from django.utils.deprecation import MiddlewareMixin
from django.views import View
from django.views.decorators.cache import never_cache
from django.views.decorators.csrf import csrf_exempt
from django.views.decorators.http import require_GET
from django_beans import Stock, query

import scoutdi
from scoutdi.integrations import asgi
from scoutdi.integrations.django import Injected, setup

ERRORS = {"key": KeyError, "missing": Http404, "veto": lambda: scoutdi.VetoError("<no>")}


async def subject(request):
    await sync_to_async(query)()
    return request.headers.get("X-User")


class SignIn(MiddlewareMixin):
    def process_request(self, request):
        request.user = request.headers.get("X-User")

    def process_response(self, request, response):
        return HttpResponse("replaced") if "replace" in request.GET else response


def sync_only(get_response):
    return lambda request: get_response(request)


def answer(value):
    return JsonResponse(value, safe=False)


@never_cache
@require_GET
@csrf_exempt
@transaction.atomic
@user_passes_test(bool)
def decorated(request, number, reader: Injected[shop.Reader], session: Injected[shop.Session]):
    return answer([number, reader.session is session, request.resolver_match.kwargs])


def in_thread(request, database: Injected[sqlite3.Connection], stock: Injected[Stock]):
    return answer([database.execute("SELECT 1").fetchone()[0], stock])


async def on_loop(request, channel: Injected[shop.Channel], database: Injected[sqlite3.Connection]):
    row = await sync_to_async(lambda: database.execute("SELECT 1").fetchone())()
    is_same = channel.loop is asyncio.get_running_loop() and await app.aget(shop.Channel) is channel
    language = translation.get_language()
    translation.activate("fr")
    return answer([is_same, row[0], language, await app.aget(Stock)])


@method_decorator(csrf_exempt, name="dispatch")
class Page(View):
    @method_decorator(never_cache)
    def get(self, request, session: Injected[shop.Session]):
        return answer(session.is_open)

    def post(self, request, cart: Injected[shop.Cart], vault: Injected[shop.Vault]):
        cart.append(vault.open())
        return answer([len(cart), *shop.facts()])


class AsyncPage(View):
    async def get(self, request, session: Injected[shop.Session]):
        return answer(session.is_open)


def file(request):
    return FileResponse(Path(__file__).open("rb"))


def fail(request, error, session: Injected[shop.Session]):
    raise ERRORS[error]()


async def fail_async(request, error, session: Injected[shop.Session]):
    raise ERRORS[error]()


def fail_commit(request, error, session: Injected[shop.Session]):
    session.commit_error = ERRORS[error]()
    return file(request) if "file" in request.GET else answer("done")


def nothing(request, session: Injected[shop.Session]):
    return None


def stream(request, kind, session: Injected[shop.Session]):
    def chunks():
        with app.context(subject="streamer"):
            for _ in range(2):
                yield f"{app.get(shop.Session) is session and session.is_open} {shop.facts()[0]},"

    async def async_chunks():
        for chunk in chunks():
            await app.aget(shop.Channel)
            yield chunk

    if "fail" in request.GET:
        session.commit_error = KeyError()
    headers = {"Content-Length": "28"} if "sized" in request.GET else {}
    return StreamingHttpResponse(chunks() if kind == "sync" else async_chunks(), headers=headers)


def slow(request, session: Injected[shop.Session]):
    shop.wait_for_cancellation()


def endless(request, session: Injected[shop.Session]):
    def chunks():
        while True:
            yield b"more"
            time.sleep(0.01)

    async def async_chunks():
        while True:
            yield b"more"
            await asyncio.sleep(0.01)

    return StreamingHttpResponse(async_chunks() if hasattr(request, "scope") else chunks())


def collected(request):
    return answer(gc.collect())


def journal(request, journal: Injected[shop.Journal]):
    entries = list(journal)
    if "clear" in request.GET:
        journal.clear()
    return answer(entries)


def pay(request, gateway: Injected[shop.Unknown]): ...


urlpatterns = [
    path("views/", include([path("<int:number>", decorated), path("page", Page.as_view())])),
    path("async-page", AsyncPage.as_view()),
    path("cache", lambda request: answer(cache.get("key"))),
    path("stream/<kind>", stream),
    *(path(f"{view.__name__}/<error>", view) for view in (fail, fail_async, fail_commit)),
    *(
        path(view.__name__, view)
        for view in (in_thread, on_loop, nothing, slow, endless, journal, collected, file)
    ),
]
if "BAD_ROUTE" in os.environ:
    urlpatterns.append(path("shop/", include([path("pay", pay)])))

MIDDLEWARE = [
    "django.middleware.locale.LocaleMiddleware",
    f"{__name__}.SignIn",
    "scoutdi.integrations.django.ScoutMiddleware",
]
if position := os.environ.get("SYNC_MIDDLEWARE_AT"):
    MIDDLEWARE.insert(int(position), f"{__name__}.sync_only")
settings.configure(
    SECRET_KEY="test",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    MIDDLEWARE=MIDDLEWARE,
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": "site.db"}},
)
if url := os.environ.get("CACHE_URL"):
    backend = "django.core.cache.backends.redis.RedisCache"
    settings.CACHES = {"default": {"BACKEND": backend, "LOCATION": url}}
django.setup()

app = scoutdi.load("app.yaml")
setup(app, subject=subject, roles=lambda request: request.GET.getlist("role"))
setup(session_key=lambda request: request.user)

wsgi_application = get_wsgi_application()
asgi_application = get_asgi_application()
with_lifespan = asgi.ScoutMiddleware(asgi_application, app)
