"""Names scoutdi's spelling for the type names of Python, Java, JSON Schema and other tools."""

import re
from collections.abc import Collection

_SYNONYMS = {
    synonym: name
    for name, synonyms in {
        "str": "string text char varchar",
        "int": "integer long short int32 int64 uint port",
        "float": "number double real float32 float64",
        "decimal": "bigdecimal numeric money decimal.decimal",
        "bool": "boolean flag",
        "duration": "timedelta interval timespan period seconds datetime.timedelta",
        "path": "file dir directory folder filepath pathlib.path",
        "url": "uri link",
        "date": "localdate datetime.date",
        "datetime": "timestamp date-time instant localdatetime datetime.datetime",
        "list": "array set tuple sequence seq",
        "map": "dict dictionary mapping hash hashmap table",
        "any": "object json",
    }.items()
    for synonym in synonyms.split()
}
_OTHER_KEYS = {
    "secret": "write 'type: str' and 'secret: true'",
    "password": "write 'type: str' and 'secret: true'",
    "enum": "list the values under 'choices', or name the enum as module:Class",
    "choice": "list the values under 'choices'",
    "literal": "list the values under 'choices'",
    "email": "did you mean 'pydantic:EmailStr'?",
    "uuid": "did you mean 'uuid:UUID'?",
    "time": "did you mean 'duration', or 'datetime:time' for a time of day?",
    "size": "did you mean 'pydantic:ByteSize'?",
    "bytes": "did you mean 'pydantic:ByteSize'?",
}


def hint_for_foreign_type(name: str, types: Collection[str]) -> str:
    """Return the hint for a name such as `integer`, `list[str]` or `int | None`, or else ""."""

    def own(text: str) -> str:
        lower = text.strip().lower().removeprefix("typing.")
        return lower if lower in types else _SYNONYMS.get(lower, text.strip())

    if own(name) in types:
        return f"did you mean '{own(name)}'?"
    if optional := re.fullmatch(r"(?i)(?:typing\.)?optional\[(.+)\]|(.+?) *(?:\| *(?:none|null)|\?)", name):
        inner = optional[1] or optional[2]
        is_generic = re.search(r"[\[<]", inner)
        start = hint_for_foreign_type(inner, types) if is_generic else f"write 'type: {own(inner)}'"
        return f"{start}, with 'optional: true'"
    if array := re.fullmatch(r"(\w+) *\[\]", name):
        return f"write 'type: list' and 'of: {own(array[1])}'"
    generic = re.fullmatch(r"([\w.]+)(?: *[\[<(]| of )(.+?)[\]>)]?", name)
    if generic and own(generic[1]) in ("list", "map"):
        arguments = [each for each in generic[2].split(",") if each.strip() != "..."] or ["any"]
        item = own(arguments[-1])
        item = item if re.fullmatch(r"[\w.]+", item) else "any"
        return f"write 'type: {own(generic[1])}' and 'of: {item}'"
    return _OTHER_KEYS.get((generic[1] if generic else name).lower(), "")
