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
_starting = threading.RLock()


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
        self._checked: App | None = None
        self._guarded: WeakSet[App] = WeakSet()
        self._started: tuple[App, int] | None = None  # With the process that did it.
        self.serve(app)
        gunicorn_hooks.follow(self)

    def serve(self, app: App | None) -> None:
        """From now on with this app. None keeps the one that it has."""
        if app is None or app is self.app:
            return
        if not isinstance(app, App):
            given = with_article(type(app).__name__)
            raise InvalidTypeError(f"expected the app that scoutdi.load() returns, not {given}")
        self.stop()
        self.app = app
        if app not in self._guarded:
            self._guarded.add(app)
            lifecycle_of(app).checks.append(lambda: self._check(app))

    def ready(self) -> App | None:
        """The app, if `start` has nothing to do."""
        app = self._checked
        return app if app is not None and app is self.app and app.state is State.STARTED else None

    def start(self) -> App:
        app = self._required()
        with _starting:
            if app.state in _NOT_RUNNING:
                Context().run(app.start)  # Its threads must not inherit from the request that came first.
                self._own(app)
            elif self._checked is not app:
                self._check(app)
            self._checked = app
        return app

    async def astart(self) -> None:
        app = self._required()
        if app.state in _NOT_RUNNING:
            await app.astart()
            self._started = app, os.getpid()
        else:
            self._check(app)  # Routes may have been added since its start.
        self._checked = app

    def stop(self) -> None:
        if app := self._disown():
            app.stop()

    async def astop(self) -> None:
        if app := self._disown():
            await (app.astop() if components_of(app).loop.is_current() else asyncio.to_thread(app.stop))

    def _required(self) -> App:
        if self.app is None:
            raise ScoutError(
                "this web app was set up without an app; serve it with 'scoutdi run', "
                "or pass the app: setup(web_app, scoutdi.load('app.yaml'))"
            )
        return self.app

    def _check(self, app: App) -> None:
        if app is self.app:
            self._checked = None
            if problems := problems_of(self.injected_parameters(), components_of(app).container.plan):
                raise ManifestError(problems)

    def _own(self, app: App) -> None:
        self._started = app, os.getpid()
        atexit.unregister(self.stop)
        atexit.register(self.stop)

    def _disown(self) -> App | None:
        started, self._started = self._started, None
        # A forked child inherits all this, and must not destroy what its parent is using.
        return started[0] if started and started[1] == os.getpid() else None


class MiddlewareBase:
    """The base of both `ScoutMiddleware` classes, by which `scoutdi run` finds the starter that one has."""

    def __init__(self, starter: AppStarter) -> None:
        self._starter = starter


def starter_of_middleware(middleware: MiddlewareBase) -> AppStarter:
    return middleware._starter
