"""Makes a command that runs an app stop when it is told to, whatever the app's code is doing.

The main thread loads, starts and stops the app, and runs `main`. A signal only sets a flag. The control
thread then sees to it that the main thread gets to the stop, and that the process ends after it.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import NoReturn, TypeVar

from scoutdi.app import App, components_of, lifecycle_of
from scoutdi.cli.leftovers import ProcessExit, awaited_threads, children, force_exit
from scoutdi.cli.output import show_failure
from scoutdi.cli.ownership import owns_process
from scoutdi.cli.signal_listener import SignalListener
from scoutdi.cli.stage import UNWIND_SECONDS, Stage
from scoutdi.cli.unwired_markers import serving_unwired_markers
from scoutdi.concurrency.process_exit import INTERRUPTED_STATUS, report_exit
from scoutdi.concurrency.signals import Interrupted
from scoutdi.context.exception_handler import CANCELLATIONS
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.jobs.stopping import cancel_waiting_jobs

T = TypeVar("T")

# Makes a context manager that is entered after an app has started, and exited before it stops.
RunHook = Callable[[App], AbstractContextManager[object]]

_LOADING_GRACE_SECONDS = 0.5
_MAX_GRACE_SECONDS = 5.0  # For a start or a reload. Docker allows ten seconds for the whole stop.
_MIN_ATEXIT_SECONDS = 10.0
_POLL_SECONDS = 0.25
_STAND_IN_SECONDS = 1.0  # How long sync code on the main thread may keep that thread's event loop waiting.
_STOPPING_POLL_SECONDS = 0.02

_log = get_logger("scoutdi")


class ProcessControl:
    """Handles the signals for one command, and the exit of the process if the command owns it.

    `on_interrupted` reports a stop that came before the command could do its work, and returns the status.
    """

    def __init__(self, *, reloads: bool = True, on_interrupted: Callable[[], int] = lambda: 0) -> None:
        self.is_stop_requested = False
        self.is_draining = False
        self.is_handing_over = False  # Whether the stop is for a restart, so that the ports must stay open.
        self.on_wake: Callable[[], object] = lambda: None  # It has to be safe in a signal handler.
        self.stop_timeout = 0.0  # The app's `executor.stop_timeout` in seconds, once there is an app.
        self.is_loading_quiet = False  # Whether it is routine that a stop interrupts the loading.
        self._on_interrupted = on_interrupted
        self._signals = SignalListener(
            self.request_stop, self._begin_drain, self._request_reload if reloads else None
        )
        self.hear_relayed = self._signals.hear_relayed
        # Queues, because their `put` is safe in a signal handler.
        self._command_wakeups: SimpleQueue[None] = SimpleQueue()
        self._control_wakeups: SimpleQueue[None] = SimpleQueue()
        self._is_reload_requested = False
        self._stop_at = math.inf
        self._drain_seconds: float | None = None
        self._before_stop: Callable[[], None] = lambda: None
        self._stage: Stage | None = None
        self._app: App | None = None
        self._is_starting = False
        self._entered_hooks = ExitStack()
        self._undo = ExitStack()
        self._stop_lock = threading.RLock()
        self._stop_began_at = -math.inf
        self._older_than_work: set[object] | None = None
        self._owned_pid = os.getpid() if owns_process() else None
        self._thread: threading.Thread | None = None
        self._has_returned = False
        self._may_be_stuck = False  # Whether cancelled code may have outlived the app.
        self._exit: ProcessExit | None = None

    def run(self, command: Callable[[], int]) -> NoReturn:
        """Call `command`, and exit with the status that it returns."""
        if threading.current_thread() is threading.main_thread():
            self._signals.start(owns_process=self._owns_process)
        self._start_thread()
        status = 1
        try:
            status = command()
        except Interrupted:
            status = self._on_interrupted()
        except KeyboardInterrupt:
            status = INTERRUPTED_STATUS
        except SystemExit as system_exit:
            status = report_exit(system_exit)
        finally:
            self._finish(status)
        raise SystemExit(status)

    @property
    def _owns_process(self) -> bool:
        """Whether we may end this process. A daemon that the app has forked ends as any Python program."""
        return self._owned_pid == os.getpid()

    def _start_thread(self) -> None:
        """Start the control thread, unless it is running. A daemon that the app has forked has lost it."""
        if not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._control, name="scoutdi-control", daemon=True)
            self._thread.start()

    def _finish(self, status: int) -> None:
        """Have the control thread see to the exit, or else leave nothing behind in the caller's process."""
        self._undo.close()
        self._drain_seconds = None
        if self.is_draining and not self.is_stop_requested:  # `main` has returned meanwhile.
            self._signals.end_drain()
            self.request_stop()
        if self._owns_process:
            if self.is_stop_requested:
                self._signals.take_stop_signals()
            self._exit = ProcessExit(status)
        if self._app:
            components = components_of(self._app)
            self._may_be_stuck = (
                components.scheduler.runner.has_cancelled_code or components.loop.was_left_behind
            )
            # Our threads last to the end. Python would not close the files of modules that they can reach.
            self._app = None
        self._has_returned = True
        self._control_wakeups.put(None)
        if self._owned_pid is None:
            try:
                assert self._thread
                self._thread.join()  # First, as it may be sending a signal that only our handler expects.
            finally:
                self._signals.close()

    def request_stop(self) -> None:
        """Ask the command to stop. This is safe in a signal handler."""
        self.is_stop_requested = True
        if self._app and self._is_starting:
            lifecycle_of(self._app).cancel_start()
        self._control_wakeups.put(None)
        self.wake()

    def drain_for(self, seconds: float | None) -> None:
        """From now on, have SIGTERM drain the app for this long before the stop. None means no drain."""
        self._drain_seconds = seconds

    def request_drain(self) -> None:
        """Act as on a first SIGTERM."""
        if not self._begin_drain():
            self.request_stop()

    def _begin_drain(self) -> bool:
        """Drain the app, and return whether the stop is put off. This is safe in a signal handler."""
        if self._drain_seconds is None or self.is_stop_requested:
            return False
        if self._app:
            lifecycle_of(self._app).drain()
        if not self._drain_seconds:
            return False
        self._stop_at = min(self._stop_at, time.monotonic() + self._drain_seconds)
        self.is_draining = True
        self._control_wakeups.put(None)
        self.wake()
        return True

    def stop_after(self, seconds: float) -> None:
        """Request a stop after this time, unless an earlier one is set."""
        self._stop_at = min(self._stop_at, time.monotonic() + seconds)
        self._start_thread()
        self._control_wakeups.put(None)

    def wake(self) -> None:
        """End the current or the next `wait`."""
        self._command_wakeups.put(None)
        self.on_wake()

    def wait(self) -> None:
        """Wait for a request or for `wake`, but only briefly, so that the caller can look at other things."""
        with suppress(Empty):
            self._command_wakeups.get(timeout=_POLL_SECONDS)

    def call(self, stage: Stage, function: Callable[[], T]) -> T:
        """Call `function` as a stage. Raise `Interrupted` if a stop comes first, or cuts the call short."""
        try:
            self._stage = stage
            if self.is_stop_requested:
                raise Interrupted
            return function()
        finally:
            self._stage = stage.cancel = None
            stage.ended.set()

    def load(self, function: Callable[[], T]) -> T:
        """Call `function`, which reads the manifest and imports the app's modules, as a stage."""
        return self.call(
            Stage("the loading", _LOADING_GRACE_SECONDS, is_quiet=self.is_loading_quiet), function
        )

    def take_reload_request(self) -> bool:
        """Return whether SIGHUP has arrived since the last call."""
        if not self._is_reload_requested:
            return False
        self._is_reload_requested = False
        return True

    def reload_if_requested(self, app: App) -> None:
        """Reload the app if SIGHUP has arrived. On the main thread, the reload is a stage."""
        if not self.take_reload_request():
            return
        reload = components_of(app).reloader.reload_and_log
        try:
            if threading.current_thread() is threading.main_thread():
                self.call(Stage("the reload", self._grace), reload)
            else:
                reload()
        except Interrupted:
            pass
        except SystemExit:
            _log.exception("Reloading failed")

    @property
    def _grace(self) -> float:
        """The seconds for which a stop waits for a start or a reload."""
        return min(self.stop_timeout, _MAX_GRACE_SECONDS)

    @contextmanager
    def running(
        self, app: App, hooks: Sequence[RunHook] = (), before_stop: Callable[[], None] = lambda: None
    ) -> Iterator[None]:
        """Keep the app running during the block. Raise `Interrupted` if a stop comes during the start."""
        self._before_stop = before_stop
        components = components_of(app)
        self.stop_timeout = components.blueprint.settings.stop_timeout.total_seconds()
        self._app = app
        self._older_than_work = None

        def start() -> None:
            app.start()
            for hook in hooks:
                components.loop.call_blocking(partial(self._entered_hooks.enter_context, hook(app)))

        stage = Stage("the start", self._grace, cancel=lambda: cancel_waiting_jobs(components.scheduler))
        wiring = ExitStack()
        try:
            self._is_starting = True
            wiring.enter_context(serving_unwired_markers(app))
            try:
                self.call(stage, start)
            except CANCELLATIONS:  # A bean may have waited for a job that the stop has rejected.
                if not self.is_stop_requested:
                    raise
            self._is_starting = False
            if self.is_stop_requested:
                raise Interrupted
            yield
        finally:
            self._is_starting = False
            with wiring:
                self._stop_app(app)

    def run_loop_here(self, app: App, stand_in_after: float = _STAND_IN_SECONDS) -> None:
        """Put the app's event loop on this thread, for an async `main`. Call this just before `running`."""
        from scoutdi.cli.loop_threads import default_to_daemons
        from scoutdi.concurrency.main_loop import MainThreadLoop

        def on_blocked(is_blocked: Callable[[], bool]) -> None:
            if self._stage is None:  # The app is stopping, and no stage's time limit applies.
                _log.warning("Interrupting the code that blocks the event loop")
                self._signals.interrupt_main_thread(is_blocked)

        main = MainThreadLoop(stand_in_after, on_blocked)
        self._signals.share_with(main.loop)
        default_to_daemons(self._undo, main.loop)
        components_of(app).loop.use_main_thread(main)

    def begin_work(self) -> None:
        """Note that `main` or a manual run begins. The exit waits for its threads, until a stop."""
        self._older_than_work = awaited_threads() | children()

    def interrupt(self, stage: Stage) -> None:
        """Cancel the stage, and raise `Interrupted` in it after its grace. Call this from another thread."""
        if cancel := stage.cancel:
            threading.Thread(target=cancel, name="scoutdi-cancel", daemon=True).start()
        if stage.ended.wait(stage.grace):
            return
        if not stage.is_quiet:
            _log.warning("Interrupting %s, which has not ended in time", stage.name)
        self._signals.interrupt_main_thread(lambda: self._stage is stage)

    def _request_reload(self) -> None:
        self._is_reload_requested = True
        self.wake()

    def _stop_app(self, app: App) -> None:
        with self._stop_lock:
            self._stop_began_at = time.monotonic()
            lifecycle_of(app).is_leaving = True
            before_stop, self._before_stop = self._before_stop, lambda: None
            try:
                before_stop()
                components_of(app).loop.call_blocking(self._entered_hooks.close)
            finally:
                app.stop()
            while lifecycle_of(app).is_stopping:  # A job is stopping the app, on a thread that is a daemon.
                time.sleep(_STOPPING_POLL_SECONDS)

    # The methods below run on the control thread.

    def _control(self) -> None:
        while not (self.is_stop_requested or self._has_returned or self.is_draining):
            self._sleep(math.inf)
        if self.is_draining and self._app:
            _log.info("Draining %s before it stops; another signal skips the wait", self._app.name)
        while not self.is_stop_requested and not self._has_returned:
            self._sleep(math.inf)
        if stage := self._stage:
            self.interrupt(stage)
            if self._owns_process and not stage.ended.wait(stage.patience):
                self._leave_behind(stage)
        while not self._has_returned:
            self._sleep(math.inf)
        if self._exit:
            self._wait_for_leftovers()
            self._exit.hurry(self._signals.interrupt_main_thread, max(self.stop_timeout, _MIN_ATEXIT_SECONDS))

    def _sleep(self, seconds: float) -> None:
        """Sleep until woken or for `seconds`, and request the stop if its time has come."""
        if not self.is_stop_requested:
            seconds = min(seconds, self._stop_at - time.monotonic())
        with suppress(Empty):
            self._control_wakeups.get(timeout=min(max(seconds, 0), threading.TIMEOUT_MAX / 2))
        if not self.is_stop_requested and time.monotonic() >= self._stop_at:
            self._signals.end_drain()
            self.request_stop()

    def _leave_behind(self, stage: Stage) -> None:
        """Stop the app and end the process, in place of a main thread that is stuck."""
        self._stop_lock.acquire()  # For good, so that the main thread gets no further if it wakes.
        if stage.ended.is_set():  # It has woken just in time.
            self._stop_lock.release()
            return
        _log.warning("Stuck after being interrupted, and left behind: %s", stage.name)
        status = 1
        try:
            if self._app:
                self._stop_app(self._app)
                _log.info("Stopped %s", self._app.name)
            status = self._on_interrupted()
        except Exception as error:
            show_failure("the app failed", error)
        finally:
            force_exit(status)

    def _wait_for_leftovers(self) -> None:
        """Give threads and children time to end. In a normal exit, the process ends during this wait."""
        time.sleep(UNWIND_SECONDS)
        has_waited = False
        while not self.is_stop_requested and self._is_work_going_on():
            if not has_waited:
                _log.info("Waiting for threads, child processes or atexit handlers to end")
            has_waited = True
            self._sleep(_POLL_SECONDS)
        least = UNWIND_SECONDS if has_waited else 0
        time.sleep(max(self._stop_began_at + self.stop_timeout - time.monotonic(), least))

    def _is_work_going_on(self) -> bool:
        """Return whether the exit may be waiting for something that `main` or a manual run has started.

        Python does not tell who has started a thread or a child. But the threads that jobs start are daemons
        by default, and those that eager beans start are older than the work.
        """
        older = self._older_than_work
        if older is None:
            return False
        if awaited_threads() - older:
            return True
        if self._may_be_stuck:
            return False
        return bool(children() - older) or not (awaited_threads() or children())
