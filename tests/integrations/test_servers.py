"""Servers that the user starts: gunicorn, uvicorn and Flask's own."""

import os
import signal

import pytest

from tests.integrations.shop import MANIFEST
from tests.integrations.sites import BAD_ROUTE, OWN_APP, TICKING, check_disconnects, get, pids, port_of, site
from tests.support import eventually

GUNICORN = ("gunicorn", "--bind", "127.0.0.1:0", "--config", "settings.py", "site_:web")
# The control socket would be made in the home folder.
SETTINGS = """
control_socket_disable = True

def post_worker_init(worker):
    import shop
    shop.say("their hook")
"""
FLASK_RUN = ("flask", "--app", "site_:web", "run", "--port", "0")


@pytest.fixture(autouse=True)
def watching_and_ticking(files):
    files.write("app.yaml", MANIFEST.replace("config:\n", "config:\n  watch: true\n") + TICKING)
    files.write("settings.py", SETTINGS)


def ticking(process, motto, count):
    def found():
        return len(tickers := set(pids(process, f"tick {motto}"))) >= count and tickers

    return eventually(found, lambda: f"{count} ticking processes in:\n{process.output}\n")


@pytest.mark.parametrize(
    ("framework", "options"),
    [
        ("flask", ["--preload"]),
        ("flask", []),
        ("fastapi", ["--preload", "--worker-class", "uvicorn.workers.UvicornWorker"]),
    ],
    ids=["preload", "no-preload", "asgi"],
)
def test_jobs_and_watchers_live_in_each_gunicorn_worker_and_not_in_the_master(
    files, serve, framework, options
):
    files.write("site_.py", site(framework, OWN_APP))
    server = serve(*GUNICORN, "--workers", "2", *options)
    workers = ticking(server, "first", 2)
    files.write("app.properties", "motto=second\n")
    assert ticking(server, "second", 2) == workers
    assert get(port_of(server), "/fork").json() == [0, "STARTED"]
    assert server.stop() == 0
    assert str(server.popen.pid) not in workers
    for word in ("opened", "closed", "their hook"):
        assert sorted(pids(server, word)) == sorted(workers)


def test_later_gunicorn_workers_start_too_though_the_module_has_started_the_app(files, serve):
    files.write("site_.py", site("flask", OWN_APP + "app.start()\n"))
    server = serve(*GUNICORN, "--preload")
    master = str(server.popen.pid)
    server.expect("their hook")
    assert pids(server, "closed") == [master]
    files.write("app.properties", "motto=second\n")
    ticking(server, "second", 1)
    server.popen.send_signal(signal.SIGHUP)
    workers = ticking(server, "second", 2)
    assert master not in workers
    server.expect("closed in", 2)
    check_disconnects(server, port_of(server))
    assert server.stop() == 0
    assert set(pids(server, "closed")) == {master, *workers}


@pytest.mark.parametrize(
    ("framework", "command"),
    [
        ("flask", (*GUNICORN, "--preload")),
        ("flask", FLASK_RUN),
        ("fastapi", ("uvicorn", "--port", "0", "site_:web")),
    ],
    ids=["gunicorn", "flask", "uvicorn"],
)
def test_an_unknown_bean_in_a_route_fails_the_servers_start(files, serve, framework, command):
    files.write("site_.py", site(framework, OWN_APP, BAD_ROUTE))
    server = serve(*command)
    assert server.wait() != 0
    assert "route 'GET /pay' (pay) needs a Unknown as 'gateway'" in server.stderr
    assert "opened" not in server.stdout
    assert command[0] == "gunicorn" or "Traceback" not in server.stderr


@pytest.mark.parametrize(
    ("framework", "command", "ending"),
    [
        ("fastapi", ("uvicorn", "--port", "0", "site_:web"), signal.SIGTERM),
        ("flask", FLASK_RUN, signal.SIGINT),
        ("flask", ("site_",), signal.SIGTERM),
    ],
    ids=["uvicorn", "flask-run", "run-method"],
)
def test_the_app_starts_and_stops_with_a_single_server(files, serve, framework, command, ending):
    files.write("site_.py", site(framework, OWN_APP, "if __name__ == '__main__':\n    web.run(port=0)\n"))
    server = serve(*command)
    ticking(server, "first", 1)
    port = port_of(server)
    assert get(port, **{"Accept-Language": "de-CH"}).json()["text"] == "Hallo"
    check_disconnects(server, port)
    assert get(port, "/fork").json() == [0, "STARTED"]
    if framework == "flask":  # There the handler of SIGTERM is scoutdi's, which a child must not keep.
        assert get(port, "/terminate").json() == [-signal.SIGTERM]
    server.stop(ending)
    assert pids(server, "opened") == pids(server, "closed") == [str(server.popen.pid)]
    assert "Traceback" not in server.stderr


def test_with_flasks_reloader_only_the_serving_process_runs_the_app(files, serve):
    files.write("site_.py", site("flask", OWN_APP))
    server = serve(*FLASK_RUN, "--reload")
    (child,) = ticking(server, "first", 1)
    try:
        assert get(port_of(server)).json()["pid"] == int(child) != server.popen.pid
    finally:
        os.kill(int(child), signal.SIGTERM)
    server.wait()
    assert pids(server, "opened") == pids(server, "closed") == [child]


def test_an_app_that_a_request_has_started_stops_at_exit_and_not_with_a_forked_child(files, serve):
    script = "web.test_client().get('/')\nif os.fork() == 0:\n    sys.exit()\nos.wait()\nshop.say('ending')\n"
    files.write("site_.py", site("flask", OWN_APP, script))
    process = serve("site_")
    assert process.wait() == 0
    assert pids(process, "closed") == [str(process.popen.pid)]
    assert process.stdout.index("ending") < process.stdout.index("closed")
