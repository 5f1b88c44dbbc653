"""What makes each bean, and of what type the result is."""

import contextlib
import functools
import inspect
from collections import abc
from typing import Any, Self, TypeVar, get_args, get_origin

from scoutdi.beans.definitions import ASYNC_STYLES, Bean, Maker, Style
from scoutdi.beans.index import Selection
from scoutdi.beans.planning.placing import report_unknown
from scoutdi.beans.signatures import NO_HINT, Signature, Unresolved, method_signature, signature_of
from scoutdi.diagnostics.problems import Location, a, nearest, quoted, suggest
from scoutdi.manifest.merging import SOURCE_KEYS
from scoutdi.values.hints import members, origin_class, type_name, unwrap, without_none
from scoutdi.values.importing import Importer, Unimportable, code_name
from scoutdi.values.nodes import Given, Node, Scalar, Table, natural
from scoutdi.values.reader import Reader

# Return hints that wrap the bean's type, and what they say of the way to get at it.
_WRAPPERS: dict[Any, Style] = {
    abc.Awaitable: "coroutine",
    abc.Coroutine: "coroutine",
    contextlib.AbstractContextManager: "context",
    contextlib.AbstractAsyncContextManager: "async_context",
}
_ITERATORS = (
    abc.Iterator,
    abc.Iterable,
    abc.Generator,
    abc.AsyncIterator,
    abc.AsyncIterable,
    abc.AsyncGenerator,
)


def has_member(owner: Any, name: str) -> bool:
    """True where it cannot be known."""
    cls = origin_class(owner)
    return cls is None or hasattr(cls, name) or hasattr(cls, "__getattr__")


def is_async_method(owner: Any, name: str) -> bool:
    return is_coroutine_function(getattr(origin_class(owner), name, None))


def is_coroutine_function(function: Any) -> bool:
    if inspect.iscoroutinefunction(function):
        return True
    return (
        callable(function)
        and not isinstance(function, type)
        and inspect.iscoroutinefunction(type(function).__call__)
    )


def check_method(bean: Bean, name: str, where: Location, reader: Reader) -> bool:
    if has_member(bean.type, name):
        return True
    methods = [member for member in dir(origin_class(bean.type)) if not member.startswith("_")]
    message = f"bean '{bean.id}' is {a(type_name(bean.type))}, which has no method '{name}'"
    reader.report.error(
        "unknown-method", where, message, suggest(name, methods, "" if methods else "define it")
    )
    return False


def method_named(node: Node, selection: Selection, reader: Reader) -> tuple[Bean, str] | None:
    """For `bean_id.method`."""
    assert isinstance(node, Scalar)
    bean_id, _, method = node.text.strip().partition(".")
    owner = selection.by_id(bean_id)
    if owner and method.isidentifier():
        return owner, method
    if method.isidentifier() and (bean_id in selection.switched_off or nearest(bean_id, selection.declared)):
        report_unknown(Scalar(bean_id, node.where), selection, reader)
    elif method and not owner:
        hint = f"for a function in a module, write '{':'.join(node.text.strip().rsplit('.', 1))}'"
        reader.report.error("unknown-bean", node.where, f"no bean is called '{bean_id}'", hint)
    else:
        hint = "write bean_id.method, or module:function"
        reader.report.error("bad-name", node.where, f"'{node.text}' does not name something to call", hint)
    return None


def is_method_name(node: Node) -> bool:
    return isinstance(node, Scalar) and ":" not in node.text


