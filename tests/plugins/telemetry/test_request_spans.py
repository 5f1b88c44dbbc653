"""Each request has one server span, whoever makes it, and the trace follows it into threads and jobs."""

import re
import socket
import sys
import urllib.error
import urllib.request
from contextlib import suppress
from contextvars import copy_context

import pytest
from fastapi import FastAPI
from flask import Flask
from opentelemetry import trace
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter
from opentelemetry.trace import Tracer
from starlette.testclient import TestClient

import scoutdi
from scoutdi.integrations import fastapi, flask
from tests.plugins.telemetry.scraping import Scrape
from tests.support import eventually

TRACE, CLIENT = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
COUNT = "http_server_request_duration_seconds_count"

SHOP = """
import logging
from opentelemetry.trace import Tracer
import scoutdi

def receipt():
    logging.getLogger("shop").info("sending")

class Shop:
    app = None

    def __init__(self, app: scoutdi.App):
        Shop.app = app

def order(id):
    if str(id) == "13":
        raise ValueError("no luck with " + Shop.app.config.get("db.password"))
    with Shop.app.get(Tracer).start_as_current_span("order"):
        Shop.app.jobs.schedule(receipt).result(30)
    return "ok"
"""
FASTAPI = """
from fastapi import FastAPI
import shop
web = FastAPI()
web.get("/orders/{id}")(shop.order)
"""
STARLETTE = """
from starlette.applications import Starlette
from starlette.middleware.opentelemetry import OpenTelemetryMiddleware
from starlette.responses import Response
from starlette.routing import Route
import shop
route = Route("/orders/{id}", lambda request: Response(shop.order(request.path_params["id"])))
web = Starlette(routes=[route])
"""
FLASK = """
from flask import Flask
import shop
web = Flask("shop")
web.get("/orders/<id>")(shop.order)
"""
DJANGO = """
from django.conf import settings
from django.core.{0} import get_{0}_application
from django.http import HttpResponse
from django.urls import path
import shop
middleware = ["scoutdi.integrations.django.ScoutMiddleware"]
settings.configure(ROOT_URLCONF="web", ALLOWED_HOSTS=["*"], SECRET_KEY="k", MIDDLEWARE=middleware)
urlpatterns = [path("orders/<id>", lambda request, id: HttpResponse(shop.order(id)))]
web = get_{0}_application()
"""
ASGI = """
import asyncio, shop
async def web(scope, receive, send):
    if scope["type"] == "http":
        await asyncio.to_thread(shop.order, scope["path"].rpartition("/")[2])
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body"})
"""
MIDDLEWARE = "web.add_middleware(OpenTelemetryMiddleware)\n"
CONTRIB = (
    "from opentelemetry.instrumentation.{0} import {1}Instrumentor\n{1}Instrumentor().instrument_app(web)\n"
)
FASTAPI_CONTRIB = FASTAPI + CONTRIB.format("fastapi", "FastAPI")
FLASK_CONTRIB = FLASK + CONTRIB.format("flask", "Flask")
MOUNTED = (
    FASTAPI + "from starlette.applications import Starlette\nweb, api = Starlette(), web\nweb.mount('', api)"
)


@pytest.fixture
def write(project, collector):
    def write(source, workers=1):
        project.write("shop.py", SHOP)
        project.write("web.py", source)
        project.write(
            "app.yaml",
            f"""
            name: shop
            telemetry: {{otlp: "{collector.url}", prometheus: {workers == 1}}}
            web: {{app: "web:web", port: 0, workers: {workers}}}
            config: {{properties: {{db.password: {{secret: true, default: hunter2-xyz}}}}}}
            beans: {{shop: {{class: "shop:Shop", scope: application, eager: true}}}}
            """,
        )

    return write


def call(process, pattern=r"http://127\.0\.0\.1:\d+"):
    """Makes a request that has a trace and succeeds, and one that has none and fails."""
    url = eventually(lambda: re.search(pattern, process.output), lambda: process.output)[0]
    headers = {"traceparent": f"00-{TRACE}-{CLIENT}-01"}
    urllib.request.urlopen(urllib.request.Request(f"{url}/orders/7", headers=headers), timeout=30).close()
    with pytest.raises(urllib.error.HTTPError, match="500") as raised:
        urllib.request.urlopen(f"{url}/orders/13", timeout=30)
    raised.value.close()
    return url.rpartition(":")[2]


def counted_requests(port):
    scrape = Scrape.at(port)
    series = scrape.series(COUNT) + scrape.series("http_server_duration_milliseconds_count")
    return sum(each.value for each in series if "/metrics" not in each.labels.values())


def check_spans(collector, name, maker):
    good, bad = sorted(
        (span for span in collector.spans if span.kind == "SERVER"), key=lambda span: span.failed
    )
    assert [span.name for span in collector.spans].count(name) == 2
    assert (good.name, good.scope, good.trace, good.parent, good.failed) == (
        name,
        maker,
        TRACE,
        CLIENT,
        False,
    )
    assert (bad.name, bad.parent, bad.failed) == (name, None, True)
    assert bad.events["exception"]["exception.message"] == "no luck with ***"
    assert not any(b"hunter2" in request.body for request in collector.requests)
    parents = {span.id: span.parent for span in collector.spans}
    ancestor = collector.span("job shop:receipt").parent
    assert ancestor == collector.span("order").id
    while ancestor != good.id:
        ancestor = parents[ancestor]


