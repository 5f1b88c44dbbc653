"""Turns a marker into a provider that reads the app's beans or properties."""

import inspect
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from dependency_injector import containers, errors, providers

from scoutdi.beans.container.container import Container
from scoutdi.beans.container.wiring.awaiting import AwaitingProvider
from scoutdi.beans.container.wiring.internals import library, root_and_segments
from scoutdi.beans.container.wiring.properties import PropertyProvider, is_declared
from scoutdi.beans.container.wiring.provider_names import Path, ProviderName, ProviderNames, walk
from scoutdi.beans.container.wiring.sites import is_marker
from scoutdi.config.config import Config
from scoutdi.diagnostics.errors import ScoutError
from scoutdi.diagnostics.problems import closest_match

_CHAINED = (
    providers.Delegate,
    providers.ProvidedInstance,
    providers.AttributeGetter,
    providers.ItemGetter,
    providers.MethodCaller,
)


class NotServedError(ScoutError):
    """The app has nothing for a marker. The text is the reason and the remedy."""


class MarkerResolver:
    """Resolves the markers of one `wire`."""

    def __init__(
        self, di_container: Any, container: Container, config: Config, origins: ProviderNames
    ) -> None:
        self._adapt: Callable[[Any], Any] = lambda provider: provider
        self._di_container = di_container
        self._plan = container.plan
        self._config = config
        self._names = origins
        factories = {bean.id: bean.factory for bean in self._plan.beans.values() if bean.factory}
        wrapped = {bean_id: factory for bean_id, factory in factories.items() if factory.kind == "provider"}
        self._ids_by_provider = {factory.target: bean_id for bean_id, factory in wrapped.items()}
        named = (_container_in(factory.name) for factory in wrapped.values())
        self._old_containers = list(dict.fromkeys(each for each in named if each is not None))

    def resolve(self, marker: Any, adapt: Callable[[Any], Any]) -> Any:
        """Return the app's provider for a marker. `adapt` gives the provider to use for that of a bean.

        Raises:
            ScoutError: No bean or property answers to the marker, or a required property has no value.
        """
        self._adapt = adapt
        return self.resolve_provider(marker.provider, marker.modifier)

    def resolve_provider(self, provider: Any, modifier: Any = None) -> Any:
        """Resolve the inside of a marker. The library's `invariant` calls this method by its name."""
        if isinstance(provider, str):
            return self._by_string(provider, modifier)
        if isinstance(provider, providers.Self) or containers.is_container(provider):
            return self._di_container.__self__
        if is_marker(provider):
            raise NotServedError("only a parameter can be closed; remove 'Closing'")
        if not isinstance(provider, providers.Provider):
            raise NotServedError("it names no provider; write Provide[Container.name] or Provide['bean_id']")
        if isinstance(provider, (providers.Configuration, providers.ConfigurationOption)):
            return self._option(provider)
        is_derived = isinstance(provider, (*_CHAINED, providers.TypedConfigurationOption))
        if not is_derived:
            return self._bean(self._names.of(provider), provider)
        # A container may have given a name to `x.provided.y`, and a bean may have that name.
        if origins := self._names.known(provider):
            try:
                return self._bean(origins, provider)
            except NotServedError:
                pass
        return self._derived(provider)

    def in_old_container(self, marker: Any) -> Any:
        """Return the marker's provider in a container that `provider` beans come from, or None."""
        for container in self._old_containers:
            if isinstance(container, type):
                continue
            try:
                provider = library.ProvidersMap(container).resolve_provider(marker.provider, marker.modifier)
            except AttributeError:  # A modifier that does not suit the provider.
                continue
            if isinstance(provider, providers.Provider) and not _is_unset_option(provider):
                return provider
        return None

    def describe(self, provider: Any) -> str:
        """Return the inside of a marker, about as the source has it."""
        if is_marker(provider):
            return f"{type(provider).__name__}[{self.describe(provider.provider)}]"
        if isinstance(provider, providers.ConfigurationOption):
            root, segments = root_and_segments(provider)
            steps = [f".{each}" if isinstance(each, str) else f"[{self.describe(each)}]" for each in segments]
            return self.describe(root) + "".join(steps)
        if isinstance(provider, providers.TypedConfigurationOption):
            return self.describe(provider.option)
        if isinstance(provider, _CHAINED):
            return self.describe(provider.provides) + _describe_step(provider)
        if isinstance(provider, providers.Provider):
            return str(next(iter(self._names.of(provider)), type(provider).__name__))
        return f'"{provider}"' if isinstance(provider, str) else getattr(provider, "__name__", "...")

    def _derived(self, provider: Any) -> Any:
        """Repeat a step such as `.provided`, `.name` or `.as_int()` on the app's provider."""
        if isinstance(provider, providers.TypedConfigurationOption):
            option, *extra = self._arguments(provider.args)
            return option.as_(provider.provides, *extra, **self._named(provider))
        inner = self.resolve_provider(provider.provides)
        if isinstance(provider, providers.MethodCaller):
            return providers.MethodCaller(inner, *self._arguments(provider.args), **self._named(provider))
        if isinstance(provider, providers.Delegate):
            return providers.Delegate(inner.plain if isinstance(inner, AwaitingProvider) else inner)
        if isinstance(provider, providers.ProvidedInstance):
            return providers.ProvidedInstance(inner)
        return type(provider)(inner, provider.name)

    def _arguments(self, values: Any) -> list[Any]:
        return [self.resolve_provider(each) if providers.is_provider(each) else each for each in values]

    def _named(self, provider: Any) -> dict[str, Any]:
        return dict(zip(provider.kwargs, self._arguments(list(provider.kwargs.values())), strict=True))

    def _bean(self, origins: Sequence[ProviderName], provider: Any = None) -> Any:
        """Return the provider of the bean that wraps this provider, or else of the bean that has its name."""
        same = [provider, *(each for origin in origins for each in self._copies_in_old_containers(origin))]
        wrappers = [self._ids_by_provider[each] for each in same if each in self._ids_by_provider]
        names = [bean_id for origin in origins for bean_id in origin.bean_ids()]
        for bean_id in (*wrappers, *names, *(name.replace("_", "-") for name in names)):
            if bean_id in self._di_container.providers:
                return self._adapt(self._di_container.providers[bean_id])
        if provider is not None and provider in self._di_container.providers.values():
            return self._adapt(provider)
        if not names:
            raise NotServedError("its provider is in no container; write Provide['bean_id']")
        raise self._no_bean_error(list(dict.fromkeys(names)))

    def _copies_in_old_containers(self, origin: ProviderName) -> Iterator[Any]:
        for container in self._old_containers:
            if origin.container in getattr(getattr(container, "declarative_parent", None), "__mro__", ()):
                yield from (provider for path, provider in walk(container) if path == origin.path)

    def _no_bean_error(self, ids: Sequence[str]) -> NotServedError:
        names = " or ".join(f"'{bean_id}'" for bean_id in ids)
        return NotServedError(f"no bean is called {names}; {self._plan.index.unknown_id_hint(ids[-1])}")

    def _by_string(self, text: str, modifier: Any) -> Any:
        if text == "<container>":
            return self._di_container.__self__
        provider = self._at_path(tuple(text.split(".")))
        if modifier is None:
            return provider
        if isinstance(modifier, library.RequiredModifier) and isinstance(provider, PropertyProvider):
            provider.required()()
        try:
            return modifier.modify(provider, providers_map=self)
        except (AttributeError, TypeError):
            raise NotServedError(f"'{text}' is a bean, and its modifier is for config; remove that") from None

    def _at_path(self, path: Path) -> Any:
        """Return the provider for the segments of a string marker."""
        nested = [origin for each in self._names.at(path) for origin in self._names.known(each)]
        nested = [origin for origin in nested if origin.path == path]
        if len(path) > 1 and "_".join(path) in self._di_container.providers:
            return self._adapt(self._di_container.providers["_".join(path)])
        if (provider := self._di_container.providers.get(path[0])) is not None:
            try:
                provider = self._adapt(provider) if path[1:2] != ("provider",) else provider
                for name in path[1:]:
                    provider = getattr(provider, name)
            except AttributeError:
                provider = None
            if isinstance(provider, providers.Provider):
                return provider
            if not nested and path[0] != "config":
                remedy = f'write Provide["{path[0]}", provided().{".".join(path[1:])}]'
                raise NotServedError(f"'{path[0]}' is a bean, not a container; for its attribute, {remedy}")
        for length in range(1, len(path) + 1):
            roots = [
                each for each in self._names.at(path[:length]) if isinstance(each, providers.Configuration)
            ]
            if roots or path[length - 1] == "config":
                prefixes = [prefix for root in roots for prefix in self._prefixes(root)]
                return self._property([*prefixes, *_prefixes_of(path[:length])], path[length:])
        if nested:
            return self._bean(nested)
        raise self._no_bean_error(["_".join(path)])

    def _option(self, option: Any) -> Any:
        root, segments = root_and_segments(option)
        provider = self._property(self._prefixes(root), self._arguments(segments))
        if option is not root and option.is_required():
            provider = provider.required()
            if all(isinstance(segment, str) for segment in segments):
                provider()
        return provider

    def _prefixes(self, root: Any) -> list[Path]:
        """Return what may precede the options of a `Configuration` in the properties' keys, best first."""
        prefixes = [prefix for origin in self._names.of(root) for prefix in _prefixes_of(origin.path)]
        # A nested container's config is often a part of its parent's: `Container(Core, config=config.core)`.
        for source in root.overridden:
            if isinstance(source, (providers.Configuration, providers.ConfigurationOption)):
                outer, segments = root_and_segments(source)
                if all(isinstance(segment, str) for segment in segments):
                    prefixes[:0] = [(*prefix, *segments) for prefix in self._prefixes(outer)]
        return prefixes or [()]

    def _property(self, prefixes: Sequence[Path], segments: Sequence[Any]) -> PropertyProvider:
        """Return the provider for the first prefix under which the option is declared."""
        declarations = self._plan.declarations
        fixed = []
        for segment in segments:
            if isinstance(segment, providers.Provider):
                break
            fixed.append(str(segment))
        keys = {".".join((*prefix, *fixed)): prefix for prefix in prefixes}
        for key, prefix in keys.items():
            if is_declared(key, declarations):
                return PropertyProvider(self._config, declarations, (*prefix, *segments))
        key = next((key for key in keys if closest_match(key, declarations.by_name)), ".".join(fixed))
        raise NotServedError(f"no property is called '{key}'; {declarations.hint_for(key)}")


def _prefixes_of(path: Path) -> list[Path]:
    """Return the prefixes for a `Configuration` at this path: the path without `config`, and none."""
    return [tuple(name for name in path if name != "config"), ()]


def _describe_step(provider: Any) -> str:
    if isinstance(provider, providers.AttributeGetter):
        return f".{provider.name}"
    if isinstance(provider, providers.ItemGetter):
        return "[...]"
    if isinstance(provider, providers.MethodCaller):
        return ".call()"
    return ".provider" if isinstance(provider, providers.Delegate) else ".provided"


def _is_unset_option(provider: Any) -> bool:
    """Return whether it is a config option with no value. A `Configuration` answers to every name."""
    option = provider.option if isinstance(provider, providers.TypedConfigurationOption) else provider
    try:
        return isinstance(option, providers.ConfigurationOption) and option() is None
    except errors.Error:
        return True


def _container_in(name: str) -> Any:
    """Return the outermost container in a name such as `legacy:container.cache`, or None."""
    module, _, path = name.partition(":")
    target: Any = sys.modules.get(module)
    for attribute in path.split(".")[:-1]:
        target = inspect.getattr_static(target, attribute, None)
        if containers.is_container(target):
            return target
    return None
