"""A collector that is down holds nothing up, and the log says so once."""

import logging
import socket
import ssl
import subprocess
import threading
from contextlib import closing

import pytest
from opentelemetry.trace import Tracer, TracerProvider

from tests.plugins.telemetry.otlp_receiver import Receiver
from tests.plugins.telemetry.scraping import Scrape
from tests.support import eventually


@pytest.fixture(autouse=True)
def _quick_batches(_no_exporter_settings, monkeypatch):
    monkeypatch.setenv("OTEL_BSP_SCHEDULE_DELAY", "10")


def logged(caplog):
    return [record.getMessage() for record in caplog.records if "traces" in record.getMessage()]


def trace_requests(collector):
    return [request for request in collector.requests if "/v1/traces" in request.path]


@pytest.mark.parametrize("path", ["/otlp", "/otlp/", "/otlp/v1/traces"])
def test_the_url_is_a_base(project, collector, path):
    app = project.start(f"telemetry: {{otlp: '{collector.url}{path}?a=b'}}")
    app.jobs.schedule(lambda: None).result(30)
    app.stop()
    assert {each.path for each in collector.requests} == {"/otlp/v1/traces?a=b", "/otlp/v1/metrics?a=b"}


def test_a_batch_outlasts_a_short_outage(project, collector, caplog):
    caplog.set_level(logging.INFO)
    collector.status = 503
    app = project.start(f"telemetry: {{otlp: '{collector.url}'}}")
    app.get(Tracer).start_span("kept").end()
    eventually(lambda: logged(caplog))
    collector.status = 200
    eventually(lambda: len(logged(caplog)) == 2)
    assert collector.span("kept")
    assert logged(caplog) == [
        f"The collector at {collector.url}/v1/traces takes no traces: it answers with status 503",
        f"The collector at {collector.url}/v1/traces takes traces again",
    ]


def test_the_stop_does_not_sit_out_the_retries_of_a_503(project, collector, caplog):
    collector.status = 503
    app = project.start(f"telemetry: {{otlp: '{collector.url}'}}")
    app.get(Tracer).start_span("lost").end()
    eventually(lambda: logged(caplog))
    app.stop()
    (last,) = logged(caplog)[1:]
    assert last.startswith(f"The last traces did not reach the collector at {collector.url}/v1/traces")
    assert last.endswith("it answers with status 503")
    assert not [record for record in caplog.records if record.name.startswith("opentelemetry")]


def test_a_collector_that_hangs_holds_up_neither_a_job_nor_the_stop(project, collector, caplog, monkeypatch):
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_TIMEOUT", "3600")
    collector.status = None
    app = project.start(f"telemetry: {{otlp: '{collector.url}', prometheus: true}}")
    app.get(Tracer).start_span("stuck").end()
    eventually(lambda: collector.requests)
    assert app.jobs.schedule(lambda: 1).result(30) == 1
    assert Scrape.of(app).value("scoutdi_job_attempts_total") == 1
    stop = threading.Thread(target=app.stop, daemon=True)
    stop.start()
    stop.join(30)
    assert not stop.is_alive()
    assert [text.rpartition(": ")[2] for text in logged(caplog)] == ["it did not answer within 2 seconds"]
    assert caplog.text.count("The last metrics did not reach the collector") == 1
    eventually(lambda: [each.path for each in collector.requests].count("/v1/metrics") == 1)


def test_many_refused_batches_are_logged_once_and_without_secrets(project, collector, caplog):
    collector.status = 401
    url = collector.url.replace("//", "//shop:hunter2-xyz@")
    app = project.start(f"telemetry: {{otlp: '{url}?k=hunter3-xyz', headers: {{x-api-key: hunter4-xyz}}}}")
    for _ in range(5):
        app.get(Tracer).start_span("refused").end()
        app.get(TracerProvider).force_flush()
    assert len(trace_requests(collector)) == 5
    assert [text.partition("traces: ")[2] for text in logged(caplog)] == [
        "it answers with status 401; check 'telemetry.headers'"
    ]
    assert "hunter" not in caplog.text


def test_a_collector_that_is_absent(project, caplog):
    with socket.socket() as unused:  # It is bound and does not listen, so the port is nobody else's.
        unused.bind(("127.0.0.1", 0))
        app = project.start(f"telemetry: {{otlp: 'http://127.0.0.1:{unused.getsockname()[1]}'}}")
        app.get(Tracer).start_span("lost").end()
        app.stop()
    assert logged(caplog)[-1].endswith("/v1/traces: it cannot be reached (Connection refused)")


def test_tls_is_verified_and_ca_names_a_private_authority(project, caplog):
    command = (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out ca.pem"
    )
    names = ["-subj", "/CN=collector", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command.split(), *names], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain("ca.pem", "key.pem")
    with closing(Receiver(tls)) as collector:
        for name, keys in (("untrusted", ""), ("trusted", ", ca: ca.pem")):
            with project.load(f"telemetry: {{otlp: '{collector.url}'{keys}}}") as app:
                app.get(Tracer).start_span(name).end()
    assert [span.name for span in collector.spans] == ["trusted"]
    assert "its certificate is not trusted" in logged(caplog)[0]
