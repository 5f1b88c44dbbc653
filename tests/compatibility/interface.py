"""Describes the public interface as facts that a program or a manifest may rely on.

Each subject, such as a method, a flag or a manifest key, gets a list of facts. A compatible change only adds
facts, so a release is kept by checking that all its facts still hold.

`python -m tests.compatibility.interface` prints the facts in the format of `released.txt`.
"""

import dis
import enum
import importlib
import inspect
import json
import typing
from types import SimpleNamespace

import click

import pytest_scoutdi
from scoutdi.cli import scoutdi as command_line
from tests.support import ROOT

PUBLIC_MODULES = [
    "scoutdi",
    "scoutdi.plugins",
    *sorted(f"scoutdi.plugins.{path.parent.name}" for path in ROOT.glob("scoutdi/plugins/*/__init__.py")),
    *(f"scoutdi.integrations.{name}" for name in ("asgi", "django", "fastapi", "flask", "wsgi")),
]

# Only scoutdi creates these, so their constructors are not public.
CREATED_BY_SCOUTDI = {
    *("App", "Config", "Events", "Invocation", "Job", "JobManager", "JobSemaphore", "Property", "Scope"),
    *("Texts", "Transaction", "InvalidJobError", "InvalidValueError", "UnknownNameError"),
    *("AppPlan", "Call", "JobAttempt", "PlannedBean", "PlannedJob", "Port", "Section"),
}
SPECIAL_METHODS = [
    f"__{name}__"
    for name in ("aenter", "aexit", "await", "call", "contains", "enter", "exit", "getitem", "iter", "len")
]


def describe():
    facts = {}
    for subject, fact in [*python_facts(), *pytest_facts(), *command_facts(), *manifest_facts()]:
        facts.setdefault(subject, {})[fact] = None
    return {subject: list(found) for subject, found in facts.items()}


def public_objects():
    """Each exported object, with its dotted name."""
    for module in map(importlib.import_module, PUBLIC_MODULES):
        for name in getattr(module, "__all__", ()):
            yield f"{module.__name__}.{name}", getattr(module, name)


def own_classes(cls):
    """The class and those of its bases that scoutdi defines."""
    return [base for base in cls.__mro__ if base.__module__.startswith("scoutdi.")]


def python_facts():
    for subject, found in public_objects():
        yield subject, "exists"
        if inspect.isclass(found):
            yield from class_facts(subject, found)
        elif inspect.isfunction(found):
            yield from signature_facts(subject, found)


def class_facts(subject, cls):
    exported = [found for _, found in public_objects()]
    for base in cls.__mro__[1:-1]:
        if base in exported or base.__module__.startswith(("builtins", "collections", "concurrent")):
            yield subject, f"subclasses {base.__name__}"
    if issubclass(cls, enum.Enum):
        for member in cls:
            yield f"{subject}.{member.name}", f"= {member.value!r}"
        return
    if typing.is_typeddict(cls):
        for key in cls.__annotations__:
            yield subject, f"has {key}"
        return
    constructor = cls.__new__ if issubclass(cls, tuple) else cls.__init__
    is_protocol = typing.Protocol in cls.__bases__
    if inspect.isfunction(constructor) and not is_protocol and cls.__name__ not in CREATED_BY_SCOUTDI:
        yield from signature_facts(subject, constructor, skip=1)
    for name in sorted(member_names(cls)):
        member = inspect.getattr_static(cls, name, None)
        yield f"{subject}.{name}", "exists"
        if isinstance(member, property) and member.fset:
            yield f"{subject}.{name}", "can be set"
        elif inspect.isfunction(member) and name not in SPECIAL_METHODS:
            yield from signature_facts(f"{subject}.{name}", member, skip=1)


def member_names(cls):
    """What the class defines or annotates, and what its constructor assigns."""
    names = set()
    for base in own_classes(cls):
        names.update(vars(base), inspect.get_annotations(base))
        if inspect.isfunction(init := vars(base).get("__init__")):
            names.update(step.argval for step in dis.get_instructions(init) if step.opname == "STORE_ATTR")
    return {name for name in names if not name.startswith("_") or name in SPECIAL_METHODS}


