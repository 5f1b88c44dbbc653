"""Converts nodes to pydantic models, dataclasses and TypedDicts, and checks constraints with pydantic.

pydantic's errors quote their input, which may be a secret, so they are reworded and never propagate.
"""

import dataclasses
import sys
import typing
from collections.abc import Callable, Iterable
from functools import lru_cache
from types import GenericAlias
from typing import Any

from scoutdi.diagnostics.problems import suggest, with_article
from scoutdi.values.aliases import expand_aliases, is_alias, parts_of
from scoutdi.values.annotations import annotations_of, class_hints
from scoutdi.values.conversion_error import ConversionError, ConversionProblem, convert_each
from scoutdi.values.hints import is_model, origin_class, type_name
from scoutdi.values.nodes import MappingNode, Node, ScalarNode, SequenceNode, is_null, to_python
from scoutdi.values.wrappers import is_secret_type, is_url_type


def constrains(metadata: Iterable[object]) -> bool:
    """Return whether any of the `Annotated` metadata is meant for pydantic."""
    return any(type(item).__module__.startswith(("pydantic", "annotated_types")) for item in metadata)


def fields_of(hint: Any) -> dict[str, Any] | None:
    """Return the field types of a pydantic model, dataclass or TypedDict by input name, or else None."""
    cls: Any = origin_class(hint)
    if is_model(cls):
        fields: dict[str, Any] = {}
        by_name = cls.model_config.get("populate_by_name") or cls.model_config.get("validate_by_name")
        for name, field in cls.model_fields.items():
            aliases = field_aliases(field)
            input_names = [*aliases, name] if by_name or not aliases else aliases
            fields |= dict.fromkeys(input_names, expand_aliases(field.annotation))
        return fields
    if cls is None or not (dataclasses.is_dataclass(cls) or typing.is_typeddict(cls)):
        return None
    return {name: expand_aliases(field) for name, field in class_hints(cls).items()}


def field_aliases(field: Any) -> list[str]:
    """Return the other names under which a field of a pydantic model takes its input."""
    choices = getattr(field.validation_alias, "choices", [field.validation_alias])
    return [alias for alias in choices if isinstance(alias, str)]


def keyword_for(target: Any, name: str) -> str:
    """Return the keyword that sets a parameter. A model's signature hides an alias such as `from-address`."""
    if not is_model(target) or name in (fields_of(target) or ()) or name not in target.model_fields:
        return name
    return next(iter(field_aliases(target.model_fields[name])), name)


def has_secret_field(hint: Any) -> bool:
    """Return whether the type is, or contains at any depth, a secret type such as `SecretStr`."""
    return _contains(hint, is_secret_type)


def has_url_field(hint: Any) -> bool:
    """Return whether the type is, or contains at any depth, one of pydantic's URLs."""
    return _contains(hint, is_url_type)


def _contains(hint: Any, is_wanted: Callable[[Any], bool], seen: frozenset[Any] = frozenset()) -> bool:
    for part in parts_of(expand_aliases(hint)):
        if is_wanted(part):
            return True
        if hasattr(part, "__supertype__") and _contains(part.__supertype__, is_wanted, seen):  # A NewType.
            return True
        owner = (typing.get_origin(part) or part) if is_alias(part) else origin_class(part)
        if owner is None or owner in seen:
            continue
        inner_hints = [part] if is_alias(part) else (fields_of(part) or {}).values()
        if any(_contains(inner_hint, is_wanted, seen | {owner}) for inner_hint in inner_hints):
            return True
    return False


def has_only_defaults(hint: Any) -> bool:
    """Return whether the type is a pydantic model or a dataclass in which every field has a default."""
    cls: Any = origin_class(hint)
    if is_model(cls):
        return not any(field.is_required() for field in cls.model_fields.values())
    return dataclasses.is_dataclass(cls) and not any(
        field.init and field.default is field.default_factory is dataclasses.MISSING
        for field in dataclasses.fields(cls)
    )


def describe_missing_library(hint: Any, error: ImportError) -> tuple[str, str]:
    """Return the message and the remedy for a type whose check needs a library that is not installed."""
    cause = error.__cause__ if isinstance(error.__cause__, ImportError) else error
    library = (cause.name or "").partition(".")[0].replace("_", "-")
    if not library:
        return f"{type_name(hint)} needs a library that is not installed: {error}", "install it"
    return f"{type_name(hint)} needs {library}, which is not installed", f"pip install {library}"


def build(node: Node, hint: Any, fields: dict[str, Any], convert: Callable[[Node, Any], Any]) -> Any:
    """Create a model, dataclass or TypedDict: convert each field, then let pydantic validate the whole."""
    if not isinstance(node, MappingNode):
        return validate(node, hint, unconverted(node))
    is_validated = has_validators(hint)
    values = {}
    problems = _unknown_field_problems(node, hint, fields)
    for name, child in node.entries.items():
        try:
            # Through `convert_each`, which puts the field's name in the path of a problem.
            values[name] = convert_each(convert, {f".{name}": (child, fields.get(name, Any))})[0]
        except ConversionError as error:
            if is_validated:  # A validator may accept what the bare type does not.
                values[name] = unconverted(child)
            else:
                problems += error.problems
    if problems:
        raise ConversionError(problems)
    if sys.version_info < (3, 12) and typing.is_typeddict(hint):
        hint = _backported(hint, fields)
    return validate(node, hint, values)


