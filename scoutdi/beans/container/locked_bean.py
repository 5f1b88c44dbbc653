"""Creates a shared bean once under a creation lock, and holds it against a refresh.

This serves application and keyed beans, and those beans of a request or transaction that get no slot.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from scoutdi.beans.container.creation_locks import CreationLock
from scoutdi.beans.container.factory_writer import NO_POINT
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.instance_cache import (
    MISSING,
    CachedInstance,
    Cleanup,
    InstanceCache,
    abandon,
    end_late_creation,
)
from scoutdi.beans.container.runtime import Compiler, Holders
from scoutdi.beans.definitions import SHORT_SCOPES, BeanDefinition
from scoutdi.concurrency.steps import IS_ASYNC, Await, Steps


class LockedBean:
    """Finds and creates the instances of one shared bean, under one container state."""

    def __init__(self, definition: BeanDefinition, compiler: Compiler) -> None:
        self._definition = definition
        self._compiler = compiler
        self._state, self._runtime, self._scopes = compiler.state, compiler.runtime, compiler.runtime.scopes
        self._instance_key = compiler.state.instance_key(definition.id)
        self._is_short_lived = definition.scope in SHORT_SCOPES
        self._needs_hold = definition.id in compiler.state.refreshable and not self._is_short_lived
        self._held: list[CachedInstance] | None = None  # What a hold covers, if that is the same for all.
        if self._needs_hold and definition.scope == "application":
            self._held = [(self._scopes.application, key) for _, key in self._state.held_with(definition.id)]

    def find(self, scope: InstanceCache, holders: Holders) -> Any:
        """Hold and return the cached instance, or return MISSING to a caller that will `get_or_create` it."""
        if self._held is not None and (own := scope.holders() if holders is None else holders):
            # A request or a transaction is open, and has one holder.
            holder, key = own[0], self._instance_key
            if key in holder.lasting or self._scopes.holds.take(
                holder, self._definition.id, self._state, self._held, holders is not None
            ):
                return self._scopes.application.instances.get(key, MISSING)
        cache = self._scopes.find(self._definition.scope, scope)
        if cache is None or (self._needs_hold and not self.hold(scope, holders)):
            return MISSING
        return cache.find(self._instance_key)

    def hold(self, scope: InstanceCache | None, holders: Holders) -> bool:
        """Keep a refresh from destroying the bean's instance. Return False if it is too late for that."""
        scopes, definition, state = self._scopes, self._definition, self._state
        is_lasting = holders is not None
        if holders is None:
            holders = scopes.holders_of_lookup(definition.scope, scope)
        elif holders and definition.scope != "application":
            holders = [*holders, *scopes.holders_of_lookup(definition.scope, scope)]
        for holder in holders:
            if self._instance_key not in holder.lasting:
                held = state.held_with(definition.id)
                instances = [(cache, key) for name, key in held if (cache := scopes.find(name, scope))]
                if not scopes.holds.take(holder, definition.id, state, instances, is_lasting):
                    return False
        return True

    def get_or_create(self, scope: InstanceCache | None, holders: Holders) -> Steps[Any]:
        """Return the cached instance or a new one.

        Only one caller creates it. The others wait for its creation lock, and then look again.
        """
        definition, locks = self._definition, self._runtime.locks
        cache = self._scopes.require(definition, scope)
        if self._needs_hold and not self.hold(scope, holders):
            # A refresh has overtaken this lookup, and may have destroyed the instance. Use the new one.
            current = self._runtime.compiler.state
            if current.plan is self._state.plan:
                state = replace(self._state, values=current.values, renewed=current.renewed)
                return (
                    yield self._compiler.for_state(state).locked(definition).get_or_create(scope, holders)
                )
        while (instance := cache.find(self._instance_key)) is MISSING:
            lock, is_acquired = locks.try_acquire(cache, self._instance_key, definition)
            if is_acquired:
                steps = self._create_and_cache(scope, cache, lock)
                if definition.creates_async and (yield IS_ASYNC):
                    # No label: only a sync caller's error would show it.
                    return (yield Await(partial(locks.run_shielded, steps, lock), ""))
                return (yield steps)
            yield locks.wait_for(lock)
        return instance

    def _create_and_cache(self, scope: Any, cache: InstanceCache, lock: CreationLock) -> Steps[Any]:
        """Create the instance and cache it, then release `lock`. On failure, clean up what was created."""
        definition, instance_key = self._definition, self._instance_key
        cleanups: list[Cleanup] = []
        with self._runtime.locks.holding(lock):
            if (instance := cache.find(instance_key)) is not MISSING:
                return instance
            # The hold on a long-lived bean covers its dependencies.
            holders = cache.holders() if self._is_short_lived else ()
            scope = scope or self._scopes.request.get()
            construct = self._compiler.constructor(definition, Form.STEPS, True)
            creation = construct(scope, cleanups, instance_key, holders, NO_POINT)
            try:
                instance = (
                    yield creation if self._is_short_lived else self._runtime.transactions.lend(creation)
                )
            except BaseException as error:
                if not isinstance(error, GeneratorExit):
                    yield abandon(cleanups, error, definition)
                raise
            cache.cleanups += cleanups
            if cache.closed:
                yield end_late_creation(cache, definition)
            if cleanups and definition.scope == "request":
                self._scopes.open_requests.add(cache)
            cache.put(instance_key, instance)
            return instance
