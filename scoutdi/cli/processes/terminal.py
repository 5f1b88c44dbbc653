"""The terminal of the launcher, which its children share."""

import os
from contextlib import suppress
from typing import Any

_STDIN = 0


class Terminal:
    """Remembers the terminal's modes. A child that ends at a debugger's prompt leaves its echo off."""

    def __init__(self) -> None:
        import termios  # Windows has none.

        self._modes: list[Any] | None = None
        with suppress(termios.error):
            self._modes = termios.tcgetattr(_STDIN) if self._is_in_foreground() else None

    def _is_in_foreground(self) -> bool:
        """Return whether the process has a terminal that would send it Ctrl-C."""
        with suppress(OSError), open("/dev/tty", "rb", buffering=0) as terminal:  # noqa: PTH123
            return os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
        return False

    def restore(self) -> None:
        import termios

        if self._modes and self._is_in_foreground():  # In the background, this would stop the process.
            with suppress(termios.error):
                termios.tcsetattr(_STDIN, termios.TCSANOW, self._modes)
