"""Which providers an app gets, and what they send."""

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
