"""Reads the parameters and type hints of classes and functions.

Each hint is resolved separately, so a hint that cannot be resolved does not affect the others. A resolved
hint has its `type` aliases expanded.
"""

import dataclasses
import functools
import inspect
from collections.abc import Iterator, Mapping
from types import CodeType, FunctionType
from typing import Any, NamedTuple, get_args, get_origin

from scoutdi.values.aliases import expand_aliases, substitute
from scoutdi.values.annotations import (
    annotations_of,
    evaluate,
    inspect_signature,
    module_namespace,
    signature_annotations,
    type_parameter_names,
)
from scoutdi.values.hints import origin_class, type_name

NO_HINT: Any = inspect.Parameter.empty

_Kind = inspect.Parameter


class UnresolvedHint(NamedTuple):
    """A type hint that cannot be evaluated, such as a name that is imported under `TYPE_CHECKING`.

    Attributes:
        text: The hint as the source code has it.
        reason: The message of the error that evaluating it raised.
    """

    text: str
    reason: str


class Parameter(NamedTuple):
    """One parameter of a class or function, with its type hint resolved.

    Attributes:
        name: The parameter's name.
        kind: One of the kinds of `inspect.Parameter`, such as `KEYWORD_ONLY`.
        hint: The resolved type hint, an `UnresolvedHint`, or `NO_HINT`.
        default: The default value, or `inspect.Parameter.empty`.
        written: The hint as far as it can be evaluated, with its aliases kept.
    """

    name: str
    kind: Any
    hint: Any
    default: Any
    written: Any = NO_HINT

    @property
    def required(self) -> bool:
        return self.default is _Kind.empty

    @property
    def variadic(self) -> bool:
        """Whether it is `*args` or `**kwargs`."""
        return self.kind in (_Kind.VAR_POSITIONAL, _Kind.VAR_KEYWORD)

    @property
    def positional(self) -> bool:
        """Whether it is a single parameter that can be passed by position."""
        return self.kind in (_Kind.POSITIONAL_ONLY, _Kind.POSITIONAL_OR_KEYWORD)


class Signature(NamedTuple):
    """The parameters and the return hint of a class or function.

    Attributes:
        parameters: The parameters. `*args` and `**kwargs` may come after the keyword-only ones.
        returns: The resolved return hint, an `UnresolvedHint`, or `NO_HINT`.
        exact: Whether it was read from the code that is called, and not from what a wrapper claims.
            Only then is it safe to pass an argument by position when its name would do.
    """

    parameters: tuple[Parameter, ...]
    returns: Any = NO_HINT
    exact: bool = False

    def without_first(self) -> "Signature":
        """Return the signature without its first parameter, such as `self`, unless that is variadic."""
        has_first = self.parameters and not self.parameters[0].variadic
        return self._replace(parameters=self.parameters[1:]) if has_first else self

    def variadic(self, kind: Any) -> Parameter | None:
        """Return the `*args` or the `**kwargs` parameter, whichever `kind` names, or None."""
        return next((parameter for parameter in self.parameters if parameter.kind == kind), None)


def signature_of(target: Any) -> Signature | None:
    """Return the signature of a class or callable. None if Python cannot tell, as for many C classes."""
    if cls := origin_class(target):
        return _class_signature(cls, type_arguments(target) if hasattr(cls, "__orig_bases__") else {})
    function = getattr(target, "__func__", target)
    if _is_plain_function(function):
        signature = _function_signature(function, {})
        return signature if function is target else signature.without_first()
    return _inspect_signature(target, None, {})


def method_signature(owner: Any, name: str) -> Signature | None:
    """Return the signature of a method as an instance of `owner` has it, or None if that is not known."""
    cls = origin_class(owner)
    static = inspect.getattr_static(cls, name, None) if cls else None
    if cls is None or static is None or not callable(method := getattr(cls, name, None)):
        return None
    local_names = _class_namespace(cls)
    signature: Signature | None
    if _is_plain_function(method):
        signature = _function_signature(method, local_names)
    else:
        signature = _inspect_signature(method, None, local_names)
    if signature is None:
        return None
    is_unbound = not isinstance(static, (staticmethod, classmethod)) and hasattr(static, "__get__")
    if is_unbound:
        signature = signature.without_first()
    return _substitute_type_vars(signature, type_arguments(owner), cls, name)


