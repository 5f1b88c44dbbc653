"""Calls the manifest's `main`, and interrupts it when the app has to stop."""

import signal
import threading
from _thread import interrupt_main

from scoutdi.app import App, components_of
from scoutdi.beans.definitions import InjectedCall
from scoutdi.bootstrap.job_host import InjectedRunnable, await_cancellable
from scoutdi.cli.output import show_failure
from scoutdi.context.exception_handler import CANCELLATIONS
from scoutdi.context.monitor import RunMonitor

# How long a sync `main` gets to notice that its monitor is cancelled, before it is interrupted.
_GRACE_SECONDS = 0.5


class Interrupted(KeyboardInterrupt):
    """Raised inside a sync `main` when the app has to stop."""


class MainCall:
    """One call of `main`, which runs in the main thread and can be interrupted from another."""

    def __init__(self, app: App, call: InjectedCall) -> None:
        self._app = app
        self._runnable = InjectedRunnable(components_of(app).host, call)
        self._monitor: RunMonitor | None = None
        self._started = threading.Event()
        self._ended = threading.Event()
        self._sent_signal = False
        self.is_running = False

    def run(self) -> int:
        """Call `main` in a new run context, and return the exit status."""
        try:
            try:
                with self._app.context() as context:
                    self._monitor = context.monitor
                    self.is_running = True
                    self._started.set()
                    if self._runnable.is_async:
                        result = components_of(self._app).loop.run(self._run_async, "main")
                    else:
                        result = self._runnable.run()
            finally:
                self.is_running = False
        except (Interrupted, *CANCELLATIONS):
            return 0
        except SystemExit as system_exit:
            if isinstance(system_exit.code, (int, type(None))):
                return system_exit.code or 0
            raise
        except Exception as error:
            show_failure("main failed", error)
            return 1
        finally:
            self._ended.set()
        return _exit_status(result)

    async def _run_async(self) -> object:
        try:
            return await await_cancellable(self._runnable.arun())
        except SystemExit as system_exit:  # If it escaped, it would end the app's loop.
            if isinstance(system_exit.code, int):
                return system_exit.code
            return 0 if system_exit.code is None else 1

    def interrupt(self) -> None:
        """Make `main` end: cancel its monitor and, if a sync `main` does not return soon, send it SIGINT.

        Call this from another thread.
        """
        self._started.wait()
        assert self._monitor
        self._monitor.cancel()
        if self._runnable.is_async or self._ended.wait(_GRACE_SECONDS):
            return
        self._sent_signal = True
        if hasattr(signal, "pthread_kill"):  # Unlike `interrupt_main`, it ends a blocking call too.
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        else:
            interrupt_main()

    def consume_own_signal(self) -> bool:
        """Return True, once, if the signal that has just arrived is the one that `interrupt` sent."""
        was_sent, self._sent_signal = self._sent_signal, False
        return was_sent


def _exit_status(result: object) -> int:
    """Turn the return value of `main` into an exit status."""
    if isinstance(result, bool) or not isinstance(result, int):
        return 0
    if result != 0 and result % 256 == 0:  # The system keeps only the lowest byte, which would mean success.
        return 1
    return result
