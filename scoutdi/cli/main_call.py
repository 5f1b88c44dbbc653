"""Calls the manifest's `main`, and gets it to end when the app is to stop."""

import signal
import threading
from _thread import interrupt_main

from scoutdi.app import App, components_of
from scoutdi.beans.definitions import InjectedCall
from scoutdi.bootstrap.job_host import InjectedRunnable, cancellable
from scoutdi.cli.output import show_failure
from scoutdi.context.exception_handler import CANCELLATIONS
from scoutdi.context.monitor import RunMonitor

# For a `main` that watches its monitor, before it is interrupted as by Ctrl-C.
_GRACE_SECONDS = 0.5


class Interrupted(KeyboardInterrupt):
    """Raised inside `main`."""


class MainCall:
    def __init__(self, app: App, call: InjectedCall) -> None:
        self._app = app
        self._runnable = InjectedRunnable(components_of(app).host, call)
        self._monitor: RunMonitor | None = None
        self._started = threading.Event()
        self._ended = threading.Event()
        self._sent_signal = False
        self.is_running = False

    def run(self) -> int:
        """The exit status."""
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
            return await cancellable(self._runnable.arun())
        except SystemExit as system_exit:  # It would end the app's loop.
            if isinstance(system_exit.code, int):
                return system_exit.code
            return 0 if system_exit.code is None else 1

    def interrupt(self) -> None:
        """Called from another thread."""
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
        """Whether the signal that has just come is the one that `interrupt` sent."""
        was_sent, self._sent_signal = self._sent_signal, False
        return was_sent


def _exit_status(result: object) -> int:
    if isinstance(result, bool) or not isinstance(result, int):
        return 0
    if result != 0 and result % 256 == 0:  # The system keeps only its lowest byte.
        return 1
    return result
