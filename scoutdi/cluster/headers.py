"""Keeps the job hooks' headers in a stored context or an event, under a key that earlier releases ignore."""

from collections.abc import Mapping
from typing import Any


def pack_headers(headers: Mapping[str, str] | None) -> dict[str, Any]:
    """Return what to add to the JSON object. Without headers, it stays as it is."""
    return {"headers": dict(headers)} if headers else {}


def unpack_headers(data: Mapping[str, Any]) -> dict[str, str]:
    headers = data.get("headers")
    if not isinstance(headers, dict):
        return {}
    return {name: text for name, text in headers.items() if isinstance(text, str)}
