"""Keeps secrets out of standard error, and users' text harmless in the reports that Python writes there.

Only the command line does this. As a library, scoutdi leaves the process's streams and hooks to its host.
"""

import sys
import threading
import traceback
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from types import TracebackType
from typing import Any, TextIO

from scoutdi.cli.ownership import replace
from scoutdi.diagnostics.escaping import as_block, as_traceback
from scoutdi.diagnostics.secrets import scrub


class _MaskingWrite:
    """Takes the place of a stream's `write` method."""

    def __init__(self, write: Callable[[str], int]) -> None:
        self.unmasked = write

    def __call__(self, text: str) -> int:
        if not isinstance(text, str):  # The stream raises its own error, by which callers tell its kind.
            return self.unmasked(text)
        self.unmasked(scrub(text))
        return len(text)


def guard_stderr(undo: ExitStack) -> None:
    """Mask all text that is written to standard error, and escape warnings and uncaught exceptions."""
    if sys.stderr is None:
        return
    # The stream stays the same object, since Python goes back to the original one when it shuts down.
    replace(undo, sys.stderr, "write", _MaskingWrite(sys.stderr.write))
    # A hook that is there already, such as a debugger's, stays.
    if sys.excepthook is sys.__excepthook__:
        replace(undo, sys, "excepthook", _on_uncaught_error)
    if sys.unraisablehook is sys.__unraisablehook__:
        replace(undo, sys, "unraisablehook", _on_unraisable_error)
    if threading.excepthook is threading.__excepthook__:
        replace(undo, threading, "excepthook", _on_thread_error)
    format_warning = warnings.formatwarning

    def format_safe_warning(*args: Any, **kwargs: Any) -> str:
        return as_block(scrub(format_warning(*args, **kwargs)))

    replace(undo, warnings, "formatwarning", format_safe_warning)


def write_unmasked(stream: TextIO, text: str) -> None:
    """Write text in which the caller has masked the secrets already."""
    write = stream.write
    (write.unmasked if isinstance(write, _MaskingWrite) else write)(text)


def show_traceback(heading: str, error: BaseException | None) -> None:
    """Print the heading, if there is one, and the traceback of the error, both masked and escaped."""
    lines = [as_block(scrub(heading))] if heading else []
    if error is not None:
        try:
            lines.append(as_traceback(scrub("".join(traceback.format_exception(error)).rstrip()), error))
        except ImportError:  # Python 3.13 imports modules to read source lines, which fails as it shuts down.
            lines.append(as_block(scrub(f"{type(error).__name__}: {error}")))
    if sys.stderr is not None:
        with suppress(OSError, ValueError):  # The stream may be closed.
            sys.stderr.write("\n".join(lines) + "\n")
            sys.stderr.flush()


def _on_uncaught_error(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    show_traceback("", error)


def _on_thread_error(failure: threading.ExceptHookArgs) -> None:
    if failure.exc_type is not SystemExit:
        name = failure.thread.name if failure.thread else threading.get_ident()
        show_traceback(f"Exception in thread {name}:", failure.exc_value)


def _on_unraisable_error(failure: "sys.UnraisableHookArgs") -> None:
    """Report an error that has no caller, such as one in `__del__` or in an `atexit` function."""
    heading = failure.err_msg or "Exception ignored in"
    if failure.object is not None:
        with suppress(Exception):
            heading += f": {failure.object!r}"
    show_traceback(heading, failure.exc_value)
