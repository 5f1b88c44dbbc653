"""`{0}` and `{name}` in a text."""

import re
from collections.abc import Mapping, Sequence

_PLACEHOLDER = re.compile(r"\{([0-9]{1,9}|(?!\d)\w+)\}")


def placeholders(text: str) -> set[str]:
    return set(_PLACEHOLDER.findall(text))


def fill(text: str, args: Sequence[object], named: Mapping[str, object]) -> str:
    def inserted(match: re.Match[str]) -> str:
        name = match[1]
        if name.isdecimal():
            value = args[int(name)] if int(name) < len(args) else match[0]
        else:
            value = named.get(name, match[0])
        return "" if value is None else str(value)

    return _PLACEHOLDER.sub(inserted, text)


def shortcut(text: str) -> tuple[int, str]:
    """How many arguments fill `text` as a %-format, and that format; -1 unless it has {0}, {1}... in turn."""
    names = _PLACEHOLDER.findall(text)
    if names != [str(number) for number in range(len(names))]:
        return -1, ""
    return len(names), _PLACEHOLDER.sub("%s", text.replace("%", "%%"))
