"""Runs the statements of `scoutdi shell`, with top-level `await` and with secrets masked."""

import ast
import asyncio
import builtins
import codeop
import inspect
import sys
from collections.abc import Callable, Coroutine
from contextlib import ExitStack, closing
from functools import partial
from types import CodeType, TracebackType
from typing import Any

from scoutdi.app import App, components_of
from scoutdi.bootstrap.job_host import await_cancellable
from scoutdi.cli.ownership import replace
from scoutdi.cli.stderr import show_traceback
from scoutdi.concurrency.signals import Interrupted
from scoutdi.context.exception_handler import CANCELLATIONS
from scoutdi.context.run_context import current_context
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.escaping import escape_unsafe
from scoutdi.diagnostics.secrets import scrub

_FILE = "<shell>"
_NOT_COMPILABLE = (SyntaxError, ValueError, OverflowError)


class Repl:
    """Runs source code with `names` as its globals, and prints the value of each expression."""

    def __init__(self, app: App, names: dict[str, Any]) -> None:
        self._app = app
        self._names = names
        self._compiler = codeop.CommandCompiler()
        self._compiler.compiler.flags |= ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        self._awaited: _AwaitedStatement | None = None

    def needs_more(self, source: str) -> bool:
        """Return whether `source` is the beginning of a statement. A block ends with an empty line."""
        try:
            return self._compiler(source, _FILE, "single") is None
        except _NOT_COMPILABLE:
            return False

    def run(self, source: str) -> None:
        """Run the statements, and print any exception but one that ends the shell."""
        try:
            with ExitStack() as undo:
                replace(undo, sys, "displayhook", _display)
                for statement in ast.parse(source, _FILE).body:
                    tree = ast.Interactive([statement])
                    self._execute(compile(tree, _FILE, "single", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT, True))
        except (Interrupted, SystemExit):
            raise
        except BaseException as error:
            if current_context().monitor.cancelled:  # The shell has been told to stop.
                raise Interrupted from None
            _show(error)

    def interrupt(self) -> None:
        """End the running statement for a Ctrl-C. Call this in the signal's handler."""
        awaited = self._awaited
        if awaited is None or awaited.is_interrupted or awaited.is_running():
            raise KeyboardInterrupt
        # An exception would hit the event loop or another task, so a statement that waits is cancelled.
        awaited.is_interrupted = True
        if awaited.task:
            awaited.task.get_loop().call_soon_threadsafe(awaited.task.cancel)

    def _execute(self, code: CodeType) -> None:
        if not code.co_flags & inspect.CO_COROUTINE:
            eval(code, self._names)
            return
        awaited = self._awaited = _AwaitedStatement(partial(eval, code, self._names))
        try:
            components_of(self._app).loop.run(awaited.run, "The statement")
        except CANCELLATIONS:
            if not awaited.is_interrupted:
                raise
            raise KeyboardInterrupt from None
        finally:
            self._awaited = None


class _AwaitedStatement:
    """A statement with a top-level `await`, which runs as a task."""

    def __init__(self, start: Callable[[], Coroutine[Any, Any, object]]) -> None:
        self._start = start
        self.task: asyncio.Task[Any] | None = None
        self.is_interrupted = False

    def is_running(self) -> bool:
        return self.task is not None and asyncio.current_task(self.task.get_loop()) is self.task

    async def run(self) -> None:
        self.task = asyncio.current_task()
        if self.is_interrupted:
            raise asyncio.CancelledError
        with closing(self._start()) as statement:  # A Ctrl-C may come before it has begun.
            await await_cancellable(statement)


def _display(value: object) -> None:
    if value is not None:
        print(escape_unsafe(scrub(repr(value))))
        vars(builtins)["_"] = value


def _next_foreign(trace: TracebackType | None) -> TracebackType | None:
    """Return the first entry of the traceback that is not in scoutdi's own code."""
    while trace and trace.tb_frame.f_globals.get("__name__", "").startswith("scoutdi."):
        trace = trace.tb_next
    return trace


def _show(error: BaseException) -> None:
    """Print the traceback from the statement's own frame on, and keep it for `pdb.pm()`."""
    trace = error.__traceback__
    while trace and trace.tb_frame.f_code.co_filename != _FILE:
        trace = trace.tb_next
    error.__traceback__ = last = trace
    if last and isinstance(error, (ScoutError, KeyboardInterrupt)):  # Their frames in scoutdi say nothing.
        while trace_rest := _next_foreign(last.tb_next):
            last = trace_rest
        last.tb_next = None
    vars(sys).update(last_type=type(error), last_value=error, last_exc=error, last_traceback=trace)
    show_traceback("", error)
