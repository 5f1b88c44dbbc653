"""ASGI's shapes, spelt as Starlette spells them, so that its applications fit."""

from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any, TypeAlias

Connection: TypeAlias = MutableMapping[str, Any]  # ASGI says "scope", which means something else here.
Message: TypeAlias = MutableMapping[str, Any]
Receive: TypeAlias = Callable[[], Awaitable[Message]]
Send: TypeAlias = Callable[[Message], Awaitable[None]]
Application: TypeAlias = Callable[[Connection, Receive, Send], Awaitable[None]]


def get_header(source: Connection | Message, name: bytes) -> str:
    values = [value for key, value in source.get("headers") or () if key.lower() == name]
    return b",".join(values).decode("latin-1")


def ends_response(message: Message) -> bool:
    message_type = message["type"]
    if message_type in ("http.response.body", "http.response.zerocopysend"):
        return not message.get("more_body", False)
    return bool(message_type == "http.response.pathsend")
