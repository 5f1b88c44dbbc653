"""Which providers an app gets, and what they send."""

import json
from collections import Counter

import pytest
from opentelemetry import metrics, trace
from opentelemetry.metrics import Meter, MeterProvider
from opentelemetry.trace import Tracer, TracerProvider


def test_without_an_exporter_the_app_has_the_global_providers(project):
    app = project.start("telemetry:")
    assert app.get(TracerProvider) is trace.get_tracer_provider()
    assert app.get(MeterProvider) is metrics.get_meter_provider()


def test_the_injected_tracer_and_meter_send_to_the_collector(project, collector):
    class Shop:
        def __init__(self, tracer: Tracer, meter: Meter):
            self.tracer, self.orders = tracer, meter.create_counter("orders")

        def close(self):
            with self.tracer.start_as_current_span("close"):
                self.orders.add(2)

    app = project.start(
        f"""
        name: shop
        version: 1.10
        telemetry:
          otlp: {collector.url}
          headers: {{X-Tenant: acme}}
          attributes: {{deployment.environment.name: staging}}
        beans:
          shop: {{class: "m:Shop", scope: application, eager: true, destroy: close}}
        """,
        Shop,
    )
    app.stop()
    expected = {"service.name": "shop", "service.version": "1.10", "deployment.environment.name": "staging"}
    assert collector.span("close").resource.items() >= expected.items()
    assert collector.metrics["orders"].sum.data_points[0].as_int == 2
    assert {request.headers["X-Tenant"] for request in collector.requests} == {"acme"}


def test_the_sdks_variables_win_over_the_apps_name_but_not_over_the_section(project, collector, monkeypatch):
    monkeypatch.setenv("OTEL_SERVICE_NAME", "shop-eu")
    monkeypatch.setenv("OTEL_RESOURCE_ATTRIBUTES", "service.version=3,team=a,zone=a,service.instance.id=pod")
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_HEADERS", "x-zone=a")
    monkeypatch.setenv("OTEL_TRACES_SAMPLER", "always_off")
    keys = f"otlp: '{collector.url}', sample: 1, attributes: {{team: b}}"
    with project.load(f"name: shop\nversion: 2\ntelemetry: {{{keys}}}") as app:
        app.get(Tracer).start_span("own").end()
    resource = collector.span("own").resource
    expected = {"service.name": "shop-eu", "service.version": "3", "team": "b", "zone": "a"}
    assert resource.items() >= expected.items() and resource["service.instance.id"] != "pod"
    assert {request.headers["x-zone"] for request in collector.requests} == {"a"}


@pytest.mark.parametrize(
    ("name", "value", "paths"),
    [
        ("OTEL_METRICS_EXPORTER", "none", ["/v1/traces"]),
        ("OTEL_TRACES_EXPORTER", "none", ["/v1/metrics"]),
        ("OTEL_TRACES_SAMPLER", "always_off", ["/v1/metrics"]),
        ("OTEL_SDK_DISABLED", "true", []),
    ],
)
def test_the_sdks_variables_switch_a_signal_off(project, collector, monkeypatch, name, value, paths):
    monkeypatch.setenv(name, value)
    with project.load(f"telemetry: {{otlp: '{collector.url}'}}") as app:
        app.jobs.schedule(lambda: None).result(30)
    assert [request.path for request in collector.requests] == paths


def test_with_prometheus_alone_a_job_has_a_trace_id_for_the_log(project):
    app = project.start("telemetry: {prometheus: true}")
    assert app.jobs.schedule(lambda: trace.get_current_span().get_span_context().is_valid).result(30)


def test_two_apps_share_nothing(project, collector):
    before = trace.get_tracer_provider(), metrics.get_meter_provider()
    apps = [project.start(f"name: {name}\ntelemetry: {{otlp: '{collector.url}'}}") for name in ("a", "b")]
    assert (trace.get_tracer_provider(), metrics.get_meter_provider()) == before
    for app in apps:
        app.get(Tracer).start_span(app.name).end()
        app.stop()
    assert [(span.name, span.resource["service.name"]) for span in collector.spans] == [
        ("a", "a"),
        ("b", "b"),
    ]


def test_a_restarted_app_exports_again(project, collector):
    app = project.load(f"telemetry: {{otlp: '{collector.url}'}}")
    for name in ("first", "second"):
        with app:
            app.get(Tracer).start_span(name).end()
    assert [span.name for span in collector.spans] == ["first", "second"]


def test_sample_keeps_a_share_of_whole_traces(project, collector):
    with project.load(f"telemetry: {{otlp: '{collector.url}', sample: 0.25}}") as app:
        for _ in range(400):
            with app.get(Tracer).start_as_current_span("origin"):
                app.jobs.schedule(lambda: None).result(30)
    spans_per_trace = Counter(span.trace for span in collector.spans)
    assert set(spans_per_trace.values()) == {2}
    assert 40 < len(spans_per_trace) < 170


MAIN = """
import logging
from opentelemetry import metrics, trace
from scoutdi import JobManager

def fail():
    raise ValueError("no")

def main(jobs: JobManager):
    metrics.get_meter("library").create_counter("calls").add(1)
    with trace.get_tracer("library").start_as_current_span("call"):
        jobs.schedule(fail).wait_finished(30)
"""


def test_only_scoutdi_run_makes_the_providers_global(project, collector):
    project.write("shop.py", MAIN)
    project.write(
        "app.yaml", f"main: shop:main\nlogging: {{format: json}}\ntelemetry: {{otlp: '{collector.url}'}}"
    )
    assert project.cli("call", "shop:main").status == 0
    assert [span.name for span in collector.spans] == ["job shop:fail"]
    collector.requests.clear()
    records = [json.loads(line) for line in project.cli("run").stderr.splitlines()]
    job = collector.span("job shop:fail")
    assert job.parent == collector.span("call").id
    assert "calls" in collector.metrics
    assert [(each["level"], each.get("trace_id"), each.get("span_id")) for each in records] == [
        ("INFO", None, None),
        ("ERROR", job.trace, job.id),
        ("INFO", None, None),
    ]


@pytest.mark.parametrize(
    "section", ["{}", "{prometheus: true}\nhealth: {port: 0}"], ids=["empty", "prometheus"]
)
def test_the_users_global_provider_gets_the_spans(project, section):
    setup = """
from opentelemetry.sdk.trace import TracerProvider, export
trace.set_tracer_provider(TracerProvider())
exporter = export.ConsoleSpanExporter(formatter=lambda span: span.name + "\\n")
trace.get_tracer_provider().add_span_processor(export.SimpleSpanProcessor(exporter))
"""
    project.write("shop.py", MAIN + setup)
    project.write("app.yaml", f"main: shop:main\ntelemetry: {section}")
    process = project.cli("run")
    assert process.stdout.splitlines() == ["job shop:fail", "call"]
    assert "WARNING" not in process.stderr


def test_an_app_without_the_section_pays_for_no_span(project):
    project.write("app.yaml", "name: shop")
    project.write(
        "plain.py",
        """
        import sys, scoutdi
        with scoutdi.load("app.yaml") as app:
            app.jobs.schedule(lambda: None).result()
        print([name for name in sys.modules if "telemetry" in name or "jobs.hook" in name])
        """,
    )
    process = project.spawn(module="plain")
    assert (process.wait(), process.stdout) == (0, "[]\n")
