"""Strict parsers for booleans, numbers, durations, dates and time zones.

Each takes text, or a value that already has the type, and raises `InvalidValueError` if it is invalid.
Messages say "it" and never quote the value, because only the caller knows whether the value is a secret.
"""

import math
import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from decimal import Decimal, InvalidOperation

from scoutdi.diagnostics.errors import InvalidValueError

CURLY_QUOTES = "\u201c\u201d\u2018\u2019"
NO_BREAK_SPACES = "\u00a0\u202f\u2007"

_BOOLEANS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}
_MAX_NUMBER_LENGTH = 400
_INTEGER = re.compile(r"[-+]?[0-9]{1,400}(_[0-9]{3}){0,100}")
_PREFIXED_INTEGER = re.compile(r"0x[0-9a-fA-F]{1,400}|0o[0-7]{1,400}")
_NUMBER = re.compile(r"[-+]?([0-9]+(_[0-9]{3})*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")
_AMOUNT = r"([0-9]{1,20}(?:\.[0-9]{1,20})?|\.[0-9]{1,20})"
_DURATION_PART = re.compile(rf"{_AMOUNT} *([a-z]+) *")
_ISO_DURATION = re.compile(
    rf"p(?=.)(?:{_AMOUNT}w)?(?:{_AMOUNT}d)?(?:t(?=.)(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?"
)
_SECONDS_PER_UNIT = {
    unit: seconds
    for units, seconds in {
        "ms msec millisecond milliseconds": 0.001,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "w week weeks": 604800,
    }.items()
    for unit in units.split()
}
_MAX_DURATION_SECONDS = 1000 * 365 * 86400
_LOCAL_DATE = re.compile(r"[0-9]{1,2}[./-][0-9]{1,2}[./-][0-9]{2,4}")


def parse_bool(value: object) -> bool:
    result = _BOOLEANS.get(_stripped_text(value).lower())
    if result is None:
        raise _invalid_value_error(value, "a boolean", "write true or false; yes/no, on/off and 1/0 work too")
    return result


def parse_int(value: object) -> int:
    text = _stripped_text(value)
    if _INTEGER.fullmatch(text):
        return int(text)
    if _PREFIXED_INTEGER.fullmatch(text):
        return int(text, 0)
    is_number = _NUMBER.fullmatch(text) and len(text) < _MAX_NUMBER_LENGTH
    # `1.000` may be one or a thousand, so it is refused although it is a whole number.
    if is_number and not re.fullmatch(r"[-+]?\d{1,3}\.\d{3}", text):
        number = Decimal(text)
        if number == int(number):
            return int(number)
    raise _invalid_value_error(value, "a whole number", "write digits only, such as 1500")


def parse_float(value: object) -> float:
    text = _stripped_text(value)
    if text.lower() in (".inf", "+.inf", "-.inf", "inf", "-inf"):
        return -math.inf if text[0] == "-" else math.inf
    return float(parse_decimal(value))


def parse_decimal(value: object) -> Decimal:
    text = _stripped_text(value)
    try:
        if _PREFIXED_INTEGER.fullmatch(text):
            return Decimal(int(text, 0))
        if _NUMBER.fullmatch(text):
            return Decimal(text)
    except InvalidOperation:
        pass
    raise _invalid_value_error(value, "a number", "write it like 1500 or 1.5")


def parse_duration(value: object) -> timedelta:
    """Parse a duration of zero or more: seconds, text such as `1h30m` or `PT30S`, or a `timedelta`."""
    if isinstance(value, timedelta):
        seconds: float | None = value.total_seconds()
    elif re.fullmatch(r"[0-9]+ *M", _stripped_text(value)):
        raise InvalidValueError("M could be minutes or months", "write m for minutes, or d for days")
    else:
        seconds = _parse_seconds(_stripped_text(value).lower())
    if seconds is None:
        from scoutdi.values.duration_hints import duration_hint

        hint = duration_hint(_stripped_text(value).lower(), _SECONDS_PER_UNIT)
        raise _invalid_value_error(value, "a duration", hint)
    if seconds < 0:
        raise InvalidValueError("it is negative", "a duration is zero or more")
    if seconds > _MAX_DURATION_SECONDS:
        raise InvalidValueError("it is longer than 1,000 years", "write a shorter duration")
    return value if isinstance(value, timedelta) else timedelta(seconds=seconds)


