"""Finds where the decoded copy of an event differs from the event. It is stricter than `==`."""

from collections import deque
from collections.abc import Mapping
from datetime import datetime, time
from decimal import Decimal
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from scoutdi.cluster.event_classes import generic_origin, is_publishable
from scoutdi.cluster.event_fields import SECRET_CLASSES, attributes_of, is_undecorated, values_of
from scoutdi.diagnostics.problems import with_article

_SIMPLE_CLASSES = (str, int, bool, type(None))
_PRIVATE_REMEDY = "make it a field, or leave it at its default"
_VALUE_REMEDY = "give the field a type that describes its value, and let no validator change it in place"


class Difference(NamedTuple):
    """One value that would not arrive as it was. It quotes no value, as values may be private."""

    path: str  # Such as `.items[0].total`.
    change: str
    remedy: str = _VALUE_REMEDY
    is_equal: bool = False  # `==` does not see the difference, in the value or in one that holds it.


def differences(value: Any, copy: Any, path: str = "") -> list[Difference]:
    """Return the differences between a value and its copy. A masked secret is none."""
    is_simple = type(value) in _SIMPLE_CLASSES or (type(value) is float and value != 0)  # Zero has a sign.
    if is_simple and type(value) is type(copy) and value == copy:
        return []
    found = _compare(value, copy, path)
    if found and _is_equal(value, copy):
        return [difference._replace(is_equal=True) for difference in found]
    return found


def is_equal(found: list[Difference]) -> bool:
    """Return whether a copy with these differences still equals the original."""
    return all(difference.is_equal for difference in found)


def _compare(value: Any, copy: Any, path: str) -> list[Difference]:
    if isinstance(value, SECRET_CLASSES):
        return []
    if generic_origin(type(value)) is not generic_origin(type(copy)):
        if type(value) in (int, float) and _is_equal(value, copy):
            return []  # Such as 1 in a field of floats.
        if not (type(value) is dict and isinstance(copy, dict)):
            change = (
                f"{with_article(type(value).__name__)} would arrive as {with_article(type(copy).__name__)}"
            )
            return [Difference(path, change)]
    if is_publishable(type(value)):
        return _compare_objects(value, copy, path)
    if isinstance(value, Mapping | list | tuple | deque | set | frozenset):
        return _compare_collections(value, copy, path)
    if isinstance(value, datetime | time):
        if _zone(value) != _zone(copy):
            return [Difference(path, "it would lose its time zone", "use a zoneinfo.ZoneInfo, or UTC")]
        is_same = value.isoformat() == copy.isoformat() and value.fold == copy.fold
    elif isinstance(value, float | complex | Decimal):
        is_same = str(value) == str(copy)  # NaN does not equal itself.
    else:
        is_same = _is_equal(value, copy)
    return [] if is_same else [Difference(path, "its value would change")]


def _compare_objects(value: object, copy: object, path: str) -> list[Difference]:
    fields, copied_fields = values_of(value), values_of(copy)
    found = []
    for name in fields | copied_fields:
        if name in fields and name in copied_fields:
            found += differences(fields[name], copied_fields[name], f"{path}.{name}")
        else:
            found.append(Difference(f"{path}.{name}", "only one side would have it"))
    # What is not a field is never sent. The receiver has it only if the constructor sets it.
    private, copied_private = (getattr(each, "__pydantic_private__", None) or {} for each in (value, copy))
    lost = [name for name in private if not _is_recreated(private[name], copied_private.get(name))]
    cls = type(value)
    for name in getattr(value, "__dict__", {}).keys() - getattr(copy, "__dict__", {}).keys() - fields.keys():
        # Such a name is mostly a cache, unless a constructor that the receiver does not call has set it.
        is_cache = name.startswith("_") and not (is_undecorated(cls) and "__init__" in vars(cls))
        if not is_cache and name in attributes_of(value):
            lost.append(name)
    return found + [Difference(f"{path}.{name}", "only fields are sent", _PRIVATE_REMEDY) for name in lost]


def _is_recreated(value: object, copy: object) -> bool:
    """Return whether the copy has the same value, or its own instance of something like a lock."""
    has_identity_only = type(value).__eq__ is object.__eq__
    return (has_identity_only and type(value) is type(copy)) or not differences(value, copy)


def _compare_collections(value: Any, copy: Any, path: str) -> list[Difference]:
    if len(value) != len(copy):
        return [Difference(path, "the number of its items would change")]
    if isinstance(value, set | frozenset):
        pairs = _pair_members(value, copy)
    elif isinstance(value, Mapping):
        pairs = list(zip(value.items(), copy.items(), strict=True))
        return [
            difference
            for index, pair in enumerate(pairs)
            for part, copied_part in zip(*pair, strict=True)
            for difference in differences(part, copied_part, f"{path}[{index}]")
        ]
    else:
        pairs = list(zip(value, copy, strict=True))
    return [each for index, pair in enumerate(pairs) for each in differences(*pair, f"{path}[{index}]")]


def _pair_members(members: Any, copies: Any) -> list[tuple[Any, Any]]:
    """Pair each member of a set with its copy, or else with a copy that is left over."""
    unpaired = {copy: copy for copy in copies}
    pairs = [(member, unpaired.pop(member)) for member in members if member in unpaired]
    leftovers = list(unpaired)
    for member in (member for member in members if member not in copies):
        # Some members never equal their copies, such as NaN or a dataclass with `eq=False`.
        index = next((index for index, copy in enumerate(leftovers) if not differences(member, copy)), None)
        pairs.append((member, leftovers.pop(index or 0)))
        if index is None:
            break  # One difference is enough, and the search is quadratic.
    return pairs


def _zone(moment: datetime | time) -> object:
    """Return what identifies the rules of a moment's time zone, or None if its offset says it all."""
    zone = moment.tzinfo
    if isinstance(zone, ZoneInfo):
        return zone.key or zone
    return zone if zone and zone.utcoffset(None) is None else None


def _is_equal(value: object, copy: object) -> bool:
    try:
        return bool(value == copy)
    except Exception:  # An array has no truth value, and a signalling NaN raises.
        return False
