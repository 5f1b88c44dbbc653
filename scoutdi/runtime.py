"""`AppRuntime`, through which a plugin's bean sees how its app is running."""

import asyncio
import socket
import threading
import time
from typing import TYPE_CHECKING, Any

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.listening import keep_from_forks
from scoutdi.diagnostics.errors import ManifestError
from scoutdi.events.builtin import State
from scoutdi.sections.app_plan import AppPlan
from scoutdi.sections.port import Port, open_listener

if TYPE_CHECKING:
    from scoutdi.endpoints.endpoint import Endpoint
    from scoutdi.endpoints.messages import Request, Response


class AppRuntime:
    """What a plugin may know and use of an app beyond `App`: its clock, event loop, scheduler and ports.

    Each property is computed from memory when it is read, so none waits for the store.

    Args:
        app: The app.
    """

    def __init__(self, app: App) -> None:
        self._components = components_of(app)
        self._lifecycle = lifecycle_of(app)

    @property
    def clock(self) -> Clock:
        """The app's clock."""
        return self._components.clock

    @property
    def owns_process(self) -> bool:
        """Whether `scoutdi run` runs the app, which may then change settings of the whole process."""
        return self._lifecycle.owns_process

    @property
    def is_draining(self) -> bool:
        """Whether `scoutdi run` or `scoutdi worker` is about to stop the app, which may still be serving."""
        return self._lifecycle.is_leaving

    @property
    def joins_other_workers(self) -> bool:
        """Whether other workers were serving the app's ports when this one began."""
        return self._lifecycle.joins_other_workers

    @property
    def plan(self) -> AppPlan:
        """The beans that the app has now, with those of `App.register`. Its `jobs` are left empty."""
        return AppPlan(self._components.container.plan.index, ())

    @property
    def max_threads(self) -> int:
        """How many threads may run jobs: `executor.threads`, plus one for each job that is blocked."""
        return self._components.scheduler.pool.size

    @property
    def busy_threads(self) -> int:
        """How many threads have a job."""
        return self._components.scheduler.pool.count_busy()

    @property
    def queued_runs(self) -> int:
        """How many runs are waiting for a thread."""
        return sum(not run.is_over for run in self._components.scheduler.pool.queued())

    @property
    def backlog_age(self) -> float | None:
        """For how many seconds the oldest stored job has been due without beginning in any process.

        It is 0 if none is waiting, and None if the app does not use a store. While the store is down, the
        jobs that were last read from it count.
        """
        return self._components.scheduler.backlog_age()

    def wait_for(self, result: object) -> Any:
        """Return `result`, after awaiting it on the app's event loop if it is awaitable.

        Call this from a thread, in a run context. Cancelling that context's monitor cancels the awaiting.
        """
        return self._components.host.wait_if_pending(result)

    def answer(self, endpoint: "Endpoint", request: "Request") -> "Response":
        """Call an operational endpoint as the web integrations do, for a server of your own. It blocks.

        The response is ready to send, with its `Content-Length`. A wrong method gives 405, and a failure 500.
        """
        from scoutdi.endpoints.messages import Response
        from scoutdi.endpoints.replies import call_endpoint, report_failure

        request.route = endpoint.path
        try:
            reply = call_endpoint(self._components.loop, endpoint, request)
        except Exception as error:
            reply = report_failure(error, request, self._lifecycle.state is State.STARTED)
        return Response(reply.status, reply.body, dict(reply.headers))

    def loop_responds(self, seconds: float) -> bool:
        """Return whether the app's event loop, if it has one, gets to a call in this time. It blocks."""
        loop: asyncio.AbstractEventLoop | None = self._components.loop.loop
        if loop is None or self._components.loop.is_current():
            return True
        answered = threading.Event()
        try:
            loop.call_soon_threadsafe(answered.set)
        except RuntimeError:  # It is closed.
            return False
        return answered.wait(seconds)

    def scheduler_responds(self, seconds: float) -> bool:
        """Return whether the scheduler's timer gets to a call in this time. Its pool may be full."""
        scheduler = self._components.scheduler
        deadline = time.monotonic() + seconds
        if not scheduler.lock.is_free_within(seconds):
            return False
        answered = threading.Event()
        with scheduler.lock:
            if not scheduler.is_open:  # A timer would start the thread again.
                return True
            handle = scheduler.timer.at(self.clock.elapsed(), answered.set)
        try:
            return answered.wait(max(deadline - time.monotonic(), 0)) or not scheduler.is_open
        finally:
            handle.cancel()

    def listen(self, port: Port) -> socket.socket | None:
        """Return a socket that listens on the port. Close it when the app stops. Forks do not keep it.

        The result is None in an app that may run beside the instance which the port belongs to: under
        `scoutdi call` or `shell`, with `schedules=False`, and in a test if the port is taken.

        Raises:
            ManifestError: The port is in use, or the host is not an address of this machine.
        """
        lifecycle, scheduler = self._lifecycle, self._components.scheduler
        if listener := lifecycle.listeners.get(port.address):
            listener.setblocking(False)  # Or `dup` would make it blocking, for the other processes too.
            if self._components.blueprint.sources.options.dev:  # The port has to outlast a restart.
                return keep_from_forks(listener.dup())
            return lifecycle.listeners.pop(
                port.address
            )  # No copy, in which clients would wait after the stop.
        if scheduler.start_pause.is_permanent:
            return None
        try:
            return keep_from_forks(open_listener(port).socket)
        except ManifestError:
            if not lifecycle.is_under_test:
                raise
        return None
