"""The connection to the OTLP collector, with its retries and its log of outages.

The SDK's exporters log every retry, and go on retrying during a stop. So they get a session whose adapter
deals with failures itself, and always tells them that all went well.
"""

import io
import random
import threading
import time
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any, NamedTuple

import requests
from requests.adapters import HTTPAdapter

from scoutdi.plugins import get_logger
from scoutdi.plugins.telemetry.final_flush import FLUSH_SECONDS
from scoutdi.plugins.telemetry.settings import TelemetrySettings

_BACKOFF_SECONDS = (0.5, 1.0, 2.0, 4.0)
_REMIND_SECONDS = 300.0
_MAX_REPLY_BYTES = 64 * 1024
_PASSING_STATUSES = (429, 502, 503, 504)
_ADVICE = {
    401: "check 'telemetry.headers'",
    403: "check 'telemetry.headers'",
    404: "check that 'telemetry.otlp' is the base URL, and that the collector takes them",
}

_log = get_logger("scoutdi.telemetry")


class _ExportFailure(NamedTuple):
    reason: str
    may_pass: bool


class Collector:
    """Gives each of the SDK's exporters its way to the collector, and knows how that is going."""

    def __init__(self, settings: TelemetrySettings) -> None:
        self._settings = settings
        self._adapters = {signal: _Adapter(settings, signal) for signal in ("traces", "metrics")}

    def exporter_options(self, signal: str) -> dict[str, Any]:
        """Return the arguments for the OTLP exporter of `traces` or `metrics`."""
        session = requests.Session()
        for scheme in ("http://", "https://"):
            session.mount(scheme, self._adapters[signal])
        settings = self._settings
        return {"endpoint": settings.endpoint(signal), "headers": dict(settings.headers), "session": session}

    def state(self, signal: str) -> str:
        """Say how the last export went."""
        return self._adapters[signal].state

    def stop_retrying(self) -> None:
        for adapter in self._adapters.values():
            adapter.is_stopping.set()

    def close(self, unfinished: Sequence[str]) -> None:
        """Send nothing further, and log which of the last traces and metrics have not arrived."""
        for signal, adapter in self._adapters.items():
            adapter.is_closed = True
            reason = adapter.lost_at_stop
            if signal in unfinished:
                reason = f"it did not answer within {FLUSH_SECONDS:g} seconds"
            if reason:
                _log.warning("The last %s did not reach the collector at %s: %s", signal, adapter.url, reason)


class _Adapter(HTTPAdapter):
    """Sends the batches of one signal. It is called on that signal's export thread."""

    def __init__(self, settings: TelemetrySettings, signal: str) -> None:
        super().__init__()
        self.url = settings.shown_endpoint(signal)
        self.state = "nothing sent yet"
        self.is_stopping = threading.Event()
        self.is_closed = False
        self.lost_at_stop: str | None = None
        self._signal = signal
        self._authority = settings.ca
        self._logged_at: float | None = None
        self._is_outage_logged = False
        self._is_down = False

    def send(self, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:
        options["stream"] = True
        if self._authority:  # Here, since REQUESTS_CA_BUNDLE would win over the session's setting.
            options["verify"] = str(self._authority)
        if not self.is_closed:
            self._deliver(request, options)
        reply = requests.Response()
        reply.status_code, reply.request, reply.raw = HTTPStatus.OK, request, io.BytesIO()
        return reply

    def _deliver(self, request: requests.PreparedRequest, options: dict[str, Any]) -> None:
        failure = self._attempt(request, options)
        # Once a batch is lost, each gets one attempt, so that the queue does not fill up behind it.
        for backoff in () if self._is_down else _BACKOFF_SECONDS:
            if not (failure and failure.may_pass) or self.is_stopping.is_set():
                break
            self.is_stopping.wait(backoff * random.uniform(0.8, 1.2))
            failure = self._attempt(request, options)
        self._is_down = failure is not None
        if failure and self.is_stopping.is_set():
            self.lost_at_stop = failure.reason

    def _attempt(self, request: requests.PreparedRequest, options: dict[str, Any]) -> _ExportFailure | None:
        failure: _ExportFailure | None
        try:
            with super().send(request, **options) as reply:
                reply.raw.read(_MAX_REPLY_BYTES)  # So that the connection can be used again.
                failure = _failure_of_status(reply.status_code)
        except Exception as error:
            failure = _failure_of_error(error)
        self.state = f"failing: {failure.reason}" if failure else "ok"
        if not self.is_stopping.is_set():
            self._log_change(failure)
        return failure

    def _log_change(self, failure: _ExportFailure | None) -> None:
        """Log an outage and its end, but at most one outage in `_REMIND_SECONDS`."""
        now = time.monotonic()
        if failure is None:
            if self._is_outage_logged:
                _log.info("The collector at %s takes %s again", self.url, self._signal)
            self._is_outage_logged = False
        elif self._logged_at is None or now - self._logged_at >= _REMIND_SECONDS:
            self._logged_at, self._is_outage_logged = now, True
            _log.warning("The collector at %s takes no %s: %s", self.url, self._signal, failure.reason)


def _failure_of_status(status: int) -> _ExportFailure | None:
    if HTTPStatus.OK <= status < HTTPStatus.MULTIPLE_CHOICES:
        return None
    advice = f"; {_ADVICE[status]}" if status in _ADVICE else ""
    return _ExportFailure(f"it answers with status {status}{advice}", status in _PASSING_STATUSES)


def _failure_of_error(error: Exception) -> _ExportFailure:
    """Describe an error by its root cause. The message of `requests` has the URL, with its query."""
    cause: BaseException = error
    while deeper := cause.__cause__ or cause.__context__:
        cause = deeper
    if isinstance(error, requests.Timeout) or isinstance(cause, TimeoutError):
        return _ExportFailure("it does not answer in time", may_pass=False)
    if detail := getattr(cause, "verify_message", None):
        advice = "name a private authority with 'telemetry.ca'"
        return _ExportFailure(f"its certificate is not trusted ({detail}); {advice}", may_pass=False)
    detail = getattr(cause, "strerror", None) or type(cause).__name__
    return _ExportFailure(f"it cannot be reached ({detail})", may_pass=True)
