"""Generates one flat function that creates a frequently used transient or request bean.

The function does what `BeanBuilder` would do, and calls the builder for whatever is not simple. No name or
value from the user is ever part of the generated source: they are all passed in as globals.
"""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from scoutdi.beans.container import finalizers
from scoutdi.beans.container.bean_notes import add_bean_note
from scoutdi.beans.container.builder import BeanBuilder
from scoutdi.beans.container.instance_cache import MISSING, Finalizer, InstanceCache
from scoutdi.beans.container.request_cache import IN_PROGRESS, INSTANCE_KEY_GLOBAL
from scoutdi.beans.container.scope_registry import ScopeRegistry
from scoutdi.beans.container.state import ContainerState
from scoutdi.beans.definitions import (
    ArgumentSource,
    BeanDefinition,
    BeanRef,
    CompositeValue,
    Constant,
    ContextValue,
    PlaceholderValue,
)
from scoutdi.beans.markers import InjectionPoint
from scoutdi.values.frozen import is_mutable

CompiledFactory = Callable[[InstanceCache], Any]

# Beyond these limits, a dependency is left to the builder.
_MAX_LINES = 400
_MAX_DEPTH = 40


class FactoryCompiler:
    """Compiles and caches the factories for one container state. A factory takes the request's cache."""

    def __init__(self, state: ContainerState, builder: BeanBuilder, scopes: ScopeRegistry) -> None:
        self.state = state
        self.builder = builder
        self.scopes = scopes
        self._factories: dict[str, CompiledFactory] = {}

    def factory(self, definition: BeanDefinition, depth: int = 0) -> CompiledFactory:
        """Return the bean's generated factory, or a function that calls the builder if it cannot have one."""
        if definition.id not in self._factories:
            ref = BeanRef(definition.id, definition.where, InjectionPoint())
            fallback = partial(self.builder.resolve_sync, ref)
            if self.can_compile(definition) and depth < _MAX_DEPTH:
                self._factories[definition.id] = _FactorySource(self, depth).compile(definition, fallback)
            else:
                self._factories[definition.id] = fallback
        return self._factories[definition.id]

    def holding(self, definition: BeanDefinition, instance: object, is_lasting: bool) -> CompiledFactory:
        """Return a function that holds and returns a refreshable application bean's instance."""
        state, bean_id = self.state, definition.id
        hold, take, may_be_in_block = self.builder.hold, self.scopes.holds.take, self.scopes.may_be_in_block
        instance_key = state.instance_key(bean_id)
        instances = [(self.scopes.application, key) for _, key in state.held_with(bean_id)]
        ref = BeanRef(definition.id, definition.where, InjectionPoint())
        resolve = self.builder.resolve_for_request_bean if is_lasting else self.builder.resolve_sync

        def get(scope: InstanceCache) -> Any:
            if holders := scope.holders():  # A request is open, and has one holder.
                holder = holders[0]
                is_held = instance_key in holder.lasting or take(
                    holder, bean_id, state, instances, is_lasting
                )
            else:
                is_held = not may_be_in_block() or hold(definition, state, scope)
            return instance if is_held else resolve(ref, scope)

        return get

    def can_compile(self, definition: BeanDefinition) -> bool:
        """Return whether creating the bean is simple enough for generated code."""
        factory = definition.factory
        if definition.scope not in ("transient", "request") or definition.creates_async:
            return False
        if factory is None or factory.kind not in ("class", "factory"):
            return False
        if factory.result_kind not in ("plain", "generator"):
            return False
        if definition.advice or definition.attributes or definition.needs or definition.init:
            return False
        sources = [*definition.arguments.positional, *definition.arguments.named.values()]
        if any(isinstance(source, ContextValue) for source in sources):
            return False
        if definition.scope == "request" and definition.has_transient_cleanup:
            return False
        return definition.id not in self.state.overrides_by_bean


def _is_faster_to_call_init(target: Any) -> bool:
    """Return whether `object.__new__` and then `__init__` can replace a call of `target`, and is faster.

    Before Python 3.13, calling a class goes through C and back, which costs more than calling `__init__`.
    """
    if sys.version_info >= (3, 13) or not isinstance(target, type):
        return False
    return _is_constructed_normally(target) and inspect.isfunction(inspect.getattr_static(target, "__init__"))


def _is_constructed_normally(cls: type) -> bool:
    """Return whether neither the class nor its metaclass customises creation or attribute access."""
    if type(cls).__call__ is not type.__call__:
        return False
    return all(getattr(cls, name) is getattr(object, name) for name in ("__new__", "__getattribute__"))


