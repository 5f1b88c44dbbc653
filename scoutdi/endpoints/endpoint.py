"""The base class of the beans that answer requests of their own, beside the web app's routes."""

import asyncio
from collections.abc import Sequence

from scoutdi.diagnostics.errors import ScoutError
from scoutdi.endpoints.messages import Request, Response


class Endpoint:
    """Answers the requests for one path. Every web integration serves every bean of this type.

    Override `respond`, `arespond` or both. Set the attributes in the class or in its constructor.

    Attributes:
        path: The path, which begins with a slash. It is served under `web.prefix`, by default `/_app`.
        methods: The HTTP methods that it answers. Any other gets status 405.
        permission: The permission that a caller needs. Without it or `public`, the endpoint is not served.
        public: Whether anyone may call it.
        operational: Whether it is for probes or monitoring. It is then open to anyone, at `path` itself, and
            runs without hooks, filters, transaction and request scope.
        on_web_port: False keeps it off the web app's port, for a server of its own to serve it.
    """

    path: str
    methods: Sequence[str] = ("GET", "HEAD")
    permission: str | None = None
    public: bool = False
    operational: bool = False
    on_web_port: bool = True

    def respond(self, request: Request) -> Response:
        """Return the response to a request. The body of a response to `HEAD` is dropped for you."""
        raise ScoutError(f"{type(self).__name__} has no method 'respond'; give it one, or 'arespond'")

    async def arespond(self, request: Request) -> Response:
        """Do what `respond` does, on the event loop. By default it calls `respond` in a thread."""
        return await asyncio.to_thread(self.respond, request)
