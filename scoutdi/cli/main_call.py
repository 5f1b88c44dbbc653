"""Calls the manifest's `main`, and turns its outcome into an exit status."""

import inspect
import os
import threading
import traceback
from collections.abc import Callable

from scoutdi.app import App, components_of
from scoutdi.beans.arguments import InjectedCall
from scoutdi.bootstrap.job_host import ContainerJobHost, InjectedRunnable, await_cancellable
from scoutdi.cli.output import show_failure
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.stage import UNWIND_SECONDS, Stage
from scoutdi.cli.unwired_markers import explain_unserved_marker
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.process_exit import end_child, report_exit
from scoutdi.concurrency.signals import Interrupted
from scoutdi.concurrency.task_guard import ON_TASK_EXIT
from scoutdi.context.exception_handler import CANCELLATIONS
from scoutdi.context.monitor import RunMonitor
from scoutdi.jobs.managed_job import ManagedJob

# How long a sync `main` gets to notice that its monitor is cancelled, before it is interrupted.
_GRACE_SECONDS = 0.5
_JOIN_SECONDS = 0.5  # For the thread that reloads. It is short, as a reload may hang.


class _MainRunnable(InjectedRunnable):
    """Runs `main`, whose result is an exit status, and which may turn the process into a daemon."""

    def __init__(self, host: ContainerJobHost, call: InjectedCall) -> None:
        super().__init__(host, call)
        self._pid = os.getpid()
        self._session = os.getsid(0) if hasattr(os, "getsid") else None

    def leave_in_child(self, error: BaseException | None, result: object = None) -> None:
        """End the child, unless it has detached itself. A daemon goes on to stop the app."""
        is_daemon = os.getppid() != self._pid or os.getsid(0) != self._session
        # The child of an async `main` shares its parent's event loop, so it cannot stop the app.
        if self.is_async or not is_daemon:
            end_child(error, _exit_status(result))


def _exit_status(result: object) -> int:
    if isinstance(result, bool) or not isinstance(result, int):
        return 0
    if result != 0 and result % 256 == 0:  # The system keeps only the lowest byte, which would be 0.
        return 1
    return result


def needs_main_loop(call: InjectedCall) -> bool:
    """Return whether the call is async, if only behind a sync decorator that hands its coroutine on."""
    return call.is_async or inspect.iscoroutinefunction(inspect.unwrap(call.function))


class MainCall:
    """One call of `main`, which the main thread makes. The `on_` methods return the exit status."""

    name = "main"

    def __init__(self, app: App, call: InjectedCall, control: ProcessControl) -> None:
        self._app = app
        self._control = control
        self._runnable: InjectedRunnable = _MainRunnable(components_of(app).host, call)
        self._task_exit: SystemExit | None = None

    def run(
        self, on_begin: Callable[[], None] = lambda: None, must_end: Callable[[], bool] = lambda: False
    ) -> int:
        """Call `main` in a new run context, just after `on_begin`, and return the exit status.

        Meanwhile another thread reloads the app on request, and ends `main` once `must_end` says so.
        """
        reloading: threading.Thread | None = None
        try:
            with self._app.context() as context:
                stage = self._stage(context.monitor)

                def call() -> object:
                    nonlocal reloading
                    self._control.begin_work()
                    on_begin()
                    reloading = threading.Thread(
                        target=self._serve_requests,
                        args=(stage, must_end),
                        name="scoutdi-reload",
                        daemon=True,
                    )
                    reloading.start()
                    if self._runnable.is_async:
                        loop = components_of(self._app).loop
                        return loop.run(lambda: self._run_async(context.monitor), self.name)
                    return self._runnable.run()

                result = self._control.call(stage, call)
        except (Interrupted, *CANCELLATIONS):
            return self._status_of_exit(self._task_exit) if self._task_exit else self.on_cancelled()
        except SystemExit as system_exit:
            return self._status_of_exit(system_exit)
        except Exception as error:
            return self.on_error(error)
        finally:
            self._control.wake()
            if reloading and reloading.is_alive():
                reloading.join(_JOIN_SECONDS)
        if self._task_exit:
            return self._status_of_exit(self._task_exit)
        return self.on_result(result)

    def on_result(self, result: object) -> int:
        return _exit_status(result)

    def on_cancelled(self) -> int:
        return 0

    def on_error(self, error: Exception) -> int:
        explain_unserved_marker(error)
        show_failure(f"{self.name} failed", error)
        return 1

    def _serve_requests(self, main: Stage, must_end: Callable[[], bool]) -> None:
        while not main.ended.is_set() and not self._control.is_stop_requested:
            if must_end():
                self._control.interrupt(main)
                return
            self._control.reload_if_requested(self._app)
            self._control.wait()

    def _status_of_exit(self, system_exit: SystemExit) -> int:
        status = _exit_status(report_exit(system_exit))
        frames = traceback.walk_tb(system_exit.__traceback__)
        # A job's `sys.exit(0)` is a failed run, and must not pass for the success of a `main` that it ends.
        if status == 0 and any(frame.f_code is ManagedJob.result.__code__ for frame, _ in frames):
            show_failure(f"{self.name} failed", system_exit)
            return 1
        return status

    def _stage(self, monitor: RunMonitor) -> Stage:
        time_to_return = self._control.stop_timeout + UNWIND_SECONDS
        if self._runnable.is_async:  # It is interrupted only if it ignores its cancellation, or blocks.
            return Stage(self.name, time_to_return, cancel=monitor.cancel)
        return Stage(self.name, _GRACE_SECONDS, time_to_return, monitor.cancel, is_quiet=True)

    async def _run_async(self, monitor: RunMonitor) -> object:
        def end_main(error: BaseException) -> None:
            """Let `sys.exit` in any task of `main` end it, as under `asyncio.run`."""
            if isinstance(error, SystemExit) and self._task_exit is None:
                self._task_exit = error
                monitor.cancel()

        if main_loop := components_of(self._app).loop.main:
            main_loop.on_exit = end_main  # For a signal handler that exits.
        token = ON_TASK_EXIT.set(end_main)
        try:
            return await await_cancellable(self._runnable.arun())
        finally:
            reset(ON_TASK_EXIT, token)
