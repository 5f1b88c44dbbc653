"""Reads the files of a gettext bundle into its translations and its source texts."""

import re
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import REST_OF_LINE, Location, display_path
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts import locales
from scoutdi.texts.po import plural_forms
from scoutdi.texts.po.checks import HEADER_EXAMPLE, check_forms, placeholder_mistake, report_placeholders
from scoutdi.texts.po.discovery import find_files
from scoutdi.texts.po.format import GettextFormat, Message
from scoutdi.texts.po.placeholders import syntax_of
from scoutdi.texts.po.reader import Entry, read_po
from scoutdi.values.nodes import ScalarNode

_Located = dict[str, tuple[Message, Location]]


class PoTexts(NamedTuple):
    """What a bundle is made of: texts and their locations by locale and key, and their format."""

    texts: dict[str, dict[str, str]]
    locations: dict[str, dict[str, Location]]
    format: GettextFormat


def read_catalog(
    base: Path, named_at: Location, domain: ScalarNode | None, default_locale: str, files: FileTracker
) -> tuple[PoTexts, PoTexts]:
    """Return the translations, and the source texts of all files as if they were a base file."""
    translations: dict[str, _Located] = {}
    sources: _Located = {}
    paths: dict[str, Path] = {}
    all_entries: dict[str, dict[str, Entry]] = {}
    found = find_files(base, named_at, domain, files)
    for file in sorted(found, key=lambda file: not file.is_template):
        path = file.path
        entries = read_po(path, named_at, files)
        header = entries.pop("", Entry()).strings.get("msgstr", "")
        for key, entry in entries.items():
            if key not in sources:
                syntax = syntax_of(entry.flags, entry.sources)
                message = Message(entry.sources, entry.sources, syntax, plural_forms.ENGLISH)
                sources[key] = message, Location(str(path), entry.lines["msgid"], 1, REST_OF_LINE)
        if file.is_template:
            continue
        language = re.search(r"^Language: *(\S+)", header, re.MULTILINE)
        locale = file.locale or (locales.normalise(language[1]) if language else default_locale)
        if (other := paths.setdefault(locale, path)) != path:
            text = f"this file and '{display_path(str(other))}' hold the texts of one locale"
            files.report.error("duplicate-texts", Location(str(path), 1), text, "keep one of them")
        translations[locale] = _read_translations(entries, header, str(path), files.report)
        all_entries[locale] = entries
    defaults: _Located = {}
    for locale in reversed(locales.fallbacks(default_locale)):
        defaults |= translations.get(locale, {})
    for locale, located in translations.items():
        mistakes = []
        for key, (translation, where) in located.items():
            default = defaults[key][0] if key in defaults else None
            if mistake := placeholder_mistake(all_entries[locale][key], translation, default, where):
                mistakes.append(mistake)
        report_placeholders(mistakes, files.report)
    if defaults and _has_english_sources(sources, default_locale):
        translations["en"] = sources | translations.get("en", {})
    else:  # The msgids are keys, or the default locale's file has a better wording.
        sources = {key: pair for key, pair in sources.items() if key not in defaults}
    return _to_texts(translations), _to_texts({"": sources} if found else {})


def _has_english_sources(sources: _Located, default_locale: str) -> bool:
    """Return whether msgids that the default locale translates are words, and so most likely English.

    English is then a locale of the app, although it has no file.
    """
    is_english = locales.language_of(default_locale) == "en"
    return not is_english and any(" " in key or key.istitle() for key in sources)


def _to_texts(located: dict[str, _Located]) -> PoTexts:
    messages = {locale: {key: pair[0] for key, pair in pairs.items()} for locale, pairs in located.items()}
    return PoTexts(
        texts={
            locale: {key: message.forms[0] or message.sources[0] for key, message in by_key.items()}
            for locale, by_key in messages.items()
        },
        locations={
            locale: {key: pair[1] for key, pair in pairs.items()} for locale, pairs in located.items()
        },
        format=GettextFormat(messages),
    )


def _read_translations(entries: dict[str, Entry], header: str, file: str, report: Report) -> _Located:
    expression = plural_forms.expression_in(header)
    if expression == "":
        line = report.source_of(file).lower().partition("plural-forms:")[0].count("\n") + 1
        message = "the expression of Plural-Forms is missing or broken"
        report.error(
            "bad-text", Location(file, line, 1, REST_OF_LINE), message, f"write it like {HEADER_EXAMPLE}"
        )
    located: _Located = {}
    for key, entry in entries.items():
        if not entry.is_translated:
            continue
        forms = entry.translations
        sources = entry.sources
        syntax = syntax_of(entry.flags, sources)
        if not any(syntax):  # The msgid may be a key, such as cart.title.
            syntax = syntax_of(entry.flags, forms.values())
        translation = Message(tuple(forms.values()), sources, syntax, expression or plural_forms.ENGLISH)
        where = Location(file, entry.lines[next(iter(forms))], 1, REST_OF_LINE)
        located[key] = translation, where
    plurals = [entry for entry in entries.values() if len(entry.sources) > 1 and entry.is_translated]
    if expression != "":
        check_forms(plurals, expression, file, report)
    return located
