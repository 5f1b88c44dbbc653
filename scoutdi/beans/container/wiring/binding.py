"""Binds every marker of some modules to the app, or none if one of them cannot be served."""

import inspect
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from types import ModuleType, SimpleNamespace
from typing import Any

from dependency_injector import providers

from scoutdi.beans.container.container import Container
from scoutdi.beans.container.wiring.awaiting import AwaitingProvider
from scoutdi.beans.container.wiring.closing import ScopeCloser, ScopeOpener
from scoutdi.beans.container.wiring.internals import library, registry
from scoutdi.beans.container.wiring.provider_names import ProviderNames
from scoutdi.beans.container.wiring.resolver import MarkerResolver, NotServedError
from scoutdi.beans.container.wiring.sites import Site, find_sites, is_filled
from scoutdi.config.config import Config
from scoutdi.diagnostics.errors import ScopeError, ScoutError
from scoutdi.diagnostics.problems import with_count

_RESOURCE = getattr(providers, "BaseResource", providers.Resource)
_SCOPE_KEY = "<scope>"  # The library runs a closing whose key is no parameter's name after every call.

# For each parameter or attribute that an app has served: that app's container, and what it has bound there.
_SERVED: dict[tuple[Any, str], tuple[Container, Any]] = {}
_FIRST_WIRED_BY: dict[Any, Container] = {}  # By the library's record of a function.


