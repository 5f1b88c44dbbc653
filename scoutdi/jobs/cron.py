"""Computes the firings of a cron expression in a time zone, across daylight saving changes."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import MAXYEAR, UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache
from typing import TYPE_CHECKING

from scoutdi.diagnostics.errors import InvalidValueError, wrong_type_error
from scoutdi.jobs.cron_fields import CronFields, parse_cron
from scoutdi.values.scalars import parse_zone

if TYPE_CHECKING:
    from croniter import croniter

_SECOND = timedelta(seconds=1)
# Every kind of year, by its length and first weekday, occurs within this many years.
_CALENDAR_CYCLE_YEARS = 40
_ANY_DAY = date(2001, 1, 1)
_croniter_lock = threading.Lock()


class Cron:
    """A cron expression in a time zone. Use it to try an expression, or pass it as a job's `cron`.

        Cron("0 9 * * MON", timezone="Europe/Zurich").next_after(datetime.now(UTC))

    Two instances are equal if they have the same expression and time zone.

    Args:
        expr: A Unix expression (5 fields, or a shortcut such as `@daily`), or a Quartz expression
            (6 or 7 fields, seconds first).
        timezone: The time zone in which the expression is read, as an IANA name or a `tzinfo`.

    Attributes:
        expression: The expression, with single spaces between its fields.
        timezone: The time zone, as a `tzinfo`.

    Raises:
        InvalidValueError: The expression is malformed, or the time zone is unknown.
    """

    __slots__ = ("_fields", "expression", "timezone")

    def __init__(self, expr: str, timezone: str | tzinfo = "UTC") -> None:
        if not isinstance(expr, str):
            raise wrong_type_error("Cron()", "a cron expression, such as '0 9 * * *'", expr)
        self.expression = " ".join(expr.split())
        try:
            self._fields = parse_cron(expr)
        except InvalidValueError as error:
            from scoutdi.jobs.schedule_hints import explained

            raise explained("cron", expr, error) from None
        try:
            self.timezone = parse_zone(timezone)
        except InvalidValueError as error:
            raise InvalidValueError(f"'{timezone}' is not a time zone", error.hint) from None

    def next_after(self, moment: datetime) -> datetime | None:
        """Return the first firing strictly after `moment`.

        Args:
            moment: An aware datetime, in any time zone.

        Returns:
            The firing in the expression's time zone, or None if the expression never matches again.

        Raises:
            InvalidValueError: `moment` is naive.
        """
        if not isinstance(moment, datetime):
            raise wrong_type_error("next_after()", "an aware datetime", moment)
        if moment.utcoffset() is None:
            raise InvalidValueError("next_after needs an aware datetime, such as datetime.now(UTC)")
        try:
            return _next_firing(self._fields, self.timezone, moment.astimezone(UTC).replace(microsecond=0))
        except OverflowError:  # past the year 9999
            return None

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Cron):
            return NotImplemented
        return (self.expression, self.timezone) == (other.expression, other.timezone)

    def __hash__(self) -> int:
        return hash(self.expression)

    def __reduce__(self) -> tuple[object, ...]:
        return Cron, (self.expression, self.timezone)

    def __str__(self) -> str:
        return self.expression

    def __repr__(self) -> str:
        return f"Cron({self.expression!r}, timezone={str(self.timezone)!r})"


@dataclass(frozen=True, slots=True)
class CronList:
    """Several cron expressions in one time zone. A time that more than one of them matches is one firing."""

    items: tuple[Cron, ...]

    def next_after(self, moment: datetime) -> datetime | None:
        firings = filter(None, (item.next_after(moment) for item in self.items))
        # Within one zone, Python compares wall times, and so misorders those of a repeated hour.
        return min(firings, key=lambda firing: firing.astimezone(UTC), default=None)

    def __str__(self) -> str:
        return "; ".join(map(str, self.items))


# Cached, as jobs that are due together all call this with the same arguments.
@lru_cache(maxsize=256)
def _next_firing(fields: CronFields, zone: tzinfo, moment: datetime) -> datetime | None:
    """Return the first firing after `moment`, applying the rules for daylight saving time.

    An expression that covers all 24 hours follows elapsed time: it ignores skipped wall times, and fires
    both times at a repeated one. Any other expression fires at the end of the gap for a skipped wall time,
    and only the first time at a repeated one.
    """
    follows_elapsed_time = len(fields.hours) == 24
    wall = moment.astimezone(zone).replace(tzinfo=None, fold=0)
    candidates: list[datetime] = []

    early, late = _utc_instants(wall, zone)
    if follows_elapsed_time and moment == early < late:
        # The clocks are about to go back, so wall times that have passed will come again.
        goes_back_to = clock_change_between(early, late, zone).astimezone(zone).replace(tzinfo=None, fold=0)
        repeated_match = _next_wall_time(fields, goes_back_to - _SECOND)
        if repeated_match and repeated_match <= wall:
            _, second_pass = _utc_instants(repeated_match, zone)
            candidates.append(second_pass)

    while match := _next_wall_time(fields, wall):
        early, late = _utc_instants(match, zone)
        if early > late:  # The clocks go forward, and skip this wall time.
            instants = [] if follows_elapsed_time else [clock_change_between(late, early, zone)]
        else:
            instants = [early, late] if follows_elapsed_time else [early]
        if upcoming := [instant for instant in instants if instant > moment]:
            candidates.append(upcoming[0])
            break
        wall = match
    return min(candidates).astimezone(zone) if candidates else None


def _utc_instants(wall: datetime, zone: tzinfo) -> tuple[datetime, datetime]:
    """Convert a wall time to UTC twice: with the offset from before a clock change, and from after it.

    The two are equal for an ordinary time. The first is earlier for a repeated time, and later for a
    skipped time.
    """
    return wall.replace(tzinfo=zone).astimezone(UTC), wall.replace(tzinfo=zone, fold=1).astimezone(UTC)


def clock_change_between(before: datetime, after: datetime, zone: tzinfo) -> datetime:
    """Find the instant at which the clocks change, by bisection between two whole seconds in UTC."""
    new_offset = after.astimezone(zone).utcoffset()
    while after - before > _SECOND:
        seconds = (after - before) // _SECOND
        middle = before + (seconds // 2) * _SECOND
        if middle.astimezone(zone).utcoffset() == new_offset:
            after = middle
        else:
            before = middle
    return after


def _next_wall_time(fields: CronFields, after: datetime) -> datetime | None:
    """Return the next matching wall time, as if the clocks never changed.

    croniter finds the time of day. Its day rules differ from Quartz's, so `CronFields` selects the days.
    """
    day = _first_day_from(fields, after.date())
    if day == after.date():
        if later := _next_time_of_day(fields, after.time()):
            return datetime.combine(day, later)
        day = _first_day_from(fields, day + timedelta(days=1))
    if day is None:
        return None
    return datetime.combine(day, time(fields.hours[0], fields.minutes[0], fields.seconds[0]))


@lru_cache(maxsize=2048)
def _first_day_from(fields: CronFields, start: date) -> date | None:
    """Return the first matching day on or after `start`, or None if there is none."""
    last_year = min(start.year + _CALENDAR_CYCLE_YEARS, MAXYEAR)
    years: Iterable[int] = fields.years or range(start.year, last_year + 1)
    for year in years:
        for month in fields.months:
            if (year, month) >= (start.year, start.month):
                days = (date(year, month, day) for day in fields.days_in(year, month))
                if first := min((day for day in days if day >= start), default=None):
                    return first
    return None


def _next_time_of_day(fields: CronFields, after: time) -> time | None:
    """Return the next matching time on the same day, or None if none is left."""
    if after >= time(fields.hours[-1], fields.minutes[-1], fields.seconds[-1]):
        return None
    with _croniter_lock:  # A croniter is shared, and remembers its position.
        iterator = _croniter_for(fields)
        iterator.set_current(datetime.combine(_ANY_DAY, after))
        return iterator.get_next(datetime).time()


@lru_cache(maxsize=2048)
def _croniter_for(fields: CronFields) -> "croniter":
    """Return a croniter that matches the expression's times of day, on every day."""
    from croniter import croniter

    # Plain lists, since croniter reads some ranges in its own way: it takes `9-9` for every hour.
    def field_text(values: tuple[int, ...], full_count: int) -> str:
        return "*" if len(values) == full_count else ",".join(map(str, values))

    minutes = field_text(fields.minutes, 60)
    hours = field_text(fields.hours, 24)
    seconds = field_text(fields.seconds, 60)
    return croniter(f"{minutes} {hours} * * * {seconds}")
