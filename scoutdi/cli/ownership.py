"""Tells a command that is the whole program from one that a program, such as a test, has called.

The first may keep its hooks to the end, and end the process. The second has to leave the process as it was.
"""

import dis
import inspect
import threading
from contextlib import ExitStack
from typing import Any

import click

# The `obj` of click's context, if the process ends with the command.
OWN_PROCESS = object()


def owns_process() -> bool:
    """Return whether the process ends with the current command."""
    return click.get_current_context().obj is OWN_PROCESS


def exit_ends_process() -> bool:
    """Return whether a `SystemExit` in the caller would meet no `try` or `with` block on its way out."""
    caller = inspect.currentframe()
    while caller:
        if caller.f_code.co_exceptiontable:
            code: Any = dis.Bytecode(caller.f_code)
            if any(block.start <= caller.f_lasti < block.end for block in code.exception_entries):
                return False
        caller = caller.f_back
    return threading.current_thread() is threading.main_thread()


def replace(undo: ExitStack, owner: object, name: str, value: object) -> None:
    """Set an attribute until `undo` is closed. A value that other code sets in the meantime stays."""
    previous, was_own = getattr(owner, name), name in vars(owner)

    def restore() -> None:
        if vars(owner).get(name) is not value:
            return
        if was_own:
            setattr(owner, name, previous)
        else:  # It was the class's.
            delattr(owner, name)

    setattr(owner, name, value)
    undo.callback(restore)
