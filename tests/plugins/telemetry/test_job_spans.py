"""A trace follows its jobs and events, in memory and through the store."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass

import pytest
from opentelemetry import baggage, context, trace
from opentelemetry.trace import Tracer

import scoutdi
from tests.support import eventually

LEDGER = "beans: {ledger: {class: 'm:Ledger', scope: application, observes: {on_paid: 'm:Paid'}}}"


def work(tracer: Tracer):
    with tracer.start_as_current_span("inner"):
        return dict(baggage.get_all())


async def awork(tracer: Tracer):
    return work(tracer)


def leak(config: scoutdi.Config):
    raise ValueError(f"cannot log in with {config.get('db.password')}")


@dataclass
class Paid:
    amount: int


class Ledger:
    def __init__(self, tracer: Tracer):
        self.tracer, self.seen = tracer, []

    def on_paid(self, event):
        self.seen.append(work(self.tracer))


@pytest.fixture
def start(project, collector):
    project.define(work, leak, Ledger, Paid)
    return lambda more="", **options: project.start(
        f"telemetry: {{otlp: '{collector.url}'}}\n{more}", **options
    )


@pytest.fixture
def with_baggage():
    token = context.attach(baggage.set_baggage("user", "ada"))
    yield
    context.detach(token)


@pytest.mark.parametrize("function", [work, awork])
def test_an_immediate_job_is_a_child(start, collector, function):
    app = start()
    with app.get(Tracer).start_as_current_span("origin"):
        app.jobs.schedule(function, "mail-17").result(30)
    app.stop()
    origin, job = collector.span("origin"), collector.span(f"job {__name__}:{function.__name__}")
    assert (job.trace, job.parent, job.links, job.failed) == (origin.trace, origin.id, [], False)
    assert (job.attributes["scoutdi.job.name"], job.attributes["scoutdi.job.outcome"]) == (
        "mail-17",
        "succeeded",
    )
    assert collector.span("inner").parent == job.id


@pytest.mark.parametrize(
    ("keys", "runs"), [({"start_in": "1ms"}, 1), ({"every": "1ms", "count": 2}, 2), ({"persistent": True}, 1)]
)
def test_other_jobs_begin_a_trace_with_a_link(start, collector, with_baggage, keys, runs):
    app = start()
    with app.get(Tracer).start_as_current_span("origin"):
        assert app.jobs.schedule(work, "later", **keys).result(30) == {}
    app.stop()
    origin, jobs = collector.span("origin"), [span for span in collector.spans if span.scope == "scoutdi"]
    assert [(job.parent, job.links) for job in jobs] == [(None, [(origin.trace, origin.id)])] * runs
    assert len({origin.trace, *(job.trace for job in jobs)}) == runs + 1


def caller(is_sampled):
    return trace.use_span(trace.NonRecordingSpan(trace.SpanContext(1, 1, True, trace.TraceFlags(is_sampled))))


@pytest.mark.parametrize("is_sampled", [True, False])
@pytest.mark.parametrize(
    ("keys", "follows"),
    [
        ({"start_in": "1ms"}, True),
        ({"persistent": True}, True),
        ({"every": "1ms", "count": 1}, False),
        ({"every": "1ms", "count": 1, "persistent": True}, False),
    ],
)
def test_only_a_job_that_runs_once_is_sampled_like_its_origin(project, collector, keys, follows, is_sampled):
    with project.load(f"telemetry: {{otlp: '{collector.url}', sample: {int(not is_sampled)}}}") as app:
        with caller(is_sampled):
            job = app.jobs.schedule(work, "later", **keys)
        job.result(30)
    is_kept = is_sampled if follows else not is_sampled
    assert [span.name for span in collector.spans] == (["inner", f"job {__name__}:work"] if is_kept else [])


def test_a_declared_job_has_its_name_and_no_link_to_the_start(project, collector):
    clock = scoutdi.ManualClock()
    manifest = f"telemetry: {{otlp: '{collector.url}'}}\njobs: {{sweep: {{run: 'm:work', every: 1h}}}}"
    app = project.load(manifest, work, clock=clock)
    with caller(is_sampled=True), app:
        clock.advance("1h")
    assert [(span.parent, span.links) for span in collector.spans if span.name == "job sweep"] == [
        (None, [])
    ] * 2


def test_each_attempt_has_a_span_with_its_exception_masked(project):
    from opentelemetry.sdk.trace import TracerProvider
    from opentelemetry.sdk.trace.export import SimpleSpanProcessor
    from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

    provider, exporter = TracerProvider(shutdown_on_exit=False), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    app = project.start(
        "telemetry:\nconfig: {properties: {db.password: {secret: true, default: hunter2-xyz}}}"
    )
    with app.override(trace.TracerProvider, provider):
        app.jobs.schedule(leak, retry={"attempts": 2, "backoff": "1ms"}).wait_finished(30)
    spans = exporter.get_finished_spans()
    assert [span.attributes["scoutdi.job.attempt"] for span in spans] == [1, 2]
    assert spans[0].status.description == "ValueError: cannot log in with ***"
    assert "in leak" in spans[0].events[0].attributes["exception.stacktrace"]
    assert not any("hunter2" in span.to_json() for span in spans)


def test_the_apps_own_spans_are_masked_on_their_way_out(start, collector):
    app = start("config: {properties: {db.password: {secret: true, default: hunter2-xyz}}}")
    attributes = {"dsn": ["hunter2-xyz"], "file": "caf\udce9"}
    with pytest.raises(ValueError), app.get(Tracer).start_as_current_span("own", attributes=attributes):
        leak(app.config)
    app.stop()
    assert collector.span("own").events["exception"]["exception.message"] == "cannot log in with ***"
    assert not any(b"hunter2" in request.body for request in collector.requests)


@pytest.mark.parametrize(
    ("name", "before"), [("url.query", ""), ("url.full", "http://shop/keys?"), ("http.target", "/keys?")]
)
def test_a_credential_in_a_librarys_query_is_masked_by_its_name(start, collector, name, before):
    app = start()
    app.get(Tracer).start_span("GET", attributes={name: f"{before}token=a=b&page=2&API_KEY=c"}).end()
    app.stop()
    assert collector.span("GET").attributes == {name: f"{before}token=***&page=2&API_KEY=***"}


def test_an_observer_in_another_instance_continues_the_trace(start, collector, with_baggage):
    sender = start("cluster: {}")
    receiver = start("cluster: {}\n" + LEDGER)
    with sender.get(Tracer).start_as_current_span("origin"), sender.transaction():
        sender.events.publish(Paid(5))
    assert eventually(lambda: receiver.get("ledger").seen) == [{}]
    sender.stop(), receiver.stop()
    origin, event = collector.span("origin"), collector.span("event Paid")
    assert (event.trace, event.parent, event.kind) == (origin.trace, origin.id, "CONSUMER")
    assert collector.span("inner").parent == event.id


def test_a_job_and_an_event_in_the_outbox_keep_their_trace(start, collector):
    outbox = "name: shop\ndatabases: {main: {url: 'sqlite:///shop.db'}}\ncluster: {database: main}\n"
    sender = start(outbox)
    receiver = start(outbox + LEDGER)
    with sender.transaction(), sender.get(Tracer).start_as_current_span("origin"):  # It ends first.
        job = sender.jobs.schedule(work, after_commit=True)
        sender.events.publish(Paid(5))
    job.result(30)
    eventually(lambda: receiver.get("ledger").seen)
    sender.stop(), receiver.stop()
    origin, run = collector.span("origin"), collector.span(f"job {__name__}:work")
    assert (run.parent, run.links) == (None, [(origin.trace, origin.id)])
    assert collector.span("event Paid").parent == origin.id


def test_a_job_after_a_commit_is_a_child_of_the_span_that_scheduled_it(start, collector):
    app = start()
    with app.transaction(), app.get(Tracer).start_as_current_span("origin"):
        job = app.jobs.schedule(work, after_commit=True)
    job.result(30)
    app.stop()
    assert collector.span(f"job {__name__}:work").parent == collector.span("origin").id


def test_the_store_holds_the_traceparent_and_no_baggage(project, start, with_baggage):
    app = start()
    with app.get(Tracer).start_as_current_span("origin") as span:
        app.jobs.schedule(work, "later", persistent=True, start_in="1h")
        app.events.publish(Paid(5))
    ids = span.get_span_context()
    with closing(sqlite3.connect(project.folder / ".scoutdi" / "cluster.db")) as store:
        rows = store.execute("SELECT context FROM scoutdi_jobs UNION ALL SELECT message FROM scoutdi_events")
        headers = [json.loads(text)["headers"] for (text,) in rows]
    assert (
        headers == [{"traceparent": f"00-{ids.trace_id:032x}-{ids.span_id:016x}-{ids.trace_flags:02x}"}] * 2
    )


@pytest.mark.parametrize("stored", [{}, {"headers": {"traceparent": "junk"}}, {"headers": [1]}])
def test_a_stored_job_without_a_sound_traceparent_runs(project, start, collector, stored):
    clock = scoutdi.ManualClock()
    app = start(clock=clock)
    app.jobs.schedule(work, "later", persistent=True, start_in="1h")
    app.stop()
    released = {"subject": None, "roles": [], "locale": None, "correlation_id": "c-1", "properties": {}}
    with closing(sqlite3.connect(project.folder / ".scoutdi" / "cluster.db")) as store, store:
        store.execute("UPDATE scoutdi_jobs SET context = ?", [json.dumps(released | stored)])
    with app:
        (job,) = eventually(app.jobs.find)
        clock.advance("1h")
        job.result(30)
    span = collector.span(f"job {__name__}:work")
    assert (span.links, span.attributes["scoutdi.correlation_id"]) == ([], "c-1")
