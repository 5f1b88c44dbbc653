"""Parses one Python file into its scopes, the names that they bind, and the lookups that they make."""

import ast
import re
import warnings
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.util import decode_source
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import Location

Function = ast.FunctionDef | ast.AsyncFunctionDef
Placed = ast.expr | ast.stmt | ast.arg | ast.alias

_MODULE_NAME = re.compile(r"[a-z_]\w*(\.[a-z_]\w*)+")
_CACHED_FILES = 4096
_KEY_ERRORS = re.compile("KeyError|LookupError|UnknownNameError|NoSuchBeanError")


class ImportedName(NamedTuple):
    """What an import binds: a module, or a `name` from it. `level` counts the leading dots."""

    module: str
    level: int = 0
    name: str | None = None


class Assigned(NamedTuple):
    """An expression whose value a name gets. With `is_hint`, the expression is the name's type hint."""

    expression: ast.expr
    scope: "CodeScope"
    is_hint: bool = False


class Unhinted(NamedTuple):
    """A parameter without a type hint."""

    scope: "CodeScope"
    name: str


@dataclass(eq=False)
class CodeScope:
    """A module, class or function, or a lambda or comprehension.

    Attributes:
        bindings: Everything that each name is bound to. None is a value of which nothing is known.
        attributes: For a class, what its methods assign to each attribute of `self`.
        returned: For a function, the values of its `return` statements.
    """

    node: ast.AST
    outline: "Outline"
    parent: "CodeScope | None" = None
    bindings: "defaultdict[str, list[NameBinding]]" = field(default_factory=lambda: defaultdict(list))
    attributes: "defaultdict[str, list[NameBinding]]" = field(default_factory=lambda: defaultdict(list))
    returned: list[ast.expr] = field(default_factory=list)
    outer_names: set[str] = field(default_factory=set)
    yields: bool = False

    @property
    def is_class(self) -> bool:
        return isinstance(self.node, ast.ClassDef)

    @property
    def decorators(self) -> set[str]:
        """The last part of each decorator's name."""
        written = map(ast.unparse, getattr(self.node, "decorator_list", ()))
        return {text.partition("(")[0].rpartition(".")[2] for text in written}

    def class_of_self(self, name: str) -> "CodeScope | None":
        """Return the class if this is a method, and `name` is its `self` or `cls`."""
        if not (isinstance(self.node, Function) and self.parent and self.parent.is_class):
            return None
        first = [*self.node.args.posonlyargs, *self.node.args.args][:1]
        return (
            self.parent if first and first[0].arg == name and "staticmethod" not in self.decorators else None
        )

    def defining(self, name: str) -> "CodeScope | None":
        """Return the scope that binds a name which this scope uses."""
        scope: CodeScope | None = self
        while scope and (name not in scope.bindings or (scope.is_class and scope is not self)):
            scope = scope.parent
        return scope


NameBinding = ImportedName | Assigned | Unhinted | CodeScope | None


class PossibleLookup(NamedTuple):
    """A call, subscript or `in` with what may be a key. `is_caught` tells that a `KeyError` is expected."""

    node: ast.Call | ast.Subscript | ast.Compare
    scope: CodeScope
    is_caught: bool


class Outline:
    """What the checks need of one file. It depends on nothing but the file's text.

    Attributes:
        definitions: The classes and functions, by their qualified name.
        module_strings: The string literals that look like the dotted name of a module.
        foreign_attributes: The names of the attributes that are set on an object other than `self`.
        templates: The expressions that are filled in later, as by `.format(...)`, with their scope.
    """

    def __init__(self, path: str, text: str, tree: ast.Module) -> None:
        self.path = path
        self.text = text
        self.module = CodeScope(tree, self)
        self.definitions: defaultdict[str, list[CodeScope]] = defaultdict(list)
        self.imports: list[ImportedName] = []
        self.module_strings: set[str] = set()
        self.foreign_attributes: set[str] = set()
        self.lookups: list[PossibleLookup] = []
        self.templates: list[Assigned] = []
        _OutlineBuilder(self).visit(tree)

    def location(self, node: Placed) -> Location:
        """Return where the node is, as far as its first line goes."""
        line = self.text.split("\n", node.lineno)[node.lineno - 1].encode()  # The offsets count bytes.
        end = node.end_col_offset if node.end_lineno == node.lineno else None
        before, marked = line[: node.col_offset].decode(), line[node.col_offset : end].decode()
        return Location(self.path, node.lineno, len(before) + 1, len(marked))


