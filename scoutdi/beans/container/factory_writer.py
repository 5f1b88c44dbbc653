"""Writes the code that creates a bean and resolves its arguments. This is the one definition of both.

Every function that it writes takes `scope`, the cache of the caller's request, which may be closed.
"""

import asyncio
import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from types import CoroutineType
from typing import Any, NamedTuple
from weakref import ref as weak_ref

from scoutdi.beans.arguments import (
    OMITTED,
    Arguments,
    ArgumentSource,
    AttributeRef,
    BeanRef,
    CompositeValue,
    Constant,
    ContextValue,
    LazyRef,
    PlaceholderValue,
    PropertyHandle,
)
from scoutdi.beans.container import finalizers
from scoutdi.beans.container.async_resource import AsyncResources
from scoutdi.beans.container.function_source import Form, FunctionSource
from scoutdi.beans.container.instance_cache import MISSING, Finalizer
from scoutdi.beans.container.interception import adviser
from scoutdi.beans.container.lazy import LazyLookup, TransactionProxyTarget, scoped_proxy
from scoutdi.beans.container.proxy import create_proxy
from scoutdi.beans.container.runtime import Compiler, Slotted
from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.markers import InjectionPoint, Lazy
from scoutdi.concurrency.steps import arun, is_pending, run
from scoutdi.config.config import Property
from scoutdi.values.copying import copier
from scoutdi.values.frozen import is_mutable

# A bean with a longer chain of dependencies than this is created through `Steps`, which need no stack.
MAX_DEPTH = 30
_MAX_LINES = 400  # Beyond this, a transient dependency gets a function of its own.

NO_POINT = InjectionPoint()
_GLOBALS = {
    "MISSING": MISSING,
    "PENDING": (CoroutineType, asyncio.Future),
    "NO_POINT": NO_POINT,
    "new": object.__new__,
    "run": run,
    "arun": arun,
}


class Owner(NamedTuple):
    """The shared bean that the code is creating, and that the transient beans in it belong to.

    Each attribute is an expression in the generated code. The defaults are for code that has no such bean.

    Attributes:
        cleanups: The list for its cleanups and those of its transient beans.
        instance_key: Its instance key.
        holders: Who holds the refreshable beans that it gets. None means the caller's open blocks.
        cache: The cache that it goes into, if that is a `SlotCache`.
    """

    cleanups: str = "None"
    instance_key: str = "None"
    holders: str = "None"
    cache: str = "None"


