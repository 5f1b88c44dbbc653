"""Works out what an expression stands for, from type hints, assignments and imports. A name says nothing."""

import ast
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath
from typing import NamedTuple

from scoutdi.source.outline import Assigned, CodeScope, Function, ImportedName, NameBinding, Outline, Unhinted
from scoutdi.source.own_files import OwnFiles

_MAX_DEPTH = 60
_STAR_MODULES = ("scoutdi", "typing")
_TRANSPARENT_HINTS = ("Annotated", "ClassVar", "Final", "InitVar", "Injected", "Optional", "Union")


class LibraryName(NamedTuple):
    """A module, class or function that is not the app's own, such as `scoutdi.Config`."""

    name: str


class OwnModule(NamedTuple):
    path: Path


class InstanceOf(NamedTuple):
    """An instance of a class of the app's or of a library's. `item` is the `T` of a `Lazy[T]`."""

    cls: CodeScope | LibraryName
    item: "Meaning" = None


class LibraryMember(NamedTuple):
    """An attribute of an instance of a library's class, such as the method `texts.get`."""

    owner: InstanceOf
    name: str


class StringLiteral(NamedTuple):
    node: ast.Constant
    outline: Outline


class OwnFunction(NamedTuple):
    scope: CodeScope


# A `CodeScope` is a class of the app's. None means that nothing is known.
Meaning = (
    LibraryName | OwnModule | InstanceOf | LibraryMember | StringLiteral | OwnFunction | CodeScope | None
)

APP, CONFIG, TEXTS, JOBS, CONFIG_CHANGED, _LAZY = (
    InstanceOf(LibraryName(f"scoutdi.{name}"))
    for name in ("App", "Config", "Texts", "JobManager", "ConfigChanged", "Lazy")
)


