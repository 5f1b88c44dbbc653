"""Turns the construction of a much-used transient or request bean into one flat function.

The function does what `BeanBuilder` would, and leaves to it whatever is not plain. No name or value of the
user's is ever part of the source: all come in through the namespace.
"""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from scoutdi.beans.container import instance_cache
from scoutdi.beans.container.builder import BeanBuilder
from scoutdi.beans.container.instance_cache import MISSING, InstanceCache
from scoutdi.beans.container.request_cache import BUILDS, IN_PROGRESS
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

_MOST_LINES = 400
_DEEPEST = 40


class FactoryCompiler:
    def __init__(self, state: ContainerState, builder: BeanBuilder, scopes: ScopeRegistry) -> None:
        self.state, self.builder, self.scopes = state, builder, scopes
        self._made: dict[str, CompiledFactory] = {}

    def factory(self, definition: BeanDefinition, depth: int = 0) -> CompiledFactory:
        if definition.id not in self._made:
            general = partial(
                self.builder.resolve_sync, BeanRef(definition.id, definition.where, InjectionPoint())
            )
            is_flat = self.is_plain(definition) and depth < _DEEPEST
            self._made[definition.id] = (
                _FactorySource(self, depth).compile(definition, general) if is_flat else general
            )
        return self._made[definition.id]

    def is_plain(self, definition: BeanDefinition) -> bool:
        factory, sources = (
            definition.factory,
            [*definition.arguments.positional, *definition.arguments.named.values()],
        )
        return (
            definition.scope in ("transient", "request")
            and factory is not None
            and factory.kind in ("class", "factory")
            and factory.result_kind in ("plain", "generator")
            and not (
                definition.creates_async
                or definition.advice
                or definition.attributes
                or definition.needs
                or definition.init
            )
            and not any(isinstance(source, ContextValue) for source in sources)
            and not (definition.scope == "request" and definition.has_transient_cleanup)
            and definition.id not in self.state.overrides_by_bean
        )


def _is_faster_in_two_steps(target: Any) -> bool:
    """Before 3.13, calling a class goes through C and back, and costs more than calling its `__init__`."""
    return (
        sys.version_info < (3, 13)
        and isinstance(target, type)
        and type(target).__call__ is type.__call__
        and all(getattr(target, name) is getattr(object, name) for name in ("__new__", "__getattribute__"))
        and inspect.isfunction(inspect.getattr_static(target, "__init__"))
    )


