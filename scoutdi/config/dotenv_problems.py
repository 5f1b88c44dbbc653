"""Words the problems of the references in a `.env` file, and never quotes what may be part of a password."""

import re
from collections.abc import Collection, Mapping

from scoutdi.config.dotenv_expansion import Unexpanded
from scoutdi.config.near_misses import near_miss
from scoutdi.diagnostics.problems import Location
from scoutdi.diagnostics.report import Explanation
from scoutdi.values.placeholder_syntax import is_safe_to_show

_QUOTE_HINT = "to keep it as it is, put the value in single quotes"
# Other tools' ways to name a variable, with or without a fallback.
_OTHER_SYNTAX = r"\{? *(?:(?:oc\.)?env[:.])?([A-Za-z_]\w*) *\}?(?:(?::=|[:=,]) *([^{}]*))?"


def explain_reference(
    reference: Unexpanded,
    where: Location,
    is_sensitive: bool,
    known_names: Collection[str],
    later_lines: Mapping[str, int],
) -> Explanation:
    """Return the problem of a reference that stays as it is. `later_lines` has the names set below it."""
    name = reference.name
    if reference.reason in ("malformed", "unclosed") or name.startswith("env."):
        return _explain_malformed(reference, where, is_sensitive, known_names)
    shown = name in later_lines or not is_sensitive or (is_safe_to_show(name) and "_" in name)
    message = f"the variable {name}" if shown else "a variable that this value names"
    if reference.reason == "required":
        message += " is not set" + (f": {reference.why}" if reference.why else "")
    else:
        message += " is not set, so its ${...} stays as it is written"
    if name in later_lines:
        hint = f"it is set on line {later_lines[name]}; move that line above this one"
    elif nearest := near_miss(name, known_names):
        hint = f"did you mean ${{{nearest}}}?"
    elif reference.reason == "required":
        hint = f"set {name if shown else 'it'} on an earlier line or in the environment"
    else:
        example = name if shown else "NAME"
        hint = f"set it on an earlier line or in the environment, or write ${{{example}:-fallback}}"
        hint += f"; {_QUOTE_HINT}"
    return Explanation("unset-variable", where, message, hint, cause=("unset-variable", name))


def _explain_malformed(
    reference: Unexpanded, where: Location, is_sensitive: bool, known_names: Collection[str]
) -> Explanation:
    if reference.reason == "unclosed":
        return Explanation(
            "bad-placeholder", where, "this ${ is never closed", f"close it with }}; {_QUOTE_HINT}"
        )
    hint = "write ${NAME} or ${NAME:-fallback}; the only filter is |url"
    other = re.fullmatch(_OTHER_SYNTAX, reference.name)
    if other and (other[1] in known_names or not is_sensitive):
        fallback = "" if other[2] is None else ":-" + ("..." if is_sensitive else other[2])
        hint = f"write ${{{other[1]}{fallback}}}"
    message = "a .env file has no such ${...}, so it stays as it is written"
    return Explanation("bad-placeholder", where, message, f"{hint}; {_QUOTE_HINT}")


def explain_bare_name(name: str, where: Location) -> Explanation:
    message = f"the name {name} has no braces here, so it is not expanded"
    return Explanation("foreign-placeholder", where, message, f"write ${{{name}}}; {_QUOTE_HINT}")
