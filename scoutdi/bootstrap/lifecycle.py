"""Starts and stops an app, for both sync and async callers."""

import threading
from collections.abc import Callable

from scoutdi.bootstrap.components import AppComponents
from scoutdi.concurrency.steps import Blocking, Steps
from scoutdi.diagnostics.errors import ScoutError, StopError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State, StateChanged
from scoutdi.reload.watcher import FileWatcher

_log = get_logger("scoutdi")


class Lifecycle:
    """Holds the app's `State`, and starts and stops its components in the right order."""

    def __init__(self, components: AppComponents) -> None:
        self.state = State.STOPPED
        self.start_paused = False  # For tests and manual runs: the schedules start paused.
        self.checks: list[Callable[[], None]] = []  # Run first. One that raises refuses the start.
        self._components = components
        self._watcher: FileWatcher | None = None
        self._lock = threading.Lock()
        self._is_starting_or_stopping = False

    def start(self, is_async: bool) -> Steps[None]:
        """Start the components. If a step fails, shut them down again and enter `INVALID`."""
        components = self._components
        with self._lock:
            if self._is_starting_or_stopping or self.state not in (State.STOPPED, State.INVALID):
                raise ScoutError("the app is running already; stop it before starting it again")
            self._is_starting_or_stopping = True
        try:
            for check in self.checks:
                check()
        except BaseException:
            self.state = State.INVALID
            self._is_starting_or_stopping = False
            raise
        try:
            if is_async:
                components.loop.adopt()
            components.container.open()
            components.scheduler.open()
            if components.cluster.is_needed():
                yield Blocking(components.cluster.open)
            yield self._enter_state(State.BEANS_PREPARED, is_async)
            yield self._enter_state(State.BEANS_VALID, is_async)
            yield components.container.create_eager(is_async)
            yield self._enter_state(State.STARTED, is_async)
            self._start_watcher()
            components.scheduler.start_schedules(paused=self.start_paused)
            if components.cluster.is_joined:
                yield Blocking(components.cluster.start)
            else:
                components.cluster.start()
        except BaseException as error:
            failures = yield self._shut_down(State.INVALID, error, is_async, failures=[])
            for failure in failures:
                _log.error("Undoing the failed start failed too: %s", failure, exc_info=failure)
                error.add_note(f"Undoing the start failed too: {failure!r}")
            raise
        finally:
            self._is_starting_or_stopping = False

    def stop(self, is_async: bool, error: BaseException | None = None) -> Steps[None]:
        """Stop a started app, and then raise what failed. `error` is what ended the `with` block, if any."""
        if not is_async and self.state is State.STARTED:
            self._components.loop.require_not_current("Stopping the app")
        with self._lock:
            if self.state is not State.STARTED:
                return
            self.state = State.STOPPING
            self._is_starting_or_stopping = True
        failures: list[BaseException] = []
        try:
            yield self._enter_state(State.STOPPING, is_async, failures)
        finally:
            failures = yield self._shut_down(State.STOPPED, error, is_async, failures)
            self._is_starting_or_stopping = False
        errors: list[Exception] = []
        for failure in failures:
            if not isinstance(failure, Exception):  # Such as KeyboardInterrupt.
                raise failure
            errors.append(failure)
        if errors:
            raise StopError("stopping the app failed in part", errors)

    def _enter_state(
        self, state: State, is_async: bool, failures: list[BaseException] | None = None
    ) -> Steps[None]:
        """Set the state at once, and return the steps that fire its `StateChanged`."""
        self.state = state
        return self._components.dispatcher.fire(StateChanged(state), is_async=is_async, failures=failures)

    def _start_watcher(self) -> None:
        """Watch the app's files, in dev mode or if the manifest sets `config.watch`."""
        reloader, blueprint = self._components.reloader, self._components.blueprint
        if blueprint.sources.options.dev or blueprint.settings.watch:
            self._watcher = FileWatcher(
                lambda: reloader.watched_files, reloader.reload_and_log, blueprint.settings.poll
            )
            self._watcher.start()

    def _shut_down(
        self, final_state: State, error: BaseException | None, is_async: bool, failures: list[BaseException]
    ) -> Steps[list[BaseException]]:
        """Stop the watcher and the jobs, destroy the beans and enter `final_state`.

        A failure interrupts nothing. It is appended to `failures`, which is returned.
        """
        components = self._components
        watcher = self._watcher
        self._watcher = None
        stops = [watcher.stop, self._stop_jobs] if watcher else [self._stop_jobs]
        for stop in stops:
            try:
                yield Blocking(stop)
            except BaseException as failure:
                failures.append(failure)
        try:
            failures += yield components.container.destroy_all(error)
            yield self._enter_state(final_state, is_async, failures)
        finally:
            self.state = final_state
            failures += yield components.container.close()
            components.cluster.close()
            components.loop.close()
        return failures

    def _stop_jobs(self) -> None:
        """Stop the scheduler before the cluster, so that leases are renewed until the last run has ended."""
        cluster = self._components.cluster
        try:
            cluster.stop_listening()
            self._components.scheduler.stop()
        finally:
            cluster.stop_jobs()
