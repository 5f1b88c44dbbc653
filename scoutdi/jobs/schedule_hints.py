"""Recognises a schedule that is in another tool's syntax or under the wrong key, and says what to write."""

import re
from collections.abc import Callable, Iterator

from scoutdi.diagnostics.errors import InvalidValueError
from scoutdi.jobs.cron_fields import parse_cron
from scoutdi.values.scalars import format_duration, parse_datetime, parse_duration, parse_zone

_MAX_LENGTH = 300
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NAMES = (
    *_WEEKDAYS,
    *("january", "february", "march", "april", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_TWO_LETTER_DAYS = {day[:2]: day[:3].upper() for day in _WEEKDAYS}
_DAY_SETS = {"weekday": "MON-FRI", "weekdays": "MON-FRI", "weekend": "SAT,SUN", "weekends": "SAT,SUN"}
_OFF_WORDS = ("-", "off", "false", "no", "none", "null", "never", "disabled", "manual")
_ZONE_PREFIX = re.compile(r"(?:CRON_)?TZ=(\S+)\s*(.*)", re.IGNORECASE)
# A time of day, as people and systemd write it: `03:00`, `daily at 3am`, `Mon..Fri *-*-* 09:00:00`.
_TIME_OF_DAY = re.compile(
    r"(?:oncalendar=)?(?:every )?(?:(?:daily|day|(?P<days>[a-z.,-]+)) )??"
    r"(?:\*-\*-(?P<day>\*|[0-9]{1,2}) )?(?:at )?"
    r"(?P<hour>[0-9]{1,2})(?=:| ?[ap]m)(?::(?P<minute>[0-9]{2})(?::00)?)? ?(?P<half>[ap]m)?"
)
_CELERY_FIELDS = ("minute", "hour", "day_of_month", "month_of_year", "day_of_week")

Explanation = tuple[str, str]  # What is wrong, unless the parser has said it well, and what to write.


def explained(key: str, value: object, error: InvalidValueError) -> InvalidValueError:
    """Return a better error for a value that `key` has refused, if it is a known mistake, or else `error`."""
    if (
        isinstance(value, str)
        and len(value) <= _MAX_LENGTH
        and (found := _explain(key, " ".join(value.split())))
    ):
        message, hint = found
        return InvalidValueError(message or error.message, hint)
    if key == "cron" and isinstance(value, str) and (guess := _first_valid(_guesses(value.split()))):
        return InvalidValueError(error.message, f'{error.hint}; did you mean "{guess}"?')
    return error


def _explain(key: str, text: str) -> Explanation | None:
    if key in ("cron", "every", "delay") and text.lower() in _OFF_WORDS:
        return "it is not a schedule", f"to switch the job off, leave it empty: '{key}: \"\"'"
    if key == "cron":
        return _explain_cron(text)
    if key in ("every", "delay") and re.fullmatch("[0-9:]+:[0-9]{2}", text):
        hint = "write units in place of the colons, as in 1h30m"
        if cron := _first_valid(_calendar_forms(text)):
            hint += f"; for that time of day, write 'cron: \"{cron}\"' in its place"
        return "", hint
    if key in ("every", "delay") and text.lower().lstrip("@") not in ("hourly", "daily", "weekly"):
        if cron := _first_valid([text, f"@{text}", f"@{text}ly", *_calendar_forms(text)]):
            return "it is a time in the calendar, not a duration", f"write 'cron: \"{cron}\"' in its place"
        if re.fullmatch("1 ?(mo|months?|y|years?)", text):
            cron = "@yearly" if "y" in text else "@monthly"
            return "months and years have no fixed length", f"write 'cron: \"{cron}\"' in its place"
    if key in ("start_at", "end_at", "except") and (found := _explain_local_date(text)):
        return found
    if key in ("start_at", "end_at"):
        return _explain_moment(key, text)
    if key == "start_in" and _parses(parse_datetime, text):
        return "it is a date, not a duration", f"write 'start_at: {text}' in its place"
    if key == "except" and len(re.findall("[0-9]{4}-[0-9]{2}-[0-9]{2}", text)) > 1:
        return "it is not one date", "list each date by itself, as in [2027-12-24, 2027-12-25]"
    if key == "except" and (text.lower() in _DAY_SETS or _weekdays(text.lower())):
        return (
            "it is not a date",
            "to leave out weekdays, name the others in 'cron', as in \"0 9 * * MON-FRI\"",
        )
    return None


def _explain_cron(text: str) -> Explanation | None:
    """Return what is wrong with a cron expression that does not parse, if it is a known mistake."""
    fields = text.split()
    if prefix := _ZONE_PREFIX.fullmatch(text):
        return _explain_zone(prefix[1], prefix[2])
    if len(fields) > 1 and fields[-1][0].isalpha() and _parses(parse_zone, fields[-1]):
        return _explain_zone(fields[-1], " ".join(fields[:-1]))
    if text.lower() in ("@reboot", "@once"):
        return "it names no time", "remove 'cron'; a job with no schedule runs once, at the start"
    if cron := _first_valid(_corrections(text)):
        return "", f'write "{cron}"'
    if interval := _interval(text):
        return "it is an interval, not a cron expression", f"write 'every: {interval}' in its place"
    for parts in (re.split(r" ?[;|] ?", text), re.split(r", ", text)):
        if len(parts) > 1 and all(_parses(parse_cron, part) for part in parts):
            listed = ", ".join(f'"{part}"' for part in parts)
            return "it holds several cron expressions", f"write a list: [{listed}]"
    length = 1 if text.startswith("@") else 5
    cron, rest = " ".join(fields[:length]), " ".join(fields[length:])
    if re.match(r"#|\.?/[a-z]|[a-z][\w.]{3}", rest) and not _weekdays(rest) and _parses(parse_cron, cron):
        if rest.startswith("#"):
            return "the # comment is part of the value here", f'write "{cron}"'
        return "it ends in a command, as a crontab line does", f"write \"{cron}\", and name the code in 'run'"
    return None


def _explain_zone(zone: str, expression: str) -> Explanation:
    zone = zone.strip("'\"")
    hint = f"write 'cron: \"{expression}\"', and give the job the key 'timezone: {zone}'"
    try:
        parse_zone(zone)
    except InvalidValueError as error:
        hint = f"write 'cron: \"{expression}\"', and give the job the key 'timezone'; {error.hint}"
    return "a cron expression cannot name a time zone", hint


def _explain_local_date(text: str) -> Explanation | None:
    """Return what to write for a date such as `31.12.2027`, `01/02/2027` or `2027/12/31`."""
    if match := re.fullmatch(r"([0-9]{4})[./-]([0-9]{1,2})[./-]([0-9]{1,2})( .*)?", text):
        written = "{}-{:0>2}-{:0>2}{}".format(*match.groups(""))
        return ("", f"write {written}") if written != text and _parses(parse_datetime, written) else None
    match = re.fullmatch(r"([0-9]{1,2})[./-]([0-9]{1,2})[./-]([0-9]{4})( .*)?", text)
    if match is None:
        return None
    first, second, year, rest = match.groups("")
    readings = (f"{year}-{month:0>2}-{day:0>2}{rest}" for day, month in ((first, second), (second, first)))
    valid = [each for each in dict.fromkeys(readings) if _parses(parse_datetime, each)]
    return ("its year does not come first", f"write {' or '.join(valid)}") if valid else None


def _explain_moment(key: str, text: str) -> Explanation | None:
    if re.search(r"[T ]24:00", text):
        hint = (
            "write the date alone, which includes that day"
            if key == "end_at"
            else "write 00:00 of the next day"
        )
        return "there is no hour 24", hint
    if cron := _first_valid(_calendar_forms(text)):
        hint = "put a date before it, as in 2027-04-03T14:30"
        if key == "start_at":
            hint += f", or write 'cron: \"{cron}\"' to run at that time each day"
        return "it has no date", hint
    if key == "start_at" and text.lower() == "now":
        return "it is not a date and time", "remove 'start_at'; a schedule starts at once"
    if key == "start_at" and (interval := _interval(text.lstrip("+"))):
        return "it is a duration, not a date", f"write 'start_in: {interval}' in its place"
    moment, _, zone = text.rpartition(" ")
    if zone[:1].isalpha() and _parses(parse_datetime, moment):
        return (
            "it ends in the name of a time zone",
            f"write {moment}, and name the zone in the job's 'timezone'",
        )
    if re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", text) and not _parses(parse_datetime, text[:10]):
        return "the calendar has no such day", "correct the month or the day; the order is YYYY-MM-DD"
    return None


def _corrections(text: str) -> Iterator[str]:
    """Yield expressions that the text may have been meant as. Most will not parse."""
    yield text.strip("'\"")
    yield f"@{text.lower()}"
    yield from _calendar_forms(text)
    if aws := re.fullmatch(r"cron\((.*)\)", text):
        yield f"0 {aws[1]}"
    if celery := re.fullmatch(r"crontab\(((?:\w+ ?=.*)?)\)", text):
        given = re.findall(r"""(\w+) ?= ?(?:['"]([^'"]*)['"]|(\w+))""", celery[1])
        values = {name: quoted or bare for name, quoted, bare in given}
        yield " ".join(values.get(name, "*") for name in _CELERY_FIELDS)
    text = re.sub(r" ?([,-]) ?", r"\1", re.sub(r"[\u2010-\u2014]|\.\.", "-", text)).replace("\\", "/")
    text = re.sub(r"[A-Za-z]{4,}", lambda word: _short_name(word[0]), text)
    text = re.sub(
        r"(?<![A-Za-z])[A-Za-z]{2}(?![A-Za-z])",
        lambda word: _TWO_LETTER_DAYS.get(word[0].lower(), word[0]),
        text,
    )
    yield text
    fields = re.sub(r"(?<=[*0-9])(?=\*)", " ", text).split()
    yield " ".join(fields)
    if len(fields) == 5:
        minute, hour, *days = fields
        yield " ".join(fields).replace("?", "*")
        yield " ".join(["0" if minute == "H" else minute.replace("H/", "*/"), hour, *days])  # Jenkins.
        if re.search(r"[LW]$|#", days[0]) and days[2] == "*":
            yield " ".join(["0", minute, hour, *days[:2], "?"])


def _guesses(fields: list[str]) -> Iterator[str]:
    """Yield less certain corrections: for a missing field, the hour 24, and the hour before the minute."""
    if len(fields) == 4 and fields[-1] == "*":
        yield " ".join([*fields, "*"])
    if len(fields) >= 5:
        at = 1 if len(fields) == 5 else 2
        seconds, minute, hour, days = fields[: at - 1], fields[at - 1], fields[at], fields[at + 1 :]
        if hour == "24" and set(days) <= {"*", "?"}:
            yield " ".join([*seconds, minute, "0", *days])
        elif minute.isdigit() and minute != "0" and hour in ("30", "40", "45", "50"):
            yield " ".join([*seconds, hour, minute, *days])


def _calendar_forms(text: str) -> Iterator[str]:
    """Yield the cron expression for weekdays, a time of day or both."""
    text = text.lower()
    if weekdays := _weekdays(text.removeprefix("every ")):
        yield f"0 0 * * {weekdays}"
    elif match := _TIME_OF_DAY.fullmatch(text):
        hour = int(match["hour"])
        if match["half"]:
            hour = hour % 12 + (12 if match["half"] == "pm" else 0)
        weekdays = "*" if match["days"] in (None, "at") else _weekdays(match["days"])
        day = (match["day"] or "*").lstrip("0")
        if weekdays:
            yield f"{int(match['minute'] or 0)} {0 if hour == 24 else hour} {day} * {weekdays}"


def _weekdays(text: str) -> str | None:
    """Return the weekday field for text such as `monday` or `mon..fri`, or None if it is something else."""
    if text in _DAY_SETS:
        return _DAY_SETS[text]
    text = text.replace("..", "-")
    words = re.split("[,-]", text)
    if all(len(word) > 2 and any(f"{day}s".startswith(word) for day in _WEEKDAYS) for word in words):
        return re.sub("([a-z]{3})[a-z]*", r"\1", text).upper()
    return None


def _short_name(word: str) -> str:
    if any(name.startswith(word.lower()) for name in _NAMES):
        return word[:3].upper()
    return _DAY_SETS.get(word.lower(), word)


def _interval(text: str) -> str | None:
    """Return the duration in text such as `5m`, `@every 5m`, `rate(5 minutes)` or `*/90 * * * *`."""
    if step := re.fullmatch(r"(?:\*/([0-9]+) \*|0 \*/([0-9]+)) \* \* \*", text):
        text = f"{step[1]}m" if step[1] else f"{step[2]}h"
    text = re.sub(r"^@?every |^rate\(|\)$", "", text.lower())
    for form in (text, f"1 {text}"):
        if form[-1:].isalpha() and _parses(parse_duration, form) and parse_duration(form):
            return format_duration(parse_duration(form))
    return None


def _first_valid(expressions: Iterator[str] | list[str]) -> str | None:
    return next((expression for expression in expressions if _parses(parse_cron, expression)), None)


def _parses(parse: Callable[[str], object], text: str) -> bool:
    try:
        parse(text)
    except InvalidValueError:
        return False
    return True
