"""Parses Unix and Quartz cron expressions into the values that each field selects."""

import calendar
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache, partial

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.diagnostics.problems import suggest

# The days that an expression selects in a month, given the weekday of its first day and its length.
# Weekdays count from Sunday as 0.
DayRule = Callable[[int, int], Collection[int]]

_SATURDAY, _SUNDAY = 6, 0
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_WEEKDAYS = ("SUN", "MON", "TUE", "WED", "THU", "FRI", "SAT")
_NICKNAMES = {
    "@YEARLY": "0 0 1 1 *",
    "@ANNUALLY": "0 0 1 1 *",
    "@MONTHLY": "0 0 1 * *",
    "@WEEKLY": "0 0 * * 0",
    "@DAILY": "0 0 * * *",
    "@MIDNIGHT": "0 0 * * *",
    "@HOURLY": "0 * * * *",
}
_ITEM = re.compile(r"(?:\*|(?=/)|(?P<first>\w{1,9})(?:-(?P<last>\w{1,9}))?)(?:/(?P<step>\d{1,9}))?", re.ASCII)
_FROM_MONTH_END = re.compile(r"L(?:-([0-9]{1,9}))?(W?)")
_NEAREST_WORKDAY = re.compile(r"([0-9]{1,9})W")
_NTH_OR_LAST_WEEKDAY = re.compile(r"([0-9]{1,9}|[A-Z]{3})(?:L|#([0-9]{1,9}))")
_DIALECTS_HINT = (
    "write 5 fields for Unix cron (minute hour day month weekday), or 6 or 7 for Quartz, seconds first"
)


@dataclass(frozen=True, slots=True, eq=False)
class CronFields:
    """A parsed cron expression: the sorted values of each field, and one rule for both day fields.

    `years` is None if every year matches.
    """

    seconds: tuple[int, ...]
    minutes: tuple[int, ...]
    hours: tuple[int, ...]
    months: tuple[int, ...]
    years: tuple[int, ...] | None
    day_rule: DayRule

    def days_in(self, year: int, month: int) -> Collection[int]:
        """Return the days of this month that the expression selects."""
        from_monday, length = calendar.monthrange(year, month)
        return [day for day in self.day_rule((from_monday + 1) % 7, length) if 1 <= day <= length]


@dataclass(frozen=True, slots=True)
class _FieldSyntax:
    """The values that one cron field allows, and the parser for that field."""

    label: str
    low: int
    high: int
    names: tuple[str, ...] = ()
    wraps: bool = True  # Whether a range may wrap around, as FRI-MON does.
    extra_value: int | None = None  # One more number that is allowed: in Unix cron, 7 is Sunday too.

    def parse_list(self, text: str, *, quartz: bool = True) -> tuple[int, ...]:
        """Parse a whole field, such as `1,10-20/5`, into its sorted values."""
        return tuple(sorted({value for item in text.split(",") for value in self._parse_item(item, quartz)}))

    def parse_value(self, text: str) -> int:
        """Parse one number or name."""
        if text in self.names:
            return self.low + self.names.index(text)
        if text.isdigit() and (self.low <= int(text) <= self.high or int(text) == self.extra_value):
            return int(text)
        raise self._invalid_value(text)

    def _parse_item(self, item: str, quartz: bool) -> list[int]:
        """Expand one item of a list: a value, a range or `*`, each with an optional step."""
        match = _ITEM.fullmatch(item)
        if not item or not match:
            raise self._invalid_value(item)
        size = self.high - self.low + 1
        step = int(match["step"] or 1)
        max_step = self.high if quartz else size
        if not 1 <= step <= max_step:
            hint = f"use a step from 1 to {max_step}, or 'every' for a longer interval"
            raise InvalidValueError(f"the {self.label} field cannot step by {step}", hint)
        first = self.parse_value(match["first"]) if match["first"] else self.low
        if match["last"]:
            last = self.parse_value(match["last"])
        elif match["first"] and not match["step"]:
            last = first
        else:
            last = max(first, self.high)
        if last < first:
            if not self.wraps:
                raise InvalidValueError(
                    f"the {self.label}s '{item}' run backwards", "put the earlier one first"
                )
            last += size
        return [(value - self.low) % size + self.low for value in range(first, last + 1, step)]

    def _invalid_value(self, text: str) -> InvalidValueError:
        hint = f"use {self.low} to {self.extra_value or self.high}"
        if self.names:
            hint += f" or {self.names[0]} to {self.names[-1]}"
        if text not in self.names and re.search(r"[?#]|^L|[0-9][LW]$", text):
            hint += "; ?, L, W and # stand alone in the day fields of Quartz, which has 6 or 7 fields"
        return InvalidValueError(f"'{text}' is not valid in the {self.label} field", hint)


_SECOND = _FieldSyntax("second", 0, 59)
_MINUTE = _FieldSyntax("minute", 0, 59)
_HOUR = _FieldSyntax("hour", 0, 23)
_DAY = _FieldSyntax("day-of-month", 1, 31)
_MONTH = _FieldSyntax("month", 1, 12, _MONTHS)
_UNIX_WEEKDAY = _FieldSyntax("weekday", 0, 6, _WEEKDAYS, extra_value=7)
_QUARTZ_WEEKDAY = _FieldSyntax("weekday", 1, 7, _WEEKDAYS)
_YEAR = _FieldSyntax("year", 1970, 2199, wraps=False)


