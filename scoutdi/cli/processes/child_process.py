"""The launcher's side of a child process: starts it, talks to it and ends it."""

import math
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from queue import SimpleQueue

from scoutdi.cli.processes.channel import Channel
from scoutdi.cli.processes.launching import CHANNEL_VARIABLE, Surroundings
from scoutdi.cli.processes.messages import Exited, Stop
from scoutdi.cli.processes.orphans import MARK_VARIABLE, end_orphans

_LAST_MESSAGES_SECONDS = 0.2
_KILL_SECONDS = 2.0

# Each message, and the child that has sent it. A signal handler puts None for the child.
Inbox = SimpleQueue[tuple["ChildProcess | None", object]]


def relayed_signals() -> set[signal.Signals]:
    """Return the signals that are for the app. A child begins with them blocked, as its group may get one."""
    return {signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2}


@contextmanager
def relayed_signals_blocked() -> Iterator[None]:
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, relayed_signals())
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class ChildProcess:
    """A child that runs the launcher's command line, with its standard streams and in its process group."""

    def __init__(self, surroundings: Surroundings, inbox: Inbox) -> None:
        self.is_stopping = False
        self._kill_at = math.inf
        self._inbox = inbox
        ours, theirs = socket.socketpair()
        self._channel = Channel(ours)
        self._mark = os.urandom(8).hex()
        with relayed_signals_blocked():
            with theirs:
                self._popen = subprocess.Popen(
                    [sys.executable, *sys.orig_argv[1:]],
                    cwd=surroundings.folder,
                    env={
                        **surroundings.env,
                        CHANNEL_VARIABLE: str(theirs.fileno()),
                        MARK_VARIABLE: self._mark,
                    },
                    pass_fds=[theirs.fileno()],
                )
            self._reader = threading.Thread(target=self._read, name="scoutdi-child", daemon=True)
            self._reader.start()
            self._waiter = threading.Thread(target=self._wait, name="scoutdi-child-exit", daemon=True)
            self._waiter.start()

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
        self._waiter.join(_KILL_SECONDS)  # It may be stuck in the kernel.

    def _read(self) -> None:
        while (message := self._channel.receive()) is not None:
            self._inbox.put((self, message))

    def _wait(self) -> None:
        status = self._popen.wait()
        end_orphans(self._mark)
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
