"""Warns of a default locale that is no locale, or that no file has."""

import re
from collections.abc import Collection, Mapping, Sequence

from scoutdi.diagnostics.problems import quoted
from scoutdi.diagnostics.report import Report
from scoutdi.texts import languages, locales
from scoutdi.values.nodes import ScalarNode

# Words that are frequent in English texts, and that other languages neither have nor borrow.
_ENGLISH = (
    r"(?i)\b(the|and|you|your|with|this|that|not|are|has|have|been|from|please|hello|welcome|goodbye|thanks?|"
    r"invoices?|customers?|payments?|shipped|cart|empty|failed|could|cannot|must|should|our|dear|received|"
    r"required|unknown|save|saved|cancel|delete|open|close|search|settings|yes|sign|order|orders|items?|"
    r"left|next|back|found)\b"
)
_MIN_ENGLISH_SHARE = 0.2


def check_default_locale(
    written: ScalarNode, bundles: Sequence[Mapping[str, Mapping[str, str]]], report: Report
) -> None:
    """Check a default locale that has no file. The texts of each bundle are by locale and then by key."""
    default = locales.normalise(written.text)
    available = sorted({locale for texts in bundles for locale in texts if locale})
    # A machine without a language has the locale C.
    if default in ("", "c", "posix"):
        return
    bases = [texts[""] for texts in bundles if "" in texts]
    meant = _locale_meant(written.text, available)
    if meant or not languages.is_known(default):
        if not meant and bases and re.fullmatch(r"[a-z]{3}", locales.language_of(default)):
            return  # There are too many three-letter codes to know them all.
        message = f"the default locale '{written.text}' is not a locale that a file has"
        hint = (
            f"did you mean '{meant}'?"
            if meant
            else f"write a language's code, such as {quoted(available or ['en'])}"
        )
    elif not bases:
        related = [locale for locale in available if locales.is_same_language(locale, default)]
        message = f"the default locale is '{written.text}', but no file has it, and there is no base file"
        choices = " or ".join(map(repr, related or available))
        hint = f"set 'texts.locale' to {choices}, or add a file for '{default}'"
    elif (
        available
        and locales.language_of(default) != "en"
        and all(_is_english(each.values()) for each in bases)
    ):
        message = (
            f"the default locale is '{written.text}', but no file has it, and the base file looks English"
        )
        hint = (
            f"set 'texts.locale' to one of {quoted(dict.fromkeys(['en', *available]))}, or add a file for "
            f"'{default}'; an empty one says that the base file has this language"
        )
    else:
        return
    report.warning("unknown-locale", written.where, message, hint)


def _locale_meant(written: str, available: list[str]) -> str | None:
    """Return the locale that a wrong one stands for, or None if it is right or nothing is close."""
    default = locales.normalise(written)
    if languages.is_known(default):
        language, _, region = default.partition("_")
        if (swapped_region := f"{language}_{region[::-1]}") in available:
            return swapped_region
        meant = languages.locale_meant(default)
        return meant if meant != default else None
    candidates = [*available, "en"]
    swapped = [locale for locale in candidates if sorted(locale) == sorted(default)]
    first_word = re.split(r"[\s,;:(]", written.strip())[0]
    return (
        languages.locale_meant(first_word)
        or next(iter(swapped), None)
        or languages.locale_resembling(written)
    )


def _is_english(texts: Collection[str]) -> bool:
    english = sum(bool(re.search(_ENGLISH, re.sub(r"\{\w+", "", text))) for text in texts)
    return english > 0 and english >= len(texts) * _MIN_ENGLISH_SHARE
