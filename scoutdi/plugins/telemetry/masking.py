"""Keeps secrets out of spans. The SDK would put an exception's text there as it is."""

import re
import traceback
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from opentelemetry.trace import Span, StatusCode

from scoutdi.plugins import scrub
from scoutdi.plugins.telemetry.settings import CREDENTIAL_NAME

# The attributes in which OpenTelemetry's conventions, old and new, put a URL's query.
_WITH_QUERY = frozenset({"url.query", "url.full", "http.url", "http.target"})
_PARAMETER = re.compile(r"(?<![^?&])([^?&=]+)=[^&#]*")


def record_exception(span: Span, error: BaseException) -> None:
    """Add the event that `Span.record_exception` would, with secrets masked."""
    if span.is_recording():
        attributes = {
            "exception.type": _type_name(error),
            "exception.message": _message_of(error),
            "exception.stacktrace": scrub("".join(traceback.format_exception(error))),
        }
        span.add_event("exception", attributes)


def mark_failed(span: Span, error: BaseException) -> None:
    if span.is_recording():
        record_exception(span, error)
        span.set_attribute("error.type", _type_name(error))
        span.set_status(StatusCode.ERROR, f"{type(error).__name__}: {_message_of(error)}".removesuffix(": "))


def masked_attributes(attributes: Mapping[str, Any] | None) -> dict[str, Any]:
    masked = {name: _masked(value) for name, value in (attributes or {}).items()}
    for name in _WITH_QUERY.intersection(masked):
        if isinstance(text := masked[name], str):
            masked[name] = _PARAMETER.sub(_masked_parameter, text)
    return masked


def _masked_parameter(parameter: re.Match[str]) -> str:
    """A client's own key is no secret that the app has declared, so only its name gives it away."""
    return f"{parameter[1]}=***" if CREDENTIAL_NAME.search(parameter[1]) else parameter[0]


def masked_text(text: str) -> str:
    """Also replace a lone surrogate, which would keep a whole batch from being encoded."""
    return scrub(text).encode(errors="replace").decode()


def _masked(value: object) -> object:
    if isinstance(value, str):
        return masked_text(value)
    if isinstance(value, Mapping):
        return masked_attributes(value)
    return tuple(map(_masked, value)) if isinstance(value, list | tuple) else value


def _type_name(error: BaseException) -> str:
    cls = type(error)
    return cls.__qualname__ if cls.__module__ == "builtins" else f"{cls.__module__}.{cls.__qualname__}"


def _message_of(error: BaseException) -> str:
    with suppress(Exception):
        return scrub(str(error))
    return ""
