"""Converts nodes to pydantic models, dataclasses and TypedDicts, and checks constraints with pydantic.

pydantic's errors quote their input, which may be a secret, so they are reworded and never propagate.
"""

import dataclasses
import json
import re
import sys
import typing
from collections.abc import Callable, Iterable
from functools import lru_cache
from types import GenericAlias
from typing import Any

from scoutdi.diagnostics.problems import closest_match, quoted, with_article
from scoutdi.values.aliases import expand_aliases
from scoutdi.values.annotations import annotations_of, class_hints
from scoutdi.values.conversion_error import ConversionError, ConversionProblem, convert_each
from scoutdi.values.fields import (
    ModelField,
    field_aliases,
    fields_by_key,
    model_fields,
    models_in,
    nested_hints,
    parses_json,
)
from scoutdi.values.frozen import thaw
from scoutdi.values.hints import is_model, origin_class, type_name, unwrap
from scoutdi.values.nodes import (
    InstanceNode,
    KeptNode,
    MappingNode,
    Node,
    ScalarNode,
    SequenceNode,
    is_null,
    to_python,
)
from scoutdi.values.wrappers import is_secret_type, is_url_type

_PARSING_ERRORS = {"int_parsing": int, "float_parsing": float, "bool_parsing": bool}


def constrains(metadata: Iterable[object]) -> bool:
    """Return whether any of the `Annotated` metadata is meant for pydantic."""
    return any(type(item).__module__.startswith(("pydantic", "annotated_types")) for item in metadata)


def fields_of(hint: Any) -> dict[str, Any] | None:
    """Return the field types of a pydantic model, dataclass or TypedDict by input name, or else None."""
    cls: Any = origin_class(hint)
    # A TypedDict of typing_extensions is left to pydantic.
    if not (is_model(cls) or dataclasses.is_dataclass(cls) or typing.is_typeddict(cls)):
        return None
    fields = model_fields(hint) or []
    if is_model(cls):
        return {key: expand_aliases(field.info.annotation) for field in fields for key in field.inputs}
    hints = class_hints(cls)
    return {key: expand_aliases(hints[field.name]) for field in fields for key in (*field.inputs, field.name)}


def keyword_for(target: Any, name: str) -> str:
    """Return the keyword that sets a parameter. A model's signature hides an alias such as `from-address`."""
    if not is_model(target) or name in (fields_of(target) or ()) or name not in target.model_fields:
        return name
    return next(iter(field_aliases(target.model_fields[name])), name)


def has_secret_field(hint: Any) -> bool:
    """Return whether the type is, or contains at any depth, a secret type such as `SecretStr`."""
    return any(map(is_secret_type, nested_hints(hint)))


def has_url_field(hint: Any) -> bool:
    """Return whether the type is, or contains at any depth, one of pydantic's URLs."""
    return any(map(is_url_type, nested_hints(hint)))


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
    described = fields_by_key(hint)
    values: dict[str, Any] = {}
    problems = _unknown_field_problems(node, hint, fields)
    misspelt: list[ConversionProblem] = []
    for name, child in node.entries.items():
        if name in described and parses_json(described[name].hint) and not is_null(child):
            values[name] = json_text(child)
            continue
        try:
            # Through `convert_each`, which puts the field's name in the path of a problem.
            values[name] = convert_each(convert, {f".{name}": (child, fields.get(name, Any))})[0]
        except ConversionError as error:
            if is_validated:  # A validator may accept what the bare type does not.
                values[name] = unconverted(child)
                misspelt += [problem for problem in error.problems if problem.unknown_field]
            else:
                problems += error.problems
    if problems:
        raise ConversionError(problems)
    if sys.version_info < (3, 12) and typing.is_typeddict(hint):
        names = {described[key].name: value for key, value in values.items()}
        return validate(node, _backported(hint, class_hints(hint)), names)
    # A field whose alias is a path into nested input is set by its name, and a dataclass's field may be.
    by_name = any(
        key not in field.inputs or hasattr(getattr(field.info, "validation_alias", None), "path")
        for key, field in described.items()
        if key in values
    )
    kept = _kept_fields_with_validators(node, hint, described)
    try:
        instance = validate(node, hint, values, by_name=by_name or None)
    except ConversionError as error:
        if misspelt:  # pydantic ignores a misspelt field, and only misses the right one.
            raise ConversionError(misspelt) from None
        # A field's validator may refuse its own result, or fail on it. Any other problem stands.
        if not kept or not all(each.is_failure or each.path[1:] in kept for each in error.problems):
            raise
        changed = {key: value for key, value in values.items() if key not in kept}
        instance = validate(node, hint, changed, by_name=by_name or None)
    for key, value in kept.items():
        object.__setattr__(instance, described[key].name, thaw(value))
    return instance


def _kept_fields_with_validators(node: Node, hint: Any, fields: dict[str, ModelField]) -> dict[str, Any]:
    """Return the values that a default instance has kept, and that a second validation could change."""
    if type(node) is not InstanceNode:
        return {}
    decorators = getattr(getattr(hint, "__pydantic_decorators__", None), "field_validators", {})
    validated = {name for decorator in decorators.values() for name in decorator.info.fields}
    return {
        key: child.value
        for key, child in node.entries.items()
        if isinstance(child, KeptNode) and key in fields
        if validated & {fields[key].name, "*"}
        or any(type(item).__module__.startswith("pydantic") for item in unwrap(fields[key].hint)[1])
    }


def json_text(node: Node) -> object:
    """Return the node as the text that pydantic's `Json` takes."""
    if isinstance(node, ScalarNode) and node.style != "plain":
        return node.text
    return json.dumps(to_python(node), default=str)


