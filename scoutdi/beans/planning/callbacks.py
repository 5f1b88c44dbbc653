"""Plans a bean's `init`, `destroy`, `observes`, `permissions`, `interceptors` and `transaction`.

Advice is what runs around a method call: `permissions`, `interceptors` and `transaction`.
"""

import inspect
from collections.abc import Iterator
from typing import get_args

from scoutdi.beans.definitions import ASYNC_RESULT_KINDS, Advice, BeanDefinition, Observer
from scoutdi.beans.index import DependencyKey
from scoutdi.beans.planning.argument_binder import ArgumentBinder
from scoutdi.beans.planning.discovery import interceptors_as_mapping
from scoutdi.beans.planning.factories import check_method, has_member, is_async_method, is_coroutine_function
from scoutdi.beans.planning.injection_target import InjectionTarget
from scoutdi.beans.planning.method_shapes import check_shape, written_at
from scoutdi.beans.signatures import Signature, method_signature
from scoutdi.context.permissions import Roles
from scoutdi.context.transactions import Phase, TransactionMode
from scoutdi.diagnostics.problems import Location, closest_match, suggest
from scoutdi.values.annotations import annotations_of
from scoutdi.values.hints import origin_class
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import MappingNode, Node, is_null
from scoutdi.values.reader import ValueReader

_ADVICE_KINDS = get_args(annotations_of(Advice)["kind"])  # In the order in which a call passes them.
_OBSERVER_HINT = "an observer gets only its event and beans, so remove the parameter or give it a default"


