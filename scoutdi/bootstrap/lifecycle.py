"""Starts and stops an app, for both sync and async callers."""

import threading
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

from scoutdi.beans.container.container import eager_beans
from scoutdi.bootstrap.components import AppComponents
from scoutdi.concurrency.greenlets import adapt_to_greenlets, threads_are_greenlets
from scoutdi.concurrency.signals import Interrupted
from scoutdi.concurrency.steps import Blocking, Steps
from scoutdi.diagnostics.errors import ScoutError, StopError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State, StateChanged
from scoutdi.jobs.stopping import stop_scheduler
from scoutdi.reload.watcher import FileWatcher

if TYPE_CHECKING:
    from socket import socket

_log = get_logger("scoutdi")


class Lifecycle:
    """Holds the app's `State`, and starts and stops its components in the right order."""

    def __init__(self, components: AppComponents) -> None:
        self.state = State.STOPPED
        self.start_paused = False  # For tests and manual runs: the schedules start paused.
        self.is_under_test = False
        self.owns_process = False
        self.is_leaving = False  # The command that runs the app is about to stop it.
        self.listeners: dict[tuple[str, int], socket] = {}  # The plugins' ports, if a command holds them.
        self.joins_other_workers = False
        self.checks: list[Callable[[], None]] = []  # Run first. One that raises refuses the start.
        self.late_checks: list[Callable[[], None]] = []  # These run after the eager beans, and may get beans.
        # Says whether the web server that starts the app has been told to stop. The start then runs no job.
        self.is_server_stopping: Callable[[], bool] | None = None
        self._components = components
        self._watcher: FileWatcher | None = None
        self._lock = threading.Lock()
        self._is_starting_or_stopping = False
        self._is_start_cancelled = False
        self._needs_shutdown = False  # The components are open, and nobody has begun to shut them down.
        self.is_stopping = False  # Unlike the state, this lasts until the last observer has returned.

    def cancel_start(self) -> None:
        """Reject jobs from now on, and make `start` raise `Interrupted` before its next step.

        A cancelled start undoes nothing. Call `stop` for that, even from another thread while a step hangs.
        The app cannot start again. This method takes no lock, so that a signal handler may call it.
        """
        self._is_start_cancelled = True
        self._components.scheduler.is_open = False

    def drain(self) -> None:
        """Announce the stop, and begin no further firing. This is safe in a signal handler."""
        self.is_leaving = self._components.scheduler.is_draining = True

    def start(self, is_async: bool) -> Steps[None]:
        """Start the components. If a step fails, shut them down again and enter `INVALID`."""
        if self._is_start_cancelled:
            raise Interrupted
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
            self._needs_shutdown = True
            self.is_leaving = False
            for step in self._start_steps(is_async):
                self._check_for_stop()
                yield step
        except BaseException as error:
            if self._is_start_cancelled:
                raise
            self._needs_shutdown = False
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
            has_started = self.state is State.STARTED
            if not (self._needs_shutdown and (has_started or self._is_start_cancelled)):
                return
            self._needs_shutdown = False
            self._is_starting_or_stopping = self.is_stopping = True
            self.state = State.STOPPING
        failures: list[BaseException] = []
        try:
            # A start that was cut short ends without events, which might create the bean that hung again.
            if has_started:
                yield _noting_failure(self._enter_state(State.STOPPING, is_async, failures), failures)
            yield self._shut_down(State.STOPPED, error, is_async, failures, fires_event=has_started)
        finally:
            self._is_starting_or_stopping = self.is_stopping = False
        errors: list[Exception] = []
        for failure in failures:
            if not isinstance(failure, Exception):  # Such as KeyboardInterrupt.
                raise failure
            errors.append(failure)
        if errors:
            raise StopError("stopping the app failed in part", errors)

    def _start_steps(self, is_async: bool) -> Iterator[object]:
        """Yield the steps of the start. It can be cancelled before each of them."""
        components = self._components
        adapt_to_greenlets(self)
        if is_async:
            components.loop.adopt()
        components.container.open()
        components.scheduler.open()
        if components.cluster.is_needed():
            yield Blocking(components.cluster.open)
        for state in (State.BEANS_PREPARED, State.BEANS_VALID):
            yield self._enter_state(state, is_async)
        container = components.container
        yield from container.creations(eager_beans(container.plan.beans.values()))  # One step for each bean.
        for check in self.late_checks:
            check()
        yield self._enter_state(State.STARTED, is_async)
        self._check_for_stop()
        self._start_watcher()
        components.scheduler.start_schedules(paused=self.start_paused)
        if components.cluster.is_joined:
            yield Blocking(components.cluster.start)
        else:
            components.cluster.start()

    def _check_for_stop(self) -> None:
        """Reject jobs if the process has been told to stop, and raise if the start is cancelled too."""
        if self._is_start_cancelled or (self.is_server_stopping and self.is_server_stopping()):
            self._components.scheduler.is_open = False
        if self._is_start_cancelled:
            raise Interrupted

    def _enter_state(
        self, state: State, is_async: bool, failures: list[BaseException] | None = None
    ) -> Steps[None]:
        """Set the state, and fire its `StateChanged`."""
        self.state = state
        yield self._components.dispatcher.fire(StateChanged(state), is_async=is_async, failures=failures)

    def _start_watcher(self) -> None:
        """Watch the app's files, in dev mode or if the manifest sets `config.watch`."""
        reloader, blueprint = self._components.reloader, self._components.blueprint
        if blueprint.sources.options.dev or blueprint.settings.watch:
            poll = blueprint.settings.poll
            if poll is None and threads_are_greenlets():  # watchdog's threads do not work as greenlets.
                poll = timedelta(seconds=0.25)
            self._watcher = FileWatcher(lambda: reloader.watched_files, reloader.reload_and_log, poll)
            self._watcher.start()

    def _shut_down(
        self,
        final_state: State,
        error: BaseException | None,
        is_async: bool,
        failures: list[BaseException],
        fires_event: bool = True,
    ) -> Steps[list[BaseException]]:
        """Stop the watcher and the jobs, destroy the beans and enter `final_state`.

        A failure interrupts nothing. It is appended to `failures`, which is returned.
        """
        components = self._components
        watcher = self._watcher
        self._watcher = None
        stops = [watcher.stop, self._stop_jobs] if watcher else [self._stop_jobs]
        for stop in stops:
            yield _noting_failure(Blocking(stop), failures)
        try:
            failures += yield components.container.destroy_all(error)
            if fires_event:
                yield _noting_failure(self._enter_state(final_state, is_async, failures), failures)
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
            stop_scheduler(self._components.scheduler)
        finally:
            cluster.stop_jobs()


def _noting_failure(step: object, failures: list[BaseException]) -> Steps[None]:
    """Take a step, and append whatever it raises to `failures`, even a `KeyboardInterrupt`."""
    try:
        yield step
    except BaseException as failure:
        failures.append(failure)
