"""Finds the manifest that a path or a package's name stands for. No package is imported for that."""

# Unlike those of `Path`, the tests of `os.path` raise nothing for a name that is too long.
# ruff: noqa: PTH110, PTH112

import os
import re
from importlib.util import find_spec
from pathlib import Path

from scoutdi.diagnostics.problems import Location, closest_match
from scoutdi.diagnostics.report import Report
from scoutdi.values.import_path import is_package, modules_in

_SUFFIXES = (".yaml", ".yml", ".json")
_PACKAGE = r"(?P<package>(?!\d)\w+(?:\.(?!\d)\w+)*)"
_FILE = r"(?P<file>[^,{}]+?)"
_SPELLINGS = (
    rf"{_PACKAGE}(?::(?P<file>.*))?",
    # As in `imports`.
    rf"\{{\s*package:\s*{_PACKAGE}\s*(?:,\s*file:\s*{_FILE}\s*)?\}}",
    rf"\{{\s*file:\s*{_FILE}\s*,\s*package:\s*{_PACKAGE}\s*\}}",
)


def manifest_path(name: str | os.PathLike[str], base: Path = Path()) -> Path:
    """Return the absolute path of the manifest that `name` stands for, seen from the folder `base`.

    `name` is a file or a folder or, where no such path exists, `package` or `package:file`. A folder stands
    for the `app.yaml` in it. If there is no `app.yaml`, an `app.yml` or `app.json` beside it is used.
    """
    path = base / name
    if not os.path.lexists(path):
        path = find_in_package(os.fspath(name), base) or path
    path = Path(os.path.abspath(path))  # noqa: PTH100  (links stay unresolved, as they may be swapped)
    if os.path.isdir(path):
        path = path / "app.yaml"
    candidates = [path]
    if path.name == "app.yaml":
        candidates += map(path.with_suffix, _SUFFIXES[1:])
    for candidate in candidates:
        if os.path.exists(candidate):
            return candidate
    return path


def find_in_package(name: str, base: Path) -> Path | None:
    """Return the path that `package` or `package:file` stands for. None if there is no such package.

    A package in the folder `base` wins over an installed one. The file need not exist.
    """
    package, file = _split(name)
    if not package:
        return None
    top_level_name, *inner_names = package.split(".")
    parents = [base / top_level_name, *_installed_folders(top_level_name)]
    folders = [folder for parent in parents if os.path.isdir(folder := parent.joinpath(*inner_names))]
    # A folder that only shares the package's name, such as the project's, has no `__init__.py`.
    for folder in folders:
        if is_package(folder) or os.path.exists(folder / (file or "app.yaml")):
            return folder / file
    return folders[0] / file if folders else None


def report_missing_package(path: Path, report: Report) -> bool:
    """If the manifest's `path` is the name of a package that does not exist, report that and return True."""
    package, file = _split(path.name)
    for parent in path.parents:  # The file in `package:file` may be in a folder.
        if not package and ":" in parent.name and not os.path.lexists(parent):
            package, file = _split(parent.name)
    if not package or os.path.lexists(path) or not (file or os.path.isdir(path.parent)):
        return False
    hint = "correct the name, or install the package into the environment that runs scoutdi"
    outer_name, _, last_name = package.rpartition(".")
    outer_folder = find_in_package(outer_name, path.parent) if outer_name else path.parent
    names = modules_in(outer_folder) if outer_folder else []
    if outer_name and last_name in names:
        hint = f"'{package}' is a module; name the package that holds the manifest, such as '{outer_name}'"
    elif match := closest_match(last_name, [name for name in names if name != last_name]):
        hint = f"did you mean '{package.removesuffix(last_name)}{match}'?"
    if file.isidentifier() and path.name == f"{package}:{file}":  # As for uvicorn or gunicorn.
        hint = f'name the app\'s manifest; to serve a web app, write web: {{app: "{package}:{file}"}} in it'
    kind = "package" if file else "file, folder or package"
    report.error("missing-file", Location(str(path)), f"there is no {kind} '{package}'", hint)
    return True


def _split(name: str) -> tuple[str, str]:
    """Return the package and the file that `name` gives. Each is empty if `name` gives none."""
    if os.path.splitdrive(name)[0] or (name.endswith(_SUFFIXES) and ":" not in name):
        return "", ""
    for spelling in _SPELLINGS:
        if match := re.fullmatch(spelling, name):
            return match["package"], (match["file"] or "").lstrip("/")
    return "", ""


def _installed_folders(name: str) -> list[Path]:
    try:
        spec = find_spec(name)
    except (ImportError, ValueError):  # Such as `__main__`, which may have no spec.
        return []
    return [Path(folder) for folder in (spec and spec.submodule_search_locations) or ()]
