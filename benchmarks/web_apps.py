"""One route in FastAPI and in Flask, with each contender: four request beans, one of them with a cleanup.

`python web_apps.py CONTENDER KIND` serves the FastAPI route with uvicorn, and prints the port.
"""

import asyncio
import socket
import sys
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Annotated

import dishka
import fastapi
import flask
import uvicorn
import wireup
import wireup.integration.fastapi
import wireup.integration.flask
from dishka.integrations import fastapi as dishka_fastapi
from dishka.integrations import flask as dishka_flask
from measuring import BY_HAND, US, app_from

from scoutdi.integrations import fastapi as our_fastapi
from scoutdi.integrations import flask as our_flask

DEPENDS = "FastAPI's Depends"
ANSWER = b"2"


class Settings:
    pass


class Connection:
    closed = 0

    def count(self):
        return 1


def connect(settings: Settings) -> Iterator[Connection]:
    try:
        yield Connection()
    finally:
        Connection.closed += 1


async def aconnect(settings: Settings) -> AsyncIterator[Connection]:
    try:
        yield Connection()
    finally:
        Connection.closed += 1


async def aconnect_and_wait(settings: Settings) -> AsyncIterator[Connection]:
    try:
        yield Connection()
    finally:
        await asyncio.sleep(0)
        Connection.closed += 1


# For each kind of route: the connection's factory, and the response model.
KINDS = {
    "async": (aconnect, None),
    "async, with a wait": (aconnect_and_wait, None),
    "sync": (connect, None),
    "sync, with a model": (connect, int),
}


@dataclass
class Stock:
    connection: Connection


@dataclass
class Accounts:
    connection: Connection


@dataclass
class Sales:
    stock: Stock
    accounts: Accounts

    def total(self):
        return self.stock.connection.count() + self.accounts.connection.count()


PER_REQUEST = (Stock, Accounts, Sales)


def total_by_hand():
    connection = Connection()
    try:
        return Sales(Stock(connection), Accounts(connection)).total()
    finally:
        Connection.closed += 1


def our_app(factory):
    lines = [
        f"  settings: {{class: {__name__}.Settings, scope: application}}",
        f"  connection: {{factory: '{__name__}:{factory.__name__}', scope: request}}",
        *(f"  {cls.__name__}: {{class: {__name__}.{cls.__name__}, scope: request}}" for cls in PER_REQUEST),
    ]
    return app_from("\n".join(["beans:", *lines]))


def dishka_provider(factory):
    provider = dishka.Provider(scope=dishka.Scope.REQUEST)
    provider.provide(Settings, scope=dishka.Scope.APP)
    provider.provide_all(factory, *PER_REQUEST)
    return provider


def wireup_injectables(factory):
    scoped = [wireup.injectable(each, lifetime="scoped") for each in (factory, *PER_REQUEST)]
    return [wireup.injectable(Settings), *scoped]


def sales_by_depends(is_async):
    """Only the connection is sync for a sync route, since each sync dependency takes a trip to a thread."""
    settings = Settings()

    def sync_connection():
        yield from connect(settings)

    async def async_connection():
        try:
            yield Connection()
        finally:
            Connection.closed += 1

    async def sales(
        connection: Annotated[Connection, fastapi.Depends(async_connection if is_async else sync_connection)],
    ):
        return Sales(Stock(connection), Accounts(connection))

    return Annotated[Sales, fastapi.Depends(sales)]


def fastapi_app(contender, kind):
    api, (factory, model), is_async = fastapi.FastAPI(), KINDS[kind], kind.startswith("async")
    add_route = api.get("/", response_model=model)

    def route_with(hint):
        async def async_route(sales: hint):
            return sales.total()

        def sync_route(sales: hint):
            return sales.total()

        return async_route if is_async else sync_route

    async def async_by_hand():
        return total_by_hand()

    if contender == US:
        add_route(route_with(our_fastapi.Injected[Sales]))
        our_fastapi.setup(api, our_app(factory))
    elif contender == "dishka":
        inject = dishka_fastapi.inject if is_async else dishka_fastapi.inject_sync
        add_route(inject(route_with(dishka.FromDishka[Sales])))
        make_container = dishka.make_async_container if is_async else dishka.make_container
        dishka_fastapi.setup_dishka(make_container(dishka_provider(factory)), api)
    elif contender == "wireup":
        add_route(route_with(wireup.Injected[Sales]))
        container = wireup.create_async_container(injectables=wireup_injectables(factory))
        wireup.integration.fastapi.setup(container, api)
    elif contender == DEPENDS:
        add_route(route_with(sales_by_depends(is_async)))
    else:
        add_route(async_by_hand if is_async else total_by_hand)
    return api


def flask_app(contender, stack):
    web = flask.Flask("shop")

    def view_with(hint):
        def view(sales: hint):
            return str(sales.total())

        return view

    if contender == US:
        web.get("/")(view_with(our_flask.Injected[Sales]))
        our_flask.setup(web, stack.enter_context(our_app(connect)))
    elif contender == "dishka":
        web.get("/")(dishka_flask.inject(view_with(dishka.FromDishka[Sales])))
        dishka_flask.setup_dishka(dishka.make_container(dishka_provider(connect)), web)
    elif contender == "wireup":
        web.get("/")(view_with(wireup.Injected[Sales]))
        container = wireup.create_sync_container(injectables=wireup_injectables(connect))
        wireup.integration.flask.setup(container, web)
    else:
        assert contender == BY_HAND
        web.get("/")(lambda: str(total_by_hand()))
    return web


def serve(contender, kind):
    # asyncio turns Nagle's algorithm off only for a socket that names its protocol.
    listener = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    listener.bind(("127.0.0.1", 0))
    listener.listen(128)
    print(listener.getsockname()[1], flush=True)
    config = uvicorn.Config(fastapi_app(contender, kind), log_level="warning")
    uvicorn.Server(config).run([listener])


if __name__ == "__main__":
    serve(*sys.argv[1:])
