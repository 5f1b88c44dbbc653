"""Normalises locale names, and computes their fallback chains.

A normalised locale looks like `de_CH` or `zh_Hant_TW`. The empty string stands for a bundle's base file.
"""

import re

_MAX_SUBTAGS = 6
_SCRIPT_LENGTH = 4  # A subtag of this length names a script, such as `Hant`.
_LOCALE = re.compile(r"[A-Za-z]{2,3}([_-]([A-Za-z]{2}|[A-Za-z]{4}|[0-9]{3})([_-][A-Za-z0-9]{2,8}){0,2})?")


def normalise(locale: str) -> str:
    """Return the standard spelling of a locale: `de-ch` and `de_CH.UTF-8` both become `de_CH`."""
    tag = re.split("[.@]", locale.strip(), maxsplit=1)[0]
    language, *rest = re.split("[_-]", tag)
    subtags = [subtag.title() if len(subtag) == _SCRIPT_LENGTH else subtag.upper() for subtag in rest]
    return "_".join([language.lower(), *subtags])


def is_locale(text: str) -> bool:
    return bool(_LOCALE.fullmatch(text))


def fallbacks(locale: str) -> tuple[str, ...]:
    """Return the locales to try, most specific first. For `de_CH`, they are `de_CH`, `de` and `""`."""
    subtags = normalise(locale).split("_")[:_MAX_SUBTAGS]
    chain = ["_".join(subtags[:length]) for length in range(len(subtags), -1, -1)]
    # Browsers say zh-Hant-TW where files are named zh_TW.
    if len(subtags) > 2 and len(subtags[1]) == _SCRIPT_LENGTH:
        chain.insert(-2, f"{subtags[0]}_{subtags[2]}")
    return tuple(dict.fromkeys(chain))
