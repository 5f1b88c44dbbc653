"""How complete each translation is."""

from dataclasses import dataclass

from scoutdi.diagnostics.problems import Location
from scoutdi.texts import locales
from scoutdi.texts.bundles import Catalog
from scoutdi.texts.template import placeholders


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
    reference = _collect_texts(catalog, locales.fallbacks(catalog.locale), base_first=True)
    base_language = _base_language(catalog)
    rows = []
    for locale in catalog.locales():
        chain = locales.fallbacks(locale)
        translated = _collect_texts(
            catalog, chain if locale.partition("_")[0] == base_language else chain[:-1]
        )
        mismatched = [
            PlaceholderMismatch(key, sorted(expected), sorted(placeholders(text)), where)
            for key, (text, where) in sorted(translated.items())
            if key in reference and (expected := placeholders(reference[key][0])) != placeholders(text)
        ]
        rows.append(
            LocaleCoverage(locale, len(keys), [key for key in keys if key not in translated], mismatched)
        )
    return rows


def _base_language(catalog: Catalog) -> str | None:
    """The base files are taken to be in the default language, unless that has files of its own."""
    language = catalog.locale.partition("_")[0]
    return None if all(language in bundle.texts for bundle in catalog.bundles) else language


def _collect_texts(
    catalog: Catalog, chain: tuple[str, ...], base_first: bool = False
) -> dict[str, tuple[str, Location]]:
    texts: dict[str, tuple[str, Location]] = {}
    for bundle in catalog.bundles:
        for locale in reversed(chain) if base_first else chain:
            for key, text in bundle.texts.get(locale, {}).items():
                texts.setdefault(key, (text, bundle.locations[locale][key]))
    return texts
