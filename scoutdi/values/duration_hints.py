"""Says what is wrong with text that is not a duration. No hint repeats a number, which may be a secret."""

import re
from collections.abc import Collection

from scoutdi.diagnostics.problems import closest_match

_WORDS = {
    "secondly": "1s",
    "second": "1s",
    "minutely": "1m",
    "minute": "1m",
    "hourly": "1h",
    "hour": "1h",
    "daily": "1d",
    "nightly": "1d",
    "day": "1d",
    "weekly": "1w",
    "week": "1w",
}
_NEXT_UNITS = {"w": "d", "d": "h", "h": "m", "m": "s", "s": "ms"}
_NOT_FIXED = "months and years have no fixed length; write days, such as 30d"
_HINTS = (
    (r"(@?every|each|in|after) .*", "write the duration alone, without the first word"),
    (r"-[0-9].*", "a duration is zero or more"),
    (r"([0-9.]* *(mo|mon|mos|months?|y|yrs?|years?)|monthly|yearly|p[0-9]+[ym]([0-9]+[md])*)", _NOT_FIXED),
    (r"p[0-9.]+[hs].*", "in this form, a T comes before the hours, minutes and seconds, as in PT30S"),
    (r"[0-9]+(:[0-9]{2}){1,2}", "write units in place of the colons, as in 1h30m or 5m30s"),
    (r"[0-9.]+ *(us|µs|ns|micros(econds?)?|nanos(econds?)?)", "the smallest unit is ms, as in 0.5ms"),
    (r"[0-9 ]+\*[0-9 *]+", "arithmetic is not read; write a number with its unit, such as 5m or 24h"),
    (r"(datetime\.)?timedelta\(.*", "this is not Python; write a number with its unit, such as 5m or 24h"),
    (r".*[a-z](,| and) .*", "join the parts with nothing but a space, as in 1h 30m"),
    (r"never|none|off|false|infinite|forever|unlimited", "for no duration at all, leave the key out"),
)


def duration_hint(text: str, units: Collection[str]) -> str:
    """Return the hint for lower-case text that is not a duration."""
    text = text[:100]
    if word := _WORDS.get(re.sub("^(@|every |an? |one )", "", text)):
        return f"write {word}"
    for pattern, hint in _HINTS:
        if re.fullmatch(pattern, text):
            return hint
    if text in units:
        return f"put a number before the unit, such as 5{text}"
    used = re.findall(r"[0-9] *([a-z]+)", text) if text[:1].isdigit() else []
    for unit in used:
        if unit not in units:
            match = "ms" if unit.startswith(("milli", "mse")) else closest_match(unit, units)
            return f"write the unit as '{match}'" if match else "use one of the units ms, s, m, h, d and w"
    if used and re.search(r"[a-z] *[0-9.]+$", text) and not used[-1].startswith(("ms", "milli")):
        unit = _NEXT_UNITS[used[-1][0]]
        return f"the last number has no unit; add '{unit}' after it, as in 1{used[-1][0]}30{unit}"
    return "write it like 250ms, 30s, 5 min, 1h30m, 2d or PT30S"
