"""The server on `health.port`: what it serves, its limits, and who gets the port."""

import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from scoutdi import ManifestError, State
from scoutdi.plugins import Endpoint, Response
from tests.plugins.health.probing import fetch, free_port, is_refused, port_in, probe
from tests.support import PATIENCE, eventually


class Stats(Endpoint):
    path, operational, methods = "/stats", True, ("GET", "POST")

    def respond(self, request):
        if request.query == "fail":
            raise RuntimeError("private")
        return Response(200, request.read(limit=5), {"X-Agent": request.headers["HOST"]})


class AsyncStats(Endpoint):
    path, operational = "/async", True

    async def arespond(self, request):
        return Response(201, b"async")


class Data(Endpoint):
    path, public = "/data", True

    def respond(self, request):
        return Response()


def exchange(port, data):
    with socket.create_connection(("127.0.0.1", port), PATIENCE) as connection:
        connection.sendall(data)
        return connection.makefile("rb").read()


def test_it_serves_the_operational_endpoints_and_no_others(start, port):
    beans = "beans: {a: {class: m:Stats}, b: {class: m:AsyncStats}, c: {class: m:Data, scope: request}}"
    start("{}", Stats, AsyncStats, Data, more=beans)
    status, body, headers = fetch(port, "/stats", "POST", b"hello")
    assert (status, body, headers["x-agent"]) == (200, b"hello", f"127.0.0.1:{port}")
    assert fetch(port, "/async")[:2] == (201, b"async")
    assert fetch(port, "/stats", "POST", b"too long")[0] == 413
    assert fetch(port, "/stats?fail")[:2] == (500, b"Internal Server Error")
    assert [fetch(port, path)[0] for path in ("/data", "/_app/data", "/", "/health")] == [404] * 4
    status, _, headers = fetch(port, "/health/live", "POST")
    assert (status, headers["allow"]) == (405, "GET, HEAD")


def test_bad_and_large_requests_are_refused(start, port):
    start()
    for data, status in [
        (b"GET /health/live HTTP/1.0\n\n", 200),
        (b"hello\r\n\r\n", 400),
        (b"GET /health/live HTTP/1.1\r\nno colon\r\n\r\n", 400),
        (b"GET /health/live HTTP/1.1\r\nContent-Length: -1\r\n\r\n", 400),
        (b"POST /health/live HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n", 411),
        (b"POST /health/live HTTP/1.1\r\nContent-Length: 65537\r\n\r\n", 413),
        (b"GET /" + b"a" * 100_000, 431),
    ]:
        assert exchange(port, data).startswith(b"HTTP/1.1 %d " % status)


def test_slow_clients_cost_no_thread_and_meet_a_deadline(start, port):
    start()
    threads = threading.active_count()
    with ExitStack() as stack:
        for _ in range(200):
            slow = stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE))
            slow.sendall(b"GET /health/li")
        assert threading.active_count() <= threads
        assert probe(port)["status"] == "up"
        assert slow.recv(100).startswith(b"HTTP/1.1 408 ")


def test_an_endpoint_that_hangs_leaves_room_for_the_probes(start, port, release):
    entered = []

    class Hung(Stats):
        def respond(self, request):
            entered.append(1)
            release.wait()
            return Response()

    start("{}", Hung, more="beans: {a: {class: m:Hung}}")
    with ThreadPoolExecutor(64) as pool:
        replies = [pool.submit(fetch, port, "/stats") for _ in range(64)]
        try:
            eventually(lambda: len(entered) == 64)
            assert fetch(port, "/stats")[0] == 503
            assert probe(port, "live")["status"] == "up"
        finally:
            release.set()
    assert {reply.result()[0] for reply in replies} == {200}


def test_the_port_is_open_only_while_the_app_runs(project, port):
    app = project.load(f"health: {{port: {port}}}")
    for _ in range(2):
        assert is_refused(port)
        with app:
            assert probe(port)["status"] == "up"
    assert is_refused(port)
    eventually(lambda: not [thread for thread in threading.enumerate() if "health" in thread.name])


def test_a_busy_port_is_a_clear_error(project, start, port):
    start()
    second = project.load(f"name: second\nhealth:\n  port: {port}")
    with pytest.raises(ManifestError) as raised:
        second.start()
    (problem,) = raised.value.problems
    assert (problem.code, problem.line, second.state) == ("cannot-listen", 3, State.INVALID)
    done = project.cli("run")
    assert done.status == 1 and "the port is in use" in done.stderr and "Traceback" not in done.stderr


