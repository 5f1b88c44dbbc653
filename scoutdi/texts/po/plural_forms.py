"""Reads and applies the `Plural-Forms` header of a `.po` file."""

import gettext
import re
from collections.abc import Callable
from functools import lru_cache

ENGLISH = "n != 1"

_PLURAL = re.compile(r"\bplural\s*=([^;]*)")
_EVERYDAY_COUNTS = range(200)


def expression_in(header: str) -> str | None:
    """Return the expression in a file's header. It is "" if that is broken, and None if there is none."""
    line = re.search(r"^Plural-Forms:(.*)", header, re.MULTILINE | re.IGNORECASE)
    if not line or not line[1].strip() or "EXPRESSION" in line[1]:  # The last is a template's stand-in.
        return None
    match = _PLURAL.search(line[1])
    try:
        return match[1].strip() if match and forms_in_use(match[1].strip()) else ""
    except (ValueError, SyntaxError, ArithmeticError):
        return ""


@lru_cache(maxsize=256)
def rule_of(expression: str) -> Callable[[int], int]:
    """Return the function from a count to the index of its form. gettext admits nothing but arithmetic."""
    return gettext.c2py(expression)


@lru_cache(maxsize=256)
def forms_in_use(expression: str) -> dict[int, int]:
    """Return the index of each form that everyday counts select, with the first such count."""
    rule = rule_of(expression)
    return {rule(count): count for count in reversed(_EVERYDAY_COUNTS)}
