"""Finds the app's own Python files, and the classes and functions in them. It imports nothing."""

import ast
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from scoutdi.diagnostics.own_code import is_own_code
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.manifest import Manifest
from scoutdi.source.outline import CodeScope, Function, ImportedName, Outline, Placed, read_outline
from scoutdi.values.annotations import module_namespace
from scoutdi.values.import_path import top_package


class OwnFiles:
    """The outlines of the app's own modules. Each file is looked at once in the life of this object."""

    def __init__(self, manifest: Manifest, report: Report) -> None:
        self._importer = manifest.importer
        self._package = top_package(manifest.path.parent)
        self._report = report
        self._outlines: dict[str, Outline | None] = {}
        self._paths: dict[tuple[Path | None, str], Path | None] = {}

    def outline(self, file: object) -> Outline | None:
        """Return the outline of a file, or None if it is not the app's own or cannot be read."""
        if not isinstance(file, str) or not file.endswith(".py"):
            return None
        if file not in self._outlines:
            self._outlines[file] = read_outline(file) if self._is_own(file) else None
        return self._outlines[file]

    def module_path(self, name: str, package: Path | None = None) -> Path | None:
        """Return the path of an own module without `.py`, or that of a package's folder.

        With `package`, the name is relative to that folder.
        """
        if (package, name) not in self._paths:
            self._paths[package, name] = self._find(name, package)
        return self._paths[package, name]

    def imported_path(self, imported: ImportedName, importer: Outline) -> Path | None:
        """Return the `module_path` of the module that an import statement names."""
        parents = Path(importer.path).parents
        if imported.level > len(parents):
            return None
        return self.module_path(imported.module, parents[imported.level - 1] if imported.level else None)

    def module_outline(self, path: Path | None) -> Outline | None:
        """Return the outline for a `module_path`."""
        if path is None:
            return None
        return self.outline(str(path / "__init__.py")) or self.outline(f"{path}.py")

    def reachable_from(self, files: Iterable[object]) -> list[Outline]:
        """Return the own files among `files`, and those that they import anywhere, directly or not."""
        found = list(dict.fromkeys(filter(None, map(self.outline, files))))
        seen = set(found)
        for outline in found:
            for path in self._named_in(outline):
                if (named := self.module_outline(path)) and named not in seen:
                    seen.add(named)
                    found.append(named)
        return found

    def definition(self, target: Any) -> CodeScope | None:
        """Return the scope of a class or function. None if the source does not tell it for sure."""
        if isinstance(target, type):
            outline = self.outline(module_namespace(target).get("__file__"))
            scopes = outline.definitions.get(target.__qualname__, []) if outline else []
            return scopes[0] if len(scopes) == 1 and scopes[0].is_class else None
        code = getattr(target, "__code__", None)
        if code is None or (outline := self.outline(code.co_filename)) is None:
            return None
        for scope in outline.definitions.get(code.co_qualname, ()):
            node = scope.node
            if isinstance(node, Function) and [*node.decorator_list, node][0].lineno == code.co_firstlineno:
                return scope
        return None

    def find_definition(self, target: Any, name: str | None = None) -> Location | None:
        """Return the place of the name in the `class` or `def` line.

        With `name`, return that of a function's parameter, a class's field or a module's import instead.
        """
        if isinstance(target, ModuleType):
            outline = self.outline(getattr(target, "__file__", None))
            scope = outline.module if outline and name else None
        else:
            scope = self.definition(target if isinstance(target, type) else inspect.unwrap(target))
        if scope is None:
            return None
        if name:
            node = _declaration(scope.node, name)
            return self.quote(scope.outline, node) if node else None
        assert isinstance(scope.node, Function | ast.ClassDef)
        where = self.quote(scope.outline, scope.node)
        line = scope.outline.text.split("\n")[where.line - 1]
        start = line.find(f" {scope.node.name}", where.column)
        return where._replace(column=start + 2, length=len(scope.node.name)) if start > 0 else where

    def quote(self, outline: Outline, node: Placed) -> Location:
        """Return the node's place, and let the report show its line."""
        self._report.add_source(outline.path, outline.text)
        return outline.location(node)

    def _is_own(self, file: str) -> bool:
        return is_own_code(file) or bool(self._package and Path(file).is_relative_to(self._package))

    def _named_in(self, outline: Outline) -> Iterator[Path | None]:
        for imported in outline.imports:
            yield (path := self.imported_path(imported, outline))
            if path and imported.name:
                yield self.module_path(imported.name, path)
        # Django's settings and URLs, for example, name modules in strings.
        yield from map(self.module_path, outline.module_strings)

    def _find(self, name: str, package: Path | None) -> Path | None:
        first, *rest = name.split(".")
        if package:
            folders = [package]
        elif issubclass(type(sys.modules.get(first)), ModuleType):
            namespace = object.__getattribute__(sys.modules[first], "__dict__")  # A lazy module stays so.
            file = namespace.get("__file__")
            if isinstance(file, str) and not self._is_own(file):
                return None
            folders = [Path(file).parents[int("__path__" in namespace)]] if isinstance(file, str) else []
        else:
            folders = []
        if not package:
            folders += [*self._importer.roots, *(each.parent for each in self._importer.packages)]
        for folder in folders:
            path = folder.joinpath(first, *rest)
            # Unlike those of `Path`, these never raise.
            if os.path.isfile(f"{path}.py") or os.path.isdir(path):  # noqa: PTH112, PTH113
                return path if self._is_own(f"{path}{os.sep}") else None
        return None


def _declaration(parent: ast.AST, name: str) -> Placed | None:
    if isinstance(parent, Function):
        parameters = (*parent.args.posonlyargs, *parent.args.args, *parent.args.kwonlyargs)
        return next((each for each in parameters if each.arg == name), None)
    for node in parent.body if isinstance(parent, ast.ClassDef) else ast.walk(parent):
        match node:
            case ast.alias(imported, alias) if (alias or imported.partition(".")[0]) == name:
                return node
            case ast.AnnAssign(ast.Name(field) as target) | ast.Assign([ast.Name(field) as target]):
                if field == name and isinstance(parent, ast.ClassDef):
                    return target
    return None
