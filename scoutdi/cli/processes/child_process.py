"""The launcher's side of a child process: starts it, talks to it and ends it."""

import math
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from queue import SimpleQueue

from scoutdi.cli.processes.channel import Channel
from scoutdi.cli.processes.launching import CHANNEL_VARIABLE, Surroundings
from scoutdi.cli.processes.messages import Exited, Stop

_LAST_MESSAGES_SECONDS = 0.2

# Each message, and the child that has sent it. A signal handler puts None for the child.
Inbox = SimpleQueue[tuple["ChildProcess | None", object]]


def terminal_signals() -> set[signal.Signals]:
    """Return the signals that a terminal sends to all the processes. A child begins with them blocked."""
    return {signal.SIGINT, signal.SIGHUP}


class ChildProcess:
    """A child that runs the launcher's command line, with its standard streams and in its process group."""

    def __init__(self, surroundings: Surroundings, inbox: Inbox) -> None:
        self.is_stopping = False
        self._kill_at = math.inf
        self._inbox = inbox
        ours, theirs = socket.socketpair()
        self._channel = Channel(ours)
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, terminal_signals())
        try:
            with theirs:
                self._popen = subprocess.Popen(
                    [sys.executable, *sys.orig_argv[1:]],
                    cwd=surroundings.folder,
                    env={**surroundings.env, CHANNEL_VARIABLE: str(theirs.fileno())},
                    pass_fds=[theirs.fileno()],
                )
            self._reader = threading.Thread(target=self._read, name="scoutdi-child", daemon=True)
            self._reader.start()
            threading.Thread(target=self._wait, name="scoutdi-child-exit", daemon=True).start()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    @property
    def pid(self) -> int:
        return self._popen.pid

    def send(self, message: object) -> None:
        self._channel.send(message)

    def send_signal(self, number: int) -> None:
        self._popen.send_signal(number)

    def stop(self, reason: str = "", patience: float = math.inf) -> None:
        """Ask the child to stop. After `patience` seconds, `kill_if_overdue` kills it."""
        self.is_stopping = True
        self._kill_at = min(self._kill_at, time.monotonic() + patience)
        self.send(Stop(reason))

    def kill_if_overdue(self) -> bool:
        """Kill the child if its time to stop is up, and return whether that has just happened."""
        if time.monotonic() < self._kill_at:
            return False
        self._kill_at = math.inf
        self.kill()
        return True

    def kill(self) -> None:
        self.is_stopping = True
        self._popen.kill()
        with suppress(subprocess.TimeoutExpired):  # It may be stuck in the kernel.
            self._popen.wait(_LAST_MESSAGES_SECONDS)

    def _read(self) -> None:
        while (message := self._channel.receive()) is not None:
            self._inbox.put((self, message))

    def _wait(self) -> None:
        status = self._popen.wait()
        self._reader.join(_LAST_MESSAGES_SECONDS)
        self._channel.end_receiving()
        self._reader.join()
        self._channel.close()
        self._inbox.put((self, Exited(status)))


def describe_exit(status: int) -> str:
    """Describe how a child has ended, such as "ended with status 3" or "was killed by SIGSEGV"."""
    if status >= 0:
        return f"ended with status {status}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-status, f'signal {-status}')}"