def generic_bases(hint: Any) -> Iterator[Any]:
    """Yield the generic types like `Repo[User]` among `hint` and its bases, type variables filled in."""
    cls = origin_class(hint)
    type_vars = {}
    if cls and get_origin(hint):
        type_vars = dict(zip(getattr(cls, "__parameters__", ()), get_args(hint), strict=False))
        yield hint
    if cls and hasattr(cls, "__orig_bases__"):
        for base in cls.__dict__.get("__orig_bases__", cls.__bases__):
            yield from generic_bases(substitute(expand_aliases(base), type_vars))


def type_arguments(hint: Any) -> dict[type, dict[Any, Any]]:
    """Return, for each generic base of `hint`, what its type variables stand for."""
    return {
        get_origin(base): dict(
            zip(getattr(get_origin(base), "__parameters__", ()), get_args(base), strict=False)
        )
        for base in generic_bases(hint)
    }


def attribute_hint(owner: Any, name: str) -> Any:
    """Return the type hint that the class or one of its bases declares for an attribute, or `NO_HINT`."""
    for base in getattr(origin_class(owner), "__mro__", ()):
        if name in (annotations := annotations_of(base)):
            return _resolve_hint(annotations[name], module_namespace(base), _class_namespace(base))[0]
    return NO_HINT


def _is_plain_function(function: Any) -> bool:
    """Return whether it is a Python function whose code object tells its true signature."""
    return type(function) is FunctionType and not {"__wrapped__", "__signature__"} & function.__dict__.keys()


def _class_signature(cls: type, arguments: dict[type, dict[Any, Any]]) -> Signature | None:
    """Return the signature of the constructor. `arguments` is what `type_arguments` gives for the class.

    An `__init__` that only forwards `*args` and `**kwargs` gets the parameters of a base's `__init__`.
    """
    has_default_call = type(cls).__call__ is type.__call__
    if getattr(cls, "__signature__", None) is not None:
        return _inspect_signature(cls, cls, _class_namespace(cls))
    if not has_default_call and not _only_forwards(type(cls).__call__):
        return _inspect_signature(cls, cls, _class_namespace(cls))
    forwarder = None
    for base in cls.__mro__[:-1]:
        init, new = base.__dict__.get("__init__"), base.__dict__.get("__new__")
        # Skip the dummy constructor that `typing` gives a Protocol.
        if _is_plain_function(init) and init.__module__ not in ("typing", "typing_extensions"):
            signature = _function_signature(init, _class_namespace(base), base).without_first()
            if _only_forwards(init):
                forwarder = forwarder or signature
                continue
            signature = _substitute_type_vars(signature, arguments, base, "__init__")
            if forwarder:
                return _forwarded_signature(forwarder, signature)
            return signature._replace(exact=has_default_call)
        has_own_new = new and not _only_forwards(getattr(new, "__func__", new))
        if has_own_new or (init and not _is_plain_function(init)):
            return forwarder or _inspect_signature(cls, cls, _class_namespace(cls))
    if forwarder:
        return forwarder
    has_custom_creation = not has_default_call or getattr(cls, "__new__") is not object.__new__  # noqa: B009
    if has_custom_creation:
        return _inspect_signature(cls, cls, _class_namespace(cls))
    return Signature((), exact=True)


def _only_forwards(function: Any) -> bool:
    """Return whether it is like `def f(self, *args, **kwargs)`, which does not say what it accepts."""
    if not _is_plain_function(function):
        return False
    code: CodeType = function.__code__
    both = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS
    return (code.co_flags & both) == both and code.co_argcount + code.co_kwonlyargcount == 1


def _forwarded_signature(forwarder: Signature, base: Signature) -> Signature:
    """Add a base's parameters to a forwarding `__init__`. All are optional, as the subclass may pass them."""
    named = [
        parameter
        for parameter in base.parameters
        if parameter.kind in (_Kind.POSITIONAL_OR_KEYWORD, _Kind.KEYWORD_ONLY)
    ]
    return Signature((*(parameter._replace(default=None) for parameter in named), *forwarder.parameters))


