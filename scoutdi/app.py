"""`load`, and the app that it returns."""

import os
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from types import TracebackType
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, Unpack, overload

from scoutdi.beans.container.scopes import KeyedScope, Scope, end_scope, new_request_scope
from scoutdi.beans.container.updates import OverrideContext
from scoutdi.bootstrap.components import SERVICES, AppComponents
from scoutdi.bootstrap.lifecycle import Lifecycle
from scoutdi.bootstrap.registration import BeanOptions
from scoutdi.concurrency.clock import SYSTEM_CLOCK, Clock
from scoutdi.concurrency.steps import arun, run
from scoutdi.config.config import Config
from scoutdi.context.run_context import ContextBlock, ContextChanges, enter_context
from scoutdi.context.transactions import Mode, Transaction, TransactionBlock
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.events.builtin import State
from scoutdi.events.events import Events
from scoutdi.jobs.manager import JobManager
from scoutdi.loading.blueprint import Blueprint, load_blueprint, load_options
from scoutdi.loading.sources import LoadOptions
from scoutdi.manifest.files import FileTracker
from scoutdi.texts.texts import Texts

if TYPE_CHECKING:
    from dependency_injector.containers import DynamicContainer

T = TypeVar("T")

_log = get_logger("scoutdi")


def load(
    path: str | os.PathLike[str] = "app.yaml",
    profiles: Sequence[str] | None = None,
    values: Mapping[str, object] | None = None,
    env: Mapping[str, str] | None = None,
    dev: bool = False,
    *,
    clock: Clock = SYSTEM_CLOCK,
) -> "App":
    """Reads and checks a manifest and all that it names, constructing nothing.

    Raises one `ManifestError` with every problem. Warnings are logged.
    """
    blueprint = check(load_options(path, profiles, values, env, dev), clock)
    for warning in blueprint.warnings:
        _log.warning("%s", warning)
    return App(blueprint, clock)


def check(options: LoadOptions, clock: Clock = SYSTEM_CLOCK, files: FileTracker | None = None) -> Blueprint:
    return load_blueprint(options, (App, *SERVICES), clock.now(), files)


