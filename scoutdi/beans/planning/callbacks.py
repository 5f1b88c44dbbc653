"""The keys that name a bean's methods: `init`, `destroy`, `observes`, and the advice around calls."""

import inspect
from collections.abc import Iterator
from typing import Any, get_args

from scoutdi.beans.definitions import ASYNC_RESULT_KINDS, Advice, BeanDefinition, Observer
from scoutdi.beans.planning.arguments import ArgumentBinder
from scoutdi.beans.planning.autowiring import InjectionTarget
from scoutdi.beans.planning.discovery import by_interceptor
from scoutdi.beans.planning.factories import check_method, has_member, is_async_method
from scoutdi.beans.signatures import method_signature
from scoutdi.context.permissions import Roles
from scoutdi.context.transactions import Mode, Phase
from scoutdi.diagnostics.problems import Location, suggest
from scoutdi.values.hints import origin_class
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, is_null
from scoutdi.values.reader import ValueReader


class CallbackPlanner:
    def __init__(self, binder: ArgumentBinder, roles: Roles, reader: ValueReader, importer: Importer) -> None:
        self._binder = binder
        self._index = binder.autowirer.index
        self._roles = roles
        self._reader = reader
        self._report = reader.report
        self._importer = importer

    def read(self, bean: BeanDefinition) -> None:
        keys = bean.keys
        assert bean.factory
        if "init" in keys or "destroy" in keys:
            bean.init, bean.destroy = self._callbacks(bean, "init"), self._callbacks(bean, "destroy")
        result_kind = bean.factory.result_kind
        bean.creates_async = result_kind in ASYNC_RESULT_KINDS or any(
            is_async_method(bean.type, name) for name in bean.init
        )
        bean.destroys_async = result_kind.startswith("async") or any(
            is_async_method(bean.type, name) for name in bean.destroy
        )
        if bean.has_cleanup and "scope" not in keys and not bean.wraps and not keys.has_errors:
            hint = "add 'scope: application' or 'scope: request'; 'scope: transient' ends it with its holder"
            message = f"bean '{bean.id}' has cleanup, so it must say how long it lives"
            self._report.error("missing-scope", bean.where, message, hint)
        if "permissions" in keys or "interceptors" in keys or "transaction" in keys:
            bean.advice = (*self._permissions(bean), *self._interceptors(bean), *self._transactions(bean))
        if "observes" in keys:
            bean.observers = tuple(self._observers(bean))

    def _has(self, bean: BeanDefinition, key: str, method: str, where: Location) -> bool:
        """An inherited name applies only where the heir has it."""
        if key in bean.inherited:
            return has_member(bean.type, method)
        return check_method(bean, method, where, self._reader)

    def _by_method(self, bean: BeanDefinition, key: str) -> Iterator[tuple[str, Node]]:
        mapping = bean.keys.mapping(key)
        for method, node in mapping.entries.items():
            if not is_null(node) and self._has(bean, key, method, mapping.where_key(method)):
                yield method, node
            elif is_null(node):
                self._report.error(
                    "bad-value",
                    mapping.where_key(method),
                    f"'{key}' gives nothing for '{method}'",
                    "give it a value, or remove it",
                )

    def _callbacks(self, bean: BeanDefinition, key: str) -> tuple[str, ...]:
        names = {word.text: word.where for word in self._reader.located_strs(bean.keys, key)}
        names = {name: where for name, where in names.items() if self._has(bean, key, name, where)}
        for name, where in names.items():
            signature = method_signature(bean.type, name)
            for parameter in signature.parameters if signature else ():
                if parameter.required and not parameter.variadic:
                    message = f"'{name}' is called without arguments, but needs '{parameter.name}'"
                    self._report.error(
                        "missing-argument", where, message, "take it in the constructor instead"
                    )
        return tuple(names)

    def _permissions(self, bean: BeanDefinition) -> Iterator[Advice]:
        for method, node in self._by_method(bean, "permissions"):
            if name := self._reader.located_str(node, "the permission"):
                if not any(self._roles.role_grants(role, name.text) for role in self._roles.grants):
                    granted = [each for names in self._roles.grants.values() for each in names]
                    hint = suggest(name.text, granted, "list it under a role in 'roles'")
                    self._report.warning(
                        "ungranted-permission", name.where, f"no role grants '{name.text}'", hint
                    )
                yield Advice("permission", name.text, frozenset([method]))

    def _transactions(self, bean: BeanDefinition) -> Iterator[Advice]:
        node = bean.keys.get("transaction")
        modes: Any = self._by_method(bean, "transaction") if isinstance(node, MappingNode) else [(None, node)]
        for method, written in modes:
            if mode := self._reader.value(written, Mode, "'transaction'"):
                yield Advice("transaction", mode, method and frozenset([method]))

    def _interceptors(self, bean: BeanDefinition) -> Iterator[Advice]:
        mapping = (
            by_interceptor(bean.keys["interceptors"])
            if "interceptors" in bean.keys
            else MappingNode(bean.where)
        )
        for written_id, methods in mapping.entries.items():
            name = self._reader.located_str(mapping.keys[written_id], "the interceptor")
            interceptor = self._index.by_id(name.text) if name else None
            if name is None or interceptor is None:
                if name:
                    self._index.report_unknown(name, self._reader.report)
                continue
            words = self._reader.located_strs(mapping, written_id)
            only = frozenset(
                word.text for word in words if self._has(bean, "interceptors", word.text, word.where)
            )
            advice = Advice("interceptor", interceptor.id, None if is_null(methods) else only)
            self._check_interceptor(bean, interceptor, advice, name.where)
            yield advice

    def _check_interceptor(
        self, bean: BeanDefinition, interceptor: BeanDefinition, advice: Advice, where: Location
    ) -> None:
        cls = origin_class(bean.type)
        covered = (
            [
                name
                for name in dir(cls)
                if advice.covers(name) and inspect.isroutine(inspect.getattr_static(cls, name, None))
            ]
            if cls
            else []
        )
        needed = {"intercept_async" if is_async_method(cls, name) else "intercept": name for name in covered}
        if not needed and not has_member(interceptor.type, "intercept_async"):
            needed = {"intercept": "*"}
        for method, example in needed.items():
            if not has_member(interceptor.type, method):
                message = f"interceptor '{interceptor.id}' needs {method}(call) for {bean.id}.{example}"
                hint = f"define it, or list the methods to intercept: {{{interceptor.id}: [...]}}"
                self._report.error("unknown-method", where, message, hint)

    def _observers(self, bean: BeanDefinition) -> Iterator[Observer]:
        for method, node in self._by_method(bean, "observes"):
            options = node if isinstance(node, MappingNode) else MappingNode(node.where)
            name = options.get("event") or node
            if (event := self._importer.load(name, self._report, dotted=True)) is None:
                continue
            signature = method_signature(bean.type, method)
            if not isinstance(event, type):
                self._report.error(
                    "not-a-class", name.where, "an event must be a class", "write module:EventClass"
                )
            elif signature and not any(each.positional or each.variadic for each in signature.parameters):
                message = f"'{method}' has no parameter for the event"
                self._report.error(
                    "unknown-argument", name.where, message, f"define it as {method}(self, event)"
                )
            else:
                receiver = InjectionTarget(f"observer '{bean.id}.{method}'", name.where)
                yield Observer(
                    event=event,
                    call=self._binder.method_call(receiver, bean, method, leading=1),
                    qualifiers=frozenset(
                        word.text for word in self._reader.located_strs(options, "qualifiers")
                    ),
                    in_job=self._reader.get(options, "async", bool, False),
                    if_exists=self._reader.get(options, "if_exists", bool, False),
                    during=self._reader.get(options, "during", Phase),
                )

    def place_advice(self, live: list[BeanDefinition]) -> None:
        """Permissions and interceptors come before decorators, so the outermost one takes them over."""
        for bean in live:
            if not (bean.decorators and bean.advice):
                continue
            cls = origin_class(bean.outermost.type)
            # None: it may have any method.
            names = None if cls is None or hasattr(cls, "__getattr__") else frozenset(dir(cls))
            bean.outermost.advice += tuple(
                each if names is None else each._replace(only=frozenset(filter(each.covers, names)))
                for each in bean.advice
                if each.kind != "transaction"
            )
            # Checking a permission twice does no harm, and then no way round the decorator drops it.
            bean.advice = tuple(
                each._replace(skip=names) if names and each.kind == "interceptor" else each
                for each in bean.advice
                if names or each.kind != "interceptor"
            )
        kinds = get_args(Advice.__annotations__["kind"])
        for bean in live:
            if bean.advice:
                found = {
                    each.name: self._index.declared[each.name]
                    for each in bean.advice
                    if each.kind == "interceptor"
                }
                ranks = {name: (each.order, each.position) for name, each in found.items()}
                bean.advice = tuple(
                    sorted(
                        bean.advice, key=lambda each: (kinds.index(each.kind), ranks.get(each.name, (0, 0)))
                    )
                )
                receiver = InjectionTarget("", bean.where, bean.type, bean, bean.dependencies)
                bean.interceptors = {
                    name: receiver.ref(each.outermost, bean.where) for name, each in found.items()
                }