def possible_models(options: list[Any], node: MappingNode) -> list[Any]:
    """Return the models of a union that fit the mapping best: by its tags, and then by its keys."""

    def known_keys(fields: dict[str, ModelField]) -> int:
        return sum(key in fields or key.partition(".")[0] in fields for key in node.entries)

    return _best(tagged_models(options, node), known_keys)


def tagged_models(options: list[Any], node: MappingNode) -> list[Any]:
    """Return the models of a union whose tags, such as `kind: Literal["disk"]`, fit the mapping best."""

    def is_wrong_tag(hint: Any, child: Node) -> bool:
        if typing.get_origin(hint) is not typing.Literal or is_null(child):
            return False
        return _tag_text(unconverted(child)) not in map(_tag_text, typing.get_args(hint))

    def fit(fields: dict[str, ModelField]) -> int:
        pairs = ((fields[key], child) for key, child in node.entries.items() if key in fields)
        return -sum(is_wrong_tag(unwrap(field.hint)[0], child) for field, child in pairs)

    return _best(options, fit)


def _best(options: list[Any], score_of: Callable[[dict[str, ModelField]], int]) -> list[Any]:
    scores = [score_of(fields_by_key(option)) for option in options]
    return [option for option, score in zip(options, scores, strict=True) if score == max(scores)]


def _tag_text(tag: object) -> str:
    return str(getattr(tag, "value", tag)).strip().casefold()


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


def takes_other_keys(hint: Any) -> bool:
    """Return whether the model allows extra keys, or has a validator that sees its input first."""
    validators = getattr(getattr(hint, "__pydantic_decorators__", None), "model_validators", {})
    return _allows_extra(hint) or any(each.info.mode != "after" for each in validators.values())


def _allows_extra(hint: Any) -> bool:
    return bool(getattr(hint, "model_config", {}).get("extra") == "allow")


def check_names(node: MappingNode, hint: Any, fields: dict[str, Any]) -> None:
    """Raise `ConversionError` if the mapping has a key that is not one of the type's fields."""
    if problems := _unknown_field_problems(node, hint, fields):
        raise ConversionError(problems)


def _unknown_field_problems(node: MappingNode, hint: Any, fields: dict[str, Any]) -> list[ConversionProblem]:
    if _allows_extra(hint):
        return []
    return [unknown_field_problem(node.keys[name], hint) for name in node.entries if name not in fields]


def unknown_field_problem(key: ScalarNode, hint: Any) -> ConversionProblem:
    """Return the problem for a key that is no field of the model, with the field that was likely meant."""
    fields = {name: field.hint for field in model_fields(hint) or () for name in field.inputs}
    own = fields_by_key(hint).get(key.text)
    meant = own.inputs[0] if own else closest_match(key.text, fields)
    remedy = f"did you mean '{meant}'?" if meant else f"remove it, or choose from {quoted(fields, limit=30)}"
    for name, field in fields.items():
        for inner in (inner for model in models_in(field) for inner in fields_by_key(model)):
            if key.text.lower() in (inner.lower(), f"{name}_{inner}".lower(), f"{name}{inner}".lower()):
                meant, remedy = name, f"'{inner}' belongs under '{name}': write '{name}.{inner}'"
    return ConversionProblem(key, with_article(type_name(hint)), remedy, unknown_field=meant or key.text)


def validate(node: Node, hint: Any, value: object, by_name: bool | None = None) -> Any:
    """Return `value` as pydantic validates it for `hint`, or raise a `ConversionError` about `node`."""
    import pydantic

    try:
        adapter = _cached_adapter(hint) if isinstance(hint, type) else _make_adapter(hint)
        return adapter.validate_python((value,), by_name=by_name)[0]
    except pydantic.ValidationError as validation_error:
        errors = validation_error.errors(include_input=False, include_url=False, include_context=False)
        problems = [_to_problem(node, hint, error) for error in errors]
    except ImportError as error:
        problems = [ConversionProblem(node, *describe_missing_library(hint, error))]
    except Exception as error:  # A bug in a validator, or a model that is not fully defined.
        message = f"checking it raised {type(error).__name__}: {error}"
        problems = [
            ConversionProblem(node, message, f"mend {type_name(hint)}", may_quote_value=True, is_failure=True)
        ]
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
            node,
            f"it must be {with_article(type_name(hint))}",
            "to pass a bean, write {ref: its_id}",
            path,
            wants_bean=True,
        )
    message = error["msg"].removeprefix("Value error, ")
    for subject in ("Input ", "String ", "Value ", "List ", "Dictionary "):
        if message.startswith(subject):
            message = "it " + message.removeprefix(subject)
    may_quote_value = error["type"] in ("value_error", "assertion_error") or "tag" in error["type"]
    remedy = "change the value so that it fits"
    if error["type"].startswith(("greater_than", "less_than")):
        remedy = message.replace("it should be", "write a value", 1)
        is_duration = error["type"].startswith("greater") and re.search(r"\d (minute|hour|day)", message)
        if is_duration and isinstance(node, ScalarNode) and node.text.isdigit():
            remedy = f"a number alone means seconds; add its unit, such as m, h or d, and {remedy}"
    problem = ConversionProblem(node, message, remedy, path, may_quote_value)
    if isinstance(node, ScalarNode) and error["type"] in _PARSING_ERRORS:
        from scoutdi.values.corrections import correction

        return problem._replace(correction=correction(node.text, _PARSING_ERRORS[error["type"]]))
    return problem