class Makers:
    def __init__(self, selection: Selection, reader: Reader, importer: Importer) -> None:
        self.signatures: dict[Bean, Signature | None] = {}
        self.owners: dict[Bean, Bean] = {}
        self._selection = selection
        self._reader = reader
        self._report = reader.report
        self._importer = importer

    def find_all(self) -> None:
        beans = [bean for bean in self._selection.declared.values() if not bean.maker]
        for bean in beans:
            if "provides" in bean.keys:
                loaded = [self._load(bean, node, dotted=True) for node in bean.keys.listed("provides")]
                bean.provides = tuple(unwrap(each)[0] for each in loaded if each is not None)
            bean.maker = self._maker(bean)
        # A method's type follows from its owner's, which may itself come from a method.
        waiting = dict(self.owners)
        for bean in beans:
            line = []
            while bean in waiting:
                line.append(bean)
                bean = waiting.pop(bean)
            for produced in reversed(line):
                self._type_by_method(produced)

    def _maker(self, bean: Bean) -> Maker | None:
        given = [key for key in bean.keys.entries if key in SOURCE_KEYS]
        if len(given) == 1:
            maker: Maker | None = getattr(self, f"_{given[0]}")(bean, bean.keys[given[0]])
            return maker
        if given:
            message = f"bean '{bean.id}' has {' and '.join(quoted([key]) for key in given)}"
            self._report.error("conflicting-keys", bean.keys.where_key(given[1]), message, "keep one of them")
        elif not bean.keys.damaged:
            hint = "give it one of 'class', 'factory', 'value' and 'provider'"
            self._report.error("missing-key", bean.where, f"bean '{bean.id}' does not say what it is", hint)
        return None

    def _load(self, bean: Bean, node: Node, dotted: bool = False) -> Any:
        try:
            found = self._importer.resolve(node, dotted=dotted)
        except Unimportable as error:
            # A replaced bean is never built, and may well need a library that only production has.
            harmless = bean.replaced_by and error.absent_module
            (self._report.warning if harmless else self._report.error)(
                error.code, node.where, error.message, error.hint
            )
            return None
        if callable(found):
            return found
        hint = "name a class or function; for an object that exists already, write a factory that returns it"
        self._report.error("not-callable", node.where, f"'{_name(node)}' is {a(type(found).__name__)}", hint)
        return None

    def _class(self, bean: Bean, node: Node) -> Maker | None:
        if (target := self._load(bean, node, dotted=True)) is None:
            return None
        cls = origin_class(target)
        if cls is None:
            self._report.error(
                "not-a-class", node.where, f"'{_name(node)}' is no class", "name it as 'factory'"
            )
            return None
        if (inspect.isabstract(cls) or cls.__dict__.get("_is_protocol")) and not bean.replaced_by:
            missing = quoted(sorted(getattr(cls, "__abstractmethods__", ())))
            hint = f"name a subclass that implements {missing or 'it'}"
            self._report.error("abstract-class", node.where, f"{cls.__name__} is abstract", hint)
        self.signatures[bean] = signature_of(target)
        return Maker("class", _name(node), node.where, target, product=target)

    def _factory(self, bean: Bean, node: Node) -> Maker | None:
        if is_method_name(node):
            if (found := method_named(node, self._selection, self._reader)) is None:
                return None
            self.owners[bean] = found[0]
            return Maker("method", f"{found[0].id}.{found[1]}", node.where)
        if (target := self._load(bean, node)) is None:
            return None
        self.signatures[bean] = signature_of(target)
        return self._described(bean, Maker("factory", _name(node), node.where, target))

    def _type_by_method(self, bean: Bean) -> None:
        owner, maker = self.owners[bean], bean.maker
        assert maker
        method = maker.name.partition(".")[2]
        if not bean.replaced_by and not check_method(owner, method, maker.where, self._reader):
            bean.maker = None
            return
        maker.target = getattr(origin_class(owner.type), method, None)
        self.signatures[bean] = method_signature(owner.type, method)
        self._described(bean, maker, itself=owner.type)

    def _described(self, bean: Bean, maker: Maker, itself: Any = None) -> Maker:
        signature = self.signatures[bean]
        maker.style, product = _style_and_product(maker.target, signature.returns if signature else NO_HINT)
        product = (itself or getattr(maker.target, "__self__", None)) if product is Self else product
        maker.product = product or next(iter(bean.provides), None)
        return maker

    def _value(self, bean: Bean, node: Node) -> Maker:
        product = next(iter(bean.provides), None)
        marker = next(iter(node.entries)) if isinstance(node, Table) and len(node.entries) == 1 else None
        if product is None and marker not in ("ref", "property", "literal"):
            expanded = (
                Reader(self._report, self._reader.variables).expanded(node)
                if isinstance(node, Scalar)
                else node
            )
            product = None if expanded is None else type(natural(expanded))
        return Maker("value", "value", node.where, product=product)

    def _provider(self, bean: Bean, node: Node) -> Maker | None:
        from dependency_injector import providers

        if (target := self._load(bean, node)) is None:
            return None
        if not isinstance(target, providers.Provider):
            message = f"'{_name(node)}' is no provider of dependency-injector"
            self._report.error(
                "not-a-provider", node.where, message, "write module:container.name, or use 'factory'"
            )
            return None
        self.signatures[bean] = None
        provided = getattr(target, "provides", None)
        product = type(provided) if isinstance(target, providers.Object) else _provided(target)[1]
        # The provider runs and closes its own resources; it has to be awaited if any part of it is async.
        parts = (each for each in (target, *target.traverse()) if not isinstance(each, providers.Object))
        is_async = any(_provided(each)[0] in ASYNC_STYLES for each in parts)
        product = product or next(iter(bean.provides), None)
        return Maker(
            "provider", _name(node), node.where, target, "coroutine" if is_async else "unknown", product
        )