@pytest.mark.parametrize(
    ("source", "name", "maker"),
    [
        pytest.param(FASTAPI, "GET /orders/{id}", "fastapi", id="fastapi"),
        pytest.param(
            FASTAPI_CONTRIB, "GET /orders/{id}", "opentelemetry.instrumentation.fastapi", id="contrib"
        ),
        pytest.param(MOUNTED, "GET /orders/{id}", "scoutdi", id="mounted fastapi"),
        pytest.param(STARLETTE + MIDDLEWARE, "GET /orders/{id}", "starlette", id="starlette's middleware"),
        pytest.param(ASGI, "GET", "scoutdi", id="asgi"),
        pytest.param(FLASK, "GET /orders/<id>", "scoutdi", id="flask"),
        pytest.param(
            FLASK_CONTRIB, "GET /orders/<id>", "opentelemetry.instrumentation.flask", id="flask contrib"
        ),
        pytest.param(DJANGO.format("wsgi"), "GET /orders/<id>", "scoutdi", id="django wsgi"),
        pytest.param(DJANGO.format("asgi"), "GET /orders/<id>", "scoutdi", id="django asgi"),
    ],
)
def test_under_scoutdi_run(project, collector, write, source, name, maker):
    write(source)
    process = project.spawn("run")
    process.expect("Started shop")
    port = call(process)
    eventually(lambda: counted_requests(port) >= 2)
    assert counted_requests(port) == 2
    assert process.stop() == 0
    check_spans(collector, name, maker)
    assert re.search(rf"shop \[receipt \S+ trace_id={TRACE}]: sending", process.stderr)
    assert "opentelemetry" not in re.sub(r'File ".*"', "", process.stderr)


def test_each_of_several_workers_exports_for_itself(project, collector, write):
    write(ASGI, workers=2)
    process = project.spawn("run")
    process.expect("Started shop", times=2)
    call(process)
    assert process.stop() == 0
    check_spans(collector, "GET", "scoutdi")
    assert len(collector.metric_senders) == 2


@pytest.mark.parametrize(
    "source",
    [FASTAPI, FASTAPI_CONTRIB, STARLETTE + MIDDLEWARE, FLASK_CONTRIB],
    ids=["fastapi", "contrib", "starlette's middleware", "flask contrib"],
)
def test_where_the_providers_are_not_global_the_span_is_scoutdis(
    project, collector, write, source, monkeypatch
):
    for module in ("shop", "web"):
        monkeypatch.setitem(sys.modules, module, None)  # So that they are forgotten after the test.
        del sys.modules[module]
    write(source)
    app = project.load()
    web, is_flask = sys.modules["web"].web, "Flask" in source
    (flask if is_flask else fastapi).setup(web, app)
    with web.test_client() if is_flask else TestClient(web, raise_server_exceptions=False) as client:
        client.get("/orders/7", headers={"traceparent": f"00-{TRACE}-{CLIENT}-01"}).close()
        client.get("/orders/13", headers={"traceparent": "junk"}).close()
    app.stop()
    check_spans(collector, "GET /orders/<id>" if is_flask else "GET /orders/{id}", "scoutdi")


def test_a_refusal_is_no_failure_and_a_callers_own_span_is_no_server_span(project, collector):
    web, app = FastAPI(), project.load(f"telemetry: {{otlp: '{collector.url}'}}")
    fastapi.setup(web, app)
    with TestClient(web) as client, app.get(Tracer).start_as_current_span("test"):
        client.get("/nowhere?key=abc")
        client.request("BREW", "/nowhere")
    missing = collector.span("GET")
    assert (missing.failed, missing.events, missing.attributes["http.response.status_code"]) == (
        False,
        {},
        404,
    )
    assert "abc" not in missing.attributes["url.path"]
    assert collector.span("HTTP").attributes["http.request.method"] == "_OTHER"


def test_a_views_exception_outlasts_a_client_that_has_left(project, collector):
    web, app = Flask("shop"), project.load(f"telemetry: {{otlp: '{collector.url}'}}")
    ours, clients = socket.socketpair()

    @web.get("/")
    def fail():
        clients.close()
        eventually(lambda: scoutdi.current_context().monitor.cancelled)
        return 1 / 0

    flask.setup(web, app)
    with ours, suppress(BrokenPipeError):
        web.test_client().get("/", environ_base={"werkzeug.socket": ours}, buffered=True)
    app.stop()
    assert collector.span("GET /").attributes["error.type"] == "ZeroDivisionError"


def test_a_secret_in_a_path_or_a_jobs_name_is_masked_on_any_provider(project):
    provider, exporter = TracerProvider(shutdown_on_exit=False), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    app = project.start(
        "telemetry: {prometheus: true}\nconfig: {properties: {bot: {secret: true, default: hunter2-xyz}}}"
    )
    web = Flask("shop")
    web.get("/hooks/hunter2-xyz")(lambda: app.jobs.schedule(lambda: "ok", "for hunter2-xyz").result(30))
    flask.setup(web, app)
    with app.override(trace.TracerProvider, provider):
        web.test_client().get("/hooks/hunter2-xyz").close()
    job, request = exporter.get_finished_spans()
    assert (job.attributes["scoutdi.job.name"], request.name) == ("for ***", "GET /hooks/***")
    assert "hunter2" not in request.to_json()
    assert Scrape.of(app).value(COUNT, http_route="/hooks/***") == 1


def test_a_request_that_inherits_the_variables_of_an_unsampled_one_has_its_own_span(project, collector):
    web, app = Flask("shop"), project.load(f"telemetry: {{otlp: '{collector.url}'}}")
    inherited = []
    web.get("/")(lambda: inherited.append(copy_context()) or "ok")
    flask.setup(web, app)
    get = web.test_client().get
    get("/", headers={"traceparent": f"00-{TRACE}-{CLIENT}-00"}).close()
    inherited[0].run(lambda: get("/").close())
    app.stop()
    assert collector.span("GET /").trace != TRACE