class Inference:
    """Gives the meaning of expressions in the app's own files."""

    def __init__(self, files: OwnFiles, manifest: Path) -> None:
        self._files = files
        self._manifest = manifest
        self._known: dict[tuple[ast.expr, bool], Meaning] = {}
        self._depth = 0

    def meaning(self, node: ast.expr, scope: CodeScope, is_hint: bool = False) -> Meaning:
        """Return what the expression gives or, with `is_hint`, what a name with that hint holds."""
        if (node, is_hint) not in self._known and self._depth < _MAX_DEPTH:
            self._known[node, is_hint] = None  # For an expression that leads back to itself.
            self._depth += 1
            self._known[node, is_hint] = self._hinted(node, scope) if is_hint else self._value(node, scope)
            self._depth -= 1
        return self._known.get((node, is_hint))

    def ancestors(self, cls: CodeScope) -> list[Meaning]:
        """Return the class and its bases, as far as the app's own files tell them."""
        found: list[Meaning] = [cls]
        for each in found:
            if isinstance(each, CodeScope) and isinstance(each.node, ast.ClassDef) and each.parent:
                bases = (base.value if isinstance(base, ast.Subscript) else base for base in each.node.bases)
                meanings = [self.meaning(base, each.parent) for base in bases]
                found += [base for base in meanings if base not in found]
        return found

    def attribute(self, owner: Meaning, name: str) -> Meaning:
        match owner:
            case LibraryName(dotted):
                return _library_name(f"{dotted}.{name}")
            case OwnModule(path):
                return self._module_attribute(path, name)
            case InstanceOf(CodeScope() as cls) | (CodeScope() as cls):
                return self._class_attribute(cls, name)
            case InstanceOf():
                services = {"config": CONFIG, "texts": TEXTS, "jobs": JOBS} if owner == APP else {}
                return services.get(name) or LibraryMember(owner, name)
        return None

    def _value(self, node: ast.expr, scope: CodeScope) -> Meaning:
        match node:
            case ast.Constant(str()):
                return StringLiteral(node, scope.outline)
            case ast.Name(name):
                defining = scope.defining(name)
                if defining is None:
                    return self._star_imported(scope.outline, name)
                return self._bound(defining.bindings[name], defining.outline)
            case ast.Attribute(value, name):
                return self.attribute(self.meaning(value, scope), name)
            case ast.Await(value) | ast.NamedExpr(_, value):
                return self.meaning(value, scope)
            case ast.BoolOp(_, values):
                return _agreed(self.meaning(each, scope) for each in values)
            case ast.IfExp(_, body, orelse):
                return _agreed(self.meaning(each, scope) for each in (body, orelse) if not _is_none(each))
            case ast.Call():
                return self._result(node, scope)
        return None

    def _hinted(self, node: ast.expr, scope: CodeScope) -> Meaning:
        match node:
            case ast.Constant(str(text)):
                try:
                    return self.meaning(ast.parse(text.strip(), mode="eval").body, scope, True)
                except (SyntaxError, ValueError):
                    return None
            case ast.BinOp(left, ast.BitOr(), right):
                return _agreed(
                    self.meaning(each, scope, True) for each in (left, right) if not _is_none(each)
                )
            case ast.Subscript(generic, inner):
                parts = inner.elts if isinstance(inner, ast.Tuple) else [inner]
                origin = self.meaning(generic, scope)
                name = origin.name.rpartition(".")[2] if isinstance(origin, LibraryName) else ""
                if name in _TRANSPARENT_HINTS:
                    parts = parts if name == "Union" else parts[:1]
                    return _agreed(self.meaning(each, scope, True) for each in parts if not _is_none(each))
                if origin == _LAZY.cls:
                    return _LAZY._replace(item=self.meaning(inner, scope, True))
                return self.meaning(generic, scope, True)
        cls = self.meaning(node, scope)
        if isinstance(cls, CodeScope | LibraryName):
            return InstanceOf(cls)
        alias = self._assignment(node, scope)
        return alias and self.meaning(alias.expression, alias.scope, True)

    def _assignment(self, node: ast.expr, scope: CodeScope) -> Assigned | None:
        """Return the one assignment that gives a name its value, here or in the module that it is from."""
        if not isinstance(node, ast.Name) or (defining := scope.defining(node.id)) is None:
            return None
        bindings = defining.bindings[node.id]
        if isinstance(imported := bindings[0], ImportedName) and imported.name:
            outline = self._files.module_outline(self._files.imported_path(imported, scope.outline))
            bindings = outline.module.bindings.get(imported.name, []) if outline else []
        match bindings:
            case [Assigned(is_hint=False) as assigned]:
                return assigned
        return None

    def _bound(self, bindings: Iterable[NameBinding], outline: Outline) -> Meaning:
        """Return what all the bindings of a name agree on. An assignment of None does not count."""
        bindings = [
            each for each in bindings if not (isinstance(each, Assigned) and _is_none(each.expression))
        ]
        return _agreed(self._binding(each, outline) for each in bindings)

    def _binding(self, binding: NameBinding, outline: Outline) -> Meaning:
        match binding:
            case Assigned(expression, scope, is_hint):
                return self.meaning(expression, scope, is_hint)
            case Unhinted(scope, name):
                cls = scope.class_of_self(name)
                return InstanceOf(cls) if cls else None
            case CodeScope():
                return binding if binding.is_class else OwnFunction(binding)
            case ImportedName(module, level, name):
                path = self._files.imported_path(binding, outline)
                found = OwnModule(path) if path else None if level else _library_name(module)
                return self.attribute(found, name) if name else found
        return None

    def _module_attribute(self, path: Path, name: str) -> Meaning:
        outline = self._files.module_outline(path)
        meaning = None
        if outline and self._depth < _MAX_DEPTH:
            # `from . import name` in a package's `__init__` binds the submodule.
            bindings = [
                each
                for each in outline.module.bindings.get(name, ())
                if not isinstance(each, ImportedName) or self._files.imported_path(each, outline) != path
            ]
            self._depth += 1
            meaning = self._bound(bindings, outline) if bindings else self._star_imported(outline, name)
            self._depth -= 1
            if bindings:
                return meaning
        submodule = self._files.module_path(name, path)
        return OwnModule(submodule) if submodule else meaning

    def _star_imported(self, outline: Outline, name: str) -> Meaning:
        """Return the meaning of a name that `from module import *` may bring."""
        for each in outline.module.bindings.get("*", ()):
            assert isinstance(each, ImportedName)
            source = self._files.module_outline(self._files.imported_path(each, outline))
            if source and name in source.module.bindings:
                return self._binding(each._replace(name=name), outline)
            if each.module in _STAR_MODULES and name in sys.modules[each.module].__all__:
                return LibraryName(f"{each.module}.{name}")
        return None

    def _class_attribute(self, cls: CodeScope, name: str) -> Meaning:
        for base in self.ancestors(cls):
            if not isinstance(base, CodeScope):
                continue
            bindings = [*base.bindings.get(name, ()), *base.attributes.get(name, ())]
            for each in bindings:
                if isinstance(each, CodeScope) and each.decorators & {"property", "cached_property"}:
                    return self._returned(each)
            if bindings:
                hints = [each for each in bindings if isinstance(each, Assigned) and each.is_hint]
                return self._bound(hints or bindings, base.outline) or self._passed_up(cls, bindings)
        return None

    def _passed_up(self, cls: CodeScope, bindings: list[NameBinding]) -> Meaning:
        """If a base stores a parameter that has no hint, use that of the subclass's like-named one."""
        match bindings:
            case [Assigned(ast.Name(name), scope)] if scope.bindings.get(name) == [Unhinted(scope, name)]:
                for init in cls.bindings.get("__init__", ()):
                    if isinstance(init, CodeScope) and init is not scope:
                        return self._bound(init.bindings.get(name, ()), cls.outline)
        return None

    def _returned(self, function: CodeScope) -> Meaning:
        assert isinstance(function.node, Function) and function.parent
        if function.node.returns:
            hinted = self.meaning(function.node.returns, function.parent, True)
            # The hint of a function that loads a manifest does not say which one.
            loads = any(self._is_load(each, function) for each in function.returned)
            if not (loads and hinted in (APP, CONFIG)):
                return hinted
        return _agreed(self.meaning(each, function) for each in function.returned)

    def _result(self, call: ast.Call, scope: CodeScope) -> Meaning:
        callee = self.meaning(call.func, scope)
        match callee:
            case CodeScope():
                return InstanceOf(callee)
            case OwnFunction(function):
                return self._returned(function)
            case LibraryName("scoutdi.load" | "scoutdi.load_config" as name):
                if self._names_this_manifest(call, scope):
                    return APP if name == "scoutdi.load" else CONFIG
            case LibraryName("typing.cast") if call.args:
                return self.meaning(call.args[0], scope, True)
            case LibraryMember(owner, "snapshot") if owner == CONFIG:
                return CONFIG
            case LibraryMember(owner, "get" | "aget") if owner == APP and call.args:
                is_id = isinstance(call.args[0], ast.Constant)
                return None if is_id else self.meaning(call.args[0], scope, True)
            case LibraryMember(owner, "get" | "aget") if owner.cls == _LAZY.cls:
                return owner.item
        return None

    def _is_load(self, node: ast.expr, scope: CodeScope) -> bool:
        callee = self.meaning(node.func, scope) if isinstance(node, ast.Call) else None
        return callee in (LibraryName("scoutdi.load"), LibraryName("scoutdi.load_config"))

    def _names_this_manifest(self, call: ast.Call, scope: CodeScope) -> bool:
        """Return whether the literals in the path that is loaded fit the manifest that is being checked."""
        paths = [*call.args[:1], *(each.value for each in call.keywords if each.arg in ("path", None))]
        pieces = [piece for path in paths for piece in self._path_pieces(path, scope, 0)]
        if paths and not pieces:
            return False
        parts = [part for piece in pieces for part in PurePath(piece).parts if part not in ("..", "/")]
        if not parts or not parts[-1].endswith((".yaml", ".yml")):
            parts.append("app.yaml")
        return self._manifest.parts[-len(parts) :] == tuple(parts)

    def _path_pieces(self, node: ast.AST, scope: CodeScope, depth: int) -> Iterator[str]:
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value
        elif isinstance(node, ast.Name) and node.id == "__file__":
            yield ""
        elif isinstance(node, ast.Name):
            if depth < 3 and (assigned := self._assignment(node, scope)):
                yield from self._path_pieces(assigned.expression, assigned.scope, depth + 1)
        else:
            for child in ast.iter_child_nodes(node):
                yield from self._path_pieces(child, scope, depth)


def _library_name(dotted: str) -> LibraryName:
    """Give each of scoutdi's names one spelling, whichever module it is imported from."""
    parts = dotted.split(".")
    return LibraryName(f"scoutdi.{parts[-1]}" if parts[0] == "scoutdi" and len(parts) > 1 else dotted)


def _agreed(meanings: Iterable[Meaning]) -> Meaning:
    distinct = set(meanings)
    return distinct.pop() if len(distinct) == 1 else None


def _is_none(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and node.value is None
