"""A web request keeps a refreshed bean for as long as its code runs."""

import asyncio

import flask
import pytest
from fastapi import BackgroundTasks, FastAPI, WebSocket
from fastapi.responses import StreamingResponse
from fastapi.testclient import TestClient

from scoutdi.integrations import fastapi as for_fastapi
from scoutdi.integrations import flask as for_flask
from tests.reload.pools import Cart, Pool, closed, settled
from tests.support import eventually


@pytest.fixture
def app(load):
    return load()


@pytest.fixture
def use(app, refresh):
    """Refreshes the bean, and then says whether it is still usable."""

    def use(bean):
        refresh(app)
        return f"{bean} is closed" if str(bean) in settled() else f"{bean} is open"

    return use


def test_fastapi_routes_streams_and_websockets(app, use):
    api = FastAPI()

    @api.get("/sync")
    def in_thread(pool: for_fastapi.Injected[Pool]):
        return use(pool)

    @api.get("/async")
    async def on_loop(cart: for_fastapi.Injected[Cart]):
        return await asyncio.to_thread(use, cart)

    @api.get("/stream")
    def stream(pool: for_fastapi.Injected[Pool]):
        return StreamingResponse(use(pool) + "." for _ in range(2))

    @api.websocket("/socket")
    async def socket(connection: WebSocket, pool: for_fastapi.Injected[Pool]):
        await connection.accept()
        await connection.send_text(await asyncio.to_thread(use, pool))
        await connection.close()

    for_fastapi.setup(api, app, session_key=lambda request: "ada")
    with TestClient(api) as client:
        assert client.get("/sync").json() == "pool0 is open"
        assert client.get("/async").json() == "cart1 is open"
        assert client.get("/stream").text == "pool2 is open.pool2 is open."
        with client.websocket_connect("/socket") as connection:
            assert connection.receive_text() == "pool4 is open"
        eventually(lambda: sorted(closed) == ["cart1", *(f"pool{size}" for size in range(5))])


def test_a_background_task_keeps_the_bean_of_its_route(app, use):
    api, outcomes = FastAPI(), []

    @api.get("/")
    def route(pool: for_fastapi.Injected[Pool], tasks: BackgroundTasks):
        tasks.add_task(lambda: outcomes.append(use(pool)))

    for_fastapi.setup(api, app)
    with TestClient(api) as client:
        client.get("/")
        assert outcomes == ["pool0 is open"] and settled() == ["pool0"]


def test_a_flask_teardown_function_keeps_the_bean_of_its_view(app, use):
    web, outcomes = flask.Flask("web"), []
    web.teardown_request(lambda error: outcomes.append(use(flask.g.pool)))

    @web.get("/")
    def view(pool: for_flask.Injected[Pool]):
        flask.g.pool = pool
        return ""

    for_flask.setup(web, app)
    with app:
        web.test_client().get("/").close()
        assert outcomes == ["pool0 is open"] and settled() == ["pool0"]


def test_flask_views_and_streams(app, use):
    web = flask.Flask("web")

    @web.get("/view")
    def view(cart: for_flask.Injected[Cart]):
        return use(cart)

    @web.get("/stream")
    def stream(pool: for_flask.Injected[Pool]):
        return (use(pool) + "." for _ in range(2))

    for_flask.setup(web, app, session_key=lambda request: "ada")
    with app:
        assert web.test_client().get("/view").text == "cart0 is open"
        assert web.test_client().get("/stream").text == "pool1 is open.pool1 is open."
        assert sorted(settled()) == ["cart0", "pool0", "pool1", "pool2"]
