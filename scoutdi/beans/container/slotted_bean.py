"""Creates a bean once for each request or transaction, and keeps it in its slot there.

The creator marks the slot IN_PROGRESS, and takes no lock. Only a caller that finds the mark pays for one.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextvars import copy_context
from functools import cached_property, partial
from typing import Any

from scoutdi.beans.container.creation_locks import MARK_GLOBAL, UNDER_WAY
from scoutdi.beans.container.factory_writer import FactoryWriter, Owner
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.instance_cache import MISSING, abandon, end_late_creation
from scoutdi.beans.container.runtime import Compiler
from scoutdi.beans.container.slot_cache import IN_PROGRESS, SlotCache
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.inline import TaskUse, run_inline, start_task
from scoutdi.concurrency.steps import IS_ASYNC, Await, Steps, arun


class SlottedBean:
    """The factories of one request or transaction bean, under one container state.

    An async factory also takes `claims`: the list of the instance keys that the caller's creation has marked,
    or None if the caller is not part of an async bean's creation.
    """

    def __init__(self, definition: BeanDefinition, compiler: Compiler) -> None:
        self._definition = definition
        self._compiler = compiler
        self._scopes, self._locks = compiler.runtime.scopes, compiler.runtime.locks
        self._instance_key = compiler.state.instance_key(definition.id)
        self._use = TaskUse()
        self._create: Callable[..., Awaitable[Any]]
        self.slot = self._scopes.slot_indexes[definition.scope].assign(self._instance_key)

    @cached_property
    def get(self) -> Callable[[SlotCache], Any]:
        return self._compile(Form.SYNC)

    @cached_property
    def aget(self) -> Callable[[SlotCache, list[Any] | None], Awaitable[Any]]:
        self._create = self._compile(Form.ASYNC)
        return self._get_sheltered if self._definition.creates_async else self._create

    def steps(self, scope: SlotCache) -> Steps[Any]:
        if (yield IS_ASYNC):
            return (yield Await(partial(self.aget, scope, None), ""))
        return self.get(scope)

    def _get_sheltered(self, scope: SlotCache, claims: list[Any] | None) -> Awaitable[Any]:
        """Get the bean so that its creation goes on for other waiters if the caller is cancelled."""
        if claims is not None and self._use.may_run_inline:  # The outer creation is sheltered already.
            return self._create(scope, claims)
        return self._start(scope)

    async def _start(self, scope: SlotCache) -> Any:
        cache = scope if self._definition.scope == "request" else self._cache(scope)
        while (
            instance := cache.slots[self.slot] if self.slot < len(cache.slots) else IN_PROGRESS
        ) is not MISSING:
            if instance is not IN_PROGRESS:
                return instance
            await arun(self._wait(scope))
        claims: list[Any] = []
        context = copy_context()
        context.run(UNDER_WAY.set, (claims, UNDER_WAY.get()))
        if self._use.may_run_inline:
            try:
                return await run_inline(self._create(scope, claims), context, self._use, True)
            except asyncio.CancelledError:
                self._locks.disown_marks()
                raise

        async def create() -> Any:
            instance = await run_inline(self._create(scope, claims), context, self._use, False)
            self._use.note_success()
            return instance

        task = start_task(create())
        with self._locks.waiting_for_task(task):
            return await asyncio.shield(task)

    def _cache(self, scope: SlotCache) -> Any:
        return self._scopes.require(self._definition, scope)

    def _wait(self, scope: SlotCache) -> Steps[None]:
        """Deal with a slot that cannot be marked: the scope is closed, lacks the slot, or has the mark."""
        cache = self._cache(scope)
        cache.grow()
        yield self._locks.wait_for_mark(cache, self._instance_key, self._definition)

    def _compile(self, form: Form) -> Callable[..., Any]:
        """Return the function that finds the instance in its slot, or else creates it."""
        definition, is_request = self._definition, self._definition.scope == "request"
        cache = "scope" if is_request else "cache"
        # If the creation fails, what it has opened so far is cleaned up at once.
        has_more_steps = definition.attributes or definition.init or definition.advice or not is_request
        can_fail_late = definition.has_transient_cleanup or (definition.has_cleanup and has_more_steps)
        cleanups = "cleanups" if can_fail_late else f"{cache}.cleanups"
        writer = FactoryWriter(self._compiler, form, Owner(cleanups, "key", f"{cache}.holders()", cache))
        writer.slotted_scope = definition.scope
        instance = writer.construct(definition, "NO_POINT")

        source, constant = writer.source, writer.source.constant
        constant((self._instance_key, definition), MARK_GLOBAL)
        constant(self._locks.by_instance, "locks")
        constant(self._locks.release_mark, "release")
        constant(self._scopes.open_requests, "open_requests")
        key, slot = constant(self._instance_key, "key"), f"slots[{constant(self.slot)}]"
        probe = f"slots[{constant(writer.highest_slot)}]; " if writer.highest_slot > self.slot else ""
        before = [
            "while True:",
            *([] if is_request else [f"    cache = {constant(self._scopes.transaction_caches.current)}()"]),
            f"    try: slots = {cache}.slots; {probe}cached = {slot}",
            "    except IndexError: cached = IN_PROGRESS",
            "    if cached is MISSING: break",
            "    if cached is not IN_PROGRESS: return cached",
            f"    {source.wait(f'{constant(self._wait)}(scope)')}",
            f"{slot} = IN_PROGRESS",
        ]
        if form is Form.ASYNC and definition.creates_async:
            before.append(f"claims.append({key})")
        release = f"if locks: release({cache}, {key})"
        on_error, after = [f"{slot} = MISSING", release], [f"{slot} = {instance}", release]
        if can_fail_late:
            before.append("cleanups = []")
            clean_up = source.wait(f"{constant(abandon)}(cleanups, error, {constant(definition)})")
            on_error = [f"try: {clean_up}", f"finally: {slot} = MISSING; release({cache}, {key})"]
            after.insert(0, f"{cache}.cleanups.extend(cleanups)")
        if form is Form.ASYNC and definition.creates_async:
            on_error.insert(0, f"claims.remove({key})")
            after.append(f"claims.remove({key})")
        has_cleanups = definition.has_cleanup or definition.has_transient_cleanup
        if has_cleanups or definition.creates_async:
            fail = source.wait(f"{constant(end_late_creation)}({cache}, {constant(definition)})")
            after.append(f"if {cache}.closed: {fail}")
        if has_cleanups and is_request:
            after.append("open_requests.add(scope)")
        parameters = "scope, claims" if form is Form.ASYNC else "scope"
        return source.define(parameters, before, on_error, [*after, f"return {instance}"])
