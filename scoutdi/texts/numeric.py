"""Reads the argument of a text as a number, for plurals and number formats."""

import re
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real

_MAX_MAGNITUDE = 400  # Beyond every float. Writing out 1e999999999 would take all memory.
_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]+)?")


def as_number(value: object) -> int | Decimal | None:
    """Return the number that a value stands for, or None. A float has the digits that `repr` shows."""
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        value = Decimal(repr(float(value)))
    elif isinstance(value, str) and _NUMBER.fullmatch(value):
        value = Decimal(value)
    return value if isinstance(value, Decimal) and abs(value.adjusted()) <= _MAX_MAGNITUDE else None
