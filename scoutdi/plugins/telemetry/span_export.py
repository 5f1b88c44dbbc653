"""Sends spans to the collector with secrets masked, also those that the app or a library has made."""

from collections.abc import Sequence

from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
from opentelemetry.sdk.trace import Event, ReadableSpan
from opentelemetry.sdk.trace.export import SpanExportResult
from opentelemetry.trace import Link, Status

from scoutdi.plugins.telemetry.masking import masked_attributes, masked_text


class MaskingSpanExporter(OTLPSpanExporter):
    """Masks on the export thread, so that no request waits for it."""

    def export(self, spans: Sequence[ReadableSpan]) -> SpanExportResult:
        return super().export([_masked_copy(span) for span in spans])


def _masked_copy(span: ReadableSpan) -> ReadableSpan:
    description = span.status.description
    return ReadableSpan(
        name=masked_text(str(span.name)),
        context=span.context,
        parent=span.parent,
        resource=span.resource,
        attributes=masked_attributes(span.attributes),
        events=[
            Event(masked_text(str(event.name)), masked_attributes(event.attributes), event.timestamp)
            for event in span.events
        ],
        links=[Link(link.context, masked_attributes(link.attributes)) for link in span.links],
        kind=span.kind,
        status=Status(span.status.status_code, description and masked_text(description)),
        start_time=span.start_time,
        end_time=span.end_time,
        instrumentation_scope=span.instrumentation_scope,
    )
