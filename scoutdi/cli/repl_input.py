"""Reads the statements of `scoutdi shell` from a terminal, with history and completion, or from a pipe."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from scoutdi.cli.repl import Repl
from scoutdi.concurrency.signals import Interrupted
from scoutdi.diagnostics.secrets import scrub

_HISTORY_FILE = "~/.scoutdi_history"
_HISTORY_LENGTH = 1000
_CONTINUATION = re.compile(r"\s|#|(else|elif|except|finally)\b")


def read_terminal(repl: Repl) -> None:
    """Prompt for statements until Ctrl-D. Ctrl-C drops the one that is being typed."""
    lines: list[str] = []
    while True:
        try:
            lines.append(input("... " if lines else ">>> "))
            source = "\n".join(lines)
            if not repl.needs_more(source):
                lines.clear()
                repl.run(source)
        except EOFError:
            print(file=sys.stderr)
            return
        except Interrupted:
            raise
        except KeyboardInterrupt:
            lines.clear()
            print("\nKeyboardInterrupt", file=sys.stderr)


def read_piped(repl: Repl) -> None:
    """Run each statement as soon as it is complete. As in a file, an empty line does not end a block."""
    source = ""
    for line in sys.stdin or ():
        if source and not _CONTINUATION.match(line) and not repl.needs_more(source + "\n"):
            repl.run(source)
            source = ""
        source += line
        is_in_block = not line.strip() or _CONTINUATION.match(line)
        if not is_in_block and not repl.needs_more(source.removesuffix("\n")):
            repl.run(source)
            source = ""
    repl.run(source)


@contextmanager
def line_editing(names: dict[str, Any]) -> Iterator[None]:
    """Complete `names` on Tab, and keep the typed lines for the next shell, except those with a secret."""
    try:
        import readline
        import rlcompleter
    except ImportError:  # As on Windows.
        yield
        return
    completer = rlcompleter.Completer(names)

    def complete(text: str, state: int) -> str | None:
        match = completer.complete(text, state)
        name = match and match.rstrip("()")
        # A class is mostly wanted as the key of a lookup, and not for a call.
        return name if name and isinstance(names.get(name), type) else match

    readline.set_completer(complete)
    readline.parse_and_bind(
        "bind ^I rl_complete" if "libedit" in (readline.__doc__ or "") else "tab: complete"
    )
    readline.set_history_length(_HISTORY_LENGTH)
    with suppress(OSError, RuntimeError):  # There may be no history yet, or no home folder.
        readline.read_history_file(Path(_HISTORY_FILE).expanduser())
    try:
        yield
    finally:
        for index in reversed(range(readline.get_current_history_length())):
            line = readline.get_history_item(index + 1) or ""
            if scrub(line) != line:
                readline.remove_history_item(index)
        with suppress(OSError, RuntimeError):
            readline.write_history_file(Path(_HISTORY_FILE).expanduser())