class _FactorySource:
    def __init__(self, compiler: FactoryCompiler, depth: int) -> None:
        self._compiler = compiler
        self._depth = depth
        self._names: dict[str, Any] = {
            "new": object.__new__,
            "MISSING": MISSING,
            "IN_PROGRESS": IN_PROGRESS,
            "open_requests": compiler.scopes.open_requests,
        }
        self._lines: list[str] = []
        self._makers_by_line: list[tuple[BeanDefinition, ...]] = []
        self._making: tuple[BeanDefinition, ...] = ()
        self._has_cleanup = False
        self._last_slot = -1

    def compile(self, definition: BeanDefinition, general: CompiledFactory) -> CompiledFactory:
        result, leave = self._construct(definition), f"return {self._name(general)}(scope)"
        head, undo = [f"if scope.closed: {leave}"] * self._has_cleanup, []
        # The list is too short if the scope is closed, or older than one of these beans' numbers.
        probe = f"held[{self._last_slot}]"
        if definition.scope == "request":
            slot = self._slot(definition)
            self._names[BUILDS] = self._compiler.state.instance_key(definition.id)
            probe = "" if slot == f"held[{self._last_slot}]" else f"{probe}; "
            head = [
                f"try: held = scope.slots; {probe}found = {slot}",
                "except IndexError: found = IN_PROGRESS",
                "if found is not MISSING:",
                "    if found is not IN_PROGRESS: return found",
                f"    {leave}",
                f"{slot} = IN_PROGRESS",
            ]
            undo = [f"    {slot} = MISSING"]
            self._emit(f"{slot} = {result}")
        elif self._last_slot >= 0:
            head = [
                f"try: held = scope.slots; {probe}",
                "except IndexError: held = None",
                f"if held is None: {leave}",
            ]
        first_line = len(head) + 3

        def note(error: BaseException) -> None:
            if not (isinstance(error, Exception) and error.__traceback__):
                return
            for factory in reversed(self._makers_by_line[error.__traceback__.tb_lineno - first_line]):
                instance_cache.add_bean_note(error, "creating", factory)

        body = [*head, "try:", *(f"    {line}" for line in self._lines)]
        body += [
            "except BaseException as error:",
            *undo,
            f"    {self._name(note)}(error)",
            "    raise",
            f"return {result}",
        ]
        exec(compile("\n    ".join(["def make(scope):", *body]), "<scoutdi factory>", "exec"), self._names)
        make: CompiledFactory = self._names["make"]
        return make

    def _name(self, value: object) -> str:
        name = f"c{len(self._names)}"
        self._names[name] = value
        return name

    def _slot(self, definition: BeanDefinition) -> str:
        number = self._compiler.scopes.slots.number(self._compiler.state.instance_key(definition.id))
        self._last_slot = max(self._last_slot, number)
        return f"held[{number}]"

    def _emit(self, line: str) -> None:
        self._lines.append(line)
        self._makers_by_line.append(self._making)

    def _assign(self, expression: str) -> str:
        self._emit(f"v{len(self._lines)} = {expression}")
        return f"v{len(self._lines) - 1}"

    def _construct(self, definition: BeanDefinition) -> str:
        assert definition.factory
        outer, self._making = self._making, (*self._making, definition)
        arguments = [self._value(source) for source in definition.arguments.positional]
        named = [
            f"{self._name(name)}: {self._value(source)}"
            for name, source in definition.arguments.named.items()
        ]
        arguments += [f"**{{{', '.join(named)}}}"] if named else []
        target, passed = self._name(definition.factory.target), ", ".join(arguments)
        if _is_faster_in_two_steps(definition.factory.target):
            instance = self._assign(f"new({target})")
            self._emit(f"{instance}.__init__({passed})")
        else:
            instance = self._assign(f"{target}({passed})")
        if definition.factory.result_kind == "generator":
            generator, instance = instance, self._assign(f"next({instance}, MISSING)")
            never_yielded = self._name(partial(instance_cache.never_yielded, definition))
            self._emit(f"if {instance} is MISSING: raise {never_yielded}()")
            self._keep(definition, instance_cache.finalize_generator, generator)
        for method in reversed(definition.destroy):
            self._keep(
                definition, instance_cache.finalize_by_method, f"getattr({instance}, {self._name(method)})"
            )
        self._making = outer
        return instance

    def _keep(self, definition: BeanDefinition, end: instance_cache.Finalizer, resource: str) -> None:
        self._has_cleanup = True
        self._emit(f"scope.cleanups.append((None, {self._name(definition)}, {self._name(end)}, {resource}))")
        self._emit("open_requests.add(scope)")

    def _value(self, source: ArgumentSource) -> str:
        compiler = self._compiler
        if isinstance(source, Constant) and not source.copied:
            return self._name(source.value)
        if isinstance(source, PlaceholderValue) and not is_mutable(value := compiler.state.values[source]):
            return self._name(value)
        if isinstance(source, CompositeValue):
            return self._assign(f"{self._name(source.make)}([{', '.join(map(self._value, source.parts))}])")
        if isinstance(source, BeanRef) and not source.is_proxy:
            definition, depth = compiler.state.target(source), self._depth + len(self._making)
            if (
                definition.scope == "application"
                and (found := compiler.builder.existing(definition, compiler.state)) is not MISSING
            ):
                return self._name(found)
            if definition.scope == "request":
                found, make = (
                    self._assign(self._slot(definition)),
                    self._name(compiler.factory(definition, depth)),
                )
                self._emit(f"if {found} is MISSING or {found} is IN_PROGRESS: {found} = {make}(scope)")
                return found
            if compiler.is_plain(definition) and depth < _DEEPEST and len(self._lines) < _MOST_LINES:
                return self._construct(definition)
        return self._assign(f"{self._name(compiler.builder.resolve_sync)}({self._name(source)}, scope)")
