"""Looks up beans, caches the lookups, and creates and destroys beans when the app starts and stops."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from scoutdi.beans.container.builder import BeanBuilder, ResolutionContext
from scoutdi.beans.container.compiler import CompiledFactory, FactoryCompiler
from scoutdi.beans.container.holds import Holds
from scoutdi.beans.container.instance_cache import InstanceCache
from scoutdi.beans.container.keyed_caches import KeyedCaches
from scoutdi.beans.container.scope_registry import ScopeRegistry
from scoutdi.beans.container.slow_cleanups import CleanupWatch
from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.container.stop_gate import StopGate
from scoutdi.beans.definitions import ArgumentSource, BeanDefinition, InjectedCall
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.plan import Plan
from scoutdi.concurrency.clock import Clock
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Blocking, Steps, arun, run
from scoutdi.config.config import Config
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import require_hashable
from scoutdi.values.frozen import FrozenList

# Generating code pays off only for a bean that is looked up again and again.
_LOOKUPS_BEFORE_COMPILING = 3


class Lookup:
    """Resolves one planned argument again and again, in the caller's scopes and under the current state."""

    def __init__(self, builder: BeanBuilder, scopes: ScopeRegistry, source: ArgumentSource) -> None:
        self._builder = builder
        self._scopes = scopes
        self._source = source

    def get(self) -> Any:
        """Return the value, and block if anything has to be awaited."""
        return self._builder.resolve_sync(self._source)

    async def aget(self) -> Any:
        """Return the value. The caller has to know that this loop may await the app's beans."""
        self._scopes.require_running()
        builder = self._builder
        return await arun(builder.resolve(self._source, ResolutionContext(builder.state, is_async=True)))


