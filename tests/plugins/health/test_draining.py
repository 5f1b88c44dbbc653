"""What SIGTERM does to an app with a `health` section."""

import os
import signal

import psutil
import pytest

from tests.plugins.health.probing import fetch, is_refused, port_in, probe
from tests.support import eventually

SITE = """
import pathlib, threading, scoutdi

def resource(jobs: scoutdi.JobManager):
    global JOBS
    JOBS = jobs
    yield
    print("closed", flush=True)

def tick(name):
    with open(name, "a") as file:
        file.write("x")

def web(environ, start_response):
    start_response("200 OK", [])
    if environ["PATH_INFO"] == "/wait":
        return [JOBS.schedule(lambda: b"waited", start_in="400ms").result()]
    return [b"hello"]
"""
BEANS = "beans: {resource: {factory: site_:resource, scope: application, eager: true}}\n"


def run(project, manifest, workers=1):
    project.write("site_.py", SITE)
    project.write("app.yaml", f"{BEANS}web: {{app: site_:web, port: 0, workers: {workers}}}\n{manifest}")
    server = project.spawn("run")
    server.expect("Started", times=workers)
    return server, port_in(server, "Serving on")


def test_readiness_fails_and_firings_end_while_serving_goes_on(project):
    server, port = run(
        project,
        """
health: {drain: 1h}
jobs:
  local: {run: site_:tick, args: [local], every: 20ms}
  stored: {run: site_:tick, args: [stored], every: 50ms, persistent: true}
""",
    )
    ticks = [project.folder / "local", project.folder / "stored"]
    eventually(lambda: all(file.exists() for file in ticks))
    assert probe(port)["status"] == "up"
    server.popen.send_signal(signal.SIGTERM)
    server.expect("Draining")
    assert (probe(port)["status"], probe(port, "live")["status"]) == ("draining", "up")
    status, body, headers = fetch(port, "/wait")  # Its job still runs, and those under way end meanwhile.
    assert (status, body, headers["connection"]) == (200, b"waited", "close")
    before = [file.read_text() for file in ticks]
    fetch(port, "/wait")
    assert [file.read_text() for file in ticks] == before
    assert server.stop(signal.SIGINT) == 0
    assert server.stdout == "closed\n"


def test_the_stop_follows_the_drain(project):
    server, port = run(project, "health: {drain: 100ms}")
    assert server.stop() == 0
    assert "Draining" in server.stderr and server.stdout == "closed\n" and is_refused(port)


def test_ctrl_c_does_not_drain(project):
    server, _ = run(project, "health: {drain: 1h}")
    assert server.stop(signal.SIGINT) == 0


def test_main_goes_on_during_the_drain(project):
    project.write("work.py", "import time\ndef main():\n    print('began', flush=True)\n    time.sleep(3600)")
    project.write("app.yaml", "main: work:main\nhealth: {port: 0, drain: 1h}")
    server = project.spawn("run")
    server.expect("began")
    server.popen.send_signal(signal.SIGTERM)
    server.expect("Draining")
    assert probe(port_in(server))["status"] == "draining"
    assert server.stop() == 0


@pytest.mark.parametrize("to_all", [False, True], ids=["launcher", "every process"])
def test_workers_share_the_port_and_drain_together(project, to_all):
    server, web_port = run(project, "health: {port: 0, drain: 1h}", workers=2)
    port = port_in(server)
    assert server.stderr.count(f"Health probes on http://127.0.0.1:{port}") == 2
    assert probe(port)["status"] == "up"
    assert fetch(web_port, "/health/ready")[1] == b"hello"
    workers = psutil.Process(server.popen.pid).children()
    for pid in [server.popen.pid, *(worker.pid for worker in workers if to_all)]:
        os.kill(pid, signal.SIGTERM)
    server.expect("Draining", times=2)
    for _ in range(5):
        assert (probe(port)["status"], fetch(web_port, "/")[1]) == ("draining", b"hello")
    assert server.stop() == 0
    assert server.stdout.count("closed") == 2 and is_refused(port) and is_refused(web_port)


def test_a_celery_worker_has_probes_and_takes_no_message_while_it_drains(project, redis):
    project.write("site_.py", SITE)
    project.write(
        "app.yaml",
        f"""
        cluster: {{broker: "{redis.url}"}}
        health: {{port: 0, drain: 1h}}
        jobs: {{tick: {{run: site_:tick, args: [ticks], every: 50ms, queue: q}}}}
        """,
    )
    worker, ticks = project.spawn("worker"), project.folder / "ticks"
    eventually(ticks.exists, lambda: worker.output)
    port = port_in(worker)
    assert probe(port)["status"] == "up"
    worker.popen.send_signal(signal.SIGTERM)
    worker.expect("Draining")
    sender = project.start()  # It goes on queueing the firings.
    sender.jobs.schedule(list, start_in="500ms").result()
    before = ticks.read_text()
    sender.jobs.schedule(list, start_in="500ms").result()
    assert (probe(port)["status"], ticks.read_text()) == ("draining", before)
    assert worker.stop() == 0
