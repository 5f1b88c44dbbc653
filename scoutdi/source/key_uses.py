"""Finds the places where the app's code asks for a property, text, bean or job by a literal key."""

import ast
from collections.abc import Iterator
from typing import Literal, NamedTuple

from scoutdi.source.inference import (
    APP,
    CONFIG,
    CONFIG_CHANGED,
    JOBS,
    TEXTS,
    Inference,
    LibraryMember,
    LibraryName,
    Meaning,
    StringLiteral,
)
from scoutdi.source.outline import Assigned, Outline, PossibleLookup

# A `property` must exist. An `optional` one is read with a default, and a `guard` asks whether it exists.
# A `marker` is one of dependency-injector's, and `register` adds a bean.
UseKind = Literal["text", "property", "optional", "guard", "marker", "bean", "register", "job", "semaphore"]

_NAME_READERS: dict[Meaning, UseKind] = {
    LibraryMember(APP, "get"): "bean",
    LibraryMember(APP, "aget"): "bean",
    LibraryMember(APP, "register"): "register",
    LibraryMember(JOBS, "run"): "job",
    LibraryMember(JOBS, "semaphore"): "semaphore",
}
_MARKER = LibraryName("dependency_injector.wiring.Provide")
_CONFIG_READERS = ("get", "get_as", "explain", "__getitem__")


class KeyUse(NamedTuple):
    """One use of a key. `literal` is where the key is written, which may be in a constant."""

    kind: UseKind
    literal: StringLiteral
    lookup: PossibleLookup

    @property
    def key(self) -> str:
        return str(self.literal.node.value).removeprefix("config." if self.kind == "marker" else "")


def key_uses(outline: Outline, inference: Inference) -> Iterator[KeyUse]:
    for lookup in outline.lookups:
        if found := _kind_and_key(lookup, inference):
            kind, key = found
            for choice in _choices(key):
                if isinstance(literal := inference.meaning(choice, lookup.scope), StringLiteral):
                    is_id = kind == "marker" and "." not in str(literal.node.value)
                    yield KeyUse("bean" if is_id else kind, literal, lookup)


def is_filled_later(lookup: PossibleLookup) -> bool:
    """Return whether the looked-up text is a template that other code fills in, as with `.format(...)`."""
    for template, scope, _ in lookup.scope.outline.templates:
        sources = [template]
        if isinstance(template, ast.Name) and (defining := scope.defining(template.id)):
            sources = [
                each.expression for each in defining.bindings[template.id] if isinstance(each, Assigned)
            ]
        elif isinstance(template, ast.Attribute) and (cls := lookup.scope.parent):
            sources = [
                each.expression
                for each in cls.attributes.get(template.attr, ())
                if isinstance(each, Assigned)
            ]
        if lookup.node in sources:
            return True
    return False


def _kind_and_key(lookup: PossibleLookup, inference: Inference) -> tuple[UseKind, ast.expr] | None:
    node, scope, is_caught = lookup
    if isinstance(node, ast.Subscript):
        container = inference.meaning(node.value, scope)
        if container == _MARKER:
            return "marker", node.slice
        return ("optional" if is_caught else "property", node.slice) if container == CONFIG else None
    if isinstance(node, ast.Compare):
        container = inference.meaning(node.comparators[0], scope)
        if container == LibraryMember(CONFIG_CHANGED, "keys"):
            return "optional", node.left
        return ("guard", node.left) if container == CONFIG else None
    keys = [*node.args, *(each.value for each in node.keywords if each.arg == "key")]
    match inference.meaning(node.func, scope):
        case LibraryMember(owner, "get") if owner == TEXTS and node.args:
            return "text", keys[0]
        case LibraryMember(owner, name) if owner == CONFIG and name in _CONFIG_READERS:
            has_default = name == "get" and len(node.args) + len(node.keywords) > 1
            return "optional" if has_default or is_caught else "property", keys[0]
        case LibraryName("scoutdi.Property"):
            return "property", keys[-1]
        case callee if callee in _NAME_READERS and not is_caught:
            return _NAME_READERS[callee], keys[0]
    return None


def _choices(key: ast.expr) -> list[ast.expr]:
    return [*_choices(key.body), *_choices(key.orelse)] if isinstance(key, ast.IfExp) else [key]