def signature_facts(subject, function, skip=0):
    yield subject, "async" if inspect.iscoroutinefunction(function) else "sync"
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    yield subject, f"{sum(each.default is each.empty for each in named)} required"
    for position, each in enumerate(parameters):
        if each.kind is each.VAR_POSITIONAL:
            yield subject, f"*args from {position}"
        elif each.kind is each.VAR_KEYWORD:
            yield subject, "**kwargs"
            for keys in typing.get_args(each.annotation):  # Unpack[SomeTypedDict]
                yield from ((subject, f"{key}=") for key in keys.__annotations__)
        else:
            if each.kind is not each.KEYWORD_ONLY:
                yield subject, f"{each.name} at {position}"
            if each.kind is not each.POSITIONAL_ONLY:
                yield subject, f"{each.name}="
            if each.default is not each.empty:
                yield subject, f"{each.name} defaults to {default_text(each.default)}"


def default_text(value):
    return repr(value) if isinstance(value, str | int | float | tuple | None) else "an object"


def pytest_facts():
    for name in vars(pytest_scoutdi):
        if name.startswith("scout_"):
            yield f"pytest fixture {name}", "exists"
    options, markers = {}, []
    pytest_scoutdi.pytest_addoption(
        SimpleNamespace(addini=lambda name, help, **keys: options.update({name: keys}))
    )
    for name, keys in options.items():
        for key, value in keys.items():
            yield f"pytest option {name}", f"{key} is {value}"
    pytest_scoutdi.pytest_configure(SimpleNamespace(addinivalue_line=lambda _, line: markers.append(line)))
    for marker in markers:
        name, _, keys = marker.partition(")")[0].partition("(")
        for key in keys.split(", "):
            yield f"pytest marker {name}", key


def command_facts():
    context = click.Context(command_line)
    keys = [module.rpartition(".")[2] for module in PUBLIC_MODULES if module.startswith("scoutdi.plugins.")]
    of_plugins = {key: command_line.get_command(context, key) for key in keys}
    for name, command in {"": command_line, **command_line.commands, **of_plugins}.items():
        prefix = f"$ scoutdi {name}".strip()
        yield prefix, f"{sum(each.required for each in command.params)} required"
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        for position, argument in enumerate(arguments):
            yield prefix, f"{argument.human_readable_name} at {position}"
        for option in (each for each in command.params if isinstance(each, click.Option)):
            for flag in option.opts:
                yield from ((f"{prefix} {flag}", fact) for fact in option_facts(option))


def option_facts(option):
    yield "flag" if option.is_flag else "takes a value"
    if option.multiple:
        yield "repeatable"
    if not option.is_flag and isinstance(option.default, str | int):
        yield f"defaults to {option.default}"
    for choice in getattr(option.type, "choices", ()):
        yield f"accepts {choice}"


def manifest_facts():
    schema = json.loads((ROOT / "schemas" / "manifest.schema.json").read_text())
    for path, node in schema_nodes(schema):
        subject = f"manifest {path}".strip()
        yield subject, "exists"
        kinds = node.get("type", [])
        yield from ((subject, kind) for kind in ([kinds] if isinstance(kinds, str) else kinds))
        yield from ((subject, f"accepts {value}") for value in node.get("enum", ()) if value is not None)
        if "properties" in node:
            yield subject, f"requires {', '.join(node.get('required', ())) or 'no key'}"


def schema_nodes(schema):
    """Each part of the schema, with the dotted path that it describes. `*` is any name, `[]` any item."""

    def walk(node, path, references):
        yield path.lstrip("."), node
        if (reference := node.get("$ref")) and reference not in references:
            target = schema
            for step in reference.split("/")[1:]:
                target = target[step]
            yield from walk(target, path, {*references, reference})
        for branch in (*node.get("anyOf", ()), node.get("then"), node.get("else")):
            if branch:
                yield from walk(branch, path, references)
        for key, child in node.get("properties", {}).items():
            # A profile repeats the top-level sections, which have been described already.
            yield from walk({} if path == ".profiles.*" else child, f"{path}.{key}", references)
        for keyword, step in (("additionalProperties", ".*"), ("items", "[]")):
            if isinstance(node.get(keyword), dict):
                yield from walk(node[keyword], path + step, references)

    return walk(schema, "", set())


if __name__ == "__main__":
    for subject, facts in describe().items():
        print(f"{subject}: {'; '.join(facts)}")
