"""Reads the style of a `date` or `time` placeholder: a name, a pattern such as `d.M.y`, or a skeleton."""

import re
from dataclasses import dataclass

from scoutdi.diagnostics.problems import closest_match
from scoutdi.texts.icu.style_error import StyleError

LENGTHS = ("short", "medium", "long", "full")

# A quotation, or a field such as `MMM`.
TOKEN = re.compile(r"''|'((?:[^']|'')*)'|(([A-Za-z])\3*)")
# The letters of the fields, each with the most times that it can be repeated.
_WIDTHS = {
    **dict.fromkeys("yYuSA", 9),
    **dict.fromkeys("GQqMLEecabBZXx", 5),
    **dict.fromkeys("zvVO", 4),
    **dict.fromkeys("wdhHKkms", 2),
    "D": 3,
    "W": 1,
    "F": 1,
}
_STRFTIME = {"Y": "yyyy", "y": "yy", "m": "MM", "d": "dd", "H": "HH", "I": "hh", "M": "mm", "S": "ss"}
_STRFTIME |= {"B": "MMMM", "b": "MMM", "A": "EEEE", "a": "EEE", "p": "a"}


@dataclass(frozen=True)
class DateStyle:
    """How to show a date or a time, in any locale.

    Attributes:
        kind: "date" or "time" for one of the `LENGTHS`, or else "pattern" or "skeleton".
    """

    kind: str
    text: str

    def doubt(self) -> tuple[str, str] | None:
        """Return a message and a hint if a pattern has a letter that means something else in other tools."""
        if self.kind != "pattern":
            return None
        letters = {match[3] for match in TOKEN.finditer(self.text)}
        meant = self.text
        if "Y" in letters and "w" not in letters:
            meant = meant.replace("Y", "y")
        if "D" in letters and letters & {"M", "m"}:
            meant = meant.replace("D", "d")
        if "m" in letters and letters & {"d", "D"} and not letters & set("MLhHkK"):
            meant = meant.replace("m", "M")
        if meant == self.text:
            return None
        message = "in a pattern, Y is the year of the week, D the day of the year, and m the minute"
        return message, f"write {meant}"


def read_date_style(kind: str, written: str) -> DateStyle:
    """Return the style for the text after `date,` or `time,`, or raise `StyleError`."""
    name = written.strip()
    length = name.lower() or "medium"
    if length in LENGTHS:
        return DateStyle(kind, length)
    if re.search("%[A-Za-z]", name):
        pattern = re.sub("%(.)", lambda match: _STRFTIME.get(match[1], ""), name)
        raise StyleError("a pattern does not have the % codes of strftime", f"write {pattern}")
    if re.fullmatch("[a-z]{3,}", name) and (meant := closest_match(name, LENGTHS)):
        raise StyleError(f"'{name}' is not a style of {kind}", f"did you mean '{meant}'?")
    is_skeleton = name.startswith("::")
    style = DateStyle("skeleton", name[2:].strip()) if is_skeleton else DateStyle("pattern", name)
    widths = _WIDTHS | {"j": 2} if is_skeleton else _WIDTHS
    fields = [match[2] for match in TOKEN.finditer(style.text) if match[2]]
    wrong = [field for field in fields if len(field) > widths.get(field[0], 0)]
    if wrong or not fields:
        hint = (
            f"write {', '.join(LENGTHS)}, a pattern such as d MMM y 'at' HH:mm, or a skeleton such as ::yMMMd"
        )
        detail = f": it has no field '{wrong[0]}'" if wrong else ""
        raise StyleError(f"'{name}' is not a style of {kind}{detail}", hint)
    return style
