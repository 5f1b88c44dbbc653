"""The `module:name` by which a manifest names code, and the place of the code that called scoutdi."""

import inspect
import re
import traceback
from typing import Any

from scoutdi.diagnostics.own_code import is_scoutdi
from scoutdi.diagnostics.problems import Location

_DOTTED_PATTERN = r"(?!\d)\w+(\.(?!\d)\w+)*"

REFERENCE = re.compile(f"{_DOTTED_PATTERN}:{_DOTTED_PATTERN}")

DOTTED_NAME = re.compile(_DOTTED_PATTERN)


def code_name(target: Any) -> str:
    """Return the `module:name` of a class or function, or of the class of any other object."""
    name = getattr(target, "__qualname__", None) or type(target).__qualname__
    return f"{getattr(target, '__module__', None) or type(target).__module__}:{name}"


def caller_location() -> Location:
    """Return the location of the user's code that called scoutdi."""
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if not is_scoutdi(frame.f_code.co_filename):
            return Location(frame.f_code.co_filename, frame.f_lineno)
    return Location("<python>")
