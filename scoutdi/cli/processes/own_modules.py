"""Tells the launcher which of the app's own modules this process imports, or looks for in vain."""

import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from scoutdi.cli.processes.messages import Imported, LookedFor
from scoutdi.diagnostics.own_code import is_installed, is_own_code
from scoutdi.manifest.file_tracker import read_bytes_or_none


class ImportReporter:
    """A finder for `sys.meta_path` that gives what the other finders give, and reports it.

    A module is the app's own unless it is installed, or belongs to Python or scoutdi. A package that holds
    the manifest is the app's own even if it is installed.
    """

    def __init__(self, manifest: Path, send: Callable[[object], None]) -> None:
        self.send = send
        self._reported: set[str] = set()
        self._manifest_folder = f"{manifest.parent}{os.sep}"

    def install(self) -> None:
        """Report the modules that are imported already, and each later one."""
        self.report_unseen()
        sys.meta_path.insert(0, self)

    def report_unseen(self) -> None:
        """Report the modules that have bypassed this finder, such as one that was loaded by its path."""
        for name, module in list(sys.modules.items()):
            if issubclass(type(module), ModuleType):
                file = object.__getattribute__(module, "__dict__").get("__file__")  # A lazy one stays so.
                if isinstance(file, str) and file not in self._reported:
                    self._report_file(name, file)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                if not spec.has_location:  # A folder without `__init__.py`, which may yet get one.
                    self._report_missing("__init__", spec.submodule_search_locations or ())
                elif self._report_file(name, spec.origin):
                    _remove_outdated_bytecode(spec)
                return spec
        self._report_missing(name.rpartition(".")[2], sys.path if path is None else path)
        return None

    def _report_file(self, name: str, file: object) -> bool:
        """Report the file, before Python reads it. Return whether it is a module of the app's own."""
        if not (isinstance(file, str) and file.endswith(".py") and self._is_own(file)):
            return False
        path = Path(file).absolute()
        self._reported.add(file)
        self.send(Imported(name, path, read_bytes_or_none(path)))
        return True

    def _report_missing(self, name: str, folders: Iterable[str]) -> None:
        for folder in folders:
            if isinstance(folder, str) and self._is_own(f"{folder}{os.sep}"):
                path = Path(folder, name).absolute()
                self.send(LookedFor(path.parent, re.escape(name), [path] if os.path.lexists(path) else []))

    def _is_own(self, path: str) -> bool:
        if path.startswith(self._manifest_folder):
            return not is_installed(os.sep + path.removeprefix(self._manifest_folder))
        return is_own_code(path)


def _remove_outdated_bytecode(spec: ModuleSpec) -> None:
    """Python compares whole seconds and sizes, and so misses a quick edit that keeps the length."""
    if spec.cached and spec.origin:
        with suppress(OSError):
            cached = Path(spec.cached)
            if cached.stat().st_mtime_ns <= Path(spec.origin).stat().st_ctime_ns:
                cached.unlink()