class Container:
    """The bean container of one app.

    A lookup key is a type or a bean id. `App` and `RequestScope` try the lookup caches first, and call `get`
    or `all` only on a miss. A `scope` argument is the cache of the `Scope` whose method was called.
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
        self.holds = Holds(lambda: self.builder.state, loop, self.gate)
        self.needs_holds = bool(state.refreshable)
        self.scopes = ScopeRegistry(
            KeyedCaches(state.plan.keyed_scopes, clock, loop), transactions, self.holds
        )
        self.request = self.scopes.request
        self.blank_slots = self.scopes.slot_index.blank
        self.builder = BeanBuilder(state, self.scopes, loop, config, transactions, services)
        # Three caches by lookup key. The app and its scopes refer to them directly, so they are cleared and
        # never replaced. An entry of `lookup_cache` is `(instance, None)` or `(None, factory)`.
        self.lookup_cache: dict[Any, tuple[Any, CompiledFactory | None]] = {}
        self.list_cache: dict[Any, Sequence[Any]] = {}
        self.compiled_factories: dict[Any, CompiledFactory] = {}
        self._lookup_counts: dict[Any, int] = {}
        self._compiler = FactoryCompiler(state, self.builder, self.scopes)
        self._cache_lock = threading.RLock()

    @property
    def state(self) -> ContainerState:
        return self.builder.state

    @property
    def plan(self) -> Plan:
        return self.builder.state.plan

    def set_state(self, state: ContainerState) -> None:
        """Switch to another container state, and forget the lookups that were cached under the old one."""
        with self._cache_lock:
            self.needs_holds = bool(state.refreshable)
            self.builder.state = state
            self._compiler = FactoryCompiler(state, self.builder, self.scopes)
            for cache in (self.lookup_cache, self.list_cache, self.compiled_factories, self._lookup_counts):
                cache.clear()

    def get(self, key: Any, scope: InstanceCache | None = None) -> Any:
        """Look up a bean through the builder, and cache the lookup if that is possible."""
        state = self._running_state()
        _check_key(key)
        definition = state.plan.index.require(key).outermost
        context = ResolutionContext(state, is_async=False, scope=scope)
        instance = run(self.builder.get_or_create(definition, context), self.loop)
        self._remember_lookup(key, definition, instance, state)
        return instance

    async def aget(self, key: Any, scope: InstanceCache | None = None) -> Any:
        state = self._running_state()
        self.loop.require_current("aget()")
        try:
            instance, factory = self.lookup_cache[key]
        except (KeyError, TypeError):
            _check_key(key)
        else:
            if factory is None:
                return instance
        definition = state.plan.index.require(key).outermost
        context = ResolutionContext(state, is_async=True, scope=scope)
        instance = await arun(self.builder.get_or_create(definition, context))
        self._remember_lookup(key, definition, instance, state)
        return instance

    def lookup(self, key: Any) -> Any:
        """Look up a bean like `App.get`: try the lookup cache first, then call `get`."""
        cached = self.lookup_cache.get(key)
        if cached is None:
            return self.get(key)
        instance, factory = cached
        return instance if factory is None else factory(self.request.get())

    def lookup_of(self, source: ArgumentSource) -> Lookup:
        """Return the lookup for a planned argument. Keep it: only its repeated use is fast."""
        return Lookup(self.builder, self.scopes, source)

    def find_cached(self, definition: BeanDefinition) -> Any:
        """Return the bean's cached instance, or MISSING. Never create one."""
        return self.builder.find_cached(definition, self.state)

    def bind(self, call: InjectedCall, leading: tuple[object, ...] = ()) -> Callable[..., Any]:
        """Return the call's function with `leading` and the injected arguments bound to it."""
        return run(
            self.builder.bind(call, ResolutionContext(self._running_state(), False), leading), self.loop
        )

    async def abind(self, call: InjectedCall, leading: tuple[object, ...] = ()) -> Callable[..., Any]:
        """Bind the arguments like `bind`, and await async beans."""
        return await arun(self.builder.bind(call, ResolutionContext(self._running_state(), True), leading))

    def has(self, key: Any) -> bool:
        try:
            if key in self.compiled_factories:
                return True
        except TypeError:
            _check_key(key)
        return self._running_state().plan.index.find(key) is not None

    def all(self, key: Any, scope: InstanceCache | None = None) -> Sequence[Any]:
        state = self._running_state()
        _check_key(key)
        candidates = state.plan.index.candidates(DependencyKey.of(key))
        definitions = [candidate.outermost for candidate in candidates]
        context = ResolutionContext(state, False, scope)
        instances = FrozenList(
            [run(self.builder.get_or_create(definition, context), self.loop) for definition in definitions]
        )
        can_cache = all(
            definition.scope == "application"
            and definition.id not in state.fakes
            and definition.id not in state.refreshable
            for definition in definitions
        )
        if can_cache:
            with self._cache_lock:
                if state is self.state:
                    self.list_cache[key] = instances
        return instances

    def hold_arguments(self, *arguments: object) -> None:
        """Let the open request hold those of the arguments that are current refreshable application beans."""
        state, identities = self.state, {id(argument) for argument in arguments}
        for bean_id in state.refreshable if arguments else ():
            if id(self.scopes.application.find(state.instance_key(bean_id))) in identities:
                self.builder.hold(state.plan.beans[bean_id], state, None)

    def open(self) -> None:
        """Open the application scope, which allows lookups."""
        self.gate.is_closed = False
        self.scopes.application.closed = False

    def create_eager(
        self,
        is_async: bool,
        definitions: Sequence[BeanDefinition] | None = None,
        state: ContainerState | None = None,
    ) -> Steps[None]:
        """Create the eager application beans by `order`, and the async ones, which `get` could not await.

        `definitions` limits the beans to consider. `state` is for a state that is not yet the current one.
        """
        context = ResolutionContext(state or self.state, is_async, holders=())
        if definitions is None:
            definitions = list(context.state.plan.beans.values())
        eager_definitions = [
            definition
            for definition in definitions
            if definition.scope == "application" and (definition.eager or definition.creates_async)
        ]
        for definition in sorted(eager_definitions, key=lambda definition: definition.order):
            yield self.builder.get_or_create(definition, context)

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
                failures += yield watch.run(cache.cleanups, error)
                failures += yield cache.close(error)
            failures += yield watch.run(scopes.application.cleanups, error)
        return failures

    def close(self) -> Steps[list[BaseException]]:
        """Close the application scope and clear the lookup caches. Return the failures of late cleanups."""
        with CleanupWatch() as watch:
            failures: list[BaseException] = yield watch.run(self.scopes.application.cleanups, None)
        failures += yield self.scopes.application.close(None)
        self.set_state(self.state.with_changes())
        return failures

    def _running_state(self) -> ContainerState:
        state = self.state
        self.scopes.require_running()
        return state

    def _remember_lookup(
        self, key: Any, definition: BeanDefinition, instance: object, state: ContainerState
    ) -> None:
        """Cache an application bean's instance, or compile a factory for another bean that is used often."""
        with self._cache_lock:
            if state is not self.state or definition.id in state.fakes:
                return
            if definition.scope == "application" and definition.id in state.refreshable:
                self.compiled_factories[key] = get = self._compiler.holding(definition, instance, False)
                self.lookup_cache[key] = None, get
                return
            if definition.scope == "application":
                self.lookup_cache[key] = instance, None
                self.compiled_factories[key] = lambda scope: instance
                return
            self._lookup_counts[key] = self._lookup_counts.get(key, 0) + 1
            if self._lookup_counts[key] >= _LOOKUPS_BEFORE_COMPILING:
                self.compiled_factories[key] = factory = self._compiler.factory(definition)
                self.lookup_cache[key] = None, factory


def _check_key(key: object) -> None:
    require_hashable(key, "a lookup", "a type or a bean id")
