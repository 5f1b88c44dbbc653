"""The same small site in FastAPI and in Flask, for real servers, and a client for it."""

import re
import socket

import httpx

from tests.support import PATIENCE, eventually

_ROUTES = """

@web.get("/")
def index(texts: Injected[scoutdi.Texts], config: Injected[scoutdi.Config], session: Injected[shop.Session]):
    return {"text": texts.get("hello"), "motto": config["motto"], "pid": os.getpid()}


@web.get("/slow")
def slow(session: Injected[shop.Session]):
    shop.wait_for_cancellation()


@web.get("/endless")
def endless(session: Injected[shop.Session]):
    def chunks():
        while True:
            yield b"more"
            time.sleep(0.01)

    return Stream(chunks())


@web.get("/journal")
def journal(journal: Injected[shop.Journal]):
    return list(journal)


def child(started):
    started.set()
    time.sleep(10)


@web.get("/fork")
def fork(app: Injected[scoutdi.App]):
    process = multiprocessing.get_context("fork").Process(target=time.sleep, args=(0.2,))
    process.start()
    process.join()
    subprocess.run([sys.executable, "-c", ""], preexec_fn=os.getpid, check=True)
    return [process.exitcode, app.state.name]


@web.get("/terminate")
def terminate():
    forking = multiprocessing.get_context("fork")
    started = forking.Event()
    process = forking.Process(target=child, args=(started,))
    process.start()
    started.wait()
    process.terminate()
    process.join()
    return [process.exitcode]
"""
_IMPORTS = "import multiprocessing, os, subprocess, sys, time\nimport scoutdi, shop\n"
_HEADS = {
    "fastapi": "import fastapi\nweb, Stream = fastapi.FastAPI(), fastapi.responses.StreamingResponse\n",
    "flask": "from flask import Flask, Response as Stream\nweb = Flask(__name__)\n",
}
OWN_APP = "app = scoutdi.load('app.yaml')\nsetup(web, app)\n"
TICKING = "jobs: {tick: {run: 'shop:tick', every: 50ms}}\n"
BAD_ROUTE = "\n@web.get('/pay')\ndef pay(gateway: Injected[shop.Unknown]): ...\n"


def site(framework, setup="", end=""):
    integration = f"from scoutdi.integrations.{framework} import Injected, setup\n"
    return _IMPORTS + integration + _HEADS[framework] + setup + _ROUTES + end


def port_of(process, times=1):
    """As the server has logged it."""

    def logged():
        return re.findall(r"http://127\.0\.0\.1:(\d+)", process.output)[times - 1 :]

    return int(eventually(logged, lambda: f"a URL in:\n{process.output}\n")[0])


def get(port, path="/", **headers):
    return httpx.get(
        f"http://127.0.0.1:{port}{path}", headers=headers, timeout=PATIENCE, trust_env=False, verify=False
    )


def pids(process, word):
    return re.findall(rf"{word} in (\d+)", process.stdout)


def check_disconnects(process, port):
    """A client leaves a slow handler, and another an endless stream."""
    for path in ("/slow", "/endless"):
        before = len(get(port, "/journal").json())
        with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
            connection.sendall(f"GET {path} HTTP/1.1\r\nHost: test\r\n\r\n".encode())
            process.expect("waiting") if path == "/slow" else connection.recv(1000)
        ended = eventually(lambda before=before: get(port, "/journal").json()[before:])
        assert ended == ["rollback JobCancelledError"]
    process.expect("cancelled in")
