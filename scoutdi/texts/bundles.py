"""Loads the text bundles that the manifest's `texts` section names."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from scoutdi.diagnostics.problems import Location
from scoutdi.manifest.file_tracker import FileTracker, resolve_path
from scoutdi.texts import locales
from scoutdi.texts.formats import PLAIN, TextFormat
from scoutdi.values.nodes import DEFAULT_ORDER, MappingNode, Node, ScalarNode
from scoutdi.values.reader import ValueReader

if TYPE_CHECKING:
    from scoutdi.texts.bundle_files import BundleFiles


@dataclass(frozen=True)
class Bundle:
    """The texts of one bundle, which is a set of files with one file for each locale.

    Attributes:
        base: The path of the files, without the locale and the file extension.
        order: Its position in a lookup. A lower order is asked first.
        texts: The texts by locale, then by key. The base file has the locale "".
        locations: Where each text is written, by locale, then by key.
        format: The syntax of the texts.
    """

    base: Path
    order: float
    texts: Mapping[str, Mapping[str, str]]
    locations: Mapping[str, Mapping[str, Location]] = field(compare=False)
    format: TextFormat = PLAIN

    def placeholders(self, key: str, locale: str) -> set[str] | None:
        """Return the names and numbers of the arguments that a file's text needs, or None if it is broken."""
        return self.format.placeholders(key, self.texts[locale][key], locale)


@dataclass(frozen=True)
class Catalog:
    """All text bundles of an app, with the settings of the `texts` section.

    Attributes:
        locale: The default locale.
        show_keys: Whether a lookup returns the key instead of the text.
        bundles: The bundles, in the order in which a lookup asks them.
        watch: Whether a reload reads the texts again.
        is_complete: False if a problem that has been reported may have cost the catalog some keys.
    """

    locale: str
    show_keys: bool
    bundles: tuple[Bundle, ...]
    watch: bool = field(default=True, compare=False)
    is_complete: bool = field(default=True, compare=False)

    def locales(self) -> list[str]:
        """Return the locales that have a file, sorted. A base file counts as the default locale."""
        return sorted({locale or self.locale for bundle in self.bundles for locale in bundle.texts})

    def chains(self, locale: str | None) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the fallback chain of a locale, and what the default locale's chain adds to it."""
        own = locales.fallbacks(locale or self.locale, self.locale)
        return own, tuple(name for name in locales.fallbacks(self.locale, self.locale) if name not in own)

    def all_keys(self) -> set[str]:
        """Return the keys that any file of any bundle has."""
        return {key for bundle in self.bundles for texts in bundle.texts.values() for key in texts}

    def arguments(self, key: str) -> set[str] | None:
        """Return the arguments that a lookup of `key` must pass, or None if no file has the key.

        A positional argument is given as its number, such as "0". The default locale's text decides, if
        there is one.
        """
        preferred = [(bundle, name) for bundle in self.bundles for name in self.chains(None)[0]]
        others = [(bundle, name) for bundle in self.bundles for name in bundle.texts]
        for bundle, locale in preferred + others:
            if key in bundle.texts.get(locale, ()):
                return bundle.placeholders(key, locale) or set()
        return None


def read_texts(
    section: MappingNode, timezone: Node | None, reader: ValueReader, files: FileTracker
) -> Catalog:
    """Read the `texts` section, and the files of each bundle that it names."""
    written_locale = reader.get(section, "locale", str, "en")
    locale = locales.normalise(written_locale)
    bundles = []
    read: list[BundleFiles] = []
    is_complete = True
    for entry in section.sequence("bundles"):
        options = entry if isinstance(entry, MappingNode) else MappingNode(entry.where)
        if name := reader.located_str(options.get("path") or entry, "the bundle"):
            from scoutdi.texts.bundle_files import read_bundle_files

            order = reader.get(options, "order", float, DEFAULT_ORDER)
            format_name = _read_format_name(options, reader)
            if format_name == "gettext":
                domain = reader.located_str(options.get("domain"), "'domain'")
                bundles += _gettext_bundles(name, domain, order, locale, files)
                is_complete &= bool(bundles[-1].texts)
            elif text_format := _text_format(format_name, options, locale, timezone, reader):
                read.append(read_bundle_files(name, text_format, files))
                entries = {each: file.entries for each, file in read[-1].files.items()}
                bundles.append(_bundle_of(read[-1], order, entries))
            else:
                is_complete = False
    bundles += _last_blanks(read, bundles, locale)
    if bundles:
        from scoutdi.texts.checks import check_texts

        where = (section.get("locale") or section["bundles"]).where
        is_complete = check_texts(
            read, [bundle.texts for bundle in bundles], ScalarNode(written_locale, where), files, is_complete
        )
    return Catalog(
        locale=locale,
        show_keys=reader.get(section, "show_keys", bool, default=False),
        bundles=tuple(sorted(bundles, key=lambda bundle: bundle.order)),
        watch=reader.get(section, "watch", bool, default=True),
        is_complete=is_complete,
    )


def _read_format_name(options: MappingNode, reader: ValueReader) -> str | None:
    if not (options.get("format") or options.get("domain")):
        return PLAIN.name
    from scoutdi.texts.format_options import read_format_name

    return read_format_name(options, reader)


def _text_format(
    name: str | None, options: MappingNode, locale: str, timezone: Node | None, reader: ValueReader
) -> TextFormat | None:
    """Return the plain or the ICU format, or None after a problem."""
    if name != "icu":
        return PLAIN if name else None
    from scoutdi.texts.format_options import read_icu_format

    return read_icu_format(options, locale, timezone, reader)


def _gettext_bundles(
    name: ScalarNode, domain: ScalarNode | None, order: float, locale: str, files: FileTracker
) -> list[Bundle]:
    """Return the translations, and the source texts as a bundle that hides no other bundle's translation."""
    from scoutdi.texts.po.catalog import read_catalog

    base = resolve_path(name.where, name.text)
    translations, sources = read_catalog(base, name.where, domain, locale, files)
    return [Bundle(base, order, *translations), Bundle(base, math.inf, *sources)]


def _bundle_of(read: "BundleFiles", order: float, entries: Mapping[str, Mapping[str, ScalarNode]]) -> Bundle:
    return Bundle(
        read.base,
        order,
        texts={locale: {key: node.text for key, node in nodes.items()} for locale, nodes in entries.items()},
        locations={
            locale: {key: node.where for key, node in nodes.items()} for locale, nodes in entries.items()
        },
        format=read.format,
    )


def _last_blanks(read: Sequence["BundleFiles"], bundles: Sequence[Bundle], default: str) -> list[Bundle]:
    """Return the null entries that have nothing to fall back to, as bundles asked last.

    So `suffix:` is an empty text, and not an undefined one. A translation's `~` or `null` is never shown.
    """
    chain = locales.fallbacks(default, default)
    defined = [bundle.texts[locale] for bundle in bundles for locale in chain if locale in bundle.texts]
    last = []
    for each in read:
        blanks = {
            locale: {
                key: node
                for key, node in file.blanks.items()
                if (locale in chain or not node.text) and not any(key in texts for texts in defined)
            }
            for locale, file in each.files.items()
        }
        if any(blanks.values()):
            last.append(_bundle_of(each, math.inf, blanks))
    return last
