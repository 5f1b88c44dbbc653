"""Checks the edited modules that the app's check does not import, such as one that a route imports.

They are imported in a fork, as the app has to import them at its own time. Some cannot be imported before the
app has started, so a failure counts only if the module can be imported as it was before the edit.
"""

import importlib
import linecache
import os
import signal
import socket
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import spec_from_file_location
from types import CodeType
from typing import NamedTuple

from scoutdi.cli.processes.channel import Channel
from scoutdi.cli.processes.messages import Imported
from scoutdi.cli.processes.own_modules import ImportReporter
from scoutdi.context.exception_handler import describe_error
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.own_code import failing_frame
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import read_bytes_or_none

_IMPORT_SECONDS = 5  # Imports that take longer get the benefit of the doubt.
_HINT = "mend the code, and save it again"


class _Failure(NamedTuple):
    module: str
    where: Location
    message: str


def check_syntax(edited: Sequence[Imported], report: Report) -> None:
    """Raise `ManifestError` if one of the modules does not compile."""
    for module in edited:
        source = read_bytes_or_none(module.path) or b""
        try:
            with warnings.catch_warnings(action="ignore"):  # The import gives them.
                compile(source, module.path, "exec", dont_inherit=True)
        except (SyntaxError, ValueError) as error:  # Python 3.11 raises ValueError for a zero byte.
            line, column = getattr(error, "lineno", None) or 1, getattr(error, "offset", None) or 1
            report.add_source(str(module.path), source.decode(errors="replace").replace("\r\n", "\n"))
            message = f"{type(error).__name__}: {getattr(error, 'msg', error)}"
            report.error("import-failed", Location(str(module.path), line, max(column, 1)), message, _HINT)
    report.raise_errors()


def check_imports(edited: Sequence[Imported], reporter: ImportReporter, report: Report) -> None:
    """Raise `ManifestError` if the edit has broken the import of a module that this process lacks so far."""
    late = [module for module in edited if module.name not in sys.modules and module.path.exists()]
    names = [module.name for module in late]
    if not (failures := late and _import_in_fork(names, reporter, reporter.send, ())):
        return
    failed_before = {failure.module for failure in _import_in_fork(names, reporter, lambda _: None, late)}
    for module, where, message in failures:
        if module not in failed_before:
            report.add_source(where.file, "".join(linecache.getlines(where.file)))
            report.error("import-failed", where, f"importing '{module}' raised {message}", _HINT, cause=where)
    report.raise_errors()


def _import_in_fork(
    names: Sequence[str], reporter: ImportReporter, relay: Callable[[object], None], old: Sequence[Imported]
) -> list[_Failure]:
    """Import the modules, those in `old` as they were. `relay` gets what the fork's `reporter` sends."""
    ours, theirs = socket.socketpair()
    with warnings.catch_warnings(action="ignore"):  # Of threads. If they cause a deadlock, the alarm ends it.
        pid = os.fork()
    if pid == 0:
        try:
            reporter.send = Channel(theirs).send
            _isolate()
            sys.meta_path.insert(0, _OldVersions(old))
            reporter.send([failure for name in names if (failure := _try_import(name))])
        finally:
            os._exit(0)
    theirs.close()
    channel = Channel(ours)
    try:
        while not isinstance(message := channel.receive(), list | None):
            relay(message)
        return message or []
    finally:
        channel.close()
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def _isolate() -> None:
    """Keep the fork from the terminal, and limit its time."""
    nothing = os.open(os.devnull, os.O_RDWR)
    for stream in range(3):
        os.dup2(nothing, stream)
    sys.breakpointhook = lambda *_, **__: None
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_IMPORT_SECONDS)


def _try_import(name: str) -> _Failure | None:
    try:
        importlib.import_module(name)
    except ScoutError:  # It uses the app, which has not started.
        return None
    except (Exception, SystemExit) as error:
        frame, line = failing_frame(error)
        return _Failure(name, Location(frame.f_code.co_filename, line), describe_error(error))
    return None


class _OldVersions:
    """A finder for `sys.meta_path` that gives modules as an earlier process has imported them."""

    def __init__(self, modules: Sequence[Imported]) -> None:
        self._modules = {module.name: module for module in modules}

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if (module := self._modules.get(name)) is None:
            return None
        source = module.content or b""

        class Loader(SourceFileLoader):
            def get_code(self, fullname: str) -> CodeType:
                return compile(source, self.path, "exec", dont_inherit=True)

        return spec_from_file_location(name, module.path, loader=Loader(name, str(module.path)))
