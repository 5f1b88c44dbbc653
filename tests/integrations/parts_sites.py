"""The same routes in each framework. `FRAMEWORK` in the environment says which one `web` is."""

import os
import sqlite3

import parts
from sqlalchemy import text
from sqlalchemy.ext.asyncio import AsyncSession

import scoutdi
from scoutdi.integrations import asgi, wsgi

app = scoutdi.load("app.yaml")
HOOKS = {"subject": lambda request: user_of(request), "roles": lambda request: [user_of(request)]}


def user_of(request):
    if not isinstance(request, dict):
        return request.headers.get("X-User")
    return request.get("HTTP_X_USER") or dict(request.get("headers", ())).get(b"x-user", b"").decode()


def make_fastapi():
    import fastapi
    from fastapi.responses import Response, StreamingResponse

    from scoutdi.integrations.fastapi import Injected, setup

    web, router = fastapi.FastAPI(), fastapi.APIRouter()
    setup(web, app, **HOOKS)

    def respond(action):
        status, body = parts.act(action, app, fastapi.HTTPException(404))
        return (Response if isinstance(body, bytes) else StreamingResponse)(body, status)

    @router.get("/{action}")
    def plain(action: str):
        return respond(action)

    @web.get("/async/{action}")
    async def on_loop(action: str):
        return respond(action)

    @web.get("/ledger/{action}")
    def ledger(action: str, ledger: Injected[sqlite3.Connection]):
        ledger.execute(parts.insert_for(action))
        return respond(action)

    @web.get("/async-ledger/{action}")
    async def async_ledger(action: str, ledger: Injected[sqlite3.Connection]):
        ledger.execute(parts.insert_for(action))
        return respond(action)

    @web.get("/session/{action}")
    def session(action: str, rows: Injected[parts.Rows]):
        rows.add(action)
        return respond(action)

    @web.get("/async-session/{action}")
    async def async_session(action: str, session: Injected[AsyncSession]):
        await session.execute(text(parts.insert_for(action)))
        return respond(action)

    @web.get("/session-on-loop/{action}")
    async def session_on_loop(action: str, rows: Injected[parts.Rows]):
        return session(action, rows)

    web.include_router(router, prefix="/sync")
    return web


def make_flask():
    import flask
    from werkzeug.exceptions import NotFound

    from scoutdi.integrations.flask import Injected, setup

    web = flask.Flask(__name__)
    setup(web, app, **HOOKS)

    @web.get("/async/<action>")
    @web.get("/sync/<action>")
    def respond(action):
        status, body = parts.act(action, app, NotFound())
        return flask.Response(body, status)

    @web.get("/ledger/<action>")
    def ledger(action, ledger: Injected[sqlite3.Connection]):
        ledger.execute(parts.insert_for(action))
        return respond(action)

    @web.get("/async-ledger/<action>")
    async def async_ledger(action, ledger: Injected[sqlite3.Connection]):
        ledger.execute(parts.insert_for(action))
        return respond(action)

    @web.get("/session/<action>")
    def session(action, rows: Injected[parts.Rows]):
        rows.add(action)
        return respond(action)

    @web.get("/async-session/<action>")
    async def async_session(action, session: Injected[AsyncSession]):
        await session.execute(text(parts.insert_for(action)))
        return respond(action)

    @web.get("/session-on-loop/<action>")
    async def session_on_loop(action, rows: Injected[parts.Rows]):
        return session(action, rows)

    return web


def make_django(interface="wsgi"):
    from asgiref.sync import sync_to_async
    from django.conf import settings
    from django.core.asgi import get_asgi_application
    from django.core.wsgi import get_wsgi_application
    from django.http import Http404, HttpResponse, StreamingHttpResponse
    from django.urls import path

    from scoutdi.integrations.django import Injected, setup

    def respond(request, action):
        status, body = parts.act(action, app, Http404())
        return (HttpResponse if isinstance(body, bytes) else StreamingHttpResponse)(body, status=status)

    async def on_loop(request, action):
        return respond(request, action)

    def ledger(request, action, ledger: Injected[sqlite3.Connection]):
        ledger.execute(parts.insert_for(action))
        return respond(request, action)

    async def async_ledger(request, action, ledger: Injected[sqlite3.Connection]):
        await sync_to_async(ledger.execute)(parts.insert_for(action))
        return respond(request, action)

    def session(request, action, rows: Injected[parts.Rows]):
        rows.add(action)
        return respond(request, action)

    async def async_session(request, action, session: Injected[AsyncSession]):
        await session.execute(text(parts.insert_for(action)))
        return respond(request, action)

    async def session_on_loop(request, action, rows: Injected[parts.Rows]):
        return session(request, action, rows)

    middleware = ["django.middleware.common.CommonMiddleware", "scoutdi.integrations.django.ScoutMiddleware"]
    settings.configure(
        ROOT_URLCONF=__name__, MIDDLEWARE=middleware, ALLOWED_HOSTS=["127.0.0.1"], SECRET_KEY="k"
    )
    views = {"sync": respond, "async": on_loop, "ledger": ledger, "async-ledger": async_ledger}
    views |= {"session": session, "async-session": async_session, "session-on-loop": session_on_loop}
    globals()["urlpatterns"] = [path(f"{name}/<action>", view) for name, view in views.items()]
    setup(app, **HOOKS)
    return get_wsgi_application() if interface == "wsgi" else get_asgi_application()


def make_django_asgi():
    return make_django("asgi")


def make_django_wrapped():
    return asgi.ScoutMiddleware(make_django("asgi"), app)


def answer(path):
    kind, _, action = path[1:].partition("/")
    if kind.startswith("_") or not action:
        return 404, b""
    if kind.startswith("session"):
        app.get(parts.Rows).add(action)
    if kind.endswith("ledger"):
        app.get(sqlite3.Connection).execute(parts.insert_for(action))
    try:
        return parts.act(action, app, LookupError("abort"))
    except LookupError as error:
        if action != "abort":
            raise
        wsgi.record_error(error)
        return 404, b""


def make_wsgi():
    def web(environ, start_response):
        status, body = answer(environ["PATH_INFO"])
        start_response(f"{status} Status", [])
        return [body] if isinstance(body, bytes) else body

    return wsgi.ScoutMiddleware(web, app, **HOOKS)


def make_asgi():
    async def web(scope, receive, send):
        path = scope["path"].removeprefix(scope["root_path"])
        if path.startswith("/async-session/"):
            await app.get(AsyncSession).execute(text(parts.insert_for(path.rpartition("/")[2])))
        status, body = answer(path)
        await send({"type": "http.response.start", "status": status})
        for chunk in () if isinstance(body, bytes) else body:
            await send({"type": "http.response.body", "body": chunk, "more_body": True})
        await send({"type": "http.response.body", "body": body if isinstance(body, bytes) else b""})

    return asgi.ScoutMiddleware(web, app, **HOOKS)


web = globals()[f"make_{os.environ['FRAMEWORK']}"]()
