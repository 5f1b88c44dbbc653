"""Puts an app's folders on `sys.path`.

A plain folder goes to the front. A package's own folder goes to the back, where its `email.py` hides nothing
and can still be named without the package. The folder above the package is added for the full names.
"""

import importlib
import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType


def is_package(folder: Path) -> bool:
    return folder.name.isidentifier() and os.path.isfile(folder / "__init__.py")  # noqa: PTH113  (never raises)


def top_package(folder: Path) -> Path | None:
    """Return the folder of the outermost package that `folder` is, or lies in. None if there is none."""
    while folder.name.isidentifier() and not is_package(folder):  # A folder of data files in a package.
        folder = folder.parent
    if not is_package(folder):
        return None
    while is_package(folder.parent):
        folder = folder.parent
    return folder


def holds_libraries(folder: Path) -> bool:
    """Return whether packages are installed into `folder`. It must stay behind the standard library."""
    return folder.name in ("site-packages", "dist-packages")


def arrange_path(roots: list[Path], packages: list[Path], foreign_roots: set[Path]) -> None:
    """Order `sys.path` for one app.

    Args:
        roots: The folders whose modules can be named directly.
        packages: The folders of the top-level packages that must be importable by name.
        foreign_roots: The folders that other apps in this process have added.
    """
    inner = [root for root in roots if is_package(root)]
    front = [str(root) for root in roots if root not in inner and not holds_libraries(root)]
    sys.path[:] = [*front, *(entry for entry in sys.path if entry not in front)]
    importlib.invalidate_caches()
    if inner:
        sys.path[:] = [entry for entry in sys.path if _folder_of(entry) not in inner]
    for package in packages:
        _add_parent(package, front)
    for root in filter(holds_libraries, roots):
        _append(root)
    if inner:
        names = {name for root in inner for name in modules_in(root)}
        hiding = {str(root) for root in foreign_roots if names.intersection(modules_in(root))}
        sys.path += map(str, inner)
        sys.path.sort(key=lambda entry: entry in hiding)


def modules_in(folder: Path) -> list[str]:
    """Return the names of the modules and folders in `folder` that can be imported."""
    try:
        names = [entry.name for entry in os.scandir(folder) if entry.name.endswith(".py") or entry.is_dir()]
    except OSError:
        return []
    stems = [name.removesuffix(".py") for name in names]
    return [stem for stem in stems if stem.isidentifier()]


def root_of(module: ModuleType | None) -> Path | None:
    """Return the folder from which a top-level module or package was imported, if it has one."""
    # A namespace package's `__path__` follows sys.path, so read its `_path`: the list as it was at import.
    folders = getattr(module, "__path__", None)
    folders = getattr(folders, "_path", folders) or ()
    first_folder = next(iter(folders), None)
    path = first_folder or getattr(module, "__file__", None)
    return Path(path).parent if isinstance(path, str) else None


def _add_parent(package: Path, front: list[str]) -> None:
    """Add the folder above a package: at the back, or else just before another copy of the package."""
    _append(package.parent)
    if package.name in sys.stdlib_module_names or holds_libraries(package.parent):
        return
    for index, entry in enumerate(sys.path):
        if _folder_of(entry) == package.parent:
            return
        spec = None if entry in front else PathFinder.find_spec(package.name, [entry])
        if spec and spec.has_location:
            sys.path.insert(index, str(package.parent))
            return


def _append(folder: Path) -> None:
    if folder not in map(_folder_of, sys.path):
        sys.path.append(str(folder))


def _folder_of(entry: str) -> Path:
    return Path(os.path.realpath(entry))
