"""The kinds of broker, and the user's own Celery app beside scoutdi's queues. Each server is on loopback."""

import json
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import celery
import pytest
from redis import Redis

from tests.support import eventually, unavailable

pytestmark = pytest.mark.parametrize("cluster", ["sqlite"], indirect=True)

ONCE = "jobs: {once: {run: 'sample:tick', queue: heavy}}"


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture
def serve(tmp_path):
    """Starts a redis-server with some lines of config, and returns its port."""
    if not shutil.which("redis-server"):
        unavailable("redis-server is not installed")
    with ExitStack() as servers:

        def start(*lines, flags=()):
            port = free_port()
            config = tmp_path / f"{port}.conf"
            config.write_text("\n".join(["bind 127.0.0.1", f"port {port}", *lines]))
            command = ["redis-server", config, *flags]
            server = servers.enter_context(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL))
            servers.callback(server.kill)
            eventually(lambda: is_listening(port))
            return port

        yield start


@pytest.fixture
def client(redis):
    with Redis("127.0.0.1", redis.port) as opened:
        yield opened


def run_in_a_worker(cluster, broker, env=None):
    cluster.write(ONCE, broker=broker)
    worker = cluster.project.spawn("worker", env=env)
    cluster.notes("end", at_least=1)
    assert worker.stop() == 0 and "Traceback" not in worker.output
    return worker


def test_celerys_variables_and_config_do_not_apply_to_the_queues(cluster, redis):
    cluster.project.write("celeryconfig.py", "raise SystemExit('the config was read')")
    env = {
        "CELERY_BROKER_URL": "pigeon://loft",
        "CELERY_BROKER_READ_URL": "pigeon://loft",
        "CELERY_BROKER_WRITE_URL": "pigeon://loft",
        "CELERY_RESULT_BACKEND": "pigeon://loft",
        "CELERY_CONFIG_MODULE": "celeryconfig",
        "CELERY_LOADER": "no_such_module:Loader",
    }
    assert "ERROR" not in run_in_a_worker(cluster, redis.url, env).output


def test_a_job_in_a_worker_uses_the_apps_own_celery(cluster, redis):
    cluster.project.write(
        "tasks.py",
        """
        import celery, sample

        own = celery.Celery("own", backend="cache+memory://")
        own.set_default()

        @celery.signals.task_prerun.connect
        def before(task, **_):
            sample.note("prerun", task=task.name)

        @celery.shared_task
        def add(a, b):
            return a + b

        def job():
            add.apply_async((1, 2), queue="own")
            sample.note("facts", app=celery.current_app.main, total=add.apply((1, 2)).get())
        """,
    )
    cluster.write("jobs: {once: {run: 'tasks:job', queue: heavy}}", broker=redis.url)
    cluster.project.spawn("worker", env={"CELERY_BROKER_URL": redis.url.removesuffix("0") + "1"})
    (facts,) = cluster.notes("facts", at_least=1)
    assert (facts["app"], facts["total"]) == ("own", 3)
    assert [note["task"] for note in cluster.notes("prerun")] == ["tasks.add"]
    with Redis("127.0.0.1", redis.port, db=1) as own_database:
        assert own_database.llen("own") == 1


def test_a_busy_worker_leaves_messages_in_the_queue(cluster, redis, client):
    cluster.write("executor: {threads: 1}", broker=redis.url, lease="10m")
    app = cluster.start()
    jobs = [app.jobs.schedule("sample:hold", queue="heavy") for _ in range(4)]
    eventually(lambda: client.llen("heavy") == len(jobs))
    (busy,) = cluster.spawn(1, "worker", "-Q", "heavy", "--concurrency", 2)
    cluster.notes(at_least=2)
    # Nothing is held for a visibility timeout to put back, however long the runs take.
    assert client.llen("heavy") == 2 and not client.exists("unacked")
    (idle,) = cluster.spawn(1, "worker", "-Q", "heavy", "--concurrency", 2)
    pids = [note["pid"] for note in cluster.notes(at_least=len(jobs))]
    assert pids == [busy, busy, idle, idle]


def test_a_worker_takes_from_its_queues_in_turn(cluster, redis, client):
    cluster.write(broker=redis.url)
    app = cluster.start()
    for number in range(3):
        for queue in "ab":
            app.jobs.schedule("sample:tick", name=f"{queue}{number}", queue=queue)
    eventually(lambda: client.llen("a") + client.llen("b") == 6)
    cluster.spawn(1, "worker", "-Q", "a", "-Q", "b", "--concurrency", 1)
    assert "".join(note["name"][0] for note in cluster.notes(at_least=6)) == "ababab"


