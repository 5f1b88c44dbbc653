"""Runs a command as the foreground job of a real terminal."""

import os
import subprocess
import sys
import threading
from contextlib import suppress

from tests.support import eventually

_TAKE_TERMINAL = "import os, sys; os.login_tty(0); os.execv(sys.argv[1], sys.argv[1:])"


class Terminal:
    """`scoutdi` with these arguments, and with a pseudo-terminal as its controlling terminal."""

    def __init__(self, *arguments, **env):
        self._fd, child_fd = os.openpty()
        self.process = subprocess.Popen(
            [sys.executable, "-c", _TAKE_TERMINAL, sys.executable, "-m", "scoutdi", *arguments],
            stdin=child_fd,
            env={**os.environ, **env},
        )
        os.close(child_fd)
        self.output, self._seen = "", 0
        threading.Thread(target=self._read, args=(os.dup(self._fd),), daemon=True).start()

    def _read(self, fd):
        """Read from a descriptor of its own, whose number no other file can get while this waits."""
        with os.fdopen(fd, "rb", buffering=0) as screen, suppress(OSError):
            while data := screen.read(4096):
                self.output += data.decode(errors="replace")

    def expect(self, *texts):
        for text in texts:
            eventually(
                lambda text=text: text in self.output[self._seen :],
                lambda text=text: f"{text!r} in:\n{self.output}\n",
            )
            self._seen = self.output.index(text, self._seen) + len(text)

    def type(self, keys, *expected):
        os.write(self._fd, keys.encode())
        self.expect(*expected)

    def close(self):
        self.process.kill()
        self.process.wait()
        os.close(self._fd)