def _function_signature(function: Any, local_names: Mapping[str, Any], cls: type | None = None) -> Signature:
    """Read a plain function's signature from its code object. For a constructor, `cls` is its class.

    This is several times faster than `inspect.signature`, which matters with thousands of beans.
    """
    code, annotations = function.__code__, annotations_of(function)
    names, positional_count = code.co_varnames, code.co_argcount
    kinds: list[Any] = [_Kind.POSITIONAL_ONLY] * code.co_posonlyargcount
    kinds += [_Kind.POSITIONAL_OR_KEYWORD] * (positional_count - len(kinds))
    kinds += [_Kind.KEYWORD_ONLY] * code.co_kwonlyargcount
    if code.co_flags & inspect.CO_VARARGS:
        kinds.append(_Kind.VAR_POSITIONAL)
    if code.co_flags & inspect.CO_VARKEYWORDS:
        kinds.append(_Kind.VAR_KEYWORD)
    defaults = dict(
        zip(reversed(names[:positional_count]), reversed(function.__defaults__ or ()), strict=False)
    )
    defaults |= function.__kwdefaults__ or {}
    # A constructor from dataclasses or attrs takes its hints from the classes that declare the fields.
    is_generated = cls is not None and code.co_filename.startswith("<")

    if getattr(function, "__type_params__", None):
        local_names = {**local_names, **type_parameter_names(function)}

    def resolve(name: str) -> tuple[Any, Any]:
        field_namespace = _field_namespace(cls, name) if is_generated else None
        namespace = field_namespace or function.__globals__
        return _resolve_hint(annotations.get(name, NO_HINT), namespace, local_names)

    parameters = []
    for name, kind in zip(names, kinds, strict=False):
        hint, written = resolve(name)
        parameters.append(Parameter(name, kind, hint, defaults.get(name, _Kind.empty), written))
    return Signature(tuple(parameters), resolve("return")[0] if cls is None else NO_HINT, exact=True)


def _inspect_signature(target: Any, cls: type | None, local_names: Mapping[str, Any]) -> Signature | None:
    """Read a signature with `inspect.signature`, which is slower but handles every kind of callable."""
    try:
        signature = inspect_signature(target)
    except (TypeError, ValueError):
        return None
    annotations = signature_annotations(target, signature)
    while isinstance(target, functools.partial):
        target = target.func
    function = target.__init__ if isinstance(target, type) else target  # type: ignore[misc]
    function = inspect.unwrap(function if inspect.isroutine(function) else type(function).__call__)
    namespace = module_namespace(target) | getattr(function, "__globals__", {})
    parameters = []
    for name, parameter in signature.parameters.items():
        global_names = _field_namespace(cls, name) or namespace
        hint, written = _resolve_hint(annotations[name], global_names, local_names)
        parameters.append(Parameter(name, parameter.kind, hint, parameter.default, written))
    return Signature(tuple(parameters), _resolve_hint(annotations["return"], namespace, local_names)[0])


def _substitute_type_vars(
    signature: Signature, arguments: dict[type, dict[Any, Any]], cls: type, name: str
) -> Signature:
    """Fill in the type variables in the signature of the method `name`, which `cls` may inherit."""
    if not arguments:
        return signature
    defining_class = next((base for base in cls.__mro__ if name in base.__dict__), cls)
    type_vars = arguments.get(defining_class, {})
    parameters = [
        parameter._replace(hint=substitute(parameter.hint, type_vars)) for parameter in signature.parameters
    ]
    return Signature(tuple(parameters), substitute(signature.returns, type_vars), signature.exact)


def _resolve_hint(hint: Any, namespace: Mapping[str, Any], local_names: Mapping[str, Any]) -> tuple[Any, Any]:
    """Evaluate a hint and unwrap `InitVar`. Return it as a parameter's `hint` and as its `written`."""
    if type(hint) is type:  # As `NO_HINT` is too.
        return hint, hint
    written = _without_init_var(hint)
    try:
        written = _without_init_var(evaluate(written, namespace, local_names))
        return expand_aliases(written, strict=True), written
    except Exception as error:
        return UnresolvedHint(hint if isinstance(hint, str) else type_name(written), str(error)), written


def _without_init_var(hint: Any) -> Any:
    return hint.type if isinstance(hint, dataclasses.InitVar) else hint


def _field_namespace(cls: type | None, name: str) -> dict[str, Any]:
    """Return the module globals of the class that declares the field `name`. Empty if no class does."""
    bases = (base for base in getattr(cls, "__mro__", ()) if name in annotations_of(base))
    return module_namespace(next(bases, None))


def _class_namespace(cls: type) -> dict[str, Any]:
    """Return the names that a hint inside the class can use, besides its module's globals."""
    nested = {name: member for name, member in cls.__dict__.items() if isinstance(member, type)}
    return {cls.__name__: cls, **nested, **type_parameter_names(cls)}