def test_a_stopping_worker_leaves_new_messages_to_the_others(cluster, redis, client):
    cluster.write("jobs: {long: {run: 'sample:hold', queue: heavy}}", broker=redis.url, lease="10m")
    (worker,) = cluster.spawn(1, "worker").values()
    cluster.notes(at_least=1)
    worker.popen.send_signal(signal.SIGTERM)
    eventually(lambda: len(client.client_list()) <= 3)  # This client, and the worker's two for sending.
    cluster.start().jobs.schedule("sample:tick", queue="heavy")
    eventually(lambda: client.llen("heavy"))
    cluster.release()
    assert (worker.wait(), client.llen("heavy"), len(cluster.notes())) == (0, 1, 1)


def test_messages_are_celerys_and_those_of_other_apps_are_left_alone(cluster, redis, client):
    cluster.write(broker=redis.url, lease="10m")
    job = cluster.start().jobs.schedule("sample:tick", name="once", queue="elsewhere")
    sent = json.loads(eventually(lambda: client.lindex("elsewhere", 0)))
    assert sent["headers"]["task"] == "scoutdi.shop.run"
    # Another app's worker has held this for two hours, as it does with a task that has an ETA.
    client.hset("unacked", "tag", json.dumps([sent, "", "theirs"]))
    client.zadd("unacked_index", {"tag": time.time() - 7200})
    ((firing,),) = cluster.sql("SELECT scheduled_at FROM scoutdi_firings")
    with (
        celery.Celery(broker=redis.url, set_as_current=False, fixups=[]) as other,
        other.connection_for_write(redis.url) as link,
    ):
        for task in ("their.task", "scoutdi.shop.run"):
            other.send_task(task, ("once", firing), queue="heavy", connection=link)
    (worker,) = cluster.spawn(1, "worker", "-Q", "heavy").values()
    job.result(30)
    worker.expect("no firing of shop")
    assert worker.stop() == 0 and client.hexists("unacked", "tag")


def test_sentinels_lead_to_their_master(cluster, serve):
    master = serve("requirepass p@ss/word")
    lines = [f"sentinel monitor main 127.0.0.1 {master} 1", "sentinel auth-pass main p@ss/word"]
    sentinel = serve("requirepass other", *lines, flags=["--sentinel"])
    hosts = f"sentinel://:p%40ss%2Fword@127.0.0.1:{free_port()};sentinel://127.0.0.1:{sentinel}"
    run_in_a_worker(cluster, f"{hosts}/2?master_name=main&sentinel_password=other")
    with Redis("127.0.0.1", master, password="p@ss/word") as client:
        assert list(client.info("keyspace")) == ["db2"]


def test_a_failover_list_leads_to_the_broker_that_answers(cluster, redis):
    run_in_a_worker(cluster, f"redis://127.0.0.1:{free_port()}/0;{redis.url}")


def test_redis_on_a_unix_socket(cluster, serve):
    with tempfile.TemporaryDirectory() as folder:  # A socket's path must be short.
        serve(f"unixsocket {folder}/r.sock", "requirepass hush")
        run_in_a_worker(cluster, f"redis+socket://:hush@{folder}/r.sock?virtual_host=1")


def test_a_database_as_the_broker(cluster):
    run_in_a_worker(cluster, "sqla+sqlite:///broker.db")


def test_a_certificate_is_checked_only_with_the_remedy_that_the_warning_gives(cluster, serve, caplog):
    if not shutil.which("openssl"):
        unavailable("openssl is not installed")
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=broker"
    files = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(f"{command} {files}".split(), cwd=cluster.project.folder, check=True, capture_output=True)
    key, certificate = (Path(cluster.project.folder, name) for name in ("key.pem", "cert.pem"))
    port = free_port()
    tls = [f"tls-port {port}", f"tls-cert-file {certificate}", f"tls-key-file {key}", "tls-auth-clients no"]

    def send(queue, query):
        caplog.clear()
        cluster.write(name=queue, broker=f"rediss://127.0.0.1:{port}/0{query}")
        cluster.start().jobs.schedule("sample:tick", queue=queue)
        eventually(lambda: client.llen(queue) or "Queued jobs wait" in caplog.text)
        return client.llen(queue), "?ssl_cert_reqs=required" in caplog.text, "VERIFY_FAILED" in caplog.text

    with Redis("127.0.0.1", serve(*tls)) as client:
        assert send("unchecked", "") == (1, True, False)
        assert send("trusted", f"?ssl_cert_reqs=required&ssl_ca_certs={certificate}") == (1, False, False)
        assert send("unknown", "?ssl_cert_reqs=required") == (0, False, True)


def test_a_silent_broker_is_logged_and_does_not_keep_a_worker_from_stopping(cluster):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        cluster.write(ONCE, broker=f"amqp://ann:hunter2@127.0.0.1:{silent.getsockname()[1]}")
        (worker,) = cluster.spawn(1, "worker").values()
        worker.expect("The worker waits until the broker is back")
        worker.expect("Queued jobs wait until the broker is back")
    assert worker.stop() == 0 and "hunter2" not in worker.output and "Traceback" not in worker.output
