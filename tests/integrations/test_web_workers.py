"""`web.workers` and `web.root_path` under `scoutdi run`."""

import json
import os
import re
import signal

import httpx
import psutil
import pytest

from tests.integrations.sites import get, pids, port_of
from tests.support import eventually

SITE = """
import os, pathlib

def resource():
    if pathlib.Path("broken").exists():
        raise RuntimeError("no database")
    print("opened in", os.getpid())
    yield
    print("closed in", os.getpid())

def web(environ, start_response):
    start_response("200 OK", [])
    return [f"{os.getpid()} {environ['SCRIPT_NAME']} {environ['PATH_INFO']}".encode()]
"""
MANIFEST = """
config: {files: [a.properties], properties: {size: {type: int}}}
beans: {resource: {factory: 'site_:resource', scope: application, eager: true}}
web: {app: 'site_:web', port: 0, workers: 2}
"""


def tick(): ...


def wsgi_app(environ, start_response): ...


@pytest.fixture
def site(project):
    project.write("site_.py", SITE)
    project.write("app.yaml", MANIFEST)
    project.write("a.properties", "size=1\n")
    return project


def is_paused(pid):
    threads = psutil.Process(int(pid)).threads()
    return all(psutil.Process(thread.id).status() == psutil.STATUS_STOPPED for thread in threads)


def have_ended(numbers):
    def has_ended(pid):
        try:
            return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, numbers))


def test_workers_share_the_port_reload_and_are_replaced(site):
    server = site.spawn("run", "--console")
    server.expect("Started", times=2)
    port = int(re.search(r"Serving on http://127.0.0.1:(\d+)", server.stderr)[1])
    workers = eventually(lambda: len(pids(server, "opened")) == 2 and pids(server, "opened"))
    for paused, other in (workers, reversed(workers)):
        os.kill(int(paused), signal.SIGSTOP)
        try:
            eventually(lambda pid=paused: is_paused(pid))
            assert get(port).text.split()[0] == other
        finally:
            os.kill(int(paused), signal.SIGCONT)

    site.write("a.properties", "size=2\n")
    server.popen.send_signal(signal.SIGHUP)
    server.expect("'size' is now '2'", times=2)

    site.write("broken", "")
    os.kill(int(workers[0]), signal.SIGKILL)
    server.expect(f"Worker {workers[0]} was killed by SIGKILL")
    server.expect("trying again in 1 s")
    assert get(port).text.split()[0] == workers[1]
    (site.folder / "broken").unlink()
    server.expect("Started", times=3)
    (console,) = re.findall(r"http://\S+token=\S+", server.stdout)
    assert httpx.get(console, trust_env=False).status_code == 200

    assert server.stop() == 0
    assert sorted(pids(server, "closed")) == sorted(pids(server, "opened")[1:])
    assert have_ended(pids(server, "opened"))


def test_a_start_that_fails_is_shown_once(site):
    site.write("broken", "")
    done = site.cli("run")
    assert done.status == 1 and done.stderr.count("RuntimeError: no database") == 1


def test_workers_stop_at_the_time_limit_and_when_the_launcher_is_killed(site):
    done = site.cli("run", "--for", "10ms")
    assert done.status == 0 and len(pids(done, "closed")) == 2
    server = site.spawn("run")
    server.expect("Started", times=2)
    server.stop(signal.SIGKILL)
    assert len(pids(server, "closed")) == 2
    eventually(lambda: have_ended(pids(server, "opened")))


def test_a_worker_that_starts_does_not_make_the_others_block_on_the_port(site):
    site.write(
        "probe.py",
        """
        import os, psutil

        async def web(scope, receive, send):
            ports = [each.fd for each in psutil.Process().net_connections() if each.status == "LISTEN"]
            print("blocking:", {os.get_blocking(each) for each in ports})
        """,
    )
    site.write("app.yaml", MANIFEST.replace("site_:web", "probe:web"))
    assert site.cli("run", "--for", "10ms").stdout.count("blocking: {False}") == 2


def test_a_second_sigint_ends_workers_that_will_not_stop(site):
    site.write("site_.py", SITE.replace("\n\ndef web", "\n    __import__('time').sleep(1000)\n\ndef web"))
    site.write("app.yaml", MANIFEST + "executor: {stop_timeout: 1h}")
    server = site.spawn("run")
    server.expect("Started", times=2)
    server.popen.send_signal(signal.SIGINT)
    server.expect("closed in", times=2)
    assert server.stop(signal.SIGINT) == 130
    eventually(lambda: have_ended(pids(server, "opened")))


def test_dev_mode_uses_one_worker(site):
    done = site.cli("run", "--dev", "--for", "10ms")
    assert done.status == 0 and len(pids(done, "opened")) == 1


def test_a_job_that_each_worker_would_run_gets_a_warning(project, caplog):
    jobs = "jobs:\n  a: {run: 'm:tick', every: 1h}\n  b: {run: 'm:tick', every: 1h, persistent: false}\n"
    project.load(jobs + "web: {app: 'm:wsgi_app', workers: 1}", tick, wsgi_app)
    assert caplog.text == ""
    project.load(jobs + "web: {app: 'm:wsgi_app', workers: 3}")
    assert re.findall(r"\[job-in-each-worker\]: (.*)", caplog.text) == [
        "job 'a' runs in each of the 3 web workers"
    ]


@pytest.mark.parametrize(
    ("keys", "code"),
    [
        ("workers: 0}", "bad-value"),
        ("workers: many}", "bad-value"),
        ("workers: 2}\nmain: 'm:tick'", "conflicting-keys"),
        ("root_path: api}", "bad-value"),
        ("root_path: 'https://example.com/api'}", "bad-value"),
        ("root_path: /café}", "bad-value"),
    ],
)
def test_a_bad_value_is_a_located_problem(project, keys, code):
    problem = project.problem(f"name: x\nweb: {{app: 'm:wsgi_app', {keys}", tick, wsgi_app)
    assert (problem.code, problem.line) == (code, 2)


def test_a_wsgi_app_gets_the_root_path_as_its_script_name(site):
    site.write("app.yaml", MANIFEST.replace("workers: 2", "root_path: /api/"))
    assert get(port_of(site.spawn("run")), "/notes").text.split()[1:] == ["/api", "/notes"]


def test_fastapi_routes_without_the_root_path_and_links_with_it(project):
    code = """
        import fastapi
        web = fastapi.FastAPI()

        @web.get("/notes")
        def notes(request: fastapi.Request):
            return request.url_for("notes").path
        """
    project.write("site_.py", code)
    project.write("app.yaml", "web: {app: 'site_:web', port: 0, root_path: '${PREFIX}'}")
    port = port_of(project.spawn("run", env={"PREFIX": "/api"}))
    assert get(port, "/notes").json() == "/api/notes"
    assert "/api/openapi.json" in get(port, "/docs").text


def test_a_json_record_names_its_worker(site):
    site.write("app.yaml", MANIFEST + "logging: {format: json}\n")
    server = site.spawn("run")
    server.expect("Started", times=2)
    assert server.stop() == 0
    records = [json.loads(line) for line in server.stderr.splitlines() if "Started" in line]
    assert {str(record["worker_pid"]) for record in records} == set(pids(server, "opened"))
