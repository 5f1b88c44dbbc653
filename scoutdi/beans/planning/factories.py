"""Resolves each bean's `class`, `factory`, `value` or `provider`, and infers the bean's type."""

import contextlib
import functools
import inspect
import re
from collections import abc
from typing import Any, Self, TypeVar, get_args, get_origin

from scoutdi.beans.definitions import ASYNC_RESULT_KINDS, BeanDefinition, FactorySpec, ResultKind
from scoutdi.beans.index import BeanIndex
from scoutdi.beans.planning.explicit_args import as_written, directive_of
from scoutdi.beans.signatures import NO_HINT, Signature, UnresolvedHint, method_signature, signature_of
from scoutdi.diagnostics.problems import Location, quoted, with_article
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.values.code_hints import import_target
from scoutdi.values.code_names import code_name
from scoutdi.values.hints import bare_type, origin_class, union_members, unwrap
from scoutdi.values.import_errors import ImportFailedError
from scoutdi.values.importing import Importer
from scoutdi.values.nodes import Node, ObjectNode, ScalarNode, to_python
from scoutdi.values.reader import ValueReader

_PROVIDER_CLASS = re.compile(r"(?:providers\.(?=\w+\())?(Singleton|Factory|Resource)(\(.*)?")
# Return hints that wrap the bean's type, with the result kind that each implies.
_WRAPPERS: dict[Any, ResultKind] = {
    abc.Awaitable: "coroutine",
    abc.Coroutine: "coroutine",
    contextlib.AbstractContextManager: "context",
    contextlib.AbstractAsyncContextManager: "async_context",
}
# The methods that make a class a context manager. The async one wins if a class has both.
_ENTER_METHODS: dict[str, ResultKind] = {"__aenter__": "async_context", "__enter__": "context"}
_ITERATORS = (
    abc.Iterator,
    abc.Iterable,
    abc.Generator,
    abc.AsyncIterator,
    abc.AsyncIterable,
    abc.AsyncGenerator,
)


def has_member(owner: Any, name: str) -> bool:
    """Return whether the type `owner` has the attribute. True if that cannot be known."""
    cls = origin_class(owner)
    return cls is None or hasattr(cls, name) or hasattr(cls, "__getattr__")


def is_async_method(owner: Any, name: str) -> bool:
    return is_coroutine_function(getattr(origin_class(owner), name, None))


def is_coroutine_function(function: Any) -> bool:
    """Return whether it is a coroutine function, or an object whose `__call__` is one."""
    if inspect.iscoroutinefunction(function):
        return True
    return (
        callable(function)
        and not isinstance(function, type)
        and inspect.iscoroutinefunction(type(function).__call__)
    )


def check_method(bean: BeanDefinition, name: str, where: Location, reader: ValueReader) -> bool:
    """Return whether the bean may have the method, and report an error if it does not."""
    if has_member(bean.type, name):
        return True
    from scoutdi.beans.planning.factory_problems import report_unknown_method

    report_unknown_method(bean, name, where, reader.report)
    return False


def resolve_method_name(
    node: Node, index: BeanIndex, reader: ValueReader
) -> tuple[BeanDefinition, str] | None:
    """Return the bean and the method name for `bean_id.method`, or None after reporting an error."""
    assert isinstance(node, ScalarNode)
    bean_id, _, method = node.text.strip().partition(".")
    owner = index.by_id(bean_id)
    if owner and method.isidentifier():
        return owner, method
    from scoutdi.beans.planning.factory_problems import report_method_name

    report_method_name(node, index, reader.report)
    return None


def is_method_name(node: Node) -> bool:
    """Return whether the node is meant as `bean_id.method`, and not as `module:function` or an object."""
    return isinstance(node, ScalarNode) and ":" not in node.text


