"""Lists the classes and functions in the app's own files without importing them, for the hints of errors."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

_MAX_FILES = 2000
_MAX_FOLDERS = 2000
_SKIPPED_FOLDERS = ("node_modules", "tests", "test", "build", "dist", "venv", "__pycache__")
_DEFINITION = re.compile(
    r"(?m)^(?:class (\w+)(?:\[.{0,200}?\])?(?:\(([^)]{0,500})\))?:"
    r"|(?:async )?def (\w+)\([^#]{0,2000}?\)(?: -> ([^:\n]+))?:)"
)


class SourceName(NamedTuple):
    """A class or function at the top level of a module. `types` are in its bases or its return hint."""

    module: str
    name: str
    is_class: bool
    types: frozenset[str]

    def __str__(self) -> str:
        return f"{self.module}:{self.name}"


def source_names(roots: Iterable[Path], packages: Iterable[Path]) -> list[SourceName]:
    """Return what the modules in `roots` and in the top-level `packages` define."""
    modules: dict[Path, str] = {}
    for folder, origin in [*((each, each.parent) for each in packages), *((each, each) for each in roots)]:
        for count, (parent, folders, files) in enumerate(os.walk(folder)):
            if count > _MAX_FOLDERS or len(modules) > _MAX_FILES or "pyvenv.cfg" in files:
                folders.clear()
                continue
            folders[:] = sorted(
                name for name in folders if name.isidentifier() and name not in _SKIPPED_FOLDERS
            )
            for path in (Path(parent, name) for name in sorted(files) if name.endswith(".py")):
                name = ".".join(path.relative_to(origin).with_suffix("").parts)
                modules.setdefault(path, name.removesuffix(".__init__"))
    return [name for path, module in modules.items() for name in _defined_in(path, module)]


def _defined_in(path: Path, module: str) -> list[SourceName]:
    try:
        text = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    except OSError:
        return []
    return [
        SourceName(module, cls or function, bool(cls), frozenset(re.findall(r"\w+", bases or returns)))
        for cls, bases, function, returns in _DEFINITION.findall(text)
    ]