class CallbackPlanner:
    """Fills in the lifecycle methods, advice and observers of bean definitions, and checks the methods."""

    def __init__(self, binder: ArgumentBinder, roles: Roles, reader: ValueReader, importer: Importer) -> None:
        self._binder = binder
        self._index = binder.autowirer.index
        self._roles = roles
        self._reader = reader
        self._report = reader.report
        self._importer = importer

    def plan(self, bean: BeanDefinition) -> None:
        """Read the bean's method keys, and note whether its own creation and cleanup are async."""
        keys = bean.keys
        assert bean.factory
        if "init" in keys or "destroy" in keys:
            bean.init = self._lifecycle_methods(bean, "init")
            bean.destroy = self._lifecycle_methods(bean, "destroy")
        result_kind = bean.factory.result_kind
        has_async_init = any(is_async_method(bean.type, name) for name in bean.init)
        bean.creates_async = result_kind in ASYNC_RESULT_KINDS or has_async_init
        bean.may_wait = has_async_init or (bean.creates_async and not bean.factory.never_waits)
        bean.destroys_async = result_kind.startswith("async") or any(
            is_async_method(bean.type, name) for name in bean.destroy
        )
        if bean.has_cleanup and "scope" not in keys and not bean.wraps and not keys.has_errors:
            hint = "add 'scope: application' or 'scope: request'; 'scope: transient' ends it with its holder"
            message = f"bean '{bean.id}' has cleanup, so it must say how long it lives"
            self._report.error("missing-scope", bean.where, message, hint)
        if "permissions" in keys or "interceptors" in keys or "transaction" in keys:
            bean.advice = (
                *self._permission_advice(bean),
                *self._interceptor_advice(bean),
                *self._transaction_advice(bean),
            )
        if "observes" in keys:
            bean.observers = tuple(self._observers(bean))

    def _method_applies(self, bean: BeanDefinition, key: str, method: str, where: Location) -> bool:
        """Return whether the bean has the method. A missing method is an error, unless `key` is inherited."""
        if key in bean.inherited:
            return has_member(bean.type, method)
        return check_method(bean, method, where, self._reader)

    def _method_entries(self, bean: BeanDefinition, key: str) -> Iterator[tuple[str, Node]]:
        """Yield the usable entries of a key that is written as `{method: value}`, and report the others."""
        mapping = bean.keys.mapping(key)
        if key not in bean.inherited and not all(has_member(bean.type, name) for name in mapping.entries):
            from scoutdi.beans.planning.misplaced_keys import report_keys_among_methods

            report_keys_among_methods(bean, key, self._report)
        for method, node in mapping.entries.items():
            where = mapping.key_location(method)
            if is_null(node):
                message = f"'{key}' gives nothing for '{method}'"
                self._report.error("bad-value", where, message, "give it a value, or remove it")
            elif self._method_applies(bean, key, method, where):
                yield method, node

    def _lifecycle_methods(self, bean: BeanDefinition, key: str) -> tuple[str, ...]:
        """Return the methods under `init` or `destroy`, and report any that needs an argument."""
        names = {method.text: method.where for method in self._reader.located_strs(bean.keys, key)}
        names = {name: where for name, where in names.items() if self._method_applies(bean, key, name, where)}
        for name, where in names.items():
            signature = method_signature(bean.type, name)
            if signature is None:
                continue
            for parameter in signature.parameters:
                if parameter.required and not parameter.variadic:
                    message = f"'{name}' is called without arguments, but needs '{parameter.name}'"
                    self._report.error(
                        "missing-argument", where, message, "take it in the constructor instead"
                    )
        return tuple(names)

    def _permission_advice(self, bean: BeanDefinition) -> Iterator[Advice]:
        for method, node in self._method_entries(bean, "permissions"):
            if name := self._reader.located_str(node, "the permission"):
                if not any(self._roles.role_grants(role, name.text) for role in self._roles.grants):
                    granted = [permission for names in self._roles.grants.values() for permission in names]
                    hint = suggest(name.text, granted, "list it under a role in 'roles'")
                    self._report.warning(
                        "ungranted-permission", name.where, f"no role grants '{name.text}'", hint
                    )
                yield Advice("permission", name.text, frozenset([method]))

    def _transaction_advice(self, bean: BeanDefinition) -> Iterator[Advice]:
        node = bean.keys.get("transaction")
        if isinstance(node, MappingNode):
            for method, mode_node in self._method_entries(bean, "transaction"):
                if mode := self._reader.value(mode_node, TransactionMode, "'transaction'"):
                    yield Advice("transaction", mode, only=frozenset([method]))
        elif mode := self._reader.value(node, TransactionMode, "'transaction'"):
            yield Advice("transaction", mode, only=None)

    def _interceptor_advice(self, bean: BeanDefinition) -> Iterator[Advice]:
        if "interceptors" not in bean.keys:
            return
        mapping = interceptors_as_mapping(bean.keys["interceptors"])
        for interceptor_id, methods in mapping.entries.items():
            name = self._reader.located_str(mapping.keys[interceptor_id], "the interceptor")
            if name is None:
                continue
            interceptor = self._index.by_id(name.text)
            if interceptor is None:
                fitting = [
                    other
                    for other in self._index.declared.values()
                    if other.id not in mapping
                    and any(
                        hasattr(origin_class(other.type), each) for each in ("intercept", "intercept_async")
                    )
                ]
                self._index.report_unknown(name, self._report, fitting=fitting)
                continue
            method_names = self._reader.located_strs(mapping, interceptor_id)
            only = frozenset(
                method.text
                for method in method_names
                if self._method_applies(bean, "interceptors", method.text, method.where)
            )
            advice = Advice("interceptor", interceptor.id, None if is_null(methods) else only)
            self._check_interceptor(bean, interceptor, advice, name.where)
            yield advice

    def _check_interceptor(
        self, bean: BeanDefinition, interceptor: BeanDefinition, advice: Advice, where: Location
    ) -> None:
        """Report an interceptor that lacks the `intercept` or `intercept_async` that the bean needs."""
        cls = origin_class(bean.type)
        names = dir(cls) if cls else []
        covered = [
            name
            for name in names
            if advice.covers(name) and inspect.isroutine(inspect.getattr_static(cls, name, None))
        ]
        # Each method that the interceptor needs, with one of the bean's methods as an example.
        needed = {"intercept_async" if is_async_method(cls, name) else "intercept": name for name in covered}
        if not needed and not has_member(interceptor.type, "intercept_async"):
            needed = {"intercept": "*"}
        is_misnamed = is_async_method(interceptor.type, "intercept")
        if (
            is_misnamed
            and not has_member(interceptor.type, "intercept_async")
            and "intercept_async" in needed
        ):
            message = f"interceptor '{interceptor.id}' has an async 'intercept', and no 'intercept_async'"
            hint = "rename it to 'intercept_async'"
            if "intercept" in needed:
                hint += f", and add a plain 'def intercept' for {bean.id}.{needed['intercept']}"
            where = written_at(getattr(origin_class(interceptor.type), "intercept"), where, self._report)  # noqa: B009
            self._report.error("unknown-method", where, message, hint, cause=interceptor)
            return
        for method, example in needed.items():
            if has_member(interceptor.type, method):
                # A plain method that wraps a coroutine function gives something to await.
                is_awaited = method == "intercept_async" or is_coroutine_function(
                    inspect.unwrap(getattr(cls, example, len))
                )
                check_shape(interceptor.type, method, where, self._report, ["call"], may_be_async=is_awaited)
            else:
                message = f"interceptor '{interceptor.id}' needs {method}(call) for {bean.id}.{example}"
                hint = f"define it, or list the methods to intercept: {{{interceptor.id}: [...]}}"
                line, members = where, dir(origin_class(interceptor.type))
                others = [each for each in members if each not in ("intercept", "intercept_async")]
                if misspelt := closest_match(method, others):
                    hint = f"rename its method '{misspelt}' to '{method}'"
                    line = (
                        self._report.find_definition(getattr(origin_class(interceptor.type), misspelt))
                        or where
                    )
                self._report.error("unknown-method", line, message, hint, cause=(interceptor, method))

    def _observers(self, bean: BeanDefinition) -> Iterator[Observer]:
        for method, node in self._method_entries(bean, "observes"):
            options = node if isinstance(node, MappingNode) else MappingNode(node.where)
            name = options.get("event") or node
            if (event := self._importer.load(name, self._report, dotted=True)) is None:
                continue
            signature = method_signature(bean.type, method)
            if not isinstance(event, type):
                self._report.error(
                    "not-a-class", name.where, "an event must be a class", "write module:EventClass"
                )
            elif signature and not any(
                parameter.positional or parameter.variadic for parameter in signature.parameters
            ):
                message = f"'{method}' has no parameter for the event"
                self._report.error(
                    "unknown-argument", name.where, message, f"define it as {method}(self, event)"
                )
            else:
                receiver = InjectionTarget(
                    f"observer '{bean.id}.{method}'",
                    name.where,
                    args_hint=_OBSERVER_HINT,
                    args_form="{name}={value}",
                )
                if signature and not self._check_observer(receiver, bean, method, signature, event):
                    continue
                yield Observer(
                    event=event,
                    call=self._binder.method_call(receiver, bean, method, leading=1),
                    qualifiers=frozenset(
                        qualifier.text for qualifier in self._reader.located_strs(options, "qualifiers")
                    ),
                    in_job=self._reader.get(options, "async", bool, False),
                    if_exists=self._reader.get(options, "if_exists", bool, False),
                    during=self._reader.get(options, "during", Phase),
                )

    def _check_observer(
        self, receiver: InjectionTarget, bean: BeanDefinition, method: str, signature: Signature, event: type
    ) -> bool:
        """Report what keeps an observer from handling its event. Return False after an error."""
        from scoutdi.beans.planning.observed_events import check_event_hint

        first, *others = signature.parameters
        misplaced = [each for each in others if each.hint is event and each.required]
        if misplaced and first.hint is not event and not self._index.candidates(DependencyKey(event)):
            message = (
                f"{receiver.label} gets the event as '{first.name}', and no bean fits '{misplaced[0].name}'"
            )
            where = written_at(getattr(origin_class(bean.type), method), receiver.where, self._report)
            self._report.error(
                "missing-bean", where, message, f"make '{misplaced[0].name}' the first parameter after 'self'"
            )
            return False
        if check_shape(bean.type, method, receiver.where, self._report) and first.positional:
            check_event_hint(receiver.label, first, event, receiver.where, self._report)
        return True

    def order_advice(self, beans: list[BeanDefinition]) -> None:
        """Put each bean's advice in the order in which a call passes it, and link its interceptors."""
        for bean in beans:
            if bean.decorators and bean.advice:
                _lift_advice(bean)
        for bean in beans:
            if not bean.advice:
                continue
            interceptors = {
                advice.name: self._index.declared[advice.name]
                for advice in bean.advice
                if advice.kind == "interceptor"
            }
            bean.advice = _in_call_order(bean.advice, interceptors)
            receiver = InjectionTarget("", bean.where, bean.type, bean, bean.dependencies)
            bean.interceptors = {
                name: receiver.ref(interceptor.outermost, bean.where)
                for name, interceptor in interceptors.items()
            }