class FactoryResolver:
    """Imports what creates each bean, and sets the definition's `factory` and `provides`.

    Attributes:
        signatures: The signature of each bean's class or factory. None if it cannot be read.
        owners: For each bean whose factory is `bean_id.method`, the bean that has the method.
    """

    def __init__(self, index: BeanIndex, reader: ValueReader, importer: Importer) -> None:
        self.signatures: dict[BeanDefinition, Signature | None] = {}
        self.owners: dict[BeanDefinition, BeanDefinition] = {}
        self._index = index
        self._reader = reader
        self._report = reader.report
        self._importer = importer

    def resolve_all(self) -> None:
        """Resolve every declared bean, even a replaced one, because its type still finds its replacer."""
        beans = [bean for bean in self._index.declared.values() if not bean.factory]
        for bean in beans:
            if "provides" in bean.keys:
                loaded = [self._load(bean, node, dotted=True) for node in bean.keys.sequence("provides")]
                bean.provides = tuple(unwrap(hint)[0] for hint in loaded if hint is not None)
                if any(hint is None for hint in loaded) and not bean.replaced_by:
                    self._report.doubtful_beans[bean.id] = bean.keys
            bean.factory = self._resolve(bean)
        # Resolve owners first: a method's type depends on its owner's, which may also come from a method.
        pending = dict(self.owners)
        for bean in beans:
            chain = []
            while bean in pending:
                chain.append(bean)
                bean = pending.pop(bean)
            for produced in reversed(chain):
                self._resolve_method_factory(produced)

    def _resolve(self, bean: BeanDefinition) -> FactorySpec | None:
        """Call `_from_<key>` for the one key of `BEAN_FACTORY_KEYS` that the bean must have."""
        source_keys = [key for key in bean.keys.entries if key in BEAN_FACTORY_KEYS]
        if len(source_keys) == 1:
            key = source_keys[0]
            factory: FactorySpec | None = getattr(self, f"_from_{key}")(bean, bean.keys[key])
            return factory
        if source_keys:
            message = f"bean '{bean.id}' has {' and '.join(quoted([key]) for key in source_keys)}"
            self._report.error(
                "conflicting-keys", bean.keys.key_location(source_keys[1]), message, "keep one of them"
            )
        elif not bean.keys.has_errors:
            hint = "give it one of 'class', 'factory', 'value' and 'provider'"
            self._report.error("missing-key", bean.where, f"bean '{bean.id}' does not say what it is", hint)
        return None

    def _load(self, bean: BeanDefinition, node: Node, dotted: bool = False) -> Any:
        """Import the class or function that `node` names. Return None after reporting a problem."""
        try:
            target = self._importer.resolve(node, dotted=dotted)
        except ImportFailedError as error:
            # A replaced bean is never created, and may well need a library that only production has.
            if bean.replaced_by and error.absent_module:
                self._report.warning(error.code, node.where, error.message, error.hint)
            else:
                error.report(self._report, node.where)
            return None
        if callable(target):
            return target
        message = f"'{_display_name(node)}' is {with_article(type(target).__name__)}"
        hint = "name a class or function; for an object that exists already, write 'value: {import: ...}'"
        self._report.error("not-callable", node.where, message, hint)
        return None

    def _from_class(self, bean: BeanDefinition, node: Node) -> FactorySpec | None:
        if (
            _report_provider_class(node, self._report)
            or (target := self._load(bean, node, dotted=True)) is None
        ):
            return None
        cls = origin_class(target)
        if cls is None:
            self._report.error(
                "not-a-class", node.where, f"'{_display_name(node)}' is no class", "name it as 'factory'"
            )
            return None
        if (inspect.isabstract(cls) or cls.__dict__.get("_is_protocol")) and not bean.replaced_by:
            from scoutdi.beans.planning.factory_problems import report_abstract_class

            report_abstract_class(cls, node.where, self._report)
        self.signatures[bean] = signature_of(target)
        return FactorySpec("class", _display_name(node), node.where, target, bean_type=target)

    def _from_factory(self, bean: BeanDefinition, node: Node) -> FactorySpec | None:
        if is_method_name(node):
            if (owner_and_method := resolve_method_name(node, self._index, self._reader)) is None:
                return None
            owner, method = owner_and_method
            self.owners[bean] = owner
            return FactorySpec("method", f"{owner.id}.{method}", node.where)
        if (target := self._load(bean, node)) is None:
            return None
        self.signatures[bean] = signature_of(target)
        return self._set_result_type(bean, FactorySpec("factory", _display_name(node), node.where, target))

    def _resolve_method_factory(self, bean: BeanDefinition) -> None:
        """Complete a factory that is written as `bean_id.method`, once the owner's type is known."""
        owner, factory = self.owners[bean], bean.factory
        assert factory
        method = factory.name.partition(".")[2]
        if not bean.replaced_by and not check_method(owner, method, factory.where, self._reader):
            bean.factory = None
            return
        factory.target = getattr(origin_class(owner.type), method, None)
        self.signatures[bean] = method_signature(owner.type, method)
        self._set_result_type(bean, factory, self_type=owner.type)

    def _set_result_type(
        self, bean: BeanDefinition, factory: FactorySpec, self_type: Any = None
    ) -> FactorySpec:
        """Set the factory's `result_kind` and `bean_type`. A return hint of `Self` stands for `self_type`."""
        signature = self.signatures[bean]
        returns = signature.returns if signature else NO_HINT
        factory.result_kind, bean_type = _result_kind_and_type(factory.target, returns)
        if bean_type is Self:
            bean_type = self_type or getattr(factory.target, "__self__", None)
        factory.bean_type = bean_type or _first_provided_type(bean)
        return factory

    def _from_value(self, bean: BeanDefinition, node: Node) -> FactorySpec:
        bean_type = _first_provided_type(bean)
        if bean_type is None and (name := import_target(as_written(node), Any)):
            try:
                bean_type = type(self._importer.resolve(name))
            except ImportFailedError as error:  # It is reported when the value is planned.
                bean_type = dict if error.code == "bad-name" else None
        elif bean_type is None and not directive_of(node):
            expanded: Node | None = node
            if isinstance(node, ScalarNode):
                expanded = ValueReader(self._report, self._reader.variables).expanded(node)
            bean_type = None if expanded is None else type(to_python(expanded))
        return FactorySpec("value", "value", node.where, bean_type=bean_type)

    def _from_provider(self, bean: BeanDefinition, node: Node) -> FactorySpec | None:
        from dependency_injector import providers

        if _report_provider_class(node, self._report) or (target := self._load(bean, node)) is None:
            return None
        if not isinstance(target, providers.Provider):
            message = f"'{_display_name(node)}' is no provider of dependency-injector"
            self._report.error(
                "not-a-provider", node.where, message, "write module:container.name, or use 'factory'"
            )
            return None
        self.signatures[bean] = None
        if isinstance(target, providers.Object):
            bean_type: Any = type(getattr(target, "provides", None))
        else:
            _, bean_type = _provider_kind_and_type(target)
        # The provider runs and closes its own resources; it has to be awaited if any part of it is async.
        is_async = any(
            _provider_kind_and_type(provider)[0] in ASYNC_RESULT_KINDS
            for provider in (target, *target.traverse())
            if not isinstance(provider, providers.Object)
        )
        result_kind: ResultKind = "coroutine" if is_async else "unknown"
        bean_type = bean_type or _first_provided_type(bean)
        return FactorySpec("provider", _display_name(node), node.where, target, result_kind, bean_type)


