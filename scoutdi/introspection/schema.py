"""Generates the JSON Schema for one app's manifest, with its bean ids, arguments and property keys."""

import copy
import inspect
from collections.abc import Iterable, Mapping
from typing import Any

from scoutdi.beans.definitions import BeanDefinition
from scoutdi.beans.planning.planner import plan_beans
from scoutdi.beans.signatures import NO_HINT, Signature, UnresolvedHint
from scoutdi.config.declarations import PropertyDeclarations
from scoutdi.loading.blueprint import configure_plugins
from scoutdi.loading.sources import LoadedSources
from scoutdi.manifest.merging import BEAN_FACTORY_KEYS
from scoutdi.values.hints import type_name

_ARGUMENT = {"$ref": "#/$defs/argument"}


def app_schema(schema: dict[str, Any], sources: LoadedSources, services: Iterable[type]) -> dict[str, Any]:
    """Extend the general manifest schema with the names that this app declares, and return it.

    It works for a manifest with mistakes too, because editors use the schema to show those mistakes.
    """
    manifest, declarations = sources.manifest, sources.snapshot.declarations
    conditions = sources.conditions(sources.files.report)
    plugins = configure_plugins(sources, conditions, beans_only=True)
    added = plugins.additions.beans if plugins else None
    draft = plan_beans(
        manifest.root.mapping("beans"), conditions, declarations, [*services], of_plugins=added
    )
    layers = [manifest.root, *(overlay for _, overlay in manifest.declared_profiles.mappings())]
    ids = {bean_id for layer in layers for bean_id in layer.mapping("beans").entries}
    ids |= {bean_id for bean_id in draft.plan.index.declared if "." not in bean_id}
    property_keys = set(declarations.by_name)
    for layer in layers:
        property_keys.update(layer.mapping("config").mapping("properties").entries)

    definitions = schema["$defs"]
    # A profile may give a bean another class, and declare further properties.
    definitions["profile"]["properties"]["beans"] = copy.deepcopy(schema["properties"]["beans"])
    definitions["profile"]["properties"]["config"] = copy.deepcopy(definitions["config"])
    _add_references(definitions, ids, property_keys)
    main_args = schema["properties"]["main"]["properties"]["args"]
    main_args |= {"items": _ARGUMENT, "additionalProperties": _ARGUMENT}
    _add_bean_args(schema, draft.factories.signatures)
    definitions["config"]["properties"]["values"] |= _values_schema(declarations, "")
    return schema


def _add_references(definitions: dict[str, Any], ids: set[str], property_keys: set[str]) -> None:
    """Allow only the app's bean ids and property keys wherever the manifest refers to one."""
    definitions["bean_id"] = {"anyOf": [{"enum": [*sorted(ids), None]}, {"$ref": "#/$defs/placeholder"}]}
    attribute = rf"^({'|'.join(sorted(ids))}|scoutdi\.\w+)(\.\w+)+$"
    definitions["argument"] = {
        "if": {"type": "object", "maxProperties": 1},
        "then": {
            "properties": {
                "ref": {"anyOf": [{"$ref": "#/$defs/bean_id"}, {"type": "string", "pattern": attribute}]},
                "import": {},
                "property": {"enum": [*sorted(property_keys), None]},
                "literal": {},
            },
            "additionalProperties": _ARGUMENT,
        },
        "else": {"items": _ARGUMENT, "additionalProperties": _ARGUMENT},
    }
    bean_keys = definitions["bean"]["properties"]
    for key in ("replaces", "decorates"):
        bean_keys[key]["$ref"] = "#/$defs/bean_id"
    bean_keys["needs"] |= {"items": {"$ref": "#/$defs/bean_id"}}
    bean_keys["value"] |= _ARGUMENT
    job_keys = definitions["job"]["properties"]
    for arguments_schema in (bean_keys["args"], bean_keys["attributes"], job_keys["args"]):
        arguments_schema |= {"items": _ARGUMENT, "additionalProperties": _ARGUMENT}


def _add_bean_args(schema: dict[str, Any], signatures: Mapping[BeanDefinition, Signature | None]) -> None:
    """Describe each bean's `args` by its signature, also in a profile that keeps its class or factory."""
    beans = schema["properties"]["beans"]
    beans["properties"] = {
        bean.id: {"$ref": "#/$defs/bean", "properties": {"args": _args_schema(signature)}}
        for bean, signature in signatures.items()
        if signature and not (bean.built_in or bean.of_plugin)
    }
    keeps_its_source = {"not": {"anyOf": [{"required": [key]} for key in BEAN_FACTORY_KEYS]}}
    schema["$defs"]["profile"]["properties"]["beans"]["properties"] = {
        bean_id: {"$ref": "#/$defs/bean", "if": keeps_its_source, "then": bean_schema}
        for bean_id, bean_schema in beans["properties"].items()
    }


def _args_schema(signature: Signature) -> dict[str, Any]:
    """Return the schema of the `args` mapping for one signature."""

    def describe_hint(hint: Any) -> dict[str, str]:
        if hint is NO_HINT:
            return {}
        return {"description": hint.text if isinstance(hint, UnresolvedHint) else type_name(hint)}

    return {
        "properties": {
            parameter.name: describe_hint(parameter.hint)
            for parameter in signature.parameters
            if not parameter.variadic
        },
        "additionalProperties": signature.variadic(inspect.Parameter.VAR_KEYWORD) is not None,
    }


def _values_schema(declarations: PropertyDeclarations, prefix: str) -> dict[str, Any]:
    """Return the schema for the property keys below `prefix`, in both their dotted and nested forms."""
    properties: dict[str, Any] = {
        group.removeprefix(prefix): _values_schema(declarations, f"{group}.")
        for group in sorted(declarations.groups)
        if group.startswith(prefix)
    }
    patterns: dict[str, Any] = {"^_": {}}
    for name, declared in declarations.by_name.items():
        if name.startswith(prefix):
            properties[name.removeprefix(prefix)] = {
                "description": declared.description or type_name(declared.hint)
            }
            if declared.shape != "single":
                patterns["^" + name.removeprefix(prefix).replace(".", r"\.") + r"[.\[]"] = {}
    for name in declarations.open_prefixes.names:
        if name.startswith(prefix):
            first_part = name.removeprefix(prefix).partition(".")[0]
            patterns[f"^{first_part}([.]|$)"] = {}
    is_open = bool(prefix and declarations.open_prefixes.variable_for(prefix))
    return {"properties": properties, "patternProperties": patterns, "additionalProperties": is_open}
