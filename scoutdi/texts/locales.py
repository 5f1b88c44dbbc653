"""Normalises locale names, and computes their fallback chains.

A normalised locale looks like `de_CH` or `zh_Hant_TW`. The empty string stands for a bundle's base file.
"""

import re
from functools import lru_cache

_MAX_SUBTAGS = 6
_SCRIPT_LENGTH = 4  # A subtag of this length names a script, such as `Hant`.
_LOCALE = re.compile(r"[A-Za-z]{2,3}([_-]([A-Za-z]{2}|[A-Za-z]{4}|[0-9]{3})([_-][A-Za-z0-9]{2,8}){0,2})?")

# Other names of scripts: gettext writes `sr@latin`, and .NET `zh-CHT`.
_SCRIPT_NAMES = {"latin": "Latn", "cyrillic": "Cyrl", "chs": "Hans", "cht": "Hant"}
VARIANTS = ("valencia", "tarask", "ijekavian", "polyton", "formal", "informal", "posix", "1901", "1996")

# The languages with several scripts: the usual script first, each with the regions that write in it.
_SCRIPTS: dict[str, dict[str, tuple[str, ...]]] = {
    "zh": {"Hans": ("CN", "SG"), "Hant": ("TW", "HK", "MO")},
    "sr": {"Cyrl": ("RS", "BA"), "Latn": ("RS", "ME", "BA")},
    "az": {"Latn": (), "Cyrl": ()},
    "bs": {"Latn": (), "Cyrl": ()},
    "uz": {"Latn": (), "Cyrl": ()},
    "kk": {"Cyrl": (), "Latn": ()},
    "mn": {"Cyrl": (), "Mong": ()},
    "pa": {"Guru": (), "Arab": ("PK",)},
}
_ALIAS_PAIRS = {"he": "iw", "id": "in", "yi": "ji", "jv": "jw", "fil": "tl", "nb": "no"}
_ALIASES = _ALIAS_PAIRS | {old: new for new, old in _ALIAS_PAIRS.items()}
# Another language that the readers of a language also read.
_SECOND_LANGUAGES = {"nn": "no"}
_LATIN_AMERICA = "AR BO BR BZ CL CO CR CU DO EC GT HN MX NI PA PE PR PY SV US UY VE"
# The locale that comes right after another in a chain, though its name does not show it.
_NEXT = {
    **{f"es_{region}": "es_419" for region in _LATIN_AMERICA.split()},
    "zh_MO": "zh_HK",
    "ca_VALENCIA": "ca_ES_VALENCIA",
    "ca_ES_VALENCIA": "ca_VALENCIA",
}


def normalise(locale: str) -> str:
    """Return the standard spelling of a locale: `de-ch` and `de_CH.UTF-8` both become `de_CH`."""
    tag, _, modifier = locale.strip().lower().partition("@")
    language, *rest = re.split("[_-]", tag.partition(".")[0])
    if modifier in _SCRIPT_NAMES or modifier in VARIANTS:
        rest.append(modifier)
    scripts = [_SCRIPT_NAMES[subtag] for subtag in rest if subtag in _SCRIPT_NAMES]
    subtags = [
        subtag.title() if len(subtag) == _SCRIPT_LENGTH else subtag.upper()
        for subtag in rest
        if subtag not in _SCRIPT_NAMES
    ]
    return "_".join([language, *scripts, *subtags])


def is_locale(text: str) -> bool:
    """Return whether the text has the form of a language, with or without a script and a region."""
    return bool(_LOCALE.fullmatch(text))


def has_variant(text: str) -> bool:
    """Return whether the text is a locale with a known variant, such as `ca_valencia` or `sr@latin`."""
    match = re.fullmatch(r"(.+)[_@-](\w+)", text.lower())
    return bool(match and is_locale(match[1]) and (match[2] in VARIANTS or match[2] in _SCRIPT_NAMES))


def language_of(locale: str) -> str:
    return locale.partition("_")[0]


def parents(locale: str) -> list[str]:
    """Return a normalised locale and its shorter forms. For `de_CH`, they are `de_CH` and `de`."""
    subtags = locale.split("_")[:_MAX_SUBTAGS]
    return ["_".join(subtags[:length]) for length in range(len(subtags), 0, -1)]


def is_same_language(first: str, second: str) -> bool:
    """Return whether two normalised locales have one language and script, as `he` and `iw_IL` do."""
    language = language_of(first)
    if language_of(second) not in (language, _ALIASES.get(language)):
        return False
    return language not in _SCRIPTS or _script_and_region(first)[0] == _script_and_region(second)[0]


@lru_cache(maxsize=256)
def fallbacks(locale: str, default: str = "") -> tuple[str, ...]:
    """Return the locales to try, most specific first. For `de_CH`, they are `de_CH`, `de` and `""`.

    The base file is taken to be in the locale `default`, whose readers so need no neighbour's file.
    """
    locale = normalise(locale)
    language = language_of(locale)
    languages = [language]
    if language in _SECOND_LANGUAGES and language != language_of(default):
        languages.append(_SECOND_LANGUAGES[language])
    if languages[-1] in _ALIASES:
        languages.append(_ALIASES[languages[-1]])
    chain = [
        name
        for spelling in languages
        for related in _same_language_chain(spelling + locale[len(language) :], default)
        for name in (related, _NEXT.get(related, related))
    ]
    return tuple(dict.fromkeys([*chain, ""]))


def _same_language_chain(locale: str, default: str) -> list[str]:
    """Return the locale's shorter forms, and the other names that files in its script may have."""
    *chain, language = parents(locale)
    script, region = _script_and_region(locale)
    # Browsers say zh-Hant-TW where files are named zh_TW.
    general = [f"{language}_{region}", language] if region else [language]
    if language in _SCRIPTS:
        regions = _SCRIPTS[language].get(script, ())
        if regions and region == regions[0] and _script_and_region(default) == (script, region):
            regions = ()
        own = [f"{language}_{script}_{region}"] if region else []
        siblings = [
            name for each in regions for name in (f"{language}_{script}_{each}", f"{language}_{each}")
        ]
        names = [*own, f"{language}_{script}", *general, *siblings]
        chain = chain or [language]
        chain += [name for name in names if _script_and_region(name)[0] == script]
    return [*chain, *general]


def _script_and_region(locale: str) -> tuple[str, str]:
    """Return the script that a locale names or implies, and its region. Either may be empty."""
    language, second, third, *_ = *locale.split("_"), "", ""
    if len(second) == _SCRIPT_LENGTH:
        return second, third
    scripts = _SCRIPTS.get(language, {})
    usual = next(iter(scripts), "")
    return next((script for script, regions in scripts.items() if second in regions), usual), second
