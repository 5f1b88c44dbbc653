"""Names the likely fix for the commonest exceptions that a module raises while it is imported."""

import builtins
import os
import re
import sys
import traceback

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
        return _nearest(wanted[1], sys.modules[error.name]) if wanted else ""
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


def _nearest(name: str, owner: object) -> str:
    closest = closest_match(name, (each for each in dir(owner) if not each.startswith("__")))
    return f"did you mean '{closest}'?" if closest else ""