def read_outline(path: str) -> Outline | None:
    """Return the outline of a file, or None if it cannot be read or parsed."""
    try:
        return _parse(path, Path(path).read_bytes())
    except (OSError, ValueError):
        return None


@lru_cache(_CACHED_FILES)
def _parse(path: str, content: bytes) -> Outline | None:
    try:
        text = decode_source(content)
        with warnings.catch_warnings(action="ignore"):  # The import gives them.
            return Outline(path, text, ast.parse(text))
    except (SyntaxError, ValueError, LookupError, RecursionError, MemoryError):
        return None


def _may_be_key(node: ast.expr) -> bool:
    """Return whether it is a string literal, a constant's name, or a choice between such."""
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str)
    if isinstance(node, ast.IfExp):
        return _may_be_key(node.body) or _may_be_key(node.orelse)
    return str(getattr(node, "id", None) or getattr(node, "attr", "")).isupper()


class _OutlineBuilder(ast.NodeVisitor):
    def __init__(self, outline: Outline) -> None:
        self._outline = outline
        self._scope = outline.module
        self._prefix = ""
        self._is_caught = False

    def visit_FunctionDef(self, node: Function | ast.Lambda) -> None:
        outer, arguments = self._scope, node.args
        for expression in (*getattr(node, "decorator_list", ()), *arguments.defaults, *arguments.kw_defaults):
            if expression:
                self.visit(expression)
        scope = CodeScope(node, self._outline, outer)
        for each in (*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs):
            binding = Assigned(each.annotation, outer, True) if each.annotation else Unhinted(scope, each.arg)
            scope.bindings[each.arg].append(binding)
            if isinstance(each.annotation, ast.Subscript):  # `Annotated` may hold a marker with a key.
                self.visit(each.annotation.slice)
        for variadic in filter(None, (arguments.vararg, arguments.kwarg)):
            scope.bindings[variadic.arg].append(None)
        if isinstance(node, ast.Lambda):
            self._enter(scope, [node.body], self._prefix)
        else:
            self._define(node.name, scope, node.body, ".<locals>.")

    visit_AsyncFunctionDef = visit_Lambda = visit_FunctionDef

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        self._define(node.name, CodeScope(node, self._outline, self._scope), node.body, ".")

    def visit_ListComp(self, node: ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp) -> None:
        self._enter(CodeScope(node, self._outline, self._scope), [*ast.iter_child_nodes(node)], self._prefix)

    visit_SetComp = visit_DictComp = visit_GeneratorExp = visit_ListComp

    def visit_Import(self, node: ast.Import) -> None:
        for alias in node.names:
            self._outline.imports.append(ImportedName(alias.name))
            bound = alias.name if alias.asname else alias.name.partition(".")[0]
            self._bind(alias.asname or bound, ImportedName(bound))

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        for alias in node.names:
            imported = ImportedName(node.module or "", node.level, alias.name)
            self._outline.imports.append(imported)
            self._bind(alias.asname or alias.name, imported)

    def visit_Assign(self, node: ast.Assign) -> None:
        for target in node.targets:
            self._assign(target, node.value)
        self.visit(node.value)

    def visit_NamedExpr(self, node: ast.NamedExpr) -> None:
        self._assign(node.target, node.value)
        self.visit(node.value)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        is_alias = "TypeAlias" in (getattr(node.annotation, "id", ""), getattr(node.annotation, "attr", ""))
        is_hint = not (is_alias or getattr(node.annotation, "id", "") == "Final")
        self._store(
            node.target,
            Assigned(node.annotation if is_hint else node.value or node.annotation, self._scope, is_hint),
        )
        if node.value:
            self.visit(node.value)

    def visit_TypeAlias(self, node: ast.AST) -> None:
        name, *_, value = ast.iter_child_nodes(node)  # Python 3.11 has no class for this node.
        assert isinstance(name, ast.Name) and isinstance(value, ast.expr)
        self._assign(name, value)

    def visit_withitem(self, node: ast.withitem) -> None:
        self.visit(node.context_expr)
        if node.optional_vars:  # Of the types that matter here, only `App` is entered, and it gives itself.
            self._assign(node.optional_vars, node.context_expr)

    def visit_With(self, node: ast.With) -> None:
        managers = [item.context_expr for item in node.items]
        names = (name for each in managers if isinstance(each, ast.Call) for name in each.args)
        self._visit_catching([*node.items, *node.body], list(names))

    def visit_Try(self, node: ast.Try) -> None:
        self._visit_catching([*node.body], [handler.type for handler in node.handlers if handler.type])
        for child in (*node.handlers, *node.orelse, *node.finalbody):
            self.visit(child)

    def visit_Global(self, node: ast.Global | ast.Nonlocal) -> None:
        self._scope.outer_names.update(node.names)

    visit_Nonlocal = visit_Global

    def visit_MatchAs(self, node: ast.MatchAs | ast.ExceptHandler) -> None:
        if node.name:
            self._bind(node.name, None)
        self.generic_visit(node)

    visit_ExceptHandler = visit_MatchAs

    def visit_Name(self, node: ast.Name) -> None:
        if isinstance(node.ctx, ast.Store):
            self._bind(node.id, None)

    def visit_Attribute(self, node: ast.Attribute) -> None:
        if isinstance(node.ctx, ast.Store):
            self._store(node, None)
            return
        if node.attr in ("format", "format_map", "replace"):
            self._outline.templates.append(Assigned(node.value, self._scope))
        self.visit(node.value)

    def visit_BinOp(self, node: ast.BinOp) -> None:
        if isinstance(node.op, ast.Mod):
            self._outline.templates.append(Assigned(node.left, self._scope))
        self.generic_visit(node)

    def visit_Constant(self, node: ast.Constant) -> None:
        if isinstance(node.value, str) and _MODULE_NAME.fullmatch(node.value):
            self._outline.module_strings.add(node.value)

    def visit_Return(self, node: ast.Return) -> None:
        if node.value and not (isinstance(node.value, ast.Constant) and node.value.value is None):
            self._scope.returned.append(node.value)
            self.visit(node.value)

    def visit_Yield(self, node: ast.Yield | ast.YieldFrom) -> None:
        self._scope.yields = True
        self.generic_visit(node)

    visit_YieldFrom = visit_Yield

    def visit_Call(self, node: ast.Call) -> None:
        by_name = [keyword.value for keyword in node.keywords if keyword.arg == "key"]
        self._note_lookup(node, [*node.args[:2], *by_name])

    def visit_Subscript(self, node: ast.Subscript) -> None:
        self._note_lookup(node, [node.slice] if isinstance(node.ctx, ast.Load) else [])

    def visit_Compare(self, node: ast.Compare) -> None:
        self._note_lookup(node, [node.left] if isinstance(node.ops[0], ast.In | ast.NotIn) else [])

    def _note_lookup(self, node: ast.Call | ast.Subscript | ast.Compare, keys: list[ast.expr]) -> None:
        if any(map(_may_be_key, keys)):
            self._outline.lookups.append(PossibleLookup(node, self._scope, self._is_caught))
        self.generic_visit(node)

    def _visit_catching(self, body: list[ast.AST], errors: list[ast.expr]) -> None:
        was_caught = self._is_caught
        self._is_caught |= any(_KEY_ERRORS.search(ast.unparse(error)) for error in errors)
        for child in body:
            self.visit(child)
        self._is_caught = was_caught

    def _define(self, name: str, scope: CodeScope, body: list[ast.stmt], separator: str) -> None:
        self._bind(name, scope)
        self._outline.definitions[self._prefix + name].append(scope)
        self._enter(scope, [*body], self._prefix + name + separator)

    def _enter(self, scope: CodeScope, body: list[ast.AST], prefix: str) -> None:
        outer = self._scope, self._prefix
        self._scope, self._prefix = scope, prefix
        for child in body:
            self.visit(child)
        self._scope, self._prefix = outer

    def _assign(self, target: ast.expr, value: ast.expr) -> None:
        if (
            isinstance(target, ast.Tuple)
            and isinstance(value, ast.Tuple)
            and len(target.elts) == len(value.elts)
        ):
            for part, part_value in zip(target.elts, value.elts, strict=True):
                self._assign(part, part_value)
        else:
            self._store(target, Assigned(value, self._scope))

    def _store(self, target: ast.expr, binding: NameBinding) -> None:
        if isinstance(target, ast.Name):
            self._bind(target.id, binding)
        elif not isinstance(target, ast.Attribute):
            self.visit(target)
        elif isinstance(target.value, ast.Name) and (owner := self._scope.class_of_self(target.value.id)):
            owner.attributes[target.attr].append(binding)
        else:
            self._outline.foreign_attributes.add(target.attr)
            self.visit(target.value)

    def _bind(self, name: str, binding: NameBinding) -> None:
        scope = self._scope
        if name in scope.outer_names and scope.parent:
            scope = scope.parent.defining(name) or self._outline.module
        scope.bindings[name].append(binding)
