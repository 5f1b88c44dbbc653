"""Finds the plain texts whose output would change in a bundle with `format: icu`. It needs no Babel."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from scoutdi.diagnostics.problems import Location
from scoutdi.texts import template
from scoutdi.texts.bundles import Catalog
from scoutdi.texts.icu.message import Argument
from scoutdi.texts.icu.parser import parse

# Any other argument may be a number or a date.
_NAME_OF_WORDS = re.compile(
    r"(?i)(name|user|who|author|sender|recipient|customer|title|label|text|message|reason|subject|city|country"
    r"|mail|url|link|path|file)s?$"
)


class Change(NamedTuple):
    """How a text's output would change. Unless it `is_certain`, that depends on the arguments."""

    key: str
    locale: str
    where: Location
    description: str
    is_certain: bool


def changes_as_icu(catalog: Catalog, only_for: str | None) -> Iterator[Change]:
    """Yield the change of each text of the plain bundles that has one, or only of a locale's chain."""
    for bundle in catalog.bundles:
        if bundle.format.name != "plain":
            continue
        for locale, texts in bundle.texts.items():
            if only_for and not any(locale in chain for chain in catalog.chains(only_for)):
                continue
            for key, text in texts.items():
                certain = _certain_change(text)
                if description := certain or _possible_change(text):
                    where = bundle.locations[locale][key]
                    yield Change(key, locale or catalog.locale, where, description, bool(certain))


def _certain_change(text: str) -> str | None:
    message, error, _ = parse(text)
    if error:
        return f"is an error: {error.message}"
    shown = ""
    for part in message:
        if isinstance(part, str):
            shown += part
        elif isinstance(part, Argument) and part.style is None:
            shown += f"{{{part.name}}}"
        else:
            return "its plural, choice or format takes effect"
    names = {part.name for part in message if isinstance(part, Argument)}
    if lost := template.placeholders(text) - names:
        return f"an apostrophe swallows {_braced(lost)}"
    if gained := names - template.placeholders(text):
        return f"{_braced(gained)} becomes a placeholder"
    return None if shown == text else f"becomes: {shown}"


def _possible_change(text: str) -> str | None:
    names = {name for name in template.placeholders(text) if not _NAME_OF_WORDS.search(name)}
    return f"only if {_braced(names)} is a number or a date: 2026 becomes 2,026" if names else None


def _braced(names: set[str]) -> str:
    return " or ".join(f"{{{name}}}" for name in sorted(names))
