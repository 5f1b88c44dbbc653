"""A child's side of its channel: waits for its task, and then obeys the launcher."""

import atexit
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Sequence

from scoutdi.cli.leftovers import force_exit
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.processes.channel import Channel
from scoutdi.cli.processes.child_process import relayed_signals
from scoutdi.cli.processes.launching import CHANNEL_VARIABLE
from scoutdi.cli.processes.messages import Drain, ReadAhead, Signalled, Stop, Stopping
from scoutdi.cli.processes.orphans import MARK_VARIABLE, end_orphans
from scoutdi.diagnostics.secrets import get_logger

# The time that a child gets to stop beyond `executor.stop_timeout`, when nobody would wait for it any longer.
EXTRA_STOP_SECONDS = 10.0

_log = get_logger("scoutdi")


class LauncherLink:
    """The connection to the launcher that has started this process."""

    def __init__(self) -> None:
        # The variable is removed, as the app may run a `scoutdi` command of its own.
        self._channel = Channel(socket.socket(fileno=int(os.environ.pop(CHANNEL_VARIABLE))))
        self.send = self._channel.send
        self._mark = os.environ[MARK_VARIABLE]
        self._has_lost_launcher = False
        atexit.register(self._end_orphans)  # The oldest handler runs last.

    def wait_for_task(self, read_ahead: Callable[[Sequence[str]], None] = lambda _: None) -> object:
        """Return the first task, or None if the launcher has gone. From then on, signals are heard."""
        while isinstance(task := self._channel.receive(), ReadAhead):
            read_ahead(task.files)
        for number in relayed_signals():  # Ignoring a signal drops it if it is pending.
            signal.signal(number, signal.signal(number, signal.SIG_IGN))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, relayed_signals())
        return task

    def obey(self, control: ProcessControl, on_message: Callable[[object], None] = lambda _: None) -> None:
        """Stop when the launcher says so or has gone, and pass other messages to `on_message` on a thread."""
        threading.Thread(
            target=self._obey, args=(control, on_message), name="scoutdi-launcher", daemon=True
        ).start()

    def _obey(self, control: ProcessControl, on_message: Callable[[object], None]) -> None:
        is_command_ending = False
        while (message := self._channel.receive()) is not None:
            if isinstance(message, Stop):
                if message.reason:
                    _log.info("%s", message.reason)
                is_command_ending = not message.reason
                control.is_handing_over = bool(message.reason) and not control.is_stop_requested
                control.request_stop()
            elif isinstance(message, Drain):
                control.request_drain()
            elif not isinstance(message, Signalled):
                on_message(message)
            elif control.hear_relayed(message.number):
                is_command_ending = True
                self.send(Stopping())
            elif not message.was_for_group:  # It is for a handler of the app's own, or a debugger's.
                os.kill(os.getpid(), message.number)
        self._has_lost_launcher = True
        if not is_command_ending:  # Otherwise the user has killed the launcher for want of patience.
            control.request_stop()
            time.sleep(control.stop_timeout + EXTRA_STOP_SECONDS)
        self._end_orphans()
        force_exit(1)

    def _end_orphans(self) -> None:
        if self._has_lost_launcher:
            end_orphans(self._mark)
