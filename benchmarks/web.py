"""Whole web requests against dishka, wireup and `Depends`, in one process and through uvicorn."""

import asyncio
import random
import select
import selectors
import socket
import subprocess
import sys
import time
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager, contextmanager
from functools import partial

import web_apps
from measuring import BY_HAND, US, Row, interleaved
from web_apps import ANSWER, DEPENDS, Connection, fastapi_app, flask_app
from werkzeug.test import create_environ

BATCH = 20
CONNECTIONS = 16
PATIENCE = 60
LANGUAGES = "en-US,en;q=0.9"
HTTP_REQUEST = f"GET / HTTP/1.1\r\nHost: localhost\r\nAccept-Language: {LANGUAGES}\r\n\r\n".encode()
ASGI_SCOPE = {
    "type": "http",
    "asgi": {"version": "3.0", "spec_version": "2.3"},
    "http_version": "1.1",
    "method": "GET",
    "scheme": "http",
    "path": "/",
    "root_path": "",
    "query_string": b"",
    "headers": [(b"host", b"localhost"), (b"accept-language", LANGUAGES.encode())],
}


@contextmanager
def timed_batch(microseconds):
    """Gives a list for the bodies of one batch. Checks them and the cleanups, and adds the time for each."""
    bodies, closed, began = [], Connection.closed, time.perf_counter()
    yield bodies
    microseconds.append((time.perf_counter() - began) / BATCH * 1e6)
    if bodies != [ANSWER] * BATCH or Connection.closed != closed + BATCH:
        raise AssertionError(f"wrong replies, or a connection was not closed: {bodies}")


@asynccontextmanager
async def lifespan_of(api):
    to_api, from_api = asyncio.Queue(), asyncio.Queue()
    task = asyncio.create_task(api({"type": "lifespan", "state": {}}, to_api.get, from_api.put))
    to_api.put_nowait({"type": "lifespan.startup"})
    assert (await from_api.get())["type"] == "lifespan.startup.complete"
    yield
    to_api.put_nowait({"type": "lifespan.shutdown"})
    await task


async def asgi_get(api):
    unread, sent = [{"type": "http.request", "body": b""}], []

    async def receive():
        return unread.pop() if unread else await asyncio.Future()

    async def send(message):
        sent.append(message)

    await api({**ASGI_SCOPE, "state": {}}, receive, send)
    return sent[1]["body"]


def time_fastapi(kind, rounds, names=(US, "dishka", "wireup", DEPENDS, BY_HAND)):
    async def batch(api, microseconds):
        with timed_batch(microseconds) as bodies:
            for _ in range(BATCH):
                bodies.append(await asgi_get(api))

    async def main():
        async with AsyncExitStack() as stack:
            apis = {name: fastapi_app(name, kind) for name in names}
            for api in apis.values():
                await stack.enter_async_context(lifespan_of(api))
            times, turns = {name: [] for name in apis}, random.Random(0)
            for _ in range(rounds):
                for name in turns.sample(list(apis), len(apis)):
                    await batch(apis[name], times[name])
            return {name: min(each) for name, each in times.items()}

    return asyncio.run(main())


def time_flask(rounds, names=(US, "dishka", "wireup", BY_HAND)):
    environ = create_environ("/", headers={"Accept-Language": LANGUAGES})

    def batch(web):
        microseconds = []
        with timed_batch(microseconds) as bodies:
            for _ in range(BATCH):
                reply = web(dict(environ), lambda *_: None)
                bodies.append(b"".join(reply))
                if hasattr(reply, "close"):
                    reply.close()
        return microseconds[0]

    with ExitStack() as stack:
        batches = {name: partial(batch, flask_app(name, stack)) for name in names}
        return {name: min(times) for name, times in interleaved(batches, rounds).items()}


@contextmanager
def uvicorn_port(contender, kind):
    command = [sys.executable, web_apps.__file__, contender, kind]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            if not select.select([server.stdout], [], [], PATIENCE)[0]:
                raise TimeoutError(f"the server of {contender} did not start")
            yield int(server.stdout.readline())
        finally:
            server.kill()


def requests_a_second(port, seconds):
    """Keeps one request under way on each connection, and checks each reply."""
    with ExitStack() as stack, selectors.DefaultSelector() as selector:
        for _ in range(CONNECTIONS):
            connection = stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))
            selector.register(connection, selectors.EVENT_READ, bytearray())
            connection.sendall(HTTP_REQUEST)
        count, began = 0, time.perf_counter()
        while selector.get_map():
            if not (ready := selector.select(PATIENCE)):
                raise TimeoutError("the server does not answer")
            for (connection, _, _, reply), _ in ready:
                if not (data := connection.recv(4096)):
                    raise ConnectionError("the server has closed a connection")
                reply += data
                if body := reply.partition(b"\r\n\r\n")[2]:
                    if not reply.startswith(b"HTTP/1.1 200") or body != ANSWER:
                        raise AssertionError(f"wrong reply: {reply}")
                    reply.clear()
                    count += 1
                    if time.perf_counter() - began < seconds:
                        connection.sendall(HTTP_REQUEST)
                    else:
                        selector.unregister(connection)
        return count / (time.perf_counter() - began)


def load_uvicorn(kind, rounds, seconds):
    with ExitStack() as stack:
        ports = {name: stack.enter_context(uvicorn_port(name, kind)) for name in (US, "dishka", BY_HAND)}
        loads = {name: partial(requests_a_second, port, seconds) for name, port in ports.items()}
        return {name: max(rates) for name, rates in interleaved(loads, rounds).items()}


def measure(quick):
    rounds = 2 if quick else 300
    yield Row("FastAPI, async route: whole request", "µs", time_fastapi("async", rounds), 1.0)
    yield Row(
        "The same, with a wait in the cleanup",
        "µs",
        time_fastapi("async, with a wait", rounds, (US, "dishka", "wireup")),
    )
    yield Row("FastAPI, sync route: whole request", "µs", time_fastapi("sync", rounds), 1.15)
    yield Row("The same, with a response model", "µs", time_fastapi("sync, with a model", rounds))
    yield Row("Flask view: whole request", "µs", time_flask(rounds), 1.15)
    for kind in ("async", "sync"):
        rates = load_uvicorn(kind, 1 if quick else 15, 0.05 if quick else 0.5)
        # A ratio would read the wrong way round, so dishka is only shown.
        yield Row(
            f"uvicorn, {kind} route (higher is better)", "requests/s", rates, references=("dishka", BY_HAND)
        )
