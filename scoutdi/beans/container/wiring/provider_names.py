"""Finds the name that a provider has in its container, because a marker holds only the provider."""

import gc
from collections import defaultdict
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any, NamedTuple

from dependency_injector import containers, providers

Path = tuple[str, ...]


class ProviderName(NamedTuple):
    """A container, and the names that lead from it through its nested containers to a provider."""

    container: Any
    path: Path

    def __str__(self) -> str:
        cls = getattr(self.container, "declarative_parent", None) or self.container
        return ".".join((getattr(cls, "__name__", "container"), *self.path))

    def bean_ids(self) -> list[str]:
        """Return the ids that the provider's bean may have: `a_b` for `a.b`, and `b` if that is unique."""
        namesakes = {
            provider
            for path, provider in walk(self.container)
            if path[-1] == self.path[-1] and not isinstance(provider, providers.Dependency)
        }
        ids = ["_".join(self.path), *([self.path[-1]] if len(namesakes) < 2 else [])]
        return list(dict.fromkeys(ids))


class ProviderNames:
    """The providers of all declarative containers, and if need be those of container instances."""

    def __init__(self, modules: Iterable[ModuleType]) -> None:
        self._by_provider: defaultdict[Any, list[ProviderName]] = defaultdict(list)
        self._by_path: defaultdict[Path, list[Any]] = defaultdict(list)
        self._has_searched_heap = False
        self._add(_subclasses(containers.DeclarativeContainer))
        self._add(_instances(member for module in modules for member in vars(module).values()))

    def of(self, provider: Any) -> list[ProviderName]:
        """Return every name of the provider."""
        if provider not in self._by_provider and not self._has_searched_heap:
            # A provider does not know its container, and nothing lists the instances.
            self._has_searched_heap = True
            self._add(_instances(gc.get_objects()))
        return self.known(provider)

    def known(self, provider: Any) -> list[ProviderName]:
        """Return the names that have been found so far. Use it for a provider that most likely has none."""
        return self._by_provider.get(provider, [])

    def at(self, path: Path) -> list[Any]:
        """Return the providers that have this path in any container."""
        return self._by_path.get(path, [])

    def _add(self, roots: Iterable[Any]) -> None:
        for root in roots:
            for path, provider in walk(root):
                self._by_provider[provider].append(ProviderName(root, path))
                self._by_path[path].append(provider)


def walk(container: Any, prefix: Path = (), outer: tuple[Any, ...] = ()) -> Iterator[tuple[Path, Any]]:
    """Yield each provider of the container and of its nested containers, with its path."""
    for name, provider in list(container.providers.items()):
        if name != "__self__":
            yield (*prefix, name), provider
        is_nested = isinstance(provider, providers.DependenciesContainer) or (
            isinstance(provider, providers.Container) and provider.container is not None
        )
        if is_nested and provider not in outer:
            yield from walk(provider, (*prefix, name), (*outer, provider))


def _subclasses(cls: type) -> Iterator[type]:
    subclasses: list[type] = cls.__subclasses__()
    for subclass in subclasses:
        yield subclass
        yield from _subclasses(subclass)


def _instances(objects: Iterable[Any]) -> list[Any]:
    """Return the containers among the objects, except those that are nested in another."""
    found = [each for each in objects if issubclass(type(each), containers.DynamicContainer)]
    return [each for each in found if "providers" in vars(each) and each.parent is None]