def _provided(provider: Any) -> tuple[Style, Any]:
    provided = getattr(provider, "provides", None)
    if is_async_method(provided, "init") and type(provider).__name__.endswith("Resource"):
        return "coroutine", None
    signature = signature_of(provided) if inspect.isroutine(provided) else None
    return _style_and_product(provided, signature.returns if signature else NO_HINT, enter=False)


def _name(node: Node) -> str:
    return code_name(node.value) if isinstance(node, Given) else str(natural(node)).strip()


def _style_and_product(target: Any, returns: Any, enter: bool = True) -> tuple[Style, Any]:
    if cls := origin_class(target):
        for method, style in (("__aenter__", "async_context"), ("__enter__", "context")) if enter else ():
            if hasattr(cls, method):
                entered = _product((method_signature(target, method) or Signature(())).returns)
                return style, target if entered in (None, Self) else entered  # type: ignore[return-value]
        return "plain", target
    while isinstance(target, functools.partial):
        target = target.func
    if isinstance(target, type):
        return "plain", target
    if callable(target) and not inspect.isroutine(target) and not hasattr(target, "__wrapped__"):
        target = type(target).__call__
    inner = inspect.unwrap(target) if callable(target) else None
    returns = unwrap(returns)[0]
    arguments, origin = get_args(returns), get_origin(returns) or returns
    if inspect.isgeneratorfunction(inner) or inspect.isasyncgenfunction(inner):
        product = _product(arguments[0]) if origin in _ITERATORS and arguments else None
        by_contextlib = getattr(target, "__code__", inner.__code__).co_filename == contextlib.__file__
        if inspect.isgeneratorfunction(inner):
            return "context" if by_contextlib else "generator", product
        return "async_context" if by_contextlib else "async_generator", product
    if inspect.iscoroutinefunction(target) or inspect.iscoroutinefunction(inner):
        return "coroutine", _product(returns)
    if origin_class(origin) in _WRAPPERS:
        wrapped = arguments[-1 if origin is abc.Coroutine else 0] if arguments else NO_HINT
        return _WRAPPERS[origin], _product(wrapped)
    return "plain" if _product(returns) else "unknown", _product(returns)


def _product(hint: Any) -> Any:
    hint = without_none(unwrap(hint)[0])[0]
    unreadable = hint in (NO_HINT, Any, None, type(None)) or isinstance(hint, (Unresolved, TypeVar))
    return None if unreadable or len(members(hint)) > 1 else hint
