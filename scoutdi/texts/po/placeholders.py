"""Finds and fills in the placeholders of a gettext message: `%(name)s`, `%d`, `%1$s`, `{name}` and `{}`."""

import re
from collections.abc import Collection, Mapping
from itertools import count
from typing import NamedTuple

_PRINTF = (
    r"%(?:\((?P<key>\w+)\)|(?P<position>[1-9][0-9]?)\$)?"
    r"(?P<options>[-+#]*[0-9]{0,3}(?:\.[0-9]{1,3})?)[lhz]{0,2}(?P<type>[sdiurfFeEgGxX])"
)
_BRACES = r"\{(?P<field>[0-9]{1,3}|(?!\d)\w*)(?P<spec>(?:![rsa])?(?::(?:(?![0-9]{4})[^{}])*)?)\}"
_HAS_PRINTF = re.compile(_PRINTF)
_HAS_BRACES = re.compile(_BRACES)
_OTHER_PERCENT = re.compile(r"%[A-Za-z]")


class Syntax(NamedTuple):
    """Which kinds of placeholder a message has."""

    printf: bool
    braces: bool


class Slot(NamedTuple):
    """One placeholder. `template` formats a single value, by `%` or by `str.format`."""

    name: str
    template: str
    written: str


Parts = tuple[str | Slot, ...]

_TOKENS = {
    Syntax(printf=True, braces=False): re.compile(f"%%|{_PRINTF}"),
    Syntax(printf=False, braces=True): re.compile(rf"\{{\{{|\}}\}}|{_BRACES}"),
    Syntax(printf=True, braces=True): re.compile(rf"%%|{_PRINTF}|\{{\{{|\}}\}}|{_BRACES}"),
}


def syntax_of(flags: Collection[str], texts: Collection[str]) -> Syntax:
    """Return the syntax that an entry's flags name. Without such a flag, its texts decide."""
    printf = any(f"{language}-format" in flags for language in ("python", "c", "php", "javascript"))
    braces = "python-brace-format" in flags
    if printf or braces:
        return Syntax(printf, braces)
    text = "\n".join(texts)
    if "%" in text and "no-python-format" not in flags and "no-c-format" not in flags:
        # %d.%m.%Y is a pattern for strftime.
        rest, found = _HAS_PRINTF.subn("", text.replace("%%", ""))
        printf = bool(found) and not _OTHER_PERCENT.search(rest)
    return Syntax(printf, "no-python-brace-format" not in flags and bool(_HAS_BRACES.search(text)))


def split(text: str, syntax: Syntax) -> Parts:
    """Return the literal parts and the placeholders of a text. A positional one is named by its number."""
    if syntax not in _TOKENS:
        return (text,)
    parts: list[str | Slot] = []
    positions = count()
    end = 0
    for match in _TOKENS[syntax].finditer(text):
        parts.append(text[end : match.start()])
        end = match.end()
        if match[0] in ("%%", "{{", "}}"):
            parts.append(match[0][0])
        elif match[0][0] == "{":
            parts.append(Slot(match["field"] or str(next(positions)), f"{{{match['spec']}}}", match[0]))
        else:
            name = match["key"] or str(int(match["position"]) - 1 if match["position"] else next(positions))
            parts.append(Slot(name, f"%{match['options']}{match['type']}", match[0]))
    return (*parts, text[end:])


def slots_in(texts: Collection[str], syntax: Syntax) -> dict[str, str]:
    """Return the placeholders of the texts as they are written, by name."""
    return {
        part.name: part.written for text in texts for part in split(text, syntax) if isinstance(part, Slot)
    }


def fill(parts: Parts, arguments: Mapping[str, object]) -> str:
    """Join the parts. A placeholder that has no argument stays in the text."""
    return "".join([part if isinstance(part, str) else _show(part, arguments) for part in parts])


def _show(slot: Slot, arguments: Mapping[str, object]) -> str:
    if slot.name not in arguments:
        return slot.written
    value = arguments[slot.name]
    if value is None:
        return ""
    try:
        return slot.template % (value,) if slot.template[0] == "%" else slot.template.format(value)
    except (TypeError, ValueError, ArithmeticError):  # Such as a word for %d.
        return str(value)
