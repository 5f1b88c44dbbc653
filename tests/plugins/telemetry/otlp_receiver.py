"""A stub OTLP collector on loopback, which decodes what it gets."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from opentelemetry.proto.trace.v1.trace_pb2 import Span, Status


class Receiver:
    """Answers with `status`. While that is None, it hangs."""

    def __init__(self, tls=None):
        self.status = 200
        self.requests = []
        self._closed = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version = "HTTP/1.1"

            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"]))
                status = receiver.status
                request = SimpleNamespace(path=self.path, headers=self.headers, body=body, status=status)
                receiver.requests.append(request)
                if status is None:
                    receiver._closed.wait()
                    self.close_connection = True
                    return
                self.send_response(status)
                self.send_header("Content-Length", "0")
                self.end_headers()

            def log_message(self, *arguments): ...

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def close(self):
        self._closed.set()
        self._server.shutdown()
        self._server.server_close()

    def _accepted(self, path):
        return [each.body for each in list(self.requests) if path in each.path and each.status == 200]

    @property
    def spans(self):
        return [
            _plain_span(span, resource.resource, scope.scope)
            for body in self._accepted("/v1/traces")
            for resource in ExportTraceServiceRequest.FromString(body).resource_spans
            for scope in resource.scope_spans
            for span in scope.spans
        ]

    def span(self, name):
        """The only one of that name."""
        found = [span for span in self.spans if span.name == name]
        assert len(found) == 1, f"{name!r} in {[span.name for span in self.spans]}"
        return found[0]

    @property
    def metrics(self):
        """The last export of each metric, by name."""
        return {
            metric.name: metric
            for body in self._accepted("/v1/metrics")
            for resource in ExportMetricsServiceRequest.FromString(body).resource_metrics
            for scope in resource.scope_metrics
            for metric in scope.metrics
        }

    @property
    def metric_senders(self):
        return {
            plain_attributes(resource.resource)["service.instance.id"]
            for body in self._accepted("/v1/metrics")
            for resource in ExportMetricsServiceRequest.FromString(body).resource_metrics
        }


def plain_attributes(owner):
    return {each.key: getattr(each.value, each.value.WhichOneof("value")) for each in owner.attributes}


def _plain_span(span, resource, scope):
    return SimpleNamespace(
        name=span.name,
        kind=Span.SpanKind.Name(span.kind).removeprefix("SPAN_KIND_"),
        trace=span.trace_id.hex(),
        id=span.span_id.hex(),
        parent=span.parent_span_id.hex() or None,
        links=[(link.trace_id.hex(), link.span_id.hex()) for link in span.links],
        attributes=plain_attributes(span),
        events={event.name: plain_attributes(event) for event in span.events},
        failed=span.status.code == Status.STATUS_CODE_ERROR,
        message=span.status.message,
        resource=plain_attributes(resource),
        scope=scope.name,
    )
