"""Where metrics go: to `/metrics`, to a collector, or to the user's global provider."""

import json
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import prometheus_client
import pytest
from opentelemetry.metrics import Meter, Observation
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader

from scoutdi.plugins import Endpoint, Request
from tests.plugins.telemetry.otlp_receiver import plain_attributes
from tests.plugins.telemetry.scraping import Scrape
from tests.support import Process, eventually

PROMETHEUS = "telemetry: {prometheus: true}\n"


def work(): ...


def sell(meter: Meter):
    meter.create_counter("shop.orders", "{order}", "Orders.").add(2, {"channel": 'a "b"\n'})


def test_the_users_instruments_are_served_and_sent(project, collector):
    app = project.start(f"telemetry: {{prometheus: true, otlp: '{collector.url}'}}")
    app.jobs.schedule(sell).result()
    assert Scrape.of(app).value("shop_orders_total", channel='a "b"\n') == 2
    app.stop()
    assert [point.as_int for point in collector.metrics["shop.orders"].sum.data_points] == [2]


def test_the_final_flush_has_every_metric_of_jobs(project, collector):
    app = project.start(
        f"telemetry: {{otlp: '{collector.url}'}}\nname: shop\ncluster: {{url: 'sqlite:///jobs.db'}}"
    )
    app.jobs.schedule(work, "ad-hoc").result()
    app.stop()
    kinds = {name: (metric.WhichOneof("data"), metric.unit) for name, metric in collector.metrics.items()}
    assert kinds == {
        "scoutdi.job.duration": ("histogram", "s"),
        "scoutdi.job.lateness": ("histogram", "s"),
        "scoutdi.job.attempts": ("sum", "{attempt}"),
        "scoutdi.job.last_success.timestamp": ("gauge", "s"),
        "scoutdi.job.pool.busy": ("sum", "{thread}"),
        "scoutdi.job.pool.max": ("sum", "{thread}"),
        "scoutdi.job.pool.queued": ("sum", "{run}"),
        "scoutdi.outbox.age": ("gauge", "s"),
    }
    [point] = collector.metrics["scoutdi.job.duration"].histogram.data_points
    labels = {"code.function.name": f"{__name__}:work", "scoutdi.job.outcome": "succeeded"}
    assert (point.count, point.explicit_bounds[0], plain_attributes(point)) == (1, 0.005, labels)


def test_a_stop_gives_up_on_a_collector_that_takes_no_metrics(project, collector, caplog):
    collector.status = 503
    app = project.start(f"telemetry: {{prometheus: true, otlp: '{collector.url}'}}")
    app.jobs.schedule(work).result()
    assert Scrape.of(app).value("scoutdi_job_attempts_total") == 1
    app.stop()
    assert [each.path for each in collector.requests].count("/v1/metrics") == 1
    assert caplog.text.count("The last metrics did not reach the collector") == 1


def test_two_apps_and_a_restarted_app_share_nothing(project):
    first, second = project.start(PROMETHEUS), project.start(PROMETHEUS + "executor: {threads: 3}")
    first.jobs.schedule(work).result()
    assert Scrape.of(first).value("scoutdi_job_attempts_total") == 1
    assert not Scrape.of(second).series("scoutdi_job_attempts_total")
    first.stop()
    first.start()
    assert not Scrape.of(first).series("scoutdi_job_last_success_timestamp_seconds")
    assert [Scrape.of(app).value("scoutdi_job_pool_max") for app in (first, second)] == [25, 3]
    assert b"scoutdi" not in prometheus_client.generate_latest()


def test_scrapes_at_once_each_get_everything_once(project):
    app = project.start(PROMETHEUS)
    app.jobs.schedule(work).result()
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            scrapes = list(pool.map(Scrape.of, [app] * 40))
    finally:
        sys.setswitchinterval(interval)
    assert {scrape.value("scoutdi_job_attempts_total") for scrape in scrapes} == {1}


def test_scrapes_do_not_pile_up_behind_a_callback_that_hangs(project, monkeypatch):
    monkeypatch.setattr("scoutdi.plugins.telemetry.prometheus._PATIENCE_SECONDS", 0.05)
    app = project.start(PROMETHEUS)
    entered, release = threading.Event(), threading.Event()

    def hang(options):
        entered.set()
        release.wait(30)
        return [Observation(1)]

    app.get(Meter).create_observable_gauge("slow", [hang])
    with ThreadPoolExecutor(1) as pool:
        first = pool.submit(Scrape.of, app)
        eventually(entered.is_set)
        assert app.get(Endpoint).respond(Request("GET", "/metrics")).status == 503
        release.set()
        assert first.result().value("slow") == 1


def test_without_prometheus_there_is_no_endpoint(project, collector):
    assert project.start(f"telemetry: {{otlp: '{collector.url}'}}").all(Endpoint) == []


