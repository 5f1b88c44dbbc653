"""Creates a bean once for each request or transaction, and keeps it in its slot there.

The creator marks the slot IN_PROGRESS, and takes no lock. Only a caller that finds the mark pays for one.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextvars import Context, copy_context
from functools import cached_property, partial
from typing import Any

from scoutdi.beans.container.factory_writer import FactoryWriter, Owner
from scoutdi.beans.container.function_source import Form
from scoutdi.beans.container.instance_cache import abandon, end_late_creation
from scoutdi.beans.container.runtime import Compiler
from scoutdi.beans.container.slot_cache import IN_PROGRESS, IS_NONE, SlotCache
from scoutdi.beans.container.under_way import MARK_GLOBAL, UNDER_WAY
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.concurrency.context_vars import reset
from scoutdi.concurrency.inline import await_shielded, run_watched, start_inline, start_task
from scoutdi.concurrency.steps import IS_ASYNC, Await, Steps, arun


class SlottedBean:
    """The factories of one request or transaction bean, under one container state.

    Attributes:
        slot: The bean's position in the slots of its scope.
        use: Whether an async bean's creation needs a task of its own.
        is_plain: Whether it is only called with its arguments, and so needs no context variables of its own.
        needs_shelter: Whether an async caller has to use `get_sheltered`.
    """

    def __init__(self, definition: BeanDefinition, compiler: Compiler) -> None:
        self._definition = definition
        self._compiler = compiler
        self._scopes, self._locks = compiler.runtime.scopes, compiler.runtime.locks
        self._instance_key = compiler.state.instance_key(definition.id)
        self._loop = compiler.runtime.loop
        self._is_request = definition.scope == "request"
        self.use = compiler.runtime.task_use("creation", definition)
        beans = compiler.state.plan.beans
        dependencies = [beans[ref.id] for ref in (*definition.direct_refs(), *definition.needs)]
        self.is_plain = not (
            definition.init
            or (definition.factory and definition.factory.result_kind != "plain")
            or definition.has_transient_cleanup
            or any(bean.scope == "transient" and bean.creates_async for bean in dependencies)
        )
        self._can_look_up = bool(definition.dependencies.lazy_refs) or any(
            bean.id == "scoutdi.App" for bean in dependencies
        )
        self.needs_shelter = definition.may_wait or (definition.creates_async and not self.is_plain)
        self.slot = self._scopes.slot_indexes[definition.scope].assign(self._instance_key)

    @cached_property
    def get(self) -> Callable[[SlotCache], Any]:
        return self._compile(Form.SYNC)

    @cached_property
    def aget(self) -> Callable[..., Awaitable[Any]]:
        """The factory for an async caller, which may also pass the current task."""
        return self.get_sheltered if self.needs_shelter else self.aget_inline

    @cached_property
    def aget_inline(self) -> Callable[..., Coroutine[Any, Any, Any]]:
        """The async factory itself. It also takes the `Creation` that it is part of, if any."""
        return self._compile(Form.ASYNC)

    def steps(self, scope: SlotCache) -> Steps[Any]:
        if (yield IS_ASYNC):
            return (yield Await(partial(self.aget, scope), ""))
        return self.get(scope)

    async def get_sheltered(self, scope: SlotCache, task: Any = None) -> Any:
        """Get an async bean so that its creation goes on for other waiters if the caller is cancelled.

        A caller that has the current task at hand passes it, to save finding it again.
        """
        slot = self.slot
        while True:
            slots = (scope if self._is_request else self._cache(scope)).slots
            if slot < len(slots):
                if (mark := slots[slot + 1]) is None:
                    break
                if slots[slot] is not None or mark is IS_NONE:
                    return slots[slot]
            task = None
            await arun(self._wait(scope))
        task = task or self._loop.current_task() or asyncio.current_task()
        context, is_inline = copy_context(), self.use.may_run_inline
        creating = self.aget_inline(scope, (context, id(task) if is_inline else None, task.get_loop()))
        if self._definition.may_wait:  # It may wait for a task that it starts, and that task for the bean.
            context.run(UNDER_WAY.set, (creating, UNDER_WAY.get()))
        if not is_inline:
            del task
            return await self._create_in_task(creating, context)
        if rest := start_inline(creating, context, self.use, task):
            del task  # An outer creation would take it as a sign that it needs the task.
            try:
                await rest
            except asyncio.CancelledError:
                self._locks.disown_marks()
                raise
        return slots[slot]

    async def _create_in_task(self, creating: Awaitable[Any], context: Context) -> Any:
        async def create() -> Any:
            instance = await run_watched(creating, context, self.use)
            self.use.note_success()
            return instance

        task = start_task(create())
        with self._locks.waiting_for_task(task):
            return await await_shielded(task)

    def _cache(self, scope: SlotCache) -> Any:
        return self._scopes.require(self._definition, scope)

    def _wait(self, scope: SlotCache) -> Steps[None]:
        """Deal with a slot that cannot be marked: the scope is closed, lacks the slot, or has the mark."""
        cache = self._cache(scope)
        cache.grow()
        yield self._locks.wait_for_mark(cache, self._instance_key, self._definition)

    def _compile(self, form: Form) -> Callable[..., Any]:
        """Return the function that finds the instance in its slot, or else creates it."""
        definition, is_request = self._definition, self._is_request
        cache = "scope" if is_request else "cache"
        # If the creation fails, what it has opened so far is cleaned up at once.
        has_more_steps = definition.attributes or definition.init or definition.advice or not is_request
        can_fail_late = definition.has_transient_cleanup or (definition.has_cleanup and has_more_steps)
        cleanups = "cleanups" if can_fail_late else f"{cache}.cleanups"
        writer = FactoryWriter(self._compiler, form, Owner(cleanups, "key", f"{cache}.holders()", cache))
        writer.slotted_scope = definition.scope
        if not self.needs_shelter:
            writer.has_task, writer.source.last_parameter = True, "task"
        instance = writer.construct(definition, "NO_POINT")

        source, constant = writer.source, writer.source.constant
        for name, value in self._globals().items():
            constant(value, name)
        slot, mark = f"slots[{self.slot}]", f"slots[{self.slot + 1}]"
        probe = f"; slots[{writer.highest_slot}]" if writer.highest_slot > self.slot else ""
        before = [
            "while True:",
            *([] if is_request else ["    cache = transaction_cache()"]),
            "    try:",
            f"        slots = {cache}.slots{probe}",
            f"        if {mark} is None: break",
            f"        if {slot} is not None or {mark} is IS_NONE: return {slot}",
            "    except IndexError: pass",
            f"    {source.wait('wait(scope)')}",
            f"{mark} = IN_PROGRESS",  # Python switches no threads between the test and this line.
        ]
        release = f"if locks: release({cache}, key)"
        on_error, after = [f"{mark} = None", release], [f"{slot} = {instance}", release]
        if not writer.is_new_object(instance):
            after.insert(0, f"if {instance} is None: {mark} = IS_NONE")
        if can_fail_late:
            before.append("cleanups = []")
            on_error = [
                f"try: {source.wait('abandon(cleanups, error, definition)')}",
                f"finally: {mark} = None; release({cache}, key)",
            ]
            after.insert(0, f"{cache}.cleanups.extend(cleanups)")
        has_cleanups = definition.has_cleanup or definition.has_transient_cleanup
        if has_cleanups or definition.creates_async:
            after.append(f"if {cache}.closed: {source.wait(f'end_late_creation({cache}, definition)')}")
        if has_cleanups and is_request:
            after.append("open_requests.add(scope)")
        after.append(f"return {instance}")
        quiet = source.define("scope", before, on_error, after)
        if self.needs_shelter and form is Form.ASYNC:
            return quiet
        # The same factory, which also tells the tasks and threads that the bean starts about the mark.
        before[-1] += "; keys = [key]; token = UNDER_WAY.set((keys, UNDER_WAY.get()))"
        withdraw = "keys.clear(); reset(UNDER_WAY, token)"
        # That slows each request down, so it stops once a bean without means of lookup has had no cycle.
        after.insert(0, withdraw if self._can_look_up else f"{withdraw}; become_quiet()")
        factory = source.define("scope", before, [withdraw, *on_error], after)
        constant(partial(setattr, factory, "__code__", quiet.__code__), "become_quiet")
        return factory

    def _globals(self) -> dict[str, object]:
        return {
            MARK_GLOBAL: (self._instance_key, self._definition),
            "IN_PROGRESS": IN_PROGRESS,
            "IS_NONE": IS_NONE,
            "key": self._instance_key,
            "definition": self._definition,
            "UNDER_WAY": UNDER_WAY,
            "reset": reset,
            "wait": self._wait,
            "abandon": abandon,
            "end_late_creation": end_late_creation,
            "locks": self._locks.by_instance,
            "release": self._locks.release_mark,
            "open_requests": self._scopes.open_requests,
            "transaction_cache": self._scopes.transaction_caches.current,
        }
