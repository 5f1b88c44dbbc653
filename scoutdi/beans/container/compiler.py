"""Turns the construction of a much-used transient or request bean into one flat function.

The function does what `Builder` would, and leaves to it whatever is not plain. No name or value of the
user's is ever part of the source: all come in through the namespace.
"""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

from scoutdi.beans.container import instance_cache
from scoutdi.beans.container.builder import Builder
from scoutdi.beans.container.instance_cache import MISSING, Store
from scoutdi.beans.container.request_cache import BUILDS, UNDER_WAY
from scoutdi.beans.container.scope_registry import Places
from scoutdi.beans.container.state import Wiring
from scoutdi.beans.definitions import Ambient, Bean, Composed, Configured, Constant, Ref, Source
from scoutdi.beans.markers import InjectionPoint
from scoutdi.values.frozen import is_mutable

Make = Callable[[Store], Any]

_MOST_LINES = 400
_DEEPEST = 40


class Compiler:
    def __init__(self, wiring: Wiring, builder: Builder, places: Places) -> None:
        self.wiring, self.builder, self.places = wiring, builder, places
        self._made: dict[str, Make] = {}

    def maker(self, bean: Bean, depth: int = 0) -> Make:
        if bean.id not in self._made:
            general = partial(self.builder.supply_now, Ref(bean.id, bean.where, InjectionPoint()))
            is_flat = self.is_plain(bean) and depth < _DEEPEST
            self._made[bean.id] = _Function(self, depth).compile(bean, general) if is_flat else general
        return self._made[bean.id]

    def is_plain(self, bean: Bean) -> bool:
        maker, sources = bean.maker, [*bean.arguments.positional, *bean.arguments.named.values()]
        return (
            bean.scope in ("transient", "request")
            and maker is not None
            and maker.kind in ("class", "factory")
            and maker.style in ("plain", "generator")
            and not (bean.awaits or bean.advice or bean.attributes or bean.needs or bean.init)
            and not any(isinstance(source, Ambient) for source in sources)
            and not (bean.scope == "request" and bean.owns_cleanup)
            and bean.id not in self.wiring.touched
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


class _Function:
    def __init__(self, compiler: Compiler, depth: int) -> None:
        self._compiler = compiler
        self._depth = depth
        self._names: dict[str, Any] = {
            "new": object.__new__,
            "MISSING": MISSING,
            "UNDER_WAY": UNDER_WAY,
            "open_requests": compiler.places.open_requests,
        }
        self._lines: list[str] = []
        self._makers_by_line: list[tuple[Bean, ...]] = []
        self._making: tuple[Bean, ...] = ()
        self._has_cleanup = False
        self._last_cell = -1

    def compile(self, bean: Bean, general: Make) -> Make:
        result, leave = self._construct(bean), f"return {self._name(general)}(scope)"
        head, undo = [f"if scope.closed: {leave}"] * self._has_cleanup, []
        # The list is too short if the scope is closed, or older than one of these beans' numbers.
        probe = f"held[{self._last_cell}]"
        if bean.scope == "request":
            cell = self._cell(bean)
            self._names[BUILDS] = self._compiler.wiring.slot(bean.id)
            probe = "" if cell == f"held[{self._last_cell}]" else f"{probe}; "
            head = [
                f"try: held = scope.cells; {probe}found = {cell}",
                "except IndexError: found = UNDER_WAY",
                "if found is not MISSING:",
                "    if found is not UNDER_WAY: return found",
                f"    {leave}",
                f"{cell} = UNDER_WAY",
            ]
            undo = [f"    {cell} = MISSING"]
            self._emit(f"{cell} = {result}")
        elif self._last_cell >= 0:
            head = [
                f"try: held = scope.cells; {probe}",
                "except IndexError: held = None",
                f"if held is None: {leave}",
            ]
        first_line = len(head) + 3

        def note(error: BaseException) -> None:
            if not (isinstance(error, Exception) and error.__traceback__):
                return
            for maker in reversed(self._makers_by_line[error.__traceback__.tb_lineno - first_line]):
                instance_cache.noted(error, "creating", maker)

        body = [*head, "try:", *(f"    {line}" for line in self._lines)]
        body += [
            "except BaseException as error:",
            *undo,
            f"    {self._name(note)}(error)",
            "    raise",
            f"return {result}",
        ]
        exec(compile("\n    ".join(["def make(scope):", *body]), "<scoutdi factory>", "exec"), self._names)
        make: Make = self._names["make"]
        return make

    def _name(self, value: object) -> str:
        name = f"c{len(self._names)}"
        self._names[name] = value
        return name

    def _cell(self, bean: Bean) -> str:
        number = self._compiler.places.cells.number(self._compiler.wiring.slot(bean.id))
        self._last_cell = max(self._last_cell, number)
        return f"held[{number}]"

    def _emit(self, line: str) -> None:
        self._lines.append(line)
        self._makers_by_line.append(self._making)

    def _assign(self, expression: str) -> str:
        self._emit(f"v{len(self._lines)} = {expression}")
        return f"v{len(self._lines) - 1}"

    def _construct(self, bean: Bean) -> str:
        assert bean.maker
        outer, self._making = self._making, (*self._making, bean)
        arguments = [self._value(source) for source in bean.arguments.positional]
        named = [
            f"{self._name(name)}: {self._value(source)}" for name, source in bean.arguments.named.items()
        ]
        arguments += [f"**{{{', '.join(named)}}}"] if named else []
        target, passed = self._name(bean.maker.target), ", ".join(arguments)
        if _is_faster_in_two_steps(bean.maker.target):
            instance = self._assign(f"new({target})")
            self._emit(f"{instance}.__init__({passed})")
        else:
            instance = self._assign(f"{target}({passed})")
        if bean.maker.style == "generator":
            generator, instance = instance, self._assign(f"next({instance}, MISSING)")
            self._emit(
                f"if {instance} is MISSING: raise {self._name(partial(instance_cache.never_yielded, bean))}()"
            )
            self._keep(bean, instance_cache.end_generator, generator)
        for method in reversed(bean.destroy):
            self._keep(bean, instance_cache.end_by_method, f"getattr({instance}, {self._name(method)})")
        self._making = outer
        return instance

    def _keep(self, bean: Bean, end: instance_cache.Ender, resource: str) -> None:
        self._has_cleanup = True
        self._emit(f"scope.cleanups.append((None, {self._name(bean)}, {self._name(end)}, {resource}))")
        self._emit("open_requests.add(scope)")

    def _value(self, source: Source) -> str:
        compiler = self._compiler
        if isinstance(source, Constant) and not source.copied:
            return self._name(source.value)
        if isinstance(source, Configured) and not is_mutable(value := compiler.wiring.values[source]):
            return self._name(value)
        if isinstance(source, Composed):
            return self._assign(f"{self._name(source.make)}([{', '.join(map(self._value, source.parts))}])")
        if isinstance(source, Ref) and not source.stand_in:
            bean, depth = compiler.wiring.target(source), self._depth + len(self._making)
            if (
                bean.scope == "application"
                and (found := compiler.builder.existing(bean, compiler.wiring)) is not MISSING
            ):
                return self._name(found)
            if bean.scope == "request":
                found, make = self._assign(self._cell(bean)), self._name(compiler.maker(bean, depth))
                self._emit(f"if {found} is MISSING or {found} is UNDER_WAY: {found} = {make}(scope)")
                return found
            if compiler.is_plain(bean) and depth < _DEEPEST and len(self._lines) < _MOST_LINES:
                return self._construct(bean)
        return self._assign(f"{self._name(compiler.builder.supply_now)}({self._name(source)}, scope)")
