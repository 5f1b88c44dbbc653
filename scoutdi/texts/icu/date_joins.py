"""Joins a date and a time by the "at time" patterns of the Unicode CLDR, which Babel leaves out."""

from babel import Locale

from scoutdi.texts.icu import cldr

# The words between a long date and its time.
_WORDS = """
    af om | ar في | ast a les | be у | bg в | bn এ | br da | bs u | ceb sa | cs v | cy am | da kl. | de um |
    el στις | en at | eo je | es a las | fa ساعت | fi klo | fil nang | fo kl. | fr à | fy om | ga ag |
    gd aig | ha da | he בשעה | hr u | id pukul | ig na | is kl. | it alle ore | jv ing | ms pada | nl om |
    no kl. | ps په | pt às | rm a las | ro la | ru в | si දින | sk o | sl ob | so ee | sq në | sv kl. |
    ta அன்று | tg соати | th เวลา | tk sagat | uk о | ur کو | yo ní
"""  # noqa: RUF001
# In a pattern, {1} is the date and {0} is the time.
_LONG = {
    **{name: f"{{1}} '{' '.join(words)}' {{0}}" for name, *words in map(str.split, _WORDS.split("|"))},
    "ca": "{1}, 'a les' {0}",
    "et": "{1}, 'kell' {0}",
    "hi": "{1} को {0} बजे",
    "hi_Latn": "{1}, {0} 'par'",
    "kn": "{1} ರಂದು {0} ಸಮಯಕ್ಕೆ",
    "mk": "{1}, во {0}",
    "ml": "{1}, {0}-ന്",
    "mr": "{1} रोजी {0} वाजता",
    "ne": "{1}: {0}",
    "sw": "{1}, {0}",
    "te": "{1} {0}కి",
    "vi": "'lúc' {0} {1}",
}
_WITH_COMMA = "az bn cy da et ga gd id kn ml pt rm si sw tg tk yo"
_SHORT = {**dict.fromkeys(_WITH_COMMA.split(), "{1}, {0}"), "bs": _LONG["bs"], "fi": _LONG["fi"]}
_BY_LENGTH = {
    "full": _LONG | {"es": "{1}, {0}", "mr": "{1} रोजी {0}"},
    "long": _LONG,
    "medium": _SHORT,
    "short": _SHORT,
}


def join(day: str, clock: str, length: str, data: Locale) -> str:
    """Return the pattern for a date's pattern of this length together with a time's. Either may be empty."""
    if not (day and clock):
        return day or clock
    return str(cldr.inherited(_BY_LENGTH[length], data) or data.datetime_formats[length]).format(clock, day)
