"""Creates bean instances and resolves their arguments, for both sync and async callers.

This module defines how a bean is created. `compiler` only generates a faster equivalent for simple beans.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from scoutdi.beans.container import finalizers
from scoutdi.beans.container.async_resource import TaskBoundResource
from scoutdi.beans.container.bean_notes import add_bean_note
from scoutdi.beans.container.creation_locks import CreationLock, CreationLocks
from scoutdi.beans.container.instance_cache import (
    MISSING,
    Cleanup,
    Finalizer,
    Holder,
    InstanceCache,
    InstanceKey,
    run_cleanups,
)
from scoutdi.beans.container.interception import AdvisedTarget
from scoutdi.beans.container.lazy import LazyLookup, ScopedProxyTarget, TransactionProxyTarget
from scoutdi.beans.container.proxy import create_proxy
from scoutdi.beans.container.scope_registry import ScopeRegistry
from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.definitions import (
    Arguments,
    ArgumentSource,
    BeanDefinition,
    BeanRef,
    CompositeValue,
    Constant,
    ContextValue,
    InjectedCall,
    LazyRef,
    PlaceholderValue,
    PropertyHandle,
)
from scoutdi.beans.markers import InjectionPoint, Lazy
from scoutdi.concurrency.loop import AppLoop
from scoutdi.concurrency.steps import Await, Steps, arun, awaited, is_pending, run
from scoutdi.config.config import Config, Property
from scoutdi.context.transactions import Transactions
from scoutdi.diagnostics.errors import ScopeError
from scoutdi.diagnostics.secrets import get_logger
from scoutdi.values.frozen import is_mutable

_NO_POINT = InjectionPoint()
_SHORT_SCOPES = (
    "request",
    "transaction",
)  # Their beans end with the caller's work, and no refresh renews them.

_log = get_logger("scoutdi.beans")


class ResolutionContext(NamedTuple):
    """What one lookup passes down to every bean that it creates.

    Attributes:
        state: The container state at the start of the lookup.
        is_async: Whether the caller can await.
        scope: The cache of the scope that the caller chose, as in `scope.get(...)`, if any.
        cleanups: The cleanups of the shared bean that is being created. The transient beans that are created
            for it add theirs, and so are destroyed with it.
        instance_key: The instance key of that shared bean.
        holders: Who holds the refreshable beans that are injected into that shared bean. It is empty if they
            need no hold, and None if the caller's open blocks hold them.
    """

    state: ContainerState
    is_async: bool
    scope: InstanceCache | None = None
    cleanups: list[Cleanup] | None = None
    instance_key: InstanceKey = None
    holders: Sequence[Holder] | None = None


class BeanBuilder:
    """Returns a bean's instance from its scope's cache, or creates it along with its dependencies."""

    def __init__(
        self,
        state: ContainerState,
        scopes: ScopeRegistry,
        loop: AppLoop,
        config: Config,
        transactions: Transactions,
        services: Mapping[type, object],
    ) -> None:
        self.state = state
        self._scopes = scopes
        self._loop = loop
        self._config = config
        self._transactions = transactions
        self._services = services
        self._locks = CreationLocks(loop)
        # The objects whose `init` methods have run, by bean id and `id()`.
        self._initialised: WeakValueDictionary[tuple[str, int], Any] = WeakValueDictionary()

    def find_cached(self, definition: BeanDefinition, state: ContainerState) -> Any:
        """Return the bean's cached instance, or MISSING. Never create one."""
        if definition.id in state.fakes or definition.scope == "transient":
            return MISSING
        cache = self._scopes.find(definition.scope, None)
        return MISSING if cache is None else cache.find(state.instance_key(definition.id))

    def hold(
        self,
        definition: BeanDefinition,
        state: ContainerState,
        scope: InstanceCache | None,
        holders: Sequence[Holder] | None = None,
    ) -> bool:
        """Keep a refresh from destroying the instance that an application or keyed bean has in `state`.

        Return False if it is too late for that. `scope` and `holders` are as in `ResolutionContext`.
        """
        scopes, bean_id = self._scopes, definition.id
        is_lasting = holders is not None
        if holders is None:
            holders = scopes.holders_of_lookup(definition.scope, scope)
        elif holders and definition.scope != "application":
            holders = [*holders, *scopes.holders_of_lookup(definition.scope, scope)]
        instance_key = state.instance_key(bean_id)
        for holder in holders:
            if instance_key not in holder.lasting:
                instances = [
                    (cache, key)
                    for name, key in state.held_with(bean_id)
                    if (cache := scopes.find(name, scope))
                ]
                if not scopes.holds.take(holder, bean_id, state, instances, is_lasting):
                    return False
        return True

    def resolve_for_request_bean(self, source: ArgumentSource, request: InstanceCache) -> Any:
        """Resolve an argument of a request bean like `resolve_sync`, and hold it as long as the request."""
        self._scopes.require_running()
        context = ResolutionContext(self.state, False, request, holders=request.holders())
        return run(self.resolve(source, context), self._loop)

    def resolve_sync(self, source: ArgumentSource, scope: InstanceCache | None = None) -> Any:
        """Resolve `source` under the current container state, and block if anything has to be awaited."""
        self._scopes.require_running()
        state = self.state
        if type(source) is BeanRef and not source.is_proxy and scope is None:
            definition = state.definition_of(source)
            instance = self.find_cached(definition, state)
            if instance is not MISSING and (
                definition.id not in state.refreshable
                or definition.scope in _SHORT_SCOPES
                or self.hold(definition, state, None)
            ):
                return instance
        return run(self.resolve(source, ResolutionContext(state, False, scope)), self._loop)

    async def resolve_async(self, source: ArgumentSource) -> Any:
        """Resolve `source` under the current container state, on the app's event loop."""
        self._scopes.require_running()
        self._loop.require_current("aget()")
        return await arun(self.resolve(source, ResolutionContext(self.state, is_async=True)))

    def resolve(
        self, source: ArgumentSource, context: ResolutionContext, point: InjectionPoint = _NO_POINT
    ) -> Steps[Any]:
        """Return the value to inject for `source`. `point` is where the bean being created is injected."""
        match source:
            case BeanRef(is_proxy=False):
                return (yield self.get_or_create(context.state.definition_of(source), context, source.point))
            case BeanRef():
                return create_proxy(ScopedProxyTarget(self, replace(source, is_proxy=False)))
            case Constant():
                return copy.deepcopy(source.value) if source.copied else source.value
            case PlaceholderValue():
                value = context.state.values[source]
                return copy.deepcopy(value) if is_mutable(value) else value
            case CompositeValue():
                parts = yield self._resolve_all(source.parts, context, point)
                return source.make(parts)
            case LazyRef():
                lookup = LazyLookup(self, source, context.state.plan)
                return Lazy(lookup.get, lookup.aget)
            case PropertyHandle():
                return Property(self._config, source.key)
            case ContextValue(what="point"):
                return point
            case ContextValue():
                current = self._transactions.current() if source.what == "transaction" else None
                return current or create_proxy(TransactionProxyTarget(self._transactions))

    def get_or_create(
        self, definition: BeanDefinition, context: ResolutionContext, point: InjectionPoint = _NO_POINT
    ) -> Steps[Any]:
        """Return the bean's fake, its cached instance or a new one.

        Only one caller creates a shared bean. The others wait for its creation lock, and then look again.
        """
        if get_fake := context.state.fakes.get(definition.id):
            return (yield self._await_if_pending(get_fake(), definition))
        if definition.scope == "transient":
            return (yield self._create(definition, context, point))
        cache = self._scopes.require(definition, context.scope)
        if definition.id in context.state.refreshable:
            context = self._holding(definition, cache, context)
        instance_key = context.state.instance_key(definition.id)
        while (instance := cache.find(instance_key)) is MISSING:
            lock, is_acquired = self._locks.try_acquire((cache, instance_key), definition)
            if is_acquired:
                steps = self._create_and_cache(
                    definition, cache, lock, context._replace(instance_key=instance_key)
                )
                if context.is_async and definition.creates_async:
                    # No label: only a sync caller's error would show it.
                    return (yield Await(partial(self._locks.run_shielded, steps, lock), ""))
                return (yield steps)
            yield self._locks.wait_for(lock, context.is_async)
        return instance

    def bind(
        self, call: InjectedCall, context: ResolutionContext, leading: tuple[object, ...] = ()
    ) -> Steps[Callable[..., Any]]:
        """Return the call's function with `leading` and the injected arguments bound to it."""
        if call.owner:
            owner = yield self.resolve(call.owner, context)
            function = getattr(owner, call.function)
        else:
            function = call.function
        args, kwargs = yield self._resolve_arguments(call.arguments, context, _NO_POINT)
        return partial(function, *leading, *args, **kwargs)

    def _holding(
        self, definition: BeanDefinition, cache: InstanceCache, context: ResolutionContext
    ) -> ResolutionContext:
        """Hold a refreshable shared bean, and return the context in which to find or create it."""
        if definition.scope in _SHORT_SCOPES:
            return context._replace(holders=cache.holders())
        state = context.state
        while not self.hold(definition, state, context.scope, context.holders):
            # A refresh has overtaken this lookup, and may have destroyed the instance. Use the new one.
            current = self.state
            if current.plan is not state.plan:
                break
            state = replace(state, values=current.values, renewed=current.renewed)
        return context._replace(state=state, holders=())  # The hold covers the bean's dependencies.

    def _create_and_cache(
        self, definition: BeanDefinition, cache: InstanceCache, lock: CreationLock, context: ResolutionContext
    ) -> Steps[Any]:
        """Create a shared bean and cache it, then release `lock`. On failure, clean up what was created."""
        cleanups: list[Cleanup] = []
        with self._locks.holding(lock):
            if (instance := cache.reserve(context.instance_key)) is not MISSING:
                return instance
            try:
                creation = self._create(definition, context._replace(cleanups=cleanups), _NO_POINT)
                if definition.scope not in _SHORT_SCOPES:
                    creation = self._transactions.lend(creation)
                instance = yield creation
                cache.cleanups += cleanups
                if cache.closed:
                    cleanups = cache.cleanups  # The scope has ended, so the handler below runs them.
                    raise ScopeError(
                        f"the {definition.scope} of bean {definition} ended while it was being created"
                    )
                if cleanups:
                    self._scopes.track_open_request(cache)
                cache.put(context.instance_key, instance)
                return instance
            except GeneratorExit:
                raise
            except BaseException as error:
                cache.cancel_reservation(context.instance_key)
                for failure in (yield run_cleanups(cleanups, error)):
                    _log.error(
                        "Cleaning up after bean '%s' failed too: %s", definition.id, failure, exc_info=failure
                    )
                raise

    def _create(
        self, definition: BeanDefinition, context: ResolutionContext, point: InjectionPoint
    ) -> Steps[Any]:
        """Create one instance: call the class or factory, set attributes, run `init` and record cleanups."""
        factory = definition.factory
        assert factory, "a plan with problems is never run"
        if factory.kind == "service":
            return self._services[factory.target]
        if context.cleanups is not None:
            cleanups = context.cleanups
        elif definition.has_cleanup:
            cleanups = self._scopes.cache_for_transient(definition, context.scope).cleanups
        else:
            cleanups = []

        def add_cleanup(finalizer: Finalizer, resource: object) -> None:
            cleanups.append((context.instance_key, definition, finalizer, resource))

        try:
            for need in definition.needs:
                yield self.resolve(need, context)
            if definition.owner:
                owner = yield self.resolve(definition.owner, context)
                _, _, method_name = factory.name.partition(".")
                create = getattr(owner, method_name)
            else:
                create = factory.target
            args, kwargs = yield self._resolve_arguments(definition.arguments, context, point)
            if factory.kind == "provider" and factory.result_kind == "coroutine":
                create = partial(_call_provider_on_loop, create)
            instance = args[0] if factory.kind == "value" else create(*args, **kwargs)
            if factory.result_kind != "plain":
                instance = yield self._unwrap_result(instance, definition, add_cleanup)
            for name, source in definition.attributes.items():
                setattr(instance, name, (yield self.resolve(source, context, point)))
            interceptors: Sequence[Any] = ()
            if definition.advice:
                interceptors = yield self._resolve_all([*definition.interceptors.values()], context, point)
            if definition.init:
                yield self._initialise(instance, definition)
            for name in reversed(definition.destroy):
                add_cleanup(finalizers.finalize_by_method, getattr(instance, name))
            if definition.scope == "transaction" and not definition.wraps and _can_join_transaction(instance):
                self._transactions.require().join(instance)
        except Exception as error:
            add_bean_note(error, "creating", definition)
            raise
        if definition.advice:
            return self._advised_proxy(instance, definition, interceptors, context.state)
        return instance

    def _advised_proxy(
        self, instance: Any, definition: BeanDefinition, interceptors: Sequence[Any], state: ContainerState
    ) -> Any:
        """Wrap the instance in a proxy that applies its permissions, interceptors and transactions."""
        interceptors_by_id = dict(zip(definition.interceptors, interceptors, strict=True))
        target = AdvisedTarget(
            instance, definition.advice, interceptors_by_id, state.plan.roles, self._transactions
        )
        return target.proxy

    def _initialise(self, instance: Any, definition: BeanDefinition) -> Steps[None]:
        """Call the bean's `init` methods, unless this object has been through them already.

        Only a class is sure to give a new object each time. A factory may return the same one again.
        """
        key = definition.id, id(instance)
        if self._initialised.get(key) is not instance:
            for name in definition.init:
                yield self._await_if_pending(getattr(instance, name)(), definition)
            if definition.factory and definition.factory.kind != "class" and not definition.has_cleanup:
                with suppress(TypeError):  # The instance does not support weak references.
                    self._initialised[key] = instance

    def _unwrap_result(
        self, result: Any, definition: BeanDefinition, add_cleanup: Callable[[Finalizer, object], None]
    ) -> Steps[Any]:
        """Return the instance in a factory's result: advance a generator, enter a context, or await."""
        result_kind = definition.factory.result_kind if definition.factory else None
        if result_kind == "generator":
            if (instance := next(result, MISSING)) is MISSING:
                raise finalizers.never_yielded_error(definition)
            add_cleanup(finalizers.finalize_generator, result)
        elif result_kind == "context":
            instance = result.__enter__()
            add_cleanup(finalizers.finalize_context_manager, result)
        elif result_kind in ("async_generator", "async_context"):
            manager = asynccontextmanager(lambda: result)() if result_kind == "async_generator" else result
            resource = TaskBoundResource(manager, self._locks)
            entering = awaited(resource.enter(), f"Bean '{definition.id}'", self._locks.await_step)
            instance = yield self._transactions.lend(entering)
            add_cleanup(TaskBoundResource.finalize, resource)
        elif result_kind == "coroutine" and hasattr(result, "__await__"):
            instance = yield awaited(result, f"Bean '{definition.id}'", self._locks.await_step)
        else:
            instance = yield self._await_if_pending(result, definition)
        return instance

    def _await_if_pending(self, value: Any, definition: BeanDefinition) -> Steps[Any]:
        if is_pending(value):
            return (yield awaited(value, f"Bean '{definition.id}'", self._locks.await_step))
        return value

    def _resolve_arguments(
        self, arguments: Arguments, context: ResolutionContext, point: InjectionPoint
    ) -> Steps[Any]:
        """Return the positional and the keyword arguments for a call."""
        values = yield self._resolve_all([*arguments.positional, *arguments.named.values()], context, point)
        count = len(arguments.positional)
        return values[:count], dict(zip(arguments.named, values[count:], strict=True))

    def _resolve_all(
        self, sources: list[ArgumentSource], context: ResolutionContext, point: InjectionPoint
    ) -> Steps[list[Any]]:
        values = []
        for source in sources:
            values.append((yield self.resolve(source, context, point)))
        return values


async def _call_provider_on_loop(provider: Callable[..., Any], /, *args: object, **kwargs: object) -> Any:
    """Call an async provider from a coroutine, because it ties its future to the loop it is called on."""
    result = provider(*args, **kwargs)
    return await result if is_pending(result) else result


def _can_join_transaction(instance: object) -> bool:
    return callable(getattr(instance, "commit", None)) and callable(getattr(instance, "rollback", None))
