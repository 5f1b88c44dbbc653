"""Warns of the translations whose text placeholders differ from those of the base text."""

from collections import defaultdict
from collections.abc import Mapping

from scoutdi.diagnostics.spelling import slips_between
from scoutdi.texts.base_texts import BaseTexts, Difference
from scoutdi.texts.foreign_syntax import braced
from scoutdi.texts.text_files import IGNORE_HINT, TextFile, TextWarning, joined
from scoutdi.texts.vocabulary import is_better_spelt


def check_placeholders(base: BaseTexts, differences: Mapping[str, Mapping[TextFile, Difference]]) -> None:
    """Warn at each translation that differs, or at the base text if that is more likely to be wrong."""
    translations = base.translations
    causes: defaultdict[TextFile, defaultdict[object, list[TextWarning]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for key, by_file in differences.items():
        base_file = base.known[key]
        count = sum(key in file.entries and file is not base_file for file in translations)
        first, *others = by_file.values()
        if (
            key in base.own
            and len(by_file) == count
            and set(others) <= {first}
            and _is_base_wrong(key, first, count, base)
        ):
            other = "each translation" if others else f"the translation at {next(iter(by_file)).keys[key]}"
            causes[base_file][key].append(_warning(base_file, key, (first[1], first[0]), other))
            continue
        for file, difference in by_file.items():
            warning = _warning(file, key, difference, f"the base text at {base_file.keys[key]}")
            if count == 1 and key in base.own and all(difference):  # Nothing shows which of the two is right.
                warning = warning._replace(hint=f"{warning.hint}, or else correct {base_file.keys[key]}")
            # One name that is wrong throughout a file has one cause.
            causes[file][difference if all(difference) else key].append(warning)
    for file, by_cause in causes.items():
        file.warn("text-placeholder", joined(file, by_cause.values()))


def _is_base_wrong(key: str, difference: Difference, translation_count: int, base: BaseTexts) -> bool:
    """Return whether the base text is the mistake, given that all its translations differ from it alike."""
    if translation_count > 1:
        return True
    if any(len(names) != 1 for names in difference):
        return False
    (translated,), (original,) = difference
    is_slip = not translated.isdecimal() and slips_between(translated, original) <= 1
    return is_slip and is_better_spelt(translated, original, key, base)


def _warning(file: TextFile, key: str, difference: Difference, other: str) -> TextWarning:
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
