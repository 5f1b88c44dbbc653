"""Names the likely fix for the commonest exceptions that a module raises while it is imported."""

import builtins
import os
import re
import sys
import traceback
from types import FunctionType, ModuleType

from scoutdi.diagnostics.own_code import failing_frame
from scoutdi.diagnostics.problems import closest_match, quoted

# The modules whose names are most often used without their import.
_WELL_KNOWN_MODULES = (
    "typing",
    "dataclasses",
    "datetime",
    "pathlib",
    "abc",
    "enum",
    "contextlib",
    "decimal",
    "scoutdi",
)


def remedy_for(error: BaseException) -> str:
    """Return the fix, or "" if the exception's own message is all that can be said."""
    if isinstance(error, SyntaxError):
        if re.match("<{7}|={7}|>{7}", error.text or ""):
            return "resolve the merge conflict: keep the lines that you want, and delete the markers"
        return "" if error.msg == "invalid syntax" else error.msg
    if isinstance(error, NameError) and error.name:
        return _for_unknown_name(error.name, error)
    if is_validation_error(error):
        fields = [".".join(map(str, each["loc"])) for each in error.errors() if each["loc"]]  # type: ignore[attr-defined]
        remedy = (
            "remove the instance that the module creates, and declare a property with the model as its 'type'"
        )
        return f"give {quoted(fields, limit=5)} a valid value, or {remedy}" if fields else remedy
    if "partially initialized module" in str(error):
        return "the modules import each other; move one import into a function, or under TYPE_CHECKING"
    if isinstance(error, ImportError) and error.name in sys.modules:
        wanted = re.match(r"cannot import name '(\w+)'", str(error))
        return _for_missing_import(wanted[1], sys.modules[error.name]) if wanted else ""
    if field := re.match(r"mutable default <class '(?:.*\.)?(\w+)'> for field (\w+)", str(error)):
        return f"write '{field[2]}: ... = field(default_factory={field[1]})'"
    if field := re.match(r"non-default argument '(\w+)' follows default", str(error)):
        return f"move '{field[1]}' above the fields that have a default, or give it one"
    if isinstance(error, AttributeError) and error.name:
        return _nearest(error.name, error.obj)
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, KeyError) and frames and frames[-1].f_locals.get("self") is os.environ:
        return f"set the environment variable {error.args[0]}, or declare a property and pass it in 'args'"
    return ""


def is_validation_error(error: BaseException) -> bool:
    return isinstance(error, getattr(sys.modules.get("pydantic_core"), "ValidationError", ()))


def _for_unknown_name(name: str, error: NameError) -> str:
    for module in _WELL_KNOWN_MODULES:
        if name != module and name in getattr(
            sys.modules.get(module), "__all__", dir(sys.modules.get(module))
        ):
            return f"add 'from {module} import {name}'"
    if name in sys.stdlib_module_names:
        return f"add 'import {name}'"
    frame, _ = failing_frame(error)
    if closest := closest_match(name, [*frame.f_globals, *vars(builtins)]):
        return f"did you mean '{closest}'?"
    return f"import or define '{name}' above that line"


def _for_missing_import(name: str, module: ModuleType) -> str:
    package = module.__name__.partition(".")[0]
    for other in list(sys.modules):
        is_sibling = other.partition(".")[0] == package
        if is_sibling and name in _defined_in(sys.modules[other]):
            return f"import it from '{other}'"
    own = _defined_in(module)
    return _nearest(name, module) or (f"'{module.__name__}' defines {quoted(own)}" if own else "")


def _defined_in(module: object) -> list[str]:
    """Return the public classes and functions that a module defines itself."""
    return [
        name
        for name, member in getattr(module, "__dict__", {}).items()
        if issubclass(type(member), type | FunctionType) and not name.startswith("_")
        if member.__module__ == getattr(module, "__name__", None)
    ]


def _nearest(name: str, owner: object) -> str:
    closest = closest_match(name, (each for each in dir(owner) if not each.startswith("__")))
    return f"did you mean '{closest}'?" if closest else ""
