"""Warns of the translations whose text placeholders differ from those of the base text."""

from collections import defaultdict
from typing import NamedTuple

from scoutdi.diagnostics.spelling import slips_between
from scoutdi.texts.base_texts import PLURAL_FORM, BaseTexts
from scoutdi.texts.foreign_syntax import braced
from scoutdi.texts.text_files import IGNORE_HINT, TextFile, TextWarning, joined


class _Difference(NamedTuple):
    """The placeholders that a text has too many, and too few."""

    extra: frozenset[str]
    missing: frozenset[str]


def check_placeholders(base: BaseTexts) -> None:
    """Warn at each translation that differs, or at the base text if that is more likely to be wrong."""
    translations = base.translations
    causes: defaultdict[TextFile, defaultdict[object, list[TextWarning]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for key, by_file in _find_differences(base, translations).items():
        base_file = base.known[key]
        count = sum(key in file.entries and file is not base_file for file in translations)
        first, *others = by_file.values()
        if (
            key in base.own
            and len(by_file) == count
            and set(others) <= {first}
            and _is_base_wrong(key, first, count, base)
        ):
            reverse = _Difference(first.missing, first.extra)
            causes[base_file][key].append(_warning(base_file, key, reverse, "each translation"))
            continue
        for file, difference in by_file.items():
            warning = _warning(file, key, difference, f"the base text at {base_file.keys[key]}")
            # One name that is wrong throughout a file has one cause.
            causes[file][difference if all(difference) else key].append(warning)
    for file, by_cause in causes.items():
        file.warn("text-placeholder", joined(file, by_cause.values()))


def _find_differences(
    base: BaseTexts, translations: list[TextFile]
) -> dict[str, dict[TextFile, _Difference]]:
    if not translations:
        return {}
    expected = {
        key: base.placeholders(file, key) for key, file in base.known.items() if key not in file.reported
    }
    differences: defaultdict[str, dict[TextFile, _Difference]] = defaultdict(dict)
    for file in translations:
        for key, node in file.entries.items():
            wanted = expected.get(key)
            if wanted is None or not (wanted or "{" in node.text):
                continue
            found = base.placeholders(file, key)
            if found is None or found == wanted or key in file.reported:
                continue
            # An empty text, a plural form, and a text that overrides another bundle's may do without some.
            may_omit = not node.text or key not in base.own or PLURAL_FORM.search(key)
            may_add = PLURAL_FORM.search(key) and not wanted
            original = base.known[key].entries[key].text
            missing = wanted - found - base.bundle.format.optional_arguments(original)
            if (found - wanted and not may_add) or (missing and not may_omit):
                differences[key][file] = _Difference(frozenset(found - wanted), frozenset(wanted - found))
    return differences


def _is_base_wrong(key: str, difference: _Difference, translation_count: int, base: BaseTexts) -> bool:
    """Return whether the base text is the mistake, given that all its translations differ from it alike."""
    if translation_count > 1:
        return True
    if not (len(difference.extra) == len(difference.missing) == 1):
        return False
    (translated,), (original,) = difference
    if translated.isdecimal() or slips_between(translated, original) > 1:
        return False

    def is_used_elsewhere(name: str) -> bool:
        return any(
            other != key and f"{{{name}}}" in file.entries[other].text for other, file in base.own.items()
        )

    return not is_used_elsewhere(original) and is_used_elsewhere(translated)


def _warning(file: TextFile, key: str, difference: _Difference, other: str) -> TextWarning:
    extra, missing = map(braced, difference)
    if extra and missing:
        message = f"'{key}' has the placeholder {extra}, where {other} has {missing}"
        hint = f"write {missing} in place of {extra}"
    elif extra:
        message = f"'{key}' has the placeholder {extra}, which {other} lacks"
        hint = f"remove {extra}, or add it there too; {IGNORE_HINT}"
    else:
        message = f"'{key}' lacks the placeholder {missing}, which {other} has"
        hint = f"write {missing} in the text, with both braces; {IGNORE_HINT}"
    return TextWarning(key, file.entries[key].where, message, hint)
