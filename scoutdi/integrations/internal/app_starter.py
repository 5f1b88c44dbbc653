"""Starts and stops the app for any web server, and checks the routes' `Injected` parameters first."""

import asyncio
import atexit
import os
import signal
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
        self._apps_with_route_check: WeakSet[App] = WeakSet()
        self._owned: tuple[App, int] | None = None  # The app that this starter started, and in which process.
        self.set_app(app)
        gunicorn_hooks.register_starter(self)

    def set_app(self, app: App | None) -> None:
        """Use `app` from now on, and stop the previous app if this starter started it.

        None keeps the current app.
        """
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
            lifecycle_of(app).is_server_stopping = _is_server_stopping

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
                self._check_routes(app)
            self._checked_app = app
        return app

    async def astart(self) -> None:
        """Start the app on the running event loop unless it is running, and check the routes."""
        app = self._require_app()
        if app.state in _NOT_RUNNING:
            self._before_start(app)
            await app.astart()
            self._owned = app, os.getpid()
        else:
            self._check_routes(app)  # Routes may have been added since the app started.
        self._checked_app = app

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
            self._checked_app = None
            if problems := problems_of(self.injected_parameters(), components_of(app).container.plan):
                raise ManifestError(problems)

    def _release_ownership(self) -> App | None:
        """Forget the app that this starter started, and return it if this process should stop it."""
        owned, self._owned = self._owned, None
        # A forked child inherits `_owned`, and must not stop the app that its parent is using.
        return owned[0] if owned and owned[1] == os.getpid() else None


def _is_server_stopping() -> bool:
    """Return whether uvicorn or a gunicorn worker has been told to stop.

    Neither tells an app that is starting. But each handles SIGTERM with a method, and has a flag for it.
    """
    server = getattr(signal.getsignal(signal.SIGTERM), "__self__", None)
    return getattr(server, "should_exit", None) is True or getattr(server, "alive", None) is False
