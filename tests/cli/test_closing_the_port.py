"""What clients see while `scoutdi run` stops a web app that has no `health` section."""

import os
import re
import signal
import socket

import pytest

from tests.support import PATIENCE, eventually

SITE = """
import os, time

def wait_for(file):
    while not os.path.exists(file):
        time.sleep(0.01)

def resource():
    yield
    print("closing", flush=True)
    wait_for("may_close")

async def web(scope, receive, send):
    if scope["type"] == "http":
        if scope["path"] == "/block":
            print("blocking", flush=True)
            wait_for("may_answer")
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": b"hello"})
"""


def connect(port, path=None):
    connection = socket.create_connection(("127.0.0.1", port), PATIENCE)
    if path:
        ask(connection, path)
    return connection


def ask(connection, path):
    connection.sendall(f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode())


def is_refused(port):
    try:
        connect(port).close()
    except ConnectionRefusedError:
        return True
    return False


def test_a_daemon_that_stops_leaves_the_port_to_its_parent(project):
    main = """
        import os, time

        def web(environ, start_response):
            start_response("200 OK", [])
            return []

        def main():
            if child := os.fork():
                os.waitpid(child, 0)
                print("alone", flush=True)
                time.sleep(3600)
            os.setsid()
    """
    project.write("site_.py", main)
    project.write(
        "app.yaml", "main: site_:main\nweb: {app: site_:web, port: 0}\nexecutor: {stop_timeout: 0s}"
    )
    server = project.spawn("run")
    server.expect("alone")
    port = int(re.search(r"Serving on http://127.0.0.1:(\d+)", server.stderr)[1])
    with connect(port, "/") as client:
        assert client.recv(15) == b"HTTP/1.1 200 OK"
    assert server.stop() == 0


def test_a_system_that_cannot_refuse_clients_early_still_answers_and_closes(project):
    denial = """
import socket

def deny_binding(self, level, option, value, original=socket.socket.setsockopt):
    if (level, option) == (socket.SOL_SOCKET, 62):  # SO_BINDTOIFINDEX
        raise PermissionError
    original(self, level, option, value)

socket.socket.setsockopt = deny_binding
"""
    project.write("site_.py", SITE + denial)
    beans = "beans: {a: {factory: site_:resource, scope: application, eager: true}}"
    project.write("app.yaml", f"{beans}\nweb: {{app: site_:web, port: 0}}")
    server = project.spawn("run")
    server.expect("Started")
    port = int(re.search(r"Serving on http://127.0.0.1:(\d+)", server.stderr)[1])
    clients = [connect(port, "/block")]
    server.expect("blocking")
    server.popen.send_signal(signal.SIGTERM)
    clients += [connect(port, "/") for _ in range(5)]
    project.write("may_answer", "")
    for client in clients:
        with client, client.makefile("rb") as stream:
            assert stream.readline() == b"HTTP/1.1 200 OK\r\n"
    server.expect("closing")
    assert is_refused(port)
    project.write("may_close", "")
    assert server.wait() == 0


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="elsewhere a blocked loop keeps the port open")
@pytest.mark.parametrize(
    ("workers", "options"), [(1, []), (2, []), (1, ["--dev"])], ids=["one", "two", "dev"]
)
def test_new_clients_are_refused_and_those_that_wait_are_answered(project, workers, options):
    project.write("site_.py", SITE)
    beans = "beans: {a: {factory: site_:resource, scope: application, eager: true}}"
    project.write("app.yaml", f"{beans}\nweb: {{app: site_:web, port: 0, workers: {workers}}}")
    server = project.spawn("run", *options)
    server.expect("Started", times=workers)
    port = int(re.search(r"Serving on http://127.0.0.1:(\d+)", server.stderr)[1])
    clients = []
    for count in range(1, workers + 1):  # With every loop blocked, further clients stay in the backlog.
        clients.append(connect(port, "/block"))
        server.expect("blocking", times=count)
    clients += [connect(port, "/") for _ in range(5)]
    silent = connect(port)

    server.popen.send_signal(signal.SIGTERM)
    eventually(lambda: is_refused(port))
    project.write("may_answer", "")
    for client in [*clients, silent]:
        with client, client.makefile("rb") as stream:
            if client is silent:
                ask(silent, "/")
            assert stream.readline() == b"HTTP/1.1 200 OK\r\n"

    server.expect("closing", times=workers)
    assert is_refused(port)
    socket.create_server(("127.0.0.1", port)).close()  # The next instance can have the port.
    project.write("may_close", "")
    assert server.wait() == 0