def _parse_seconds(text: str) -> float | None:
    """Return the seconds in a lower-case duration, or None if the text is not a duration."""
    if _NUMBER.fullmatch(text):
        return float(text)
    if iso := _ISO_DURATION.fullmatch(text):
        parts = zip(iso.groups("0"), "wdhms", strict=True)
        return sum(float(amount) * _SECONDS_PER_UNIT[unit] for amount, unit in parts)
    total = 0.0
    position = 0
    while part := _DURATION_PART.match(text, position):
        amount, unit = part.groups()
        if unit not in _SECONDS_PER_UNIT:
            break
        total += float(amount) * _SECONDS_PER_UNIT[unit]
        position = part.end()
    return total if text and position == len(text) else None


def parse_date(value: object) -> date:
    try:
        return date.fromisoformat(_stripped_text(value))
    except ValueError:
        raise _invalid_value_error(
            value, "a date", "write it as YYYY-MM-DD, such as 2027-04-03", is_date=True
        ) from None


def parse_datetime(value: object) -> datetime:
    if isinstance(value, datetime):
        return value
    try:
        return datetime.fromisoformat(_stripped_text(value).upper())
    except ValueError:
        hint = "write it as YYYY-MM-DD and a time, such as 2027-04-03T14:30:00+02:00"
        raise _invalid_value_error(value, "a date and time", hint, is_date=True) from None


def parse_zone(value: object) -> tzinfo:
    if isinstance(value, tzinfo):
        return value
    name = _stripped_text(value)
    if name.upper() == "UTC":
        return UTC
    import zoneinfo

    try:
        return zoneinfo.ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        from scoutdi.values.zone_hints import zone_hint

        raise InvalidValueError("it is not a time zone", zone_hint(name)) from None


def format_duration(duration: timedelta) -> str:
    """Return the duration as short text, such as `1h30m`, that `parse_duration` accepts unless negative."""
    if duration.days < 0:
        return f"-{format_duration(-duration)}"
    remainder = duration
    text = ""
    for unit in ("d", "h", "m", "s"):
        amount, remainder = divmod(remainder, timedelta(seconds=_SECONDS_PER_UNIT[unit]))
        if amount:
            text += f"{amount}{unit}"
    if remainder:
        text += f"{remainder.microseconds / 1000:g}ms"
    return text or "0s"


def _stripped_text(value: object) -> str:
    return str(value).strip(" \t\r\n")


def _invalid_value_error(
    value: object, expected: str, hint: str, *, is_date: bool = False
) -> InvalidValueError:
    """Return the error "it is not <expected>", naming any cause that is easy to overlook."""
    text = _stripped_text(value)
    message = f"it is not {expected}"
    if not text:
        message += ", but empty"
    elif any(char in NO_BREAK_SPACES for char in text):
        message += ": it holds a no-break space"
        hint = "delete it, or type an ordinary space"
    elif text[0] in CURLY_QUOTES:
        message += ": it is in curly quotes"
        hint = "remove the quotes"
    elif text[0] in "\"'":
        message += ": its quotes are part of the value here"
        hint = "remove the quotes"
    elif _LOCAL_DATE.match(text) and is_date:
        message += ": the order of day and month is ambiguous"
    elif re.match(r"[-+]?[0-9.]+,[0-9]", text):
        message += ": a comma is ambiguous in a number"
        hint = "use a point for decimals, and no thousands separator"
    elif " #" in text:
        message += ": the # comment is part of the value here"
        hint = "give the comment its own line"
    return InvalidValueError(message, hint)
