"""Finds the markers in modules, with the parameters and attributes that they stand at."""

import inspect
import re
from collections.abc import Iterable, Iterator
from types import FunctionType, ModuleType
from typing import Annotated, Any, NamedTuple, get_args, get_origin

from scoutdi.beans.container.wiring.internals import injected_functions, library, registry
from scoutdi.diagnostics.problems import Location
from scoutdi.values.annotations import annotations_of


class Site(NamedTuple):
    """One marker, and where it stands.

    Attributes:
        owner: The function, class or module that has it.
        name: The parameter or attribute.
        marker: The `Provide` or `Provider`. For a parameter, it is without its `Closing`.
        function: For a parameter, the library's record of the function's injections. None for an attribute.
    """

    owner: Any
    name: str
    marker: Any
    function: Any = None

    def location(self) -> Location | None:
        """Return the line of the parameter or attribute, or else its owner's. None if there is no source."""
        owner = self.owner
        if isinstance(owner, type):
            owner = next((base for base in owner.__mro__ if self.name in vars(base)), owner)
        try:
            lines, start = inspect.getsourcelines(owner)
            file = inspect.getsourcefile(inspect.unwrap(owner)) or ""
        except (OSError, TypeError):
            return None
        prefix = r"^(?!\s*@).*\b" if self.function else r"^\s+" if isinstance(owner, type) else "^"
        pattern = re.compile(rf"{prefix}{re.escape(self.name)}\s*[:=]")
        offset = next((number for number, line in enumerate(lines) if pattern.search(line)), 0)
        return Location(file, max(start, 1) + offset)


def is_marker(value: object) -> bool:
    return issubclass(type(value), (library.Provide, library.Provider, library.Closing))


def find_sites(modules: Iterable[ModuleType]) -> list[Site]:
    """Return the markers that the library would wire in these modules. It must have patched them already."""
    attributes: dict[tuple[Any, str], Site] = {}
    functions: dict[Any, None] = {}
    for module in modules:
        classes = [member for member in vars(module).values() if issubclass(type(member), type)]
        # The attributes that an earlier wiring has filled hold their markers no longer.
        for filled in registry.get_attributes_from_module(module):
            if filled.member is module or filled.member in classes:
                attributes[filled.member, filled.name] = Site(filled.member, filled.name, filled.marker)
        # This finds a function that is inside another, or that a decorator has replaced.
        candidates = [each for each in registry.get_callables_from_module(module) if _is_from(module, each)]
        for owner in (module, *classes):
            for name, member in _members(owner):
                if is_marker(member):
                    attributes[owner, name] = Site(owner, name, member)
                elif type(member) in (classmethod, staticmethod):
                    candidates.append(member.__func__)
                elif type(member) is FunctionType:
                    candidates.append(member)
        functions |= dict.fromkeys(filter(None, map(registry.get_callable, candidates)))
    parameters = [
        Site(function.original, name, marker, function)
        for function in functions
        for name, marker in function.reference_injections.items()
    ]
    return [*attributes.values(), *parameters]


def unwired_sites() -> list[Site]:
    """Return the parameters that no container serves, in all the `@inject` functions that are imported."""
    return [
        Site(function.original, name, marker, function)
        for function in injected_functions()
        for name, marker in function.reference_injections.items()
        if name not in function.injections
    ]


def is_filled(site: Site) -> bool:
    """Return whether an earlier wiring has given the attribute its value."""
    return not is_marker(inspect.getattr_static(site.owner, site.name, site.marker))


def _is_from(module: ModuleType, function: Any) -> bool:
    """Return False for a function of an earlier module of the same name, which the registry still has."""
    namespace = getattr(inspect.unwrap(function), "__globals__", {})
    return namespace is vars(module) or namespace.get("__name__") != module.__name__


def _members(owner: Any) -> Iterator[tuple[str, Any]]:
    """Yield the attributes of a module or class, inherited ones too, and what its `Annotated` hints carry."""
    bases = reversed(owner.__mro__) if isinstance(owner, type) else [owner]
    yield from {name: member for base in bases for name, member in vars(base).items()}.items()
    for name, hint in annotations_of(owner).items():
        if get_origin(hint) is Annotated:
            yield from ((name, extra) for extra in get_args(hint)[1:] if is_marker(extra))