class FactoryWriter:
    """Writes the body of one function. A method that returns a string returns the name that has its value.

    Attributes:
        source: The function so far.
        slotted_scope: The scope whose slots the function has in its variable `slots`, if any.
        highest_slot: The highest of those slots that the body reads.
        has_task: Whether an async function takes the current task or None, in place of a `Creation`.
    """

    def __init__(self, compiler: Compiler, form: Form, owner: Owner) -> None:
        self.source = FunctionSource(form, _GLOBALS | {"loop": compiler.runtime.loop})
        self.slotted_scope: str | None = None
        self.highest_slot = -1
        self.has_task = False
        self._compiler = compiler
        self._runtime = compiler.runtime
        self._state = compiler.state
        self._owner = owner
        self._constant = self.source.constant
        self._application_beans: dict[str, str] = {}
        self._new_objects: set[str] = set()

    def construct(self, definition: BeanDefinition, point: str) -> str:
        """Create one instance: call the class or factory, set attributes, run `init` and record cleanups."""
        source, constant = self.source, self._constant
        assert definition.factory, "a plan with problems is never run"
        if definition.factory.kind == "service":
            return constant(self._runtime.services[definition.factory.target])
        owner = self._owner
        if definition.has_cleanup and owner.cleanups == "None":
            find_cache = constant(partial(self._runtime.scopes.cache_for_transient, definition))
            cache = source.assign(f"{find_cache}(scope)")
            owner = owner._replace(cleanups=f"{cache}.cleanups", cache=cache)
        outer = source.beans
        source.beans = (*outer, definition)
        for need in definition.needs:
            self.resolve(need)
        instance = self._unwrap(definition, self._call_factory(definition, point), owner)
        for name, value in definition.attributes.items():
            source.add(f"setattr({instance}, {constant(name)}, {self.resolve(value, point)})")
        interceptors = "".join(f"{self.resolve(ref)}, " for ref in definition.interceptors.values())
        if definition.init:
            self._initialise(definition, instance)
        for name in reversed(definition.destroy):
            method = f"getattr({instance}, {constant(name)})"
            self._add_cleanup(definition, owner, finalizers.finalize_by_method, method)
        if definition.scope == "transaction" and not definition.wraps:
            source.add(f"{constant(self._runtime.transactions.join_if_member)}({instance})")
        source.beans = outer
        if definition.advice:
            roles, transactions = self._state.plan.roles, self._runtime.transactions
            advise = self._compiler.once((adviser, definition), adviser, definition, roles, transactions)
            return source.assign(f"{constant(advise)}({instance}, ({interceptors}))")
        return instance

    def resolve(self, value: ArgumentSource, point: str = "NO_POINT") -> str:
        """Give the value to inject. `point` is where the bean that gets the value is itself injected."""
        source, constant, runtime, once = self.source, self._constant, self._runtime, self._compiler.once
        match value:
            case BeanRef(is_proxy=False):
                return self._get_bean(self._state.definition_of(value), value.point)
            case BeanRef():
                ref = replace(value, is_proxy=False)
                return constant(
                    once((ref.id, ref.logical_id), scoped_proxy, runtime, ref, self._state.definition_of(ref))
                )
            case AttributeRef():
                from scoutdi.beans.container.attribute_reader import forwarding_method, read_attribute

                ref = value.whole if value.whole.id in self._state.fakes else value.ref
                read = forwarding_method if ref.is_proxy else read_attribute
                return source.assign(f"{constant(read)}({constant(value)}, {self.resolve(ref)})")
            case Constant():
                return self._copy_of(value.value) if value.copied else constant(value.value)
            case PlaceholderValue():
                current = self._state.values[value]
                return self._copy_of(current) if is_mutable(current) else constant(current)
            case CompositeValue():
                parts = ", ".join([self.resolve(part, point) for part in value.parts])
                return source.assign(f"{constant(value.make)}([{parts}])")
            case LazyRef():
                lookup = LazyLookup(runtime, value, self._state.plan)
                return constant(Lazy(lookup.get, lookup.aget_on_app_loop))
            case PropertyHandle():
                return constant(Property(runtime.config, value.key))
            case ContextValue(what="point"):
                return point
            case ContextValue():
                proxy = constant(
                    once(TransactionProxyTarget, create_proxy, TransactionProxyTarget(runtime.transactions))
                )
                if value.what == "transaction":
                    return source.assign(f"{constant(runtime.transactions.current)}() or {proxy}")
                return proxy

    def resolve_arguments(self, arguments: Arguments, point: str = "NO_POINT") -> str:
        """Resolve the arguments of a call, and return the code that passes them."""
        passed = [self.resolve(value, point) for value in arguments.positional]
        named = [
            f"{self._constant(name)}: {self.resolve(value, point)}"
            for name, value in arguments.named.items()
            if not (isinstance(value, PlaceholderValue) and self._state.values[value] is OMITTED)
        ]
        return ", ".join([*passed, f"**{{{', '.join(named)}}}"] if named else passed)

    def is_new_object(self, variable: str) -> bool:
        """Return whether the variable is sure not to be None."""
        return variable in self._new_objects

    def _copy_of(self, value: object) -> str:
        return self.source.assign(f"{self._constant(copier(value))}()")

    def _call_factory(self, definition: BeanDefinition, point: str) -> str:
        source, constant, factory = self.source, self._constant, definition.factory
        assert factory
        if definition.owner:
            method_name = constant(factory.name.partition(".")[2])
            target = source.assign(f"getattr({self.resolve(definition.owner)}, {method_name})")
        elif factory.kind == "provider" and factory.result_kind == "coroutine":
            target = constant(partial(_call_provider_on_loop, factory.target))
        else:
            target = constant(factory.target)
        passed = self.resolve_arguments(definition.arguments, point)
        if factory.kind == "value":
            return source.assign(passed)
        if source.form is not Form.STEPS and not definition.owner and _is_faster_to_call_init(factory.target):
            instance = source.assign(f"new({target})")
            source.add(f"{instance}.__init__({passed})")
            self._new_objects.add(instance)
            return instance
        return source.assign(f"{target}({passed})")

    def _unwrap(self, definition: BeanDefinition, result: str, owner: Owner) -> str:
        """Give the instance in a factory's result: advance a generator, enter a context, or await."""
        source, constant, instance = self.source, self._constant, result
        assert definition.factory
        never_yielded = partial(finalizers.never_yielded_error, definition)
        match definition.factory.result_kind:
            case "generator":
                instance = f"{result}_yielded"
                source.add(f"for {instance} in {result}: break")
                source.add(f"else: raise {constant(never_yielded)}()")
                self._add_cleanup(definition, owner, finalizers.finalize_generator, result)
            case "context":
                instance = source.assign(f"{result}.__enter__()")
                self._add_cleanup(definition, owner, finalizers.finalize_context_manager, result)
            case "async_generator" | "async_context":
                resources = self._compiler.once(
                    (AsyncResources, definition), AsyncResources, definition, self._runtime
                )
                if source.form is Form.ASYNC:
                    source.add(
                        f"entering, entered = {constant(resources.enter)}({result}, creation, {owner.cache})"
                    )
                    instance = source.assign("await entering")
                else:
                    source.add(f"entering, entered = {constant(resources.enter_in_task)}({result})")
                    instance = source.assign(source.wait("entering"))
                source.add(f"if {instance} is MISSING: raise {constant(never_yielded)}()")
                self._add_cleanup(definition, owner, resources.finalize, "entered")
            case "coroutine":
                source.add(f"if hasattr({result}, '__await__'): {self._settle(definition, result)}")
            case "unknown":
                source.add(f"if isinstance({result}, PENDING): {self._settle(definition, result)}")
        return instance

    def _settle(self, definition: BeanDefinition, variable: str) -> str:
        """Return the statement that replaces an awaitable with its result."""
        if self.source.form is Form.ASYNC and definition.creates_async:
            return f"{variable} = await {variable}"
        steps = f"{self._constant(self._runtime.locks.settle)}({variable}, {self._constant(definition)})"
        return f"{variable} = {self.source.wait(steps)}"

    def _initialise(self, definition: BeanDefinition, instance: str) -> None:
        """Call the bean's `init` methods, unless this object has been through them already.

        Only a class is sure to give a new object each time. A factory may return the same one again.
        """
        source, constant = self.source, self._constant
        assert definition.factory
        may_repeat = definition.factory.kind != "class" and not definition.has_cleanup
        indent = "    " if may_repeat else ""
        if may_repeat:
            initialised = constant(self._runtime.initialised[definition.id])
            source.add(f"if {instance} is not None and id({instance}) not in {initialised}:")
        for name in definition.init:
            source.add(f"{indent}result = getattr({instance}, {constant(name)})()")
            settle = self._settle(definition, "result")
            source.add(f"{indent}if result is not None and isinstance(result, PENDING): {settle}")
        if may_repeat:
            source.add(f"    {constant(_remember)}({instance}, {initialised})")

    def _add_cleanup(
        self, definition: BeanDefinition, owner: Owner, finalizer: Finalizer, resource: str
    ) -> None:
        cleanup = (
            f"{owner.instance_key}, {self._constant(definition)}, {self._constant(finalizer)}, {resource}"
        )
        self.source.add(f"{owner.cleanups}.append(({cleanup}))")

    def _get_bean(self, definition: BeanDefinition, point: InjectionPoint) -> str:
        """Give the bean's fake, its cached instance or a new one."""
        if get_fake := self._state.fakes.get(definition.id):
            fake = self.source.assign(f"{self._constant(get_fake)}()")
            self.source.add(f"if isinstance({fake}, PENDING): {self._settle(definition, fake)}")
            return fake
        if definition.scope == "transient":
            return self._get_transient(definition, point)
        if slotted := self._compiler.slotted(definition):
            return self._get_slotted(definition, slotted)
        return self._get_locked(definition)

    def _get_transient(self, definition: BeanDefinition, point: InjectionPoint) -> str:
        source, owner = self.source, self._owner
        form = Form.STEPS if definition.depth > MAX_DEPTH else source.form
        if form is source.form and len(source.beans) < MAX_DEPTH and len(source.body) < _MAX_LINES:
            return self.construct(definition, self._constant(point))
        # It is compiled on its first use, or the compiler's own stack would overflow on a long chain.
        compile_it = self._constant(
            partial(self._compiler.constructor, definition, form, owner.cleanups != "None")
        )
        passed = f"scope, {owner.cleanups}, {owner.instance_key}, {owner.holders}, {self._constant(point)}"
        call = f"{compile_it}()({passed})"
        return source.assign(
            {Form.SYNC: call, Form.ASYNC: f"await {call}", Form.STEPS: source.wait(call)}[form]
        )

    def _get_slotted(self, definition: BeanDefinition, bean: Slotted) -> str:
        source = self.source
        if source.form is Form.SYNC:
            call = f"{self._constant(bean.get)}(scope)"
        elif source.form is Form.ASYNC:
            call = f"{self._constant(bean.aget)}(scope{', task' if self.has_task else ''})"
            if bean.needs_shelter and bean.is_plain:  # Another bean's shelter will do.
                is_inline = f"creation is not None and {self._constant(bean.use)}.may_run_inline"
                call = f"{self._constant(bean.aget_inline)}(scope, creation) if {is_inline} else {call}"
            call = f"await ({call})"
        else:
            call = source.wait(f"{self._constant(bean.steps)}(scope)")
        if definition.scope != self.slotted_scope:
            return source.assign(call)
        self.highest_slot = max(self.highest_slot, bean.slot)
        instance = source.assign(f"slots[{bean.slot}]")
        source.add(f"if {instance} is None: {instance} = {call}")
        return instance

    def _get_locked(self, definition: BeanDefinition) -> str:
        source, constant = self.source, self._constant
        if definition.id in self._application_beans:
            return self._application_beans[definition.id]
        is_constant = definition.scope == "application" and definition.id not in self._state.refreshable
        if is_constant:
            instance = self._runtime.scopes.application.find(self._state.instance_key(definition.id))
            if instance is not MISSING:
                return constant(instance)
        bean = self._compiler.locked(definition)
        passed = f"scope, {self._owner.holders if definition.id in self._state.refreshable else 'None'}"
        create = source.wait(f"{constant(bean.get_or_create)}({passed})")
        if is_constant:
            variable = self._application_beans[definition.id] = source.memo()
            source.add(f"if {variable} is None: {variable} = {create}")
        else:
            variable = source.assign(f"{constant(bean.find)}({passed})")
            source.add(f"if {variable} is MISSING: {variable} = {create}")
        return variable


def _is_faster_to_call_init(target: Any) -> bool:
    """Return whether `object.__new__` and then `__init__` can replace a call of `target`, and is faster.

    Before Python 3.13, calling a class goes through C and back, which costs more than calling `__init__`.
    """
    if (
        sys.version_info >= (3, 13)
        or not isinstance(target, type)
        or type(target).__call__ is not type.__call__
    ):
        return False
    if any(getattr(target, name) is not getattr(object, name) for name in ("__new__", "__getattribute__")):
        return False
    return inspect.isfunction(inspect.getattr_static(target, "__init__"))


def _remember(instance: object, initialised: dict[int, Any]) -> None:
    """Keep the instance's `id` in the dict for as long as the instance lives."""
    try:  # noqa: SIM105
        initialised[id(instance)] = weak_ref(instance, partial(initialised.pop, id(instance)))
    except TypeError:  # The instance does not support weak references.
        pass


async def _call_provider_on_loop(provider: Callable[..., Any], /, *args: object, **kwargs: object) -> Any:
    """Call an async provider from a coroutine, because it ties its future to the loop it is called on."""
    result = provider(*args, **kwargs)
    return await result if is_pending(result) else result
