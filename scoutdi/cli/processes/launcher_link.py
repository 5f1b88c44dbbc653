"""A child's side of its channel: waits for its task, and then obeys the launcher."""

import os
import signal
import socket
import threading
import time
from collections.abc import Callable

from scoutdi.cli.leftovers import force_exit
from scoutdi.cli.process_control import ProcessControl
from scoutdi.cli.processes.channel import Channel
from scoutdi.cli.processes.child_process import terminal_signals
from scoutdi.cli.processes.launching import CHANNEL_VARIABLE
from scoutdi.cli.processes.messages import Signalled, Stop, Stopping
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

    def wait_for_task(self) -> object:
        """Return the first message, or None if the launcher has gone. From then on, signals are heard."""
        task = self._channel.receive()
        for number in terminal_signals():  # Ignoring a signal drops it if it is pending.
            signal.signal(number, signal.signal(number, signal.SIG_IGN))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, terminal_signals())
        return task

    def obey(self, control: ProcessControl, on_message: Callable[[object], None] = lambda _: None) -> None:
        """Stop when the launcher says so or has gone, and pass other messages to `on_message` on a thread."""
        threading.Thread(
            target=self._obey, args=(control, on_message), name="scoutdi-launcher", daemon=True
        ).start()

    def _obey(self, control: ProcessControl, on_message: Callable[[object], None]) -> None:
        while (message := self._channel.receive()) is not None:
            if isinstance(message, Stop):
                if message.reason:
                    _log.info("%s", message.reason)
                control.request_stop()
            elif not isinstance(message, Signalled):
                on_message(message)
            elif control.hear_relayed(message.number):
                self.send(Stopping())
            elif not message.may_be_from_terminal:  # It is for a handler of the app's own, or a debugger's.
                os.kill(os.getpid(), message.number)
        control.request_stop()
        time.sleep(control.stop_timeout + EXTRA_STOP_SECONDS)
        force_exit(1)
