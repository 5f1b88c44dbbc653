"""The base class of the beans that run code around each web request."""

from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AbstractContextManager, asynccontextmanager, nullcontext

from scoutdi.endpoints.messages import Request


class Filter:
    """Wraps each web request in a block. Every bean of this type does, with the lowest `order` outermost.

    Override `around`, `aaround` or both. The block runs in the request's run context and request scope, and
    ends before the response is complete. It receives the web app's exception, but cannot suppress it.
    """

    def around(self, request: Request) -> AbstractContextManager[object]:
        """Return the context manager for one request. When it exits, `status` and `route` are known."""
        return nullcontext()

    def aaround(self, request: Request) -> AbstractAsyncContextManager[object]:
        """Do what `around` does, under ASGI. By default it enters `around` on the event loop."""
        return _as_async(self.around(request))


@asynccontextmanager
async def _as_async(block: AbstractContextManager[object]) -> AsyncIterator[None]:
    with block:
        yield
