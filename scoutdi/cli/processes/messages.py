"""What the launcher and its children say to each other."""

import socket
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scoutdi.concurrency.listening import Listener
from scoutdi.diagnostics.problems import Problem


@dataclass(frozen=True)
class Ports:
    """The listening sockets that outlive a child, and the token of the console's URL."""

    web: Listener | None = None
    console: tuple[socket.socket, str] | None = None
    of_plugins: Sequence[Listener] = ()

    def close(self) -> None:
        for listener in (self.web, *self.of_plugins):
            if listener:
                listener.socket.close()
        if self.console:
            self.console[0].close()


# From the launcher to a child.


@dataclass(frozen=True)
class Work:
    """Load the app, and serve it as one of the workers."""

    ports: Ports
    is_first: bool


@dataclass(frozen=True)
class ReadAhead:
    """Parse these Python files while you are the spare, so that a check has to parse only the edited ones."""

    files: Sequence[str]


@dataclass(frozen=True)
class Check:
    """Check the app in dev mode. The first child then starts it, and any other waits for `TakeOver`.

    `edited_modules` are as the running process has imported them.
    """

    is_first: bool
    ports: Ports = Ports()
    edited_modules: Sequence["Imported"] = ()


@dataclass(frozen=True)
class TakeOver:
    """Start the app, as the previous process has ended."""

    history: Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Drain:
    """Drain the app, as `Stop` will follow."""


@dataclass(frozen=True)
class Stop:
    """Stop, whatever signal handlers the app has. `reason` goes to the log."""

    reason: str = ""


@dataclass(frozen=True)
class Signalled:
    """The launcher has got SIGINT or SIGTERM. If it was for the group, the child has got it too."""

    number: int
    was_for_group: bool


@dataclass(frozen=True)
class Watching:
    """The launcher has noted the files after `StartFailed`, so it will see any later save."""


@dataclass(frozen=True)
class ReportEdit:
    """Tell the user that an edit has failed the check of another process."""

    problems: Sequence[Problem]


# From a child to the launcher.


@dataclass(frozen=True)
class Imported:
    """The child is importing this module of the app's own."""

    name: str
    path: Path
    content: bytes | None


@dataclass(frozen=True)
class LookedFor:
    """A new module or package in `folder` would be imported, if its name matches the regular expression.

    `present` are the matching entries that the child has seen there.
    """

    folder: Path
    pattern: str
    present: Sequence[Path]


@dataclass(frozen=True)
class Checked:
    """The check has ended, after reading `files`. It has passed if there are no `problems`.

    `files` is None if the child has died without telling.
    """

    files: dict[Path, bytes | None] | None = field(repr=False)
    problems: Sequence[Problem] = ()
    stop_timeout: float = 0.0


@dataclass(frozen=True)
class Listening:
    """These are the child's ports from now on."""

    ports: Ports


@dataclass(frozen=True)
class Started:
    """The app has started."""


@dataclass(frozen=True)
class StartFailed:
    """The app could not start, and the child waits for an edit."""


@dataclass(frozen=True)
class NeedsRestart:
    """The child has seen an edit that it cannot apply."""


@dataclass(frozen=True)
class Stopping:
    """The child has taken a signal as a request to stop."""


@dataclass(frozen=True)
class Leaving:
    """The app has stopped. `history` is what the console shows of earlier reloads."""

    history: Sequence[dict[str, Any]]


@dataclass(frozen=True)
class Exited:
    """The child has ended. The launcher's own `ChildProcess` says this, after the child's last message."""

    status: int
