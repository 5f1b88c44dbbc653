"""Warns of the translations in a `.po` file whose plural forms or placeholders do not fit."""

from scoutdi.diagnostics.problems import REST_OF_LINE, Location, quoted
from scoutdi.diagnostics.report import Report
from scoutdi.texts.po import plural_forms
from scoutdi.texts.po.format import Message
from scoutdi.texts.po.placeholders import slots_in
from scoutdi.texts.po.reader import Entry
from scoutdi.texts.text_files import TextWarning, fewer

HEADER_EXAMPLE = '"Plural-Forms: nplurals=2; plural=(n != 1);\\n"'


def check_forms(plurals: list[Entry], expression: str | None, file: str, report: Report) -> None:
    """Warn if the entries' plural forms do not fit the header, once for each form that counts select."""
    if expression is None:
        unusual = next((entry for entry in plurals if len(entry.translations) != 2), None)
        if unusual:
            where = Location(file, max(unusual.lines.values()), 1, REST_OF_LINE)
            message = "this entry does not have two plural forms, and the header has no Plural-Forms"
            hint = f"add the language's rule to the header; that of English is {HEADER_EXAMPLE}"
            report.warning("plural-category", where, message, hint)
            return
    for index, count in plural_forms.forms_in_use(expression or plural_forms.ENGLISH).items():
        keyword = f"msgstr[{index}]"
        if lacking := [entry for entry in plurals if not entry.strings.get(keyword)]:
            first, *others = lacking
            where = Location(file, first.lines.get(keyword, max(first.lines.values())), 1, REST_OF_LINE)
            message = f"'{first.key}' has no text in {keyword}, so a count of {count} gets the source text"
            hint = f"translate {keyword}, or correct Plural-Forms"
            if keyword not in first.lines:
                message = (
                    f"'{first.key}' has too few plural forms, so a count of {count} gets the source text"
                )
                hint = f"add {keyword} after this form, or correct Plural-Forms in the header"
            if others:
                message += f"; likewise {quoted((entry.key for entry in others), limit=3)}"
            report.warning("plural-category", where, message, hint)


def report_placeholders(warnings: list[TextWarning], report: Report) -> None:
    """Report the mistakes in one file's placeholders. Many with the same remedy become one."""
    by_hint: dict[str, list[TextWarning]] = {}
    for warning in warnings:
        by_hint.setdefault(warning.hint, []).append(warning)
    for alike in by_hint.values():
        for warning in fewer(alike):
            report.warning("text-placeholder", warning.where, warning.message, warning.hint)


def placeholder_mistake(
    entry: Entry, translation: Message, default: Message | None, where: Location
) -> TextWarning | None:
    """Compare a translation with its msgid, or with the `default` locale's text if the msgid is a key."""
    expected, original = slots_in(translation.sources, translation.syntax), "its msgid"
    if not expected and default:
        expected, original = slots_in(default.forms, default.syntax), "the default locale's text"
    if not expected:
        return None
    # A plural form can say "one file" without the count.
    optional = (default or translation).count_names() if translation.is_plural else []
    found = slots_in(translation.forms, translation.syntax)
    unknown = [written for name, written in found.items() if name not in expected and name not in optional]
    lacking = [written for name, written in expected.items() if name not in found and name not in optional]
    if unknown:
        keyword = next(name for name, text in entry.translations.items() if unknown[0] in text)
        where = where._replace(line=entry.lines[keyword])
        message = f"the translation of '{entry.key}' has {unknown[0]}, which {original} lacks"
        hint = f"write {' or '.join(lacking)}" if lacking else f"use only {' and '.join(expected.values())}"
    elif lacking:
        message = f"the translation of '{entry.key}' lacks {' and '.join(lacking)}"
        hint = f"add {' and '.join(lacking)}, exactly as in {original}"
    elif damaged := _find_damaged_form(entry, translation, expected, optional):
        keyword, written = damaged
        where = where._replace(line=entry.lines[keyword])
        message = f"{keyword} of '{entry.key}' lacks {written}"
        hint = f"write {written}, exactly as in {original}"
    else:
        return None
    return TextWarning(entry.key, where, message, hint)


def _find_damaged_form(
    entry: Entry, translation: Message, expected: dict[str, str], count_names: list[str]
) -> tuple[str, str] | None:
    """Return a form's keyword, and a placeholder that it has garbled, or lacks though it is no count."""
    syntax = translation.syntax
    # If no placeholder has a count's name, any of them may be the count.
    needed = expected.keys() - count_names if expected.keys() & count_names else set()
    needed = needed.intersection(*(slots_in([source], syntax) for source in translation.sources))
    for keyword, text in entry.translations.items():
        found = slots_in([text], syntax)
        for name, written in expected.items():
            if text and name not in found and (name in needed or f"%({name})" in text):
                return keyword, written
    return None
