import signal
import socket
from datetime import datetime, timedelta

import pytest

from tests.console.conftest import Console
from tests.console.sample import ENV, SECRET, write_sample, write_values
from tests.support import Project, eventually

ROUTES = [("GET", "/"), ("GET", "/state"), ("GET", "/texts"), ("POST", "/job"), ("GET", "/elsewhere")]


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    """For the tests that change nothing."""
    project = Project(tmp_path_factory.mktemp("console"))
    write_sample(project)
    yield Console(project, env=ENV)
    project.close()


@pytest.fixture
def console(project, start_console):
    write_sample(project)
    return start_console(env=ENV)


def test_the_printed_url_gives_the_page_under_a_strict_policy(shared):
    reply = shared.request()
    assert shared.url == f"http://127.0.0.1:{shared.port}/?token={shared.token}"
    assert len(shared.token) >= 32
    assert (reply.status, reply.getheader("Content-Type")) == (200, "text/html; charset=utf-8")
    assert shared.token not in reply.text
    assert shared.request(method="HEAD").getheader("Content-Length") == str(len(reply.text.encode()))
    for each in (reply, shared.request(token="wrong"), shared.request(method="BREW")):
        policy = each.getheader("Content-Security-Policy")
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert each.getheader("Referrer-Policy") == "no-referrer"
        assert each.getheader("Cache-Control") == "no-store"
        assert each.getheader("X-Content-Type-Options") == "nosniff"


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_every_route_needs_the_token_the_host_and_the_origin(shared, method, path):
    def status(**options):
        return shared.request(path, method, name="nightly", action="pause", locale="en", **options).status

    tokens = [None, "", "é", shared.token[:-1], shared.token + "x"]
    hosts = ["", "example.test", f"example.test:{shared.port}", "127.0.0.1", f"127.0.0.1:{shared.port}.test"]
    origins = ["null", "http://example.test", "http://127.0.0.1:1", f"https://127.0.0.1:{shared.port}"]
    assert {status(token=token) for token in tokens} == {403}
    assert {status(headers={"Host": host}) for host in hosts} == {403}
    assert {status(headers={"Origin": origin}) for origin in origins} == {403}
    assert not shared.job("nightly")["paused"]


def test_localhost_is_a_name_for_it_too(shared):
    host = f"localhost:{shared.port}"
    assert shared.request(headers={"Host": host, "Origin": f"http://{host}"}).status == 200


def test_wrong_requests_are_refused_in_plain_text(shared):
    by_get = shared.request("/job", name="nightly", action="pause")
    assert (by_get.status, by_get.getheader("Allow")) == (405, "POST")
    assert not shared.job("nightly")["paused"]
    assert shared.request("/state", "POST").status == 405
    assert shared.request("/../server.py").status == 404
    assert shared.request("/texts", locale="../x").status == 404
    assert shared.steer("nightly", "explode").status == 400
    # No name must not mean every job, as it does to `app.jobs`.
    assert shared.steer(None, "cancel").status == shared.steer("<b>", "run").status == 404
    with socket.create_connection(("127.0.0.1", shared.port)) as raw:
        raw.sendall(f"GET /?token={shared.token} and more HTTP/1.1\r\n\r\n".encode())
        reply = raw.makefile().read()
    assert "400" in reply
    assert shared.token not in reply


def test_a_client_that_says_nothing_holds_up_no_other(shared):
    with socket.create_connection(("127.0.0.1", shared.port)):
        assert shared.state()["running"]


def test_no_secret_is_sent(shared):
    eventually(lambda: shared.state()["runs"])
    state = shared.state()
    values = {each["key"]: each["value"] for each in state["blueprint"]["config"]}
    assert values["password"] == values["dsn"] == "***"
    assert state["runs"][0]["error"].endswith("refused ***")
    assert SECRET not in str(state)


def test_the_blueprint_is_sent_only_to_who_lacks_it(shared):
    state = shared.state()
    assert state["blueprint"]["graph"]["nodes"]
    assert shared.state(revision=state["revision"])["blueprint"] is None


def test_a_port_that_is_taken_is_named(shared, project):
    write_sample(project)
    done = project.cli("run", "--console-port", shared.port, env=ENV)
    assert done.status == 1
    assert f"the console cannot listen on port {shared.port}" in done.stderr
    assert "waiting" not in done.stdout


def test_it_listens_on_loopback_only():
    from scoutdi.console.server import ConsoleServer

    with ConsoleServer() as one, ConsoleServer() as other:
        assert one.socket.getsockname()[0] == "127.0.0.1"
        assert one.token != other.token


