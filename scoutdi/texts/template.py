"""Fills in the text placeholders, `{0}` and `{name}`, of a translated text."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial

# A text, a number of positional arguments, and a function that fills in exactly that many.
# With the number `ANY_ARGUMENTS`, the function takes the positional and the named arguments as two values.
Shortcut = tuple[str, int, Callable[..., str]]

ANY_ARGUMENTS = -1

_PLACEHOLDER = re.compile(r"\{([0-9]{1,9}|(?!\d)\w+)\}")


def placeholders(text: str) -> set[str]:
    """Return the names and numbers of the text placeholders in `text`."""
    return set(_PLACEHOLDER.findall(text))


def fill(text: str, args: Sequence[object], named: Mapping[str, object]) -> str:
    """Replace each text placeholder with its argument. One that has no argument stays in the text."""

    def replacement(match: re.Match[str]) -> str:
        name = match[1]
        if name.isdecimal():
            value = args[int(name)] if int(name) < len(args) else match[0]
        else:
            value = named.get(name, match[0])
        return "" if value is None else str(value)

    return _PLACEHOLDER.sub(replacement, text)


def shortcut(text: str) -> Shortcut:
    """Return a fast way to fill in a text that has no placeholders, only `{0}`, or `{0}` and then `{1}`.

    Any other text gets the `general` shortcut.
    """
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
    """Return the shortcut for a text that is returned as it is."""
    return text, 0, text.__str__


def general(text: str) -> Shortcut:
    """Return a shortcut that takes any arguments."""
    return text, ANY_ARGUMENTS, partial(fill, text)
