"""Looks up beans, caches the lookups, and creates and destroys beans when the app starts and stops."""

import threading
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from scoutdi.beans.arguments import ArgumentSource, InjectedCall
from scoutdi.beans.container.compiler import FactoryCompiler
from scoutdi.beans.container.creation_locks import CreationLocks
from scoutdi.beans.container.factory_writer import NO_POINT
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.holds import Holds
from scoutdi.beans.container.instance_cache import MISSING
from scoutdi.beans.container.keyed_caches import KeyedCache, KeyedCaches
from scoutdi.beans.container.lookup import Lookup
from scoutdi.beans.container.runtime import Factory, Runtime
from scoutdi.beans.container.scope_registry import ScopeRegistry
from scoutdi.beans.container.slot_cache import SlotCache
from scoutdi.beans.container.slow_cleanups import CleanupWatch
from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.container.stop_gate import StopGate
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.plan import Plan
from scoutdi.beans.property_beans import is_unset, unset_error
from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Blocking, Steps, run
from scoutdi.config.config import Config
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import require_hashable
from scoutdi.values.frozen import FrozenList

T = TypeVar("T")
_AsyncFactory = Callable[[SlotCache, Any], Awaitable[Any]]  # It takes the request and the current task.


class Container:
    """The bean container of one app.

    A lookup key is a type or a bean id. `App` and `RequestScope` try the lookup caches first, and call `get`
    or `all` only on a miss. A `request` argument is the cache of the request scope to use.
    """

    def __init__(
        self,
        state: ContainerState,
        loop: AppLoop,
        clock: Clock,
        config: Config,
        transactions: Transactions,
        services: Mapping[type, object],
    ) -> None:
        self.loop = loop
        self.gate = StopGate()
        self.holds = Holds(lambda: self.state, loop, self.gate)
        self.scopes = ScopeRegistry(
            KeyedCaches(state.plan.keyed_scopes, clock, loop), transactions, self.holds
        )
        self.request = self.scopes.request
        self.open_requests = self.scopes.open_requests
        self.blank_slots = self.scopes.slot_indexes["request"].blank
        # Caches by lookup key. The app and its scopes refer to them directly, so they are cleared and never
        # replaced. An entry of `lookup_cache` is `(instance, None)` or `(None, factory)`.
        self.lookup_cache: dict[Any, tuple[Any, Factory | None]] = {}
        self.list_cache: dict[Any, Sequence[Any]] = {}
        self.factories: dict[Any, Factory] = {}
        self.async_factories: dict[Any, _AsyncFactory] = {}
        self._list_factories: dict[Any, list[Factory]] = {}
        self._cache_lock = threading.RLock()
        self._runtime = Runtime(self.scopes, loop, CreationLocks(loop), config, transactions, services)
        self.set_state(state)

    @property
    def plan(self) -> Plan:
        return self.state.plan

    def set_state(self, state: ContainerState) -> None:
        """Switch to another container state, and forget the lookups that were cached under the old one."""
        with self._cache_lock:
            self.needs_holds = bool(state.refreshable)
            compiler = FactoryCompiler(state, self._runtime)
            self.state = state  # No call comes between these two lines, so other threads see both or neither.
            self._runtime.compiler = self._compiler = compiler
            self.lookup_cache.clear()
            self.list_cache.clear()
            self.factories.clear()
            self.async_factories.clear()
            self._list_factories.clear()

    def get(self, key: Any, request: SlotCache | None = None) -> Any:
        """Look up a bean that is not in the lookup caches, and enter it there."""
        compiler, definition = self._find(key)
        entry: tuple[Any, Factory | None]
        if _is_constant(definition, compiler.state):
            instance = run(compiler.locked(definition).get_or_create(request, ()), self.loop)
            entry = instance, None
        else:
            factory = compiler.factory(definition, Form.SYNC)
            instance = factory(request or self.request.get())
            entry = None, factory
        with self._cache_lock:
            if compiler is self._compiler:
                self.lookup_cache[key] = entry
                self.factories[key] = entry[1] or (lambda _: instance)
        return instance

    def aget(self, key: Any, request: SlotCache) -> Awaitable[Any]:
        try:
            factory = self.async_factories[key]
        except (KeyError, TypeError):
            factory = None
        return (factory or self._async_factory(key))(request, self.loop.current_task() or self.require_loop())

    def require_loop(self) -> Any:
        """Raise the error for an `aget` that is not on the app's loop."""
        self.scopes.require_running()
        self.loop.require_current("aget()")

    def lookup(self, key: Any) -> Any:
        """Look up a bean like `App.get`: try the lookup cache first, then call `get`."""
        try:
            instance, factory = self.lookup_cache[key]
        except (KeyError, TypeError):
            pass
        else:
            return instance if factory is None else factory(self.request.get())
        return self.get(key)

    def get_for_key(self, key: Any, cache: KeyedCache, form: Form = Form.SYNC) -> Any:
        """Look up a bean for one key of a keyed scope, which gets the cleanups of transient beans."""
        compiler, definition = self._find(key)
        return self._get_for_key(compiler, definition, cache, form)

    def all_for_key(self, key: Any, cache: KeyedCache) -> Sequence[Any]:
        compiler, definitions = self._find_all(key)
        return FrozenList([self._get_for_key(compiler, each, cache, Form.SYNC) for each in definitions])

    def lookup_of(self, source: ArgumentSource) -> Lookup:
        """Return the lookup for a planned argument. Keep it: only its repeated use is fast."""
        return Lookup(self._runtime, source)

    def find_cached(self, definition: BeanDefinition) -> Any:
        """Return the bean's cached instance, or MISSING. Never create one."""
        state = self.state
        if definition.id in state.fakes or definition.scope == "transient":
            return MISSING
        cache = self.scopes.find(definition.scope, None)
        return MISSING if cache is None else cache.find(state.instance_key(definition.id))

    def bind(self, call: InjectedCall, leading: tuple[object, ...] = ()) -> Callable[..., Any]:
        """Return the call's function with `leading` and the injected arguments bound to it."""
        binder = self._running_compiler().binder(call, Form.SYNC)
        return binder(self.request.get(), call.function, leading)  # type: ignore[no-any-return]

    async def abind(self, call: InjectedCall, leading: tuple[object, ...] = ()) -> Callable[..., Any]:
        """Bind the arguments like `bind`, and await async beans."""
        binder = self._running_compiler().binder(call, Form.ASYNC)
        return await binder(self.request.get(), call.function, leading)  # type: ignore[no-any-return]

    def has(self, key: Any) -> bool:
        try:
            if key in self.factories:
                return True
        except TypeError:
            _check_key(key)
        state = self._running_compiler().state
        definition = state.plan.index.find(key)
        return definition is not None and not _is_unset_property(definition, state)

    def all(self, key: Any, request: SlotCache) -> Sequence[Any]:
        try:
            factories = self._list_factories[key]
        except (KeyError, TypeError):
            factories = None
        if factories is None:
            compiler, definitions = self._find_all(key)
            if all(_is_constant(definition, compiler.state) for definition in definitions):
                instances = [
                    run(creation, self.loop) for creation in self.creations(definitions, compiler.state)
                ]
                return self._remember(self.list_cache, key, FrozenList(instances), compiler)
            factories = [compiler.factory(definition, Form.SYNC) for definition in definitions]
            self._remember(self._list_factories, key, factories, compiler)
        return FrozenList([factory(request) for factory in factories])

    def hold_arguments(self, *arguments: object) -> None:
        """Let the open request hold those of the arguments that are current refreshable application beans."""
        compiler, identities = self._compiler, {id(argument) for argument in arguments}
        state = compiler.state
        for bean_id in state.refreshable if arguments else ():
            if id(self.scopes.application.find(state.instance_key(bean_id))) in identities:
                compiler.locked(state.plan.beans[bean_id]).hold(None, None)

    def open(self) -> None:
        """Open the application scope, which allows lookups."""
        self.gate.is_closed = False
        self.scopes.application.closed = False

    def creations(
        self, definitions: Iterable[BeanDefinition], state: ContainerState | None = None
    ) -> Iterator[Steps[Any]]:
        """Yield the steps that create each application bean. `state` may be one that is not yet current."""
        compiler = self._compiler.for_state(state or self.state)
        for definition in definitions:
            if definition.id in compiler.state.fakes:
                yield compiler.factory(definition, Form.STEPS)(self.request.get())
            else:
                yield compiler.locked(definition).get_or_create(None, ())

    def destroy_all(self, error: BaseException | None) -> Steps[list[BaseException]]:
        """End the open scopes, run the cleanups of the application beans, and return the failures.

        The application's instances stay cached until `close`, for the observers of the final `StateChanged`.
        """
        scopes = self.scopes
        failures: list[BaseException] = []
        try:
            yield self.gate.close()
        except BaseException as interruption:  # It only ends the wait. The beans must still be destroyed.
            failures.append(interruption)
        yield Blocking(scopes.keyed.stop_reaper)
        with CleanupWatch() as watch:
            for cache in [*scopes.open_requests.copy(), *scopes.keyed.end_all()]:
                scopes.open_requests.discard(cache)
                reason = error or cache.error_at_stop()
                failures += yield watch.run(cache.cleanups, reason)
                failures += yield cache.close(reason)
            failures += yield watch.run(scopes.application.cleanups, error)
        return failures

    def close(self) -> Steps[list[BaseException]]:
        """Close the application scope and clear the lookup caches. Return the failures of late cleanups."""
        with CleanupWatch() as watch:
            failures: list[BaseException] = yield watch.run(self.scopes.application.cleanups, None)
        failures += yield self.scopes.application.close(None)
        self.set_state(self.state.with_changes())
        return failures

    def _async_factory(self, key: Any) -> _AsyncFactory:
        self.require_loop()
        compiler, definition = self._find(key)
        if slotted := compiler.slotted(definition):
            return self._remember(self.async_factories, key, slotted.aget, compiler)
        factory = compiler.factory(definition, Form.ASYNC)
        return self._remember(self.async_factories, key, lambda request, _: factory(request), compiler)

    def _running_compiler(self) -> FactoryCompiler:
        compiler = self._compiler
        self.scopes.require_running()
        return compiler

    def _find(self, key: Any) -> tuple[FactoryCompiler, BeanDefinition]:
        compiler = self._running_compiler()
        _check_key(key)
        definition = compiler.state.plan.index.require(key).outermost
        if _is_unset_property(definition, compiler.state):
            raise unset_error(definition.property_key, key)
        return compiler, definition

    def _find_all(self, key: Any) -> tuple[FactoryCompiler, list[BeanDefinition]]:
        compiler = self._running_compiler()
        _check_key(key)
        candidates = compiler.state.plan.index.candidates(DependencyKey.of(key))
        return compiler, [candidate.outermost for candidate in candidates]

    def _get_for_key(
        self, compiler: FactoryCompiler, definition: BeanDefinition, cache: KeyedCache, form: Form
    ) -> Any:
        request = self.request.get()
        if definition.scope == "transient" and definition.id not in compiler.state.fakes and not cache.closed:
            return compiler.constructor(definition, form, True)(request, cache.cleanups, None, None, NO_POINT)
        return compiler.factory(definition, form)(request)

    def _remember(self, cache: dict[Any, T], key: Any, value: T, compiler: FactoryCompiler) -> T:
        """Cache the value unless the state has changed since `compiler` made it, and return the value."""
        with self._cache_lock:
            if compiler is self._compiler:
                cache[key] = value
        return value


def eager_beans(definitions: Iterable[BeanDefinition]) -> list[BeanDefinition]:
    """Return by `order` the eager application beans, and the async ones, which `get` could not await."""
    eager = [
        bean for bean in definitions if bean.scope == "application" and (bean.eager or bean.creates_async)
    ]
    return sorted(eager, key=lambda bean: bean.order)


def _is_constant(definition: BeanDefinition, state: ContainerState) -> bool:
    """Return whether every lookup of the bean in this state gives the same instance, and needs no hold."""
    return definition.scope == "application" and not (
        definition.id in state.fakes or definition.id in state.refreshable
    )


def _is_unset_property(definition: BeanDefinition, state: ContainerState) -> bool:
    return is_unset(definition, state.values) and definition.id not in state.fakes


def _check_key(key: object) -> None:
    require_hashable(key, "a lookup", "a type or a bean id")
