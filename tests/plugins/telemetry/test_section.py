"""Mistakes in the section `telemetry`, and its listing."""

import sys

import pytest
from opentelemetry import trace


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("otlp: collector:4318", "bad-value", "does not begin with http://"),
        ("otlp: grpc://collector:4317", "bad-value", "does not begin with http://"),
        ("otlp: true", "bad-value", "does not begin with http://"),
        ("otlp: http://", "bad-value", "has no host"),
        ("otlp: http://a b:4318", "bad-value", "a space"),
        ("otlp: http://[::1:4318", "bad-value", "host is malformed"),
        ("otlp: http://a..b", "bad-value", "host is malformed"),
        ("otlp: http://shop:hunter2-xyz@collector:99999", "bad-value", "its port"),
        ("sample: 10", "bad-value", "for 10%, write 0.1"),
        ("sample: -0.1", "bad-value", "from 0 to 1"),
        ("sample: .nan", "bad-value", "sample"),
        ("sample: lots", "bad-value", "write a number"),
        ("headers: {x key: a}", "bad-value", "not a header's name"),
        ('headers: {x-team: "hunter2-xyz\\nb"}', "bad-value", "one line of ASCII"),
        ("otpl: http://collector:4318", "unknown-key", "'otlp'"),
    ],
)
def test_a_mistake_is_one_problem_at_its_line(project, line, code, words):
    problem = project.problem(f"name: shop\ntelemetry:\n  {line}")
    assert (problem.code, problem.line) == (code, 3)
    assert words in f"{problem.message} {problem.hint}"
    assert "hunter2" not in str(problem)


@pytest.mark.parametrize(("name", "code"), [("none.pem", "missing-file"), ("app.yaml", "bad-value")])
def test_a_wrong_authority(project, name, code):
    problem = project.problem(f"telemetry:\n  otlp: https://collector\n  ca: {name}")
    assert (problem.code, problem.line) == (code, 3)


def test_a_missing_library(project, monkeypatch):
    monkeypatch.setitem(sys.modules, "opentelemetry.exporter.otlp.proto.http", None)
    problem = project.problem("telemetry: {otlp: 'http://collector:4318'}")
    assert (problem.code, problem.hint) == ("missing-extra", "pip install 'scoutdi[telemetry]'")


def test_an_empty_url_switches_the_export_off(project):
    app = project.start("telemetry: {otlp: '${otel.url}'}\nconfig: {properties: {otel.url: {default: ''}}}")
    assert app.get(trace.TracerProvider) is trace.get_tracer_provider()


def test_the_listing_shows_where_each_signal_goes(project, collector):
    url = collector.url.replace("//", "//shop:hunter2-xyz@")
    project.write("app.yaml", f"name: shop\nversion: 2\ntelemetry: {{otlp: '{url}', sample: 0.25}}")
    rows = [line.split() for line in project.cli("telemetry").stdout.splitlines()]
    assert ["traces", "shop", "2", f"{collector.url}/v1/traces", "0.25"] in [row[:5] for row in rows]
    assert ["metrics", "shop", "2", f"{collector.url}/v1/metrics"] in [row[:4] for row in rows]
    assert not collector.requests


def test_the_listing_shows_the_default_sample(project):
    project.write("app.yaml", "name: shop\nweb: {}\ntelemetry: {prometheus: true}")
    rows = [line.split() for line in project.cli("telemetry").stdout.splitlines()]
    assert rows[-2:] == [["traces", "shop", "nowhere", "1"], ["metrics", "shop", "/metrics"]]
