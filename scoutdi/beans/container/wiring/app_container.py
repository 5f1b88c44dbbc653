"""The class of `App.container`: a `DynamicContainer` whose `wire` serves the markers of other containers."""

import importlib
import pkgutil
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

from dependency_injector import containers

from scoutdi.beans.container.container import Container
from scoutdi.beans.container.wiring.binding import Binder
from scoutdi.beans.container.wiring.internals import calling_frame
from scoutdi.beans.container.wiring.properties import PropertyProvider
from scoutdi.config.config import Config
from scoutdi.diagnostics.errors import ScoutError


class _NoProviderError(ScoutError, AttributeError):
    """No bean has the name that was read from the container."""


class AppContainer(containers.DynamicContainer):
    """Has a provider for each bean, and the properties as `config` unless a bean has that id."""

    def __init__(self, container: Container, config: Config) -> None:
        super().__init__()
        self._container = container
        self._config = config

    def __getattr__(self, name: str) -> Any:
        if name == "config":
            return PropertyProvider(self._config, self._container.plan.declarations)
        if name.startswith("_") or "_container" not in vars(self):
            return object.__getattribute__(self, name)
        hint = self._container.plan.index.unknown_id_hint(name)
        raise _NoProviderError(f"no bean is called '{name}'; {hint}")

    def __deepcopy__(self, memo: Any) -> "AppContainer":
        return self  # A container that copies this one shares the beans.

    def wire(
        self,
        modules: Iterable[Any] | None = None,
        packages: Iterable[Any] | None = None,
        from_package: str | None = None,
        keep_cache: bool | None = None,
        warn_unresolved: bool = False,
    ) -> None:
        """Serve the markers in these modules and packages from the app's beans and properties.

        Raises:
            ScoutError: Some markers cannot be served. It names them all, and no marker has been bound.
        """
        defaults: Any = self.wiring_config
        anchor = from_package or defaults.from_package or calling_frame().f_globals.get("__package__")
        modules = _imported(defaults.modules if modules is None else modules, anchor)
        packages = _imported(defaults.packages if packages is None else packages, anchor)
        everything = [*modules, *(module for package in packages for module in _modules_in(package))]
        binder = Binder(self, self._container, self._config, everything)
        binder.wire(defaults.keep_cache if keep_cache is None else keep_cache, warn_unresolved)
        wired: Any = self
        wired.wired_to_modules.extend(modules)
        wired.wired_to_packages.extend(packages)


def _imported(modules: Iterable[Any], anchor: str | None) -> list[ModuleType]:
    return [importlib.import_module(each, anchor) if isinstance(each, str) else each for each in modules]


def _modules_in(package: ModuleType) -> Iterator[ModuleType]:
    yield package
    for found in pkgutil.walk_packages(getattr(package, "__path__", []), f"{package.__name__}."):
        yield importlib.import_module(found.name)
