"""Cleanups and reloads that hang."""

import asyncio
import threading
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack

import pytest

from scoutdi import ManifestError
from tests.support import PATIENCE, eventually

MANIFEST = """
    config: {files: a.properties, properties: {host: old}, watch: %s}
    stereotypes:
      client: {scope: application, eager: true, refresh: true, destroy: close}
    beans:
      base: {class: m.Client, args: ["base ${host}"], stereotypes: client}
      db: {factory: "m:connect", args: ["${host}", {ref: base}], stereotypes: client}
      last: {class: m.Client, args: ["last ${host}"], stereotypes: client}
"""


@pytest.fixture(autouse=True)
def impatient(project, monkeypatch):
    monkeypatch.setattr("scoutdi.beans.container.slow_cleanups._SLOW_SECONDS", 0.05)
    monkeypatch.setattr("scoutdi.beans.container.stop_gate._WAIT_SECONDS", 0.05)
    project.write("a.properties", "")


@pytest.mark.parametrize("moment", ["stop", "async stop", "stop of a session", "refresh", "after a request"])
@pytest.mark.parametrize(
    "keys",
    [
        "class: m.Sync, destroy: close",
        "class: m.Async, destroy: close",
        "factory: 'm:generate'",
        "factory: 'm:agenerate'",
    ],
)
def test_a_cleanup_that_hangs_is_named_while_it_hangs(project, caplog, keys, moment):
    def hang(host):
        if host == "old":
            eventually(lambda: "Destroying bean 'stuck' (app.yaml:3) has taken 0.05 seconds" in caplog.text)
            ended.set()

    class Sync:
        def __init__(self, host: str):
            self.host = host

        def close(self):
            hang(self.host)

    class Async(Sync):
        async def close(self):
            await asyncio.to_thread(hang, self.host)

    def generate(host: str) -> Iterator[Sync]:
        yield Sync(host)
        hang(host)

    async def agenerate(host: str) -> AsyncIterator[Sync]:
        yield Sync(host)
        await asyncio.to_thread(hang, host)

    async def start_and_stop():
        async with app:
            await app.aget("stuck")

    ended = threading.Event()
    scope = "session" if "session" in moment else "application, refresh: true"
    app = project.load(
        "config: {files: a.properties, properties: {host: old}}\nbeans:\n"
        f"  stuck: {{{keys}, args: ['${{host}}'], scope: {scope}}}",
        *(Sync, Async, generate, agenerate),
    )
    if moment == "async stop":
        asyncio.run(start_and_stop())
    else:
        with app:
            with ExitStack() if moment == "refresh" else app.scope("session", key=1):
                app.get("stuck")
                if "stop" not in moment:
                    project.write("a.properties", "host=new")
                    app.reload()
            assert "stop" in moment or ended.wait(PATIENCE)
    assert ended.is_set() and caplog.text.count("has taken") == 1


class Clients:
    """The beans of `MANIFEST`. The step that `hangs_at` names waits for `resume`."""

    def __init__(self, project, hangs_at):
        self.log, self.hanging, self.resume = [], threading.Event(), threading.Event()

        def step(name):
            if name == hangs_at:
                self.hanging.set()
                self.resume.wait(PATIENCE)
            self.log.append(name)

        class Client:
            def __init__(self, name: str):
                self.name = name
                step(f"open {name}")

            def close(self):
                step(f"close {self.name}")

        def connect(host: str, base: Client) -> Client:
            return Client(f"db {host}")

        project.define(Client, connect)

    def live(self):
        names = [entry.partition(" ")[2] for entry in self.log]
        balance = {name: self.log.count(f"open {name}") - self.log.count(f"close {name}") for name in names}
        return {name: count for name, count in balance.items() if count}


def reload_in_thread(app, errors):
    def reload():
        try:
            app.reload()
        except ManifestError as error:
            errors.append(error)

    thread = threading.Thread(target=reload, daemon=True)
    thread.start()
    return thread


@pytest.mark.parametrize("hangs_at", ["open db new", "close db old"])
@pytest.mark.parametrize("is_watched", [False, True])
def test_the_stop_gives_up_on_a_reload_which_then_leaves_nothing_alive(project, caplog, is_watched, hangs_at):
    clients, before = Clients(project, hangs_at), set(threading.enumerate())
    app = project.start(MANIFEST % is_watched)
    project.write("a.properties", "host=new")
    if not is_watched:
        reload_in_thread(app, [])
    assert clients.hanging.wait(PATIENCE)
    app.stop()
    assert "A reload has not ended after 0.05 seconds" in caplog.text and hangs_at not in clients.log
    assert clients.live() == ({} if hangs_at == "open db new" else {"db old": 1})
    clients.resume.set()
    eventually(lambda: set(threading.enumerate()) <= before)
    assert clients.live() == {} and "Traceback" not in caplog.text


def test_a_reload_from_before_a_restart_is_not_applied(project):
    clients, errors = Clients(project, "open db new"), []
    app = project.start(MANIFEST % False)
    project.write("a.properties", "host=new")
    thread = reload_in_thread(app, errors)
    assert clients.hanging.wait(PATIENCE)
    app.stop()
    app.start()
    clients.resume.set()
    thread.join()
    assert "the app stopped before its beans were rebuilt" in str(errors[0]) and app.config["host"] == "old"
    assert (
        clients.live() == {"base old": 1, "db old": 1, "last old": 1} and "open last new" not in clients.log
    )


def test_the_stop_waits_for_a_late_cleanup_before_it_destroys_the_dependency(project, monkeypatch):
    monkeypatch.setattr("scoutdi.beans.container.stop_gate._WAIT_SECONDS", PATIENCE)
    clients = Clients(project, "close db old")
    app = project.start(MANIFEST % False)
    with app.scope():
        app.get("db")
        project.write("a.properties", "host=new")
        app.reload()
    assert clients.hanging.wait(PATIENCE)
    threading.Timer(0.1, clients.resume.set).start()
    app.stop()
    assert clients.live() == {} and clients.log.index("close db old") < clients.log.index("close base old")


def test_the_stop_cancels_an_async_factory_that_hangs_in_a_reload(project):
    hanging, errors = threading.Event(), []

    async def connect(host: str) -> str:
        if host == "new":
            hanging.set()
            await asyncio.Event().wait()
        return host

    app = project.start(
        "config: {files: a.properties, properties: {host: old}}\n"
        "beans: {db: {factory: 'm:connect', args: ['${host}'], scope: application, refresh: true}}",
        connect,
    )
    project.write("a.properties", "host=new")
    thread = reload_in_thread(app, errors)
    assert hanging.wait(PATIENCE)
    app.stop()
    thread.join(PATIENCE)
    assert "the app stopped before its beans were rebuilt" in str(errors[0])
