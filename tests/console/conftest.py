import http.client
import json
import re
import shutil
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest

from tests.support import PATIENCE, eventually, unavailable

QUIET_BROWSER = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


class Console:
    """`scoutdi run --console` in a process of its own."""

    def __init__(self, project, *options, env=None):
        self.process = process = project.spawn("run", "--console", *options, env=env)
        found = eventually(lambda: re.search(r"(?m)^http://\S+$", process.stdout), lambda: process.output)
        self.url = found[0]
        parts = urlsplit(self.url)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def request(self, path="/", method="GET", headers=None, **query):
        query = {name: value for name, value in {"token": self.token, **query}.items() if value is not None}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        try:
            connection.request(method, f"{path}?{urlencode(query)}", headers=headers or {})
            reply = connection.getresponse()
            reply.text = reply.read().decode()
            return reply
        finally:
            connection.close()

    def state(self, **query):
        return json.loads(self.request("/state", **query).text)

    def job(self, name):
        return next(job for job in self.state()["jobs"] if job["name"] == name)

    def steer(self, name, action, **options):
        return self.request("/job", "POST", name=name, action=action, **options)


@pytest.fixture
def start_console(project):
    return lambda *options, **named: Console(project, *options, **named)


# Not for the session: Playwright keeps an event loop running in this thread, which other tests would meet.
@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import expect, sync_playwright

    if not (program := shutil.which("chromium")):
        unavailable("there is no chromium on PATH")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET_BROWSER)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, project):
    """Opens a URL. The test fails if the page complains, as it does of its policy, or asks another origin."""
    pages, complaints = [], []

    def visit(url, tolerating=None, **options):
        page = browser.new_page(**{"viewport": {"width": 1280, "height": 900}, **options})
        pages.append(page)
        own = url if url.startswith("file:") else url.partition("?")[0]

        def complain(text):
            if not (tolerating and re.search(tolerating, text)):
                complaints.append(text)

        page.on("console", lambda message: complain(message.text))
        page.on("pageerror", lambda error: complain(error.stack))
        page.on("request", lambda request: request.url.startswith(own) or complain(request.url))
        page.goto(url)
        return page

    yield visit
    for page in pages:
        page.close()
    assert complaints == []
