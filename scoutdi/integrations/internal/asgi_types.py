"""Type aliases and helpers for ASGI. The aliases match Starlette's, so that its applications type-check."""

from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any, TypeAlias

# ASGI calls this the "scope", which in scoutdi means a scope of beans.
Connection: TypeAlias = MutableMapping[str, Any]
Message: TypeAlias = MutableMapping[str, Any]
Receive: TypeAlias = Callable[[], Awaitable[Message]]
Send: TypeAlias = Callable[[Message], Awaitable[None]]
Application: TypeAlias = Callable[[Connection, Receive, Send], Awaitable[None]]


def get_header(source: Connection | Message, name: bytes) -> str:
    """Return the values of a header, joined by commas, or "" if it is absent. `name` is in lower case."""
    values = [value for key, value in source.get("headers") or () if key.lower() == name]
    return b",".join(values).decode("latin-1")
