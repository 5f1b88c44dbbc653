"""Builds the declaration of a property from the type hint and the default of a bean's parameter."""

import dataclasses
from typing import Any, get_args, get_origin

from scoutdi.config.declarations import PropertyDeclaration
from scoutdi.diagnostics.problems import Location
from scoutdi.values import models
from scoutdi.values.conversion_error import ConversionError
from scoutdi.values.convert import MAPPINGS, SEQUENCES, convert, text_of
from scoutdi.values.fields import is_model_type, models_in, parses_json, set_fields
from scoutdi.values.hints import bare_type
from scoutdi.values.nodes import MappingNode, Node, ObjectNode, SequenceNode, mapping_of

_MAX_DEFAULT_DEPTH = 16


def declare_parameter(key: str, where: Location, hint: Any) -> PropertyDeclaration:
    """Return the declaration of a required property whose values have the type `hint`."""
    bare = bare_type(hint)
    origin, arguments = get_origin(bare) or bare, get_args(bare)
    secret = models.has_secret_field(hint)
    single = PropertyDeclaration(key, where, MappingNode(where), "single", bare, "", False, secret, (), hint)
    if parses_json(hint):
        return single
    if origin in (*SEQUENCES, *MAPPINGS) and (not arguments or arguments[-1] is Any):
        single = dataclasses.replace(single, keeps_types=True)
    if origin in SEQUENCES:
        is_uniform = arguments and (origin is not tuple or arguments[-1] is ...)
        return dataclasses.replace(single, shape="list", item=arguments[0] if is_uniform else Any)
    if origin in MAPPINGS:
        return dataclasses.replace(single, shape="map", item=arguments[-1] if arguments else Any)
    return dataclasses.replace(single, shape="model") if models_in(bare) else single


def with_default(declaration: PropertyDeclaration, default: Any, origin: Location) -> PropertyDeclaration:
    """Give the property a parameter's default. It becomes optional instead if no such value can have it."""
    if default is not None:
        if declaration.shape != "single" and declaration.names_its_type and is_model_type(type(default)):
            default = default if type(default) is declaration.item else set_fields(default)
        node = _default_node(default, origin, 0 if declaration.shape == "single" else _MAX_DEFAULT_DEPTH)
        try:
            convert(node, declaration.hint)
        except ConversionError:
            pass  # A marker for "not given", say.
        else:
            options = declaration.options.copy()
            options.put("default", node)
            return dataclasses.replace(declaration, options=options, has_parameter_default=True)
    return dataclasses.replace(declaration, optional=True)


def _default_node(value: Any, where: Location, depth: int) -> Node:
    """Return a node that other sources can merge entries into. Its text has no placeholders."""
    if depth and type(value) in (list, tuple):
        return SequenceNode([_default_node(item, where, depth - 1) for item in value], where)
    if depth and isinstance(value, MAPPINGS):
        nodes = {text_of(name): _default_node(item, where, depth - 1) for name, item in value.items()}
        return mapping_of(nodes, where)
    return ObjectNode(value, where)
