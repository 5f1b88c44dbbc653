"""Imports the Python objects that a manifest names."""

import importlib
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from scoutdi.diagnostics.errors import ManifestError
from scoutdi.diagnostics.report import Report
from scoutdi.values.aliases import expand_aliases, is_alias
from scoutdi.values.code_names import DOTTED_NAME, REFERENCE
from scoutdi.values.import_errors import (
    ImportFailedError,
    bad_name_error,
    cycle_error,
    import_raised_error,
    missing_attribute_error,
    missing_module_error,
)
from scoutdi.values.import_path import (
    arrange_path,
    holds_libraries,
    is_package,
    modules_in,
    root_of,
    top_package,
)
from scoutdi.values.module_aliases import import_once, prefer_folder
from scoutdi.values.nodes import Node, ObjectNode, ScalarNode

# Every root that any app in this process has put on sys.path.
_ALL_ROOTS: set[Path] = set()


class Importer:
    """Imports the `module:name` references of one app.

    Attributes:
        roots: The folders with the app's own code, whose modules the manifest can name directly.
        packages: The folders of the top-level packages that hold a root or a manifest file.
    """

    def __init__(self) -> None:
        self.roots: list[Path] = []
        self.packages: list[Path] = []
        self.scanned_folders: set[Path] = set()  # A new module in one of these may bring new beans.
        self.lacks_root = False  # Whether a folder in `paths` has been reported as missing.
        self._failures: dict[str, ImportFailedError] = {}
        self._first_errors: dict[str, BaseException] = {}  # By the file of a module that has not run through.

    def add_roots(self, roots: Iterable[Path]) -> None:
        """Make the modules in these folders importable, and the packages that the folders lie in."""
        new_roots = [
            root for root in dict.fromkeys(root.resolve() for root in roots) if root not in self.roots
        ]
        if not new_roots:
            return
        self.roots += new_roots
        for root in new_roots:
            self.add_package_around(root)
        self._update_import_path()

    def add_package_around(self, folder: Path) -> None:
        """If `folder` lies in a package, make that package importable by its name."""
        package = top_package(folder.resolve())
        if package and package not in self.packages:
            self.packages.append(package)
            import_once(package)
            self._update_import_path()

    def _own_roots(self) -> set[Path]:
        return {*self.roots, *(package.parent for package in self.packages)}

    def source_roots(self) -> set[Path]:
        """Return the folders from which the app's own modules and packages are imported, if not installed."""
        return {root for root in self._own_roots() if not holds_libraries(root)}

    def _update_import_path(self) -> None:
        """Arrange `sys.path`, and unload the modules of other apps that would hide this app's."""
        foreign_roots = _ALL_ROOTS - self.source_roots()
        # All apps share `sys.modules`, and another app may have imported modules of the same names.
        self.unload_modules(foreign_roots)
        _ALL_ROOTS.update(self.source_roots())
        arrange_path(self.roots, self.packages, foreign_roots)
        for name in self._top_level_modules():
            prefer_folder(name, None)
        for package in self.packages:
            if package in self.roots and _has_module(package, package.name):
                prefer_folder(package.name, package)

    def _settle_namesake(self, name: str) -> None:
        """With `shop/shop.py`, `shop` is that file, unless the manifest names a module of the package."""
        top_level_name, _, inner_name = name.partition(".")
        for package in self.packages:
            is_in_package = package.name == top_level_name and _has_module(package, inner_name)
            if is_in_package and not _has_module(package, name):
                prefer_folder(package.name, None)

    def unload_modules(self, origins: Iterable[Path]) -> dict[str, ModuleType]:
        """Unload and return the modules that came from `origins` and have a namesake in this app's roots."""
        origins = set(origins)
        stale = {name for name in self._top_level_modules() if root_of(sys.modules.get(name)) in origins}
        stale -= {"scoutdi", "__main__"}
        stale = {name for name in stale if any(_has_code(root / name) for root in self._own_roots())}
        if not stale:
            return {}
        names = [name for name in list(sys.modules) if name.partition(".")[0] in stale]
        return {name: sys.modules.pop(name) for name in names}

    def source_folders(self) -> set[Path]:
        """Return the roots, and the folders of the app's own packages that have been imported."""
        roots = self.source_roots()
        top_level_names = {
            name for name in self._top_level_modules() if root_of(sys.modules.get(name)) in roots
        }
        modules = [
            module for name, module in list(sys.modules.items()) if name.partition(".")[0] in top_level_names
        ]
        folders = set(self.roots)
        for module in modules:
            if file := getattr(module, "__file__", None):
                folders.add(Path(file).parent)
        return folders

    def load(self, node: Node, report: Report, *, dotted: bool = False) -> Any:
        """Return the object that `node` names. If that fails, report the problem and return None."""
        try:
            return self.resolve(node, dotted=dotted)
        except ImportFailedError as error:
            error.report(report, node.where)
            return None

    def resolve(self, node: Node, *, dotted: bool = False) -> Any:
        """Return the object that `node` names as `module:name`, or also as `module.name` if `dotted`.

        `dotted` is for the name of a type, so it also replaces a `type` alias with its value.

        Raises:
            ImportFailedError: The name is malformed, or the object cannot be imported.
        """
        target = node.value if isinstance(node, ObjectNode) else self._named(node, dotted)
        return _without_aliases(target) if dotted else target

    def _named(self, node: Node, dotted: bool) -> Any:
        name = node.text.strip() if isinstance(node, ScalarNode) else ""
        if dotted and "." in name and not name.endswith(".py") and DOTTED_NAME.fullmatch(name):
            name = ":".join(name.rsplit(".", 1))
        if not REFERENCE.fullmatch(name):
            raise bad_name_error(name, self.roots, self.packages)
        module_name, _, path = name.partition(":")
        hidden_name = self._hidden_name(module_name) if self.packages else None
        if hidden_name is None:
            return self._attribute(module_name, path)
        with suppress(ImportFailedError):
            target = self._attribute(module_name, path)
            if not isinstance(target, ModuleType):
                return target
        return self._attribute(hidden_name, path)

    def _hidden_name(self, name: str) -> str | None:
        """Return the full name of the package's own module `name`, if a library has the short name."""
        for root in self.roots:
            if not is_package(root) or not _has_module(root, name):
                continue
            top_level_name = name.partition(".")[0]
            package = top_package(root)
            if package and not _is_found_in(top_level_name, self.roots):
                return ".".join([*root.relative_to(package.parent).parts, name])
        return None

    def _attribute(self, module_name: str, path: str) -> Any:
        target: Any = self.module(module_name)
        for attribute in path.split("."):
            try:
                target = getattr(target, attribute)
            except AttributeError as error:
                raise cycle_error(error) or missing_attribute_error(
                    target, attribute, self._hides_own_module(target), self.roots, self.packages
                ) from None
            except ManifestError:
                raise
            except Exception as error:  # A module that loads its attributes lazily.
                raise import_raised_error(f"{module_name}:{path}", error) from None
        return target

    def module(self, name: str) -> ModuleType:
        """Import a module, or raise `ImportFailedError`. A failed import is not tried again."""
        if not DOTTED_NAME.fullmatch(name):
            raise bad_name_error(name)
        if name in self._failures:
            raise self._failures[name]
        self._settle_namesake(name)
        try:
            return importlib.import_module(name)
        except ModuleNotFoundError as error:
            self._first_errors |= dict.fromkeys(_files_being_imported(error), error)
            failure = missing_module_error(name, error, self.roots, self.packages)
        except ManifestError:  # The module has read the manifest itself, and this error has the problems.
            raise
        except (Exception, SystemExit) as error:
            for cause in (error.__cause__, error.__context__, *error.args):
                if isinstance(cause, ManifestError):  # Likewise, but the module has wrapped it.
                    raise cause from None
            failure = cycle_error(error) or self._original_failure(name, error)
        failure.follows = failure.absent_module and self.lacks_root
        self._failures[name] = failure
        raise failure

    def _original_failure(self, name: str, error: BaseException) -> ImportFailedError:
        """Blame a module's first error. Python runs it again, and it may trip over what it has registered."""
        files = _files_being_imported(error)
        error = next((self._first_errors[file] for file in files if file in self._first_errors), error)
        self._first_errors |= dict.fromkeys(files, error)
        if isinstance(error, ModuleNotFoundError):
            return missing_module_error(name, error, self.roots, self.packages)
        return import_raised_error(name, error)

    def locate(self, name: str) -> ModuleType:
        """Return a module of which only the location is needed, or raise `ImportFailedError`."""
        return self.module(name)

    def importable(self, name: str) -> bool:
        """Return whether a module and those that it imports exist. Any other import failure is raised."""
        try:
            return bool(self.module(name))
        except ImportFailedError as error:
            if error.absent_module:
                return False
            raise

    def _hides_own_module(self, target: object) -> bool:
        """Return whether `target` is a module from elsewhere that has the name of one of the app's."""
        return (
            isinstance(target, ModuleType)
            and getattr(target, "__name__", "") in self._top_level_modules()
            and root_of(target) not in self._own_roots()
        )

    def _top_level_modules(self) -> Iterator[str]:
        """Yield the names of the modules and packages that are directly in the roots, or hold one."""
        yield from (package.name for package in self.packages)
        for root in self.roots:
            yield from modules_in(root)


