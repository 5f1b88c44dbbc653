"""Checks how complete each translation is, for `scoutdi texts` and the console."""

from dataclasses import dataclass

from scoutdi.diagnostics.problems import Location
from scoutdi.texts import locales
from scoutdi.texts.bundles import Catalog

_LocatedTexts = dict[str, tuple[set[str] | None, Location]]  # Each key's placeholders and location.


@dataclass(frozen=True)
class PlaceholderMismatch:
    """A translated text whose text placeholders differ from those of the base text.

    Attributes:
        expected: The placeholders in the base text.
        found: The placeholders in the translation.
    """

    key: str
    expected: list[str]
    found: list[str]
    where: Location


@dataclass(frozen=True)
class LocaleCoverage:
    """How complete the translation for one locale is.

    Attributes:
        total: The number of keys in all bundles and locales.
        missing: The keys that this locale gets only in another language, or not at all.
        mismatched: The texts that have the wrong text placeholders.
    """

    locale: str
    total: int
    missing: list[str]
    mismatched: list[PlaceholderMismatch]


def coverage(catalog: Catalog) -> list[LocaleCoverage]:
    """Return the coverage of each locale that has a file."""
    keys = sorted(catalog.all_keys())
    base_first = catalog.chains(None)[0][::-1]
    reference = _collect_texts(catalog, base_first)
    rows = []
    for locale in catalog.locales():
        own, default = catalog.chains(locale)
        # The base file and the default locale's file count only for the default language.
        chain = own + default if locales.is_same_language(locale, catalog.locale) else own[:-1]
        translated = _collect_texts(catalog, chain)
        missing = [key for key in keys if key not in translated]
        rows.append(LocaleCoverage(locale, len(keys), missing, _find_mismatches(translated, reference)))
    return rows


def _find_mismatches(translated: _LocatedTexts, reference: _LocatedTexts) -> list[PlaceholderMismatch]:
    mismatches = []
    for key, (actual, where) in sorted(translated.items()):
        if key not in reference:
            continue
        expected, _ = reference[key]
        if actual is not None and expected is not None and actual != expected:
            mismatches.append(PlaceholderMismatch(key, sorted(expected), sorted(actual), where))
    return mismatches


def _collect_texts(catalog: Catalog, chain: tuple[str, ...]) -> _LocatedTexts:
    """Return each key's placeholders and location, from the first bundle and locale that has the key."""
    texts: _LocatedTexts = {}
    for bundle in catalog.bundles:
        for locale in chain:
            for key in bundle.texts.get(locale, ()):
                texts.setdefault(key, (bundle.placeholders(key, locale), bundle.locations[locale][key]))
    return texts
