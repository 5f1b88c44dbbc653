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
                    self._monitor, self.is_running = context.monitor, True
                    self._started.set()
                    result = (
                        components_of(self._app).loop.run(self._run_async, "main")
                        if self._runnable.is_async
                        else self._runnable.run()
                    )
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
        status = result if type(result) is not bool and isinstance(result, int) else 0
        return 1 if status and not status % 256 else status  # The system keeps only its lowest byte.

    async def _run_async(self) -> object:
        try:
            return await cancellable(self._runnable.arun())
        except SystemExit as system_exit:  # It would end the app's loop.
            return (
                system_exit.code if isinstance(system_exit.code, int) else int(system_exit.code is not None)
            )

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
