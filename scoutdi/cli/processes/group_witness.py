"""Tells a signal for the launcher alone from one for its process group, which the app has got as well.

A handler cannot tell them apart. So a small process in the group keeps the signals blocked, and is asked
whether one is pending.
"""

import subprocess
import sys
from contextlib import suppress

from scoutdi.cli.processes.child_process import relayed_signals_blocked

_PROGRAM = """# scoutdi's witness of signals
import os, signal
while asked := os.read(0, 1):
    os.write(1, bytes([asked[0] in signal.sigpending() and signal.sigwait(asked)]))
"""


class GroupWitness:
    """The process ends when its input does, and so with the launcher."""

    def __init__(self) -> None:
        with relayed_signals_blocked():
            self._popen = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _PROGRAM],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
            )

    def has_got(self, number: int) -> bool:
        """Return whether the group has got this signal since the last call."""
        assert self._popen.stdin
        assert self._popen.stdout
        with suppress(OSError):
            self._popen.stdin.write(bytes([number]))
            return self._popen.stdout.read(1) == bytes([number])
        return False

    def close(self) -> None:
        with self._popen:
            self._popen.kill()
