"""The standard library's simple values, as text. A field of any type may hold them, as making one is safe."""

import base64
import ipaddress
import pathlib
import uuid
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo


class LeafFormat(NamedTuple):
    cls: type
    dump: Callable[[Any], str]
    load: Callable[[str], object]


def _dump_moment(moment: datetime | time) -> str:
    """Write the wall-clock time with the name of its zone if it has one, and otherwise with its offset."""
    key = moment.tzinfo.key if isinstance(moment.tzinfo, ZoneInfo) else None
    written = moment.replace(tzinfo=None) if key else moment
    return f"{written.isoformat()} {moment.fold} {key or ''}"


def _moment_format(cls: type[datetime] | type[time]) -> LeafFormat:
    def load(text: str) -> object:
        written, fold, key = text.split(" ", 2)
        moment = cls.fromisoformat(written).replace(fold=int(fold))
        return moment.replace(tzinfo=ZoneInfo(key)) if key else moment

    return LeafFormat(cls, _dump_moment, load)


def _bytes_format(cls: type[bytes] | type[bytearray]) -> LeafFormat:
    return LeafFormat(
        cls, lambda data: base64.b64encode(data).decode(), lambda text: cls(base64.b64decode(text))
    )


_MICROSECOND = timedelta(microseconds=1)
_WRITTEN_AS_STR: list[type] = [
    *(complex, Decimal, Fraction, uuid.UUID),
    *(pathlib.PosixPath, pathlib.WindowsPath, pathlib.PurePosixPath, pathlib.PureWindowsPath),
    *(ipaddress.IPv4Address, ipaddress.IPv4Interface, ipaddress.IPv4Network),
    *(ipaddress.IPv6Address, ipaddress.IPv6Interface, ipaddress.IPv6Network),
]
_FORMATS = [
    LeafFormat(str, str.__str__, str),
    LeafFormat(int, int.__repr__, int),
    LeafFormat(float, float.__repr__, float),
    LeafFormat(date, date.isoformat, date.fromisoformat),
    LeafFormat(timedelta, lambda span: str(span // _MICROSECOND), lambda text: int(text) * _MICROSECOND),
    _moment_format(datetime),
    _moment_format(time),
    _bytes_format(bytes),
    _bytes_format(bytearray),
    *(LeafFormat(cls, str, cls) for cls in _WRITTEN_AS_STR),
]

LEAF_FORMATS = {leaf.cls.__name__: leaf for leaf in _FORMATS}