class _FactorySource:
    """Writes and compiles the source of one generated factory.

    In the source, `c4`, `c5`, ... are globals that hold constants, and `v0`, `v1`, ... are local variables.
    An `_emit_` method appends lines to the body. If it has a result, that is the name that holds the value.
    """

    def __init__(self, compiler: FactoryCompiler, depth: int) -> None:
        self._compiler = compiler
        self._depth = depth
        self._namespace: dict[str, Any] = {
            "new": object.__new__,
            "MISSING": MISSING,
            "IN_PROGRESS": IN_PROGRESS,
            "open_requests": compiler.scopes.open_requests,
        }
        self._lines: list[str] = []
        # For each line, the beans that are under construction there, outermost first.
        self._beans_by_line: list[tuple[BeanDefinition, ...]] = []
        self._under_construction: tuple[BeanDefinition, ...] = ()
        self._has_cleanup = False
        self._highest_slot = -1

    def compile(self, definition: BeanDefinition, fallback: CompiledFactory) -> CompiledFactory:
        """Return the generated factory. It calls `fallback` in the cases that it cannot handle."""
        result = self._emit_construction(definition)
        fall_back = f"return {self._add_global(fallback)}(scope)"
        if definition.scope == "request":
            slot = self._slot_expression(definition)
            self._namespace[INSTANCE_KEY_GLOBAL] = self._compiler.state.instance_key(definition.id)
            prologue = self._request_prologue(slot, fall_back)
            on_error = [f"{slot} = MISSING"]
            self._emit(f"{slot} = {result}")
        else:
            prologue = self._transient_prologue(fall_back)
            on_error = []
        return self._define_function(prologue, on_error, result)

    def _request_prologue(self, slot: str, fall_back: str) -> list[str]:
        """Return the lines that return a request bean's cached instance, or else reserve its slot.

        The list of slots is too short if the scope is closed, or was opened before one of these beans got
        its slot. Reading the highest slot detects both. `RequestCache` inspects `scope` and `cached` by name.
        """
        highest_slot = f"slots[{self._highest_slot}]"
        probe = "" if slot == highest_slot else f"{highest_slot}; "
        return [
            f"try: slots = scope.slots; {probe}cached = {slot}",
            "except IndexError: cached = IN_PROGRESS",
            "if cached is not MISSING:",
            "    if cached is not IN_PROGRESS: return cached",
            f"    {fall_back}",
            f"{slot} = IN_PROGRESS",
        ]

    def _transient_prologue(self, fall_back: str) -> list[str]:
        """Return the lines that check for an open request scope, if the transient bean needs one."""
        if self._highest_slot >= 0:
            # The list is too short if the scope is closed, or was opened before this slot was assigned.
            return [
                f"try: slots = scope.slots; slots[{self._highest_slot}]",
                "except IndexError: slots = None",
                f"if slots is None: {fall_back}",
            ]
        if self._has_cleanup:
            return [f"if scope.closed: {fall_back}"]
        return []

    def _define_function(self, prologue: list[str], on_error: list[str], result: str) -> CompiledFactory:
        """Put the function together and execute its definition. `on_error` runs if the body raises."""
        header = ["def make(scope):", *prologue, "try:"]
        first_body_line = len(header) + 1

        def add_notes(error: BaseException) -> None:
            """Name the beans that the failed line was creating, innermost first, as the builder would."""
            if not (isinstance(error, Exception) and error.__traceback__):
                return
            for bean in reversed(self._beans_by_line[error.__traceback__.tb_lineno - first_body_line]):
                add_bean_note(error, "creating", bean)

        lines = [
            *header,
            *(f"    {line}" for line in self._lines),
            "except BaseException as error:",
            *(f"    {line}" for line in on_error),
            f"    {self._add_global(add_notes)}(error)",
            "    raise",
            f"return {result}",
        ]
        exec(compile("\n    ".join(lines), "<scoutdi factory>", "exec"), self._namespace)
        factory: CompiledFactory = self._namespace["make"]
        return factory

    def _add_global(self, value: object) -> str:
        """Make `value` a global of the generated function, and return its name."""
        name = f"c{len(self._namespace)}"
        self._namespace[name] = value
        return name

    def _slot_expression(self, definition: BeanDefinition) -> str:
        """Return the expression for a request bean's slot, and assign the slot if it has none."""
        number = self._compiler.scopes.slot_index.assign(self._compiler.state.instance_key(definition.id))
        self._highest_slot = max(self._highest_slot, number)
        return f"slots[{number}]"

    def _emit(self, line: str) -> None:
        self._lines.append(line)
        self._beans_by_line.append(self._under_construction)

    def _emit_assignment(self, expression: str) -> str:
        variable = f"v{len(self._lines)}"
        self._emit(f"{variable} = {expression}")
        return variable

    def _emit_construction(self, definition: BeanDefinition) -> str:
        """Emit the call of the bean's class or factory, with its arguments and cleanups."""
        assert definition.factory
        outer = self._under_construction
        self._under_construction = (*outer, definition)
        arguments = [self._emit_argument(source) for source in definition.arguments.positional]
        named = [
            f"{self._add_global(name)}: {self._emit_argument(source)}"
            for name, source in definition.arguments.named.items()
        ]
        if named:
            arguments.append("**{" + ", ".join(named) + "}")
        target = self._add_global(definition.factory.target)
        passed = ", ".join(arguments)
        if _is_faster_to_call_init(definition.factory.target):
            instance = self._emit_assignment(f"new({target})")
            self._emit(f"{instance}.__init__({passed})")
        else:
            instance = self._emit_assignment(f"{target}({passed})")
        if definition.factory.result_kind == "generator":
            generator = instance
            instance = self._emit_assignment(f"next({generator}, MISSING)")
            never_yielded_error = self._add_global(partial(finalizers.never_yielded_error, definition))
            self._emit(f"if {instance} is MISSING: raise {never_yielded_error}()")
            self._emit_cleanup(definition, finalizers.finalize_generator, generator)
        for method in reversed(definition.destroy):
            bound_method = f"getattr({instance}, {self._add_global(method)})"
            self._emit_cleanup(definition, finalizers.finalize_by_method, bound_method)
        self._under_construction = outer
        return instance

    def _emit_cleanup(self, definition: BeanDefinition, finalizer: Finalizer, resource: str) -> None:
        self._has_cleanup = True
        cleanup = f"(None, {self._add_global(definition)}, {self._add_global(finalizer)}, {resource})"
        self._emit(f"scope.cleanups.append({cleanup})")
        self._emit("open_requests.add(scope)")

    def _emit_argument(self, source: ArgumentSource) -> str:
        if isinstance(source, Constant) and not source.copied:
            return self._add_global(source.value)
        if isinstance(source, PlaceholderValue):
            value = self._compiler.state.values[source]
            if not is_mutable(value):
                return self._add_global(value)
        if isinstance(source, CompositeValue):
            make = self._add_global(source.make)
            parts = ", ".join(map(self._emit_argument, source.parts))
            return self._emit_assignment(f"{make}([{parts}])")
        if isinstance(source, BeanRef) and not source.is_proxy:
            return self._emit_bean(source)
        return self._emit_builder_call(source)

    def _emit_bean(self, ref: BeanRef) -> str:
        """Emit a dependency: as a constant, a read of its slot, an inline construction or a builder call."""
        compiler = self._compiler
        definition = compiler.state.definition_of(ref)
        depth = self._depth + len(self._under_construction)
        if definition.scope == "application":
            instance = compiler.builder.find_cached(definition, compiler.state)
            if instance is not MISSING and definition.id in compiler.state.refreshable:
                get = compiler.holding(definition, instance, is_lasting=self._is_for_request_bean())
                return self._emit_assignment(f"{self._add_global(get)}(scope)")
            if instance is not MISSING:
                return self._add_global(instance)
        if definition.scope == "request":
            variable = self._emit_assignment(self._slot_expression(definition))
            factory = self._add_global(compiler.factory(definition, depth))
            self._emit(
                f"if {variable} is MISSING or {variable} is IN_PROGRESS: {variable} = {factory}(scope)"
            )
            return variable
        if compiler.can_compile(definition) and depth < _MAX_DEPTH and len(self._lines) < _MAX_LINES:
            return self._emit_construction(definition)
        return self._emit_builder_call(ref)

    def _emit_builder_call(self, source: ArgumentSource) -> str:
        builder = self._compiler.builder
        must_hold = self._is_for_request_bean() and self._compiler.state.refreshable
        resolve = self._add_global(builder.resolve_for_request_bean if must_hold else builder.resolve_sync)
        return self._emit_assignment(f"{resolve}({self._add_global(source)}, scope)")

    def _is_for_request_bean(self) -> bool:
        return self._under_construction[0].scope == "request"
