"""The request and the response, as endpoints and filters see them under any web framework."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from dataclasses import dataclass, field
from typing import Any

from scoutdi.diagnostics.errors import ScoutError

BODY_LIMIT = 1024 * 1024


class RefusedRequestError(ScoutError):
    """Ends an endpoint's work. The client gets `status`, with the message as the body."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class _Headers(Mapping[str, str]):
    """Finds a header by its name in any case. The values of a repeated header are joined."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._values: dict[str, str] = {}
        for name, value in pairs:
            name = name.lower()
            if name in self._values:
                value = self._values[name] + ("; " if name == "cookie" else ", ") + value
            self._values[name] = value

    def __getitem__(self, name: str) -> str:
        return self._values[name.lower()]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class Request:
    """An HTTP request or a WebSocket, as an `Endpoint` or a `Filter` receives it.

    Attributes:
        method: The HTTP method, in upper case. It is `GET` for a WebSocket.
        path: The path as the web app's router sees it: decoded, and without the root path.
        query: What follows the `?` in the URL, not decoded.
        headers: The headers, by their name in any case.
        scheme: `http`, `https`, `ws` or `wss`.
        is_websocket: Whether the client asks for a WebSocket.
        route: The route's template in the framework's own syntax, such as `/orders/{id}`. It is None until
            the web app has routed the request, and if no route is known.
        status: The status of the response, or None until there is one.
        native: The request's ASGI scope or WSGI environ. It is empty if there is neither.
        web_app: The ASGI or WSGI application that the filters enclose, or None if there is none.
    """

    def __init__(
        self,
        method: str,
        path: str,
        query: str = "",
        headers: Mapping[str, str] | Iterable[tuple[str, str]] = (),
        *,
        scheme: str = "http",
        is_websocket: bool = False,
        body: bytes = b"",
    ) -> None:
        """Describe a request. The web integrations do that; a test or a server of your own can too."""
        self.method = method.upper()
        self.path = path
        self.query = query
        self.headers: Mapping[str, str] = _Headers(headers.items() if hasattr(headers, "items") else headers)
        self.scheme = scheme
        self.is_websocket = is_websocket
        self.route: str | None = None
        self.status: int | None = None
        self.native: MutableMapping[str, Any] = {}
        self.web_app: Any = None
        self._body = body

    def read(self, limit: int = BODY_LIMIT) -> bytes:
        """Return the body. Only an endpoint may read it, since a filter would take it from the web app.

        Args:
            limit: The most bytes to accept. The default is 1 MiB.

        Raises:
            ScoutError: The body is longer. If the endpoint lets that pass, the client gets status 413.
        """
        check_length(len(self._body), limit)
        return self._body

    async def aread(self, limit: int = BODY_LIMIT) -> bytes:
        """Do what `read` does, from async code."""
        return self.read(limit)


def check_length(length: int, limit: int) -> None:
    if length > limit:
        raise RefusedRequestError(413, f"The body is longer than {limit} bytes")


@dataclass(frozen=True)
class Response:
    """What an `Endpoint` answers.

    Attributes:
        status: The HTTP status.
        body: The whole body.
        headers: The headers. `Content-Length` is added, and `Content-Type` is plain text unless it is given.
    """

    status: int = 200
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)