@lru_cache(maxsize=2048)
def parse_cron(expression: str) -> CronFields:
    """Parse an expression in the dialect that its number of fields implies, or raise `InvalidValueError`."""
    if not expression.isascii():
        raise InvalidValueError("the cron expression holds a character that is not ASCII", "type it anew")
    text = expression.strip().upper()
    if text.startswith("@") and text not in _NICKNAMES:
        hint = f"use one of {', '.join(_NICKNAMES).lower()}; a job with no schedule runs once, at start"
        hint = suggest(text, map(str.lower, _NICKNAMES), hint)
        raise InvalidValueError(f"'{expression.strip()}' is not a cron nickname", hint)
    fields = _NICKNAMES.get(text, text).split()
    if len(fields) == 5:
        return _parse_unix(*fields)
    if len(fields) in (6, 7):
        return _parse_quartz(*fields)
    raise InvalidValueError(f"a cron expression has 5, 6 or 7 fields, not {len(fields)}", _DIALECTS_HINT)


def _parse_unix(minute: str, hour: str, day: str, month: str, weekday: str) -> CronFields:
    minutes = _MINUTE.parse_list(minute, quartz=False)
    hours = _HOUR.parse_list(hour, quartz=False)
    days = set(_DAY.parse_list(day, quartz=False))
    months = _MONTH.parse_list(month, quartz=False)
    weekdays = _UNIX_WEEKDAY.parse_list(weekday, quartz=False)
    # As in Vixie cron: either day field may match, unless one of them starts with a star.
    both_must_match = day.startswith("*") or weekday.startswith("*")

    def day_rule(first_weekday: int, length: int) -> set[int]:
        by_weekday = _on_weekdays(weekdays, first_weekday, length)
        return days.intersection(by_weekday) if both_must_match else days.union(by_weekday)

    return CronFields(
        seconds=(0,), minutes=minutes, hours=hours, months=months, years=None, day_rule=day_rule
    )


def _parse_quartz(
    second: str, minute: str, hour: str, day: str, month: str, weekday: str, year: str = "*"
) -> CronFields:
    seconds = _SECOND.parse_list(second)
    minutes = _MINUTE.parse_list(minute)
    hours = _HOUR.parse_list(hour)
    if day == weekday == "?":
        raise InvalidValueError("both day fields are '?'", "write * in one of them")
    if weekday in ("?", "*"):
        rule = _day_of_month_rule("*" if day == "?" else day)
    elif day not in ("?", "*"):
        raise InvalidValueError("both the day of the month and the weekday are set", "write ? in one of them")
    else:
        rule = _weekday_rule(weekday)
        if day == "*" and re.search(r"(^|[,-])[0-9]", weekday):
            raise InvalidValueError(
                f"the weekday '{weekday}' is ambiguous without a '?', as dialects disagree on the numbers",
                "write names such as MON, or ? as the day of the month to count from Sunday as 1",
            )
    months = _MONTH.parse_list(month)
    years = None if year == "*" else _YEAR.parse_list(year)
    return CronFields(seconds, minutes, hours, months, years, rule)


def _day_of_month_rule(text: str) -> DayRule:
    """Parse Quartz's day-of-month field, including the forms `L`, `L-3`, `LW` and `15W`."""
    if from_end := _FROM_MONTH_END.fullmatch(text):
        offset_text, workday_flag = from_end.groups()
        offset = int(offset_text or 0)
        if offset > 30:
            raise InvalidValueError(f"'{text}' lies before the first of any month", "use L-30 at most")
        if workday_flag:
            return lambda first_weekday, length: _nearest_workday(length - offset, first_weekday, length)
        return lambda first_weekday, length: [length - offset]
    if nearest := _NEAREST_WORKDAY.fullmatch(text):
        return partial(_nearest_workday, _DAY.parse_value(nearest[1]))
    days = _DAY.parse_list(text)
    return lambda first_weekday, length: days


def _weekday_rule(text: str) -> DayRule:
    """Parse Quartz's weekday field, including the forms `L`, `6L` and `6#3`."""
    if match := _NTH_OR_LAST_WEEKDAY.fullmatch(text):
        weekday_text, nth = match.groups()
        weekday = _QUARTZ_WEEKDAY.parse_value(weekday_text) - 1
        if nth and not 1 <= int(nth) <= 5:
            raise InvalidValueError(f"no month has a weekday '{text}'", "use 1 to 5 after the #")
        occurrence = slice(int(nth) - 1, int(nth)) if nth else slice(-1, None)
        return lambda first_weekday, length: _on_weekdays([weekday], first_weekday, length)[occurrence]
    numbers = _QUARTZ_WEEKDAY.parse_list("SAT" if text == "L" else text)
    return partial(_on_weekdays, [number - 1 for number in numbers])


def _on_weekdays(weekdays: Collection[int], first_weekday: int, length: int) -> list[int]:
    """Return the days of a month that fall on one of `weekdays`."""
    return [day for day in range(1, length + 1) if (first_weekday + day - 1) % 7 in weekdays]


def _nearest_workday(day: int, first_weekday: int, length: int) -> list[int]:
    """Return the working day of the same month that is nearest to `day`, or nothing if there is no `day`."""
    if not 1 <= day <= length:
        return []
    weekday = (first_weekday + day - 1) % 7
    if weekday == _SATURDAY:
        return [day + 2 if day == 1 else day - 1]
    if weekday == _SUNDAY:
        return [day - 2 if day == length else day + 1]
    return [day]
