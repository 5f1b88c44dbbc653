"""Reads the files of a gettext bundle into its translations and its source texts."""

import re
from pathlib import Path
from typing import NamedTuple

from scoutdi.diagnostics.problems import REST_OF_LINE, Location, display_path, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.manifest.file_tracker import FileTracker
from scoutdi.texts import locales
from scoutdi.texts.po import plural_forms
from scoutdi.texts.po.discovery import find_files
from scoutdi.texts.po.format import GettextFormat, Message
from scoutdi.texts.po.placeholders import slots_in, syntax_of
from scoutdi.texts.po.reader import Entry, read_po
from scoutdi.values.nodes import ScalarNode

_Located = dict[str, tuple[Message, Location]]
_HEADER_EXAMPLE = '"Plural-Forms: nplurals=2; plural=(n != 1);\\n"'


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
    found = find_files(base, named_at, domain, files)
    for path, _, locale in sorted(found, key=lambda file: file.path.suffix != ".pot"):
        entries = read_po(path, named_at, files)
        header = entries.pop("", Entry()).strings.get("msgstr", "")
        for key, entry in entries.items():
            if key not in sources:
                syntax = syntax_of(entry.flags, entry.sources)
                message = Message(entry.sources, entry.sources, syntax, plural_forms.ENGLISH)
                sources[key] = message, Location(str(path), entry.lines["msgid"], 1, REST_OF_LINE)
        if path.suffix == ".pot":
            continue
        language = re.search(r"^Language: *(\S+)", header, re.MULTILINE)
        locale = locale or (locales.normalise(language[1]) if language else default_locale)
        if (other := paths.setdefault(locale, path)) != path:
            text = f"this file and '{display_path(str(other))}' hold the texts of one locale"
            files.report.error("duplicate-texts", Location(str(path), 1), text, "keep one of them")
        translations[locale] = _read_translations(entries, header, str(path), files.report)
    if _has_english_sources(translations, sources, default_locale):
        translations["en"] = sources | translations.get("en", {})
    else:  # The msgids are keys, or the default locale's file has a better wording.
        defaults = [translations.get(name, {}) for name in locales.fallbacks(default_locale)]
        sources = {key: pair for key, pair in sources.items() if not any(key in each for each in defaults)}
    return _to_texts(translations), _to_texts({"": sources} if found else {})


def _has_english_sources(translations: dict[str, _Located], sources: _Located, default_locale: str) -> bool:
    """Return whether the msgids are sentences in another language than the default, which means English.

    English is then a locale of the app, although it has no file.
    """
    is_translated = any(translations.get(locale) for locale in locales.fallbacks(default_locale))
    is_english = locales.language_of(default_locale) == "en"
    return is_translated and not is_english and any(" " in key or key.istitle() for key in sources)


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
            "bad-text", Location(file, line, 1, REST_OF_LINE), message, f"write it like {_HEADER_EXAMPLE}"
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
        if any(syntax):
            _check_placeholders(entry, translation, where, report)
    plurals = [entry for entry in entries.values() if len(entry.sources) > 1 and entry.is_translated]
    if expression != "":
        _check_forms(plurals, expression, file, report)
    return located


def _check_forms(plurals: list[Entry], expression: str | None, file: str, report: Report) -> None:
    """Warn if the entries' plural forms do not fit the header, once for each form that counts select."""
    if expression is None:
        unusual = next((entry for entry in plurals if len(entry.translations) != 2), None)
        if unusual:
            where = Location(file, max(unusual.lines.values()), 1, REST_OF_LINE)
            message = "this entry does not have two plural forms, and the header has no Plural-Forms"
            hint = f"add the language's rule to the header; that of English is {_HEADER_EXAMPLE}"
            report.warning("plural-category", where, message, hint)
            return
    for index, count in plural_forms.forms_in_use(expression or plural_forms.ENGLISH).items():
        keyword = f"msgstr[{index}]"
        if lacking := [entry for entry in plurals if not entry.strings.get(keyword)]:
            first, *others = lacking
            where = Location(file, first.lines.get(keyword, max(first.lines.values())), 1, REST_OF_LINE)
            message = f"'{first.key}' has no text in {keyword}, so a count of {count} gets the source text"
            if others:
                message += f"; likewise {quoted((entry.key for entry in others), limit=3)}"
            report.warning("plural-category", where, message, f"translate {keyword}, or correct Plural-Forms")


def _check_placeholders(entry: Entry, translation: Message, where: Location, report: Report) -> None:
    """Warn of a translation whose placeholders differ from those of its source text."""
    expected = slots_in(translation.sources, translation.syntax)
    if not expected:
        return
    # A plural form can say "one file" without the count.
    optional = translation.count_names() if translation.is_plural else []
    found = slots_in(translation.forms, translation.syntax)
    unknown = [name for name in found if name not in expected and name not in optional]
    lacking = [written for name, written in expected.items() if name not in found and name not in optional]
    if unknown:
        written = found[unknown[0]]
        keyword = next(name for name, text in entry.translations.items() if written in text)
        message = f"the translation of '{entry.key}' has {written}, which its msgid has not"
        hint = f"write {' or '.join(lacking)}" if lacking else f"use only {' and '.join(expected.values())}"
        report.warning("text-placeholder", where._replace(line=entry.lines[keyword]), message, hint)
    elif lacking:
        message = f"the translation of '{entry.key}' lacks {' and '.join(lacking)}"
        report.warning(
            "text-placeholder", where, message, f"add {' and '.join(lacking)}, exactly as in the msgid"
        )
