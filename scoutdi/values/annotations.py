"""Reads the annotations of functions and classes. No other module asks Python for them.

Python 3.14 evaluates annotations when they are read, and fails for all if one names something that only a
type checker knows. Here that one comes as its text, as under `from __future__ import annotations`.
"""

import inspect
import sys
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any, ForwardRef, get_args


def annotations_of(owner: Any) -> Mapping[str, Any]:
    """Return the annotations that a function or class itself declares. Any of them may be text."""
    try:
        return owner.__annotations__ if type(owner) is types.FunctionType else inspect.get_annotations(owner)
    except Exception:
        if sys.version_info >= (3, 14):
            from annotationlib import get_annotations

            return _read_deferred(lambda format: get_annotations(owner, format=format))
        raise


def inspect_signature(target: Any) -> inspect.Signature:
    """Do as `inspect.signature` does. An annotation that cannot be evaluated holds a `ForwardRef`."""
    try:
        return inspect.signature(target)
    except Exception:
        if sys.version_info >= (3, 14):
            from annotationlib import Format

            return inspect.signature(target, annotation_format=Format.FORWARDREF)
        raise


def signature_annotations(target: Any, signature: inspect.Signature) -> Mapping[str, Any]:
    """Return the annotations in the `inspect_signature` of `target`, as `annotations_of` gives them."""
    annotations = _by_name(signature)
    if sys.version_info >= (3, 14) and any(map(_has_forward_ref, annotations.values())):
        return _read_deferred(lambda format: _by_name(inspect.signature(target, annotation_format=format)))
    return annotations


def class_hints(cls: type, include_extras: bool = False) -> dict[str, Any]:
    """Return the type hints of a class and its bases. A hint that cannot be evaluated becomes `Any`."""
    own_name = {cls.__name__: cls}
    try:
        return typing.get_type_hints(cls, include_extras=include_extras)
    except Exception:
        hints = {}
    for base in reversed(cls.__mro__):
        namespace = {**vars(base), **module_namespace(base)}
        local_names = own_name | type_parameter_names(base)
        for name, annotation in annotations_of(base).items():
            try:
                hints[name] = evaluate(annotation, namespace, local_names, include_extras)
            except Exception:
                hints[name] = Any
    return hints


def evaluate(
    hint: Any,
    namespace: Mapping[str, Any],
    local_names: Mapping[str, Any] | None = None,
    include_extras: bool = True,
) -> Any:
    """Evaluate a postponed annotation, such as a string. Any exception from evaluating it propagates."""
    if type(hint) is type:
        return hint
    if type(hint) is str:
        cls = namespace.get(hint)
        if type(cls) is type and hint not in (local_names or ()):
            return cls
    annotated = types.SimpleNamespace(__annotations__={"hint": hint})
    global_names = namespace if isinstance(namespace, dict) else dict(namespace)
    return typing.get_type_hints(annotated, global_names, dict(local_names or {}), include_extras)["hint"]


def reference_text(reference: ForwardRef) -> str:
    """Return what the source code has in the place of a forward reference."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return reference.evaluate(format=Format.STRING)
    return reference.__forward_arg__


def module_namespace(owner: Any) -> dict[str, Any]:
    """Return the globals of the module that defines a class, function or alias."""
    return getattr(sys.modules.get(getattr(owner, "__module__", "")), "__dict__", {})


def type_parameter_names(owner: Any) -> dict[str, Any]:
    """Return the type parameters of a class, function or alias by name, as `T` in `class Repo[T]`."""
    parameters = getattr(owner, "__type_params__", ())
    # For `type` itself and a few other built-in classes, the attribute is a descriptor.
    return {each.__name__: each for each in parameters} if isinstance(parameters, tuple) else {}


def _by_name(signature: inspect.Signature) -> dict[str, Any]:
    annotations = {name: parameter.annotation for name, parameter in signature.parameters.items()}
    return annotations | {"return": signature.return_annotation}


def _has_forward_ref(hint: Any) -> bool:
    parts = hint if isinstance(hint, list) else get_args(hint)
    return isinstance(hint, ForwardRef) or any(map(_has_forward_ref, parts))


if sys.version_info >= (3, 14):

    def _read_deferred(read: Callable[[Any], Mapping[str, Any]]) -> Mapping[str, Any]:
        """Return the value of each annotation that has one, and the text of each other."""
        from annotationlib import Format

        values = read(Format.FORWARDREF)
        try:
            texts = read(Format.STRING)
        except Exception:  # Python cannot turn every expression back into text.
            return values
        return {name: texts[name] if _has_forward_ref(value) else value for name, value in values.items()}
