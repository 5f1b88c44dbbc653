"""What every `scoutdi run` has to know of child processes. The rest is imported only when it is used."""

import os
import sys
from collections.abc import Mapping
from typing import NamedTuple

from scoutdi.cli.ownership import owns_process

# Marks a child, and holds the descriptor of its channel to the launcher.
CHANNEL_VARIABLE = "_SCOUTDI_LAUNCHER_FD"


class Surroundings(NamedTuple):
    """The working directory and the environment of the command, before the app's code could change them."""

    folder: str
    env: Mapping[str, str]

    @classmethod
    def current(cls) -> "Surroundings":
        return cls(os.getcwd(), dict(os.environ))  # noqa: PTH109


def can_launch() -> bool:
    """Return whether the command can be run again in a child that shares its sockets."""
    is_read_from_stdin = sys.argv[:1] in ([""], ["-"])
    return os.name == "posix" and bool(sys.executable) and not is_read_from_stdin and owns_process()
