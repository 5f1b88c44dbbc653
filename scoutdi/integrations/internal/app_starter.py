"""Starts an app for a web app, and stops it again, unless somebody else has started it."""

import asyncio
import atexit
import os
import threading
from collections.abc import Callable, Iterable
from contextvars import Context
from weakref import WeakSet

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.diagnostics.errors import InvalidTypeError, ManifestError, ScoutError
from scoutdi.diagnostics.problems import with_article
from scoutdi.events.builtin import State
from scoutdi.integrations.internal import gunicorn_hooks
from scoutdi.integrations.internal.route_params import InjectedParameter, problems_of

_NOT_RUNNING = (State.STOPPED, State.INVALID)

# For all, since several web apps may share an app.
_start_lock = threading.RLock()


class AppStarter:
    """`injected_parameters` finds the parameters of the routes.

    `has_lifespan` is for ASGI, whose servers announce it.
    """

    def __init__(
        self,
        app: App | None,
        injected_parameters: Callable[[], Iterable[InjectedParameter]] = tuple,
        *,
        has_lifespan: bool,
    ) -> None:
        self.app: App | None = None
        self.injected_parameters = injected_parameters
        self.has_lifespan = has_lifespan
        self._checked_app: App | None = None
        self._apps_with_route_check: WeakSet[App] = WeakSet()
        self._owned: tuple[App, int] | None = None  # With the process that did it.
        self.set_app(app)
        gunicorn_hooks.register_starter(self)

    def set_app(self, app: App | None) -> None:
        """From now on with this app. None keeps the one that it has."""
        if app is None or app is self.app:
            return
        if not isinstance(app, App):
            given = with_article(type(app).__name__)
            raise InvalidTypeError(f"expected the app that scoutdi.load() returns, not {given}")
        self.stop()
        self.app = app
        if app not in self._apps_with_route_check:
            self._apps_with_route_check.add(app)
            lifecycle_of(app).checks.append(lambda: self._check_routes(app))

    def ready_app(self) -> App | None:
        """The app, if `start` has nothing to do."""
        app = self._checked_app
        if app is not None and app is self.app and app.state is State.STARTED:
            return app
        return None

    def start(self) -> App:
        app = self._require_app()
        with _start_lock:
            if app.state in _NOT_RUNNING:
                Context().run(app.start)  # Its threads must not inherit from the request that came first.
                self._take_ownership(app)
            elif self._checked_app is not app:
                self._check_routes(app)
            self._checked_app = app
        return app

    async def astart(self) -> None:
        app = self._require_app()
        if app.state in _NOT_RUNNING:
            await app.astart()
            self._owned = app, os.getpid()
        else:
            self._check_routes(app)  # Routes may have been added since its start.
        self._checked_app = app

    def stop(self) -> None:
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
        if app is self.app:
            self._checked_app = None
            if problems := problems_of(self.injected_parameters(), components_of(app).container.plan):
                raise ManifestError(problems)

    def _take_ownership(self, app: App) -> None:
        self._owned = app, os.getpid()
        atexit.unregister(self.stop)
        atexit.register(self.stop)

    def _release_ownership(self) -> App | None:
        owned, self._owned = self._owned, None
        if owned is None:
            return None
        app, owner_pid = owned
        # A forked child inherits all this, and must not destroy what its parent is using.
        return app if owner_pid == os.getpid() else None


class MiddlewareBase:
    """The base of both `ScoutMiddleware` classes, by which `scoutdi run` finds the starter that one has."""

    def __init__(self, starter: AppStarter) -> None:
        self._starter = starter


def starter_of_middleware(middleware: MiddlewareBase) -> AppStarter:
    return middleware._starter