class Binder:
    """Carries out one `wire`. A marker is served by the first of these that has something for it.

    1. The app's beans and properties.
    2. A container that has wired it before, unless that is of an app which is not running.
    3. A container that the app's `provider` beans come from.
    """

    def __init__(
        self, di_container: Any, container: Container, config: Config, modules: Sequence[ModuleType]
    ) -> None:
        self._di_container = di_container
        self._container = container
        self._modules = modules
        self._resolver = MarkerResolver(di_container, container, config, ProviderNames(modules))
        self._ids = {provider: name for name, provider in di_container.providers.items()}

    def wire(self, keep_cache: bool, only_warn: bool) -> None:
        # With an empty container, the library only wraps the functions that have markers but no `@inject`.
        empty = SimpleNamespace(providers={}, declarative_parent=None, __self__=self._di_container.__self__)
        library.wire(container=empty, modules=self._modules, keep_cache=keep_cache)
        bindings, failures = [], []
        for site in find_sites(self._modules):
            if site.function:
                _FIRST_WIRED_BY.setdefault(site.function, self._container)
            try:
                if (provider := self._provider_for(site)) is not None:
                    bindings.append((site, provider if site.function else _attribute_value(site, provider)))
            except NotServedError as error:
                if not self._is_left_over(site):
                    failures.append((site, str(error)))
        if failures and only_warn:
            category = getattr(library, "UnresolvedMarkerWarning", RuntimeWarning)
            warnings.warn(self._describe(failures), category, stacklevel=3)
        elif failures:
            raise ScoutError(self._describe(failures))
        closing = {site.function for site, _ in bindings if _is_closing(site)}
        for site, bound in bindings:
            if site.function:
                bound = self._bind_parameter(site, bound, site.function in closing)
            else:
                registry.register_attribute(library.PatchedAttribute(site.owner, site.name, site.marker))
                setattr(site.owner, site.name, bound)
            _SERVED[site.function or site.owner, site.name] = self._container, bound

    def bind_for_now(self, sites: Sequence[Site], undo: ExitStack) -> None:
        """Bind those of these parameters that the app can serve, until `undo` closes or a `wire` comes."""
        bindings = []
        for site in sites:
            with suppress(NotServedError):  # The app's code may yet wire a container that has it.
                bindings.append((site, self._provider_for(site)))
        closing = {site.function for site, _ in bindings if _is_closing(site)}
        for site, provider in bindings:
            earlier_closings = set(site.function.closing)
            bound = self._bind_parameter(site, provider, site.function in closing)
            _SERVED[site.function, site.name] = self._container, bound
            undo.callback(_unbind, site, bound, set(site.function.closing) - earlier_closings)

    def _provider_for(self, site: Site) -> Any:
        """Return the provider to bind, or None to leave the marker to the container that serves it."""
        marker, resolver = site.marker, self._resolver
        is_served = self._is_served_by_another(site)
        # The old container and its whole config have what has not moved yet.
        if isinstance(marker.provider, (providers.Self, providers.Configuration)):
            if is_served:
                return None
            if (old := resolver.in_old_container(marker)) is not None:
                return old
        if is_served and not site.function and self._container.scopes.application.closed:
            return None
        try:
            return resolver.resolve(marker, self._adapter(site))
        except ScoutError as error:
            if is_served:
                return None
            if (old := resolver.in_old_container(marker)) is not None:
                return old
            raise NotServedError(str(error)) from None

    def _is_left_over(self, site: Site) -> bool:
        """Return whether the marker is in a local function of another app, such as one of an earlier test.

        The library keeps every such function for good, as a part of its module.
        """
        is_local = site.function and "<locals>" in site.owner.__qualname__
        return bool(is_local) and _FIRST_WIRED_BY[site.function] is not self._container

    def _is_served_by_another(self, site: Site) -> bool:
        if site.function:
            current = site.function.injections.get(site.name)
            if current is None:
                return False
        elif is_filled(site):
            current = inspect.getattr_static(site.owner, site.name)
        else:
            return False
        server, bound = _SERVED.get((site.function or site.owner, site.name), (None, None))
        if server is None or bound is not current:
            return True
        return server is not self._container and not server.scopes.application.closed

    def _adapter(self, site: Site) -> Callable[[Any], Any]:
        """Return what turns a bean's provider into the one that suits the site's function."""
        is_async = inspect.iscoroutinefunction(site.owner) or inspect.isasyncgenfunction(site.owner)

        def adapt(provider: Any) -> Any:
            bean_id = self._ids[provider]
            if (
                is_async
                and isinstance(site.marker, library.Provide)
                and self._container.plan.index.by_id(bean_id)
            ):
                return AwaitingProvider(provider, bean_id, self._container)
            return provider

        return adapt

    def _bind_parameter(self, site: Site, provider: Any, needs_scope: bool) -> Any:
        function, injected = site.function, provider
        if isinstance(site.marker, library.Provider) and not isinstance(provider, providers.Delegate):
            injected = providers.Delegate(provider)
        if needs_scope:
            injected = ScopeOpener(injected, self._container)
            function.add_closing(_SCOPE_KEY, ScopeCloser())
        # Last in order, so that another container's failure comes before a scope is opened.
        function.injections.pop(site.name, None)
        function.add_injection(site.name, injected)
        if _is_closing(site):
            function.add_closing(site.name, provider)
            for resource in provider.traverse(types=[_RESOURCE]):
                function.add_closing(str(id(resource)), resource)
        return injected

    def _describe(self, failures: Sequence[tuple[Site, str]]) -> str:
        located = [(site.location(), site, reason) for site, reason in failures]
        # The `__init__` of a dataclass has no source, and repeats the markers of its class.
        shown = {id(site.marker) for where, site, _ in located if where}
        lines = [
            f"  {where or getattr(site.owner, '__module__', None) or site.owner.__name__}: "
            f"{self._resolver.describe(site.marker)} for '{site.name}' of "
            f"{getattr(site.owner, '__qualname__', site.owner.__name__)}: {reason}"
            for where, site, reason in located
            if where or id(site.marker) not in shown
        ]
        return "\n".join(
            [
                f"the app cannot serve {with_count(len(lines), 'marker')}:",
                *lines,
                "If another container is to serve a marker, wire that container first.",
            ]
        )


def _unbind(site: Site, bound: Any, closings: set[str]) -> None:
    if site.function.injections.get(site.name) is bound:
        del site.function.injections[site.name], _SERVED[site.function, site.name]
        for key in closings:
            site.function.closing.pop(key, None)


def _is_closing(site: Site) -> bool:
    return site.function is not None and site.name in site.function.reference_closing


def _attribute_value(site: Site, provider: Any) -> Any:
    if isinstance(site.marker, library.Provider):
        return provider
    try:
        return provider()
    except ScopeError as error:
        raise NotServedError(f"an attribute gets its bean at wire(), but {error}") from None