class App:
    """A loaded application. Start it with `with` or `async with`; `load` makes one."""

    def __init__(self, blueprint: Blueprint, clock: Clock) -> None:
        self._components = components = AppComponents(blueprint, clock, self)
        self._lifecycle = Lifecycle(components)
        self._container = container = components.container
        self._list_cache = container.list_cache
        self._lookup_cache = container.lookup_cache
        self._current_request = container.request.get
        self._di_container: Any = None
        self.name: str = blueprint.settings.name
        self.version: str | None = blueprint.settings.version
        self.config: Config = components.config
        self.texts: Texts = components.texts
        self.events: Events = components.events
        self.jobs: JobManager = components.jobs

    def __repr__(self) -> str:
        return f"<App '{self.name}' {self.state}>"

    @property
    def state(self) -> State:
        return self._lifecycle.state

    def start(self) -> None:
        """If it fails, what it built is destroyed again and the state is INVALID."""
        run(self._lifecycle.start(is_async=False), self._components.loop)

    def stop(self) -> None:
        """Carries on past failures, and raises them together at the end."""
        self.__exit__(None, None, None)

    async def astart(self) -> None:
        """Starts the app with the running event loop as its own."""
        await arun(self._lifecycle.start(is_async=True))

    async def astop(self) -> None:
        await self.__aexit__(None, None, None)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        run(self._lifecycle.stop(is_async=False, error=error), self._components.loop)

    async def __aenter__(self) -> Self:
        await self.astart()
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, trace: TracebackType | None) -> None:
        await arun(self._lifecycle.stop(is_async=True, error=error))

    # `Callable` and not `type`, which type checkers refuse for an ABC or a Protocol.
    @overload
    def get(self, key: str, /) -> Any: ...
    @overload
    def get(self, key: Callable[..., T], /) -> T: ...
    def get(self, key: Any, /) -> Any:
        """The bean of this type or id."""
        try:
            instance, factory = self._lookup_cache[key]
        except KeyError:
            pass
        else:
            return instance if factory is None else factory(self._current_request())
        return self._container.get(key)

    @overload
    def opt(self, key: str, /) -> Any: ...
    @overload
    def opt(self, key: Callable[..., T], /) -> T | None: ...
    def opt(self, key: Any, /) -> Any:
        """`get`, but None if there is no such bean."""
        return self.get(key) if self._container.has(key) else None

    def all(self, key: Callable[..., T], /) -> Sequence[T]:
        """Every bean of this type, by order, as a list that cannot be changed."""
        try:
            return self._list_cache[key]
        except KeyError:
            pass
        return self._container.all(key)

    @overload
    async def aget(self, key: str, /) -> Any: ...
    @overload
    async def aget(self, key: Callable[..., T], /) -> T: ...
    async def aget(self, key: Any, /) -> Any:
        """`get` on the app's event loop, for beans that have to be awaited."""
        return await self._container.aget(key)

    def scope(self, name: str = "request", key: Hashable = None) -> Scope:
        """A request scope, or one key of a keyed scope, for a `with` or `async with` block."""
        if name == "request" and key is None:
            return new_request_scope(self._container)
        return KeyedScope(self._container, name, key)

    def end_scope(self, name: str, key: Hashable) -> None:
        """Destroys the beans of this key, as soon as no block is using them."""
        run(end_scope(self._container, name, key), self._components.loop)

    async def aend_scope(self, name: str, key: Hashable) -> None:
        await arun(end_scope(self._container, name, key))

    def call(self, function: Callable[..., T], /, **given: Any) -> T:
        """Calls the function, injecting the parameters that are not given."""
        result: T = self._components.invoker.call(function, given)
        return result

    def override(self, key: Callable[..., object] | str, fake: T) -> OverrideContext[T]:
        """For a `with` block, in which everyone gets `fake` in place of the bean."""
        return OverrideContext(self._components.updater, key, fake)

    def register(self, bean_id: str, /, **keys: Unpack[BeanOptions]) -> None:
        """Adds a bean by the manifest's keys, or raises `ManifestError` and changes nothing."""
        self._components.registrar.register(bean_id, keys)

    def unregister(self, bean_id: str, /) -> None:
        """Removes and destroys a bean, or raises `ManifestError` if something still needs it."""
        self._components.registrar.unregister(bean_id)

    @property
    def container(self) -> "DynamicContainer":
        """The beans as a dependency-injector container."""
        from scoutdi.beans.container.dependency_injector_bridge import update_di_container

        updater = self._components.updater
        with updater.lock:
            if self._di_container is None:
                self._di_container = update_di_container(None, self.get, updater)
                self._components.on_new_plan.append(
                    partial(update_di_container, self._di_container, self.get, updater)
                )
        container: DynamicContainer = self._di_container
        return container

    def reload(self) -> None:
        """Reads values and texts again now, or raises `ManifestError` and changes nothing."""
        self._components.reloader.reload()

    def context(self, **changes: Unpack[ContextChanges]) -> ContextBlock:
        """For a `with` block: a copy of the current run context, with these changes."""
        return enter_context(self._components.clock, **changes)

    @overload
    def transaction(
        self, mode: Literal["required", "requires_new", "mandatory"] = ...
    ) -> TransactionBlock[Transaction]: ...
    @overload
    def transaction(self, mode: Mode) -> TransactionBlock[Transaction | None]: ...
    def transaction(self, mode: Mode = "required") -> TransactionBlock[Transaction | None]:
        """For a `with` or `async with` block. It gives None where the mode leaves the block without one."""
        return self._components.transactions.block(mode)


def components_of(app: App) -> AppComponents:
    """For scoutdi's own edges: the command line, the console and the integrations."""
    return app._components


def lifecycle_of(app: App) -> Lifecycle:
    return app._lifecycle