def _backported(hint: Any, fields: dict[str, Any]) -> Any:
    """Return the TypedDict as one of typing_extensions, the only kind that pydantic takes on Python 3.11."""
    import typing_extensions

    backport: Any = typing_extensions
    # A hint that cannot be evaluated has become `Any`. It goes in as it is written, for pydantic to report.
    keys = {name: written if fields[name] is Any else Any for name, written in annotations_of(hint).items()}
    keys |= {name: backport.NotRequired[keys[name]] for name in hint.__optional_keys__}
    return backport.TypedDict(hint.__name__, keys)


def has_validators(hint: Any) -> bool:
    """Return whether the type has pydantic validators, as decorators or in a field's `Annotated`."""
    decorators = getattr(hint, "__pydantic_decorators__", None)
    if decorators and (decorators.field_validators or decorators.model_validators):
        return True
    if not is_model(hint):
        return False
    return any(
        "Validator" in type(item).__name__ for field in hint.model_fields.values() for item in field.metadata
    )


def check_names(node: MappingNode, hint: Any, fields: dict[str, Any]) -> None:
    """Raise `ConversionError` if the mapping has a key that is not one of the type's fields."""
    if problems := _unknown_field_problems(node, hint, fields):
        raise ConversionError(problems)


def _unknown_field_problems(node: MappingNode, hint: Any, fields: dict[str, Any]) -> list[ConversionProblem]:
    if getattr(hint, "model_config", {}).get("extra") == "allow":
        return []
    message = f"{type_name(hint)} has no such field"
    return [
        ConversionProblem(node.keys[name], message, suggest(name, fields))
        for name in node.entries
        if name not in fields
    ]


def validate(node: Node, hint: Any, value: object) -> Any:
    """Return `value` as pydantic validates it for `hint`, or raise a `ConversionError` about `node`."""
    import pydantic

    try:
        adapter = _cached_adapter(hint) if isinstance(hint, type) else _make_adapter(hint)
        return adapter.validate_python((value,))[0]
    except pydantic.ValidationError as validation_error:
        errors = validation_error.errors(include_input=False, include_url=False, include_context=False)
        problems = [_to_problem(node, hint, error) for error in errors]
    except ImportError as error:
        problems = [ConversionProblem(node, *describe_missing_library(hint, error))]
    except Exception as error:  # A bug in a validator, or a model that is not fully defined.
        message = f"checking it raised {type(error).__name__}: {error}"
        problems = [ConversionProblem(node, message, f"mend {type_name(hint)}", may_quote_value=True)]
    raise ConversionError(problems)


def unconverted(node: Node) -> object:
    """Return the node's value for pydantic to convert. A scalar stays text, unless it is null."""
    return node.text if isinstance(node, ScalarNode) and not is_null(node) else to_python(node)


def _make_adapter(hint: Any) -> Any:
    import pydantic

    # Wrap the type in a tuple, because pydantic refuses a config for a top-level model or dataclass.
    config = pydantic.ConfigDict(arbitrary_types_allowed=True)
    wrapped: Any = GenericAlias(tuple, (hint,))
    return pydantic.TypeAdapter(wrapped, config=config)


_cached_adapter = lru_cache(maxsize=256)(_make_adapter)


def _to_problem(node: Node, hint: Any, error: Any) -> ConversionProblem:
    """Reword one of pydantic's errors, and locate it at the innermost node that it concerns."""
    steps = error["loc"][1:]
    path = ""
    for step in steps:
        if isinstance(node, MappingNode) and step in node:
            node = node[step]
            path += f".{step}"
        elif isinstance(node, SequenceNode) and isinstance(step, int) and step < len(node.items):
            node = node.items[step]
            path += f"[{step}]"
    if error["type"] == "missing":
        field = str(steps[-1])
        message = f"its field '{field}' is missing"
        return ConversionProblem(node, message, f"set '{field}'", path, missing_field=field)
    if error["type"] in ("is_instance_of", "callable_type", "is_subclass_of", "is_type"):
        return ConversionProblem(
            node, f"it must be {with_article(type_name(hint))}", "to pass a bean, write {ref: its_id}", path
        )
    message = error["msg"].removeprefix("Value error, ")
    for subject in ("Input ", "String ", "Value ", "List ", "Dictionary "):
        if message.startswith(subject):
            message = "it " + message.removeprefix(subject)
    may_quote_value = error["type"] in ("value_error", "assertion_error") or "tag" in error["type"]
    return ConversionProblem(node, message, "change the value so that it fits", path, may_quote_value)
