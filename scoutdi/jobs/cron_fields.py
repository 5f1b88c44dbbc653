"""Reading Unix and Quartz cron expressions into the values that they select."""

import calendar
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import lru_cache, partial

from scoutdi.diagnostics.errors import InvalidValueError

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
_NEAREST_WEEKDAY = re.compile(r"([0-9]{1,9})W")
_ONE_WEEKDAY = re.compile(r"([0-9]{1,9}|[A-Z]{3})(?:L|#([0-9]{1,9}))")
_DIALECTS = (
    "write 5 fields for Unix cron (minute hour day month weekday), or 6 or 7 for Quartz, seconds first"
)


@dataclass(frozen=True, slots=True, eq=False)
class CronFields:
    seconds: tuple[int, ...]
    minutes: tuple[int, ...]
    hours: tuple[int, ...]
    months: tuple[int, ...]
    years: tuple[int, ...] | None
    day_rule: DayRule

    def days_in(self, year: int, month: int) -> Collection[int]:
        from_monday, length = calendar.monthrange(year, month)
        return [day for day in self.day_rule((from_monday + 1) % 7, length) if 1 <= day <= length]


@dataclass(frozen=True, slots=True)
class _Field:
    label: str
    low: int
    high: int
    names: tuple[str, ...] = ()
    wraps: bool = True
    also: int | None = None  # one more number that is allowed: Unix cron's second Sunday

    def values(self, text: str, *, quartz: bool = True) -> tuple[int, ...]:
        return tuple(sorted({value for item in text.split(",") for value in self._item(item, quartz)}))

    def value(self, text: str) -> int:
        if text in self.names:
            return self.low + self.names.index(text)
        if text.isdigit() and (self.low <= int(text) <= self.high or int(text) == self.also):
            return int(text)
        raise self._refusal(text)

    def _item(self, item: str, quartz: bool) -> list[int]:
        if not item or not (parts := _ITEM.fullmatch(item)):
            raise self._refusal(item)
        size, step = self.high - self.low + 1, int(parts["step"] or 1)
        longest = self.high if quartz else size
        if not 1 <= step <= longest:
            hint = f"use a step from 1 to {longest}, or 'every' for a longer interval"
            raise InvalidValueError(f"the {self.label} field cannot step by {step}", hint)
        first = self.value(parts["first"]) if parts["first"] else self.low
        if parts["last"]:
            last = self.value(parts["last"])
        else:
            last = first if parts["first"] and not parts["step"] else max(first, self.high)
        if last < first:
            if not self.wraps:
                raise InvalidValueError(
                    f"the {self.label}s '{item}' run backwards", "put the earlier one first"
                )
            last += size
        return [(value - self.low) % size + self.low for value in range(first, last + 1, step)]

    def _refusal(self, text: str) -> InvalidValueError:
        hint = f"use {self.low} to {self.also or self.high}"
        hint += f" or {self.names[0]} to {self.names[-1]}" if self.names else ""
        if text not in self.names and re.search(r"[?#]|^L|[0-9][LW]$", text):
            hint += "; ?, L, W and # stand alone in the day fields of Quartz, which has 6 or 7 fields"
        return InvalidValueError(f"'{text}' is not valid in the {self.label} field", hint)


_SECOND = _Field("second", 0, 59)
_MINUTE = _Field("minute", 0, 59)
_HOUR = _Field("hour", 0, 23)
_DAY = _Field("day-of-month", 1, 31)
_MONTH = _Field("month", 1, 12, _MONTHS)
_UNIX_WEEKDAY = _Field("weekday", 0, 6, _WEEKDAYS, also=7)
_QUARTZ_WEEKDAY = _Field("weekday", 1, 7, _WEEKDAYS)
_YEAR = _Field("year", 1970, 2199, wraps=False)


@lru_cache(maxsize=2048)
def parse_cron(expression: str) -> CronFields:
    if not expression.isascii():
        raise InvalidValueError("the cron expression holds a character that is not ASCII", "type it anew")
    text = expression.strip().upper()
    if text.startswith("@") and text not in _NICKNAMES:
        hint = f"use one of {', '.join(_NICKNAMES).lower()}; a job with no schedule runs once, at start"
        raise InvalidValueError(f"'{expression.strip()}' is not a cron nickname", hint)
    fields = _NICKNAMES.get(text, text).split()
    if len(fields) == 5:
        return _unix(*fields)
    if len(fields) in (6, 7):
        return _quartz(*fields)
    raise InvalidValueError(f"a cron expression has 5, 6 or 7 fields, not {len(fields)}", _DIALECTS)


def _unix(minute: str, hour: str, day: str, month: str, weekday: str) -> CronFields:
    minutes, hours = _MINUTE.values(minute, quartz=False), _HOUR.values(hour, quartz=False)
    days, months = set(_DAY.values(day, quartz=False)), _MONTH.values(month, quartz=False)
    weekdays = partial(_on_weekdays, _UNIX_WEEKDAY.values(weekday, quartz=False))
    # As in Vixie cron: either day field may match, unless one of them starts with a star.
    combine = days.intersection if "*" in (day[0], weekday[0]) else days.union
    return CronFields((0,), minutes, hours, months, None, lambda *month: combine(weekdays(*month)))


def _quartz(
    second: str, minute: str, hour: str, day: str, month: str, weekday: str, year: str = "*"
) -> CronFields:
    times = _SECOND.values(second), _MINUTE.values(minute), _HOUR.values(hour)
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
    return CronFields(*times, _MONTH.values(month), None if year == "*" else _YEAR.values(year), rule)


def _day_of_month_rule(text: str) -> DayRule:
    if from_end := _FROM_MONTH_END.fullmatch(text):
        offset = int(from_end[1] or 0)
        if offset > 30:
            raise InvalidValueError(f"'{text}' lies before the first of any month", "use L-30 at most")
        if from_end[2]:
            return lambda first, length: _nearest_workday(length - offset, first, length)
        return lambda first, length: [length - offset]
    if nearest := _NEAREST_WEEKDAY.fullmatch(text):
        return partial(_nearest_workday, _DAY.value(nearest[1]))
    days = _DAY.values(text)
    return lambda first, length: days


def _weekday_rule(text: str) -> DayRule:
    if one := _ONE_WEEKDAY.fullmatch(text):
        weekday = _QUARTZ_WEEKDAY.value(one[1]) - 1
        if one[2] and not 1 <= int(one[2]) <= 5:
            raise InvalidValueError(f"no month has a weekday '{text}'", "use 1 to 5 after the #")
        pick = slice(int(one[2]) - 1, int(one[2])) if one[2] else slice(-1, None)
        return lambda first, length: _on_weekdays([weekday], first, length)[pick]
    numbers = _QUARTZ_WEEKDAY.values("SAT" if text == "L" else text)
    return partial(_on_weekdays, [number - 1 for number in numbers])


def _on_weekdays(weekdays: Collection[int], first: int, length: int) -> list[int]:
    return [day for day in range(1, length + 1) if (first + day - 1) % 7 in weekdays]


def _nearest_workday(day: int, first: int, length: int) -> list[int]:
    """The Monday to Friday nearest to `day`, never in another month."""
    if not 1 <= day <= length:
        return []
    weekday = (first + day - 1) % 7
    if weekday == _SATURDAY:
        return [day + 2 if day == 1 else day - 1]
    if weekday == _SUNDAY:
        return [day - 2 if day == length else day + 1]
    return [day]
