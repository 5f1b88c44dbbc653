"""`{0}` and `{name}` in a text."""

import re
from collections.abc import Callable, Mapping, Sequence

Shortcut = tuple[str, int, Callable[..., str]]

_PLACEHOLDER = re.compile(r"\{([0-9]{1,9}|(?!\d)\w+)\}")


def placeholders(text: str) -> set[str]:
    return set(_PLACEHOLDER.findall(text))


def fill(text: str, args: Sequence[object], named: Mapping[str, object]) -> str:
    def replacement(match: re.Match[str]) -> str:
        name = match[1]
        if name.isdecimal():
            value = args[int(name)] if int(name) < len(args) else match[0]
        else:
            value = named.get(name, match[0])
        return "" if value is None else str(value)

    return _PLACEHOLDER.sub(replacement, text)


def shortcut(text: str) -> Shortcut:
    """For the commonest texts, a count of arguments and a function that fills in just so many, quickly."""
    match _PLACEHOLDER.split(text):
        case [_]:
            return verbatim(text)
        case [start, "0", end]:
            return text, 1, lambda x: f"{start}{'' if x is None else x!s}{end}"
        case [start, "0", middle, "1", end]:
            return (
                text,
                2,
                lambda x, y: f"{start}{'' if x is None else x!s}{middle}{'' if y is None else y!s}{end}",
            )
    return general(text)


def verbatim(text: str) -> Shortcut:
    return text, 0, text.__str__


def general(text: str) -> Shortcut:
    return text, -1, str