def test_commands_scripts_and_tests_run_beside_an_instance(project, start, port):
    start()
    project.write("work.py", "def run(): return 'done'")
    project.write("test_it.py", "def test_it(scout_app): assert scout_app.state == 'STARTED'")
    beside = [
        project.spawn("call", "work:run"),
        project.spawn("shell"),
        project.spawn("-q", "-p", "no:cacheprovider", "test_it.py", module="pytest"),
    ]
    project.start(schedules=False)
    assert [(process.wait(), "in use" in process.output) for process in beside] == [(0, False)] * 3


def test_a_script_leaves_a_free_port_to_the_service(project, port):
    project.start(f"health: {{port: {port}}}", schedules=False)
    assert is_refused(port)


def test_dev_mode_keeps_the_port_across_restarts_and_does_not_drain(project):
    project.write("ops.py", "def check(): return False")
    project.write("app.yaml", "health: {port: 0, drain: 1h, ready: {a: ops:check}}")
    server = project.spawn("run", "--dev")
    server.expect("Started")
    port = port_in(server)
    assert probe(port)["status"] == "down"
    project.write("ops.py", "def check(): return True  # Mended.")
    server.expect("Started", times=2)
    assert probe(port)["status"] == "up"
    other = free_port()
    project.write("app.yaml", f"health: {{port: {other}, drain: 1h}}")
    server.expect("Started", times=3)
    assert probe(other)["status"] == "up"
    eventually(lambda: is_refused(port))
    assert server.stop(signal.SIGTERM) == 0


FORKS = """
import os, sys, time, scoutdi

def fork():
    if not os.fork():
        os.setsid()
        os.write(1, b"forked\\n")
        deadline = time.monotonic() + 60
        while not os.path.exists("may_end") and time.monotonic() < deadline:
            time.sleep(0.01)
        os._exit(0)

if __name__ == "__main__":
    with scoutdi.load("app.yaml"):
        time.sleep(3600)
"""


@pytest.mark.parametrize(("module", "arguments"), [("scoutdi", ["run"]), ("forks", [])])
def test_a_forked_child_does_not_hold_the_port(project, port, module, arguments):
    project.write("forks.py", FORKS)
    beans = "beans: {child: {factory: forks:fork, scope: application, eager: true}}"
    project.write("app.yaml", f"health: {{port: {port}}}\n{beans}")
    process = project.spawn(*arguments, module=module)
    try:
        process.expect("forked")
        eventually(lambda: probe(port)["status"] == "up")
        process.popen.kill()
        process.popen.wait()
        assert is_refused(port)
    finally:
        project.write("may_end", "")
    process.wait()


def test_a_forked_child_that_stops_the_app_leaves_its_parent_the_probes(project, port):
    script = """
        import os, time, scoutdi

        with scoutdi.load("app.yaml"):
            if child := os.fork():
                print("child ended with", os.waitpid(child, 0)[1], flush=True)
                time.sleep(3600)
    """
    project.write("script.py", script)
    project.write("app.yaml", f"health: {{port: {port}}}")
    project.spawn(module="script").expect("child ended with 0")
    assert probe(port)["status"] == "up"


def test_no_probe_waits_at_the_port_once_the_app_has_stopped(project, port):
    site = """
        import atexit, time

        async def web(scope, receive, send): ...

        def linger():
            atexit.register(lambda: print("exiting", flush=True) or time.sleep(3600))
    """
    project.write("site_.py", site)
    beans = "beans: {a: {factory: site_:linger, scope: application, eager: true}}"
    project.write(
        "app.yaml", f"health: {{port: {port}}}\nweb: {{app: site_:web, port: 0, workers: 2}}\n{beans}"
    )
    process = project.spawn("run")
    process.expect("Started", times=2)
    process.popen.send_signal(signal.SIGINT)
    process.expect("exiting", times=2)
    assert is_refused(port)
    process.stop(signal.SIGINT)


def test_an_endpoint_is_called_as_on_the_web_port(start, port):
    class Text(Endpoint):
        path, operational, methods = "/text", True, "GET"

        async def arespond(self, request):
            return Response(200, "text")

    start("{}", Text, more="beans: {a: {class: m:Text, scope: application, transaction: required}}")
    assert fetch(port, "/text")[:2] == (200, b"text")
    status, body, headers = fetch(port, "/text", "HEAD")
    assert (status, body, headers["content-length"]) == (200, b"", "4")