def test_the_token_stays_out_of_the_log_and_the_port_is_freed(project, start_console):
    project.write("app.yaml", "logging: {level: debug}")
    console = start_console()
    assert [console.request(path).status for path in ("/", "/nothing")] == [200, 404]
    assert console.process.stop() == 0
    assert console.process.stdout.count(console.token) == 1
    assert console.token not in console.process.stderr
    assert start_console("--console-port", console.port).port == console.port


def test_it_is_not_even_imported_unless_asked_for(project):
    project.write("app.yaml", "main: probe:main")
    project.write("probe.py", "import sys\ndef main(): print('scoutdi.console' in sys.modules)")
    assert project.cli("run").stdout == "False\n"


def test_a_manifest_with_problems_gets_no_url(project):
    project.write("app.yaml", "beans: {a: 'nowhere:A'}")
    done = project.cli("run", "--console")
    assert (done.status, done.stdout) == (1, "")


def test_the_next_firing_is_the_live_schedules(console):
    console.process.expect("waiting")
    assert console.job("nightly")["next"].endswith("-01-01T03:00:00+09:00")
    first = console.job("waiting")["next"]
    left = datetime.fromisoformat(first) - datetime.fromisoformat(console.state()["now"])
    assert timedelta(minutes=58) < left < timedelta(hours=1)
    assert console.job("waiting")["next"] == first
    console.steer("nightly", "pause")
    assert console.job("nightly").items() >= {"state": "paused", "next": None}.items()


def test_a_persistent_job_is_steered_like_any_other(project, start_console):
    write_sample(project)
    project.write("app.yaml", "jobs: {kept: {run: 'sample_app:wait', every: 1h, persistent: true}}")
    console = start_console()
    console.process.expect("waiting")
    assert console.job("kept").items() >= {"state": "running", "scheduled": True, "in_flight": 1}.items()
    console.steer("kept", "cancel-run")
    eventually(lambda: [run["outcome"] for run in console.state()["runs"]] == ["cancelled"])
    assert console.job("kept")["state"] == "pending"
    assert console.job("kept")["next"]
    console.steer("kept", "pause")
    assert console.job("kept")["state"] == "paused"
    console.steer("kept", "run")
    console.process.expect("waiting", times=2)
    console.steer("kept", "cancel-run")
    eventually(lambda: console.job("kept")["state"] == "paused")
    console.steer("kept", "cancel")
    assert console.job("kept")["state"] == "ended"


def test_sighup_shows_in_the_reloads_with_what_holds_an_old_value(project, console):
    console.steer("nightly", "run")
    eventually(lambda: len(console.state()["runs"]) == 2)
    write_values(project, limit=6)
    console.process.popen.send_signal(signal.SIGHUP)
    console.process.expect("Property 'limit' is now")
    eventually(lambda: console.state()["reloads"][0]["kind"] == "config")
    changed, warning, _ = console.state()["reloads"]
    assert changed["message"] == "limit"
    assert "'store'" in warning["message"]
    assert "still holds an old value" in warning["message"]


def test_a_refused_secret_is_not_in_the_excerpt(project, start_console):
    project.write("app.yaml", "config: {files: [a.properties], properties: {pin: {type: int, secret: true}}}")
    project.write("a.properties", "pin=123456")
    console = start_console()
    console.process.expect("Started")
    project.write("a.properties", f"pin={SECRET}")
    console.process.popen.send_signal(signal.SIGHUP)
    console.process.expect("The edit was not applied")
    state = console.state()
    assert state["reloads"][0]["problems"][0]["excerpt"] == ["pin=", "***", ""]
    assert SECRET not in str(state)


def test_jobs_and_beans_from_python_show_too(project, start_console):
    project.write("app.yaml", "main: late:main")
    project.write(
        "late.py",
        """
        import scoutdi

        def main(app: scoutdi.App):
            app.register("latecomer", value=1)
            job = app.jobs.schedule(lambda: None, name="poll", every="1h", start_in="1h")
            print("scheduled")
            job.wait_finished()
            print("cancelled:", job.cancelled())
            scoutdi.current_context().monitor.sleep(3600)
        """,
    )
    console = start_console()
    console.process.expect("scheduled")
    assert {node["id"] for node in console.state()["blueprint"]["graph"]["nodes"]} == {"latecomer", ":main"}
    assert console.job("poll").items() >= {"declared": False, "schedule": "every 1h"}.items()
    assert console.steer("poll", "run").status == 409
    assert console.steer("poll", "cancel").status == 200
    console.process.expect("cancelled: True")
