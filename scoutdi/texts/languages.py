"""Knows the codes and names of languages, to tell a locale from other words and to correct a wrong one."""

import re

from scoutdi.texts import locales

# ISO 639-1 with its former codes, and the longer codes that software is commonly translated into.
_CODES = """
    aa ab ae af ak am an ar as av ay az ba be bg bi bm bn bo br bs ca ce ch co cr cs cu cv cy da de dv dz ee
    el en eo es et eu fa ff fi fj fo fr fy ga gd gl gn gu gv ha he hi ho hr ht hu hy hz ia id ie ig ii ik in
    io is it iu iw ja ji jv jw ka kg ki kj kk kl km kn ko kr ks ku kv kw ky la lb lg li ln lo lt lu lv mg mh
    mi mk ml mn mr ms mt my na nb nd ne ng nl nn no nr nv ny oc oj om or os pa pi pl ps pt qu rm rn ro ru rw
    sa sc sd se sg sh si sk sl sm sn so sq sr ss st su sv sw ta te tg th ti tk tl tn to tr ts tt tw ty ug uk
    ur uz ve vi vo wa wo xh yi yo za zh zu ast ceb ckb dsb fil fur gsw haw hsb kab kok nds sco szl tzm yue
"""
_LANGUAGES = frozenset(_CODES.split())
# What people write in place of a code: the language's names, its three-letter codes and its countries.
_OTHER_NAMES = {
    "ar": "arabic ara",
    "bg": "bulgarian bul",
    "ca": "catalan català",
    "cs": "czech čeština ces cze cz",
    "da": "danish dansk dan dk",
    "de": "german deutsch deu ger",
    "de_AT": "at",
    "el": "greek ell gre gr",
    "en": "english englisch anglais eng",
    "en_GB": "gb",
    "en_US": "us",
    "es": "spanish español espanol spa esp sp",
    "es_MX": "mx",
    "et": "estonian eesti",
    "fa": "persian farsi fas ir",
    "fi": "finnish suomi fin",
    "fr": "french français francais fra fre",
    "he": "hebrew heb il",
    "hi": "hindi hin",
    "hr": "croatian hrvatski hrv",
    "hu": "hungarian magyar hun",
    "id": "indonesian",
    "it": "italian italiano ita",
    "ja": "japanese jpn jap jp",
    "kk": "kazakh kz",
    "ko": "korean kor",
    "lt": "lithuanian",
    "lv": "latvian",
    "nb": "norwegian norsk nor nob",
    "nl": "dutch nederlands nld dut",
    "pl": "polish polski pol",
    "pt": "portuguese português portugues por",
    "ro": "romanian română ron",
    "ru": "russian русский rus",
    "sk": "slovak slk",
    "sl": "slovenian slovene slv",
    "sr": "serbian srpski srp rs",
    "sv": "swedish svenska swe",
    "th": "thai tha",
    "tr": "turkish türkçe tur",
    "uk": "ukrainian ukr ua",
    "vi": "vietnamese vie vn",
    "zh": "chinese mandarin zho chi",
    "zh_CN": "cn",
    "zh_HK": "hk",
}
_MEANT = {name: locale for locale, names in _OTHER_NAMES.items() for name in names.split()}
_WRONG_REGIONS = {
    "en_UK": "en_GB",
    "en_EN": "en",
    "zh_ZH": "zh",
    "ja_JA": "ja",
    "ko_KO": "ko",
    "cs_CS": "cs",
    "da_DA": "da",
    "ch_DE": "de_CH",
    "ch_FR": "fr_CH",
    "ch_IT": "it_CH",
    "br_PT": "pt_BR",
}
# Countries whose code is also a rare language's: the language of the country, and a pattern for its letters.
_LOOKALIKES = {
    "kr": ("ko", "[\uac00-\ud7a3]"),
    "tw": ("zh_TW", "[\u4e00-\u9fff]"),
    "ch": ("zh", "[\u4e00-\u9fff]"),
    "br": ("pt_BR", "[ãõ]"),
    "ee": ("et", "[äöü]"),
    "se": ("sv", r"\A(?s:(?!.*[áčđŋšž]).*[åäö])"),
}


def is_known(locale: str) -> bool:
    """Return whether a normalised locale starts with the code of a language."""
    return locales.language_of(locale) in _LANGUAGES


def locale_meant(name: str) -> str | None:
    """Return the locale that a name stands for, as `de` for `DE` or `german`, or None if it is no locale."""
    if name in _LANGUAGES:
        return name
    if name.isalpha() and name.islower():
        return _MEANT.get(name)
    # Java writes deCH in identifiers, and Android de-rCH.
    spelling = re.sub(r"^([a-z]{2})(?:-r|[. ])?([A-Z]{2})$", r"\1_\2", name)
    if not re.fullmatch(r"\w+([_-]([A-Za-z]{2}|[0-9]{3}))?", spelling) and not _is_tag(spelling):
        return None
    locale = locales.normalise(spelling)
    language, _, rest = locale.partition("_")
    if language in _LANGUAGES:
        return _WRONG_REGIONS.get(locale, locale) if _is_tag(spelling) else None
    if language not in _MEANT or (rest and not locales.is_locale(f"xx_{rest}")):
        return None
    meant = _MEANT[language]
    if rest.lower() in _LANGUAGES and meant.endswith(f"_{language.upper()}"):
        return f"{rest.lower()}_{language.upper()}"  # The country came first, as in `US_en`.
    return f"{locales.language_of(meant)}_{rest}" if rest else meant


def locale_resembling(name: str) -> str | None:
    """Return the locale for a misspelt name of a language, such as `englsh`."""
    from scoutdi.diagnostics.spelling import slips_between

    names = (each for each in _MEANT if len(each) > len("thai"))
    return next((_MEANT[each] for each in names if slips_between(name.lower(), each) <= 1), None)


def locale_of_text(locale: str, text: str) -> str | None:
    """Return the locale meant for `text`. Its letters may show that `locale` is a country, as `kr` can be."""
    meant, letters = _LOOKALIKES.get(locale, ("", ""))
    return meant if meant and re.search(letters, text) else locale_meant(locale)


def _is_tag(name: str) -> bool:
    return locales.is_locale(name) or locales.has_variant(name)
