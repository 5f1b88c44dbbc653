"""The duration of requests, and `/metrics` on the web app's port or on `health.port`."""

import socket

import flask
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient
from opentelemetry.instrumentation.fastapi import FastAPIInstrumentor
from opentelemetry.instrumentation.flask import FlaskInstrumentor
from opentelemetry.metrics import MeterProvider
from opentelemetry.sdk.metrics import MeterProvider as SdkMeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader

from scoutdi.integrations import fastapi as scout_fastapi
from scoutdi.integrations import flask as scout_flask
from tests.plugins.telemetry.scraping import Scrape

MANIFEST = "telemetry: {prometheus: true}\nweb: {}"
COUNT = "http_server_request_duration_seconds_count"


def order(number: int):
    return {"share": 1 / number}


def fastapi_client(app, instrument=lambda api: None, **options):
    api = FastAPI(**options)
    api.get("/orders/{number}")(order)
    instrument(api)
    scout_fastapi.setup(api, app)
    client = TestClient(api, raise_server_exceptions=False)
    return client.request, "/orders/{number}"


def flask_client(app, instrument=lambda site: None):
    site = flask.Flask("shop")
    site.get("/orders/<int:number>")(order)
    instrument(site)
    scout_flask.setup(site, app)
    client = site.test_client()
    return lambda method, path: client.open(path, method=method, buffered=True), "/orders/<int:number>"


each_framework = pytest.mark.parametrize("client_of", [fastapi_client, flask_client])


@each_framework
def test_requests_count_by_route_method_and_status(project, client_of):
    send, route = client_of(project.start(MANIFEST))
    assert [send("GET", f"/orders/{number}").status_code for number in (0, 1, 2)] == [500, 200, 200]
    send("GET", "/metrics")
    scrape = Scrape(send("GET", "/metrics").text)
    labels = {"http_route": route, "http_request_method": "GET", "url_scheme": "http"}
    assert len(scrape.series(COUNT)) == 2
    assert scrape.value(COUNT, http_response_status_code="200", error_type="", **labels) == 2
    [failed] = scrape.series(COUNT, http_response_status_code="500", **labels)
    assert failed.value == 1 and failed.labels["error_type"] in ("ZeroDivisionError", "500")
    assert scrape.series("http_server_request_duration_seconds_bucket", le="0.005")


@each_framework
def test_any_number_of_paths_or_methods_gives_one_series(project, client_of):
    app = project.start(MANIFEST)
    send, route = client_of(app)
    for number in range(20):
        send("GET", f"/orders/{number + 1}")
    for number in range(20):
        send(f"PROBE{number}", f"/wp-admin/{number}")
    scrape = Scrape.of(app)
    assert len(scrape.series(COUNT)) == 2
    assert scrape.value(COUNT, http_route=route) == 20
    assert scrape.value(COUNT, http_route="", http_request_method="_OTHER") == 20


@pytest.mark.parametrize("instrumentation", ["fastapi's own", "contrib for fastapi", "contrib for flask"])
def test_a_request_that_another_library_records_counts_once(project, instrumentation):
    app = project.start(MANIFEST)
    options = {"meter_provider": app.get(MeterProvider)}
    if instrumentation == "fastapi's own":
        send, _ = fastapi_client(app, telemetry=options)
    elif instrumentation == "contrib for fastapi":
        send, _ = fastapi_client(app, lambda api: FastAPIInstrumentor.instrument_app(api, **options))
    else:
        send, _ = flask_client(app, lambda site: FlaskInstrumentor.instrument_app(site, **options))
    send("GET", "/orders/1")
    scrape = Scrape.of(app)
    [series] = scrape.series(COUNT) + scrape.series("http_server_duration_milliseconds_count")
    assert series.value == 1 and series.labels["otel_scope_name"] != "scoutdi"


def test_a_library_that_records_to_another_provider_changes_nothing(project):
    app, other = project.start(MANIFEST), project.start(MANIFEST)
    send, _ = fastapi_client(app, telemetry={"meter_provider": other.get(MeterProvider)})
    send("GET", "/orders/1")
    assert Scrape.of(app).value(COUNT, otel_scope_name="scoutdi") == 1


def test_on_the_users_provider_a_request_counts_once_too(project):
    reader = InMemoryMetricReader()
    provider = SdkMeterProvider([reader], shutdown_on_exit=False)
    app = project.start("telemetry:")
    with app.override(MeterProvider, provider):
        send, _ = fastapi_client(app, telemetry={"meter_provider": provider})
        send("GET", "/orders/1")
        scopes = reader.get_metrics_data().resource_metrics[0].scope_metrics
    names = [(each.scope.name, metric.name) for each in scopes for metric in each.metrics]
    assert [scope for scope, name in names if name == "http.server.request.duration"] == ["fastapi"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def test_with_a_health_port_the_metrics_are_only_there(project, caplog):
    port = free_port()
    app = project.start(f"telemetry: {{prometheus: true}}\nhealth: {{port: {port}}}")
    send, route = flask_client(app)
    send("GET", "/orders/1")
    assert send("GET", "/metrics").status_code == 404
    assert Scrape.at(port).value(COUNT, http_route=route) == 1
    assert "warning" not in caplog.text
