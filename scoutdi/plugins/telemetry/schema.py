"""The JSON Schema of the section `telemetry`."""

SCHEMA = {
    "description": "Traces and metrics through OpenTelemetry. Without otlp or prometheus, they go to the "
    "process's global providers.",
    "type": "object",
    "additionalProperties": False,
    "properties": {
        "otlp": {
            "description": "The base URL of a collector that takes OTLP over HTTP, such as "
            "http://collector:4318. An empty value switches the export off.",
            "type": "string",
        },
        "headers": {
            "description": "HTTP headers to send to the collector, such as an API key.",
            "type": "object",
            "additionalProperties": {"description": "The header's value.", "type": "string"},
        },
        "ca": {
            "description": "A PEM file with the private authority that signs the collector's certificate.",
            "type": "string",
        },
        "sample": {
            "description": "The share of new traces to keep, from 0 to 1. The default is 1.",
            "type": "number",
        },
        "prometheus": {
            "description": "Serve the metrics at /metrics, beside the health probes.",
            "type": "boolean",
        },
        "attributes": {
            "description": "Resource attributes of all traces and metrics, such as service.namespace.",
            "type": "object",
            "additionalProperties": {"description": "The attribute's value.", "type": "string"},
        },
    },
}