def _without_aliases(hint: Any) -> Any:
    """Return the type that the manifest means by a hint. Raise `ImportFailedError` if it has no value."""
    try:
        return expand_aliases(hint, strict=is_alias(hint))
    except Exception as error:
        message = f"the alias '{hint.__name__}' cannot be resolved: {error}"
        remedy = "import what it names at run time, not under TYPE_CHECKING"
        raise ImportFailedError("unresolved-hint", message, remedy) from None


def _has_module(folder: Path, name: str) -> bool:
    path = folder.joinpath(*name.split("."))
    return bool(name) and (is_package(path) or path.with_suffix(".py").is_file())


def _has_code(path: Path) -> bool:
    """Return whether `path` names a module or a package, and not just a folder of data."""
    return path.with_suffix(".py").is_file() or any(path.rglob("*.py"))


def _is_found_in(name: str, roots: list[Path]) -> bool:
    """Return whether importing the top-level module `name` gives one in `roots`."""
    if name in sys.modules:
        return root_of(sys.modules[name]) in roots
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        return True
    file = Path(spec.origin)
    return (file.parent if spec.submodule_search_locations else file).parent in roots


def _files_being_imported(error: BaseException) -> list[str]:
    codes = (frame.f_code for frame, _ in traceback.walk_tb(error.__traceback__))
    return [code.co_filename for code in codes if code.co_name == "<module>" and code.co_filename[0] != "<"]
