"""Shows a date or a time in a style and a locale, as ICU does."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Literal

from babel import Locale
from babel.dates import DateTimeFormat, get_timezone_name, match_skeleton

from scoutdi.texts.icu import cldr
from scoutdi.texts.icu.date_joins import join
from scoutdi.texts.icu.date_styles import TOKEN, DateStyle

_TIME_LETTERS = "abBhHKkjmsSAzZOvVXx"
_ZONE_LETTERS = "zZOvVXx"
_NARROW_PERIOD = "\N{NARROW NO-BREAK SPACE}a"
# The letter by which a locale's skeletons name a field that has several letters.
_SKELETON_LETTERS = str.maketrans("LcekKqYuzZOVXx", "MEEHhQyyvvvvvv")


class DateFormat:
    """One style of date or time in one locale and time zone. Without a style, the value's type decides."""

    def __init__(self, style: DateStyle | None, data: Locale, zone: tzinfo) -> None:
        self._data = data
        self._zone = zone
        self._digits = cldr.native_digits(data)
        self._pattern = _pattern_of(style, data) if style else None

    def __call__(self, value: date | time) -> str:
        moment = self._in_zone(value)
        fields = DateTimeFormat(moment, self._data)

        def fill_in(match: re.Match[str]) -> str:
            if not match[2]:
                return (match[1] or "'").replace("''", "'")
            text = self._zone_name(moment, match[2]) or fields[match[2]]
            return text if match[3] in "ZXxV" else text.translate(self._digits)

        return TOKEN.sub(fill_in, self._pattern or _default_pattern(value, self._data))

    def _in_zone(self, value: date | time) -> datetime:
        """Convert an aware datetime to the zone. Any other value is shown as it is."""
        if isinstance(value, datetime):
            return (
                value.replace(tzinfo=self._zone)
                if value.utcoffset() is None
                else value.astimezone(self._zone)
            )
        if isinstance(value, date):
            return datetime.combine(value, time(), self._zone)
        return datetime.combine(datetime.now(self._zone), value, value.tzinfo or self._zone)

    def _zone_name(self, moment: datetime, field: str) -> str | None:
        """Return the zone's name for the fields where Babel writes +0100 and ICU writes GMT+1."""
        if field[0] not in "zvO" or (len(field) == 4 and field[0] != "O"):
            return None
        if field[0] == "z" and moment.tzname() == "UTC":  # Babel takes it for Greenwich's time.
            return "UTC"
        if field[0] != "O":
            variant: Literal["generic", "daylight", "standard"]
            variant = "generic" if field[0] == "v" else "daylight" if moment.dst() else "standard"
            name = get_timezone_name(moment, "short", locale=self._data, zone_variant=variant)
            if name.isalpha():
                return name
        offset = (moment.utcoffset() or timedelta()) // timedelta(minutes=1)
        hours, minutes = divmod(abs(offset), 60)
        amount = (
            f"{hours:02}:{minutes:02}" if len(field) == 4 else f"{hours}:{minutes:02}".removesuffix(":00")
        )
        return str(self._data.zone_formats["gmt"] % f"{'-' if offset < 0 else '+'}{amount}")


def _pattern_of(style: DateStyle, data: Locale) -> str:
    if style.kind == "pattern":
        return style.text
    if style.kind == "skeleton":
        return _pattern_of_skeleton(style.text, data)
    return str((data.date_formats if style.kind == "date" else data.time_formats)[style.text].pattern)


def _default_pattern(value: date | time, data: Locale) -> str:
    day, clock = (_pattern_of(DateStyle(kind, "short"), data) for kind in ("date", "time"))
    if isinstance(value, datetime):
        return join(day, clock, "short", data)
    return day if isinstance(value, date) else clock


def _fields_in(pattern: str) -> list[str]:
    return [match[2] for match in TOKEN.finditer(pattern) if match[2]]


def _pattern_of_skeleton(skeleton: str, data: Locale) -> str:
    """Return the locale's pattern for the fields that a skeleton lists."""
    usual_hour = next(
        field[0] for field in _fields_in(data.time_formats["short"].pattern) if field[0] in "hHKk"
    )
    fields = _fields_in(skeleton.replace("j", usual_hour))
    if whole := _closest_pattern(fields, data):
        return whole
    day = _pattern_of_fields([field for field in fields if field[0] not in _TIME_LETTERS], data)
    clock = _pattern_of_fields([field for field in fields if field[0] in _TIME_LETTERS], data)
    length = "medium" if "MMM" in skeleton else "short"
    if "MMMM" in skeleton:
        length = "full" if "E" in skeleton else "long"
    return join(day, clock, length, data)


def _pattern_of_fields(fields: list[str], data: Locale) -> str:
    """Return the closest pattern. Fields that no pattern combines with the others are appended."""
    if not fields:
        return ""
    if pattern := _closest_pattern(fields, data):
        return pattern
    *others, last = sorted(fields, key=lambda field: (field[0] in _ZONE_LETTERS, field[0] == "S"))
    pattern = _pattern_of_fields(others, data)
    if last[0] == "S" and "s" in pattern:
        point = data.number_symbols["latn"]["decimal"]
        return TOKEN.sub(lambda match: match[0] + point + last if match[3] == "s" else match[0], pattern)
    return f"{pattern} {last}".strip()


def _closest_pattern(fields: list[str], data: Locale) -> str | None:
    """Return the pattern of the locale's nearest skeleton with the same fields, at the widths asked for."""
    wanted = {field[0].translate(_SKELETON_LETTERS): field for field in fields if field[0] != "a"}
    skeletons = {
        name: str(pattern.pattern) for name, pattern in data.datetime_skeletons.items() if name.isalpha()
    }
    for style in data.date_formats.values():
        name = "".join(_fields_in(style.pattern)).translate(_SKELETON_LETTERS)
        if not any(sorted(name) == sorted(other) for other in skeletons):
            skeletons[name] = style.pattern
    nearest = match_skeleton("".join(letter * len(field) for letter, field in wanted.items()), skeletons)
    if not wanted or not nearest:
        return None
    offered = {field[0]: field for field in _fields_in(nearest)}

    def adjust(match: re.Match[str]) -> str:
        letter = (match[3] or "").translate(_SKELETON_LETTERS)
        if letter not in wanted or letter in "hHms":
            return match[0]
        field = wanted[letter]
        if letter == "v":
            return field
        width = max(len(field), 3) if letter == "E" else len(field)
        changes_to_words = letter in "MQ" and (len(match[2]) > 2) != (width > 2)
        if changes_to_words or len(offered.get(letter, "")) == len(field):
            return match[0]
        return match[3] * width

    pattern = TOKEN.sub(adjust, skeletons[nearest])
    # For skeletons, Babel has the ASCII variant of the space before AM and PM.
    return (
        pattern.replace(" a", _NARROW_PERIOD)
        if _NARROW_PERIOD in data.time_formats["short"].pattern
        else pattern
    )
