"""Every time zone's clock changes, and a naive model of what the manual says a schedule does at one."""

import struct
import zoneinfo
from bisect import bisect_right
from datetime import UTC, datetime, timedelta
from importlib import resources
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

SECOND, MINUTE, HOUR, DAY = (timedelta(**{unit: 1}) for unit in ("seconds", "minutes", "hours", "days"))
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def wall_time(moment, zone):
    return moment.astimezone(zone).replace(tzinfo=None, fold=0)


class ClockChange(NamedTuple):
    zone: zoneinfo.ZoneInfo
    at: datetime
    shift: timedelta

    @property
    def kind(self):
        """Changes are alike if they move the clock from the same time of day by the same amount."""
        return wall_time(self.at - SECOND, self.zone).time(), self.shift, self.at.year > 2037


def listed_instants(name):
    """Reads the transitions in the zone's TZif file, as `zoneinfo` has no way to list them."""
    files = [*(Path(folder, name) for folder in zoneinfo.TZPATH), None]
    file = next(file for file in files if file is None or file.is_file())
    data = (file or resources.files("tzdata") / "zoneinfo" / name).read_bytes()
    utc_flags, standard_flags, leaps, times, types, letters = struct.unpack_from(">6l", data, 20)
    second_header = 44 + times * 5 + types * 6 + letters + leaps * 8 + standard_flags + utc_flags
    [count] = struct.unpack_from(">l", data, second_header + 32)
    seconds = struct.unpack_from(f">{count}q", data, second_header + 44)
    return [EPOCH + second * SECOND for second in seconds if abs(second) < 10**10]


def instants_in(zone, year):
    """Finds the transitions of a year that the file may cover only by a rule."""
    weeks = [datetime(year, 1, 1, tzinfo=UTC) + 7 * week * DAY for week in range(54)]
    for before, after in pairwise(weeks):
        offset = before.astimezone(zone).utcoffset()
        if after.astimezone(zone).utcoffset() != offset:
            while (middle := before + (after - before) // SECOND // 2 * SECOND) != before:
                is_unchanged = middle.astimezone(zone).utcoffset() == offset
                before, after = (middle, after) if is_unchanged else (before, middle)
            yield after


def clock_changes(rule_years=(2040,)):
    for name in sorted(zoneinfo.available_timezones() - {"localtime"}):
        zone = zoneinfo.ZoneInfo(name)
        instants = {*listed_instants(name), *(at for year in rule_years for at in instants_in(zone, year))}
        for at in sorted(instants):
            if shift := at.astimezone(zone).utcoffset() - (at - SECOND).astimezone(zone).utcoffset():
                yield ClockChange(zone, at, shift)


class Expression(NamedTuple):
    minutes: frozenset
    hours: frozenset
    weekdays: frozenset = frozenset(range(7))

    def __str__(self):
        minutes, hours, weekdays = (",".join(map(str, sorted(values))) for values in self)
        return f"{minutes} {hours} * * {weekdays}"

    def matches(self, wall):
        is_time = wall.minute in self.minutes and wall.hour in self.hours and wall.second == 0
        return is_time and wall.isoweekday() % 7 in self.weekdays


class Walk:
    """A look at the wall clock in every minute around a clock change."""

    def __init__(self, change, margin):
        self.start, self.end = change.at - abs(change.shift) - margin, change.at + abs(change.shift) + margin
        self.shown = []  # Each moment with the time that the clock shows.
        self.reached = []  # Each wall time, skipped or not, and when the clock first gets there.
        moment = self.start
        wall = wall_time(moment, change.zone)
        unreached = wall.replace(second=0) + MINUTE
        while (following := moment + MINUTE - wall.second * SECOND) <= self.end:
            # Old zones are off by seconds too, so the change may fall between two minutes.
            moment = change.at if moment < change.at < following else following
            wall = wall_time(moment, change.zone)
            self.shown.append((moment, wall))
            while unreached <= wall:
                self.reached.append((moment, unreached))
                unreached += MINUTE

    def firings(self, expression):
        """With all 24 hours, whenever the clock shows a match. Otherwise, when it first gets to one."""
        looks = self.shown if len(expression.hours) == 24 else self.reached
        return sorted({moment for moment, wall in looks if expression.matches(wall)})


def first_after(firings, moment):
    index = bisect_right(firings, moment)
    return firings[index] if index < len(firings) else None