def _report_provider_class(node: Node, report: Report) -> bool:
    """Report `Singleton` or `Factory(...)`, written as in dependency-injector. Return whether it is one."""
    match = _PROVIDER_CLASS.fullmatch(node.text) if isinstance(node, ScalarNode) else None
    if match:
        scope = "transient" if match[1] == "Factory" else "application"
        hint = f"write 'class: module:Class' with the bean's own class, and 'scope: {scope}'"
        report.error(
            "bad-name", node.where, f"'{match[1]}' is a kind of provider, and names no code of yours", hint
        )
    return bool(match)


def _first_provided_type(bean: BeanDefinition) -> Any:
    return bean.provides[0] if bean.provides else None


def _provider_kind_and_type(provider: Any) -> tuple[ResultKind, Any]:
    """Return the result kind and the type of what a dependency-injector provider creates."""
    # Some providers, such as `.provided` and config options, answer every attribute with another provider.
    provided = provider.provides if hasattr(type(provider), "provides") else None
    if getattr(type(provided), "__IS_PROVIDER__", False):
        return "unknown", None
    if is_async_method(provided, "init") and type(provider).__name__.endswith("Resource"):
        return "coroutine", None
    signature = signature_of(provided) if inspect.isroutine(provided) else None
    return _result_kind_and_type(provided, signature.returns if signature else NO_HINT, enter=False)


def _display_name(node: Node) -> str:
    if not isinstance(node, ObjectNode):
        return str(to_python(node)).strip()
    is_provider = getattr(type(node.value), "__IS_PROVIDER__", False)
    return code_name(type(node.value) if is_provider else node.value)


def _result_kind_and_type(target: Any, returns: Any, enter: bool = True) -> tuple[ResultKind, Any]:
    """Return how the result of calling `target` gives the bean, and the bean's type or None.

    `returns` is the return hint. With `enter`, a class that is a context manager will be entered.
    """
    if cls := origin_class(target):
        for method, result_kind in _ENTER_METHODS.items():
            if enter and hasattr(cls, method):
                signature = method_signature(target, method)
                entered = _bean_type(signature.returns if signature else NO_HINT)
                bean_type = target if entered in (None, Self) else entered
                return result_kind, bean_type
        return "plain", target
    while isinstance(target, functools.partial):
        target = target.func
    if isinstance(target, type):
        return "plain", target
    if callable(target) and not inspect.isroutine(target) and not hasattr(target, "__wrapped__"):
        target = type(target).__call__
    inner = inspect.unwrap(target) if callable(target) else None
    returns = unwrap(returns)[0]
    arguments = get_args(returns)
    origin = get_origin(returns) or returns
    if inspect.isgeneratorfunction(inner) or inspect.isasyncgenfunction(inner):
        bean_type = _bean_type(arguments[0]) if origin in _ITERATORS and arguments else None
        by_contextlib = getattr(target, "__code__", inner.__code__).co_filename == contextlib.__file__
        if inspect.isgeneratorfunction(inner):
            return ("context" if by_contextlib else "generator"), bean_type
        return ("async_context" if by_contextlib else "async_generator"), bean_type
    if inspect.iscoroutinefunction(target) or inspect.iscoroutinefunction(inner):
        return "coroutine", _bean_type(returns)
    if origin_class(origin) in _WRAPPERS:
        result_position = -1 if origin is abc.Coroutine else 0
        wrapped = arguments[result_position] if arguments else NO_HINT
        return _WRAPPERS[origin], _bean_type(wrapped)
    bean_type = _bean_type(returns)
    return ("plain" if bean_type else "unknown"), bean_type


def _bean_type(hint: Any) -> Any:
    """Return the one type that a return hint names, without `None` and `Annotated`. None if there is none."""
    hint = bare_type(hint)
    unreadable = hint in (NO_HINT, Any, None, type(None)) or isinstance(hint, (UnresolvedHint, TypeVar))
    return None if unreadable or len(union_members(hint)) > 1 else hint
