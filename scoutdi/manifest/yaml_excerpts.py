"""Cuts a long YAML file down to the part around one line, so that many readings of it can be compared."""

import re
from collections.abc import Sequence

from scoutdi.manifest.yaml_edits import has_content, indent_of

_MAX_WHOLE_LINES = 150
_MIN_MARGIN, _MAX_MARGIN = 15, 50
_ALIAS = re.compile(r"(?<=[ \[,])\*([\w-]+)(?= *(?:[,\]}#]|$))")


def rows_around(lines: Sequence[str], index: int) -> Sequence[int]:
    """Return the indexes of some whole entries around a line, and of the lines that those are under."""
    if len(lines) <= _MAX_WHOLE_LINES:
        return range(len(lines))

    def outermost(rows: range, otherwise: int) -> int:
        starts = [row for row in rows if has_content(lines[row]) and lines[row].lstrip()[0] not in "]}"]
        return min(starts, key=lambda row: indent_of(lines[row]), default=otherwise)

    start, end = 0, len(lines)
    if index > _MAX_MARGIN:
        start = outermost(range(index - _MIN_MARGIN, index - _MAX_MARGIN, -1), index - _MAX_MARGIN)
    if index + _MAX_MARGIN < end:
        end = outermost(range(index + _MIN_MARGIN, index + _MAX_MARGIN), index + _MAX_MARGIN)
    parents: list[int] = []
    depth = _depth(lines[start])
    for row in range(start - 1, -1, -1):
        if has_content(lines[row]) and _depth(lines[row]) < depth:
            depth = _depth(lines[row])
            parents.append(row)
    return [*reversed(parents), *range(start, end)]


def _depth(line: str) -> float:
    """Return the indentation. An item of a list may be in line with the key that it is under."""
    return indent_of(line) + line.lstrip().startswith("- ") / 2


def excerpt(lines: Sequence[str], rows: Sequence[int]) -> str:
    """Return the text with only these lines, each at its own number."""
    whole = "\n".join(lines)
    if len(rows) == len(lines):
        return whole

    def without_alias(alias: re.Match[str]) -> str:
        """Replace a valid alias, as its anchor may be left out."""
        return alias[0] if f"&{alias[1]}" not in whole else "{}" if "<<" in alias.string else "~"

    kept = [""] * (rows[-1] + 1)
    for row in rows:
        kept[row] = _ALIAS.sub(without_alias, lines[row])
    return "\n".join(kept)
