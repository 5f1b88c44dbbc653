"""Two instances behind a real nginx are restarted in turn, under load."""

import http.client
import shutil
import signal
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.plugins.health.probing import free_port, is_refused
from tests.run_page import BLOCK
from tests.support import PATIENCE, ROOT, Process, eventually, unavailable

SITE = """
import asyncio, os

async def web(scope, receive, send):
    if scope["type"] == "http":
        body = b""
        while (message := await receive()).get("more_body"):
            body += message["body"]
        await asyncio.sleep(0.02)  # It keeps requests in progress, and leaves the CPU to the restarts.
        headers = [(b"x-instance", os.environb[b"NAME"])]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        await send({"type": "http.response.body", "body": body + message.get("body", b"")})
"""
MANIFEST = """
config: {properties: {port: 0, workers: 1}}
web: {app: "site_:web", port: "${port}", workers: "${workers}"}
health: {drain: 1h}
logging: {loggers: {uvicorn.access: warning}}
"""
METHODS = ["GET", "POST", "POST", "POST"]  # One client for each.
# nginx does not repeat a POST that it has sent, so a reset connection shows as a 502.
NGINX = """
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    client_body_temp_path tmp; proxy_temp_path tmp;
    fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
    include shop.conf;
}
"""


@pytest.fixture
def proxy(project):
    """The port of nginx, and those of its two upstreams."""
    if not (program := shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")):
        unavailable("nginx is not installed")
    ports = set()
    while len(ports) < 3:
        ports.add(free_port())
    *upstreams, port = ports
    blocks = BLOCK.findall((ROOT / "docs" / "deployment.md").read_text())
    (site,) = [text for _, title, text in blocks if title == "shop.conf"]
    site = site.replace(":8001 ", f":{upstreams[0]} ").replace(":8002 ", f":{upstreams[1]} ")
    assert site.count("listen") == site.count("listen 80;") == 1
    project.write("shop.conf", site.replace("listen 80;", f"listen 127.0.0.1:{port};"))
    project.write("nginx.conf", NGINX)
    nginx = Process([program, "-p", project.folder, "-c", "nginx.conf", "-e", "stderr"], project.folder)
    try:
        eventually(lambda: not is_refused(port), lambda: nginx.output)
        yield port, upstreams
    finally:
        nginx.stop()


def test_a_rolling_restart_loses_no_request(project, proxy):
    port, upstreams = proxy
    project.write("site_.py", SITE)
    project.write("app.yaml", MANIFEST)
    done, answers = threading.Event(), []

    def launch(index, name, workers=1):
        options = ["--set", f"port={upstreams[index]}", "--set", f"workers={workers}"]
        return project.spawn("run", *options, env={"NAME": name})

    def load(method):
        body = b"order" * 100 if method == "POST" else b""
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
        while not done.is_set():
            connection.request(method, "/orders", body)
            response = connection.getresponse()
            answers.append((response.status, response.read() == body, response.headers["x-instance"]))
        connection.close()

    def wait_until_used(name):
        """Enough answers to have used each connection that nginx has, after those in progress."""
        since = len(answers)
        eventually(lambda: sum(answer[2] == name for answer in answers[since:]) > 3 * len(METHODS))

    old = {1: launch(0, "old0"), 2: launch(1, "old1", workers=2)}  # By the number of workers.
    for workers, instance in old.items():
        instance.expect("Started", times=workers)
    with ThreadPoolExecutor(len(METHODS)) as pool:
        clients = [pool.submit(load, method) for method in METHODS]
        try:
            for index, (workers, instance) in enumerate(old.items()):
                wait_until_used(f"old{index}")
                instance.popen.send_signal(signal.SIGTERM)
                instance.expect("Draining", times=workers)
                wait_until_used(f"old{index}")
                assert instance.stop() == 0  # This ends the drain, which no timer could do on a busy machine.
                launch(index, f"new{index}").expect("Started")
                wait_until_used(f"new{index}")
        finally:
            done.set()
    for client in clients:
        client.result()
    assert Counter(answer[:2] for answer in answers) == {(200, True): len(answers)}