def _lift_advice(bean: BeanDefinition) -> None:
    """Put a decorated bean's permissions and interceptors on its outermost decorator.

    They have to run before the decorators. The bean keeps an interceptor only for the methods that the
    decorator lacks.
    """
    cls = origin_class(bean.outermost.type)
    # None if the decorator may have any method.
    names = None if cls is None or hasattr(cls, "__getattr__") else frozenset(dir(cls))
    lifted = [advice for advice in bean.advice if advice.kind != "transaction"]
    if names is not None:
        lifted = [advice._replace(only=frozenset(filter(advice.covers, names))) for advice in lifted]
    bean.outermost.advice += tuple(lifted)

    remaining = []
    for advice in bean.advice:
        if advice.kind != "interceptor":
            # A permission stays too: a second check is harmless, and covers calls that skip the decorator.
            remaining.append(advice)
        elif names:
            remaining.append(advice._replace(skip=names))
    bean.advice = tuple(remaining)


def _in_call_order(
    all_advice: tuple[Advice, ...], interceptors: dict[str, BeanDefinition]
) -> tuple[Advice, ...]:
    """Sort advice into permissions, then interceptors by `order`, then transactions."""

    def rank(advice: Advice) -> tuple[int, float, int]:
        kind_rank = _ADVICE_KINDS.index(advice.kind)
        if interceptor := interceptors.get(advice.name):
            return kind_rank, interceptor.order, interceptor.position
        return kind_rank, 0, 0

    return tuple(sorted(all_advice, key=rank))
