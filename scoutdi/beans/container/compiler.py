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

_MAX_LINES = 400
_MAX_DEPTH = 40


class FactoryCompiler:
    def __init__(self, state: ContainerState, builder: BeanBuilder, scopes: ScopeRegistry) -> None:
        self.state, self.builder, self.scopes = state, builder, scopes
        self._factories: dict[str, CompiledFactory] = {}

    def factory(self, definition: BeanDefinition, depth: int = 0) -> CompiledFactory:
        if definition.id not in self._factories:
            fallback = partial(
                self.builder.resolve_sync, BeanRef(definition.id, definition.where, InjectionPoint())
            )
            can_compile = self.is_plain(definition) and depth < _MAX_DEPTH
            self._factories[definition.id] = (
                _FactorySource(self, depth).compile(definition, fallback) if can_compile else fallback
            )
        return self._factories[definition.id]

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


def _is_faster_to_call_init(target: Any) -> bool:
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
        self._namespace: dict[str, Any] = {
            "new": object.__new__,
            "MISSING": MISSING,
            "IN_PROGRESS": IN_PROGRESS,
            "open_requests": compiler.scopes.open_requests,
        }
        self._lines: list[str] = []
        self._beans_by_line: list[tuple[BeanDefinition, ...]] = []
        self._under_construction: tuple[BeanDefinition, ...] = ()
        self._has_cleanup = False
        self._highest_slot = -1

    def compile(self, definition: BeanDefinition, fallback: CompiledFactory) -> CompiledFactory:
        result, fall_back = self._emit_construction(definition), f"return {self._add_global(fallback)}(scope)"
        prologue, on_error = [f"if scope.closed: {fall_back}"] * self._has_cleanup, []
        # The list is too short if the scope is closed, or older than one of these beans' numbers.
        probe = f"slots[{self._highest_slot}]"
        if definition.scope == "request":
            slot = self._slot_expression(definition)
            self._namespace[INSTANCE_KEY_GLOBAL] = self._compiler.state.instance_key(definition.id)
            probe = "" if slot == f"slots[{self._highest_slot}]" else f"{probe}; "
            prologue = [
                f"try: slots = scope.slots; {probe}cached = {slot}",
                "except IndexError: cached = IN_PROGRESS",
                "if cached is not MISSING:",
                "    if cached is not IN_PROGRESS: return cached",
                f"    {fall_back}",
                f"{slot} = IN_PROGRESS",
            ]
            on_error = [f"    {slot} = MISSING"]
            self._emit(f"{slot} = {result}")
        elif self._highest_slot >= 0:
            prologue = [
                f"try: slots = scope.slots; {probe}",
                "except IndexError: slots = None",
                f"if slots is None: {fall_back}",
            ]
        first_body_line = len(prologue) + 3

        def add_notes(error: BaseException) -> None:
            if not (isinstance(error, Exception) and error.__traceback__):
                return
            for bean in reversed(self._beans_by_line[error.__traceback__.tb_lineno - first_body_line]):
                instance_cache.add_bean_note(error, "creating", bean)

        body = [*prologue, "try:", *(f"    {line}" for line in self._lines)]
        body += [
            "except BaseException as error:",
            *on_error,
            f"    {self._add_global(add_notes)}(error)",
            "    raise",
            f"return {result}",
        ]
        exec(
            compile("\n    ".join(["def make(scope):", *body]), "<scoutdi factory>", "exec"), self._namespace
        )
        factory: CompiledFactory = self._namespace["make"]
        return factory

    def _add_global(self, value: object) -> str:
        name = f"c{len(self._namespace)}"
        self._namespace[name] = value
        return name

    def _slot_expression(self, definition: BeanDefinition) -> str:
        number = self._compiler.scopes.slot_index.assign(self._compiler.state.instance_key(definition.id))
        self._highest_slot = max(self._highest_slot, number)
        return f"slots[{number}]"

    def _emit(self, line: str) -> None:
        self._lines.append(line)
        self._beans_by_line.append(self._under_construction)

    def _emit_assignment(self, expression: str) -> str:
        self._emit(f"v{len(self._lines)} = {expression}")
        return f"v{len(self._lines) - 1}"

    def _emit_construction(self, definition: BeanDefinition) -> str:
        assert definition.factory
        outer, self._under_construction = self._under_construction, (*self._under_construction, definition)
        arguments = [self._emit_argument(source) for source in definition.arguments.positional]
        named = [
            f"{self._add_global(name)}: {self._emit_argument(source)}"
            for name, source in definition.arguments.named.items()
        ]
        arguments += [f"**{{{', '.join(named)}}}"] if named else []
        target, passed = self._add_global(definition.factory.target), ", ".join(arguments)
        if _is_faster_to_call_init(definition.factory.target):
            instance = self._emit_assignment(f"new({target})")
            self._emit(f"{instance}.__init__({passed})")
        else:
            instance = self._emit_assignment(f"{target}({passed})")
        if definition.factory.result_kind == "generator":
            generator, instance = instance, self._emit_assignment(f"next({instance}, MISSING)")
            never_yielded_error = self._add_global(partial(instance_cache.never_yielded_error, definition))
            self._emit(f"if {instance} is MISSING: raise {never_yielded_error}()")
            self._emit_cleanup(definition, instance_cache.finalize_generator, generator)
        for method in reversed(definition.destroy):
            self._emit_cleanup(
                definition,
                instance_cache.finalize_by_method,
                f"getattr({instance}, {self._add_global(method)})",
            )
        self._under_construction = outer
        return instance

    def _emit_cleanup(
        self, definition: BeanDefinition, finalizer: instance_cache.Finalizer, resource: str
    ) -> None:
        self._has_cleanup = True
        self._emit(
            f"scope.cleanups.append((None, {self._add_global(definition)}, "
            f"{self._add_global(finalizer)}, {resource}))"
        )
        self._emit("open_requests.add(scope)")

    def _emit_argument(self, source: ArgumentSource) -> str:
        compiler = self._compiler
        if isinstance(source, Constant) and not source.copied:
            return self._add_global(source.value)
        if isinstance(source, PlaceholderValue) and not is_mutable(value := compiler.state.values[source]):
            return self._add_global(value)
        if isinstance(source, CompositeValue):
            return self._emit_assignment(
                f"{self._add_global(source.make)}([{', '.join(map(self._emit_argument, source.parts))}])"
            )
        if isinstance(source, BeanRef) and not source.is_proxy:
            definition, depth = compiler.state.target(source), self._depth + len(self._under_construction)
            if (
                definition.scope == "application"
                and (instance := compiler.builder.existing(definition, compiler.state)) is not MISSING
            ):
                return self._add_global(instance)
            if definition.scope == "request":
                instance, factory = (
                    self._emit_assignment(self._slot_expression(definition)),
                    self._add_global(compiler.factory(definition, depth)),
                )
                self._emit(
                    f"if {instance} is MISSING or {instance} is IN_PROGRESS: {instance} = {factory}(scope)"
                )
                return instance
            if compiler.is_plain(definition) and depth < _MAX_DEPTH and len(self._lines) < _MAX_LINES:
                return self._emit_construction(definition)
        return self._emit_assignment(
            f"{self._add_global(compiler.builder.resolve_sync)}({self._add_global(source)}, scope)"
        )
