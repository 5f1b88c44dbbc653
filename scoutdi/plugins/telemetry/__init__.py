"""The plugin `telemetry`: traces and metrics. Inject OpenTelemetry's own `Tracer` and `Meter`."""
