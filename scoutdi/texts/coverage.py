"""How complete each translation is."""

from dataclasses import dataclass

from scoutdi.diagnostics.problems import Location
from scoutdi.texts import locales
from scoutdi.texts.bundles import Catalog
from scoutdi.texts.template import placeholders

_LocatedTexts = dict[str, tuple[str, Location]]


@dataclass(frozen=True)
class PlaceholderMismatch:
    key: str
    expected: list[str]
    found: list[str]
    where: Location


@dataclass(frozen=True)
class LocaleCoverage:
    locale: str
    total: int
    missing: list[str]  # Keys that this locale gets from the base file, or not at all.
    mismatched: list[PlaceholderMismatch]


def coverage(catalog: Catalog) -> list[LocaleCoverage]:
    keys = sorted({key for bundle in catalog.bundles for texts in bundle.texts.values() for key in texts})
    base_first = tuple(reversed(locales.fallbacks(catalog.locale)))
    reference = _collect_texts(catalog, base_first)
    base_language = _base_language(catalog)
    rows = []
    for locale in catalog.locales():
        chain = locales.fallbacks(locale)
        if locale.partition("_")[0] != base_language:
            chain = chain[:-1]
        translated = _collect_texts(catalog, chain)
        missing = [key for key in keys if key not in translated]
        rows.append(LocaleCoverage(locale, len(keys), missing, _find_mismatches(translated, reference)))
    return rows


def _find_mismatches(translated: _LocatedTexts, reference: _LocatedTexts) -> list[PlaceholderMismatch]:
    mismatches = []
    for key, (text, where) in sorted(translated.items()):
        if key not in reference:
            continue
        reference_text, _ = reference[key]
        expected = placeholders(reference_text)
        actual = placeholders(text)
        if actual != expected:
            mismatches.append(PlaceholderMismatch(key, sorted(expected), sorted(actual), where))
    return mismatches


def _base_language(catalog: Catalog) -> str | None:
    """The base files are taken to be in the default language, unless that has files of its own."""
    language = catalog.locale.partition("_")[0]
    return None if all(language in bundle.texts for bundle in catalog.bundles) else language


def _collect_texts(catalog: Catalog, chain: tuple[str, ...]) -> _LocatedTexts:
    texts: _LocatedTexts = {}
    for bundle in catalog.bundles:
        for locale in chain:
            for key, text in bundle.texts.get(locale, {}).items():
                texts.setdefault(key, (text, bundle.locations[locale][key]))
    return texts
