"""Moves a Django request between the thread of its sync code and the event loop of the app.

Beans are created and destroyed in that thread, where the ORM works. Async views and streams run on that loop,
to which async beans are bound.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextvars import Context, copy_context
from functools import partial
from typing import Any

from asgiref.sync import sync_to_async

from scoutdi.beans.container.instance_cache import raise_failures, run_cleanups
from scoutdi.concurrency.steps import arun, awaited, run
from scoutdi.concurrency.uninterrupted import Uninterrupted
from scoutdi.integrations.internal.route_params import InjectedParameter
from scoutdi.integrations.internal.served_request import ServedRequest


class DjangoRequest(ServedRequest):
    """A request that Django may serve with sync and async code in turn.

    The ORM's async calls run their queries in the request's thread. So that thread waits for an async bean
    only in an empty context, from which such queries go to another thread.
    """

    has_async_code = False

    def resolve(self, parameter: InjectedParameter) -> object:
        container = self.state.components.container
        get = parameter.lookup(container).get
        if self.has_async_code and parameter.needs_loop(container.plan):
            self.save()
            return Context().run(self.run, get)
        return get()

    def end(self, error: BaseException | None = None) -> None:
        if self.has_async_code and self._has_async_cleanup():
            Context().run(self.run, super().end, error)
        else:
            self.run(super().end, error)

    async def aend(self, error: BaseException | None = None) -> None:
        """Do as `end` does, from async code. A cancellation is raised only afterwards."""
        ending = self.arun(partial(self._end_in_turns, error), self._has_async_cleanup())
        await Uninterrupted(awaited(ending, "The end of a request")).wait()

    async def arun(self, start: Callable[[], Awaitable[Any]], on_app_loop: bool = True) -> Any:
        """Await `start()` with the request current, on the app's event loop unless told otherwise."""

        async def run_here() -> Any:
            tokens = self.resume()
            try:
                return await start()
            finally:
                self.suspend(tokens)

        async def run_there() -> tuple[Any, Context]:
            await _adopt_locals()
            return await run_here(), copy_context()

        loop = self.state.components.loop
        if not on_app_loop or loop.is_current():
            return await run_here()
        result, context = await asyncio.wrap_future(loop.submit(run_there))
        for variable, value in context.items():
            variable.set(value)
        await _adopt_locals()
        return result

    async def _end_in_turns(self, error: BaseException | None) -> None:
        """Run the async cleanups here, while the request's thread is free, and the others in that thread."""
        state = self.state
        failures: list[BaseException] = []
        if state.blocks:
            try:
                await sync_to_async(state.blocks.end_transaction)(error)
            except Exception as failure:
                failures.append(error := failure)
        while self._has_async_cleanup():
            _, bean, _, _ = cleanup = state.scope.cleanups.pop()
            steps = run_cleanups([cleanup], state.error or error)
            loop = state.components.loop
            failures += await (arun(steps) if bean.destroys_async else sync_to_async(run)(steps, loop))
        state.components.container.scopes.open_requests.discard(state.scope)
        await sync_to_async(self.end)(error)
        raise_failures(failures, "ending the request failed")

    def _has_async_cleanup(self) -> bool:
        return any(bean.destroys_async for _, bean, _, _ in self.state.scope.cleanups)


async def _adopt_locals() -> None:
    """Make asgiref's locals, such as the active language, visible here. It does that after each crossing."""
    await sync_to_async(int, thread_sensitive=False)()


class AsyncScopedStream:
    """An async body, which ends its request before the client can take the body for complete."""

    def __init__(self, request: DjangoRequest, chunks: AsyncIterator[bytes], length: str) -> None:
        self._request = request
        self._chunks = chunks
        self._bytes_left = int(length) if length.isdecimal() else float("inf")

    def close(self) -> None:
        self._request.close()

    async def __aiter__(self) -> AsyncIterator[bytes]:
        request, held = self._request, []
        try:
            while (chunk := await request.arun(partial(anext, self._chunks, None))) is not None:
                request.check_client()
                self._bytes_left -= len(chunk)
                if self._bytes_left > 0:
                    yield chunk
                else:
                    held.append(chunk)
        except BaseException as error:
            await request.aend(error if isinstance(error, Exception) else request.give_up())
            raise
        await request.aend()
        for chunk in held:
            yield chunk