GLOBAL_PROVIDER = """
    import json
    import scoutdi
    from opentelemetry import metrics
    from opentelemetry.sdk.metrics import MeterProvider
    from opentelemetry.sdk.metrics.export import InMemoryMetricReader

    def work(): ...

    def read():
        [resource] = reader.get_metrics_data().resource_metrics
        return {
            metric.name: {p.attributes["scoutdi.app.name"]: p.value for p in metric.data.data_points}
            for scope in resource.scope_metrics
            for metric in scope.metrics
            if not hasattr(metric.data.data_points[0], "bucket_counts")
        }

    early, late = scoutdi.load("early.yaml"), scoutdi.load("late.yaml")
    early.start()
    reader = InMemoryMetricReader()
    metrics.set_meter_provider(MeterProvider([reader]))
    late.start()
    for app in (early, late):
        app.jobs.schedule(work).result()
    both = read()
    early.stop()
    one = read()
    early.start()
    print(json.dumps([both, one, read()]))
"""


def test_without_an_exporter_all_apps_record_to_the_global_provider_whenever_it_is_set(project):
    project.write("early.yaml", "name: early\ntelemetry:")
    project.write("late.yaml", "name: late\ntelemetry: {}\nexecutor: {threads: 3}")
    process = Process([sys.executable, project.write("script.py", GLOBAL_PROVIDER)], project.folder)
    assert (process.wait(), process.stderr) == (0, "")
    both, one, restarted = json.loads(process.stdout)
    assert both["scoutdi.job.attempts"] == {"early": 1, "late": 1}
    assert both["scoutdi.job.pool.max"] == restarted["scoutdi.job.pool.max"] == {"early": 25, "late": 3}
    assert one["scoutdi.job.pool.max"] == {"late": 3}
    assert one["scoutdi.job.last_success.timestamp"] == both["scoutdi.job.last_success.timestamp"]


WEB = "web: {app: 'operator:add', workers: %d}\n"


@pytest.mark.parametrize(
    ("others", "code", "remedy"),
    [
        ("name: shop\n", "unserved-metrics", "health: {port: 9000}"),
        (WEB % 2, "metrics-of-one-worker", "otlp"),
    ],
)
def test_a_load_warns_of_metrics_that_cannot_be_scraped(project, caplog, others, code, remedy):
    project.load(others + PROMETHEUS)
    [record] = caplog.records
    assert (
        f"warning[{code}]" in record.message and "app.yaml:2" in record.message and remedy in record.message
    )


@pytest.mark.parametrize(
    "manifest",
    [WEB % 1 + PROMETHEUS, "web: {}\n" + PROMETHEUS, WEB % 2 + "telemetry: {prometheus: false}"],
)
def test_a_load_warns_of_nothing_else(project, caplog, manifest):
    project.load(manifest)
    assert caplog.text == ""


def test_a_missing_exporter_is_a_problem(project, monkeypatch):
    monkeypatch.setitem(sys.modules, "opentelemetry.exporter.prometheus", None)
    assert project.problem(PROMETHEUS).code == "missing-extra"


FORKING = """
    import os
    import scoutdi
    from opentelemetry.metrics import MeterProvider

    with scoutdi.load("app.yaml") as app:
        app.jobs.schedule(lambda: None).result()
        provider = app.get(MeterProvider)
        if os.fork() == 0:
            provider.force_flush()
            os._exit(0)
        os.wait()
"""


def test_a_forked_child_does_not_send_the_parents_counts_again(project, collector):
    project.write("app.yaml", f"telemetry: {{otlp: '{collector.url}'}}")
    assert Process([sys.executable, project.write("script.py", FORKING)], project.folder).wait() == 0
    assert [each.path for each in collector.requests].count("/v1/metrics") == 1


@pytest.mark.parametrize(
    "others",
    ["web: {app: 'operator:add', workers: many}", "health: {port: x}", "health: {port: '${absent}'}"],
)
def test_a_mistake_in_another_section_is_reported_once(project, others):
    assert project.problem(PROMETHEUS + others).line == 2


def test_the_metrics_follow_a_provider_that_replaces_the_plugins(project):
    reader = InMemoryMetricReader()
    project.define(provider=MeterProvider([reader], shutdown_on_exit=False))
    beans = "beans: {mine: {value: {import: 'm:provider'}, replaces: telemetry_meter_provider}}"
    app = project.start("telemetry:\n" + beans)
    for _ in range(2):
        [scope] = reader.get_metrics_data().resource_metrics[0].scope_metrics
        [maximum] = [each for each in scope.metrics if each.name == "scoutdi.job.pool.max"]
        assert [point.value for point in maximum.data.data_points] == [25]
        app.stop()
        assert reader.get_metrics_data() is None
        app.start()


def test_the_counts_outlast_a_reload_and_a_registration(project):
    manifest = PROMETHEUS + "config: {properties: {size: %d}}"
    app = project.start(manifest % 1)
    app.jobs.schedule(work).result()
    project.write("app.yaml", manifest % 2)
    app.reload()
    app.register("extra", value=1)
    app.jobs.schedule(work).result()
    assert Scrape.of(app).value("scoutdi_job_attempts_total") == 2
