"""Starts and stops the app for any web server, and checks the routes' `Injected` parameters first."""

import asyncio
import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from contextvars import Context
from typing import TYPE_CHECKING, TypeAlias
from weakref import WeakSet

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.beans.planning.plan import Plan
from scoutdi.bootstrap.components import AppComponents
from scoutdi.bootstrap.lifecycle import Lifecycle
from scoutdi.diagnostics.errors import InvalidTypeError, ManifestError, ScoutError
from scoutdi.diagnostics.problems import with_article
from scoutdi.events.builtin import State
from scoutdi.integrations.internal import gunicorn_hooks
from scoutdi.integrations.internal.route_params import InjectedParameter, problems_of

if TYPE_CHECKING:
    from scoutdi.integrations.internal.endpoint_table import Mount
    from scoutdi.integrations.internal.request_plan import RequestPlan

# The app; its plan, unless that has nothing for this request; and the endpoint that the request is for.
Admission: TypeAlias = "tuple[App, RequestPlan | None, Mount | None]"

_STARTED = State.STARTED
_NOT_RUNNING = (State.STOPPED, State.INVALID)

# One lock for all starters, since several web apps may share an app.
_start_lock = threading.RLock()


class AppStarter:
    """Starts the app for one web app, and checks that beans exist for its `Injected` parameters.

    The starter stops only an app that it has started itself.

    Attributes:
        app: The app, or None until `set_app` supplies one.
        injected_parameters: Lists the `Injected` parameters of the web app's routes.
        has_lifespan: True for ASGI, where the server announces its startup and shutdown.
    """

    def __init__(
        self,
        app: App | None,
        injected_parameters: Callable[[], Iterable[InjectedParameter]] = tuple,
        *,
        has_lifespan: bool,
        before_start: Callable[[App], None] = lambda app: None,
    ) -> None:
        self.app: App | None = None
        self.injected_parameters = injected_parameters
        self.has_lifespan = has_lifespan
        self._before_start = before_start
        self._checked_app: App | None = None
        self._plain: Lifecycle | None = None  # That of the app, while its requests need no `admit`.
        self._request_plan: tuple[Plan, RequestPlan | None] | None = None  # With the plan that it is for.
        self._has_served = False
        self._watched: WeakSet[Lifecycle] = WeakSet()
        self._owned: tuple[App, int] | None = None  # The app that this starter started, and in which process.
        self.set_app(app)
        gunicorn_hooks.register_starter(self)

    def set_app(self, app: App | None) -> None:
        """Use `app` from now on, and stop the previous app if this starter started it.

        None keeps the current app.
        """
        if app is None:
            return
        if not isinstance(app, App):
            given = with_article(type(app).__name__)
            raise InvalidTypeError(f"expected the app that scoutdi.load() returns, not {given}")
        if app is not self.app:
            self.stop()
            self.app, self._plain, self._has_served = app, None, False
        if (lifecycle := lifecycle_of(app)) not in self._watched:  # `scoutdi run` may load an app again.
            self._watched.add(lifecycle)
            lifecycle.checks.append(lambda: self._check_routes(app))
            lifecycle.late_checks.append(lambda: self._mount_endpoints(app))
            lifecycle.is_server_stopping = _is_server_stopping
            components_of(app).on_new_plan.append(self._end_plain_service)

    def plain_app(self) -> App | None:
        """Return the app if it is ready and adds nothing to a request. Otherwise call `admit`."""
        lifecycle = self._plain
        return self.app if lifecycle is not None and lifecycle.state is _STARTED else None

    def admit(self, path: str, has_endpoints: bool = True) -> Admission:
        """Start the app if the request needs that, and return what the app adds to this request."""
        path = path if has_endpoints else ""
        app = self._app_without_start(path) or self.start()
        if (plan := self.request_plan()) is None:
            self._plain = lifecycle_of(app)
            if self.request_plan() or app is not self._checked_app or app is not self.app:  # Just now.
                self._plain = None
            return app, None, None
        mount = plan.find(path, app.state is _STARTED)
        return app, plan if mount or plan.wraps_requests else None, mount

    async def aadmit(self, path: str, has_endpoints: bool = True) -> Admission:
        if self._app_without_start(path if has_endpoints else ""):
            return self.admit(path, has_endpoints)
        # Without a lifespan, this loop may last for only one request, so the app gets its own.
        return await asyncio.to_thread(self.admit, path, has_endpoints)

    def request_plan(self) -> "RequestPlan | None":
        """Return the app's endpoints, filters and transaction, or None if it has none of them."""
        if self.app is None:
            return None
        components = components_of(self.app)
        plan, known = components.container.plan, self._request_plan
        if known is None or known[0] is not plan:
            self._request_plan = known = plan, _plan_requests(components)
        return known[1]

    def ready_app(self) -> App | None:
        """Return the app if it is running and its routes are checked, so that `start` is not needed."""
        app = self._checked_app
        if app is not None and app is self.app and app.state is State.STARTED:
            return app
        return None

    def start(self) -> App:
        """Start the app unless it is running, check the routes, and return the app."""
        app = self._require_app()
        with _start_lock:
            if app.state in _NOT_RUNNING:
                self._before_start(app)
                # In an empty context, so that the app's threads inherit nothing from the first request.
                Context().run(app.start)
                self._owned = app, os.getpid()
                atexit.unregister(self.stop)
                atexit.register(self.stop)
            elif self._checked_app is not app:
                self._check_running(app)
            self._checked_app, self._has_served = app, True
        return app

    async def astart(self) -> None:
        """Start the app on the running event loop unless it is running, and check the routes."""
        app = self._require_app()
        if app.state in _NOT_RUNNING:
            self._before_start(app)
            await app.astart()
            self._owned = app, os.getpid()
        else:
            self._check_running(app)  # Routes may have been added since the app started.
        self._checked_app, self._has_served = app, True

    def stop(self) -> None:
        """Stop the app, if this starter started it in this process."""
        if app := self._release_ownership():
            app.stop()

    async def astop(self) -> None:
        if app := self._release_ownership():
            if components_of(app).loop.is_current():
                await app.astop()
            else:
                await asyncio.to_thread(app.stop)

    def _require_app(self) -> App:
        if self.app is None:
            raise ScoutError(
                "this web app was set up without an app; serve it with 'scoutdi run', "
                "or pass the app: setup(web_app, scoutdi.load('app.yaml'))"
            )
        return self.app

    def _check_routes(self, app: App) -> None:
        """Raise `ManifestError` if an `Injected` parameter cannot be resolved in `app`."""
        if app is self.app:
            self._checked_app = self._plain = None
            if problems := problems_of(self.injected_parameters(), components_of(app).container.plan):
                raise ManifestError(problems)

    def _check_running(self, app: App) -> None:
        self._check_routes(app)
        if app.state is _STARTED:
            self._mount_endpoints(app)

    def _mount_endpoints(self, app: App) -> None:
        if app is self.app and (plan := self.request_plan()):
            plan.mount()

    def _end_plain_service(self) -> None:
        self._plain = None

    def _app_without_start(self, path: str) -> App | None:
        """Return the app if it is ready, or if the request is a probe that has to be answered as it is.

        A probe neither waits for a start nor undoes a stop. But it may be a server's first request.
        """
        if app := self.ready_app():
            return app
        app, plan = self.app, self.request_plan()
        if not (app and plan) or app.state is _STARTED:
            return None
        if app.state is State.INVALID or (app.state is State.STOPPED and not self._has_served):
            return None
        mount = plan.find(path, is_started=False)
        return app if mount and mount.endpoint.operational else None

    def _release_ownership(self) -> App | None:
        """Forget the app that this starter started, and return it if this process should stop it."""
        owned, self._owned = self._owned, None
        # A forked child inherits `_owned`, and must not stop the app that its parent is using.
        return owned[0] if owned and owned[1] == os.getpid() else None


def _plan_requests(components: AppComponents) -> "RequestPlan | None":
    # No bean is an endpoint or a filter unless something has imported those classes.
    if not (components.blueprint.settings.requests.has_transaction or "scoutdi.endpoints" in sys.modules):
        return None
    from scoutdi.integrations.internal.request_plan import RequestPlan

    plan = RequestPlan(components)
    return plan if plan.wraps_requests or plan.has_endpoints else None


def _is_server_stopping() -> bool:
    """Return whether uvicorn or a gunicorn worker has been told to stop.

    Neither tells an app that is starting. But each handles SIGTERM with a method, and has a flag for it.
    """
    server = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
    return getattr(server, "should_exit", None) is True or getattr(server, "alive", None) is False
