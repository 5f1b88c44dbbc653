"""Keeps a module of an app's package from running twice, as `mail` and as `shop.mail`.

The module keeps the name by which it was first imported, since loggers and stored jobs carry that name.
"""

import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType

from scoutdi.values.import_path import modules_in


class _AliasLoader:
    """Gives a module that is already imported a second name."""

    def __init__(self, module: ModuleType) -> None:
        self._module = module

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = self._module  # An import returns what it finds here afterwards.


class _AliasFinder:
    """Answers the import of a file in an app's package with the module that the file has already given."""

    def __init__(self) -> None:
        self.prefixes: tuple[str, ...] = ()
        self.preferred_folders: dict[str, Path] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        last_name = name.rpartition(".")[2]
        if (folder := self.preferred_folders.get(name)) and str(folder) in sys.path:
            path = [str(folder)]
        if target is not None or not self._may_be_own(last_name, path):
            return None
        spec = PathFinder.find_spec(name, path)
        file = os.path.realpath(spec.origin) if spec and spec.origin else ""
        if spec is None or not file.startswith(self.prefixes):
            return None
        if path is None and (library := self._find_later(name)):
            return library
        for other_name, module in list(sys.modules.items()):
            is_namesake = other_name.rpartition(".")[2] == last_name
            if is_namesake and os.path.realpath(getattr(module, "__file__", None) or "") == file:
                spec.loader = _AliasLoader(module)  # type: ignore[assignment]  # importlib.abc is slow to import.
                break
        return spec

    def _may_be_own(self, name: str, path: Sequence[str] | None) -> bool:
        """Rule out most libraries' modules without a search."""
        if path is None:
            folders = [entry for entry in sys.path if f"{entry}{os.sep}".startswith(self.prefixes)]
            return any(name in modules_in(Path(folder)) for folder in folders)
        return any(f"{os.path.realpath(folder)}{os.sep}".startswith(self.prefixes) for folder in path)

    def _find_later(self, name: str) -> ModuleSpec | None:
        """Ask the finders that come after `sys.path`, such as that of a library in editable mode."""
        for finder in sys.meta_path[sys.meta_path.index(PathFinder) + 1 :]:
            if spec := finder.find_spec(name, None):
                return spec
        return None


_FINDER = _AliasFinder()


def import_once(package: Path) -> None:
    """From here on, each file in the folder `package` gives one module, whichever name imports it."""
    _FINDER.prefixes = tuple({*_FINDER.prefixes, f"{package}{os.sep}"})
    if _FINDER not in sys.meta_path and PathFinder in sys.meta_path:
        sys.meta_path.insert(sys.meta_path.index(PathFinder), _FINDER)


def is_in_app_package(file: str) -> bool:
    """Return whether the file lies in a package that holds a manifest, even an installed one."""
    return os.path.realpath(file).startswith(_FINDER.prefixes)


def prefer_folder(name: str, folder: Path | None) -> None:
    """Import the top-level module `name` from `folder`. With None, `sys.path` decides again."""
    if folder is None:
        _FINDER.preferred_folders.pop(name, None)
    else:
        _FINDER.preferred_folders[name] = folder
